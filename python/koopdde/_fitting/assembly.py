"""From learned equations to the model that users hold."""

from dataclasses import replace

import numpy as np

from .._data.holes import leap_sizes
from .._model.excerpt import excerpt_of
from .._model.layout import ChannelSummary, Layout
from .._model.region import Region
from .._model.samples import Samples
from .._model.signal_model import SignalModel
from .._model.signals import Equations
from .last_fit import Learned
from .placing import with_reaches
from .priors import is_exact
from .refinement import DEPTH

#: Exact samples get this share of a step's variance, so that the filter can bridge their holes.
_EXACT_SHARE, _LEAST_VARIANCE = 1e-2, 1e-18
#: An innovation is a spike beyond so many deviations, and this many times the record's largest.
_LEAST_GATE, _GATE_MARGIN = 6.0, 1.2
#: The lengths of history that are tried, and how many of each. One is enough if the filter's state
#: lies within this share of an innovation from that of the longest.
_MEMORIES, _N_HISTORIES, _SAME_STATE = 24 * 2 ** np.arange(9), 8, 0.03


def assembled(
    learned: Learned, samples: Samples, layout: Layout, summary: ChannelSummary
) -> SignalModel:
    """Every sample of `layout`'s window must be a node, and `samples` be in its units."""
    is_noisy, equations = not is_exact(learned.equations), _with_some_noise(learned.equations)
    run = samples.filtered(
        equations, DEPTH if is_noisy or equations.stores else 0, keeps_trail=True
    )
    equations = with_reaches(equations, samples, np.nan_to_num(run.estimates))
    # The record's leaps are real, and the first one in a history cannot be foreseen.
    leaps = leap_sizes(samples.record.values, samples.record.lengths)
    misses = np.maximum(np.abs(samples.record.values - run.predictions), leaps)
    sizes = misses / np.sqrt(np.abs(run.variances))
    largest = np.fmax.reduce(sizes[run.variances > 0], initial=0)
    model = SignalModel(
        layout=layout,
        region=_region(equations, layout, summary),
        equations=equations,
        excerpt=excerpt_of(samples.record, layout.grid.lag),
        depth=DEPTH,
        is_noisy=is_noisy,
        gate=max(_LEAST_GATE, _GATE_MARGIN * float(largest)) if is_noisy else np.inf,
        covariance=learned.covariance,
        awaits_past=not equations.is_linear,
    )
    return replace(model, memory=_memory(model, samples)) if model.filter.cleans else model


def _with_some_noise(equations: Equations) -> Equations:
    changes = {}
    for channel in range(equations.n_channels):
        if not (signal := equations[channel]).measurement:
            process = max(signal.process, _LEAST_VARIANCE)
            changes[channel] = replace(signal, process=process, measurement=_EXACT_SHARE * process)
    return equations.changed(changes)


def _region(equations: Equations, layout: Layout, summary: ChannelSummary) -> Region:
    """The data's box, which is open for a level on which nothing depends."""
    region, is_free = Region.around(summary, layout), np.zeros(len(layout.offset), dtype=bool)
    for column, signal in equations.items():
        if signal.integrates and set(equations.readers(column)) <= {signal.owner}:
            is_free[signal.owner] = not equations.readers(signal.owner)
    return Region(
        np.where(is_free, -np.inf, region.low), np.where(is_free, np.inf, region.high), np.inf
    )


def _memory(model: SignalModel, samples: Samples) -> int:
    """The samples before a window that still change the filter's state at its end. It is 0, for
    not known, if no trajectory is long enough to tell."""
    window, record, model_filter = model.layout.grid.window, samples.record, model.filter
    lengths = _MEMORIES[_MEMORIES + window <= samples.ages.max() // 1.2]
    if len(lengths) < 2:
        return 0
    rows = np.flatnonzero(samples.ages >= lengths[-1] + window)
    rows = rows[np.linspace(0, len(rows) - 1, _N_HISTORIES).astype(int)]

    def states(length: int) -> tuple[np.ndarray, np.ndarray]:
        spans = np.full(len(rows), length + window)
        own = record.cut_out(rows + 1 - spans, spans)
        run = model_filter.run(own, 1, snapshots=np.cumsum(spans) - 1)
        tables = run.snapshots.reshape(len(rows), -1, model.equations.width)
        return tables[:, -1], np.abs(run.variances[np.cumsum(spans) - 1])

    best, variances = states(lengths[-1])
    least = variances.mean(axis=0).min(where=samples.varies[: samples.n_channels], initial=np.inf)
    for length in lengths[:-1].tolist():
        if np.mean((states(length)[0] - best) ** 2, axis=0).max() <= _SAME_STATE**2 * least:
            return length
    return int(min(2 * lengths[-1], _MEMORIES[-1]))
