"""The first models of a channel's searches, and the dense ones that compete with all."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._fitting.channels import Part
from .._fitting.refinement import Fit, Objective
from .._model.samples import Samples
from .._model.signals import Equations
from .._support.runtime import in_parallel
from . import policy
from .channel import Channel, View
from .policy import Wishes
from .polynomial_start import polynomial_starts
from .prices import Prices, is_noisy, is_sharp
from .pruning import polished
from .search import Candidate, Search
from .starts import (
    as_cascade,
    best_of_each_order,
    linear_starts,
    with_drifts,
    with_exact_steps,
    with_white_noises,
)


@dataclass(frozen=True, eq=False)
class Openings:
    channel: Channel
    objective: Objective  # for its ridge and deadline
    held_out: Callable[[Candidate], float]
    n_threads: int

    def searches(self) -> list[Search]:
        """One follows the likelihood with all kinds of noise, and a second does so from a
        polynomial law, if there is one. With inputs, a third fits the free run."""
        channel, view = self.channel, self.channel.first_view
        starts = list(
            linear_starts(
                view.samples(), view.inputs, channel.first_taps, channel.wishes, view.facts()
            )
        )
        fits = self._fitted(own for start in starts for own in with_white_noises(start))
        is_noisy_plant = bool(view.inputs) and is_noisy(min(fits, key=lambda fit: fit.loss))
        fronts = [(True, self._front(self._disturbed(fits, is_noisy_plant)))]
        # A single noisy channel with inputs hides the state that such a law would need.
        if channel.wishes.most_centers and (view.has_other_channels or not is_noisy_plant):
            fronts.append((True, self._polynomial_front()))
        if view.inputs:
            fits = self._fitted(map(with_exact_steps, starts))
            higher = filter(_has_inertia, best_of_each_order(fits))
            cascades = self._fitted(as_cascade(fit.equations) for fit in higher)
            fronts.append((False, self._front(fits, cascades)))
        return [Search(channel, kind, front, self.held_out) for kind, front in fronts if front]

    def dense(self, models: Callable[[Samples, Wishes], Iterator[Equations]]) -> list[Candidate]:
        """They cannot obey what is known, and under feedback nothing could choose them."""
        view = self.channel.first_view
        if view.facts() or view.facts().phases or self.channel.is_in_a_loop:
            return []
        fits = self._fitted(models(view.samples(), self.channel.wishes), policy.DENSE_STEPS)
        return [Candidate(fit, view) for fit in fits]

    def _fitted(self, models: Iterable[Equations], n_steps: int = policy.TRIAL_STEPS) -> list[Fit]:
        objective = replace(self.objective, samples=self.channel.first_view.samples())
        fits = in_parallel(lambda own: objective.fit(own, n_steps), list(models), self.n_threads)
        return [fit for fit in fits if np.isfinite(fit.loss)]

    def _disturbed(self, fits: list[Fit], is_noisy_plant: bool) -> list[Fit]:
        """Those of the linear `fits`, and of their kin with a drift, that hide no cause."""
        best = min(fits, key=lambda fit: fit.loss)
        is_flow = best.error < policy.SHARP_ERROR and best.persistence > policy.SMOOTH_PERSISTENCE
        if not is_flow and (self.channel.is_in_a_loop or is_noisy_plant):
            orders = best_of_each_order(fits)
            return fits + self._fitted(own for fit in orders for own in with_drifts(fit.equations))
        # A smooth signal foretells itself, and would leave no trace of its causes.
        return [fit for fit in fits if not ((is_flow or is_sharp(best)) and _has_inertia(fit))]

    def _front(self, fits: list[Fit], cascades: Iterable[Fit] = ()) -> list[Candidate]:
        """Two stores in a row follow a higher order that does no better: curves act on what is
        stored."""
        view, wishes = self.channel.first_view, self.channel.wishes
        if not (fits := view.facts().obeying(fits)):
            return []
        prices = Prices.of(min(fits, key=lambda fit: fit.loss), replace(wishes, is_keen=False))
        firsts = [min(fits, key=prices.score)]
        if _has_inertia(firsts[0]):
            most = prices.score(firsts[0]) + policy.CASCADE_BONUS
            cascades = sorted(view.facts().obeying(list(cascades)), key=prices.score)
            firsts += [fit for fit in cascades[:1] if prices.score(fit) < most]
        tempered = (fit.tempered.fit(fit.equations, 0) for fit in firsts)
        return [Candidate(polished(fit, prices, wishes.far), view) for fit in tempered]

    def _polynomial_front(self) -> list[Candidate]:
        """Each order that clearly improves on the one before."""
        wide, usual = self.channel.wide_view, self.channel.first_view.sources
        front: list[Candidate] = []
        for start in polynomial_starts(wide.samples(), wide.inputs, self.channel.wishes):
            part = Part(start, wide.sources).trimmed()
            part = part.widened([column for column in usual if column not in part.sources])
            view = View(self.channel.columns, part.sources)
            objective = view.facts().guarding(replace(self.objective, samples=view.samples()))
            candidate = Candidate(objective.fit(part.equations, policy.TRIAL_STEPS), view)
            most = policy.CLEARLY * self.held_out(front[-1]) if front else policy.LOST
            if np.isfinite(candidate.fit.loss) and self.held_out(candidate) < most:
                front.append(candidate)
        return front


def _has_inertia(fit: Fit) -> bool:
    return (0, 1) in fit.equations[0].slopes
