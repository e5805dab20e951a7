"""One cell as a date and a clock time, however it is spelled."""

import re
import unicodedata
from datetime import date
from functools import lru_cache

import numpy as np

from .numbers import bare, spelled

_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,4}):(\d\d?)(?::(\d\d?))?(?:[.,:](\d+))?\s*(?:([ap])\.?\s?m\b\.?)?"
    r"\s*(z\b|(?:utc|gmt)?\s?[-+]\d\d?(?::?\d\d)?$|utc|gmt|[a-z]{1,3}[sde]t\b|uhr|h$)?",
    re.IGNORECASE,
)
#: A clock time with dots. Alone it may as well be a date; after a date it cannot.
DOTTED_CLOCK = re.compile(r"([01]?\d|2[0-4])\.([0-5]\d)\.([0-5]\d)((?:[.,]\d+)?(?: ?[AaPp][Mm])?)")
_DOTTED_AFTER_DATE = re.compile(
    r"(\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4}\.?|\d{8})(?:[ T_,]| klo )++"
    r"(\d\d?)([.-])(\d\d)(?:\3(\d\d))?(?!\d)"
)
_COMPACT = re.compile(r"(\d{8})[T_ -](\d\d)(\d\d)(\d\d)?(Z?)")
_PERIOD = re.compile(r"(\d{4})[-/ ]?([qmw])(\d\d?)|q(\d)[-/ ]?(\d{4})", re.IGNORECASE)
ELAPSED_DAYS = re.compile(r"(\d+) days?,?")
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
# Hours ahead of UTC. Other names, such as CST, stand for several zones, and are ignored.
_ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2},
    **{"eest": 3, "est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
_FILLERS = re.compile(r"t|st|nd|rd|th|of|at|de|[年月日]|(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_EPOCH = date(1970, 1, 1).toordinal()
#: Of day, month and year, the likeliest first.
ORDERS = ("dmy", "mdy", "ymd")
NO_ZONE = np.iinfo(np.int64).min


def looks_like_time(cell: str) -> bool:
    """Whether `cell` is a date, a clock time or both, and no plain number."""
    text = bare(cell)
    if not 3 < len(text) < 80 or spelled(text):
        return False
    day, clock = day_and_clock(text)
    if DOTTED_CLOCK.fullmatch(text) or (clock and lacks_year(day)):
        return True
    if not day or ELAPSED_DAYS.fullmatch(day):
        return clock is not None
    return any(day_number(day, order) is not None for order in ORDERS)


def lacks_year(day: str) -> bool:
    """Whether the date before a clock time is only a day and a month, as "Mar 14" or "03/14"."""
    if not re.fullmatch(r"(\d\d?|[^\W\d]{3,9})[-/. ]+(\d\d?|[^\W\d]{3,9})\.?", day):
        return False
    return any(day_number(f"{day} 2000", order) is not None for order in ("dmy", "mdy"))


def day_and_clock(text: str) -> tuple[str, re.Match[str] | None]:
    """The date in `text`, and its clock time."""
    if compact := _COMPACT.fullmatch(text):
        text = "{} {}:{}:{}{}".format(*compact.groups("00"))
    if ":" not in text[:24] and (dotted := _DOTTED_AFTER_DATE.match(text)):
        clock_text = ":".join(filter(None, dotted.group(2, 4, 5)))
        text = f"{dotted[1]} {clock_text}{text[dotted.end() :]}"
    clock = _CLOCK.search(text)
    if clock is None:
        return text, None
    return (text[: clock.start()] + text[clock.end() :]).strip(" ,T_"), clock


def clock_reading(clock: re.Match[str], dated: bool) -> tuple[int, int] | None:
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
    lead = 3600 * _ZONES[zone.lower()] if zone.lower() in _ZONES else NO_ZONE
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
def day_number(text: str, order: str) -> int | None:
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


def pattern_of(example: str, order: str) -> str:
    """A strftime format that writes dates like `example`."""
    day, clock = day_and_clock(example)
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
