"""Time as numbers on an axis, the way back to dates, and the unit of a step."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._data.trajectories import STEP_TOLERANCE, Trajectories, changed
from .._support.types import Floats
from .cells.dates import Stamps, from_datetimes, parse_times
from .cells.numbers import column_numbers, is_numeric
from .cells.numeric_dates import packed_dates, serial_dates
from .columns.joined_times import joined_stamps
from .columns.probes import holds_times
from .options import Options, Report
from .table import Table

SECONDS = {"s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0, "days": 86400.0, "weeks": 604800.0}
MONTHS = {"months": 1.0, "years": 12.0}
SECOND, DAY, MONTH = np.timedelta64(1, "s"), np.timedelta64(1, "D"), np.timedelta64(1, "M")


@dataclass
class Clock:
    """Times as `ticks` after `origin`: plain numbers, seconds or calendar months."""

    ticks: Floats
    #: JSON-able. "kind": number, duration, date or month; "unit": that of dt; Stamps.style.
    style: dict[str, Any] = field(default_factory=lambda: {"kind": "number"})
    origin: Any = 0.0
    #: The rounding error of the number type that the times were stored in.
    precision: float = 0.0
    #: The stamps themselves, where ticks do not determine them.
    stamps: np.ndarray | None = None

    def times(self, ticks: Floats) -> np.ndarray:
        if self.style["kind"] != "date":
            return ticks + self.origin if self.origin else ticks
        return self.origin + np.round(ticks * 1e6).astype("m8[us]")

    def all_times(self) -> np.ndarray:
        return self.times(self.ticks) if self.stamps is None else self.stamps

    def monthly_times(self, rows: np.ndarray, ticks: Floats) -> np.ndarray:
        """The stamps of `rows`, moved on where `ticks` are later than theirs."""
        assert self.stamps is not None
        ahead, own = np.round(ticks - self.ticks[rows]).astype(np.int64), self.stamps[rows]
        lead = self.style.get("zone", 0) * SECOND
        return np.where(ahead, months_after(own + lead, ahead, self.style["day"]) - lead, own)

    def units(self) -> dict[str, float]:
        """The ticks in each unit in which a step may be stated."""
        return units_of(self.style)

    def unit_size(self) -> float:
        return unit_size(self.style)

    def unit_of_steps(self, steps: Floats, dt: float, source: dict[str, Any]) -> str:
        """As `agreed_unit`, for the mean of some steps that may jitter."""
        step = float(steps.mean())
        slack = min(0.2, (np.ptp(steps) + 2 * self.precision) / step / np.sqrt(len(steps)))
        return agreed_unit(step, dt, self.style, source, slack)


def units_of(style: dict[str, Any]) -> dict[str, float]:
    return {"month": MONTHS, "date": SECONDS, "duration": SECONDS}.get(str(style.get("kind")), {})


def unit_size(style: dict[str, Any]) -> float:
    """The ticks in the unit of dt."""
    return units_of(style).get(style.get("unit", ""), 1.0)


def read_clock(table: Table, columns: list[int], options: Options, report: Report) -> Clock:
    cells = table.columns[columns[0]]
    label = " and ".join(map(table.label, columns))

    def place(row: int) -> str:
        return f"{label}, {table.locate(row)}"

    origin = 0.0
    if len(columns) > 1:
        stamps, origin = joined_stamps(table, columns, place, options, report)
    elif cells.dtype.kind in "mM" or isinstance(cells.dtype, pd.PeriodDtype):
        stamps = from_datetimes(cells)
    elif options.date_format or holds_times(cells) or not is_numeric(cells, options):
        stamps = parse_times(cells, place, options, report)
    elif cells.dtype.kind in "iu" and not cells.hasnans and cells.max() > 2**53:
        # Nanoseconds since 1970 have more digits than a float64.
        return Clock((cells - cells.min()).to_numpy(np.float64), origin=float(cells.min()))
    else:
        values = column_numbers(table, columns[0], options, report, is_time=True)
        name = table.names[columns[0]]
        stamps = serial_dates(values, name, report) or packed_dates(values, name) or Stamps(values)
        if stamps.values.dtype.kind == "M":
            report.note(f"The numbers in {label} were read as dates.")
    if pd.isna(stamps.values).all():
        raise ValueError(f"The time, {label}, is blank.")
    if stamps.values.dtype.kind == "f":
        return Clock(stamps.values, origin=origin, precision=_precision(stamps.values, cells.dtype))
    return (
        _duration_clock(stamps, report) if stamps.values.dtype.kind == "m" else _date_clock(stamps)
    )


def _precision(ticks: Floats, dtype: Any) -> float:
    """Times that were once in single precision may since have been widened, or printed."""
    known = ticks[~np.isnan(ticks)]
    largest, some = abs(known).max(), np.r_[known[:100], known[-100:]]
    is_single = dtype == np.float32
    # Whole numbers, and those of few digits, fit single precision whatever their origin.
    if largest < 1e38 and any(t % 1 and float(f"{t:.7g}") != t for t in some):
        single = some.astype(np.float32)
        is_near = abs(single - some) <= 0.1 * np.spacing(np.float32(largest))
        is_single |= (is_near | (single.astype(str).astype(float) == some)).all()
    return float(np.spacing(np.float32(largest) if is_single else largest))


def _duration_clock(stamps: Stamps, report: Report) -> Clock:
    ticks = stamps.values / SECOND
    if stamps.style.get("wraps"):
        known = np.flatnonzero(~np.isnan(ticks))
        steps = np.diff(ticks[known])
        usual = np.median(np.abs(steps)) if len(steps) else 0.0
        forward = np.count_nonzero(steps > 0) >= np.count_nonzero(steps < 0)
        midnights = 86400 + (steps if forward else -steps) <= max(10 * usual, 3600)
        midnights &= steps < 0 if forward else steps > 0
        if midnights.any():
            days = np.r_[0, np.cumsum(midnights)]
            ticks[known] += 86400 * (days if forward else days[-1] - days)
            report.note("The clock passes midnight, and was counted on into the next day.")
    return Clock(ticks, {"kind": "duration", "unit": "s", **stamps.style})


def _date_clock(stamps: Stamps) -> Clock:
    wall = stamps.values
    known = wall[~np.isnat(wall)]
    days = known.astype("M8[D]")
    daily = bool((known - days == known[0] - days[0]).all())
    # When summer time ends, one wall time comes twice in a day.
    daily &= stamps.offsets is None or len(known) == 1 or days.min() < days.max()
    style = dict(stamps.style)
    if month_day := _day_of_month(np.unique(days)) if daily or len(known) < 1e5 else None:
        ticks = np.where(np.isnat(wall), np.nan, wall.astype("M8[M]").astype(np.int64))
        style |= {"kind": "month", "unit": "months", "day": month_day}
        if daily or len(np.unique(days)) == len(np.unique(known)):
            return Clock(ticks, style, stamps=_in_utc(wall, style))
    # A day is a day on the wall clock, even when summer time makes it 23 hours long.
    instants = _in_utc(wall, style) if daily or stamps.offsets is None else wall - stamps.offsets
    origin = instants[~np.isnat(instants)][0].astype("M8[D]")
    style = {**stamps.style, "kind": "date", "unit": "days" if daily else "s"}
    return Clock((instants - origin) / SECOND, style, origin)


def months_after(last: Any, counts: np.ndarray, day: int) -> np.ndarray:
    """The dates so many months after `last`, on this `day` or the last of their month."""
    months = last.astype("M8[M]") + counts * MONTH
    days = np.minimum(
        months.astype("M8[D]") + (day - 1) * DAY, (months + MONTH).astype("M8[D]") - DAY
    )
    return days + (last - last.astype("M8[D]"))


def _in_utc(wall: np.ndarray, style: dict[str, Any]) -> np.ndarray:
    return wall - style["zone"] * SECOND if style.get("zone") else wall


def _day_of_month(days: np.ndarray) -> int | None:
    """The day on which monthly dates fall, 31 for the last; None if they are not monthly."""
    months = days.astype("M8[M]")
    if len(days) < 2 or len(np.unique(months)) < len(months):
        return None
    day = (days - months).astype(int) + 1
    last = ((months + MONTH).astype("M8[D]") - months).astype(int)
    if (day == last).all():
        return 31
    if (day == np.minimum(day.max(), last)).all():
        return int(day.max())
    # Mid-month dates, and first or last working days, wander a little.
    uneven = len(set(np.diff(days).tolist())) > 1
    if uneven and (last - day).max() <= 3:
        return 31
    return int(np.median(day)) if uneven and np.ptp(day) <= 3 else None


def unit_for_step(
    ticks_per_step: float, dt: float, style: dict[str, Any], slack: float = 0.0
) -> str | None:
    """The unit in which a step is `dt` ("" for plain numbers), or None if there is none."""
    for unit, size in (units_of(style) or {"": 1.0}).items():
        if abs(ticks_per_step / (size * dt) - 1) <= STEP_TOLERANCE + slack:
            return unit
    return None


def with_step(data: Trajectories, dt: float, source: dict[str, Any] | None = None) -> Trajectories:
    """`data` with the step `dt`, which must agree with its own.

    Dates have no unit of their own, so hourly ones agree with dt = 1 and with dt = 3600, unless
    `source` (`Columns.source`) shows the unit that a model counts in.
    """
    if data.dt is None:
        return changed(data, dt=dt)
    style = data._source.get("clock", {})
    unit = agreed_unit(data.dt * unit_size(style), dt, style, source or {})
    if not unit:
        return changed(data, dt=dt)
    return changed(data, dt=dt, _source={**data._source, "clock": {**style, "unit": unit}})


def agreed_unit(
    step: float, dt: float, style: dict[str, Any], source: dict[str, Any], slack: float = 0.0
) -> str:
    """As `unit_for_step`, but held to the unit in a model's `source`; raises if there is none."""
    unit, wanted = unit_for_step(step, dt, style, slack), source.get("clock", {}).get("unit")
    if unit is None or (unit and wanted and unit != wanted):
        units = units_of(style)
        shown = wanted if str(wanted) in units else style.get("unit", "")
        found = f"{step / units.get(shown, 1.0):.6g} {shown}".strip()
        raise ValueError(
            f"The samples are {found} apart, but dt is {f'{dt:.6g} {wanted or str()}'.strip()}. "
            "Check the time column and its unit, and resample the data if its step differs."
        )
    return unit
