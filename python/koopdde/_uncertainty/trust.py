"""How well the data cover a query: the kernel's power function, and the nearest center."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.frames import is_frame
from .._data.trajectories import Trajectories
from .._estimator import KoopmanDDE, fitted_of
from .._fitting.fitted import Fitted
from .._matching.histories import unlabelled
from .._model.gram.cholesky import DenseSolver, rounding_ridge
from .._model.histories import starting_state
from .._model.layout import Layout
from .._model.lifting import Lifting, Term
from .._model.regressed_koopman import smooth_kernels
from .._model.requests import future_inputs, latest_windows, state_rows
from .._model.signal_model import SignalModel
from .._model.window_model import WindowModel
from .._native import core
from .._support.checks import require_finite, warn
from .._support.memory import require_memory
from .._support.progress import progress_bar
from .._support.runtime import Runtime, blas_threads
from .._support.types import Floats, Indices

_NUMBERS_AT_ONCE = 1 << 21
#: A model that has no dense factor gets one for this purpose, up to this many centers.
_MOST_FACTORED = 2000
#: Beyond that, each query uses this many centers. Fewer centers can only raise the power.
_NEAREST_COUNT = 128
#: Squared distances between scaled points beyond this could overflow.
_FARTHEST = 1e150
#: The training states that stand for all in a model with taps, and their kernels' ridge.
_N_STATES, _RIDGE = 300, 1e-10


@dataclass(frozen=True, eq=False, repr=False)
class Trust:
    """The result of `koopdde.trust`. Each array has one entry for each query."""

    #: √(1 − kᵀ (K + λI)⁻¹ k): near 0 at a center, and 1 beyond the reach of every kernel.
    power: Floats
    distance: Floats  #: to the nearest center, in the units of `fill_distance`
    nearest: Indices  #: that center's row in ``model.centers_``
    fill_distance: float  #: no training state is farther than this from a center
    #: False if `power` is an upper bound, taken from the centers nearest to each query.
    exact: bool
    #: With a `structure`, the largest power among the training states that the model keeps.
    training_power: float | None = None

    def __repr__(self) -> str:
        judged, most = self.distance, self.fill_distance
        how = "are farther from a center than any training state"
        if self.training_power is not None:
            judged, most = self.power, self.training_power
            how = "have a higher power than any training state that the model keeps"
        beyond = np.count_nonzero(judged > most * (1 + 1e-6))
        lines = [f"{beyond:,} of {self.power.size:,} queries {how} ({most:.3g})."]
        if self.power.size:
            lines.append(f"{'':14}{'least':>10}{'median':>10}{'most':>10}")
            rows = {"power" if self.exact else "power, at most": self.power}
            for label, values in {**rows, "distance": self.distance}.items():
                figures = np.percentile(values, [0, 50, 100], method="nearest")
                lines.append(f"{label:14}" + "".join(f"{figure:10.3g}" for figure in figures))
        return "\n".join(lines)


def trust(model: KoopmanDDE, query: Any, inputs: Any = None) -> Trust:
    """How well the training data cover each query. Small values are good.

    Kernel interpolation of a function g errs by at most ``power`` times g's norm in the kernel's
    space. That norm is unknown, so compare queries with each other and with the training data.

    The centers of a model with a `structure` cover only a few directions. Its power is therefore
    that of training states, on the taps of the channel that they cover worst.

    Parameters
    ----------
    model : KoopmanDDE
    query : histories or states
        Histories as in `KoopmanDDE.forecast`, of which the latest state is judged, with any holes
        filled as for a forecast; or an array (..., nM) of states, as `embed` and `rollout` give.
    inputs : optional
        For a driven model: as in `forecast` for one step, or with states as in `predict`.

    Returns
    -------
    Trust
        The power and the distance to the nearest center, for each query.

    Examples
    --------
    >>> import koopdde as kd
    >>> train, test = kd.datasets.paper("hill")
    >>> model = kd.KoopmanDDE.paper(1.0, 0.1, n_nodes=3, n_centers=100).fit(train)
    >>> bool(kd.trust(model, test[0]).power < 0.1), float(kd.trust(model, test[0] + 5).power)
    (True, 1.0)
    """
    fitted = fitted_of(model)
    surrogate, centers, n_threads = fitted.surrogate, fitted.surrogate.centers, model._threads()
    points_of, shape = _queries(fitted, query, inputs, n_threads)
    count = int(np.prod(shape))
    require_memory(24 * count, f"Judging {count:,} queries", "Pass fewer at a time.")
    power, distance, nearest = np.ones(count), np.full(count, np.inf), np.full(count, -1)
    power_at: _PowerFunction | _PowerOnTaps | None = None
    if isinstance(surrogate, SignalModel):
        power_at = _PowerOnTaps(surrogate, n_threads)
    elif isinstance(surrogate, WindowModel) and len(centers):
        power_at = _PowerFunction(surrogate, n_threads)
    else:
        warn(
            "This is a plain linear model, with no centers to be near: the power is 1 and the "
            "distance infinite everywhere. Use koopdde.calibrate, or fit with n_centers above 0."
        )
    at_once = max(1, _NUMBERS_AT_ONCE // max(centers.shape[1], power_at.width if power_at else 1))
    with blas_threads(1), progress_bar(model.progress, "trust", count) as advance:
        for first in range(0, count, at_once):
            part = slice(first, min(first + at_once, count))
            with np.errstate(over="ignore"):
                points = surrogate.layout.scaled(points_of(part))
            if len(centers):
                nearest[part], distance[part] = nearest_centers(centers, points, n_threads)
            if power_at is not None:
                power[part] = power_at(np.clip(points, -_FARTHEST, _FARTHEST))
            advance(len(points))
    return Trust(
        power.reshape(shape)[()],
        distance.reshape(shape)[()],
        nearest.reshape(shape)[()],
        fitted.report.fill_distance,
        power_at is None or power_at.exact,
        power_at.in_training() if isinstance(power_at, _PowerOnTaps) else None,
    )


def nearest_centers(centers: Floats, points: Floats, n_threads: int) -> tuple[Indices, Floats]:
    """For each scaled point, its nearest center and the distance to it."""
    clipped = np.clip(points, -_FARTHEST, _FARTHEST)
    _, rows, distances = core.find_neighbors(centers, clipped, 1, np.inf, n_threads)
    return rows.astype(np.int64), np.where((clipped == points).all(axis=1), distances, np.inf)


class _PowerFunction:
    """That of the model's kernel on all its centers; for several levels, of the widest kernel."""

    def __init__(self, surrogate: WindowModel, n_threads: int) -> None:
        lifting, self._n_threads, self._ridge = surrogate.lifting, n_threads, surrogate.ridge
        count, widest = len(lifting.centers), lifting.terms[0]
        level = Term(count, widest.support)
        self._kernels = Lifting(lifting.centers, (level,), lifting.smoothness, False)
        self._solver: DenseSolver | None = None
        if lifting.terms == (level,):
            solver = surrogate.koopman.interpolator(n_threads).solvers[0]
            assert isinstance(solver, DenseSolver)
            self._solver = solver
        elif count <= _MOST_FACTORED:
            self._solver = DenseSolver(self._kernels, self._ridge, Runtime(n_threads))
        self.exact = self._solver is not None
        #: Numbers held for each query.
        self.width = count if self.exact else _NEAREST_COUNT

    def __call__(self, points: Floats) -> Floats:
        if self._solver is not None:
            return _power(self._kernels, self._solver, points, self._n_threads)
        centers, power = self._kernels.centers, np.empty(len(points))
        rows = core.find_neighbors(centers, points, self.width, np.inf, self._n_threads)[1]
        ridge, few = max(self._ridge, rounding_ridge(self.width)), self._kernels.first(self.width)
        for index, near in enumerate(rows.reshape(len(points), self.width)):
            kernels = Lifting(centers[near], few.terms, few.smoothness, False)
            solver = DenseSolver(kernels, ridge, Runtime(1))
            power[index] = _power(kernels, solver, points[index : index + 1], 1)[0]
        return power


class _PowerOnTaps:
    """The largest, over the channels, of the power of the excerpt's states on that one's taps."""

    exact, width = True, _N_STATES

    def __init__(self, surrogate: SignalModel, n_threads: int) -> None:
        self._surrogate, self._n_threads = surrogate, n_threads
        self._channels: list[tuple[Indices, Floats, Lifting, DenseSolver]] = []
        newest = surrogate.layout.state_size - surrogate.layout.n_channels
        for channel, is_read in enumerate(surrogate.entries_read.T):
            taps = np.union1d(np.flatnonzero(is_read), newest + channel)
            view = _without_free_levels(surrogate, taps)
            states = self._states(taps) @ view
            rows = core.farthest_points(states, min(_N_STATES, len(states)), 0.0, n_threads)[0]
            kernels = smooth_kernels(states[rows], 1, False)
            solver = DenseSolver(kernels, _RIDGE, Runtime(n_threads))
            self._channels.append((taps, view, kernels, solver))

    def __call__(self, points: Floats) -> Floats:
        return self._largest(lambda taps: points[:, taps], len(points))

    def in_training(self) -> float:
        return float(self._largest(self._states, 1).max())

    def _states(self, taps: Indices) -> Floats:
        # Queries come with their noise, so the states keep theirs.
        return self._surrogate.entries_along(self._surrogate.filled_excerpt, taps)

    def _largest(self, values_of: Callable[[Indices], Floats], count: int) -> Floats:
        power = np.zeros(count)
        for taps, view, kernels, solver in self._channels:
            own = _power(kernels, solver, values_of(taps) @ view, self._n_threads)
            power = np.maximum(power, own)
        return power


def _without_free_levels(surrogate: SignalModel, entries: Indices) -> Floats:
    """The projection of these entries that drops the level of each channel that integrates."""
    layout = surrogate.layout
    columns = layout.point_taps[entries] % len(layout.offset)
    is_free = (columns[:, None] == columns) & np.isinf(surrogate.region.low)[columns]
    return np.eye(len(entries)) - is_free / np.maximum(is_free.sum(axis=0), 1)


def _power(kernels: Lifting, solver: DenseSolver, points: Floats, n_threads: int) -> Floats:
    whitened = solver.half_solve(kernels.values(points, n_threads).T, n_threads)
    return np.sqrt(np.maximum(1 - np.einsum("ij,ij->j", whitened, whitened), 0))


def _holds_states(layout: Layout, query: Any) -> bool:
    """Whether `query` is states. Their last axis has nM entries, and that of a history has n."""
    first = query[0] if isinstance(query, list | tuple) and query else query
    if is_frame(first) or isinstance(first, Trajectories):
        return False
    try:
        shape = np.shape(query)
    except ValueError:  # histories of unequal lengths
        return False
    if shape[-1:] != (layout.state_size,):
        return False
    is_also_history = layout.n_channels == len(shape) == 1 and shape[0] >= layout.grid.window
    if is_also_history and not layout.grid.is_consecutive:
        raise ValueError(
            f"A query of shape {shape} may be a history or a state. Pass query[:, None] for a "
            "history, or query[None] for a state."
        )
    return True


def _queries(
    fitted: Fitted, query: Any, inputs: Any, n_threads: int
) -> tuple[Callable[[slice], Floats], tuple[int, ...]]:
    """A function that gives some of the points, in the data's units, and the shape of them all."""
    layout, grid = fitted.surrogate.layout, fitted.surrogate.layout.grid
    is_states = _holds_states(layout, query)
    query, inputs, _ = unlabelled(fitted, query, inputs, 1)
    length: Any = grid.window
    if is_states:
        starts, shape = state_rows("query", query, layout.state_size, "states")
    else:
        starts, length, is_batch = latest_windows(layout, query)
        shape = (len(starts),) if is_batch else ()
    drive, many_inputs = future_inputs(layout, inputs, length, 1, len(starts))
    if drive is not None and many_inputs and len(starts) == 1:
        shape = (len(drive),)
    if not is_states and np.isnan(starts).any():
        filled = starting_state(fitted.surrogate, query, 1, inputs, n_threads).samples[
            :, -grid.window :
        ]
        starts = np.where(np.isnan(starts), filled, starts)
    if drive is not None:
        if many_inputs and len(starts) == 1:
            starts = np.broadcast_to(starts, (len(drive), *starts.shape[1:]))
        drive = np.broadcast_to(drive, (len(starts), *drive.shape[1:]))
    skipped = 0 if isinstance(length, list) else length - grid.window

    def points_of(part: slice) -> Floats:
        require_finite("query", starts[part], (part.start, skipped, 0)[: starts.ndim])
        states = starts[part].astype(np.float64) if is_states else grid.states_of(starts[part])
        return states if drive is None else np.hstack([states, grid.states_of(drive[part])])

    return points_of, shape
