"""The responses to small steps of the inputs, from a step map's slopes at rest."""

import numpy as np

from .._model.layout import Layout
from .._support.memory import require_memory
from .._support.types import Floats
from .figures import is_decided

_MOST_STEPS = 1 << 16
#: An unstable response stops here, since infinity times a slope of 0 would spoil the others.
_LARGEST = 1e150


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
