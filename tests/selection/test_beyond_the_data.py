"""Corridors and the ends of curves: the same model on the data, and a tame one beyond it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import koopdde as kd
from known_noise import rms
from koopdde._data.record import Record
from koopdde._fitting.corridors import confined, margin_of, unconfined
from koopdde._model.samples import Samples
from koopdde._model.signals import Equations, Signal
from model import plain_signals
from model.hidden_models import equations_of, table_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def walled(equations, table, margin):
    n, seen = equations.n_channels, equations.n_seen
    record = Record(table[:, :n], table[:, n:seen], np.array([len(table)]))
    return confined(equations, Samples(record), table, margin)


@given(st.sampled_from(["product", "nonlinear store"]), st.floats(0.01, 10))
def test_nothing_changes_on_the_data(kind, margin):
    equations, table = equations_of(kind), table_of(kind).copy()
    for curve in filter(equations.is_curve, equations.hidden):
        table[:, curve] = [
            plain_signals.value(equations, table, curve, k, None) for k in range(240)
        ]
    other = walled(equations, table, margin)
    assert (margin_of(other), margin_of(unconfined(other))) == (margin, np.inf)
    assert_allclose(plain_signals.run(other, table, 0), plain_signals.run(equations, table, 0))


def test_a_product_that_would_blow_up_is_held_by_its_walls():
    signal = Signal({(0, 0): 0.5, (1, 0): 0.3}, products={((0, 0), (0, 0)): 0.1}, process=1e-4)
    equations = Equations(1, 1, (signal,))
    table = np.c_[np.zeros(200), np.random.default_rng(0).uniform(-1, 1, 200)]
    other = walled(equations, plain_signals.run(equations, table, 0), 0.1)
    pushed = np.c_[np.zeros(18), np.full(18, 5.0)]
    assert plain_signals.run(equations, pushed, 0)[-1, 0] > 1e6
    assert plain_signals.run(other, pushed, 0)[-1, 0] == pytest.approx(3, rel=0.1)


def test_an_integrator_s_walls_move_with_its_level():
    step = {((0, 0), (1, 0)): 0.2, ((0, 1), (1, 0)): -0.2}
    equations = Equations(1, 1, (Signal({(0, 0): 1.0, (1, 0): 0.1}, 0.0, step, process=1e-4),))
    table = np.c_[np.zeros(200), np.random.default_rng(0).uniform(0, 1, 200)]
    integrator = equations.changed({0: replace(equations[0], integrates=True)})
    slopes = walled(integrator, plain_signals.run(equations, table, 0), 0.1)[0].corridor.slopes
    assert slopes[0, 0] == pytest.approx(-slopes[0, 1])
    assert slopes[0, 0] == pytest.approx(0.1, rel=0.2)


def test_a_fitted_dead_zone_goes_straight_on():
    def plant(u):
        return lfilter([0, 0.2], [1, -0.8], u - u.clip(-0.3, 0.3))

    rng = np.random.default_rng(0)
    u = np.r_[np.repeat(rng.uniform(-1, 1, 150), 8), np.repeat([1.6, -1.6], 30)]
    seen = plant(u)[:1200] + 0.01 * rng.standard_normal(1200)
    model = kd.KoopmanDDE(4, 1).fit(seen, inputs=u[:1200])
    with pytest.warns(kd.ExtrapolationWarning):
        forecast = model.forecast(seen, 60, inputs=u)[:, 0]
    assert rms(forecast - plant(u)[1200:]) < 0.15
