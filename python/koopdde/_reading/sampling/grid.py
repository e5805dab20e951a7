"""From times as they were logged to pieces on one uniform grid."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._support.types import Floats, Indices, Mask
from ..options import Report, counted

#: A step of more than this many dt is a gap.
GAP = 1.5
#: A grid point may lie this many dt outside the samples of its piece.
_REACH = 0.35
#: So many equal steps in a row are a sampling rate, and no accident.
_SUSTAINED = 12


@dataclass
class Timeline:
    """Rows in the order of their runs: where each came from, its run and its time."""

    rows: Indices
    runs: Indices
    ticks: Floats
    locate: Callable[[int], str]
    #: Writes a number of ticks with its unit.
    spell: Callable[[float], str]

    def keep(self, which: Mask | Indices) -> None:
        self.rows, self.runs, self.ticks = self.rows[which], self.runs[which], self.ticks[which]

    def place(self, position: int | np.integer) -> str:
        return self.locate(int(self.rows[position]))

    def steps(self) -> Floats:
        """From each row to the next; NaN between runs."""
        steps = np.diff(self.ticks)
        steps[self.runs[1:] != self.runs[:-1]] = np.nan
        return steps


def put_in_order(timeline: Timeline, report: Report, *, sorts: bool = False) -> None:
    """Turn round runs that go backwards, sort stray rows, and begin a run where time restarts."""
    if sorts:
        timeline.keep(np.lexsort((timeline.ticks, timeline.runs)))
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
    steps = timeline.steps()
    if (restarts := steps < 0).any():
        report.alert(
            f"Time restarts {counted(restarts.sum(), 'time')}, first at "
            f"{timeline.place(np.argmax(restarts) + 1)}; each restart begins a new piece."
        )
        timeline.runs = np.r_[0, np.cumsum(restarts | np.isnan(steps))]


def merge_repeats(
    timeline: Timeline, values: Floats, n: int, rule: str | None, report: Report
) -> Floats:
    """Leave one row for each time. `values` is indexed by `timeline.rows`, and has `n` states."""
    repeats = np.flatnonzero(timeline.steps() == 0) + 1
    if not len(repeats):
        return values
    is_first = np.r_[True, timeline.steps() != 0]
    starts, times = (
        np.flatnonzero(is_first),
        pd.DataFrame(values[timeline.rows]).groupby(is_first.cumsum()),
    )
    differs = (times.max() > times.min()).to_numpy()
    if (clash := differs[:, :n].any(axis=1)).any() and rule is None:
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
    values = values.copy()
    values[timeline.rows] = times.agg(rule or "last")
    return values


def usual_step(steps: Floats) -> float:
    """The step of a clock that may jitter and skip, to within its jitter."""
    steps = steps[steps > 0]
    short, middle = np.quantile(steps, [0.2, 0.5], method="lower")
    multiples = steps / short
    # Where over half of the steps skip samples, the median is a multiple of the step.
    if middle > 1.8 * short and np.mean(np.abs(multiples - np.round(multiples)) < 0.1) > 0.9:
        return float(short)
    return float(middle)


def find_gaps(steps: Floats, step: float) -> Mask:
    """Steps that skip a sample. A late sample, made up for by a short step, is no gap."""
    gaps = steps > GAP * step
    doubtful = np.flatnonzero(gaps & (steps < 1.9 * step))
    beside = np.fmin(
        steps[np.maximum(doubtful - 1, 0)], steps[np.minimum(doubtful + 1, len(steps) - 1)]
    )
    gaps[doubtful] = ~(steps[doubtful] + beside < 2.45 * step)
    return gaps


def measure_step(timeline: Timeline) -> tuple[float, float, Mask]:
    """The step, how far it may be off, and the gaps. Refuses times that have no one step."""
    steps = timeline.steps()
    if not (steps > 0).any():
        raise ValueError("No run has two samples at different times. Check the time and the group.")
    rough = usual_step(steps)
    gaps = find_gaps(steps, rough)
    _require_one_rate(timeline, steps, rough, gaps)
    # A sample between two others adds time but no step.
    regular = (steps > 0) & ~gaps
    stretches = np.count_nonzero(regular[1:] & ~regular[:-1]) + int(regular[0])
    ordinary = steps[regular]
    count = len(ordinary) - _extra_samples(ordinary, rough)
    step = float(ordinary.sum() / count)
    jitter = float(np.quantile(np.abs(ordinary - step), 0.98))
    return step, min(jitter, 0.25 * step) * np.sqrt(stretches) / count, gaps


def _extra_samples(steps: Floats, step: float) -> int:
    pairs = steps[1:] + steps[:-1] < 1.15 * step
    return int(np.count_nonzero(pairs[1:] & ~pairs[:-1]) + pairs[:1].sum())


def _require_one_rate(timeline: Timeline, steps: Floats, step: float, gaps: Mask) -> None:
    def refuse(position: int | np.integer, other: float, what: str) -> ValueError:
        usual = np.nanargmin(np.abs(steps - step))
        return ValueError(
            f"{what}: {timeline.spell(step)} at {timeline.place(usual)}, but "
            f"{timeline.spell(other)} at {timeline.place(position)}. A model has one step. Read "
            "with dt and resample='interpolate' (for a solver's steps) or 'hold' (for a row on "
            "each change), or read the parts separately."
        )

    inside = ~np.isnan(steps)
    if not inside.all():
        runs = timeline.runs[1:]
        counts = np.bincount(runs[inside])
        even = inside & ~gaps
        used = np.bincount(runs[even], minlength=len(counts))
        means = np.bincount(runs[even], steps[even], len(counts)) / np.maximum(used, 1)
        scatter = np.abs(steps[even] - means[runs[even]]).mean()
        typical = np.median(means[used > 0])
        allowed = 0.02 * typical + 5 * scatter / np.sqrt(np.maximum(used, 1))
        odd = np.where(used > 0, np.abs(means - typical) > allowed, counts > 1)
        if odd.any():
            odd = np.where(odd, np.where(used > 0, np.abs(means - step), np.inf), -1)
            own = np.flatnonzero(inside & (runs == np.argmax(odd)))
            raise refuse(own[0], float(np.median(steps[own])), "The runs have different steps")

    odd = gaps | (steps < step / GAP)
    if not odd.any():
        return
    alike = odd[1:] & odd[:-1] & (np.abs(np.diff(steps)) < 0.2 * steps[1:])
    edges = np.flatnonzero(np.diff(np.r_[False, alike, False])).reshape(-1, 2)
    if len(lasting := edges[edges[:, 1] - edges[:, 0] >= _SUSTAINED - 1]):
        raise refuse(lasting[0, 0], steps[lasting[0, 0]], "The step changes")
    multiples = steps / step
    stray = (multiples < 0.5) | (gaps & (np.abs(multiples - np.round(multiples)) > 0.25))
    if stray.sum() > max(2, 0.1 * inside.sum()):
        first = np.argmax(stray)
        raise refuse(first, steps[first], "The times are irregular")


def roundest(value: float, slack: float) -> float:
    """The number with the fewest digits within `slack` of `value`."""
    candidates = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(c for c in candidates if abs(c - value) <= slack)


def resolution(ticks: Floats, step: float) -> float:
    """The last decimal place that the largest times were written to, if it is well below a step.

    An offset of that size is the rounding of the time, not a late sample.
    """
    some = ticks[-200:]
    for power in range(int(np.floor(np.log10(step / 3))), int(np.floor(np.log10(step))) - 8, -1):
        scaled = some / 10.0**power
        if np.abs(scaled - np.round(scaled)).max() < 1e-3:
            return 10.0**power
    return 0.0


def grid_for(ticks: Floats, step: float) -> Floats:
    """The uniform times that cover a jittered piece: whole multiples of the step, if near."""
    offsets = ticks - ticks[0] - step * np.arange(len(ticks))
    start = np.round(ticks[0] / step) * step
    is_exact = np.mean(np.abs(offsets) < 1e-6 * step) > 0.8
    if is_exact or abs(start - ticks[0]) > min(_REACH * step, np.abs(offsets).max()):
        start = ticks[0]
    return start + step * np.arange(int((ticks[-1] - start) / step + _REACH) + 1)
