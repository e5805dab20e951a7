"""What `koopdde.bifurcations` returns."""

from dataclasses import dataclass
from typing import Literal

from .._support.types import Floats, Mask


@dataclass(frozen=True, eq=False, repr=False)
class Branch:
    """Equilibria or periodic orbits, in their order along the branch. It may turn back."""

    kind: Literal["equilibrium", "periodic"]
    values: Floats  #: (k,), of the input that varies
    low: Floats  #: (k, n): each channel's least value. That of an equilibrium is its state.
    high: Floats  #: (k, n): each channel's greatest value
    periods: Floats  #: (k,), in the unit of dt; NaN for equilibria
    stable: Mask  #: (k,)
    certain: Mask  #: (k,): whether the training data come close enough to locate the solution

    def __repr__(self) -> str:
        return (
            f"<Branch of {len(self.values)} {self.kind} solutions from {self.values.min():.5g} to "
            f"{self.values.max():.5g}: {self.stable.sum()} stable, {self.certain.sum()} certain>"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Bifurcation:
    """A point of a branch at which a root or a Floquet multiplier changes sides."""

    kind: Literal["fold", "hopf", "period doubling", "torus"]
    value: float  #: of the input that varies
    branch: int  #: its index in `branches`
    low: Floats  #: (n,), as in `Branch`
    high: Floats  #: (n,)
    period: float  #: of the orbit, or of the one that is born at a Hopf point; else NaN
    certain: bool  #: as in `Branch`

    def __repr__(self) -> str:
        period = f", period {self.period:.5g}" * (self.period > 0)
        return f"<{self.kind} at {self.value:.6g}{period}{', uncertain' * (not self.certain)}>"


@dataclass(frozen=True, eq=False, repr=False)
class Extremes:
    """The local maxima and minima of one channel, in long runs where no branch is stable."""

    values: Floats  #: (k,), of the input that varies
    levels: Floats  #: (k,), of the channel
    certain: Mask  #: (k,): whether the training data cover the run's inputs


@dataclass(frozen=True, eq=False, repr=False)
class Diagram:
    """The result of `koopdde.bifurcations`."""

    parameter: str  #: the input that varies
    span: tuple[float, float]
    names: list[str]  #: of the channels
    branches: list[Branch]
    points: list[Bifurcation]  #: by rising `value`
    extremes: list[Extremes]  #: one for each channel
    notes: list[str]  #: where branches end early or cross, and why

    def __repr__(self) -> str:
        title = f"Along {self.parameter} from {self.span[0]:g} to {self.span[1]:g}:"
        return "\n  ".join([title, *map(repr, [*self.branches, *self.points]), *self.notes])
