"""The windows, node counts and horizons that the search considers."""

import numpy as np

from .._data.grid import lag_of
from .._data.holes import filled
from .._data.record import Record
from .._fitting.settings import AUTO, Settings
from .._model.layout import ChannelSummary

#: Every tap up to this lag is a candidate. Older ones must stand out in the cross-correlation.
_NEAR_LAG = 48
#: One kernel on the whole window spans at most this many steps, and this share of the data.
_LONGEST_LAG, _LARGEST_SHARE = 400, 0.04
#: Every sample is a node by default while a point has no more numbers than this.
_DEFAULT_POINT_SIZE = 130
_LARGEST_POINT_SIZE = 410
_SHORTEST_HORIZON, _LONGEST_HORIZON = 20, 300
#: Driven plants are simulated for long, and their errors settle instead of growing.
_DRIVEN_HORIZON = 100


def longest_lag(record: Record, settings: Settings) -> int:
    if settings.delay != AUTO:
        return lag_of(settings.delay, settings.dt)
    lengths, typical = record.lengths, _typical_length(record)
    share = max(_LARGEST_SHARE * lengths.sum(), min(lengths.sum() / 8, 14))
    least = 1 if settings.n_nodes == AUTO else min(settings.n_nodes - 1, typical - 2)
    return int(max(min(_LONGEST_LAG, share, typical // 2), least, 1))


def reach_of(record: Record, settings: Settings) -> tuple[int, int]:
    """How far back the search tries every lag, and any at all: through a given delay, or else a
    third of a trajectory."""
    near = longest_lag(record, settings)
    if settings.delay != AUTO:
        return near, near
    near = min(near, _NEAR_LAG)
    return near, max(_typical_length(record) // 3, near)


def _typical_length(record: Record) -> int:
    """Of the trajectory to which the median sample belongs."""
    lengths = np.sort(record.lengths)
    return int(lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)])


def lag_ladder(longest: int) -> list[int]:
    """Lags a factor of about √2 apart, with many divisors."""
    rungs = sorted({base << k for base in (2, 3) for k in range(9)} | {1})
    return [lag for lag in rungs if 1.15 * lag < longest] + [longest]


def node_ladder(lag: int, n_columns: int) -> list[int]:
    """Node counts from every sample down to 2, on samples where a nearby stride allows it."""
    counts, target = {lag + 1, 2}, lag / 2
    while target >= 1.5:
        near = [k for k in range(int(target / 1.3) + 1, int(target * 1.3) + 1) if lag % k == 0]
        counts.add(1 + min(near, key=lambda k: abs(k - target), default=round(target)))
        target /= 2
    kept = [count for count in counts if count == 2 or count * n_columns <= _LARGEST_POINT_SIZE]
    return sorted(kept, reverse=True)


def default_nodes(lag: int, n_columns: int) -> int:
    ladder = node_ladder(lag, n_columns)
    return next((count for count in ladder if count * n_columns <= _DEFAULT_POINT_SIZE), 2)


def horizon(record: Record, summary: ChannelSummary, settings: Settings) -> int:
    """Four windows; or, so that windows can be compared, four times the signal's memory."""
    if settings.delay == AUTO:
        span = _memory(record, summary)
    else:
        span = lag_of(settings.delay, settings.dt)
    least = _DRIVEN_HORIZON if record.inputs.shape[1] else _SHORTEST_HORIZON
    return min(max(4 * span, least), _LONGEST_HORIZON)


def _memory(record: Record, summary: ChannelSummary) -> int:
    """The first lag at which the channels' mean autocorrelation is below 1/e."""
    n, most = record.values.shape[1], _LONGEST_HORIZON // 4
    varies = summary.deviation[:n] > 0
    signal = (record.values[:100_000] - summary.mean[:n])[:, varies] / summary.deviation[:n][varies]
    signal = filled(signal, np.array([len(signal)]), np.zeros(signal.shape[1]))[0]
    for lag in range(1, min(most, len(signal))):
        if (signal[lag:] * signal[:-lag]).sum() <= np.square(signal).sum() / np.e:
            return lag
    return most
