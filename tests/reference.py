"""The paper's method and least squares in plain NumPy: slow, short, and apart from the package."""

from fractions import Fraction
from functools import cache
from math import comb

import numpy as np
from scipy.spatial.distance import cdist


@cache
def _wendland_factor(dimension, smoothness):
    """Φ = (1 − r)^power · polynomial(r), from Wendland's recursion f ↦ ∫ᵣ¹ u f(u) du."""
    terms = {dimension // 2 + smoothness + 1: Fraction(1)}  # powers of 1 − r
    for _ in range(smoothness):
        integral = dict.fromkeys(range(min(terms) + 1, max(terms) + 3), Fraction(0))
        for k, weight in terms.items():
            integral[k + 1] += weight / (k + 1)
            integral[k + 2] -= weight / (k + 2)
        terms = integral
    power = min(terms)
    polynomial = [
        (-1) ** j * sum(weight * comb(k - power, j) for k, weight in terms.items())
        for j in range(smoothness + 1)
    ]
    return power, [float(c / polynomial[0]) for c in polynomial]


def wendland(r, dimension, smoothness):
    power, polynomial = _wendland_factor(dimension, smoothness)
    r = np.minimum(r, 1.0)
    return (1 - r) ** power * np.polynomial.polynomial.polyval(r, polynomial)


def kernel(points, centers, support, smoothness):
    return wendland(cdist(points, centers) / support, centers.shape[1], smoothness)


def observables(points, affine, levels):
    """Ψ for `levels` of (centers, support, smoothness)."""
    parts = [np.ones((len(points), 1)), points] if affine else []
    return np.hstack(parts + [kernel(points, *level) for level in levels])


def farthest_points(points, most, target_fill=0.0):
    """The rows chosen, and the fill distance after each."""
    chosen, fills, squares = [], [], np.full(len(points), np.inf)
    row = np.argmin(np.square(points).sum(axis=1))
    while len(chosen) < most and (not fills or fills[-1] > target_fill):
        chosen.append(row)
        squares = np.minimum(squares, cdist(points[[row]], points, "sqeuclidean")[0])
        row = np.argmax(squares)
        fills.append(np.sqrt(squares[row]))
    return np.array(chosen), np.array(fills)


def neighbors(points, query, most, radius):
    """Rows and distances, nearest first; the radius is inclusive and ties go to the lowest row."""
    squares = cdist(query[None], points, "sqeuclidean")[0]
    rows = np.argsort(squares, kind="stable")[:most]
    rows = rows[np.sqrt(squares[rows]) <= radius]
    return rows, np.sqrt(squares[rows])


def local_regression(points, successors, center, most, radius):
    """The center's image, and the design matrix Z̄."""
    rows = neighbors(points, center, most, radius)[0]
    design = np.column_stack([np.ones(len(rows)), points[rows] - center])
    return np.linalg.lstsq(design, successors[rows], rcond=None)[0][0], design


def embed(x, lag, n_nodes):
    """The states of a trajectory (T, n), with the window `lag` steps long, whole or not."""
    newest = np.arange(np.ceil(lag), len(x))
    times = newest[:, None] + np.linspace(-lag, 0, n_nodes)
    channels = [np.interp(times, np.arange(len(x)), channel) for channel in x.T]
    return np.stack(channels, axis=-1).reshape(len(newest), -1)


def pairs(trajectories, lag, n_nodes):
    states = [embed(x, lag, n_nodes) for x in trajectories]
    return np.concatenate([z[:-1] for z in states]), np.concatenate([z[1:] for z in states])


def finite_differences(function, points, step=1e-6):
    """The Jacobians (B, outputs, inputs) of a function of rows."""
    shifts = step * np.eye(points.shape[1])
    columns = [function(points + shift) - function(points - shift) for shift in shifts]
    return np.stack(columns, axis=-1) / (2 * step)


class Model:
    """A surrogate fitted to the pairs (z, z⁺), with `KoopmanDDE`'s settings. A is formed.

    `mean` and `deviation` have an entry for each entry of a state.
    """

    def __init__(self, z, z_next, settings, mean, deviation, centers=None):
        self.settings = settings
        self.offset, self.scale = (mean, deviation) if settings["standardize"] else (0.0, 1.0)
        self.scale = self.scale / np.ravel(settings["relevance"] or 1.0)
        z, z_next = self.scaled(z), self.scaled(z_next)
        if centers is None:
            self.centers = z[farthest_points(z, settings["n_centers"])[0]]
        else:
            self.centers = self.scaled(centers)
        self.fill_distance = cdist(z, self.centers).min(axis=1).max()
        self.level = (self.centers, settings["support"], settings["smoothness"])
        self.gram = kernel(self.centers, *self.level)
        if settings["method"] == "local":
            self._fit_locally(z, z_next)
        else:
            self._fit_least_squares(z, z_next, deviation / self.scale)

    def scaled(self, z):
        return (z - self.offset) / self.scale

    def unscaled(self, z):
        return z * self.scale + self.offset

    def _psi(self, scaled):
        return observables(scaled, self.settings["affine"], [self.level])

    def lift(self, z):
        return self._psi(self.scaled(z))

    def _interpolate(self, values, ridge):
        """The affine part by least squares, then the kernels on what it leaves."""
        design = observables(self.centers, True, [])[:, : None if self.settings["affine"] else 0]
        trend = np.linalg.lstsq(design, values, rcond=None)[0]
        gram = self.gram + ridge * np.eye(len(self.gram))
        return np.vstack([trend, np.linalg.solve(gram, values - design @ trend)])

    def _fit_locally(self, z, z_next):
        ball, ridge = (
            (self.settings["n_neighbors"], self.settings["radius"]),
            self.settings["ridge"],
        )
        self.images = np.array([local_regression(z, z_next, c, *ball)[0] for c in self.centers])
        self.decoder = self._interpolate(self.centers, ridge)
        self.step = self._interpolate(self.images, ridge)
        self.matrix = self._interpolate(self._psi(self.images), ridge).T

    def _fit_least_squares(self, z, z_next, spread):
        psi, count = self._psi(z), len(self.centers)
        root = np.zeros((psi.shape[1],) * 2)
        root[-count:, -count:] = np.linalg.cholesky(self.gram).T
        if self.settings["affine"]:
            root[1:-count, 1:-count] = np.diag(spread)
        inverse = np.linalg.pinv(np.vstack([psi, np.sqrt(self.settings["ridge"]) * root]))
        self.decoder = self._interpolate(self.centers, 0.0)
        self.step = inverse[:, : len(z)] @ z_next
        self.matrix = (inverse[:, : len(z)] @ self._psi(z_next)).T

    def rollout(self, z0, n_steps):
        if self.settings["propagation"] == "linear":
            lifted = [self.lift(z0)]
            for _ in range(n_steps):
                lifted.append(lifted[-1] @ self.matrix.T)
            states = [psi @ self.decoder for psi in lifted]
        else:
            states = [self.scaled(z0)]
            for _ in range(n_steps):
                states.append(self._psi(states[-1]) @ self.step)
        return self.unscaled(np.stack(states, axis=1))
