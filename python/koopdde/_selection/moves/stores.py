"""Moves that give a model memory: a leaky store, a resonance, an integrator, and play."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.signal import lfilter

from ..._fitting.placing import covering, shaped
from ..._model.signals import Equations, Signal, Start, Tap
from ..._native import core
from ..._support.types import Floats
from .. import policy
from ..ranking import Probe, Proposal
from .curves import effect_of, inserted

#: A store's time constant is at most this share of a trajectory.
_LONGEST_SHARE = 0.4
#: The centers of a play's dead zone, and their support in spans of its gap.
_PLAY_CENTERS, _PLAY_WIDTH = 24, 0.5


def leaky(probe: Probe) -> Iterator[Proposal]:
    longest = _LONGEST_SHARE * probe.samples.record.lengths.max()
    constants = [constant for constant in policy.TIME_CONSTANTS if constant < longest]
    banks = [np.array([1, -math.exp(-1 / constant)]) for constant in constants]
    yield from _stores(probe, banks, "a store")


def resonant(probe: Probe) -> Iterator[Proposal]:
    poles = (cmath.exp((1j - policy.RESONANCE_DAMPING) / time) for time in policy.RESONANCES)
    banks = [np.array([1, -2 * pole.real, abs(pole) ** 2]) for pole in poles]
    yield from _stores(probe, banks, "a resonance")


def _feeds(probe: Probe) -> list[Tap]:
    """Each column, at the lag from which the plant feels it."""
    equations = probe.equations
    felt = sorted((tap for column in probe.plant for tap in equations[column].taps), reverse=True)
    lags = {c: probe.facts.lags.get((c, 0), (0, 0))[0] for c in probe.seen} | dict(felt)
    return [
        (column, 0 if column in probe.plant else lag)
        for column, lag in lags.items()
        if probe.may_bend(0, (column, lag if probe.equations.is_input(column) else 0))
    ]


def _stores(probe: Probe, banks: list[Floats], kind: str) -> Iterator[Proposal]:
    """`banks` are the characteristic polynomials that are tried on each feed."""
    feeds = _feeds(probe)
    if not (feeds and banks):
        return
    series, order = probe.series(feeds), len(banks[0]) - 1
    filtered = np.hstack(
        [lfilter([1], bank, series - series.mean(axis=0), axis=0) for bank in banks]
    )
    sizes = filtered.std(axis=0) + 1e-12
    factors = [(j, lag) for j in range(filtered.shape[1]) for lag in range(order)]
    for column in dict.fromkeys([0, probe.motion]):
        (best,) = probe.best_groups(column, filtered / sizes, order, factors)
        bank, feed = divmod(best.number, len(feeds))
        source, lag = feeds[feed]
        slope, new = policy.FIRST_SHARE / sizes[best.number], probe.equations.width
        own = {(new, k): -value for k, value in enumerate(banks[bank].tolist()) if k}
        lag += column > 0 and source >= probe.equations.n_seen and not lag
        store = Signal(own | {(source, lag): slope}, -slope * series[:, feed].mean(), start=Start())
        reader = probe.equations[column].with_slopes(
            {(new, k): weight for k, weight in enumerate(best.weights.tolist())}
        )
        build = partial(probe.equations.changed, {column: reader, new: store})
        gain = best.gain - order * probe.prices.parameter
        yield Proposal(gain, f"{kind} of {{}} for {{}}", (source, column), build)


def integrating(probe: Probe) -> Iterator[Proposal]:
    """A channel that hardly forgets its level is made to keep it exactly."""
    equations, channel = probe.equations, probe.equations[0]
    own = {lag: slope for (read, lag), slope in channel.slopes.items() if read == 0}
    is_bent = equations.readers(0) or any(read == 0 for read, _ in channel.curved_taps)
    leak, inertia = 1 - sum(own.values()), sum((lag + 1) * slope for lag, slope in own.items())
    if channel.integrates or is_bent or abs(leak) * probe.samples.n_predicted > 10 * abs(inertia):
        return
    exact = replace(channel.with_slopes({(0, min(own)): leak}), integrates=True)
    build = partial(equations.changed, {0: exact})
    yield Proposal(np.inf, "an exact integrator in {}", (0,), build)


def playing(probe: Probe) -> Iterator[Proposal]:
    """Backlash: a store that follows an input only once that has moved far enough from it."""
    equations = probe.equations
    reads = ((column, read) for column in probe.plant for read, _ in equations[column].slopes)
    for column, source in dict.fromkeys(reads) if probe.spare_centers >= _PLAY_CENTERS else ():
        if not equations.is_input(source) or probe.view.is_channel(source):
            continue
        values = probe.table[:, source].copy()
        gaps = np.transpose([core.played(values, play) - values for play in policy.PLAYS])
        effects = effect_of(probe, equations[column], source, gaps)
        (best,) = probe.best_groups(column, effects, 1)
        play = policy.PLAYS[best.number] * float(np.clip(best.weights[0], 0.5, 1.5))
        if best.weights[0] > 0:
            build = partial(_with_play, probe, column, source, play)
            yield Proposal(best.gain, "play between {} and {}", (source, column), build)


def _with_play(probe: Probe, column: int, source: int, play: float) -> Equations:
    """Play holds an input back, and the dead time had grown to imitate that. So it may shift."""
    store = probe.equations.width
    equations = inserted(probe.equations, column, source, partial(_play, probe, source, play))
    first = min(lag for read, lag in equations[column].slopes if read == store)
    lags = [lag for lag in (first - 1, first + 1) if probe.may_read(column, (source, lag))]
    reader = equations[column].with_slopes({(store, lag): 0.0 for lag in lags})
    return equations.changed({column: reader})


def _play(probe: Probe, source: int, play: float) -> Signal:
    """store = input − clip(input − store before, ±play)"""
    values, store = probe.table[:, source].copy(), probe.equations.width
    taps = np.c_[values[1:], core.played(values, play)[:-1]]
    axis, gaps = np.array([[1.0, -1.0]]), taps[:, 0] - taps[:, 1]
    term = covering([(source, 0), (store, 1)], taps, axis, _PLAY_CENTERS, 1, _PLAY_WIDTH)
    # The corners lie near a gap of 0, so the centers crowd there.
    low, high = np.arcsinh([gaps.min() / play, gaps.max() / play])
    spread = np.sinh(np.linspace(low, high, term.count))
    term = replace(term, centers=play * spread[:, None] * term.projection[0, 0])
    term = shaped(term, taps, -np.clip(gaps, -play, play), 1e-4)
    start = Start((source,), np.ones(1), 0.0, play**2)
    return Signal({(source, 0): 1.0}, terms=(replace(term, stiffness=1e-3),), start=start)
