"""Conformal bands around forecasts, from the errors on held-out data."""

from copy import copy
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._data.frames import is_foreign_frame
from .._data.holes import filled
from .._data.record import Record
from .._data.trajectories import resumed
from .._estimator import KoopmanDDE, fitted_of
from .._matching.histories import unlabelled
from .._matching.records import matched_trajectories
from .._model import forecasting
from .._model.deviations import require_deviations
from .._model.sensing import misses
from .._model.surrogate import Surrogate
from .._support.checks import one_of, warn, whole_number
from .._support.memory import require_memory
from .._support.types import Floats, Indices, Mask, TrajectoryLike
from .conformal import half_widths, paths_needed

_NUMBERS_AT_ONCE = 1 << 20
#: Arrays of the errors' size that are alive at once.
_COPIES = 7
#: Errors below this share of a channel's magnitude are rounding.
_ROUNDING = 16 * np.finfo(float).eps


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The result of `koopdde.calibrate`. A later refit of the model does not change it."""

    level: float  #: the share of paths that the band should hold
    #: (n_steps, n), in the data's units; infinite where too many forecasts diverged. For an
    #: adaptive band, the median over the held-out paths.
    half_width: Floats
    n_paths: int  #: forecasts that were compared with the held-out data
    #: Steps between the starts of the paths in a trajectory; None if each trajectory gave one path.
    stride: int | None
    names: list[str]  #: the channels' names
    _model: KoopmanDDE
    #: (n_steps, n): an adaptive band's half-widths, in standard deviations of the forecast.
    _factors: Floats | None = None

    @property
    def adaptive(self) -> bool:
        """Whether the widths depend on the history."""
        return self._factors is not None

    @property
    def n_steps(self) -> int:
        """The length of the forecasts."""
        return len(self.half_width)

    def interval(self, history: Any, inputs: Any = None) -> tuple[Any, Any]:
        """The band `(lower, upper)` around ``model.forecast(history, n_steps, inputs)``.

        Both have the forecast's shape and type. Where it diverges they are −inf and inf.
        """
        if is_foreign_frame(history):
            # Such a table holds its time among the numbers, so the band is formed on arrays.
            values, inputs, label = unlabelled(
                fitted_of(self._model), history, inputs, self.n_steps
            )
            edges = self.interval(values, inputs)
            lower, upper = (label(edge) if label and edge.ndim == 2 else edge for edge in edges)
            return lower, upper
        if not self.adaptive:
            return self._around(self._model.forecast(history, self.n_steps, inputs), None)
        return self._around(*self._model.forecast(history, self.n_steps, inputs, return_std=True))

    def _around(self, forecast: Any, deviations: Any) -> tuple[Any, Any]:
        half_width = self.half_width if self._factors is None else self._factors
        half_width = half_width[:, 0] if forecast.ndim == 1 else half_width
        with np.errstate(over="ignore", invalid="ignore"):
            if self.adaptive:
                half_width = deviations * half_width + _ROUNDING * abs(forecast)
            # Infinity becomes NaN, which fmax and fmin replace, in arrays, frames and Dask alike.
            middle = forecast + 0 * forecast
            low, high = -np.inf, np.inf
            if ranges := fitted_of(self._model).surrogate.layout.ranges:
                low, high = np.squeeze([ranges.low, ranges.high])
            return np.fmax(middle - half_width, low), np.fmin(middle + half_width, high)

    def __repr__(self) -> str:
        if self.stride is None:
            source = "trajectories: guaranteed for new ones drawn in the same way"
        else:
            source = f"paths, {self.stride:,} steps apart: approximate, as they are dependent"
        width = max(12, 2 + max(map(len, self.names)))
        lines = [
            f"A {100 * self.level:.10g}% band for whole paths of {self.n_steps:,} steps.",
            f"From {self.n_paths:,} {source}.",
            *["The widths follow each history; these are the medians."] * self.adaptive,
            f"{'step':>8}" + "".join(f"{name:>{width}}" for name in self.names),
        ]
        for row in np.unique(np.linspace(0, self.n_steps - 1, 6).round().astype(int)):
            cells = (f"±{value:.3g}".rjust(width) for value in self.half_width[row])
            lines.append(f"{row + 1:8}" + "".join(cells))
        return "\n".join(lines)


def calibrate(
    model: KoopmanDDE,
    held_out: TrajectoryLike,
    n_steps: int,
    level: float = 0.9,
    *,
    inputs: Any = None,
    stride: int | None = None,
    adaptive: bool = False,
) -> Calibration:
    """Size a band that holds the whole forecast path, in all channels, with probability `level`.

    This is split-conformal prediction, and works for any model. The widths follow the errors'
    growth by step and channel.

    Parameters
    ----------
    model : KoopmanDDE
    held_out : trajectories
        Data that the model was not fitted to, and that is like the data to be forecast. It may
        hold NaN. Each path starts as `KoopmanDDE.forecast` would from the samples before it.
    n_steps : int
        The length of the forecasts.
    level : float
        Between 0 and 1. It takes at least level / (1 − level) paths: 9 for 0.9, 99 for 0.99.
    inputs : optional
        As in `KoopmanDDE.fit`.
    stride : int, optional
        Start a path every `stride` steps along each trajectory. By default each trajectory gives
        one path, from its start, and the level is guaranteed for the starts of new trajectories.
        With too few trajectories for that, the stride is `n_steps`. Paths of one series are
        dependent, so with them the level is approximate. Pieces of a record that was split at
        gaps count as one series, and so do pieces whose times follow one another.
    adaptive : bool
        Let the widths follow the standard deviations of each forecast, so that the band is narrow
        after an easy history and wide after a hard one. It needs a model that has ``return_std``.

    Returns
    -------
    Calibration
        Its ``interval(history)`` gives the band around a forecast. Print it for the widths.

    Examples
    --------
    >>> import koopdde as kd
    >>> train, test = kd.datasets.paper("hill")
    >>> model = kd.KoopmanDDE.paper(1.0, 0.1, n_nodes=3, n_centers=100).fit(train[:800])
    >>> lower, upper = kd.calibrate(model, train[800:], 30).interval(test[:, :11])
    >>> lower.shape, bool((lower < upper).all())
    ((100, 30, 1), True)
    """
    fitted, n_steps = fitted_of(model), whole_number("n_steps", n_steps, 1)
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.9 for 90%, not {level!r}.")
    level, surrogate = float(level), fitted.surrogate
    stride = None if stride is None else whole_number("stride", stride, 1)
    if adaptive := one_of("adaptive", adaptive, (False, True)):
        require_deviations(surrogate, "adaptive=True")
    data = matched_trajectories(fitted, held_out, inputs, "held_out", bridges=True)
    record = Record.of(data, surrogate.layout.feedthrough)
    rows, stride = _starts(record, resumed(data), surrogate, n_steps, level, stride)
    errors, deviations = _errors(surrogate, record, rows, n_steps, adaptive, model._threads())
    n, region = surrogate.layout.n_channels, surrogate.region
    magnitude = np.maximum(np.abs(region.low[:n]), np.abs(region.high[:n]))
    # The region of a channel that integrates has no bounds.
    magnitude = np.where(np.isinf(magnitude), np.nanmax(np.abs(record.values), axis=0), magnitude)
    rounding = np.maximum(_ROUNDING * magnitude, np.finfo(float).tiny)
    with np.errstate(over="ignore"):
        if deviations is None:
            factors = None
            half_width = half_widths(errors, level, rounding) * (1 + _ROUNDING) + rounding
        else:
            factors = half_widths(errors, level, np.full(n, _ROUNDING)) * (1 + _ROUNDING)
            half_width = (factors := factors + _ROUNDING) * np.median(deviations, axis=0)
    half_width.flags.writeable = False
    if np.isinf(half_width).any():
        step = np.isinf(half_width).any(axis=1).argmax() + 1
        warn(
            f"{np.isinf(errors).any(axis=(1, 2)).sum():,} of the {len(rows):,} held-out forecasts "
            f"diverged, so the band is infinite from step {step:,}. Use fewer steps or a lower "
            "level, or fit with a larger ridge or more data."
        )
    names = fitted.channel_names()
    return Calibration(level, half_width, len(rows), stride, names, copy(model), factors)


def _starts(
    record: Record,
    is_resumed: Mask,
    surrogate: Surrogate,
    n_steps: int,
    level: float,
    stride: int | None,
) -> tuple[Indices, int | None]:
    """The rows from which to forecast, and their stride unless each starts its own trajectory."""
    grid, needed, longest = surrogate.layout.grid, paths_needed(level), int(record.lengths.max())
    purpose = f", and {n_steps:,} to compare the forecast with"
    grid.require_samples("The longest held-out trajectory", longest, n_steps, purpose)
    span = grid.window + n_steps
    is_usable = record.lengths >= span
    n_usable = int(np.count_nonzero(is_usable))
    # Pieces of one record are not exchangeable, so only the first counts as a trajectory.
    own_starts = record.firsts[is_usable & ~is_resumed] + grid.lag
    wanted, rows = own_starts, _measured(surrogate, record, own_starts, n_steps)
    if stride is None and len(rows) >= needed:
        stride = longest
    else:
        stride = stride or n_steps
        wanted = record.rows(grid.lag, n_steps, min(stride, longest))
        rows = _measured(surrogate, record, wanted, n_steps)
    if len(rows) < needed <= len(wanted):
        raise ValueError(
            f"held_out holds NaN in too many places: level={level} needs {needed:,} calibration "
            f"paths, and only {len(rows):,} of {len(wanted):,} have enough measured values. Pass "
            "more data, or lower the level."
        )
    if len(rows) < needed:
        can_overlap = len(record.rows(grid.lag, n_steps)) >= needed
        raise ValueError(
            f"level={level} needs at least {needed:,} calibration paths, and held_out gives "
            f"{len(rows):,}. Pass {needed:,} trajectories of {span:,} samples or one series of "
            f"{span + (needed - 1) * stride:,}, or lower the level or n_steps."
            + " A smaller stride gives more forecasts, but dependent ones."
            * can_overlap
        )
    if len(rows) < len(wanted):
        warn(
            f"{len(wanted) - len(rows):,} of {len(wanted):,} held-out paths have too many missing "
            "values (NaN), and were not used."
        )
    if n_usable < len(record.lengths):
        warn(
            f"{len(record.lengths) - n_usable:,} of {len(record.lengths):,} held-out trajectories "
            f"have fewer than the {span:,} samples of history and forecast, and were not used."
        )
    return rows, stride if len(wanted) > len(own_starts) else None


def _measured(surrogate: Surrogate, record: Record, rows: Indices, n_steps: int) -> Indices:
    """Those of `rows` from which a forecast can start, and be checked in every channel."""
    counts = np.cumsum(~np.isnan(record.values), axis=0)
    is_usable = surrogate.filter.has_enough(record, rows) & (counts[rows + n_steps] > counts[rows])
    return rows[is_usable.all(axis=1)]


def _errors(
    surrogate: Surrogate,
    record: Record,
    rows: Indices,
    n_steps: int,
    adaptive: bool,
    n_threads: int,
) -> tuple[Floats, Floats | None]:
    """The absolute errors (paths, n_steps, n), which are infinite where a forecast diverged. If
    `adaptive` they are in standard deviations, and those come too."""
    layout, grid = surrogate.layout, surrogate.layout.grid
    require_memory(
        8 * _COPIES * len(rows) * n_steps * layout.n_channels,
        f"Calibrating on {len(rows):,} paths of {n_steps:,} steps",
        "Use a larger stride or fewer trajectories; a few thousand paths are plenty.",
    )
    n = layout.n_channels
    errors = np.empty((len(rows), n_steps, n))
    deviations = np.empty_like(errors) if adaptive else None
    at_once = max(1, _NUMBERS_AT_ONCE // ((grid.window + n_steps) * len(layout.offset)))
    for first in range(0, len(rows), at_once):
        part = slice(first, first + at_once)
        paths = forecasting.forecast_within(
            surrogate, record, rows[part], n_steps, n_threads, adaptive
        )
        with np.errstate(all="ignore"):
            own = np.abs(misses(layout, paths.values, record.future(rows[part], n_steps)))
            if deviations is not None:
                deviations[part] = paths.deviations
                own /= deviations[part]
            # A step that was not measured takes its neighbours' errors. Left at 0, it would get no
            # width at all if every path lacked it, as with a slow sensor.
            own = filled(own.reshape(-1, n), np.full(len(own), n_steps), np.full(n, np.inf))[0]
        errors[part] = np.where(np.isfinite(paths.values), own.reshape(-1, n_steps, n), np.inf)
    errors[np.isnan(errors)] = np.inf
    return errors, deviations
