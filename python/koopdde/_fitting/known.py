"""`koopdde.Known`: what a user is certain of, by name."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from .._support.checks import one_of, real_number


@dataclass(frozen=True, init=False, repr=False)
class Known:
    """What is certain about a plant, for ``KoopmanDDE(known=...)``. It extends the paper.

    Columns go by their names. Those of arrays are x and u, or x1, x2, … and u1, u2, … The fit obeys
    every entry, and warns if the data speaks against one.

    Parameters
    ----------
    signs : dict, optional
        For (input, channel), +1 or −1: the sign of the steady effect. 0 says that the channel does
        not read that input, or that other channel, at all.
    dead_times : dict, optional
        For an input, or for (input, channel), the least and the most dead time in the unit of dt.
    limits : dict, optional
        For a channel, its lowest and highest value; None is no limit. A sample at a limit means
        "there or beyond".
    periods : dict, optional
        For a channel that is an angle or a phase, a full turn, such as 360.
    integrating : list of str, optional
        Channels that keep their level, as a tank without an outlet does.

    Examples
    --------
    >>> import koopdde as kd
    >>> kd.Known(signs={("heater", "T1"): +1}, limits={"power": (0, None)})
    Known(signs={('heater', 'T1'): 1}, limits={'power': (0.0, None)})
    """

    signs: dict[tuple[str, str], int]
    dead_times: dict[str | tuple[str, str], tuple[float, float]]
    limits: dict[str, tuple[float | None, float | None]]
    periods: dict[str, float]
    integrating: list[str]

    def __init__(
        self,
        *,
        signs: Mapping[tuple[str, str], int] | None = None,
        dead_times: Mapping[Any, tuple[float, float]] | None = None,
        limits: Mapping[str, tuple[float | None, float | None]] | None = None,
        periods: Mapping[str, float] | None = None,
        integrating: Iterable[str] | None = None,
    ) -> None:
        if isinstance(integrating, str) or not isinstance(integrating, Iterable):
            integrating = [] if integrating is None else [integrating]
        vars(self).update(
            signs=_entries("signs", signs, _link, lambda at, v: one_of(at, v, (1, -1, 0))),
            dead_times=_entries("dead_times", dead_times, _input_or_link, _dead_time),
            limits=_entries("limits", limits, _name, _limits),
            periods=_entries("periods", periods, _name, real_number),
            integrating=list(dict.fromkeys(_name("integrating", own) for own in integrating)),
        )
        if both := sorted(self.limits.keys() & self.periods.keys()):
            raise ValueError(f"{both[0]!r} has limits and a period, but a circle has no ends.")

    def _given(self) -> dict[str, Any]:
        return {own.name: value for own in fields(self) if (value := getattr(self, own.name))}

    def __bool__(self) -> bool:
        return bool(self._given())

    def __hash__(self) -> int:
        return hash(tuple(frozenset(entries) for entries in self._given().values()))

    def __repr__(self) -> str:
        return f"Known({', '.join(f'{name}={value!r}' for name, value in self._given().items())})"


def known_setting(value: Any) -> Known:
    """A checked copy, since the entries of a `Known` can be changed."""
    if not isinstance(value, Known | None):
        raise ValueError(f"known must be a koopdde.Known or None, not {type(value).__name__}.")
    return Known(**vars(value)) if value else Known()


def _entries(
    name: str, given: Any, key: Callable[[str, Any], Any], value: Callable[[str, Any], Any]
) -> dict[Any, Any]:
    if not isinstance(given, Mapping | None):
        raise ValueError(f"{name} must be a dict, not {type(given).__name__}.")
    return {key(name, k): value(f"{name}[{k!r}]", v) for k, v in (given or {}).items()}


def _name(entry: str, key: Any) -> str:
    if not isinstance(key, str):
        raise ValueError(
            f"{entry} takes the names of columns, not {key!r}. Those of arrays are x and u, or x1, "
            "x2, … and u1, u2, …"
        )
    return str(key)


def _link(entry: str, key: Any) -> tuple[str, str]:
    if not isinstance(key, tuple) or len(key) != 2 or key[0] == key[1]:
        raise ValueError(f"{entry} takes pairs of two names, (input, channel), not {key!r}.")
    return _name(entry, key[0]), _name(entry, key[1])


def _input_or_link(entry: str, key: Any) -> str | tuple[str, str]:
    return _link(entry, key) if isinstance(key, tuple) else _name(entry, key)


def _ends(place: str, value: Any) -> tuple[float, float]:
    ends = list(value) if isinstance(value, Iterable) else []
    if len(ends) != 2 or not all(isinstance(end, Real | None) for end in ends):
        raise ValueError(f"{place} must be a pair of numbers, (least, most), not {value!r}.")
    low = -math.inf if ends[0] is None else float(ends[0])
    high = math.inf if ends[1] is None else float(ends[1])
    if not low <= high:
        raise ValueError(f"{place} is the empty range {value!r}. Give the least value first.")
    return low, high


def _dead_time(place: str, value: Any) -> tuple[float, float]:
    low, high = _ends(place, value)
    if low < 0 or math.isinf(high):
        raise ValueError(f"{place} must be two finite times of at least 0, not {value!r}.")
    return low, high


def _limits(place: str, value: Any) -> tuple[float | None, float | None]:
    low, high = _ends(place, value)
    if low == high:
        raise ValueError(f"{place} is the empty range {value!r}. Give two different limits.")
    return None if math.isinf(low) else low, None if math.isinf(high) else high
