"""Where the table is in a text file: its separator, header, first row and last row."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from .dates import looks_like_time
from .limits import MAX_LINE_BYTES, MAX_LINES_ABOVE_DATA, require_few_columns
from .numbers import bare, is_blank, spelled
from .options import Options, Report, counted, quoted
from .table import matches, tidy_names

#: The start of a comment line. A spreadsheet's #N/A and #DIV/0! are cells.
COMMENT = r"[ ]*(?:#(?![A-Z/0]+[!?]|N/?[AV]\b)|%|//)"
_COMMENT = re.compile(COMMENT + "[#%]*")
_UNIT = re.compile(
    r"|\(.*\)|\[.*\]|[-%1]|.*[°/].*|[kmµμunMhcd]?(s|m|g|V|A|W|K|N|J|Pa|Hz|l|L|bar|mol)|sec|seconds|"
    r"min|h|d|days|deg ?[CF]?|[CF]|rad|rpm|ppm|psi|[Vv]olts?|a\.u\."
)
_TAIL_LINES = 80


@dataclass
class Layout:
    #: " " stands for any run of blanks.
    separator: str
    names: list[str]
    #: The lines of the header as they stand in the file, in which they may recur.
    header_lines: list[str]
    #: The body is data[start:stop], and begins on this line, counted from 1.
    start: int
    stop: int
    first_line: int
    #: Some of the body's rows, from both ends.
    sample: list[list[str]]
    has_comments: bool


@lru_cache(maxsize=4096)
def is_value(cell: str) -> bool:
    return spelled(cell) is not None or looks_like_time(cell)


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, without the empty ones at its end."""
    if separator == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^ \t]+', line)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_layout(data: bytes, options: Options, report: Report) -> Layout:
    head, tail = _head(data), _tail(data)
    filled = [line for _, line in tail if line.strip(" \t,;|")]
    commented = [line for line in filled if _COMMENT.match(line)]
    # Where every line begins with #, that is a label such as #1.
    has_comments = len(commented) < len(filled) and not (
        2 * len(commented) > len(filled) and re.match(r"#\d", filled[-1])
    )
    filled = [line for line in filled if not (has_comments and _COMMENT.match(line))]
    filled = [line for line in filled if re.search(r"\d", line)]
    if not filled:
        raise ValueError("There are no rows of numbers." if data.strip() else "The file is empty.")
    body = filled[len(filled) // 3 :]
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t ]*', head[0][1])
    separator = options.separator or (declared and declared[1])
    separator = separator or _separator(body, [line for _, line in head], options)
    shape = _Shape([split(line, separator) for line in body], separator, has_comments, options)

    lines = [line for _, line in head]
    first = _first_row(lines, shape, options)
    at, names, header_lines = _header(lines, first, shape, options, report)
    if not names and options.header is None and _numbers_the_columns(lines[first:], shape, report):
        at, first = first, first + 1
    if above := [line for line in lines[bool(declared) : at] if line.strip(" \t,;|")]:
        say = report.alert if any(map(shape.is_data, above)) else report.note
        say(f"Skipped {counted(len(above), 'line')} above the table, from {quoted(above[0])}.")

    stop, footer = len(data), []
    for offset, line in reversed(tail):
        if shape.is_data(line) or offset <= head[first][0] or shape.is_missing(line):
            break
        stop = offset
        footer += [line] if line.strip(" \t,;|") else []
    if footer:
        report.alert(
            f"Skipped {counted(len(footer), 'line')} below the table, from {quoted(footer[-1])}."
        )
    sample = [split(line, separator) for line in lines[first : first + 200] + body]
    return Layout(
        separator, names, header_lines, head[first][0], stop, first + 1, sample, has_comments
    )


def _line(data: bytes, start: int, stop: int) -> tuple[int, str]:
    if stop - start > MAX_LINE_BYTES:
        raise ValueError(
            f"A line has {stop - start:,} bytes, and the limit is {MAX_LINE_BYTES:,}. Each sample "
            "must be a row, and each channel a column."
        )
    return start, data[start:stop].decode()


def _head(data: bytes) -> list[tuple[int, str]]:
    """The first lines with their offsets. A quoted name may hold a line break."""
    lines: list[tuple[int, str]] = []
    start = 0
    while start < min(len(data), 8 * MAX_LINE_BYTES) and len(lines) <= MAX_LINES_ABOVE_DATA:
        stop = data.index(b"\n", start)
        if data.count(b'"', start, stop) % 2 and re.search(rb'(^|[,;\t])"[^"]*$', data[start:stop]):
            closed = re.match(rb'\n[^"\n]*"(?:[^"\n]|"[^"]{0,99}")*\n', data[stop : stop + 9999])
            stop += closed.end() - 1 if closed else 0
        lines.append(_line(data, start, stop))
        start = stop + 1
    return lines


def _tail(data: bytes) -> list[tuple[int, str]]:
    """The last lines with their offsets, back to where enough of them are filled."""
    lines, stop, filled = [], len(data) - 1, 0
    while stop >= 0 and filled < _TAIL_LINES:
        start = data.rfind(b"\n", 0, stop) + 1
        lines.append(_line(data, start, stop))
        filled += bool(lines[-1][1].strip(" \t,;|"))
        stop = start - 1
    return lines[::-1]


def _separator(body: list[str], head: list[str], options: Options) -> str:
    def is_jumble(cell: str, strict: bool) -> bool:
        """Whether a cell is several values, still joined by their real separator."""
        if is_value(cell) and not (strict and " " in cell and spelled(cell)):
            return False
        parts = re.split(r"[\s,;|]+", cell)
        return len(parts) > 1 and all(is_value(part) or is_blank(part) for part in parts)

    for mark in ";|\t,":
        rows = [split(line, mark) for line in body]
        if 2 * sum(len(row) > 1 for row in rows) < len(rows):
            continue
        if mark == "," and _commas_are_decimal(body, head, options):
            break
        strict = mark == "," and not any('"' in line for line in body)
        if 2 * sum(any(is_jumble(cell, strict) for cell in row) for row in rows) < len(rows):
            return mark
    # One column, perhaps with trailing separators.
    for mark in ";,":
        if all(line.rstrip().endswith(mark) for line in body):
            return mark
    return " "


def _commas_are_decimal(body: list[str], head: list[str], options: Options) -> bool:
    """Tell one column of 1,5 from two columns of whole numbers."""
    pairs = [re.fullmatch(r"\s*([-+]?\d+)(?:,(\d+)([eE][-+]?\d+)?)?[\s;]*", line) for line in body]
    if not all(pairs) or options.decimal:
        return all(pairs) and options.decimal == ","
    words = [line for line in head[:50] if re.search(r"[^\W\deE]", line)]
    if words and len(split(words[-1], ",")) == 2:
        return False
    found = [pair for pair in pairs if pair]
    if any(not p[2] or p[3] or p[1] == "-0" or re.match(r"0\d", p[2]) for p in found):
        return True
    if {int(b[1][:18]) - int(a[1][:18]) for a, b in pairwise(found)} == {1} and not words:
        return False
    raise ValueError(
        f"A row such as {quoted(body[0])} is ambiguous: it may be one number or two. Give "
        "decimal=',' for one, or separator=',' for two."
    )


class _Shape:
    """What a row of the body looks like."""

    def __init__(
        self, rows: list[list[str]], separator: str, has_comments: bool, options: Options
    ) -> None:
        self.separator, self.has_comments = separator, has_comments
        self.markers = {str(marker).casefold() for marker in options.missing or []}
        self.rows = rows
        self.width = Counter(map(len, rows)).most_common(1)[0][0]
        require_few_columns(max(map(len, rows)))
        self.value_columns = []
        for i in range(self.width):
            cells = [row[i] for row in rows if i < len(row) and not self.is_gap(row[i])]
            if cells and 2 * sum(map(is_value, cells)) >= len(cells):
                self.value_columns.append(i)
        if not self.value_columns:
            raise ValueError(
                f"No column of numbers was found in rows such as {quoted(separator.join(rows[0]))}"
                ". If this is a table, give its separator."
            )

    def is_gap(self, cell: str) -> bool:
        return is_blank(cell) or cell.casefold() in self.markers

    def is_comment(self, line: str) -> bool:
        return self.has_comments and _COMMENT.match(line) is not None

    def is_data(self, line: str) -> bool:
        """Whether the first cell that should be a value is one."""
        row = split(line, self.separator)
        cells = (row[i] for i in self.value_columns if i < len(row) and not self.is_gap(row[i]))
        return not self.is_comment(line) and is_value(next(cells, ""))

    def is_missing(self, line: str) -> bool:
        """Whether a line is a row of the body in which every value is marked as missing."""
        row = split(line, self.separator)
        cells = [row[i] for i in self.value_columns if i < len(row)]
        return any(cell.strip("-") for cell in cells) and all(map(self.is_gap, cells))

    def could_be_header(self, line: str) -> bool:
        row = split(line, self.separator)
        return len(row) >= self.width and not any(map(is_value, row)) and not self.is_missing(line)


def _first_row(lines: list[str], shape: _Shape, options: Options) -> int:
    for i in range(options.header or 0, len(lines)):
        if not (shape.is_data(lines[i]) or shape.is_missing(lines[i])):
            continue
        if options.header is not None:
            return i
        # A date or a setting above the header looks like data, but a header follows it.
        narrow = len(split(lines[i], shape.separator)) < shape.width
        above = next((line for line in reversed(lines[:i]) if line.strip()), "")
        headed = shape.could_be_header(above) and not (narrow and shape.width > 1)
        following = [line for line in lines[i + 1 : i + (40 if narrow else 4)] if line != above]
        ahead = [line for line in following if not shape.is_comment(line)]
        if headed or not any(map(shape.could_be_header, ahead[:-1])):
            return i
    raise ValueError(
        f"No row of numbers was found in the first {counted(len(lines), 'line')}"
        + (f", below the header on line {options.header}." if options.header else ".")
    )


def _header(
    lines: list[str], first: int, shape: _Shape, options: Options, report: Report
) -> tuple[int, list[str], list[str]]:
    """The line at which the table begins, its names, and the lines that its header takes."""
    if options.header is False:
        return first, [], []
    above = [i for i in range(first) if re.search(r"[^\s,;|=_+*#:-]", lines[i])]
    above = [options.header - 1] if options.header else above[-20:]
    rows = {i: row for i in above if (row := _names(lines[i], shape, bool(options.header)))}
    spoken = [i for i in above if not shape.is_comment(lines[i])]
    wanted = options.named_columns()
    named = [i for i, row in rows.items() if wanted and all(matches(row, k) for k in wanted)]
    if named:
        at = named[-1]
    elif (spoken and spoken[-1] in rows) or (above and above[-1] in rows):
        at = spoken[-1] if spoken and spoken[-1] in rows else above[-1]
        full = len(rows.get(at - 1, [])) >= len(rows[at]) > 1
        if (full or (at - 1 in rows and rows[at][0][:1] in "([")) and all(
            _UNIT.fullmatch(cell) for cell in rows[at]
        ):
            at -= 1
    else:
        return first, [], []
    for i in range(at + 1, first):
        if i in spoken or (options.header and lines[i].strip()):
            say = (
                report.alert
                if any(map(is_value, split(lines[i], shape.separator)))
                else report.note
            )
            say(f"Skipped line {i + 1}, {quoted(lines[i])}, under the header.")
    return at, tidy_names(rows[at]), [line for line in lines[at:first] if line.strip()]


def _names(line: str, shape: _Shape, certain: bool) -> list[str] | None:
    """The names on a line, if it can be the header."""
    comment = shape.is_comment(line)
    text = _COMMENT.sub("", line, count=1) if comment else line
    if text.startswith("sep="):
        return None
    width = shape.width
    if shape.separator != " " and not (comment and shape.separator not in text):
        row = [bare(cell) for cell in split(text, shape.separator)]
        if len(row) == width - 1 and shape.separator != "," and _has_row_numbers(shape):
            return ["", *row]
        if len(row) == width - 1 and text.startswith('"') and _has_row_numbers(shape):
            return ["", *row]
        enough = sum(map(bool, row)) > 1 or len(row) >= width or (len(row) == 1 and certain)
        if enough and (len(row) == width or not comment):
            return row
        if shape.separator != "\t":
            return None
    # Between blanks, only the count tells which spaces are inside names.
    words = split(text, " ")
    attempts = [
        words,
        re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", text),
        re.split(r"\s{2,}|\t", text.strip()),
        re.split(r"\s*[,;]\s*", text.strip()),
    ]
    if found := next((names for names in attempts if len(names) == width), None):
        return found
    if len(words) == width - 1 and _has_row_numbers(shape):
        return ["", *words]
    row = shape.rows[-1]
    clocks = [i for i in range(1, len(row)) if ":" in row[i] and looks_like_time(row[i - 1])]
    if clocks and (found := next((n for n in attempts if len(n) == width - 1), None)):
        return [*found[: clocks[0]], "", *found[clocks[0] :]]
    if certain:
        raise ValueError(f"The header {quoted(line)} does not name {counted(width, 'column')}.")
    return None


def _has_row_numbers(shape: _Shape) -> bool:
    """Whether the first column counts rows, to which R gives no name."""
    cells = [row[0] for row in shape.rows if row]
    return (
        shape.width > 2
        and all(cell.isdecimal() and len(cell) < 18 for cell in cells)
        and {int(b) - int(a) for a, b in pairwise(cells)} == {1}
    )


def _numbers_the_columns(lines: list[str], shape: _Shape, report: Report) -> bool:
    """Whether the first row is 0,1,2: the header that pandas gives to columns without names."""
    rows = [split(line, shape.separator) for line in lines[:12] if line.strip()]
    cells = rows[0][1:] if rows[0][:1] == [""] else rows[0]
    if len(rows) < 4 or not cells or cells != [str(i) for i in range(len(cells))]:
        return False
    if len(cells) < len(rows[0]):
        return rows[1][:1] != [""]
    numbers = [spelled(row[0]) for row in rows if row]
    steps = [b.value - a.value for a, b in pairwise(n for n in numbers if n)]
    is_time = bool(steps) and min(steps) > 0 and max(steps) < 1.5 * min(steps)
    if is_time or all(cell.lstrip("-").isdecimal() for row in rows for cell in row):
        return False
    if len(cells) == 1:
        report.note("The first line, 0, was read as a sample; if it is a header, give header=1.")
        return False
    report.alert(f"The line {quoted(lines[0])} was taken as a header; header=False keeps it.")
    return True
