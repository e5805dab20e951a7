"""Inputs that bring their own times, lined up by time with the samples that they act on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._data.frames import is_frame
from .._data.trajectories import STEP_TOLERANCE, Columns, Trajectories
from .._reading.clock import Clock
from .._reading.frames.histories import FrameHistory
from .._reading.frames.tables import skips_days
from .._reading.frames.trajectories import inputs_from_frame
from .._reading.future import next_times
from .._reading.options import errors_of
from .._reading.sampling import grid
from .._reading.sampling.interpolation import nearest
from .._support.checks import real_array
from .._support.types import Floats, Mask

#: A row belongs to a sample whose time is within this share of a step.
_NEAR = 0.35
_BY_POSITION = "Correct the times, or pass an array to have its rows taken as they stand."


@dataclass(frozen=True)
class Schedule:
    """Rows of inputs, and the time of each if that is known."""

    values: Floats
    times: np.ndarray | None
    clock: Clock | None = None
    skips_days: bool = False

    @classmethod
    def of(cls, frame: Any, columns: Columns) -> "Schedule":
        values, clock = inputs_from_frame(frame, columns)
        return cls(values, clock.all_times() if clock else None, clock, skips_days(frame))

    def in_steps(self, dt: float, columns: Columns) -> Floats:
        """The rows for samples that have no times. They must follow one another at `dt`."""
        if self.clock is None or self.times is None or len(self.values) < 2:
            return self.values
        steps = np.diff(self.clock.ticks)
        is_odd = ~(steps > 0)
        gaps = is_odd if is_odd.any() else grid.find_gaps(steps, grid.usual_step(steps))
        if (is_odd := is_odd if self.skips_days else gaps).any():
            raise ValueError(
                f"The time of inputs skips, repeats or runs backwards after "
                f"{_shown(self.times[np.argmax(is_odd)])}. {_BY_POSITION}"
            )
        if len(steps := steps[~gaps]):
            with errors_of("inputs"):
                self.clock.unit_of_steps(steps, dt, columns.source)
        return self.values

    def for_history(self, history: FrameHistory, n_after: int | None) -> Floats:
        """A row for each sample of `history`, and `n_after` more: -1 leaves out the last sample's,
        and None takes all that follow. Earlier rows may come from the history's own columns."""
        source, own = history.source, None
        assert source.times is not None
        names = source.columns.input_names
        if names and set(names) <= set(source.table.names):
            own = inputs_from_frame(source.frame, source.columns)[0][history.rows]
        following = _plain_times(history.following(self._most_after(n_after)))
        schedule = self._beside(history, history.rows[0], None)
        return history.hold(schedule._at(source.times[history.rows], following, n_after, own))

    def for_run(self, run: FrameHistory, feedthrough: bool) -> Floats:
        """The rows that act within one of a frame's runs."""
        times = run.source.times
        assert times is not None
        schedule = self._beside(run, run.rows.min(), run.rows.max() + 1)
        return run.hold(schedule._at(times[run.rows], times[:0], feedthrough - 1, None))

    def for_log(self, log: Trajectories, n_after: int | None) -> Floats:
        """As `for_history`, for Trajectories of one piece."""
        assert log.times is not None
        self._require_same_zone(log._source.get("clock"))
        has_own = log.inputs and log.inputs[0].shape[1] == self.values.shape[1]
        own = log.inputs[0] if log.inputs and has_own else None
        return self._at(log.times[0], next_times(log, self._most_after(n_after)), n_after, own)

    def _most_after(self, n_after: int | None) -> int:
        # Two times show the step, and one more than there are rows shows which is lacking.
        most = len(self.values) + 1
        return max(2, most if n_after is None else min(n_after, most))

    def _require_same_zone(self, style: dict[str, Any] | None) -> None:
        if self.clock and style and ("zone" in style) != ("zone" in self.clock.style):
            raise ValueError(f"Of inputs and the states, only one has a time zone. {_BY_POSITION}")

    def _beside(self, run: FrameHistory, start: int, stop: int | None) -> "Schedule":
        """Inputs with the times of a frame's own rows have its runs too, whose times may recur."""
        times, clock = run.source.times, run.source.clock
        assert self.times is not None
        assert times is not None
        assert clock is not None
        self._require_same_zone(clock.style)
        count = max(min(len(times), len(self.times)), len(times) - 1)
        # Only the run's own rows are compared, so that many runs take no longer than one.
        own = slice(start, min(stop or count, count))
        if not pd.Index(times[own]).equals(pd.Index(self.times[own])):
            return self
        return Schedule(self.values[start:stop], self.times[start:stop])

    def _at(
        self, past: np.ndarray, following: np.ndarray, n_after: int | None, own: Floats | None
    ) -> Floats:
        """`past` repeats a time for each sample that was skipped, where inputs need no row."""
        assert self.times is not None
        if (self.times.dtype.kind == "M") != (past.dtype.kind == "M"):
            raise ValueError(
                f"Of inputs and the states, only one has dates as time. {_BY_POSITION}"
            )
        is_own = np.r_[True, past[1:] != past[:-1]]
        ticks, wanted, ahead = (_since(past[-1], times) for times in (self.times, past, following))
        wanted = np.interp(np.arange(len(past)), np.flatnonzero(is_own), wanted[is_own])
        steps = np.diff(np.r_[wanted, ahead])
        step = np.quantile(steps, 0.5, method="lower") if len(steps) else 1.0
        order = np.argsort(ticks, kind="stable")[: np.count_nonzero(~np.isnan(ticks))]
        ticks, values = ticks[order], self.values[order]
        is_copy = np.diff(ticks, prepend=-np.inf) == 0
        clashes = is_copy & (abs(values - np.roll(values, 1, axis=0)) > 0).any(axis=1)
        if clashes.any():
            time = _shown(self.times[order[np.argmax(clashes)]])
            raise ValueError(f"inputs has different rows at the time {time}. {_BY_POSITION}")
        ticks, values = np.r_[-np.inf, ticks[~is_copy]], np.vstack([values[:1], values[~is_copy]])

        wanted = wanted[: len(wanted) + min(n_after or 0, 0)]
        rows = nearest(ticks, wanted)
        is_found = abs(ticks[rows] - wanted) <= _NEAR * step
        found = np.full((len(wanted), self.values.shape[1]), np.nan)
        found[is_found] = values[rows[is_found]]
        if own is not None:
            taken = np.flatnonzero(~is_found[: len(own)])
            found[taken], is_found[taken] = own[taken], True
        if (lacking := ~is_found & is_own[: len(wanted)]).any():
            raise _no_row_at(past[np.argmax(lacking)])

        first = int(np.searchsorted(ticks, step / 2))
        ahead = ahead[: len(ticks) - first if n_after is None else max(n_after, 0)]
        fits = _keeps_pace(ticks[first:], ahead, step)
        if not fits.all():
            raise _no_row_at(following[np.argmin(fits)])
        return np.vstack([found, values[first : first + len(ahead)]])


def inputs_of_runs(runs: list[FrameHistory], inputs: Any, feedthrough: bool) -> list[Floats] | None:
    """For each run of a frame: from its own columns, by time, or row for row with the frame."""
    frame, columns = runs[0].source.frame, runs[0].source.columns
    keys = [inputs] if isinstance(inputs, str) else inputs
    if isinstance(keys, list | tuple) and all(isinstance(key, str) for key in keys):
        if missing := [key for key in keys if key not in getattr(frame, "columns", ())]:
            raise ValueError(f"x has no column {missing[0]!r} to take as an input.")
        inputs = inputs_from_frame(frame[list(keys)], columns)[0]
    elif inputs is None and columns.input_names and frame.ndim == 2:
        inputs = inputs_from_frame(frame, columns)[0]
    elif inputs is None:
        return None
    elif is_frame(inputs):
        schedule = Schedule.of(inputs, columns)
        if schedule.times is not None and runs[0].source.times is not None:
            return [schedule.for_run(run, feedthrough) for run in runs]
        inputs = schedule.in_steps(runs[0].source.dt, columns)
    rows = real_array("inputs", inputs).astype(np.float64)
    if not rows.ndim or len(frame) - len(rows) not in (0, 1):
        raise ValueError(
            f"inputs has shape {rows.shape}; it needs a row for each of the "
            f"{len(frame):,} rows of x, and may leave out the last."
        )
    rows = rows.reshape(len(rows), -1)
    rows = np.vstack([rows, np.full(rows.shape[1], np.nan)])
    pieces = [run.hold(rows[run.rows]) for run in runs]
    # The input after a run's last sample acts on nothing.
    return [piece[: len(piece) - np.isnan(piece[-1]).any()] for piece in pieces]


def _keeps_pace(ticks: Floats, wanted: Floats, step: float) -> Mask:
    """Whether each of `wanted` has the next of `ticks`. A clock that jitters may drift from the
    grid as a random walk does, but it never slips by a whole step at once."""
    fits, count = np.zeros(len(wanted), bool), min(len(ticks), len(wanted))
    if count:
        drift, k = (ticks[:count] - wanted[:count]) / step, np.arange(count)
        slips = np.diff(drift, prepend=0)
        jitter = np.quantile(abs(slips - np.median(slips)), 0.5, method="lower")
        allowed = 0.5 + STEP_TOLERANCE * k + 5 * jitter * np.sqrt(k + 1)
        fits[:count] = (abs(drift) < allowed) & (abs(slips) < 0.75)
    return fits


def _plain_times(index: pd.Index) -> np.ndarray:
    """As the reader gives times: dates in UTC, and durations in seconds."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex) and index.tz:
        index = index.tz_convert(None)
    return (index.total_seconds() if isinstance(index, pd.TimedeltaIndex) else index).to_numpy()


def _since(origin: Any, times: np.ndarray) -> Floats:
    return (times - origin) / (np.timedelta64(1, "s") if times.dtype.kind == "M" else 1.0)


def _shown(time: Any) -> str:
    return str(pd.Timestamp(time)) if time.dtype.kind == "M" else f"{time:.15g}"


def _no_row_at(time: Any) -> ValueError:
    return ValueError(
        f"inputs has no row at the time {_shown(time)}, or has another step than the states. It "
        f"needs one row for each sample. {_BY_POSITION}"
    )
