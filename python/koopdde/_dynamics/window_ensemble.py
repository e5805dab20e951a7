"""The ensemble of a model whose kernels see the whole window.

A kernel fit is the mean of a Gaussian process with the kernel as its covariance and the ridge as
its noise. A draw from that process, given the values at the centers, is a member.
"""

import math

import numpy as np
from scipy.linalg import solve_triangular

from .._fitting.fitted import Fitted
from .._model.gram.cholesky import DenseSolver, rounding_ridge
from .._model.lifting import Lifting, Term, kernel_curvature
from .._model.window_model import WindowModel
from .._native import core
from .._support.runtime import Runtime
from .._support.types import Floats

_MOST_CENTERS = 2000
#: Further centers beside the data, without which no member could differ from the model there.
_N_PROBES = 300
#: Their distance from the data, in spreads of the data or, if that is less, widths of the kernel.
_PROBE_DISTANCE = 0.3


def window_members(fitted: Fitted, points: Floats, count: int, n_threads: int) -> core.Expansion:
    """From a point to how `count` members' next samples differ from the model's, near `points`."""
    surrogate, rng = fitted.surrogate, np.random.default_rng(0)
    assert isinstance(surrogate, WindowModel)
    layout, n = surrogate.layout, surrogate.layout.n_channels
    points = layout.scaled(points)
    rows = _informative_centers(surrogate.lifting.centers, points, n_threads)
    kernels = _with_probes(surrogate.lifting, rows, points, rng)
    ridge = fitted.report.settings["ridge"]
    if fitted.report.settings["method"] == "least_squares":
        ridge *= len(rows) / fitted.report.n_pairs  # each center stands for many pairs
    solver = DenseSolver(kernels, max(ridge, rounding_ridge(kernels.size)), Runtime(n_threads))

    def whitened(at_centers: Floats) -> Floats:
        padded = np.pad(at_centers, ((0, _N_PROBES), (0, 0)))
        return solver.half_solve(padded, n_threads)[: len(rows)]

    # A member is noise at the centers, and a draw from the prior that vanishes at them.
    draws = rng.standard_normal((kernels.size, count * n))
    noise = draws[: len(rows)] = whitened(math.sqrt(solver.ridge) * draws[: len(rows)])
    # MacKay's amplitude: the model's squared RKHS norm over its degrees of freedom.
    freedom = max(len(rows) - np.square(noise).sum(axis=0).mean(), 1.0)
    newest = surrogate.images[rows, -n:]
    amplitude = np.linalg.norm(whitened(newest - newest.mean(axis=0)), axis=0) / freedom**0.5
    weights = solve_triangular(solver.upper(), draws, check_finite=False)
    amplitude *= layout.point_scale[: layout.state_size][-n:]
    weights = np.ascontiguousarray(weights * np.tile(amplitude, count))
    bias = np.zeros(count * n)
    return kernels.expansion(weights, layout.point_offset, layout.point_scale, bias)


def _informative_centers(centers: Floats, points: Floats, n_threads: int) -> np.ndarray:
    """All rows, or else some that cover the data and those that are nearest to `points`."""
    if len(centers) <= _MOST_CENTERS:
        return np.arange(len(centers))
    distances = core.find_neighbors(points, centers, 1, np.inf, n_threads)[2]
    covering = core.farthest_points(centers, _MOST_CENTERS // 2, 0.0, n_threads)[0]
    return np.union1d(covering, np.argsort(distances)[: _MOST_CENTERS // 2])


def _with_probes(
    lifting: Lifting, rows: np.ndarray, points: Floats, rng: np.random.Generator
) -> Lifting:
    """The model's widest kernel at the centers `rows`, and then at probes around `points`."""
    centers, support = lifting.centers[rows], lifting.terms[0].support
    width = support / math.sqrt(kernel_curvature(lifting.dimension, lifting.smoothness))
    deviations = centers.std(axis=0)
    deviations *= _PROBE_DISTANCE * width / max(width, float(np.linalg.norm(deviations)))
    probes = points[rng.integers(len(points), size=_N_PROBES)]
    centers = np.vstack([centers, probes + deviations * rng.standard_normal(probes.shape)])
    return Lifting(centers, (Term(len(centers), support),), lifting.smoothness, False)
