"""A long table of time, tag and value, as a table with a column for each tag that is asked for."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..cells.numbers import is_numeric
from ..names import is_counter_name, is_group_name, mentions_time
from ..options import Options, Report, counted, listing, quoted
from ..table import Table, matches, stem, tidy_text
from .probes import holds_times

_TAG = re.compile(
    r"(tag|var|variable|signal|channel|sensor|point|item|metric|parameter|field|entity|topic|name)"
    r"(name|id|path)?"
)
_VALUE = re.compile(r"(var|tag|float|num|numeric|raw)?(value|val|wert)|reading|messwert|state")
_QUALITY = re.compile(r"(data)?(quality|status)")
_MOST_TAGS = 20_000


def tag_column(table: Table, options: Options) -> int | None:
    """The column that holds, as its labels, the channels that are named but are no columns."""
    wanted = [key for key in _channel_keys(table, options) if not _is_column(table, key)]
    if not wanted:
        return None
    columns = sorted(range(len(table.columns)), key=lambda c: not _is_tag_name(table.names[c]))
    for column in columns[:50]:
        if table.columns[column].dtype.kind == "O" or _is_tag_name(table.names[column]):
            labels = _labels(table.columns[column])[1]
            if any(_tag_of(key, labels, table) for key in wanted):
                return column
    return None


def widened(table: Table, options: Options, report: Report) -> Table:
    """`table` with a column for each tag in `options`, if it is a long table."""
    column = tag_column(table, options)
    if column is None:
        _refuse_mixed_tags(table, options)
        return table
    codes, labels = _labels(table.columns[column])
    wanted: dict[str, tuple[int, int]] = {}
    for key in _channel_keys(table, options):
        if _is_column(table, key):
            continue
        if not (found := _tag_of(key, labels, table)):
            raise ValueError(
                f"There is no tag {quoted(key)} in {table.label(column)}, or more than one. The "
                f"tags are {listing(labels)}."
            )
        tag, source = found
        name = labels[tag] if source is None else f"{labels[tag]}.{table.names[source]}"
        wanted[name] = tag, _value_column(table, column, key, options) if source is None else source

    rows = np.flatnonzero(np.isin(codes, [tag for tag, _ in wanted.values()]))
    cells = [own.iloc[rows].reset_index(drop=True) for own in table.columns]
    is_bad = _bad_rows(cells, table.names, report)
    channels = [cells[c].mask((codes[rows] != tag) | is_bad) for tag, c in wanted.values()]
    # What is left of the file's columns keeps its positions, and can be the time or the group.
    for used in {column, *(source for _, source in wanted.values())}:
        cells[used] = pd.Series(np.nan, index=range(len(rows)))
    report.note(f"Took {counted(len(wanted), 'channel')} from the tags in {table.label(column)}.")
    return replace(
        table,
        columns=cells + channels,
        names=[*table.names, *wanted],
        locate=lambda row: table.locate(int(rows[row])),
        runs=None,
        first_pause=None,
        is_long=True,
    )


def _channel_keys(table: Table, options: Options) -> list[str]:
    keys = [
        key for key in [*(options.states or []), *(options.inputs or [])] if isinstance(key, str)
    ]
    parts = ([key] if matches(table.names, key) else key.split(",") for key in keys)
    return [part.strip() for own in parts for part in own]


def _is_column(table: Table, key: str) -> bool:
    is_position = re.fullmatch(r"-?\d{1,9}", key) and abs(int(key) + 0.5) < len(table.columns)
    return bool(is_position or key in table.variables or matches(table.names, key))


def _is_tag_name(name: str) -> bool:
    return bool(_TAG.fullmatch(stem(name)))


def _labels(cells: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's position among the distinct labels, and those; none if there are too many."""
    codes, distinct = pd.factorize(cells)
    if len(distinct) > _MOST_TAGS:
        return codes, []
    texts = [
        f"{label:.15g}" if isinstance(label, float) else tidy_text(label) for label in distinct
    ]
    merged, labels = pd.factorize(pd.Series(texts, dtype=object))
    return np.r_[merged, -1][codes], labels.tolist()


def _tag_of(key: str, labels: list[str], table: Table) -> tuple[int, int | None] | None:
    """The tag that `key` names, and the column of its values if it is "tag.column"."""
    if len(found := matches(labels, key)) == 1:
        return found[0], None
    tag, _, name = key.rpartition(".")
    found, columns = matches(labels, tag), matches(table.names, name)
    return (found[0], columns[0]) if tag and len(found) == len(columns) == 1 else None


def _value_column(table: Table, tags: int, key: str, options: Options) -> int:
    others = [column for column in range(len(table.columns)) if column != tags]
    named = [column for column in others if _VALUE.fullmatch(stem(table.names[column]))]
    if len(named) == 1:
        return named[0]
    taken = table.find([*(options.time or []), *(options.group or [])], "the time or the group")
    taken += [column for columns in table.roles.values() for column in columns]
    found = [
        column
        for column in named or others
        if column not in taken and _may_hold_values(table, column, options)
    ]
    if len(found) == 1:
        return found[0]
    if not found:
        raise ValueError(f"There is no column of numbers for the tag {quoted(key)}.")
    example = f"{key}.{table.names[found[0]]}"
    choices = " or ".join(map(table.label, found[:9]))
    raise ValueError(
        f"The values of the tag {quoted(key)} may be in {choices}. "
        + (f"Name one, as {quoted(example)}." if table.names[found[0]] else "Give the time.")
    )


def _may_hold_values(table: Table, column: int, options: Options) -> bool:
    name, cells = table.names[column], table.columns[column]
    counts = is_counter_name(name) and cells.dtype.kind in "iu"
    if name and (mentions_time(name) or counts or is_group_name(name)):
        return False
    is_other = _QUALITY.fullmatch(stem(name)) or holds_times(cells) or not cells.count()
    return not is_other and is_numeric(cells, options)


def _bad_rows(columns: list[pd.Series], names: list[str], report: Report) -> np.ndarray:
    is_bad = np.zeros(len(columns[0]), bool)
    for cells, name in zip(columns, names, strict=True):
        if _QUALITY.fullmatch(stem(name)) and cells.dtype.kind == "O":
            is_bad |= cells.astype(str).str.match("bad", case=False, na=False).to_numpy(bool)
    if is_bad.any():
        report.alert(f"{counted(is_bad.sum(), 'value')} of bad quality counted as missing.")
    return is_bad


def _refuse_mixed_tags(table: Table, options: Options) -> None:
    """The values of several tags are not one channel."""
    if options.group is not None or options.states or table.roles:
        return
    if not any(_VALUE.fullmatch(stem(name)) for name in table.names):
        return
    for column, name in enumerate(table.names):
        if _is_tag_name(name) and table.columns[column].dtype.kind == "O":
            labels = _labels(table.columns[column])[1]
            if 1 < len(labels) <= len(table) / 2:
                raise ValueError(
                    f"Each row holds one of the tags in {table.label(column)}: {listing(labels)}. "
                    "Name those that you want as the states and the inputs, or give that column "
                    "as the group if each tag is a run."
                )
