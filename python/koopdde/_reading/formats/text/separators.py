"""Which character stands between the cells of a text file."""

import re
from itertools import pairwise

from ...cells.numbers import is_blank, spelled
from ...options import Options, quoted
from .lines import is_value, split


def find_separator(body: list[str], head: list[str], options: Options) -> str:
    def is_jumble(cell: str, mark: str, strict: bool) -> bool:
        """Whether a cell is several values, still joined by their real separator."""
        if is_value(cell) and not (strict and " " in cell and spelled(cell)):
            return False
        parts = re.split(r"\s*[\t,;|]+\s*" if mark in ";|" else r"[\s,;|]+", cell)
        return len(parts) > 1 and all(is_value(part) or is_blank(part) for part in parts)

    def has_value(mark: str) -> bool:
        return any(is_value(cell) for line in body for cell in split(line, mark))

    unquoted = [re.sub(r'"[^"]*"', "", line) for line in body]
    for mark in ";|\t,":
        rows = [split(line, mark) for line in body]
        parted = sum(
            len(row) > 1 and mark in line for row, line in zip(rows, unquoted, strict=True)
        )
        # A mark that sets off no value is part of a label, if commas do set one off.
        if 2 * parted < len(rows) or (has_value(",") and not has_value(mark)):
            continue
        if mark == "," and _commas_are_decimal(body, head, options):
            break
        strict = mark == "," and not any('"' in line for line in body)
        if 2 * sum(any(is_jumble(cell, mark, strict) for cell in row) for row in rows) < len(rows):
            return mark
    # One column, perhaps with trailing separators.
    for mark in ";,\t":
        if all(line.rstrip(" ").endswith(mark) and len(split(line, " ")) == 1 for line in body):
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
