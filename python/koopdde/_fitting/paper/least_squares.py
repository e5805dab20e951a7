"""The regularised fit over all pairs (an extension of the paper):

min over f = Ψ w of  Σ ‖f(z) - z⁺‖² + ridge (wᵀ K w + ‖slopes‖²).
"""

import numpy as np
from scipy.linalg import solve_triangular

from ..._model.gram.cholesky import DenseSolver, rounding_ridge
from ..._model.lifting import Lifting
from ..._model.propagation import Linear, Propagation
from ..._model.region import Region
from ..._model.window_model import WindowModel
from ..._support.runtime import Runtime, blas_threads
from ..._support.types import Floats
from .streamed_qr import StreamedQR
from .training import TrainingSet

#: Times N, the least weight on the slopes: a constant channel, for one, leaves its slope free.
_LEAST_SLOPE_RIDGE = 1e-26
#: The same for the kernels, whose rounded values make a smaller ridge meaningless.
_LEAST_KERNEL_RIDGE = 1e-28


class LeastSquaresFit:
    """One pass over the data, after which any ridge and any prefix of the centers is cheap."""

    def __init__(
        self,
        training: TrainingSet,
        lifting: Lifting,
        fills: Floats,
        propagation: type[Propagation],
        runtime: Runtime,
    ) -> None:
        self._training, self._lifting, self._fills = training, lifting, fills
        self._propagation, self._n_threads = propagation, runtime.n_threads
        self._jitter = rounding_ridge(len(lifting.centers))
        self._data = training.factor(lifting, propagation is Linear, runtime)
        self._penalty = self._penalty_rows(runtime)
        self._solved: tuple[float, StreamedQR] | None = None
        self._regions: dict[int, Region] = {}

    def _penalty_rows(self, runtime: Runtime) -> Floats:
        """The square root of the penalty, as rows with targets of zero."""
        lifting, n_affine = self._lifting, self._lifting.n_affine
        rows = np.zeros(self._data.rows.shape)
        if lifting.affine:
            # Slopes count in standard deviations, whatever the units in which distances are taken.
            layout = self._training.layout
            spread = layout.per_entry(self._training.summary.deviation) / layout.point_scale
            level = np.abs(layout.per_entry(self._training.summary.mean)) / layout.point_scale
            constant = spread <= 1e-14 * level
            rows[1:n_affine, 1:n_affine] = np.diag(np.where(constant, 1e6 * (1 + level), spread))
        for kernels in lifting.single_terms():
            solver = DenseSolver(kernels, self._jitter, runtime)
            self._jitter = solver.ridge
            rows[n_affine:, n_affine : lifting.size] = solver.upper()
        return rows

    def _regularised(self, ridge: float) -> Floats:
        if self._solved is None or self._solved[0] != ridge:
            n_pairs, size = self._training.n_pairs, self._lifting.size
            weights = np.full((size, 1), max(ridge, _LEAST_KERNEL_RIDGE * n_pairs))
            weights[: self._lifting.n_affine] = max(ridge, _LEAST_SLOPE_RIDGE * n_pairs)
            self._solved, factor = None, self._data.copy()
            factor.add_rows(np.sqrt(weights) * self._penalty, self._n_threads)
            self._solved = ridge, factor
        return self._solved[1].rows

    def surrogate(self, ridge: float, n_centers: int) -> WindowModel:
        """The model on the first `n_centers` centers."""
        layout, lifting = self._training.layout, self._lifting.first(n_centers)
        rows = self._regularised(ridge)[: lifting.size]
        triangle, projected = rows[:, : lifting.size], rows[:, self._lifting.size :]
        lifted_fit = None
        if self._propagation is Linear:
            lifted_fit = np.hstack([triangle, projected[:, : lifting.size]])
            with blas_threads(1):
                projected = lifted_fit[:, lifting.size :] @ self._decoder(lifting)
        with blas_threads(1):
            weights = np.ascontiguousarray(
                solve_triangular(triangle, projected, check_finite=False)
            )
        images = layout.next_states(
            lifting.centers, lifting.combine(lifting.centers, weights, self._n_threads)
        )
        fill = float(self._fills[n_centers - 1]) if n_centers else np.inf
        if n_centers not in self._regions:
            self._regions[n_centers] = Region.around(self._training.summary, layout, lifting, fill)
        return WindowModel(
            layout,
            self._regions[n_centers],
            lifting,
            weights,
            images,
            self._jitter,
            lifted_fit,
            self._propagation,
            fill,
        )

    def _decoder(self, lifting: Lifting) -> Floats:
        if lifting.affine:
            return np.eye(lifting.size, lifting.dimension, -1)
        solver = DenseSolver(lifting, self._jitter, Runtime(self._n_threads))
        return solver.solve(lifting.centers, self._n_threads)
