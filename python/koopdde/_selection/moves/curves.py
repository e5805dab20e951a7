"""Moves that bend one signal: a kept curve, a valve before the plant, a sensor after it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from heapq import nlargest
from itertools import combinations, islice, pairwise
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..._fitting.noise_models import behind, can_hide
from ..._fitting.placing import WIDTH, covering
from ..._model.signals import Equations, Signal, Tap
from ..._support.types import Floats
from .. import policy
from ..prices import is_smooth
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
    # Neighbouring lags of a smooth signal rank alike, and only a fit tells them apart.
    is_first = equations.is_linear and is_smooth(probe.fit) and not probe.wishes.is_crowded
    n_tried = policy.TRIED_AT_ONCE if is_first else 1
    for column in probe.plant if probe.spare_centers > 0 else ():
        curves = (
            c for c, _ in equations[column].taps if equations.is_curve(c) and equations[c].terms
        )
        bent = {source for curve in curves for source, _ in equations[curve].taps}
        taps = [
            (source, lag)
            for source, lag in probe.taps(column)
            if probe.may_bend(column, (source, lag))
            and (not probe.depth(source) or probe.may_read(column, (source, max(lag, 1))))
            and (source in bent) == is_second
            and not (equations.is_curve(source) and equations[source].terms)
        ]
        newest = [tap for tap in taps if tap in equations[column].slopes and _is_near(tap, column)]
        older = sorted(tap for tap in taps if tap[0] == column and tap[1] >= policy.MOST_ADDED - 2)
        for own in (newest, older, [tap for tap in taps if tap[0] != column]):
            groups = [(range(size * source, size * (source + 1)), lag) for source, lag in own]
            readings = _readings(probe, column, shapes, groups, own is newest) if own else []
            if own is older:
                readings = _beyond_inertia(readings)
            for found in nlargest(
                n_tried if own is not newest else 1, readings, attrgetter("gain")
            ):
                source, lag = own[found.number]
                make = partial(flat_curve, probe, source, 0.0)
                build = partial(_with_reading, probe, column, found, make)
                words = f"a curve of {{}} at lag {lag} for {{}}"
                yield Proposal(found.gain, words, (source, column), build)


def _is_near(tap: Tap, column: int) -> bool:
    return tap[0] == column and tap[1] < policy.MOST_ADDED


def _beyond_inertia(readings: list["_Reading"]) -> list["_Reading"]:
    """A signal's own past foretells it, the less the older it is. A delay shows as a later rise."""
    rises = (i for i, (a, b) in enumerate(pairwise(readings), 1) if b.gain > a.gain)
    return readings[next(rises, len(readings)) :]


def joint(probe: Probe) -> Iterator[Proposal]:
    """A surface over two columns at one time, computed once a step."""
    column = probe.motion
    if probe.spare_centers < policy.FIRST_SURFACE_CENTERS:
        return
    price = probe.prices.of_growth(
        probe.equations, policy.FIRST_SURFACE_CENTERS / 2, policy.SURFACE_COST
    )
    read = [c for c in probe.seen if not c or c in probe.equations.sources(0)]
    sources = list(dict.fromkeys([*read, *probe.seen]))
    taps = {tap for tap in probe.taps(column) if probe.may_bend(column, tap)}
    for pair in islice(combinations(sources, 2), policy.RANKED_SURFACES):
        tried = sorted({lag for source, lag in taps if source in pair})
        tried = [lag for lag in tried if all(probe.may_bend(column, (c, lag)) for c in pair)]
        first, second = np.moveaxis(polynomials(probe.table[:, pair], 1, 3), 1, 0)
        shapes = np.c_[first, second, first[:, :1] * second, first[:, 1:] * second[:, :1]]
        # The present foretells much on a smooth flow, and would always hide a delayed cause.
        for lags in filter(None, (tried[:1], [lag for lag in tried if lag >= policy.MOST_ADDED])):
            groups = [(range(shapes.shape[1]), lag) for lag in lags]
            found = max(
                _readings(probe, column, shapes, groups, not lags[0]), key=attrgetter("gain")
            )
            build = partial(
                _with_reading, probe, column, found, partial(_flat_surface, probe, pair)
            )
            words = f"a surface over {{}} and {{}} at lag {lags[found.number]} for {{}}"
            yield Proposal(found.gain - price, words, (*pair, column), build)


def _flat_surface(probe: Probe, pair: tuple[int, int]) -> Signal:
    taps, count = [(source, 0) for source in pair], policy.FIRST_SURFACE_CENTERS
    values = probe.table[:, pair]
    term = covering(taps, values, np.eye(2), count, probe.wishes.smoothness, WIDTH / 2)
    return Signal(dict.fromkeys(taps, 0.0), terms=(replace(term, stiffness=policy.LOOSE),))


class _Reading(NamedTuple):
    number: int
    gain: float
    lags: range
    shapes: Floats
    columns: range  # of its own among the shapes
    weights: Floats


def _readings(
    probe: Probe, column: int, shapes: Floats, groups: list[tuple[range, int]], is_newest: bool
) -> list[_Reading]:
    """Of groups of `shapes`, each at a lag. A step sums its cause over an interval,
    and exact, smooth samples show that: they read a shape at both ends. Of the signal's own newest
    values that would only whiten the innovations."""
    n_ends = 2 if is_smooth(probe.fit) and not is_newest else 1
    ends = [range(max(lag + 1 - n_ends, 0), max(lag + 1, n_ends)) for _, lag in groups]
    if not probe.may_read(column, (0, n_ends - 1)):
        n_ends, ends = 1, [range(lag, lag + 1) for _, lag in groups]
    factors = [
        (j, lag) for (own, _), lags in zip(groups, ends, strict=True) for lag in lags for j in own
    ]
    size = len(groups[0][0])
    spared = (n_ends - 1) * (size - 1) * probe.prices.parameter
    ranked = sorted(
        probe.best_groups(column, shapes, n_ends * size, factors, len(groups)),
        key=attrgetter("number"),
    )
    return [
        _Reading(
            own.number,
            own.gain + spared,
            lags,
            shapes,
            group,
            own.weights.reshape(n_ends, size).mean(axis=0),
        )
        for own, lags, (group, _) in zip(ranked, ends, groups, strict=True)
    ]


def _with_reading(probe: Probe, column: int, found: _Reading, make: "partial[Signal]") -> Equations:
    equations, new = probe.equations, probe.equations.width
    size = float(np.std(found.shapes[:, found.columns] @ found.weights))
    slopes = {(new, lag): size for lag in found.lags}
    return equations.changed({column: equations[column].with_slopes(slopes), new: make()})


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
    """To first order, what changes (samples, k) of a source add to its slopes and products."""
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
