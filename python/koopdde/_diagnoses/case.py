"""A fit under examination: its record and its residuals, which all the diagnoses read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._data.record import Record
from .._fitting.fitted import Fitted
from .._model.samples import Samples
from .._support.types import Floats, Indices
from .evidence import residuals_of

#: The diagnoses read at most so many samples, in stretches of this length, and regress on so many.
_MOST_SAMPLES, _STRETCH, _MOST_ROWS = 20_000, 5000, 4000
#: The recent lags of a column, and the most channels that are read at them.
RECENT, MOST_CHANNELS = 8, 8
#: A neglected cause is named if it explains this share of the residuals' variance.
MATTERS = 0.15
#: Below this validation error, in standard deviations, nothing is missing that matters.
ACCURATE = 0.02
#: At this error, in standard deviations, a forecast is no better than the mean.
USELESS = 0.95


def listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def clipped(residuals: Floats) -> Floats:
    """At unit size, and so that no few samples decide."""
    limit = 5 * np.sqrt(np.mean(residuals**2))
    return np.clip(residuals, -limit, limit) / (limit / 5 or 1.0)


@dataclass(frozen=True, eq=False)
class Case:
    fitted: Fitted
    record: Record
    error: float  # of the validation
    n_threads: int

    @property
    def n_channels(self) -> int:
        return self.fitted.surrogate.layout.n_channels

    @cached_property
    def names(self) -> list[str]:
        return self.fitted.channel_names() + self.fitted.input_names()

    @cached_property
    def columns_read(self) -> set[int]:
        signals = self.fitted.surrogate.filter.equations.signals
        return {column for signal in signals for column, _ in signal.taps}

    @cached_property
    def scaled(self) -> Record:
        layout = self.fitted.surrogate.layout
        stretch = max(_STRETCH, 4 * layout.grid.window)
        return layout.scaled_record(self.record.sampled(_MOST_SAMPLES, stretch))

    @cached_property
    def samples(self) -> Samples:
        return Samples(self.scaled)

    @cached_property
    def residuals(self) -> Floats:
        return residuals_of(self.fitted.surrogate, self.scaled, self.n_threads)

    def rows(self, is_wanted: np.ndarray, lag: int = RECENT) -> Indices:
        """Some of the wanted samples that have `lag` before them, and an input row of their own."""
        rows = np.flatnonzero(is_wanted & self.samples.steps & (self.samples.ages >= lag))
        return np.sort(np.random.default_rng(0).permutation(rows)[:_MOST_ROWS])

    def at(self, rows: Indices, columns: list[int], lags: range) -> Floats:
        taps = [(column, lag) for lag in lags for column in columns]
        return self.samples.at(self.samples.table, taps, rows)

    def nearest_channels(self, column: int) -> list[int]:
        """The channels whose steps are most like those of an input."""
        steps = np.diff(self.samples.table, axis=0)
        alike = np.abs(steps[:, column] @ steps[:, : self.n_channels])
        alike /= np.linalg.norm(steps[:, : self.n_channels], axis=0) + 1e-300
        return np.argsort(-alike)[:MOST_CHANNELS].tolist()

    @cached_property
    def errors(self) -> Floats:
        """Of the validation, for each channel."""
        found = self.fitted.report.validation
        return (
            np.full(self.n_channels, self.error)
            if not found or found.errors is None
            else found.errors
        )
