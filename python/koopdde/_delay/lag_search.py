"""The search for a lag at which the regression error has one sharp dip."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy.optimize import minimize

from .._support.types import Floats, Indices, Mask
from .lag_regression import ERROR_FLOOR, FAMILIES, Lag, LagRegression

#: A dip is worth following, stands out, or needs no further checks.
_PROMISING_CONTRAST, MIN_CONTRAST, DECISIVE_CONTRAST = 1.3, 1.8, 6.0
#: An error below this is a good fit, whatever the noise.
_SMALL_ERROR = 0.04
#: Lags are refined to these fractions of a sample in turn, at so many places at most.
_RESOLUTIONS, _MOST_REFINED = (8, 32, 256), 24
_NOISE_RESPONSE = 1.35  # doubling the noise's variance doubles a squared error that is all noise
_BILINEAR, _ADDITIVE, _CUBIC = map(list(FAMILIES).index, ("bilinear", "additive", "cubic"))


@dataclass(frozen=True)
class Dip:
    """The lowest dip of one curve of errors. `doubt` says why it does not count, if so."""

    lag: Lag
    contrast: float
    doubt: str
    lags: Floats
    errors: Floats
    family: int
    channel: int
    guesses: tuple[Lag, ...] = ()  # the lags to hold, in turn, while another is sought

    @property
    def rank(self) -> tuple[bool, float]:
        return not self.doubt, self.contrast


def _minima(curve: Floats) -> Indices:
    """The interior local minima, lowest first."""
    found = 1 + np.flatnonzero((curve[1:-1] < curve[:-2]) & (curve[1:-1] <= curve[2:]))
    return found[np.argsort(curve[found])]


def _bottom(lags: Floats, curve: Floats, i: int) -> tuple[float, float]:
    """Where a parabola through the squared errors is lowest, and by what share it is lower."""
    near = slice(i - 1, i + 2)
    left, right = np.diff((curve[near] / curve[i]) ** 2) / np.diff(lags[near])
    a = (right - left) / (lags[i + 1] - lags[i - 1])
    b = left + a * (lags[i] - lags[i - 1])
    return float(lags[i] - b / (2 * a)), float(b * b / (4 * a))


def _contrast(lags: Floats, curve: Floats, best: int, without: float) -> float:
    """How much worse the rivals are: other dips, half the lag, the longest lag, and no lag.

    The shortest lags are no rivals, for x(t) − x(t − lag) then merely restates the slope.
    """
    others = _minima(curve)
    others = others[np.abs(lags[others] - lags[best]) > 0.15 * lags[best]]
    rivals = [without, curve[-1], np.interp(lags[best] / 2, lags, curve), *curve[others]]
    return float(min(rivals) / curve[best])


@dataclass(frozen=True)
class LagSearch:
    """Scans over the lags up to `reach`. All times are in samples."""

    regression: LagRegression
    reach: int
    noise: Floats  # of each channel
    blur: float  # a span over which the signals are smooth
    echoes: Floats  # the lags at which they repeat themselves

    def explain(self) -> list[Dip]:
        """The dips that stand out, longest lag first, or else the best that does not."""
        dips = [self.scan("state")]
        if self.regression.has_inputs:
            dips.append(self.scan("input", [] if dips[0].doubt else [dips[0].lag]))
            if dips[0].doubt or not dips[1].doubt:
                dips = self._both(dips[1].guesses) or dips
        sure = sorted((dip for dip in dips if not dip.doubt), key=lambda dip: -dip.lag.samples)
        return sure or [max(dips, key=lambda dip: dip.rank)]

    def _both(self, dead_times: Sequence[Lag]) -> list[Dip]:
        """A delay of the states and a dead time, each of which hides the other until it is held."""

        def error(samples: Floats) -> float:
            errors = self.regression.errors([Lag("state", samples[0]), Lag("input", samples[1])])
            return float(np.log(errors.min(axis=0)).sum())

        starts = [
            np.array([dip.lag.samples, dead_time.samples])
            for dead_time in dead_times
            if (dip := self.scan("state", [dead_time])).contrast >= _PROMISING_CONTRAST
        ]
        if not starts:
            return []
        # The two lags trade against each other, so they are refined together.
        start = min(starts, key=error)
        options: Any = {"initial_simplex": start + np.eye(3, 2, -1), "xatol": 0.01, "fatol": np.inf}
        bounds = [(start[0] / 2, self.reach + 1), (0, self.reach + 1)]
        state, dead_time = minimize(
            error, start, method="Nelder-Mead", bounds=bounds, options=options
        ).x
        dip = self.scan("state", [Lag("input", dead_time)])
        return [] if dip.doubt else [dip, self.scan("input", [Lag("state", state)])]

    def scan(self, of: Literal["state", "input"], others: Sequence[Lag] = ()) -> Dip:
        """The best dip, over all families and channels, of one more lag beside `others`."""
        lags, errors = self._curves(of, others)
        without = self.regression.errors(others).min(axis=0)
        dips = self._dips(of, others, lags, errors, without)
        best, short = dips[0], self._within_a_cycle(lags)
        if best.doubt and not short.all():
            # On a cycle a lag looks like the same lag a period later; the shorter is the plainer.
            within = self._dips(of, others, lags[short], errors[short], without)[0]
            if not within.doubt:
                best = replace(within, lags=lags, errors=errors[:, within.family, within.channel])
        if not best.doubt:
            return replace(best, guesses=(best.lag,))
        lowest = _minima(np.log(errors[:, _ADDITIVE]).sum(axis=1))[:3]
        return replace(best, guesses=tuple(Lag(of, lag) for lag in lags[lowest].tolist()))

    def _within_a_cycle(self, lags: Floats) -> Mask:
        return lags <= max(4, 0.8 * self.echoes.min(initial=np.inf))

    def _curves(
        self, of: Literal["state", "input"], others: Sequence[Lag]
    ) -> tuple[Floats, Floats]:
        """Errors (lags, families, channels) on the grid, and at the bottom of promising dips."""
        known: dict[float, Floats] = {}
        wanted = {*map(float, range(1, self.reach + 1)), *([0.0, 0.5] if of == "input" else [])}
        for resolution in (*_RESOLUTIONS, 1):
            for lag in wanted - known.keys():
                known[lag] = self.regression.errors([*others, Lag(of, lag)])
            lags = np.array(sorted(known))
            errors = np.array([known[lag] for lag in lags.tolist()])
            wanted, short = set(), self._within_a_cycle(lags)
            for curve in errors.reshape(len(lags), -1).T[::-1]:
                minima = _minima(curve)
                for i in (*minima[short[minima]][:2], *minima[~short[minima]][:2]):
                    lag, gain = _bottom(lags, curve, i)
                    is_deep = 1.2 * curve[i] < min(curve[:i].max(), curve[i:].max())
                    if is_deep and gain > 0.02 and len(wanted) < _MOST_REFINED:
                        wanted.add(round(lag * resolution) / resolution)
        return lags, errors

    def _dips(
        self,
        of: Literal["state", "input"],
        others: Sequence[Lag],
        lags: Floats,
        errors: Floats,
        without: Floats,
    ) -> list[Dip]:
        """Each curve's lowest dip, the most convincing first."""
        dips = []
        for family, channel in np.ndindex(errors.shape[1:]):
            curve, lag, contrast = errors[:, family, channel], float(lags[0]), 0.0
            plain = float(without[channel])
            doubt = "no lag explains the data clearly better than the others"
            if len(minima := _minima(curve)):
                best = minima[0]
                lag = _bottom(lags, curve, best)[0]
                contrast = _contrast(lags, curve, best, plain)
            if contrast >= MIN_CONTRAST:
                rich_curves = errors[:, _CUBIC:, channel].T
                flexible = max(_contrast(lags, c, best, plain) for c in rich_curves)
                all_lags = [*others, Lag(of, lags[best])]
                doubt = self._doubt(all_lags, errors[best], family, channel, flexible)
            dips.append(Dip(Lag(of, lag), contrast, doubt, lags, curve, family, channel))
        return sorted(dips, key=lambda dip: dip.rank, reverse=True)

    def _doubt(
        self, lags: list[Lag], errors: Floats, family: int, channel: int, flexible: float
    ) -> str:
        """Why a sharp dip may be an accident. `flexible` is its contrast in the rich families."""
        near_echo = np.abs(self.echoes - lags[-1].samples) < np.maximum(2.5, 0.03 * self.echoes)
        if lags[-1].of == "state" and near_echo.any():
            return "the best lag is merely the time in which the data repeat themselves"
        if flexible >= DECISIVE_CONTRAST:
            return ""
        if self.echoes.size:  # a rich family fits any closed curve, at some lag best of all
            if family >= _CUBIC:
                return "the data keep to a cycle, which many lags can explain"
            flexible = 1.0
        rng = np.random.default_rng(0)
        noisier = [self.regression.with_noise(self.noise, rng) for _ in range(4)]

        def is_noise(error: float, noisier_errors: list[Floats], family: int) -> bool:
            grown = np.mean([each[family, channel] ** 2 for each in noisier_errors])
            return bool(grown > _NOISE_RESPONSE * error**2)

        error = errors[family, channel]
        is_tight = error < min(_SMALL_ERROR, 1.5 * errors[:, channel].min() + 2 * ERROR_FLOOR)
        if not is_tight and not is_noise(error, [each.errors(lags) for each in noisier], family):
            return "even the best lag leaves more unexplained than the noise accounts for"
        if flexible < MIN_CONTRAST and family > _BILINEAR and lags[-1].of == "state":
            plain = self.regression.second_order_errors(self.blur)[_CUBIC, channel]
            blurred = [each.second_order_errors(self.blur) for each in noisier]
            if plain < error or is_noise(plain, blurred, _CUBIC):
                return "an oscillator without delay explains the data as well"
        return ""
