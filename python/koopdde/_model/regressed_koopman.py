"""The Koopman matrix of a model of signals (an extension of the paper).

Such a model is fitted for one step at a time, and its few kernels do not close under the step. So Ψ
gets further kernels on the whole window, and Ψ(z⁺) is regressed on Ψ(z) over the model's own runs.
The ridge is the one whose powers follow held-out runs best, once A has been made stable.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import schur

from .._data.record import Record
from .._support.memory import require_memory
from .._support.runtime import blas_threads
from .._support.types import Floats
from .lifting import Lifting, Term, kernel_curvature
from .own_runs import CHECKED_STEPS, OwnRuns
from .surrogate import Observables, StepMap

#: Powers hold while their RMS error, in standard deviations of each channel, is below this.
HOLDING_ERROR = 0.1
#: The further kernels fall off over this many times the states' spread.
_WIDTH = 1.5
#: Runs are learned from for this many windows.
_LEARNED_WINDOWS = 4
_MOST_RANK = 800
#: Singular values of Ψ, over the largest, below which a ridge damps a direction. With smaller ones
#: A has entries so large that rounding spoils its powers.
_RIDGES = 10.0 ** np.arange(-7, 0)
#: Growth by less than this in a step is left alone; the slowest other has died out, backwards,
#: after 2 to the power of this many steps.
_NEUTRAL, _DOUBLINGS = 1e-7, 30


@dataclass(frozen=True, eq=False)
class RegressedKoopman:
    """A in coordinates c = Ψ @ basis, of which the first is 1: Ψ⁺ = c @ readout."""

    basis: Floats  # (size, rank)
    readout: Floats  # (rank, size)
    free_readout: Floats  # before it was made stable
    #: For how many steps the powers hold; CHECKED_STEPS if for all.
    horizon: int

    def matrix(self) -> Floats:
        require_memory(
            8 * len(self.basis) ** 2,
            f"The Koopman matrix of {len(self.basis):,} observables",
            "koopdde.spectrum uses it without forming it.",
        )
        return self.readout.T @ self.basis.T


def smooth_kernels(
    centers: Floats, smoothness: int, affine: bool, width: float = _WIDTH
) -> Lifting:
    """Kernels on the whole point that are wide beside the centers' spread."""
    spread = math.sqrt(centers.var(axis=0).sum()) or 1.0
    support = width * spread * math.sqrt(kernel_curvature(centers.shape[1], smoothness))
    return Lifting(centers, (Term(len(centers), support),), smoothness, affine)


def regressed_koopman(
    surrogate: StepMap, lifting: Observables, excerpt: Record, n_windows: int = _LEARNED_WINDOWS
) -> RegressedKoopman:
    """On one thread, so that every copy of a model has the same."""
    runs = OwnRuns.of(surrogate, excerpt, n_windows)
    before, after, is_held = runs.pairs(surrogate, lifting.size)
    newest = slice(lifting.n_affine - surrogate.layout.n_channels, lifting.n_affine)
    with blas_threads(1), np.errstate(all="ignore"):
        now, later = lifting.values(before, 1), lifting.values(after, 1)
        axes = _Axes.of(now)
        now, starts = now @ axes.basis, lifting.values(runs.starts(surrogate), 1) @ axes.basis
        kept, held = (now[rows].T @ np.c_[now[rows], later[rows]] for rows in (~is_held, is_held))

        def errors(readout: Floats, n_steps: int, limit: float = np.inf) -> Floats:
            return runs.errors(starts, readout @ axes.basis, readout[:, newest], n_steps, limit)

        ridges = _RIDGES[0.03 * axes.sizes.min(initial=1) < _RIDGES]  # smaller ones are all alike
        tried = [axes.stable(axes.regressed(kept, ridge)) for ridge in ridges]
        scores = [np.log(errors(readout, runs.n_learned) + 1e-300).sum() for readout in tried]
        best = np.argsort(scores)[0]  # NaN comes last
        tested = errors(axes.damped(tried[best]), CHECKED_STEPS, HOLDING_ERROR)
        free = axes.regressed(kept + held, ridges[best])
        horizon = int(np.count_nonzero(tested <= HOLDING_ERROR))
        return RegressedKoopman(axes.basis, axes.damped(axes.stable(free)), free, horizon)


@dataclass(frozen=True, eq=False)
class _Axes:
    """Coordinates c = Ψ @ basis, with Ψ ≈ c @ shapes: 1, then the leading principal components."""

    basis: Floats
    shapes: Floats
    sizes: Floats  # of the components, over the largest

    @classmethod
    def of(cls, values: Floats) -> "_Axes":
        means = values.mean(axis=0)
        centered = values - means
        squares, vectors = np.linalg.eigh(centered.T @ centered / len(values))
        sizes = np.sqrt(squares.clip(0))[::-1][:_MOST_RANK]
        sizes = sizes[sizes > 0.3 * _RIDGES[0] * sizes[0]]
        vectors = vectors[:, ::-1][:, : len(sizes)]
        weights = vectors / sizes
        weights[0] = -means[1:] @ weights[1:]
        basis = np.hstack([np.eye(len(weights), 1), weights])
        return cls(basis, np.vstack([means, (vectors * sizes).T]), sizes / sizes[:1])

    def regressed(self, products: Floats, ridge: float) -> Floats:
        """The readout, from the sums of cᵀ [c | Ψ⁺] over pairs."""
        gram, moments = np.hsplit(products, [len(products)])
        penalty = max(gram[0, 0], 1) * np.r_[1e-15, (ridge / self.sizes) ** 2]
        readout = np.linalg.solve(gram + np.diag(penalty), moments)
        readout[:, 0] = np.eye(len(readout))[0]  # the constant stays itself, whatever the rounding
        return readout

    def stable(self, readout: Floats) -> Floats:
        """With each eigenvalue outside the unit circle mirrored in it, by the least change.

        That is the feedback of least energy, where a change to a component costs as much as the
        component is large. So the state itself and the smooth functions change least.
        """
        advance = readout[1:] @ self.basis[:, 1:]
        if not advance.size:
            return readout
        try:
            found: Any = schur(advance, sort=lambda x, y: math.hypot(x, y) > 1 + _NEUTRAL)
        except np.linalg.LinAlgError:  # eigenvalues too close to be sorted
            return self.damped(readout)
        form, vectors, count = found
        if not count:
            return readout
        form, vectors = form[:count, :count], vectors[:, :count]
        ease = vectors.T / self.sizes
        gramian, back = ease @ vectors, np.linalg.inv(form)
        for _ in range(_DOUBLINGS):
            gramian, back = gramian + back.T @ gramian @ back, back @ back
        moves = vectors @ form @ np.linalg.solve(gramian, ease) @ self.shapes[1:]
        moves[:, 0] = 0
        return readout - np.pad(moves, ((1, 0), (0, 0)))

    def damped(self, readout: Floats) -> Floats:
        """With all motion scaled down as far as it still grows."""
        radius = np.abs(np.linalg.eigvals(readout[1:] @ self.basis[:, 1:])).max(initial=0)
        if radius <= 1 + _NEUTRAL:
            return readout
        return np.vstack([readout[:1], readout[1:] / radius])
