"""The paper's operators on users' arrays: Q, R, Ψ, C K⁻¹ and A."""

from typing import Any

import numpy as np

from .._checks import finite_array
from .._data.trajectories import Trajectories, is_frame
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
    if isinstance(x, np.ndarray) and x.ndim == 3 and not len(x):
        return np.empty((0, max(x.shape[1] - grid.lag, 0), layout.state_size))
    pieces, states = fitted.states_in(x, "x").values, []
    for index, piece in enumerate(pieces):
        grid.require_samples(f"x[{index}]" if len(pieces) > 1 else "x", len(piece))
        states.append(grid.states_at(piece, np.arange(grid.lag, len(piece))))
    if isinstance(x, Trajectories) or (is_frame(x) and len(states) > 1):
        return states
    if isinstance(x, list | tuple):
        return states[0] if len(states) == 1 < len(x) else states
    return np.stack(states) if np.ndim(x) == 3 else states[0]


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
    states = surrogate.layout.unscaled(rows @ surrogate.koopman.decoder(n_threads))
    return states.reshape(*shape, surrogate.layout.state_size)


def koopman_matrix(surrogate: Surrogate, n_threads: int) -> Floats:
    require_autonomous(surrogate, "The Koopman matrix")
    return surrogate.koopman.matrix(n_threads)
