"""How long each input takes to reach each channel, and whether a horizon sees that far."""

import numpy as np
from scipy.sparse.csgraph import shortest_path

from .._fitting.fitted import Fitted
from .._live.observer import spreads_of
from .._model.surrogate import StepMap, Surrogate
from .._support.types import Floats
from .problem import Problem

_PROBES = 32
#: A fit leaves small slopes where the plant has none. An effect begins at the first lag that has
#: this share of its strongest one, and exists if it has that share of its source's strongest.
_ONSET, _PRESENCE = 0.15, 0.02


def _strengths(model: StepMap) -> Floats:
    """The typical size of the step's slopes, in spreads: (lags, columns, channels)."""
    layout, means = model.layout, model.passed_states()[1]
    n, width, spreads = layout.n_channels, len(layout.offset), spreads_of(model)
    # The inputs are probed all over their range, since a valve may be shut at their mean.
    shares = np.random.default_rng(0).random((_PROBES, layout.n_inputs))
    edges = model.region.data_range()
    low, high = (np.where(np.isfinite(edge), edge, layout.offset)[n:] for edge in edges)
    states = (
        means[np.linspace(0, len(means) - 1, _PROBES).astype(int)]
        if len(means)
        else np.tile(layout.offset[:n], (_PROBES, 1))
    )
    held = low + shares * (high - low)
    points = np.array([layout.per_entry(row) for row in np.c_[states, held]])
    slopes = model.learned_slopes(points, 1)
    sizes = np.abs(slopes[:, -n:]).mean(axis=0).T * layout.per_entry(spreads)[:, None] / spreads[:n]
    strengths = np.zeros((layout.grid.window * width, n))
    np.add.at(strengths, layout.point_taps, sizes)
    return strengths.reshape(-1, width, n)


def steps_to_act(surrogate: Surrogate) -> Floats:
    """(m, n): the step at which a move of each input first shows in each channel, or infinity."""
    n, strengths = surrogate.whole.layout.n_channels, _strengths(surrogate.whole)
    strengths[:, np.arange(n), np.arange(n)] = 0
    peaks = strengths.max(axis=0)
    onsets = 1 + np.argmax(strengths >= _ONSET * peaks, axis=0)
    exists = peaks > np.maximum(_PRESENCE * peaks.max(axis=1, keepdims=True), 1e-12)
    graph = np.pad(onsets * exists, ((0, 0), (0, len(peaks) - n)))
    return shortest_path(graph, indices=np.arange(n, len(peaks)))[:, : surrogate.layout.n_channels]


def require_reach(fitted: Fitted, problem: Problem) -> None:
    """Each input must act within the horizon, and each controlled channel be acted on."""
    steps = steps_to_act(fitted.surrogate)[np.ix_(problem.free, problem.controlled)]
    inputs = [fitted.input_names()[j] for j in problem.free]
    channels = [fitted.channel_names()[i] for i in problem.controlled]
    if np.isinf(steps).all():
        raise ValueError(
            f"In this model {', '.join(inputs)} has no effect on {', '.join(channels)}. Fit it to "
            "a log in which the inputs vary, with a delay that covers the dead time."
        )
    is_first = (steps == steps.min(axis=0)) | (steps == steps.min(axis=1, keepdims=True))
    needed = np.where(is_first & np.isfinite(steps), steps, 0).astype(int)
    j, i = np.unravel_index(needed.argmax(), needed.shape)
    if problem.horizon < needed[j, i]:
        raise ValueError(
            f"horizon={problem.horizon} ends within the dead time: a move of {inputs[j]} first "
            f"shows in {channels[i]} {needed[j, i]} steps later. Let the horizon cover that and "
            f"most of the plant's response, say {3 * needed[j, i]} steps."
        )
