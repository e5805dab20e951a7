"""An ensemble: draws from the posterior, which fit the data well but differ where it has none.

What all members agree on comes from the data; what they disagree on is an accident of the fit.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import eig

from .._fitting.fitted import Fitted
from .._model.signal_model import SignalModel
from .._model.surrogate import StepMap
from .._native import core
from .._support.types import Complexes, Floats, Indices, Mask
from .linearisation import Linearisation
from .signal_ensemble import NUDGE, signal_members
from .window_ensemble import window_members

N_MEMBERS = 8
#: A rate is spurious if its error, acting for one window, makes more than a factor e^0.5.
_MOST_ERROR_IN_A_WINDOW = 0.5


class Ensemble(ABC):
    """How each member's next sample differs from the model's, in the user's units. Points are those
    of the model's whole state."""

    @staticmethod
    def near(fitted: Fitted, points: Floats, n_threads: int) -> "Ensemble | None":
        """An ensemble for use at `points`; None if the model has no trace of its data."""
        surrogate = fitted.surrogate
        if isinstance(surrogate, SignalModel):
            steps = signal_members(surrogate, points, N_MEMBERS, n_threads)
            return _OtherSteps(steps, n_threads)
        if surrogate.is_linear:
            return None
        return _Differences(window_members(fitted, points, N_MEMBERS, n_threads), n_threads)

    @abstractmethod
    def steps(self, points: Floats) -> Floats:
        """The differences at `points`: (B, members, n)."""

    @abstractmethod
    def jacobians(self, points: Floats, entries: Indices) -> Floats:
        """Their derivatives by these entries of a point: (B, members, n, entries)."""


@dataclass(frozen=True, eq=False)
class _Differences(Ensemble):
    function: core.Expansion
    n_threads: int

    def steps(self, points: Floats) -> Floats:
        return self.function.evaluate(points, self.n_threads).reshape(len(points), N_MEMBERS, -1)

    def jacobians(self, points: Floats, entries: Indices) -> Floats:
        rows = self.function.differentiate(points, self.n_threads)
        return rows.reshape(len(points), N_MEMBERS, -1, points.shape[1])[..., entries]


@dataclass(frozen=True, eq=False)
class _OtherSteps(Ensemble):
    nudged: Sequence[StepMap]
    n_threads: int

    def _differences(self, of: Callable[[StepMap], Floats]) -> Floats:
        up, down = np.split(np.stack(list(map(of, self.nudged)), axis=1), 2, axis=1)
        return (up - down) / (2 * NUDGE)

    def steps(self, points: Floats) -> Floats:
        return self._differences(lambda step: step.learned(points, self.n_threads))

    def jacobians(self, points: Floats, entries: Indices) -> Floats:
        return self._differences(
            lambda step: step.learned_slopes(points, self.n_threads)[..., entries]
        )


def multipliers_at(
    linearisation: Linearisation, ensemble: Ensemble | None, point: Floats
) -> tuple[Complexes, Floats]:
    """The Jacobian's eigenvalues μ, and the first-order errors of the rates log(μ) / dt."""
    n, grid = linearisation.surrogate.layout.n_channels, linearisation.surrogate.layout.grid
    found: Any = eig(linearisation.matrix(point), left=True)
    multipliers, left, right = found
    errors = np.full(len(multipliers), np.nan)
    if ensemble is not None:
        changes = ensemble.jacobians(point[None], linearisation.entries)[0]
        left = left.conj() / (left.conj() * right).sum(axis=0)
        moves = (left[-n:] * (linearisation.in_standard_units(changes) @ right)).sum(axis=1)
        errors = np.nan_to_num(spread(moves / multipliers) / grid.dt, nan=np.inf)
        errors[multipliers == 0] = 0  # a node without effect has no rate to doubt
    return multipliers, errors


def spread(changes: np.ndarray) -> Floats:
    """The root mean square over the members, which are the first axis."""
    return np.sqrt(np.mean(np.abs(changes) ** 2, axis=0))


def is_spurious(errors: Floats, window: float) -> Mask:
    """Whether rates with these errors are accidents of the fit. NaN, for no estimate, is not."""
    return errors * window > _MOST_ERROR_IN_A_WINDOW
