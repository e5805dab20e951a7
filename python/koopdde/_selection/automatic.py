"""The automatic fit, from a record to a model: set bad samples aside, search, refit, and check."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._data.grid import HistoryGrid, lag_of
from .._data.record import Record
from .._diagnoses.spikes import places_of, shown_spikes, suspected_spikes
from .._fitting.assembly import assembled
from .._fitting.channels import JOINT_CHANNELS
from .._fitting.last_fit import Learned, kept, learned
from .._fitting.paper.training import layout_for
from .._fitting.refinement import Objective
from .._fitting.report import FitReport, Step, Validation
from .._fitting.resizing import conformed
from .._fitting.settings import AUTO, Settings
from .._fitting.structure import Origin, equations_of, origin_of, structure_of
from .._model.layout import ChannelSummary, Layout
from .._model.samples import Samples
from .._model.signal_model import SignalModel
from .._model.signals import Equations
from .._support.progress import progress_bar
from .._support.runtime import Runtime, blas_threads
from .._support.types import Floats, Mask
from . import policy
from .channel import Channel, Columns
from .channel_search import ChannelSearch
from .facts import Facts
from .policy import Wishes
from .validation import Errors, Trials, folds, held_out, pooled
from .whole_model import WholeSearch, judged
from .windows import horizon, reach_of


def can_search(record: Record, settings: Settings) -> bool:
    rows = record.rows(reach_of(record, settings)[0], 1)
    return np.count_nonzero(~np.isnan(record.values[rows + 1]), axis=0).min() >= policy.LEAST_PAIRS


class Request(NamedTuple):
    """What the user asks of the search, beside the settings."""

    tolerance: float | None
    max_time: float | None
    rng: np.random.Generator
    names: list[str]  # of the channels, then the inputs
    facts: Facts


class _Found(NamedTuple):
    start: Equations  # from which the last fit set out
    learned: Learned
    validation: Validation | None = None
    trace: tuple[Step, ...] = ()
    #: If the last fit spoiled `start`, which was therefore kept: the length of the runs that told.
    spoiled_in: int = 0


def _everywhere(samples: Samples, n_steps: int) -> Trials:
    some = samples.record.sampled(2 * policy.SEARCHED_SAMPLES, policy.SEARCHED_SAMPLES)
    return Trials(Samples(some, samples.n_given), 0 * some.lengths, n_steps)


def _unless_worse(refit: _Found, found: _Found, samples: Samples) -> _Found:
    """Even a fit to nearly the same samples can end in a model that runs away."""
    n_steps = found.validation.n_steps if found.validation else policy.SHORT_RUN
    trials = _everywhere(samples, n_steps)
    new, old = (judged(own.learned.equations, trials, trials).score for own in (refit, found))
    return refit if new <= policy.MOST_REFIT_LOSS * old else found


@dataclass(frozen=True, eq=False)
class AutomaticFit:
    record: Record
    given: Settings
    request: Request
    runtime: Runtime
    #: Of all the data, if `record` is only a sample of it.
    whole_summary: ChannelSummary | None = None

    def run(self) -> tuple[SignalModel, FitReport]:
        end = time.monotonic() + (self.request.max_time or math.inf)
        with (
            progress_bar(self.runtime.progress, "fitting", self.record.values.shape[1]) as advance,
            blas_threads(1),
            np.errstate(all="ignore"),
        ):
            spikes = suspected_spikes(self.record, reach_of(self.record, self._asked)[1])
            samples, summary = self._scaled(spikes)
            found = self._found(samples, summary, end, advance)
            if (shown := shown_spikes(found.learned.equations, samples)).any():
                spikes |= shown
                samples, summary = self._scaled(spikes, summary)
                if found.validation and shown.mean() > policy.MISLEADING_SPIKES:
                    found = self._found(samples, summary, end, lambda _: None)
                else:
                    found = _unless_worse(self._refitted(found, samples, end), found, samples)
            return self._finished(found, samples, summary, spikes)

    @property
    def _asked(self) -> Settings:
        """A window that the search chose does not bind a refit, as it did not bind the search."""
        structure = self.given.structure
        is_open = structure != AUTO and origin_of(structure).chose_delay
        return replace(self.given, delay=AUTO, n_nodes=AUTO) if is_open else self.given

    def _scaled(
        self, spikes: Mask, summary: ChannelSummary | None = None
    ) -> tuple[Samples, ChannelSummary]:
        record = replace(self.record, values=np.where(spikes, np.nan, self.record.values))
        summary = summary or self.whole_summary or ChannelSummary.of(record.values, record.inputs)
        n_given = 1 if self._asked.delay == AUTO else 1 + lag_of(self.given.delay, self.given.dt)
        return Samples(self._layout(1, summary).scaled_record(record), n_given), summary

    def _window(self, lag: int) -> dict[str, Any]:
        """The settings of a window of `lag` steps in which every sample is a node."""
        delay = self.given.delay
        if delay == AUTO or not HistoryGrid(delay, self.given.dt, lag + 1).is_consecutive:
            delay = float(f"{lag * self.given.dt:.14g}")
        return {"delay": delay, "n_nodes": lag + 1, "standardize": True, "relevance": None}

    def _layout(self, lag: int, summary: ChannelSummary) -> Layout:
        settings = replace(self.given, **self._window(lag))
        return layout_for(settings, self.record.values.shape[1], summary)

    @property
    def _settled(self) -> Settings:
        return self.given.with_defaults(
            n_neighbors=None,
            radius=math.inf,
            support=1.0,
            smoothness=3,
            ridge=0.0,
            affine=True,
            method="least_squares",
            propagation="relift",
            solver="dense",
        )

    def _conformed(self, equations: Equations, samples: Samples) -> Equations:
        settings, count = self._settled, None
        if settings.n_centers != AUTO:
            count = min(settings.n_centers, samples.n_predicted)
        return conformed(equations, samples, count, settings.support, settings.smoothness)

    def _learned(
        self, start: Equations, samples: Samples, end: float, moves: bool = True
    ) -> Learned:
        some = Samples(
            samples.record.sampled(policy.FITTED_SAMPLES, 4 * policy.STRETCH), samples.n_given
        )
        objective = Objective(some, ridge=self._settled.ridge, deadline=end)
        if not moves:
            return kept(start, objective, self.runtime.n_threads)
        longest = reach_of(self.record, self._asked)[1]
        found = learned(start, objective, longest, self.runtime.n_threads)
        if self.given.structure == AUTO and self.request.facts.turned(start, found.equations, some):
            return kept(start, objective, self.runtime.n_threads)
        return found

    def _refitted(self, found: _Found, samples: Samples, end: float) -> _Found:
        """Equations that a fit once spoiled stay as they are, unless this one clearly gains."""
        refit = self._learned(found.start, samples, end)
        if found.spoiled_in:
            trials = _everywhere(samples, found.spoiled_in)
            old, new = (judged(own, trials, trials).score for own in (found.start, refit.equations))
            if not policy.MOST_REFIT_LOSS * new < old:
                return found._replace(learned=self._learned(found.start, samples, end, False))
        return found._replace(learned=refit, spoiled_in=0)

    def _found(
        self,
        samples: Samples,
        summary: ChannelSummary,
        end: float,
        advance: Callable[[float], object],
    ) -> _Found:
        if self.given.structure != AUTO:
            start = self._conformed(equations_of(self.given.structure), samples)
            origin = origin_of(self.given.structure)
            spoiled_in = origin.spoiled_in * (origin.ridge == self._settled.ridge)
            return self._refitted(
                _Found(start, Learned(start), spoiled_in=spoiled_in), samples, end
            )
        search, tolerance = self._search(samples, summary, end, advance), self.request.tolerance
        is_crowded = search.channels[0].channel.wishes.is_crowded
        searched = search.run(*policy.goals(tolerance, is_crowded))
        refit = self._learned(searched.equations, samples, end)
        everywhere, trace = (
            replace(search.everywhere, n_steps=search.trials.n_steps),
            search.trace(),
        )
        checked, spoiled_in = judged(refit.equations, search.trials, search.everywhere), 0
        before, known = (everywhere.usual_errors(own.equations) for own in (searched, refit))
        pairs = (searched.score, checked.score), (before.total, known.total)
        is_as_good = all(b <= max(policy.MOST_REFIT_LOSS * a, tolerance or 0) for a, b in pairs)
        if not is_as_good or (searched.is_sound and not checked.is_sound):
            refit = self._learned(searched.equations, samples, end, False)
            spoiled_in, known = search.trials.n_steps, everywhere.usual_errors(refit.equations)
        # The held-out part may have been an easy one.
        errors = np.maximum(searched.errors.by_channel, known.by_channel)
        is_rough = pooled(errors) > max(policy.SHARP_ERROR, tolerance or 0)
        if is_rough and len(samples.table) <= policy.STRETCH and not is_crowded:
            crossed = self._cross_validated(refit.equations, samples, search.trials.n_steps, end)
            errors = np.clip(crossed, errors, policy.MOST_CROSSED * errors)
        error = pooled(errors)
        linear = (
            error
            if refit.equations.is_linear
            else search.linear_error() * error / searched.errors.total
        )
        counts = search.trials.n_steps, len(searched.errors.squares), len(trace)
        validation = Validation(error, linear, *counts, errors)
        return _Found(searched.equations, refit, validation, tuple(trace), spoiled_in)

    def _cross_validated(
        self, start: Equations, samples: Samples, n_steps: int, end: float
    ) -> Floats:
        """Each channel's error in every part of the record, after a fit to the other parts."""
        parts = [
            trials.usual_errors(self._learned(start, rest, end).equations)
            for rest, trials in folds(samples, n_steps)
        ]
        if not parts:
            return np.zeros(samples.n_channels)
        return Errors(*map(np.vstack, zip(*parts, strict=True))).by_channel

    def _search(
        self,
        samples: Samples,
        summary: ChannelSummary,
        end: float,
        advance: Callable[[float], object],
    ) -> WholeSearch:
        settings, n, request = self._settled, samples.n_channels, self.request
        record = replace(self.record, values=np.where(samples.measured, self.record.values, np.nan))
        training, trials = held_out(samples, horizon(record, summary, self.given), request.rng)
        everywhere = _everywhere(samples, trials.n_steps)
        most = math.inf if settings.n_centers == AUTO else -(-settings.n_centers // n)
        length = len(record.values) / policy.LONG_RECORD
        wishes = Wishes(
            *reach_of(record, self.given),
            settings.smoothness,
            most,
            is_keen=request.tolerance == 0,
            is_crowded=int(samples.varies[:n].sum()) > JOINT_CHANNELS,
            most_work=policy.MOST_WORK * min(max(length, 1), policy.MOST_MORE_WORK),
        )
        layout = self._layout(1, summary)
        facts = request.facts.scaled(layout.scale)
        columns = Columns(training, request.names, -layout.offset / layout.scale, facts)
        wishes = request.facts.reaching(wishes, self.given.delay == AUTO, record)
        deadline = end - policy.TIME_FOR_THE_REST * (request.max_time or 0)
        objective = Objective(
            training,
            ridge=settings.ridge * training.n_predicted / samples.n_predicted,
            deadline=deadline,
        )
        channels = [
            ChannelSearch(Channel(columns, i, wishes), trials, everywhere, objective)
            for i in range(n)
        ]

        def conform(equations: Equations) -> Equations:
            other = self._conformed(equations, training)
            if other is equations:
                return other
            return learned(other, objective, wishes.far, self.runtime.n_threads).equations

        return WholeSearch(channels, trials, everywhere, conform, self.runtime.n_threads, advance)

    def _finished(
        self, found: _Found, samples: Samples, summary: ChannelSummary, spikes: Mask
    ) -> tuple[SignalModel, FitReport]:
        given, equations = self.given, found.learned.equations
        if not np.isfinite(equations.compiled.parameters).all():
            raise ValueError(
                "The fit overflowed. Check the data for absurd values, or raise the ridge."
            )
        if given.delay == AUTO:
            lag = int(np.clip(equations.reach, 1, self.record.lengths.max() - 2))
        else:
            lag = lag_of(given.delay, given.dt)
        origin = Origin(self._asked.delay == AUTO, found.spoiled_in, float(self._settled.ridge))
        chosen: dict[str, Any] = {
            "structure": structure_of(found.start, origin),
            "n_centers": equations.n_centers,
        }
        settings = replace(self._settled, **self._window(lag), **chosen)
        model = assembled(found.learned, samples, self._layout(lag, summary), summary)
        report = FitReport(
            settings=dict(vars(settings)),
            chosen=given.automatic(),
            n_pairs=len(self.record.rows(lag, 1)),
            validation=found.validation,
            centers=None,
            notes=[],
            _model=model,
            noise=model.measurement_noise,
            spikes=places_of(spikes, self.record),
            trace=list(found.trace),
        )
        return model, report
