"""Noisy models that are built by hand, and the exact answers for the linear ones."""

from functools import cache

import numpy as np

import koopdde as kd
from koopdde._data.grid import HistoryGrid
from koopdde._data.record import Record
from koopdde._model.layout import Layout
from koopdde._model.region import Region
from koopdde._model.signal_model import SignalModel
from koopdde._model.signals import Equations, Signal
from model.term_models import estimator_of

#: x[k + 1] = SLOPES · (x[k − 2], x[k − 1], x[k]) + GAINS · (the same rows of u) + a push.
SLOPES, GAINS = np.array([0.1, -0.7, 1.4]), np.array([0.2, 0.0, 0.1])
PUSH, NOISE, WINDOW = 0.03, 0.1, 3


def linear_model(unit=1.0, driven=True, feedthrough=False, gate=np.inf, cleans=True):
    width = 1 + driven
    grid = HistoryGrid(WINDOW - 1.0, 1.0, WINDOW)
    layout = Layout(grid, 1, np.zeros(width), np.full(width, unit), feedthrough=feedthrough)
    region = Region(np.full(width, -6 * unit), np.full(width, 6 * unit), np.inf)
    slopes = {
        (column, lag): slope
        for column, own in enumerate((SLOPES, GAINS)[:width])
        for lag, slope in enumerate(own[::-1].tolist())
    }
    equations = Equations(1, width - 1, (Signal(slopes, process=PUSH**2, measurement=NOISE**2),))
    _, seen, u = record(100)
    excerpt = Record(seen, u[:, : width - 1], np.array([100]))
    parts = layout, region, equations, excerpt, 200, cleans, gate
    return estimator_of(SignalModel(*parts, error_factors=np.ones((1, 1))))


def record(size, seed=0, missing=0.0):
    """The truth, its measurements and the inputs, each (size, 1). The first window has no hole."""
    rng = np.random.default_rng(seed)
    u, x = rng.uniform(-1, 1, size), np.zeros(size)
    for k in range(WINDOW, size):
        x[k] = SLOPES @ x[k - WINDOW : k] + GAINS @ u[k - WINDOW : k] + PUSH * rng.normal()
    seen = x + NOISE * rng.standard_normal(size)
    seen[WINDOW:][rng.random(size - WINDOW) < missing] = np.nan
    return x[:, None], seen[:, None], u[:, None]


def posterior(seen, u):
    """The mean and the variance of every sample, by one weighted least-squares problem."""
    size, seen = len(seen), seen.ravel()
    steps, pushed = np.zeros((size - WINDOW, size)), np.zeros(size - WINDOW)
    for k, row in enumerate(steps):
        row[k : k + WINDOW + 1], pushed[k] = [*-SLOPES, 1], GAINS @ u[k : k + WINDOW, 0]
    known = ~np.isnan(seen)
    rows = np.vstack([steps / PUSH, np.eye(size)[known] / NOISE])
    covariance = np.linalg.inv(rows.T @ rows)
    mean = covariance @ rows.T @ np.r_[pushed / PUSH, seen[known] / NOISE]
    return mean[:, None], covariance.diagonal()[:, None]


def with_future(seen, n_steps):
    return np.pad(seen, ((0, n_steps), (0, 0)), constant_values=np.nan)


@cache
def chaos():
    """Hénon's map (6000, 1), and the automatic model of its first 600 samples."""
    x = np.full(6100, 0.1)
    for k in range(2, len(x)):
        x[k] = 1 - 1.4 * x[k - 1] ** 2 + 0.3 * x[k - 2]
    x = x[100:, None]
    x.flags.writeable = False
    return x, kd.KoopmanDDE(1, 1).fit(x[:600])


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))
