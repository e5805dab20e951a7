"""The state at which held inputs leave a model."""

import numpy as np

from .._model.layout import Layout
from .._model.surrogate import StepMap
from .._support.types import Floats

#: A run of so many steps brings the search for a rest near the one that the plant would reach.
_SETTLING_STEPS = 400
_NEWTON_STEPS = 50
#: Directions that forget less than this in a step integrate, and keep their level.
_LEAST_LEAK = 1e-9
#: In standard deviations: the most that Newton's method moves at first, and where it ends.
_FIRST_MOVE, _SHORTEST_MOVE = 0.3, 1e-7


def point_at(layout: Layout, state: Floats, held: Floats) -> Floats:
    """The point (1, size) at which the channels and the inputs have long had these values."""
    return layout.per_entry(np.append(state, held))[None]


def towards_rest(step: StepMap, state: Floats, held: Floats) -> Floats:
    """One move of Newton's method, in standard deviations."""
    layout, n = step.layout, step.layout.n_channels
    point, scale = point_at(layout, state, held), layout.scale[:n]
    slopes = step.learned_slopes(point, 1)[0, -n:, : layout.state_size].reshape(n, -1, n).sum(1)
    leaks = np.eye(n) - slopes * scale / scale[:, None]
    left, sizes, right = np.linalg.svd(np.nan_to_num(leaks))
    drift = (step.learned(point, 1)[0, -n:] - state) / scale
    return right.T @ (left.T @ drift / np.where(sizes > _LEAST_LEAK, sizes, np.inf))


def rest_of(step: StepMap, held: Floats) -> Floats | None:
    """The state at which the held inputs leave the model, but for the drift of its integrators."""
    layout, n = step.layout, step.layout.n_channels
    start = step.passed_states()[0].mean(axis=0)
    if step.is_linear:
        return start + layout.scale[:n] * towards_rest(step, start, held)
    run = np.empty((1, _SETTLING_STEPS, n))
    inputs = np.tile(held, (1, layout.grid.lag + _SETTLING_STEPS, 1))
    step.advance(np.tile(start, (1, layout.grid.n_nodes)), inputs, run, 1)
    reached = run[0, _SETTLING_STEPS // 2 :].mean(axis=0)
    is_inside = (step.region.low[:n] <= reached) & (reached <= step.region.high[:n])
    for state in (np.where(is_inside, reached, start), start):
        for turn in range(1, _NEWTON_STEPS):
            move = towards_rest(step, state, held)
            size = np.abs(move).max()
            state = state + layout.scale[:n] * move / max(size / (turn * _FIRST_MOVE), 1)
            if size < _SHORTEST_MOVE:
                return state
    return None
