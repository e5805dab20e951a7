"""Rows in the order of their times, and one row for each time."""

import numpy as np
import pandas as pd

from ..options import Report, counted
from .grid import GAP, usual_step
from .timeline import Timeline


def put_in_order(timeline: Timeline, report: Report) -> None:
    """Turn round runs that go backwards, sort stray rows, and begin a run where time restarts."""
    steps = timeline.steps()
    if not (steps < 0).any():
        return
    order = np.arange(len(timeline.rows))
    for run in np.unique(timeline.runs[1:][steps < 0]):
        start, stop = np.searchsorted(timeline.runs, [run, run + 1])
        ticks, own = timeline.ticks[start:stop], steps[start : stop - 1]
        back = np.count_nonzero(own < 0) / np.count_nonzero(own)
        if back > 0.8:
            order[start:stop] = order[start:stop][::-1].copy()
            report.alert("Time runs backwards, so the rows were put in reverse order.")
            continue
        spacing = np.diff(np.sort(ticks))
        usual = np.median(spacing)
        shuffled = back > 0.35 and np.count_nonzero(own < 0) > 2
        # Runs that overlap in time would interleave, and show as a shorter step.
        same_step = shuffled or usual > 0.75 * usual_step(own)
        # A clock that restarts below its first time could be sorted too, but nothing would join.
        joins = np.sum(spacing > GAP * usual) < np.sum((own < 0) | (own > GAP * usual))
        if same_step and joins and spacing.min() > 0.5 * usual > 0:
            order[start:stop] = start + np.argsort(ticks)
            report.alert("Rows that were out of order were sorted by time.")
        elif shuffled:
            first = timeline.place(start + np.argmax(own < 0) + 1)
            raise ValueError(
                f"Time jumps back and forth, first at {first}. "
                "Check the time column, and name the group column if several runs are mixed."
            )
    timeline.keep(order)
    if (restarts := timeline.steps() < 0).any():
        report.alert(
            f"Time restarts {counted(restarts.sum(), 'time')}, first at "
            f"{timeline.place(np.argmax(restarts) + 1)}; each restart begins a new piece."
        )
        timeline.split(restarts)


def merge_repeats(timeline: Timeline, rule: str | None, report: Report) -> None:
    """Leave one row for each time. `rule` is the option `duplicates`."""
    is_first = np.r_[True, timeline.steps() != 0]
    if is_first.all():
        return
    starts, repeats = np.flatnonzero(is_first), np.flatnonzero(~is_first)
    times = pd.DataFrame(timeline.values).groupby(is_first.cumsum())
    differs = (times.max() > times.min()).to_numpy()
    if (clash := differs[:, : timeline.n_states].any(axis=1)).any() and rule is None:
        raise ValueError(
            f"The time at {timeline.place(starts[np.argmax(clash)] + 1)} is repeated with other "
            f"values ({counted(clash.sum(), 'such time')}). Name the group column if runs are "
            "mixed, name the tags as states if each row holds one, or read with duplicates="
            "'first', 'last' or 'mean'. If the clock is coarser than the sampling, give "
            "time=False and dt."
        )
    are_copies = times.count().to_numpy().max() > 1
    if differs.any():
        how = f"the {rule} of each was kept" if rule else "where an input changed, the later holds"
    else:
        how = "they were copies" if are_copies else "each held other channels"
    (report.alert if are_copies else report.note)(
        f"Merged {counted(len(repeats), 'row')} with a repeated time, first at "
        f"{timeline.place(repeats[0])}; {how}."
    )
    timeline.keep(np.r_[is_first[1:], True] if rule == "last" else is_first)
    timeline.values[:] = times.agg(rule or "last")
