"""Users' frames and named trajectories, matched by name and step to a model, as arrays."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ._data import frames
from ._data.frames import is_frame
from ._data.held import has_batch_axis, held_rows
from ._data.trajectories import (
    STEP_TOLERANCE,
    Trajectories,
    as_trajectories,
    changed,
    frame_inputs,
    require_same_step,
    resumed,
)
from ._fitting.fitted import Fitted
from ._model.layout import Layout
from ._model.requests import for_each_history, input_rows
from ._support.checks import finite_array, real_array, warn
from ._support.types import Floats, TrajectoryLike

if TYPE_CHECKING:
    from ._reading.frames.histories import FrameHistory
    from ._timed_inputs import Schedule


def fits_across_holes(params: dict[str, Any]) -> bool:
    """Whether these settings leave room for the fit that learns across missing samples."""
    if isinstance(params["structure"], dict):
        return True
    names = ("structure", "support", "relevance", "radius", "n_neighbors")
    is_open = all(isinstance(params[name], str) for name in names)
    return is_open and not (isinstance(params["method"], str) and params["method"] == "local")


def sees_across_holes(fitted: Fitted) -> bool:
    """Whether a model came from that fit, so that its data need not be split at short holes."""
    return fitted.report.settings.get("structure") is not None


def trajectories_at(
    dt: float | None,
    x: TrajectoryLike,
    inputs: Any,
    name: str,
    bridges: bool,
    n: int | None = None,
    m: int | None = None,
) -> Trajectories:
    """As `as_trajectories`, but a frame whose clock jitters is put on the grid of `dt`."""
    if is_frame(x) or _is_list_of(x, is_frame):
        x = frames.read(x, frame_inputs(x, inputs, m), name=name, bridges=bridges, dt=dt)
        inputs = None
    return as_trajectories(x, inputs, name=name, n_channels=n, n_inputs=m)


def on_step(data: Trajectories, dt: float | None) -> Trajectories:
    """`data` at the step `dt`, if it is a jittered log that was read at a slightly other one."""
    is_off = dt and data.dt and 1e-9 < abs(data.dt / dt - 1) <= STEP_TOLERANCE
    if not (dt and is_off and data.times and data._source.get("clock", {}).get("jitters")):
        return data
    from ._reading.sampling.steps import regridded

    return regridded(data, dt)


def states_in(
    fitted: Fitted, x: TrajectoryLike, name: str, inputs: Any = None, bridges: bool = False
) -> Trajectories:
    """Trajectories at the model's step, with the model's channels in the model's order."""
    layout, n = fitted.surrogate.layout, fitted.surrogate.layout.n_channels
    names, input_names = fitted.columns.names, fitted.columns.input_names
    may_hold_more = names is not None and (_has_names(x) or _is_list_of(x, _has_names))
    if layout.n_inputs and is_frame(inputs) and not is_frame(x):
        inputs = _inputs_of_pieces(fitted, x, inputs)
    n_channels, m = None if may_hold_more else n, layout.n_inputs or None
    data = trajectories_at(layout.grid.dt, x, inputs, name, bridges, n_channels, m)
    require_same_step(layout.grid.dt, data.dt, name)
    if data.inputs is None and input_names and set(input_names) <= set(data.names or ()):
        data = changed(data, inputs=data.values, input_names=data.names, _planned_inputs=None)
    values = in_order(name, data.values, data.names, names)
    if values[0].shape[1] != n:
        found = f"the columns {data.names}" if data.names else f"{values[0].shape[1]} channels"
        raise ValueError(f"{name} has {found}; the model needs {names}.")
    data = changed(data, values=values, names=names)
    if data.inputs is None or input_names is None:
        return data
    planned = [] if data._planned_inputs is None else [data._planned_inputs]
    rows = in_order(f"the inputs of {name}", data.inputs + planned, data.input_names, input_names)
    ahead = rows.pop() if planned else None
    return changed(data, inputs=rows, input_names=input_names, _planned_inputs=ahead)


def matched_trajectories(
    fitted: Fitted,
    x: TrajectoryLike,
    inputs: Any,
    name: str,
    if_missing: str = "",
    *,
    bridges: bool = False,
) -> Trajectories:
    """Test or calibration data, with inputs exactly if the model has them.

    `if_missing` is further advice for data that comes with none. With `bridges`, a frame is not
    split at short holes if the model's own data was not, and a jittered log goes on its step.
    """
    data = states_in(fitted, x, name, inputs, bridges and sees_across_holes(fitted))
    m = fitted.surrogate.layout.n_inputs
    found = data.inputs[0].shape[1] if data.inputs else 0
    if found != m:
        expected = f"inputs of shape ({len(data.values[0])}, {m}) for the first trajectory"
        remedy = f"{expected}, or Trajectories that hold them" if m else "no inputs"
        raise ValueError(
            f"{name} comes with {found} input channels, but the model was fitted with {m}. "
            f"Pass {remedy}.{if_missing * (not found)}"
        )
    return on_step(data, fitted.surrogate.layout.grid.dt) if bridges else data


def unlabelled(
    fitted: Fitted, history: Any, inputs: Any, n_steps: int | None = None
) -> tuple[Any, Any, Callable[[Floats], Any] | None]:
    """A history and inputs as arrays and, for a DataFrame, how to label its forecast.

    Given `n_steps`, Trajectories of one piece add their own inputs where `inputs` lack them.
    """
    if _is_trajectories(history) or _is_list_of(history, _is_trajectories):
        return *_log_history(fitted, history, inputs, n_steps), None
    if is_frame(history):
        read = _frame_history(fitted, history)
        return read.values, _inputs_after_frame(fitted, read, inputs, n_steps), read.label
    if _is_list_of(history, is_frame):
        return *_frame_histories(fitted, history, inputs, n_steps), None
    inputs = unlabelled_inputs(fitted, inputs)
    return history, for_each_history(fitted.surrogate.layout, history, inputs), None


def unlabelled_inputs(fitted: Fitted, inputs: Any) -> Any:
    """The model's input channels, in its order, where `inputs` has named columns."""
    if type(inputs) is np.ndarray or not fitted.surrogate.layout.n_inputs:
        return inputs
    if is_frame(inputs):
        return _schedule(fitted, inputs).in_steps(fitted.surrogate.layout.grid.dt, fitted.columns)
    if _is_list_of(inputs, is_frame):
        return [unlabelled_inputs(fitted, frame) for frame in inputs]
    if _is_trajectories(inputs) or _is_list_of(inputs, _is_trajectories):
        data = as_trajectories(inputs, name="inputs")
        require_same_step(fitted.surrogate.layout.grid.dt, data.dt, "inputs")
        found = (data.inputs, data.input_names) if data.inputs else (data.values, data.names)
        return in_order("inputs", *found, fitted.columns.input_names)
    return inputs


def advice_on_log(fitted: Fitted, history: Any) -> str:
    """What to add to an error about a history, if that is a log or the end of one."""
    if not _is_trajectories(history):
        return ""
    advice = " Each piece gets a forecast of its own. To continue a log, pass log.latest."
    advice *= len(history) > 1
    if len(history.values[-1]) < fitted.surrogate.layout.grid.window and resumed(history)[-1]:
        advice += " To start from samples before the last gap too, read with keep_missing=True."
    return advice


def _log_history(fitted: Fitted, log: Any, inputs: Any, n_steps: int | None) -> tuple[Any, Any]:
    data, layout = states_in(fitted, log, "history"), fitted.surrogate.layout
    is_one = data._is_single and _is_trajectories(inputs) and len(inputs) == 1
    if data.times is not None and data.dt and layout.n_inputs:
        n_after = _rows_after(layout, n_steps)
        inputs = _by_time(fitted, inputs, list(data), lambda s, piece: s.for_log(piece, n_after))
    given = unlabelled_inputs(fitted, inputs)
    if layout.n_inputs and is_one:
        given = given[0]
    has_past = data.inputs is not None and data.inputs[0].shape[1] == layout.n_inputs
    if n_steps is not None and has_past:
        if (held := _held_after_own_inputs(layout, data, given, n_steps)) is not None:
            given = held
        elif len(data) == 1:
            given = _after_own_inputs(layout, data, given, n_steps)
    history = data.values[0] if data._is_single else data.values
    return history, for_each_history(layout, history, given)


def _held_after_own_inputs(layout: Layout, data: Trajectories, inputs: Any, n_steps: int) -> Any:
    """The inputs of each piece, continued by `inputs` if those are held; or else None."""
    assert data.inputs is not None
    m, counts = layout.n_inputs, [input_rows(layout, len(x), n_steps) for x in data.values]
    shared = counts[0] if len(set(counts)) == 1 else ()
    held = held_rows(inputs, len(data), m, shared, is_shared=True)
    if held is None or held.shape[2] != m or (len(data) > 1 and len(held) not in (1, len(data))):
        return None
    runs = []
    for i in range(len(held) if len(data) == 1 else len(data)):
        own, n_rows = data.inputs[i % len(data)], counts[i % len(data)][-1]
        runs.append(np.vstack([own, np.repeat(held[i % len(held)], n_rows - len(own), axis=0)]))
    return runs if len(data) > 1 or has_batch_axis(inputs, held.shape) else runs[0]


def _after_own_inputs(layout: Layout, data: Trajectories, inputs: Any, n_steps: int) -> Any:
    """The inputs from the first sample of `data` on. `inputs` start there, or after its own."""
    assert data.inputs is not None
    own, length, m = data.inputs[0], len(data.values[0]), layout.n_inputs
    counts = input_rows(layout, length, n_steps)
    needed = counts[0] - len(own)
    if inputs is None:
        planned = data._planned_inputs if len(own) == length else None
        rows = own[:0] if planned is None else planned[: max(needed, 0)]
    else:
        rows = real_array("inputs", inputs)
        if m == 1 and (rows.ndim == 1 or (rows.ndim == 2 and rows.shape[1] != 1)):
            rows = rows[..., None]
        if rows.ndim not in (2, 3) or rows.shape[-1] != m or rows.shape[-2] in counts:
            return inputs
    if len(own) + rows.shape[-2] not in counts:
        found = "the history lists" if inputs is None else "inputs has"
        raise ValueError(
            f"{n_steps:,} steps need {max(needed, 0):,} rows of inputs after the history's own "
            f"{len(own):,}, but {found} {rows.shape[-2]:,}. Pass inputs of shape "
            f"({max(needed, 0)}, {m}), or ({counts[0]}, {m}) from the history's first sample on."
        )
    return np.concatenate([np.broadcast_to(own, (*rows.shape[:-2], *own.shape)), rows], axis=-2)


def _rows_after(layout: Layout, n_steps: int | None) -> int | None:
    """The input rows that a forecast needs after the one at its history's last sample."""
    return None if n_steps is None else input_rows(layout, 0, n_steps)[0]


def _schedule(fitted: Fitted, inputs: Any) -> "Schedule":
    from ._timed_inputs import Schedule

    if is_frame(inputs):
        return Schedule.of(inputs, fitted.columns)
    (rows,) = unlabelled_inputs(fitted, inputs)
    return Schedule(rows, inputs.times and inputs.times[0][: len(rows)])


def _by_time(
    fitted: Fitted, inputs: Any, histories: list[Any], rows_for: Callable[..., Floats]
) -> Any:
    """Inputs with times as arrays that go with `histories`, and any others as they are."""
    is_batch = not is_frame(inputs)
    items = (
        list(inputs) if _is_trajectories(inputs) or _is_list_of(inputs, _has_names) else [inputs]
    )
    if not all(is_frame(item) or (_is_trajectories(item) and len(item) == 1) for item in items):
        return inputs
    schedules = [_schedule(fitted, item) for item in items]
    count = max(len(items), len(histories))
    if any(s.times is None for s in schedules) or {len(items), len(histories)} - {1, count}:
        return inputs
    rows = [
        rows_for(schedules[i % len(items)], histories[i % len(histories)]) for i in range(count)
    ]
    return rows if is_batch or count > 1 else rows[0]


def _inputs_of_pieces(fitted: Fitted, x: TrajectoryLike, inputs: Any) -> Any:
    layout, schedule = fitted.surrogate.layout, _schedule(fitted, inputs)
    if schedule.times is None:
        return inputs
    if isinstance(x, Trajectories) and x.times is not None and x.dt:
        return [schedule.for_log(piece, _rows_after(layout, 0)) for piece in x]
    return schedule.in_steps(layout.grid.dt, fitted.columns)


def _frames_by_time(
    fitted: Fitted, reads: list["FrameHistory"], inputs: Any, n_steps: int | None
) -> Any:
    layout = fitted.surrogate.layout
    if not layout.n_inputs or any(read.source.times is None for read in reads):
        return inputs
    n_after = _rows_after(layout, n_steps)
    return _by_time(fitted, inputs, reads, lambda s, read: s.for_history(read, n_after))


def _inputs_after_frame(
    fitted: Fitted, read: "FrameHistory", inputs: Any, n_steps: int | None
) -> Any:
    if (timed := _frames_by_time(fitted, [read], inputs, n_steps)) is not inputs:
        return timed
    m = fitted.surrogate.layout.n_inputs
    inputs = unlabelled_inputs(fitted, inputs)
    return read.aligned(inputs, m) if m and held_rows(inputs, 1, m) is None else inputs


def _frame_histories(
    fitted: Fitted, tables: Sequence[Any], inputs: Any, n_steps: int | None
) -> tuple[Any, Any]:
    reads, m = [_frame_history(fitted, table) for table in tables], fitted.surrogate.layout.n_inputs
    if (timed := _frames_by_time(fitted, reads, inputs, n_steps)) is not inputs:
        return [read.values for read in reads], timed
    inputs = unlabelled_inputs(fitted, inputs)
    # A sequence for all the frames is about as long as the first, or longer.
    n_rows = range(reads[0].rows[-1], sys.maxsize)
    needs_aligning = m and inputs is not None and not all(read.is_row_for_row() for read in reads)
    if needs_aligning and held_rows(inputs, len(reads), m, n_rows, is_shared=True) is None:
        first: Any = inputs[0] if len(inputs) else None
        is_each = len(inputs) == len(reads) and np.ndim(first) > 0 and np.size(first) > m
        each = inputs if is_each else [inputs] * len(reads)
        inputs = [read.aligned(own, m) for read, own in zip(reads, each, strict=True)]
    histories = [read.values for read in reads]
    return histories, for_each_history(fitted.surrogate.layout, histories, inputs)


def _frame_history(fitted: Fitted, frame: Any) -> "FrameHistory":
    from ._reading.frames.histories import history_from_frame

    grid = fitted.surrogate.layout.grid
    return history_from_frame(frame, fitted.columns, grid.dt, grid.window)


def embed(fitted: Fitted, x: TrajectoryLike) -> Floats | list[Floats]:
    layout = fitted.surrogate.layout
    grid = layout.grid
    if isinstance(x, Iterator):
        x = list(x)
    if isinstance(x, list | tuple) and not x:
        return []
    is_batch = getattr(x, "ndim", None) == 3
    if is_batch and x.shape[::2] == (0, layout.n_channels):
        return np.empty((0, max(x.shape[1] - grid.lag, 0), layout.state_size))
    pieces, states = states_in(fitted, x, "x").values, []
    for index, piece in enumerate(pieces):
        grid.require_samples(f"x[{index}]" if len(pieces) > 1 else "x", len(piece))
        states.append(grid.states_at(piece, np.arange(grid.lag, len(piece))))
    if is_batch:
        return np.stack(states)
    # A list with more items than trajectories holds the samples of one.
    is_list = isinstance(x, Trajectories | Sequence) and len(x) == len(states)
    return states if is_list or len(states) > 1 else states[0]


def _is_trajectories(value: Any) -> bool:
    return isinstance(value, Trajectories)


def _has_names(value: Any) -> bool:
    return _is_trajectories(value) or is_frame(value)


def _is_list_of(items: Any, is_kind: Callable[[Any], bool]) -> bool:
    return isinstance(items, list | tuple) and len(items) > 0 and all(map(is_kind, items))


def in_order(
    name: str, pieces: list[Floats], found: list[str] | None, wanted: list[str] | None
) -> list[Floats]:
    """Columns picked by name where the names are known, and otherwise as they stand."""
    if found is None or wanted is None or found == wanted:
        return pieces
    if not set(wanted) & set(found):
        if len(found) == len(wanted):
            warn(
                f"The columns in {name} are {found}, but the model was fitted with {wanted}. They "
                "are taken by position. If that is right, rename them or pass plain arrays."
            )
        return pieces
    if not set(wanted) <= set(found):
        raise ValueError(f"The columns in {name} are {found}; the model needs {wanted}.")
    order = [found.index(column) for column in wanted]
    return [np.ascontiguousarray(piece[:, order]) for piece in pieces]


def constant_inputs(fitted: Fitted, inputs: Any) -> Floats:
    """`inputs` as one value (m,) for each input channel; empty for a model without inputs."""
    m, names = fitted.surrogate.layout.n_inputs, fitted.input_names()
    if not m:
        if inputs is not None:
            raise ValueError(
                "inputs were given, but the model was fitted without any. Leave them out."
            )
        return np.empty(0)
    expected = "one number" if m == 1 else f"{m} numbers, one for each input channel"
    if inputs is None:
        raise ValueError(
            f"The model was fitted with inputs, so it needs inputs=: {expected}, held constant."
        )
    if isinstance(inputs, Mapping):
        if set(inputs) != set(names):
            raise ValueError(f"inputs names {list(inputs)}, but the model's inputs are {names}.")
        inputs = [inputs[name] for name in names]
    elif is_frame(inputs) and set(names) <= set(inputs.keys()):
        inputs = inputs[names]
    if (row := held_rows(inputs, 1, m)) is None or row.shape != (1, 1, m):
        shape = finite_array("inputs", inputs).shape
        raise ValueError(f"inputs has shape {shape}; expected {expected}, held constant.")
    return row[0, 0]
