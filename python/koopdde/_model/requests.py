"""The shapes in which histories, states and future inputs arrive, checked against a model."""

from collections import deque
from typing import Any

import numpy as np

from .._data.frames import is_frame
from .._data.held import has_batch_axis, held_rows, how_to_hold
from .._data.trajectories import Trajectories
from .._support.checks import real_array, require_finite
from .._support.types import Floats
from .layout import Layout

_SEQUENCES = (list, tuple, deque)


def _is_ragged(items: Any) -> bool:
    """Whether a list holds whole trajectories, which may differ in length."""
    if not isinstance(items, _SEQUENCES) or not len(items):
        return False
    return is_frame(items[0]) or len(set(map(_length, items))) > 1


def _length(item: Any) -> int:
    """The rows of `item`; 0 for a number."""
    try:
        return len(item)
    except TypeError:
        return 0


def _one_history(layout: Layout, name: str, history: np.ndarray) -> np.ndarray:
    """`history`, (T,), (T, n) or (B, T, n), with a channel axis and enough samples."""
    n, shape = layout.n_channels, history.shape
    if history.ndim == 1 and n == 1:
        history = history[:, None]
    if history.ndim not in (2, 3) or history.shape[-1] != n:
        hint = ""
        if history.ndim in (2, 3) and shape[-2] == n:
            hint = " Time is the axis before the channels: transpose it."
        elif history.ndim == 2 and n == 1:
            hint = f" For a batch of one-channel histories, pass {name}[..., None]."
        raise ValueError(f"{name} has shape {shape}; expected (T, {n}) or (B, T, {n}).{hint}")
    layout.grid.require_samples(name, history.shape[-2])
    return history


def latest_windows(
    layout: Layout, history: Any, n_earlier: int = 0
) -> tuple[np.ndarray, Any, bool]:
    """The latest samples (B, n_earlier + window, n), the histories' length (or lengths), and
    whether the history had a batch axis. An array is neither copied nor converted."""
    window = layout.grid.window + n_earlier
    if type(history) is not np.ndarray:
        if isinstance(history, Trajectories):
            history = history.values
        if isinstance(history, _SEQUENCES) and not len(history):
            return np.empty((0, window, layout.n_channels)), window, True
        is_series_list = (
            isinstance(history, _SEQUENCES) and layout.n_channels == 1 and _length(history[0]) > 1
        )
        if is_series_list or _is_ragged(history):
            return _listed_windows(layout, history, n_earlier)
    samples = _one_history(layout, "history", real_array("history", history))
    length = samples.shape[-2]
    if samples.ndim == 3:
        return samples[:, length - window :], length, True
    return samples[None, length - window :], length, False


def _listed_windows(layout: Layout, histories: Any, n_earlier: int) -> tuple[np.ndarray, Any, bool]:
    window, windows, lengths = layout.grid.window, [], []
    for i, item in enumerate(histories):
        name = f"history[{i}]"
        samples = _one_history(layout, name, real_array(name, item))
        if samples.ndim == 3:
            raise ValueError(
                f"{name} has shape {samples.shape}; expected (T, {layout.n_channels})."
            )
        require_finite(name, samples[-window:], (len(samples) - window, 0), holes=True)
        windows.append(samples[-window - n_earlier :])
        lengths.append(len(samples))
    return np.stack(windows), lengths if len(set(lengths)) > 1 else lengths[0], True


def state_rows(
    name: str, states: Any, size: int, meaning: str
) -> tuple[np.ndarray, tuple[int, ...]]:
    """`states` (..., size) as rows, and their leading shape."""
    array = real_array(name, states)
    if array.ndim == 0 or array.shape[-1] != size:
        raise ValueError(
            f"{name} has shape {array.shape}; expected ({size},) or (B, {size}): {meaning}."
        )
    return array.reshape(-1, size), array.shape[:-1]


def input_rows(layout: Layout, length: int, n_steps: int) -> range:
    """How many rows of inputs may go with a history of `length` samples."""
    return range(length - 1 + n_steps + layout.feedthrough, length + n_steps + 1)


def about_input_rows(layout: Layout, length: int, n_steps: int) -> str:
    """The end of a message that names the expected shape."""
    last = (
        " for a model with feedthrough" if layout.feedthrough else f", or {length + n_steps} rows"
    )
    return (
        f"{last}: they start at the first of the history's {length} samples and run through the "
        f"{n_steps} steps"
    )


def for_each_history(layout: Layout, history: Any, inputs: Any) -> Any:
    """`inputs`, as a list of rows (1, m) if they are held for histories of unequal length."""
    if layout.n_inputs and _is_ragged(history):
        held = held_rows(inputs, len(history), layout.n_inputs)
        if held is not None and len(held) in (1, len(history)):
            return [held[i % len(held)] for i in range(len(history))]
    return inputs


def future_inputs(
    layout: Layout, inputs: Any, length: Any, n_steps: int, count: int, n_earlier: int = 0
) -> tuple[np.ndarray | None, bool]:
    """The input rows (B or 1, lag + n_steps, m) that act on forecasts from `count` histories of
    `length` samples, and whether the inputs had a batch axis.

    They are led by `n_earlier` more rows, whose values are not checked.
    """
    m = layout.n_inputs
    if not m:
        if inputs is not None:
            raise ValueError(
                "inputs were given, but the model was fitted without any. Leave them out, or fit "
                "with fit(x, inputs=u)."
            )
        return None, False
    if not count and isinstance(inputs, _SEQUENCES) and not len(inputs):
        return np.empty((0, layout.grid.lag + n_steps, m)), True
    if isinstance(length, list) or _is_ragged(inputs):
        lengths = length if isinstance(length, list) else [length] * count
        if not isinstance(inputs, _SEQUENCES) or len(inputs) != count:
            raise ValueError(
                f"inputs must be a list of {count} arrays, one for each history, each of shape "
                f"(its history's samples + {n_steps - 1 + layout.feedthrough}, {m})."
                + how_to_hold(count, m)
            )
        rows = [
            _acting_rows(layout, f"inputs[{i}]", item, own, n_steps, n_earlier, None)[0]
            for i, (item, own) in enumerate(zip(inputs, lengths, strict=True))
        ]
        return np.concatenate(rows), True
    acting, is_batch = _acting_rows(layout, "inputs", inputs, length, n_steps, n_earlier, count)
    if count != 1 and len(acting) not in (1, count):
        raise ValueError(
            f"inputs has {len(acting)} sequences for {count} histories; expected the shape "
            f"({count}, {input_rows(layout, length, n_steps)[0]}, {m}), or one sequence for all."
            + how_to_hold(count, m)
        )
    return acting, is_batch


def _acting_rows(
    layout: Layout,
    name: str,
    inputs: Any,
    length: int,
    n_steps: int,
    n_earlier: int,
    count: int | None,
) -> tuple[np.ndarray, bool]:
    """`count` is the number of histories, or None for the inputs of one history in a list."""
    m, counts = layout.n_inputs, input_rows(layout, length, n_steps)
    needed, may_be_batch = counts[0], count is not None
    held = held_rows(inputs, count or 1, m, counts, is_shared=True)
    if held is not None and held.shape[2] == m:
        is_batch = has_batch_axis(inputs, held.shape)
        if may_be_batch or not is_batch:
            shape = (len(held), n_earlier + layout.grid.lag + n_steps, m)
            return np.broadcast_to(held, shape), is_batch
    expected = f"the shape ({needed}, {m}){f' or (B, {needed}, {m})' * may_be_batch}"
    expected += f"{about_input_rows(layout, length, n_steps)}.{how_to_hold(count or 1, m)}"
    if inputs is None:
        raise ValueError(f"The model was fitted with inputs, so it needs inputs of {expected}")
    given = real_array(name, inputs)
    array = given
    if m == 1 and (given.ndim == 1 or (given.ndim == 2 and given.shape[1] != 1)):
        array = given[..., None]
    if (
        array.ndim not in (2, 2 + may_be_batch)
        or array.shape[-1] != m
        or array.shape[-2] not in counts
    ):
        raise ValueError(f"{name} has shape {given.shape}; expected {expected}")
    first = length - layout.grid.window + layout.feedthrough
    require_finite(name, array[..., first:needed, :], (0, first, 0)[-array.ndim :])
    acting: Floats = array[..., first - n_earlier : needed, :]
    return (acting, True) if array.ndim == 3 else (acting[None], False)
