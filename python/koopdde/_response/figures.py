"""The kind of a step response, and its gain, time constant and dead time, all in samples."""

import numpy as np

from .._support.types import Floats, Mask

#: A curve is followed until its second half moves by the first share of its peak. If time runs
#: out, the second share will do.
_SETTLED, _ROUGHLY_SETTLED = 1e-4, 1e-2
#: One that grows by this factor in its second half is unstable beyond doubt.
_EXPLODED = 1e6
#: One that keeps its size over so many swings is undamped.
_MANY_SWINGS = 100
#: An overshoot or a start in the wrong direction is named from this share of the gain on.
_NOTABLE = 0.1
#: A swing back counts, and a response has begun or ended, at this share.
_VISIBLE = 0.02
#: A time constant below this share of a sample cannot be told from none.
_INSTANT = 0.05


def _is_level(curves: Floats, share: float) -> Mask:
    return np.ptp(curves[len(curves) // 2 :], axis=0) <= share * np.abs(curves).max(axis=0)


def _rates(curves: Floats) -> Floats:
    return np.diff(curves, axis=0, prepend=0)


def _ramps(curves: Floats) -> Mask:
    return _is_level(_rates(curves)[len(curves) // 2 :], _SETTLED)


def is_decided(curves: Floats) -> bool:
    """Whether each of the curves (steps, ...) has settled, become a ramp, exploded, or kept
    swinging."""
    early, late = (np.abs(half).max(axis=0) for half in np.array_split(curves, 2))
    has_exploded = (late > _EXPLODED * early) | (early > 1e100)
    n_swings = np.count_nonzero(np.diff(_rates(curves)[len(curves) // 2 :] > 0, axis=0), axis=0)
    swings_on = (n_swings > _MANY_SWINGS) & (np.abs(late - early) < _VISIBLE * early)
    swings_on &= ~_is_level(curves, 0.5)
    return bool((_is_level(curves, _SETTLED) | _ramps(curves) | has_exploded | swings_on).all())


def kind_of(curve: Floats) -> str:
    peak = np.abs(curve).max()
    if not peak:
        return "none"
    if not peak < 1e100:
        return "unstable"
    if not _is_level(curve, _ROUGHLY_SETTLED):
        rates = _rates(curve)[len(curve) // 2 :]
        early, late = (np.abs(half).max() for half in np.array_split(rates, 2))
        if _ramps(curve):
            return "integrating"
        if rates.min() < 0 < rates.max():
            return "unstable" if late > (1 + _VISIBLE) * early else "undamped"
        return "unstable" if late > early else "slow"
    size = max(abs(curve[-1]), _NOTABLE * peak)
    misses = (curve - curve[-1]) * np.copysign(1 / size, curve[-1])
    sides = np.sign(misses[np.abs(misses) > _VISIBLE])
    if misses.max() > _NOTABLE and np.count_nonzero(np.diff(sides)) > 1:
        return "oscillating"
    if abs(curve[-1]) < _NOTABLE * peak:
        return "overshooting"
    if misses.min() < -1 - _NOTABLE:
        return "inverse"
    return "overshooting" if misses.max() > _NOTABLE else "lag"


def figures_of(kind: str, curves: Floats) -> Floats:
    """The gain, slope, time constant and dead time (4, draws) of curves (steps, draws). Those that
    mean nothing for this kind are NaN."""
    found = np.full((4, curves.shape[1]), np.nan)
    if kind == "integrating":
        found[1], found[2:] = _rates(curves)[-1], _first_order(_rates(curves))
    elif kind == "lag":
        found[0], found[2:] = curves[-1], _first_order(curves)
    elif kind in ("oscillating", "inverse", "overshooting"):
        sizes = np.abs(curves)
        found[0], found[3] = curves[-1], np.argmax(sizes > _VISIBLE * sizes.max(axis=0), axis=0)
    elif kind == "none":
        found[0] = curves[-1]
    return found


def _first_order(curves: Floats) -> Floats:
    """Smith's rule: a first-order lag passes 28% and 63% of its way a third of a time constant,
    and a whole one, after its dead time."""
    left = 1 - curves / np.where(curves[-1], curves[-1], 1)
    # On this scale such a lag is a straight line, so samples are interpolated without error.
    passed = -np.log(np.vstack([np.ones(curves.shape[1]), left]).clip(1e-12))
    draws, times = np.arange(curves.shape[1]), []
    for mark in (1 / 3, 1.0):
        row = np.argmax(passed >= mark, axis=0)
        before, after = passed[row - 1, draws], passed[row, draws]
        times.append(row - (after - mark) / (after - before))
    constant = 1.5 * (times[1] - times[0])
    return np.array([constant * (constant > _INSTANT), np.maximum(times[1] - constant, 0)])


def steps_to_show(kind: str, curve: Floats, window: int) -> int:
    """Enough to see how a response ends."""
    if kind in ("unstable", "undamped"):
        return 4 * window + 20
    curve = _rates(curve) if kind == "integrating" else curve
    is_moving = np.abs(curve - curve[-1]) > _VISIBLE * np.abs(curve).max()
    return 10 + int(1.4 * np.flatnonzero(is_moving).max(initial=0))
