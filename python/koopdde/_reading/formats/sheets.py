"""A sheet of an .xlsx workbook as a table."""

import csv
import io
import re
from dataclasses import replace
from datetime import datetime, time, timedelta
from typing import IO, Any

from ..columns.tags import tag_column
from ..options import Options, Report, listing, quoted
from ..table import Table, find
from .limits import MAX_SHEET_ROWS, require_room
from .text.delimited import read_text


def read_sheet(file: IO[bytes], size: int, options: Options, report: Report) -> Table:
    """The sheet goes through the reader of text, so that both find a table alike."""
    import openpyxl

    book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    try:
        sheets = sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible")
        if options.sheet is not None:
            titles = [sheet.title for sheet in book.worksheets]
            try:
                sheets = [book.worksheets[find(titles, options.sheet, "sheet")]]
            except ValueError:
                raise ValueError(
                    f"There is no sheet {options.sheet!r}; the sheets are {listing(titles)}."
                ) from None
        texts = {sheet.title: _as_text(sheet, size) for sheet in sheets}
    finally:
        book.close()

    failure, tables = None, {}
    for title, text in texts.items():
        said = Report()
        try:
            table = read_text(text, replace(options, separator="\t"), said, word="row")
            if tag_column(table, options) is None:
                table.find(options.named_columns(), "the time, states or inputs")
            tables[title] = table, said
        except ValueError as error:
            failure = failure or ValueError(
                f"In sheet {quoted(title)}: {error} A formula has a value only if a spreadsheet "
                "program saved the file."
                if "no rows" in str(error)
                else f"In sheet {quoted(title)}: {error}"
            )
    # A date or a setting on a cover sheet makes no table.
    titles = [t for t in tables if len(tables[t][0]) > 2] or list(tables)
    if not titles:
        raise failure or ValueError("The workbook has no sheets.")
    if len(titles) > 1:
        raise ValueError(f"Several sheets hold a table: {listing(titles)}. Choose one with sheet.")
    table, said = tables[titles[0]]
    if len(texts) > 1:
        report.note(f"Read sheet {quoted(titles[0])}, of {listing(list(texts))}.")
    report.include(said)
    return table


def _as_text(sheet: Any, size: int) -> bytes:
    sheet.reset_dimensions()  # Some programs write a wrong extent.
    out = io.StringIO()
    writer = csv.writer(out, delimiter="\t", lineterminator="\n")
    n_cells = 0
    for count, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if count > MAX_SHEET_ROWS:
            raise ValueError(f"Sheet {quoted(sheet.title)} has over {MAX_SHEET_ROWS:,} rows.")
        n_cells += len(row)
        if count % 256 == 0:
            require_room(8 * n_cells + out.tell(), size)
        cells = [_cell(value) for value in row]
        writer.writerow(cells if any(cells) else [])
    return out.getvalue().encode(errors="replace") or b"\n"


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        # A further zero shows that the point in 1.234 sets off no thousands.
        return repr(value) + "0" * bool(re.search(r"\.\d{3}$", repr(value)))
    if isinstance(value, datetime) and value.year == 1900 and value.month < 3:
        value -= datetime(1899, 12, 31)  # A clock time that has run past 24 hours.
    if isinstance(value, timedelta):
        return str(value)
    if isinstance(value, datetime | time):
        return str(value).removesuffix(" 00:00:00")
    return " ".join(str(value).split())
