"""Trajectories and their inputs in Dask arrays: their parts, their summary and a sample."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np

from .._data.held import held_rows, held_shape, how_to_hold
from .._data.record import Record, require_last_input_row
from .._data.shapes import looks_transposed
from .._model.layout import ChannelSummary
from .._support.checks import warn
from .._support.types import Floats, Indices
from .arrays import checked, held_array, lazy_array, rechunked, regrouped, with_three_axes
from .tasks import Leaf, Reduction, reduce_chunks

#: Smaller chunks are joined, so that a task outweighs the merging of its result.
LEAST_SAMPLES = 8192
#: Larger chunks are split, so that no task forms more numbers than this.
MOST_NUMBERS = 1 << 21
#: The random sample holds about this many samples, and at most this many numbers.
SAMPLE_SIZE, SAMPLE_NUMBERS = 250_000, 1 << 22
#: Long trajectories are sampled in stretches of at least this length, and at least so many.
_STRETCH, _LEAST_STRETCHES = 4000, 5


class Part(NamedTuple):
    """A block of samples in memory, and its place among all samples."""

    record: Record
    #: For each of its trajectories, the position of its first sample if all were laid end to end.
    firsts: Indices


@dataclass(frozen=True, eq=False)
class ChunkedRecord:
    #: Each is (B, T, n + m): the states, then the inputs. Only a list of arrays gives several.
    batches: list[da.Array]
    n_channels: int

    @classmethod
    def of(cls, x: Any, inputs: Any, feedthrough: bool = False) -> "ChunkedRecord":
        if not isinstance(x, list | tuple):
            batch, n_channels = _batch("", x, inputs, feedthrough)
            return cls([batch], n_channels)
        n_rows = {rows - spare for item in x for rows in np.shape(item)[:1] for spare in (0, 1)}
        if (held := held_rows(inputs, len(x), None, n_rows)) is not None:
            inputs = list(held[:, None]) * (len(x) if len(held) == 1 else 1)
        if inputs is not None and (not isinstance(inputs, list | tuple) or len(inputs) != len(x)):
            raise ValueError(f"inputs must be a list of {len(x)} arrays, one for each trajectory.")
        found = [
            _batch(f"[{i}]", item, inputs and inputs[i], feedthrough) for i, item in enumerate(x)
        ]
        widths = [(n, batch.shape[2] - n) for batch, n in found]
        for i, width in enumerate(widths):
            if width != widths[0]:
                raise ValueError(
                    f"x[{i}] has {width[0]} channels and {width[1]} inputs, but x[0] has "
                    f"{widths[0][0]} and {widths[0][1]}; all must have the same."
                )
        return cls([batch for batch, _ in found], widths[0][0])

    @property
    def n_columns(self) -> int:
        return self.batches[0].shape[2]

    @property
    def lengths(self) -> Indices:
        """The length of each batch's trajectories."""
        return np.array([batch.shape[1] for batch in self.batches])

    @property
    def n_samples(self) -> int:
        return sum(batch.shape[0] * batch.shape[1] for batch in self.batches)

    def n_pairs(self, window: int) -> int:
        return sum(len(batch) * max(batch.shape[1] - window, 0) for batch in self.batches)

    def leaves(self, window: int, width: int, prepare: Callable[[Part], Any]) -> list[Leaf]:
        """Parts that overlap by `window` samples, so that each pair lies in exactly one of them.
        `prepare` may form `width` numbers for each sample."""
        leaves, first = [], 0
        for batch in self.batches:
            count, length, _ = batch.shape
            if length > window:
                for chunk, row, time in _blocks(batch, window, max(MOST_NUMBERS // width, 1)):
                    place = (self.n_channels, first + row * length + time, length)
                    leaves.append(Leaf(chunk, partial(_prepared, prepare, *place)))
            first += count * length
        return leaves

    def summary(self, n_threads: int) -> tuple[Indices, ChannelSummary]:
        """The measured values of each column, and their summary."""
        return reduce_chunks(_Summary(), self.leaves(0, self.n_columns, _summary_of), n_threads)

    def sample(self, window: int, rng: np.random.Generator) -> Record:
        """All the data if it is small; else whole trajectories, or long stretches, at random."""
        budget = min(SAMPLE_SIZE, SAMPLE_NUMBERS // self.n_columns)
        if self.n_samples <= budget:
            pieces = self.batches
        else:
            usable = [batch for batch in self.batches if batch.shape[1] > window]
            pieces = [*_stretches(usable, max(_STRETCH, 4 * window), budget, rng)]
        return _record(dask.compute(*pieces), self.n_channels)


def _batch(index: str, x: Any, inputs: Any, feedthrough: bool) -> tuple[da.Array, int]:
    """States and inputs side by side, (B, T, n + m), and n. `index` is their place in a list."""
    name, given = f"x{index}", lazy_array(f"x{index}", x)
    if not 1 <= given.ndim <= (2 if index else 3) or not given.size:
        shapes = "(T,) or (T, n)" if index else "(T,), (T, n) or (B, T, n)"
        raise ValueError(f"{name} has shape {given.shape}; expected {shapes}, and not empty.")
    is_single = given.ndim < 3
    states = with_three_axes(checked(name, given, holes=True), is_single)
    count, length, n_channels = states.shape
    if not index:
        _suspect_transposed(given.shape, length, n_channels)
    if inputs is None:
        return states, n_channels
    given = lazy_array(f"inputs{index}", inputs)
    held = held_shape(given.shape, count, None, (length - 1, length))
    if held is not None and held[0] in (1, count):
        row = held_array(f"inputs{index}", given, held, 1)
        row = rechunked(row, (states.chunks[0] if len(row) == count else 1, 1, -1))
        # Each chunk is repeated where its states are, so a long record is never made in one piece.
        chunks = (*states.chunks[:2], (held[2],))
        drive = da.broadcast_to(row, (count, length, held[2]), chunks)
        return da.concatenate([states, drive], axis=2), n_channels
    rows = (length,) if is_single else (count, length)
    fits = given.shape[: len(rows)] in (rows, (*rows[:-1], length - 1))
    if not fits or given.ndim > len(rows) + 1 or not given.size:
        raise ValueError(
            f"inputs{index} has shape {given.shape}. Expected the shape {rows} or "
            f"({', '.join(map(str, rows))}, m); the last input row may be left out."
            + how_to_hold(count, None)
        )
    drive = with_three_axes(checked(f"inputs{index}", given), is_single)
    if feedthrough:
        require_last_input_row(f"inputs{index}", drive.shape[1], length)
    if length > 1:
        drive = drive[:, int(feedthrough) :]
        # The last row acts on nothing. As in `Record.of`, it repeats the one before.
        drive = da.concatenate([drive[:, : length - 1], drive[:, length - 2 : length - 1]], axis=1)
    drive = rechunked(drive, (*states.chunks[:2], -1))
    return da.concatenate([states, drive], axis=2), n_channels


def _suspect_transposed(shape: tuple[int, ...], length: int, n_channels: int) -> None:
    text = (
        f"x has shape {shape}, which is read as {length} samples of {n_channels} channels. Time is "
        "the axis before the channels: pass a single series as x.ravel(), and a batch of "
        "one-channel trajectories as x[..., None]."
    )
    if length == 1 < n_channels:
        raise ValueError(text)
    if looks_transposed(length, n_channels):
        warn(text)


def _blocks(batch: da.Array, window: int, most: int) -> Iterator[tuple[Any, int, int]]:
    """Blocks of about `most` samples or fewer, each with its first trajectory and time."""
    least = max(min(LEAST_SAMPLES, most // 2), 1)
    shortest = max(2 * window, least // max(batch.chunks[0]), 1)
    times = regrouped(batch.chunks[1], shortest, max(most, 2 * shortest))
    rows = regrouped(batch.chunks[0], max(least // max(times), 1), max(most // max(times), 1))
    blocks = rechunked(batch, (rows, times, -1))
    if window and len(times) > 1:
        blocks = da.overlap.overlap(blocks, {1: (window, 0)}, "none", allow_rechunk=False)
    first_rows = np.cumsum((0, *rows)).tolist()
    first_times = np.maximum(np.cumsum((0, *times)) - window, 0).tolist()
    for (i, j, _), chunk in np.ndenumerate(blocks.to_delayed()):
        yield chunk, first_rows[i], first_times[j]


def _record(blocks: Any, n_channels: int) -> Record:
    table = np.concatenate([block.reshape(-1, block.shape[2]) for block in blocks])
    lengths = np.concatenate([np.full(len(block), block.shape[1]) for block in blocks])
    states, inputs = map(np.ascontiguousarray, np.hsplit(table, [n_channels]))
    return Record(states, inputs, lengths)


def _prepared(
    prepare: Callable[[Part], Any], n_channels: int, first: int, length: int, block: Floats
) -> Any:
    return prepare(Part(_record([block], n_channels), first + length * np.arange(len(block))))


def _stretches(
    batches: list[da.Array], shortest: int, budget: int, rng: np.random.Generator
) -> Iterator[da.Array]:
    """Tile each trajectory with stretches, and draw about `budget` samples' worth of them."""
    counts, lengths = np.array([batch.shape[:2] for batch in batches]).T
    tiles = np.maximum(lengths // shortest, 1)
    ends = np.cumsum(counts * tiles)
    wanted = max(int(budget * (ends[-1] / (counts @ lengths))), _LEAST_STRETCHES)
    drawn = np.sort(rng.choice(ends[-1], min(wanted, ends[-1]), replace=False))
    for i, own in enumerate(np.split(drawn, np.searchsorted(drawn, ends[:-1]))):
        rows, which = np.divmod(own - (ends[i] - counts[i] * tiles[i]), tiles[i])
        for tile in np.unique(which).tolist():
            start, stop = (int(lengths[i]) * k // int(tiles[i]) for k in (tile, tile + 1))
            yield batches[i][:, start:stop][rows[which == tile]]


_Counted = tuple[Indices, ChannelSummary]


def _summary_of(part: Part) -> _Counted:
    table = np.hstack([part.record.values, part.record.inputs])
    counts = np.count_nonzero(~np.isnan(table), axis=0)
    table[:, counts == 0] = 0
    found = ChannelSummary.of(table)
    low, high = np.where(counts > 0, [found.low, found.high], [[np.inf], [-np.inf]])
    return counts, replace(found, low=low, high=high)


class _Summary(Reduction):
    def merged(self, first: _Counted, second: _Counted, n_threads: int) -> _Counted:
        (count, a), (other_count, b) = first, second
        share = other_count / np.maximum(count + other_count, 1)
        # Halves and hypot, so that no unit overflows and a constant stays exact.
        half_gap = b.mean / 2 - a.mean / 2
        within = np.hypot(np.sqrt(1 - share) * a.deviation, np.sqrt(share) * b.deviation)
        between = 2 * np.sqrt(share * (1 - share)) * half_gap
        return count + other_count, ChannelSummary(
            np.minimum(a.low, b.low),
            np.maximum(a.high, b.high),
            a.mean + share * half_gap + share * half_gap,
            np.hypot(within, between),
        )
