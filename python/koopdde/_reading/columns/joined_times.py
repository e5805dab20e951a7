"""One time from several columns: a date and a clock, year to minute, seconds and nanoseconds."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..._support.types import Floats
from ..cells.dates import Stamps, from_datetimes, parse_times
from ..cells.numbers import column_numbers, is_numeric
from ..cells.numeric_dates import packed_dates, serial_dates
from ..names import CALENDAR, SECONDS_IN, calendar_part, mentions_time, unit_of_time, words_of
from ..options import Options, Report, quoted
from ..table import Table
from .probes import holds_times

_CLOCK_UNITS: tuple[float, ...] = (3600.0, 60.0, 1.0)


def part_unit(name: str) -> float | None:
    """The seconds in one count of a column that is named as a part of a time."""
    part = calendar_part(name)
    if part in CALENDAR[3:]:
        return _CLOCK_UNITS[CALENDAR.index(part) - 3]
    words = words_of(name)
    # "delay (ms)" is a measurement, and h may be a height.
    if not words or len(words[-1]) < 2 or (len(words) > 1 and not mentions_time(name)):
        return None
    return unit_of_time(name) if words[-1] in SECONDS_IN and not words[-1].startswith("d") else None


def is_packed_clock(values: Floats) -> bool:
    """Whether numbers can be clock times such as 930 or 93000."""
    known = values[~np.isnan(values)]
    digits_fit = (known % 100 < 60).all() and (known // 100 % 100 < 60).all()
    return bool(len(known) and digits_fit and 24 < known.max() <= 240_000)


def calendar_columns(names: list[str]) -> list[int]:
    """The positions of year, month, day and so on, as far as `names` holds them all."""
    found: dict[str, int] = {}
    for i, name in enumerate(names):
        part = calendar_part(name)
        # MM is the month or the minute, and min may be a minimum: their neighbour tells.
        if part in ("mm", "min", "sec"):
            before = calendar_part(names[i - 1]) if i else ""
            if part == "sec":
                part = "second" if found.get("minute") == i - 1 else ""
            else:
                part = "minute" if before == "hour" else "month" if part == "mm" else ""
        found.setdefault(part, i)
    order = CALENDAR if "month" in found else ("year", "day of year", *CALENDAR[3:])
    count = next((k for k, part in enumerate(order) if part not in found), len(order))
    return [found[part] for part in order[:count]] if count > 1 else []


def joined_stamps(
    table: Table, columns: list[int], place: Callable[[int], str], options: Options, report: Report
) -> tuple[Stamps, float]:
    """The times, and the origin from which they count if they are plain numbers."""

    def numbers(column: int) -> Floats:
        return column_numbers(table, column, options, report, is_time=True)

    def as_text(chosen: list[int], mark: str) -> Stamps:
        parts = [table.columns[column] for column in chosen]
        texts: list[Any] = [_text(part) for part in parts]
        blank = np.any([part.isna() for part in parts], axis=0)
        joined = texts[0].str.cat(texts[1:], sep=mark) if texts[1:] else texts[0]
        return parse_times(joined.mask(blank), place, options, report)

    if options.date_format:
        return as_text(columns, " "), 0.0
    names = [table.names[column] for column in columns]
    if len(order := calendar_columns(names)) == len(columns):
        columns, names = [columns[i] for i in order], [names[i] for i in order]
    dated = [i for i, column in enumerate(columns) if holds_times(table.columns[column])]
    origin, units = 0.0, _CLOCK_UNITS
    if dated:
        count = dated[-1] + 1
        stamps = as_text(columns[:count], " ")
    elif not all(is_numeric(table.columns[column], options) for column in columns[:3]):
        count = min(len(columns), 3)
        stamps = as_text(columns[:count], "-")
    elif days := packed_dates(first := numbers(columns[0]), "date") or serial_dates(
        first, names[0], report
    ):
        count, stamps = 1, days
    elif (unit := part_unit(names[0])) or np.nanmax(first, initial=0) > 9999:
        count, origin = 1, float(np.nanmin(first, initial=np.inf)) if (unit or 1) == 1 else 0.0
        stamps, units = Stamps((first - origin) * (unit or 1)), ()
    else:
        second = numbers(columns[1])
        of_year = calendar_part(names[1]) == "day of year" or np.nanmax(second, initial=0) > 31
        count = 2 if of_year else min(len(columns), 3)
        stamps = _calendar_dates(
            [first, second, *map(numbers, columns[2:count])], bool(of_year), place
        )

    seconds = np.zeros(len(table))
    for i, (column, name) in enumerate(zip(columns[count:], names[count:], strict=True)):
        values = numbers(column)
        if i == 0 and units and part_unit(name) in (None, 3600) and is_packed_clock(values):
            values = values * 100 if np.nanmax(values) <= 2400 else values
            seconds += values // 10_000 * 3600 + values // 100 % 100 * 60 + values % 100
            continue
        unit = part_unit(name) or (units[i] if i < len(units) and count > 1 > len(dated) else None)
        if unit is None:
            raise ValueError(
                f"The {table.label(column)} is no known part of a time. time may name a date and "
                "a clock time, year, month, day and so on, or seconds and their ms, us or ns."
            )
        if (wrong := (values < 0) | (values > {3600: 24, 60: 60}.get(int(unit), 1e15))).any():
            row = int(np.argmax(wrong))
            raise ValueError(f"{values[row]:g} in {place(row)}, is no part of a clock time.")
        seconds += values * unit
    return _later(stamps, seconds) if columns[count:] else stamps, origin


def _text(cells: pd.Series) -> pd.Series:
    if cells.dtype.kind == "f":
        return cells.map("{:02.9g}".format)
    return cells.astype(str).str.removesuffix(" 00:00:00")


def _calendar_dates(parts: list[Floats], of_year: bool, place: Callable[[int], str]) -> Stamps:
    """Dates from year, month and perhaps day, or from year and day of the year."""
    blank = np.asarray(np.isnan(parts).any(axis=0))
    year, month, day = (np.where(blank, 1, part) for part in [*parts, np.ones(len(blank))][:3])
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
    if of_year:
        month, day = np.ones(len(blank)), month
    wrong = (year < 1000) | (year > 9999) | (month < 1) | (month > 12) | (day < 1) | (day > 366)
    wrong |= (year % 1 + month % 1 + day % 1) > 0
    months = np.where(wrong, 0, 12 * (year - 1970) + month - 1).astype(np.int64).astype("M8[M]")
    dates = months + np.where(wrong, 0, day - 1).astype(np.int64).astype("m8[D]")
    span = "M8[Y]" if of_year else "M8[M]"
    wrong |= dates.astype(span) != months.astype(span)
    if wrong.any():
        row = int(np.argmax(wrong))
        written = "-".join(f"{part[row]:g}" for part in parts)
        raise ValueError(f"{quoted(written)} in {place(row)}, is no date. Correct it.")
    stamps = from_datetimes(pd.Series(dates.astype("M8[us]")).mask(blank))
    stamps.style["format"] = "%Y-%m-%d" if of_year or len(parts) > 2 else "%Y-%m"
    return stamps


def _later(stamps: Stamps, seconds: Floats) -> Stamps:
    if stamps.values.dtype.kind == "f":
        return Stamps(stamps.values + seconds)
    style = dict(stamps.style)
    if "format" in style and "%M" not in style["format"]:
        style["format"] += " %H:%M" + ":%S" * bool(np.nansum(seconds % 60))
    shift = pd.to_timedelta(np.round(1e6 * seconds), unit="us").to_numpy().astype("m8[us]")
    return Stamps(stamps.values + shift, stamps.offsets, style)
