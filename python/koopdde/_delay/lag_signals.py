"""What the search for a delay needs to know of its signals. Pieces are arrays (T, channels)."""

import math

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtri

from .._support.types import Floats

_NOISE_ORDER = 6
#: The slow measures look at this many pieces, the longest.
_MOST_PIECES = 100
#: The data repeat themselves where their mean square change is below this many variances.
_ECHO_CHANGE = 0.15
#: Holes of up to this many samples are interpolated.
LONGEST_HOLE = 3


def without_holes(
    states: list[Floats], inputs: list[Floats] | None
) -> tuple[list[Floats], list[Floats] | None]:
    """The stretches that are left once short holes are bridged, each with its inputs."""
    stretches, drives = [], []
    for index, piece in enumerate(states):
        bridged = np.column_stack([_bridged(column) for column in piece.T])
        is_whole = np.pad(~np.isnan(bridged).any(axis=1), 1)
        for first, last in np.flatnonzero(np.diff(is_whole)).reshape(-1, 2):
            stretches.append(bridged[first:last])
            if inputs is not None:
                drives.append(inputs[index][first:last])
    return stretches, None if inputs is None else drives


def _bridged(signal: Floats) -> Floats:
    measured, signal = np.flatnonzero(~np.isnan(signal)), signal.copy()
    for run in np.split(measured, 1 + np.flatnonzero(np.diff(measured) > LONGEST_HOLE + 1)):
        if len(run) > 1:
            holes = np.setdiff1d(np.arange(run[0], run[-1]), run)
            signal[holes] = CubicSpline(run, signal[run])(holes)
    return signal


def standardized(pieces: list[Floats]) -> tuple[list[Floats], list[int]]:
    """The channels that vary, with mean 0 and spread 1, and which they are."""
    pooled = np.concatenate(pieces)
    low, extent = pooled.min(axis=0), np.ptp(pooled, axis=0)
    varies = extent > 1e-13 * np.abs(low)
    unit = (pooled - low)[:, varies] / extent[varies]
    unit = (unit - unit.mean(axis=0)) / unit.std(axis=0)
    ends = np.cumsum([len(piece) for piece in pieces[:-1]], dtype=int)
    return np.split(unit, ends), np.flatnonzero(varies).tolist()


def block_means(piece: Floats, block: int) -> Floats:
    count = len(piece) // block
    return piece[: count * block].reshape(count, block, piece.shape[1]).mean(axis=1)


def noise_levels(pieces: list[Floats]) -> Floats:
    """Each channel's white noise, from high differences, in which a smooth signal vanishes."""
    differences = np.concatenate([np.diff(x, _NOISE_ORDER, axis=0) for x in _longest(pieces)])
    gain = math.sqrt(math.comb(2 * _NOISE_ORDER, _NOISE_ORDER))
    return np.median(np.abs(differences), axis=0) / (ndtri(0.75) * gain)


def timescale(pieces: list[Floats]) -> int:
    """The samples in which the fastest channel changes by its own spread, noise apart."""
    pieces = _longest(pieces)
    floor, lag = 2 * noise_levels(pieces) ** 2, 1
    while lag < len(pieces[0]) // 2:
        change = _change(pieces, lag)
        if (change - floor).max() > 1 or change.min() > 1:
            break
        lag = math.ceil(1.2 * lag)
    return lag


def echoes(pieces: list[Floats], noise: Floats, longest_lag: int) -> Floats:
    """The lags at which the data repeat themselves, or their mirror image."""
    pieces = _longest(pieces)
    lags = np.arange(1, longest_lag + 1)
    changes = np.array([[_change(pieces, lag, sign) for sign in (1, -1)] for lag in lags.tolist()])
    gaps = (changes - 2 * noise**2).max(axis=2).min(axis=1)
    inner = gaps[1:-1]
    return 1.0 * lags[1:-1][(inner < _ECHO_CHANGE) & (inner < gaps[:-2]) & (inner <= gaps[2:])]


def n_swings(pieces: list[Floats]) -> int:
    """How often the liveliest standardised channel goes from well below its mean to well above,
    or back."""
    counts = [
        [np.count_nonzero(np.diff(column[np.abs(column) > 0.5] > 0)) for column in piece.T]
        for piece in _longest(pieces)
    ]
    return int(np.sum(counts, axis=0).max())


def _longest(pieces: list[Floats]) -> list[Floats]:
    return sorted(pieces, key=len, reverse=True)[:_MOST_PIECES]


def _change(pieces: list[Floats], lag: int, sign: int = 1) -> Floats:
    """Each channel's mean square of x(t) − sign · x(t − lag)."""
    squares = np.concatenate([(x[lag:] - sign * x[: max(0, len(x) - lag)]) ** 2 for x in pieces])
    return squares.mean(axis=0)
