"""Columns of cells, from any kind of source, and how a name finds its column."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from .._support.types import Indices
from .options import Key, listing, quoted

_UNIT = re.compile(r"\s*(\(.*\)|\[.*\]|\{.*\}|/.*|,.*|\sin\s\S+)\s*$")
COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\xad"))


class StatedStep(NamedTuple):
    """A step that a file's settings give, in which words, and whether those leave no doubt."""

    seconds: float
    text: str
    is_sure: bool


@dataclass
class Table:
    """Raw columns of one length, and whatever else their source says of them."""

    columns: list[pd.Series]
    #: One for each column; "" where the source gives none.
    names: list[str]
    #: A row's place in the source, such as "line 12".
    locate: Callable[[int], str]
    #: The run of each row, where the source itself keeps runs apart.
    runs: Indices | None = None
    #: The decimal mark that the file's unambiguous numbers use.
    decimal: str | None = None
    #: The first row that follows an empty line or a comment.
    first_pause: int | None = None
    dt: float | None = None
    delay: float | None = None
    #: The steps that the settings state; None for a source that has no settings.
    steps: list[StatedStep] | None = None
    #: The header's rows under the names.
    units: list[list[str]] = field(default_factory=list)
    #: Each row holds one channel's value, and the rows need be in no order.
    is_long: bool = False
    #: Columns for "time", "states", "inputs", "group" and "counter", where the source says.
    roles: dict[str, list[int]] = field(default_factory=dict)
    #: Names that stand for several columns: the variables of an .npz or .mat file.
    variables: dict[str, list[int]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.columns[0])

    def label(self, column: int) -> str:
        return f"column {quoted(self.names[column]) if self.names[column] else column}"

    def is_margin(self, column: int) -> bool:
        """Whether a column has neither a name nor a cell."""
        cells = self.columns[column]
        return not self.names[column] and pd.isna(cells.iloc[0]) and not cells.count()

    def find(self, keys: Sequence[Key], role: str) -> list[int]:
        found: list[int] = []
        for key in keys:
            # "a,b" is two columns, unless one has that name.
            if isinstance(key, str) and "," in key and not matches(self.names, key):
                found += self.find([part.strip() for part in key.split(",")], role)
            else:
                found += self.variables.get(str(key)) or [find(self.names, key, role)]
        return found


def tidy_text(cell: Any) -> str:
    """A name or a label without the differences that cannot be seen."""
    text = " ".join(unicodedata.normalize("NFC", str(cell)).translate(_INVISIBLE).split())
    return "".join(filter(str.isprintable, COLOUR_CODE.sub("", text)))


def tidy_names(cells: Sequence[Any]) -> list[str]:
    """Header cells as distinct, printable names."""
    names = [re.sub(r"^Unnamed: \d+(\.\d+)?$", "", tidy_text(cell)) for cell in cells]
    counts = Counter(names)
    return [f"{n} (column {i})" if n and counts[n] > 1 else n for i, n in enumerate(names)]


def plain(name: str) -> str:
    """`name` without the differences that nobody means: case, spaces and underscores."""
    text = unicodedata.normalize("NFKC", name).translate(_INVISIBLE).casefold()
    return re.sub(r"[\s_'\"*:-]+", "", text).replace("[", "(").replace("]", ")")


def stem(name: str) -> str:
    """`plain`, and without a unit: "Time (s)" gives "time"."""
    return plain(_UNIT.sub("", unicodedata.normalize("NFKC", name[:200])) or name)


def matches(names: Sequence[str], key: str) -> list[int]:
    """The columns that fit `key` best. Two different units never match."""
    wanted, bare = plain(key), stem(key)
    tests: list[Callable[[str], bool]] = [
        lambda name: name == key,
        lambda name: _UNIT.sub("", name[:200]) == key,
        lambda name: plain(name) == wanted,
        lambda name: stem(name) == wanted,
    ]
    has_unit = key.rstrip().endswith((")", "]", "}")) and "," not in key
    if has_unit and not any(stem(name) == bare != plain(name) for name in names):
        tests.append(lambda name: plain(name) == bare)
    for test in tests:
        if found := [i for i, name in enumerate(names) if name and test(name)]:
            return found
    return []


def find(names: Sequence[str], key: Key, role: str) -> int:
    """The position of the column that `key` means."""
    if isinstance(key, str):
        found = matches(names, key)
        if len(found) == 1:
            return found[0]
        if found:
            raise ValueError(
                f"{role}={quoted(key)} fits several columns: {listing([names[i] for i in found])}. "
                "Give the full name, or the position."
            )
        if not re.fullmatch(r"-?\d{1,9}", key):
            raise ValueError(f"There is no column {quoted(key)} for {role}. {_choices(names)}")
    if not -len(names) <= int(key) < len(names):
        raise ValueError(f"There is no column at position {key} for {role}. {_choices(names)}")
    return int(key) % len(names)


def _choices(names: Sequence[str]) -> str:
    positions = f"positions 0 to {len(names) - 1}"
    if not any(names):
        return f"The columns have no names; use {positions}."
    hint = "" if all(map(str.isascii, names)) else " If those look garbled, give the encoding."
    return f"The columns are {listing(list(names))}, or {positions}.{hint}"
