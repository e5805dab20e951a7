"""Rows that are no samples: events between the steps, and parts of one scan of the channels."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._support.types import Floats, Indices, Mask
from ..options import Report, counted
from .grid import GAP, usual_step
from .order import merge_repeats, put_in_order
from .timeline import Timeline

#: So many rows, each exactly one step after another, are a grid.
_LEAST_CHAIN = 4
#: The largest share of the times that can be events, and that can be a faster grid.
_MOST_EVENTS, _MOST_REGULAR_EVENTS = 0.4, 0.1


def one_row_a_sample(timeline: Timeline, duplicates: str | None, report: Report) -> None:
    """Leave one row for each time of sampling, in order."""
    put_in_order(timeline, report)
    if timeline.clock and timeline.roles.is_timed:
        if (blank := np.isnan(timeline.values)).any():
            if not timeline.table.is_long:
                _drop_empty_rows(timeline, np.asarray(blank.all(axis=1)), report)
            if blank.any(axis=1).mean() > 0.5:
                merge_repeats(timeline, duplicates, report)
                if timeline.table.is_long:
                    _hold_sparse_inputs(timeline, report)
                _gather_scans(timeline, report)
        _drop_events(timeline, timeline.clock.precision, report)
    merge_repeats(timeline, duplicates, report)


def _hold_sparse_inputs(timeline: Timeline, report: Report) -> None:
    """An input tag with far fewer values than the states is logged when it changes."""
    values, n = timeline.values, timeline.n_states
    counts = np.count_nonzero(~np.isnan(values), axis=0)
    sparse = n + np.flatnonzero(counts[n:] < 0.7 * counts[:n].max())
    if len(sparse):
        values[:, sparse] = pd.DataFrame(values[:, sparse]).groupby(timeline.runs).ffill()
        timeline.keep(np.asarray(~np.isnan(np.delete(values, sparse, axis=1)).all(axis=1)))
        report.note("Input tags that are seldom logged hold each value until the next.")


def _drop_empty_rows(timeline: Timeline, empty: Mask, report: Report) -> None:
    """Leave out the rows that hold none of the channels, unless they are lost samples."""
    if not empty.any():
        return
    held = replace(timeline)
    held.keep(~empty)
    own, steps = held.steps(), timeline.steps()
    if not (own > 0).any():
        return
    step = usual_step(own)
    is_slow = step > GAP * usual_step(steps) and np.mean(own[own > 0] < 0.75 * step) < 0.05
    drop = empty.copy()
    if not is_slow:
        around = np.r_[np.nan, own, np.nan][np.cumsum(~empty)]
        nearest = np.fmin(np.r_[np.nan, steps], np.r_[steps, np.nan])
        step = min(step, usual_step(steps))
        is_astray = nearest < 0.35 * step
        if np.mean(abs(own - step) < 1e-6 * step) > 0.9:
            phase = (timeline.ticks - held.ticks[np.maximum(np.cumsum(~empty) - 1, 0)]) / step
            is_astray = abs(phase - np.round(phase)) > 1e-3
        drop &= (around <= 1.25 * step) | is_astray
    if drop.any():
        report.note(
            f"Left out {counted(drop.sum(), 'row')} with no value in the chosen columns, between "
            f"the samples, first at {timeline.place(np.argmax(drop))}."
        )
        timeline.keep(~drop)


def _gather_scans(timeline: Timeline, report: Report) -> None:
    """Join the rows of one scan, where each channel is logged a moment after the other.

    The first of the fastest states gives the times.
    """
    values, n = timeline.values, timeline.n_states
    known = ~np.isnan(values)
    counts = known.sum(axis=0)
    lead = int(np.argmax(counts[:n] >= 0.9 * counts[:n].max()))
    leads = np.flatnonzero(known[:, lead])
    shared = known[leads].sum(axis=0)
    astray = np.flatnonzero(2 * shared < counts)
    spacing = np.where(np.diff(timeline.runs[leads]) == 0, np.diff(timeline.ticks[leads]), np.nan)
    if not len(astray) or not (spacing > 0).any():
        return
    step, ticks = usual_step(spacing), timeline.ticks
    after = np.minimum(np.searchsorted(leads, np.arange(len(ticks))), len(leads) - 1)
    sides = leads[[np.maximum(after - 1, 0), after]]
    distances = np.where(timeline.runs[sides] == timeline.runs, abs(ticks[sides] - ticks), np.inf)
    # Halfway between two scans, a value belongs to the earlier.
    target = np.where(distances[0] <= distances[1] + 1e-6 * step, *sides)
    distance = distances.min(axis=0)
    moved = ~known[:, lead] & known.any(axis=1) & (distance <= 0.5001 * step)
    if not moved.any():
        return
    nearest_last = np.flatnonzero(moved)[np.argsort(-distance[moved], kind="stable")]
    for channel in np.flatnonzero(shared < counts):
        rows = nearest_last[known[nearest_last, channel] & ~known[target[nearest_last], channel]]
        values[target[rows], channel] = values[rows, channel]
    report.alert(
        f"The channels are logged at different times; {counted(moved.sum(), 'row')} were moved to "
        f"the nearest sample of the fastest state, by up to "
        f"{timeline.spell(distance[moved].max())}."
    )
    timeline.keep(~moved)


def _drop_events(timeline: Timeline, precision: float, report: Report) -> None:
    """Where nearly all rows lie on an exact grid, leave out those between its points."""
    steps = timeline.steps()
    step = _exact_step(steps, precision)
    if step is None:
        return
    tolerance = max(1e-6 * step, min(4 * precision, 0.1 * step))
    # A solver writes the far side of an event a hair's breadth later.
    if (is_same := (steps > 0) & (steps <= tolerance)).any():
        own = np.where(np.r_[False, is_same | (steps == 0)], 0, np.arange(len(timeline.ticks)))
        timeline.ticks = timeline.ticks[np.maximum.accumulate(own)]
        steps = timeline.steps()
    if not ((steps > tolerance) & (steps < step - tolerance)).any():
        return
    # One axis for all runs, with each distinct time once.
    is_new = np.r_[True, ~(steps == 0)]
    shifts = np.where(np.isnan(steps), 3 * step - np.diff(timeline.ticks), 0.0)
    times = (timeline.ticks + np.r_[0, np.cumsum(shifts)])[is_new]
    events = _events(times, step, tolerance)[np.cumsum(is_new) - 1]
    if events.any():
        report.alert(
            f"Left out {counted(events.sum(), 'row')} between the steps of {timeline.spell(step)}, "
            f"first at {timeline.place(np.argmax(events))}; the other rows are unchanged."
        )
        timeline.keep(~events)


def _exact_step(steps: Floats, precision: float) -> float | None:
    """The step that recurs most, if many steps equal it exactly."""
    some = steps[:: len(steps) // 4999 + 1]
    some = np.sort(some[some > 0])
    if len(some) < _LEAST_CHAIN:
        return None
    counts = np.searchsorted(some, some * (1 + 1e-6) + 4 * precision) - np.arange(len(some))
    best = int(np.argmax(counts))
    return float(some[best + counts[best] // 2]) if counts[best] >= 0.3 * len(some) else None


def _events(times: Floats, step: float, tolerance: float) -> Mask:
    chain = _chains(times, step, tolerance)
    size = np.bincount(chain)[chain]
    on_grid = size >= _LEAST_CHAIN
    # Events that recur a step apart form a chain too, beside a longer one.
    rows = np.flatnonzero(on_grid)
    close = np.flatnonzero(np.diff(times[rows]) < step - tolerance)
    a, b = rows[close], rows[close + 1]
    between = np.flatnonzero(chain[rows[:-2]] == chain[rows[2:]]) + 1
    inside = np.isin(chain, chain[rows[between]][size[rows[between]] < size[rows[between - 1]]])
    demoted = inside & np.isin(chain, chain[np.where(size[a] < size[b], a, b)])
    on_grid &= ~demoted
    rows = np.flatnonzero(on_grid)
    if not len(rows) or demoted.mean() > _MOST_REGULAR_EVENTS:
        return np.zeros(len(times), bool)

    before = np.cumsum(on_grid)
    edges = np.r_[-np.inf, times[rows], np.inf]
    since, until = times - edges[before], edges[before + 1] - times
    # A lone row in a hole of one sample is that sample, taken late or early.
    is_alone = np.r_[True, on_grid[:-1]] & np.r_[on_grid[1:], True]
    is_late = is_alone & (abs(since + until - 2 * step) <= 2 * tolerance)
    is_late &= abs(since - step) < 0.5 * step
    is_inside = since + until <= step + 2 * tolerance
    reach = np.where(since + until > 3 * step, 0.99, 0.75) * step
    events = ~on_grid & (is_inside | ((np.minimum(since, until) < reach) & ~is_late))
    is_exact = on_grid.sum() >= 0.9 * (~events).sum() and events.mean() <= _MOST_EVENTS
    return events & is_exact


def _chains(times: Floats, step: float, tolerance: float) -> Indices:
    """For each time, the last of those that follow it at exact steps."""
    own = np.arange(len(times))
    following = np.minimum(np.searchsorted(times, times + step - tolerance), len(times) - 1)
    last = np.where(abs(times[following] - times - step) <= tolerance, following, own)
    while ((further := last[last]) != last).any():
        last = further
    return last
