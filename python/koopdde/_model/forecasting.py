"""Forecasts and rollouts of any batch, in memory bounded by their output."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._data.record import Record
from .._support.checks import require_finite
from .._support.memory import require_memory
from .._support.types import Floats, Indices, Mask
from .deviations import deviations, require_deviations
from .filter import State
from .histories import needs_filter, starting_record
from .layout import Layout
from .region import warn_of_exits
from .requests import future_inputs, latest_windows, state_rows
from .sensing import as_read, as_shown, unwrapped_states
from .surrogate import Surrogate

#: Numbers of the histories and inputs that are converted at a time.
_NUMBERS_AT_ONCE = 1 << 19
_LEAST_ROWS_AT_ONCE = 2048


class Paths(NamedTuple):
    values: Floats  # (B, steps, width)
    exits: Indices | None  # each path's first step outside the region, or -1; None if none left
    first_step: int  # the step in values[:, 0]
    batch_shape: tuple[int, ...]  # what the caller expects in place of B
    deviations: Floats | None = None  # of `values`, if they were asked for

    def shaped(self) -> Floats:
        return self.values.reshape(self.batch_shape + self.values.shape[1:])

    def outside(self) -> Mask:
        """For each path and step, whether the path has left the region by then."""
        count, n_rows = self.values.shape[:2]
        exits = np.full((count, 1), -1) if self.exits is None else self.exits[:, None]
        mask = (exits >= 0) & (exits <= self.first_step + np.arange(n_rows))
        return mask.reshape(*self.batch_shape, n_rows)

    def n_diverged(self) -> int:
        return int(np.isnan(self.values[:, -1:]).any(axis=(1, 2)).sum())

    def deliver(self, return_outside: bool, label: Callable[[Floats], Any] | None = None) -> Any:
        """The values, any deviations, and the mask of the steps outside or else a warning about
        them. `label` applies to a single path."""
        found: list[Any] = [self.shaped()]
        if self.deviations is not None:
            found.append(self.deviations.reshape(found[0].shape))
        if label is not None and not self.batch_shape:
            found = list(map(label, found))
        if return_outside:
            found.append(self.outside())
        elif self.exits is not None:
            warn_of_exits(self.exits, self.n_diverged())
        return tuple(found) if len(found) > 1 else found[0]


def forecast(
    surrogate: Surrogate,
    history: Any,
    n_steps: int,
    inputs: Any,
    n_threads: int,
    with_deviations: bool = False,
) -> Paths:
    """The `n_steps` samples that follow each history."""
    layout, record = surrogate.layout, None
    if with_deviations:
        require_deviations(surrogate, "return_std=True")
    windows, length, is_batch = latest_windows(layout, history)
    drive, many_inputs = future_inputs(layout, inputs, length, n_steps, len(windows))
    state, skipped = State(windows), 0 if isinstance(length, list) else length - layout.grid.window
    if needs_filter(surrogate, windows, length) or (with_deviations and len(windows)):
        record = as_read(surrogate, starting_record(surrogate, history, n_steps, inputs), n_threads)
        rows = np.cumsum(record.lengths) - 1
        state = surrogate.filter.states(record, rows, n_threads)

    def advance(part: slice | Indices, acting: Floats | None, out: Floats) -> Indices | None:
        own, first = state.part(part), part.start if isinstance(part, slice) else 0
        if is_batch:
            require_finite("history", own.samples, (first, skipped, 0))
        else:
            require_finite("history", own.samples[0], (skipped, 0))
        own = own._replace(samples=np.asarray(own.samples, dtype=np.float64))
        return surrogate.forecast_from(own, acting, out, n_threads)

    shape = (n_steps, layout.n_channels)
    values, exits = _in_parts(layout, advance, len(state.samples), drive, shape)
    spread = None
    if with_deviations and record is None:
        spread = values.copy()
    elif with_deviations and record is not None:
        spread = deviations(surrogate, record, rows, drive, values, n_threads)
    batch_shape = (len(values),) if is_batch or many_inputs else ()
    return Paths(as_shown(layout, values), exits, 1, batch_shape, spread)


def forecast_within(
    surrogate: Surrogate,
    record: Record,
    rows: Indices,
    n_steps: int,
    n_threads: int,
    with_deviations: bool = False,
) -> Paths:
    """What `forecast` gives for the histories that end at `rows`, under the recorded inputs."""
    record = as_read(surrogate, record, n_threads)
    drive = record.drive(surrogate.layout.grid, rows, n_steps)
    values = np.empty((len(rows), n_steps, surrogate.layout.n_channels))
    state = surrogate.filter.states(record, rows, n_threads)
    exits = surrogate.forecast_from(state, drive, values, n_threads)
    spread = None
    if with_deviations:
        spread = deviations(surrogate, record, rows, drive, values, n_threads)
    return Paths(as_shown(surrogate.layout, values), exits, 1, (len(rows),), spread)


def rollout_within(
    surrogate: Surrogate, record: Record, rows: Indices, n_steps: int, n_threads: int
) -> Paths:
    """The states, from step 0 on, of the forecasts from the histories that end at `rows`."""
    record, layout = as_read(surrogate, record, n_threads), surrogate.layout
    grid, state = layout.grid, surrogate.filter.states(record, rows, n_threads)
    drive, windows = record.drive(grid, rows, n_steps), state.samples[:, -grid.window :]
    if not surrogate.filter.remembers:
        states = np.empty((len(rows), n_steps + 1, surrogate.layout.state_size))
        starts = np.ascontiguousarray(grid.states_of(windows))
        exits = surrogate.advance(starts, drive, states, n_threads)
        return Paths(as_shown(layout, states), exits, 0, (len(rows),))
    ahead = np.empty((len(rows), n_steps, surrogate.layout.n_channels))
    exits = surrogate.forecast_from(state, drive, ahead, n_threads)
    samples = as_shown(layout, np.hstack([windows, ahead]))
    return Paths(grid.states_along(samples), exits, 0, (len(rows),))


def rollout(surrogate: Surrogate, z0: Any, n_steps: int, inputs: Any, n_threads: int) -> Paths:
    """The states from step 0 to step `n_steps`."""
    layout = surrogate.layout
    states, drive, batch_shape = _states_and_inputs(layout, z0, n_steps, inputs)

    def advance(part: slice | Indices, acting: Floats | None, out: Floats) -> Indices | None:
        starts = np.ascontiguousarray(unwrapped_states(layout, states[part]), dtype=np.float64)
        return surrogate.advance(starts, acting, out, n_threads)

    shape = (n_steps + 1, layout.state_size)
    values, exits = _in_parts(layout, advance, len(states), drive, shape)
    return Paths(as_shown(layout, values), exits, 0, batch_shape)


def jacobian(surrogate: Surrogate, z: Any, inputs: Any, n_threads: int) -> Floats:
    """The derivative (..., nM, nM) of a rollout's step 1 by its start."""
    layout, size = surrogate.layout, surrogate.layout.state_size
    states, drive, batch_shape = _states_and_inputs(layout, z, 1, inputs)
    count = math.prod(batch_shape)
    require_memory(
        16 * count * size * layout.point_size,
        f"Taking {count:,} Jacobians of {size:,} by {size:,} numbers",
        "Pass fewer states at a time.",
    )
    points = np.empty((count, layout.point_size))
    points[:, :size] = unwrapped_states(layout, states)
    if drive is not None:
        points[:, size:] = layout.grid.states_of(drive)
    slopes = surrogate.first_step_jacobian(points, n_threads)[..., :size]
    return np.ascontiguousarray(slopes).reshape(*batch_shape, size, size)


def _states_and_inputs(
    layout: Layout, z0: Any, n_steps: int, inputs: Any
) -> tuple[np.ndarray, np.ndarray | None, tuple[int, ...]]:
    """The states as rows, the inputs that act on them, and the shape of the batch they make."""
    meaning = f"{layout.grid.n_nodes} nodes of {layout.n_channels} channels, as embed gives"
    states, batch_shape = state_rows("z", z0, layout.state_size, meaning)
    require_finite("z", states.reshape(*batch_shape, layout.state_size))
    drive, many_inputs = future_inputs(layout, inputs, layout.grid.window, n_steps, len(states))
    if drive is not None and many_inputs and len(states) == 1:
        batch_shape = (len(drive),)
    return states, drive, batch_shape


def _in_parts(
    layout: Layout,
    advance: Callable[[slice | Indices, Floats | None, Floats], Indices | None],
    n_starts: int,
    drive: np.ndarray | None,
    shape: tuple[int, int],
) -> tuple[Floats, Indices | None]:
    """Run the batch in parts. One start serves many input sequences, and the other way round."""
    count = len(drive) if drive is not None and n_starts == 1 else n_starts
    numbers = count * shape[0] * shape[1]
    if numbers > _NUMBERS_AT_ONCE:
        require_memory(
            8 * numbers,
            f"An output of {numbers:.3g} numbers",
            "Ask for fewer steps or fewer trajectories at a time, or pass a Dask array.",
        )
    values, exits = np.empty((count, *shape)), None
    per_row = layout.state_size + (0 if drive is None else drive[:1].size)
    rows = max(_LEAST_ROWS_AT_ONCE, _NUMBERS_AT_ONCE // per_row)
    for first in range(0, count, rows):
        out, inputs = values[first : first + rows], None
        starts = slice(first, first + rows) if n_starts == count else np.zeros(len(out), dtype=int)
        if drive is not None:
            part = drive if len(drive) == 1 else drive[first : first + rows]
            inputs = np.asarray(part, dtype=np.float64)
        found = advance(starts, inputs, out)
        if found is not None:
            exits = np.full(count, -1) if exits is None else exits
            exits[first : first + rows] = found
    return values, exits
