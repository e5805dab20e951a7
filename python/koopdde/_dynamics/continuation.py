"""Pseudo-arclength continuation, and where on a branch a multiplier crosses the unit circle."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from .._support.types import Floats
from .solutions import Solutions, as_long_as

#: Steps along a branch, in shares of the span and of the region's width.
FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.004, 0.02, 1e-6
_MOST_STEPS = 600
#: The least cosine between two tangents in a row. A sharper turn may be a jump to another branch,
#: unless the step is so short that the model itself has a corner there.
_STRAIGHT, _CORNER = 0.95, 1e-4
#: Growth by less than this is rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Path:
    solutions: Solutions
    ys: list[Floats]
    tangents: list[Floats]
    #: The solutions at which it ends early, each with the reason.
    stops: list[tuple[Floats, str]]

    def at(self, share: float) -> list[Floats]:
        """Its solutions at that share of the span."""
        found = []
        for a, b in pairwise(self.ys):
            if (a[0] - share) * (b[0] - share) <= 0 and a[0] != b[0]:
                guess = b + (as_long_as(a, b) - b) * (b[0] - share) / (b[0] - a[0])
                exact = self.solutions.corrected(guess, np.eye(1, len(b))[0])
                found.append(guess if exact is None else exact)
        return found


def followed(solutions: Solutions, start: Floats, along: Floats) -> Path:
    """From `start`, in the direction `along`, until the branch ends or leaves the span."""
    path = Path(solutions, [start], [solutions.tangent(start, along)], [])
    step, reason = FIRST_STEP, f"it did not end within {_MOST_STEPS} steps"
    while len(path.ys) < _MOST_STEPS:
        last = solutions.resized(path.ys[-1])
        normal = tangent = as_long_as(path.tangents[-1], last)
        guess = last + step * tangent
        if is_end := not 0 <= guess[0] <= 1 and np.isfinite(guess[0]):
            guess = last + (np.clip(guess[0], 0, 1) - last[0]) / tangent[0] * tangent
            normal = np.eye(1, len(last))[0]
            if abs(guess[0] - last[0]) < _ROUNDING:
                return path
        y = solutions.corrected(guess, normal)
        turned = tangent if y is None else solutions.tangent(y, tangent)
        is_sound = y is not None and np.linalg.norm(y - guess) < max(step / 2, _CORNER)
        if y is None or not (is_sound and turned @ tangent > _STRAIGHT * (step > _CORNER)):
            if (step := step / 2) < _SHORTEST_STEP:
                reason = "the continuation stalled"
                break
        elif solutions.has_collapsed(y, last):
            if (step := step / 2) < FIRST_STEP / 2:
                return path
        elif not solutions.held.is_inside(solutions.blocks(y)).all():
            reason = "it leaves the region of the training data"
            break
        elif not solutions.is_resolved(y):
            reason = "its orbits change too fast for the model's step"
            break
        else:
            path.ys.append(y)
            path.tangents.append(turned)
            if is_end:
                return path
            if len(path.ys) > 4 and _passes(start, last, y, path.tangents[0]):
                path.ys[-1], path.tangents[-1] = start, path.tangents[0]
                return path
            step = min(1.5 * step, _LONGEST_STEP)
    path.stops.append((path.ys[-1], reason))
    return path


def _passes(start: Floats, a: Floats, b: Floats, tangent: Floats) -> bool:
    """Whether the step from a to b closes a loop."""
    start, chord = as_long_as(start, b), b - a
    detour = np.linalg.norm(start - a) + np.linalg.norm(b - start)
    return bool(detour < 1.05 * np.linalg.norm(chord) and chord @ as_long_as(tangent, b) > 0)


def through(solutions: Solutions, start: Floats) -> Path:
    """The branch to both sides of `start`."""
    along = np.linalg.svd(solutions.equations(start, start)[1])[2][-1]
    along = along * np.copysign(1, along[0])
    ahead = followed(solutions, start, along)
    if len(ahead.ys) > 1 and ahead.ys[-1] is start:
        return ahead
    back = followed(solutions, start, -along)
    tangents = [-tangent for tangent in back.tangents[:0:-1]] + ahead.tangents
    return Path(solutions, back.ys[:0:-1] + ahead.ys, tangents, back.stops + ahead.stops)


def n_growing(multipliers: np.ndarray) -> int:
    return int(np.count_nonzero(np.abs(multipliers) > 1 + _ROUNDING))


def crossings(path: Path, counts: list[int]) -> Iterator[tuple[int, Floats, complex]]:
    """Where the `counts` of growing multipliers change: the index of the solution before, the
    solution on the circle, and its multiplier. A complex pair is given once."""
    for index, (before, after) in enumerate(pairwise(counts)):
        for rank in range(min(before, after), max(before, after)):
            y = _on_the_circle(path.solutions, path.ys[index], path.ys[index + 1], rank)
            if y is not None and (multiplier := path.solutions.multipliers(y)[rank]).imag >= 0:
                yield index, y, complex(multiplier)


def _on_the_circle(solutions: Solutions, a: Floats, b: Floats, rank: int) -> Floats | None:
    """The solution between two whose multiplier of this rank has size 1, if it can be found."""
    a = as_long_as(a, b)

    def between(share: float) -> Floats:
        if (y := solutions.corrected(a + share * (b - a), b - a)) is None:
            raise ArithmeticError
        return y

    def growth(share: float) -> float:
        return float(abs(solutions.multipliers(between(share))[rank]) - 1 - _ROUNDING)

    try:
        at_a, at_b = growth(0), growth(1)
        if at_a * at_b > 0:  # one of the ends lies on the circle, as far as rounding tells
            return between(abs(at_b) < abs(at_a))
        return between(brentq(growth, 0, 1, xtol=1e-7, disp=False))
    except ArithmeticError:
        return None
