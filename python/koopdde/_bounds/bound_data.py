"""What data says about the bound: estimates of the system's constants, and observed errors.

The centers and their images stand for the training data, which a model does not keep. Everything
is in the scaled units of the kernel unless it says otherwise.
"""

from dataclasses import dataclass

import numpy as np

from .._data.record import Record
from .._model.window_model import WindowModel
from .._native import core
from .._support.progress import progress_bar
from .._support.runtime import Runtime, blas_threads
from .._support.types import Floats, Indices
from .._uncertainty.trust import nearest_centers
from .bound_norms import PaperOperators

_MOST_NEIGHBORHOODS = 256
#: Centers in a neighbourhood, for each coefficient of an affine map.
_OVERSAMPLING = 3
_NUMBERS_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class Observed:
    """The largest one-step errors on test data."""

    residual: float  #: ‖Ψ(z⁺) − A Ψ(z)‖
    state: float  #: ‖z⁺ − ẑ⁺‖, in the data's units
    n_pairs: int  #: the test pairs that were compared
    #: Pairs with a state farther than h_X from every center. The bound does not cover them.
    n_beyond: int


def _nodes(surrogate: WindowModel, states: Floats) -> Floats:
    layout = surrogate.layout
    return states.reshape(len(states), layout.grid.n_nodes, layout.n_channels)


def _block_norms(surrogate: WindowModel, states: Floats) -> Floats:
    """The paper's ‖·‖_{b,∞} of each row."""
    return np.linalg.norm(_nodes(surrogate, states), axis=2).max(axis=1)


def largest_norm(rows: Floats) -> float:
    """Of rows whose squares may overflow."""
    return float(np.hypot.reduce(np.abs(rows), axis=1).max())


def slopes_seen(surrogate: WindowModel, test: Record | None) -> Floats:
    """Secants (k, n) of true histories: no L_θ is below their norms."""
    layout, grid = surrogate.layout, surrogate.layout.grid
    rises = np.diff(_nodes(surrogate, surrogate.lifting.centers), axis=1)
    slopes = rises.reshape(-1, layout.n_channels) * (grid.n_nodes - 1) / grid.delay
    if test is None:
        return slopes
    rows = test.rows(0, 1)
    return np.vstack([slopes, (test.values[rows + 1] - test.values[rows]) / layout.scale / grid.dt])


def estimate_lipschitz_history(surrogate: WindowModel, test: Record | None) -> float:
    """The steepest secant, among those seen and those from each center to its image."""
    rises = _block_norms(surrogate, surrogate.images - surrogate.lifting.centers)
    seen = largest_norm(slopes_seen(surrogate, test))
    return max(seen, float(rises.max()) / surrogate.layout.grid.dt)


def least_lipschitz_flow(surrogate: WindowModel) -> float:
    """A step no longer than the delay keeps part of the history unchanged, so L_F ≥ 1."""
    return float(surrogate.layout.grid.dt <= surrogate.layout.grid.delay)


def _neighborhoods(surrogate: WindowModel, wanted: str, n_threads: int) -> Indices:
    """Rows of nearby centers, each led by the one that it surrounds."""
    centers = surrogate.lifting.centers
    count, dimension = centers.shape
    if count < dimension + 2:
        raise ValueError(
            f"Estimating {wanted} takes at least {dimension + 2} centers, and the model has "
            f"{count}. Pass {wanted}, or fit with more centers."
        )
    leaders = np.random.default_rng(0).permutation(count)[:_MOST_NEIGHBORHOODS]
    size = min(count, _OVERSAMPLING * (dimension + 1))
    rows = core.find_neighbors(centers, centers[leaders], size, np.inf, n_threads)[1]
    return rows.reshape(len(leaders), size).astype(np.int64)


def estimate_lipschitz_flow(surrogate: WindowModel, n_threads: int) -> float:
    """The largest stretch from two nearby centers to their images."""
    largest = least_lipschitz_flow(surrogate)
    for rows in _neighborhoods(surrogate, "lipschitz_flow", n_threads):
        before, after = (
            _block_norms(surrogate, points[rows[1:]] - points[rows[0]])
            for points in (surrogate.lifting.centers, surrogate.images)
        )
        largest = max(largest, float((after / before).max()))
    return largest


def estimate_curvature(surrogate: WindowModel, n_threads: int) -> float:
    """The least D̄_F that explains how far nearby centers' images are from an affine map.

    At each node Taylor's affine map misses by at most D̄_F ‖z − center‖² / 2, and least squares
    does no worse in the sum of squares.
    """
    centers, largest = surrogate.lifting.centers, 0.0
    neighborhoods = _neighborhoods(surrogate, "curvature", n_threads)
    with blas_threads(1):
        for rows in neighborhoods:
            offsets = centers[rows] - centers[rows[0]]
            rises = surrogate.images[rows] - surrogate.images[rows[0]]
            distances = _block_norms(surrogate, offsets)
            unit = distances.max()
            design = np.column_stack([np.ones(len(rows)), offsets / unit])
            misses = (rises - design @ np.linalg.lstsq(design, rises, rcond=None)[0]) / unit
            worst = np.sqrt(np.square(_nodes(surrogate, misses)).sum(axis=(0, 2)).max())
            largest = max(
                largest, float(2 * worst / np.linalg.norm((distances / unit) ** 2) / unit)
            )
    return largest


def observe(
    surrogate: WindowModel,
    operators: PaperOperators,
    test: Record,
    fill_distance: float,
    runtime: Runtime,
) -> Observed:
    layout, lifting, n_threads = surrogate.layout, surrogate.lifting, runtime.n_threads
    rows, values = test.rows(layout.grid.lag, 1), layout.scaled_record(test).values
    residual, state, n_beyond = 0.0, 0.0, 0
    at_once = max(16, _NUMBERS_AT_ONCE // max(lifting.size, lifting.dimension))
    with blas_threads(1), progress_bar(runtime.progress, "residuals", len(rows)) as advance:
        for first in range(0, len(rows), at_once):
            part = rows[first : first + at_once]
            z, z_next = (layout.grid.states_at(values, part + step) for step in (0, 1))
            predicted = operators.advance(lifting.values(z, n_threads).T).T
            misses = lifting.values(z_next, n_threads) - predicted
            errors = (z_next - predicted @ operators.decoder) * layout.point_scale
            residual = max(residual, float(np.linalg.norm(misses, axis=1).max()))
            state = max(state, largest_norm(errors))
            gaps = np.maximum(
                *(nearest_centers(lifting.centers, v, n_threads)[1] for v in (z, z_next))
            )
            n_beyond += int(np.count_nonzero(gaps > fill_distance * (1 + 1e-12)))
            advance(len(part))
    return Observed(residual, state, len(rows), n_beyond)
