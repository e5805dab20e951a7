"""The paper's operators on users' arrays: Q, R, Ψ, C K⁻¹ and A."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._checks import finite_array
from .._data.trajectories import Trajectories
from .._native import core
from .._runtime import blas_threads
from .._types import Floats, TrajectoryLike
from .fitted import Fitted
from .layout import Layout
from .requests import state_rows
from .surrogate import Surrogate


def _finite_rows(name: str, values: Any, size: int, meaning: str) -> tuple[Floats, tuple[int, ...]]:
    return state_rows(name, finite_array(name, values), size, meaning)


def require_autonomous(surrogate: Surrogate, what: str) -> None:
    if surrogate.layout.n_inputs:
        raise ValueError(
            f"{what} has no meaning for a model with inputs: its next state depends on inputs "
            "that no observable predicts. Use forecast or rollout, or fit a model without inputs."
        )


def embed(fitted: Fitted, x: TrajectoryLike) -> Floats | list[Floats]:
    layout = fitted.surrogate.layout
    grid = layout.grid
    if isinstance(x, Iterator):
        x = list(x)
    if isinstance(x, list | tuple) and not x:
        return []
    is_batch = getattr(x, "ndim", None) == 3
    if is_batch and x.shape[::2] == (0, layout.n_channels):
        return np.empty((0, max(x.shape[1] - grid.lag, 0), layout.state_size))
    pieces, states = fitted.states_in(x, "x").values, []
    for index, piece in enumerate(pieces):
        grid.require_samples(f"x[{index}]" if len(pieces) > 1 else "x", len(piece))
        states.append(grid.states_at(piece, np.arange(grid.lag, len(piece))))
    if is_batch:
        return np.stack(states)
    # A list with more items than trajectories holds the samples of one.
    is_list = isinstance(x, Trajectories | Sequence) and len(x) == len(states)
    return states if is_list or len(states) > 1 else states[0]


def reconstruct(layout: Layout, z: Any, theta: Floats) -> Floats:
    rows, shape = _finite_rows("z", z, layout.state_size, "states, as embed gives")
    return layout.grid.reconstruct(rows.reshape(*shape, layout.state_size), theta)


def lift(surrogate: Surrogate, z: Any, n_threads: int) -> Floats:
    layout = surrogate.layout
    meaning = "states, as embed gives" + ", then the nodes of the inputs" * bool(layout.n_inputs)
    rows, shape = _finite_rows("z", z, layout.point_size, meaning)
    lifted = surrogate.lifting.values(layout.scaled(rows), n_threads)
    return lifted.reshape(*shape, surrogate.lifting.size)


def decode(surrogate: Surrogate, psi: Any, n_threads: int) -> Floats:
    rows, shape = _finite_rows("psi", psi, surrogate.lifting.size, "observables, as lift gives")
    decoder = surrogate.koopman.decoder(n_threads)
    with blas_threads(core.thread_count(n_threads)):
        states = surrogate.layout.unscaled(rows @ decoder)
    return states.reshape(*shape, surrogate.layout.state_size)


def koopman_matrix(surrogate: Surrogate, n_threads: int) -> Floats:
    require_autonomous(surrogate, "The Koopman matrix")
    return surrogate.koopman.matrix(n_threads)
