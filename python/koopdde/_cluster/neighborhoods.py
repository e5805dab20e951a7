"""The paper's regression at each center, over neighbours that lie in many chunks."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, solve_triangular

from .._fitting.paper.training import LocalFits
from .._native import core
from .._support.runtime import Runtime
from .._support.types import Floats, Indices
from .parts import PlacedPairs
from .tasks import Reduction

#: Entries of a table of neighbours that are held at a time.
_ENTRIES_AT_ONCE = 1 << 22


@dataclass(frozen=True, eq=False)
class Nearest(Reduction):
    """Keeps the pairs that are among the `most` nearest of any center. Those of a union are among
    those of its parts, so the last task makes the very fit that all the data would give."""

    centers: Floats
    most: int
    radius: float

    def of(self, part: PlacedPairs, n_threads: int) -> PlacedPairs:
        points = part.pairs.points
        kept = np.zeros(len(points), dtype=bool)
        for centers in _in_groups(self.centers, min(self.most, len(points))):
            kept[core.find_neighbors(points, centers, self.most, self.radius, n_threads)[1]] = True
        return part.take(np.flatnonzero(kept))

    def merged(self, first: PlacedPairs, second: PlacedPairs, n_threads: int) -> PlacedPairs:
        return self.of(first.joined(second), n_threads)

    def finished(self, result: PlacedPairs, n_threads: int) -> LocalFits:
        if not result.pairs.n_pairs:
            return _unfitted(len(self.centers), result.pairs.layout.state_size)
        return result.pairs.fit_locally(self.centers, self.most, self.radius, Runtime(n_threads))


_Factors = tuple[Floats, Indices, Floats]


@dataclass(frozen=True, eq=False)
class WholeBalls(Reduction):
    """With no limit on their number, a center's neighbours could be all the data. So they are
    reduced to the leading rows of the QR factor of [1 | z − center | z⁺], a count and a radius."""

    centers: Floats
    radius: float

    def of(self, part: PlacedPairs, n_threads: int) -> _Factors:
        points, successors = part.pairs.points, part.pairs.successors()
        count, size = len(self.centers), 1 + points.shape[1]
        factors = np.zeros((count, size, size + successors.shape[1]))
        counts, radii, at = np.zeros(count, dtype=np.int64), np.zeros(count), 0
        for centers in _in_groups(self.centers, len(points)):
            table = core.find_neighbors(points, centers, len(points), self.radius, n_threads)
            for center, first, last in zip(centers, table[0], table[0][1:], strict=False):
                if last > first:
                    rows = table[1][first:last]
                    design = [np.ones((len(rows), 1)), points[rows] - center, successors[rows]]
                    factor = np.linalg.qr(np.hstack(design), mode="r")[:size]
                    factors[at, : len(factor)] = factor
                    counts[at], radii[at] = len(rows), table[2][last - 1]
                at += 1
        return factors, counts, radii

    def merged(self, first: _Factors, second: _Factors, n_threads: int) -> _Factors:
        stacked = np.concatenate([first[0], second[0]], axis=1)
        factors = np.asarray(np.linalg.qr(stacked, mode="r"))[:, : first[0].shape[1]].copy()
        return factors, first[1] + second[1], np.maximum(first[2], second[2])

    def finished(self, result: _Factors, n_threads: int) -> LocalFits:
        factors, counts, radii = result
        fits = _unfitted(len(counts), factors.shape[2] - factors.shape[1])
        fits.counts[:], fits.radii[:] = counts, radii
        for at in np.flatnonzero(counts):
            fits.images[at], fits.ranks[at], fits.inverse_norms[at], fits.hull_gaps[at] = _regress(
                factors[at], int(counts[at]), self.centers[at]
            )
        return fits


def _in_groups(centers: Floats, n_neighbors: int) -> list[Floats]:
    """None at all where holes have left a part without pairs."""
    if not n_neighbors:
        return []
    size = max(_ENTRIES_AT_ONCE // n_neighbors, 1)
    return np.split(centers, range(size, len(centers), size))


def _unfitted(count: int, state_size: int) -> LocalFits:
    """The fits at centers whose balls are empty."""
    counts, ranks = np.zeros((2, count), dtype=np.int64)
    radii, hull_gaps = np.zeros((2, count))
    images = np.full((count, state_size), np.nan)
    return LocalFits(images, counts, ranks, np.full(count, np.inf), radii, hull_gaps)


def _regress(factor: Floats, count: int, center: Floats) -> tuple[Floats, int, float, float]:
    """The image, the rank, ‖Z̄†‖ and the gap to the hull, as in cpp/algebra/local_fit.cpp.

    The factor's first row is the columns' means times ±√count; the rest factors the centered data.
    """
    size = len(center)
    mean, mean_successor = np.split(factor[0, 1:] / factor[0, 0], [size])
    rotation, triangle, order = qr(factor[1:, 1 : size + 1], pivoting=True)
    pivots, mean = np.abs(np.diag(triangle)), mean[order]
    noise = np.finfo(float).eps * (
        max(count, size + 1) * pivots[0] + np.sqrt(count) * np.linalg.norm(center)
    )
    rank = min(int(np.count_nonzero(pivots > noise)), count - 1)
    weights = np.zeros(size)
    if rank:
        weights[:rank] = solve_triangular(triangle[:rank, :rank], -mean[:rank], trans="T")
    image = mean_successor + rotation @ weights @ factor[1:, size + 1 :]
    gap = float(np.linalg.norm((weights @ triangle + mean)[rank:]))
    least = np.linalg.norm(factor[:, : size + 1], -2) if rank == size else 0.0
    return image, rank + 1, float(1 / least) if least else np.inf, gap * (gap > 10 * size * noise)
