"""A column of dates or clock times, whose cells together settle what each leaves open."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..options import Options, Report, quoted
from .date_spelling import (
    DOTTED_CLOCK,
    ELAPSED_DAYS,
    NO_ZONE,
    ORDERS,
    clock_reading,
    day_and_clock,
    day_number,
    lacks_year,
    pattern_of,
)
from .hours import whole_hours
from .numbers import bare, is_blank

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:([T ])\d\d:\d\d(:\d\d(?:\.\d+)?)?)?")
_DAY = 86_400 * 10**9
_UNKNOWN = "is no date or time that is known. Correct it, or give date_format, as '%d.%m.%Y'."


@dataclass
class Stamps:
    """Times as float64 numbers, as timedelta64, or as datetime64 on the wall clock."""

    values: np.ndarray
    #: Each stamp's lead on UTC, where there is a zone.
    offsets: np.ndarray | None = None
    #: JSON-able: "format" (for strftime), "zone", "day_first", "wraps" (a time of day).
    style: dict[str, Any] = field(default_factory=dict)


def parse_times(
    cells: pd.Series, place: Callable[[int], str], options: Options, report: Report
) -> Stamps:
    """Text as dates or as times since midnight; `place` describes a row for messages."""
    if options.date_format:
        return _by_format(cells, place, options.date_format)
    if stamps := _plain_iso(cells):
        return stamps
    parts = _Parts(cells, place, options)
    if parts.blank.all():
        return Stamps(np.full(len(cells), np.nan))
    example = bare(str(cells.iloc[np.flatnonzero(~parts.blank)[-1]]))
    days = parts.days
    if all(elapsed := [ELAPSED_DAYS.fullmatch(day or "0 days") for day in days]):
        if re.fullmatch(r"\d+:\d+", example):
            report.alert(f"Times such as {quoted(example)} were read as hours and minutes.")
        values = parts.joined([min(int(e[1]), 10**6) for e in elapsed if e], "m")
        return Stamps(values, style={"wraps": bool(days == [""] and parts.clocks.max() < _DAY)})
    if ":" in example and all(map(lacks_year, days)):
        year = 2000 if any(map(_is_leap_day, days)) else 2001
        report.note(f"Dates such as {quoted(example)} have no year, and were put in {year}.")
        days = [f"{day.rstrip('.')} {year}" for day in days]
        example = f"{year}-01-01 {example.split()[-1]}"
    return parts.with_zones(_dated(parts, days, example, options.day_first, report))


class _Parts:
    """Each distinct cell as its date, which is still text, its clock time and its zone."""

    def __init__(self, cells: pd.Series, place: Callable[[int], str], options: Options) -> None:
        self._cells, self._place = cells, place
        self.codes, distinct, self._past_the_hour = whole_hours(_with_colons(cells))
        # One more than there are cells, for the code -1 of a blank.
        self.day_codes, self.clocks, self._leads = (
            np.full(len(distinct) + 1, v) for v in (-1, 0, NO_ZONE)
        )
        days: dict[str, int] = {}
        for k, cell in enumerate(distinct):
            if is_blank(text := bare(str(cell))) or text in (options.missing or []):
                continue
            day, clock = day_and_clock(text[:200])
            reading = clock_reading(clock, dated=bool(day)) if clock else (0, NO_ZONE)
            if reading is None:
                raise self.refusal(self.codes == k, _UNKNOWN)
            self.day_codes[k] = days.setdefault(day, len(days))
            self.clocks[k], self._leads[k] = reading
        self.days, self.blank = list(days), self.day_codes[self.codes] < 0

    def refusal(self, rows: np.ndarray, why: str) -> ValueError:
        row = int(np.argmax(rows))
        return ValueError(f"{quoted(self._cells.iloc[row])} in {self._place(row)}, {why}")

    def joined(self, day_numbers: list[Any], kind: str) -> np.ndarray:
        """Each row's time, from a number for each of `days`: a date ("M") or a duration ("m")."""
        whole = np.array([*day_numbers, 0])[self.day_codes].astype(f"{kind}8[D]")
        values = (whole + (self.clocks // 1000).astype("m8[us]"))[self.codes] + self._past_the_hour
        values[self.blank] = np.array("NaT", values.dtype)
        return values

    def with_zones(self, stamps: Stamps) -> Stamps:
        leads = self._leads[self.codes]
        if (zoned := leads != NO_ZONE).any():
            if (zoned == self.blank).any():
                raise self.refusal(zoned == self.blank, "has no time zone, as others do.")
            stamps.offsets = np.where(zoned, leads, 0).astype("m8[s]")
            stamps.style["zone"] = int(leads[zoned][-1])
        return stamps


def _is_leap_day(day: str) -> bool:
    return "29" in day and not any(day_number(f"{day} 2001", order) for order in ("dmy", "mdy"))


def _dated(
    parts: _Parts, days: list[str], example: str, day_first: bool | None, report: Report
) -> Stamps:
    """In the one order of day, month and year that suits all the `days`."""
    orders = {None: ORDERS, True: ("dmy",), False: ("mdy",)}[day_first]
    numbers = {order: [day_number(day, order) for day in days] for order in orders}
    if all(None in found for found in numbers.values()):
        best = min(numbers.values(), key=lambda found: found.count(None))
        raise parts.refusal(parts.day_codes[parts.codes] == best.index(None), _UNKNOWN)
    distinct = {tuple(numbers[o]): o for o in reversed(orders) if None not in numbers[o]}
    readings = {order: parts.joined(list(found), "M") for found, order in distinct.items()}
    if (order := _likeliest_order(readings, example)) is None:
        raise parts.refusal(
            ~parts.blank,
            "is ambiguous: the day or the month may come first. Give day_first=True or False.",
        )
    values, pattern = readings[order], pattern_of(example, order)
    if "%y" in pattern:
        values = _across_centuries(values)
    stamps = Stamps(values, style={"format": pattern})
    if len(readings) > 1:
        meant = pd.Timestamp(values[~parts.blank][-1]).date()
        report.note(f"{quoted(example)} was read as {meant}; day_first sets the order.")
    elif re.match(r"%[dm]\W%[dm]", pattern) and day_first is None:
        stamps.style["day_first"] = order == "dmy"
    return stamps


def _with_colons(cells: pd.Series) -> pd.Series:
    """Clock times such as 09.30.00 with colons, unless all the cells can be dates."""
    some = [bare(str(cell)) for cell in cells.iloc[:: len(cells) // 97 + 1].dropna()]
    if not some or not all(DOTTED_CLOCK.fullmatch(text) or is_blank(text) for text in some):
        return cells
    for order in ORDERS:
        if all(is_blank(text) or day_number(text, order) is not None for text in some):
            return cells
    return cells.astype(object).str.replace(".", ":", n=2)


def from_datetimes(cells: pd.Series) -> Stamps:
    """Stamps from a column that has one of pandas' own types for time."""
    if isinstance(cells.dtype, pd.PeriodDtype):
        cells = cells.dt.to_timestamp()
    if getattr(cells.dtype, "tz", None) is None:
        return Stamps(cells.to_numpy())
    wall = cells.dt.tz_localize(None).to_numpy()
    last = cells.dropna().iloc[-1:]
    zone = int(last.iloc[0].utcoffset().total_seconds()) if len(last) else 0
    return Stamps(wall, wall - cells.dt.tz_convert(None).to_numpy(), {"zone": zone})


def _plain_iso(cells: pd.Series) -> Stamps | None:
    """The usual spelling, at the speed of pandas' own parser."""
    found = _ISO.fullmatch(str(cells.iloc[-1]))
    if not found:
        return None
    try:
        parsed = pd.to_datetime(cells, format="ISO8601")
    except (ValueError, TypeError):
        return None
    # The last cell has no zone, and pandas 2 would lend it that of an earlier one.
    if parsed.dtype.kind != "M" or parsed.dt.tz is not None:
        return None
    stamps = from_datetimes(parsed)
    stamps.style["format"] = pattern_of(found[0], "ymd")
    return stamps


def _by_format(cells: pd.Series, place: Callable[[int], str], pattern: str) -> Stamps:
    texts = cells.map(lambda c: f"{c:.0f}" if isinstance(c, float) else bare(str(c)))
    zoned = "%z" in pattern.lower()
    # Python is dropping the year that it lends to a format without one.
    year, code = (
        ("", "") if re.search("%[YyGcx]", pattern) or "%" not in pattern else (" 1900", " %Y")
    )
    try:
        parsed = pd.to_datetime(texts + year, format=pattern + code, errors="coerce", utc=zoned)
    except (ValueError, re.error) as error:
        raise ValueError(f"date_format={pattern!r} cannot be used: {error}") from None
    for row in np.flatnonzero(parsed.isna()):
        if not is_blank(str(texts.iloc[row])):
            cell = quoted(texts.iloc[row])
            raise ValueError(f"{cell} in {place(int(row))}, does not fit date_format={pattern!r}.")
    stamps = from_datetimes(parsed)
    stamps.style["format"] = pattern
    return stamps


def _likeliest_order(readings: dict[str, np.ndarray], example: str) -> str | None:
    """The order of day, month and year that alone makes the steps regular."""
    steps = {o: np.diff(v[~np.isnat(v)]) / np.timedelta64(1, "D") for o, v in readings.items()}
    if len(steps) > 1 and "ymd" in steps:
        # Mistaking the day for the year stretches a record over years.
        spans = {order: np.abs(s).sum() for order, s in steps.items()}
        if spans.pop("ymd") < min(spans.values()):
            return "ymd"
        del steps["ymd"]
    if len(steps) == 1:
        return next(iter(steps))
    if re.match(r"\d+\.\d+\.", example) or np.array_equal(steps["dmy"], steps["mdy"]):
        return "dmy"
    regular = [o for o, s in steps.items() if np.abs(s).max() <= 1.6 * np.median(np.abs(s))]
    return regular[0] if len(regular) == 1 else None


def _across_centuries(values: np.ndarray) -> np.ndarray:
    """Mend the jump where two-digit years pass from 68 (2068) to 69 (1969)."""
    years = values.astype("M8[Y]").astype(np.int64) + 1970
    if not ((years == 2068).any() and (years == 1969).any()):
        return values
    early = (np.arange(len(years)) < np.argmax(years == 1969)) & (years >= 2000)
    moved = (pd.DatetimeIndex(values) - pd.DateOffset(years=100)).to_numpy()
    return np.where(early, moved, values)
