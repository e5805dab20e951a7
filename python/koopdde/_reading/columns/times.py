"""Which columns hold the time, where the user does not say."""

import re

import numpy as np

from ..._support.types import Floats
from ..cells.date_spelling import DOTTED_CLOCK, looks_like_time
from ..cells.numbers import sample_of, spelled
from ..cells.numeric_dates import packed_dates, serial_dates
from ..names import SECONDS_IN, is_clock_name, is_span_name, is_time_of_day_name, mentions_time
from ..options import Options, Report
from ..table import Table, stem
from .joined_times import calendar_columns, is_packed_clock, part_unit
from .probes import PROBE, first_numbers, holds_times, share_of_equal_steps

#: The largest month, day, hour, minute and second.
_LARGEST = (12, 31, 24, 59, 60)


def guess_time(table: Table, free: list[int], options: Options) -> list[int]:
    found = _dated_or_named(table, free, options)
    calendar = [free[i] for i in calendar_columns([table.names[column] for column in free])]
    found = found or calendar or _span(table, free)
    # A step of the user's own shows that they expect no time in the file.
    if (
        not found
        and table.steps is not None
        and options.dt in (None, *(s.seconds for s in table.steps))
    ):
        found = _unnamed_calendar(table, free) or _ticking(table, free, options)
    return found


def with_finer_columns(table: Table, time: list[int], free: list[int]) -> list[int]:
    """`time`, and the columns that hold its clock time or its fraction of a second."""
    time = list(time)
    while time:
        # Away from its neighbour, a part of the time is known by its name alone.
        named = [c for c in free[:99] if part_unit(table.names[c]) or is_clock_name(table.names[c])]
        others = [c for c in dict.fromkeys([time[-1] + 1, *named]) if c in free and c not in time]
        finer = [column for column in others if _refines(table, time, column)]
        if not finer:
            break
        time.append(finer[0])
    return time


def _dated_or_named(table: Table, free: list[int], options: Options) -> list[int]:
    dated = [column for column in free if holds_times(table.columns[column])]
    for column in free:
        name = table.names[column]
        may_lead = column in dated or is_clock_name(name) or stem(name).startswith("yyyymm")
        if (may_lead or part_unit(name) == 1) and with_finer_columns(table, [column], free)[1:]:
            return [column]
        if column in dated:
            # The start of a query or of a batch may stand before the time of the sample.
            counts = [table.columns[c].iloc[:PROBE].nunique() for c in [*dated[:9], column]]
            if counts[-1] > 1 and (10 * counts[-1] > max(counts) or is_clock_name(name)):
                return [column]
        elif is_clock_name(name):
            values = first_numbers(table, column, options)
            if is_packed_clock(values) and (day := _day_of(table, column, free)):
                return day
            if _is_named_clock(name, values, options):
                return [column]
    return []


def _is_named_clock(name: str, values: Floats, options: Options) -> bool:
    """T may be a temperature and Ts a setting, so a short name must tick like a clock."""
    if name == "t" and (
        options.resample
        or (len(values) > 9 and _rises(values) and share_of_equal_steps(values, 1e-6) > 0.5)
    ):
        return True
    return (
        (share_of_equal_steps(values, 0.4) > 0.8 and not name.startswith("T"))
        or (share_of_equal_steps(values, 0.01) > 0.9 and len(set(values)) > len(values) / 50)
        or (len(stem(name)) > 3 and len(set(values)) > 1)
    )


def _day_of(table: Table, clock: int, free: list[int]) -> list[int]:
    days = [c for c in free[:99] if c != clock and is_clock_name(table.names[c])]
    return [column for column in days if _refines(table, [column], clock)][:1]


def _span(table: Table, free: list[int]) -> list[int]:
    spans = [column for column in free if is_span_name(table.names[column])]
    if len(spans) == 1 and share_of_equal_steps(first_numbers(table, spans[0]), 0.05) > 0.8:
        return spans
    # Hour, minute and second, with no date.
    hours = [column for column in spans if part_unit(table.names[column]) == 3600]
    whole = with_finer_columns(table, hours[:1], free)
    return whole if len(whole) > 1 else []


def _rises(values: Floats) -> bool:
    return len(values) > 2 and bool(np.mean(np.diff(values) >= 0) > 0.95 and np.ptp(values))


def _ticking(table: Table, free: list[int], options: Options) -> list[int]:
    """A column that ticks, and has a time in its name, a unit of time, or the stated step."""
    for column in free[:20]:
        name, cells = table.names[column], table.columns[column]
        units = [row[column].strip("()[]").casefold() for row in table.units if column < len(row)]
        units += [stem(name)] * (column == 0 and len(name) > 1)
        is_timely = mentions_time(name) or any(unit in SECONDS_IN for unit in units)
        if not (is_timely or table.steps or cells.dtype.kind in "iu") or table.is_margin(column):
            continue
        values = first_numbers(table, column, options)
        if is_clock_name(name) and not table.steps:
            continue
        if not _rises(values) and not _rises(-values):
            continue
        if len(values) > 9 and packed_dates(values, name):
            return [column]
        if share_of_equal_steps(values, 0.4) > 0.8:
            step = np.median(np.diff(values))
            is_stated = any(abs(step / s.seconds - 1) < 0.01 for s in table.steps or [])
            if is_timely or (is_stated and not (name and (values == np.arange(len(values))).all())):
                return [column]
    return []


def _unnamed_calendar(table: Table, free: list[int]) -> list[int]:
    """The first columns, if they count like year, month, day and so on, and name each row."""
    if any(table.names) or len(free) < 3 or table.columns[free[0]].dtype.kind not in "iu":
        return []
    key = first_numbers(table, free[0])
    if len(key) < 6 or not 1800 <= key.min() <= key.max() < 2200:
        return []
    for count, (column, largest) in enumerate(zip(free[1:-1], _LARGEST, strict=False), 2):
        part = first_numbers(table, column)
        if len(part) != len(key) or (part % 1).any() or part.min() < (count < 4):
            break
        if part.max() > largest:
            break
        key = 100 * key + part
        if abs(np.sign(np.diff(key)).mean()) > 0.95:
            # Minutes that never change still belong to the time.
            rest = [c for c in free[count : min(6, len(free) - 1)] if count > 3]
            steady = [c for c in rest if _is_steady_part(first_numbers(table, c))]
            return free[: count + (steady == rest[: len(steady)]) * len(steady)]
    return []


def _is_steady_part(values: Floats) -> bool:
    return len(set(values)) == 1 and values[0] in range(60)


def _refines(table: Table, time: list[int], column: int) -> bool:
    """Whether `column` tells where in the day, hour or second of `time` a row is."""
    name, last = table.names[column], time[-1]
    unit, coarse = part_unit(name), part_unit(table.names[last])
    before, cells = table.columns[last].iloc[:PROBE], table.columns[column].iloc[:PROBE]
    is_text = cells.dtype.kind not in "fiub"
    if not (unit or is_text or mentions_time(name) or is_time_of_day_name(name)):
        return False
    texts = sample_of(before.iloc[:20])
    is_day = len(time) == 1 and bool(texts) and all(map(_is_day, texts))
    if len(time) == 1 and before.dtype.kind in "iu":
        is_day |= serial_dates(before.to_numpy(float), table.names[last], Report()) is not None
    own = sample_of(cells.iloc[:20])
    if is_day and own and all(map(_is_clock, own)):
        return True
    values = first_numbers(table, column)
    if not len(values) or values.min() < 0 or (unit != 1 and (values % 1).any()):
        return False
    repeats = before.nunique() < 0.9 * before.count()
    if is_day:
        is_packed = is_time_of_day_name(name) and is_packed_clock(values)
        return repeats and (is_packed or (unit == 3600 and values.max() <= 24))
    if unit is None:
        return False
    if unit >= 1:
        return coarse == 60 * unit and values.max() <= 60 and repeats
    if not all(re.fullmatch(r"\d+(\.0)?|.*\d[:.]\d\d[:.]\d\d(\s?[AP]M)?", text) for text in texts):
        return False
    is_pair = coarse == 1 and unit < 1e-3
    if coarse is not None and coarse < 1:
        return False
    return values.max() * unit < 1 and (is_pair or repeats or not values.any())


def _is_day(text: str) -> bool:
    number = spelled(text)
    is_packed = bool(number and re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d\.0", str(number.value)))
    text = text.removesuffix(" 00:00:00")
    return is_packed or (looks_like_time(text) and ":" not in text)


def _is_clock(text: str) -> bool:
    with_colons = re.match(r"\d\d?:\d\d", text) and looks_like_time(text)
    return bool(with_colons or DOTTED_CLOCK.fullmatch(text))
