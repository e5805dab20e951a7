"""A model as a list of signals, each with its equation (an extension of the paper).

    value = bias + Σ slope · tap + Σ weight · (product of taps) + Σ over terms of
            Σ_j weights_j Φ(‖projection @ taps − centers_j‖)

The *columns* are the n channels, the m inputs, and then the hidden signals. The step from row k
computes each hidden signal's row k, and then each channel's row k + 1. So a hidden signal, like an
input, acts between two samples. Everything is in standard deviations of the training data.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._native import core
from .._support.types import Floats

#: A column, and how many rows before the step's own it is read.
Tap: TypeAlias = tuple[int, int]


class Ends(NamedTuple):
    """Below `low` and above `high` a term of rank 1 goes straight on, with these slopes."""

    low: float
    high: float
    below: float
    above: float


@dataclass(frozen=True, eq=False)
class KernelTerm:
    """Wendland kernels on a few combinations of taps. Their support is 1."""

    taps: tuple[Tap, ...]
    projection: Floats  # (rank, taps)
    centers: Floats  # (count, rank)
    weights: Floats  # (count,)
    smoothness: int
    #: The weight of the term's squared norm in a fit, which the evidence sets.
    stiffness: float = 1e-2
    #: The region of the data ends this far from the nearest center.
    reach: float = np.inf
    ends: Ends | None = None

    @property
    def rank(self) -> int:
        return len(self.projection)

    @property
    def count(self) -> int:
        return len(self.centers)

    def kernels(self, points: Floats) -> Floats:
        """Each kernel (rows, count) at projected `points`."""
        return core.kernel_values(points, self.centers, self.smoothness)

    def at(self, points: Floats) -> Floats:
        """Its values at projected `points`."""
        if not (ends := self.ends):
            return self.kernels(points) @ self.weights
        within = np.clip(points, ends.low, ends.high)
        beyond = (points - within)[:, 0]
        return self.kernels(within) @ self.weights + beyond * np.where(beyond < 0, *ends[2:])


class Delay(NamedTuple):
    """The column `source`, as it was `scale` times the column `law` samples ago.

    In a transport, `law` is a flow, and the lag is the time in which it has added up to `scale`.
    """

    source: int
    law: int
    is_transport: bool
    scale: float
    longest: int  # the oldest sample that is read
    n_points: int  # of the interpolation


class Corridor(NamedTuple):
    """A signal's products and terms together stay between `low` and `high` above a plane.

    The data never meets these walls. Beyond the data they leave a linear model and a bounded rest.
    """

    slopes: dict[Tap, float]
    low: float
    high: float
    margin: float  # from the data to each wall, in spans of the data between them


class Start(NamedTuple):
    """A store's first guess: linear in the channels that it leads to, and the inputs beside it."""

    columns: tuple[int, ...] = ()
    slopes: Floats = np.empty(0)
    bias: float = 0.0
    variance: float = 1.0  # of the guess's error
    persistence: float = 0.9  # that error's correlation from one row to the next


@dataclass(frozen=True, eq=False)
class Signal:
    """A hidden signal with a `start` is a *store*: it has a memory of its own. Any other is a
    *curve*, which follows from the past of the rest."""

    slopes: dict[Tap, float] = field(default_factory=dict)
    bias: float = 0.0
    products: dict[tuple[Tap, ...], float] = field(default_factory=dict)
    terms: tuple[KernelTerm, ...] = ()
    delay: Delay | None = None  # in place of all the above
    start: Start | None = None
    process: float = 0.0  # the variance of what a step adds
    measurement: float = 0.0  # that of a channel's measurements
    #: Whether a constant added to all of its own taps is added to the result.
    integrates: bool = False
    owner: int = 0  # the channel that it serves
    #: A wave is the sine of its bias and slopes, which are never fitted: they hold a period.
    is_wave: bool = False
    corridor: Corridor | None = None

    @property
    def taps(self) -> list[Tap]:
        """Each once. For a delay, the newest that it reads."""
        if self.delay:
            return [(self.delay.source, 0), (self.delay.law, 0)]
        return list(dict.fromkeys([*self.slopes, *self.curved_taps]))

    @property
    def curved_taps(self) -> list[Tap]:
        """Those of the products and the terms, or of a wave."""
        if self.is_wave:
            return list(self.slopes)
        groups = [*self.products, *(term.taps for term in self.terms)]
        return [tap for taps in groups for tap in taps]

    @property
    def n_parameters(self) -> int:
        in_terms = sum(term.count + term.projection.size for term in self.terms)
        return 1 + len(self.slopes) + len(self.products) + in_terms

    def with_parameters(self, values: Floats, **changes: Any) -> "Signal":
        """In the core's order: the bias, slopes, products, each term's weights and projection."""
        numbers, first = iter(values.tolist()), 1 + len(self.slopes) + len(self.products)
        terms = []
        for term in self.terms:
            middle, last = first + term.count, first + term.count + term.projection.size
            projection = values[middle:last].reshape(term.projection.shape)
            terms.append(replace(term, weights=values[first:middle], projection=projection))
            first = last
        return replace(
            self,
            bias=next(numbers),
            slopes=dict(zip(self.slopes, numbers, strict=False)),
            products=dict(zip(self.products, numbers, strict=False)),
            terms=tuple(terms),
            **changes,
        )

    def with_slopes(self, slopes: dict[Tap, float]) -> "Signal":
        """With these added to its own."""
        return replace(self, slopes=_summed([*self.slopes.items(), *slopes.items()]))

    def with_term(self, term: KernelTerm | None, place: int | None = None) -> "Signal":
        """With one more term, or with the term at `place` replaced or taken out."""
        place = len(self.terms) if place is None else place
        middle = () if term is None else (term,)
        return replace(self, terms=(*self.terms[:place], *middle, *self.terms[place + 1 :]))

    def reading(self, moved: Callable[[Tap], Tap]) -> "Signal":
        """With each tap of its equation moved."""
        products = ((tuple(sorted(map(moved, taps))), w) for taps, w in self.products.items())

        def shifted(slopes: dict[Tap, float]) -> dict[Tap, float]:
            return _summed((moved(tap), slope) for tap, slope in slopes.items())

        corridor = self.corridor
        return replace(
            self,
            slopes=shifted(self.slopes),
            corridor=corridor and corridor._replace(slopes=shifted(corridor.slopes)),
            products=_summed(products),
            terms=tuple(replace(t, taps=tuple(map(moved, t.taps))) for t in self.terms),
        )

    def renumbered(self, columns: dict[int, int] | list[int]) -> "Signal":
        delay, start = self.delay, self.start
        return replace(
            self.reading(lambda tap: (columns[tap[0]], tap[1])),
            delay=delay and delay._replace(source=columns[delay.source], law=columns[delay.law]),
            start=start and start._replace(columns=tuple(columns[c] for c in start.columns)),
        )


def _summed(items: Iterable[tuple[Any, float]]) -> dict[Any, float]:
    sums: dict[Any, float] = {}
    for key, value in items:
        sums[key] = sums.get(key, 0.0) + value
    return sums


@dataclass(frozen=True, eq=False)
class Equations:
    n_channels: int
    n_inputs: int
    signals: tuple[Signal, ...]  # the channels, then the hidden ones
    #: Whether the filter keeps the covariances between channels, or takes each on its own.
    is_joint: bool = True

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "compiled"}

    @cached_property
    def compiled(self) -> core.Equations:
        return self.compiled_with(None)

    def compiled_with(self, window_map: core.WindowMap | None) -> core.Equations:
        blocks = [0 if self.is_joint else signal.owner for signal in self.signals]
        return core.Equations(self.n_channels, self.n_inputs, self.signals, blocks, window_map)

    @property
    def n_seen(self) -> int:
        return self.n_channels + self.n_inputs

    @property
    def width(self) -> int:
        return len(self.signals) + self.n_inputs

    @property
    def hidden(self) -> range:
        return range(self.n_seen, self.width)

    @cached_property
    def stores(self) -> list[int]:
        return [column for column in self.hidden if self[column].start]

    @cached_property
    def laws(self) -> set[int]:
        """The hidden signals that set a lag."""
        return {signal.delay.law for signal in self.signals if signal.delay}

    @property
    def reach(self) -> int:
        """The oldest row that a step depends on, through the curves too."""
        return self.compiled.reach

    @property
    def terms(self) -> list[KernelTerm]:
        return [term for signal in self.signals for term in signal.terms]

    @property
    def n_centers(self) -> int:
        return sum(term.count for term in self.terms)

    @property
    def is_linear(self) -> bool:
        return not any(signal.curved_taps or signal.delay for signal in self.signals)

    def is_input(self, column: int) -> bool:
        return self.n_channels <= column < self.n_seen

    def is_curve(self, column: int) -> bool:
        return column >= self.n_seen and not self[column].start

    def __getitem__(self, column: int) -> Signal:
        return self.signals[column if column < self.n_channels else column - self.n_inputs]

    def items(self) -> Iterator[tuple[int, Signal]]:
        """Each signal, after its column."""
        return zip([*range(self.n_channels), *self.hidden], self.signals, strict=True)

    def readers(self, column: int) -> list[int]:
        """The other signals that read it."""
        return list(self._readers.get(column, ()))

    @cached_property
    def _readers(self) -> dict[int, list[int]]:
        found: dict[int, list[int]] = {}
        for column, signal in self.items():
            for read in {read for read, _ in signal.taps} - {column}:
                found.setdefault(read, []).append(column)
        return found

    def sources(self, column: int) -> set[int]:
        """The columns that a signal reads, directly or through hidden signals."""
        found: set[int] = set()
        waiting = [column]
        while waiting:
            new = {read for read, _ in self[waiting.pop()].taps} - found
            found |= new
            waiting += [read for read in new if read >= self.n_seen]
        return found

    def reads(self, column: int) -> set[Tap]:
        """What a signal depends on in one step: its taps, with those of curves in their place."""
        return self._reads(column, 0)

    def _reads(self, column: int, shift: int) -> set[Tap]:
        taps, found = self[column].taps, set()
        if delay := self[column].delay:
            reaching = (delay.source, delay.law) if delay.is_transport else (delay.source,)
            taps += [(read, lag) for read in reaching for lag in range(1, delay.longest + 1)]
        for read, lag in taps:
            if read >= self.n_seen and (not lag + shift or self.is_curve(read)):
                found |= self._reads(read, lag + shift)
            else:
                found.add((read, lag + shift))
        return found

    def undisturbed(self) -> "Equations":
        """Without the hidden signals that noise drives, whose mean is 0."""
        noises = {column for column in self.hidden if self[column].process}
        changes = {
            column: replace(
                signal, slopes={t: v for t, v in signal.slopes.items() if t[0] not in noises}
            )
            for column, signal in self.items()
        }
        return self.changed(changes).without_unread() if noises else self

    def changed(self, changes: dict[int, Signal]) -> "Equations":
        """With other signals in these columns. Those from `width` on are new."""
        signals = dict(self.items()) | dict(sorted(changes.items()))
        return replace(self, signals=tuple(signals.values()))

    def with_parameters(self, values: Floats) -> "Equations":
        ends = np.cumsum([signal.n_parameters for signal in self.signals])
        parts = zip(self.signals, np.split(values, ends[:-1]), strict=True)
        return replace(self, signals=tuple(own.with_parameters(part) for own, part in parts))

    def without_unread(self) -> "Equations":
        """Without the hidden signals on which no channel depends."""
        read = set().union(*map(self.sources, range(self.n_channels)))
        kept = [column for column in range(self.width) if column < self.n_seen or column in read]
        if len(kept) == self.width:
            return self
        columns = {old: new for new, old in enumerate(kept)}
        signals = (self[old].renumbered(columns) for old in kept if not self.is_input(old))
        return replace(self, signals=tuple(signals))

    @property
    def cost(self) -> float:
        """About the time of a step, in that of one slope."""
        total = 12.0 * self.n_channels
        for signal in self.signals:
            total += 2 + 195 * signal.is_wave + len(signal.slopes) + sum(map(len, signal.products))
            total += sum(t.projection.size + _kernel_cost(t) for t in signal.terms)
            if delay := signal.delay:
                total += 22 * delay.n_points**2 + 11 * delay.longest * delay.is_transport
        return total


def _kernel_cost(term: KernelTerm) -> float:
    """A smooth term of rank 1 is looked up in a table, whatever its size."""
    return 24 if term.rank == 1 and term.smoothness > 1 else 14 * term.count
