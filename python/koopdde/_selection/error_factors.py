"""By how much a fitted model's real errors exceed the deviations that its filter expects."""

from dataclasses import replace

import numpy as np

from .._data.record import Record
from .._fitting.report import Validation
from .._model.deviations import carried_variances, corrected
from .._model.forecasting import forecast_within
from .._model.signal_model import SignalModel
from .._support.types import Floats, Indices

_LONGEST_RUN, _MOST_OVERLAP = 256, 8
#: The filter takes about so many steps, over all channels, but makes at least so many runs.
_WORK, _LEAST_RUNS = 40_000, 8
#: An error counts as so many of the data's standard deviations at most, as in the validation.
_WORST_ERROR = 5.0
#: Errors of one step above these are noise: in exact samples, and in those that are filtered.
_RANDOM, _ROUNDING = 0.05, 1e-12
_ROUNDS = 3


def with_error_factors(
    surrogate: SignalModel, record: Record, validation: Validation | None, n_threads: int
) -> SignalModel:
    return replace(surrogate, error_factors=_factors(surrogate, record, validation, n_threads))


def _factors(
    surrogate: SignalModel, record: Record, validation: Validation | None, n_threads: int
) -> Floats:
    """(K, n), for the steps 1, 2, 4, …, from forecasts within the training `record`."""
    layout, n = surrogate.layout, surrogate.layout.n_channels
    rows, n_steps = _runs(surrogate, record)
    factors = np.ones((n_steps.bit_length(), n))
    if not len(rows):
        return factors
    truth, drive = record.future(rows, n_steps), record.drive(layout.grid, rows, n_steps)
    values = forecast_within(surrogate, record, rows, n_steps, n_threads).values
    measured, errors = ~np.isnan(truth), values / layout.scale[:n] - truth / layout.scale[:n]
    squares = np.where(measured, np.fmin(np.abs(errors), _WORST_ERROR) ** 2, 0)
    if validation is not None:
        moving = measured[..., _varies(record)].sum(axis=(0, 2))
        squares *= _optimism(squares, moving, validation)[:, None]
    carried = carried_variances(surrogate, record, rows, drive, n_steps, n_threads)
    octaves = np.round(np.log2(np.arange(1, n_steps + 1))).clip(max=len(factors) - 1)
    firsts = np.searchsorted(octaves, np.arange(len(factors)))
    counts = np.add.reduceat(measured.sum(axis=0), firsts)
    sizes = np.sqrt(np.add(*surrogate.filter.variances))
    is_random = sizes > (_ROUNDING if surrogate.is_noisy else _RANDOM)
    # Saturation bends the effect of a factor, so it is found in rounds.
    for _ in range(_ROUNDS):
        ratios = squares / corrected(surrogate, carried, factors)
        means = np.add.reduceat(ratios.sum(axis=0), firsts) / np.maximum(counts, 1)
        factors *= np.sqrt(np.where(counts > 0, means, 1))
        # Noise is known from every sample, and these few runs can only hide some of it.
        factors = np.clip(factors, np.where(is_random, 1.0, 1e-6), 1e12)
    return np.nan_to_num(factors, nan=1.0)


def _varies(record: Record) -> np.ndarray:
    return np.nanmax(record.values, axis=0) > np.nanmin(record.values, axis=0)


def _runs(surrogate: SignalModel, record: Record) -> tuple[Indices, int]:
    """The starts and the length of the forecasts."""
    lag, n = surrogate.layout.grid.lag, max(int(_varies(record).sum()), 1)
    room = np.maximum(record.lengths - lag - 1, 0)
    typical = np.sort(room)[np.searchsorted(np.cumsum(np.sort(room)), room.sum() / 2)]
    n_steps = int(max(min(_LONGEST_RUN, 0.8 * typical, room.sum() // _MOST_OVERLAP), 1))
    rows = record.rows(lag, n_steps)
    cost = n * (
        n_steps
        + surrogate.filter.cleans * min(surrogate.memory or surrogate.filter.warm_up, typical)
    )
    count = max(min(_WORK // cost, _MOST_OVERLAP * room.sum() // n_steps), _LEAST_RUNS)
    rows = np.sort(np.random.default_rng(0).choice(rows, min(count, len(rows)), replace=False))
    return rows[surrogate.filter.has_enough(record, rows).all(axis=1)], n_steps


def _optimism(squares: Floats, counts: Indices, validation: Validation) -> Floats:
    """For each step, by how much the squared errors are larger on held-out data."""
    steps = slice(validation.n_steps)
    own = squares[:, steps].sum() / max(counts[steps].sum(), 1)
    ratio = np.fmax(validation.error**2 / max(own, 1e-30), 1.0)
    # Where a few runs hold all the error, as on chaos, the ratio tells mostly which were drawn.
    # Normal errors have a kurtosis of 3 at most.
    totals = squares[:, steps].sum(axis=(1, 2))
    if totals.any():
        ratio **= min(3 / np.mean(np.square(totals / totals.mean())), 1)
    # The excess is the model's own error, which builds up along a run.
    reached = np.log2(np.arange(2, len(counts) + 2)) / np.log2(validation.n_steps / 2 + 2)
    return ratio ** np.minimum(reached, 1)
