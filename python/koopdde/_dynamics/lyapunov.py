"""Lyapunov exponents, by the QR iteration along a free run of the learned map."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._estimator import KoopmanDDE, fitted_of
from .._fitting.fitted import Fitted
from .._matching.histories import unlabelled
from .._matching.records import constant_inputs
from .._model.filter import State
from .._model.histories import needs_filter, starting_state
from .._model.region import ExtrapolationWarning
from .._model.requests import future_inputs, latest_windows
from .._support.checks import one_of, require_finite, warn, whole_number
from .._support.progress import progress_bar
from .._support.runtime import Runtime, blas_threads
from .._support.types import Floats
from .ensemble import N_MEMBERS, Ensemble, is_spurious, multipliers_at, spread
from .linearisation import Linearisation

_DEFAULT_EXPONENTS = 12
#: The run is cut into blocks. The first lets it settle; the others' scatter gives an error.
_N_BLOCKS = 10
_STEPS_AT_ONCE, _NUMBERS_AT_ONCE = 4096, 1 << 23
#: The ensemble's members are compared on the end of the run: this many windows, within these steps.
_COMPARED_WINDOWS, _COMPARED_STEPS = 60, (600, 3000)
#: The share of each member's difference that is applied, for a derivative.
_NUDGE = 1e-4
#: A run has diverged once it is this many times the data's range away.
_FAR = 100.0


def lyapunov_exponents(
    model: KoopmanDDE,
    history: Any,
    n_steps: int = 10_000,
    *,
    inputs: Any = None,
    n_exponents: int | None = None,
    return_errors: bool = False,
) -> Any:
    """The mean rates at which runs near a free run of the model part from it.

    Parameters
    ----------
    model : KoopmanDDE
    history : (T,), (T, n), (B, T, n), list, DataFrame or Trajectories
        Where the run starts, as in `KoopmanDDE.forecast`.
    n_steps : int
        The length of the run. Its first tenth is a transient and does not count.
    inputs : optional
        For a model with inputs: constant values, as (m,) or a dict, or a sequence as in
        `forecast`. The exponents are then conditional on these inputs.
    n_exponents : int, optional
        How many to return, up to nM. By default the leading ones that the data determine: at
        least 2 and at most 12.
    return_errors : bool
        Also return standard errors, for the run's finite length and the model's uncertainty.

    Returns
    -------
    exponents : (k,) array, or (B, k) for a batch of histories
        Per unit time, in natural logarithms, largest first.
    errors : array of the same shape
        With `return_errors` only. NaN for a linear model with no `structure`.

    Warns
    -----
    UserWarning
        If the data do not determine an exponent that is returned.
    ExtrapolationWarning
        If the run leaves the region of the training data.

    Examples
    --------
    >>> import numpy as np, koopdde as kd
    >>> x = 0.9 ** np.arange(60) * np.cos(np.arange(60))
    >>> model = kd.KoopmanDDE(1, 1, n_centers=0, affine=True).fit(x)
    >>> np.exp(kd.lyapunov_exponents(model, x)).round(4)
    array([0.9, 0.9])
    """
    fitted = fitted_of(model)
    linearisation = Linearisation.of(fitted.surrogate.whole, model._threads())
    size = fitted.surrogate.whole.layout.state_size
    n_steps = whole_number("n_steps", n_steps, _N_BLOCKS)
    return_errors = one_of("return_errors", return_errors, (False, True))
    count = min(max(linearisation.size, 2), _DEFAULT_EXPONENTS)
    if n_exponents is not None and (count := whole_number("n_exponents", n_exponents, 1)) > size:
        raise ValueError(
            f"n_exponents is {count}, but a state has only {size} numbers, and as many exponents."
        )
    runtime = Runtime(model._threads(), model.progress)
    runs, is_batch = _runs(fitted, history, n_steps, inputs, runtime)
    with blas_threads(1), np.errstate(divide="ignore", invalid="ignore"):
        results = np.array(
            [run.exponents(linearisation, min(count, linearisation.size)) for run in runs]
        )
    # A node that no step reads is forgotten at once.
    forgotten = np.array([[-np.inf], [0], [0]]) * np.ones((len(runs), 1, count - results.shape[2]))
    results = np.concatenate([results, forgotten], axis=2)
    exponents, sampling_errors, model_errors = results.transpose(1, 0, 2)
    is_sound = ~is_spurious(model_errors, linearisation.memory).any(axis=0)
    n_sound = int(np.cumprod(is_sound).sum())
    if n_exponents is None:
        count = max(n_sound, 2)
    if n_sound < count:
        warn(
            f"The data do not determine the exponents from index {n_sound} on, which depend on "
            "directions that they do not explore. return_errors=True gives their errors. Train "
            "on more trajectories, with transients, or with other settings."
        )
    kept = np.s_[:, :count] if is_batch else np.s_[0, :count]
    errors = np.hypot(sampling_errors, model_errors)
    return (exponents[kept], errors[kept]) if return_errors else exponents[kept]


@dataclass(frozen=True, eq=False)
class _Run:
    fitted: Fitted
    start: Floats  # (nM,)
    drive: Floats  # (lag + n_steps, m); m is 0 without inputs
    n_steps: int
    runtime: Runtime

    def exponents(self, linearisation: Linearisation, count: int) -> Floats:
        """Three rows: the exponents, their sampling errors, and their errors from the model."""
        layout = self.fitted.surrogate.whole.layout
        if self.fitted.surrogate.is_linear:  # the Jacobian is the same everywhere
            point = layout.point_offset
            ensemble = Ensemble.near(self.fitted, point[None], self.runtime.n_threads)
            multipliers, errors = multipliers_at(linearisation, ensemble, point)
            rows = np.array(
                [np.log(np.abs(multipliers)) / layout.grid.dt, np.zeros(len(errors)), errors]
            )
            return rows[:, np.argsort(-rows[0], kind="stable")[:count]]
        frame = np.random.default_rng(0).standard_normal((linearisation.size, count))
        frame = np.ascontiguousarray(np.linalg.qr(frame)[0])
        n_compared = int(np.clip(_COMPARED_WINDOWS * layout.grid.lag, *_COMPARED_STEPS))
        edges = np.linspace(0, self.n_steps, _N_BLOCKS + 1).astype(int)
        sums, latest, done = np.zeros((_N_BLOCKS, count)), np.empty((0, layout.point_size)), 0
        with progress_bar(self.runtime.progress, "exponents", self.n_steps) as advance:
            for points in self._points():
                for slopes in linearisation.slopes(points):
                    blocks = np.searchsorted(edges, done + np.arange(len(slopes)), "right") - 1
                    np.add.at(sums, blocks, linearisation.carry(slopes, frame))
                    done += len(slopes)
                latest = np.vstack([latest, points])[-n_compared:]
                advance(len(points))
        times = np.diff(edges)[1:, None] * layout.grid.dt
        exponents = sums[1:].sum(axis=0) / times.sum()
        sampling_errors = (sums[1:] / times).std(axis=0, ddof=1) / math.sqrt(len(times))
        model_errors = self._model_errors(linearisation, latest, frame)
        rows = np.array([exponents, sampling_errors, model_errors])
        return rows[:, np.argsort(-exponents, kind="stable")]

    def _points(self) -> Iterator[Floats]:
        """The points from which the steps are taken, in parts."""
        surrogate = self.fitted.surrogate.whole
        layout, grid, size = surrogate.layout, surrogate.layout.grid, len(self.start)
        low, far = (
            layout.per_entry(v)[:size]
            for v in (
                np.nan_to_num(surrogate.region.low, neginf=0),
                _FAR * (surrogate.region.high - surrogate.region.low),
            )
        )
        state, first_exit = self.start, None
        at_once = min(_STEPS_AT_ONCE, 1 + _NUMBERS_AT_ONCE // layout.point_size)
        for first in range(0, self.n_steps, at_once):
            count = min(at_once, self.n_steps - first)
            out, drive = np.empty((1, count + 1, size)), None
            if layout.n_inputs:
                drive = np.array(
                    self.drive[None, first : first + grid.lag + count], float, order="C"
                )
            exits = surrogate.advance(state[None], drive, out, self.runtime.n_threads)
            if exits is not None and first_exit is None:
                first_exit = first + int(exits[0])
            if not (np.abs(out - low) < far).all():
                raise ValueError(
                    f"The model's free run left the region of the training data at step "
                    f"{first_exit} and diverged, so it has no exponents. Start within the data, "
                    "or fit with a larger ridge or on data that covers the attractor."
                )
            points, state = out[0, :-1], out[0, -1].copy()
            if drive is not None:
                points = np.hstack([points, grid.states_at(drive[0], grid.lag + np.arange(count))])
            yield points
        if first_exit is not None:
            warn(
                f"The model's free run left the region of the training data at step {first_exit}, "
                "so its exponents cannot be trusted. Train on data that covers the attractor.",
                ExtrapolationWarning,
            )

    def _model_errors(self, linearisation: Linearisation, points: Floats, frame: Floats) -> Floats:
        """How far the ensemble's members move the exponents along `points`, to first order."""
        layout = self.fitted.surrogate.whole.layout
        ensemble = Ensemble.near(self.fitted, points, self.runtime.n_threads)
        assert ensemble is not None
        frames = np.array([frame] * (1 + N_MEMBERS))
        changes, done = np.zeros((N_MEMBERS, len(points), frame.shape[1])), 0
        for slopes in linearisation.slopes(points, N_MEMBERS):
            steps = slice(done, done := done + len(slopes))
            nudges = ensemble.jacobians(points[steps], linearisation.entries)
            nudges = _NUDGE * linearisation.in_standard_units(nudges)
            own = linearisation.carry(slopes, frames[-1])
            for member in range(N_MEMBERS):
                nudged = slopes.copy()
                nudged[:, -layout.n_channels :] += nudges[:, member]
                changes[member, steps] = linearisation.carry(nudged, frames[member]) - own
        # The sums drift steadily, but spike where two directions nearly meet; medians ignore that.
        part = len(points) // 3
        sums = changes.cumsum(axis=1)
        drifts = np.median(sums[:, -part:], axis=1) - np.median(sums[:, :part], axis=1)
        time = (len(points) - part) * layout.grid.dt
        return np.nan_to_num(spread(drifts) / (_NUDGE * time), nan=np.inf)


def _runs(
    fitted: Fitted, history: Any, n_steps: int, inputs: Any, runtime: Runtime
) -> tuple[list[_Run], bool]:
    """One run for each history or input sequence, and whether there is a batch of them."""
    layout = fitted.surrogate.layout
    grid, m = layout.grid, layout.n_inputs
    is_constant = not m or _is_row(inputs, m)
    if m and inputs is None:
        raise ValueError(
            f"The model was fitted with inputs, so it needs inputs=: {m} constant value"
            f"{'s' * (m > 1)}, or a sequence as in forecast."
        )
    held = constant_inputs(fitted, inputs) if is_constant else None
    sequence, n_driven = (None, None) if is_constant else (inputs, n_steps)
    history, inputs, _ = unlabelled(fitted, history, sequence, n_driven)
    windows, length, is_batch = latest_windows(layout, history)
    if not len(windows):
        raise ValueError("history is empty; give at least one.")
    if held is None:
        drives, many = future_inputs(layout, inputs, length, n_steps, len(windows))
    else:
        drives, many = np.broadcast_to(held, (1, grid.lag + n_steps, m)), False
    assert drives is not None
    # Constant inputs say nothing of those that acted on the history, which the filter needs.
    state = State(windows)
    if (held is None or not m) and needs_filter(fitted.surrogate, windows, length):
        state = starting_state(fitted.surrogate, history, n_steps, inputs, runtime.n_threads)
    require_finite("history's last window", state.samples)
    starts = fitted.surrogate.whole_states(state, drives[:, : grid.window])
    if n_earlier := fitted.surrogate.whole.layout.grid.lag - grid.lag:
        drives = np.pad(drives, ((0, 0), (n_earlier, 0), (0, 0)), "edge")
    runs = [
        _Run(fitted, starts[i % len(starts)], drives[i % len(drives)], n_steps, runtime)
        for i in range(max(len(starts), len(drives)))
    ]
    return runs, is_batch or many


def _is_row(inputs: Any, m: int) -> bool:
    """Whether `inputs` are at most m numbers. A sequence for a run always has more."""
    if isinstance(inputs, list | tuple):
        return len(inputs) <= m and all(map(np.isscalar, inputs))
    if hasattr(inputs, "ndim"):
        return bool(inputs.ndim <= 1 and inputs.size <= m)
    return np.isscalar(inputs) or isinstance(inputs, Mapping)
