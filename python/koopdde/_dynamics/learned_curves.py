"""The curves in a model's equations, each beside the data that supports it.

A curve is what a channel or a store does as one of its sources varies. All neighbouring lags of
that source move together, and all else stays at its median. So it does not matter how the fit has
shared the curve out among slopes, terms and hidden signals.
"""

from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from .._fitting.drivers import lag_range
from .._model.samples import Samples
from .._model.signal_model import SignalModel
from .._model.signals import Equations, Tap
from .._support.types import Floats, Indices

_N_LEVELS, _MOST_ROWS = 200, 1500
#: Lags further apart than this belong to different curves. So do those on both sides of a
#: stretch as long, in which every slope is below this share of the largest on either side.
_GAP, _FAINT = 3, 0.3
#: A curve that leaves a straight line by less than this share of the signal's steps is none.
_LEAST_BEND = 1e-3
#: Another source that changes a curve's shape by this share is shown at these quantiles too.
_LEAST_INTERACTION, _QUANTILES = 0.05, (0.1, 0.9)
#: A signal whose steps are above this share of its spread is a map, and has no rate of change.
_LARGEST_FLOW_STEP = 0.8
#: A store takes its channel's units if its steady effect is within this factor of their spread.
_LIKE_SIZE = 20.0

Group: TypeAlias = tuple[Tap, ...]


@dataclass(frozen=True, eq=False)
class LearnedCurve:
    """In the user's units. A store is in those of its channel, by its steady effect on that."""

    source: str
    effect: str
    levels: Floats  # of the source
    values: Floats  # of the effect
    samples: tuple[Floats, Floats]  # the data, less the effect of all other sources
    variants: dict[str, Floats]  # the values where another source is low, and where it is high


class _Units(NamedTuple):
    offset: float
    scale: float
    note: str = ""  # for a label


def learned_curves(
    model: SignalModel, labels: dict[int, str], owners: Container[int]
) -> list[LearnedCurve]:
    """Those that serve the channels `owners`. `labels` name the columns."""
    equations, layout, samples = model.equations, model.layout, Samples(model.excerpt)
    rows = model.excerpt.rows(layout.grid.lag, 1)
    # The filter has only guessed the hidden signals at the start of a stretch.
    rows = rows[samples.ages[rows] >= min(2 * equations.reach, np.median(samples.ages[rows]))]
    rows = rows[:: 1 + len(rows) // _MOST_ROWS]
    units = dict(enumerate(map(_Units, layout.offset, layout.scale)))
    units |= dict.fromkeys(equations.hidden, _Units(0.0, 1.0, " (arbitrary units)"))
    found: list[LearnedCurve] = []
    for channel in range(equations.n_channels):
        if channel not in owners or not equations[channel].taps:
            continue
        stores = [c for c in equations.stores if equations[c].owner == channel]
        columns = [channel, *(c for c in stores if equations[c].taps and not equations[c].process)]
        parts = [_Equation(model, labels, units, column, samples, rows) for column in columns]
        units |= _store_units(parts, units[channel], labels[channel])
        found += [curve for part in parts for curve in part.curves()]
    return found


def _store_units(parts: "list[_Equation]", own: _Units, name: str) -> dict[int, _Units]:
    """`parts` are a channel, which has the units `own`, and then its stores."""
    slopes = np.array([[part.steady_slope(other.column) for other in parts] for part in parts])
    estimates, found = parts[0].model.estimates[:, [part.column for part in parts]], {}
    middles, spreads = np.median(estimates, axis=0), estimates.std(axis=0)
    for i in range(1, len(parts)):
        rest = np.arange(len(parts)) != i
        gain = -(np.linalg.pinv(slopes[np.ix_(rest, rest)]) @ slopes[rest, i])[0]
        if spreads[0] / _LIKE_SIZE < abs(gain) * spreads[i] < _LIKE_SIZE * spreads[0]:
            offset = own.offset + own.scale * (middles[0] - gain * middles[i])
            found[parts[i].column] = _Units(offset, own.scale * gain, f" (in units of {name})")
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
        parts.append(term.at(points))
    return signal.bias + np.sum(parts, axis=0)


@dataclass(frozen=True, eq=False)
class _Equation:
    model: SignalModel
    labels: dict[int, str]
    units: dict[int, _Units]
    column: int
    samples: Samples
    rows: Indices

    @cached_property
    def data(self) -> dict[Tap, Floats]:
        taps = sorted(set(_leaves(self.model.equations, self.column, 0)))
        return dict(
            zip(taps, self.samples.at(self.model.estimates, taps, self.rows).T, strict=True)
        )

    @cached_property
    def _course(self) -> Floats:
        """The signal without its noise (3, rows): after each step, before it, and before that."""
        model, newest = self.model, self._last[1]
        table = model.estimates if newest else model.smooth_excerpt.values
        taps = [(self.column, lag) for lag in range(3)]
        return self.samples.at(table, taps, self.rows + 1 - newest).T

    @cached_property
    def _is_flow(self) -> bool:
        after, before = self._course[:2]
        is_slow = np.std(after - before) < _LARGEST_FLOW_STEP * np.std(after)
        return self._last in self.data and bool(is_slow)

    def steady_slope(self, source: int) -> float:
        """Of the change over a step by all lags of `source`, on average."""
        taps = tuple(tap for tap in self.data if tap[0] == source)
        slope = float(self._slopes(taps).mean(axis=1).sum()) if taps else 0.0
        return slope - (source == self.column and not self._is_flow)

    def _at(self, given: dict[Tap, Floats]) -> Floats:
        """What a step of a flow adds, or else its result, with all other taps at their medians."""
        count, equations = len(next(iter(given.values()))), self.model.equations

        def leaf(tap: Tap) -> Floats:
            return np.broadcast_to(
                given.get(tap, np.median(self.model.estimates[:, tap[0]])), count
            )

        last = leaf(self._last) if self._is_flow else 0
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
        # The samples of a map are not alike, and so each is a source of its own.
        is_apart = np.equal(origins, self.column)[1:, 0] & (not self._is_flow)
        is_apart |= (steps[:, 0] != 0) | (steps[:, 1] > _GAP)
        ends = [*(1 + np.flatnonzero(is_apart)), len(taps)]
        groups = [taps[first:end] for first, end in zip([0, *ends], ends, strict=False)]
        return [part for group in groups for part in self._parted(group)]

    def _parted(self, group: Group) -> list[Group]:
        """Small slopes may bridge the present and a delay, which then would pass for inertia."""
        sizes = np.sqrt(np.square(self._slopes(group)).mean(axis=1))
        depths = {
            first: sizes[first : first + _GAP].max()
            / (min(sizes[:first].max(), sizes[first + _GAP :].max()) + 1e-300)
            for first in range(1, len(group) - _GAP)
        }
        first = min(depths, key=depths.__getitem__, default=0)
        if not first or depths[first] > _FAINT:
            return [group]
        cut = first + int(np.argmin(sizes[first : first + _GAP]))
        return self._parted(group[:cut]) + self._parted(group[cut:])

    def _slopes(self, group: Group) -> Floats:
        """Of the step by each tap, along the data: (taps, rows)."""
        base = self._at(self.data)
        return (
            np.array([self._at(self.data | {t: self.data[t] + 1e-5}) - base for t in group]) / 1e-5
        )

    def _units(self, column: int) -> _Units:
        equations = self.model.equations
        while column >= equations.n_seen and (delay := equations[column].delay):
            column = delay.source
        return self.units[column]

    def _name(self, column: int, lag: float, shift: float = 0.0) -> str:
        """The effect belongs to the time `shift` steps after the step's start."""
        equations, dt = self.model.equations, self.model.layout.grid.dt
        if column >= equations.n_seen and (delay := equations[column].delay):
            return f"{self.labels[delay.source]}(t − moving delay)"
        if equations.is_input(column):
            return self.labels[column] + f"(t − {lag * dt:.3g})" * (lag > _GAP)
        is_late = lag > (0 if column == self.column and not self._is_flow else _GAP)
        return self.labels[column] + (f"(t − {(lag + shift) * dt:.3g})" if is_late else "(t)")

    def _derivative(self, own: Group, forces: Floats) -> tuple[int, float, float]:
        """Which derivative the curves give, its factor in the equation, and its time in steps.

        With slopes a_j on the signal's `own` recent past, Taylor's series turns the equation into
        (1 + Σ j a_j) x′ + (1 − Σ j² a_j) x″ / 2 = `forces`. The data shows which term they drive.
        """
        ages = np.array([self._origin(*tap)[1] - self._last[1] for tap in own])
        slopes = np.median(self._slopes(own), axis=1) * (ages <= 4 * _GAP)
        friction, mass = 1 + ages @ slopes, (1 - ages**2 @ slopes) / 2
        after, before, earlier = self._course

        def likeness(change: Floats, factor: float) -> float:
            is_void = abs(factor) < 1e-4 or not change.std() * forces.std()
            return -1.0 if is_void else np.sign(factor) * np.corrcoef(change, forces)[0, 1]

        if len(own) > 1 and (
            likeness(after - 2 * before + earlier, mass) > likeness(after - before, friction)
        ):
            return 2, mass, 0.0
        return (1, friction, mass / friction) if abs(friction) >= 1e-4 else (1, 1.0, 0.5)

    def curves(self) -> Iterator[LearnedCurve]:
        groups, name, dt = self._groups(), self.labels[self.column], self.model.layout.grid.dt
        weights = [np.square(self._slopes(group)).mean(axis=1) + 1e-300 for group in groups]
        seen = {
            group: np.average([self.data[tap] for tap in group], axis=0, weights=own)
            for group, own in zip(groups, weights, strict=True)
        }
        is_store = self._last[1]
        steps = (
            self._course[0] if is_store else self.model.excerpt.values[self.rows + 1, self.column]
        )
        (offset, scale, note), effect, shift = self._units(self.column), f"next {name}", 0.0
        if self._is_flow:
            forces = self._at({tap: seen[group] for group in groups for tap in group})
            recent = next(group for group in groups if self._last in group)
            order, factor, shift = self._derivative(recent, forces)
            effect = f"d{name}/dt" if order == 1 else f"d²{name}/dt²"
            offset, scale, steps = 0.0, scale / (factor * dt**order), steps - self.data[self._last]
        residuals = steps - self._at(self.data)
        for group, shares in zip(groups, weights, strict=True):
            levels = np.linspace(seen[group].min(), seen[group].max(), _N_LEVELS)
            values = self._at(dict.fromkeys(group, levels))
            bend = np.ptp(values - np.linspace(values[0], values[-1], _N_LEVELS))
            if not bend > _LEAST_BEND * np.nanstd(steps):
                continue
            origins = [self._origin(*tap) for tap in group]
            column, lag = origins[0][0], np.average([lag for _, lag in origins], weights=shares)
            origin, unit, source_note = self._units(column)
            explained = self._at(dict.fromkeys(group, seen[group])) + residuals
            variants = self._variants(group, groups, levels, values)
            yield LearnedCurve(
                self._name(column, float(lag), shift) + source_note,
                effect + note,
                origin + unit * levels,
                offset + scale * values,
                (origin + unit * seen[group], offset + scale * explained),
                {label: offset + scale * own for label, own in variants.items()},
            )

    def _variants(
        self, group: Group, groups: list[Group], levels: Floats, values: Floats
    ) -> dict[str, Floats]:
        """For the other source that changes the curve's shape most."""
        best, most = dict[str, Floats](), _LEAST_INTERACTION * np.ptp(values)
        for other in (other for other in groups if other is not group):
            origin, unit, _ = self._units(other[0][0])
            name, found = self._name(*self._origin(*other[0])), {}
            for level in np.quantile(self.data[other[0]], _QUANTILES):
                given = dict.fromkeys(group, levels) | dict.fromkeys(other, level)
                found[f"{name} = {origin + unit * level:.3g}"] = self._at(given)
            if (change := max(np.ptp(own - values) for own in found.values())) > most:
                best, most = found, change
        return best
