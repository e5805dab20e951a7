"""A start for a flow whose rate is a sparse polynomial, as in many equations of physics.

On smooth samples a channel's own past foretells more than any one cause does, so single moves
seldom find such a law. Here each product is integrated over the step by a fixed rule, which leaves
the past nothing to imitate. That is the integral form of SINDy (Schaeffer and McCalla 2017).
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, combinations_with_replacement, product

import numpy as np

from .._model.samples import Samples
from .._model.signals import Equations
from .._support.types import Floats, Indices
from .integrators import EXPLICIT, Law, Monomial, by_adams, by_runge_kutta
from .policy import Wishes
from .starts import with_white_noises

#: The weights that integrate over a step: of the three samples on each side of it, and of two.
_CENTRED, _ROUGH = (
    np.array([11, -93, 802, 802, -93, 11]) / 1440,
    np.array([0, -1, 13, 13, -1, 0]) / 24,
)
#: Those that give the step itself, and an input that is held over it.
_STEP, _HELD = np.array([0.0, 0, -1, 1, 0, 0]), np.array([0.0, 0, 1, 0, 0, 0])
_MOST_ROWS, _MOST_TERMS = 1000, 14
#: Noisy samples are averaged over so many steps.
_SMOOTHED = 13
#: Up to so many channels have cubic terms, and products with delayed ones.
_FEW = 5
#: A term must lower the error by the first factor, and a delay of at least so many samples by the
#: second.
_TERM_FACTOR, _DELAY_FACTOR, _LEAST_DELAY = 1.2, 5.0, 4
#: A law may leave the first share of the steps, or more if the integration or noise is to blame.
_MOST_LEFT, _MOST_IF_COARSE, _MOST_IF_NOISY = 5e-4, 0.03, 0.5
#: Smaller shares are rounding.
_TINY = 1e-7


def polynomial_starts(samples: Samples, inputs: list[int], wishes: Wishes) -> list[Equations]:
    """Of rising order, if a sparse polynomial of the channels at one delay explains column 0 but
    for the integration's error, or for noise. The `inputs` act in proportion."""
    near = min(wishes.near, int(samples.record.lengths.max()) // 2)
    sharp = _Regression(samples, inputs, near, np.ones(1))
    window = np.hanning(_SMOOTHED + 2)[1:-1]
    smooth = replace(sharp, window=window / window.sum())
    if len(smooth.rows) < 10 * _MOST_TERMS:
        return []
    rules, width = [own for own in EXPLICIT if len(own) <= wishes.far + 1], samples.table.shape[1]
    if law := sharp.exact():
        starts = [by_adams(law, width, inputs, rule) for rule in rules]
        others = sharp.channels[1:] if len(sharp.channels) <= _FEW else []
        laws = {0: law} | {c: own for c in others if (own := replace(sharp, target=c).exact())}
        has_all = len(laws) == len(sharp.channels)
        return starts + ([by_runge_kutta(laws, width, wishes.far)] if has_all else [])
    if not _is_noisy(samples.table[:, 0]):
        return []
    law = smooth.best(_TERM_FACTOR**2)
    if law.left < _MOST_IF_NOISY and any(len(taps) > 1 for taps in law.weights):
        return [with_white_noises(by_adams(law, width, inputs, own))[1] for own in rules[:1]]
    return []


def _is_noisy(values: Floats) -> bool:
    """From the fourth to the sixth, the differences of white noise grow by a factor of 3.6."""
    fourth, sixth = (np.median(np.abs(np.diff(values, order))) for order in (4, 6))
    return bool(sixth > 3 * fourth)


@dataclass(frozen=True, eq=False)
class _Regression:
    """Of a channel's steps on the integrals of products, both averaged over a `window`."""

    samples: Samples
    inputs: list[int]
    near: int  # the longest delay
    window: Floats
    target: int = 0  # the channel

    @cached_property
    def rows(self) -> Indices:
        samples, half = self.samples, (len(_CENTRED) + len(self.window)) // 2
        lengths = samples.record.lengths
        to_go = np.repeat(lengths, lengths) - 1 - samples.ages
        rows = np.flatnonzero((samples.ages >= self.near + half) & (to_go >= half))
        return rows[:: 1 + len(rows) // _MOST_ROWS]

    @cached_property
    def channels(self) -> list[int]:
        return [c for c in np.flatnonzero(self.samples.varies).tolist() if c not in self.inputs]

    def exact(self) -> Law | None:
        """The best law, if it leaves only the error of the integration."""
        law = self.best(_DELAY_FACTOR)
        is_coarse = self.fitted(law.weights, _ROUGH).left > 2 * law.left
        return law if law.left < (_MOST_IF_COARSE if is_coarse else _MOST_LEFT) else None

    def best(self, delay_factor: float) -> Law:
        """A delay must lower the error by `delay_factor`."""
        law = self._with_lags()
        if law.left > _MOST_LEFT and self.near >= _LEAST_DELAY:
            lag = min(range(_LEAST_DELAY, self.near + 1), key=lambda own: self._with_lags(own).left)
            # It may lie between two samples.
            for other in (self._with_lags(lag), self._with_lags(lag - 1, lag, lag + 1)):
                law = other if delay_factor * other.left < law.left else law
        return law

    def _with_lags(self, *lags: int) -> Law:
        delayed = (_delayed(self.channels, lag) for lag in lags if lag <= self.near)
        return self.fitted(chain(_present(self.channels), *delayed))

    def fitted(self, terms: Iterable[Monomial], rule: Floats = _CENTRED) -> Law:
        library = {taps: self._sum(taps, rule) for taps in terms if taps[0][0] in self.channels}
        library |= {((column, 0),): self._sum(((column, 0),), _HELD) for column in self.inputs}
        return _sparse(library, self._sum(((self.target, 0),), _STEP))

    def _sum(self, taps: Monomial, rule: Floats) -> Floats:
        """Of a product, with the weights of `rule` around each step of the window."""
        if (key := (taps, rule.tobytes())) not in self._sums:
            weights, table = np.convolve(rule, self.window), self.samples.table
            series = np.prod([np.roll(table[:, column], own) for column, own in taps], axis=0)
            self._sums[key] = np.correlate(series, weights)[self.rows + 1 - len(weights) // 2]
        return self._sums[key]

    @cached_property
    def _sums(self) -> dict[tuple[Monomial, bytes], Floats]:
        return {}


def _present(channels: list[int]) -> Iterator[Monomial]:
    for degree in range(1, 4 if len(channels) <= _FEW else 3):
        yield from combinations_with_replacement([(column, 0) for column in channels], degree)


def _delayed(channels: list[int], lag: int) -> Iterator[Monomial]:
    late = [(column, lag) for column in channels]
    yield from ((tap,) for tap in late)
    if len(channels) <= _FEW:
        yield from combinations_with_replacement(late, 2)
        yield from product([(column, 0) for column in channels], late)


def _sparse(library: dict[Monomial, Floats], steps: Floats) -> Law:
    """Adds the best term while it gains, and then drops those that have become spare. Both are
    sweeps of the table of products (Goodnight 1979), whose last entry is what is left."""
    columns = np.array([*library.values(), steps])
    columns -= (means := columns.mean(axis=1))[:, None]
    sizes = np.linalg.norm(columns, axis=1) + 1e-300
    table = columns @ columns.T / np.outer(sizes, sizes)
    is_in, floor = np.zeros(len(library), dtype=bool), _TINY**2

    def changes() -> Floats:
        """By how much adding or dropping each term would change what is left."""
        pivots = np.abs(table.diagonal()[:-1])
        return np.where(pivots > _TINY**1.5, table[-1, :-1] ** 2 / (pivots + 1e-300), 0)

    def sweep(term: int) -> None:
        pivot, row = table[term, term], table[term].copy()
        table[:] -= np.outer(row, row / pivot)
        table[term] = table[:, term] = row / abs(pivot)
        table[term, term], is_in[term] = -1 / pivot, not is_in[term]

    while is_in.sum() < 2 * _MOST_TERMS and table[-1, -1] > floor:
        gains = np.where(is_in, 0, changes())
        if gains.max(initial=0) < 0.02 * table[-1, -1]:
            break
        sweep(int(np.argmax(gains)))
    while is_in.any():
        losses = np.where(is_in, changes(), np.inf)
        is_spare = losses.min() < (_TERM_FACTOR**2 - 1) * max(table[-1, -1], floor)
        if not is_spare and is_in.sum() <= _MOST_TERMS:
            break
        sweep(int(np.argmin(losses)))
    weights = is_in * table[-1, :-1] * sizes[-1] / sizes[:-1]
    chosen = {taps: own for taps, own in zip(library, weights.tolist(), strict=True) if own}
    return Law(
        float(np.sqrt(max(table[-1, -1], floor))), chosen, float(means[-1] - weights @ means[:-1])
    )
