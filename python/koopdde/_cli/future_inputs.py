"""The inputs that act during a forecast: from a file, from rows without states, or held."""

from argparse import Namespace

import numpy as np

from .._data.trajectories import Columns, Trajectories
from .._fitting.fitted import Fitted
from .._reading import read_like
from .._reading.future import format_times, next_times
from .._reading.options import counted
from .._support.memory import require_memory
from .._support.types import Floats
from .arguments import READING, given
from .messages import say
from .sources import read_aloud


def inputs_through(
    fitted: Fitted, data: Trajectories, window: int, arguments: Namespace
) -> Floats | None:
    """The input rows for the last `window` samples, and through the forecast's last step."""
    if data.inputs is None:
        if arguments.future_inputs:
            raise ValueError("The model has no inputs. Leave out --future-inputs.")
        return None
    layout, n_steps = fitted.surrogate.layout, arguments.steps
    n_future = n_steps - 1 + layout.feedthrough
    require_memory(8 * n_steps * data.inputs[-1].shape[1], "The forecast", "Ask for fewer steps.")
    rows = data.inputs[-1][len(data.values[-1]) - window :]
    present, future, source = rows[window - 1 :], data._planned_inputs, arguments.file
    if arguments.future_inputs:
        source = arguments.future_inputs
        scheduled, future = _scheduled(fitted, data, arguments)
        present = present if len(present) else scheduled
    if not len(present):
        say("The last sample has no input, so the one before it is held for the first step.")
    rows = np.vstack([rows[: window - 1], present if len(present) else rows[-1:]])
    if future is not None and n_future:
        rows = np.vstack([rows, future[:n_future]])
        say(f"Took {counted(len(rows) - window, 'row')} of future inputs from {source.name}.")
    if n_held := window + n_future - len(rows):
        held = ", ".join(f"{value:.6g}" for value in rows[-1])
        say(
            f"warning: No input is given for the last {counted(n_held, 'step')}, so it is held at "
            f"{held}.{' --future-inputs names a file of them.' * (future is None)}"
        )
    return np.pad(rows, ((0, n_held), (0, 0)), mode="edge")


def _scheduled(fitted: Fitted, data: Trajectories, arguments: Namespace) -> tuple[Floats, Floats]:
    """The file's row at the last sample's time, if it has one, and its rows after that."""
    path, layout = arguments.future_inputs, fitted.surrogate.layout
    options = {**data._source["options"], "states": data.input_names, "inputs": None}
    if data.input_names is None:  # Positions in the data file mean nothing in this one.
        options["time"] = None
    options.pop("keep_missing", None)
    flags = given(arguments, set(READING) - {"states", "inputs", "time", "group", "keep_missing"})
    if flags.pop("resample", None) or options.get("resample"):
        options["resample"] = "hold"
    columns = Columns(source={**data._source, "options": options})
    plan = read_aloud(read_like, path, columns, layout.grid.dt, **flags)
    if (found := plan.values[0].shape[1]) != layout.n_inputs:
        raise ValueError(
            f"{path.name} has {counted(found, 'column')} of numbers, but the model has "
            f"{counted(layout.n_inputs, 'input')}. It should hold the inputs alone."
        )
    if plan.times is None or data.times is None:
        if len(plan) > 1:
            raise ValueError(f"The inputs in {path.name} must be one series with no gap.")
        return plan.values[0][:0], plan.values[0]
    last, first = next_times(data, 1, since=0)
    for times, values in zip(plan.times, plan.values, strict=True):
        if (times.dtype.kind == "M") == (first.dtype.kind == "M"):
            row = int(np.abs(times - first).argmin())
            if abs(times[row] - first) <= (first - last) / 2:
                return values[max(row - 1, 0) : row], values[row:]
    (wanted,) = format_times(data, np.array([first]))
    raise ValueError(
        f"{path.name} has no row at {wanted}, the forecast's first time. Correct its times, or "
        "remove them if its first row belongs there."
    )
