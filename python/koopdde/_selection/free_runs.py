"""The errors of free runs along test trajectories."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._data.grid import HistoryGrid
from .._data.record import Record
from .._data.trajectories import Trajectories
from .._fitting.fitted import Fitted
from .._model import forecasting
from .._model.sensing import misses
from .._model.surrogate import Surrogate
from .._support.checks import warn, whole_number
from .._support.types import Floats, Indices

#: The channels in the printed table.
_MOST_COLUMNS = 6
_NUMBERS_AT_ONCE = 1 << 22


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """The result of `koopdde.evaluate`. Errors are in the data's units; divergence is infinite.

    They count measured values only, and are NaN at a step for which there are none.
    """

    #: At each step from 0, the mean over the runs of ‖z − ẑ‖: the paper's μ.
    mean: Floats
    best: Floats  #: the least ‖z − ẑ‖ at each step
    worst: Floats  #: the largest ‖z − ẑ‖ at each step
    #: For each channel, the RMSE of the newest node over all runs and steps, as in the paper.
    rmse: Floats
    #: The same without step 0, which is given: the RMSE of `forecast`.
    forecast_rmse: Floats
    times: Floats  #: of each step, from 0
    n_runs: int  #: the free runs that were compared with the data
    n_outside: int  #: runs that left the region of the training data
    names: list[str]  #: of the channels
    _by_step: Floats  # (steps, n): the RMSE of each channel

    def __repr__(self) -> str:
        def by_channel(errors: Floats) -> str:
            return ", ".join(f"{n} {e:.4g}" for n, e in zip(self.names, errors, strict=True))

        runs = f"{self.n_runs:,} free runs of up to" if self.n_runs > 1 else "1 free run of"
        lines = [
            f"{runs} {len(self.mean) - 1:,} steps"
            + f"; {self.n_outside:,} left the training region" * bool(self.n_outside),
            f"Forecast RMSE: {by_channel(self.forecast_rmse)}",
        ]
        shown = self.names[:_MOST_COLUMNS]
        lines.append(f"{'step':>8}{'time':>12}" + "".join(f" {name[-11:]:>11}" for name in shown))
        for step in np.unique(np.geomspace(1, len(self.mean) - 1, 6).round().astype(int)):
            figures = "".join(f"{error:12.3g}" for error in self._by_step[step, : len(shown)])
            lines.append(f"{step:8}{self.times[step]:12.6g}{figures}")
        lines += [
            "The paper's measures, which are not the forecast's error:",
            f"  RMSE pooled with step 0, which is given: {by_channel(self.rmse)}",
            f"  mean norm ‖z − ẑ‖ over a whole window, at the last step: {self.mean[-1]:.3g}",
        ]
        return "\n".join(lines)


def free_run_rmse(fitted: Fitted, data: Trajectories, n_threads: int) -> float:
    by_channel = free_runs(fitted, data, None, n_threads)[0].forecast_rmse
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


def _starts(surrogate: Surrogate, record: Record, n_steps: int | None) -> tuple[Indices, Indices]:
    """The first row and the length of each run. One starts only where a forecast could."""
    lag, ends = surrogate.layout.grid.lag, np.cumsum(record.lengths)
    if n_steps is not None:
        wanted = record.rows(lag, n_steps, stride=n_steps)
    elif np.isnan(record.values).any():
        wanted = record.rows(lag, 1)
    else:
        wanted = (record.firsts + lag)[record.lengths > lag + 1]
    starts = wanted[surrogate.filter.has_enough(record, wanted).all(axis=1)]
    if not len(starts):
        raise ValueError(
            "test holds NaN in too many places: nowhere are there enough measured values of every "
            "channel to start a run from. Pass data in which each channel was measured."
        )
    if n_steps is None:
        pieces, earliest = np.unique(np.searchsorted(ends, starts, "right"), return_index=True)
        starts, lengths = starts[earliest], ends[pieces] - starts[earliest] - 1
        n_wanted = int(np.count_nonzero(record.lengths > lag + 1))
    else:
        lengths, n_wanted = np.full(len(starts), n_steps), len(wanted)
    if len(starts) < n_wanted:
        warn(
            f"{n_wanted - len(starts):,} of {n_wanted:,} runs would start among too many missing "
            "values (NaN), and were left out."
        )
    return starts, lengths


def _groups(
    starts: Indices, lengths: Indices, width: int
) -> Iterator[tuple[Indices, Indices, int]]:
    """Groups of runs of one length: their numbers, their first rows, and that length."""
    for length in np.unique(lengths):
        runs = np.flatnonzero(lengths == length)
        for group in np.array_split(
            runs, min(len(runs), 1 + len(runs) * length * width // _NUMBERS_AT_ONCE)
        ):
            yield group, starts[group], int(length)


def free_runs(
    fitted: Fitted, data: Trajectories, n_steps: int | None, n_threads: int
) -> tuple[Evaluation, Indices, int]:
    """The errors, each run's first step outside the region, and how many runs diverged."""
    layout, grid = fitted.surrogate.layout, fitted.surrogate.layout.grid
    n_steps = None if n_steps is None else whole_number("n_steps", n_steps, 1)
    record, n = Record.of(data, layout.feedthrough), layout.n_channels
    _check_lengths(grid, record.lengths, n_steps or 1)
    starts, lengths = _starts(fitted.surrogate, record, n_steps)
    size = lengths.max() + 1
    # Errors are squared in the model's own units, so that the data's can be of any size.
    units = layout.scale[:n]
    counts, sums = np.zeros(size), np.zeros(size)
    n_measured, squares = np.zeros((size, n)), np.zeros((size, n))
    best, worst = np.full(size, np.nan), np.full(size, np.nan)
    exits, diverged = np.full(max(len(starts), len(record.lengths)), -1), 0
    # The warning about exits numbers whole runs as their trajectories are numbered.
    pieces = np.searchsorted(np.cumsum(record.lengths), starts, "right")
    numbers = pieces if n_steps is None else np.arange(len(starts))
    for runs, rows, length in _groups(starts, lengths, layout.state_size):
        truth = grid.states_at(record.values, rows[:, None] + np.arange(length + 1))
        paths = forecasting.rollout_within(fitted.surrogate, record, rows, length, n_threads)
        steps, measured = slice(length + 1), ~np.isnan(truth)
        with np.errstate(all="ignore"):
            errors = misses(layout, paths.values, truth)
            errors = np.nan_to_num(errors, nan=np.inf, posinf=np.inf, neginf=np.inf)
            errors[~measured] = 0
            # A state's missing entries are taken to err as its measured ones do.
            norms = np.linalg.norm(errors / units.max(), axis=2) / np.sqrt(measured.mean(axis=2))
            norms *= units.max()
            squares[steps] += np.square(errors[..., -n:] / units).sum(axis=0)
            sums[steps] += np.nansum(norms, axis=0)
        counts[steps] += measured.any(axis=2).sum(axis=0)
        n_measured[steps] += measured[..., -n:].sum(axis=0)
        best[steps] = np.fmin(best[steps], np.fmin.reduce(norms))
        worst[steps] = np.fmax(worst[steps], np.fmax.reduce(norms))
        if paths.exits is not None:
            exits[numbers[runs]], diverged = paths.exits, diverged + paths.n_diverged()
    if not (compared := n_measured[1:].sum(axis=0)).all():
        raise ValueError(
            f"test has no measured value of {fitted.channel_names()[np.argmin(compared)]} after "
            "the starts of the runs, so there is nothing to compare with: all are NaN."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        pooled = [units * np.sqrt(squares[k:].sum(0) / n_measured[k:].sum(0)) for k in (0, 1)]
        mean, by_step = sums / counts, units * np.sqrt(squares / n_measured)
    evaluation = Evaluation(
        mean,
        best,
        worst,
        pooled[0],
        pooled[1],
        grid.dt * np.arange(size),
        len(starts),
        int(np.count_nonzero(exits >= 0)),
        fitted.channel_names(),
        by_step,
    )
    return evaluation, exits[: numbers[-1] + 1], diverged
