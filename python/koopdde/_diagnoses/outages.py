"""Stretches in which a sensor or the logger failed: absurd values, and values that only repeat."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._data.holes import filled, spikes_in
from .._data.record import Record
from .._model.samples import Samples
from .._support.types import Floats, Indices, Mask
from .evidence import standardized, unexplained
from .spikes import are_real, far_off

#: Shorter stretches are spikes, or repeat by chance.
_SHORTEST = 3
#: A repeating stretch is judged by so many steps on each side, and must be this unlikely by chance.
_NEARBY, _CHANCE = 12, 1e-4
#: Noise turns a channel round in more than this share of its steps.
_TURNS = 0.25
#: An absurd input is judged on so many rows and channels, and must cost this many nats.
_MOST_ROWS, _MOST_CHANNELS, _LEAST_LOSS = 4000, 32, 10.0
_LISTED = 3


@dataclass(frozen=True, eq=False)
class Outages:
    """What failed in `record`. Each mask has a column for each channel, then for each input."""

    record: Record
    absurd: Mask
    repeated: Mask

    @classmethod
    def of(cls, record: Record, near: int) -> "Outages":
        """A cause shows its effect within `near` samples."""
        n, table = record.values.shape[1], np.c_[record.values, record.inputs]
        pieces = np.repeat(np.arange(len(record.lengths)), record.lengths)
        absurd = np.transpose([far_off(own, pieces) for own in table.T])
        if absurd.any():
            absurd &= _is_unconfirmed(record, absurd, near)
        repeated = np.zeros_like(absurd)
        for channel in range(n):
            for first, end in _frozen(
                np.where(absurd[:, channel], np.nan, table[:, channel]), pieces
            ):
                # If nothing else moved either, the logger was repeating whole rows.
                is_whole = not (np.abs(table[first : end - 1] - table[first]) > 0).any()
                repeated[first:end, slice(None) if is_whole else channel] = True
        return cls(record, absurd, repeated & ~np.isnan(table))

    @property
    def samples(self) -> Mask:
        """The channels' samples that are set aside."""
        return (self.absurd | self.repeated)[:, : self.record.values.shape[1]]

    @property
    def kept(self) -> Indices:
        """The rows whose inputs are known."""
        is_bad = (self.absurd | self.repeated)[:, self.record.values.shape[1] :]
        return np.flatnonzero(~is_bad.any(axis=1))

    def rest(self) -> Record:
        """With holes for bad samples. Where an input is not known, a new trajectory begins."""
        record, kept = self.record, self.kept
        if len(kept) == len(record.values) and not self.samples.any():
            return record
        begins = np.flatnonzero((np.diff(kept, prepend=-2) > 1) | np.isin(kept, record.firsts))
        values = np.where(self.samples, np.nan, record.values)
        return Record(values[kept], record.inputs[kept], np.diff(begins, append=len(kept)))

    def in_words(self, names: list[str], feedthrough: bool, has_places: bool) -> Iterator[str]:
        n = self.record.values.shape[1]
        faults = {
            "lie far from all the others, and nothing in the record bears them out": self.absurd,
            "only repeat the one before, as when a sensor or the logger stops": self.repeated,
        }
        for fault, mask in faults.items():
            if not len(columns := np.flatnonzero(mask.any(axis=0))):
                continue
            rows, of_inputs = (own.sum(axis=1) > 0 for own in np.hsplit(mask, [n]))
            # A record holds inputs with feedthrough one row early.
            rows = rows | (np.append(False, of_inputs[:-1]) if feedthrough else of_inputs)
            where = f", at {self._places(rows)}" * has_places
            shown = ", ".join(names[c] for c in columns[:_LISTED]) + ", …" * (
                len(columns) > _LISTED
            )
            yield (
                f"Values of {shown} {fault}. They were set aside in {rows.sum():,} of "
                f"{len(rows):,} rows{where}. Check the log there."
            )

    def _places(self, rows: Mask) -> str:
        firsts, places = self.record.firsts, []
        stretches = np.transpose(_stretches(rows))
        for first, end in stretches[:_LISTED]:
            piece = int(np.searchsorted(firsts, first, "right")) - 1
            low, high = np.array([first, end - 1]) - firsts[piece]
            places.append(
                (f"samples {low} to {high}" if high > low else f"sample {low}")
                + f" of trajectory {piece}" * (len(firsts) > 1)
            )
        return ", ".join(places) + ", …" * (len(stretches) > _LISTED)


def _stretches(mask: Mask) -> tuple[Indices, Indices]:
    """The first row of each run of True, and the row after its last."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def _is_unconfirmed(record: Record, is_far: Mask, near: int) -> Mask:
    """Which far values stand alone: a channel's have no cause, and an input's no effect."""
    n, verdict, is_wild = record.values.shape[1], np.zeros_like(is_far), is_far.copy()
    is_wild[:, :n] |= spikes_in(np.where(is_far[:, :n], np.nan, record.values), record.lengths)
    table = standardized(np.c_[record.values, record.inputs], ~is_wild)
    calm = filled(np.where(is_wild, np.nan, table), record.lengths, np.zeros(table.shape[1]))[0]
    # The same far number in a channel and in an input is the logger's code for a fault.
    verdict[:, n:] = is_far[:, n:] & np.isin(record.inputs, record.values[is_far[:, :n]])
    inputs = np.where(verdict, calm, table)[:, n:]
    samples = Samples(replace(record, values=table[:, :n], inputs=inputs))
    for channel in np.flatnonzero(is_far[:, :n].any(axis=0)).tolist():
        own, rows = is_far[:, channel], np.flatnonzero(samples.measured[:, channel])
        if are_real(samples, calm[:, :n], channel, own, near):
            calm[:, channel] = samples.table[:, channel]
            continue
        for first, end in zip(*_stretches(own[rows]), strict=True):
            verdict[rows[first:end], channel] = end - first >= _SHORTEST
    for column in n + np.flatnonzero((is_far & ~verdict)[:, n:].any(axis=0)):
        own = is_far[:, column] & ~_is_new_level(record, table[:, column], is_far[:, column])
        verdict[:, column] |= own & (own.any() and _spoils(samples, calm, column, own, near))
    return verdict


def _is_new_level(record: Record, values: Floats, is_far: Mask) -> Mask:
    """The far stretches that go on varying to an end of their trajectory, as after a step."""
    found = np.zeros_like(is_far)
    for first, end in zip(*_stretches(is_far), strict=True):
        is_at_an_end = first in record.firsts or end in np.cumsum(record.lengths)
        is_alive = len(np.unique(values[first:end])) >= _SHORTEST
        found[first:end] = is_at_an_end and is_alive
    return found


def _spoils(samples: Samples, calm: Floats, column: int, is_far: Mask, near: int) -> bool:
    """Whether linear models of the channels are clearly likelier without an input's far values."""
    is_after = np.convolve(is_far, np.ones(near + 1))[: len(is_far)] > 0
    rows = np.concatenate(
        [
            own[:: 1 + len(own) // _MOST_ROWS]
            for own in (np.flatnonzero(samples.steps & part) for part in (is_after, ~is_after))
        ]
    )
    lags, gains = range(0, near + 1, 1 + near // 64), []
    for channel in range(0, samples.n_channels, 1 + samples.n_channels // _MOST_CHANNELS):
        own_past, squares = samples.at(calm, [(channel, lag) for lag in range(4)], rows), []
        for table in (samples.table, calm):
            drive = samples.at(table, [(column, lag) for lag in lags], rows)
            # The sizes stand for an effect that is the same in both directions.
            drive = np.c_[drive, np.abs(drive)] / (np.abs(drive).max() or 1.0)
            left = unexplained(calm[rows + 1, channel], np.c_[own_past, drive])
            squares.append(left @ left + 1e-20)
        gains.append(float(len(rows) / 2 * np.log(squares[0] / squares[1])))
    return bool(max(gains) > max(_LEAST_LOSS, -min(gains)))


def _frozen(column: Floats, pieces: Indices) -> list[tuple[int, int]]:
    """The first row and the end of each stretch in which a moving channel stands dead still."""
    rows = np.flatnonzero(~np.isnan(column))
    values = column[rows] / 4  # so that no difference overflows
    steps = np.where(np.diff(pieces[rows]) == 0, np.diff(values), np.nan)
    (firsts, ends), moves = _stretches(steps == 0), np.abs(steps[np.abs(steps) > 0])
    if not len(firsts) or not len(moves):
        return []
    # A sensor moves up or down by its resolution about as often as it stops by chance.
    stops = min(len(firsts) / len(moves), 0.5)
    least = max(2 * np.quantile(moves, 2 * stops, method="lower"), np.median(moves) / 100)
    is_long = (ends - firsts >= _SHORTEST) & (stops ** (ends - firsts) * len(steps) < _CHANCE)
    # A channel may really rest at a limit, or at a level to which it returns, such as "off".
    levels, counts = np.unique(values[firsts[is_long]], return_counts=True)
    is_long &= ~np.isin(values[firsts], [values.min(), values.max(), *levels[counts > 1]])
    padded = np.pad(steps, _NEARBY, constant_values=np.nan)
    found = [
        (int(rows[first + 1]), int(rows[end]) + 1)
        for first, end in zip(firsts[is_long], ends[is_long], strict=True)
        if _is_abrupt(padded[first:][:_NEARBY], padded[end + _NEARBY :][:_NEARBY], least)
    ]
    # If it mostly comes to rest in a natural way, it can do so abruptly too.
    return found if 2 * len(found) > is_long.sum() else []


def _is_abrupt(before: Floats, after: Floats, least: float) -> bool:
    """Whether no motion stops and starts with these steps, where those below `least` are slight."""
    sides = [before[::-1]] if np.isnan(after).any() else [before[::-1], after]
    sizes = np.abs(sides)
    if not (np.minimum(np.median(sizes, axis=1), sizes[:, :3].max(axis=1)) > least).all():
        return False
    # A motion can stop dead, as under friction. Noise cannot, and a frozen value catches up.
    is_noisy = np.mean(np.diff(np.sign(sides)) != 0) > _TURNS
    return bool(is_noisy or abs(after[0]) > 2 * max(sizes[0].max(), sizes[-1, 1:].max()))
