"""Delimited text as a table."""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pandas as pd

from ...._support.types import Indices
from ...cells.numbers import evident_marks, spelled
from ...options import Options, Report, counted, quoted
from ...table import Table
from ..limits import MAX_LINES_ABOVE_DATA
from .body import Body, rows_only
from .labelled import is_labelled, read_labelled
from .layout import Layout, find_layout
from .lines import is_value, split, spread_lines
from .parsing import parse_rows
from .settings import stated_steps
from .stamps import stamps_as_column

#: Numbers between blanks, some of which are a vector in brackets.
_WITH_VECTOR = re.compile(r"[-+.\deE\s]*+\(++[-+.\deE]++ [-+.\deE][-+.\deE\s()]*+")
#: Settings that stand beside a table take no more rows than this.
_MOST_SETTINGS = 100


def read_text(data: bytes, options: Options, report: Report, *, word: str = "line") -> Table:
    """The table in `data`, which is UTF-8 with LF; `word` is what messages call a line."""
    is_open_ended = not data.endswith(b"\n")
    data += b"\n" * is_open_ended
    if data.isspace():
        raise ValueError("The file is empty.")
    spread = spread_lines(data)
    if is_labelled(spread, options):
        return read_labelled(data, spread, options, report)
    data, spread = _as_plain_cells(data, spread, options)
    layout, found = _longest_table(data, spread, options, report)
    if is_open_ended and layout.stop == len(data) and _looks_cut_off(layout.sample[-12:]):
        report.alert(
            "The last line has no line end and is shorter than the others, so it may be cut off. "
            "It was kept; remove it if its values are wrong."
        )
    body, skipped, breaks = found.rows, found.skipped, found.breaks
    del data, found

    def locate(row: int) -> str:
        return f"{word} {layout.first_line + row + bisect_right(skipped, row):,}"

    decimal = options.decimal or _decimal_mark(layout, report)
    n_lines = body.count(b"\n")
    frame = parse_rows(body, n_lines, layout, decimal, options, locate)
    if len(frame) < n_lines:
        report.alert(
            f"{counted(n_lines - len(frame), 'line break')} inside quotes stayed within cells; "
            "check that no quotation mark is left open."
        )
    usual = Counter(map(len, layout.sample)).most_common(1)[0][0]
    width = (
        len(layout.names) or (usual if layout.shape.separator == " " else layout.full_width()) or 1
    )
    if layout.shape.separator == " " and len(frame) == n_lines:
        frame = _blank_short_rows(frame, body, width, locate, report)
    _check_surplus(frame, width, locate, report)

    names = list(layout.names) or [""] * width
    settings = layout.settings + _take_settings_beside(frame, names)
    while names and not names[-1] and frame[len(names) - 1].isna().all():
        names.pop()
    if not names:
        raise ValueError("There are no rows of numbers.")
    runs = np.searchsorted(breaks, np.arange(len(frame)), side="right") if breaks else None
    table = Table([frame[i] for i in range(len(names))], names, locate, runs, decimal)
    table.steps = stated_steps(settings, decimal)
    table.units = [split(line, layout.shape.separator) for line in layout.header_lines[1:]]
    # Lines between most rows are only spacing.
    pauses = sorted(set(skipped) - set(breaks) - {len(frame)})
    table.first_pause = pauses[0] if 0 < 2 * len(pauses) < len(frame) else None
    return table


def _as_plain_cells(data: bytes, spread: list[str], options: Options) -> tuple[bytes, list[str]]:
    """With a terminal's times as a column, and no brackets of vectors or tabs that only align."""
    if (stamped := stamps_as_column(data, spread, options)) is not data:
        data, spread = stamped, spread_lines(stamped)
    if 2 * sum(bool(_WITH_VECTOR.fullmatch(line)) for line in spread) > len(spread):
        data = data.translate(bytes.maketrans(b"()", b"  "))
        spread = spread_lines(data)
    if b"\t\t" in data[:65536] and not options.separator:
        data = _without_aligning_tabs(data)
        spread = spread_lines(data)
    return data, spread


def _longest_table(
    data: bytes, spread: list[str], options: Options, report: Report
) -> tuple[Layout, Body]:
    """The table under the given header; without one, the longer where another table follows."""
    said = Report()
    layout = find_layout(data, spread, options, said)
    body = rows_only(data[layout.start : layout.stop], layout, said)
    if body.next_table:
        line, n_lines = body.next_table
        own = line - layout.first_line
        if options.header is None and n_lines > own and line < MAX_LINES_ABOVE_DATA:
            report.alert(f"Of several tables, that on line {line:,} was read; header picks one.")
            return _longest_table(data, spread, replace(options, header=line), report)
        said.alert(f"Left out the other table, from line {line:,} on; header={line} reads that.")
    report.include(said)
    return layout, body


def _take_settings_beside(frame: pd.DataFrame, names: list[str]) -> list[list[str]]:
    """Empty the columns that hold labels and their values in the first rows only; return those."""

    def ends_early(column: int) -> bool:
        cells = frame[column]
        return pd.isna(cells.iloc[-1]) and not cells.iloc[_MOST_SETTINGS:].count()

    settings: list[list[str]] = []
    for column in range(len(names) - 1):
        if frame[column].dtype.kind != "O" or not ends_early(column):
            continue
        labels = frame[column].iloc[:2].dropna()
        if labels.nunique() < 2 or any(is_value(str(label)) for label in labels):
            continue
        beside = list(takewhile(ends_early, range(column, min(column + 3, len(names)))))
        if len(beside) > 1:
            settings += [
                ["" if pd.isna(cell) else str(cell) for cell in row]
                for row in frame[beside].iloc[:_MOST_SETTINGS].to_numpy().tolist()
            ]
            for i in beside:
                frame[i], names[i] = np.nan, ""
    return settings


def _without_aligning_tabs(data: bytes) -> bytes:
    """Merge runs of tabs if they only line columns up: no row has fewer cells than another."""
    rows = [line.rstrip().split(b"\t") for line in data[:65536].split(b"\n")[:-1]]
    rows = [row for row in rows if len(row) > 1]
    if len({sum(map(bool, row)) for row in rows}) == 1 < len(set(map(len, rows))):
        return re.sub(rb"\t\t+", b"\t", data)
    return data


def _looks_cut_off(rows: list[list[str]]) -> bool:
    """Whether the last row lacks cells, or decimals, that all the rows before it have."""
    *others, last = rows
    if len(others) < 11 or min(map(len, others)) < len(last) or not last:
        return False
    *usual, own = (len(re.sub(r"^[^.,]*", "", row[len(last) - 1])) for row in rows)
    return len(last) < min(map(len, others)) or own < min(usual) == max(usual)


def _decimal_mark(layout: Layout, report: Report) -> str | None:
    numbers = [n for row in layout.sample for n in map(spelled, row[:50]) if n]
    evident = evident_marks(numbers)
    if not evident and layout.shape.separator == ";" and {n.mark for n in numbers} - {""} == {","}:
        report.note("Commas in numbers were read as decimal marks, as the separator is ';'.")
        return ","
    return evident.pop() if len(evident) == 1 else None


def _blank_short_rows(
    frame: pd.DataFrame, body: bytes, width: int, locate: Callable[[int], str], report: Report
) -> pd.DataFrame:
    """Between blanks, nothing tells which cell a short row lacks."""
    suspects: Indices = np.flatnonzero(frame[width - 1].isna())
    if width == 1 or not len(suspects):
        return frame
    ends = np.r_[-1, np.flatnonzero(np.frombuffer(body, np.uint8) == 10)]
    short = [
        i for i in suspects if len(split(body[ends[i] + 1 : ends[i + 1]].decode(), " ")) < width
    ]
    if not short:
        return frame
    report.alert(
        f"{counted(len(short), 'row')} with fewer than {width} cells counted as missing, first "
        f"on {locate(short[0])}."
    )
    return frame.drop(index=short).reindex(frame.index)


def _check_surplus(
    frame: pd.DataFrame, width: int, locate: Callable[[int], str], report: Report
) -> None:
    """A number beyond the last column means that the row's cells have slipped."""
    remarks = np.zeros(len(frame), bool)
    for i in range(width, frame.shape[1]):
        cells = frame[i][~remarks].dropna()
        for row, cell in zip(cells.index.tolist(), cells.tolist(), strict=True):
            if is_value(str(cell)):
                raise ValueError(
                    f"On {locate(row)}, {quoted(cell)} stands beyond the {counted(width, 'column')}"
                    " of the table. Look for a decimal comma or a missing name; give header=False "
                    "if the line above the data is only a title."
                )
            if str(cell).strip():
                remarks[row] = True
    if remarks.any():
        report.note(
            f"Text beyond the last column was ignored, first on {locate(int(remarks.argmax()))}."
        )
