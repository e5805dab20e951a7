"""The extended Kalman filter on a fitted model (an extension of the paper).

It works on samples, in the units of `Layout.scale`. NaN in a record is a sample not measured.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._data.holes import filled, may_have_spikes, spikes_in
from .._data.record import Record
from .._native import core
from .._support.types import Floats, Indices, Mask
from .bursts import without_bursts
from .layout import Layout
from .region import Region
from .samples import LONGEST_SPIKE, Samples, filter_settings
from .signals import Equations

#: The filter corrects at most this many samples, over all channels. Its work is their square.
_MOST_CORRECTED = 200
#: The samples before a window that help to bridge its holes: so many, and so many windows.
_WARM_UP, _WARM_UP_WINDOWS = 300, 6
_NUMBERS_AT_ONCE = 1 << 21
#: A spike in a first window is judged against so many later samples.
_SPIKE_CONTEXT = 60
#: The longest run of bad samples that the filter may wait out.
_LONGEST_BURST = 100
#: Whether it has the signal is judged by a window of samples, or at least so many. If not, it
#: starts again from so many such stretches.
_LEAST_JUDGED, _FRESH_STRETCHES = 10, 3
#: The oldest of those samples counts for this share of the newest.
_RECENCY = 0.01
#: Innovations are large on the whole if their squares are this many times their variances.
_POOR_FIT = 4.0
_NO_ROWS = np.empty(0, dtype=np.int64)


class State(NamedTuple):
    """All that forecasts start from. It spans the window, or more if the model reads further."""

    samples: Floats  # (B, rows, n), in the user's units
    stores: Floats | None = None  # (B, rows, stores), in the model's own
    earlier_inputs: Floats | None = None  # (B, rows − window, m), if there are such rows

    def part(self, rows: slice | Indices) -> "State":
        return State(*(None if own is None else own[rows] for own in self))  # type: ignore[arg-type]


def corrected_depth(n_channels: int) -> int:
    return max(_MOST_CORRECTED // n_channels, 2)


def in_groups(sizes: Indices) -> Iterator[Indices]:
    """The numbers of the items, in groups whose `sizes` add up to a bounded memory."""
    groups = (np.cumsum(sizes) - sizes) // _NUMBERS_AT_ONCE
    if len(sizes):
        yield from np.split(np.arange(len(sizes)), np.flatnonzero(np.diff(groups)) + 1)


def misfits(misses: Floats, variances: Floats) -> Floats:
    """Twice minus the log-likelihood of innovations, under Student's t with 3 degrees of freedom.
    The `variances` may be negated, as a run has them."""
    losses = np.log(np.abs(variances)) + 4 * np.log1p(misses**2 / np.abs(3 * variances))
    return np.where(np.isnan(losses), np.inf, losses)


def _without_early_spikes(scaled: Record, window: int, least: Floats) -> Floats:
    """The values with NaN for the spikes in each first window, which the gate cannot guard. They
    are at least `least` high."""
    if np.isinf(least).all():
        return scaled.values
    values, firsts, lengths = scaled.values.copy(), scaled.firsts, scaled.lengths
    heads = values.take(firsts + np.minimum(np.arange(window + 2)[:, None], lengths - 1), 0)
    spans, bends = np.fmax.reduce(heads) - np.fmin.reduce(heads), np.abs(np.diff(heads, 2, axis=0))
    may_hold_one = ((spans > least) & ~(bends <= least).all(axis=0)).any(axis=1)
    counts = np.minimum(lengths, window + _SPIKE_CONTEXT)
    for count in np.unique(counts[may_hold_one]):
        rows = firsts[may_hold_one & (counts == count), None] + np.arange(count)
        # This gives the very first sample neighbours on both sides. A mirror would copy spikes.
        early = np.sort(values[rows[:, :5]], axis=1)
        n_known = np.count_nonzero(np.isfinite(early), axis=1, keepdims=True)
        middles = np.concatenate([(n_known - 1) // 2, n_known // 2], axis=1)
        usual = np.take_along_axis(early, middles, 1).mean(axis=1, keepdims=True)
        padded = np.concatenate([usual, usual, values[rows]], axis=1)
        for number, channel in np.argwhere(may_have_spikes(padded)):
            found = spikes_in(padded[number, :, channel, None], np.array([count + 2]))[2:, 0]
            values[rows[number, found], channel] = np.nan
    return values


@dataclass(frozen=True, eq=False)
class Filter:
    layout: Layout
    region: Region
    equations: Equations  # with the noise levels
    depth: int  # a signal's values are corrected up to this lag
    #: Whether the samples are noisy, so that earlier ones improve the start of a forecast.
    is_noisy: bool = False
    #: An isolated innovation beyond this many deviations is a spike.
    gate: float = np.inf
    #: The samples before a window that change a forecast, where none is missing; 0 if not known.
    memory: int = 0
    #: The mean square of each column's steps, if known.
    paces: Floats | None = None
    #: Whether it takes a history's first samples as they are, even where the model has stores.
    awaits_past: bool = False
    #: Makes a function of the whole window, which is added to the channels' equations.
    window_map: Callable[[], core.WindowMap] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def compiled(self) -> core.Equations:
        return self.equations.compiled_with(self.window_map() if self.window_map else None)

    @cached_property
    def remembers(self) -> bool:
        """Whether a step depends on more than the window."""
        return bool(self.equations.stores) or self.compiled.reach > self.layout.grid.lag

    @property
    def cleans(self) -> bool:
        """Whether samples before the window change a forecast."""
        return self.is_noisy or self.remembers

    @property
    def warm_up(self) -> int:
        """The most samples before a window that a forecast depends on."""
        return max(_WARM_UP, _WARM_UP_WINDOWS * self.layout.grid.window, self.memory)

    @cached_property
    def variances(self) -> tuple[Floats, Floats]:
        """Of each channel: what its steps add, and its measurements'."""
        channels = self.equations.signals[: self.layout.n_channels]
        process, measurement = np.array([(own.process, own.measurement) for own in channels]).T
        return process, measurement

    def with_variances(self, process: Floats, measurement: Floats) -> "Filter":
        changes = {
            channel: replace(self.equations[channel], process=own[0], measurement=own[1])
            for channel, own in enumerate(zip(process.tolist(), measurement.tolist(), strict=True))
        }
        return replace(self, equations=self.equations.changed(changes))

    @cached_property
    def _n_given(self) -> int:
        """A forecast magnifies the noise that is left in its start, so the filter starts early. But
        it cannot carry a guessed past through a curve, and would lose the signal if it tried."""
        window = self.layout.grid.window
        if not self.cleans:
            return window
        if self.remembers and not self.awaits_past:
            return 1
        return min(1 + max(map(self.compiled.needed, range(self.layout.n_channels))), window)

    def run(
        self,
        scaled: Record,
        n_threads: int,
        *,
        keeps_trail: bool = False,
        snapshots: Indices = _NO_ROWS,
        longest_spike: int = LONGEST_SPIKE,
        n_given: int | None = None,
    ) -> core.FilterRun:
        """Along each trajectory; none affects another's result. It keeps the whole state at the
        rising rows `snapshots`."""
        stretches = self.stretches(scaled, n_given or (self._n_given if len(snapshots) else None))
        settings = filter_settings(self.depth, self.gate, None, longest_spike)
        return core.FilterRun(
            self.compiled, stretches, settings, keeps_trail, snapshots, self._n_rows, n_threads
        )

    def stretches(self, scaled: Record, n_given: int | None = None) -> core.Stretches:
        """The record for the core, without the bad samples that the gate cannot catch."""
        least, window = self.gate * np.sqrt(np.add(*self.variances)), self.layout.grid.window
        scaled = self.without_bursts(scaled)
        scaled = replace(scaled, values=_without_early_spikes(scaled, window, least))
        # Format 2 has no paces, and starts early only for the state of a forecast.
        n_given = n_given or (window if self.paces is None else self._n_given)
        paces = np.ones(len(self.layout.offset)) if self.paces is None else self.paces
        return Samples(scaled, n_given).stretches(paces)

    def without_bursts(self, scaled: Record) -> Record:
        values = without_bursts(scaled, *self.region.scaled_box(self.layout), 6 * self._spreads)
        return replace(scaled, values=values)

    @property
    def _n_rows(self) -> int:
        return max(self.layout.grid.window, self.compiled.reach + 1)

    def _available(self, record: Record, rows: Indices) -> Indices:
        """The samples up to each of `rows` that the filter may use."""
        firsts = record.firsts
        ages = rows - firsts[np.searchsorted(firsts, rows, "right") - 1]
        return np.minimum(ages + 1, self.layout.grid.window + self.warm_up)

    def spans(self, record: Record, rows: Indices) -> Indices:
        """The samples up to each of `rows` on which a forecast from there depends."""
        available, usual = self._available(record, rows), self.layout.grid.window
        if self.cleans:
            usual += self.memory or self.warm_up
        if not np.isnan(record.values).any():
            return np.minimum(available, usual)
        n_holes = np.append(0, np.cumsum(np.isnan(record.values).any(axis=1)))
        has_holes = n_holes[rows + 1] > n_holes[rows + 1 - np.minimum(available, usual)]
        return np.where(has_holes, available, np.minimum(available, usual))

    def states(self, record: Record, rows: Indices, n_threads: int) -> State:
        """The best estimates at the rising `rows`, each from its own samples and earlier ones. A
        model fitted without noise only fills the holes."""
        window, spans = self.layout.grid.window, self.spans(record, rows)
        ages = np.maximum(np.arange(1 - self._n_rows, 1), 1 - spans[:, None])
        samples, stores = record.values[rows[:, None] + ages], None
        if self.remembers:
            stores = np.empty((*ages.shape, len(self.equations.stores)))
        has_holes = np.isnan(samples).any(axis=(1, 2))
        chosen = np.flatnonzero((spans > window) | has_holes | self.remembers)
        # One pass serves all the rows whose pasts overlap.
        sizes = np.minimum(spans[chosen], np.diff(rows[chosen], prepend=-1))
        for group in in_groups((sizes + self._n_rows) * self.equations.width):
            part = chosen[group]
            with np.errstate(all="ignore"):
                cleaned, own = self._estimated(
                    record, rows[part], spans[part], ages[part], n_threads
                )
            keeps = ~np.isnan(samples[part]) & (not self.is_noisy)
            samples[part] = np.where(keeps, samples[part], cleaned)
            if stores is not None:
                stores[part] = own
        has_earlier = self._n_rows > window and self.layout.n_inputs
        earlier = record.inputs[rows[:, None] + ages[:, :-window]] if has_earlier else None
        return State(samples, stores, earlier)

    def _estimated(
        self, record: Record, rows: Indices, spans: Indices, ages: Indices, n_threads: int
    ) -> tuple[Floats, Floats]:
        """The samples in the user's units, and the stores, at `ages` from each of `rows`."""
        layout, n = self.layout, self.layout.n_channels
        begins = rows + 1 - spans
        is_first = np.append(True, (begins[1:] > rows[:-1]) | (not self.cleans))
        firsts, numbers = (
            np.minimum.reduceat(begins, np.flatnonzero(is_first)),
            np.cumsum(is_first) - 1,
        )
        lengths = rows[np.roll(is_first, -1)] + 1 - firsts
        scaled = self.without_bursts(layout.scaled_record(record.cut_out(firsts, lengths)))
        places = rows + (scaled.firsts - firsts)[numbers]
        tables = self._likeliest(scaled, places, spans, n_threads).reshape(*ages.shape, -1)
        cleaned, stores = tables[..., :n].copy(), np.nan_to_num(tables[..., self.equations.stores])
        self._restore_lost(cleaned, scaled, places[:, None] + ages)
        return cleaned * layout.scale[:n] + layout.offset[:n], stores

    def _likeliest(self, scaled: Record, rows: Indices, spans: Indices, n_threads: int) -> Floats:
        """The snapshots at `rows`. Where the filter has believed large innovations, they may have
        been bad samples, or it may have lost the signal. So a filter that waits them out competes,
        and one that starts again from a whole window, by how well they predicted the latest
        samples."""
        run, window = self.run(scaled, n_threads, snapshots=rows), self.layout.grid.window
        count = max(window, _LEAST_JUDGED)
        size = _FRESH_STRETCHES * count
        if np.isinf(self.gate) or not (is_doubted := self._doubted(run, scaled, size)).any():
            return run.snapshots
        # Only the trajectories concerned run again.
        tables, is_kept = run.snapshots.copy(), np.repeat(is_doubted, scaled.lengths)
        chosen = np.flatnonzero(is_kept[rows])
        rows, spans = rows[chosen], spans[chosen]
        ages = np.maximum(np.arange(1 - count, 1), 1 - spans[:, None])
        least, is_lost = self._judged(run, scaled, rows[:, None] + ages)
        scaled = scaled.cut_out(scaled.firsts[is_doubted], scaled.lengths[is_doubted])
        rows = np.cumsum(is_kept)[rows] - 1
        run = self.run(scaled, n_threads, snapshots=rows, longest_spike=_LONGEST_BURST)
        losses, own = self._judged(run, scaled, rows[:, None] + ages)
        wins = losses.sum(axis=1) < least.sum(axis=1)
        tables[chosen[wins]] = run.snapshots[wins]
        least[wins], is_lost[wins] = losses[wins], own[wins]
        again = np.flatnonzero(is_lost | (spans <= size))
        for group in in_groups(np.full(len(again), size * self.equations.width)):
            part, lengths = again[group], np.minimum(spans[again[group]], size)
            fresh, ends = scaled.cut_out(rows[part] + 1 - lengths, lengths), np.cumsum(lengths) - 1
            run = self.run(fresh, n_threads, snapshots=ends, n_given=window)
            losses = self._judged(run, fresh, ends[:, None] + ages[part])[0]
            wins = losses.sum(axis=1) < np.where(losses != 0, least[part], 0).sum(axis=1)
            tables[chosen[part[wins]]] = run.snapshots[wins]
        return tables

    def _doubted(self, run: core.FilterRun, scaled: Record, short: int) -> Mask:
        """The trajectories in which the filter believed a huge innovation, or the `short` ones in
        which many were large. A fit never predicts its first windows, so it may not know the states
        through which a run begins."""
        squares, firsts = np.square(scaled.values - run.predictions), scaled.firsts
        is_astray = (run.variances > 0) & (squares > self.gate * self.gate * run.variances)
        is_doubted = np.logical_or.reduceat((is_astray | np.isnan(run.variances)).any(1), firsts)
        is_short = (scaled.lengths > self.layout.grid.window) & (scaled.lengths <= short)
        if is_short.any() and self.paces is not None:
            excess = np.where(run.variances > 0, squares - _POOR_FIT * run.variances, 0)
            is_doubted |= is_short & (np.add.reduceat(excess, firsts) > 0).any(axis=1)
        return is_doubted

    def _judged(self, run: core.FilterRun, record: Record, latest: Indices) -> tuple[Floats, Mask]:
        """The loss at each of the `latest` rows (B, count), and whether the signal is lost."""
        values, variances = record.values[latest], run.variances[latest]
        counts, misses = ~np.isnan(values) & (variances != 0), values - run.predictions[latest]
        losses = np.where(counts, misfits(misses, variances), 0).sum(axis=2)
        is_large = counts & ~(misses**2 <= self.gate * self.gate * np.abs(variances))
        weights = _RECENCY ** np.linspace(1, 0, latest.shape[1])
        return losses * weights, (2 * is_large.sum(axis=1) > counts.sum(axis=1)).any(axis=1)

    def _restore_lost(self, cleaned: Floats, scaled: Record, rows: Indices) -> None:
        """Far from the data that it learned from, a model can lead the filter astray. Straight
        lines between the measurements then stand in."""
        measured, (low, high) = scaled.values[rows], self.region.scaled_box(self.layout)
        if (np.abs(cleaned - measured) <= self.astray).all():
            return
        n_far = (np.abs(cleaned - measured) > self.astray).sum(axis=1)
        is_lost = (n_far > np.maximum((~np.isnan(measured)).sum(axis=1) / 2, 1)).any(axis=1)
        is_lost |= ~np.isfinite(cleaned).all(axis=(1, 2))
        doubtful = np.flatnonzero(is_lost | ((cleaned < low) | (cleaned > high)).any(axis=(1, 2)))
        if len(doubtful):
            lines = filled(scaled.values, scaled.lengths, np.zeros(len(low)))[0][rows[doubtful]]
            is_lost = is_lost[doubtful] | self.runs_off(cleaned[doubtful], lines).any(axis=(1, 2))
            cleaned[doubtful[is_lost]] = lines[is_lost]

    @cached_property
    def astray(self) -> Floats:
        """For each channel, the distance from the measurements at which an estimate is lost."""
        return self._spreads + 10 * np.sqrt(self.variances[1])

    def runs_off(self, estimates: Floats, lines: Floats) -> Mask:
        """Which estimates lie far beyond both the training data and the measurements, which
        `lines` join."""
        low, high = self.region.scaled_box(self.layout)
        margin = 2 * self._spreads + np.abs(lines - np.clip(lines, low, high))
        is_near = estimates >= np.minimum(low, lines) - margin
        return ~(is_near & (estimates <= np.maximum(high, lines) + margin))

    @cached_property
    def _spreads(self) -> Floats:
        return self.region.spreads(self.layout)

    def has_enough(self, record: Record, rows: Indices) -> Mask:
        """For each of `rows` and each channel, whether enough was measured to place its window:
        half as many samples as a step reads of it, and at least one."""
        n, holes = self.layout.n_channels, np.isnan(record.values)
        if not holes.any():
            return np.ones((len(rows), n), dtype=bool)
        taps = {tap for signal in self.equations.signals for tap in signal.taps}
        needed = np.bincount([column for column, _ in taps], minlength=n)[:n] // 2
        counts = np.cumsum(np.pad(~holes, ((1, 0), (0, 0))), axis=0)
        firsts = rows + 1 - self._available(record, rows)
        return counts[rows + 1] - counts[firsts] >= np.maximum(needed, 1)
