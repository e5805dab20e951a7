"""Holes in a record: cut out, or kept as NaN on the record's grid."""

import numpy as np

from ..._support.memory import require_memory
from ..._support.types import Floats, Indices, Mask
from ..options import Options, Report, counted
from .timeline import Timeline

#: A hole of up to so many samples is short: a model can see across it.
SHORT_HOLE = 10
#: A gap is filled if it is no longer than this, or than all the samples together.
_LONG_GAP = 1000


def settle_gaps(
    timeline: Timeline, gaps: Mask, step: float, options: Options, report: Report
) -> None:
    """Each gap becomes rows of NaN, or else ends a run."""
    if (options.keep_missing or options.bridges) and gaps.any():
        gaps = _fill_gaps(timeline, gaps, step, None if options.keep_missing else SHORT_HOLE)
    if gaps.any():
        axis = "time" if timeline.roles.is_timed else "the index"
        report.alert(
            f"Split at {counted(gaps.sum(), 'gap')} in {axis}, first before "
            f"{timeline.place(np.argmax(gaps) + 1)}."
        )
        timeline.split(gaps)


def take_planned(timeline: Timeline, report: Report) -> Floats | None:
    """Take off the last rows that have inputs but no states, if they follow on from a sample."""
    values, n = timeline.values, timeline.n_states
    if values.shape[1] == n or not np.isnan(values[-1, :n]).all():
        return None
    blank = np.isnan(values)
    count = int(np.argmin(np.flip(blank[:, :n].all(axis=1) & ~blank[:, n:].any(axis=1))))
    if not count or timeline.cuts()[-count:].any() or blank[-count - 1, :n].any():
        return None
    report.alert(f"The states end {counted(count, 'row')} before the inputs do.")
    timeline.keep(slice(-count))
    return values[-count:, n:]


def settle_holes(timeline: Timeline, options: Options, report: Report) -> None:
    """Each blank cell stays as NaN, is filled if it is an input's, or costs its row."""
    remedy = "Check the time and the group."
    if (blank := np.isnan(timeline.values)).any():
        often = np.compress(blank.mean(axis=0) > 0.3, timeline.roles.states + timeline.roles.inputs)
        labels = ", ".join(map(timeline.table.label, often[:9].tolist())) or "any column"
        remedy = f"Leave out what is often blank ({labels}), or read with keep_missing=True."
        if options.keep_missing or options.bridges:
            _hold_inputs(timeline, bool(options.keep_missing), report)
        if (lost := _lost_rows(timeline, options)).all():
            raise ValueError(f"No row has a value in every column. {remedy}")
        if lost.any():
            _cut_out(timeline, lost, report)
        if (kept := np.isnan(timeline.values[:, : timeline.n_states])).any():
            (report.note if options.keep_missing else report.alert)(
                f"Kept {counted(kept.sum(), 'missing value')} as NaN, first at or after "
                f"{timeline.place(np.argmax(kept.any(axis=1)))}."
            )
    if timeline.cuts().all():
        raise ValueError(f"No two complete samples follow one another. {remedy}")


def _lost_rows(timeline: Timeline, options: Options) -> Mask:
    blank, n, cuts = np.isnan(timeline.values), timeline.n_states, timeline.cuts()
    # The input after the last sample of a run is not needed.
    lost: Mask = blank[:, n:].any(axis=1) & ~np.r_[cuts, True]
    if options.keep_missing:
        return lost | (blank.all(axis=1) & (blank.shape[1] > n))
    if options.bridges:
        return lost | _in_long_holes(blank[:, :n], cuts | lost[1:] | lost[:-1])
    return lost | blank[:, :n].any(axis=1)


def _cut_out(timeline: Timeline, lost: Mask, report: Report) -> None:
    place, n_cuts = timeline.place(np.argmax(lost)), timeline.cuts().sum()
    timeline.split(lost[1:])
    timeline.keep(~lost)
    split = ", and split the record there" if timeline.cuts().sum() > n_cuts else ""
    report.alert(
        f"Left out {counted(lost.sum(), 'row')} with a missing or infinite value, first at "
        f"{place}{split}."
    )


def _fill_gaps(timeline: Timeline, gaps: Mask, step: float, longest: int | None) -> Mask:
    """Put in a row of NaN for each sample that a gap skips. Returns the gaps that remain."""
    steps, (n_rows, width) = timeline.steps() / step, timeline.values.shape
    whole = np.round(steps)
    # A gap that is no whole number of steps begins another grid.
    off = np.abs(steps - whole)
    scatter = np.max(off[~gaps & ~np.isnan(steps)], initial=0.0)
    fits = off <= max(4 * scatter, 1e-3) + 1e-4 * whole * (scatter > 0)
    filled = gaps & fits & (whole - 1 <= (longest or max(_LONG_GAP, n_rows)))
    if not filled.any():
        return gaps
    counts = np.r_[np.where(filled, whole, 1), 1].astype(np.int64)
    require_memory(48 * counts.sum() * width, "Keeping the holes", "Read without that.")
    ticks = np.interp(np.arange(counts.sum()), np.cumsum(counts) - counts, timeline.ticks)
    sources = np.repeat(np.arange(n_rows), counts)
    timeline.keep(sources)
    timeline.ticks = ticks
    timeline.values[1:][sources[1:] == sources[:-1]] = np.nan
    return (gaps & ~filled)[sources[:-1]]


def _hold_inputs(timeline: Timeline, everywhere: bool, report: Report) -> None:
    """Carry each input across its holes: `everywhere`, or only in the rows that have no state.

    A long hole is filled only if the input is the same at both its ends.
    """
    values, n, runs, count = timeline.values, timeline.n_states, timeline.runs, 0
    # The input after the last sample of a run is not needed.
    allowed = (np.isnan(values[:, :n]).all(axis=1) | everywhere) & ~np.r_[timeline.cuts(), True]
    for column in values.T[n:]:
        blank = np.isnan(column)
        before, after = _neighbours(~blank)
        is_short = after - before - 1 <= max(SHORT_HOLE, _spacing(blank))
        is_same = column[before] == column[np.minimum(after, len(column) - 1)]
        held = blank & allowed & (before >= 0) & (runs[before] == runs) & (is_short | is_same)
        column[held] = column[before[held]]
        count += int(held.sum())
    if count:
        report.alert(f"Inputs were held at their last value in {counted(count, 'blank cell')}.")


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
