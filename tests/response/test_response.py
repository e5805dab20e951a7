"""Step responses of hand-built models, against SciPy and against their own forecasts."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.signal import lfilter

import koopdde as kd
from koopdde._model.signals import Equations, Signal
from model.hidden_models import EVERY_KIND, model_of, surrogate_of
from model.term_models import estimator_of

#: What a slope of 1 from the first input to the channel is in the units of `surrogate_of`.
UNIT = 0.5 / 1.5


def linear(own, driving, **settings):
    slopes = {(c, lag): v for c, row in enumerate([own, driving]) for lag, v in enumerate(row) if v}
    equations = Equations(1, 2, (Signal(slopes, process=1e-4, measurement=1e-6),))
    return estimator_of(replace(surrogate_of("product", **settings), equations=equations))


@pytest.mark.parametrize("constant", [0.7, 5.0, 60.0])
def test_a_first_order_lag_gives_its_three_numbers(constant):
    pole = np.exp(-1 / constant)
    found = kd.response(linear([pole], [0, 0, 0, -2 * (1 - pole)]), n_steps=3)
    assert found.kind.tolist() == [["lag", "none"]]
    figures = found.gain[0, 0], found.time_constant[0, 0], found.dead_time[0, 0]
    assert figures == pytest.approx((-2 * UNIT, constant, 3), rel=1e-4)
    assert found.steps.shape == (3, 1, 2)


@pytest.mark.parametrize(
    ("kind", "own", "driving"),
    [
        ("integrating", [1.0], [0, 0, 0.3]),
        ("unstable", [1.02], [0.3]),
        ("unstable", [1.6, -1.1], [0.3]),
        ("undamped", [1.6, -1.0], [0.3]),
        ("oscillating", [1.6, -0.9], [0.3]),
        ("inverse", [0.8], [-1, 1.2]),
        ("overshooting", [0.8], [1, -0.9]),
    ],
)
def test_other_responses_are_named(kind, own, driving):
    found = kd.response(linear(own, driving), n_steps=60)
    assert found.kind[0, 0] == kind
    assert kind in repr(found)
    truth = UNIT * lfilter(driving, np.r_[1, -np.array(own)], np.ones(60))
    np.testing.assert_allclose(found.steps[:, 0, 0], truth, atol=1e-9)
    if kind == "integrating":
        assert (found.slope[0, 0], found.dead_time[0, 0]) == pytest.approx((0.3 * UNIT, 2))
    else:
        assert np.isnan(found.time_constant[0, 0])
    assert np.isnan(found.gain[0, 0]) == (kind in ("integrating", "unstable", "undamped"))


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_the_curves_are_what_a_small_step_adds_to_a_forecast(kind):
    model, held = model_of(kind), np.array([0.2, -0.3])
    layout = model._fitted.surrogate.layout
    held = layout.offset[-2:] + held * layout.scale[-2:]
    plans = np.tile(held, (3, 6 + 330, 1))
    plans[1:, 6 + 300 :] += 1e-6 * np.eye(2)[:, None]
    runs = model.forecast(np.tile(layout.offset[:-2], (7, 1)), 330, inputs=plans)[:, 300:]
    added = (runs[1:] - runs[0]).transpose(1, 2, 0) / 1e-6
    np.testing.assert_allclose(kd.response(model, held, 30).steps, added, atol=1e-4)


def test_the_interval_of_a_gain_is_that_of_least_squares():
    rng = np.random.default_rng(0)
    u = rng.standard_normal(600)
    x = lfilter([0, 1], [1, -0.5], u + 0.3 * rng.standard_normal(600))
    model = kd.KoopmanDDE(1, 1, n_centers=0, affine=True).fit(x, inputs=u)
    known = np.c_[x[1:-1], u[1:-1], u[:-2], np.ones(598)]
    (pole, first, second, _), (squares,), *_ = np.linalg.lstsq(known, x[2:], rcond=None)
    slopes = np.array([(first + second) / (1 - pole), 1, 1, 0]) / (1 - pole)
    error = np.sqrt(slopes @ np.linalg.solve(known.T @ known, slopes) * squares / 594)
    width = np.ptp(kd.response(model, level=0.95).gain_interval)
    assert width == pytest.approx(2 * 1.96 * error, rel=0.15)


def test_feedthrough_answers_at_once():
    assert kd.response(linear([0.5], [1.0], feedthrough=True)).times[0] == 0


def test_bad_requests_are_refused():
    model, x = model_of("store"), np.sin(0.3 * np.arange(50))
    for words, arguments in [("level", {"level": 90}), ("n_steps", {"n_steps": 0})]:
        with pytest.raises(ValueError, match=words):
            kd.response(model, **arguments)
    with pytest.raises(ValueError, match="2 numbers"):
        kd.response(model, 1.0)
    with pytest.raises(ValueError, match="without inputs"):
        kd.response(kd.KoopmanDDE.paper(3, 1, n_nodes=2, n_centers=10).fit(x))
    with pytest.warns(kd.ExtrapolationWarning, match="rests outside"):
        kd.response(model_of("product"), [30.0, 0.0])


def test_the_plot_has_a_panel_for_each_pair():
    found = kd.response(model_of("load"))
    axes = kd.plot.response(found, ax=Figure().subplots(1, 2))
    np.testing.assert_array_equal(axes[0, 0].lines[1].get_ydata()[1:], found.steps[:, 0, 0])
    assert axes[0, 1].get_title() == "u2 → x (none)"
    with pytest.raises(ValueError, match="1 by 2"):
        kd.plot.response(found, ax=axes[0, 0])
