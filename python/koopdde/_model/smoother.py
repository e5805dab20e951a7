"""A whole record, cleaned and filled from both sides of each sample (an extension of the paper)."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._data.holes import filled, leap_sizes
from .._data.record import Record
from .._support.runtime import checkpoint
from .._support.types import Floats, Indices, Mask
from .disturbances import with_disturbances
from .filter import Filter, in_groups, misfits
from .samples import Samples
from .signal_model import SignalModel
from .surrogate import Surrogate

#: A long record is smoothed in stretches of so many warm-ups, with one more on either side.
_STRETCH = 10
#: After a gap of more samples than this, the filter may have lost track.
_LONG_GAP = 10
#: It has, if its error there is this share of the distance at which it is astray.
_LOST_AFTER_GAP = 0.4
#: A filter that is this many such distances off has diverged. It restarts, at most so often.
_DIVERGED, _MOST_RESTARTS = 5.0, 20
#: An estimate is judged by so many samples around it.
_NEARBY = 11
#: Process noise over measurement noise, as tried on so many samples for a model that found none.
_RATIOS, _TRIED_SAMPLES = 10.0 ** np.arange(2, -9, -1), 3000
#: A load is looked for if the model fails at less than this share of the samples.
_MOST_FAILED = 0.05
#: The rates at which a load may drift, per sample.
_BANDWIDTHS = 3.0 ** np.arange(-6, 1)
#: Of the data's. Beside the variance of a hole, a smaller one is lost in rounding.
_LEAST_VARIANCE = 1e-14


@dataclass(frozen=True, eq=False)
class Smoother:
    surrogate: Surrogate
    model: Filter  # with the record's noise
    n_threads: int

    def smoothed(self, scaled: Record) -> tuple[Floats, Mask]:
        """The samples, and those at which the model failed and straight lines stand in."""
        model, (size, n) = self.model, scaled.values.shape
        window, lengths, firsts = self.surrogate.layout.grid.window, scaled.lengths, scaled.firsts
        result, failed = np.empty((size, n)), np.zeros((size, n), dtype=bool)
        margin, stride = model.warm_up, _STRETCH * model.warm_up
        signals = model.equations.signals
        width = 2 * sum(n * min(window, model.depth) + len(signal.taps) for signal in signals)
        for begin in range(0, lengths.max(), stride):
            pieces, lead = np.flatnonzero(lengths > begin), min(begin, margin)
            sizes = np.minimum(lengths[pieces] - begin, stride + margin) + lead
            for group in in_groups(sizes * width):
                checkpoint()
                starts = firsts[pieces[group]] + begin - lead
                own = scaled.cut_out(starts, sizes[group])
                ages = np.arange(len(own.values)) - np.repeat(own.firsts, own.lengths)
                rows = ages + np.repeat(starts, own.lengths)
                if lead:
                    # A stretch that begins in a gap goes on from the one before.
                    is_unknown = np.isnan(own.values) & (ages < window)[:, None]
                    own.values[is_unknown] = result[rows][is_unknown]
                values, is_lost = self._guarded(own)
                kept = (ages >= lead) & (ages < lead + stride)
                result[rows[kept]], failed[rows[kept]] = values[kept], is_lost[kept]
        return result, failed

    def _guarded(self, scaled: Record) -> tuple[Floats, Mask]:
        model, measured = self.model, ~np.isnan(scaled.values)
        lines = filled(scaled.values, scaled.lengths, np.zeros(measured.shape[1]))[0]
        values, errors = self._pass(scaled, scaled.firsts, np.cumsum(scaled.lengths))
        if not self.surrogate.is_linear and not (errors < _LOST_AFTER_GAP).all():
            values = self._restarted(scaled, values, errors, lines)
        is_far = measured & ~(np.abs(values - lines) < model.astray)
        n_far, n_measured = (uniform_filter1d(1.0 * v, _NEARBY, axis=0) for v in (is_far, measured))
        is_lost = (n_far > np.maximum(n_measured / 2, 2.5 / _NEARBY)) | model.runs_off(
            values, lines
        )
        return np.where(is_lost, lines, values), is_lost

    def _pass(self, scaled: Record, firsts: Indices, ends: Indices) -> tuple[Floats, Floats]:
        """The smoothed samples of these stretches, and NaN elsewhere; and how far off the filter
        was or feared to be at each, in the distance at which it is astray."""
        model, window = self.model, self.surrogate.layout.grid.window
        firsts, lengths = (v[ends - firsts >= window] for v in (firsts, ends - firsts))
        values, errors = np.full(scaled.values.shape, np.nan), np.zeros(len(scaled.values))
        if len(firsts):
            own = scaled.cut_out(firsts, lengths)
            run = model.run(own, self.n_threads, keeps_trail=True)
            rows = np.arange(len(own.values)) + np.repeat(firsts - own.firsts, lengths)
            misses = np.where(run.variances > 0, np.abs(own.values - run.predictions), 0)
            sizes = np.maximum(misses, np.sqrt(np.abs(run.variances))) / model.astray
            values[rows], errors[rows] = run.smoothed(self.n_threads), sizes.max(axis=1)
            errors[rows[Samples(own).ages < window]] = 0
        return values, errors

    def _restarted(self, scaled: Record, values: Floats, errors: Floats, lines: Floats) -> Floats:
        """A nonlinear model's filter starts afresh where it has lost track. It cannot correct the
        gap before such a place, which takes a forecast."""
        window = self.surrogate.layout.grid.window
        begins, resumes = _long_gaps(scaled)
        is_lost = [not (errors[row - 1 : row + window] < _LOST_AFTER_GAP).all() for row in resumes]
        begins, resumes = begins[is_lost], resumes[is_lost]
        firsts = np.sort(np.r_[scaled.firsts, resumes])
        ends = np.sort(np.r_[np.cumsum(scaled.lengths), begins])
        for restart in range(_MOST_RESTARTS):
            if restart or len(begins):
                values, errors = self._pass(scaled, firsts, ends)
            rows = np.flatnonzero(~(errors < _DIVERGED))
            if not len(rows):
                break
            cuts = rows[np.unique(np.searchsorted(ends, rows, "right"), return_index=True)[1]]
            firsts, ends = np.sort(np.r_[firsts, cuts]), np.sort(np.r_[ends, cuts])
        values = np.where(np.isnan(values), lines, values)
        ages = begins - scaled.firsts[np.searchsorted(scaled.firsts, begins, "right") - 1]
        for begin, end in zip(begins[ages >= window], resumes[ages >= window], strict=True):
            past, inputs = values[begin - window : begin], scaled.inputs[begin - window : end - 1]
            values[begin:end] = self._forecast(past, inputs, end - begin)
        return values

    def _forecast(self, past: Floats, inputs: Floats, n_steps: int) -> Floats:
        layout, n = self.surrogate.layout, past.shape[1]
        start = layout.grid.states_of((past * layout.scale[:n] + layout.offset[:n])[None])
        drive = (inputs * layout.scale[n:] + layout.offset[n:])[None] if inputs.size else None
        self.surrogate.advance(start, drive, path := np.empty((1, n_steps, n)), 1)
        return (path[0] - layout.offset[:n]) / layout.scale[:n]


def _long_gaps(record: Record) -> tuple[Indices, Indices]:
    """The first row of each long stretch in which nothing was measured, and the row after it."""
    is_blank = np.asarray(np.isnan(record.values).all(axis=1))
    bounds = np.union1d(np.flatnonzero(np.diff(is_blank)) + 1, [*record.firsts, len(is_blank)])
    is_gap = is_blank[bounds[:-1]] & (np.diff(bounds) > _LONG_GAP)
    return bounds[:-1][is_gap], bounds[1:][is_gap]


def smoothed(surrogate: Surrogate, record: Record, n_threads: int) -> tuple[Floats, Mask]:
    """In the user's units, with the samples at which the model failed. Every trajectory holds at
    least a window."""
    layout, n = surrogate.layout, surrogate.layout.n_channels
    with np.errstate(all="ignore"):
        scaled = surrogate.filter.without_bursts(layout.scaled_record(record))
        scaled.values[leap_sizes(scaled.values, scaled.lengths) > _real_leaps(surrogate)] = np.nan
        own = surrogate.filter
        found = own if own.is_noisy and _has_noise(own) else noise_in(own, scaled, n_threads)
        found = found if found and _has_noise(found) else None
        model = _floored(found or own)
        values, failed = Smoother(surrogate, model, n_threads).smoothed(scaled)
        # Where the model fails outright, no load explains the record, and the user is told.
        is_followed = found is not None and failed.mean() < _MOST_FAILED
        if is_followed and (loaded := _with_loads(model, scaled, n_threads)) is not model:
            values, failed = Smoother(surrogate, loaded, n_threads).smoothed(scaled)
        values *= layout.scale[:n]
        values += layout.offset[:n]
    is_kept = ~np.isnan(scaled.values) & (failed | (found is None))
    np.copyto(values, record.values, where=is_kept)
    return values, failed


def _real_leaps(surrogate: Surrogate) -> Floats | float:
    """For each channel, the size up to which a leap is like those that the fit found to be real."""
    if not isinstance(surrogate, SignalModel):
        return 0.0
    return 2 * leap_sizes(surrogate.excerpt.values, surrogate.excerpt.lengths).max(axis=0)


def _with_loads(model: Filter, scaled: Record, n_threads: int) -> Filter:
    """With a drifting load on each channel, if the record has one that the training data lacked.
    A model that trusts its own steps would otherwise smooth it away."""
    pieces = scaled.lengths > model.layout.grid.window
    firsts, lengths = scaled.firsts[pieces], scaled.lengths[pieces]

    def loss(own: Filter) -> float:
        total = 0.0
        for group in in_groups(lengths * own.equations.width):
            part = scaled.cut_out(firsts[group], lengths[group])
            run = own.run(part, n_threads)
            counts = (Samples(part).ages >= model.layout.grid.window)[:, None]
            counts = counts & ~np.isnan(part.values) & (run.variances != 0)
            total += misfits(part.values - run.predictions, run.variances)[counts].sum()
        return total

    usual = Samples(scaled).table.mean(axis=0)
    # A load must pay for its one parameter, and handsomely.
    best, least = model, loss(model) - 2 * np.log(len(scaled.values))
    previous = np.inf
    for bandwidth in _BANDWIDTHS.tolist():
        own = loss(loaded := with_disturbances(model, usual, bandwidth))
        if own > previous:
            break
        best, least, previous = (loaded, own, own) if own < least else (best, least, own)
    return best


def _least_variances(model: Filter) -> Floats:
    return _LEAST_VARIANCE * model.region.spreads(model.layout) ** 2


def _has_noise(model: Filter) -> bool:
    return bool((model.variances[1] > _least_variances(model)).any())


def _floored(model: Filter) -> Filter:
    factors = np.maximum(_least_variances(model) / np.add(*model.variances), 1)
    return model.with_variances(*(factors * own for own in model.variances))


def noise_in(model: Filter, scaled: Record, n_threads: int) -> Filter | None:
    """With the likeliest noise of a record, a model that found none in its own; None if the
    samples are exact."""
    window, n = model.layout.grid.window, model.layout.n_channels
    begins, resumes = _long_gaps(scaled)
    firsts = np.sort(np.r_[scaled.firsts, resumes])
    lengths = np.sort(np.r_[np.cumsum(scaled.lengths), begins]) - firsts
    firsts, lengths = firsts[lengths > window], lengths[lengths > window]
    if not len(firsts):
        return None
    count = np.searchsorted(np.cumsum(lengths - window), _TRIED_SAMPLES) + 1
    tried = scaled.cut_out(firsts[:count], np.minimum(lengths[:count], window + _TRIED_SAMPLES))

    def shared(ratio: float, sizes: Floats) -> Filter:
        return model.with_variances(sizes * ratio / (1 + ratio), sizes / (1 + ratio))

    def fitted(ratio: float, sizes: Floats) -> tuple[float, Floats]:
        run = shared(ratio, sizes).run(tried, n_threads)
        is_used, misses = run.variances > 0, tried.values - run.predictions
        counts = np.maximum(is_used.sum(axis=0), 1)
        scales = np.where(is_used, misses**2 / run.variances, 0).sum(axis=0) / counts
        scales = np.maximum(scales, 1e-24 / sizes)
        loss = np.log(np.where(is_used, run.variances * scales, 1)).sum()
        is_sound = np.isfinite(loss) and not np.isnan(run.variances).any()
        return (loss, sizes * scales) if is_sound else (np.inf, sizes)

    best, sizes = fitted(_RATIOS[0], np.full(n, 1e-4))
    # Noise must pay for its one parameter, and handsomely.
    best, noise = best - 2 * np.log(len(tried.values)), None
    for ratio in _RATIOS[1:]:
        loss, own = fitted(ratio, sizes)
        if loss < best:
            best, sizes = loss, own
            noise = shared(ratio, sizes)
    return noise
