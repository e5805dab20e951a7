"""Forecasts and rollouts as Dask arrays, computed a chunk of the batch at a time."""

import math
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask import delayed

from .._data.held import has_batch_axis, held_shape, how_to_hold
from .._model import forecasting
from .._model.deviations import require_deviations
from .._model.layout import Layout
from .._model.region import ExtrapolationWarning
from .._model.requests import about_input_rows, future_inputs, input_rows, latest_windows
from .._model.surrogate import Surrogate
from .._support.runtime import blas_threads
from .._support.types import Floats
from .arrays import checked, held_array, lazy_array, rechunked, regrouped, with_three_axes
from .tasks import task_threads

#: A chunk whose output would hold more numbers than this is split.
MOST_OUTPUT_NUMBERS = 1 << 23

_Run = Callable[..., forecasting.Paths]


def lazy_paths(
    run: _Run,
    surrogate: Surrogate,
    start: Any,
    n_steps: int,
    inputs: Any,
    return_outside: bool,
    n_threads: int,
    with_deviations: bool = False,
) -> Any:
    """What `run`, `forecasting.forecast` or `.rollout`, would give. Shapes are checked now, and
    values when they are computed."""
    layout, n_earlier, name = surrogate.layout, 0, f"{run.__name__}-{uuid4().hex}"
    if run is forecasting.forecast:
        starts, length, batch_shape = _histories(surrogate, start)
        shape, n_earlier = (n_steps, layout.n_channels), starts.shape[1] - layout.grid.window
        if with_deviations:
            require_deviations(surrogate, "return_std=True")
            run = partial(run, with_deviations=True)
    else:
        (starts, batch_shape), length = _states(layout, start), layout.grid.window
        shape = (n_steps + 1, layout.state_size)
    drive, many_inputs = _acting_inputs(layout, inputs, length, n_steps, len(starts), n_earlier)
    leader = starts
    if drive is not None and many_inputs and len(starts) == 1:
        leader, batch_shape = drive, (len(drive),)

    # The deviations and the mask ride along as more channels, so that all come from one run.
    width, n_tables = shape[1], 1 + with_deviations
    block = (shape[0], n_tables * width + bool(return_outside))
    if len(leader) and shape[0]:
        rows = regrouped(leader.chunks[0], 1, max(MOST_OUTPUT_NUMBERS // math.prod(block), 1))
        operands = [
            rechunked(array, (rows if len(array) == len(leader) else -1, -1, -1))
            for array in (starts, drive)
            if array is not None
        ]
        paths = da.map_blocks(
            partial(_advance, run, n_steps, n_threads, None if return_outside else name),
            delayed(surrogate, pure=True, traverse=False),
            *operands,
            name=name,
            chunks=(rows, *block),
            meta=np.empty((0, 0, 0)),
        )
        paths = paths.reshape(*batch_shape, *block)
    else:
        paths = da.zeros((*batch_shape, *block), chunks=-1)
    found = [paths[..., k * width : (k + 1) * width] for k in range(n_tables)]
    found += [paths[..., -1] > 0] if return_outside else []
    return tuple(found) if len(found) > 1 else paths


def _histories(surrogate: Surrogate, history: Any) -> tuple[da.Array, int, tuple[int, ...]]:
    """The samples (B, T, n) that may matter, the histories' length, and their batch shape."""
    array, window = lazy_array("history", history), surrogate.layout.grid.window
    _, length, is_batch = latest_windows(surrogate.layout, np.broadcast_to(0.0, array.shape))
    rows = range(length - window, length)
    n_earlier = min(rows.start, surrogate.filter.warm_up)
    latest = _rows_of("history", array, int(is_batch), rows, n_earlier, holes=True)
    return latest, length, array.shape[:1] if is_batch else ()


def _states(layout: Layout, z0: Any) -> tuple[da.Array, tuple[int, ...]]:
    """The states (B, 1, nM), and their batch shape."""
    array, size = lazy_array("z", z0), layout.state_size
    if array.shape[-1:] != (size,):
        raise ValueError(
            f"z has shape {array.shape}; expected ({size},) or (B, {size}), as embed gives."
        )
    if not array.size:
        return da.zeros((0, 1, size), chunks=-1), array.shape[:-1]
    whole = rechunked(checked("z", array), {array.ndim - 1: -1})
    return whole.reshape(-1, size)[:, None], array.shape[:-1]


def _acting_inputs(
    layout: Layout, inputs: Any, length: int, n_steps: int, count: int, n_earlier: int
) -> tuple[da.Array | None, bool]:
    """The lazy counterpart of `future_inputs`."""
    m, counts = layout.n_inputs, input_rows(layout, length, n_steps)
    if inputs is None or not m:
        future_inputs(layout, inputs, length, n_steps, count)  # refuses missing or surplus inputs
        return None, False
    array = lazy_array("inputs", inputs)
    shape = array.shape
    held = held_shape(shape, count, m, counts, is_shared=True)
    if held is not None and held[2] == m and (count == 1 or held[0] in (1, count)):
        rows = held_array("inputs", array, held, n_earlier + layout.grid.lag + n_steps)
        return rows, has_batch_axis(array, held)
    if m == 1 and (array.ndim == 1 or (array.ndim == 2 and shape[1] != 1)):
        shape = (*shape, 1)
    is_batch = len(shape) == 3
    counts_agree = not is_batch or count == 1 or shape[0] in (1, count)
    needed = counts[0]
    if shape[is_batch:] not in [(rows, m) for rows in counts] or not counts_agree:
        raise ValueError(
            f"inputs has shape {array.shape}; expected ({needed}, {m}) or "
            f"({'B' if count == 1 else count}, {needed}, {m})"
            f"{about_input_rows(layout, length, n_steps)}.{how_to_hold(count, m)}"
        )
    first = length - layout.grid.window + layout.feedthrough
    return _rows_of("inputs", array, int(is_batch), range(first, needed), n_earlier), is_batch


def _rows_of(
    name: str, array: da.Array, time_axis: int, times: range, n_earlier: int, holes: bool = False
) -> da.Array:
    """The checked `times` after `n_earlier` unchecked ones, with a batch and a channel axis."""

    def between(first: int, last: int) -> da.Array:
        return array[:, first:last] if time_axis else array[first:last]

    offset = [times.start * (axis == time_axis) for axis in range(array.ndim)]
    rows = checked(name, between(times.start, times.stop), offset, holes=holes)
    if n_earlier:
        rows = da.concatenate([between(times.start - n_earlier, times.start), rows], time_axis)
    return with_three_axes(rows, is_single=not time_axis)


def _advance(
    run: _Run,
    n_steps: int,
    n_threads: int,
    name_in_warning: str | None,
    surrogate: Surrogate,
    starts: Floats,
    inputs: Floats | None = None,
    block_id: tuple[int, ...] = (0,),
) -> Floats:
    inputs = surrogate.layout.as_given(inputs)
    try:
        with blas_threads(1):
            paths = run(surrogate, starts, n_steps, inputs, task_threads(n_threads))
    except ValueError as error:
        raise type(error)(f"In chunk {block_id[0]} of the batch: {error}") from None
    tables: list[np.ndarray] = [paths.values]
    tables += [] if paths.deviations is None else [paths.deviations]
    if name_in_warning is None:
        tables.append(paths.outside().reshape(paths.values.shape[:2]))
    elif paths.exits is not None:
        _warn_of_exits(name_in_warning, paths.n_diverged() > 0)
    return np.dstack(tables) if len(tables) > 1 else paths.values


def _warn_of_exits(name: str, diverged: bool) -> None:
    # The text names no trajectory, so that Python shows it once and not once for each chunk.
    overflow = " Some diverged until overflow, and NaN follows." if diverged else ""
    # Distributed's `warn` also raises the warning in the client, where the user can see it.
    warn = getattr(sys.modules.get("distributed"), "warn", warnings.warn)
    warn(
        f"Forecasts in the Dask array {name!r} left the region of the training data, and cannot "
        f"be trusted from there on.{overflow} Pass return_outside=True to get the mask that says "
        "which, and from which step.",
        ExtrapolationWarning,
    )
