"""Rows at any times as samples at the step that the user asks for."""

from itertools import pairwise

import numpy as np

from ..._support.memory import require_memory
from ..._support.types import Floats
from ..options import Report, counted
from .grid import Timeline
from .interpolation import interpolated

#: Times that differ by less than this share of a step are the same.
_SAME = 1e-6


def resampled(
    timeline: Timeline, values: Floats, n: int, step: float, rule: str, report: Report
) -> Floats:
    """Samples at the multiples of `step`, and `timeline` changed to match.

    `values` has a row for each of the timeline's, and `n` states. Inputs are always held.
    """
    bounds = np.r_[0, np.flatnonzero(np.diff(timeline.runs)) + 1, len(values)]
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
                _channel(ticks, column, grid, rule == "interpolate" and i < n)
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
    timeline.ticks = np.concatenate(grids)
    return np.concatenate(pieces)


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
