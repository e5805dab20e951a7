"""The choice among the models that a channel's searches kept."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._support.types import Floats
from . import policy
from .channel import Channel
from .policy import Wishes
from .prices import Prices, cost_of, is_clean
from .search import Candidate
from .validation import Trials


class Ranking(NamedTuple):
    """A channel's candidates, the best first."""

    finalists: list[Candidate]
    others: list[Candidate]  # for when no finalist makes a sound whole


def likeliest_of(candidates: list[Candidate], wishes: Wishes) -> Candidate:
    prices = Prices.of(min(candidates, key=lambda own: own.fit.error).fit, wishes)
    return min(candidates, key=lambda own: prices.score(own.fit))


@dataclass(frozen=True, eq=False)
class Choice:
    channel: Channel
    held_out: Callable[[Candidate], float]
    everywhere: Trials

    def ranked(self, candidates: list[Candidate], goal: float) -> Ranking:
        """The best is the cheapest that meets the goal; or else the likeliest, unless another
        one's free runs are better."""
        candidates = sorted(candidates, key=self.held_out)
        if meeting := [own for own in candidates if self.held_out(own) <= goal]:
            return _alone(min(meeting, key=lambda own: cost_of(own.fit.equations)), candidates)
        likeliest = likeliest_of(candidates, self.channel.wishes)
        least = self.held_out(candidates[0])
        if self.channel.is_in_a_loop or (least > policy.LOST and not self._is_driven):
            return _alone(likeliest, candidates)
        if is_clean(likeliest.fit):
            is_beaten = least < policy.CLEARLY * self.held_out(likeliest)
            return _alone(candidates[0] if is_beaten else likeliest, candidates)
        return self._by_free_runs(candidates, likeliest, policy.OVERGROWN * least)

    @property
    def _is_driven(self) -> bool:
        return bool(self.channel.first_view.inputs)

    def _by_free_runs(
        self, candidates: list[Candidate], likeliest: Candidate, most: float
    ) -> Ranking:
        """The held-out part is honest but short, so runs all over the record count as much, with
        Akaike's allowance for the parameters that were fitted there. A rival may have a held-out
        error of `most`."""
        misses = {
            own: self.everywhere.of(own.part).misses(own.part.equations, self._is_driven)
            for own in candidates
        }

        def error(own: Candidate) -> float:
            allowance = 1 + 2 * own.fit.n_effective / own.fit.samples.n_predicted
            both = self.held_out(own) * np.sqrt(np.nanmean(misses[own] ** 2)) * allowance
            return float(np.sqrt(both)) * (policy.UNRIVALLED if own is likeliest else 1)

        def is_rival(own: Candidate) -> bool:
            return self.held_out(own) < most and not _is_luck(own, likeliest, misses)

        candidates = sorted(candidates, key=error)
        finalists = [own for own in candidates if own is likeliest or is_rival(own)][
            : policy.FINALISTS
        ]
        return Ranking(finalists, [own for own in candidates if own not in finalists])


def _alone(best: Candidate, candidates: list[Candidate]) -> Ranking:
    return Ranking([best], [own for own in candidates if own is not best])


def _is_luck(rival: Candidate, likeliest: Candidate, misses: dict[Candidate, Floats]) -> bool:
    """Errors that swing only a few times in a record, as under a load that drifts, can be imitated
    by a few parameters. Then a rival must also follow the changes over short stretches better."""
    stretch = int(np.clip(misses[likeliest].shape[1] // 8, 1, policy.SHORT_STRETCH))
    changes = [_changes(misses[own], stretch) for own in (likeliest, rival)]
    if not (count := min(np.count_nonzero(~np.isnan(own)) for own in changes) / stretch):
        return False
    whole, own, other = (np.nanmean(errors**2) for errors in (misses[likeliest], *changes))
    if not count * own / whole / 4 < policy.FEW_SWINGS:
        return False
    added = max(rival.fit.n_effective - likeliest.fit.n_effective, 0)
    return not count / 2 * np.log(own / other) > added + policy.SURE_GAIN


def _changes(misses: Floats, stretch: int) -> Floats:
    """Since the last error that was known `stretch` steps before."""
    steps = np.arange(misses.shape[1])[:, None] * ~np.isnan(misses)
    held = np.take_along_axis(misses, np.maximum.accumulate(steps, axis=1), axis=1)
    return misses[:, stretch:] - held[:, :-stretch]
