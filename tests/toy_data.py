"""Small data sets with known dynamics, and settings that fit them with no search."""

from functools import cache

import numpy as np

import koopdde as kd

LAG = 2
SETTINGS = {
    "delay": float(LAG),
    "dt": 1.0,
    "n_nodes": LAG + 1,
    "n_centers": 40,
    "n_neighbors": 30,
    "radius": np.inf,
    "support": 20.0,
    "smoothness": 2,
    "ridge": 1e-8,
    "affine": True,
    "standardize": True,
    "relevance": None,
    "method": "least_squares",
    "propagation": "relift",
    "solver": "dense",
}
METHODS = ["local", "least_squares"]
PROPAGATIONS = ["linear", "relift"]


def estimator(**changes):
    return kd.KoopmanDDE(**{**SETTINGS, **changes})


def _read_only(array):
    array.flags.writeable = False
    return array


@cache
def spirals(count=40, length=16, n_channels=2, seed=0, noise=0.0):
    """Trajectories (B, T, n) of a stable nonlinear map with a delay of LAG samples."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (count, length, n_channels))
    for k in range(LAG, length - 1):
        x[:, k + 1] = 0.6 * x[:, k] - 0.45 * np.tanh(x[:, k - LAG, ::-1])
    return _read_only(x + noise * rng.standard_normal(x.shape))


@cache
def plant(count=6, length=80, n_inputs=1, seed=0):
    """Outputs (B, T, 1) and inputs (B, T, m) of a lag whose first input has a dead time of LAG."""
    u = np.random.default_rng(seed).uniform(-1, 1, (count, length, n_inputs))
    x = np.zeros((count, length, 1))
    for k in range(LAG, length - 1):
        x[:, k + 1, 0] = 0.7 * x[:, k, 0] + 0.5 * u[:, k - LAG, 0] - 0.2 * u[:, k, 1:].sum(axis=1)
    return _read_only(x), _read_only(u)


@cache
def hill():
    return tuple(map(_read_only, kd.datasets.paper("hill")))


@cache
def fitted(**changes):
    """A shared model of `spirals()`: do not refit it."""
    return estimator(**changes).fit(spirals())
