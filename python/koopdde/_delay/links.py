"""A delay for each link of a network.

Each channel's derivative is a sum of curves: one of the channel itself, and one of each source at
that link's own lag. Links are added one at a time, the strongest first. Time is in samples.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize_scalar

from .._support.types import Floats
from .lag_regression import ERROR_FLOOR, SLOPE_WEIGHTS, lagrange_weights
from .lag_search import MIN_CONTRAST

_LEAST_ROWS, _MOST_ROWS, _MOST_LINKS, _DEGREE = 300, 2500, 8, 14
_MOST_PAIRED = 6
#: Links that improve on this error only stand in for what the polynomials miss.
_GOOD_FIT = 0.005
#: Without a link the error must be this many times larger.
_LEAST_GAIN = 1.25
#: A dip this share of the lag away is a rival, if it explains this share of what the link does.
_APART, _MOST_RIVALRY = 0.15, 0.9
#: The links of a channel count if they leave less than this, or than this many times its noise.
_SMALL_ERROR, _NOISE_MARGIN = 0.04, 2.0
#: The sources that are scanned for each new link; it must cut the error to this share.
_N_SCREENED, _PROMISING = 4, 0.93


class Link(NamedTuple):
    source: int  # among the channels, and then the inputs
    target: int
    lag: float


def links_of(
    states: list[Floats], inputs: list[Floats], reach: int, noise: Floats, blur: float
) -> list[Link]:
    """From standardised pieces. Both sides of each equation are smoothed over `blur` samples."""
    network = _Network(states, inputs, reach, blur)
    if network.n_rows < _LEAST_ROWS:
        return []
    return [link for target, level in enumerate(noise) for link in network.links(target, level)]


class _Network:
    def __init__(self, states: list[Floats], inputs: list[Floats], reach: int, blur: float) -> None:
        self._n, self._reach, self._blur = states[0].shape[1], reach, blur
        edge, tables, rows, total = int(4 * blur) + 1, list[Floats](), [], 0
        for x, u in zip(states, inputs, strict=True):
            if total < _MOST_ROWS + reach * len(tables) and len(x) > reach + 2 * edge + 8:
                length = min(len(x) - 1, reach + _MOST_ROWS)
                tables.append(np.c_[x[:length], u.take(range(length), axis=0, mode="clip")])
                rows.append(total + np.arange(reach + 3, length - 3))
                total += length
        self._table = np.vstack(tables or [np.empty((0, 1))]).T
        self._rows = np.concatenate(rows or [np.empty(0, int)])
        # Smoothing must not mix two pieces.
        self._kept = np.flatnonzero(
            np.concatenate([np.minimum(r - r[0], r[-1] - r) >= edge for r in rows] or [[]])
        )
        self.n_rows = len(self._kept)

    def _smoothed(self, series: Floats) -> Floats:
        return gaussian_filter1d(series, self._blur, axis=-1)[..., self._kept]

    def _mixed(self, source: int, weights: Floats, shift: int) -> Floats:
        return weights @ self._table[source, self._rows + shift + np.arange(-2, 4)[:, None]]

    def _read(self, source: int, lag: float) -> Floats:
        """At the middle of each step, that lag earlier."""
        if source >= self._n:  # the mean over the step of a held signal
            whole, part = divmod(lag, 1)
            return self._mixed(source, np.array([0, part, 1 - part, 0, 0, 0]), -int(whole))
        whole, part = divmod(0.5 - lag, 1)
        return self._mixed(source, lagrange_weights(part), int(whole))

    def _curves(self, source: int, lag: float, own: Floats) -> Floats:
        """Polynomials of the source, and its product with the target: (rows, terms)."""
        past, (low, high) = self._read(source, lag), np.quantile(self._table[source], [0, 1])
        terms = np.polynomial.chebyshev.chebvander(
            (2 * past - low - high) / (high - low or 1), _DEGREE
        )
        return self._smoothed(np.c_[terms[:, 1:], past * own].T).T

    def _present(self) -> Floats:
        """In a small system, what the present explains is not put down to a delay."""
        count = len(self._table) * (len(self._table) <= _MOST_PAIRED)
        now = [np.ones(len(self._rows)), *(self._read(source, 0) for source in range(count))]
        products = [a * b for a, b in combinations_with_replacement(now, 2)][1:]
        return self._smoothed(np.reshape(products, (-1, len(self._rows)))).T

    def links(self, target: int, noise: float) -> list[Link]:
        own, slope = self._read(target, 0), self._smoothed(self._mixed(target, SLOPE_WEIGHTS, 0))
        size, lags = float(slope.std()) or 1.0, np.arange(self._reach + 1.0)
        base = np.c_[np.ones(self.n_rows), self._curves(target, 0, own)]
        response = gaussian_filter1d(np.pad(SLOPE_WEIGHTS, int(4 * self._blur) + 1), self._blur)
        floor = float(np.hypot(_GOOD_FIT, noise * np.linalg.norm(response) / size))

        def given(links: list[Link]) -> tuple[Floats, Floats]:
            """Orthonormal axes of the curves, and what they leave unexplained."""
            axes = _axes(np.hstack([base, *(self._curves(s, lag, own) for s, _, lag in links)]))
            return axes, (slope - axes @ (axes.T @ slope)) / size

        def error(axes: Floats, rest: Floats, source: int, lag: float) -> float:
            terms = self._curves(source, lag, own)
            explained = _axes(terms - axes @ (axes.T @ terms)).T @ rest
            return float(
                np.sqrt(np.maximum(rest @ rest - explained @ explained, 0) / len(rest))
                + ERROR_FLOOR
            )

        def dips(axes: Floats, rest: Floats, source: int) -> list[tuple[float, float]]:
            """Errors and lags, lowest first. A channel's own shortest lags restate its slope."""
            curve = np.array([np.inf, *(error(axes, rest, source, lag) for lag in lags), 0])
            found = np.flatnonzero((curve[1:-1] < curve[:-2]) & (curve[1:-1] <= curve[2:]))
            return sorted((curve[1 + i], lags[i]) for i in found if source != target or i > 2)

        def refined(axes: Floats, rest: Floats, source: int, lag: float) -> tuple[float, Link]:
            bounds = max(lag - 1, 0), min(lag + 1, self._reach)
            best = minimize_scalar(
                lambda at: error(axes, rest, source, at), bounds=bounds, options={"xatol": 0.01}
            )
            return float(best.fun), Link(source, target, float(best.x))

        links: list[Link] = []
        while len(links) < _MOST_LINKS and (fit := given(links))[1].std() > _LEAST_GAIN * floor:
            sources = self._likeliest(fit[1], target, [link.source for link in links])
            tried = [refined(*fit, s, lag) for s in sources for _, lag in dips(*fit, s)[:1]]
            if not tried or min(tried)[0] > _PROMISING * fit[1].std():
                break
            links.append(min(tried)[1])
            for i, (source, _, lag) in enumerate(links[:-1]):  # each was biased by the missing ones
                links[i] = refined(*given(links[:i] + links[i + 1 :]), source, lag)[1]
        for link in links[::-1]:
            others = [other for other in links if other is not link]
            if given(others)[1].std() < _LEAST_GAIN * max(given(links)[1].std(), floor):
                links = others
        left, present = given(links)[1].std(), _axes(np.c_[base, self._present()])
        undelayed = (slope - present @ (present.T @ slope)).std() / size
        if left > max(_SMALL_ERROR, _NOISE_MARGIN * floor) or undelayed < _LEAST_GAIN * max(
            left, floor
        ):
            return []
        sure = []
        for link in (link for link in links if link.lag >= 1):
            fit = given([other for other in links if other is not link])
            best, link = refined(*fit, link.source, link.lag)
            rivals = [
                e
                for e, lag in dips(*fit, link.source)
                if abs(lag - link.lag) > 1 + _APART * link.lag
            ]
            without, rival = fit[1].var(), min(rivals, default=np.inf)
            is_clear = without - rival**2 < _MOST_RIVALRY * (without - best**2)
            if is_clear or rival > MIN_CONTRAST * max(best, floor):
                sure.append(link)
        return sorted(sure)

    def _likeliest(self, rest: Floats, target: int, taken: list[int]) -> list[int]:
        """The sources worth a scan: the target, and those whose past is most like `rest`."""
        spread = np.zeros(len(self._rows))
        spread[self._kept] = rest
        laid = np.zeros(self._table.shape[1])
        laid[self._rows] = gaussian_filter1d(spread, self._blur)
        squares = self._table**2 - (self._table**2).mean(axis=1, keepdims=True)
        table = np.stack([self._table, squares / (squares.std(axis=1, keepdims=True) + 1e-9)])
        sums = [table[..., : len(laid) - lag] @ laid[lag:] for lag in range(self._reach + 1)]
        order = [s for s in np.argsort(-np.abs(sums).max(axis=(0, 1))).tolist() if s not in taken]
        return list({*order[:_N_SCREENED], target} - set(taken))


def _axes(columns: Floats) -> Floats:
    """Orthonormal columns with the same span."""
    squares, vectors = np.linalg.eigh(columns.T @ columns)
    kept = squares > 1e-11 * len(columns)
    return columns @ (vectors[:, kept] / np.sqrt(squares[kept]))
