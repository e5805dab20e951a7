"""The method in NumPy and SciPy: once as an expert would write it, once as the textbook has it."""

import numpy as np
from scipy import linalg
from scipy.spatial import cKDTree, distance

Array = np.ndarray

#: Kernel values made at a time, so that the temporaries stay in the cache.
_BLOCK_VALUES = 1 << 15
_BLOCK_ROWS = 2048


def farthest_rows(points: Array, count: int) -> Array:
    rows, squares = np.empty(count, dtype=np.int64), np.full(len(points), np.inf)
    row, fresh = np.square(points).sum(axis=1).argmin(), np.empty((1, len(points)))
    for k in range(count):
        rows[k] = row
        distance.cdist(points[[row]], points, "sqeuclidean", out=fresh)
        row = np.minimum(squares, fresh[0], out=squares).argmax()
    return rows


def nearest_rows(points: Array, queries: Array, count: int, n_threads: int) -> Array:
    tree = cKDTree(points, balanced_tree=False)
    return tree.query(queries, count, workers=n_threads)[1]


def local_images(points: Array, successors: Array, centers: Array, neighbors: Array) -> Array:
    design, images = np.ones((neighbors.shape[1], 1 + points.shape[1])), []
    for center, rows in zip(centers, neighbors, strict=True):
        np.subtract(points[rows], center, out=design[:, 1:])
        fit = linalg.lstsq(design, successors[rows], lapack_driver="gelsy", check_finite=False)
        images.append(fit[0][0])
    return np.array(images)


def kernel_values(points: Array, centers: Array, support: float) -> Array:
    """Wendland's C² kernel, (1 − r)₊ᵐ (1 + m r), with the power taken by squaring."""
    exponent, centers = points.shape[1] // 2 + 3, centers / support
    values = np.empty((len(points), len(centers)))
    height = max(1, _BLOCK_VALUES // len(centers))
    for first in range(0, len(points), height):
        block = values[first : first + height]
        distance.cdist(points[first : first + height] / support, centers, out=block)
        factor = (1 - block).clip(min=0)
        block *= exponent
        block += 1
        for position, bit in enumerate(reversed(f"{exponent:b}")):
            if position:
                np.square(factor, out=factor)
            if bit == "1":
                block *= factor
    return values


def gram_factor(centers: Array, support: float, ridge: float) -> tuple[Array, bool]:
    gram = kernel_values(centers, centers, support)
    np.fill_diagonal(gram, 1 + ridge)
    return linalg.cho_factor(gram.T, overwrite_a=True, check_finite=False)


def least_squares(
    points: Array, targets: Array, centers: Array, support: float, ridge: float
) -> Array:
    """Streamed QR with LAPACK's triangular-pentagonal update, started from the penalty."""
    count = len(centers)
    triangle = np.zeros((count + targets.shape[1],) * 2, order="F")
    triangle[:count, :count] = np.sqrt(ridge) * np.triu(gram_factor(centers, support, 1e-11)[0])
    for first in range(0, len(points), _BLOCK_ROWS):
        rows = slice(first, first + _BLOCK_ROWS)
        block = np.hstack([kernel_values(points[rows], centers, support), targets[rows]])
        triangle = linalg.lapack.dtpqrt(0, min(64, count), triangle, block, overwrite_a=1)[0]
    return linalg.solve_triangular(triangle[:count, :count], triangle[:count, count:])


class Careful:
    """Factors K once, and rolls out from the left."""

    def __init__(self, centers: Array, images: Array, support: float, ridge: float) -> None:
        self._centers, self._images, self._support = centers, images, support
        self._factor = gram_factor(centers, support, ridge)
        self._step = linalg.cho_solve(self._factor, images, check_finite=False)
        self._readouts: dict[int, Array] = {}

    def _lift(self, states: Array) -> Array:
        return kernel_values(states, self._centers, self._support)

    def _readouts_of(self, n_steps: int) -> Array:
        if n_steps not in self._readouts:
            lifted, values, steps = self._lift(self._images), self._centers, []
            for _ in range(n_steps + 1):
                steps.append(linalg.cho_solve(self._factor, values, check_finite=False))
                values = lifted @ steps[-1]
            self._readouts[n_steps] = np.hstack(steps)
        return self._readouts[n_steps]

    def roll_linearly(self, starts: Array, n_steps: int) -> Array:
        readouts = self._readouts_of(n_steps)
        paths = np.empty((len(starts), readouts.shape[1]))
        for first in range(0, len(starts), _BLOCK_ROWS):
            rows = slice(first, first + _BLOCK_ROWS)
            np.matmul(self._lift(starts[rows]), readouts, out=paths[rows])
        return paths.reshape(len(starts), n_steps + 1, -1)

    def roll_relifting(self, starts: Array, n_steps: int) -> Array:
        paths = np.repeat(starts[:, None], n_steps + 1, axis=1)
        for first in range(0, len(starts), _BLOCK_ROWS):
            block = paths[first : first + _BLOCK_ROWS]
            for step in range(n_steps):
                block[:, step + 1] = self._lift(block[:, step]) @ self._step
        return paths


class Textbook:
    """Inverts K, forms A, and multiplies by it at each step."""

    def __init__(self, centers: Array, images: Array, support: float, ridge: float) -> None:
        self._centers, self._support = centers, support
        gram = kernel_values(centers, centers, support) + ridge * np.eye(len(centers))
        inverse = np.linalg.inv(gram)
        self._decoder = centers.T @ inverse
        self._koopman = kernel_values(images, centers, support).T @ inverse

    def roll_linearly(self, starts: Array, n_steps: int) -> Array:
        lifted = kernel_values(starts, self._centers, self._support).T
        states = [self._decoder @ lifted]
        for _ in range(n_steps):
            lifted = self._koopman @ lifted
            states.append(self._decoder @ lifted)
        return np.transpose(states, (2, 0, 1))
