"""A record in standard deviations, as the filter and the fit read it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._data.holes import filled
from .._data.record import Record
from .._native import core
from .._support.types import Floats, Indices, Mask
from .signals import Equations, Tap

#: More large innovations in a row than this are a real change, and are believed.
LONGEST_SPIKE = 2
_NO_ROWS = np.empty(0, dtype=np.int64)


def gap_variances(values: Floats, gaps: Floats, lengths: Indices | None = None) -> Floats:
    """The variance of each filled sample, from its distance to a measured one. With `lengths`,
    each trajectory is judged by its own steps."""
    if not gaps.any():
        return gaps
    lengths = np.array([len(values)]) if lengths is None else lengths
    firsts, squares = np.cumsum(lengths) - lengths, np.square(np.diff(values, axis=0, prepend=0))
    squares[firsts] = 0
    steps = np.add.reduceat(squares, firsts) / np.maximum(lengths - 1, 1)[:, None] + 1e-12
    return np.minimum(np.repeat(steps, lengths, axis=0) * gaps**2, 1.0)


def filter_settings(
    depth: int,
    gate: float = np.inf,
    jumps: Floats | None = None,
    longest_spike: int = LONGEST_SPIKE,
) -> core.FilterSettings:
    return core.FilterSettings(depth, gate, np.empty(0) if jumps is None else jumps, longest_spike)


@dataclass(frozen=True, eq=False)
class Samples:
    record: Record  # NaN is a sample that was not measured
    #: The leading samples of each trajectory, which are taken as they are and not predicted.
    n_given: int = 1

    @property
    def n_channels(self) -> int:
        return self.record.values.shape[1]

    @cached_property
    def _filled(self) -> tuple[Floats, Floats]:
        return filled(self.record.values, self.record.lengths, np.zeros(self.n_channels))

    @cached_property
    def table(self) -> Floats:
        """(samples, n + m): the channels, with straight lines across holes, then the inputs."""
        return np.hstack([self._filled[0], self.record.inputs])

    @cached_property
    def measured(self) -> Mask:
        return ~np.isnan(self.record.values)

    @cached_property
    def ages(self) -> Indices:
        """For each sample, how many come before it in its trajectory."""
        record = self.record
        return np.arange(len(record.values)) - np.repeat(record.firsts, record.lengths)

    @cached_property
    def steps(self) -> Mask:
        """The rows that have a next sample."""
        return np.append(self.ages[1:] > 0, False)

    @cached_property
    def n_predicted(self) -> int:
        return int(np.count_nonzero(self.measured[self.ages >= self.n_given]))

    @cached_property
    def varies(self) -> Mask:
        """The columns that are not constant."""
        return np.ptp(self.table, axis=0) > 1e-6

    @cached_property
    def paces(self) -> Floats:
        """The mean square of each column's steps."""
        steps = np.diff(self.table, axis=0)[self.steps[:-1]]
        return np.square(steps).sum(axis=0) / max(len(steps), 1)

    @cached_property
    def compiled(self) -> core.Stretches:
        return self.stretches(self.paces)

    def stretches(self, paces: Floats) -> core.Stretches:
        record = self.record
        variances = gap_variances(*self._filled, record.lengths)
        tables = record.values, self.table, variances
        return core.Stretches(*tables, record.lengths, self.n_given, paces)

    def lagged(self, series: Floats, lag: int) -> Floats:
        """`series`, which has a row for each sample, as it was `lag` rows before. Each trajectory's
        first row stands for the time before it."""
        return series[np.arange(len(series)) - np.minimum(self.ages, lag)] if lag else series

    def at(self, table: Floats, taps: Sequence[Tap], rows: Indices | None = None) -> Floats:
        """The `taps` of `table` (rows, taps), at every step that is predicted by default."""
        if rows is None:
            rows = np.flatnonzero(self.steps & (self.ages >= self.n_given - 1))
        columns, lags = np.array(taps, dtype=np.int64).reshape(-1, 2).T
        return table[rows[:, None] - np.minimum(self.ages[rows, None], lags), columns]

    def filtered(
        self,
        equations: Equations,
        depth: int,
        *,
        keeps_trail: bool = False,
        snapshots: Indices = _NO_ROWS,
    ) -> core.FilterRun:
        """The filter's run, with the whole state at the rising rows `snapshots`."""
        settings, n_rows = filter_settings(depth), equations.reach + 1
        return core.FilterRun(
            equations.compiled, self.compiled, settings, keeps_trail, snapshots, n_rows, 1
        )
