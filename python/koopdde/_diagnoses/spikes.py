"""Which samples are spikes: those that leap, unless something foretells it, and those that a
model shows."""

from dataclasses import replace

import numpy as np

from .._data.holes import filled, spikes_in
from .._data.record import Record
from .._fitting.refinement import DEPTH
from .._model.layout import ChannelSummary
from .._model.samples import Samples, filter_settings
from .._model.signals import Equations
from .._native import core
from .._support.types import Indices, Mask
from .screening import peak_lags

#: Leaps are real if a linear model foresees all but this share of the typical one.
_FORESEEN = 0.25
#: It reads the leaps' own channel and so many others, at these recent lags and where they stand out.
_MOST_SOURCES, _RECENT = 8, 4
#: A spike's innovation is so many deviations, and the next ones are below this many.
_GATE, _CALM = 6.0, 3.0


def suspected_spikes(record: Record, far: int) -> Mask:
    """The samples that leap away and back, unless the record shows that its channel does so."""
    spikes = spikes_in(record.values, record.lengths)
    if not spikes.any():
        return spikes
    summary, n = ChannelSummary.of(record.values, record.inputs), spikes.shape[1]
    table = (np.c_[record.values, record.inputs] - summary.mean) / np.where(
        summary.deviation > 0, summary.deviation, 1
    )
    samples = Samples(replace(record, values=table[:, :n], inputs=table[:, n:]))
    calm = filled(np.where(spikes, np.nan, table[:, :n]), record.lengths, np.zeros(n))[0]
    for channel in np.flatnonzero(spikes.sum(axis=0) >= 3).tolist():
        rest = calm[:, channel] - calm[:, channel].mean()
        is_still = np.ptp(rest) < 1e-9 and spikes[:, channel].mean() > 0.01
        if is_still or _is_foreseen(samples, channel, spikes[:, channel], calm[:, channel], far):
            spikes[:, channel] = False
    return spikes


def _is_foreseen(samples: Samples, channel: int, leaps: Mask, calm: np.ndarray, far: int) -> bool:
    table, rows = samples.table, np.flatnonzero(samples.steps)
    sizes = table[:, channel] - calm
    columns = [channel, *(c for c in range(table.shape[1] - 1, -1, -1) if c != channel)][
        :_MOST_SOURCES
    ]
    recent = [(column, lag) for column in columns for lag in range(min(_RECENT, far + 1))]
    peaks = [(c, lag + k) for c, lag in peak_lags(samples, sizes, columns, far) for k in range(2)]
    known = np.c_[np.ones(len(rows)), samples.at(table, list({*recent, *peaks}), rows)]
    target, at = table[rows + 1, channel], leaps[rows + 1]
    misses = np.abs(target - known @ np.linalg.lstsq(known, target, rcond=None)[0])
    return bool(
        at.sum() > len(peaks) + 2
        and np.median(misses[at] / np.abs(sizes[rows + 1][at])) < _FORESEEN
    )


def without_spikes(record: Record, places: Indices) -> Record:
    """With NaN at these rows (trajectory, sample, channel)."""
    if not len(places):
        return record
    values = record.values.copy()
    values[record.firsts[places[:, 0]] + places[:, 1], places[:, 2]] = np.nan
    return replace(record, values=values)


def shown_spikes(equations: Equations, samples: Samples) -> Mask:
    """The noisy samples that a model finds far off, while it follows those after them."""
    is_noisy = np.array([bool(equations[c].measurement) for c in range(equations.n_channels)])
    if not is_noisy.any():
        return np.zeros_like(samples.measured)
    settings, none = filter_settings(DEPTH, _GATE), np.empty(0, dtype=np.int64)
    run = core.FilterRun(equations.compiled, samples.compiled, settings, False, none, 0, 1)
    is_skipped = (run.variances < 0) & samples.measured & is_noisy
    sizes = np.abs(samples.record.values - run.predictions) / np.sqrt(np.abs(run.variances))
    is_restless = (sizes > _CALM) & ~is_skipped & (run.variances != 0)
    around = np.pad(is_restless, ((1, 2), (0, 0)))
    return is_skipped & ~(around[:-3] | around[2:-1] | around[3:])
