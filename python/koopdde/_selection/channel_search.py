"""A channel's searches side by side: which of them go on, and which models they have kept."""

import time
from dataclasses import dataclass, field, fields

from .._fitting.refinement import Fit, Objective
from .._model.samples import Samples
from .._support.runtime import in_parallel
from . import policy
from .channel import Channel
from .choice import Choice, Ranking, likeliest_of
from .dense_models import kernel_models, linear_models
from .forking import forked
from .openings import Openings
from .prices import is_clean
from .search import Candidate, Search
from .validation import Trials


@dataclass(eq=False)
class ChannelSearch:
    channel: Channel
    trials: Trials  # held out
    everywhere: Trials  # all over the record
    objective: Objective  # for its ridge and deadline
    searches: list[Search] = field(default_factory=list)
    #: Models that no search grows.
    _dense: list[Candidate] = field(default_factory=list)
    _has_kernels: bool = False
    _unforked: list[Search] = field(default_factory=list)
    _errors: dict[Candidate, float] = field(default_factory=dict)

    def grow(self, goal: float, n_threads: int) -> None:
        """Until a model's held-out error is below `goal`, or nothing more is to be gained."""
        openings = Openings(self.channel, self.objective, self.error, n_threads)
        if not self.searches:
            self.searches = openings.searches()
            self._unforked = list(self.searches)
            self._dense = openings.dense(linear_models) if self._goes_on(goal) else []
        while (live := self._live()) and self._goes_on(goal):
            in_parallel(lambda search: search.advance(n_threads), live, n_threads)
            forks = in_parallel(forked, self._unforked, n_threads)
            self.searches, self._unforked = [*self.searches, *filter(None, forks)], []
            for search in live:
                self._review(search)
        if not self._has_kernels and self._goes_on(max(goal, policy.UNEXPLAINED)):
            self._has_kernels, self._dense = True, self._dense + openings.dense(kernel_models)

    def _goes_on(self, goal: float) -> bool:
        return self.least_error() > goal and time.monotonic() < self.objective.deadline

    def _review(self, search: Search) -> None:
        """Once a search for the free run ends, a new one lets its best model have noise too."""
        is_outrun = self._is_outrun(search)
        search.is_done |= is_outrun or self._has_overgrown(search)
        if search.is_done and not search.may_be_disturbed and not is_outrun:
            front = [min(search.front, key=self.error)]
            self.searches.append(Search(self.channel, True, front, self.error))

    def least_error(self) -> float:
        return min(map(self.error, self.candidates))

    def _live(self) -> list[Search]:
        """A clean record has nothing to gain from the other searches, unless its best fails."""
        live = [search for search in self.searches if not search.is_done]
        clean = [search for search in self.searches if is_clean(search.best.fit)]
        if best := min(clean, key=lambda search: search.best.fit.error, default=None):
            if not best.is_done:
                return [best]
            if self.least_error() < policy.CLEAN_ERROR:
                return []
        return live

    def _is_outrun(self, search: Search) -> bool:
        is_behind = min(map(self.error, search.front)) > policy.OUTRUN * self.least_error()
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
            self._errors[candidate] = self.trials.of(part).usual_errors(part.equations).total
        return self._errors[candidate]

    @property
    def candidates(self) -> list[Candidate]:
        """Under feedback a free run learns the controller, so of the later searches only the
        likeliest model counts."""
        found = list(dict.fromkeys(own for search in self.searches for own in search.front))
        if not self.channel.is_in_a_loop or not found:
            return found + self._dense
        return list(
            dict.fromkeys([*self.searches[0].front, likeliest_of(found, self.channel.wishes)])
        )

    def ranked(self, goal: float) -> Ranking:
        return Choice(self.channel, self.error, self.everywhere).ranked(self.candidates, goal)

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
