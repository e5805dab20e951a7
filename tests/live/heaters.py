"""A noisy first-order plant with a dead time, and its exact model, built by hand."""

from functools import cache

import numpy as np
from scipy.signal import lfilter

from koopdde._data.grid import HistoryGrid
from koopdde._data.record import Record
from koopdde._model.layout import Layout
from koopdde._model.region import Region
from koopdde._model.signal_model import SignalModel
from koopdde._model.signals import Equations, Signal
from model.term_models import estimator_of

NOISE = 0.02


def step(x, u):
    return 0.9 * x[-1] + 0.1 * u[-4]


def record(size, gain=1.0, load=0.0, seed=0, u=None):
    """The readings, the true values and the inputs."""
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(-1, 1, size // 15 + 1), 15)[:size] if u is None else u
    x = lfilter([0, 0, 0, 0, 0.1], [1, -0.9], gain * u + load)
    return x + NOISE * rng.standard_normal(size), x, u


@cache
def model():
    y, _, u = record(300)
    equations = Equations(1, 1, (Signal({(0, 0): 0.9, (1, 3): 0.1}, measurement=NOISE**2),))
    layout = Layout(HistoryGrid(3.0, 1.0, 4), 1, np.zeros(2), np.ones(2), None, False)
    excerpt = Record(y[:, None], u[:, None], np.array([300]))
    parts = layout, Region(np.full(2, -1.5), np.full(2, 1.5), np.inf), equations, excerpt, 40
    return estimator_of(SignalModel(*parts, True, 6.0, error_factors=np.ones((1, 1))))
