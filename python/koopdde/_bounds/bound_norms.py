"""The operator norms in the bound, from products and solves with K + ridge I."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from .._model.window_model import WindowModel
from .._support.progress import progress_bar
from .._support.runtime import Runtime, blas_threads
from .._support.types import Floats

#: Up to this many centers an operator is written out, and its norm is exact to rounding.
_EXPLICIT_SIZE = 300
#: Lanczos iteration approaches a norm from below, so its result is raised by its tolerance.
_TOLERANCE = 1e-4
_BASIS_SIZE = 10


def matrix_norm(matrix: Floats) -> float:
    """The spectral norm; infinite if the entries overflowed."""
    return float(np.linalg.norm(matrix, 2)) if np.isfinite(matrix).all() else np.inf


def largest_eigenvalue(apply: Callable[[Floats], Floats], size: int) -> float:
    """Of a positive semidefinite operator that acts on columns (size, k)."""
    if size <= _EXPLICIT_SIZE:
        return matrix_norm(apply(np.eye(size)))
    start = apply(np.random.default_rng(0).standard_normal((size, 1)))
    scale = float(np.abs(start).max())
    # ARPACK takes neither an operator that is zero nor one that overflows.
    if not 0 < scale < 1e290:
        return 0.0 if scale == 0 else np.inf
    operator = LinearOperator(
        (size, size), matvec=lambda v: apply(v.reshape(size, 1)) / scale, dtype=np.float64
    )
    values = eigsh(operator, 1, v0=start[:, 0] / scale, ncv=_BASIS_SIZE, tol=_TOLERANCE)[0]
    return float(values[0]) * scale * (1 + _TOLERANCE)


class PaperOperators:
    """K⁻¹, A = K_F̂ᵀ K⁻¹ and C K⁻¹ of the paper's model, acting on columns."""

    def __init__(self, surrogate: WindowModel, runtime: Runtime) -> None:
        n_threads, self._progress = runtime
        self._kernels, self._n_threads = surrogate.lifting, n_threads
        self._kernels_at_images = replace(surrogate.lifting, centers=surrogate.images)
        self._koopman = surrogate.koopman
        self._solver = surrogate.koopman.interpolator(n_threads).solvers[0]
        self.size = surrogate.lifting.size
        self.ridge = self._solver.ridge
        #: (C K⁻¹)ᵀ
        self.decoder = surrogate.koopman.decoder(n_threads)

    def solve(self, columns: Floats) -> Floats:
        return self._solver.solve(columns, self._n_threads)

    def advance(self, columns: Floats) -> Floats:
        """A columns."""
        centers, weights = self._kernels.centers, self.solve(columns)
        return self._kernels_at_images.combine(centers, weights, self._n_threads)

    def solve_error(self) -> float:
        """The relative residual of a solve: large if K is singular to rounding, or CG stalls."""
        target = np.random.default_rng(0).standard_normal((self.size, 1))
        weights = self.solve(target)
        reached = self._kernels.combine(self._kernels.centers, weights, self._n_threads)
        return matrix_norm(reached + self.ridge * weights - target) / matrix_norm(target)

    def gram_inverse_norm(self) -> float:
        with blas_threads(1):
            return largest_eigenvalue(self.solve, self.size)

    def readout_norms(self, count: int) -> Floats:
        """‖C K⁻¹ Aʲ‖ for j < count."""
        norms, weights = np.full(count, np.inf), self.decoder
        with blas_threads(1), np.errstate(over="ignore", invalid="ignore"):
            for power in range(count):
                if power:
                    weights = self._koopman.apply(weights, self._n_threads)
                norms[power] = matrix_norm(weights)
                if norms[power] == np.inf:
                    break
        return norms

    def power_norms(self, count: int) -> Floats:
        """‖Aʲ‖ for j < count. For a large A, those at powers of two bound the rest by products."""
        norms = np.ones(count)
        with (
            blas_threads(1),
            np.errstate(over="ignore", invalid="ignore"),
            progress_bar(self._progress, "powers of A", count - 1) as advance,
        ):
            if self.size <= _EXPLICIT_SIZE:
                product, matrix = np.eye(self.size), self.advance(np.eye(self.size))
                for power in range(1, count):
                    product = matrix @ product
                    norms[power] = matrix_norm(product)
                    advance(1)
                return norms
            for power in range(1, count):
                leading = 1 << (power.bit_length() - 1)
                if power == leading:
                    square = partial(self._there_and_back, power)
                    norms[power] = np.sqrt(largest_eigenvalue(square, self.size))
                else:
                    norms[power] = norms[leading] * norms[power - leading]
                advance(1)
        return norms

    def _there_and_back(self, power: int, columns: Floats) -> Floats:
        """(Aʲ)ᵀ Aʲ columns."""
        back = partial(self._koopman.apply, n_threads=self._n_threads)
        for product in [self.advance] * power + [back] * power:
            if not np.isfinite(columns).all():
                break
            columns = product(columns)
        return columns
