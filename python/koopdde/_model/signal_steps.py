"""A model of signals as a step map: on the measured window, or on its whole state."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._data.record import Record
from .._support.types import Floats, Indices, Mask
from .signals import Equations
from .surrogate import StepMap


class Guesses(NamedTuple):
    """Entries of a step's table that are linear in some entries of the scaled point."""

    targets: Indices
    sources: Indices
    weights: Floats  # (sources + 1, targets); the last row is constant


@dataclass(frozen=True, eq=False)
class SignalStep(StepMap):
    """The step reads a table: a row for each sample of the window, and a column for each signal."""

    equations: Equations

    @property
    @abstractmethod
    def columns(self) -> list[int]:
        """The signal behind each channel of the layout. A store is there one row late."""

    @property
    def guesses(self) -> list[Guesses]:
        """For the stores that are not among the `columns`."""
        return []

    @property
    def is_linear(self) -> bool:
        return self.equations.is_linear

    def with_equations(self, equations: Equations) -> "SignalStep":
        """Of the same signals."""
        return replace(self, equations=equations)

    @cached_property
    def _places(self) -> Indices:
        """Where each entry of a point lies in the flattened table, after a spare first row."""
        equations, rows = self.equations, 1 + np.arange(self.layout.grid.window)[:, None]
        own, inputs = np.array(self.columns), np.arange(equations.n_channels, equations.n_seen)
        states = (rows - (own >= equations.n_seen)) * equations.width + own
        return np.append(states, rows * equations.width + inputs)

    def tables(self, scaled: Floats) -> Floats:
        """For scaled points: (B, window, width). Their curves are not yet computed."""
        width = self.equations.width
        tables = np.zeros((len(scaled), (1 + self.layout.grid.window) * width))
        tables[:, self._places] = scaled
        tables = tables[:, width:]
        for targets, sources, weights in self.guesses:
            # A product for each point, whose rounding then does not depend on its batch.
            known = scaled.take(sources, axis=1)[:, None]
            tables[:, targets] = (known @ weights[:-1])[:, 0] + weights[-1]
        return tables.reshape(len(scaled), self.layout.grid.window, width)

    def completed(self, scaled: Floats, n_threads: int) -> Floats:
        """The flattened tables with all their signals, followed by the channels' next samples."""
        size = self.layout.grid.window * self.equations.width
        return self.equations.compiled.complete(self.tables(scaled).reshape(-1, size), n_threads)

    @cached_property
    def entries_read(self) -> Mask:
        layout, equations = self.layout, self.equations
        is_read = np.zeros((1 + layout.grid.window, equations.width, len(self.columns)), dtype=bool)
        for output, column in enumerate(self.columns):
            for read, lag in equations.reads(column):
                is_read[max(layout.grid.window - lag, 1), read, output] = True
        by_entry = is_read.reshape(-1, len(self.columns))
        direct = by_entry[self._places]
        for targets, sources, _ in self.guesses:
            direct[sources] |= by_entry[equations.width + targets].any(axis=0)
        return direct

    def entries_along(self, scaled: Record, entries: Indices) -> Floats:
        """These entries of the scaled point, at each step of a record."""
        lags, columns = np.divmod(self.layout.point_taps[entries], len(self.layout.offset))
        rows = scaled.rows(self.layout.grid.lag, 1)
        return np.hstack([scaled.values, scaled.inputs])[rows[:, None] - lags, columns]

    def learned(self, points: Floats, n_threads: int) -> Floats:
        layout, equations, own = self.layout, self.equations, np.array(self.columns)
        places = (layout.grid.window - (own >= equations.n_seen)) * equations.width + own
        values = self.completed(layout.scaled(points), n_threads)[:, places]
        return values * layout.scale[: len(own)] + layout.offset[: len(own)]

    def learned_slopes(self, points: Floats, n_threads: int) -> Floats:
        layout, equations, count = self.layout, self.equations, len(self.columns)
        tables = self.tables(layout.scaled(points)).reshape(
            -1, layout.grid.window * equations.width
        )
        live = np.flatnonzero(self.entries_read.any(axis=1) & (self._places >= equations.width))
        parts = [self._places[live] - equations.width, *(own.targets for own in self.guesses)]
        entries = np.concatenate(parts)
        found = equations.compiled.slopes(tables, np.array(self.columns), entries, n_threads)
        found = found.reshape(len(points), count, len(entries))
        direct, *guessed = np.split(found, np.cumsum(list(map(len, parts)))[:-1], axis=2)
        slopes = np.zeros((len(points), count, layout.point_size))
        slopes[..., live] = direct
        for own, (_, sources, weights) in zip(guessed, self.guesses, strict=True):
            slopes[..., sources] += own @ weights[:-1].T
        return slopes * (layout.scale[:count, None] / layout.point_scale)

    def _passed(self, scaled: Record) -> tuple[Floats, Floats]:
        layout, n, lag = self.layout, self.layout.n_channels, self.layout.grid.lag
        sums, rows = np.cumsum(np.pad(scaled.values, ((1, 0), (0, 0))), axis=0), scaled.rows(lag, 0)
        means = (sums[rows + 1] - sums[rows - lag]) / (lag + 1) if len(rows) else scaled.values
        samples, means = (v * layout.scale[:n] + layout.offset[:n] for v in (scaled.values, means))
        return samples, means


@dataclass(frozen=True, eq=False)
class WholeStep(SignalStep):
    """The stores count as further channels, in the model's own units, and the window covers all
    that a step reads. Hidden signals that noise drives are left out."""

    #: Some of the training record, with the stores beside the channels.
    excerpt: Record

    @cached_property
    def columns(self) -> list[int]:
        return [*range(self.equations.n_channels), *self.equations.stores]

    def passed_states(self) -> tuple[Floats, Floats]:
        return self._passed(self.excerpt)

    def advance(
        self, starts: Floats, inputs: Floats | None, out: Floats, n_threads: int
    ) -> Indices | None:
        layout, (count, n_rows, width) = self.layout, out.shape
        first, exits = int(width == layout.state_size), np.full(count, -1)
        low, high = (layout.per_entry(edge) for edge in (self.region.low, self.region.high))
        points = np.empty((count, layout.point_size))
        points[:, : layout.state_size] = starts
        out[:, :first] = starts[:, None, -width:]
        for step in range(n_rows - first):
            if inputs is not None:
                window = inputs[:, step : step + layout.grid.window]
                points[:, layout.state_size :] = window.reshape(len(window), -1)
            exits[(exits < 0) & ~((low <= points) & (points <= high)).all(axis=1)] = step
            points[:, : layout.state_size] = self.step(points, n_threads)
            out[:, first + step] = points[:, layout.state_size - width : layout.state_size]
        return exits if (exits >= 0).any() else None
