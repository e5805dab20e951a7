"""Rows at any times as samples at the step that the user asks for."""

from itertools import pairwise

import numpy as np

from ..._support.memory import require_memory
from ..._support.types import Floats
from ..options import Options, Report, counted
from .interpolation import interpolated
from .order import merge_repeats, put_in_order
from .timeline import Timeline

#: Times that differ by less than this share of a step are the same.
_SAME = 1e-6


def resample(timeline: Timeline, options: Options, report: Report) -> tuple[float, float]:
    """Leave a row at each multiple of the step. Returns that in ticks, and dt in its unit."""
    if (clock := timeline.clock) is None or not timeline.roles.is_timed:
        raise ValueError("resample needs the time of each row. Give time.")
    dt, unit = options.model_step or (options.dt or 1.0, None)
    if unit in clock.units():
        clock.style["unit"] = unit
    step = dt * clock.unit_size()
    if clock.stamps is not None and step % 1:
        raise ValueError(f"Monthly dates are resampled by whole months, not by dt={dt:.6g}.")
    put_in_order(timeline, report)
    if options.duplicates:
        merge_repeats(timeline, options.duplicates, report)
    _take_samples(timeline, step, options.resample == "interpolate", report)
    return step, dt


def _take_samples(timeline: Timeline, step: float, interpolates: bool, report: Report) -> None:
    """Inputs are always held."""
    values, n, bounds = timeline.values, timeline.n_states, timeline.bounds()
    firsts = np.ceil(timeline.ticks[bounds[:-1]] / step - _SAME)
    counts = np.floor(timeline.ticks[bounds[1:] - 1] / step + _SAME) + 1 - firsts
    if counts.max() < 2:
        raise ValueError(f"No run spans a step of {timeline.spell(step)}. Give a smaller dt.")
    require_memory(48 * counts.sum() * (values.shape[1] + 3), "Resampling", "Give a larger dt.")
    rows, grids, pieces = [], [], []
    for (a, b), first, count in zip(pairwise(bounds), firsts, counts, strict=True):
        ticks, grid = timeline.ticks[a:b] / step, first + np.arange(count)
        piece = np.column_stack(
            [
                _channel(ticks, column, grid, interpolates and i < n)
                for i, column in enumerate(values[a:b].T)
            ]
        )
        # Last rows with inputs alone are a plan, and no samples.
        last = ticks[~np.isnan(values[a:b, :n]).all(axis=1)].max(initial=-np.inf)
        piece[grid > last + _SAME, :n] = np.nan
        rows.append(a + np.maximum(np.searchsorted(ticks, grid + _SAME) - 1, 0))
        grids.append(grid * step)
        pieces.append(piece)
    longest = np.nanargmax(steps := timeline.steps())
    report.note(
        f"Resampled {counted(len(values), 'row')} to {counts.sum():,.0f}, {timeline.spell(step)} "
        f"apart; the longest pause is {timeline.spell(steps[longest])}, at "
        f"{timeline.place(longest)}."
    )
    timeline.keep(np.concatenate(rows))
    timeline.ticks, timeline.values = np.concatenate(grids), np.concatenate(pieces)


def _channel(ticks: Floats, column: Floats, grid: Floats, interpolates: bool) -> Floats:
    """A blank cell is no value: each channel goes from one of its own rows to the next."""
    ticks, column = ticks[~np.isnan(column)], column[~np.isnan(column)]
    result = np.r_[np.nan, column][np.searchsorted(ticks, grid + _SAME)]
    if interpolates and len(ticks):
        result[grid > ticks[-1] + _SAME] = np.nan
        # A solver writes both sides of a jump at one time, and no curve goes across that.
        jumps = np.flatnonzero((np.diff(ticks) < _SAME) & (np.diff(column) != 0)) + 1
        for own, part in zip(np.split(ticks, jumps), np.split(column, jumps), strict=True):
            inside = slice(*np.searchsorted(grid, [own[0] + _SAME, own[-1] - _SAME]))
            if len(grid[inside]):
                result[inside] = interpolated(own, part[:, None], grid[inside])[:, 0]
    return result
