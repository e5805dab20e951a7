"""Readings of channels with limits or a period, one at a time, as the filter must take them."""

from dataclasses import dataclass, field

import numpy as np

from .._data.record import Record
from .._model.ranges import Ranges
from .._model.sensing import as_read
from .._model.surrogate import Surrogate
from .._support.types import Floats

#: In spreads. To rest at a limit is no sign of a frozen sensor, so every other such reading is
#: moved by the first. A reading beyond a limit by the second is left to be judged as a fault.
_TREMOR, _FAR_BEYOND = 1e-9, 4.0


@dataclass(eq=False)
class Readings:
    ranges: Ranges
    spreads: Floats
    _count: int = 0
    #: The latest sample, as it came and as it was taken.
    _latest: Floats = field(default_factory=lambda: np.full((2, 1), np.nan))

    def of_history(self, surrogate: Surrogate, history: Floats, inputs: Floats) -> Floats:
        """`inputs` are those that led to each sample."""
        record = Record(history, np.vstack([inputs[1:], inputs[-1:]]), np.array([len(history)]))
        values = as_read(surrogate, record, 1).values
        values = self._trembling(values, np.arange(1 - len(values), 1)[:, None])
        self._latest = np.array([history[-1], values[-1]])
        return values

    def taken(self, sample: Floats, expected: Floats) -> Floats:
        """`expected` is the model's prediction of it."""
        ranges, (before, taken_before) = self.ranges, self._latest
        limited = np.clip(sample, ranges.low, ranges.high)
        values = np.where(np.abs(sample - limited) < _FAR_BEYOND * self.spreads, limited, sample)
        values = values + ranges.turns_to(values, expected)
        # A frozen angle must go on repeating while the model turns on.
        values = np.where((sample == before) & (ranges.period > 0), taken_before, values)
        is_confirmed = np.clip(expected, ranges.low, ranges.high) == values
        values = np.where(ranges.is_hidden(values) & is_confirmed, np.nan, values)
        self._count, self._latest = self._count + 1, np.array([sample, values])
        return self._trembling(values, self._count)

    def _trembling(self, values: Floats, count: np.ndarray | int) -> Floats:
        is_at_limit = (values == self.ranges.low) | (values == self.ranges.high)
        return values + is_at_limit * (count % 2) * _TREMOR * self.spreads
