"""The observables Ψ of scaled points: 1 and the point if affine, then the kernels, by term."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._native import core
from .._support.memory import require_memory
from .._support.types import Floats
from .layout import Layout


@dataclass(frozen=True)
class Term:
    """The kernels Φ(‖x − c‖ / support) at the first `count` centers."""

    count: int
    support: float
    sparse: bool = False


def kernel_curvature(dimension: int, smoothness: int) -> float:
    """-Φ''(0). The kernel falls off over a length of support / √curvature."""
    order = dimension // 2 + 3 * smoothness
    return order * (order + 1) / (2 * smoothness - 1)


@dataclass(frozen=True, eq=False)
class Lifting:
    centers: Floats  # (p, dimension), scaled
    terms: tuple[Term, ...]  # empty in a plain linear model
    smoothness: int
    affine: bool

    @property
    def dimension(self) -> int:
        return self.centers.shape[1]

    @property
    def n_affine(self) -> int:
        return self.dimension + 1 if self.affine else 0

    @property
    def size(self) -> int:
        return self.n_affine + sum(term.count for term in self.terms)

    def single_terms(self) -> Iterator["Lifting"]:
        """Each term's kernels as a lifting of their own."""
        for term in self.terms:
            yield Lifting(self.centers[: term.count], (term,), self.smoothness, False)

    def first(self, count: int) -> "Lifting":
        """The leading observables, those of the first `count` centers of a single term."""
        terms = (replace(self.terms[0], count=count),) if count else ()
        return replace(self, centers=self.centers[:count], terms=terms)

    def _spec(self) -> tuple[int, bool, list[Any]]:
        terms = [(self.centers[: own.count], own.support, self.smoothness) for own in self.terms]
        return self.dimension, self.affine, terms

    @cached_property
    def compiled(self) -> core.Lifting:
        return core.Lifting(*self._spec())

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "compiled"}

    def values(self, points: Floats, n_threads: int) -> Floats:
        """Ψ at each scaled point: (B, size)."""
        require_memory(
            8 * len(points) * self.size,
            f"A matrix of {len(points):,} by {self.size:,} kernel values",
            "Lift fewer states at a time; forecast and rollout need no such matrix.",
        )
        out = np.empty((len(points), self.size))
        if out.size:
            self.compiled.write(points, out, n_threads)
        return out

    def expansion(
        self, weights: Floats, offset: Floats, scale: Floats, bias: Floats
    ) -> core.Expansion:
        """The function x -> bias + Ψ((x - offset) / scale) @ weights."""
        return core.Expansion(*self._spec(), weights, offset, scale, bias)

    def combine(self, points: Floats, weights: Floats, n_threads: int) -> Floats:
        """Ψ(points) @ weights for scaled points, without forming Ψ."""
        zeros, bias = np.zeros(self.dimension), np.zeros(weights.shape[1])
        return self.expansion(weights, zeros, zeros + 1, bias).evaluate(points, n_threads)


def in_user_units(
    layout: Layout, lifting: Lifting, width: int, weights: Floats, unitless: Floats | None = None
) -> core.Expansion:
    """The function with these weights, whose columns run through the state's last `width` entries
    again and again, followed by the outputs of the `unitless` weights."""
    offset, scale = (
        np.resize(units[layout.state_size - width : layout.state_size], weights.shape[1])
        for units in (layout.point_offset, layout.point_scale)
    )
    with np.errstate(over="ignore"):
        weights = weights * scale
    if unitless is not None:
        weights, offset = np.c_[weights, unitless], np.r_[offset, np.zeros(unitless.shape[1])]
    return lifting.expansion(weights, layout.point_offset, layout.point_scale, offset)
