"""koopdde fit"""

from argparse import Namespace
from typing import Any

from .._data.trajectories import changed, joined
from .._estimator import KoopmanDDE
from .._fitting.known import Known
from .._matching import fits_across_holes
from .arguments import SETTINGS, given
from .messages import printable, say
from .outputs import check_outputs
from .sources import read_new, summary


def run(arguments: Namespace) -> None:
    check_outputs([arguments.output], arguments.files)
    known = _known(arguments)
    make = KoopmanDDE.paper if arguments.paper else KoopmanDDE
    bridges = fits_across_holes(
        make(**{"delay": "auto", **given(arguments, SETTINGS)}).get_params()
    )
    data = joined([read_new(path, arguments, bridges=bridges) for path in arguments.files], "FILE")
    if data.dt is None:
        say("There is no time column, so time is counted in samples; --time or --dt changes that.")
        data = changed(data, dt=1.0)
    print(f"Read {summary(data)}", flush=True)
    settings = {"delay": data.delay or "auto", **given(arguments, SETTINGS)}
    model = make(**settings, known=known or None).fit(data)
    model.save(arguments.output)
    print(printable(repr(model.report_)))
    if model.report_.validation is None:
        say("The model was not validated; `koopdde evaluate` measures its error on other data.")
    say(f"Saved {arguments.output}. A forecast starts from the last {model.window_:,} samples.")


def _known(arguments: Namespace) -> Known:
    def number(flag: str, text: str) -> Any:
        try:
            return None if text.lower() == "none" else float(text)
        except ValueError:
            raise ValueError(f"{flag} needs a number in place of {text!r}.") from None

    def spans(flag: str, entries: list[list[str]]) -> dict[str, Any]:
        return {name: (number(flag, low), number(flag, high)) for name, low, high in entries}

    return Known(
        signs={(cause, state): number("--sign", sign) for cause, state, sign in arguments.signs},
        dead_times=spans("--dead-time", arguments.dead_times),
        limits=spans("--limits", arguments.limits),
        periods={name: number("--period", turn) for name, turn in arguments.periods},
        integrating=[name for (name,) in arguments.integrating],
    )
