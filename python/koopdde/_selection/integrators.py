"""The equations of one step along a polynomial law: by Adams's rules, or by Runge and Kutta's."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._model.signals import Equations, Signal, Tap
from .._support.types import Floats

Monomial = tuple[Tap, ...]

#: The weights that integrate over a step, of its first sample and the ones before (Adams and
#: Bashforth). Higher orders are more accurate, and less stable.
EXPLICIT = (
    np.array([23, -16, 5]) / 12,
    np.array([55, -59, 37, -9]) / 24,
    np.array([1901, -2774, 2616, -1274, 251]) / 720,
    np.array([4277, -7923, 9982, -7298, 2877, -475]) / 1440,
)
#: Those of its last sample and the ones before.
_IMPLICIT = np.array([9, 19, -5, 1]) / 24
#: A value between two samples is interpolated from so many.
_N_NODES = 6


class Law(NamedTuple):
    """A channel's rate, for each sample."""

    left: float  # the share of the steps that it does not explain
    weights: dict[Monomial, float]
    bias: float


def by_adams(law: Law, width: int, inputs: list[int], rule: Floats) -> Equations:
    """The terms of one time become a curve, which the step reads at several lags. A product of
    two times would reach beyond the window that way, so it is read directly."""
    direct: dict[Monomial, float] = {((0, 0),): 1.0}
    curves: dict[int, dict[Monomial, float]] = {}
    for taps, weight in law.weights.items():
        (column, lag), (other, late) = taps[0], taps[-1]
        if column in inputs:
            direct[taps] = weight
        elif lag == late:
            curves.setdefault(lag, {})[tuple((read, 0) for read, _ in taps)] = weight
        else:
            for now, then, share in ((0, late, 1.0), (0, late - 1, 0.5), (1, late, -0.5)):
                direct[tuple(sorted([(column, now), (other, then)]))] = share * weight
    for curve, lag in enumerate(curves, width):
        lags = range(lag + 1 - len(_IMPLICIT), lag + 1) if lag else range(len(rule))
        weights = (_IMPLICIT[::-1] if lag else rule).tolist()
        direct |= {((curve, own),): weight for own, weight in zip(lags, weights, strict=True)}
    signals = replace(_signal(direct), bias=law.bias, process=1e-3), *map(_signal, curves.values())
    return Equations(1, width - 1, signals)


def by_runge_kutta(laws: dict[int, Law], width: int, far: int) -> Equations:
    """The classical four stages, each a curve for every channel. It needs the `laws` of them all,
    and in return follows samples that are too coarse for Adams. No tap is older than `far`."""
    hidden: list[Signal] = []

    def kept(signal: Signal) -> Tap:
        hidden.append(signal)
        return width + len(hidden) - 1, 0

    def advanced(column: int, stage: dict[Tap, Tap], share: float) -> Signal:
        """By the rate at a stage, over a `share` of the step."""
        weights = {taps: share * weight for taps, weight in laws[column].weights.items()}
        rate = replace(_signal(weights), bias=share * laws[column].bias)
        return rate.reading(lambda tap: stage.get(tap, tap))

    late = sorted({tap for law in laws.values() for taps in law.weights for tap in taps if tap[1]})
    halfway = {(c, lag): kept(_interpolated(c, lag - 0.5, far)) for c, lag in late}
    ending = {(c, lag): (c, lag - 1) for c, lag in late}
    stage: dict[Tap, Tap] = {}
    summed = {(0, 0): -1 / 3}
    for share, past, weight in ((0.5, halfway, 1 / 3), (0.5, halfway, 2 / 3), (1.0, ending, 1 / 3)):
        steps = {c: advanced(c, stage, share).with_slopes({(c, 0): 1.0}) for c in laws}
        stage = past | {(c, 0): kept(step) for c, step in steps.items()}
        summed[stage[0, 0]] = weight
    channel = replace(advanced(0, stage, 1 / 6).with_slopes(summed), process=1e-3)
    return Equations(1, width - 1, (channel, *hidden)).without_unread()


def _interpolated(column: int, lag: float, far: int) -> Signal:
    last = min(max(int(lag) + _N_NODES // 2, _N_NODES - 1), far)
    nodes = range(max(last + 1 - _N_NODES, 0), last + 1)
    weights = np.linalg.inv(np.vander(np.array(nodes) - lag))[-1].tolist()
    return Signal({(column, node): weight for node, weight in zip(nodes, weights, strict=True)})


def _signal(weights: dict[Monomial, float]) -> Signal:
    slopes = {taps[0]: weight for taps, weight in weights.items() if len(taps) == 1}
    products = {taps: weight for taps, weight in weights.items() if len(taps) > 1}
    return Signal(slopes, products=products)
