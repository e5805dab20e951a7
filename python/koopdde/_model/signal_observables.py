"""The paper's view of a model of signals: its centers as whole windows, and its observables Ψ."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._data.record import Record
from .._native import core
from .._support.memory import require_memory
from .._support.types import Floats, Indices
from .lifting import Lifting
from .own_runs import some_rows
from .regressed_koopman import smooth_kernels
from .signal_steps import SignalStep
from .signals import KernelTerm

#: The kernels on the whole window that a Koopman matrix gets beside the model's own.
_N_FURTHER = 300
_NUMBERS_AT_ONCE = 1 << 22


@dataclass(frozen=True, eq=False)
class SignalObservables:
    """1, the scaled point, each term's kernels, and further kernels for the Koopman matrix."""

    model: SignalStep
    excerpt: Record  # without holes or noise

    @property
    def n_affine(self) -> int:
        return 1 + self.model.layout.point_size

    @property
    def size(self) -> int:
        return self.n_affine + self.model.equations.n_centers + sum(k.size for k in self._further)

    @cached_property
    def _states(self) -> Floats:
        grid, size = self.model.layout.grid, self.model.layout.point_size
        return self.excerpt.points(grid, some_rows(self.excerpt.rows(grid.lag, 0), size))

    @cached_property
    def _further(self) -> list[Lifting]:
        model = self.model
        if model.is_linear or model.layout.n_inputs:
            return []
        rows = core.farthest_points(self._states, min(_N_FURTHER, len(self._states)), 0.0, 1)[0]
        smoothness = max((term.smoothness for term in model.equations.terms), default=3)
        return [smooth_kernels(self._states[rows], smoothness, False)]

    def _projected(self, points: Floats, n_threads: int) -> Iterator[tuple[KernelTerm, Floats]]:
        """Each term, and where it lies in the step from each point."""
        equations, lag = self.model.equations, self.model.layout.grid.lag
        taps = [np.array(term.taps).T for term in equations.terms]
        places = [np.maximum(lag - lags, 0) * equations.width + columns for columns, lags in taps]
        if not places:
            return
        read, count = (
            np.concatenate(places),
            1 + len(points) * (lag + 1) * equations.width // _NUMBERS_AT_ONCE,
        )
        parts = [
            self.model.completed(part, n_threads)[:, read] for part in np.array_split(points, count)
        ]
        values = np.hsplit(np.vstack(parts), np.cumsum(list(map(len, places)))[:-1])
        for term, own in zip(equations.terms, values, strict=True):
            yield term, own @ term.projection.T

    def values(self, points: Floats, n_threads: int) -> Floats:
        require_memory(
            16 * len(points) * self.size,
            f"A matrix of {len(points):,} by {self.size:,} kernel values",
            "Lift fewer states at a time; forecast and rollout need no such matrix.",
        )
        own = (term.kernels(at) for term, at in self._projected(points, n_threads))
        further = (kernels.values(points, n_threads) for kernels in self._further)
        return np.hstack([np.ones((len(points), 1)), points, *own, *further])

    def combine(self, points: Floats, weights: Floats, n_threads: int) -> Floats:
        """Ψ(points) @ weights, with a bounded part of Ψ at a time."""
        parts = np.array_split(points, 1 + len(points) * self.size // _NUMBERS_AT_ONCE)
        return np.vstack([self.values(part, n_threads) @ weights for part in parts])

    def placed_centers(self) -> tuple[Floats, float]:
        """For each kernel, the state of the excerpt at which its term lies nearest to its center.
        And the distance from those of the farthest state."""
        layout, states = self.model.layout, self._states
        count = self.model.equations.n_centers
        require_memory(
            8 * count * layout.point_size,
            f"{count:,} centers of {layout.point_size:,} numbers",
            "The model itself needs no such array; its report says what it reads.",
        )
        rows: list[Indices] = [
            core.find_neighbors(at, term.centers, 1, np.inf, 1)[1].astype(np.int64)
            for term, at in self._projected(states, 1)
        ]
        if not rows:
            return states[:0], np.inf
        centers = states[np.concatenate(rows)]
        return centers, float(core.find_neighbors(centers, states, 1, np.inf, 1)[2].max())
