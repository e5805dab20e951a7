"""What the numbers of a state mean: nodes, channels, and the units in which distances are taken."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._data.grid import HistoryGrid
from .._data.record import Record
from .._support.types import Floats, Indices
from .ranges import Ranges


@dataclass(frozen=True, eq=False)
class ChannelSummary:
    """The range and the moments of each channel: the states, then the inputs."""

    low: Floats
    high: Floats
    mean: Floats
    deviation: Floats

    @classmethod
    def of(cls, *tables: Floats) -> "ChannelSummary":
        """From tables (samples, channels) that stand side by side."""
        rows = []
        for column in (column for table in tables for column in table.T):
            if np.isnan(low := column.min()):
                low = (column := column[~np.isnan(column)]).min()
            high = column.max()
            # Measured in ranges, so that no unit overflows a square and a constant stays exact.
            half_range = high / 2 - low / 2 or 1.0
            unit = (column / 2 - low / 2) / half_range
            mean = low + half_range * unit.mean() + half_range * unit.mean()
            rows.append((low, high, mean, half_range * (2 * unit.std())))
        return cls(*np.array(rows).T.copy())

    @classmethod
    def of_states(cls, states: Floats, successors: Floats, n_channels: int) -> "ChannelSummary":
        """From the oldest and the newest samples of pairs, with the range of all their nodes."""
        ends = cls.of(np.concatenate([states[:, :n_channels], successors[:, -n_channels:]]))
        low, high = (
            extreme.reduce([_by_channel(extreme, v, n_channels) for v in (states, successors)])
            for extreme in (np.minimum, np.maximum)
        )
        return replace(ends, low=low, high=high)


def _by_channel(extreme: np.ufunc, states: Floats, n_channels: int) -> Floats:
    """NumPy reduces short rows slowly, so they are joined into long ones first."""
    flat, width = states.reshape(-1), 256 * n_channels
    whole = len(flat) - len(flat) % width
    if whole:
        flat = np.append(extreme.reduce(flat[:whole].reshape(-1, width)), flat[whole:])
    return extreme.reduce(flat.reshape(-1, n_channels))


@dataclass(frozen=True, eq=False)
class Layout:
    """A *point* is a state (M nodes of n channels, oldest first), then the M nodes of m inputs.

    Kernels see *scaled* points, relevance * (point - offset) / scale. The offset and the scale have
    an entry for each channel. Where there is a relevance, scaled nodes therefore differ in units.
    """

    grid: HistoryGrid
    n_channels: int
    offset: Floats
    scale: Floats
    relevance: Floats | None = None  # (M, n + m)
    #: Whether the user's input row k also acts on sample k. Inputs then move one row up as they
    #: come in, so that in here row k always acts between samples k and k + 1.
    feedthrough: bool = False
    #: The channels' limits and periods, if any has one.
    ranges: Ranges | None = None

    @cached_property
    def n_inputs(self) -> int:
        return len(self.offset) - self.n_channels

    @cached_property
    def state_size(self) -> int:
        return self.n_channels * self.grid.n_nodes

    @cached_property
    def point_size(self) -> int:
        return len(self.offset) * self.grid.n_nodes

    @cached_property
    def state_entries(self) -> Indices:
        """Where a state (1, nM) lies in its flattened window, if every node is on a sample."""
        entries = self.grid.before[:, None] * self.n_channels + np.arange(self.n_channels)
        return entries.reshape(1, -1)

    def per_entry(self, per_channel: Floats) -> Floats:
        """One value for each channel, repeated for each entry of a point."""
        return per_channel[self._entry_channels]

    @cached_property
    def _entry_channels(self) -> Indices:
        parts = np.split(np.arange(len(self.offset)), [self.n_channels])
        return np.concatenate([np.tile(part, self.grid.n_nodes) for part in parts])

    @cached_property
    def point_taps(self) -> Indices:
        """For each entry of a point, the sample at or before it, as lag * (n + m) + column."""
        counts, grid = (self.n_channels, self.n_inputs), self.grid
        lags = np.concatenate([np.repeat(grid.lag - grid.before, count) for count in counts])
        return lags * len(self.offset) + self._entry_channels

    @cached_property
    def point_offset(self) -> Floats:
        return self.per_entry(self.offset)

    @cached_property
    def point_relevance(self) -> Floats:
        if self.relevance is None:
            return np.ones(self.point_size)
        return np.concatenate(np.hsplit(self.relevance, [self.n_channels]), axis=None)

    @cached_property
    def point_scale(self) -> Floats:
        return self.per_entry(self.scale) / self.point_relevance

    @cached_property
    def shift_factors(self) -> Floats:
        """What each scaled entry is multiplied by as a step makes it one node older."""
        relevance = self.point_relevance[: self.state_size]
        return relevance[: -self.n_channels] / relevance[self.n_channels :]

    def as_given(self, acting: Floats | None) -> Floats | None:
        """The inputs (B, rows, m) that a user gives for these to act."""
        if acting is None or not self.feedthrough:
            return acting
        return np.pad(acting, ((0, 0), (1, 0), (0, 0)))

    def next_states(self, points: Floats, learned: Floats) -> Floats:
        """Scaled: the nodes of `points` that a step keeps, then the `learned` ones."""
        if learned.shape[1] == self.state_size:
            return learned
        states = np.empty((len(points), self.state_size))
        n = self.n_channels
        np.multiply(points[:, n : self.state_size], self.shift_factors, out=states[:, :-n])
        states[:, -n:] = learned
        return states

    def scaled(self, points: Floats) -> Floats:
        """Points, or states, as the kernels see them."""
        size = points.shape[-1]
        shifted = points - self.point_offset[:size]
        return np.divide(shifted, self.point_scale[:size], out=shifted)

    def unscaled(self, points: Floats) -> Floats:
        size = points.shape[-1]
        return points * self.point_scale[:size] + self.point_offset[:size]

    def scaled_record(self, record: Record) -> Record:
        """Scaled channel by channel; the relevance applies once nodes are gathered."""
        n = self.n_channels
        return Record(
            (record.values - self.offset[:n]) / self.scale[:n],
            (record.inputs - self.offset[n:]) / self.scale[n:],
            record.lengths,
        )
