"""The core's tracker on a fitted model. `Tracker` and `Controller` both stand on it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.holes import filled, spikes_in
from .._data.record import Record
from .._fitting.fitted import Fitted
from .._model.disturbances import with_disturbances
from .._model.filter import State
from .._model.samples import filter_settings, gap_variances
from .._model.sensing import as_shown
from .._model.signal_model import SignalModel
from .._model.surrogate import StepMap, Surrogate
from .._native import core
from .._support.types import Floats, Indices
from .adaptation import directions_of
from .alarms import KINDS, Alarm
from .readings import Readings

#: In spreads. The first is the least noise, below which rounding would spoil the covariance. A
#: reading that misses its prediction by the second, beyond its noise, has leapt.
_LEAST_NOISE, _JUMP = 1e-5, 1.0


def spreads_of(surrogate: StepMap) -> Floats:
    """A typical change of each channel and input: a quarter of its range in the training data."""
    low, high = surrogate.region.data_range()
    spreads = high / 4 - low / 4
    spreads = np.where(np.isfinite(spreads) & (spreads > 0), spreads, surrogate.layout.scale)
    if ranges := surrogate.layout.ranges:
        n = len(ranges.period)
        spreads[:n] = np.fmin(spreads[:n], ranges.period / 4)
    return spreads


@dataclass(frozen=True)
class Loop:
    """What a controller changes in the model's filter."""

    deviations: Floats  # of the measurements, in the user's units; NaN for the model's own
    bandwidth: float  # of the estimate of a disturbance on each channel


class Observer:
    """It takes and gives the user's units, and filters in those of `Layout.scale`."""

    def __init__(
        self, fitted: Fitted, history: Floats, inputs: Floats, adapts: bool, loop: Loop | None
    ) -> None:
        """`history` is (T, n), and the `inputs` (T, m) are those that led to each sample."""
        layout, n = fitted.surrogate.layout, history.shape[1]
        self._fitted, self._adapts, self._n = fitted, adapts, n
        spreads = spreads_of(fitted.surrogate)
        self._spreads = spreads / layout.scale
        self.readings = Readings(layout.ranges, spreads[:n]) if layout.ranges else None
        if self.readings:
            history = self.readings.of_history(fitted.surrogate, history, inputs)
        rows = self._scaled(np.hstack([history, inputs]))
        lengths, window = np.array([len(rows)]), layout.grid.window
        record = Record(rows[:, :n], rows[:, n:], lengths)
        rows[:, :n] = fitted.surrogate.filter.without_bursts(record).values
        values = np.where(spikes_in(rows[:, :n], lengths), np.nan, rows[:, :n])
        values, gaps = filled(values, lengths, np.zeros(n))
        variances = gap_variances(values / self._spreads[:n], gaps) * self._spreads[:n] ** 2
        table = np.hstack([values, rows[:, n:]])

        process, measurement = fitted.surrogate.filter.variances
        if loop:
            given = (loop.deviations / layout.scale[:n]) ** 2
            measurement = np.where(np.isnan(given), measurement, given)
        least = (_LEAST_NOISE * self._spreads[:n]) ** 2
        self._model = fitted.surrogate.filter.with_variances(
            np.maximum(process, least - measurement), np.maximum(measurement, 1e-3 * least)
        )
        if loop:
            self._model = with_disturbances(self._model, table[-1], loop.bandwidth)

        self.core = self._compiled()
        variances = np.pad(variances + self._model.variances[1], ((0, 0), (0, layout.n_inputs)))
        self.core.start(table[:window], variances[:window], rows[window:])

    def _scaled(self, rows: Floats) -> Floats:
        layout = self._fitted.surrogate.layout
        return (rows - layout.offset) / layout.scale

    def _compiled(self) -> core.Tracker:
        model, layout, region = self._model, self._model.layout, self._model.region
        jumps = _JUMP * self._spreads[: self._n] + 6 * np.sqrt(np.add(*model.variances))
        edges = self._scaled(np.array([region.low, region.high, *region.data_range()]))
        # A channel that integrates has no range, and so any leap of its reading is suspect.
        edges[2:] = np.where(np.isfinite(edges[2:]), edges[2:], 0)
        return core.Tracker(
            model.compiled,
            filter_settings(model.depth, model.gate, jumps),
            core.TrackedColumns(layout.offset, layout.scale, self._spreads, *edges),
            directions_of(model.equations) if self._adapts else np.empty((0, 0)),
            layout.grid.window + model.warm_up,
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"core": self.core.state}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.core = self._compiled()
        self.core.state = state["core"]

    def update(self, sample: Floats, inputs: Floats) -> Floats:
        """The estimate, as the sensors would show it."""
        if self.readings:
            with np.errstate(all="ignore"):
                expected = self.look_ahead(inputs[None], np.empty(0, np.int64), 0)[0][0]
                sample = self.readings.taken(sample, expected)
        estimate = self.core.update(sample, inputs)
        assert estimate is not None
        return as_shown(self._fitted.surrogate.layout, estimate)

    @property
    def alarms(self) -> list[Alarm]:
        if not self.core.has_alarms():
            return []
        names = [*self._fitted.channel_names(), *self._fitted.input_names()]
        return [Alarm(KINDS[kind], names[at], since) for kind, at, since in self.core.alarms]

    @property
    def surrogate(self) -> Surrogate:
        """With the present parameters."""
        fitted = self._fitted.surrogate
        if not self._adapts:
            return fitted
        assert isinstance(fitted, SignalModel)
        adapted = self._model.equations.with_parameters(self.core.parameters)
        # A loop's disturbance cannot be told from a channel's constant, and so joins it.
        loads = np.zeros(len(adapted.signals))
        if adapted.width > fitted.equations.width:
            loads[: self._n] = self.core.table[-1, -self._n :]
        signals = (
            # A loop's disturbances add a last slope to each channel, and signals after the rest.
            replace(own, bias=new.bias + load, products=new.products, terms=new.terms).with_slopes(
                {tap: new.slopes[tap] - slope for tap, slope in own.slopes.items()}
            )
            for own, new, load in zip(
                fitted.equations.signals, adapted.signals, loads.tolist(), strict=False
            )
        )
        equations = replace(fitted.equations, signals=tuple(signals))
        return replace(fitted, equations=equations, given_centers=None)

    @property
    def fitted(self) -> Fitted:
        """With the present parameters."""
        own = self._fitted
        if not self._adapts:
            return own
        note = "A tracker has adapted the parameters. The validation is that of the original fit."
        notes = type(own.report.notes)(dict.fromkeys([*own.report.notes, note]))
        return Fitted.of(self.surrogate, replace(own.report, notes=notes), own.columns)

    def look_ahead(self, inputs: Floats, free: Indices, n_moves: int) -> tuple[Floats, Floats]:
        """The path (steps, n) under `inputs`, and its slopes (steps * n, n_moves * len(free)). The
        slopes are between the units of `Layout.scale`."""
        n, offset, scale = self._n, self._model.layout.offset, self._model.layout.scale
        path, slopes = self.core.look_ahead((inputs - offset[n:]) / scale[n:], free, n_moves)
        return path * scale[:n] + offset[:n], slopes

    def _latest(self, count: int) -> Floats:
        """The estimates of every column. Those of the channels and inputs are unscaled."""
        layout, table = self._model.layout, self.core.table
        table, seen = table[np.maximum(np.arange(-count, 0), -len(table))], len(layout.offset)
        table[:, :seen] = table[:, :seen] * layout.scale + layout.offset
        return table

    @property
    def window(self) -> Floats:
        """The latest estimates, beside the inputs that followed them: (window, n + m)."""
        layout = self._model.layout
        return self._latest(layout.grid.window)[:, : len(layout.offset)]

    @property
    def state(self) -> State:
        """That from which a forecast starts."""
        model, n, window = self._model, self._n, self._model.layout.grid.window
        table = self._latest(max(window, model.compiled.reach + 1))[None]
        earlier = table[:, :-window, n : model.equations.n_seen]
        stores = table[..., model.equations.stores] if model.remembers else None
        return State(table[..., :n].copy(), stores, earlier if earlier.size else None)

    @property
    def record(self) -> Record:
        """The latest readings that were believed, with their inputs."""
        layout, n = self._model.layout, self._n
        rows = self.core.log * layout.scale + layout.offset
        return Record(rows[:, :n], np.vstack([rows[1:, n:], rows[-1:, n:]]), np.array([len(rows)]))

    @property
    def disturbance(self) -> Floats:
        """Of a loop."""
        return self.core.table[-1, -self._n :] * self._model.layout.scale[: self._n]
