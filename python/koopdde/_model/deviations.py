"""The standard deviations of a forecast's errors (an extension of the paper).

The filter's covariance is carried through the forecast, as through samples that were not measured.
It takes the model's errors to be independent from step to step, which they are not, so the fit
measures a factor for each step and channel: `SignalModel.error_factors`. What is not known of
the parameters is carried likewise, and added.
"""

import numpy as np
from scipy.special import ndtr

from .._data.record import Record
from .._native import core
from .._support.memory import require_memory
from .._support.types import Floats, Indices
from .samples import filter_settings
from .signal_model import SignalModel
from .surrogate import Surrogate

#: The variance between two unrelated samples, in that of the data.
_SATURATED = 2.0
#: Where no measurement is taken in, a covariance of so many samples is cheap.
_MOST_CARRIED = 1000
#: Real errors have heavier tails than normal ones, so a forecast counts as at most so many
#: deviations beyond its limit. Its own deviation then never reaches 0.
_MOST_BEYOND = 3.0
#: A limit that is so many deviations away has no effect, and so few count as none.
_NO_LIMIT, _NARROW = 40.0, 1e-4
#: The numbers of the histories and their forecasts that are worked on at a time.
_NUMBERS_AT_ONCE = 1 << 20
#: Forecasts that fill the core's vectors.
_LEAST_AT_ONCE = 32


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
    diverged. One row may serve all. The `values` must not yet be held within their limits."""
    assert isinstance(surrogate, SignalModel)
    assert surrogate.error_factors is not None
    require_memory(8 * values.size, "The standard deviations", "Ask for fewer at a time.")
    (count, n_steps, n), rows = values.shape, np.broadcast_to(rows, len(values))
    layout, result = surrogate.layout, np.empty(values.shape)
    if not values.size:
        return result
    size = (int(surrogate.filter.spans(record, rows).max()) + n_steps) * len(layout.offset)
    at_once = _LEAST_AT_ONCE * (1 + _NUMBERS_AT_ONCE // (_LEAST_AT_ONCE * size))
    for part in (slice(first, first + at_once) for first in range(0, count, at_once)):
        own = drive if drive is None or len(drive) == 1 else drive[part]
        means, sizes = values[part], result[part]
        carried_variances(surrogate, record, rows[part], own, n_steps, n_threads, sizes)
        np.sqrt(corrected(surrogate, sizes, surrogate.error_factors, n_threads, sizes), out=sizes)
        with np.errstate(over="ignore"):
            sizes *= layout.scale[:n]
        if ranges := layout.ranges:
            for i in np.flatnonzero(np.isfinite(ranges.low) | np.isfinite(ranges.high)):
                limits = ranges.low[i], ranges.high[i]
                sizes[..., i] = _within_limits(means[..., i], sizes[..., i], *limits)
    result[~np.isfinite(values)] = np.inf
    return result


def _within_limits(means: Floats, sizes: Floats, low: float, high: float) -> Floats:
    """The root mean square of clip(mean + size · e) − clip(mean), for a standard normal e."""
    with np.errstate(all="ignore"):
        shown = np.clip(means, low, high)
        beyond = np.clip((means - shown) / sizes, -_MOST_BEYOND, _MOST_BEYOND)
        below, above = (np.minimum(room / sizes, _NO_LIMIT) for room in (shown - low, high - shown))

        def one_side(mean: Floats, room: Floats) -> Floats:
            """The mean square of clip(mean + e, 0, room)."""
            first, last = -mean, room - mean
            densities = np.exp(-np.square([first, last]) / 2) / np.sqrt(2 * np.pi)
            inside = (1 + mean**2) * (ndtr(-first) - ndtr(-last))
            inside += mean * densities[0] - (room + mean) * densities[1]
            # In a very narrow room that difference is all rounding.
            return np.where(room < _NARROW, 0, inside) + room**2 * ndtr(-last)

        limited = sizes * np.sqrt(one_side(beyond, above) + one_side(-beyond, below))
    return np.where(limited > 0, limited, np.minimum(sizes, high - low))


def carried_variances(
    surrogate: SignalModel,
    record: Record,
    rows: Indices,
    drive: np.ndarray | None,
    n_steps: int,
    n_threads: int,
    out: Floats | None = None,
) -> Floats:
    """The filter's variances (B, n_steps, n) of the measurements after `rows`, scaled."""
    layout, model, n = surrogate.layout, surrogate.filter, surrogate.layout.n_channels
    spans, depth = model.spans(record, rows), model.depth
    if not model.cleans and model.equations.is_joint:
        depth = max(_MOST_CARRIED // n, 2)
    out = np.empty((len(rows), n_steps, n)) if out is None else out
    with np.errstate(all="ignore"):
        histories = model.stretches(layout.scaled_record(record.cut_out(rows + 1 - spans, spans)))
    core.forecast_variances(
        model.compiled,
        histories,
        filter_settings(depth, model.gate),
        *surrogate.parameter_root,
        None if drive is None else np.asarray(drive[:, layout.grid.lag :], dtype=np.float64),
        layout.offset[n:],
        layout.scale[n:],
        out.reshape(len(out), n_steps * n),
        n_threads,
    )
    return out


def corrected(
    surrogate: SignalModel,
    carried: Floats,
    factors: Floats,
    n_threads: int = 1,
    out: Floats | None = None,
) -> Floats:
    """The `carried` variances, with `factors` (K, n) on the deviations at steps 1, 2, 4, …"""
    count, n_steps, n = carried.shape
    octaves = np.log2(np.arange(1, n_steps + 1))
    by_step = np.transpose([np.interp(octaves, np.arange(len(own)), own) for own in factors.T])
    with np.errstate(over="ignore"):
        variances = np.multiply(carried, by_step**2, out=out, order="C")
    if not surrogate.is_linear:
        ceilings = np.where(np.isinf(surrogate.region.high[:n]), np.inf, _SATURATED)
        window = surrogate.layout.grid.window
        core.saturate(variances.reshape(count, n_steps * n), ceilings, window, n_threads)
    return variances
