"""Data split into folds: pairs to fit candidates to, and held-out forecasts to judge them by."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..._data.grid import HistoryGrid
from ..._data.record import Record
from ..._fitting.paper.training import Pairs
from ..._model.layout import ChannelSummary, Layout
from ..._support.types import Floats, Indices

N_PARTS = 5
#: Up to this many pairs each part is held out in turn, since one part alone is too noisy a judge.
_FEW_PAIRS = 3000
_MOST_FORECASTS = 300
#: More forecasts than this through each sample tell nothing new.
_MOST_OVERLAP = 8
_LEAST_PAIRS = 10
_ENOUGH_TRAJECTORIES = 5


class Cases(NamedTuple):
    starts: Floats  # (B, nM)
    inputs: Floats | None  # (B, lag + n_steps, m)
    truth: Floats  # (B, n_steps, n)


class Holdout(Protocol):
    @property
    def summary(self) -> ChannelSummary: ...

    @property
    def n_channels(self) -> int: ...

    @property
    def n_folds(self) -> int:
        """0 if there is too little data to hold any out."""

    def training(self, fold: int, layout: Layout, most: int) -> Pairs:
        """At most `most` of the fold's pairs, in a random order."""

    def cases(self, fold: int, grid: HistoryGrid) -> Cases: ...


class RecordHoldout:
    """Holds out whole trajectories where there are enough, and otherwise a stretch of time."""

    def __init__(
        self,
        record: Record,
        summary: ChannelSummary,
        longest_lag: int,
        n_steps: int,
        rng: np.random.Generator,
    ) -> None:
        self._record, self.summary = record, summary
        self.n_channels = record.values.shape[1]
        self._shuffled = rng.permutation(len(record.values))
        self._parts = parts_of(record, longest_lag, rng)
        n_pairs = int(np.maximum(record.lengths - longest_lag - 1, 0).sum())
        held = range(N_PARTS) if n_pairs <= _FEW_PAIRS else [N_PARTS - 1]
        usable = record.lengths[record.lengths > longest_lag + 1]
        longest_run = int(np.median(usable)) - longest_lag - 1 if len(usable) else 1
        self._n_steps = max(1, min(n_steps, longest_run, n_pairs // (2 * N_PARTS)))
        rows = record.rows(longest_lag, self._n_steps)
        self._folds: list[tuple[int, Indices]] = []
        for part in held if n_pairs >= _LEAST_PAIRS else []:
            inside = (self._parts[rows + 1] == part) & (self._parts[rows + self._n_steps] == part)
            distinct = _MOST_OVERLAP * np.count_nonzero(self._parts == part) // self._n_steps
            starts = rng.permutation(rows[inside])[: min(_MOST_FORECASTS // len(held), distinct)]
            if len(starts):
                self._folds.append((part, np.sort(starts)))

    @property
    def n_folds(self) -> int:
        return len(self._folds)

    def training(self, fold: int, layout: Layout, most: int) -> Pairs:
        rows = self._record.rows(layout.grid.lag, 1)
        allowed = np.zeros(len(self._parts), dtype=bool)
        allowed[rows] = self._parts[rows + 1] != self._folds[fold][0]
        rows = self._shuffled[allowed[self._shuffled]][:most]
        return Pairs.of_record(self._record, layout, self.summary, rows)

    def cases(self, fold: int, grid: HistoryGrid) -> Cases:
        record, rows = self._record, self._folds[fold][1]
        return Cases(
            grid.states_at(record.values, rows),
            record.drive(grid, rows, self._n_steps),
            record.future(rows, self._n_steps),
        )


def parts_of(record: Record, lag: int, rng: np.random.Generator) -> Indices:
    """The part, of five about equal in pairs, to which each sample belongs."""
    pairs = np.maximum(record.lengths - lag - 1, 0)
    if np.count_nonzero(pairs) >= _ENOUGH_TRAJECTORIES and pairs.max() <= 0.3 * pairs.sum():
        order = rng.permutation(len(pairs))
        parts = np.empty_like(order)
        middles = np.cumsum(pairs[order]) - pairs[order] / 2
        parts[order] = np.minimum(N_PARTS * middles // pairs.sum(), N_PARTS - 1)
        return np.repeat(parts, record.lengths)
    is_target = np.zeros(len(record.values), dtype=np.int64)
    is_target[record.rows(lag, 1) + 1] = 1
    return np.maximum(np.cumsum(is_target) - 1, 0) * N_PARTS // max(pairs.sum(), 1)


@dataclass(frozen=True, eq=False)
class PairHoldout:
    """Holds out a random part of loose pairs, which allow forecasts of one step only."""

    states: Floats
    successors: Floats
    summary: ChannelSummary
    n_channels: int
    shuffled: Indices

    @property
    def n_folds(self) -> int:
        return int(len(self.states) >= _LEAST_PAIRS)

    @property
    def _n_held(self) -> int:
        return min(len(self.states) // N_PARTS, 10 * _MOST_FORECASTS)

    def training(self, fold: int, layout: Layout, most: int) -> Pairs:
        rows = self.shuffled[self._n_held :][:most]
        return Pairs.of_states(self.states[rows], self.successors[rows], layout, self.summary)

    def cases(self, fold: int, grid: HistoryGrid) -> Cases:
        rows = self.shuffled[: self._n_held]
        return Cases(self.states[rows], None, self.successors[rows, None, -self.n_channels :])
