"""koopdde forecast"""

from argparse import Namespace
from pathlib import Path

import numpy as np

from .. import plot
from .._data.trajectories import Trajectories
from .._estimator import fitted_of, load
from .._matching.records import sees_across_holes
from .._model.deviations import require_deviations
from .._reading.future import format_times, next_times
from .._reading.options import counted
from .._support.types import Floats
from ..plot._axes import literal
from .bands import calibration_for
from .future_inputs import inputs_through
from .messages import say
from .outputs import check_outputs, picture, write_table
from .sources import read_for, read_history

#: A plot shows so many samples of history for each step, and no fewer than the least.
_HISTORY_PER_STEP, _LEAST_HISTORY = 3, 50


def run(arguments: Namespace) -> None:
    _check(arguments)
    model, n_steps = load(arguments.model), arguments.steps
    fitted = fitted_of(model)
    if needs_std := arguments.std or arguments.adaptive:
        require_deviations(fitted.surrogate, "--std" if arguments.std else "--adaptive", "--level")
    data = read_history(fitted, arguments.file, arguments)
    history = _history(data, model.window_, fitted.surrogate.filter.warm_up, arguments.file)
    inputs = inputs_through(fitted, data, len(history), arguments)
    values, *found, outside = model.forecast(
        history, n_steps, inputs, return_std=needs_std, return_outside=True
    )
    deviations = found[0] if found else None
    _warn_of_extrapolation(values, outside)

    states = data.names or fitted.channel_names()
    names, columns, band = [_time_name(data), *states], [values], None
    if arguments.std:
        names += [f"{name}_std" for name in states]
        columns.append(deviations)
    if arguments.level:
        has_holes = not arguments.held_out and any(np.isnan(piece).any() for piece in data.values)
        is_split = has_holes and not sees_across_holes(fitted)
        whole = read_for(fitted, arguments.file, arguments) if is_split else data
        band = calibration_for(model, whole, arguments)._around(values, deviations)
        names += [f"{name}_{edge}" for name in states for edge in ("lower", "upper")]
        columns.append(np.stack(band, axis=2).reshape(n_steps, -1))
    if arguments.plot:
        _draw(arguments.plot, data, values, band, deviations if arguments.std else None, states)
    times = format_times(data, next_times(data, n_steps))
    rows = ([time, *row.tolist()] for time, row in zip(times, np.hstack(columns), strict=True))
    write_table(arguments.output, names, rows)


def _check(arguments: Namespace) -> None:
    inputs = [arguments.model, arguments.file, arguments.held_out, arguments.future_inputs]
    check_outputs(arguments.output, arguments.plot, inputs)
    if arguments.held_out and not arguments.level:
        raise ValueError("--held-out sizes a band, so it needs --level, such as --level 0.9.")
    if arguments.adaptive and not arguments.level:
        raise ValueError("--adaptive shapes a band, so it needs --level, such as --level 0.9.")


def _history(data: Trajectories, window: int, warm_up: int, path: Path) -> Floats:
    """The last window, and the earlier samples from which the filter cleans and fills it."""
    last = data.values[-1]
    if len(last) < window:
        raise ValueError(
            f"A forecast starts from {window:,} consecutive samples, and {path.name} ends with "
            f"{len(last):,}."
            + " Add samples, or cut the file off before its last gap or run."
            * (len(data) > 1)
        )
    if len(data) > 1:
        counting = " Time is counted from its first sample." * (data.times is None)
        say(f"Continuing the last of {counted(len(data), 'piece')}.{counting}")
    return last[-window - warm_up :]


def _warn_of_extrapolation(values: Floats, outside: np.ndarray) -> None:
    if outside.any():
        diverged = np.isnan(values).any(axis=1)
        overflow = f" It diverges, and is nan from step {diverged.argmax() + 1:,}."
        say(
            f"warning: From step {outside.argmax() + 1:,} the forecast is outside the region of "
            f"the training data, and cannot be trusted.{overflow * bool(diverged.any())}"
        )


def _time_name(data: Trajectories) -> str:
    keys = data._source.get("options", {}).get("time") or []
    is_named = data.times is not None and len(keys) == 1 and isinstance(keys[0], str)
    return keys[0] if is_named else "time"


def _draw(
    path: Path,
    data: Trajectories,
    values: Floats,
    band: tuple[Floats, Floats] | None,
    deviations: Floats | None,
    names: list[str],
) -> None:
    history = data.values[-1][-max(_HISTORY_PER_STEP * len(values), _LEAST_HISTORY) :]
    times = next_times(data, len(values), since=1 - len(history))
    if times.dtype.kind == "M":
        times = times + np.timedelta64(data._source["clock"].get("zone", 0), "s")
    with picture(path, len(names)) as axes:
        plot.forecast(history, values, band=band, std=deviations, times=times, names=names, ax=axes)
        np.ravel(axes)[-1].set_xlabel(literal(_time_name(data)))
