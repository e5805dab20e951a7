"""What a controller is asked to do."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._support.types import Floats, Indices


class Bounds(NamedTuple):
    low: Floats
    high: Floats

    def clip(self, values: Floats) -> Floats:
        return np.minimum(np.maximum(values, self.low), self.high)

    @property
    def middle(self) -> Floats:
        """Not finite where a side is open."""
        with np.errstate(invalid="ignore"):
            return self.low / 2 + self.high / 2

    def of(self, chosen: Indices | slice | int) -> "Bounds":
        return Bounds(self.low[chosen], self.high[chosen])

    def within(self, outer: "Bounds") -> "Bounds":
        return Bounds(outer.clip(self.low), outer.clip(self.high))


@dataclass(frozen=True, eq=False)
class Problem:
    """In the user's units. What concerns inputs has an entry for each *free* one."""

    horizon: int
    n_moves: int
    free: Indices
    measured: Indices
    output_weight: Floats
    move_weight: Floats
    input_weight: Floats
    input_target: Floats
    bound_weight: Floats  # of the squared excess over `output_bounds`
    input_bounds: Bounds
    move_bounds: Bounds
    output_bounds: Bounds
    #: Where the model may be believed; everywhere if it may extrapolate.
    known_inputs: Bounds
    known_outputs: Bounds
    extrapolates: bool
    output_spread: Floats
    input_spread: Floats
    #: The rising values of those free inputs that can take no others.
    levels: dict[int, Floats]

    @cached_property
    def output_limits(self) -> Bounds:
        return self.output_bounds.within(self.known_outputs)

    @cached_property
    def input_limits(self) -> Bounds:
        return self.input_bounds.within(self.known_inputs)

    @cached_property
    def controlled(self) -> Indices:
        """The channels that have a weight or a bound."""
        is_bounded = np.isfinite(self.output_bounds).any(axis=0)
        return np.flatnonzero((self.output_weight > 0) | is_bounded)

    @cached_property
    def typical_cost(self) -> float:
        """Of a step that is one spread off."""
        return typical_cost_of(self.output_weight, self.output_spread)


def typical_cost_of(weights: Floats, spreads: Floats) -> float:
    return float(np.max(weights * spreads**2)) or float(np.max(spreads**2))
