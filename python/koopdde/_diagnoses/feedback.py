"""Whether an input answers a channel, as a controller's does."""

import numpy as np

from .._model.samples import Samples
from .evidence import gain

_RECENT, _MOST_ROWS = 8, 4000
#: An answer counts if it explains this share of what the input's own past does not.
_MATTERS = 0.05


def answers_the_channel(samples: Samples, column: int, channel: int = 0) -> bool:
    """Whether the channel's latest samples foretell an input beyond what its own past does."""
    rows = np.flatnonzero(samples.steps & (samples.ages >= _RECENT) & samples.measured[:, channel])
    rows, table = rows[:: 1 + len(rows) // _MOST_ROWS], samples.table
    own_past = samples.at(table, [(column, lag) for lag in range(1, _RECENT + 1)], rows)
    latest = samples.at(table, [(channel, lag) for lag in range(3)], rows)
    found = gain(table[rows, column], own_past, latest)
    return found.is_real and found.share > _MATTERS
