"""The search: propose moves, rank them cheaply, fit the best few, and keep what earns its price."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress

import numpy as np

from .._fitting.channels import Part
from .._fitting.priors import is_exact
from .._fitting.refinement import Fit
from .._fitting.report import Step
from .._support.runtime import in_parallel
from .._support.types import Floats
from . import policy
from .channel import Channel, View
from .moves import MOVES
from .policy import Wishes
from .prices import is_clean, is_sharp, work_of
from .pruning import polished
from .ranking import Probe, Proposal
from .validation import short_run_error


@dataclass(frozen=True, eq=False)
class Candidate:
    fit: Fit
    view: View
    #: Whether it is not trusted beyond the data at all, since it has strayed there.
    is_tamed: bool = False

    @cached_property
    def part(self) -> Part:
        """The closer a model follows the data, the farther its curves are trusted beyond it."""
        margin = np.inf
        if self.is_tamed:
            margin = policy.LEAST_MARGIN
        elif not self.fit.equations.is_linear and short_run_error(self.fit) > policy.TRUSTED_ERROR:
            margin = max(policy.MARGIN_ERROR / short_run_error(self.fit), policy.LEAST_MARGIN)
        return Part(self.fit.confined(margin), self.view.sources).trimmed()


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
    #: What the trace calls the first model.
    origin: str = "start"
    steps: list[Step] = field(default_factory=list)
    is_done: bool = False
    _n_rounds: int = 0
    _work: float = 0.0
    _reads_few: bool = True
    _is_keen: bool = False
    #: For a kind of move, or one proposal, the round until which it rests.
    _resting: dict[str, int] = field(default_factory=dict)

    @property
    def best(self) -> Candidate:
        return self.front[-1]

    @property
    def wishes(self) -> Wishes:
        return replace(self.channel.wishes, is_keen=self._is_keen)

    def advance(self, n_threads: int) -> None:
        """One round, which keeps a move or ends the search."""
        self._n_rounds += 1
        if self._has_stalled() or not self._grows(n_threads):
            self.is_done = not (self._finds_source(n_threads) or self._turns_keen())
        self.is_done |= self._n_rounds >= policy.MOST_ROUNDS or self._work > self.wishes.most_work

    def _turns_keen(self) -> bool:
        """Accuracy at any cost is bought last. Early on, cheap patches would hide the mechanism."""
        if self._is_keen or not (self.channel.wishes.is_keen and is_sharp(self.best.fit)):
            return False
        self._is_keen, self._reads_few, self._resting = True, True, {}
        return True

    def _grows(self, n_threads: int) -> bool:
        """A clean fit reads few of the samples, for as long as it gains on them."""
        fit, view = self.best.fit, self.best.view
        if is_sharp(fit) and not is_clean(fit):  # a weak link shows only once the rest is explained
            fit, view = self.channel.refreshed(fit, view) or (fit, view)
        n_few = max(policy.FEW_SAMPLES, policy.SAMPLES_FOR_EACH * len(fit.root))
        if is_clean(fit) and not fit.equations.stores and self._reads_few:
            if self._round(self.channel.on_samples(fit, view, n_few), view, n_threads):
                return True
            self._reads_few = False
            if view.samples().n_predicted <= 1.5 * n_few:
                return False
        return self._round(self.channel.on_samples(fit, view), view, n_threads)

    def _finds_source(self, n_threads: int) -> bool:
        """Whether a column from outside the view is worth reading."""
        read, wider = self.best.part.sources, self.channel.refreshed(self.best.fit, self.best.view)
        is_kept = wider is not None and self._round(*wider, n_threads)
        return is_kept and not set(self.best.part.sources) <= set(read)

    def _round(self, fit: Fit, view: View, n_threads: int) -> bool:
        probe = Probe(fit, self.wishes, view, self.may_be_disturbed)
        size = policy.TRIED_AT_ONCE * (2 if _is_first_curve(probe) else 1)
        for moves in self._moves(probe):
            ranked = self._ranked(probe, moves)
            for turn in range(policy.MOST_TURNS):
                batch = ranked[turn * size :][:size]
                if batch and (kept := self._tried(probe, batch, n_threads)):
                    self.front.append(Candidate(kept, view))
                    if kept.equations.width > fit.equations.width:
                        self._resting.clear()  # a new signal gives every move new work
                    return True
        return False

    def allows(self, move: str) -> bool:
        return move in MOVES and (MOVES[move].is_linear or self.wishes.most_centers > 0)

    def _has_stalled(self) -> bool:
        """Whether the last few moves together gained next to nothing."""
        errors = [own.fit.error for own in self.front[-policy.PATIENCE - 1 :]]
        stalled = policy.STALLED
        if is_sharp(self.best.fit) and not self.wishes.is_keen:
            stalled = policy.CLEAN_STALLED if is_clean(self.best.fit) else policy.SHARP_STALLED
        return len(errors) > policy.PATIENCE and errors[-1] > stalled * errors[0]

    def _moves(self, probe: Probe) -> Iterator[list[str]]:
        """Those that are awake, then those that rest, then those that wait for the others."""
        turns: dict[int, list[str]] = {0: [], 1: [], 2: []}
        for name, move in MOVES.items():
            if self.allows(name):
                waits = move.waits(probe)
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
        elif is_exact(now.equations) and not self.channel.is_in_a_loop:
            shares = np.array(list(map(short_run_error, compress(fits, earns)))) / short_run_error(
                now
            )
            if shares.min() < policy.CLEARLY:
                merits[earns] = -np.log(shares)
        thrift = 0 if _is_first_curve(probe) else policy.THRIFT
        added = np.maximum([fit.n_effective - now.n_effective for fit in fits], 0)
        return int(np.argmax(np.where(earns, merits / (2 + added) ** thrift, -np.inf)))

    def _runs_away(self, candidate: Candidate) -> bool:
        """A fit to one long free run can lean on what holds only along that run, and one to exact
        samples on differences that blow small errors up."""
        equations = candidate.fit.equations
        is_undisturbed = is_sharp(candidate.fit) or (is_exact(equations) and equations.n_seen == 1)
        if self.may_be_disturbed and (self.channel.is_in_a_loop or not is_undisturbed):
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
        gains = np.array([self._gain(probe, fit, before) for fit in fits])
        best = self._most_deserving(probe, [name for name, _ in batch], fits, gains)
        rise = prices.n_samples * (prices.loss(fits[best]) - prices.loss(probe.fit))
        if rise < prices.parameter + prices.cost_exponent * prices.n_samples:
            fits[best] = polished(fits[best], prices, self.wishes.far)
        gain, is_leaner = (
            before - prices.score(fits[best]),
            fits[best].n_effective < probe.fit.n_effective,
        )
        is_kept = np.isfinite(gains[best]) and gain > (0 if is_leaner else policy.LEAST_GAIN)
        for i, ((name, proposal), fit) in enumerate(zip(batch, fits, strict=True)):
            words, is_it = probe.words(proposal), is_kept and i == best
            verdict = "kept" if is_it else self._refused(words, gains[i], bool(objective.allows))
            self._note(
                probe.view,
                f"{name}: {words}",
                proposal.gain,
                gain if is_it else gains[i],
                fit,
                verdict,
            )
        return fits[best] if is_kept else None

    def _gain(self, probe: Probe, fit: Fit, before: float) -> float:
        gain = before - probe.prices.score(fit)
        return -np.inf if gain > 0 and self._runs_away(Candidate(fit, probe.view)) else gain

    def _refused(self, words: str, gain: float, is_guarded: bool) -> str:
        """Why a proposal was not kept. One that failed on its own merits rests."""
        if gain > policy.LEAST_GAIN:
            return "another move gained more"
        self._resting[words] = self._n_rounds + policy.RESTING_ROUNDS
        if np.isfinite(gain):
            return "it did not earn its price"
        return "it diverged" + ", or broke what is known" * is_guarded

    def __post_init__(self) -> None:
        self._note(self.best.view, self.origin, 0.0, 0.0, self.best.fit, "kept")

    def _note(
        self, view: View, move: str, expected: float, gain: float, fit: Fit, why: str
    ) -> None:
        aim = "likelihood" if self.may_be_disturbed else "free run"
        scores = float(expected), float(gain), fit.error, fit.n_effective
        self.steps.append(Step(view.name(0), aim, move, *scores, why))


def _is_first_curve(probe: Probe) -> bool:
    """That of a flow decides what all later ones build on, so it is no place to save."""
    return probe.equations.is_linear and probe.is_small_flow
