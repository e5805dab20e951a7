"""The times that follow a record: as numbers, as text like its file's, and as an index."""

from datetime import timedelta, timezone
from typing import Any

import numpy as np
import pandas as pd

from .._data.trajectories import Trajectories
from .clock import SECOND, Clock, months_after, unit_size
from .table import Table


def next_times(data: Trajectories, count: int, *, since: int = 1) -> np.ndarray:
    """The times from `since` to `count` steps after the last sample: numbers, or UTC dates.

    Without a time column, the last piece begins at time 0; without dt, the step is 1.
    """
    ahead, dt = np.arange(since, count + 1), data.dt or 1.0
    if data.times is None:
        return (len(data.values[-1]) - 1 + ahead) * dt
    style, last = data._source.get("clock", {}), data.times[-1][-1]
    step = dt * unit_size(style)
    if style.get("kind") == "month":
        lead = style.get("zone", 0) * SECOND
        return months_after(last + lead, round(step) * ahead, style["day"]) - lead
    if last.dtype.kind == "M":
        return last + np.round(1e6 * step * ahead).astype("m8[us]")
    return last + step * ahead


def format_times(data: Trajectories, times: np.ndarray) -> list[str]:
    """`times` as text, spelled like those in the file that `data` came from."""
    style = data._source.get("clock", {})
    if times.dtype.kind == "M":
        index = pd.DatetimeIndex(times)
        pattern = style.get("format", "%Y-%m-%d")
        if "zone" in style:
            index = index.tz_localize("UTC").tz_convert(timezone(timedelta(seconds=style["zone"])))
            pattern += "%z" * ("%z" not in pattern.lower() and "%M" in pattern)
        # The last row of a file may lack the seconds, or their fraction, that others have.
        needs = {"%f": index.microsecond, "%S": index.second, "%M": index.minute}
        if any(code not in pattern and np.any(part) for code, part in needs.items()) or (
            np.any(index.hour) and "%H" not in pattern and "%I" not in pattern
        ):
            return index.astype(str).tolist()
        return index.strftime(pattern).tolist()
    if style.get("kind") == "duration":
        return [_clock_text(t % 86400 if style.get("wraps") else t) for t in np.round(times, 6)]
    return [f"{t:.0f}" if t % 1 == 0 else f"{t:.15g}" for t in times.tolist()]


def _clock_text(seconds: float) -> str:
    minutes, rest = divmod(abs(seconds), 60)
    text = f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{rest:09.6f}".rstrip("0").rstrip(".")
    return "-" * bool(seconds < 0) + text


def next_index(
    frame: Any, table: Table, time: list[int], clock: Clock | None, step: float, count: int
) -> pd.Index:
    if clock is None:
        return pd.RangeIndex(len(frame), len(frame) + count)
    cells, ahead = table.columns[time[0]], np.arange(1, count + 1)
    last, kind = cells.iloc[-1], clock.style["kind"]
    name = cells.name if len(time) == 1 else "time"
    if isinstance(cells.dtype, pd.PeriodDtype):
        stride = int(np.diff(cells.array.asi8[-2:])[0]) if len(cells) > 1 else last.freq.n
        return pd.PeriodIndex.from_ordinals(
            last.ordinal + stride * ahead, freq=last.freq, name=name
        )
    if kind == "number":
        if cells.dtype.kind in "iu" and step % 1 == 0:
            stride = int(step)
            return pd.RangeIndex(
                int(last) + stride, int(last) + stride * (count + 1), stride, name=name
            )
        return pd.Index(clock.times(clock.ticks[-1] + step * ahead), name=name)
    elapsed = pd.to_timedelta(np.round(1e9 * step * ahead).astype("m8[ns]"))
    if kind == "duration":
        start = last if cells.dtype.kind == "m" else pd.Timedelta(seconds=clock.ticks[-1])
        index = start + elapsed
    else:
        index = _next_dates(last if cells.dtype.kind == "M" else None, clock, step, ahead)
    if cells.dtype.kind in "mM" and (index.as_unit(last.unit) == index).all():
        index = index.as_unit(last.unit)
    if (freq := getattr(frame.index, "freq", None)) is not None and name == frame.index.name:
        try:
            index = type(index)(index, freq=freq)
        except ValueError:
            # Working days, say: the index knows best what comes next.
            index = pd.date_range(last, periods=count + 1, freq=freq, unit=last.unit)[1:]
    return index.rename(name)


def _next_dates(last: Any, clock: Clock, step: float, ahead: np.ndarray) -> pd.DatetimeIndex:
    if last is None:
        known = clock.times(clock.ticks[-1:]) if clock.stamps is None else clock.stamps
        last = pd.Timestamp(known[-1])
        if "zone" in clock.style:
            last = last.tz_localize("UTC").tz_convert(clock.style["zone"])
    wall = last.tz_localize(None)
    if clock.style["kind"] == "month":
        index = pd.DatetimeIndex(
            months_after(wall.to_numpy(), round(step) * ahead, clock.style["day"])
        )
    else:
        elapsed = pd.TimedeltaIndex(np.round(1e6 * step * ahead).astype("m8[us]"))
        if step % 1e-3 > 1e-12 and step < 1:
            elapsed = pd.TimedeltaIndex(np.round(1e9 * step * ahead).astype("m8[ns]"))
        if clock.style["unit"] != "days":
            return last + elapsed
        index = wall + elapsed
    summer = np.ones(len(index), bool)
    return index.tz_localize(last.tz, ambiguous=summer, nonexistent="shift_forward")
