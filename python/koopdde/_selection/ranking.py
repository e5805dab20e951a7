"""What a move needs to know of a channel's present fit, and how much it would gain, with no fit.

The search sees one channel at a time, in column 0. The other channels are among its inputs.
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from .._diagnoses.screening import peak_lags
from .._fitting.noise_models import shown_store
from .._fitting.placing import seen_by
from .._fitting.priors import SLOPE_SIZE, slope_size
from .._fitting.refinement import Fit
from .._model.samples import Samples
from .._model.signals import Equations, Signal, Tap
from .._native import core
from .._support.types import Floats
from . import policy
from .channel import View
from .facts import Facts
from .policy import Wishes
from .prices import Prices, cost_of, is_smooth


class Proposal(NamedTuple):
    gain: float  # in nats, beyond the price of its parameters
    #: What it does. Each {} stands for one of the `columns`.
    words: str
    columns: tuple[int, ...]
    build: Callable[[], Equations]


class Ranked(NamedTuple):
    """The best among groups of features."""

    number: int
    gain: float
    weights: Floats


@dataclass(frozen=True, eq=False)
class Probe:
    fit: Fit
    wishes: Wishes
    view: View
    #: Whether the model may have process noise, and so follow the measurements.
    may_be_disturbed: bool

    @property
    def equations(self) -> Equations:
        return self.fit.equations

    @property
    def samples(self) -> Samples:
        return self.fit.samples

    @cached_property
    def prices(self) -> Prices:
        return Prices.of(self.fit, self.wishes)

    @cached_property
    def facts(self) -> Facts:
        return self.view.facts()

    @cached_property
    def table(self) -> Floats:
        """The estimates of every column."""
        return np.array(self.fit.run.estimates)

    @cached_property
    def _ranking(self) -> core.Ranking:
        objective = self.fit.tempered
        problem = objective.problem(self.equations, objective.priors(self.equations))
        return core.Ranking(self.equations.compiled, problem)

    @property
    def spare_centers(self) -> float:
        return self.wishes.most_centers - self.equations.n_centers

    @property
    def is_small_flow(self) -> bool:
        """Whether the samples are smooth, and of so few columns that they may all act together."""
        is_small = self.equations.n_seen <= policy.MOST_QUADRATIC and not self.wishes.is_crowded
        return is_small and is_smooth(self.fit)

    @cached_property
    def seen(self) -> list[int]:
        """The channel, and the inputs that vary."""
        return np.flatnonzero(self.samples.varies).tolist()

    @cached_property
    def plant(self) -> list[int]:
        """The channel and its stores, but for those that noise drives."""
        return [0, *(c for c in self.equations.stores if not self.equations[c].process)]

    def words(self, proposal: Proposal) -> str:
        return proposal.words.format(*map(self.view.name, proposal.columns))

    def may_read(self, column: int, tap: Tap) -> bool:
        """Whether a signal may take a tap, without a circle and within the window."""
        equations, (source, lag) = self.equations, tap
        if lag < 0 or lag + self.depth(source) + self._needed(column) > self.wishes.far:
            return False
        if equations.is_input(source):
            least = self.facts.lags.get((source, 0), (0, 0))[0] - self._needed(column)
            return lag >= least and source not in self.facts.phases
        if source in equations.laws:
            return False
        if equations[source].integrates or (source and equations[source].process):
            return source == column
        if not column or not source:
            return True
        is_circle = source == column or column in equations.sources(source)
        return not is_circle or (
            lag > 0 and not (equations.is_curve(source) and equations.is_curve(column))
        )

    def may_bend(self, column: int, tap: Tap) -> bool:
        """Whether it may take a tap into a term or a product. An integrator's level stays out."""
        is_level = not self.equations.is_input(tap[0]) and self.equations[tap[0]].integrates
        return not is_level and self.may_read(column, tap)

    def _needed(self, column: int) -> int:
        return self.equations.compiled.needed(column) if self.equations.is_curve(column) else 0

    def depth(self, column: int) -> int:
        """How far back a curve's own taps reach. That of a moving lag is not known beforehand."""
        if not self.equations.is_curve(column):
            return 0
        return max((lag + self.depth(read) for read, lag in self.equations[column].taps), default=0)

    def near_taps(self, column: int) -> list[Tap]:
        """Those at and beside a signal's own, and the newest of every column."""
        beside = ((c, lag + k) for c, lag in self.equations[column].taps for k in (0, 1, -1))
        newest = ((c, lag) for c in [*self.seen, *self.equations.hidden] for lag in (0, 1))
        return [tap for tap in dict.fromkeys([*beside, *newest]) if self.may_read(column, tap)]

    def taps(self, column: int) -> list[Tap]:
        """The taps that are worth ranking for a signal."""
        own = ((column, lag) for lag in range(policy.MOST_ADDED) if column in self.plant)
        taps = [*self.near_taps(column), *own, *(self._scanned if column == self.motion else ())]
        return [tap for tap in dict.fromkeys(taps) if self.may_read(column, tap)]

    @cached_property
    def motion(self) -> int:
        """The signal in which causes are looked for: the channel, or the store that it shows."""
        return shown_store(self.equations) or 0

    @cached_property
    def _scanned(self) -> list[Tap]:
        """Lags all over the window, and those that stand out in the innovations."""
        near, innovations = self.wishes.near, self.fit.innovations[:, 0]
        n_swings = self.samples.n_predicted / self.fit.persistence
        if not self.may_be_disturbed and n_swings < policy.LEAST_SWINGS:
            return []
        stride = 1 + len(self.seen) * near // policy.RANKED_TAPS
        spread = [(column, lag) for column in self.seen for lag in range(near, -1, -stride)]
        if stride == 1 and near == self.wishes.far:
            return spread
        peaks = peak_lags(self.samples, innovations, self.seen, self.wishes.far)
        return spread + [(column, lag + k) for column, lag in peaks for k in (-1, 0, 1)]

    def values(self, column: int, taps: Sequence[Tap]) -> Floats:
        """Wherever a signal is computed (rows, taps)."""
        return seen_by(self.equations, column, taps, self.samples, self.table)

    def series(self, taps: Sequence[Tap]) -> Floats:
        """At each row (samples, taps)."""
        return self.samples.at(self.table, taps, np.arange(len(self.table)))

    def output(self, signal: Signal, source: int, series: Floats) -> Floats:
        """What the slopes of a signal on `source` would give, if they read `series` instead."""
        own = ((lag, slope) for (read, lag), slope in signal.slopes.items() if read == source)
        return sum((slope * self.samples.lagged(series, lag) for lag, slope in own), 0 * series)

    def _features(
        self, column: int, series: Floats, factors: object, size: float = SLOPE_SIZE
    ) -> core.Features:
        if factors is None:
            factors = [(j, 0) for j in range(series.shape[1])]
        table = np.array(factors, dtype=np.int64)
        return core.Features(column, series, table.reshape(len(table), -1), size)

    def _nats(self, shares: Floats) -> Floats:
        left = np.clip(1 - np.nan_to_num(shares), 1e-12, 1)
        return -self.prices.n_samples / 2 * np.log(left)

    def best_groups(
        self, column: int, series: Floats, size: int, factors: object = None, count: int = 1
    ) -> Iterator[Ranked]:
        """The `count` best groups of `size` features for a signal's equation. A feature is a column
        of `series`, or the product of the taps of `series` in one row of `factors`."""
        found = self._ranking.groups(self._features(column, series, factors), size)
        gains = self._nats(found[:, 0]) - size * self.prices.parameter
        for number in np.argsort(-gains, kind="stable")[:count].tolist():
            yield Ranked(number, float(gains[number]), found[number, 1:])

    def best_sets(
        self, column: int, factors: Sequence[Sequence[Tap]], n_factors: int
    ) -> Iterator[tuple[list[int], float]]:
        """Among products of taps: the best one alone, and the set that gains most."""
        found = self._ranking.greedy(
            self._features(
                column, self.table, factors, slope_size(self.equations, self.prices.n_samples)
            ),
            policy.MOST_ADDED,
        )
        prices, counts = self.prices, np.arange(1, len(found) + 1)
        running = prices.cost_exponent * np.log1p(n_factors * counts / cost_of(self.equations))
        present, picks = set(self.equations[column].taps), found[:, 0].astype(int).tolist()
        names = [
            sum(prices.tap(tap, present) for tap in {*factors[pick]} - present) for pick in picks
        ]
        each = (
            prices.parameter + policy.FACTOR_PRICE * n_factors * (n_factors > 1) + np.array(names)
        )
        gains = self._nats(found[:, 1]) - np.cumsum(each) - prices.n_samples * running
        # Columns that move alike can stand in for each other, so few come at a time.
        read = self.equations.sources(0) | {0, -1, *self.equations.hidden}
        new = [{c for c, _ in factors[pick]} - read for pick in picks]
        n_new = np.array(list(map(len, accumulate(new, operator.or_))))
        gains = np.where(n_new <= max(n_new[0], 2), gains - prices.source * n_new, -np.inf)
        for count in sorted({1, 1 + int(np.argmax(gains))}):
            yield picks[:count], float(gains[count - 1])


def polynomials(series: Floats, first: int = 1, last: int = policy.SHAPE_DEGREE) -> Floats:
    """Chebyshev's of these degrees, over the range of each column: (samples, columns, degrees)."""
    low, high = series.min(axis=0), series.max(axis=0)
    x = (series - (low + high) / 2) * (2 / np.maximum(high - low, 1e-12))
    found, before, now = np.empty((*x.shape, last - first + 1)), 1.0, x
    for degree in range(1, last + 1):
        if degree > 1:
            before, now = now, 2 * x * now - before
        if degree >= first:
            found[..., degree - first] = now
    return found
