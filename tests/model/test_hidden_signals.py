"""Forecasts, estimates and deviations of models with hidden signals, against plain NumPy."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import koopdde as kd
import reference
from koopdde._model.signals import Equations, KernelTerm, Signal
from koopdde._model.surrogate import ParameterCovariance
from live import heaters
from model import plain_signals
from model.hidden_models import (
    EVERY_KIND,
    WINDOW,
    blank,
    equations_of,
    in_units,
    levels,
    model_of,
    surrogate_of,
    table_of,
)
from model.term_models import estimator_of

pytestmark = pytest.mark.filterwarnings("error")
every_kind = pytest.mark.parametrize("kind", EVERY_KIND)


def pieces(record, count, length):
    return np.stack([record[i : i + length] for i in range(count)])


@every_kind
@pytest.mark.parametrize("feedthrough", [False, True])
def test_a_forecast_goes_on_with_the_record(kind, feedthrough):
    model = model_of(kind, feedthrough=feedthrough)
    x, u = in_units(model, table_of(kind))
    u = np.roll(u, int(feedthrough), axis=0)
    assert_allclose(model.forecast(x[:160], 80, u), x[160:], atol=1e-9, rtol=0)


@every_kind
def test_a_forecast_depends_on_neither_its_batch_nor_the_threads(kind):
    model = model_of(kind)
    x, u = in_units(model, table_of(kind))
    histories, inputs = pieces(x, 45, 20), pieces(u, 45, 110)
    together = model.set_params(n_threads=1).forecast(histories, 90, inputs)
    assert_array_equal(model.set_params(n_threads=2).forecast(histories, 90, inputs), together)
    for row in (0, 31, 44):
        assert_array_equal(model.forecast(histories[row], 90, inputs[row]), together[row])
    lazy = model.forecast(da.from_array(histories, (20, -1, -1)), 90, inputs)
    assert_array_equal(lazy.compute(scheduler="synchronous"), together)


@every_kind
def test_one_history_serves_many_plans(kind):
    model = model_of(kind)
    x, u = in_units(model, table_of(kind))
    plans = np.repeat(u[None, :60], 3, axis=0)
    plans[:, 39:] = pieces(u, 3, 21)
    for plan, found in zip(plans, model.forecast(x[:40], 20, plans), strict=True):
        assert_array_equal(model.forecast(x[:40], 20, plan), found)


@every_kind
def test_a_rollout_starts_from_the_window_alone(kind):
    model, equations = model_of(kind), equations_of(kind)
    x, u = in_units(model, table_of(kind))
    starts, inputs = model.embed(x)[100:140], pieces(u[100:], 40, WINDOW + 11)
    states = model.rollout(starts, 12, inputs)
    assert_allclose(states[:, 1], model.predict(starts, inputs[:, :WINDOW]), atol=1e-10)
    assert_array_equal(model.rollout(starts[33], 12, inputs[33]), states[33])
    found = states[:, 1:, -x.shape[1] :]
    if equations.stores:
        assert np.std((found - pieces(x[100 + WINDOW :], 40, 12)) / x.std(axis=0)) < 0.3
    else:
        tables = plain_signals.run(equations, pieces(table_of(kind)[100:], 40, 19), WINDOW - 1)
        assert_allclose(found, in_units(model, tables)[0][:, WINDOW:], atol=1e-10)


@every_kind
def test_the_jacobian_is_that_of_differences(kind):
    model = model_of(kind)
    x, u = in_units(model, table_of(kind))
    surrogate, points = (
        model._fitted.surrogate,
        np.c_[model.embed(x), pieces(u, 234, WINDOW).reshape(234, -1)],
    )
    points = points[[50, 101]]
    expected = reference.finite_differences(lambda at: surrogate.step(at, 1), points, 1e-6)
    assert_allclose(surrogate.jacobian(points, 1), expected, atol=1e-6)
    size = surrogate.layout.state_size
    found = model.jacobian(points[0, :size], u[50 : 50 + WINDOW])
    assert_allclose(found, expected[0, :, :size], atol=1e-6)


def gaussian(equations, table, seen):
    """The mean and the variance of a linear model's channel, from the samples `seen`."""
    size, noisy = len(table), [column for column, own in equations.items() if own.process]
    pushes = np.zeros((len(noisy), size, *table.shape))
    for own, column in zip(pushes, noisy, strict=True):
        own[:, :, column] = np.sqrt(equations[column].process) * np.eye(size)
    pushes = pushes.reshape(-1, *table.shape)
    mean = plain_signals.run(equations, table, 0)[:, 0]
    effects = plain_signals.run(equations, table + 0 * pushes, 0, pushes)[..., 0] - mean
    prior, known = effects.T @ effects, ~np.isnan(seen)
    noise = equations[0].measurement * np.eye(known.sum())
    gain = np.linalg.solve(prior[known][:, known] + noise, prior[known]).T
    return mean + gain @ (seen - mean)[known], np.diag(prior - gain @ prior[known])


@pytest.mark.parametrize("missing", [0, 0.3])
@pytest.mark.parametrize("kind", ["store", "resonance", "load"])
def test_the_filter_and_the_smoother_give_the_posterior(kind, missing):
    """Late in a record, where the first guess is forgotten."""
    noise, rng = {"process": 1e-3, "measurement": 4e-3}, np.random.default_rng(0)
    model, equations, table = model_of(kind, **noise), equations_of(kind, **noise), table_of(kind)
    seen = table[:180].copy()
    seen[:, 0] += 0.07 * rng.standard_normal(180)
    seen[(rng.random(180) < missing) | (np.arange(180) >= 165), 0] = np.nan
    mean, variance = gaussian(equations, blank(equations, seen[:, 1:3]), seen[:, 0])
    (x, u), layout = in_units(model, seen), model._fitted.surrogate.layout
    mean = layout.offset[0] + layout.scale[0] * mean
    values, deviations = model.forecast(x[:165], 15, u, return_std=True)
    assert_allclose(values[:, 0], mean[165:], atol=1e-8, rtol=0)
    assert_allclose((deviations[:, 0] / layout.scale[0]) ** 2, variance[165:] + 4e-3, rtol=1e-6)
    assert_allclose(kd.smooth(model, x, u)[120:, 0], mean[120:], atol=1e-8, rtol=0)


@every_kind
def test_smoothing_fills_holes_and_takes_out_noise(kind):
    model, rng = model_of(kind, measurement=1e-3), np.random.default_rng(0)
    table = table_of(kind)
    seen = table + np.sqrt(1e-3) * rng.standard_normal(table.shape)
    seen[rng.random(table.shape) < 0.2] = np.nan
    (x, u), noisy = in_units(model, table), in_units(model, seen)[0]
    errors = (kd.smooth(model, noisy, u) - x)[40:]
    assert (np.std(errors, axis=0) < 0.8 * np.nanstd(noisy - x, axis=0)).all()


@pytest.mark.parametrize("kind", ["store", "resonance", "load"])
def test_the_parameters_covariance_widens_the_deviations(kind):
    """The bias and an input's slope leave the filter's gains as they are."""
    surrogate = surrogate_of(kind, process=1e-3, measurement=4e-3)
    equations, plain = surrogate.equations, estimator_of(surrogate)
    x, u = in_units(plain, table_of(kind))
    columns = [own for signal in equations.signals for own in [1, *(c for c, _ in signal.slopes)]]
    raised = np.flatnonzero(np.isin(columns, [1, 2]))
    root = np.random.default_rng(0).uniform(-0.1, 0.1, (len(raised), 2))
    values, deviations = plain.forecast(x[:160], 20, u[:180], return_std=True)
    expected = deviations**2
    for cause in root.T:
        parameters = equations.compiled.parameters.copy()
        parameters[raised] += cause
        moved = estimator_of(replace(surrogate, equations=equations.with_parameters(parameters)))
        expected += (moved.forecast(x[:160], 20, u[:180]) - values) ** 2
    doubted = estimator_of(
        replace(surrogate, covariance=ParameterCovariance(raised, 0 * raised - 1, root))
    )
    assert_allclose(doubted.forecast(x[:160], 20, u[:180], return_std=True)[1] ** 2, expected)


@pytest.mark.parametrize(
    ("kind", "level"),
    [("transport", -2.0), ("transport", -3.0), ("moving lag", 3.9), ("moving lag", -3.9)],
    ids=["the flow stops", "the flow reverses", "too long a lag", "a negative lag"],
)
def test_a_lag_out_of_range_is_held_and_warned_of(kind, level):
    model, equations = model_of(kind), equations_of(kind)
    inputs = levels(3, 60)
    inputs[30:, 1] = level
    inputs[30:, 0] += (kind == "moving lag") * level / 2
    x, u = in_units(model, plain_signals.run(equations, blank(equations, inputs), 0))
    with pytest.warns(kd.ExtrapolationWarning):
        values, deviations = model.forecast(x[:20], 40, u, return_std=True)
    assert_allclose(values, x[20:], atol=1e-9)
    assert np.isfinite(deviations).all()
    outside = model.forecast(x[:20], 40, u, return_outside=True)[1]
    assert not outside[:10].any()
    assert outside[20:].all()


def test_the_report_tells_each_signal_in_the_users_terms():
    told = "\n".join(model_of("all").report_.hidden)
    for words in (
        "h1, for x1, is a curve of x1",
        f"is a store with a time constant of {-1 / np.log(0.8):.3g}, fed by u1 and x3",
        "is a nonlinear store",
        f"that swings with a period of {2 * np.pi / np.arccos(1.3 / 1.6):.3g}",
        f"is a load with a time constant of {-1 / np.log(0.9):.3g}",
        "is x8, delayed by a time that depends on x8 and u2",
        "is u1, delayed until the integral of (u2 + 11) over time reaches 6.9",
    ):
        assert words in told


def test_a_term_of_one_center_is_rolled_as_it_is_written():
    term = KernelTerm(((1, 0),), np.array([[0.5]]), np.array([[0.1]]), np.ones(1), 3, reach=1.0)
    equations = Equations(1, 1, (Signal(terms=(term,), process=1e-6),))
    model = estimator_of(replace(heaters.model()._fitted.surrogate, equations=equations))
    u = np.linspace(-1, 1, 33)
    forecast = model.forecast(np.zeros(4), 30, inputs=u)[:, 0]
    assert_allclose(forecast, term.at(0.5 * u[3:, None]), atol=1e-10)
