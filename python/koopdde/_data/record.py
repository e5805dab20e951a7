"""Trajectories laid end to end, so that pairs and windows are gathered in one step."""

from dataclasses import dataclass

import numpy as np

from .._support.types import Floats, Indices
from .grid import HistoryGrid
from .trajectories import Trajectories


def require_last_input_row(name: str, n_rows: int, n_samples: int) -> None:
    if n_rows < n_samples:
        raise ValueError(
            f"{name} has {n_rows:,} rows, and needs {n_samples:,}: with feedthrough=True the last "
            "sample depends on an input row of its own. Add that row, or leave out the sample."
        )


def _with_inputs_to_the_end(data: Trajectories) -> list[Floats]:
    """A table's piece may end at a missing input. Its last sample is then of no use."""
    pieces = []
    for i, (values, inputs) in enumerate(zip(data.values, data.inputs or (), strict=True)):
        if not data._source:
            name = f"inputs[{i}]" if len(data) > 1 else "inputs"
            require_last_input_row(name, len(inputs), len(values))
        pieces.append(values[: max(len(inputs), 1)])
    return pieces


@dataclass(frozen=True, eq=False)
class Record:
    values: Floats  # (samples, n)
    inputs: Floats  # (samples, m); m is 0 without inputs
    lengths: Indices  # of each trajectory

    @classmethod
    def of(cls, data: Trajectories, feedthrough: bool = False) -> "Record":
        """With `feedthrough` the inputs move one row up, so that here row k always acts between
        samples k and k + 1."""
        pieces = _with_inputs_to_the_end(data) if feedthrough else data.values
        lengths, values = np.array([len(piece) for piece in pieces]), np.concatenate(pieces)
        if data.inputs is None:
            return cls(values, np.empty((len(values), 0)), lengths)
        # The last input row acts on nothing. Repeating the one before makes it irrelevant.
        acting = [u[feedthrough:][: n - 1] for u, n in zip(data.inputs, lengths, strict=True)]
        spare = next((rows[:1] for rows in [*acting, *data.inputs] if len(rows)), None)
        if spare is None:
            raise ValueError("inputs has no rows.")
        parts = [part for rows in acting for part in (rows, rows[-1:] if len(rows) else spare)]
        return cls(values, np.concatenate(parts), lengths)

    @property
    def firsts(self) -> Indices:
        """The row at which each trajectory starts."""
        return np.cumsum(self.lengths) - self.lengths

    def rows(self, before: int, after: int, stride: int = 1) -> Indices:
        """The rows with `before` samples before them and `after` after them in one trajectory."""
        counts = np.maximum(-((before + after - self.lengths) // stride), 0)
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return np.repeat(self.firsts + before, counts) + stride * within

    def cut_out(self, firsts: Indices, lengths: Indices) -> "Record":
        """Copies of the stretches that begin at the rows `firsts`, as trajectories of their own."""
        rows = np.arange(lengths.sum()) + np.repeat(firsts - np.cumsum(lengths) + lengths, lengths)
        values, inputs = (v.take(rows, 0, mode="clip") for v in (self.values, self.inputs))
        return Record(values, inputs, lengths)

    def sampled(self, most: int, stretch: int) -> "Record":
        """About `most` samples at most, in stretches of up to that length from all over."""
        if len(self.values) <= most:
            return self
        firsts, ends = self.rows(0, 0, stretch), np.cumsum(self.lengths)
        lengths = np.minimum(ends[np.searchsorted(ends, firsts, "right")] - firsts, stretch)
        order = np.random.default_rng(0).permutation(len(firsts))
        kept = np.sort(order[: 1 + np.searchsorted(np.cumsum(lengths[order]), most)])
        return self.cut_out(firsts[kept], lengths[kept])

    def between_holes(self) -> "Record":
        """The runs of samples in which every channel was measured."""
        is_whole = ~np.isnan(self.values).any(axis=1)
        begins = ~np.roll(is_whole, 1)
        begins[self.firsts] = True
        lengths = np.bincount(np.cumsum(begins)[is_whole])
        return Record(self.values[is_whole], self.inputs[is_whole], lengths[lengths > 0])

    def points(self, grid: HistoryGrid, rows: Indices) -> Floats:
        """The states that end at `rows`, each followed by the nodes of its inputs."""
        states = grid.states_at(self.values, rows)
        if not self.inputs.shape[1]:
            return states
        return np.hstack([states, grid.states_at(self.inputs, rows)])

    def drive(self, grid: HistoryGrid, rows: Indices, n_steps: int) -> Floats | None:
        """The inputs (B, lag + n_steps, m) of forecasts from the states that end at `rows`."""
        if not self.inputs.shape[1]:
            return None
        return self.inputs.take(rows[:, None] + np.arange(-grid.lag, n_steps), 0, mode="clip")

    def future(self, rows: Indices, n_steps: int) -> Floats:
        """The samples (B, n_steps, n) that follow `rows`."""
        return self.values.take(rows[:, None] + np.arange(1, n_steps + 1), 0, mode="clip")
