"""Proven bounds on the true future, from recorded trajectories and no model."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._data.frames import is_frame
from .._data.grid import HistoryGrid
from .._data.record import Record
from .._data.shapes import is_filled_list, state_pieces
from .._data.trajectories import Columns, Trajectories, as_trajectories, require_same_step, trusted
from .._matching.records import in_order
from .._native import core
from .._support.checks import real_array, real_number, whole_number
from .._support.memory import require_memory
from .._support.runtime import thread_setting
from .._support.types import Floats, Indices, TrajectoryLike
from .enclosure import ROUNDING, Samples, enclose

#: Pairs of windows are followed this far, however short the forecast: chaos shows only in time.
_LEAST_CHECKED_STEPS = 200
_REMEDY = (
    "Raise lipschitz_flow, or noise if the samples are not exact. A delay that is too short, or "
    "an input that was not recorded, also does this."
)


def envelope(
    data: TrajectoryLike,
    history: Any,
    n_steps: int,
    *,
    delay: float | None = None,
    dt: float | None = None,
    lipschitz_flow: float,
    history_curvature: Any,
    noise: Any = 0.0,
    n_threads: int | None = None,
) -> tuple[Any, Any]:
    """Bounds `(lower, upper)` that the true samples after `history` cannot leave.

    Each window of `data` that is near the history bounds its future, since the two can move apart
    only as fast as `lipschitz_flow` allows. If the constants are true, the bounds are a proof,
    rounding included. They need no model, and so bound the error of any model's forecast. This
    is our extension of the paper.

    Parameters
    ----------
    data : trajectories
        Records of a system without inputs: one long trajectory or many. NaN marks a hole.
    history : (T,), (T, n), (B, T, n), list, DataFrame or Trajectories
        The latest samples, which must span the delay. It may have holes.
    n_steps : int
        The number of samples to bound.
    delay, dt : float, optional
        The system's longest delay, and the time between samples. By default those of `data`.
    lipschitz_flow : float
        L_F: the most by which one step of `dt` multiplies the distance between two histories.
        The distance is their largest difference, over the delay and over the channels.
    history_curvature : float or (n,) array
        A bound on the second derivative of any path, for all channels or for each.
    noise : float or (n,) array
        A bound on the error of every sample in `data` and `history`, not a standard deviation.
    n_threads : int, optional
        By default OpenMP's setting. The result does not depend on it.

    Returns
    -------
    lower, upper : (n_steps, n) or (B, n_steps, n) arrays
        Shaped as a forecast, and DataFrames if `history` is one. They hold the true values; a
        measurement may lie up to `noise` outside.

    Raises
    ------
    ValueError
        If samples are found that contradict the constants. The message names them.

    Examples
    --------
    >>> import koopdde as kd
    >>> train, test = kd.datasets.paper("hill")
    >>> lower, upper = kd.envelope(
    ...     train, test[:, :11], 30, delay=1.0, dt=0.1, lipschitz_flow=1.0, history_curvature=3.0
    ... )
    >>> bool(((lower <= test[:, 11:41]) & (test[:, 11:41] <= upper)).all())
    True
    """
    n_steps, n_threads = whole_number("n_steps", n_steps), thread_setting(n_threads)
    growth = real_number("lipschitz_flow", lipschitz_flow)
    data = as_trajectories(data, name="data")
    if data.inputs is not None:
        raise ValueError(
            "data has inputs, but the envelope holds only for a system without any. For a driven "
            "model, use koopdde.calibrate."
        )
    grid, n = _grid(data, delay, dt), data.values[0].shape[1]
    curvature = _by_channel("history_curvature", history_curvature, n)
    noise = _by_channel("noise", noise, n)
    queries, deliver = _histories(history, data, grid)
    count, length = len(queries.skipped), grid.window + n_steps
    require_memory(
        32.0 * count * length * n,
        f"An envelope of {n_steps:,} steps for {count:,} histories",
        "Lower n_steps, or pass fewer histories at a time.",
    )
    lower, upper = np.empty((2, count, length, n))
    latest = np.cumsum(queries.record.lengths)[:, None] + np.arange(-grid.window, 0)
    for bounds, ends in zip(
        (lower, upper), enclose(queries, noise, curvature, grid.dt), strict=True
    ):
        bounds[:, : grid.window] = ends[latest]

    samples = Samples("data", Record.of(data), np.zeros(len(data), np.int64))
    low, high = enclose(samples, noise, curvature, grid.dt)
    futures = _futures(samples.record, np.isfinite(low) & np.isfinite(high), grid)
    windows = core.Windows(low, high, futures, grid.window, n_threads)
    # Between two samples each of two paths can leave its chord by curvature · dt² / 8.
    slack = curvature * grid.dt * grid.dt / 4 * (1 + ROUNDING)
    checked = min(max(n_steps, _LEAST_CHECKED_STEPS), futures.max())
    if stretch := windows.largest_stretch(growth, slack, checked, n_threads):
        needed, first, second, steps, distance, gap = stretch
        raise ValueError(
            f"lipschitz_flow={growth:.12g} is contradicted: {samples.place(first, grid.window)} "
            f"and {samples.place(second, grid.window)} are at most {distance:.4g} apart, but "
            f"{steps} step{'s' * (steps > 1)} later they are at least {gap:.4g} apart. That needs "
            f"a constant of at least {needed:.6g}. {_REMEDY}"
        )
    lower_rows, upper_rows = lower.reshape(count, -1), upper.reshape(count, -1)
    if clash := windows.bound_futures(growth, slack, lower_rows, upper_rows, n_threads):
        which, step, channel, first, second = clash
        raise ValueError(
            f"lipschitz_flow={growth:.12g} is contradicted: {samples.place(first, grid.window)} "
            f"and {samples.place(second, grid.window)} leave no value for channel {channel}, "
            f"{step} step{'s' * (step > 1)} after {queries.place(latest[which, -1])}. {_REMEDY}"
        )
    return deliver(lower[:, grid.window :].copy()), deliver(upper[:, grid.window :].copy())


def _grid(data: Trajectories, delay: float | None, dt: float | None) -> HistoryGrid:
    stated = []
    for name, value, own in (("delay", delay, data.delay), ("dt", dt, data.dt)):
        if value is None and own is None:
            raise ValueError(f"data does not state its {name}, so pass {name}=.")
        stated.append(real_number(name, own if value is None else value))
    require_same_step(stated[1], data.dt, "data")
    return HistoryGrid(stated[0], stated[1], 2)


def _by_channel(name: str, value: Any, n_channels: int) -> Floats:
    array = real_array(name, value)
    if array.shape not in ((), (n_channels,)):
        raise ValueError(
            f"{name} has shape {array.shape}; give one number, or one for each of the "
            f"{n_channels} channels."
        )
    each = np.broadcast_to(array, n_channels).tolist()
    return np.array([real_number(name, number, zero=True) for number in each])


def _histories(
    history: Any, data: Trajectories, grid: HistoryGrid
) -> tuple[Samples, Callable[[Floats], Any]]:
    """The samples that bound each history's window, and how to shape a batch of results."""
    n, label = data.values[0].shape[1], None
    if is_frame(history):
        history, label = _from_frame(history, data, grid)
    elif is_filled_list(history) and all(map(is_frame, history)):
        history = [_from_frame(frame, data, grid)[0] for frame in history]
    if isinstance(history, Trajectories) or (
        is_filled_list(history) and isinstance(history[0], Trajectories)
    ):
        named = as_trajectories(history, name="history")
        require_same_step(grid.dt, named.dt, "history")
        pieces = in_order("history", named.values, named.names, data.names)
        single = named._is_single
    else:
        pieces, single = state_pieces(history, "history", n)
    if pieces[0].shape[1] != n:
        raise ValueError(
            f"history has {pieces[0].shape[1]} channels, but data has {n}; expected the shape "
            f"(T, {n}) or (B, T, {n})."
        )
    kept = [
        _bounding_part("history" if single else f"history[{i}]", piece, grid)
        for i, piece in enumerate(pieces)
    ]
    skipped = np.array([len(piece) - len(part) for piece, part in zip(pieces, kept, strict=True)])

    def deliver(batch: Floats) -> Any:
        if label is not None:
            return label(batch[0])
        return batch[0] if single else batch

    return Samples("history", Record.of(trusted(kept)), skipped), deliver


def _from_frame(
    frame: Any, data: Trajectories, grid: HistoryGrid
) -> tuple[Floats, Callable[[Floats], Any]]:
    from .._reading.frames.histories import history_from_frame

    read = history_from_frame(frame, Columns.of(data), grid.dt, grid.window)
    return read.values, read.label


def _bounding_part(name: str, history: Floats, grid: HistoryGrid) -> Floats:
    """The latest window, and as many earlier samples as its holes need."""
    grid.require_samples(name, len(history))
    start = len(history) - grid.window
    missing = np.isnan(history[start:])
    if not missing.any():
        return history[start:]
    first = start
    for channel in np.flatnonzero(missing.any(axis=0)):
        known = np.flatnonzero(~np.isnan(history[:, channel]))
        if len(known) < 2:
            raise ValueError(
                f"Channel {channel} of {name} has fewer than two measured samples, so nothing "
                "bounds its holes. Pass a longer history."
            )
        first = min(
            first, known[np.clip(np.searchsorted(known, start, "right"), 1, len(known) - 1) - 1]
        )
    return history[first:]


def _futures(record: Record, bounded: np.ndarray, grid: HistoryGrid) -> Indices:
    """The samples after each row in its trajectory; 0 unless a bounded window ends there."""
    grid.require_samples("The longest trajectory in data", record.lengths.max(), 1, ", and a step")
    rows = record.rows(grid.lag, 1)
    unbounded = np.r_[0, np.cumsum(~bounded.all(axis=1))]
    rows = rows[unbounded[rows + 1] == unbounded[rows - grid.lag]]
    if not len(rows):
        raise ValueError(
            "No window of data is bounded. Each channel needs two measured samples in a "
            "trajectory, and the constants must not overflow."
        )
    ends = np.cumsum(record.lengths)
    futures = np.zeros(len(record.values), np.int64)
    futures[rows] = ends[np.searchsorted(ends, rows, "right")] - 1 - rows
    return futures
