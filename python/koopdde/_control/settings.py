"""The arguments of `Controller`, checked and spread over the channels, as a `Problem`."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .._fitting.fitted import Fitted
from .._live.arguments import model_name
from .._live.observer import spreads_of
from .._support.checks import one_of, real_array, whole_number
from .._support.memory import require_memory
from .._support.types import Floats, Indices
from .problem import Bounds, Problem, typical_cost_of

#: By default, a move of one spread costs this share of an error of one spread.
_MOVE_WEIGHT = 0.1
#: Plans keep this many spreads inside the region: inputs against rounding, and outputs because
#: their bounds give a little.
_INPUT_ROOM, _OUTPUT_ROOM = 1e-9, 0.1


@dataclass(frozen=True)
class Channels:
    """Reads what a user gives for some of a model's channels, or of its inputs."""

    names: list[str]
    chosen: Indices
    kind: str

    def place(self, name: str, key: Any) -> int:
        if isinstance(key, str) and (own := model_name(key, self.names)) in self.names:
            return self.names.index(own)
        if (
            isinstance(key, Integral)
            and not isinstance(key, bool)
            and 0 <= int(key) < len(self.names)
        ):
            return int(key)
        raise ValueError(
            f"{name} names {key!r}, but the model's {self.kind}s are {self.names}. Give such a "
            "name, or its position from 0."
        )

    def numbers(self, name: str, value: Any, default: Any) -> Floats:
        """From one number for all, one for each, or a dict. None is the `default`."""
        result = np.empty(len(self.names))
        result[self.chosen] = default
        keys = value.keys() if hasattr(value, "keys") else ()
        if any(model_name(key, self.names) in self.names for key in keys):
            value = dict(value)
        if isinstance(value, Mapping):
            places, value = [self.place(name, key) for key in value], list(value.values())
        else:
            value = list(value) if np.iterable(value) else [value] * len(self.chosen)
            places = list(range(len(value)) if len(value) == len(result) else self.chosen)
        if len(value) != len(places):
            raise ValueError(
                f"{name} has {len(value)} values; expected one number, or one for each of the "
                f"{self.kind}s {self.names}."
            )
        for place, item in zip(places, value, strict=True):
            if item is not None:
                if (number := real_array(name, item)).ndim or np.isnan(number):
                    raise ValueError(f"{name} needs a number for {self.names[place]}, not {item}.")
                result[place] = number
        return result[self.chosen]

    def weights(self, name: str, value: Any, default: Any) -> Floats:
        weights = self.numbers(name, value, default)
        if not (np.isfinite(weights) & (weights >= 0)).all():
            raise ValueError(f"{name} must be finite and at least 0, not {weights.tolist()}.")
        return weights

    def bounds(self, name: str, value: Any, default: Any = (-np.inf, np.inf)) -> Bounds:
        """From a pair (low, high), or a dict of pairs."""
        if isinstance(value, Mapping):
            pairs = {key: _pair(name, pair) for key, pair in value.items()}
            value = [{key: pair[side] for key, pair in pairs.items()} for side in (0, 1)]
        sides = zip(_pair(name, value), default, strict=True)
        low, high = (self.numbers(name, *side) for side in sides)
        if len(wrong := np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf))):
            raise ValueError(
                f"{name} leave no room for {self.names[self.chosen[wrong[0]]]}: from "
                f"{low[wrong[0]]:g} to {high[wrong[0]]:g}. Give (lowest values, highest values)."
            )
        return Bounds(low, high)


def _pair(name: str, value: Any) -> tuple[Any, Any]:
    try:
        low, high = (None, None) if value is None else value
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a pair (low, high), or a dict of such pairs, not {value!r}."
        ) from None
    return low, high


def _free_inputs(fitted: Fitted, measured_inputs: Any) -> tuple[Channels, Indices]:
    names = fitted.input_names()
    if not names:
        raise ValueError(
            "The model was fitted without inputs, so a controller has nothing to move. Fit it "
            "with fit(x, inputs=u), on a log in which the inputs vary."
        )
    every = Channels(names, np.arange(len(names)), "input")
    keys = () if measured_inputs is None else measured_inputs
    keys = keys if np.iterable(keys) and not isinstance(keys, str) else [keys]
    measured = list(dict.fromkeys(every.place("measured_inputs", key) for key in keys))
    if len(measured) == len(names):
        raise ValueError("measured_inputs names every input; leave out those that may be moved.")
    free = np.setdiff1d(every.chosen, measured)
    return Channels(names, free, "input"), np.array(measured, dtype=np.int64)


def problem_of(fitted: Fitted, settings: dict[str, Any]) -> Problem:
    """From the arguments of `Controller`."""
    surrogate, n = fitted.surrogate, fitted.surrogate.layout.n_channels
    inputs, measured = _free_inputs(fitted, settings["measured_inputs"])
    outputs, free = Channels(fitted.channel_names(), np.arange(n), "channel"), n + inputs.chosen
    horizon = whole_number("horizon", settings["horizon"], 1)
    n_moves = horizon if settings["n_moves"] is None else settings["n_moves"]
    n_moves = min(whole_number("n_moves", n_moves, 1), horizon)
    spreads, window = spreads_of(surrogate), surrogate.layout.grid.window
    require_memory(
        80 * (horizon * len(spreads) + n_moves * len(free)) * (n_moves * len(free) + window),
        f"A plan over {horizon:,} steps",
        "Shorten the horizon, or fit the model to fewer samples a second.",
    )
    output_weight = outputs.weights("output_weight", settings["output_weight"], 1.0)
    cost = typical_cost_of(output_weight, spreads[:n])
    move_weight = _MOVE_WEIGHT * cost / spreads[free] ** 2
    extrapolates = one_of("extrapolate", settings["extrapolate"], (False, True))
    room = np.where(np.arange(len(spreads)) < n, _OUTPUT_ROOM, _INPUT_ROOM) * spreads
    room -= np.inf if extrapolates else 0
    known = Bounds(surrogate.region.low + room, surrogate.region.high - room)
    seen = Bounds(*surrogate.region.data_range()).of(free)
    levels = _levels(inputs, settings["input_levels"])
    for j, own in levels.items():
        seen.low[j], seen.high[j] = own[0], own[-1]
    bounds = inputs.bounds("input_bounds", settings["input_bounds"], seen)
    for j, own in levels.items():
        if (bounds.of(j).clip(own) != own).any():
            raise ValueError(
                f"input_levels {own.tolist()} reach beyond input_bounds. Leave out those levels, "
                "or the bounds."
            )
        bounds.low[j], bounds.high[j] = own[0], own[-1]
    problem = Problem(
        horizon,
        n_moves,
        inputs.chosen,
        measured,
        output_weight,
        inputs.weights("move_weight", settings["move_weight"], move_weight),
        inputs.weights("input_weight", settings["input_weight"], 0.0),
        inputs.numbers("input_target", settings["input_target"], 0.0),
        outputs.weights("bound_weight", settings["bound_weight"], 1e3 * cost / spreads[:n] ** 2),
        bounds,
        inputs.bounds("move_bounds", _both_ways(settings["move_bounds"])),
        _on_circles(outputs.bounds("output_bounds", settings["output_bounds"]), fitted),
        known.of(free),
        known.of(slice(n)),
        extrapolates,
        spreads[:n],
        spreads[free],
        levels,
    )
    _require_sense(problem)
    return problem


def _on_circles(bounds: Bounds, fitted: Fitted) -> Bounds:
    """Those of an angle are a sector. If the data keeps to an arc, they are moved onto that."""
    if (ranges := fitted.surrogate.layout.ranges) is None:
        return bounds
    is_sector = np.isfinite(ranges.origin) & np.isfinite(bounds).any(axis=0)
    for i in np.flatnonzero(is_sector & ~(bounds.high - bounds.low < ranges.period)):
        raise ValueError(
            f"{fitted.channel_names()[i]} is an angle, so its output_bounds need two ends, less "
            "than a turn apart. Give a sector across the wrap as in (-10, 10)."
        )
    turns = ranges.turns_to(bounds.middle, bounds.middle)
    return Bounds(bounds.low + turns, bounds.high + turns)


def _levels(inputs: Channels, value: Any) -> dict[int, Floats]:
    """From one list for all free inputs, one (or None) for each, or a dict."""
    free = inputs.chosen.tolist()
    if value is None:
        return {}
    if isinstance(value, Mapping):
        given = {inputs.place("input_levels", key): own for key, own in value.items()}
    elif np.iterable(value) and any(map(np.iterable, value)):
        if len(value := list(value)) not in (len(free), len(inputs.names)):
            raise ValueError(
                f"input_levels has {len(value)} lists; expected one list of levels, or one for "
                f"each of the inputs {inputs.names}."
            )
        given = dict(zip(free, value, strict=True) if len(value) == len(free) else enumerate(value))
    else:
        given = dict.fromkeys(free, value)
    found = {}
    for place, own in given.items():
        if own is None:
            continue
        levels, name = real_array("input_levels", own).astype(float), inputs.names[place]
        if place not in free:
            raise ValueError(f"input_levels names {name}, which is measured and cannot be moved.")
        if levels.ndim != 1 or len(np.unique(levels)) < 2 or not np.isfinite(levels).all():
            raise ValueError(
                f"input_levels needs a list of two or more different finite values for {name}, "
                f"as in [0, 100], not {own!r}."
            )
        found[free.index(place)] = np.unique(levels)
    return found


def _both_ways(size: Any) -> Any:
    """One number bounds a move in both directions."""
    if isinstance(size, Mapping):
        return {key: _both_ways(value) for key, value in size.items()}
    if size is None or np.iterable(size):
        return size
    return -real_array("move_bounds", size).astype(float), size


def _require_sense(problem: Problem) -> None:
    if not np.isfinite(problem.input_target).all():
        raise ValueError("input_target must be finite.")
    if problem.move_bounds.clip(np.zeros(1)).any():
        raise ValueError(
            "move_bounds must let each input stay where it is: give (largest fall, largest rise) "
            "as in (-0.1, 0.2), or one number for both."
        )
    for j, levels in problem.levels.items():
        gap, (fall, rise) = np.diff(levels).max(), problem.move_bounds.of(j)
        if min(-fall, rise) < gap * (1 - 1e-12):
            raise ValueError(
                f"move_bounds keep an input from its next level, {gap:g} away. Widen them, or "
                "raise move_weight to switch less often."
            )
        if (problem.known_inputs.of(j).clip(levels) != levels).any():
            raise ValueError(
                f"input_levels {levels.tolist()} reach beyond the region of the training data. "
                "Train on data that has them, or pass extrapolate=True."
            )
    if not len(problem.controlled):
        raise ValueError("Nothing is controlled: give a channel an output_weight or output_bounds.")
    for name, bounds, known in (
        ("input_bounds", problem.input_bounds, problem.known_inputs),
        ("output_bounds", problem.output_bounds, problem.known_outputs),
    ):
        if ((bounds.low > known.high) | (bounds.high < known.low)).any():
            raise ValueError(
                f"{name} lie outside the region of the training data, which runs from "
                f"{known.low.tolist()} to {known.high.tolist()}. Check their units and that they "
                "are (lowest values, highest values), or pass extrapolate=True."
            )
