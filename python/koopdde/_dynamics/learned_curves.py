"""The curves in a model's equations, each beside the data that supports it.

A curve is what a channel or a store does as one of its sources varies. All neighbouring lags of
that source move together, and all else stays at its median. So it does not matter how the fit has
shared the curve out among slopes, terms and hidden signals.
"""

from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._fitting.drivers import lag_range
from .._model.samples import Samples
from .._model.signal_model import SignalModel
from .._model.signals import Equations, Tap
from .._support.types import Floats

_N_LEVELS, _MOST_ROWS = 200, 1500
#: Lags further apart than this belong to different curves.
_GAP = 3
#: A curve that leaves a straight line by less than this share of the signal's steps is none.
_LEAST_BEND = 1e-3
#: Another source that changes a curve's shape by this share is shown at these quantiles too.
_LEAST_INTERACTION, _QUANTILES = 0.05, (0.1, 0.9)

Group: TypeAlias = tuple[Tap, ...]


@dataclass(frozen=True, eq=False)
class LearnedCurve:
    """In the user's units; hidden signals are in the model's own."""

    source: str
    effect: str
    levels: Floats  # of the source
    values: Floats  # of the effect
    samples: tuple[Floats, Floats]  # the data, less the effect of all other sources
    variants: dict[str, Floats]  # the values where another source is low, and where it is high


def learned_curves(
    model: SignalModel, labels: dict[int, str], owners: Container[int]
) -> list[LearnedCurve]:
    """Those that serve the channels `owners`. `labels` name the columns."""
    equations, samples = model.equations, Samples(model.excerpt)
    rows = model.excerpt.rows(model.layout.grid.lag, 1)
    # The filter has only guessed the hidden signals at the start of a stretch.
    rows = rows[samples.ages[rows] >= min(2 * equations.reach, np.median(samples.ages[rows]))]
    rows = rows[:: 1 + len(rows) // _MOST_ROWS]
    found: list[LearnedCurve] = []
    for column in [*range(equations.n_channels), *equations.stores]:
        taps = sorted(set(_leaves(equations, column, 0)))
        is_store = column >= equations.n_channels
        if (
            taps
            and equations[column].owner in owners
            and not (is_store and equations[column].process)
        ):
            data = dict(zip(taps, samples.at(model.estimates, taps, rows).T, strict=True))
            after = (
                model.estimates[rows, column]
                if is_store
                else model.excerpt.values[rows + 1, column]
            )
            found += _Equation(model, labels, column, data, after).curves()
    return found


def _is_leaf(equations: Equations, column: int) -> bool:
    return not equations.is_curve(column) or equations[column].delay is not None


def _leaves(equations: Equations, column: int, shift: int) -> Iterator[Tap]:
    for read, lag in equations[column].taps:
        if _is_leaf(equations, read):
            yield read, lag + shift
        else:
            yield from _leaves(equations, read, lag + shift)


def _value(equations: Equations, column: int, shift: int, leaf: Callable[[Tap], Floats]) -> Floats:
    signal, read = equations[column], {}
    for source, lag in signal.taps:
        is_leaf, older = _is_leaf(equations, source), lag + shift
        read[source, lag] = (
            leaf((source, older)) if is_leaf else _value(equations, source, older, leaf)
        )
    parts = [slope * read[tap] for tap, slope in signal.slopes.items()]
    parts += [
        w * np.prod([read[tap] for tap in taps], axis=0) for taps, w in signal.products.items()
    ]
    for term in signal.terms:
        points = np.column_stack([read[tap] for tap in term.taps]) @ term.projection.T
        parts.append(term.kernels(points) @ term.weights)
    return signal.bias + np.sum(parts, axis=0)


@dataclass(frozen=True, eq=False)
class _Equation:
    model: SignalModel
    labels: dict[int, str]
    column: int
    data: dict[Tap, Floats]
    after: Floats  # what the step led to

    def _at(self, given: dict[Tap, Floats]) -> Floats:
        """What a step adds, with all other taps at their medians."""
        count, equations = len(next(iter(given.values()))), self.model.equations

        def leaf(tap: Tap) -> Floats:
            return np.broadcast_to(
                given.get(tap, np.median(self.model.estimates[:, tap[0]])), count
            )

        last = leaf(self._last) if self._last in self.data else 0
        return _value(equations, self.column, 0, leaf) - last

    @property
    def _last(self) -> Tap:
        return self.column, int(self.column >= self.model.equations.n_channels)

    def _origin(self, column: int, lag: float) -> tuple[int, float]:
        """What a tap reads, seen through any delay that is fixed."""
        equations = self.model.equations
        if column >= equations.n_seen and (delay := equations[column].delay):
            shortest, longest = lag_range(self.model, column)
            if longest - shortest < 0.5:
                return self._origin(delay.source, lag + shortest)
        return column, lag

    def _groups(self) -> list[Group]:
        origins, taps = zip(*sorted((self._origin(*tap), tap) for tap in self.data), strict=True)
        steps = np.diff(origins, axis=0)
        ends = [*(1 + np.flatnonzero((steps[:, 0] != 0) | (steps[:, 1] > _GAP))), len(taps)]
        return [taps[first:end] for first, end in zip([0, *ends], ends, strict=False)]

    def _slopes(self, group: Group) -> Floats:
        """Of the step by each tap, along the data: (taps, rows)."""
        base = self._at(self.data)
        return (
            np.array([self._at(self.data | {t: self.data[t] + 1e-5}) - base for t in group]) / 1e-5
        )

    def _units(self, column: int) -> tuple[float, float]:
        equations, layout = self.model.equations, self.model.layout
        while column >= equations.n_seen and (delay := equations[column].delay):
            column = delay.source
        is_seen = column < equations.n_seen
        return (layout.offset[column], layout.scale[column]) if is_seen else (0.0, 1.0)

    def _name(self, column: int, lag: float) -> str:
        equations, dt = self.model.equations, self.model.layout.grid.dt
        if column >= equations.n_seen and (delay := equations[column].delay):
            return f"{self.labels[delay.source]}(t − moving delay)"
        if equations.is_input(column):
            return self.labels[column] + f"(t − {lag * dt:.3g})" * (lag > _GAP)
        # The change over a step is the rate at its middle.
        return self.labels[column] + (f"(t − {(lag + 0.5) * dt:.3g})" if lag > _GAP else "(t)")

    def curves(self) -> Iterator[LearnedCurve]:
        groups, name = self._groups(), self.labels[self.column]
        offset, scale = self._units(self.column)
        effect, steps = f"next {name}", self.after
        if self._last in self.data:
            # For slow motion, slopes on the signal's own recent past act as inertia.
            own = next(group for group in groups if self._last in group)
            ages = np.array([self._origin(*tap)[1] - self._last[1] for tap in own])
            inertia = 1 + (ages * (ages <= 4 * _GAP)) @ np.median(self._slopes(own), axis=1)
            scale /= self.model.layout.grid.dt * (inertia if inertia > 0.01 else 1)
            effect, steps, offset = f"d{name}/dt", self.after - self.data[self._last], 0.0
        residuals = steps - self._at(self.data)
        for group in groups:
            weights = np.square(self._slopes(group)).mean(axis=1) + 1e-300
            seen = np.average([self.data[tap] for tap in group], axis=0, weights=weights)
            levels = np.linspace(seen.min(), seen.max(), _N_LEVELS)
            values = self._at(dict.fromkeys(group, levels))
            bend = np.ptp(values - np.linspace(values[0], values[-1], _N_LEVELS))
            if not bend > _LEAST_BEND * np.nanstd(steps):
                continue
            origins = [self._origin(*tap) for tap in group]
            column, lag = origins[0][0], np.average([lag for _, lag in origins], weights=weights)
            origin, unit = self._units(column)
            explained = self._at(dict.fromkeys(group, seen)) + residuals
            variants = self._variants(group, groups, levels, values)
            yield LearnedCurve(
                self._name(column, float(lag)),
                effect,
                origin + unit * levels,
                offset + scale * values,
                (origin + unit * seen, offset + scale * explained),
                {label: offset + scale * own for label, own in variants.items()},
            )

    def _variants(
        self, group: Group, groups: list[Group], levels: Floats, values: Floats
    ) -> dict[str, Floats]:
        """For the other source that changes the curve's shape most."""
        best, most = dict[str, Floats](), _LEAST_INTERACTION * np.ptp(values)
        for other in (other for other in groups if other is not group):
            (origin, unit), name, found = (
                self._units(other[0][0]),
                self._name(*self._origin(*other[0])),
                {},
            )
            for level in np.quantile(self.data[other[0]], _QUANTILES):
                given = dict.fromkeys(group, levels) | dict.fromkeys(other, level)
                found[f"{name} = {origin + unit * level:.3g}"] = self._at(given)
            if (change := max(np.ptp(own - values) for own in found.values())) > most:
                best, most = found, change
        return best
