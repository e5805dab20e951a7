"""Cells as dates and clock times, however they are spelled."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from .numbers import bare, is_blank, spelled
from .options import Options, Report, quoted

_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,4}):(\d\d?)(?::(\d\d?))?(?:[.,:](\d+))?\s*(?:([ap])\.?\s?m\b\.?)?"
    r"\s*(z\b|(?:utc|gmt)?\s?[-+]\d\d?(?::?\d\d)?$|utc|gmt|[a-z]{1,3}[sde]t\b|uhr|h$)?",
    re.IGNORECASE,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:([T ])\d\d:\d\d(:\d\d(?:\.\d+)?)?)?")
_COMPACT = re.compile(r"(\d{8})[T_ -](\d\d)(\d\d)(\d\d)?(Z?)")
_PERIOD = re.compile(r"(\d{4})[-/ ]?([qmw])(\d\d?)|q(\d)[-/ ]?(\d{4})", re.IGNORECASE)
_ELAPSED_DAYS = re.compile(r"(\d+) days?,?")
_TOKEN = re.compile(r"\d+|[^\W\d_]+")
# English, German, French, Spanish, Italian, Portuguese and Dutch, by how the names begin.
_MONTHS = (
    "jan ene gen",
    "feb fev",
    "mar mrz mrt maa",
    "apr avr abr",
    "may mai mag mei",
    "jun juin giu",
    "jul juil lug",
    "aug aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez dic",
)
_FILLERS = re.compile(r"t|st|nd|rd|th|of|at|de|[年月日]|(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_DAY = 86_400 * 10**9
_EPOCH = date(1970, 1, 1).toordinal()
_MISSING = np.iinfo(np.int64).min


@dataclass
class Stamps:
    """Times as float64 numbers, as timedelta64, or as datetime64 on the wall clock."""

    values: np.ndarray
    #: Each stamp's lead on UTC, where there is a zone.
    offsets: np.ndarray | None = None
    #: JSON-able: "format" (for strftime), "zone", "day_first", "wraps" (a time of day).
    style: dict[str, Any] = field(default_factory=dict)


def looks_like_time(cell: str) -> bool:
    """Whether `cell` is a date, a clock time or both, and no plain number."""
    text = bare(cell)
    if not 3 < len(text) < 80 or spelled(text):
        return False
    day, clock = _split(text)
    if not day or _ELAPSED_DAYS.fullmatch(day):
        return clock is not None
    return any(_day_number(day, order) is not None for order in ("dmy", "mdy", "ymd"))


def parse_times(
    cells: pd.Series, place: Callable[[int], str], options: Options, report: Report
) -> Stamps:
    """Text as dates or as times since midnight; `place` describes a row for messages."""
    if options.date_format:
        return _by_format(cells, place, options.date_format)
    if stamps := _plain_iso(cells):
        return stamps
    codes, distinct = pd.factorize(cells)

    def refuse(k: int, why: str) -> ValueError:
        return ValueError(f"{quoted(distinct[k])} in {place(int(np.argmax(codes == k)))}, {why}")

    unknown = "is no date or time that is known. Correct it, or give date_format, as '%d.%m.%Y'."
    days: dict[str, int] = {}
    # One more than there are cells, for the code -1 of a blank.
    day_codes, clocks, leads = (np.full(len(distinct) + 1, v) for v in (-1, 0, _MISSING))
    texts = [bare(str(cell)) for cell in distinct.tolist()]
    for k, text in enumerate(texts):
        if is_blank(text) or text in (options.missing or []):
            continue
        day, clock = _split(text[:200])
        reading = _clock_reading(clock, dated=bool(day)) if clock else (0, _MISSING)
        if reading is None:
            raise refuse(k, unknown)
        day_codes[k] = days.setdefault(day, len(days))
        clocks[k], leads[k] = reading
    blank = day_codes[codes] < 0
    if blank.all():
        return Stamps(np.full(len(cells), np.nan))
    example = texts[codes[np.flatnonzero(~blank)[-1]]]

    def stamps_for(day_numbers: list[Any], kind: str) -> np.ndarray:
        whole = np.array([*day_numbers, 0])[day_codes].astype(f"{kind}8[D]")
        values = (whole + (clocks // 1000).astype("m8[us]"))[codes]
        values[blank] = "NaT"
        return values

    elapsed = [_ELAPSED_DAYS.fullmatch(day or "0 days") for day in days]
    if all(elapsed):
        if re.fullmatch(r"\d+:\d+", example):
            report.alert(f"Times such as {quoted(example)} were read as hours and minutes.")
        values = stamps_for([min(int(e[1]), 10**6) for e in elapsed if e], "m")
        return Stamps(values, style={"wraps": bool(list(days) == [""] and clocks.max() < _DAY)})

    orders = {None: ["dmy", "mdy", "ymd"], True: ["dmy"], False: ["mdy"]}[options.day_first]
    numbers = {order: [_day_number(day, order) for day in days] for order in orders}
    if all(None in found for found in numbers.values()):
        best = min(numbers.values(), key=lambda found: found.count(None))
        raise refuse(int(np.argmax(day_codes == best.index(None))), unknown)
    distinct_readings = {tuple(numbers[o]): o for o in reversed(orders) if None not in numbers[o]}
    readings = {order: stamps_for(list(found), "M") for found, order in distinct_readings.items()}
    order = _likeliest_order(readings, example)
    if order is None:
        raise refuse(
            int(codes[np.argmin(blank)]),
            "is ambiguous: the day or the month may come first. Give day_first=True or False.",
        )
    values = readings[order]
    pattern = _pattern(example, order)
    if "%y" in pattern:
        values = _across_centuries(values)
    if len(readings) > 1:
        meant = pd.Timestamp(values[~blank][-1]).date()
        report.note(f"{quoted(example)} was read as {meant}; day_first sets the order.")
    stamps = Stamps(values, style={"format": pattern})
    if re.match(r"%[dm]\W%[dm]", pattern) and options.day_first is None and len(readings) == 1:
        stamps.style["day_first"] = order == "dmy"
    zoned = leads[codes] != _MISSING
    if zoned.any():
        if (zoned == blank).any():
            raise refuse(int(codes[np.argmax(zoned == blank)]), "has no time zone, as others do.")
        stamps.offsets = np.where(zoned, leads[codes], 0).astype("m8[s]")
        stamps.style["zone"] = int(leads[codes][zoned][-1])
    return stamps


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
    if parsed.dtype.kind != "M":
        return None
    stamps = from_datetimes(parsed)
    stamps.style["format"] = _pattern(found[0], "ymd")
    return stamps


def _by_format(cells: pd.Series, place: Callable[[int], str], pattern: str) -> Stamps:
    texts = cells.map(lambda c: f"{c:.0f}" if isinstance(c, float) else bare(str(c)))
    zoned = "%z" in pattern.lower()
    try:
        parsed = pd.to_datetime(texts, format=pattern, errors="coerce", utc=zoned)
    except (ValueError, re.error) as error:
        raise ValueError(f"date_format={pattern!r} cannot be used: {error}") from None
    for row in np.flatnonzero(parsed.isna()):
        if not is_blank(str(texts.iloc[row])):
            cell = quoted(texts.iloc[row])
            raise ValueError(f"{cell} in {place(int(row))}, does not fit date_format={pattern!r}.")
    stamps = from_datetimes(parsed)
    stamps.style["format"] = pattern
    return stamps


def _split(text: str) -> tuple[str, re.Match[str] | None]:
    """The date in `text`, and its clock time."""
    if compact := _COMPACT.fullmatch(text):
        text = "{} {}:{}:{}{}".format(*compact.groups("00"))
    clock = _CLOCK.search(text)
    if clock is None:
        return text, None
    return (text[: clock.start()] + text[clock.end() :]).strip(" ,T_"), clock


def _clock_reading(clock: re.Match[str], dated: bool) -> tuple[int, int] | None:
    """Nanoseconds since midnight, and the zone's lead on UTC in seconds."""
    first, second, third, fraction, half, zone = clock.groups("")
    hours, minutes, seconds = int(first), int(second), int(third or 0)
    if fraction and not third:
        hours, minutes, seconds = 0, hours, minutes
    elif minutes > 59:
        return None
    if seconds > 60 or (half and hours > 12) or (dated and hours > 24):
        return None
    if half:
        hours = hours % 12 + 12 * (half in "pP")
    lead = 0 if zone.lower() in ("z", "utc", "gmt") else _MISSING
    if shift := re.search(r"([-+])(\d\d?):?(\d\d)?$", zone):
        lead = int(shift[1] + "1") * (3600 * int(shift[2]) + 60 * int(shift[3] or 0))
    return (3600 * hours + 60 * minutes + seconds) * 10**9 + int(fraction[:9].ljust(9, "0")), lead


def _month(word: str) -> int | None:
    letters = unicodedata.normalize("NFKD", word.lower()).encode("ascii", "ignore").decode()
    starts = (tuple(names.split()) for names in _MONTHS)
    return next((i for i, names in enumerate(starts, 1) if letters.startswith(names)), None)


def _fields(text: str, order: str) -> dict[str, re.Match[str]] | None:
    """The tokens of a date for "y", "m" and "d"; `order` settles what the text leaves open."""
    tokens = [t for t in _TOKEN.finditer(text) if not _FILLERS.fullmatch(t[0].lower())]
    words = [i for i, token in enumerate(tokens) if not token[0].isdecimal()]
    if len(tokens) not in (2, 3) or len(words) > 1:
        return None
    year_first = len(tokens[0][0]) == 4 and words != [0]
    if len(tokens) == 2:
        short_year = words == [0] and len(tokens[1][0]) == 2
        if not (year_first or short_year or len(tokens[1][0]) == 4):
            return None
        order = "ym" if year_first else "my"
    elif year_first:
        order = "ymd"
    elif words:
        order = "mdy" if words == [0] else "dmy"
    fields = dict(zip(order, tokens, strict=True))
    if len(fields["y"][0]) not in (2, 4) or (words and order[words[0]] != "m"):
        return None
    return fields


@lru_cache(maxsize=4096)
def _day_number(text: str, order: str) -> int | None:
    """Days since 1970."""
    try:
        if period := _PERIOD.fullmatch(text):
            year, kind = int(period[1] or period[5]), (period[2] or "q").lower()
            count = int(period[3] or period[4])
            if kind == "w":
                return date.fromisocalendar(year, count, 1).toordinal() - _EPOCH
            return date(year, count if kind == "m" else 3 * count - 2, 1).toordinal() - _EPOCH
        if re.fullmatch(r"\d{8}", text):
            return date.fromisoformat(text).toordinal() - _EPOCH
        fields = _fields(text, order)
        if fields is None:
            return None
        year, word = int(fields["y"][0]), fields["m"][0]
        if len(fields["y"][0]) == 2:
            year += 2000 if year < 69 else 1900
        month = int(word) if word.isdecimal() else _month(word) or 0
        return date(year, month, int(fields["d"][0]) if "d" in fields else 1).toordinal() - _EPOCH
    except (ValueError, OverflowError):
        return None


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


def _pattern(example: str, order: str) -> str:
    """A strftime format that writes dates like `example`."""
    day, clock = _split(example)
    fields = None if _PERIOD.fullmatch(day) else _fields(day, order)
    pattern = "%Y-%m-%d"
    if fields and not re.search(r"[^\W\d]|%", day.replace(fields["m"][0], "")):
        pattern = day
        for role, token in sorted(fields.items(), key=lambda item: -item[1].start()):
            code = "%Y" if role == "y" and len(token[0]) == 4 else f"%{role}"
            code = code if token[0].isdecimal() else "%b" if len(token[0]) <= 3 else "%B"
            pattern = pattern[: token.start()] + code + pattern[token.end() :]
    if clock:
        pattern += "T" if re.search(r"\dT\d", example) else " "
        pattern += ("%I:%M" if clock[5] else "%H:%M") + ":%S" * bool(clock[3])
        pattern += ".%f" * bool(clock[3] and clock[4]) + " %p" * bool(clock[5])
    return pattern
