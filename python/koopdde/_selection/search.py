"""The search: propose moves, rank them cheaply, fit the best few, and keep what earns its price."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import compress
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from .._fitting.channels import Part
from .._fitting.placing import placed
from .._fitting.priors import is_exact
from .._fitting.refinement import Fit
from .._fitting.report import Step
from .._support.runtime import in_parallel
from .._support.types import Floats
from . import policy
from .channel import Channel, View
from .moves import MOVES, Move
from .prices import Prices, is_clean, is_sharp, is_smooth, work_of
from .pruning import pruned
from .ranking import Probe, Proposal
from .validation import short_run_error


class Candidate(NamedTuple):
    fit: Fit
    view: View

    @property
    def part(self) -> Part:
        return Part(self.fit.equations, self.view.sources).trimmed()


@dataclass(eq=False)
class Search:
    """One channel's search, from one start. It may be left and taken up again."""

    channel: Channel
    #: Whether the model may have process noise. Without, it is fitted for its free run.
    may_be_disturbed: bool
    #: The models that were kept. Each is likelier than the one before, and mostly larger.
    front: list[Candidate]
    #: The error of a model's free runs on the held-out data.
    held_out: Callable[[Candidate], float]
    is_in_a_loop: bool = False
    steps: list[Step] = field(default_factory=list)
    is_done: bool = False
    _n_rounds: int = 0
    _work: float = 0.0
    _reads_few: bool = True
    #: For a kind of move, or one proposal, the round until which it rests.
    _resting: dict[str, int] = field(default_factory=dict)

    @property
    def best(self) -> Candidate:
        return self.front[-1]

    def advance(self, n_threads: int) -> None:
        """One round, which keeps a move or ends the search."""
        self._n_rounds += 1
        fit, view = self.channel.refreshed(*self.best)
        n_few = max(policy.FEW_SAMPLES, policy.SAMPLES_FOR_EACH * len(fit.root))
        if is_clean(fit) and not fit.equations.stores and self._reads_few:
            if self._round(self.channel.on_samples(fit, view, n_few), view, n_threads):
                return
            self._reads_few = False
            if view.samples().n_predicted <= 1.5 * n_few:
                self.is_done = True
                return
        if not self._round(self.channel.on_samples(fit, view), view, n_threads):
            self.is_done = True

    def _round(self, fit: Fit, view: View, n_threads: int) -> bool:
        probe = Probe(fit, self.channel.wishes, view, self.may_be_disturbed)
        # The first curve decides what all later ones build on.
        is_first = (
            fit.equations.is_linear
            and is_smooth(fit)
            and fit.equations.n_seen <= policy.MOST_QUADRATIC
        )
        size = policy.TRIED_AT_ONCE * (2 if is_first else 1)
        for moves in self._moves(fit):
            ranked = self._ranked(probe, moves)
            for turn in range(policy.MOST_TURNS):
                batch = ranked[turn * size :][:size]
                if batch and (kept := self._tried(probe, batch, n_threads)):
                    self.front.append(Candidate(kept, view))
                    if kept.equations.width > fit.equations.width:
                        self._resting.clear()  # a new signal gives every move new work
                    self.is_done = self._n_rounds >= policy.MOST_ROUNDS or self._has_stalled()
                    return True
        return False

    def forks(self) -> Iterator["Search"]:
        """A search for each move that must come early, if it gains much on the first model, and
        about as much as the first round did."""
        first, prices = self.front[0], Prices.of(self.front[0].fit, self.channel.wishes)
        probe = Probe(first.fit, self.channel.wishes, first.view, self.may_be_disturbed)
        early = [name for name, move in MOVES.items() if move.forks and self._allows(move)]
        proposals = [own for name in early for own in MOVES[name].propose(probe)]
        least = policy.FORKING_SHARE * prices.n_samples
        fits = (
            first.fit.tempered.fit(own.build(), policy.KEPT_STEPS)
            for own in proposals
            if own.gain > least
        )
        error = short_run_error if is_smooth(first.fit) else attrgetter("error")
        best = min(fits, key=error, default=first.fit)
        is_ahead = error(best) < (1 + policy.FORKING_SHARE) * error(self.best.fit)
        if is_ahead and prices.score(best) < prices.score(first.fit) - least:
            best = polished(best, prices, self.channel.wishes.far)
            # A lag that does not move after all is a job for plain taps.
            if any(best.equations[law].taps for law in best.equations.laws):
                front = [Candidate(best, first.view)]
                yield Search(
                    self.channel, self.may_be_disturbed, front, self.held_out, self.is_in_a_loop
                )

    def _allows(self, move: Move) -> bool:
        return move.is_linear or self.channel.wishes.most_centers > 0

    def _has_stalled(self) -> bool:
        """Whether the last few moves together gained next to nothing, or the work is used up."""
        errors = [own.fit.error for own in self.front[-policy.PATIENCE - 1 :]]
        stalled = policy.STALLED
        if is_sharp(self.best.fit) and not self.channel.wishes.is_keen:
            stalled = policy.CLEAN_STALLED if is_clean(self.best.fit) else policy.SHARP_STALLED
        is_flat = len(errors) > policy.PATIENCE and errors[-1] > stalled * errors[0]
        return is_flat or self._work > policy.MOST_WORK

    def _moves(self, fit: Fit) -> Iterator[list[str]]:
        """Those that are awake, then those that rest, then those that wait for the others."""
        turns: dict[int, list[str]] = {0: [], 1: [], 2: []}
        for name, move in MOVES.items():
            if self._allows(move):
                waits = move.waits(fit)
                turns[2 if waits else self._resting.get(name, 0) >= self._n_rounds].append(name)
        return iter(turns.values())

    def _ranked(self, probe: Probe, moves: list[str]) -> list[tuple[str, Proposal]]:
        """The proposals that promise a gain: first the best of each move, and then the others."""
        found = {}
        for name in moves:
            if time.monotonic() < probe.fit.objective.deadline:
                new = (p for p in MOVES[name].propose(probe) if p.gain > 0)
                fresh = (p for p in new if self._resting.get(probe.words(p), 0) < self._n_rounds)
                found[name] = sorted(fresh, key=lambda proposal: -proposal.gain)
        best = max((p.gain for own in found.values() for p in own if p.gain < np.inf), default=0)
        for name, own in found.items():
            if not own or own[0].gain < policy.RESTING_SHARE * best:
                self._resting[name] = self._n_rounds + policy.RESTING_ROUNDS
        ranked = [
            (p.gain * MOVES[name].weight(probe.fit) / 2**i, name, p)
            for name, own in found.items()
            for i, p in enumerate(own)
        ]
        return [(name, p) for _, name, p in sorted(ranked, key=lambda entry: -entry[0])]

    def _most_deserving(
        self, probe: Probe, moves: list[str], fits: list[Fit], gains: Floats
    ) -> int:
        """A smooth signal foretells its next sample without any cause, but not its next many. So
        exact models that earn their price compete by short free runs."""
        earns, now = gains > policy.LEAST_GAIN, probe.fit
        if not earns.any():
            return int(np.argmax(gains))
        merits = gains * [MOVES[name].weight(now) for name in moves]
        if is_clean(now):
            merits = gains
        elif is_exact(now.equations) and not self.is_in_a_loop:
            shares = np.array(list(map(short_run_error, compress(fits, earns)))) / short_run_error(
                now
            )
            if shares.min() < policy.CLEARLY:
                merits[earns] = -np.log(shares)
        added = np.maximum([fit.n_effective - now.n_effective for fit in fits], 0)
        return int(np.argmax(np.where(earns, merits / (2 + added) ** policy.THRIFT, -np.inf)))

    def _runs_away(self, candidate: Candidate) -> bool:
        """A fit to one long free run can lean on what holds only along that run, and one to exact
        samples on differences that blow small errors up."""
        equations = candidate.fit.equations
        is_undisturbed = is_sharp(candidate.fit) or (is_exact(equations) and equations.n_seen == 1)
        if self.may_be_disturbed and (self.is_in_a_loop or not is_undisturbed):
            return False
        return self.held_out(candidate) > policy.OVERGROWN * min(map(self.held_out, self.front))

    def _tried(self, probe: Probe, batch: list[tuple[str, Proposal]], n_threads: int) -> Fit | None:
        """The best of these proposals, if it earns its price."""
        prices, objective = probe.prices, probe.fit.tempered
        before = prices.score(probe.fit)
        fits = in_parallel(
            lambda item: objective.fit(item[1].build(), policy.TRIAL_STEPS), batch, n_threads
        )
        self._work += sum(map(work_of, fits))
        gains = np.array([before - prices.score(fit) for fit in fits])
        gains[
            [
                gain > 0 and self._runs_away(Candidate(fit, probe.view))
                for fit, gain in zip(fits, gains, strict=True)
            ]
        ] = -np.inf
        best = self._most_deserving(probe, [name for name, _ in batch], fits, gains)
        if (
            prices.n_samples * (prices.loss(fits[best]) - prices.loss(probe.fit))
            < prices.parameter + prices.cost_exponent * prices.n_samples
        ):
            fits[best] = polished(fits[best], prices, self.channel.wishes.far)
        is_kept = before - prices.score(fits[best]) > policy.LEAST_GAIN
        is_kept |= (
            prices.score(fits[best]) < before and fits[best].n_effective < probe.fit.n_effective
        )
        is_kept &= bool(np.isfinite(gains[best]))
        gains[best] = before - prices.score(fits[best]) if is_kept else gains[best]
        for i, ((name, proposal), fit) in enumerate(zip(batch, fits, strict=True)):
            gain, words = gains[i], probe.words(proposal)
            verdict = "another move gained more"
            if is_kept and i == best:
                verdict = "kept"
            elif not gain > policy.LEAST_GAIN:
                verdict = (
                    "it did not earn its price"
                    if np.isfinite(gain)
                    else "it diverged" + ", or broke what is known" * bool(objective.allows)
                )
                self._resting[words] = self._n_rounds + policy.RESTING_ROUNDS
            self._note(probe.view, f"{name}: {words}", proposal.gain, gain, fit, verdict)
        return fits[best] if is_kept else None

    def __post_init__(self) -> None:
        self._note(self.best.view, "start", 0.0, 0.0, self.best.fit, "kept")

    def _note(
        self, view: View, move: str, expected: float, gain: float, fit: Fit, why: str
    ) -> None:
        aim = "likelihood" if self.may_be_disturbed else "free run"
        scores = float(expected), float(gain), fit.error, fit.n_effective
        self.steps.append(Step(view.name(0), aim, move, *scores, why))


def polished(fit: Fit, prices: Prices, far: int) -> Fit:
    """Fitted to the end, with its centers and starts placed anew, and without what it can spare."""
    objective = fit.objective
    equations = placed(fit.equations, fit.samples, np.array(fit.run.estimates), far)
    fit = min(
        objective.fit(equations, policy.KEPT_STEPS),
        fit,
        key=lambda own: prices.score(own) + (own is fit) * policy.LEAST_GAIN,
    )
    for most in (np.inf, 1):
        if (leaner := pruned(fit, prices, most)) is None:
            break
        other = objective.fit(leaner, policy.TRIAL_STEPS)
        if prices.score(other) < prices.score(fit):
            return other
    return fit
