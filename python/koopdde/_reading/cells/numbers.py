"""Cells as numbers, however they are spelled."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._support.types import Floats
from ..options import Options, Report, quoted
from ..table import Table

_BLANK_WORDS = (
    "|nan|-nan|+nan|na|n/a|n.a.|<na>|nat|null|none|nil|missing|-|--|---|–|—|?|.|\\n|#n/a|#na|#nv|"
    "#div/0!|#value!|#num!|#ref!|#null!|#name?|1.#qnan|-1.#ind|nan(ind)|-nan(ind)|inf|+inf|-inf|"
    "infinity|+infinity|-infinity|∞|-∞|ovf|overflow|overload|over|+over|-over|"
    "no data|unavailable|unknown|1.#inf|-1.#inf"
)
BLANKS = frozenset(_BLANK_WORDS.split("|"))
#: Instruments fill a field that has no value with one character: MM, *****, +++++.
_FILLER = re.compile(r"([-+*#/_MX])\1+")
_SWITCHES = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0, "yes": 1.0, "no": 0.0}
_SPELLINGS = str.maketrans("−–‒－＋．，٫\xa0\u202f\u2009’", "----+.,.   '", "\u200b\u200e\u200f")
_NUMBER = re.compile(
    r"(?P<sign>[-+]?) ?(?P<money>[$€£¥]?) ?(?P<late_sign>-?)"
    r"(?P<digits>[1-9]\d{0,2}(?:[ ']\d{3})+(?:[.,]\d*)?|[.,]?\d[\d.,]*)"
    r"(?:[eEdD](?P<power>[-+]?\d+))?(?P<last_sign>-?) ?(?P<unit>(?:[^\W\d]|[%‰°$€£¥])[^\s\d]{0,9})?"
)
#: The usual spelling. Three decimals may be thousands, and need the closer look.
_PLAIN = re.compile(r"-?[0-9]{1,30}(?:(\.)(?:[0-9]{4,30}|[0-9][0-9]?))?")
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(\{mark}\d{{2,3}})*\{mark}\d{{3}}") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


class Spelled(NamedTuple):
    """A number as written. If `doubtful`, its one `mark` may set off thousands: 1,234."""

    value: float
    mark: str = ""
    doubtful: bool = False
    unit: str = ""


def bare(cell: str) -> str:
    """`cell` without padding, or the wrappers that make a spreadsheet keep it as text."""
    return cell.strip().removeprefix('="').strip("\"'“”‘’").strip()


def is_blank(cell: str) -> bool:
    text = bare(cell)
    return text.casefold() in BLANKS or _FILLER.fullmatch(text) is not None


def is_switch(cell: str) -> bool:
    return bare(cell).casefold() in _SWITCHES


def spelled(cell: str) -> Spelled | None:
    """The number in `cell`, if it holds one."""
    if plain := _PLAIN.fullmatch(cell):
        return Spelled(float(cell), plain[1] or "")
    text = bare(cell if cell.isascii() else cell.translate(_SPELLINGS))
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    found = _NUMBER.fullmatch(text) if len(text) < 400 else None
    if found is None:
        return None
    sign, money, late_sign, digits, power, last_sign, unit = found.groups("")
    if len(sign + late_sign + last_sign) > 1:
        return None
    digits = digits.replace(" ", "").replace("'", "")
    mark = max(".,", key=digits.rfind) if not digits.isdecimal() else ""
    whole, _, fraction = digits.rpartition(mark) if mark else (digits, "", "")
    grouped = bool(mark and not power and _GROUPED[mark].fullmatch(digits))
    if grouped and mark in whole:
        whole, fraction, mark, grouped = digits.replace(mark, ""), "", _OTHER[mark], False
    elif whole and not whole.isdecimal():
        if not _GROUPED[_OTHER[mark]].fullmatch(whole):
            return None
        whole = whole.replace(_OTHER[mark], "")
    value = float(f"{sign}{late_sign}{last_sign}{whole}.{fraction}e{power or 0}")
    return Spelled(value, mark, grouped and digits == found["digits"], money + unit)


def evident_marks(numbers: Iterable[Spelled | None]) -> set[str]:
    return {n.mark for n in numbers if n and n.mark and not n.doubtful}


def may_be_thousands(numbers: list[Spelled]) -> bool:
    """Whether whole numbers stand beside marked ones that all look like thousands: 999, 1.000."""
    marked = [n for n in numbers if n.mark]
    return (
        2 < len(marked) < len(numbers)
        and all(n.doubtful for n in marked)
        and any(not n.mark and 100 <= abs(n.value) < 1000 for n in numbers)
        and all(n.mark or abs(n.value) < 1000 for n in numbers)
        and any(round(n.value * 1000) % 10 == 0 for n in marked)
    )


def is_numeric(cells: pd.Series, options: Options) -> bool:
    """Whether a column is meant to hold numbers, judged by a sample of it."""
    if cells.dtype.kind in "fiubcmM":
        return cells.dtype.kind not in "mM"
    sample = [c for c in sample_of(cells) if not is_blank(c) and c not in (options.missing or [])]
    count = sum(bool(spelled(c)) or is_switch(c) for c in sample)
    return 4 * count >= len(sample)


def sample_of(cells: pd.Series) -> list[str]:
    filled = cells.dropna()
    return [bare(str(cell)) for cell in filled.iloc[:: len(filled) // 97 + 1]]


def column_numbers(
    table: Table, column: int, options: Options, report: Report, *, is_time: bool = False
) -> Floats:
    """A column as float64, with NaN where a value is missing."""
    cells = table.columns[column]
    if cells.dtype.kind in "cmM":
        kind = "complex numbers" if cells.dtype.kind == "c" else "dates or times"
        raise ValueError(f"The {table.label(column)} holds {kind}, and real numbers are needed.")
    if cells.dtype.kind in "fiub":
        values = cells.to_numpy(dtype=np.float64, na_value=np.nan)
    else:
        values = _from_text(table, column, options, report)
    lost = np.isinf(values)
    # A marker such as 0 or -1 is a good time.
    for marker in [] if is_time else options.missing or []:
        number = spelled(marker) if isinstance(marker, str) else Spelled(marker)
        if number is not None:
            lost |= np.abs(values - number.value) <= 1e-7 * abs(number.value)
    return np.where(lost, np.nan, values) if lost.any() else values


def numbers_in(table: Table, columns: list[int], options: Options, report: Report) -> Floats:
    return np.column_stack([column_numbers(table, column, options, report) for column in columns])


def _from_text(table: Table, column: int, options: Options, report: Report) -> Floats:
    codes, distinct = pd.factorize(table.columns[column])
    markers = {str(marker).strip().casefold() for marker in options.missing or []}

    def place(k: int) -> str:
        row = int(np.argmax(codes == k))
        return f"{quoted(distinct[k])} in {table.label(column)}, {table.locate(row)},"

    values = np.full(len(distinct) + 1, np.nan)  # The code of a blank is -1.
    numbers: dict[int, Spelled] = {}
    for k, cell in enumerate(distinct.tolist()):
        if isinstance(cell, float | int):
            values[k] = cell if abs(cell) < 1e308 else math.inf
            continue
        word = bare(str(cell)).casefold()
        if word in markers or is_blank(str(cell)):
            continue
        if word in _SWITCHES:
            values[k] = _SWITCHES[word]
        elif number := spelled(str(cell)):
            numbers[k], values[k] = number, number.value
        else:
            raise ValueError(
                f"{place(k)} is no number. Correct it, or name it with missing={quoted(cell)} if "
                "it marks a missing value."
            )

    if unit := _shared_unit(numbers, int(np.count_nonzero(~np.isnan(values))), place):
        report.note(f"The unit {quoted(unit)} was taken off the cells of {table.label(column)}.")
    for mark, grouped in _thousands(numbers, options.decimal, table, place):
        values[grouped] = np.round(1000 * values[grouped])
        report.note(f"In {table.label(column)}, {mark!r} was read as a thousands separator.")
    return values[codes]


def _shared_unit(numbers: dict[int, Spelled], n_values: int, place: Callable[[int], str]) -> str:
    """One cell with a letter after it is a typing error sooner than a unit."""
    units = {n.unit: k for k, n in reversed(numbers.items())}
    if any(units) and (len(units) > 1 or 2 * len(numbers) < n_values):
        odd = max(k for unit, k in units.items() if unit)
        raise ValueError(f"{place(odd)} has a unit or letter that other cells there lack.")
    return next(iter(units), "")


def _thousands(
    numbers: dict[int, Spelled], given: str | None, table: Table, place: Callable[[int], str]
) -> Iterator[tuple[str, list[int]]]:
    """Each mark that sets off thousands, with its cells. `given` is the user's decimal mark."""
    evident = evident_marks(numbers.values())
    if given and _OTHER[given] in evident:
        odd = next(k for k, n in numbers.items() if evident_marks([n]) - {given})
        raise ValueError(f"{place(odd)} does not fit decimal={given!r}.")
    for mark in ".,":
        if not (doubtful := [k for k, n in numbers.items() if n.doubtful and n.mark == mark]):
            continue
        decimal = given or _decimal_mark(mark, evident, list(numbers.values()), table)
        if decimal is None:
            raise ValueError(
                f"{place(doubtful[0])} is ambiguous: {mark!r} may mark decimals or thousands. "
                "Give decimal='.' or decimal=','."
            )
        if decimal != mark:
            yield mark, doubtful


def _decimal_mark(mark: str, evident: set[str], numbers: list[Spelled], table: Table) -> str | None:
    """The decimal mark of a column in which some cells have a doubtful `mark`."""
    if evident:
        return next(iter(evident)) if len(evident) == 1 else None
    if may_be_thousands(numbers):
        return table.decimal if table.decimal != mark else None
    return mark if (table.decimal or ".") == mark else None
