"""koopdde fit"""

from argparse import Namespace
from typing import Any

from .._data.trajectories import joined
from .._estimator import KoopmanDDE
from .._fitting.known import Known
from .._matching.records import fits_across_holes
from .arguments import KNOWN, SETTINGS, given
from .messages import printable, say
from .outputs import check_outputs
from .sources import full_name, read_new, summary, with_some_step


def run(arguments: Namespace) -> None:
    check_outputs(arguments.output, None, arguments.files)
    _known(arguments, [])  # a slip is told before a long file is read
    make = KoopmanDDE.paper if arguments.paper else KoopmanDDE
    bridges = fits_across_holes(
        make(**{"delay": "auto", **given(arguments, SETTINGS)}).get_params()
    )
    files = [read_new(path, arguments, bridges=bridges) for path in arguments.files]
    data = with_some_step(joined(files, "FILE"))
    print(f"Read {summary(data)}", flush=True)
    settings = {"delay": data.delay or "auto", **given(arguments, SETTINGS)}
    known = _known(arguments, [*(data.names or []), *(data.input_names or [])])
    model = make(**settings, known=known or None).fit(data)
    model.save(arguments.output)
    print(printable(repr(model.report_)))
    if model.report_.validation is None:
        say("The model was not validated; `koopdde evaluate` measures its error on other data.")
    say(f"Saved {arguments.output}. A forecast starts from the last {model.window_:,} samples.")


def _known(arguments: Namespace, names: list[str]) -> Known:
    def entries(entry: str, n_names: int) -> list[list[Any]]:
        return [
            [full_name(names, word) for word in words[:n_names]]
            + [_number(KNOWN[entry][0], word) for word in words[n_names:]]
            for words in getattr(arguments, entry)
        ]

    return Known(
        signs={(cause, state): sign for cause, state, sign in entries("signs", 2)},
        dead_times={name: (low, high) for name, low, high in entries("dead_times", 1)},
        limits={name: (low, high) for name, low, high in entries("limits", 1)},
        periods={words[0]: words[1] for words in entries("periods", 1)},
        integrating=[name for (name,) in entries("integrating", 1)],
    )


def _number(flag: str, text: str) -> float | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        raise ValueError(f"{flag} needs a number in place of {text!r}.") from None
