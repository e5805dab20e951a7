"""The scale of each kind of learned curve, against the model's own forecasts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import koopdde as kd
from koopdde._data.grid import HistoryGrid
from koopdde._data.record import Record
from koopdde._model.layout import Layout
from koopdde._model.region import Region
from koopdde._model.signal_model import SignalModel
from koopdde._model.signals import Equations, KernelTerm, Signal, Start
from model import plain_signals
from model.term_models import estimator_of

X, U, H, G = range(4)
DT, LAG, OFFSET, SCALE = 0.5, 11, np.array([20.0, 50.0]), np.array([4.0, 30.0])


def bend(size, *taps):
    centers, projection = np.linspace(-0.5, 0.5, 7)[:, None], np.full((1, len(taps)), 0.3)
    weights = size * np.sin(4 * centers[:, 0])
    return (KernelTerm(taps, projection / len(taps), centers, weights, 3),)


def built(channel, *hidden):
    """In units that are not the equations' own, with a record of steps of its input."""
    equations = Equations(1, 1, (Signal(**channel, process=1e-10, measurement=1e-12), *hidden))
    table = np.zeros((800, equations.width))
    table[:, U] = np.repeat(np.random.default_rng(0).uniform(-1, 1, 40), 20)
    table = plain_signals.run(equations, table, 0)
    excerpt = Record(table[:, :1].copy(), table[:, 1:2].copy(), np.array([800]))
    layout = Layout(HistoryGrid(LAG * DT, DT, LAG + 1), 1, OFFSET, SCALE)
    region = Region(OFFSET - 50 * SCALE, OFFSET + 50 * SCALE, np.inf)
    return estimator_of(SignalModel(layout, region, equations, excerpt, 50, False, np.inf))


def drawn(model, source, effect):
    (ax,) = kd.plot.curves(model)
    assert ax.get_xlabel().startswith(source)
    assert ax.get_ylabel() == effect
    dots, line = (np.array(own.get_data()) for own in ax.lines[:2])
    assert np.abs(dots[1] - np.interp(dots[0], *line[:, line[0].argsort()])).mean() < 0.01 * np.ptp(
        line[1]
    )
    return line[:, ::33]


def steady(model, inputs):
    runs = [model.forecast(np.full(LAG + 1, 20.0), 400, inputs=u) for u in inputs]
    return np.array(runs)[:, -1, 0]


def assert_same_shape(found, expected, share):
    assert_allclose(found - found[0], expected - expected[0], atol=share * np.ptp(expected))


@pytest.mark.parametrize(
    ("signals", "effect"),
    [
        ([{"slopes": {(X, 0): 0.9}, "terms": bend(0.1, (U, 2))}], "dx/dt"),
        ([{"slopes": {(X, 0): 0.9}, "terms": bend(0.1, (U, 0), (U, 1), (U, 2))}], "dx/dt"),
        (
            [{"slopes": {(X, 0): 0.9, (H, 1): 0.04, (H, 2): 0.06}}, Signal(terms=bend(1, (U, 0)))],
            "dx/dt",
        ),
        (
            [
                {"slopes": {(X, 0): 0.5, (H, 0): -0.07}},
                Signal({(H, 1): 0.9}, terms=bend(0.7, (U, 0)), start=Start()),
            ],
            "dh1/dt (in units of x)",
        ),
    ],
    ids=["term", "term on several taps", "kept curve", "curve before a store"],
)
def test_a_valve_is_its_steady_effect_over_the_time_constant(signals, effect):
    model = built(*signals)
    inputs, rates = drawn(model, "u", effect)
    assert_same_shape(rates, steady(model, inputs) / (DT / 0.1), 0.01)


def test_a_sensor_is_drawn_over_its_store_in_the_channels_units():
    store = Signal({(H, 1): 0.8, (U, 0): -0.2}, start=Start())
    model = built({"slopes": {(H, 0): 0.3}, "terms": bend(1, (H, 0))}, store)
    stored, shown = drawn(model, "h1(t) (in units of x)", "next x")
    levels = steady(model, np.linspace(20, 80, 50))
    assert np.ptp(shown) == pytest.approx(np.ptp(stored), rel=0.25)
    assert levels.min() < shown.min() < shown.max() < levels.max()
    assert np.ptp(shown) > 0.9 * np.ptp(levels)


def test_a_spring_is_an_acceleration():
    slopes = {(X, 0): 1.9, (X, 1): -0.94, (U, 0): 0.04}
    model = built({"slopes": slopes, "products": {((X, 0),) * 3: -0.1}})
    levels, accelerations = drawn(model, "x(t)", "d²x/dt²")
    released = [model.forecast(np.full(LAG + 1, x), 1, inputs=50.0).item() - x for x in levels]
    assert_same_shape(accelerations, np.array(released) / DT**2, 0.04)


def test_a_map_is_its_next_value():
    model = built({"slopes": {(U, 0): 0.01}, "bias": 1.0, "products": {((X, 0),) * 2: -1.9}})
    levels, values = drawn(model, "x(t)", "next x")
    following = [model.forecast(np.full(LAG + 1, x), 1, inputs=50.0).item() for x in levels]
    assert_allclose(values, following, atol=0.02)


def test_faint_slopes_do_not_turn_a_delay_into_inertia():
    faint = {(X, lag): 0.002 * (-1) ** lag for lag in range(1, 9)}
    slopes = {(X, 0): 0.9, (U, 0): 0.2} | faint
    model = built({"slopes": slopes, "terms": bend(-0.08, (X, 10))})
    levels, rates = drawn(model, "x(t − 5.2", "dx/dt")
    histories = np.full((len(levels), LAG + 1, 1), 20.0)
    histories[:, 1, 0] = levels
    assert_same_shape(rates, model.forecast(histories, 1, inputs=50.0).ravel() / DT, 0.05)
