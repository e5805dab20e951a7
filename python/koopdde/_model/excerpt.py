"""A bounded part of the training record, which a model of signals keeps for its analyses.

The centers of a term cover only that term's directions, so they do not show where the
data lay. An excerpt does. It is a `Record` in the units of `Layout.scale`, with NaN for holes.
"""

from dataclasses import replace

import numpy as np

from .._data.holes import filled
from .._data.record import Record
from .._native import core
from .._support.types import Indices
from .filter import Filter

_MOST_STEPS, _MOST_NUMBERS = 4000, 500_000
#: A stretch of a long record has this many steps, or as many as this many windows if that is more.
_STRETCH_STEPS, _STRETCH_WINDOWS = 250, 4


def excerpt_of(scaled: Record, lag: int) -> Record:
    """Stretches that each hold a window of `lag` steps, and at least one sample after it."""
    steps = scaled.lengths - lag - 1
    span = _MOST_STEPS
    if steps.clip(0).sum() > _MOST_STEPS:
        span = min(max(_STRETCH_STEPS, _STRETCH_WINDOWS * lag), _MOST_STEPS)
    starts = scaled.rows(lag, 1, span) - lag
    ends = np.cumsum(scaled.lengths)
    lengths = np.minimum(ends[np.searchsorted(ends, starts, "right")] - starts, lag + 1 + span)
    order = _most_telling_first(scaled, starts, int(_MOST_STEPS / np.mean(lengths - lag - 1)) // 2)
    width = scaled.values.shape[1] + scaled.inputs.shape[1]
    fits = np.cumsum(lengths[order] - lag - 1) <= _MOST_STEPS
    fits &= width * np.cumsum(lengths[order]) <= _MOST_NUMBERS
    kept = np.sort(order[: max(np.count_nonzero(fits), 1)])
    return scaled.cut_out(starts[kept], lengths[kept])


def _most_telling_first(scaled: Record, starts: Indices, n_unlike: int) -> Indices:
    """An order of the stretches: by turns one whose ranges are unlike the others', and any one."""
    ranges = [
        extreme.reduceat(table, starts)
        for extreme in (np.fmin, np.fmax)
        for table in (scaled.values, scaled.inputs)
    ]
    count = min(max(n_unlike, 1), len(starts))
    unlike = core.farthest_points(np.nan_to_num(np.hstack(ranges)), count, 0.0, 1)[0]
    turns = 1.0 * np.random.default_rng(0).permutation(len(starts))
    turns[unlike] = np.arange(len(unlike)) - 0.5
    return np.argsort(turns)


def smoothed_excerpt(excerpt: Record, model: Filter) -> Record:
    """The excerpt with its holes filled and, if its samples are noisy, without their noise."""
    is_replaced = np.isnan(excerpt.values) | model.is_noisy
    if not is_replaced.any():
        return excerpt
    smooth = model.run(excerpt, 1, keeps_trail=True).smoothed(1)
    rough = filled(excerpt.values, excerpt.lengths, np.zeros(model.layout.n_channels))[0]
    # A poor model can lead the filter astray.
    is_sound = np.abs(smooth - rough) < 1 + 10 * np.sqrt(model.variances[1])
    return replace(excerpt, values=np.where(is_replaced & is_sound, smooth, rough))
