"""The rows of a text table, cut into cells by pandas."""

import csv
import io
import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from ...cells.numbers import may_be_thousands, spelled
from ...options import Options
from ...table import matches
from ..limits import MAX_COLUMNS, MAX_LINE_BYTES, require_few_columns, require_room
from .layout import Layout

_BLANKS = ["", "nan", "NaN", "NAN", "NA", "N/A", "#N/A", "null", "NULL", "None"]
_CELLS_AT_ONCE = 1 << 20
# Before 3.1, pandas' default parser may be off in the last digit.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


def _text_columns(layout: Layout, decimal: str | None, options: Options) -> set[int]:
    """Columns that pandas must not convert: labels, and numbers that need a closer look."""
    columns: set[int] = set()
    for key in [*(options.group or []), *((options.time or []) if options.date_format else [])]:
        position = [int(key)] if str(key).isdecimal() else []
        columns.update((isinstance(key, str) and matches(layout.names, key)) or position)
    if options.decimal is None and (decimal == "," or layout.shape.separator != ","):
        for i in range(min(50, max(map(len, layout.sample)))):
            numbers = [n for row in layout.sample if i < len(row) and (n := spelled(row[i]))]
            if may_be_thousands(numbers):
                columns.add(i)
    return columns


def parse_rows(
    body: bytes,
    n_lines: int,
    layout: Layout,
    decimal: str | None,
    options: Options,
    locate: Callable[[int], str],
) -> pd.DataFrame:
    blanks = layout.shape.separator == " "
    width = max(1, len(layout.names), *map(len, layout.sample), _first_width(body, layout))
    # Older pandas drops a surplus in the first row of any chunk; a spare column catches it.
    width += _PANDAS < (3, 1) and width < MAX_COLUMNS
    as_text = _text_columns(layout, decimal, options)
    while True:
        require_few_columns(width)
        require_room(8 * width * n_lines, len(body))
        # A first row of full width, since pandas takes the number of columns from it.
        padding = layout.shape.separator.join(["0"] * width).encode() + b"\n"
        try:
            # Left to join the chunks itself, pandas warns of columns whose types differ.
            chunks = pd.read_csv(
                io.BytesIO(padding + body),
                sep=r"\s+" if blanks else layout.shape.separator,
                header=0,
                names=range(width),
                index_col=False,
                decimal=decimal if decimal and decimal != layout.shape.separator else ".",
                dtype={i: object for i in as_text if 0 <= i < width},
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                na_values=_BLANKS,
                low_memory=False,
                chunksize=_CELLS_AT_ONCE // width,
                **_EXACT,
            )
            with chunks:
                return pd.concat(chunks, ignore_index=True)
        except OverflowError:
            if len(as_text) >= width:
                raise ValueError("A number has too many digits.") from None
            as_text = set(range(width))
        except pd.errors.ParserError as error:
            if wider := re.search(r"saw (\d+)", str(error)):
                width = max(int(wider[1]), width + width // 2)
                continue
            row = re.search(r"inside string starting at row (\d+)", str(error))
            if row:
                where = locate(int(row[1]) - 1)
                raise ValueError(f"A quotation mark on {where} is never closed.") from None
            raise ValueError(f"The rows cannot be split into cells: {error}".strip()) from None


def _first_width(body: bytes, layout: Layout) -> int:
    """The cells of the first row, in which alone pandas would drop a surplus without an error."""
    separator, start = layout.shape.separator, body[:MAX_LINE_BYTES]
    line = start.partition(b"\n")[0]
    if b'"' not in line:
        return len(line.split()) if separator == " " else line.count(separator.encode()) + 1
    text = start[:100_000].decode(errors="replace")
    text = text.replace("\t", " ") if separator == " " else text
    cells = next(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True), [])
    return len(cells) - (separator == " " and cells[-1:] == [""])
