"""Holes in a record: cut out, or kept as NaN on the record's grid."""

from typing import Any

import numpy as np

from ..._support.memory import require_memory
from ..._support.types import Floats, Indices, Mask
from ..options import Options, Report, counted
from .grid import Timeline

#: A hole of up to so many samples is short: a model can see across it.
SHORT_HOLE = 10
#: A gap is filled if it is no longer than this, or than all the samples together.
_LONG_GAP = 1000


def settle_gaps(
    timeline: Timeline,
    values: Floats,
    gaps: Mask,
    step: float,
    counts_rows: bool,
    options: Options,
    report: Report,
) -> tuple[Floats, Mask]:
    """The values, with rows of NaN for the gaps that are kept, and the rows that end a piece."""
    if (options.keep_missing or options.bridges) and gaps.any():
        longest = None if options.keep_missing else SHORT_HOLE
        values, gaps = _fill_gaps(timeline, values, gaps, step, longest)
    if gaps.any():
        report.alert(
            f"Split at {counted(gaps.sum(), 'gap')} in {'the index' if counts_rows else 'time'}, "
            f"first before {timeline.place(np.argmax(gaps) + 1)}."
        )
    return values, gaps | np.isnan(timeline.steps())


def take_planned(
    timeline: Timeline, values: Floats, n: int, cuts: Mask, report: Report
) -> tuple[Floats, Mask, Floats | None]:
    """Last rows that have inputs but no states, and follow on from the last sample, are a plan.
    Returns the values and the cuts without them, and the plan."""
    if values.shape[1] == n or not np.isnan(values[-1, :n]).all():
        return values, cuts, None
    blank = np.isnan(values)
    count = int(np.argmin(np.flip(blank[:, :n].all(axis=1) & ~blank[:, n:].any(axis=1))))
    if not count or cuts[-count:].any() or blank[-count - 1, :n].any():
        return values, cuts, None
    report.alert(f"The states end {counted(count, 'row')} before the inputs do.")
    timeline.keep(np.arange(len(values) - count))
    return values[:-count], cuts[:-count], values[-count:, n:]


def settle_holes(
    timeline: Timeline,
    values: Floats,
    n: int,
    cuts: Mask,
    labels: list[str],
    options: Options,
    report: Report,
) -> tuple[Floats, Indices]:
    """The rows that stay, and the bounds of the pieces that they form."""
    blank = np.isnan(values)
    remedy = "Check the time and the group."
    if blank.any():
        sparse = [labels[i] for i in np.flatnonzero(blank.mean(axis=0) > 0.3)[:9]]
        remedy = (
            f"Leave out what is often blank ({', '.join(sparse) or 'any column'}), or read with "
            "keep_missing=True."
        )
        lost = blank[:, :n].any(axis=1)
        if options.keep_missing or options.bridges:
            is_empty: Any = blank[:, :n].all(axis=1)
            allowed = is_empty | bool(options.keep_missing)
            values = _hold_inputs(values, n, cuts, allowed, report)
            blank = np.isnan(values)
            lost = np.zeros(len(values), bool)
        lost |= blank[:, n:].any(axis=1) & ~np.r_[cuts, True]
        if options.keep_missing:
            lost |= blank.all(axis=1) & (blank.shape[1] > n)
        elif options.bridges:
            lost |= _in_long_holes(blank[:, :n], cuts | lost[1:] | lost[:-1])
        if lost.all():
            raise ValueError(f"No row has a value in every column. {remedy}")
        values, cuts = _cut_at_missing(timeline, values, lost, cuts, report)
        if (kept := np.isnan(values[:, :n])).any():
            (report.note if options.keep_missing else report.alert)(
                f"Kept {counted(kept.sum(), 'missing value')} as NaN, first at or after "
                f"{timeline.place(np.argmax(kept.any(axis=1)))}."
            )
    if cuts.all():
        raise ValueError(f"No two complete samples follow one another. {remedy}")
    return values, np.r_[0, np.flatnonzero(cuts) + 1, len(values)]


def _cut_at_missing(
    timeline: Timeline, values: Floats, lost: Mask, cuts: Mask, report: Report
) -> tuple[Floats, Mask]:
    """The rows that are not `lost`, and the cuts between them."""
    if not lost.any():
        return values, cuts
    piece = np.cumsum(np.r_[False, cuts] | lost)[~lost]
    split = np.count_nonzero(np.diff(piece)) > np.count_nonzero(cuts)
    report.alert(
        f"Left out {counted(lost.sum(), 'row')} with a missing or infinite value, first at "
        f"{timeline.place(np.argmax(lost))}{', and split the record there' * bool(split)}."
    )
    timeline.keep(~lost)
    return values[~lost], np.diff(piece) > 0


def _fill_gaps(
    timeline: Timeline, values: Floats, gaps: Mask, step: float, longest: int | None
) -> tuple[Floats, Mask]:
    """A row of NaN for each sample that a gap skips, and the gaps that remain."""
    steps = timeline.steps() / step
    whole = np.round(steps)
    # A gap that is no whole number of steps begins another grid.
    off = np.abs(steps - whole)
    scatter = np.max(off[~gaps & ~np.isnan(steps)], initial=0.0)
    fits = off <= max(4 * scatter, 1e-3) + 1e-4 * whole * (scatter > 0)
    filled = gaps & fits & (whole - 1 <= (longest or max(_LONG_GAP, len(values))))
    if not filled.any():
        return values, gaps
    counts = np.r_[np.where(filled, whole, 1), 1].astype(np.int64)
    require_memory(48 * counts.sum() * values.shape[1], "Keeping the holes", "Read without that.")
    own = np.cumsum(counts) - counts
    ticks = np.interp(np.arange(counts.sum()), own, timeline.ticks)
    timeline.keep(np.repeat(np.arange(len(counts)), counts))
    timeline.ticks = ticks
    spread = np.full((len(ticks), values.shape[1]), np.nan)
    spread[own] = values
    remaining = np.zeros(len(ticks) - 1, bool)
    remaining[own[:-1]] = gaps & ~filled
    return spread, remaining


def _hold_inputs(values: Floats, n: int, cuts: Mask, allowed: Mask, report: Report) -> Floats:
    """Carry each input across its holes, in the rows that are `allowed`.

    A long hole is filled only if the input is the same at both its ends.
    """
    if not np.isnan(values[:, n:]).any():
        return values
    values, rows, count = values.copy(), np.arange(len(values)), 0
    piece = np.r_[0, np.cumsum(cuts)]
    for column in values.T[n:]:
        blank = np.isnan(column)
        before, after = _neighbours(~blank)
        is_short = after - before - 1 <= max(SHORT_HOLE, _spacing(blank))
        is_same = column[before] == column[np.minimum(after, rows[-1])]
        held = blank & allowed & (before >= 0) & (piece[before] == piece) & (is_short | is_same)
        # The input after the last sample of a piece is not needed.
        held &= ~np.r_[cuts, True]
        column[held] = column[before[held]]
        count += int(held.sum())
    if count:
        report.alert(f"Inputs were held at their last value in {counted(count, 'blank cell')}.")
    return values


def _in_long_holes(blank: Mask, cuts: Mask) -> Mask:
    """The rows that no model sees across: long holes in a channel, and empty rows at the ends."""
    is_empty = np.asarray(blank.all(axis=1))
    before, after = _neighbours(~is_empty)
    piece = np.r_[0, np.cumsum(cuts), -1]
    lost = is_empty & ((before < 0) | (piece[before] != piece[after]))
    for own in blank.T[np.asarray(blank.any(axis=0))]:
        before, after = _neighbours(~own)
        lost |= after - before - 1 > max(SHORT_HOLE, 2 * _spacing(own))
    return lost


def _spacing(blank: Mask) -> float:
    """The usual number of rows from one value of a channel to the next."""
    steps = np.diff(np.flatnonzero(~blank))
    return float(np.median(steps)) if len(steps) > 1 else 1.0


def _neighbours(known: Mask) -> tuple[Indices, Indices]:
    """For each row, the nearest known row up to it (or -1) and from it on (or the length)."""
    rows = np.arange(len(known))
    before = np.maximum.accumulate(np.where(known, rows, -1))
    return before, np.minimum.accumulate(np.where(known, rows, len(known))[::-1])[::-1]
