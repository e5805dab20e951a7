"""A DataFrame as runs of samples at a model's step: to forecast from, or to write back to."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..._data.trajectories import Columns
from ..._support.checks import real_array
from ..._support.types import Floats, Indices
from ..cells.numbers import numbers_in
from ..clock import read_clock
from ..columns.roles import assign_roles
from ..future import next_index
from ..options import Report, counted, errors_of
from ..sampling import grid
from ..sampling.holes import SHORT_HOLE
from ..sampling.interpolation import interpolated
from ..sampling.order import put_in_order
from ..sampling.timeline import timeline_of
from .foreign import as_pandas, collected, in_kind_of, with_columns
from .tables import frame_table, skips_days
from .trajectories import remembered_options

#: The step is judged on at least so many of the last rows.
_RECENT_ROWS = 50


class FrameRows:
    """A model's states in a frame, and their times, row for row."""

    def __init__(self, given: Any, columns: Columns, dt: float, report: Report) -> None:
        self.given, self.columns, self.dt = collected(given), columns, dt
        self.frame = as_pandas(self.given)
        self.table = table = frame_table(self.frame)
        options = remembered_options(table, columns)
        self.roles = roles = assign_roles(table, options, report)
        self.values = numbers_in(table, roles.states, options, report)
        self.clock = read_clock(table, roles.time, options, report) if roles.time else None
        self.ticks = self.clock.ticks if self.clock else np.arange(len(table), dtype=float)
        #: None if the rows are only numbered.
        self.times = self.clock.all_times() if self.clock and roles.is_timed else None

    def counts(self, steps: Floats, rough: float) -> Indices:
        """The samples from each row to the next, and 0 where the record breaks off."""
        gaps, whole = grid.find_gaps(steps, rough), np.round(steps / rough)
        longest = 0 if skips_days(self.frame) else SHORT_HOLE
        is_bridged = (whole - 1 <= longest) & (abs(steps / rough - whole) < 0.35)
        return np.where(gaps, whole * is_bridged, steps > 0).astype(np.int64)

    def run(self, own: Indices, counts: Indices, n_samples: int) -> "FrameHistory":
        """The rows `own`, with NaN between them where they are `counts` samples apart."""
        rows, places = np.repeat(own, np.r_[counts, 1]), np.r_[0, np.cumsum(counts)]
        values = np.full((len(rows), self.values.shape[1]), np.nan)
        values[places] = self.values[own]
        ticks = np.interp(np.arange(len(rows)), places, self.ticks[own])
        if self.times is None:
            step = _rough_step(np.diff(ticks), n_samples)
        else:
            step = self._step(ticks[-max(n_samples, _RECENT_ROWS) :])
        return FrameHistory(self, values, rows, ticks, step)

    def _step(self, ticks: Floats) -> float:
        """The step in ticks, which must agree with the model's."""
        clock, steps = self.clock, np.diff(ticks)
        assert clock is not None
        if not len(steps):
            return self.dt * clock.unit_size()
        step, unit = float(steps.mean()), clock.unit_of_steps(steps, self.dt, self.columns.source)
        stated = self.dt * clock.units().get(unit, 1.0)
        # Exact times go on at their own step, even if dt is a little off.
        exact = np.ptp(steps) <= 1e-9 * step and abs(stated - step) > 1e-9 * step
        return step if exact else stated

    def written_back(self, runs: list["FrameHistory"], pieces: list[Floats]) -> Any:
        """The table as it was given, with `pieces` in place of the states of its `runs`."""
        values = self.values.copy()
        for run, piece in zip(runs, pieces, strict=True):
            values[run.rows[run.is_own()]] = piece[run.is_own()]
        if self.frame.ndim == 1:
            return pd.Series(values[:, 0], index=self.frame.index, name=self.frame.name)
        states = dict(zip(self.frame.columns[self.roles.states], values.T, strict=True))
        if self.given is not self.frame:
            return with_columns(self.given, states)
        result = self.frame.copy()
        for name, column in states.items():
            result[name] = column
        return result


@dataclass(frozen=True)
class FrameHistory:
    """The samples between long gaps, restarts and changes of run; NaN where none was taken."""

    source: FrameRows
    values: Floats
    #: The frame's row at each sample or, for a skipped one, before it.
    rows: Indices
    ticks: Floats
    step: float

    def is_own(self) -> np.ndarray:
        """Which samples have a row."""
        return np.diff(self.rows, prepend=-1) != 0

    def is_row_for_row(self) -> bool:
        return self.rows[0] == 0 and not np.isnan(self.values).all(axis=1).any()

    def following(self, count: int) -> pd.Index:
        own = self.source
        return next_index(own.frame, own.table, own.roles.time, own.clock, self.step, count)

    def label(self, ahead: Floats) -> Any:
        """The samples that follow, as a table like the frame."""
        own, index = self.source, self.following(len(ahead))
        if isinstance(own.frame, pd.Series):
            return pd.Series(ahead[:, 0], index=index, name=own.frame.name)
        forecast = pd.DataFrame(ahead, index=index, columns=own.frame.columns[own.roles.states])
        if own.given is own.frame:
            return forecast
        return in_kind_of(own.given, forecast, has_time=own.times is not None)

    def aligned(self, inputs: Any, n_inputs: int) -> Any:
        """`inputs`, which go row for row with the frame and on beyond it, to go with `values`."""
        if inputs is None or self.is_row_for_row():
            return inputs
        n_rows = self.rows[-1] + 1
        given = inputs if hasattr(inputs, "dask") else real_array("inputs", inputs)
        axis = given.ndim - 1 - (given.ndim > 1 and given.shape[-1] == n_inputs)
        if given.ndim == 0 or given.shape[axis] < n_rows - 1:
            raise ValueError(
                f"inputs has shape {given.shape}; it needs a row for each of the {n_rows:,} rows "
                "of the history, and then one for each step but the last."
            )
        rows = np.r_[self.rows, n_rows : given.shape[axis]]
        taken = np.take(given, rows[rows < given.shape[axis]], axis=axis)
        if isinstance(taken, np.ndarray) and taken.dtype.kind == "f":
            self.hold(np.moveaxis(taken, axis, 0)[..., None])
        return taken

    def hold(self, inputs: Floats) -> Floats:
        """Where a whole row was lost, hold its input, in place. Time is the first axis."""
        for row in np.flatnonzero(np.isnan(self.values[1 : len(inputs)]).all(axis=1)) + 1:
            np.copyto(inputs[row], inputs[row - 1], where=np.isnan(inputs[row]))
        return inputs


def runs_of_frame(frame: Any, columns: Columns, dt: float) -> list[FrameHistory]:
    """Every run in `frame`, whose rows are put in order as they are for a fit."""
    report = Report()
    with errors_of("x"):
        own = FrameRows(frame, columns, dt, report)
        timeline = timeline_of(own.table, own.roles, own.clock, own.values, report)[0]
        # The rows go back to their places, so their order is nothing to warn of.
        put_in_order(timeline, Report())
        counts = own.counts(timeline.steps(), _rough_step(timeline.steps(), len(timeline.rows)))
        bounds = np.r_[0, np.flatnonzero(counts == 0) + 1, len(timeline.rows)]
        runs = [own.run(timeline.rows[a:b], counts[a : b - 1], 1) for a, b in pairwise(bounds)]
    report.warn("x")
    return runs


def history_from_frame(frame: Any, columns: Columns, dt: float, n_samples: int) -> FrameHistory:
    """The model's states in `frame`, which must end with `n_samples` steps of one run."""
    report = Report()
    with errors_of("history"):
        history = _last_run(FrameRows(frame, columns, dt, report), n_samples)
        _remove_jitter(history, n_samples, report)
    if skipped := int((~history.is_own()[-n_samples:]).sum()):
        report.alert(
            f"The last rows skip {counted(skipped, 'sample')}, which counted as not measured."
        )
    report.warn("history")
    return history


def _rough_step(steps: Floats, n_samples: int) -> float:
    steps = steps[1 - max(n_samples, _RECENT_ROWS) :]
    return grid.usual_step(steps) if (steps > 0).any() else 1.0


def _last_run(own: FrameRows, n_samples: int) -> FrameHistory:
    table, steps = own.table, np.diff(own.ticks)
    runs = [pd.factorize(table.columns[column])[0] for column in own.roles.group]
    is_new_run = np.asarray(np.diff([*runs, np.zeros(len(table))]).any(axis=0))
    counts = own.counts(steps, _rough_step(steps, n_samples)) * ~is_new_run
    first = int(np.flatnonzero(np.r_[0, counts] == 0)[-1])
    if (found := counts[first:].sum() + 1) >= n_samples:
        return own.run(np.arange(first, len(table)), counts[first:], n_samples)
    if not first:
        raise ValueError(f"There are {found} samples, and {n_samples} are needed.")
    if is_new_run[first - 1]:
        raise ValueError(f"The last {n_samples} rows belong to several runs; pass one run.")
    what = "has a gap" if steps[first - 1] > 0 else "is blank, repeats or runs backwards"
    raise ValueError(
        f"The time or the index {what} at {table.locate(first)}, and the last {n_samples} samples "
        f"must follow one another; only {counted(len(table) - first, 'row')} at the end do."
    )


def _remove_jitter(history: FrameHistory, n_samples: int, report: Report) -> None:
    """Put the last samples, in place, on the grid that ends at the last of them."""
    clock, ticks, step = history.source.clock, history.ticks[-n_samples:], history.step
    if clock is None or history.source.times is None:
        return
    uniform = ticks[-1] - step * np.arange(len(ticks))[::-1]
    offset = np.abs(ticks - uniform).max()
    if offset > max(1e-6 * step, 4 * clock.precision, 1.001 * grid.resolution(ticks, step)):
        history.values[-n_samples:] = interpolated(ticks, history.values[-n_samples:], uniform)
        report.alert("The clock jitters; the last samples were put on a uniform grid.")
