"""Candidate eigenpairs of a model's Koopman operator, for the data to judge.

A model of signals, or a small one that runs on its matrix A, has A's eigenpairs. For any other,
the operator g -> g ∘ F̂ is projected onto smooth functions (Rayleigh–Ritz at the centers). That
needs no p × p matrix, and avoids the eigenvalues of a wide kernel's A, which are mostly rounding.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._model.held_model import HeldModel
from .._model.layout import Layout
from .._model.observables import exact_matrix
from .._model.propagation import Linear
from .._model.regressed_koopman import smooth_kernels
from .._model.signal_model import SignalModel
from .._model.surrogate import Observables, Surrogate
from .._model.window_model import WindowModel
from .._native import core
from .._support.types import Complexes, Floats

_LARGEST_MATRIX = 600
_MOST_POINTS, _MOST_KERNELS = 2000, 500
_SMOOTHNESS = 3
#: Functions this much smaller at the centers than their weights are rounding.
_LEAST_SINGULAR_VALUE = 1e-11
_RANKS = (20, 30, 45, 65, 100, 150, 220, 330)


@dataclass(frozen=True, eq=False)
class Subspace:
    """The functions Ψ @ weights, and matrices that take their coefficients one step on."""

    layout: Layout  # scales the points of `lifting`
    lifting: Observables
    weights: Floats  # (lifting.size, rank)
    matrices: list[Floats]  # those worth trying, each on as many leading functions as it has rows

    @classmethod
    def of(cls, surrogate: Surrogate | HeldModel, n_modes: int, n_threads: int) -> "Subspace":
        lifting = surrogate.observables
        if isinstance(surrogate, SignalModel | HeldModel) and not surrogate.is_linear:
            found = surrogate.regressed_koopman
            # If the system does grow, the data will prefer the matrix that was not made stable.
            matrices = [found.readout @ found.basis]
            if found.free_readout is not found.readout:
                matrices.append(found.free_readout @ found.basis)
            return cls(surrogate.layout, lifting, found.basis, matrices)
        if (
            not isinstance(surrogate, WindowModel)
            or surrogate.is_linear
            or (surrogate.propagation is Linear and lifting.size <= _LARGEST_MATRIX)
        ):
            matrix = exact_matrix(surrogate, n_threads).T
            return cls(surrogate.layout, lifting, np.eye(lifting.size), [matrix])
        # A step may depend on few nodes, but an eigenfunction depends on all.
        layout = replace(surrogate.layout, relevance=None)
        centers, images = (
            layout.scaled(surrogate.layout.unscaled(v))
            for v in (surrogate.centers, surrogate.images)
        )
        rows = core.farthest_points(centers, min(len(centers), _MOST_POINTS), 0.0, n_threads)[0]
        points, images = centers[rows], images[rows]
        smooth = smooth_kernels(points[:_MOST_KERNELS], _SMOOTHNESS, True)
        values = smooth.values(points, n_threads)
        weights = _orthonormal_weights(values)[:, : max(_RANKS[-1], n_modes)]
        basis, advanced = values @ weights, smooth.values(images, n_threads) @ weights
        size = weights.shape[1]
        ranks = sorted({min(max(rank, n_modes), size) for rank in _RANKS})
        matrix = basis.T @ advanced / len(points)
        matrix[:, 0] = np.eye(size)[0]  # the constant stays itself, whatever the rounding
        return cls(layout, smooth, weights, [matrix[:rank, :rank] for rank in ranks])

    def eigenpairs(self) -> Iterator[tuple[Complexes, Complexes]]:
        """For each matrix, the eigenvalues and their functions' coefficients (rank, rank)."""
        for matrix in self.matrices:
            eigenvalues, vectors = np.linalg.eig(matrix)
            yield eigenvalues.astype(complex), vectors.astype(complex)


def _orthonormal_weights(values: Floats) -> Floats:
    """Weights of functions with mean products δ_ij over the rows: 1, then the smoothest first."""
    means = values.mean(axis=0)
    centered = (values - means) / math.sqrt(len(values))
    _, sizes, right = np.linalg.svd(np.linalg.qr(centered, mode="r"), full_matrices=False)
    kept = sizes > _LEAST_SINGULAR_VALUE * max(1.0, float(np.abs(means).max()))
    weights = right[kept].T / sizes[kept]
    weights[0] -= means @ weights
    return np.hstack([np.eye(len(weights), 1), weights])
