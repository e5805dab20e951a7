"""The step of a clock that may jitter and skip, its gaps, and the uniform grid that suits it."""

import numpy as np

from ..._support.types import Floats, Mask
from .timeline import Timeline

#: A step of more than this many dt is a gap.
GAP = 1.5
#: A grid point may lie this many dt outside the samples of its piece.
_REACH = 0.35
#: So many equal steps in a row are a sampling rate, and no accident.
_SUSTAINED = 12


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
