"""The entries of a JSON document, each checked as it is taken."""

import math
from collections.abc import Collection
from typing import Any

#: JSON has no such numbers, so they are written as strings.
_NOT_FINITE = ("inf", "-inf", "nan")
_LARGEST_WHOLE = 2**62


def inconsistent(what: str) -> ValueError:
    return ValueError(f"The model file is inconsistent: {what}. Save the model again.")


def require(holds: Any, otherwise: str) -> None:
    if not holds:
        raise inconsistent(otherwise)


class Entries:
    """One JSON object. `place` is the path to it, for messages."""

    def __init__(self, stored: dict[str, Any], place: str = "") -> None:
        self.stored, self._place = stored, place

    def is_null(self, key: str) -> bool:
        return self._get(key) is None

    def whole(self, key: str, minimum: int = 0) -> int:
        value = self._get(key)
        if type(value) is not int or not minimum <= value <= _LARGEST_WHOLE:
            raise self._wrong(key, f"a whole number of at least {minimum}")
        return value

    def figure(self, key: str) -> float:
        """Any number, infinities and NaN included."""
        value = self.scalar(key)
        if type(value) is not float and not (type(value) is int and abs(value) <= _LARGEST_WHOLE):
            raise self._wrong(key, "a number")
        return float(value)

    def within(self, key: str, low: float, high: float = math.inf) -> float:
        value = self.figure(key)
        if not low <= value <= high:
            raise self._wrong(key, f"a number from {low:g} to {high:g}")
        return value

    def choice(self, key: str, choices: Collection[Any]) -> Any:
        value = self._get(key)
        if not any(type(value) is type(choice) and value == choice for choice in choices):
            raise self._wrong(key, f"one of {', '.join(map(repr, choices))}")
        return value

    def flag(self, key: str) -> bool:
        return self.choice(key, (True, False))

    def later_flag(self, key: str) -> bool:
        """One that a file may lack, and that is then false."""
        return key in self.stored and self.flag(key)

    def scalar(self, key: str) -> Any:
        value = self._get(key)
        if isinstance(value, list | dict):
            raise self._wrong(key, "a single value")
        return float(value) if value in _NOT_FINITE else value

    def indices(self, key: str, size: int) -> list[int]:
        listed = self._list_of(key, int, "whole numbers")
        if not listed or any(type(index) is bool or not 0 <= index < size for index in listed):
            raise self._wrong(key, f"a list of whole numbers below {size}")
        return listed

    def text(self, key: str) -> str:
        if not isinstance(value := self._get(key), str):
            raise self._wrong(key, "a string")
        return value

    def texts(self, key: str) -> list[str]:
        return self._list_of(key, str, "strings")

    def rows(self, key: str) -> tuple[tuple[float, ...], ...]:
        rows = self._list_of(key, list, "rows")
        if len(set(map(len, rows))) != 1 or any(type(v) is not float for r in rows for v in r):
            raise self._wrong(key, "rows of numbers, all of one length")
        return tuple(map(tuple, rows))

    def part(self, key: str) -> "Entries":
        if not isinstance(self._get(key), dict):
            raise self._wrong(key, "an object")
        return Entries(self.stored[key], f"{self._place}{key}.")

    def parts(self, key: str) -> list["Entries"]:
        listed = self._list_of(key, dict, "objects")
        return [Entries(item, f"{self._place}{key}[{i}].") for i, item in enumerate(listed)]

    def _list_of(self, key: str, kind: type, plural: str) -> list[Any]:
        value = self._get(key)
        if not isinstance(value, list) or not all(isinstance(item, kind) for item in value):
            raise self._wrong(key, f"a list of {plural}")
        return value

    def _get(self, key: str) -> Any:
        if key not in self.stored:
            raise inconsistent(f"{self._place}{key} is missing")
        return self.stored[key]

    def _wrong(self, key: str, expected: str) -> ValueError:
        return inconsistent(f"{self._place}{key} is {self.stored[key]!r:.40}, not {expected}")
