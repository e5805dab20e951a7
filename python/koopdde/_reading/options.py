"""What the user says about a file, and what we say back."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

from .._support.checks import one_of, real_number, warn, whole_number

#: A column's name, or its position from 0.
Key: TypeAlias = str | int


class ReadingWarning(UserWarning):
    """Data was changed or left out, or a guess was made, on the way from a table."""


@dataclass
class Report:
    """Sentences for `Trajectories.notes`; those that affect the numbers are also warned of."""

    notes: list[str] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def alert(self, sentence: str) -> None:
        self.note(sentence)
        self.alerts.append(sentence)

    def include(self, other: "Report") -> None:
        self.notes += [sentence for sentence in other.notes if sentence not in self.notes]
        self.alerts += other.alerts

    def warn(self, subject: str) -> None:
        if self.alerts:
            warn(f"{subject}: {' '.join(dict.fromkeys(self.alerts))}", ReadingWarning)


@dataclass
class Options:
    """The keywords of `read`, checked. An empty `time` or `group` means that there is none."""

    time: list[Key] | None = None
    states: list[Key] | None = None
    inputs: list[Key] | None = None
    group: list[Key] | None = None
    dt: float | None = None
    missing: list[str | float] | None = None
    duplicates: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header: int | None = None
    day_first: bool | None = None
    date_format: str | None = None
    sheet: Key | None = None
    keep_missing: bool | None = None
    resample: str | None = None
    #: A model's dt and its unit, if known. Times that are uneven go on that grid.
    model_step: tuple[float, str | None] | None = None
    #: Short holes stay in the pieces, for a model that sees across them.
    bridges: bool = False
    #: The options are a model's memory of another file, whose group column this one may lack.
    remembered: bool = False

    def __post_init__(self) -> None:
        for name in ("time", "states", "inputs", "group"):
            setattr(self, name, _keys(name, getattr(self, name)))
        if self.states == []:
            raise ValueError("states must name at least one column.")
        if self.dt is not None:
            self.dt = real_number("dt", self.dt)
        if self.missing is not None:
            markers = _listed(self.missing)
            if not all(isinstance(marker, str | Real) for marker in markers):
                raise ValueError(f"missing must be numbers or strings, not {self.missing!r}.")
            markers = [m if isinstance(m, str) else float(m) for m in markers]
            # NaN and infinity are missing in any case, and JSON could not hold them.
            self.missing = [m for m in markers if isinstance(m, str) or np.isfinite(m)]
        self.duplicates = one_of("duplicates", self.duplicates, (None, "first", "last", "mean"))
        self.resample = one_of("resample", self.resample, (None, "hold", "interpolate"))
        if self.resample and not (self.dt or self.model_step):
            raise ValueError("resample needs dt, the step to resample to.")
        self.decimal = one_of("decimal", self.decimal, (None, ".", ","))
        self.day_first = one_of("day_first", self.day_first, (None, True, False))
        self.keep_missing = one_of("keep_missing", self.keep_missing, (None, True, False)) or None
        for name in ("encoding", "separator", "date_format"):
            if not isinstance(getattr(self, name), str | None):
                raise ValueError(f"{name} must be a string, not {getattr(self, name)!r}.")
        if self.separator is not None:
            mark = self.separator = {"\\t": "\t", "tab": "\t"}.get(self.separator, self.separator)
            if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
                raise ValueError(
                    f"separator must be one character such as ',' or ';', or ' ' for any run of "
                    f"blanks, not {mark!r}."
                )
        if self.header is not None and self.header is not False:
            given = 1 if self.header is True else self.header
            self.header = whole_number("header (a line number, or False for none)", given, 1)
        if self.sheet is not None and not isinstance(self.sheet, str):
            self.sheet = whole_number("sheet (a name or position)", self.sheet)

    def given(self) -> dict[str, Any]:
        return {k: getattr(self, k) for k in KEYWORDS if getattr(self, k) is not None}

    def named_columns(self) -> list[str]:
        keys = (key for keys in (self.time, self.states, self.inputs) for key in keys or [])
        return [key for key in keys if isinstance(key, str)]


KEYWORDS = [
    f.name for f in fields(Options) if f.name not in ("remembered", "bridges", "model_step")
]


@contextmanager
def errors_of(subject: str) -> Iterator[None]:
    """Begin the message of a ValueError with what was being read."""
    try:
        yield
    except ValueError as error:
        if isinstance(error, MemoryError):
            raise
        raise ValueError(f"{subject}: {error}") from None


def _listed(value: Any) -> list[Any]:
    return list(value) if np.iterable(value) and not isinstance(value, str | bytes) else [value]


def _keys(name: str, value: Any) -> list[Key] | None:
    if value is None or value is False:
        return None if value is None else []
    keys = _listed(value)
    if not all(isinstance(key, str | Integral) and not isinstance(key, bool) for key in keys):
        raise ValueError(f"{name} must give columns by name or by position, not {value!r}.")
    return [str(key) if isinstance(key, str) else int(key) for key in keys]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (int(count) != 1)}"


def quoted(text: Any) -> str:
    """A cell or name for a message: short, and with control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(names: list[str]) -> str:
    more = f" and {len(names) - 20:,} more" if len(names) > 20 else ""
    return ", ".join(map(quoted, names[:20])) + more
