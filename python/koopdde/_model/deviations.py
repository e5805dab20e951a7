"""The standard deviations of a forecast's errors (an extension of the paper).

The filter's covariance is carried through the forecast, as through samples that were not measured.
It takes the model's errors to be independent from step to step, which they are not, so the fit
measures a factor for each step and channel: `SignalModel.error_factors`. What is not known of
the parameters is carried likewise, and added.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from .._data.record import Record
from .._native import core
from .._support.memory import require_memory
from .._support.types import Floats, Indices
from .filter import in_groups
from .signal_model import SignalModel
from .surrogate import Surrogate

#: The variance between two unrelated samples, in that of the data.
_SATURATED = 2.0
#: Where no measurement is taken in, a covariance of so many samples is cheap.
_MOST_CARRIED = 1000


def require_deviations(
    surrogate: Surrogate, request: str, other: str = "koopdde.calibrate"
) -> None:
    if not isinstance(surrogate, SignalModel) or surrogate.error_factors is None:
        raise ValueError(
            f"{request} needs a model that knows the size of its own errors, and one kernel on the "
            'whole window does not. Fit with the settings left at "auto" and with enough data, '
            f"or get a band of fixed width for this model from {other}."
        )


def deviations(
    surrogate: Surrogate,
    record: Record,
    rows: Indices,
    drive: np.ndarray | None,
    values: Floats,
    n_threads: int,
) -> Floats:
    """Of the forecasts `values` (B, steps, n) from `rows` under `drive`; infinite where they have
    diverged. One row may serve all."""
    assert isinstance(surrogate, SignalModel)
    assert surrogate.error_factors is not None
    require_memory(8 * values.size, "The standard deviations", "Ask for fewer at a time.")
    (count, n_steps, n), rows = values.shape, np.broadcast_to(rows, len(values))
    result = np.empty(values.shape)
    size = (surrogate.filter.spans(record, rows) + n_steps) * 8 * surrogate.equations.width
    for part in in_groups(size) if n_steps else ():
        own = None if drive is None else np.broadcast_to(drive, (count, *drive.shape[1:]))[part]
        carried = carried_variances(surrogate, record, rows[part], own, n_steps, n_threads)
        variances = corrected(surrogate, carried, surrogate.error_factors)
        with np.errstate(over="ignore"):
            result[part] = np.sqrt(variances) * surrogate.layout.scale[:n]
    result[~np.isfinite(values)] = np.inf
    return result


def carried_variances(
    surrogate: SignalModel,
    record: Record,
    rows: Indices,
    drive: np.ndarray | None,
    n_steps: int,
    n_threads: int,
) -> Floats:
    """The filter's variances (B, n_steps, n) of the measurements after `rows`, scaled."""
    layout, spans = surrogate.layout, surrogate.filter.spans(record, rows)
    own = record.cut_out(rows + 1 - spans, spans + n_steps)
    ahead = np.cumsum(own.lengths)[:, None] + np.arange(-n_steps, 0)
    own.values[ahead] = np.nan
    if drive is not None:
        own.inputs[ahead - 1] = drive[:, layout.grid.lag :]
    model, doubt = surrogate.filter, surrogate.doubt
    if not model.cleans and model.equations.is_joint:
        model = replace(model, depth=max(_MOST_CARRIED // layout.n_channels, 2))
    with np.errstate(all="ignore"):
        run = model.run(layout.scaled_record(own), n_threads, keeps_trail=doubt is not None)
    variances = np.abs(run.variances[ahead])
    if doubt is not None:
        freedom = core.Freedom(doubt.raised, doubt.lowered)
        variances += run.parameter_variances(freedom, doubt.root)[ahead]
    return np.where(np.isnan(variances), np.inf, variances)


def corrected(surrogate: SignalModel, carried: Floats, factors: Floats) -> Floats:
    """The `carried` variances, with `factors` (K, n) on the deviations at steps 1, 2, 4, …"""
    octaves = np.log2(np.arange(1, carried.shape[1] + 1))
    by_step = np.transpose([np.interp(octaves, np.arange(len(own)), own) for own in factors.T])
    with np.errstate(over="ignore"):
        variances = carried * by_step**2
    if surrogate.is_linear:
        return variances
    # The linearised error of one sample can pass through 0 while that of its window is large.
    # What the linearisation drops is of the order of that error's square.
    window, bounded = surrogate.layout.grid.window, np.minimum(variances, 1e100)
    peaks = maximum_filter1d(bounded, window, axis=1, mode="nearest", origin=(window - 1) // 2)
    bounded += np.maximum(peaks - bounded[:, :1], 0) ** 2
    is_free = np.isinf(surrogate.region.high[: carried.shape[2]])
    return np.where(is_free, variances, bounded / np.hypot(1, bounded / _SATURATED))
