"""The commands and their flags. Only the standard library is imported, so --help is instant."""

import argparse
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__

#: For each system, the default step and the range of its random constant histories.
SYSTEMS = {
    "hill": (0.1, (-1.0,), (1.0,)),
    "hutchinson": (0.05, (0.2,), (2.0,)),
    "ikeda": (0.05, (0.1,), (2.0,)),
    "mackey_glass": (1.0, (0.5,), (1.3,)),
    "nicholson": (0.5, (0.5,), (5.0,)),
    "tumor_immune": (1.636 / 20, (0.01, 0.1), (1.5, 1.0)),
}


def _checked(convert: Callable[[str], Any], holds: Callable[[Any], bool], what: str) -> Any:
    def parse(text: str) -> Any:
        try:
            if holds(value := convert(text)):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"must be {what}, not {text!r}")

    return parse


def _name_and_number(text: str) -> tuple[str, float]:
    name, number = text.rsplit("=", 1)
    return name.strip(), float(number)


_count = _checked(int, lambda n: 0 < n < 10**15, "a whole number of at least 1")
_whole = _checked(int, lambda n: 0 <= n < 10**15, "a whole number of at least 0")
_positive = _checked(float, lambda x: 0 < x < math.inf, "a positive number such as 0.5")
_level = _checked(float, lambda x: 0 < x < 1, "between 0 and 1, such as 0.9 for 90%")
_delay = _checked(lambda text: text if text == "auto" else float(text), bool, "a time or auto")
_assignment = _checked(_name_and_number, bool, "NAME=NUMBER, such as delay=30")
_setting = _checked(
    lambda text: _name_and_number(text) if "=" in text else ("", float(text)),
    bool,
    "a number, or NAME=NUMBER",
)

_COLUMN = {"metavar": "COL", "action": "append"}
_COLUMNS = {"metavar": "COL", "action": "extend", "nargs": "+"}
_SWITCH = {"action": argparse.BooleanOptionalAction}

#: The keywords of `koopdde.read`, each with its flag's help and its arguments for argparse.
READING: dict[str, tuple[str, dict[str, Any]]] = {
    "time": ("the time; repeat it for a date and a clock time", _COLUMN),
    "states": ("what to forecast (default: all other numbers)", _COLUMNS),
    "inputs": ("what drives the system", _COLUMNS),
    "group": ("labels that tell runs apart", _COLUMN),
    "missing": ("a marker of missing values", {"metavar": "MARK", "action": "append"}),
    "duplicates": ("what to keep of a repeated time", {"choices": ["first", "last", "mean"]}),
    "resample": ("take a sample every dt from uneven rows", {"choices": ["hold", "interpolate"]}),
    "encoding": ("a code page, such as cp1251", {"metavar": "NAME"}),
    "separator": ("the character between cells, or tab", {"metavar": "CHAR"}),
    "decimal": ("the decimal mark, . or ,", {"metavar": "CHAR"}),
    "header": ("the line of the names, from 1", {"metavar": "LINE", "type": _count}),
    "day_first": ("01/02/2024 is in February", {"action": "store_const", "const": True}),
    "date_format": ("a strptime format for the time", {"metavar": "FORMAT"}),
    "sheet": ("the sheet of a workbook", {"metavar": "NAME"}),
    "keep_missing": ("keep long holes too, as missing", {"action": "store_const", "const": True}),
}
NEGATIONS = {
    "time": ("--no-time", "no column is the time"),
    "group": ("--no-group", "no column tells runs apart"),
    "header": ("--no-header", "the columns have no names"),
    "day_first": ("--month-first", "01/02/2024 is in January"),
}

#: The same for the parameters of `KoopmanDDE`, which checks their values.
SETTINGS: dict[str, tuple[str, dict[str, Any]]] = {
    "delay": ("the history window, in the unit of dt", {"metavar": "X", "type": _delay}),
    "n_nodes": ("nodes in the window", {"metavar": "M", "type": _count}),
    "n_centers": ("kernel centers", {"metavar": "P", "type": _whole}),
    "fill_distance": ("take the fewest centers that reach it", {"metavar": "H", "type": float}),
    "n_neighbors": ("pairs in each local regression", {"metavar": "D", "type": _count}),
    "radius": ("the radius of each local regression", {"metavar": "X", "type": float}),
    "support": ("the kernel's radius", {"metavar": "X", "type": float}),
    "smoothness": ("of the Wendland kernel", {"type": int, "choices": [1, 2, 3]}),
    "ridge": ("the regularisation", {"metavar": "X", "type": float}),
    "affine": ("the lifting also holds 1 and z", _SWITCH),
    "standardize": ("scale the channels before taking distances", _SWITCH),
    "method": ("local is the paper's fit", {"choices": ["local", "least_squares"]}),
    "propagation": ("linear takes powers of A", {"choices": ["linear", "relift"]}),
    "solver": ("of the local method", {"choices": ["dense", "sparse", "multilevel"]}),
    "feedthrough": ("an input also acts on the sample in its own row", _SWITCH),
    "tolerance": (
        "take the cheapest model with a validation error below it",
        {"metavar": "X", "type": float},
    ),
    "max_time": (
        "seconds, after which the search returns its best model so far",
        {"metavar": "SECONDS", "type": float},
    ),
    "random_state": ("seeds the search for settings", {"metavar": "N", "type": _whole}),
}
#: The entries of `koopdde.Known`, each with its flag, that flag's words, and its help.
KNOWN = {
    "signs": (
        "--sign",
        ("INPUT", "STATE", "SIGN"),
        "+1 or -1 for the steady effect; 0 for no link",
    ),
    "dead_times": ("--dead-time", ("INPUT", "LEAST", "MOST"), "in the unit of dt"),
    "limits": ("--limits", ("STATE", "LOW", "HIGH"), "write none for no limit"),
    "periods": ("--period", ("STATE", "TURN"), "of an angle, such as 360"),
    "integrating": ("--integrating", ("STATE",), "it keeps its level"),
}
#: Those settings that `bench` hands to the paper's method as they are.
BENCH_SETTINGS = [
    *("support", "n_neighbors", "radius", "smoothness", "ridge"),
    *("affine", "standardize", "propagation", "solver"),
]


def given(arguments: argparse.Namespace, keywords: Any) -> dict[str, Any]:
    """The values of those `keywords` whose flags were given."""
    return {key: value for key in keywords if (value := getattr(arguments, key)) is not None}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(**options, allow_abbrev=False)
        # Before Python 3.13, -1e3 would be taken for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"koopdde: error: {message}. See `{self.prog} --help`.\n")


def _add_flags(parser: Any, title: str, flags: dict[str, tuple[str, dict[str, Any]]]) -> Any:
    group = parser.add_argument_group(title)
    for key, (text, options) in flags.items():
        either = group.add_mutually_exclusive_group()
        either.add_argument("--" + key.replace("_", "-"), help=text, **options)
        if key in NEGATIONS:
            flag, text = NEGATIONS[key]
            either.add_argument(flag, dest=key, action="store_const", const=False, help=text)
    return group


def _add_reading(parser: Any) -> None:
    group = _add_flags(parser, "reading (COL is a name, or a position from 0)", READING)
    group.add_argument(
        "--dt", metavar="X", type=_positive, help="the step, if there is no time or to resample"
    )


def _add_model_and_file(parser: Any, file_help: str, output_help: str) -> None:
    parser.add_argument("model", metavar="MODEL", type=Path, help="a file that fit wrote")
    parser.add_argument("file", metavar="FILE", type=Path, help=file_help)
    parser.add_argument("-o", "--output", metavar="CSV", type=Path, help=output_help)
    parser.add_argument("--plot", metavar="IMAGE", type=Path, help="draw to a .png, .pdf or .svg")
    _add_flags(parser, "reading (default: as the model's data was read)", READING)


def _add_parameters(parser: Any) -> None:
    parser.add_argument(
        "--set",
        metavar="NAME=X",
        type=_assignment,
        action="append",
        default=[],
        help="a parameter of the system, such as delay=30; may be repeated",
    )


def _simulate(parser: Any) -> None:
    add = parser.add_argument
    add("system", metavar="SYSTEM", choices=SYSTEMS, help=", ".join(SYSTEMS))
    add("--duration", metavar="T", type=_positive, required=True, help="the time to cover")
    add("--dt", metavar="X", type=_positive, help="the step (default: one that suits the system)")
    _add_parameters(parser)
    starts = parser.add_mutually_exclusive_group().add_argument
    starts("--runs", metavar="N", type=_count, help="runs from random constant histories (1)")
    starts("--history", metavar="X", type=float, nargs="+", help="one constant for each channel")
    add("--random-state", metavar="N", type=_whole, default=0, help="seeds the histories (0)")
    add("-o", "--output", metavar="FILE", type=Path, help="CSV or .npz (default: standard output)")


def _fit(parser: Any) -> None:
    add = parser.add_argument
    add("files", metavar="FILE", type=Path, nargs="+", help="text, .xlsx, .npz, .mat and more")
    add("-o", "--output", metavar="MODEL", type=Path, required=True, help="the file to write")
    _add_reading(parser)
    group = _add_flags(parser, "settings (default: chosen from the data)", SETTINGS)
    group.add_argument("--paper", action="store_true", help="the paper's method and settings")
    group = parser.add_argument_group("what is known (each may be repeated)")
    for entry, (flag, words, text) in KNOWN.items():
        options = {"nargs": len(words), "metavar": words, "action": "append", "default": []}
        group.add_argument(flag, dest=entry, help=text, **options)


def _forecast(parser: Any) -> None:
    add = parser.add_argument
    add("--steps", metavar="N", type=_count, required=True, help="samples to forecast")
    add("--level", metavar="P", type=_level, help="add a band for the whole path, such as 0.9")
    add("--adaptive", action="store_true", help="let that band's width depend on the history")
    add("--std", action="store_true", help="add the standard deviation of each sample's error")
    add(
        "--held-out",
        metavar="FILE",
        type=Path,
        help="data that the model has not seen, to size the band on (default: refit on the first "
        "two thirds of FILE, and size it on the rest)",
    )
    add(
        "--future-inputs",
        metavar="FILE",
        type=Path,
        help="the inputs at the forecast's times (default: FILE's last rows if their states are "
        "blank, or else hold the last input)",
    )
    _add_model_and_file(parser, "the samples to continue", "write here, not to standard output")


def _evaluate(parser: Any) -> None:
    parser.add_argument(
        "--steps", metavar="N", type=_count, help="start a new run every N steps (default: never)"
    )
    _add_model_and_file(parser, "data that the model has not seen", "write each step's errors")


def _info(parser: Any) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, nargs="?", help="a model or a data file")
    add = parser.add_argument_group("step responses of a model with inputs").add_argument
    text = "the inputs at rest: one number for each, or NAME=X for some (default: their mean)"
    add("--at", metavar="X", type=_setting, nargs="+", help=text)
    add("--plot", metavar="IMAGE", type=Path, help="draw to a .png, .pdf or .svg")
    _add_reading(parser)


def _bench(parser: Any) -> None:
    add = parser.add_argument
    source = f"a data file, or one of {', '.join(SYSTEMS)} (default: %(default)s)"
    add("source", metavar="SOURCE", nargs="?", default="mackey_glass", help=source)
    for flag, letter, sizes in (
        ("centers", "P", [100, 300, 1000, 3000]),
        ("nodes", "M", [3, 11, 101]),
    ):
        text = f"the numbers of {flag} to try (default: {' '.join(map(str, sizes))})"
        add(f"--n-{flag}", metavar=letter, type=_count, nargs="+", default=sizes, help=text)
    add("--steps", metavar="N", type=_count, default=30, help="the steps of each forecast (30)")
    add("--delay", metavar="X", type=_positive, help="the history window (default: the source's)")
    add("-o", "--output", metavar="CSV", type=Path, help="write the table here too")
    add("--plot", metavar="IMAGE", type=Path, help="draw to a .png, .pdf or .svg")
    group = parser.add_argument_group("for a built-in system")
    _add_parameters(group)
    add = group.add_argument
    add("--pairs", metavar="N", type=_count, help="to fit to (default: 20,000, or 4 for a center)")
    add("--random-state", metavar="N", type=_whole, default=0, help="seeds the histories (0)")
    _add_reading(parser)
    settings = {key: SETTINGS[key] for key in BENCH_SETTINGS}
    _add_flags(parser, "settings (default: the paper's, but the support is chosen)", settings)


def _demo(parser: Any) -> None:
    parser.add_argument(
        "-o", "--output", metavar="FOLDER", type=Path, default="figures", help="default: figures"
    )


_COMMANDS = {
    "simulate": (_simulate, "SYSTEM --duration T", "Integrate a built-in delay equation."),
    "fit": (_fit, "FILE... -o MODEL", "Learn a model from data files, and save it."),
    "forecast": (_forecast, "MODEL FILE --steps N", "Continue a file's last samples, as CSV."),
    "evaluate": (_evaluate, "MODEL FILE", "Measure a model's errors on a data file."),
    "info": (_info, "[FILE]", "Describe a model, a data file or this installation."),
    "bench": (_bench, "[SOURCE]", "Measure the paper's method over numbers of centers and nodes."),
    "demo": (_demo, "", "Run the examples, and save their figures."),
}


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="koopdde",
        description="Learn fast surrogate models of systems with time delays, and forecast.",
        epilog="Start with `koopdde fit log.csv --time t -o model.npz`, then "
        "`koopdde forecast model.npz log.csv --steps 50`.",
    )
    parser.add_argument("--version", action="version", version=f"koopdde {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (add_arguments, required, summary) in _COMMANDS.items():
        usage = " ".join(f"%(prog)s {required} [options]".split())
        add_arguments(commands.add_parser(name, usage=usage, help=summary, description=summary))
    return parser
