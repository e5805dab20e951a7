"""The pairs that one task holds."""

from dataclasses import dataclass

import numpy as np

from .._fitting.paper.training import Pairs
from .._model.layout import ChannelSummary, Layout
from .._support.types import Indices
from .record import Part


@dataclass(frozen=True, eq=False)
class PlacedPairs:
    pairs: Pairs
    #: Ascending. They order pairs as a fit in memory does, which settles ties in the same way.
    positions: Indices

    @classmethod
    def of(cls, layout: Layout, summary: ChannelSummary, part: Part) -> "PlacedPairs":
        record = part.record
        rows = record.rows(layout.grid.lag, 1)
        if np.isnan(record.values).any():
            ends = (layout.grid.states_at(record.values, at) for at in (rows, rows + 1))
            rows = rows[~np.isnan(np.hstack(list(ends))).any(axis=1)]
        trajectories, times = np.divmod(rows, record.lengths[0])
        return cls(
            Pairs.of_record(record, layout, summary, rows), part.firsts[trajectories] + times
        )

    def take(self, rows: Indices) -> "PlacedPairs":
        return PlacedPairs(self.pairs.take(rows), self.positions[rows])

    def joined(self, other: "PlacedPairs") -> "PlacedPairs":
        a, b = self.pairs, other.pairs
        points, targets = np.vstack([a.points, b.points]), np.vstack([a.targets, b.targets])
        positions = np.concatenate([self.positions, other.positions])
        both = PlacedPairs(Pairs(a.layout, a.summary, points, targets), positions)
        if (np.diff(positions) > 0).all():
            return both
        return both.take(np.argsort(positions))

    def __sizeof__(self) -> int:
        """Dask weighs results by this when it moves them or spills them to disk."""
        return self.pairs.points.nbytes + self.pairs.targets.nbytes + self.positions.nbytes
