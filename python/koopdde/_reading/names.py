"""What a column's name, or the unit under it, says that the column holds."""

import re

from .table import stem

#: The seconds in each unit of time, by the ways in which it is written.
SECONDS_IN = {
    word: seconds
    for seconds, words in {
        1e-12: "ps",
        1e-9: "ns nsec nsecs nanos nanosec nanosecond nanoseconds",
        1e-6: "us μs usec usecs micros microsec microsecond microseconds",
        1e-3: "ms msec msecs millis millisec millisecs millisecond milliseconds millitm",
        1.0: "s ss sec secs second seconds",
        60.0: "min mins minute minutes",
        3600.0: "h hh hr hrs hour hours",
        86400.0: "d day days",
    }.items()
    for word in words.split()
}
CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_SHORT_FORMS = {
    form: part
    for part, forms in {
        "year": "yr yy yyyy jahr",
        "month": "mon mo monat",
        "day": "dd dy",
        "hour": "hr hh stunde",
        "minute": "mn mi",
        "second": "ss",
        "day of year": "doy dayofyear jday julianday yday",
    }.items()
    for form in forms.split()
}
_TIME = re.compile(
    r"(elapsed|sim|unix|epoch)?(t|time|times|(time)?stamp|date&?time|date|zeit|datum|temps|tiempo|"
    r"tempo|tijd|elapsed|epoch|seconds|secs|millis|xvalue|xaxis)"
    r"(in)?(s|sec|seconds|ms|us|ns|min|h|hours|d|days|utc)?"
)
_TIME_WORDS = {"time", "timestamp", "stamp", "date", "datum", "zeit", "micros", "millis", "uptime"}
_TIME_OF_DAY = re.compile(r"(local)?time|(uhr)?zeit|clock|h[hr]m[mn].*|(hour|hr|hh)(end\w*|utc)?")
_SPAN = re.compile(r"(year|month|week|day|hour|minute|second)s?")
_COUNTER = re.compile(
    r"|index|idx|id|row|no\.?|nr\.?|#|n|i|k|sample|record|step|level0|\.\.\.1|x1?|"
    r"(.*\.)?seq(uence)?|scan|number|(sample|record|scan)(index|no\.?|number|#)"
)
_GROUP = re.compile(r"(run|group|trajectory|traj|experiment|trial|episode|batch)(id|no|number)?")


def calendar_part(name: str) -> str:
    """The `stem` of a name, with a short form such as YR written out."""
    bare = stem(name).lstrip("#")
    return _SHORT_FORMS.get(bare, bare)


def is_clock_name(name: str) -> bool:
    return bool(_TIME.fullmatch(stem(name)))


def is_time_of_day_name(name: str) -> bool:
    return bool(_TIME_OF_DAY.fullmatch(stem(name)))


def is_span_name(name: str) -> bool:
    return bool(_SPAN.fullmatch(stem(name)))


def is_time_name(name: str) -> bool:
    return is_clock_name(name) or is_span_name(name)


def is_counter_name(name: str) -> bool:
    return bool(_COUNTER.fullmatch(stem(name)))


def is_group_name(name: str) -> bool:
    return bool(_GROUP.fullmatch(stem(name)))


def words_of(name: str) -> list[str]:
    """The words of "flowTime_ms", in lower case."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name[:200])
    return re.findall(r"[^\W\d_]+", parted.casefold())


def mentions_time(name: str) -> bool:
    return is_time_name(name) or not _TIME_WORDS.isdisjoint(words_of(name))


def unit_of_time(name: str) -> float | None:
    """The seconds in the unit with which a name ends, as "stamp.nsecs" does."""
    words = words_of(name)
    return SECONDS_IN.get(words[-1]) if words else None
