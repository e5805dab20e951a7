"""Moves on the noise: of the measurements, of the steps, a load that drifts, and coloured noise."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..._fitting.noise_models import (
    LOAD_POLE,
    can_hide,
    has_noise_in,
    with_coloured_noise,
    with_load,
)
from ..._fitting.priors import is_exact
from ..._model.signals import Equations
from .. import policy
from ..ranking import Probe, Proposal


def _whitening(probe: Probe, sign: int) -> float:
    """The nats in the innovations' first correlations of one sign, beyond two parameters."""
    alike = np.maximum(sign * probe.fit.correlations[1:], 0)
    share = max(alike[0] ** 2, alike[:20].sum() ** 2 / 20, alike[:3] @ alike[:3] / 2)
    return -probe.prices.n_samples / 2 * np.log(1 - min(share, 0.99))


def _may_change(probe: Probe) -> bool:
    return probe.may_be_disturbed and not (
        is_exact(probe.equations) and probe.fit.error < policy.LEAST_NOISE
    )


def white(probe: Probe) -> Iterator[Proposal]:
    equations, channel, price = probe.equations, probe.equations[0], probe.prices.parameter
    if not _may_change(probe):
        return
    total = channel.process + channel.measurement

    def with_noise(process: float, measurement: float) -> "partial[Equations]":
        changed = replace(channel, process=process, measurement=measurement)
        return partial(equations.changed, {0: changed})

    if not channel.measurement:
        gain = max(_whitening(probe, -1), price)
        yield Proposal(
            gain, "noise in the measurements of {}", (0,), with_noise(total / 8, total / 2)
        )
    elif not channel.process:
        gain = _whitening(probe, 1) - price
        yield Proposal(gain, "noise in the steps of {}", (0,), with_noise(total / 100, total))
    elif channel.measurement < policy.SLIGHT_NOISE * channel.process:
        yield Proposal(np.inf, "exact measurements of {}", (0,), with_noise(total, 0.0))
    elif channel.process < policy.SLIGHT_NOISE * channel.measurement:
        yield Proposal(price, "exact steps of {}", (0,), with_noise(0.0, total))


def load(probe: Probe) -> Iterator[Proposal]:
    """A cause that nobody logged, and that acts where the inputs do."""
    equations, column = probe.equations, probe.motion
    is_moving = any(read == column for read, _ in equations[column].taps)
    if _may_change(probe) and is_moving and not has_noise_in(equations, column):
        channel = equations[0]
        variance = channel.process or channel.measurement / 30
        gain = max(_whitening(probe, 1) - probe.prices.parameter, 1.0 * bool(channel.process))
        build = partial(with_load, equations, column, LOAD_POLE, variance)
        yield Proposal(gain, "a load on {}", (column,), build)


def coloured(probe: Probe) -> Iterator[Proposal]:
    """Noise or drift that is added to the measurement, and that the plant does not feel."""
    equations = probe.equations
    if _may_change(probe) and (can_hide(equations) or not has_noise_in(equations, 0)):
        gain = max(_whitening(probe, 1) - probe.prices.parameter, 1.0 * bool(equations[0].process))
        yield Proposal(gain, "coloured noise on {}", (0,), partial(with_coloured_noise, equations))
