"""Which columns are the time, the runs, the states and the inputs."""

from dataclasses import dataclass

import numpy as np

from ..cells.numbers import column_numbers, is_numeric
from ..names import (
    CALENDAR,
    calendar_part,
    is_counter_name,
    is_group_name,
    is_time_name,
    mentions_time,
)
from ..options import Key, Options, Report, listing
from ..table import Table, stem
from .joined_times import part_unit
from .probes import first_numbers, holds_times, share_of_equal_steps
from .times import guess_time, with_finer_columns


@dataclass
class Roles:
    time: list[int]
    group: list[int]
    states: list[int]
    inputs: list[int]
    #: `time` only numbers the rows: it shows gaps and restarts, but gives no dt.
    counts_rows: bool = False
    dt: float | None = None

    @property
    def is_timed(self) -> bool:
        return bool(self.time) and not self.counts_rows


def assign_roles(table: Table, options: Options, report: Report) -> Roles:
    given = _given_columns(table, options, report)
    taken = {column for columns in given.values() for column in columns}
    free = [column for column in range(len(table.columns)) if column not in taken]
    free = [column for column in free if not table.is_margin(column)]

    if "group" not in given and len(free) + len(given.get("states", [])) > 1:
        given["group"] = [c for c in free if _is_group(table, c)][:1]
        for column in given["group"]:
            report.alert(f"The {table.label(column)} was taken to tell runs apart.")
            free.remove(column)
    is_guessed = "time" not in given and len(free) + len(given.get("states", [])) > 1
    time = guess_time(table, free, options) if is_guessed else given.get("time", [])
    if is_guessed or len(time) == 1:
        time = with_finer_columns(table, time, free)
    if is_guessed and time:
        report.note(f"Time was taken from {' and '.join(map(table.label, time))}.")
    free = [column for column in free if column not in time]

    roles = Roles(time, given.get("group", []), given.get("states", []), given.get("inputs", []))
    for column in free:
        if stem(table.names[column]) in ("dt", "ts") and (step := _one_value(table, column)):
            roles.dt = step
            report.note(f"The {table.label(column)} gives the step, {step:.6g}.")
            free.remove(column)
            break
    if not time and options.time is None:
        roles.time = given.get("counter", [])
        roles.counts_rows = bool(roles.time)
    if not roles.states:
        roles.states = _default_states(table, free, time, options, report)
    return roles


def _given_columns(table: Table, options: Options, report: Report) -> dict[str, list[int]]:
    """The roles that the user gives, and then those that the source does."""
    given: dict[str, list[int]] = {}
    for role, keys in _given_keys(table, options, report).items():
        try:
            given[role] = table.find(keys, role)
        except ValueError:
            if not (options.remembered and role in ("time", "group")):
                raise
            names = listing(list(map(str, keys)))
            report.note(f"There is no {role} column {names}, as the model's data had.")
    taken = [column for columns in given.values() for column in columns]
    if twice := [column for column in taken if taken.count(column) > 1]:
        uses = " and ".join(role for role, cs in given.items() for c in cs if c == twice[0])
        raise ValueError(f"The {table.label(twice[0])} is given twice, for {uses}.")
    for role, columns in table.roles.items():
        if role not in given and (unused := [c for c in columns if c not in taken]):
            given[role] = unused
            taken += unused
    return given


def _given_keys(table: Table, options: Options, report: Report) -> dict[str, list[Key]]:
    """The columns that the options name, with positions that count blank columns too."""
    roles = ("time", "group", "states", "inputs")
    given = {role: keys for role in roles if (keys := getattr(options, role)) is not None}
    positions = [key for keys in given.values() for key in keys if isinstance(key, int)]
    if not any(0 <= key < len(table.columns) and table.is_margin(key) for key in positions):
        return given
    # Nobody means a column that is blank and has no name, so they have not counted those.
    filled = [column for column in range(len(table.columns)) if not table.is_margin(column)]
    if max(positions) >= len(filled):
        return given
    report.alert("A position is that of a blank column, so blank columns were not counted.")
    return {
        role: [filled[key] if isinstance(key, int) and key >= 0 else key for key in keys]
        for role, keys in given.items()
    }


def _one_value(table: Table, column: int) -> float | None:
    values = first_numbers(table, column)
    constant = len(values) and values[0] > 0 and table.columns[column].nunique() == 1
    return float(values[0]) if constant else None


def _is_group(table: Table, column: int) -> bool:
    cells = table.columns[column]
    return bool(
        is_group_name(table.names[column])
        and 0 < 2 * cells.nunique() <= len(cells)
        and (first_numbers(table, column) % 1 == 0).all()
    )


def _count_filled(table: Table, column: int, options: Options) -> int:
    cells = table.columns[column]
    if options.missing or (cells.dtype.kind == "O" and is_numeric(cells, options)):
        try:
            return int(np.sum(~np.isnan(column_numbers(table, column, options, Report()))))
        except ValueError:
            pass  # What is wrong with a cell is said when the column is read in earnest.
    return int(cells.count())


def _why_no_state(table: Table, column: int, time: list[int], options: Options) -> str | None:
    timed = bool(time)
    cells, name = table.columns[column], stem(table.names[column])
    filled = _count_filled(table, column, options)
    if filled == 0 or (filled < 0.1 * len(cells) and len(table.columns) > 1):
        return "mostly blank" if filled else "blank"
    if holds_times(cells) or (timed and calendar_part(name) in CALENDAR):
        return "dates or times"
    if not is_numeric(cells, options):
        return "text"
    values = first_numbers(table, column, options)
    if timed and is_time_name(name) and len(name) > 3:
        return "times"
    if timed and table.steps is not None and _is_another_clock(table, column, time[0]):
        return "times"
    # R calls its row numbers X, but beside no time that is a state's name.
    is_timed = timed or bool(table.steps)
    if is_counter_name(name) and (name or any(table.names)) and (name[:1] != "x" or is_timed):
        steps = np.diff(values)
        whole = len(steps) > 1 and (values % 1 == 0).all()
        named_x = name[:1] == "x" and (column > 0 or table.names[column] != "X") and not table.steps
        unnamed_first = not name and column == 0
        if whole and not named_x and np.mean(steps > 0 if unnamed_first else steps == 1) > 0.9:
            return "row numbers"
    return None


def _is_another_clock(table: Table, column: int, time: int) -> bool:
    name = table.names[column]
    if not name:
        own, other = first_numbers(table, column), first_numbers(table, time)
        return len(own) > 2 and np.array_equal(own, other)
    if not mentions_time(name) or len(stem(name)) < 4:
        return False
    is_part = "stamp" in name.casefold() and part_unit(name) is not None
    values = first_numbers(table, column)
    return is_part or bool(
        share_of_equal_steps(values, 0.4) > 0.8 and np.mean(np.diff(values) > 0) > 0.9
    )


def _default_states(
    table: Table, free: list[int], time: list[int], options: Options, report: Report
) -> list[int]:
    reasons = {column: _why_no_state(table, column, time, options) for column in free}
    states = [column for column in free if reasons[column] is None]
    if not states:
        states = [column for column in free if reasons[column] == "row numbers"][-1:]
    left_out = [f"{table.label(c)} ({reasons[c]})" for c in free if c not in states]
    if not states:
        found = f"; there is only {', '.join(left_out[:10])}" if left_out else ""
        raise ValueError(f"No column of numbers is left for the states{found}.")
    if left_out:
        harmless = all(reasons[c] not in ("text", "mostly blank") for c in free)
        more = f" and {len(left_out) - 10} more" if len(left_out) > 10 else ""
        (report.note if harmless else report.alert)(f"Left out {', '.join(left_out[:10])}{more}.")
    for column in states[:1] + states[1:][-1:] if len(states) > 1 else []:
        values = first_numbers(table, column, options)
        ticks = len(values) > 9 and np.mean(np.diff(values) > 0) > 0.9
        if ticks and share_of_equal_steps(values, 0.05) > 0.9:
            report.alert(
                f"The {table.label(column)} rises in equal steps, and was kept as a state. If it "
                "is a time or a row number, name it as the time or choose the states."
            )
    return states
