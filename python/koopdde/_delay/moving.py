"""Whether a lag that follows a signal explains the data clearly better than any fixed one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

from .._support.types import Floats
from .lag_regression import ERROR_FLOOR, Lag, LagRegression, Law
from .lag_search import DECISIVE_CONTRAST, MIN_CONTRAST, Dip

#: A lag is first tried with these changes for a standard deviation of the signal: in samples near
#: a dip that stands out, and else as shares of itself, at so many lengths.
_NUDGES, _SHARES, _N_LENGTHS = (-0.25, 0.25), (-0.4, -0.2, -0.08, 0.08, 0.2, 0.4), 12
#: With more signals than this, there are too many laws to try.
_MOST_SIGNALS = 4
#: The best few guesses are refined, if they come this close to the fixed lag's error.
_N_REFINED, _PROMISING, _MOST_EVALUATIONS = 3, 0.97, 60
#: A lag that moves by less than this many samples is fixed.
_LEAST_SPAN = 1.0
_REFUSED = 1e6


@dataclass(frozen=True)
class MovingLag:
    lag: Lag
    lags: Floats  # along the data, in samples
    contrast: float


def moving_lag(regression: LagRegression, dips: list[Dip], reach: int) -> MovingLag | None:
    """`dips` are the fixed lags that stand out, or else the best that does not."""
    if regression.n_signals > _MOST_SIGNALS:
        return None
    found: list[MovingLag] = []
    sure = [dip.lag for dip in dips if not dip.doubt]
    anywhere = [Lag("input", 0), Lag("state", 0)][not regression.has_inputs :]
    fixed = regression.errors(sure or [dips[0].lag]).min(axis=0)
    if not fixed.max() > MIN_CONTRAST * ERROR_FLOOR:
        return None
    for lag in sure or [dips[0].lag, *anywhere]:
        others = [other for other in sure if other is not lag]
        found += _refined(regression, others, _guesses(regression, lag, reach), fixed, reach)
        if any(own.contrast >= DECISIVE_CONTRAST for own in found):
            break
    return max(found, key=lambda own: own.contrast, default=None)


def _guesses(regression: LagRegression, lag: Lag, reach: int) -> list[list[Lag]]:
    """For each law, the lags to try, by rising length. A `lag` of 0 stands for any."""
    shares, lengths = [*_SHARES], [lag.samples]
    if lag.samples:
        shares += [nudge / lag.samples for nudge in _NUDGES]
    else:
        lengths = np.geomspace(2.5, 0.8 * reach, _N_LENGTHS).tolist()
    laws = [(signal, False) for signal in range(regression.n_signals)]
    laws += [(signal, True) for signal in range(regression.n_states, regression.n_signals)]
    return [[Lag(lag.of, own, Law(*law, s)) for own in lengths] for law in laws for s in shares]


def _refined(
    regression: LagRegression,
    others: list[Lag],
    guesses: list[list[Lag]],
    fixed: Floats,
    reach: int,
) -> list[MovingLag]:
    def ratio(lag: Lag) -> float:
        """Its error over the fixed lag's, in the channel that gains most."""
        lags = regression.lags_of(lag)
        # The shortest lags of a state merely restate its slope.
        if np.quantile(lags, 0.05) < 1.5 * (lag.of == "state") or np.quantile(lags, 0.95) > reach:
            return _REFUSED
        return float((regression.errors([*others, lag]).min(axis=0) / fixed).min())

    def polished(guess: Lag) -> MovingLag:
        def lag_at(point: Floats) -> Lag:
            assert guess.law is not None
            return Lag(guess.of, float(np.exp(point[0])), guess.law._replace(share=float(point[1])))

        assert guess.law is not None
        start: Floats = np.array([np.log(guess.samples), guess.law.share])
        options: Any = {"initial_simplex": start + 0.06 * np.eye(3, 2, -1), "xatol": 1e-3}
        options |= {"fatol": np.inf, "maxfev": _MOST_EVALUATIONS}

        def error(point: Floats) -> float:
            return ratio(lag_at(point))

        best = minimize(error, start, method="Nelder-Mead", options=options)
        return MovingLag(lag_at(best.x), regression.lags_of(lag_at(best.x)), 1 / float(best.fun))

    ratios = np.array([list(map(ratio, row)) for row in guesses])
    is_dip = ratios < _PROMISING
    if ratios.shape[1] > 1:  # a state's short lags score well on any data, but make no dip
        before = np.c_[ratios[:, :1] + (guesses[0][0].of == "input"), ratios[:, :-1]]
        is_dip = (
            (ratios < before)
            & (before < _REFUSED)
            & (ratios <= np.c_[ratios[:, 1:], ratios[:, -1:]])
        )
    starts = sorted(np.argwhere(is_dip).tolist(), key=lambda at: ratios[*at])[:_N_REFINED]
    return [
        own
        for own in (polished(guesses[law][length]) for law, length in starts)
        if own.contrast >= MIN_CONTRAST and np.ptp(own.lags) >= _LEAST_SPAN
    ]
