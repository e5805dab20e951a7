"""The channels' searches, put together into one model that has been run as a whole."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._fitting.channels import JOINT_CHANNELS, joined
from .._fitting.report import Step
from .._model.signals import Equations
from .._support.runtime import in_parallel
from . import policy
from .channel_search import ChannelSearch
from .choice import Ranking
from .search import Candidate
from .validation import Errors, Trials
from .workers import on_workers, usable_client


class Verdict(NamedTuple):
    equations: Equations
    errors: Errors
    stays: bool  # near the data, in long runs
    bears_stress: bool

    @property
    def is_sound(self) -> bool:
        return self.stays and self.bears_stress

    @property
    def score(self) -> float:
        """Without inputs it is no merit to stay near the data, once a model has lost track."""
        has_merit = self.stays and (self.errors.total < policy.LOST or self.equations.n_inputs)
        factor = 1 if has_merit else policy.STRAYING_FACTOR
        return self.errors.total * factor * (1 if self.bears_stress else policy.BLOWING_FACTOR)


def judged(equations: Equations, trials: Trials, everywhere: Trials) -> Verdict:
    errors = trials.usual_errors(equations)
    rows = everywhere.starts(equations)
    bears_stress = everywhere.bears_stress(equations, rows[:1])
    # If a stable linear plant is far from the data in a long run, it is the data that has drifted.
    is_stable = bears_stress and equations.is_linear and bool(equations.n_inputs)
    return Verdict(equations, errors, is_stable or everywhere.stays(equations, rows), bears_stress)


def _grown(channel: ChannelSearch, goal: float, n_threads: int) -> tuple[ChannelSearch, Ranking]:
    channel.grow(goal, n_threads)
    ranked = channel.ranked(goal)
    channel.free_memory()
    return channel, ranked


@dataclass(eq=False)
class WholeSearch:
    channels: list[ChannelSearch]
    trials: Trials  # held out
    everywhere: Trials  # all over the record
    #: Makes a model obey the given settings.
    conform: Callable[[Equations], Equations]
    n_threads: int
    advance: Callable[[float], object]

    def run(self, target: float, goal: float) -> Verdict:
        """Channels err more together than each does alone, so their goal may have to be lowered."""
        is_crowded = self.channels[0].channel.wishes.is_crowded
        for _ in range(policy.MOST_GOALS):
            verdict = self._best(self._grown(goal), target)
            if verdict.score <= target or all(channel.is_done for channel in self.channels):
                break
            reached = [channel.least_error() for channel in self.channels]
            if is_crowded and max(reached) > target:  # the others cannot make up for that one
                break
            goal = min(goal, float(np.median(reached))) * max(target / verdict.score, 0.01) / 1.5
        return verdict

    def _grown(self, goal: float) -> list[Ranking]:
        first, ranked = self.channels[0], {}
        progress = float(not first.searches)

        def here(channel: ChannelSearch) -> Ranking:
            found = _grown(channel, goal, self.n_threads)[1]
            self.advance(progress)
            return found

        if len(self.channels) == 1 or not (client := usable_client()):
            return in_parallel(here, self.channels, self.n_threads)
        work = partial(_grown, goal=goal, n_threads=self.n_threads or 1)
        shared = first.channel.columns, first.trials, first.everywhere, first.objective
        for number, found in on_workers(client, work, self.channels, shared):
            self.channels[number], ranked[number] = found
            self.advance(progress)
        return [ranked[number] for number in range(len(ranked))]

    def _joined(self, candidates: list[Candidate]) -> Equations:
        return joined([own.part for own in candidates], self.trials.samples.record.inputs.shape[1])

    def _judged(self, candidates: list[Candidate]) -> Verdict:
        return judged(self.conform(self._joined(candidates)), self.trials, self.everywhere)

    def _together(self, ranked: list[Ranking]) -> list[Candidate]:
        """A channel that is shown the others' samples may lean on them more than their forecasts
        bear. So each of its finalists is tried in the whole model."""
        chosen = [own.finalists[0] for own in ranked]
        if not 1 < len(ranked) <= JOINT_CHANNELS or all(len(own.finalists) == 1 for own in ranked):
            return chosen

        def error(candidates: list[Candidate]) -> float:
            equations = self._joined(candidates)
            held, known = (
                own.usual_errors(equations).total for own in (self.trials, self.everywhere)
            )
            return float(np.sqrt(held * known))

        least = error(chosen)
        for number, (finalists, _) in enumerate(ranked):
            for other in finalists[1:]:
                tried = [*chosen[:number], other, *chosen[number + 1 :]]
                if (found := error(tried)) < min(policy.UNRIVALLED * least, policy.LOST):
                    chosen, least = tried, found
        return chosen

    def _best(self, ranked: list[Ranking], target: float) -> Verdict:
        """Each channel's first choice, unless together they stray or err far more than alone."""
        chosen = self._together(ranked)
        best = self._judged(chosen)
        if best.errors.total > policy.LOST and not best.equations.n_inputs:
            self.trials = self.trials.within_skill(best.equations)
            best = best._replace(errors=self.trials.usual_errors(best.equations))
        alone = max(channel.error(own) for channel, own in zip(self.channels, chosen, strict=True))
        for changes in self._alternatives(chosen, ranked, max(alone, policy.KEEN_GOAL)):
            if best.is_sound and best.score <= max(target, policy.MOST_TOGETHER * alone):
                break
            others = [changes.get(number, own) for number, own in enumerate(chosen)]
            if all(map(operator.is_, others, chosen)):
                continue
            if (verdict := self._judged(others)).score < best.score:
                best, chosen = verdict, others
        return best

    def _alternatives(
        self, chosen: list[Candidate], ranked: list[Ranking], error: float
    ) -> Iterator[dict[int, Candidate]]:
        """Tamer and rougher models lean less on each other. `error` is that of `chosen` alone."""
        yield {i: replace(own, is_tamed=True) for i, own in enumerate(chosen)}
        if len(ranked) <= JOINT_CHANNELS:
            for _ in range(min(len(ranked), 2)):
                yield from ({i: other} for i, own in enumerate(ranked) for other in chain(*own))
        while (error := policy.ROUGHER * error) < 1:
            yield {i: channel.ranked(error).finalists[0] for i, channel in enumerate(self.channels)}
        yield dict(enumerate(channel.linear() for channel in self.channels))

    def linear_error(self) -> float:
        equations = self._joined([channel.linear() for channel in self.channels])
        return self.trials.usual_errors(equations).total

    def trace(self) -> list[Step]:
        return [step for own in self.channels for search in own.searches for step in search.steps]
