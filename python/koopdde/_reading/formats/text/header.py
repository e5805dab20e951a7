"""The first row of a text table, and the names above it."""

import re
from itertools import pairwise, takewhile

from ...cells.date_spelling import looks_like_time
from ...cells.numbers import bare, spelled
from ...names import is_time_name
from ...options import Options, Report, counted, quoted
from ...table import matches, tidy_names
from .annotations import are_types, is_annotation
from .lines import COMMENT_START, split
from .shape import RowShape

_NUMBERED_NAME = re.compile(r"(?i)[#%* ]*(?:name|col|column|field) ?(\d{1,5}) *[=:] *([^:]+)")
_LABEL = re.compile(r"[^\W\d][\w ]*[:=]")
_DECIMAL = re.compile(r"(?<![\w.])\d+[.,]\d+(?![\w.)\]])")


def find_first_row(lines: list[str], shape: RowShape, options: Options) -> int:
    for i in range(options.header or _end_of_preamble(lines, shape), len(lines)):
        if not (shape.is_data(lines[i]) or shape.is_missing(lines[i])):
            continue
        if shape.is_message(lines[i]) or are_types(shape.values_in(lines[i])):
            continue
        if options.header is not None:
            return i
        if shape.is_labelled(lines[i]) and not (
            i and shape.could_be_header(lines[i - 1]) and any(map(shape.fits, lines[i + 1 : i + 2]))
        ):
            continue
        # A date or a setting above the header looks like data, but a header follows it.
        narrow = len(split(lines[i], shape.separator)) < shape.width
        above = next((line for line in reversed(lines[:i]) if line.strip()), "")
        headed = shape.could_be_header(above) and not (narrow and shape.width > 1)
        following = [line for line in lines[i + 1 : i + (40 if narrow else 4)] if line != above]
        ahead = [line for line in following if not shape.is_comment(line)]
        if headed or not any(_is_header(line, shape, narrow) for line in ahead[:-1]):
            # A first row that begins with a faulty cell is no header: it has one above it.
            faulty = i > 1 and bool(_DECIMAL.search(lines[i - 1]))
            faulty = faulty and len(split(lines[i - 1], shape.separator)) >= shape.width
            faulty = (
                faulty and not shape.is_comment(lines[i - 1]) and shape.holds_value(lines[i - 1])
            )
            faulty = faulty and not (shape.is_labelled(lines[i - 1]) or _LABEL.match(lines[i - 1]))
            return i - bool(faulty and shape.could_be_header(lines[i - 2]))
    raise ValueError(
        f"No row of numbers was found in the first {counted(len(lines), 'line')}"
        + (f", below the header on line {options.header}." if options.header else ".")
    )


def _is_header(line: str, shape: RowShape, any_width: bool) -> bool:
    """Whether a line that follows numbers is a header, and no message among the rows."""
    is_sentence = shape.separator == " " and len(line.split()) != shape.width
    return shape.could_be_header(line) and (any_width or not is_sentence)


def _end_of_preamble(lines: list[str], shape: RowShape) -> int:
    """The last header above the first few sound rows. Numbers before it belong to settings."""
    end, run = 0, 0
    for i, line in enumerate(lines):
        if shape.fits(line):
            run += 1
            if run == 3:
                return end
        elif line.strip() and not shape.is_comment(line):
            if not run and _is_header(line, shape, any_width=False):
                end = i
            run = 0
    return 0


def find_header(
    lines: list[str], first: int, shape: RowShape, options: Options, report: Report
) -> tuple[int, list[str], list[str]]:
    """The line at which the table begins, its names, and the lines that its header takes."""
    if options.header is False:
        return first, [], []
    above = [i for i in range(first) if re.search(r"[^\s,;|=_+*#:-]", lines[i])]
    above = [options.header - 1] if options.header else above[-20:]
    rows = {i: row for i in above if (row := _names(lines[i], shape, bool(options.header)))}
    spoken = [i for i in above if not (shape.is_comment(lines[i]) or shape.is_labelled(lines[i]))]
    if shape.blank_columns[:1] == [0]:
        spoken = sorted({*spoken, *(i for i in rows if shape.could_be_header(lines[i]))})
        spoken = [i for i in spoken if not shape.is_comment(lines[i])]
    if options.header is None:
        spoken = _up_to_names(lines, spoken, rows, shape)
    wanted = options.named_columns()
    named = [i for i, row in rows.items() if wanted and all(matches(row, k) for k in wanted)]
    if not named and (listed := _listed_names(lines[:first], shape.width)):
        return first, tidy_names(listed), []
    if named:
        at = named[-1]
    elif (spoken and spoken[-1] in rows) or (above and above[-1] in rows):
        at = spoken[-1] if spoken and spoken[-1] in rows else above[-1]
        if at in spoken and options.header is None and _is_title(lines, at, shape):
            if above[-1] in spoken or above[-1] not in rows:
                return first, [], []
            at = above[-1]
        at = _row_of_names(at, rows, shape.width)
    else:
        return first, [], []
    if options.header is None and not named and any(map(_DECIMAL.fullmatch, rows[at])):
        report.alert(
            f"Line {at + 1}, {quoted(lines[at])}, was taken as the header, though it holds "
            f"numbers. If it is a row, correct it; header={at + 1} confirms it."
        )
    for i in range(at + 1, first):
        if i in spoken or (options.header and lines[i].strip()):
            say = report.alert if shape.holds_value(lines[i]) else report.note
            say(f"Skipped line {i + 1}, {quoted(lines[i])}, under the header.")
    return at, tidy_names(rows[at]), [line for line in lines[at:first] if line.strip()]


def _up_to_names(
    lines: list[str], spoken: list[int], rows: dict[int, list[str]], shape: RowShape
) -> list[int]:
    """`spoken` without the few other lines between a row of names and the numbers."""
    are_settings = True
    for count in range(len(spoken), max(len(spoken) - 4, 0), -1):
        row, line = rows.get(spoken[count - 1], []), lines[spoken[count - 1]]
        if len(row) == shape.width > 1 and shape.separator != " " and shape.could_be_header(line):
            is_header = is_time_name(row[0]) or (are_settings and len(row) > 2)
            return spoken[:count] if is_header else spoken
        are_settings = are_settings and bool(_LABEL.match(line))
        if not are_settings and shape.separator in line:
            break
    return spoken


def _row_of_names(at: int, rows: dict[int, list[str]], width: int) -> int:
    """Of the header's rows, which end on line `at`, the one that names the columns."""
    last = at
    while at - 1 in rows and is_annotation(rows[at][:width], rows[at - 1]):
        at -= 1

    def names_all(row: list[str]) -> bool:
        is_timed = any(len(cell) > 3 and is_time_name(cell) for cell in row)
        return is_timed and len({*row} - {""}) == len(row) >= width

    # Units that nobody knows may still lie between the types and the names.
    if not names_all(rows[at]) and (at < last or "" in rows[at][:2]):
        above = takewhile(rows.__contains__, (at - 1, at - 2))
        return next((i for i in above if names_all(rows[i])), at)
    return at


def _listed_names(lines: list[str], width: int) -> list[str] | None:
    """Names that stand one on a line, as "# column 1: time"; a row of names goes before them."""
    found = [m for m in map(_NUMBERED_NAME.match, lines) if m]
    numbers = [int(m[1]) for m in found]
    if numbers not in (list(range(width)), list(range(1, width + 1))) or not found:
        return None
    has_row = len(re.findall(r"\w+", lines[-1])) >= width > 1 and lines[-1] != found[-1].string
    return None if has_row else [m[2].strip() for m in found]


def _is_title(lines: list[str], at: int, shape: RowShape) -> bool:
    """Whether a line has as many words as there are columns only by chance."""
    if shape.width == 1 or (shape.separator != " " and shape.separator in lines[at]):
        return False
    set_off = not lines[at + 1].strip() and not re.search(r"\S(\s\s+|\t)\S", lines[at])
    return (set_off and len(lines[at].split()) > 1 < min(map(len, lines[at].split()))) or (
        ": " in lines[at]
    )


def _names(line: str, shape: RowShape, certain: bool) -> list[str] | None:
    """The names on a line, if it can be the header."""
    comment = shape.is_comment(line)
    text = COMMENT_START.sub("", line, count=1) if comment else line
    if text.startswith("sep="):
        return None
    text = re.sub(r"(?i)^\s*(columns|fields|variables) *[:=]\s*", "", text)
    width = shape.width
    if shape.separator != " " and not (comment and shape.separator not in text):
        row = [bare(cell) for cell in split(text, shape.separator)]
        may_be_from_r = shape.separator != "," or text.startswith('"')
        if len(row) == width - 1 and may_be_from_r and _has_row_numbers(shape):
            return ["", *row]
        enough = sum(map(bool, row)) > 1 or len(row) >= width or (len(row) == 1 and certain)
        is_cell = text.startswith(shape.separator) and len(row) >= width  # a column named #
        if enough and (len(row) in shape.widths or is_cell or not comment):
            return row
        if shape.separator != "\t":
            return None
    # Between blanks, only the count tells which spaces are inside names.
    words = split(text, " ")
    attempts = [
        re.findall(r'"([^"]*)"', text),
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


def _has_row_numbers(shape: RowShape) -> bool:
    """Whether the first column counts rows, to which R gives no name."""
    cells = [row[0] for row in shape.rows if row]
    return (
        shape.width > 2
        and all(cell.isdecimal() and len(cell) < 18 for cell in cells)
        and {int(b) - int(a) for a, b in pairwise(cells)} == {1}
    )


def numbers_the_columns(lines: list[str], shape: RowShape, report: Report) -> bool:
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
