"""Which of many columns drive a channel, by least squares on curves of each around one lag.

Neighbours in a network move alike, and two causes can hide each other. So links are added while
they explain anything, and then the columns are dropped that the others can replace.
"""

from collections.abc import Collection, Iterator

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from .._diagnoses.screening import likeness
from .._model.samples import Samples
from .._model.signals import Tap
from .._support.types import Floats, Indices
from . import policy

#: A link reads a polynomial of this degree at so many neighbouring lags.
_DEGREE, _N_LAGS = 5, 5
#: A turn tries so many columns, and adds one if it explains this share of what is left.
_TRIED, _LEAST_SHARE = 6, 0.03
#: Less than this share of a shape is rounding.
_TINY = 1e-10


def sifted(
    samples: Samples, news: Floats, channel: int, columns: Collection[int], near: int
) -> list[Tap]:
    """A tap for each link from one of the `columns`. `news` are those of all columns."""
    # A lag that reached before a trajectory's start would make a few rows outweigh all others.
    is_step = samples.steps & (samples.ages >= min(near, samples.ages.max() // 2))
    rows = np.flatnonzero(is_step & np.roll(samples.measured[:, channel], -1))
    rows = rows[: policy.FEW_SAMPLES]
    known, target = (
        np.c_[np.ones(len(rows)), samples.table[rows, channel]],
        samples.table[rows + 1, channel],
    )
    links: dict[Tap, Floats] = {}
    basis, innovations = _orthonormal(known), np.zeros(len(news))
    while len(links) < policy.MOST_SOURCES and basis.shape[1] < len(rows) / 5:
        innovations[rows + 1] = left = target - basis @ (target @ basis)
        alike = likeness(samples, innovations, news, near)
        best, most = None, _LEAST_SHARE
        for tap in _peaks(alike, columns, links):
            shapes = _shapes(samples, tap, rows, near)
            new = _orthonormal(shapes - basis @ (basis.T @ shapes))
            share = np.sum((left @ new) ** 2) / (left @ left + _TINY) - 2 * new.shape[1] / len(rows)
            if share > most:
                best, most = (tap, shapes, new), share
        if best is None:
            break
        links[best[0]], basis = best[1], np.c_[basis, best[2]]
    return _needed(links, known, target)


def _peaks(alike: Floats, columns: Collection[int], taken: Collection[Tap]) -> Iterator[Tap]:
    for column, lag in taken:
        alike[max(lag - 1, 0) : lag + 2, column] = 0
    own = np.array([*columns])
    for column in own[np.argsort(-alike.max(axis=0)[own], kind="stable")[:_TRIED]].tolist():
        yield column, int(np.argmax(alike[:, column]))


def _shapes(samples: Samples, tap: Tap, rows: Indices, near: int) -> Floats:
    first = max(min(tap[1] - _N_LAGS // 2, near + 1 - _N_LAGS), 0)
    lags = range(first, min(first + _N_LAGS, near + 1))
    values = samples.at(samples.table, [(tap[0], lag) for lag in lags], rows)
    within = (values - values.min()) * (2 / (np.ptp(values) or 1.0)) - 1
    return chebvander(within, _DEGREE)[..., 1:].reshape(len(rows), -1)


def _orthonormal(columns: Floats) -> Floats:
    sizes, axes = np.linalg.eigh(columns.T @ columns)
    is_new = sizes > _TINY * len(columns)
    return columns @ (axes[:, is_new] / np.sqrt(sizes[is_new]))


def _needed(links: dict[Tap, Floats], known: Floats, target: Floats) -> list[Tap]:
    """Drops the column that is missed least, for as long as that costs little."""
    table = np.c_[known, *links.values()]
    sizes = [own.shape[1] for own in (known, *links.values())]
    owners = np.repeat([-1, *(column for column, _ in links)], sizes)
    gram, moments = table.T @ table + _TINY * len(table) * np.eye(len(owners)), target @ table

    def loss(columns: Collection[int]) -> float:
        """Akaike's, in nats for each sample."""
        own = np.isin(owners, [-1, *columns])
        left = target @ target - moments[own] @ np.linalg.solve(gram[own][:, own], moments[own])
        return float(np.log(max(left, _TINY)) / 2 + own.sum() / len(target))

    columns = {column for column, _ in links}
    while columns:
        least, column = min((loss(columns - {column}), column) for column in columns)
        if least - loss(columns) > policy.SIFTED_SHARE:
            break
        columns.remove(column)
    return [tap for tap in links if tap[0] in columns]
