"""Samples that were not measured (NaN), and spikes, which are treated as such."""

import numpy as np
from scipy import ndimage

from .._support.types import Floats, Indices, Mask

#: A spike stands this many typical steps off the running median.
_SPIKE_SIZE = 5.0
_MEDIAN_SAMPLES, _NEARBY_SAMPLES = 5, 21
_PASSES = 3
#: The usual step of a channel is larger than this share of its steps.
_USUAL_SHARE = 0.85


def filled(values: Floats, lengths: Indices, fallback: Floats) -> tuple[Floats, Floats]:
    """`values` (samples, n) with straight lines across the holes of each trajectory, and each
    sample's distance to a measured one. Where a trajectory has none, `fallback` (n,) stands in."""
    holes = np.isnan(values)
    if not holes.any():
        return values, np.zeros(values.shape)
    rows, ends = np.arange(len(values))[:, None], np.repeat(np.cumsum(lengths), lengths)[:, None]
    before = np.maximum.accumulate(np.where(holes, -1, rows))
    after = np.minimum.accumulate(np.where(holes, len(values), rows)[::-1])[::-1]
    has_before, has_after = before >= ends - np.repeat(lengths, lengths)[:, None], after < ends
    before, after = np.where(has_before, before, after), np.where(has_after, after, before)
    early, late = (
        np.take_along_axis(values, at.clip(0, len(values) - 1), 0) for at in (before, after)
    )
    lines = early + (late - early) * (rows - before) / np.maximum(after - before, 1)
    distances = np.minimum(np.abs(rows - before), np.abs(after - rows))
    known = has_before | has_after
    return np.where(known, lines, fallback), np.where(known, distances, np.inf)


def leap_sizes(values: Floats, lengths: Indices) -> Floats:
    """How far each sample of `spikes_in` lies from the line between its neighbours; else 0."""
    leaps = spikes_in(values, lengths)
    lines = filled(np.where(leaps, np.nan, values), lengths, np.zeros(values.shape[1]))[0]
    return np.where(leaps, np.abs(values - lines), 0)


def spikes_in(values: Floats, lengths: Indices) -> Mask:
    """The samples that leap away from their neighbours and come straight back.

    A leap is judged against the steps that are usual both in the whole channel and nearby, so that
    neither noise, nor a step, nor a burst of real motion counts.
    """
    spikes, pieces = np.zeros(values.shape, dtype=bool), np.repeat(np.arange(len(lengths)), lengths)
    for column, found in zip(values.T, spikes.T, strict=True):
        # Spikes that lie close together hide each other at first.
        for _ in range(_PASSES):
            rows = np.flatnonzero(~np.isnan(column) & ~found)
            if len(rows) < _NEARBY_SAMPLES or not len(leaps := _leaps(column[rows], pieces[rows])):
                break
            found[rows[leaps]] = True
    return spikes


def may_have_spikes(batch: Floats) -> Mask:
    """For each channel of many series (B, T, n), a quick test that spares most `spikes_in`."""
    counts, series = np.count_nonzero(~np.isnan(batch), axis=1), batch / 4
    if batch.shape[1] < _NEARBY_SAMPLES:
        return np.zeros(counts.shape, dtype=bool)
    steps = np.sort(np.abs(np.diff(series, axis=1, prepend=series[:, :1])), axis=1)
    usual = steps[:, int(_USUAL_SHARE * (batch.shape[1] - 1))]
    # The median of five, by comparisons: two of the other four cannot be it.
    padded = np.pad(series, ((0, 0), (2, 2), (0, 0)), mode="reflect")
    before, after = (padded[:, :-4], padded[:, 1:-3]), (padded[:, 3:-1], padded[:, 4:])
    low = np.maximum(np.minimum(*before), np.minimum(*after))
    high = np.minimum(np.maximum(*before), np.maximum(*after))
    median = np.clip(series, np.minimum(low, high), np.maximum(low, high))
    leaps = np.abs(series - median).max(axis=1) / _SPIKE_SIZE > usual
    return (leaps | (counts < batch.shape[1])) & (counts >= _NEARBY_SAMPLES)


def _quantile(values: Floats, share: float) -> Floats:
    """Along the last axis. On a short history, NumPy's own takes ten times as long."""
    rank, excess = divmod(share * (values.shape[-1] - 1), 1)
    low, high = np.sort(values)[..., int(rank) : int(rank) + 2].T
    return low + excess * (high - low)


def _leaps(series: Floats, pieces: Indices) -> Indices:
    series = series / 4  # so that no difference overflows
    steps = np.abs(np.diff(series, prepend=series[0]))
    median = ndimage.median_filter(series, _MEDIAN_SAMPLES, mode="mirror")
    sizes = np.abs(series - median) / _SPIKE_SIZE
    # A quantised channel often does not move at all; its smallest step is then the usual one.
    usual = max(_quantile(steps, _USUAL_SHARE), steps[steps > 0].min(initial=np.inf))
    suspects = np.flatnonzero(sizes > usual)
    around = suspects[:, None] + np.arange(_NEARBY_SAMPLES) - _NEARBY_SAMPLES // 2
    nearby = _quantile(steps[np.abs(around) % len(steps)], 0.65)
    # At a trajectory's end only one side is seen, and a quick transient looks much the same.
    margin = np.full(_MEDIAN_SAMPLES // 2, -1)
    padded = np.concatenate([margin, pieces, margin])
    is_inside = padded[suspects] == padded[suspects + _MEDIAN_SAMPLES - 1]
    is_absurd = sizes[suspects] > np.ptp(median) / _SPIKE_SIZE
    return suspects[(sizes[suspects] > nearby) & (is_inside | is_absurd)]
