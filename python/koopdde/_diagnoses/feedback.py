"""Whether an input answers a channel, as a controller's does."""

from collections.abc import Sequence

import numpy as np

from .._model.samples import Samples
from .._support.types import Floats, Indices
from .evidence import explained, unexplained

_RECENT, _MOST_ROWS = 8, 4000
#: An answer counts if it explains this share of what the inputs do not, and a relay's this one.
_MATTERS, _SWITCHES = 0.05, 0.2
#: Fewer moves in one direction would share a threshold by chance.
_LEAST_SWITCHES = 6
#: A rounded law misses by half a step at most; its regression by this share of one.
_ROUNDING = 0.6
#: Noise makes a controller take back at least this share of its moves, of which it has so many.
_CHATTER, _LEAST_MOVES = 0.3, 30


def answers_the_channel(samples: Samples, column: int, inputs: Sequence[int]) -> bool:
    """Whether channel 0 foretells one of the `inputs` beyond what those do themselves: in
    proportion, or by crossing a threshold as at a relay."""
    rows = np.flatnonzero(samples.steps & (samples.ages >= _RECENT) & samples.measured[:, 0])
    rows, table = rows[:: 1 + len(rows) // _MOST_ROWS], samples.table
    if not len(rows):
        return False
    now, latest = table[rows, column], samples.at(table, [(0, lag) for lag in range(3)], rows)
    own = samples.at(table, [(column, lag) for lag in range(1, _RECENT + 1)], rows)
    others = [(other, lag) for other in inputs if other != column for lag in range(3)]

    def explains(more: Floats, least: float) -> bool:
        findings = (
            explained(now, known, more)
            for known in (own, np.c_[own, samples.at(table, others, rows)])
        )
        return all(found.is_real and found.share > least for found in findings)

    return explains(latest, _MATTERS) or explains(
        _crossings(now, own[:, 0], latest[:, 0]), _SWITCHES
    )


def _crossings(now: Floats, before: Floats, channel: Floats) -> Floats:
    """For each direction of an input: where it is free to move so, and the channel is on either
    side of its usual value at such moves."""
    found = [np.empty((len(now), 0))]
    for moves, is_free in ((now < before, before > now.min()), (now > before, before < now.max())):
        if moves.sum() >= _LEAST_SWITCHES:
            usual = np.median(channel[moves])
            found.append(np.c_[is_free & (channel >= usual), is_free & (channel <= usual)])
    return np.hstack(found)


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
