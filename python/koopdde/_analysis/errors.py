"""The errors of free runs along test trajectories."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import warn, whole_number
from .._data.grid import HistoryGrid
from .._data.record import Record
from .._estimator import KoopmanDDE, fitted_of
from .._model import forecasting
from .._model.region import warn_of_exits
from .._types import Floats, Indices, TrajectoryLike

_NUMBERS_AT_ONCE = 1 << 22


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """The result of `koopdde.evaluate`. Errors are in the data's units; divergence is infinite."""

    #: At each step from 0, the mean over the runs of ‖z − ẑ‖: the paper's μ.
    mean: Floats
    best: Floats  #: the least ‖z − ẑ‖ at each step
    worst: Floats  #: the largest ‖z − ẑ‖ at each step
    #: For each channel, the RMSE of the newest node over all runs and steps, as in the paper.
    rmse: Floats
    #: The same without step 0, which is given: the RMSE of `forecast`.
    forecast_rmse: Floats
    times: Floats  #: of each step, from 0
    n_runs: int
    n_outside: int  #: runs that left the region of the training data
    names: list[str]  #: of the channels

    def __repr__(self) -> str:
        pooled = ", ".join(f"{n} {e:.4g}" for n, e in zip(self.names, self.rmse, strict=True))
        runs = f"{self.n_runs:,} free runs of up to" if self.n_runs > 1 else "1 free run of"
        lines = [
            f"{runs} {len(self.mean) - 1:,} steps"
            + f"; {self.n_outside:,} left the training region" * bool(self.n_outside),
            f"Pooled RMSE: {pooled}",
            "The error ‖z − ẑ‖ of the whole state, with all its nodes:",
            f"{'step':>8}{'time':>12}{'mean':>12}{'best':>12}{'worst':>12}",
        ]
        for step in np.unique(np.linspace(0, len(self.mean) - 1, 6).round().astype(int)):
            figures = (series[step] for series in (self.mean, self.best, self.worst))
            lines.append(
                f"{step:8}{self.times[step]:12.6g}" + "".join(f"{v:12.3g}" for v in figures)
            )
        return "\n".join(lines)


def evaluate(
    model: KoopmanDDE, test: TrajectoryLike, *, inputs: Any = None, n_steps: int | None = None
) -> Evaluation:
    """Run the model freely along test trajectories, and measure its errors.

    Parameters
    ----------
    model : KoopmanDDE
    test : trajectories
        Each is followed from its first state to its last.
    inputs : optional
        As in `KoopmanDDE.fit`.
    n_steps : int, optional
        Start a new run every `n_steps` steps. Use it for long or chaotic records.

    Examples
    --------
    >>> import numpy as np, koopdde as kd
    >>> x = np.sin(0.3 * np.arange(300))
    >>> errors = kd.evaluate(kd.KoopmanDDE(3, 1).fit(x[:200]), x[200:], n_steps=10)
    >>> errors.n_runs, errors.mean.shape, bool(errors.rmse[0] < 1e-6)
    (9, (11,), True)
    """
    evaluation, exits, diverged = _evaluate(model, test, inputs, n_steps)
    if evaluation.n_outside:
        warn_of_exits(exits, diverged, "Train on data that covers these states.")
    return evaluation


def free_run_rmse(model: KoopmanDDE, test: TrajectoryLike, inputs: Any) -> float:
    by_channel = _evaluate(model, test, inputs, None)[0].forecast_rmse
    return math.hypot(*by_channel) / math.sqrt(len(by_channel))


def _check_lengths(grid: HistoryGrid, lengths: Indices, n_steps: int) -> None:
    purpose = f", and {n_steps} to compare with"
    grid.require_samples("The longest test trajectory", lengths.max(), n_steps, purpose)
    short = np.flatnonzero(lengths < grid.window + n_steps)
    if len(short):
        warn(
            f"{len(short):,} of {len(lengths):,} test trajectories (the first is number "
            f"{short[0]}) have fewer than the {grid.window + n_steps} samples that a run needs, "
            "and were not used."
        )


def _runs(
    record: Record, lag: int, n_steps: int | None, width: int
) -> Iterator[tuple[Indices, Indices, int]]:
    """Groups of runs of one length: their numbers, their first rows, and that length."""
    if n_steps is None:
        starts, lengths = record.firsts + lag, record.lengths - lag - 1
    else:
        starts = record.rows(lag, n_steps, stride=n_steps)
        lengths = np.full(len(starts), n_steps)
    for length in np.unique(lengths[lengths > 0]):
        runs = np.flatnonzero(lengths == length)
        for group in np.array_split(
            runs, min(len(runs), 1 + len(runs) * length * width // _NUMBERS_AT_ONCE)
        ):
            yield group, starts[group], int(length)


def _evaluate(
    model: KoopmanDDE, test: TrajectoryLike, inputs: Any, n_steps: int | None
) -> tuple[Evaluation, Indices, int]:
    fitted = fitted_of(model)
    layout, grid = fitted.surrogate.layout, fitted.surrogate.layout.grid
    data = fitted.trajectories(test, inputs, "test")
    n_steps = None if n_steps is None else whole_number("n_steps", n_steps, 1)
    record, n = Record.of(data), layout.n_channels
    _check_lengths(grid, record.lengths, n_steps or 1)
    size = (n_steps or record.lengths.max() - grid.window) + 1
    # Errors are squared in the model's own units, so that the data's can be of any size.
    units = layout.scale[:n]
    counts, sums, squares = np.zeros(size), np.zeros(size), np.zeros((size, n))
    best, worst = np.full(size, np.inf), np.zeros(size)
    exits, diverged = np.full(len(record.values), -1), 0
    last_run = 0
    for runs, rows, length in _runs(record, grid.lag, n_steps, layout.state_size):
        truth = grid.states_at(record.values, rows[:, None] + np.arange(length + 1))
        drive = record.drive(grid, rows, length)
        paths = forecasting.rollout(fitted.surrogate, truth[:, 0], length, drive, model._threads())
        steps = slice(length + 1)
        with np.errstate(over="ignore"):
            errors = np.nan_to_num(paths.values - truth, nan=np.inf, posinf=np.inf, neginf=np.inf)
            norms = units.max() * np.linalg.norm(errors / units.max(), axis=2)
            squares[steps] += np.square(errors[..., -n:] / units).sum(axis=0)
            sums[steps] += norms.sum(axis=0)
        counts[steps] += len(rows)
        best[steps] = np.minimum(best[steps], norms.min(axis=0))
        worst[steps] = np.maximum(worst[steps], norms.max(axis=0))
        last_run = max(last_run, runs[-1])
        if paths.exits is not None:
            exits[runs], diverged = paths.exits, diverged + paths.n_diverged()
    with np.errstate(over="ignore"):
        pooled = [units * np.sqrt(squares[k:].sum(axis=0) / counts[k:].sum()) for k in (0, 1)]
    evaluation = Evaluation(
        sums / counts,
        best,
        worst,
        pooled[0],
        pooled[1],
        grid.dt * np.arange(size),
        int(counts[0]),
        int(np.count_nonzero(exits >= 0)),
        fitted.channel_names(),
    )
    return evaluation, exits[: last_run + 1], diverged
