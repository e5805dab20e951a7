"""Which of a model's parameters a fit may move, and what is believed of them beforehand."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import cholesky

from .._model.signals import Equations, KernelTerm, Signal, Tap
from .._native import core
from .._support.types import Floats

#: The size of a slope, in standard deviations; and how far a projection moves, over its own size.
SLOPE_SIZE, _PROJECTION_SIZE = 3.0, 1.0
#: Exact samples are taken to err by this share of the model's own error. A forecast feeds its
#: errors back, and a fit that never saw any leans on differences of nearly equal taps.
_FED_BACK = 0.1
#: Added to a Gram matrix's diagonal for each center, so that rounding leaves it positive.
_JITTER = 1e-15


@dataclass(eq=False)
class Priors:
    """An entry for each free parameter, in the core's order."""

    #: The signal's column, and its tap, product or term number. None for any other parameter.
    places: list[tuple[int, Any] | None] = field(default_factory=list)
    raised: list[int] = field(default_factory=list)
    lowered: list[int] = field(default_factory=list)
    means: list[float] = field(default_factory=list)
    deviations: list[float] = field(default_factory=list)
    groups: list[tuple[int, Floats, float, bool]] = field(default_factory=list)

    @classmethod
    def of(
        cls, equations: Equations, n_samples: int, ridge: float = 0.0, free: Collection[int] = ()
    ) -> "Priors":
        """`ridge` weighs the squared slopes and norms against the squared, weighted innovations.
        If the columns `free` are given, all other signals are held."""
        priors, first = cls(), 0
        pinned, usual = pinned_slopes(equations), slope_size(equations, n_samples)
        for column, signal in equations.items():
            size = SLOPE_SIZE if equations.is_curve(column) else usual
            if not (signal.delay or signal.is_wave) and (not free or column in free):
                priors._add_signal(column, signal, first, pinned, (size**-2 + ridge) ** -0.5, ridge)
            first += signal.n_parameters
        return priors

    @property
    def freedom(self) -> core.Freedom:
        return core.Freedom(np.array(self.raised), np.array(self.lowered))

    def moved(self, parameters: Floats, step: Floats) -> Floats:
        """All the parameters, after a `step` of the free ones."""
        moved = np.append(parameters, 0.0)
        np.add.at(moved, self.raised, step)
        np.subtract.at(moved, self.lowered, step)
        return moved[:-1]

    def _add(
        self, place: Any, raised: int, deviation: float, mean: float = 0.0, lowered: int = -1
    ) -> None:
        self.places.append(place)
        self.raised.append(raised)
        self.lowered.append(lowered)
        self.means.append(mean)
        self.deviations.append(deviation)

    def _add_signal(
        self,
        column: int,
        signal: Signal,
        first: int,
        pinned: set[tuple[int, Tap]],
        size: float,
        ridge: float,
    ) -> None:
        if not (signal.start and signal.process):  # noise has no mean
            self._add(None, first, SLOPE_SIZE)
        first = self._add_slopes(column, signal, first + 1, pinned, size)
        for number, taps in enumerate(signal.products, first):
            self._add((column, taps), number, size)
        first += len(signal.products)
        for number, term in enumerate(signal.terms):
            self.groups.append(
                (len(self.raised), _gram_root(term), ridge or term.stiffness, not ridge)
            )
            for weight in range(first, first := first + term.count):
                self._add((column, number), weight, 1.0)
            for axis in term.projection:
                self._add_axis(column, signal, term, axis, first)
                first += len(axis)

    def _add_slopes(
        self, column: int, signal: Signal, first: int, pinned: set[tuple[int, Tap]], size: float
    ) -> int:
        """Of an integrator's own slopes, the first makes up for the changes of the others."""
        balance = -1
        for number, tap in enumerate(signal.slopes, first):
            is_level = signal.integrates and tap[0] == column
            if is_level and balance < 0:
                balance = number
            elif (column, tap) not in pinned:
                self._add((column, tap), number, size, lowered=balance if is_level else -1)
        return first + len(signal.slopes)

    def _add_axis(
        self, column: int, signal: Signal, term: KernelTerm, axis: Floats, first: int
    ) -> None:
        """The largest entry of a term of rank 1 stays, since its weights can do the same."""
        levels = [i for i, tap in enumerate(term.taps) if signal.integrates and tap[0] == column]
        kept = levels[:1] or ([int(np.argmax(np.abs(axis)))] if term.rank == 1 else [])
        size = _PROJECTION_SIZE * float(np.abs(term.projection).max())
        for i, entry in enumerate(axis.tolist()):
            if i not in kept:
                self._add(None, first + i, size, entry, first + levels[0] if i in levels else -1)


def is_exact(equations: Equations) -> bool:
    return not any(signal.measurement for signal in equations.signals)


def slope_size(equations: Equations, n_samples: float) -> float:
    return min(SLOPE_SIZE, n_samples**-0.5 / _FED_BACK) if is_exact(equations) else SLOPE_SIZE


def pinned_slopes(equations: Equations) -> set[tuple[int, Tap]]:
    """The largest slope on each hidden signal stays, since that signal's scale can do the same."""
    largest: dict[int, tuple[float, int, Tap]] = {}
    for column, signal in equations.items():
        for tap, slope in signal.slopes.items():
            is_hidden = tap[0] >= equations.n_seen and tap[0] != column and not signal.is_wave
            if is_hidden and not (equations[tap[0]].delay or equations[tap[0]].is_wave):
                own = abs(slope), column, tap
                largest[tap[0]] = max(largest.get(tap[0], own), own)
    return {(column, tap) for _, column, tap in largest.values()}


def _gram_root(term: KernelTerm) -> Floats:
    return _root_at(term.centers.tobytes(), term.rank, term.smoothness)


@lru_cache(64)
def _root_at(centers: bytes, rank: int, smoothness: int) -> Floats:
    points = np.frombuffer(centers).reshape(-1, rank)
    gram = core.kernel_values(points, points, smoothness)
    jitter = _JITTER * len(gram) * np.eye(len(gram))
    return np.ascontiguousarray(cholesky(gram + jitter, check_finite=False))
