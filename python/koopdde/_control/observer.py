"""The controller's estimate of the plant's state and disturbance, kept up sample by sample."""

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.holes import filled, spikes_in
from .._model.filter import Filter
from .._model.samples import doubts_of, filter_settings
from .._model.signals import Signal, Start
from .._model.surrogate import Surrogate
from .._native import core
from .._support.types import Floats, Indices
from .problem import spreads_of

#: In spreads. The first is the least noise, below which rounding would spoil the covariance. An
#: isolated innovation beyond the second is a spike, and an estimate beyond the third has diverged.
_LEAST_NOISE, _JUMP, _LOST = 1e-5, 3.0, 1e9


def loop_filter(surrogate: Surrogate, deviations: Floats) -> Filter:
    """The model's filter, with the measurements' `deviations` where they are not NaN."""
    n, (process, measurement) = surrogate.layout.n_channels, surrogate.filter.variances
    scale = surrogate.layout.scale[:n]
    measurement = np.where(np.isnan(deviations), measurement, (deviations / scale) ** 2)
    least = (_LEAST_NOISE * spreads_of(surrogate)[:n] / scale) ** 2
    process = np.maximum(process, least - measurement)
    return surrogate.filter.with_variances(process, np.maximum(measurement, 1e-3 * least))


def with_disturbances(model: Filter, row: Floats, bandwidth: float) -> Filter:
    """With a last hidden signal for each channel, which drifts and is added to its steps.

    With A(z) = I − (the slopes in the channels, through the stores too, where all is at `row`), the
    noise of a step has the spectrum process + |A|² measurement + that of its loads, and the drift
    has variance / frequency². They cross at the `bandwidth`, so the estimate settles in about
    1 / bandwidth steps whatever the plant.
    """
    equations, n, rows = model.equations, model.layout.n_channels, model.compiled.reach + 1
    columns = np.array([*range(n), *equations.stores])
    table = np.tile(np.pad(row, (0, len(equations.hidden))), rows)[None]
    entries = (equations.width * np.arange(rows)[::-1, None] + columns).ravel()
    slopes = model.compiled.slopes(table, columns, entries, 1).reshape(len(columns), rows, -1)
    phases = np.exp(-1j * bandwidth * (np.arange(rows)[:, None] + (columns < n)))
    response = np.eye(len(columns)) - np.einsum("ilc,lc->ic", np.nan_to_num(slopes), phases)
    through = response[:n, n:] @ np.linalg.pinv(response[n:, n:])
    direct = response[:n, :n] - through @ response[n:, :n]
    spectra = model.variances[0] + np.abs(direct) ** 2 @ model.variances[1]
    for store, gains in zip(equations.stores, np.abs(through.T) ** 2, strict=True):
        # The slopes leave out the push that a load gets in the step itself.
        spectra += (gains + (np.arange(n) == equations[store].owner)) * equations[store].process
    drifts = bandwidth**2 * spectra
    changes = {}
    for channel, drift in enumerate(drifts.tolist()):
        column, start = equations.width + channel, Start(variance=0.0, persistence=1.0)
        changes[channel] = equations[channel].with_slopes({(column, 0): 1.0})
        changes[column] = Signal({(column, 1): 1.0}, start=start, process=drift, owner=channel)
    return replace(model, equations=equations.changed(changes))


class Observer:
    """It takes and gives the user's units, and filters in those of `Layout.scale`.

    It keeps a log of recent samples, from which the filter starts, and starts again after it has
    diverged or been pickled. A row of the log is a sample beside the inputs that follow it.
    """

    def __init__(
        self, surrogate: Surrogate, model: Filter, bandwidth: float, history: Floats, inputs: Floats
    ) -> None:
        """The history's last sample stays open, for `observe` to give it again."""
        layout, n = surrogate.layout, surrogate.layout.n_channels
        self._surrogate, self._model, self._bandwidth, self._n = surrogate, model, bandwidth, n
        self._output_units = layout.offset[:n], layout.scale[:n]
        self._input_units = layout.offset[n:], layout.scale[n:]
        self._spreads = spreads_of(surrogate)[:n] / layout.scale[:n]
        rows = (
            np.hstack([history, np.vstack([inputs, inputs[-1]])]) - layout.offset
        ) / layout.scale
        self._log = deque(rows, layout.grid.window + surrogate.filter.warm_up)
        self._is_open = True
        self._start(len(self._log))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_filter"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start(len(self._log))

    def _start(self, count: int) -> None:
        """Filter the log's last `count` rows."""
        n, window = self._n, self._surrogate.layout.grid.window
        rows, lengths = np.array(self._log), np.array([len(self._log)])
        values = np.where(spikes_in(rows[:, :n], lengths), np.nan, rows[:, :n])
        values, gaps = filled(values, lengths, np.zeros(n))
        doubts = doubts_of(values / self._spreads, gaps) * self._spreads**2
        table = np.hstack([values, rows[:, n:]])
        model = with_disturbances(self._model, table[-1], self._bandwidth)
        first = slice(len(rows) - count, len(rows) - count + window)
        given = np.maximum(
            np.arange(first.stop - max(window, model.compiled.reach + 2), first.stop), first.start
        )
        variances = np.pad(doubts[given] + model.variances[1], ((0, 0), (0, table.shape[1] - n)))
        jumps = _JUMP * self._spreads + 6 * np.sqrt(np.add(*model.variances))
        settings = filter_settings(model.depth, model.gate, jumps)
        self._filter = core.Filter(model.compiled, settings, table[given], variances)
        for k in range(first.stop, len(rows)):
            self._filter.predict(rows[k - 1, n:])
            if k < len(rows) - self._is_open:
                self._filter.update(rows[k, :n])

    def observe(self, sample: Floats, applied: Floats) -> bool:
        """Take in the next sample, to which the inputs `applied` led. False if the estimate had
        diverged, and has started again from the latest samples."""
        n, log, window = self._n, self._log, self._surrogate.layout.grid.window
        sample = (sample - self._output_units[0]) / self._output_units[1]
        if self._is_open:
            np.copyto(log[-1][:n], sample, where=~np.isnan(sample))
            self._is_open = False
            if len(log) == window:
                self._start(window)
                return True
        else:
            log[-1][n:] = (applied - self._input_units[0]) / self._input_units[1]
            self._filter.predict(log[-1][n:])
            log.append(np.concatenate([sample, log[-1][n:]]))
        self._filter.update(log[-1][:n])
        if (np.abs(self._filter.table[-1, :n]) < _LOST * self._spreads).all():
            return True
        self._start(window)
        return False

    def look_ahead(self, inputs: Floats, free: Indices, n_moves: int) -> tuple[Floats, Floats]:
        """The path (steps, n) under `inputs`, and its slopes (steps * n, n_moves * len(free)). The
        slopes are between the units of `Layout.scale`."""
        scaled = (inputs - self._input_units[0]) / self._input_units[1]
        path, slopes = self._filter.look_ahead(scaled, free, n_moves)
        return path * self._output_units[1] + self._output_units[0], slopes

    @property
    def window(self) -> Floats:
        """The latest estimates, beside the inputs that followed them: (window, n + m)."""
        layout = self._surrogate.layout
        table = self._filter.table[:, : len(layout.offset)]
        rows = np.maximum(np.arange(-layout.grid.window, 0), -len(table))
        return table[rows] * layout.scale + layout.offset

    @property
    def disturbance(self) -> Floats:
        return self._filter.table[-1, -self._n :] * self._output_units[1]
