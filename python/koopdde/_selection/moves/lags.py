"""The move that lets a lag move: with another signal, or with the volume that a flow has passed."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._model.signals import Delay, Equations, Signal, Tap
from ..._support.types import Floats
from .. import policy
from ..ranking import Probe, Proposal, polynomials
from .curves import flat_curve

#: A held input is a straight line between its rows on average; a channel is smooth.
_INPUT_POINTS, _CHANNEL_POINTS = 2, 6
#: The usual lags that are scanned are this factor apart.
_LAG_RATIO = 1.12
#: A signal's own lags below this are no delay.
_INERTIA = 4
_TRANSPORT_WORDS, _LAG_WORDS = "a transport of {} by the flow {}", "a lag of {} that follows {}"


class _Law(NamedTuple):
    """The lag is `usual` times 1 + swing · cause, or that is the flow which fills `usual`."""

    is_transport: bool
    usual: float
    swing: float


def moving(probe: Probe) -> Iterator[Proposal]:
    column = probe.motion
    for source, cause, laws in _families(probe, column):
        values, rows = probe.table[:, source], np.arange(len(probe.table))
        firsts = rows - probe.samples.ages
        read = np.transpose(
            [
                np.interp(np.maximum(_origins(probe, law, cause), firsts), rows, values)
                for law in laws
            ]
        )
        # A curve on the source may be all that acts.
        shapes = polynomials(read, 1, 3 if probe.view.is_channel(source) else 1)
        series = shapes.reshape(len(rows), -1)
        factors = [(j, lag) for j in range(series.shape[1]) for lag in range(2)]
        ranked = probe.best_groups(column, series, 2 * shapes.shape[2], factors, len(laws))
        best_of_each_lag = {laws[own.number].usual: own for own in reversed(list(ranked))}
        # The ranking is rough, and a fit finds the law only from near it.
        count = policy.TRIED_LAGS if source or laws[0].usual >= 2 * _INERTIA else 1
        for best in sorted(best_of_each_lag.values(), key=lambda own: -own.gain)[:count]:
            law = laws[best.number]
            words = _TRANSPORT_WORDS if law.is_transport else _LAG_WORDS
            build = partial(_with_delay, probe, column, source, cause, law)
            yield Proposal(best.gain - 2 * probe.prices.parameter, words, (source, cause), build)


def _families(probe: Probe, column: int) -> Iterator[tuple[int, int, list[_Law]]]:
    """A short lag of a smooth signal's own foretells it well, so long ones are ranked apart."""
    for source, cause in _pairs(probe, column):
        laws = list(_laws(probe, source, cause))
        short = [law for law in laws if not source and law.usual < 2 * _INERTIA]
        for own in filter(None, (short, [law for law in laws if law not in short])):
            yield source, cause, own


def _pairs(probe: Probe, column: int) -> list[tuple[int, int]]:
    """The sources and causes for which a lag that moves a little would explain most."""
    equations = probe.equations
    delayed = {signal.delay.source for signal in equations.signals if signal.delay}
    pairs, changes = [], []
    for source in (c for c in probe.seen if c not in delayed):
        effect = sum(
            probe.output(equations[column], read, probe.table[:, read])
            for read in [source, *equations.readers(source)]
            if read == source or equations.is_curve(read)
        )
        if not source:  # its newest lags are the plant's own inertia
            near = {
                tap: slope for tap, slope in equations[column].slopes.items() if tap[1] < _INERTIA
            }
            effect = effect - probe.output(Signal(near), 0, probe.table[:, 0])
        rate = effect - probe.samples.lagged(np.asarray(effect), 1)
        for cause in probe.seen if np.abs(rate).max() > 1e-12 or not source else ():
            if cause != source or not source:
                pairs.append((source, cause))
                changes.append(rate * probe.table[:, cause])
    if not pairs:
        return []
    ranked = probe.best_groups(column, np.transpose(changes), 1, count=policy.MOVING_PAIRS)
    found = [pairs[best.number] for best in ranked if best.gain > -probe.prices.parameter / 2]
    # A model that reads no far lag of its own cannot show how one would move.
    is_few = len(probe.seen) <= policy.MOVING_PAIRS or probe.is_small_flow
    is_first = equations.is_linear and is_few and probe.may_be_disturbed
    return list(dict.fromkeys([*found, *(pair for pair in pairs if is_first and not pair[0])]))


def _laws(probe: Probe, source: int, cause: int) -> Iterator[_Law]:
    values, far = probe.table[:, cause], min(probe.wishes.far, 2 * probe.wishes.near)
    usuals = _LAG_RATIO ** np.arange(
        np.log(2) / np.log(_LAG_RATIO), np.log(far + 1) / np.log(_LAG_RATIO)
    )
    swings = list(policy.LAG_SWINGS)
    if (zero := probe.view.zero(cause)) < values.min():
        swings.append(-1 / zero)  # in proportion to the cause itself
    for swing in swings:
        factors = 1 + swing * np.array([values.min(), values.max()])
        for usual in usuals.tolist() if factors.min() > 0 else ():
            if not source and usual * factors.min() < _INERTIA / 2:
                continue
            if usual * factors.max() < 1.1 * probe.wishes.far:
                yield _Law(False, usual, swing)
            if not probe.view.is_channel(cause) and usual / factors.max() < probe.wishes.far:
                yield _Law(True, usual, swing)


def _origins(probe: Probe, law: _Law, cause: int) -> Floats:
    """The row, as a fraction, that each row reads."""
    factors, rows = 1 + law.swing * probe.table[:, cause], np.arange(len(probe.table))
    if not law.is_transport:
        return rows - law.usual * factors
    passed = np.cumsum(factors)
    return np.interp(passed - law.usual, passed, rows)


def _with_delay(probe: Probe, column: int, source: int, cause: int, law: _Law) -> Equations:
    """The delayed signal takes the place of all that had imitated it."""
    equations, signal = probe.equations, probe.equations[column]
    governor, delayed, curve = range(equations.width, equations.width + 3)
    lags = np.arange(len(probe.table)) - _origins(probe, law, cause)
    longest = int(min(1.5 * lags.max() + _CHANNEL_POINTS, probe.wishes.far))
    n_points = _CHANNEL_POINTS if probe.view.is_channel(source) else _INPUT_POINTS
    delay = Delay(source, governor, law.is_transport, law.usual, longest, n_points)
    changes = {governor: Signal({(cause, 0): law.swing}, 1.0), delayed: Signal(delay=delay)}

    def is_patch(tap: Tap) -> bool:
        if tap[0] == column:
            return tap[1] >= _INERTIA
        hidden = tap[0] >= equations.n_seen and not equations[tap[0]].delay
        return bool({source, cause} & (equations.sources(tap[0]) if hidden else {tap[0]}))

    def is_kept(taps: tuple[Tap, ...]) -> bool:
        return not any(is_patch(tap) or tap[0] == source for tap in taps)

    own = {tap: slope for tap, slope in signal.slopes.items() if not is_patch(tap)}
    lean = replace(
        signal,
        slopes=own,
        products={taps: weight for taps, weight in signal.products.items() if is_kept(taps)},
        terms=tuple(term for term in signal.terms if is_kept(term.taps)),
    )
    if probe.view.is_channel(source) and probe.spare_centers > 0:
        changes[curve] = flat_curve(probe, source, 0.0).reading(lambda tap: (delayed, 0))
        lean = lean.with_slopes({(curve, 0): policy.FIRST_SHARE, (curve, 1): 0.0})
    else:
        gain = sum(slope for (read, _), slope in signal.slopes.items() if read == source)
        lean = lean.with_slopes({(delayed, 0): gain, (delayed, 1): 0.0})
    return equations.changed(changes | {column: lean}).without_unread()
