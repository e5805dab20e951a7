"""Holding out what a user will ask for, and judging a model by its free runs there."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._fitting.channels import Part, seen_as
from .._fitting.refinement import Fit, depth_for
from .._model.samples import Samples
from .._model.signals import Equations
from .._native import core
from .._support.types import Floats, Indices
from . import policy

#: A prediction is settled once its variance is within this factor of the usual one.
_SETTLED = 30.0
#: A long run has left the data once it is this share of the data's range beyond it. It may
#: have this share of its values there.
_MARGIN, _BRIEF = 0.25, 0.05


def pooled(errors: Floats) -> float:
    """Over the channels. A constant one has no error, and must not dilute that of the others."""
    return float(np.sqrt(np.sum(errors**2) / max(int(np.count_nonzero(errors)), 1)))


class Errors(NamedTuple):
    """Of some forecasts: the sum of each one's squared errors (B, n), and their number."""

    squares: Floats
    counts: Floats

    @property
    def by_channel(self) -> Floats:
        return np.sqrt(self.squares.sum(axis=0) / np.maximum(self.counts.sum(axis=0), 1))

    @property
    def total(self) -> float:
        return pooled(self.by_channel)


@dataclass(frozen=True, eq=False)
class Trials:
    """Stretches in which forecasts start, from the age `begins` of each on."""

    samples: Samples
    begins: Indices
    n_steps: int

    def of(self, part: Part) -> "Trials":
        """For one channel, which is given the others."""
        return Trials(seen_as(self.samples, part.sources), self.begins, self.n_steps)

    def starts(self, equations: Equations) -> Indices:
        """Rows all over the stretches, from the first at which this model knows where it is."""
        samples, record, n_steps = self.samples, self.samples.record, self.n_steps
        variances = np.abs(samples.filtered(equations, depth_for(equations)).variances)
        usual = np.median(variances[samples.ages >= samples.n_given], axis=0)
        is_unsettled = np.roll((variances > _SETTLED * usual).any(axis=1), -1) & samples.steps
        is_early = is_unsettled & (samples.ages <= max(equations.reach, policy.SETTLING))
        settled = np.maximum.reduceat(is_early * (samples.ages + 1), record.firsts)
        begins = np.maximum(self.begins, np.minimum(settled, record.lengths // 2))
        begins = np.maximum(begins, samples.n_given - 1)
        room = np.maximum(record.lengths - 1 - n_steps - begins, 0) + (begins < record.lengths - 1)
        stride = max(n_steps // 4, -(-room.sum() // policy.MOST_FORECASTS), 1)
        counts = -(-room // stride)
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return np.repeat(record.firsts + begins, counts) + stride * within

    def _forecasts(
        self, equations: Equations, rows: Indices, n_steps: int, future: Floats | None = None
    ) -> Floats:
        samples, n, reach = self.samples, equations.n_channels, equations.reach
        run = samples.filtered(equations, depth_for(equations), snapshots=rows)
        tables = run.snapshots.reshape(len(rows), reach + 1, -1)
        inputs = None
        if equations.n_inputs:
            if future is None:
                future = samples.record.inputs.take(
                    rows[:, None] + np.arange(n_steps), 0, mode="clip"
                )
            inputs = np.hstack([tables[:, :-1, n : equations.n_seen], future])
        ones = np.ones(equations.n_seen)
        box = core.Region(-np.inf * ones, np.inf * ones, np.inf)
        values, stores = np.empty((len(rows), n_steps * n)), tables[..., equations.stores]
        roller = core.Roller(equations.compiled, 0 * ones, ones, box, 0)
        roller.roll(tables[..., :n], stores if equations.stores else None, inputs, values, 1)
        return values.reshape(len(rows), n_steps, n)

    def errors(self, equations: Equations, rows: Indices, n_steps: int | None = None) -> Errors:
        """Of forecasts from `rows`."""
        misses = self.misses_from(equations, rows, n_steps or self.n_steps)
        return Errors(np.nansum(misses**2, axis=1), np.sum(~np.isnan(misses), axis=1))

    def usual_errors(self, equations: Equations) -> Errors:
        return self.errors(equations, self.starts(equations))

    def misses(self, equations: Equations, are_long: bool) -> Floats:
        """Of the usual forecasts, or else of one through each stretch."""
        rows, lengths = self.starts(equations), self.samples.record.lengths
        if not are_long:
            return self.misses_from(equations, rows, self.n_steps)
        # An error in a guessed past would last, and tell nothing of the model.
        ages, length = self.samples.ages[rows], np.repeat(lengths, lengths)[rows]
        is_late = ages >= np.minimum(2 * equations.reach + policy.SETTLING, length // 10)
        rows = rows[is_late] if is_late.any() else rows
        firsts = np.unique(rows - self.samples.ages[rows], return_index=True)[1]
        return self.misses_from(equations, rows[firsts], int(lengths.max()))

    def misses_from(self, equations: Equations, rows: Indices, n_steps: int) -> Floats:
        """The errors (rows, steps, n) of forecasts; NaN where the truth is not known."""
        record = self.samples.record
        ends = np.cumsum(record.lengths)
        room = ends[np.searchsorted(ends, rows, "right")] - rows - 1
        n_steps = int(min(n_steps, room.max()))
        truth = record.future(rows, n_steps)
        is_known = ~np.isnan(truth) & (np.arange(n_steps) < room[:, None])[..., None]
        misses, worst = self._forecasts(equations, rows, n_steps) - truth, policy.WORST_ERROR
        return np.where(is_known, np.fmax(np.fmin(misses, worst), -worst), np.nan)

    def within_skill(self, equations: Equations) -> "Trials":
        """With the longest of ever shorter forecasts in which the model keeps track, if any."""
        own = self
        while own.n_steps > 1:
            own = replace(own, n_steps=max(own.n_steps // policy.SHORTER, 1))
            if own.usual_errors(equations).total < policy.LOST / policy.SHORTER:
                return own
        return self

    def stays(self, equations: Equations, rows: Indices) -> bool:
        """Whether long runs stay near the data: to the end of their inputs, if they have any."""
        rows = rows[:: 1 + len(rows) // policy.LONG_RUNS]
        values = self.samples.table[:, : equations.n_channels]
        if equations.n_inputs:
            errors = self.errors(equations, rows, len(values))
            return bool((errors.squares <= policy.STRAYED**2 * errors.counts).all())
        runs, margin = (
            self._forecasts(equations, rows, policy.LONG_RUN),
            _MARGIN * np.ptp(values, axis=0),
        )
        is_inside = (runs >= values.min(axis=0) - margin) & (runs <= values.max(axis=0) + margin)
        is_outside = ~is_inside[..., self.samples.varies[: equations.n_channels]]
        is_brief = is_outside.sum(axis=(1, 2)) <= _BRIEF * is_outside[0].size
        return bool(is_brief.all() and np.isfinite(runs).all())

    def bears_stress(self, equations: Equations, row: Indices) -> bool:
        """Beyond its kernels a model is its slopes and products, which the data never tried. Under
        larger and shifted inputs it may err, but must not blow up."""
        if not equations.n_inputs:
            return True
        inputs = self.samples.record.inputs
        n_steps = int(np.clip(len(inputs), policy.LONG_RUN, policy.SEARCHED_SAMPLES))
        usual = inputs.take(row[0] + np.arange(n_steps), 0, mode="wrap")
        future = np.array([gain * usual + shift for gain, shift in policy.STRESSES])
        sizes = np.abs(self._forecasts(equations, row.repeat(len(future)), n_steps, future))
        early = sizes[:, : n_steps // 2].max(axis=(1, 2))
        is_bounded = sizes.max(axis=(1, 2)) < policy.BLOWN_UP * np.minimum(1 + early, n_steps)
        return bool(is_bounded.all())


def held_out(samples: Samples, n_steps: int, rng: np.random.Generator) -> tuple[Samples, Trials]:
    """What the search learns from, and where it is judged: whole runs from their start where there
    are runs, and otherwise the end of the record."""
    record = samples.record
    is_usable = record.lengths > samples.n_given
    firsts, lengths = record.firsts[is_usable], record.lengths[is_usable]
    is_held = _whole_runs(lengths, rng)
    if is_held.any():
        training = record.cut_out(firsts[~is_held], lengths[~is_held])
        testing = record.cut_out(firsts[is_held], lengths[is_held])
        testing = testing.sampled(policy.SEARCHED_SAMPLES, policy.SEARCHED_SAMPLES)
        begins = np.zeros(len(testing.lengths), dtype=np.int64)
    else:
        held = np.minimum(policy.HELD_OUT * (lengths - samples.n_given), policy.STRETCH).astype(int)
        training, begins = (
            record.cut_out(firsts, lengths - held),
            np.minimum(lengths - held, policy.STRETCH),
        )
        testing = record.cut_out(firsts + lengths - held - begins, begins + held)
        begins = begins - 1
    room = testing.lengths - 1 - np.maximum(begins, samples.n_given - 1)
    training = training.sampled(policy.SEARCHED_SAMPLES, policy.STRETCH)
    trials = Trials(Samples(testing, samples.n_given), begins, int(min(n_steps, room.max())))
    return Samples(training, samples.n_given), trials


def folds(samples: Samples, n_steps: int) -> Iterator[tuple[Samples, Trials]]:
    """Each part of the record in turn is held out: whole runs, or else a stretch of each. A part
    is skipped if it leaves too little to learn from."""
    record, n_given, count = samples.record, samples.n_given, policy.FOLDS
    firsts, lengths = (own[record.lengths > n_given] for own in (record.firsts, record.lengths))
    for fold in range(count):
        if len(lengths) > 2:
            begins, ends = 0 * lengths, lengths * (np.arange(len(lengths)) % count == fold)
        else:
            begins, ends = (lengths * own // count for own in (fold, fold + 1))
        starts, spans = np.r_[firsts, firsts + ends], np.r_[begins, lengths - ends]
        is_held, is_left = ends > np.maximum(begins, n_given), spans > n_given
        if not (is_held.any() and is_left.any()):
            continue
        held = Samples(record.cut_out(firsts[is_held], ends[is_held]), n_given)
        rest = Samples(record.cut_out(starts[is_left], spans[is_left]), n_given)
        if rest.measured[rest.ages >= n_given].sum(axis=0).min() >= policy.LEAST_PAIRS / 2:
            yield rest, Trials(held, begins[is_held] - 1, n_steps)


def _whole_runs(lengths: Indices, rng: np.random.Generator) -> np.ndarray:
    """About one run in five, but none that would take more than its share of the samples."""
    is_held, left = np.zeros(len(lengths), dtype=bool), policy.MOST_HELD_OUT * lengths.sum()
    wanted = max(round(policy.HELD_OUT * len(lengths)), min(2, len(lengths) // 3), 1)
    for run in rng.permutation(len(lengths)):
        if wanted and lengths[run] <= left:
            is_held[run], left, wanted = True, left - lengths[run], wanted - 1
    return is_held & (lengths[is_held].sum() >= policy.LEAST_HELD_OUT * lengths.sum())


_short_run_errors: WeakKeyDictionary[Fit, float] = WeakKeyDictionary()


def short_run_error(fit: Fit) -> float:
    """Of short free runs on a fit's own samples, from the same rows whatever the model. It is the
    geometric mean over the steps, so that those in which chaos has taken over do no harm."""
    if fit not in _short_run_errors:
        samples = fit.samples
        rows = np.flatnonzero(samples.steps & (samples.ages >= samples.n_given - 1))
        if len(settled := rows[samples.ages[rows] >= policy.SETTLING]) > len(rows) / 2:
            rows = settled
        trials = Trials(samples, 0 * samples.record.lengths, policy.SHORT_RUN)
        rows = np.random.default_rng(0).permutation(rows)[: policy.SHORT_RUNS]
        misses = trials.misses_from(fit.equations, np.sort(rows), trials.n_steps)
        sums, counts = np.nansum(misses**2, axis=(0, 2)), np.sum(~np.isnan(misses), axis=(0, 2))
        logs = np.log(sums[counts > 0] / counts[counts > 0] + 1e-300)
        _short_run_errors[fit] = float(np.exp(logs.mean() / 2)) if len(logs) else fit.error
    return _short_run_errors[fit]
