"""Channels with limits or a period: between what is measured and what the equations follow."""

from dataclasses import dataclass, replace

import numpy as np

from .._data.record import Record
from .._support.types import Floats, Indices, Mask


@dataclass(frozen=True, eq=False)
class Ranges:
    """An entry for each channel, in the user's units."""

    low: Floats  # -inf for none
    high: Floats
    #: Whether the plant goes on beyond the limits, where its sensor cannot follow.
    is_clipped: Mask
    period: Floats  # NaN for none
    #: Where the data's turn begins; NaN if the data counts its turns.
    origin: Floats
    #: The middle of the arc on which the data stays; NaN if it goes all the way round.
    middle: Floats

    def unwrapped(self, record: Record) -> Record:
        """Within the limits, and with no jumps by a period."""
        values = record.values.copy()
        # Infinity stays, to be refused where it matters.
        np.clip(values, self.low, self.high, out=values, where=np.isfinite(values))
        pieces = np.repeat(np.arange(len(record.lengths)), record.lengths)
        for i in np.flatnonzero(self.period > 0):
            if len(rows := np.flatnonzero(np.isfinite(values[:, i]))):
                angles, period = values[rows, i], self.period[i]
                turns = _turns(angles / period, rows, pieces[rows], self.middle[i] / period)
                values[rows, i] = angles + period * turns
        return replace(record, values=values)

    def is_hidden(self, values: Floats) -> Mask:
        """The samples that say only "there or beyond"."""
        return self.is_clipped & ((values <= self.low) | (values >= self.high))

    def shown(self, values: Floats) -> Floats:
        """What the sensors show of these values (..., n), in place."""
        np.clip(values, self.low, self.high, out=values)
        for i in np.flatnonzero(np.isfinite(self.origin)):
            with np.errstate(invalid="ignore"):
                # Twice, since a tiny negative angle rounds to a whole period.
                turned = (values[..., i] - self.origin[i]) % self.period[i] % self.period[i]
            values[..., i] = self.origin[i] + turned
        return values

    def turns_to(self, values: Floats, near: Floats) -> Floats:
        """What to add to `values` (..., n), in whole periods, to bring each angle that wraps onto
        the data's arc, or nearest to `near` if it goes all the way round."""
        turns = np.round(
            (np.where(np.isnan(self.middle), near, self.middle) - values) / self.period
        )
        return np.where(np.isfinite(turns + self.origin), turns * self.period, 0.0)

    def shortest(self, differences: Floats) -> Floats:
        """Differences (..., k·n) of samples, taken the short way round."""
        period = np.tile(self.period, differences.shape[-1] // len(self.period))
        with np.errstate(invalid="ignore"):
            turned = differences - period * np.round(differences / period)
        return np.where(np.isnan(turned), differences, turned)


def _turns(phases: Floats, rows: Indices, pieces: Indices, middle: float) -> Floats:
    """The whole turns to add to `phases`, which are in turns and were measured at `rows`. Each
    piece ends nearest to `middle`, or where it is if that is NaN."""
    steps, gaps = np.diff(phases), np.diff(rows)
    is_plain = (gaps == 1) & (pieces[1:] == pieces[:-1])
    # Across a hole the phase is taken to have kept its usual pace.
    sums, counts = (
        np.bincount(pieces[1:], own * is_plain, pieces[-1] + 1)
        for own in (steps - np.round(steps), 1.0)
    )
    expected = (sums / np.maximum(counts, 1))[pieces[1:]] * (gaps - 1)
    turns = np.append(0, np.cumsum(np.round(expected - steps)))
    lasts = np.searchsorted(pieces, pieces, "right") - 1
    return turns - turns[lasts] + np.nan_to_num(np.round(middle - phases[lasts]))
