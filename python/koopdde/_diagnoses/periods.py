"""Whether a record only repeats itself, so that a model can forecast it by heart."""

import numpy as np

from .._model.samples import Samples
from .._model.signals import Equations
from .evidence import correlations

#: A column repeats if it is this like itself a period later, and less like itself in between.
_ALIKE, _UNLIKE = 0.98, 0.5
#: A shorter period cannot be told from the lags that any oscillation needs.
_SHORTEST = 8
#: A tap copies the last round if it lies this share of a period back.
_ROUND = 0.9


def period_of(samples: Samples, columns: list[int]) -> int:
    """In samples, after which all the `columns` repeat, several times over; 0 if they do not."""
    lengths = samples.record.lengths
    if (most := int(lengths.max()) // 3) <= _SHORTEST or not columns:
        return 0
    overlaps = np.cumsum(np.bincount(samples.ages)[::-1])[::-1][: most + 1] / len(samples.ages)
    series = (samples.table[:, column] for column in columns)
    alike = np.min([correlations(own, own, lengths, most)[most:] for own in series], axis=0)
    alike /= overlaps
    has_turned = np.minimum.accumulate(alike) < _UNLIKE
    is_peak = (alike >= np.roll(alike, 1)) & (alike >= np.roll(alike, -1))
    period = int(np.argmax(has_turned & is_peak & (alike > _ALIKE)))
    return period if period >= _SHORTEST else 0


def is_memorised(equations: Equations, channel: int, period: int) -> bool:
    """Whether a channel is copied from its last round, or can look it up by the inputs' phase."""
    signals = [
        equations[channel],
        *(equations[h] for h in equations.hidden if equations[h].owner == channel),
    ]
    lags = [lag for signal in signals for column, lag in signal.taps if column == channel]
    n_parameters = sum(signal.n_parameters for signal in signals)
    is_table = equations.n_inputs > 0 and n_parameters >= 2 * period
    return max(lags, default=0) + 1 >= _ROUND * period or is_table
