"""Moves that bend one signal: a kept curve, a valve before the plant, a sensor after it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..._fitting.noise_models import behind, can_hide
from ..._fitting.placing import covering
from ..._model.signals import Equations, Signal, Tap
from .. import policy
from ..ranking import Probe, Proposal, polynomials


def flat_curve(probe: Probe, source: int, slope: float) -> Signal:
    """A straight line on a column, with kernels of no weight yet."""
    taps, count = [(source, 0)], int(min(policy.FIRST_CENTERS, probe.spare_centers))
    term = covering(taps, probe.table[:, [source]], np.eye(1), count, probe.wishes.smoothness)
    return Signal({taps[0]: slope}, terms=(term,))


def added(probe: Probe, is_second: bool = False) -> Iterator[Proposal]:
    """A curve of one column, computed once a step. Later moves may read it at more lags."""
    equations, size = probe.equations, policy.SHAPE_DEGREE
    shapes = polynomials(probe.table).reshape(len(probe.table), -1)
    for column in probe.plant if probe.spare_centers > 0 else ():
        curves = (
            c for c, _ in equations[column].taps if equations.is_curve(c) and equations[c].terms
        )
        bent = {source for curve in curves for source, _ in equations[curve].taps}
        taps = [
            (source, lag)
            for source, lag in probe.taps(column)
            if probe.may_bend(column, (source, lag))
            and (source in bent) == is_second
            and (
                source != column
                or lag >= policy.MOST_ADDED
                or (source, lag) in equations[column].slopes
            )
            and not (equations.is_curve(source) and equations[source].terms)
        ]
        for own in ([t for t in taps if t[0] == column], [t for t in taps if t[0] != column]):
            if not own:
                continue
            factors = [(size * source + k, lag) for source, lag in own for k in range(size)]
            (best,) = probe.best_groups(column, shapes, size, factors)
            source, lag = tap = own[best.number]
            amplitude = float(np.std(shapes[:, size * source :][:, :size] @ best.weights))
            build = partial(_with_curve, probe, column, tap, amplitude)
            yield Proposal(
                best.gain, f"a curve of {{}} at lag {lag} for {{}}", (source, column), build
            )


def _with_curve(probe: Probe, column: int, tap: Tap, amplitude: float) -> Equations:
    equations = probe.equations
    reader = equations[column].with_slopes({(equations.width, tap[1]): amplitude})
    return equations.changed({column: reader, equations.width: flat_curve(probe, tap[0], 0.0)})


def before(probe: Probe) -> Iterator[Proposal]:
    """A curve between a source and all that a signal reads of it."""
    equations = probe.equations
    for column in [*probe.plant, *sorted(equations.laws)] if probe.spare_centers > 0 else ():
        signal = equations[column]
        for source in dict.fromkeys(read for read, _ in signal.taps if read != column):
            is_bent = equations.is_curve(source) and equations[source].terms
            if is_bent or not probe.may_bend(column, (source, 0)):
                continue
            shapes = polynomials(probe.table[:, [source]], 2)[:, 0]
            effects = effect_of(probe, signal, source, shapes)
            (best,) = probe.best_groups(column, effects, shapes.shape[1])
            build = partial(
                inserted, equations, column, source, partial(flat_curve, probe, source, 1.0)
            )
            yield Proposal(best.gain, "a curve on all of {} for {}", (source, column), build)


def effect_of(probe: Probe, signal: Signal, source: int, changes: np.ndarray) -> np.ndarray:
    """To first order, what these changes (samples, k) of a source add to its slopes and products."""
    effects = probe.output(signal, source, changes)
    for taps, weight in signal.products.items():
        for i, (read, lag) in enumerate(taps):
            if read == source:
                others = probe.series([*taps[:i], *taps[i + 1 :]]).prod(axis=1, keepdims=True)
                effects = effects + weight * others * probe.samples.lagged(changes, lag)
    return effects


def inserted(equations: Equations, column: int, source: int, make: "partial[Signal]") -> Equations:
    """With a new hidden signal in place of `source` among the taps of `column`."""
    new = equations.width
    reader = equations[column].reading(lambda tap: (new if tap[0] == source else tap[0], tap[1]))
    return equations.changed({column: reader, new: make()})


def after(probe: Probe) -> Iterator[Proposal]:
    """A curve between the plant's motion and what is measured of it."""
    channel = probe.equations[0]
    if probe.spare_centers <= 0 or not can_hide(probe.equations):
        return
    now, following = probe.table[:, 0], np.append(probe.fit.run.predictions[1:, 0], 0)
    shapes, later = np.split(polynomials(np.append(now, following)[:, None], 2)[:, 0], 2)
    (best,) = probe.best_groups(0, later - probe.output(channel, 0, shapes), shapes.shape[1])

    def build() -> Equations:
        equations, store = behind(probe.equations), probe.equations.width
        sensor = flat_curve(probe, 0, 1.0).reading(lambda tap: (store, 0))
        return equations.changed({0: replace(equations[0], terms=sensor.terms)})

    yield Proposal(best.gain, "a curve in the sensor of {}", (0,), build)
