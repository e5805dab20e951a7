"""Forecasts from noisy histories and from ones with holes, against exact Gaussian conditioning."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import koopdde as kd
import toy_data
from known_noise import NOISE, WINDOW, linear_model, posterior, record, with_future
from koopdde._data.holes import may_have_spikes, spikes_in
from koopdde._model import filter as filters
from model.term_models import estimator_of, term_model, typical, with_channels


@given(st.integers(0, 999), st.integers(WINDOW, 60), st.sampled_from([0, 0.2]), st.booleans())
def test_a_forecast_and_its_deviations_are_the_posterior(seed, length, missing, feedthrough):
    _, seen, u = record(length + 8, seed, missing)
    mean, variance = posterior(with_future(seen[:length], 8), u)
    inputs = np.vstack([[[np.nan]], u[:-1]]) if feedthrough else u
    model = linear_model(feedthrough=feedthrough)
    values, deviations = model.forecast(seen[:length], 8, inputs, return_std=True)
    assert_allclose(values, mean[length:], atol=1e-9)
    assert_allclose(deviations**2, variance[length:] + NOISE**2, rtol=1e-9)
    assert_allclose(model.forecast(seen[:length], 8, inputs), values, atol=1e-13)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_any_unit(unit):
    _, seen, u = record(60, missing=0.3)
    seen[1] = np.nan
    expected = linear_model(gate=5).forecast(seen[:50], 10, u, return_std=True)
    found = linear_model(unit, gate=5).forecast(unit * seen[:50], 10, unit * u, return_std=True)
    assert_allclose(np.divide(found, unit), expected, atol=1e-10)


@pytest.mark.parametrize("cleans", [True, False])
@pytest.mark.parametrize("lengths", [(30, 30, 30), (30, 4, 400)])
def test_a_history_gives_the_same_in_any_company(cleans, lengths, monkeypatch):
    monkeypatch.setattr(filters, "_NUMBERS_AT_ONCE", 100)
    model, histories, inputs = linear_model(gate=5, cleans=cleans), [], []
    for i, length in enumerate(lengths):
        _, seen, u = record(length + 5, i, missing=0.3 * (i > 0))
        seen[1] = np.nan if i else 5
        histories.append(seen[:length] / (1 + 9 * (i == 1)))
        inputs.append(u)
    together = model.forecast(histories, 5, inputs, return_std=True)
    for i, (history, u) in enumerate(zip(histories, inputs, strict=True)):
        alone = model.forecast(history, 5, u, return_std=True)
        assert_allclose([part[i] for part in together], alone, atol=1e-12)


@pytest.mark.parametrize("first_to_differ", [10, 39, 40])
def test_one_history_with_many_plans(first_to_differ):
    model, (_, seen, u) = linear_model(), record(46, missing=0.2)
    plans = np.repeat(u[None], 3, axis=0)
    plans[:, first_to_differ:] *= np.array([1, -1, 0.5])[:, None, None]
    together = model.forecast(seen[:40], 6, plans, return_std=True)
    for i, plan in enumerate(plans):
        alone = model.forecast(seen[:40], 6, plan, return_std=True)
        assert_allclose([part[i] for part in together], alone, atol=1e-12)


def test_empty_requests():
    model, (_, seen, u) = linear_model(), record(46)
    for history, n_steps, inputs, shape in [
        (seen, 0, u, (0, 1)),
        (seen[:40], 6, u[None][:0], (0, 6, 1)),
        (seen[None, :40][:0], 6, u, (0, 6, 1)),
        ([], 6, [], (0, 6, 1)),
    ]:
        found = model.forecast(history, n_steps, inputs, return_std=True, return_outside=True)
        assert [part.shape for part in found] == [shape, shape, shape[:-1]]


@pytest.mark.parametrize("place", [0, 1, 2, 12, 24])
def test_a_spike_anywhere_is_set_aside(place):
    model, (_, seen, u) = linear_model(gate=5), record(30)
    spiked = seen[:25].copy()
    spiked[place] += 1e4
    seen[place] = np.nan
    assert_allclose(model.forecast(spiked, 5, u), model.forecast(seen[:25], 5, u), atol=1e-9)


def test_a_history_may_end_in_a_long_gap():
    model, (_, seen, u) = linear_model(), record(120)
    u[40:] = 2.5
    expected = model.forecast(seen[:40], 80, u)[-10:]
    assert_allclose(model.forecast(with_future(seen[:40], 70), 10, u), expected, atol=1e-12)


def test_what_precedes_an_unknown_input_or_an_infinity_is_left_out():
    model, (_, seen, u) = linear_model(), record(45)
    expected = model.forecast(seen[31:40], 5, u[31:])
    rows = np.arange(45)[:, None]
    assert_array_equal(model.forecast(seen[:40], 5, np.where(rows == 30, np.nan, u)), expected)
    assert_array_equal(model.forecast(np.where(rows == 30, np.inf, seen)[:40], 5, u), expected)
    with pytest.raises(ValueError, match=r"inputs holds NaN at index \[37, 0\]"):
        model.forecast(seen[:40], 5, np.where(rows == 37, np.nan, u))
    with pytest.raises(ValueError, match=r"history holds infinity at index \[38, 0\]"):
        model.forecast(np.where(rows == 38, np.inf, seen)[:40], 5, u)


def test_too_little_left_is_an_error():
    histories = np.stack([record(20, seed)[1] for seed in range(3)])
    histories[2] = np.nan
    with pytest.raises(ValueError, match=r"history\[2\] holds too much NaN: channel 0 has 0"):
        linear_model(driven=False).forecast(histories, 5)


@pytest.mark.parametrize("delay", [None, 4.5])
@pytest.mark.parametrize("whole", [False, True])
def test_a_hole_at_the_end_is_the_models_own_step(delay, whole):
    rng = np.random.default_rng(0)
    model = term_model(rng, 2, 1, 4, (2, 1), delay=delay, whole=whole)
    surrogate, size = model._fitted.surrogate, model.window_
    x, u = (
        typical(rng, surrogate.layout, (size,)),
        typical(rng, surrogate.layout, (size + 3,), True),
    )
    stepped = np.vstack([x, model.forecast(x, 1, u[:size])])
    models = [model]
    if not (whole or delay):
        noisy = with_channels(surrogate, process=1.0, measurement=1.0)
        models.append(estimator_of(replace(noisy, is_noisy=True)))
    for own in models:
        assert_allclose(own.forecast(with_future(x, 1), 3, u), model.forecast(stepped, 3, u))


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_a_whole_window_model_fills_holes_better_than_a_line(standardize, unit):
    x = unit * np.sin(0.9 * np.arange(80))
    settings = {"n_centers": 0, "ridge": 0, "standardize": standardize}
    model = toy_data.estimator(relevance=[[0.5], [1], [2]], **settings).fit(x)
    history = np.where(np.isin(np.arange(60), [50, 57, 59]), np.nan, x[:60])
    assert_allclose(model.forecast(history, 20)[:, 0], x[60:], atol=1e-6 * unit)


def test_a_filter_that_is_led_astray_gives_way_to_the_samples():
    surrogate = linear_model(driven=False)._fitted.surrogate
    deaf = with_channels(surrogate, process=0.0, measurement=1e-4)
    model, history = estimator_of(deaf), np.r_[np.zeros(100), np.full(10, 4.0)]
    assert_allclose(model.forecast(history, 3), model.forecast(history[-WINDOW:], 3))


def test_deviations_need_a_model_that_knows_its_errors():
    with pytest.raises(ValueError, match=r"return_std=True needs .* koopdde.calibrate"):
        toy_data.fitted().forecast(toy_data.spirals(), 3, return_std=True)
    with pytest.raises(ValueError, match="adaptive=True needs"):
        kd.calibrate(toy_data.fitted(), toy_data.spirals(), 3, adaptive=True)


def test_the_quick_test_for_spikes_misses_none():
    batch = np.random.default_rng(0).standard_t(2, (40, 30, 2))
    batch[:4, 7] = np.nan
    has = np.array([spikes_in(series, np.array([30])).any(axis=0) for series in batch])
    may_have = may_have_spikes(batch)
    assert has.sum() > 3
    assert may_have[has].all()
    assert may_have.mean() < 0.4
