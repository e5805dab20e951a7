"""The history of a forecast and its inputs, from frames and logs, as arrays."""

import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data.frames import is_frame
from .._data.held import has_batch_axis, held_rows
from .._data.trajectories import Trajectories, resumed
from .._fitting.fitted import Fitted
from .._model.layout import Layout
from .._model.requests import for_each_history, input_rows
from .._support.checks import real_array
from .._support.types import Floats
from .records import (
    has_names,
    is_list_of,
    is_trajectories,
    rows_after,
    schedule_of,
    states_in,
    unlabelled_inputs,
)

if TYPE_CHECKING:
    from .._reading.frames.histories import FrameHistory


def unlabelled(
    fitted: Fitted, history: Any, inputs: Any, n_steps: int | None = None
) -> tuple[Any, Any, Callable[[Floats], Any] | None]:
    """A history and inputs as arrays and, for a DataFrame, how to label its forecast.

    Given `n_steps`, Trajectories of one piece add their own inputs where `inputs` lack them.
    """
    if is_trajectories(history) or is_list_of(history, is_trajectories):
        return *_log_history(fitted, history, inputs, n_steps), None
    if is_frame(history):
        read = _frame_history(fitted, history)
        return read.values, _inputs_after_frame(fitted, read, inputs, n_steps), read.label
    if is_list_of(history, is_frame):
        return *_frame_histories(fitted, history, inputs, n_steps), None
    inputs = unlabelled_inputs(fitted, inputs)
    return history, for_each_history(fitted.surrogate.layout, history, inputs), None


def advice_on_log(fitted: Fitted, history: Any) -> str:
    """What to add to an error about a history, if that is a log or the end of one."""
    if not is_trajectories(history):
        return ""
    advice = " Each piece gets a forecast of its own. To continue a log, pass log.latest."
    advice *= len(history) > 1
    if len(history.values[-1]) < fitted.surrogate.layout.grid.window and resumed(history)[-1]:
        advice += " To start from samples before the last gap too, read with keep_missing=True."
    return advice


def _log_history(fitted: Fitted, log: Any, inputs: Any, n_steps: int | None) -> tuple[Any, Any]:
    data, layout = states_in(fitted, log, "history"), fitted.surrogate.layout
    is_one = data._is_single and is_trajectories(inputs) and len(inputs) == 1
    if data.times is not None and data.dt and layout.n_inputs:
        n_after = rows_after(layout, n_steps)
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


def _by_time(
    fitted: Fitted, inputs: Any, histories: list[Any], rows_for: Callable[..., Floats]
) -> Any:
    """Inputs with times as arrays that go with `histories`, and any others as they are."""
    is_batch = not is_frame(inputs)
    items = list(inputs) if is_trajectories(inputs) or is_list_of(inputs, has_names) else [inputs]
    if not all(is_frame(item) or (is_trajectories(item) and len(item) == 1) for item in items):
        return inputs
    schedules = [schedule_of(fitted, item) for item in items]
    count = max(len(items), len(histories))
    if any(s.times is None for s in schedules) or {len(items), len(histories)} - {1, count}:
        return inputs
    rows = [
        rows_for(schedules[i % len(items)], histories[i % len(histories)]) for i in range(count)
    ]
    return rows if is_batch or count > 1 else rows[0]


def _frames_by_time(
    fitted: Fitted, reads: list["FrameHistory"], inputs: Any, n_steps: int | None
) -> Any:
    layout = fitted.surrogate.layout
    if not layout.n_inputs or any(read.source.times is None for read in reads):
        return inputs
    n_after = rows_after(layout, n_steps)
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
    from .._reading.frames.histories import history_from_frame

    grid = fitted.surrogate.layout.grid
    return history_from_frame(frame, fitted.columns, grid.dt, grid.window)
