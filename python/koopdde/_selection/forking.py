"""A lag that moves gets a search of its own, from the first model: patches would hide its gain."""

from operator import attrgetter

import numpy as np

from .._fitting.placing import lags_of
from .._fitting.refinement import Fit
from .._model.signals import Equations
from . import policy
from .moves import lags
from .prices import is_smooth
from .pruning import polished
from .ranking import Probe
from .search import Candidate, Search
from .validation import short_run_error

_MOVE = "moving lag"


def forked(search: Search) -> Search | None:
    """If such a lag gains much on the first model, and about as much as the first round did."""
    first = search.front[0]
    if not search.allows(_MOVE):
        return None
    probe = Probe(first.fit, search.wishes, first.view, search.may_be_disturbed)
    prices = probe.prices
    least = policy.FORKING_SHARE * prices.n_samples
    proposals = (own for own in lags.moving(probe) if own.gain > least)
    fits = {_with_law_last(first.fit, own.build()): probe.words(own) for own in proposals}
    error = short_run_error if is_smooth(first.fit) else attrgetter("error")
    best = min(fits, key=error, default=first.fit)
    is_ahead = error(best) < (1 + policy.FORKING_SHARE) * error(search.best.fit)
    if is_ahead and prices.score(best) < prices.score(first.fit) - least:
        origin, best = f"{_MOVE}: {fits[best]}", polished(best, prices, search.wishes.far)
        if _has_moving_lag(best):
            front = [Candidate(best, first.view)]
            return Search(search.channel, search.may_be_disturbed, front, search.held_out, origin)
    return None


def _with_law_last(fit: Fit, equations: Equations) -> Fit:
    """Until the rest has a use for it, a channel's own lag would slide to where it only whitens."""
    if any(signal.delay and not signal.delay.source for signal in equations.signals):
        rest = [column for column, _ in equations.items() if column not in equations.laws]
        equations = fit.tempered.fit(equations, policy.TRIAL_STEPS, rest).equations
    return fit.tempered.fit(equations, policy.KEPT_STEPS)


def _has_moving_lag(fit: Fit) -> bool:
    """A lag that hardly moves after all is a job for plain taps."""
    delays = (signal.delay for signal in fit.equations.signals if signal.delay)
    lags = (lags_of(delay, fit.samples, np.array(fit.run.estimates)) for delay in delays)
    return any(np.fmax.reduce(own) - np.fmin.reduce(own) > policy.LEAST_LAG_SWING for own in lags)
