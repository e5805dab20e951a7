"""A user's record as the equations read it, and their results as the user's sensors show them."""

from dataclasses import replace

import numpy as np

from .._data.record import Record
from .._support.types import Floats
from .layout import Layout
from .surrogate import Surrogate


def as_read(surrogate: Surrogate, record: Record, n_threads: int) -> Record:
    """A clipped sample becomes a hole where the model expects it to lie beyond the limit. Where the
    model does not, the limit is the best that is known."""
    layout, ranges = surrogate.layout, surrogate.layout.ranges
    if ranges is None:
        return record
    record, n = ranges.unwrapped(record), layout.n_channels
    if not (is_hidden := ranges.is_hidden(record.values)).any():
        return record
    holed = replace(record, values=np.where(is_hidden, np.nan, record.values))
    with np.errstate(all="ignore"):
        run = surrogate.filter.run(layout.scaled_record(holed), n_threads)
        expected = run.predictions * layout.scale[:n] + layout.offset[:n]
    is_beyond = np.where(record.values <= ranges.low, expected < ranges.low, expected > ranges.high)
    return replace(record, values=np.where(is_hidden & is_beyond, np.nan, record.values))


def unwrapped_states(layout: Layout, states: Floats) -> Floats:
    """States (B, nM) with no jumps by a period."""
    if layout.ranges is None:
        return states
    samples = states.reshape(-1, layout.n_channels).astype(np.float64)
    record = Record(samples, samples[:, :0], np.full(len(states), layout.grid.n_nodes))
    return layout.ranges.unwrapped(record).values.reshape(states.shape)


def as_shown(layout: Layout, values: Floats) -> Floats:
    """Samples (..., n) or states (..., nM), which may be changed in place."""
    if layout.ranges is None or not values.size:
        return values
    return layout.ranges.shown(values.reshape(-1, layout.n_channels)).reshape(values.shape)


def misses(layout: Layout, values: Floats, truth: Floats) -> Floats:
    """`values` less `truth`, on its circle for a channel that has one."""
    return values - truth if layout.ranges is None else layout.ranges.shortest(values - truth)
