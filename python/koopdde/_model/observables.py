"""The paper's operators on users' arrays: R, Ψ, C K⁻¹ and A."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, eigs

from .._native import core
from .._support.checks import finite_array, warn
from .._support.runtime import blas_threads
from .._support.types import Floats
from .held_model import HeldModel, held_at, held_size
from .layout import Layout
from .own_runs import CHECKED_STEPS
from .regressed_koopman import HOLDING_ERROR
from .requests import state_rows
from .signal_model import SignalModel
from .surrogate import StepMap, Surrogate
from .window_model import WindowModel

#: A spectral radius above this is worth a warning.
_UNSTABLE = 1.001
_MOST_DENSE = 600


def _finite_rows(name: str, values: Any, size: int, meaning: str) -> tuple[Floats, tuple[int, ...]]:
    return state_rows(name, finite_array(name, values), size, meaning)


def autonomous(surrogate: Surrogate, inputs: Floats) -> Surrogate | HeldModel:
    """The model at these held inputs, of which it may have none."""
    return held_at(surrogate, inputs) if len(inputs) else surrogate


def reconstruct(layout: Layout, z: Any, theta: Floats) -> Floats:
    rows, shape = _finite_rows("z", z, layout.state_size, "states, as embed gives")
    return layout.grid.reconstruct(rows.reshape(*shape, layout.state_size), theta)


def lift(surrogate: Surrogate | HeldModel, z: Any, n_threads: int) -> Floats:
    layout = surrogate.layout
    meaning = "states, as embed gives" + ", then the nodes of the inputs" * bool(layout.n_inputs)
    rows, shape = _finite_rows("z", z, layout.point_size, meaning)
    lifted = surrogate.observables.values(layout.scaled(rows), n_threads)
    return lifted.reshape(*shape, surrogate.observables.size)


def decode(surrogate: Surrogate, psi: Any, n_threads: int) -> Floats:
    size, psi = surrogate.layout.state_size, finite_array("psi", psi)
    if surrogate.layout.n_inputs and psi.shape[-1:] == (held_size(surrogate),):
        n = surrogate.layout.n_channels
        offset, scale = surrogate.layout.offset[:n], surrogate.layout.scale[:n]
        return psi[..., 1 : 1 + size] * np.resize(scale, size) + np.resize(offset, size)
    rows, shape = _finite_rows("psi", psi, surrogate.observables.size, "observables, as lift gives")
    if not isinstance(surrogate, WindowModel) or surrogate.lifting.affine:
        return surrogate.layout.unscaled(rows[:, 1 : 1 + size]).reshape(*shape, size)
    decoder = surrogate.koopman.decoder(n_threads)
    with blas_threads(core.thread_count(n_threads)):
        return surrogate.layout.unscaled(rows @ decoder).reshape(*shape, size)


def koopman_matrix(surrogate: Surrogate | HeldModel, n_threads: int) -> Floats:
    if isinstance(surrogate, SignalModel | HeldModel) and not surrogate.is_linear:
        regressed = surrogate.regressed_koopman
        if regressed.horizon < CHECKED_STEPS:
            warn(
                f"Powers of this Koopman matrix hold for {regressed.horizon} step"
                f"{'s' * (regressed.horizon != 1)}. Later they "
                f"miss the model's own forecast by more than {HOLDING_ERROR:g} standard "
                "deviations, or that forecast leaves the training data. A stable matrix cannot "
                "follow chaos, growth or several attractors for long: use forecast or rollout."
            )
        return regressed.matrix()
    matrix = exact_matrix(surrogate, n_threads)
    with blas_threads(core.thread_count(n_threads)):
        radius = _spectral_radius(matrix)
    if radius > _UNSTABLE:
        remedy = (
            " Unless the system itself grows so, use forecast or rollout with "
            'propagation="relift", or leave the kernel\'s settings at "auto" for a stable matrix.'
        )
        warn(
            f"This Koopman matrix is unstable: its spectral radius is {radius:.4g}, so its powers "
            f"grow without bound.{remedy * (not surrogate.is_linear)}"
        )
    return matrix


def exact_matrix(surrogate: StepMap, n_threads: int) -> Floats:
    """The matrix of one kernel on the whole window, or that of a linear model of signals."""
    if isinstance(surrogate, WindowModel):
        return surrogate.koopman.matrix(n_threads)
    layout = surrogate.layout
    origin, scale = layout.point_offset[None], layout.point_scale
    matrix = np.eye(1 + layout.state_size)
    matrix[1:, 0] = layout.scaled(surrogate.step(origin, n_threads))[0]
    matrix[1:, 1:] = surrogate.jacobian(origin, n_threads)[0] * (scale / scale[:, None])
    return matrix


def _spectral_radius(matrix: Floats) -> float:
    """Of a large matrix, the largest among the eigenvalues that Arnoldi's method soon finds."""
    if not np.isfinite(matrix).all():
        return np.inf
    if len(matrix) <= _MOST_DENSE:
        return float(np.abs(np.linalg.eigvals(matrix)).max())
    start = np.random.default_rng(0).standard_normal(len(matrix))
    try:
        found: Any = eigs(
            matrix, 2, v0=start, ncv=40, maxiter=8, tol=1e-5, return_eigenvectors=False
        )
    except ArpackNoConvergence as error:
        found = error.eigenvalues
    return float(np.abs(found).max(initial=0))
