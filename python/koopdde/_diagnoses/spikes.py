"""Which samples are spikes: those that leap, unless something foretells it, and those that a
model shows."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._data.holes import filled, spikes_in
from .._data.record import Record
from .._fitting.refinement import DEPTH
from .._model.samples import Samples, filter_settings
from .._model.signals import Equations
from .._native import core
from .._support.types import Floats, Indices, Mask
from .evidence import correlations, explained, standardized, unexplained
from .screening import peak_lags

#: A burst begins and ends with a leap of so many usual steps, and has at most so many samples.
_LEAP, _LONGEST_BURST = 5.0, 20
#: Bursts count if they hold this share of a channel's leaps, and less than this of its samples.
_MOSTLY, _RARE = 0.6, 0.05
#: Leaps are real if a linear model foresees all but this share of the typical one.
_FORESEEN = 0.25
#: It reads so many columns, the leaps' own among them, at these lags and where they stand out.
_MOST_SOURCES, _RECENT = 8, 4
#: An input's rare move is taken for the cause of a leap up to this lag.
_NEAR = 48
#: Leaps are often if they are this share of the samples, and so many.
_OFTEN, _LEAST_LEAPS = 0.01, 3
#: Fewer leaps than these may follow another column's moves by chance.
_LEAST_PROMPTED = 12
#: A channel is blank if a linear model leaves this share of its variance, or if this share of its
#: samples are equal.
_BLANK = 0.8
#: Absurd values are at most this share of a column, on each side of the others.
_MOST_ABSURD = 0.15
#: A spike's innovation is so many deviations, and the next ones are below this many.
_GATE, _CALM = 6.0, 3.0


def suspected_spikes(record: Record, far: int) -> Mask:
    """The samples that leap away and back, unless the record shows that its channel does so."""
    spikes = spikes_in(record.values, record.lengths)
    pieces = np.repeat(np.arange(len(record.lengths)), record.lengths)
    for column, found in zip(record.values.T, spikes.T, strict=True):
        found |= _bursts(np.where(found, np.nan, column), pieces)
    if not spikes.any():
        return spikes
    n, table = spikes.shape[1], np.c_[record.values, record.inputs]
    table = standardized(table, np.ones(table.shape, dtype=bool))
    samples = Samples(replace(record, values=table[:, :n], inputs=table[:, n:]))
    calm = filled(np.where(spikes, np.nan, table[:, :n]), record.lengths, np.zeros(n))[0]
    for channel in np.flatnonzero(spikes.any(axis=0)).tolist():
        own = spikes[:, channel]
        if are_real(samples, calm, channel, own, far):
            # A trajectory's first sample stands for all the time before it, which no leap can.
            spikes[:, channel] &= samples.ages == 0
        elif (is_prompted := _prompted(samples, calm, channel, own)).any():
            spikes[:, channel] &= far_off(record.values[:, channel], pieces) & ~is_prompted
    return spikes


def _bursts(column: Floats, pieces: Indices) -> Mask:
    """The short stretches between a leap and one back, in a channel that leaps in no other way."""
    rows, found = np.flatnonzero(~np.isnan(column)), np.zeros(len(column), dtype=bool)
    steps = np.diff(column[rows] / 4) * (np.diff(pieces[rows]) == 0)  # so that none overflows
    if not steps.any():
        return found
    sizes = np.abs(steps)
    at = np.flatnonzero(sizes / _LEAP > max(np.quantile(sizes, 0.85), sizes[sizes > 0].min()))
    pairs: list[tuple[int, int]] = []
    for away, back in pairwise(at.tolist()):
        between = np.r_[sizes[away - 1 : away], sizes[away + 1 : back], sizes[back + 1 : back + 2]]
        size = min(sizes[away], sizes[back])
        is_back = abs(steps[away] + steps[back]) < size / 2 and between.max(initial=0) < size / 3
        if is_back and back - away <= _LONGEST_BURST and not (pairs and pairs[-1][1] == away):
            pairs.append((away, back))
    is_rare = sum(back - away for away, back in pairs) < _RARE * len(rows)
    if is_rare and 2 * len(pairs) >= _MOSTLY * len(at):
        for away, back in pairs:
            found[rows[away + 1 : back + 1]] = True
    return found


def far_off(column: Floats, pieces: Indices) -> Mask:
    """The few values that a gap parts from the others, if it is wider than the others' range."""
    rows, found = np.flatnonzero(~np.isnan(column)), np.zeros(len(column), dtype=bool)
    values = column[rows] / 4  # so that no difference overflows
    ordered, few = np.sort(values), int(_MOST_ABSURD * len(rows))
    if not few:
        return found
    low, high = few, len(rows) - 1 - few
    # The usual values are those that can be reached from the middle ones without such a gap.
    while (span := ordered[high] - ordered[low]) > 0:
        reached = (
            int(np.searchsorted(ordered, ordered[low] - span)),
            int(np.searchsorted(ordered, ordered[high] + span, "right")) - 1,
        )
        if reached == (low, high):
            found[rows] = (values < ordered[low]) | (values > ordered[high])
            break
        low, high = reached
    # A trajectory that lies mostly out there is another operating point.
    is_elsewhere = np.bincount(pieces, found) > np.bincount(pieces, ~np.isnan(column)) / 2
    return found & ~is_elsewhere[pieces]


def are_real(samples: Samples, calm: Floats, channel: int, leaps: Mask, far: int) -> bool:
    """Whether the record bears out a channel's leaps off `calm`, the channels without theirs."""
    return _is_all_there_is(samples, calm, channel, leaps) or _is_foreseen(
        samples, calm, channel, leaps, far
    )


def _sources(samples: Samples, channel: int) -> list[int]:
    others = (c for c in reversed(range(samples.table.shape[1])) if c != channel)
    return [channel, *others][:_MOST_SOURCES]


def _is_all_there_is(samples: Samples, calm: Floats, channel: int, leaps: Mask) -> bool:
    """Whether a channel leaps often, by all sorts of amounts, and is blank in between, as rain."""
    rest, heights = calm[:, channel], samples.table[leaps, channel]
    if leaps.mean() < _OFTEN or len(heights) < _LEAST_LEAPS:
        return False
    if np.ptp(rest) < 1e-9:
        return True
    rows = np.flatnonzero(samples.steps & ~leaps & ~np.roll(leaps, -1))
    taps = [(column, lag) for column in _sources(samples, channel) for lag in range(_RECENT)]
    known = samples.at(np.c_[calm, samples.record.inputs], taps, rows)
    # A few wet spells in a dry record can be foretold by chance.
    is_blank = np.mean(rest == np.median(rest)) > _BLANK or (
        unexplained(rest[rows + 1], known).var() > _BLANK * rest[rows + 1].var()
    )
    # A sensor's code for a fault is always the same.
    return bool(is_blank and len(np.unique(heights)) > _LEAST_LEAPS)


def _prompted(samples: Samples, calm: Floats, channel: int, leaps: Mask) -> Mask:
    """Where other columns make a leap likelier, if they tell of leaps as rain does of floods."""
    rows, (_, *others) = np.flatnonzero(samples.steps), _sources(samples, channel)
    table = np.clip(np.c_[calm, samples.record.inputs], -_CALM, _CALM)
    causes = samples.at(table, [(c, lag) for c in others for lag in range(_RECENT)], rows)
    begins, found = (leaps[rows + 1] & ~leaps[rows]).astype(float), np.zeros_like(leaps)
    if begins.sum() >= _LEAST_PROMPTED and explained(begins, causes[:, :0], causes).is_real:
        found[rows + 1] = begins - unexplained(begins, causes) > 2 * begins.mean()
    return found


def _is_foreseen(samples: Samples, calm: Floats, channel: int, leaps: Mask, far: int) -> bool:
    """Whether a linear model foresees where a channel leaps away, and where it comes back."""
    table, n, rows = samples.table, samples.n_channels, np.flatnonzero(samples.steps)
    sizes, columns = table[:, channel] - calm[:, channel], _sources(samples, channel)
    at, back = leaps[rows + 1] & ~leaps[rows], leaps[rows] & ~leaps[rows + 1]
    taps = [(column, lag) for column in columns for lag in range(min(_RECENT, far + 1))]
    peaks = peak_lags(samples, sizes, columns, far)
    # Some lag always leads from one rare leap to another.
    if at.sum() > 2 * len(peaks) + 2:
        taps += [(column, lag + k) for column, lag in peaks for k in range(2)]
    for column in (c for c in columns if c >= n):
        moves = np.diff(table[:, column], prepend=table[0, column])
        answers = np.diff(sizes, append=sizes[-1])
        alike = correlations(answers, moves, samples.record.lengths, near := min(far, _NEAR))
        lag = int(np.argmax(np.abs(alike[near:])))
        taps += [(column, lag), (column, lag + 1)]
    known, target = samples.at(table, sorted(set(taps)), rows), table[rows + 1, channel]
    misses = np.abs(unexplained(target, known))
    edges = misses[at] / np.abs(sizes[rows + 1][at]), misses[back] / np.abs(sizes[rows][back])
    return bool(at.any() and all(np.median(own) < _FORESEEN for own in edges if len(own)))


def places_of(chosen: Mask, record: Record) -> Indices:
    """A row (trajectory, sample, channel) for each sample that is `chosen`."""
    rows, channels = np.nonzero(chosen)
    pieces = np.searchsorted(np.cumsum(record.lengths), rows, "right")
    return np.c_[pieces, rows - record.firsts[pieces], channels]


def mask_of(places: Indices, record: Record) -> Mask:
    """The inverse of `places_of`."""
    chosen = np.zeros(record.values.shape, dtype=bool)
    chosen[record.firsts[places[:, 0]] + places[:, 1], places[:, 2]] = True
    return chosen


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
    # The leaps that are still there were found to be real.
    is_real = spikes_in(samples.record.values, samples.record.lengths)
    return is_skipped & ~(around[:-3] | around[2:-1] | around[3:] | is_real)
