"""The responses to small steps of the inputs, from a step map's slopes at rest."""

import numpy as np

from .._model.layout import Layout
from .._model.surrogate import StepMap
from .._support.memory import require_memory
from .._support.types import Floats
from .figures import is_decided

#: A run of so many steps brings the search for a rest near the one that the plant would reach.
_SETTLING_STEPS = 400
_NEWTON_STEPS = 50
#: Directions that forget less than this in a step integrate, and keep their level.
_LEAST_LEAK = 1e-9
#: In standard deviations: the most that Newton's method moves at first, and where it ends.
_FIRST_MOVE, _SHORTEST_MOVE = 0.3, 1e-7
_MOST_STEPS = 1 << 16
#: An unstable response stops here, since infinity times a slope of 0 would spoil the others.
_LARGEST = 1e150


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


def step_curves(layout: Layout, slopes: Floats, n: int, n_steps: int) -> Floats:
    """(models, n_steps, n, m) for the first `n` channels, from each model's `learned_slopes`."""
    grid, size, m = layout.grid, layout.state_size, layout.n_inputs
    count, n_learned = slopes.shape[:2]
    require_memory(
        16 * count * n_steps * n * m,
        f"Following {n * m:,} responses for {n_steps:,} steps",
        "Ask for fewer steps, or fit fewer channels.",
    )
    rising = np.repeat([0.0, 1.0], [grid.lag, grid.window])[None, :, None]
    by_node = slopes[..., size:].reshape(count, n_learned, -1, m)
    pushes = np.einsum("kj,rijm->krim", grid.states_along(rising)[0], by_node)
    own, state = np.ascontiguousarray(slopes[..., :size]), np.zeros((count, size, m))
    curves = np.empty((count, n_steps, n, m))
    for k in range(n_steps):
        learned = (own @ state + pushes[min(k, grid.lag)]).clip(-_LARGEST, _LARGEST)
        state = np.concatenate([state[:, n_learned:], learned], axis=1)
        curves[:, k] = state[:, size - layout.n_channels :][:, :n]
    return curves


def steps_to_decide(layout: Layout, slopes: Floats, n: int) -> int:
    """How long one model's responses must be followed until each shows how it ends."""
    # A dead time may hide in each channel on the way.
    n_steps = 32 + 4 * layout.grid.window * min(layout.n_channels, 8)
    while n_steps < _MOST_STEPS and not is_decided(step_curves(layout, slopes, n, n_steps)[0]):
        n_steps *= 2
    return n_steps
