"""A model's errors one step ahead, and what else in the record could explain them."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.spatial import KDTree
from scipy.special import fdtrc

from .._data.record import Record
from .._model.layout import ChannelSummary
from .._model.samples import Samples
from .._model.surrogate import Surrogate
from .._support.types import Floats, Indices, Mask

#: Evidence counts if chance would give it less often than this. Many lags are tried.
_CHANCE = 1e-7
#: In standard deviations. A regression on larger values would lose the usual ones to rounding.
_FARTHEST = 1e6
#: A sample is compared with the nearest of so many others that lie at least so many rows away.
_NEIGHBOURS, _APART = 12, 10


class Evidence(NamedTuple):
    share: float  # of the squared residual that some more columns explain
    chance: float  # that unrelated columns would explain as much

    @property
    def is_real(self) -> bool:
        return self.chance < _CHANCE


def residuals_of(surrogate: Surrogate, scaled: Record, n_threads: int) -> Floats:
    """The filter's innovations (samples, n); NaN in each first window, at holes and at spikes."""
    run = surrogate.filter.run(scaled, n_threads)
    misses, is_late = (
        scaled.values - run.predictions,
        Samples(scaled).ages >= surrogate.layout.grid.window,
    )
    return np.where((run.variances > 0) & np.isfinite(misses) & is_late[:, None], misses, np.nan)


def correlations(later: Floats, earlier: Floats, lengths: np.ndarray, most: int) -> Floats:
    """Of `later` with `earlier` at the lags −most … most, within trajectories. NaN is skipped."""
    places = np.arange(len(later)) + most * np.repeat(np.arange(len(lengths)), lengths)
    size, spectra = fft.next_fast_len(int(places[-1]) + 2 * most + 1, True), []
    for series in (later, earlier):
        is_known, spaced = ~np.isnan(series), np.zeros(size)
        if is_known.any():
            spaced[places[is_known]] = series[is_known] - series[is_known].mean()
        spectra.append(fft.rfft(spaced / (np.linalg.norm(spaced) or 1.0)))
    return fft.irfft(spectra[0] * spectra[1].conj(), size)[np.arange(-most, most + 1)]


def standardized(table: Floats, is_usual: Mask) -> Floats:
    """In standard deviations of each column's usual values, and never so large as to overflow."""
    is_usual = is_usual | ~(is_usual & ~np.isnan(table)).any(axis=0)
    summary = ChannelSummary.of(np.where(is_usual, table, np.nan))
    scales = np.where(summary.deviation > 0, summary.deviation, 1)
    with np.errstate(over="ignore"):
        return np.clip((table - summary.mean) / scales, -_FARTHEST, _FARTHEST)


def unexplained(targets: Floats, columns: Floats) -> Floats:
    """What is left of `targets` after least squares on `columns` and a constant."""
    columns, targets = columns - columns.mean(axis=0), targets - targets.mean(axis=0)
    return targets - columns @ np.linalg.lstsq(columns, targets, rcond=1e-9)[0]


def explained(target: Floats, known: Floats, more: Floats) -> Evidence:
    """How much of `target` the columns `more` explain beyond the columns `known`."""
    freedom = len(target) - known.shape[1] - more.shape[1] - 1
    if freedom < len(target) / 2 or not more.size:
        return Evidence(0.0, 1.0)
    left = unexplained(np.c_[target, more], known)
    # A column that the known ones explain would leave only its rounding.
    is_new = np.linalg.norm(left[:, 1:], axis=0) > 1e-7 * np.sqrt(len(target))
    before, after = left[:, 0], unexplained(left[:, 0], left[:, 1:][:, is_new])
    if not before @ before > 1e-18 * len(target):
        return Evidence(0.0, 1.0)
    share = float(1 - (after @ after) / (before @ before))
    # Residuals that follow one another are worth fewer independent ones.
    alike = np.clip(after[1:] @ after[:-1] / (after @ after + 1e-300), 0, 0.9)
    worth = freedom * (1 - alike) / (1 + alike)
    ratio = share / max(1 - share, 1e-300) * worth / more.shape[1]
    return Evidence(share, float(fdtrc(more.shape[1], worth, max(ratio, 0.0))))


def recurrence(target: Floats, past: Floats, rows: Indices) -> Evidence:
    """How much of `target` its values at other times with a similar `past` explain."""
    nearest = KDTree(past).query(past, min(_NEIGHBOURS, len(past)), eps=0.5)[1]
    is_apart = np.abs(rows[nearest] - rows[:, None]) >= _APART
    guess = (target[nearest] * is_apart).sum(axis=1) / np.maximum(is_apart.sum(axis=1), 1)
    return explained(target, past[:, :0], guess[:, None])
