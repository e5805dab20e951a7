"""The errors of free runs along test trajectories."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import whole_number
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
        lines = [
            f"{self.n_runs:,} free runs of up to {len(self.mean) - 1:,} steps"
            + f"; {self.n_outside:,} left the training region" * bool(self.n_outside),
            f"Pooled RMSE: {pooled}",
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
    with np.errstate(over="ignore"):
        return float(np.sqrt(np.mean(_evaluate(model, test, inputs, None)[0].forecast_rmse ** 2)))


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
    longest = max(map(len, data.values))
    grid.require_samples(
        "The longest test trajectory",
        longest,
        n_steps or 1,
        f", and {n_steps or 1} to compare with",
    )
    record, n, size = Record.of(data), layout.n_channels, (n_steps or longest - grid.window) + 1
    counts, sums, squares = np.zeros(size), np.zeros(size), np.zeros((size, n))
    best, worst = np.full(size, np.inf), np.zeros(size)
    exits, diverged = np.full(len(record.values), -1), 0
    last_run = 0
    for runs, rows, length in _runs(record, grid.lag, n_steps, layout.state_size):
        truth = grid.states_at(record.values, rows[:, None] + np.arange(length + 1))
        drive = record.drive(grid, rows, length)
        paths = forecasting.rollout(fitted.surrogate, truth[:, 0], length, drive, model._threads())
        with np.errstate(over="ignore"):
            errors = np.square(np.nan_to_num(paths.values - truth, nan=np.inf, posinf=np.inf))
            norms, steps = np.sqrt(errors.sum(axis=2)), slice(length + 1)
            squares[steps] += errors[..., -n:].sum(axis=0)
        counts[steps] += len(rows)
        sums[steps] += norms.sum(axis=0)
        best[steps] = np.minimum(best[steps], norms.min(axis=0))
        worst[steps] = np.maximum(worst[steps], norms.max(axis=0))
        last_run = max(last_run, runs[-1])
        if paths.exits is not None:
            exits[runs], diverged = paths.exits, diverged + paths.n_diverged()
    evaluation = Evaluation(
        sums / counts,
        best,
        worst,
        np.sqrt(squares.sum(axis=0) / counts.sum()),
        np.sqrt(squares[1:].sum(axis=0) / counts[1:].sum()),
        grid.dt * np.arange(size),
        int(counts[0]),
        int(np.count_nonzero(exits >= 0)),
        fitted.channel_names(),
    )
    return evaluation, exits[: last_run + 1], diverged
