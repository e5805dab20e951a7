"""Equilibria and periodic orbits as the zeros of equations, with one input as a further unknown.

A solution is a vector y. Its first entry is the share of the way along a line of inputs.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._support.memory import require_memory
from .._support.types import Complexes, Floats, Mask
from .ensemble import Ensemble, spread
from .held_map import HeldMap
from .roots import largest_first, multipliers_of

_MOST_ITERATIONS, _CONVERGED = 10, 1e-9
#: Wide kernels round far above machine precision: short moves that stop shrinking have arrived.
_MOST_ROUNDING = 2e-5
#: An orbit has harmonics until the last ones are this small beside the largest.
_TAIL, LEAST_HARMONICS, _MOST_HARMONICS = 1e-5, 8, 120
#: A harmonic near the sampling rate looks like a constant, which makes the equations singular.
_HIGHEST_FREQUENCY = 0.6
#: An orbit has more steps than this, and the model's step leaves it by less than this share of
#: its swing.
_LEAST_PERIOD, _MOST_MISS = 4.01, 0.005
#: The samples through which a perturbation is interpolated at the end of a period.
_STENCIL = 12


@dataclass(frozen=True, eq=False)
class Solutions(ABC):
    held: HeldMap
    first: Floats  # the inputs (m,) at one end of the line
    change: Floats  # from there to the other

    def inputs(self, y: Floats) -> Floats:
        return self.first + y[0] * self.change

    @abstractmethod
    def equations(self, y: Floats, near: Floats) -> tuple[Floats, Floats]:
        """Residuals, one fewer than y has entries, and their derivatives. `near` fixes a phase."""

    @abstractmethod
    def blocks(self, y: Floats) -> Floats:
        """Those (some, size) that the solution passes."""

    @abstractmethod
    def points(self, y: Floats) -> Floats: ...

    @abstractmethod
    def multipliers(self, y: Floats) -> Complexes:
        """Those that decide stability, largest first."""

    @abstractmethod
    def _residuals(self, values: Floats, y: Floats) -> Floats:
        """What values (points, size, count) at the `points` add to the residuals."""

    def resized(self, y: Floats) -> Floats:
        """With as many unknowns as the solution needs."""
        return y

    def is_resolved(self, y: Floats) -> bool:
        """Whether y solves the model's equations, and not only their truncation."""
        return True

    def has_collapsed(self, y: Floats, before: Floats) -> bool:
        """Whether the way between two solutions leads through one of a simpler kind."""
        return False

    def corrected(
        self, guess: Floats, normal: Floats, longest: float = np.inf, n_tries: int = 0
    ) -> Floats | None:
        """By Newton's method, within the plane through `guess` that has this normal."""
        y, previous = guess, np.inf
        for _ in range(n_tries or _MOST_ITERATIONS):
            residuals, slopes = self.equations(y, guess)
            move = solved(np.vstack([slopes, normal]), np.append(residuals, 0))
            if not np.isfinite(length := float(np.linalg.norm(move))):
                break
            y = y - move / max(1, length / longest)
            if length < _CONVERGED or previous / 2 <= length < _MOST_ROUNDING:
                return y
            previous = length
        return None

    def tangent(self, y: Floats, along: Floats) -> Floats:
        """The branch's direction, on the side of `along`."""
        slopes = np.vstack([self.equations(y, y)[1], as_long_as(along, y)])
        direction = solved(slopes, np.eye(1, len(y), len(y) - 1)[0])
        return direction / np.linalg.norm(direction)

    def shifts(self, y: Floats, normal: Floats, changes: Floats) -> Floats:
        """How far members move y within a plane: (members, len(y)). See `HeldMap.member_values`."""
        pushes = self._residuals(changes, y)
        pushes = np.pad(pushes, ((0, len(y) - len(pushes)), (0, 0)))
        return solved(np.vstack([self.equations(y, y)[1], normal]), pushes).T

    def are_placed(
        self, ys: list[Floats], normals: list[Floats], ensemble: Ensemble | None
    ) -> Mask:
        """Whether the data bear out each solution."""
        held, points = self.held, list(map(self.points, ys))
        changes = held.member_values(ensemble, np.vstack(points))
        parts, verdicts = np.split(changes, np.cumsum(list(map(len, points)))[:-1]), []
        for y, normal, own in zip(ys, normals, parts, strict=True):
            errors = spread(np.array(list(map(self.blocks, self.shifts(y, normal, own)))))
            verdicts.append(held.is_placed(self.blocks(y), self.inputs(y), errors).all())
        return np.array(verdicts)


class Rests(Solutions):
    """y is the share, and then the block."""

    def blocks(self, y: Floats) -> Floats:
        return y[None, 1:]

    def points(self, y: Floats) -> Floats:
        return self.held.points(y[None, None, 1:], self.inputs(y))

    def equations(self, y: Floats, near: Floats) -> tuple[Floats, Floats]:
        points = self.points(y)
        own, driven = self.held.slopes(points)
        slopes = np.c_[driven[0] @ self.change, own[0].sum(axis=1) - np.eye(len(y) - 1)]
        return self.held.values(points)[0] - y[1:], slopes

    def multipliers(self, y: Floats) -> Complexes:
        return multipliers_of(self.held, self.held.slopes(self.points(y))[0])[0]

    def _residuals(self, values: Floats, y: Floats) -> Floats:
        return values[0]


class Orbits(Solutions):
    """Closed curves w(θ) with w(θ + ω) = f(…, w(θ − ω), w(θ)), where ω is 2π over the period.

    y is the share, the logarithm of the period in steps, and then a block of Fourier coefficients
    for each of 1, cos θ, sin θ, cos 2θ, …
    """

    def coefficients(self, y: Floats) -> Floats:
        return y[2:].reshape(-1, self.held.size)

    def _count(self, y: Floats) -> int:
        return len(self.coefficients(y)) // 2

    def _phases(self, y: Floats) -> Floats:
        """Twice as many as there are coefficients, which keeps higher harmonics from aliasing."""
        return np.linspace(0, 2 * np.pi, 4 * self._count(y) + 2, endpoint=False)

    def at(self, y: Floats, phases: Floats) -> Floats:
        return waves(phases, self._count(y)) @ self.coefficients(y)

    def blocks(self, y: Floats) -> Floats:
        return self.at(y, self._phases(y))

    def _turns(self, y: Floats) -> Complexes:
        """What moving to each block of the window, and to the next, does to each harmonic."""
        steps = np.arange(1 - self.held.depth, 2) * 2 * np.pi / np.exp(y[1])
        return np.exp(1j * np.outer(steps, np.arange(self._count(y) + 1)))

    def _windows(self, y: Floats, phases: Floats, order: int = 0) -> Floats:
        """The blocks (phases, K + 1, size) of each window and the next, or their slopes by θ."""
        own, numbers = self.coefficients(y), np.arange(self._count(y) + 1)
        amplitudes = np.vstack([own[:1], own[1::2] - 1j * own[2::2]])
        moved = (
            self._turns(y).T[..., None] * (amplitudes * (1j * numbers[:, None]) ** order)[:, None]
        )
        return np.tensordot(np.exp(1j * np.outer(phases, numbers)), moved, 1).real

    def points(self, y: Floats) -> Floats:
        return self.held.points(self._windows(y, self._phases(y))[:, :-1], self.inputs(y))

    def _residuals(self, values: Floats, y: Floats) -> Floats:
        basis = waves(self._phases(y), self._count(y)) / len(values)
        return (basis.T @ values.reshape(len(values), -1)).reshape(len(y) - 2, -1)

    def equations(self, y: Floats, near: Floats) -> tuple[Floats, Floats]:
        held, phases, count = self.held, self._phases(y), self._count(y)
        require_memory(
            100 * len(y) ** 2,
            f"An orbit of {held.size:,} signals with {count} harmonics",
            "Fit fewer channels.",
        )
        windows = self._windows(y, phases)
        points = held.points(windows[:, :-1], self.inputs(y))
        own, driven = held.slopes(points)
        following = np.broadcast_to(-np.eye(held.size)[:, None], own[:, :, :1].shape)
        own = np.concatenate([own, following], axis=2)
        steps = np.arange(1 - held.depth, 2)[:, None] * 2 * np.pi / np.exp(y[1])
        by_period = -np.einsum("pikj,pkj->pi", own, steps * self._windows(y, phases, 1))
        by_harmonic = np.tensordot(own, self._turns(y), (2, 0))
        by_harmonic *= np.exp(1j * np.outer(phases, np.arange(count + 1)))[:, None, None]
        columns = [
            (held.values(points) - windows[:, -1])[..., None],
            (driven @ self.change)[..., None],
            by_period[..., None],
            _real_parts(by_harmonic).swapaxes(2, 3).reshape(len(phases), held.size, -1),
        ]
        rows = self._residuals(np.concatenate(columns, axis=2), y)
        # The curve may not slide along itself.
        given, sliding = self.coefficients(near), np.zeros((2 * count + 1, held.size))
        numbers = np.arange(1, count + 1)[:, None]
        sliding[1::2], sliding[2::2] = numbers * given[2::2], -numbers * given[1::2]
        phase = np.r_[0, 0, sliding.ravel() / np.linalg.norm(sliding)]
        return np.append(rows[:, 0], phase @ (y - near)), np.vstack([rows[:, 1:], phase])

    def resized(self, y: Floats) -> Floats:
        sizes, count = np.abs(self.coefficients(y)[1:]).max(axis=1), self._count(y)
        if sizes[-6:].max() > _TAIL * sizes.max():
            count += 2 + count // 2
        count = min(count, most_harmonics(np.exp(y[1])))
        return as_long_as(y, np.empty(2 + (2 * count + 1) * self.held.size))

    def is_resolved(self, y: Floats) -> bool:
        windows = self._windows(y, self._phases(y))
        misses = self.held.values(self.points(y)) - windows[:, -1]
        swing = np.ptp(windows[:, -1], axis=0).max()
        return bool(np.exp(y[1]) > _LEAST_PERIOD and np.abs(misses).max() < _MOST_MISS * swing)

    def has_collapsed(self, y: Floats, before: Floats) -> bool:
        """Odd harmonics pass through 0 at an equilibrium, and at an orbit of half the period."""
        now, then = self.coefficients(y), self.coefficients(as_long_as(before, y))
        is_odd = (np.arange(len(now)) + 1) // 2 % 2 == 1
        return bool((now * then)[is_odd].sum() < 0.1 * np.square(then[is_odd]).sum())

    def multipliers(self, y: Floats) -> Complexes:
        return self.floquet(y)[1]

    def floquet(self, y: Floats) -> tuple[float, Complexes]:
        """The multiplier along the orbit, which should be 1, and the others.

        Perturbations are stepped beyond the period, and interpolated at its end.
        """
        held, entries, period = self.held, self.held.linearisation.entries, float(np.exp(y[1]))
        half = min(_STENCIL // 2, int(period))
        nodes = int(period) + np.arange(1 - half, 1 + half)
        phases, size = 2 * np.pi / period * np.arange(nodes[-1]), held.size
        points = held.points(self._windows(y, phases)[:, :-1], self.inputs(y))
        trail = np.zeros(((held.depth + len(phases)) * size, len(entries)))
        trail[entries, np.arange(len(entries))] = 1
        for step, slopes in enumerate(held.live(held.slopes(points)[0])):
            newest = (held.depth + step) * size
            trail[newest : newest + size] = slopes @ trail[step * size + entries]
        gaps = nodes[:, None] - nodes
        weights = np.where(gaps == 0, 1, (period - nodes) / (gaps + (gaps == 0))).prod(axis=1)
        monodromy = np.tensordot(weights, trail[nodes[:, None] * size + entries], 1)
        along = self._windows(y, np.zeros(1), 1)[0, :-1].ravel()[entries]
        axes = np.linalg.qr(along[:, None], mode="complete")[0]
        turned = np.nan_to_num(axes.T @ monodromy @ axes).clip(-1e150, 1e150)
        return float(turned[0, 0]), largest_first(np.linalg.eigvals(turned[1:, 1:]))


def most_harmonics(period: float) -> int:
    return max(1, math.floor(min(_HIGHEST_FREQUENCY * period, _MOST_HARMONICS)))


def waves(phases: Floats, count: int) -> Floats:
    """1, cos θ, sin θ, cos 2θ, … at each phase."""
    return _real_parts(np.exp(1j * np.outer(phases, np.arange(count + 1))))


def _real_parts(harmonics: Complexes) -> Floats:
    return np.delete(np.ascontiguousarray(harmonics).view(np.float64), 1, axis=-1)


def as_long_as(y: Floats, other: Floats) -> Floats:
    """Cut, or filled with zeros, to the other's length."""
    return np.append(y, np.zeros(len(other)))[: len(other)]


def solved(matrix: Floats, right: Floats) -> Floats:
    """NaN if the matrix is singular."""
    try:
        return np.asarray(np.linalg.solve(matrix, right), float)
    except np.linalg.LinAlgError:
        return np.full(right.shape, np.nan)
