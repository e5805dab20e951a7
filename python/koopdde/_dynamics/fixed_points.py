"""Newton's method, from many constant histories, for the fixed points of the learned map."""

import numpy as np

from .._model.window_model import WindowModel
from .._native import core
from .._support.types import Floats, Mask
from .linearisation import Linearisation

_STARTS_PER_CHANNEL, _MOST_STARTS = 48, 256
_MOST_ITERATIONS = 40
# Lengths are shares of each channel's range.
_LONGEST_MOVE, _CONVERGED, _SAME_POINT = 0.2, 1e-9, 1e-3
#: Wide kernels round far above machine precision: short moves that stop shrinking have arrived.
_MOST_ROUNDING = 2e-4
#: The nodes of an equilibrium differ by no more than this.
_MOST_UNEVENNESS = 0.05
#: Where the equations are this close to singular, the fixed points form a continuum.
_SINGULAR = 1e-10
#: On a continuum, a step of more than this many standard deviations is no rest.
_DRIFT = 1e-5


class RestSearch:
    """The search at the constant `inputs` (m,). Points are in the user's units."""

    def __init__(self, linearisation: Linearisation, inputs: Floats) -> None:
        self._linearisation, self._n_threads = linearisation, linearisation.n_threads
        surrogate = self._surrogate = linearisation.surrogate
        layout, n = surrogate.layout, surrogate.layout.n_channels
        self._n, self._n_nodes = n, layout.grid.n_nodes
        self._inputs = np.tile(inputs, self._n_nodes)
        self._scale = layout.scale[:n]
        samples, self._means = surrogate.passed_states()
        self._passed = samples.min(axis=0, initial=np.inf), samples.max(axis=0, initial=-np.inf)
        # The region has no bounds in a channel that integrates.
        low, high = surrogate.region.low[:n], surrogate.region.high[:n]
        self._low = np.where(np.isfinite(low), low, self._passed[0] - self._scale)
        self.ranges = np.where(np.isfinite(high), high, self._passed[1] + self._scale) - self._low
        self._bases = [np.tile(np.eye(n), (self._n_nodes, 1))]
        if surrogate.n_learned == layout.state_size:
            # Where the older nodes are learned too, a fixed point is only nearly constant.
            self._bases.append(np.eye(layout.state_size))

    def run(self) -> Floats:
        """The distinct points (count, point size), within the channels' ranges, at which the map
        rests or, if it integrates, drifts least."""
        points = self._points(self._starts())
        for basis in self._bases:
            points = self._distinct(self._newton(points, basis))
        nodes = points[:, : self._n * self._n_nodes].reshape(-1, self._n_nodes, self._n)
        is_even = np.ptp(nodes, axis=1) <= _MOST_UNEVENNESS * self.ranges
        return points[(is_even & self._is_inside(nodes[:, -1])).all(axis=1)]

    def drifts(self, points: Floats) -> Floats:
        """What a step adds to the newest node, (count, n), where that is more than rounding."""
        size, n = self._n * self._n_nodes, self._n
        gaps = self._surrogate.step(points, self._n_threads)[:, -n:] - points[:, size - n : size]
        is_drift = self.is_on_a_continuum(points)[:, None] & (abs(gaps) > _DRIFT * self._scale)
        return gaps * is_drift

    def covers(self, points: Floats) -> Mask:
        """Whether each point is as near to a center as forecasts must be."""
        surrogate = self._surrogate
        if not (
            isinstance(surrogate, WindowModel) and surrogate.region.reach < np.inf and len(points)
        ):
            return np.ones(len(points), dtype=bool)
        centers, scaled = surrogate.centers, surrogate.layout.scaled(points)
        distances = core.find_neighbors(centers, scaled, 1, np.inf, self._n_threads)[2]
        return distances <= surrogate.region.reach

    def is_passed(self, points: Floats) -> Mask:
        """Whether each point is within the data's own ranges, without the region's margin."""
        low, high = self._passed
        states, slack = points[:, : self._n], _SAME_POINT * self.ranges
        return ((low - slack <= states) & (states <= high + slack)).all(axis=1)

    def _is_inside(self, states: Floats, margin: float = 0.0) -> Mask:
        return np.abs(states - self._low - self.ranges / 2) <= (0.5 + margin) * self.ranges

    def _points(self, states: Floats) -> Floats:
        inputs = np.broadcast_to(self._inputs, (len(states), len(self._inputs)))
        return np.hstack([np.tile(states, self._n_nodes), inputs])

    def _starts(self) -> Floats:
        """States (count, n) all over the ranges, and others that the data pass."""
        means = self._means
        if not len(means):
            return (self._low + self.ranges / 2)[None]
        count = min(_STARTS_PER_CHANNEL * self._n, _MOST_STARTS) // 2
        strata = np.random.default_rng(0).permuted(np.tile(np.arange(count), (self._n, 1)), axis=1)
        shares = (means - self._low) / self.ranges
        rows = core.farthest_points(shares, min(count, len(means)), 0.0, self._n_threads)[0]
        spread = self._low + self.ranges * (strata.T + 0.5) / count
        # With many channels, a start at random is unlucky in one of them; the mean seldom is.
        return np.vstack([means[rows], spread, means.mean(axis=0)])

    def _newton(self, points: Floats, basis: Floats) -> Floats:
        """Solve basisᵀ (F̂(z) − z) = 0 by moves along `basis`, and keep the starts that converge."""
        size, surrogate = len(basis), self._surrogate
        scale, ranges = np.tile(self._scale, self._n_nodes), np.tile(self.ranges, self._n_nodes)
        solved, previous = [points[:0]], np.full(len(points), np.inf)
        for _ in range(_MOST_ITERATIONS):
            if not len(points):
                break
            gaps = (surrogate.step(points, self._n_threads) - points[:, :size]) / scale @ basis
            slopes = self._slopes(points, basis)
            shifts = _inverses(slopes) @ gaps[..., None]
            moves = scale * (shifts[..., 0] @ basis.T)
            lengths = np.abs(moves / ranges).max(axis=1)
            points = points.copy()
            points[:, :size] += moves / np.maximum(1, lengths / _LONGEST_MOVE)[:, None]
            is_done = (lengths <= _CONVERGED) | ((previous <= lengths) & (lengths < _MOST_ROUNDING))
            solved.append(points[is_done])
            is_near = self._is_inside(points[:, size - self._n : size], 1.0).all(axis=1)
            points, previous = points[~is_done & is_near], lengths[~is_done & is_near]
        return np.concatenate(solved)

    def _slopes(self, points: Floats, basis: Floats) -> Floats:
        """basisᵀ (I − J) basis at each point."""
        linearisation = self._linearisation
        live = basis[linearisation.entries]
        # The rows that only shift the window leave a constant history as it is.
        learned = live[len(linearisation.kept) :]
        parts = linearisation.slopes(points)
        return np.concatenate([learned.T @ (learned - slopes @ live) for slopes in parts])

    def responses(self, points: Floats) -> Floats:
        """How far each point moves (count, n, n) if a constant is added to the newest node of
        every step, in standard units."""
        inverses = _inverses(self._slopes(points, self._bases[-1]))
        return inverses[:, -self._n :, -self._n :]

    def _distinct(self, points: Floats) -> Floats:
        states, kept = points[:, : self._n] / self.ranges, list[int]()
        for index, state in enumerate(states):
            if (np.abs(states[kept] - state).max(axis=1) > _SAME_POINT).all():
                kept.append(index)
        return points[kept]

    def is_on_a_continuum(self, points: Floats) -> Mask:
        if not len(points):
            return np.zeros(0, dtype=bool)
        slopes = self._slopes(points, self._bases[-1])
        return np.linalg.svd(slopes, compute_uv=False)[:, -1] < _SINGULAR


def _inverses(slopes: Floats) -> Floats:
    """Pseudo-inverses that do not move along a continuum."""
    left, sizes, right = np.linalg.svd(slopes)
    is_kept = sizes > _SINGULAR * np.maximum(sizes[:, :1], 1)
    return ((left * (is_kept / np.maximum(sizes, _SINGULAR))[:, None]) @ right).swapaxes(1, 2)
