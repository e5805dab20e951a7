"""A channel's searches side by side, and the choice among the models that they kept."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import chain

import numpy as np

from .._diagnoses.feedback import answers_the_channel
from .._fitting.channels import Part
from .._fitting.refinement import Fit, Objective
from .._model.samples import Samples
from .._model.signals import Equations
from .._support.runtime import in_parallel
from .._support.types import Floats, Indices
from . import policy
from .channel import Channel, View
from .prices import Prices, cost_of, is_clean, is_noisy, is_sharp
from .search import Candidate, Search, polished
from .starts import (
    as_cascade,
    best_of_each_order,
    linear_starts,
    with_drifts,
    with_exact_steps,
    with_white_noises,
)
from .validation import Errors, Trials, cross_validated


@dataclass(eq=False)
class ChannelSearch:
    """One search follows the likelihood with all kinds of noise. Where there are inputs, a second
    allows only the measurements', and so fits the free run. Once that one ends, a third lets its
    best model have noise too. Under feedback, only the likelihood chooses among them."""

    channel: Channel
    trials: Trials  # held out
    everywhere: Trials  # all over the record
    objective: Objective  # for its ridge and deadline
    searches: list[Search] = field(default_factory=list)
    is_in_a_loop: bool = False
    _unforked: list[Search] = field(default_factory=list)
    _folds: dict[Candidate, Floats] = field(default_factory=dict)
    _errors: dict[Candidate, float] = field(default_factory=dict)

    def _begin(self, n_threads: int) -> None:
        view, wishes = self.channel.first_view(), self.channel.wishes
        objective = replace(self.objective, samples=view.samples())
        inputs = [c for c in range(len(view.sources)) if not view.is_channel(c)]
        self.is_in_a_loop = any(answers_the_channel(objective.samples, c) for c in inputs)
        starts = list(linear_starts(objective.samples, inputs, wishes, view.facts()))

        def fitted(models: list[Equations]) -> list[Fit]:
            fits = in_parallel(
                lambda own: objective.fit(own, policy.TRIAL_STEPS), models, n_threads
            )
            return [fit for fit in fits if np.isfinite(fit.loss)]

        fits = fitted([own for start in starts for own in with_white_noises(start)])
        if self.is_in_a_loop or (inputs and is_noisy(min(fits, key=lambda fit: fit.loss))):
            fits += fitted(
                [own for fit in best_of_each_order(fits) for own in with_drifts(fit.equations)]
            )
        elif is_sharp(min(fits, key=lambda fit: fit.loss)):
            # A smooth signal foretells itself, and would leave no trace of its causes.
            fits = [fit for fit in fits if (0, 1) not in fit.equations[0].slopes]
        self._start(fits, view, may_be_disturbed=True)
        if inputs:
            fits = fitted(list(map(with_exact_steps, starts)))
            higher = (fit for fit in best_of_each_order(fits) if (0, 1) in fit.equations[0].slopes)
            cascades = fitted([as_cascade(fit.equations) for fit in higher])
            self._start(fits, view, may_be_disturbed=False, cascades=cascades)

    def _start(
        self, fits: list[Fit], view: View, may_be_disturbed: bool, cascades: Sequence[Fit] = ()
    ) -> None:
        """Two stores in a row follow a higher order that does no better: curves act on what is
        stored."""
        if not (fits := view.facts().obeying(fits)):
            return
        prices = Prices.of(min(fits, key=lambda fit: fit.loss), self.channel.wishes)
        firsts = [min(fits, key=prices.score)]
        if (0, 1) in firsts[0].equations[0].slopes:
            most = prices.score(firsts[0]) + policy.CASCADE_BONUS
            cascades = sorted(view.facts().obeying(list(cascades)), key=prices.score)
            firsts += [fit for fit in cascades[:1] if prices.score(fit) < most]
        far = self.channel.wishes.far
        firsts = [polished(fit.tempered.fit(fit.equations, 0), prices, far) for fit in firsts]
        front = [Candidate(fit, view) for fit in firsts]
        self.searches.append(
            Search(self.channel, may_be_disturbed, front, self.error, self.is_in_a_loop)
        )

    def grow(self, goal: float, n_threads: int) -> None:
        """Until a model's held-out error is below `goal`, or nothing more is to be gained."""
        if not self.searches:
            self._begin(n_threads)
            self._unforked = list(self.searches)
        while live := self._live():
            if self._least_error() <= goal or time.monotonic() > self.objective.deadline:
                return
            in_parallel(lambda search: search.advance(n_threads), live, n_threads)
            forks = in_parallel(lambda search: list(search.forks()), self._unforked, n_threads)
            self.searches, self._unforked = [*self.searches, *chain(*forks)], []
            for search in live:
                is_outrun = self._is_outrun(search)
                search.is_done |= is_outrun or self._has_overgrown(search)
                if search.is_done and not search.may_be_disturbed and not is_outrun:
                    front = [min(search.front, key=self.error)]
                    self.searches.append(
                        Search(self.channel, True, front, self.error, self.is_in_a_loop)
                    )

    def _least_error(self) -> float:
        return min(map(self.error, self.candidates))

    def _live(self) -> list[Search]:
        """A clean record has nothing to gain from the other searches, unless its best fails."""
        live = [search for search in self.searches if not search.is_done]
        clean = [search for search in self.searches if is_clean(search.best.fit)]
        if best := min(clean, key=lambda search: search.best.fit.error, default=None):
            if not best.is_done:
                return [best]
            if self._least_error() < policy.CLEAN_ERROR:
                return []
        return live

    def _is_outrun(self, search: Search) -> bool:
        is_behind = min(map(self.error, search.front)) > policy.OUTRUN * self._least_error()
        return is_behind and len(search.front) > policy.PATIENCE and not self._is_likeliest(search)

    def _is_likeliest(self, search: Search) -> bool:
        return search.best.fit.error <= min(own.best.fit.error for own in self.searches)

    def _has_overgrown(self, search: Search) -> bool:
        errors = list(map(self.error, search.front))
        is_worse = min(errors[-policy.PATIENCE :]) > policy.OVERFIT * min(errors)
        return is_worse and not search.may_be_disturbed

    @property
    def is_done(self) -> bool:
        return not self._live()

    def error(self, candidate: Candidate) -> float:
        if candidate not in self._errors:
            part = candidate.part
            rows = self.trials.of(part).starts(part.equations)
            self._errors[candidate] = self._judged(part, rows).total
        return self._errors[candidate]

    def _judged(self, part: Part, rows: Indices, n_steps: int | None = None) -> Errors:
        return self.trials.of(part).errors(part.equations, rows, n_steps)

    @property
    def candidates(self) -> list[Candidate]:
        """Under feedback a free run learns the controller, so of the later searches only the
        likeliest model counts."""
        found = list(dict.fromkeys(own for search in self.searches for own in search.front))
        if not self.is_in_a_loop or not found:
            return found
        return list(dict.fromkeys([*self.searches[0].front, self._likeliest(found)]))

    def _likeliest(self, candidates: list[Candidate]) -> Candidate:
        prices = Prices.of(min(candidates, key=lambda own: own.fit.error).fit, self.channel.wishes)
        return min(candidates, key=lambda own: prices.score(own.fit))

    def ranked(self, goal: float) -> list[Candidate]:
        """The best first. That is the cheapest that meets the goal; or else the likeliest, unless
        another one's free runs are surely better."""
        candidates = sorted(self.candidates, key=self.error)
        if meeting := [own for own in candidates if self.error(own) <= goal]:
            best = min(meeting, key=lambda own: cost_of(own.fit.equations))
        else:
            best = self._likeliest(candidates)
            if not self.is_in_a_loop and self.error(candidates[0]) < policy.LOST:
                best = self._best_in_free_runs(best, candidates)
        return [best, *(own for own in candidates if own is not best)]

    def _best_in_free_runs(self, likeliest: Candidate, candidates: list[Candidate]) -> Candidate:
        """One held-out part is often too short to tell, so each part of the record takes a turn."""
        own = self.error(likeliest)
        if is_clean(likeliest.fit):
            return candidates[0] if self.error(candidates[0]) < policy.CLEARLY * own else likeliest
        freest = [search.best for search in self.searches if not search.may_be_disturbed]
        rivals = dict.fromkeys([*candidates[: policy.FINALISTS], *freest])
        others = [c for c in rivals if c is not likeliest and self.error(c) < policy.OVERFIT * own]
        known = self.everywhere.of(likeliest.part)
        in_sample = known.errors(
            likeliest.part.equations, known.starts(likeliest.part.equations)
        ).total
        is_fitted_closer = any(c.fit.error < policy.CLEARLY * in_sample for c in freest)
        if not others or not (
            is_fitted_closer or self.error(candidates[0]) < policy.UNRIVALLED * own
        ):
            return likeliest
        better = [c for c in others if self._is_surely_better(c, likeliest, _luck(c, likeliest))]
        if not better:
            return likeliest
        best = min(better, key=lambda c: np.square(self._by_fold(c)).sum())
        equals = (c for c in better if not self._is_surely_better(best, c))
        return min(equals, key=lambda c: c.fit.n_effective)

    def _is_surely_better(self, one: Candidate, other: Candidate, luck: float = 1.0) -> bool:
        gains = np.log(self._by_fold(other) / self._by_fold(one) / luck)
        return bool(gains.mean() > policy.SURE * gains.std(ddof=1) / np.sqrt(len(gains)))

    def _by_fold(self, candidate: Candidate) -> Floats:
        if candidate not in self._folds:
            trials, objective = self.everywhere.of(candidate.part), candidate.fit.tempered
            self._folds[candidate] = cross_validated(candidate.part.equations, objective, trials)
        return self._folds[candidate]

    def free_memory(self) -> None:
        """A thousand channels cannot each keep their trials, nor the filter's runs."""
        kept = self.candidates
        self._errors = {own: self.error(own) for own in kept}
        owners: list[Fit | Samples] = [part for own in kept for part in (own.fit, own.fit.samples)]
        for owner in owners:
            for name in vars(owner).keys() - {own.name for own in fields(owner)}:
                del vars(owner)[name]

    def linear(self) -> Candidate:
        return min((own for own in self.candidates if own.fit.equations.is_linear), key=self.error)


def _luck(rival: Candidate, likeliest: Candidate) -> float:
    """If the errors are a load's random walk, a free run with k parameters that was shaped on this
    record leaves a share 1 / √k of them, without having learned anything."""
    equations = likeliest.fit.equations
    if not any(equations[store].process for store in equations.stores):
        return 1.0
    return max(rival.fit.n_effective / max(likeliest.fit.n_effective, 1.0), 1.0) ** 0.5
