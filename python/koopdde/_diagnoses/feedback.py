"""Whether an input answers a channel, as a controller's does."""

import numpy as np

from .._model.samples import Samples
from .._support.types import Indices
from .evidence import gain, unexplained

_RECENT, _MOST_ROWS = 8, 4000
#: An answer counts if it explains this share of what the input's own past does not.
_MATTERS = 0.05
#: A rounded law misses by half a step at most; its regression by this share of one.
_ROUNDING = 0.6
#: Noise makes a controller take back at least this share of its moves, of which it has so many.
_CHATTER, _LEAST_MOVES = 0.3, 30


def answers_the_channel(samples: Samples, column: int, channel: int = 0) -> bool:
    """Whether the channel's latest samples foretell an input beyond what its own past does."""
    rows = np.flatnonzero(samples.steps & (samples.ages >= _RECENT) & samples.measured[:, channel])
    rows, table = rows[:: 1 + len(rows) // _MOST_ROWS], samples.table
    own_past = samples.at(table, [(column, lag) for lag in range(1, _RECENT + 1)], rows)
    latest = samples.at(table, [(channel, lag) for lag in range(3)], rows)
    found = gain(table[rows, column], own_past, latest)
    return found.is_real and found.share > _MATTERS


def chatter_of(samples: Samples, column: int) -> tuple[Indices, float]:
    """If an input goes to and fro in small equal steps, as a controller's rounded output does: the
    rows in which it moves, short of its limits, and the size of a step."""
    values = samples.table[:, column]
    moves, is_free = np.diff(values, prepend=0), (values > values.min()) & (values < values.max())
    rows = np.flatnonzero(samples.steps & (samples.ages > 2) & is_free & (moves != 0))
    if len(moves := moves[rows]) < _LEAST_MOVES or np.mean(np.diff(np.sign(moves)) != 0) < _CHATTER:
        return rows[:0], 0.0
    step = float(np.abs(moves).min())
    return (rows, step) if np.median(np.abs(moves)) < 1.5 * step else (rows[:0], 0.0)


def is_rounded_law(samples: Samples, column: int, channels: list[int]) -> bool:
    """Whether an input is a PID law of the channels with fixed setpoints, but for being rounded."""
    table, (rows, step) = samples.table, chatter_of(samples, column)
    if len(rows := rows[samples.measured[rows][:, channels].all(axis=1)]) < _LEAST_MOVES:
        return False
    recent = samples.at(table, [(channel, lag) for channel in channels for lag in range(3)], rows)
    both = np.c_[table[rows, column], recent, np.cumsum(table[:, channels], axis=0)[rows], rows]
    # Each trajectory's integral starts from a value of its own.
    pieces = np.unique(rows - samples.ages[rows], return_inverse=True)[1]
    both -= np.transpose([np.bincount(pieces, own) / np.bincount(pieces) for own in both.T])[pieces]
    both[:, 1:] /= both[:, 1:].std(axis=0) + 1e-300
    misses = np.abs(unexplained(both[:, 0], both[:, 1:]))
    is_overfit = pieces.max() + both.shape[1] > len(rows) / 4
    return bool(not is_overfit and np.quantile(misses, 0.95) < _ROUNDING * step)
