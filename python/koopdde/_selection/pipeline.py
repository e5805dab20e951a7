"""The road from a user's data and settings to a fitted model: check, choose, fit."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from .._data.grid import HistoryGrid
from .._data.record import Record
from .._data.trajectories import Columns, Trajectories, require_same_step
from .._diagnoses.examination import diagnoses
from .._diagnoses.outages import Outages
from .._diagnoses.shapes import shapes
from .._diagnoses.spikes import mask_of, places_of
from .._fitting.fitted import Fitted, column_names
from .._fitting.known import known_setting
from .._fitting.paper.fitting import (
    fit_surrogate,
    given_centers,
    require_solver_memory,
    shortfall_of,
)
from .._fitting.paper.training import Pairs, TrainingSet, layout_for
from .._fitting.report import FitReport, Validation
from .._fitting.settings import AUTO, Settings
from .._fitting.structure import equations_of
from .._model.layout import ChannelSummary, Layout
from .._model.signal_model import SignalModel
from .._model.surrogate import Surrogate
from .._support.checks import finite_array, one_of, real_number, warn
from .._support.runtime import Runtime, blas_threads, thread_setting
from .._support.types import Floats, Indices
from .automatic import AutomaticFit, Request, can_search
from .error_factors import with_error_factors
from .facts import Facts
from .knowledge import InformedFit, ranges_of
from .objections import objections
from .policy import LEAST_PAIRS, Wishes
from .rules import needs_search, seeks_structure, settle_by_rule, structure_applies
from .whole_window.holdout import Holdout, PairHoldout, RecordHoldout
from .whole_window.search import Search
from .windows import horizon, longest_lag, reach_of


class Plan:
    """One fit's settings, from the estimator's parameters to the values that are used."""

    def __init__(self, params: dict[str, Any], data_dt: float | None, has_inputs: bool) -> None:
        if params["dt"] is None:
            if data_dt is None:
                raise ValueError(
                    "dt, the time between samples, is not known. Pass it, as in "
                    "KoopmanDDE(delay, dt=0.1), or fit data that has a time column or index."
                )
            params = {**params, "dt": data_dt}
        require_same_step(real_number("dt", params["dt"]), data_dt, "the data")
        self._has_inputs = has_inputs
        self._take(Settings.checked(params, has_inputs))
        self._tolerance = params["tolerance"]
        if self._tolerance is not None:
            self._tolerance = real_number("tolerance", self._tolerance, zero=True)
        self._max_time = params["max_time"]
        if self._max_time is not None:
            self._max_time = real_number("max_time", self._max_time)
        progress = one_of("progress", params["progress"], ("auto", True, False))
        self.runtime = Runtime(thread_setting(params["n_threads"]), progress)
        self.rng = _generator(params["random_state"])
        self._known = known_setting(params["known"])
        self._validation: Validation | None = None
        self._notes: list[str] = []

    def _take(self, given: Settings) -> None:
        self._given, self.chosen = given, [n for n in given.automatic() if n != "structure"]
        #: Those of one kernel on the whole window, for when no structure is fitted.
        self.settings = replace(settle_by_rule(given, self._has_inputs), structure=None)

    @property
    def may_fit_structure(self) -> bool:
        return self._given.structure not in (AUTO, None) or seeks_structure(
            self._given, self._has_inputs
        )

    def fit_structure(
        self, record: Record, columns: Columns, whole: tuple[ChannelSummary, int] | None = None
    ) -> Fitted | None:
        """The automatic fit; None where the settings or the data call for a whole-window kernel.

        If `record` is a sample, `whole` has all the data's summary and number of samples.
        """
        given, shape = self._given, (record.values.shape[1], record.inputs.shape[1])
        names = column_names(columns, *shape)
        facts = Facts.of(self._known, names, shape[0], given.dt)
        if given.structure not in (AUTO, None) and not structure_applies(given, *shape):
            self.note(
                "structure does not suit the other settings or the data's columns, so it was not "
                'used. Set structure="auto" when you change the window or the method.'
            )
            # These two came with the structure, and mean nothing without it.
            stale: dict[str, Any] = {
                name: AUTO
                for name, value in (("support", 1), ("ridge", 0))
                if getattr(given, name) == value
            }
            self._take(given := replace(given, structure=AUTO, **stale))
        if given.structure == AUTO:
            if not self.may_fit_structure or not can_search(record, given):
                return None
        elif given.structure is None:
            return None
        else:
            lag = max(equations_of(given.structure).reach, 1)
            HistoryGrid(lag * given.dt, given.dt, 2).require_samples(
                "The record", int(record.lengths.max()), 1, ", and one to follow them"
            )
        n_threads, known = self.runtime.n_threads, self._known
        ranges, raw = ranges_of(record, known, names), record
        record = ranges.unwrapped(record) if ranges else record
        is_sample = bool(whole and whole[1] > len(record.values))
        with blas_threads(1), np.errstate(all="ignore"):
            outages = Outages.of(record, reach_of(record, given)[0])
        for text in outages.in_words(names, given.feedthrough, not is_sample):
            self.note(text)
        rest = outages.rest()
        if rest is not record and given.structure == AUTO and not can_search(rest, given):
            raise ValueError(
                "Without the values that are absurd or only repeat, too little is left to learn "
                "from. Give more data."
            )
        # Bad values would be in the summary too.
        summary = whole[0] if whole and rest is record else None

        def automatic(own: Record, facts: Facts) -> tuple[SignalModel, FitReport]:
            request = Request(self._tolerance, self._max_time, self.rng, names, facts)
            units = facts.summary_of(own) if ranges else summary
            return AutomaticFit(own, given, request, self.runtime, units).run()

        informed = InformedFit(automatic, facts, n_threads).run(measured := rest, ranges)
        surrogate, report, rest = informed[:3]
        spikes, set_aside = mask_of(report.spikes, rest), outages.samples
        set_aside[outages.kept] |= spikes
        n_missing = int(np.isnan(record.values).sum())
        report = replace(report, spikes=places_of(set_aside, record), n_missing=n_missing)
        rest = replace(rest, values=np.where(spikes, np.nan, rest.values))
        self.settings, self._validation = Settings(**report.settings), report.validation
        if whole and is_sample:
            self._notes.append(
                f"The fit used a sample of {len(record.values):,} of the {whole[1]:,} samples"
                + f", in which it set aside {len(report.spikes):,} spikes"
                * bool(len(report.spikes))
                + "."
            )
            report = replace(report, spikes=report.spikes[:0])
        else:
            self.note_short(record.lengths, 1 if given.delay == AUTO else None)
        if given.n_centers != AUTO and (
            shortfall := shortfall_of(given, self.settings.n_centers, 0.0)
        ):
            self.note(shortfall)
        with blas_threads(1), np.errstate(all="ignore"):
            found = diagnoses(Fitted(surrogate, report, columns), rest, n_threads)
            if report.validation:
                found += shapes(surrogate, measured, known, names)
            wishes = Wishes(*reach_of(rest, given), 3, 0, False)
            found += objections(informed, raw, known, names, wishes)
            surrogate = with_error_factors(surrogate, rest, report.validation, n_threads)
        for text in found:
            self.note(text)
        if known:
            report = replace(report, settings=report.settings | {"known": known})
        return self._finished(informed.finished(surrogate), report, columns)

    def _finished(self, surrogate: Surrogate, report: FitReport, columns: Columns) -> Fitted:
        if self._tolerance and self._validation and not self._validation.error <= self._tolerance:
            self.note(
                f"No model met tolerance={self._tolerance:g}. This is the best one, with a "
                f"validation error of {self._validation.error:.3g}. Noise sets a floor; "
                "otherwise give more data or a longer delay, or raise the tolerance."
            )
        elif self._tolerance and not self._validation and self._given.structure in (AUTO, None):
            self.note(
                'Nothing was validated, so tolerance had no effect. Leave more settings at "auto".'
            )
        report = replace(report, validation=self._validation, notes=self._notes + report.notes)
        return Fitted.of(surrogate, report, columns)

    def check_lengths(self, lengths: np.ndarray) -> None:
        """Refuse data that holds no pair."""
        delay, dt = self.settings.delay, self.settings.dt
        grid = HistoryGrid(dt if delay == AUTO else delay, dt, 2)
        name = "The longest trajectory" if len(lengths) > 1 else "The trajectory"
        grid.require_samples(name, int(lengths.max()), 1, ", and one to follow them")

    def choose(self, record: Record, summary: ChannelSummary, n_pairs: int | None = None) -> None:
        """Settle the "auto" settings on `record`, which may be a sample of `n_pairs` pairs."""
        if np.isnan(record.values).any() and needs_search(self.settings):
            given_lag = longest_lag(record, self.settings)
            record = record.between_holes()
            _require_whole_pairs(len(record.rows(given_lag, 1)))
        lag = longest_lag(record, self.settings)
        n_pairs = n_pairs or max(int(np.maximum(record.lengths - lag - 1, 0).sum()), 1)
        holdout = None
        if needs_search(self.settings):
            n_steps = horizon(record, summary, self.settings)
            holdout = RecordHoldout(record, summary, lag, n_steps, self.rng)
        self.choose_on(holdout, n_pairs, lag)

    def choose_on(self, holdout: Holdout | None, n_pairs: int, lag: int) -> None:
        if self._known:
            raise ValueError(
                "known needs the automatic fit, but these settings, or so few samples, call for "
                'one kernel on the whole window. Leave the settings at "auto", give at least '
                f"{LEAST_PAIRS} pairs, or leave known out."
            )
        require_solver_memory(self.settings, n_pairs)
        if holdout is None or not needs_search(self.settings):
            self.settings = self.settings.with_defaults(n_centers=n_pairs)
            return
        search = Search(holdout, self.settings, n_pairs, lag, self.runtime)
        self.settings, self._validation = search.run()
        if self._validation is None:
            self.note(
                f"The pairs, {n_pairs}, are too few to hold any out, so the automatic settings "
                "are defaults that were not validated. Give more data."
            )

    def note_short(self, lengths: np.ndarray, n_given: int | None = None) -> None:
        needed = (n_given or self.settings.grid.window) + 1
        short = np.flatnonzero(lengths < needed)
        if len(short):
            self.note(
                f"{len(short):,} of {len(lengths):,} trajectories (the first is number {short[0]}) "
                f"have fewer than the {needed} samples that make one pair, and were not used."
            )

    def note_holes(self, n_whole: int, n_pairs: int) -> None:
        if n_whole < n_pairs:
            _require_whole_pairs(n_whole)
            self.note(
                f"{n_pairs - n_whole:,} of {n_pairs:,} pairs have holes (NaN), and were left out."
            )

    def note(self, text: str) -> None:
        warn(text)
        self._notes.append(text)

    def layout(self, n_channels: int, summary: ChannelSummary) -> Layout:
        return layout_for(self.settings, n_channels, summary)

    def fit(
        self,
        training: TrainingSet,
        columns: Columns,
        centers: tuple[Floats, Floats] | None = None,
        n_missing: int = 0,
    ) -> Fitted:
        surrogate, report = fit_surrogate(
            training, self.settings, self.chosen, self.runtime, centers
        )
        return self._finished(surrogate, replace(report, n_missing=n_missing), columns)


def _generator(seed: Any) -> np.random.Generator:
    if isinstance(seed, np.random.Generator):
        return seed
    try:
        return np.random.default_rng(check_random_state(seed).randint(2**31))
    except ValueError:
        raise ValueError(
            f"random_state must be None, a whole number in [0, 2**32) or a generator, not {seed!r}."
        ) from None


def fit_trajectories(params: dict[str, Any], data: Trajectories) -> Fitted:
    plan = Plan(params, data.dt, data.inputs is not None)
    plan.check_lengths(np.array([len(piece) for piece in data.values]))
    record = Record.of(data, plan.settings.feedthrough)
    plan.check_lengths(record.lengths)
    holes = np.isnan(record.values)
    require_measured(len(holes) - holes.sum(axis=0), len(holes), data.names)
    if fitted := plan.fit_structure(record, Columns.of(data)):
        return fitted
    summary = ChannelSummary.of(record.values, record.inputs)
    plan.choose(record, summary)
    plan.note_short(record.lengths)
    layout = plan.layout(record.values.shape[1], summary)
    pairs = Pairs.of_record(record, layout, summary)
    plan.note_holes(pairs.n_pairs, len(record.rows(layout.grid.lag, 1)))
    return plan.fit(pairs, Columns.of(data), n_missing=int(holes.sum()))


def require_measured(counts: Indices, n_samples: int, names: list[str] | None) -> None:
    """`counts` are each channel's values that are not NaN."""
    if counts.min() < min(LEAST_PAIRS, n_samples // 2 + 1):
        channel = int(np.argmin(counts))
        name = f'The channel "{names[channel]}"' if names else f"Channel {channel}"
        raise ValueError(
            f"{name} has {counts[channel]} measured values among {n_samples:,} samples, and "
            "the rest are NaN. That is too few to learn from. Leave it out, or give more data."
        )


def _require_whole_pairs(count: int) -> None:
    if not count:
        raise ValueError(
            "Every pair has a hole (NaN), and a kernel on the whole window needs whole pairs. "
            'Leave the settings at "auto", which bridges holes, or use a shorter delay.'
        )


def fit_pairs(params: dict[str, Any], z: Any, z_next: Any, centers: Any) -> Fitted:
    plan = Plan(params, None, has_inputs=False)
    if AUTO in (plan.settings.delay, plan.settings.n_nodes):
        raise ValueError("fit_pairs needs delay and n_nodes to be given: they say what a state is.")
    states, successors = finite_array("z", z), finite_array("z_next", z_next)
    n_nodes = plan.settings.n_nodes
    if states.ndim != 2 or not states.size or states.shape[1] % n_nodes:
        raise ValueError(
            f"z has shape {states.shape}; expected (N, n * {n_nodes}) with N >= 1: a row for each "
            f"state of {n_nodes} nodes."
        )
    if successors.shape != states.shape:
        raise ValueError(f"z_next has shape {successors.shape}; expected z's, {states.shape}.")
    if centers is not None:
        centers = finite_array("centers", centers)
        if centers.shape[1:] != states.shape[1:] or not len(centers):
            raise ValueError(
                f"centers has shape {centers.shape}; expected (p, {states.shape[1]}) with p >= 1."
            )
        plan.settings = replace(plan.settings, n_centers=len(centers), fill_distance=None)
        plan.chosen = [name for name in plan.chosen if name != "n_centers"]
    n = states.shape[1] // n_nodes
    if (
        centers is None
        and plan.may_fit_structure
        and plan.settings.grid.is_consecutive
        and np.array_equal(states[:, n:], successors[:, :-n])
    ):
        # Each pair is then a short trajectory.
        samples = np.hstack([states, successors[:, -n:]]).reshape(-1, n)
        record = Record(samples, np.empty((len(samples), 0)), np.full(len(states), n_nodes + 1))
        if fitted := plan.fit_structure(record, Columns()):
            return fitted
    summary = ChannelSummary.of_states(states, successors, n)
    holdout = None
    if needs_search(plan.settings):
        holdout = PairHoldout(states, successors, summary, n, plan.rng.permutation(len(states)))
    plan.choose_on(holdout, len(states), plan.settings.grid.lag)
    pairs = Pairs.of_states(states, successors, plan.layout(n, summary), summary)
    if centers is not None:
        centers = given_centers(pairs, centers, plan.settings, plan.runtime)
    return plan.fit(pairs, Columns(), centers)
