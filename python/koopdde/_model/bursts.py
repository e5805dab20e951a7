"""Runs of samples that no plant can mean, as when a sensor gives its error code for a while."""

import numpy as np

from .._data.record import Record
from .._support.types import Floats

#: A longer run that has not ended may be the plant's new level.
_LONGEST_OPEN = 10


def without_bursts(record: Record, low: Floats, high: Floats, widths: Floats) -> Floats:
    """The values, with NaN for each run beyond the channel's bounds that ends by leaping back by
    more than its width. So too for a short one that such a leap began, and the record ends."""
    values = record.values
    spans = np.fmax.reduce(values, initial=-np.inf) - np.fmin.reduce(values, initial=np.inf)
    if not len(suspects := np.flatnonzero(spans > widths)):
        return values
    values, pieces = values.copy(), np.repeat(np.arange(len(record.lengths)), record.lengths)
    for channel in suspects:
        rows = np.flatnonzero(~np.isnan(values[:, channel]))
        own, owners = values[rows, channel], pieces[rows]
        is_cut = np.r_[True, np.diff(owners) != 0, True]
        is_leap = np.r_[False, np.abs(np.diff(own)) > widths[channel], False] & ~is_cut
        edges = np.flatnonzero(is_leap | is_cut)
        firsts, ends = edges[:-1], edges[1:]
        may_be_one = is_leap[ends] | (is_leap[firsts] & (ends - firsts <= _LONGEST_OPEN))
        usual: dict[int, float] = {}
        for first, end in zip(firsts[may_be_one], ends[may_be_one], strict=True):
            bounds = low[channel], high[channel]
            if np.isinf(bounds).any():
                # A channel that integrates is judged by where it mostly is.
                if (piece := owners[first]) not in usual:
                    usual[piece] = np.median(own[slice(*owners.searchsorted([piece, piece + 1]))])
                bounds = usual[piece] - widths[channel] / 2, usual[piece] + widths[channel] / 2
            near = np.append(own[first:end], own[end if is_leap[end] else first - 1])
            beyond = np.abs(near - np.clip(near, *bounds))
            if beyond[:-1].min() > beyond[-1]:
                values[rows[first:end], channel] = np.nan
    return values
