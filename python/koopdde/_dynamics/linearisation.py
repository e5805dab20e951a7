"""The learned map's derivative in standard units."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._model.surrogate import StepMap
from .._native import core
from .._support.memory import require_memory
from .._support.types import Floats, Indices

_NUMBERS_AT_ONCE = 1 << 20


@dataclass(frozen=True, eq=False)
class Linearisation:
    """Jacobians on the *live* entries of the state: those that a step reads, now or once they are
    older. The others only add multipliers of 0.

    All nodes of a channel are in its one unit, `layout.scale`, whatever their relevance.
    """

    surrogate: StepMap
    entries: Indices  # ascending; the last ones are learned
    kept: Indices  # where, among the entries, each of the others was a step before
    n_threads: int

    @classmethod
    def of(cls, surrogate: StepMap, n_threads: int) -> "Linearisation":
        size, n_learned = surrogate.layout.state_size, surrogate.n_learned
        is_read = surrogate.entries_read[:size].any(axis=1).reshape(-1, n_learned)
        is_read[-1] = True
        entries = np.flatnonzero(np.logical_or.accumulate(is_read))
        kept = np.searchsorted(entries, entries[:-n_learned] + n_learned)
        return cls(surrogate, entries, kept, n_threads)

    @property
    def size(self) -> int:
        return len(self.entries)

    @property
    def memory(self) -> float:
        """The time that the live entries span."""
        layout = self.surrogate.layout
        oldest = self.entries[0] // layout.n_channels
        return max(layout.grid.delay * (1 - oldest / (layout.grid.n_nodes - 1)), layout.grid.dt)

    def in_standard_units(self, derivatives: Floats) -> Floats:
        """Derivatives (..., newest entries, live entries) that are in the user's units."""
        layout = self.surrogate.layout
        scale = layout.per_entry(layout.scale)[self.entries]
        return derivatives * (scale / scale[-derivatives.shape[-2] :, None])

    def slopes(self, points: Floats, spare: int = 1) -> Iterator[Floats]:
        """The Jacobians' learned rows (some points, learned, size), in parts that leave room for
        `spare` arrays of their size."""
        width, n_learned = points.shape[1], self.size - len(self.kept)
        count = 1 + _NUMBERS_AT_ONCE // (n_learned * max(width, spare * self.size))
        for first in range(0, len(points), count):
            rows = self.surrogate.learned_slopes(points[first : first + count], self.n_threads)
            yield self.in_standard_units(rows[..., self.entries])

    def matrix(self, point: Floats) -> Floats:
        """The whole Jacobian (size, size) at one point."""
        require_memory(
            80 * self.size**2,
            f"Finding the roots of a model that looks back on {self.size:,} numbers",
            "Fit with a shorter delay, or on coarser samples.",
        )
        return self.completed(next(self.slopes(point[None])))[0]

    def completed(self, learned: Floats) -> Floats:
        """Jacobians (B, size, size) from their learned rows. The others only shift the window."""
        jacobians = np.zeros((len(learned), self.size, self.size))
        jacobians[:, np.arange(len(self.kept)), self.kept] = 1
        jacobians[:, len(self.kept) :] = learned
        return jacobians

    def carry(self, slopes: Floats, frame: Floats) -> Floats:
        """Move `frame` through the Jacobians, in place. Returns log stretches (steps, count)."""
        return core.carry_frame(slopes.reshape(len(slopes), -1), self.kept, frame)
