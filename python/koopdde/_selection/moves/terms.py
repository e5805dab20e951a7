"""Moves on kernel terms: a new one on a direction, one more tap or axis, and more centers."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from ..._fitting.placing import WIDTH, covering, resized, shaped, term_values, width_of
from ..._model.signals import Equations, KernelTerm, Tap
from ..._native import core
from ..._support.types import Floats
from .. import policy
from ..prices import is_sharp
from ..ranking import Probe, Proposal, polynomials

#: Directions are made of so many of a signal's taps.
_MOST_TAPS = 6
#: More centers are ranked by so many of the shapes that they add.
_MOST_SHAPES = 24


def added(probe: Probe) -> Iterator[Proposal]:
    """A curve of the sum or the difference of two taps, or of all the slopes' result."""
    for column in probe.plant if probe.spare_centers > 0 else ():
        signal = probe.equations[column]
        strongest = sorted(signal.taps, key=lambda tap: -abs(signal.slopes.get(tap, 1.0)))
        taps = [tap for tap in strongest if probe.may_read(column, tap)][:_MOST_TAPS]
        units = np.eye(len(taps))
        pairs = [a + sign * b for a, b in combinations(units, 2) for sign in (1, -1)]
        axes = np.array([*pairs, [signal.slopes.get(tap, 0.0) for tap in taps]])
        is_level = np.array([not probe.may_bend(column, tap) for tap in taps], dtype=bool)
        axes = axes[(axes[:, is_level].sum(axis=1) == 0) & (np.count_nonzero(axes, axis=1) > 1)]
        if not len(axes):
            continue
        shapes = polynomials(probe.series(taps) @ axes.T, 2)
        (best,) = probe.best_groups(column, shapes.reshape(len(shapes), -1), shapes.shape[2])
        axis = axes[best.number]
        read = [tap for tap, entry in zip(taps, axis, strict=True) if entry]
        build = partial(_with_term, probe, column, read, axis[axis != 0])
        words = f"a term on {_listed(read)} for {{}}"
        yield Proposal(best.gain, words, (*(source for source, _ in read), column), build)


def _listed(taps: list[Tap]) -> str:
    return ", ".join(f"{{}} at lag {lag}" for _, lag in taps)


def _with_term(probe: Probe, column: int, taps: list[Tap], axis: Floats) -> Equations:
    count = int(min(policy.FIRST_CENTERS, probe.spare_centers))
    term = covering(taps, probe.values(column, taps), axis[None], count, probe.wishes.smoothness)
    return _replaced(probe, column, None, term)


def _replaced(probe: Probe, column: int, number: int | None, term: KernelTerm) -> Equations:
    if is_sharp(probe.fit):
        term = replace(term, stiffness=policy.LOOSE)
    return probe.equations.changed({column: probe.equations[column].with_term(term, number)})


def _each_term(probe: Probe) -> Iterator[tuple[int, int, KernelTerm, Floats]]:
    """Its signal's column, its number there, itself, and its projected points at each row."""
    for column, signal in probe.equations.items():
        for number, term in enumerate(signal.terms):
            yield column, number, term, probe.series(term.taps) @ term.projection.T


def _partners(probe: Probe, column: int, term: KernelTerm) -> list[Tap]:
    beside = [(source, lag + step) for source, lag in term.taps for step in (-1, 1)]
    taps = dict.fromkeys([*term.taps, *beside, *probe.near_taps(column)])
    return [tap for tap in taps if probe.may_bend(column, tap)]


def turned(probe: Probe) -> Iterator[Proposal]:
    """One more tap in a term's directions."""
    yield from _widened(probe)
    for column, number, term, points in _each_term(probe):
        if not (taps := [tap for tap in _partners(probe, column, term) if tap not in term.taps]):
            continue
        slopes = core.kernel_pulls(points, term.centers, term.weights, term.smoothness)
        series = np.c_[probe.table, slopes * np.abs(term.projection).max()]
        axes = range(probe.table.shape[1], series.shape[1])
        factors = [(*tap, axis, 0) for tap in taps for axis in axes]
        (best,) = probe.best_groups(column, series, term.rank, factors)
        source, lag = taps[best.number]
        projection = np.pad(term.projection, ((0, 0), (0, 1)))
        wider = replace(term, taps=(*term.taps, (source, lag)), projection=projection)
        build = partial(_replaced, probe, column, number, wider)
        yield Proposal(best.gain, f"{{}} at lag {lag} in a term of {{}}", (source, column), build)


def _widened(probe: Probe) -> Iterator[Proposal]:
    """Several neighbouring lags in a curve's direction at once: a filter before the curve."""
    for column, number, term, points in _each_term(probe):
        steps = range(-policy.WIDENED_BY, policy.WIDENED_BY + 1)
        beside = dict.fromkeys((source, lag + k) for source, lag in term.taps for k in steps)
        taps = [tap for tap in beside if tap not in term.taps and probe.may_bend(column, tap)]
        is_on_an_input = all(probe.equations.is_input(source) for source, _ in term.taps)
        if term.rank > 1 or len(taps) < 2 or not is_on_an_input:
            continue
        slopes = core.kernel_pulls(points, term.centers, term.weights, term.smoothness)
        series = np.c_[probe.table, slopes * np.abs(term.projection).max()]
        factors = [(*tap, series.shape[1] - 1, 0) for tap in taps]
        (best,) = probe.best_groups(column, series, len(taps), factors)
        projection = np.pad(term.projection, ((0, 0), (0, len(taps))))
        wider = replace(term, taps=(*term.taps, *taps), projection=projection)
        build = partial(_replaced, probe, column, number, wider)
        yield Proposal(best.gain, f"{len(taps)} more lags in a term of {{}}", (column,), build)


def raised(probe: Probe) -> Iterator[Proposal]:
    """One more axis of a term, along a tap."""
    for column, number, term, points in _each_term(probe):
        taps = _partners(probe, column, term)
        if term.rank == len(term.taps):
            taps = [tap for tap in taps if tap not in term.taps]
        if term.rank >= core.MOST_RANK or probe.spare_centers < term.count or not taps:
            continue
        own = term.kernels(points) @ term.weights
        shapes = polynomials(points, 1, 3 if term.rank == 1 else 2).reshape(len(points), -1)
        series = np.c_[probe.table, shapes, (own - own.mean()) / (own.std() + 1e-300)]
        others = range(probe.table.shape[1], series.shape[1])
        factors = []
        for tap in taps:
            factors += [(*tap, other, 0, -1, 0) for other in others]
            factors += [(*tap, *tap, other, 0) for other in (-1, others[0])]
        (best,) = probe.best_groups(column, series, len(others) + 2, factors)
        source, lag = taps[best.number]
        build = partial(_with_axis, probe, column, number, (source, lag))
        words = f"an axis along {{}} at lag {lag} in a term of {{}}"
        yield Proposal(best.gain, words, (source, column), build)


def _with_axis(probe: Probe, column: int, number: int, tap: Tap) -> Equations:
    term = probe.equations[column].terms[number]
    taps = list(dict.fromkeys([*term.taps, tap]))
    values = probe.values(column, taps)
    axes = np.pad(term.projection, ((0, 1), (0, len(taps) - len(term.taps))))
    axes[-1, taps.index(tap)] = 1
    # The new axis keeps only what the others do not show, or its kernels would hardly differ.
    points = (values - values.mean(axis=0)) @ axes.T
    axes[-1] -= np.linalg.lstsq(points[:, :-1], points[:, -1], rcond=1e-6)[0] @ axes[:-1]
    spans = np.ptp(values @ axes.T, axis=0)
    axes[-1] *= spans[:-1].mean() / 2 / (spans[-1] + 1e-300)
    wanted = max(policy.GROWTH * term.count, policy.FIRST_CENTERS * len(axes) * 1.5)
    count = int(min(wanted, term.count + probe.spare_centers, policy.MOST_CENTERS))
    wider = covering(taps, values, axes, count, term.smoothness)
    wider = shaped(wider, values, term_values(term, values[:, : len(term.taps)]), 1e-6)
    return _replaced(probe, column, number, replace(wider, stiffness=term.stiffness / 10))


def finer(probe: Probe) -> Iterator[Proposal]:
    """More centers, which may also be narrower."""
    for column, number, term, _ in _each_term(probe):
        most = policy.MOST_CURVE_CENTERS if term.rank == 1 else policy.MOST_CENTERS
        count = int(min(policy.GROWTH * term.count + 1, term.count + probe.spare_centers, most))
        if count <= term.count:
            continue
        series = _novelty(term, probe.series(term.taps), count)
        size = series.shape[1]
        (best,) = probe.best_groups(column, series, size)
        gain = (best.gain + size * probe.prices.parameter * 0.7) * (count - term.count) / size
        for factor in (1.0, 0.5):
            build = partial(_with_centers, probe, column, number, count, factor)
            words = f"{count} {'narrower ' * (factor < 1)}centers in a term of {{}}"
            yield Proposal(gain * factor, words, (column,), build)


def _novelty(term: KernelTerm, values: Floats, count: int) -> Floats:
    """The main shapes that `count` centers would give, and the term's own do not."""
    points, other = values @ term.projection.T, resized(term, values, count, width_of(term, values))
    own = np.c_[term.kernels(points), points, np.ones(len(points))]
    new, basis = other.kernels(values @ other.projection.T), np.linalg.qr(own)[0]
    new -= basis @ (basis.T @ new)
    directions = np.linalg.eigh(new.T @ new)[1][:, -min(count - term.count, _MOST_SHAPES) :]
    shapes = new @ directions
    return shapes / (shapes.std(axis=0) + 1e-300) * np.std(own[:, : term.count] @ term.weights)


def _with_centers(probe: Probe, column: int, number: int, count: int, factor: float) -> Equations:
    term = probe.equations[column].terms[number]
    values = probe.values(column, term.taps)
    other = resized(term, values, count, factor * min(width_of(term, values), 2 * WIDTH))
    stiffness = term.stiffness / 30 if factor == 1 else max(term.stiffness, 1e-2)
    return _replaced(probe, column, number, replace(other, stiffness=stiffness))
