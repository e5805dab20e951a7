"""The move that reads phases: the sine and the cosine of one, or of the difference of two."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations

import numpy as np

from ..._model.signals import Equations, Signal, Tap
from ..ranking import Probe, Proposal

_HARMONICS = (1, 2, 3)
#: So many waves are ranked at a time, which bounds the memory.
_AT_ONCE = 100


def added(probe: Probe) -> Iterator[Proposal]:
    equations, column = probe.equations, probe.motion
    present = [signal.slopes for signal in equations.signals if signal.is_wave]
    waves = [wave for wave in _candidates(probe) if wave.slopes not in present]
    for first in range(0, len(waves), _AT_ONCE):
        some = waves[first : first + _AT_ONCE]
        angles = np.transpose(
            [w.bias + probe.series(list(w.slopes)) @ list(w.slopes.values()) for w in some]
        )
        series = np.dstack([np.sin(angles), np.cos(angles)]).reshape(len(angles), -1)
        (best,) = probe.best_groups(column, series, 2)
        wave = some[best.number]
        words = "a wave of " + " less ".join(f"{{}} at lag {lag}" for _, lag in wave.slopes)
        build = partial(_with_wave, equations, column, wave, best.weights.tolist())
        yield Proposal(best.gain, words, tuple(read for read, _ in wave.slopes), build)


def _candidates(probe: Probe) -> Iterator[Signal]:
    phases, motion = probe.facts.phases, probe.motion

    def wave(*parts: tuple[int, int, int]) -> Signal:
        """Of the sum of each (multiple, phase, lag)."""
        slopes: dict[Tap, float] = {}
        bias = 0.0
        for multiple, phase, lag in parts:
            slope = 2 * np.pi * multiple / phases[phase]
            # A store that holds the channel's motion is a row behind it.
            slopes[(motion, lag + 1) if motion and not phase else (phase, lag)] = slope
            bias -= slope * probe.view.zero(phase)
        return Signal(slopes, bias, is_wave=True)

    read = [tap for signal in probe.equations.signals if signal.is_wave for tap in signal.slopes]
    for k in _HARMONICS if read else _HARMONICS[:1]:
        # Higher harmonics are tried only around the lags that have shown a first one.
        lags = {lag + shift for _, lag in read for shift in (-1, 0, 1)}
        for lag in range(probe.wishes.near + 1 - bool(motion)):
            for phase in phases if k == 1 or lag in lags else ():
                yield wave((k, phase, lag))
                if 0 in phases and (phase or lag):
                    yield wave((k, phase, lag), (-k, 0, 0))
        for one, other in combinations(sorted(phases.keys() - {0}), 2):
            yield wave((k, one, 0), (-k, other, 0))


def _with_wave(equations: Equations, column: int, sine: Signal, weights: list[float]) -> Equations:
    new, cosine = equations.width, Signal(sine.slopes, sine.bias + np.pi / 2, is_wave=True)
    reader = equations[column].with_slopes({(new, 0): weights[0], (new + 1, 0): weights[1]})
    return equations.changed({column: reader, new: sine, new + 1: cosine})
