"""A model's free runs from the states of its excerpt, which teach and test its Koopman matrix."""

from dataclasses import dataclass

import numpy as np

from .._data.record import Record
from .._support.types import Floats, Indices, Mask
from .surrogate import StepMap

CHECKED_STEPS = 1000
#: One run in `_HELD_OUT` is for testing.
_MOST_RUNS, _HELD_OUT = 160, 5
#: The least and the most steps for which runs are learned from.
_LEARNED_STEPS = 40, CHECKED_STEPS
_LEAST_PAIRS, _MOST_PAIRS, _MOST_NUMBERS = 2000, 6000, 12_000_000


def some_rows(rows: Indices, width: int, share: float = 1.0) -> Indices:
    """As many of `rows` as suit a table of this width, or that share of them."""
    most = int(share * min(_MOST_PAIRS, max(_MOST_NUMBERS // width, _LEAST_PAIRS)))
    return np.sort(np.random.default_rng(0).permutation(rows)[:most])


@dataclass(frozen=True, eq=False)
class OwnRuns:
    """The model's free runs from states of the excerpt, noise and all. Everything is scaled."""

    excerpt: Record  # without holes
    rows: Indices  # of the excerpt, at which the runs start
    samples: Floats  # (runs, window + CHECKED_STEPS, n)
    n_inside: Indices  # the steps for which each run stays in the region
    n_learned: int

    @classmethod
    def of(cls, surrogate: StepMap, excerpt: Record, n_windows: int) -> "OwnRuns":
        layout, grid = surrogate.layout, surrogate.layout.grid
        # Each stretch's first state is a start, for transients are rare among the others.
        rows = excerpt.rows(grid.lag, 1, 1 + len(excerpt.rows(grid.lag, 1)) // _MOST_RUNS)
        rows = np.sort(np.random.default_rng(0).permutation(rows)[:_MOST_RUNS])
        starts = excerpt.points(grid, rows)
        future = np.empty((len(rows), CHECKED_STEPS, layout.n_channels))
        exits = surrogate.advance(layout.unscaled(starts), None, future, 1)
        n_inside = np.full(len(rows), CHECKED_STEPS)
        if exits is not None:
            n_inside = np.where(exits < 0, CHECKED_STEPS, (exits - 1).clip(0))
        with np.errstate(all="ignore"):
            future = (future - layout.offset) / layout.scale
        samples = np.hstack([excerpt.values[rows[:, None] + np.arange(-grid.lag, 1)], future])
        n_learned = int(np.clip(n_windows * grid.lag, *_LEARNED_STEPS))
        return cls(excerpt, rows, samples, n_inside, n_learned)

    @property
    def is_held(self) -> Mask:
        return np.arange(len(self.rows)) % _HELD_OUT == min(len(self.rows), _HELD_OUT) // 2

    def starts(self, surrogate: StepMap) -> Floats:
        """Of the held-out runs."""
        return self.excerpt.points(surrogate.layout.grid, self.rows[self.is_held])

    def pairs(self, surrogate: StepMap, width: int) -> tuple[Floats, Floats, Mask]:
        """States of the excerpt and of the runs, the model's steps from them, and which are held
        out."""
        layout, grid = surrogate.layout, surrogate.layout.grid
        given = some_rows(self.excerpt.rows(grid.lag, 1), width, 0.5)
        steps = np.arange(self.n_learned) < self.n_inside[:, None]
        runs, steps = np.divmod(some_rows(np.flatnonzero(steps), width, 0.5), self.n_learned)
        rows = runs * self.samples.shape[1] + grid.lag + steps
        visited = grid.states_at(self.samples.reshape(-1, layout.n_channels), rows)
        before = np.vstack([self.excerpt.points(grid, given), visited])
        runs = np.r_[(np.searchsorted(self.rows, given, "right") - 1).clip(0), runs]
        return before, layout.scaled(surrogate.step(layout.unscaled(before), 1)), self.is_held[runs]

    def errors(
        self, starts: Floats, advance: Floats, readout: Floats, n_steps: int, limit: float
    ) -> Floats:
        """The RMS error in the worst channel at each step of the held-out runs, until it passes
        `limit`."""
        truth, n_inside = self.samples[self.is_held, -CHECKED_STEPS:], self.n_inside[self.is_held]
        errors = []
        for step in range(min(n_steps, n_inside.max())):
            misses = (starts @ readout - truth[:, step])[step < n_inside]
            errors.append(np.sqrt(np.mean(misses**2, axis=0)).max())
            if not errors[-1] <= limit:
                break
            starts = starts @ advance
        return np.array(errors)
