"""All that a fit produces."""

from dataclasses import dataclass, replace

import numpy as np

from .._data.trajectories import Columns
from .._model.signal_model import SignalModel
from .._model.surrogate import Surrogate
from .drivers import drivers_of
from .hidden_words import hidden_in_words
from .report import FitReport


@dataclass(frozen=True, eq=False)
class Fitted:
    """The estimator swaps this in whole, so a fit that fails changes nothing."""

    surrogate: Surrogate
    report: FitReport
    columns: Columns

    @classmethod
    def of(cls, surrogate: Surrogate, report: FitReport, columns: Columns) -> "Fitted":
        """With the parts of the report that take the columns' names."""
        if isinstance(surrogate, SignalModel):
            layout = surrogate.layout
            names = column_names(columns, layout.n_channels, layout.n_inputs)
            unit = columns.source.get("clock", {}).get("unit")
            with np.errstate(all="ignore"):
                hidden, drivers = (
                    hidden_in_words(surrogate, names, unit),
                    drivers_of(surrogate, names),
                )
            report = replace(report, drivers=drivers, hidden=hidden)
        return cls(surrogate, replace(report, _model=surrogate), columns)

    def input_names(self) -> list[str]:
        layout = self.surrogate.layout
        return column_names(self.columns, layout.n_channels, layout.n_inputs)[layout.n_channels :]

    def channel_names(self) -> list[str]:
        n = self.surrogate.layout.n_channels
        return column_names(self.columns, n, 0)[:n]


def column_names(columns: Columns, n_channels: int, n_inputs: int) -> list[str]:
    """The channels', then the inputs'. Those of arrays are x and u, or x1, x2, …"""

    def numbered(letter: str, count: int) -> list[str]:
        return [letter] if count == 1 else [f"{letter}{i + 1}" for i in range(count)]

    channels = columns.names or numbered("x", n_channels)
    return [*channels, *(columns.input_names or numbered("u", n_inputs))]
