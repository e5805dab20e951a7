"""Equations as plain lists and numbers: the setting `structure`, and the core of a saved model."""

import json
from typing import Any, NamedTuple

import numpy as np

from .._model.signals import Corridor, Delay, Ends, Equations, KernelTerm, Signal, Start, Tap
from .._native import core
from .._support.types import Floats

_MOST_LAG = 10**7


class StructureSetting(dict[str, Any]):
    """A plain dictionary, which JSON can hold, that does not print its thousands of numbers."""

    def __repr__(self) -> str:
        signals = [*self["equations"], *self.get("hidden", ())]
        counts = {
            "tap": sum(len(signal["taps"]) for signal in signals),
            "term": sum(len(signal["terms"]) for signal in signals),
            "hidden signal": len(self.get("hidden", ())),
        }
        shown = (
            f"{n} {what}{'s' * (n != 1)}" for what, n in counts.items() if n or " " not in what
        )
        return f"<{', '.join(shown)}>"

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(json.dumps(self, sort_keys=True))


class Origin(NamedTuple):
    """What a refit must know of the search that found some equations, to end as it did."""

    chose_delay: bool = False
    #: If the last fit made them worse and was dropped: the length of the runs that showed it.
    spoiled_in: int = 0
    ridge: float = 0.0  # of that fit


def origin_of(setting: Any) -> Origin:
    stored = Origin(**setting.get("origin", {}))
    return Origin(bool(stored.chose_delay), _whole(stored.spoiled_in), _size(stored.ridge))


def structure_setting(name: str, value: Any) -> StructureSetting | None:
    """A checked copy."""
    if value is None:
        return None
    equations_of(value)
    return StructureSetting(json.loads(json.dumps(value, default=lambda own: own.tolist())))


def structure_of(equations: Equations, origin: Origin | None = None) -> StructureSetting:
    signals = list(map(_listed, equations.signals))
    return StructureSetting(
        n_inputs=equations.n_inputs,
        equations=signals[: equations.n_channels],
        hidden=signals[equations.n_channels :],
        is_joint=equations.is_joint,
        **({"origin": origin._asdict()} if origin else {}),
    )


def _pairs(taps: Any) -> list[list[int]]:
    return [[int(column), int(lag)] for column, lag in taps]


def _listed(signal: Signal) -> dict[str, Any]:
    taps, delay, start, corridor = list(signal.slopes), signal.delay, signal.start, signal.corridor
    terms = [
        {
            "taps": _pairs(term.taps),
            "projection": term.projection.tolist(),
            "centers": term.centers.tolist(),
            "weights": term.weights.tolist(),
            "smoothness": int(term.smoothness),
            "stiffness": float(term.stiffness),
            "reach": float(term.reach) if np.isfinite(term.reach) else None,
            "ends": term.ends and list(map(float, term.ends)),
        }
        for term in signal.terms
    ]
    return {
        "taps": _pairs(taps),
        "slopes": [float(signal.slopes[tap]) for tap in taps],
        "bias": float(signal.bias),
        "products": [
            {"taps": _pairs(own), "weight": float(w)} for own, w in signal.products.items()
        ],
        "terms": terms,
        "integrates": bool(signal.integrates),
        "is_wave": bool(signal.is_wave),
        "process": float(signal.process),
        "measurement": float(signal.measurement),
        "channel": int(signal.owner),
        "corridor": corridor
        and {
            "taps": _pairs(corridor.slopes),
            "slopes": list(map(float, corridor.slopes.values())),
            "low": float(corridor.low),
            "high": float(corridor.high),
            "margin": float(corridor.margin),
        },
        "delay": delay
        and {
            "source": int(delay.source),
            "law": int(delay.law),
            "is_transport": bool(delay.is_transport),
            "scale": float(delay.scale),
            "longest": int(delay.longest),
            "n_points": int(delay.n_points),
        },
        "start": start
        and {
            "columns": list(map(int, start.columns)),
            "slopes": start.slopes.tolist(),
            "bias": float(start.bias),
            "variance": float(start.variance),
            "persistence": float(start.persistence),
        },
    }


def equations_of(setting: Any) -> Equations:
    """Release 0.2.0 wrote no hidden signals, and kept the noise beside the equations."""
    try:
        n, m = _whole(len(setting["equations"]), 1), _whole(setting["n_inputs"])
        listed = [*setting["equations"], *setting.get("hidden", ())]
        signals = tuple(
            _signal(_noise_beside(setting, number) | own, len(listed) + m, n)
            for number, own in enumerate(listed)
        )
        equations = Equations(n, m, signals, bool(setting.get("is_joint", n <= 4)))
        for column, signal in equations.items():
            if signal.integrates and not any(read == column for read, _ in signal.slopes):
                raise ValueError("an integrator does not read itself")
            if column < n and not signal.process + signal.measurement:
                raise ValueError("a channel has no noise")
            if (
                column >= n
                and signal.process
                and (not signal.start or (column, 1) not in signal.slopes)
            ):
                raise ValueError("noise drives a hidden signal that is no store")
        _whole(equations.reach)
        origin_of(setting)
        return equations
    except (KeyError, TypeError, ValueError, IndexError, OverflowError, AttributeError) as error:
        raise ValueError(
            'structure must be "auto", None, or settings_["structure"] of a fitted model, '
            f"unchanged. This one is not ({type(error).__name__}: {str(error)[:80]})."
        ) from None


def _noise_beside(setting: Any, channel: int) -> dict[str, Any]:
    if "errors" not in setting:
        return {}
    if noise := setting["noise"]:
        own = {kind: noise[kind][channel] for kind in ("process", "measurement")}
        return own | {"channel": channel}
    return {"process": _size(setting["errors"][channel]) ** 2, "measurement": 0, "channel": channel}


def _whole(value: Any, least: int = 0, most: int = _MOST_LAG) -> int:
    if type(value) is not int or not least <= value <= most:
        raise ValueError(f"{value!r} is not a whole number from {least} to {most}")
    return value


def _numbers(values: Any, *shape: int) -> Floats:
    array = np.array(values, dtype=np.float64)
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError(f"finite numbers of shape {shape} were expected")
    return array


def _size(value: Any, most: float = np.inf) -> float:
    if not 0 <= (number := float(_numbers(value))) <= most:
        raise ValueError(f"{number:g} is out of range")
    return number


def _taps(pairs: Any, width: int) -> tuple[Tap, ...]:
    return tuple((_whole(column, 0, width - 1), _whole(lag)) for column, lag in pairs)


def _signal(stored: Any, width: int, n_channels: int) -> Signal:
    taps = _taps(stored["taps"], width)
    if len(set(taps)) < len(taps):
        raise ValueError("a tap stands twice")
    products = {
        _taps(own["taps"], width): float(_numbers(own["weight"]))
        for own in stored.get("products", ())
    }
    delay, start = stored.get("delay"), stored.get("start")
    if delay is not None:
        read = (_whole(delay[name], 0, width - 1) for name in ("source", "law"))
        sizes = _size(delay["scale"]), _whole(delay["longest"], 1), _whole(delay["n_points"])
        delay = Delay(next(read), next(read), bool(delay["is_transport"]), *sizes)
    if start is not None:
        columns = tuple(_whole(column, 0, width - 1) for column in start["columns"])
        line = _numbers(start["slopes"], len(columns)), float(_numbers(start["bias"]))
        start = Start(columns, *line, _size(start["variance"]), _size(start["persistence"], 1))
    return Signal(
        dict(zip(taps, _numbers(stored["slopes"], len(taps)).tolist(), strict=True)),
        float(_numbers(stored["bias"])),
        products,
        tuple(_term({"taps": stored["taps"]} | term, width) for term in stored["terms"]),
        delay,
        start,
        _size(stored["process"]),
        _size(stored["measurement"]),
        bool(stored["integrates"]),
        _whole(stored["channel"], 0, n_channels - 1),
        bool(stored.get("is_wave")),
        stored.get("corridor") and _corridor(stored["corridor"], width),
    )


def _corridor(stored: Any, width: int) -> Corridor:
    taps = _taps(stored["taps"], width)
    slopes = dict(zip(taps, _numbers(stored["slopes"], len(taps)).tolist(), strict=True))
    low, high = _numbers([stored["low"], stored["high"]], 2).tolist()
    return Corridor(slopes, low, high, _size(stored["margin"]))


def _term(stored: Any, width: int) -> KernelTerm:
    taps, count = _taps(stored["taps"], width), _whole(len(stored["weights"]), 1)
    rank, reach = _whole(len(stored["projection"]), 1, core.MOST_RANK), stored.get("reach")
    return KernelTerm(
        taps,
        _numbers(stored["projection"], rank, _whole(len(taps), 1)),
        _numbers(stored["centers"], count, rank),
        _numbers(stored["weights"], count),
        _whole(stored["smoothness"], 1, 3),
        _size(stored.get("stiffness", 1e-4)),
        np.inf if reach is None else _size(reach),
        Ends(*_numbers(stored["ends"], 4).tolist()) if stored.get("ends") else None,
    )
