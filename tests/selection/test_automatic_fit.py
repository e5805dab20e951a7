"""What a fit with no settings promises, on systems whose answer is known."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import koopdde as kd
from storage.recorded import RECORDS
from toy_data import LAG, hill, plant, spirals

pytestmark = pytest.mark.filterwarnings("error")


@cache
def sine_map(length=700, lag=12):
    """Chaos in many dimensions, whose only nonlinearity is in the sample `lag` steps back."""
    x = np.random.default_rng(0).uniform(-1, 1, length + 200)
    for k in range(lag, len(x) - 1):
        x[k + 1] = 0.6 * x[k] + 1.8 * np.sin(x[k - lag])
    return x[200:]


def rms(error):
    return np.sqrt(np.mean(np.square(error)))


def test_the_defaults_are_far_below_the_published_hill_error():
    train, test = hill()
    model = kd.KoopmanDDE(1.0, 0.1).fit(train[:60])
    assert rms(model.forecast(test[:, :11], 30) - test[:, 11:41]) < 0.0026443 / 100


def test_the_structure_finds_the_lag_that_matters():
    x = sine_map()
    learned, plain = (kd.KoopmanDDE(14, 1, relevance=r).fit(x[:600]) for r in ("auto", None))
    assert learned.report_.drivers == {"x": {"x": [0, 12]}}
    assert plain.settings_["structure"] is None
    errors = [kd.evaluate(model, x[586:], n_steps=10).forecast_rmse for model in (learned, plain)]
    assert errors[0] < errors[1] / 100


def test_an_automatic_window_reaches_the_delay():
    x = sine_map()
    model = kd.KoopmanDDE("auto", 1).fit(x[:600])
    assert model.settings_["delay"] >= 12
    assert_allclose(model.forecast(x[:600], 20)[:, 0], x[600:620], atol=1e-2)


@pytest.mark.parametrize("distance", [{"support": 30.0}, {"radius": 5.0}, {"fill_distance": 3.0}])
def test_a_given_distance_is_a_plain_one(distance):
    model = kd.KoopmanDDE(12, 1, **distance).fit(sine_map()[:200])
    assert model.settings_["relevance"] is None
    assert distance.items() <= model.settings_.items()


@pytest.mark.parametrize(
    ("given_settings", "message"),
    [
        ({"relevance": [1, 1, 1]}, "needs a given delay and n_nodes=3"),
        ({"relevance": [1, 1, 1], "n_nodes": 3}, r"expected \(3, 2\)"),
        ({"relevance": [[1, 0]] * 3, "n_nodes": 3}, "a small weight"),
        ({"relevance": 1.0}, "a row for each node"),
        ({"relevance": "all"}, "must hold real numbers"),
    ],
)
def test_a_wrong_relevance_is_refused(given_settings, message):
    with pytest.raises(ValueError, match=message):
        kd.KoopmanDDE(LAG, 1, **given_settings).fit(spirals())


def test_the_units_of_a_channel_change_the_forecast_in_the_same_way_only():
    x, scale, shift = spirals(noise=0.01), np.array([1e6, 1]), np.array([1e3, 1e3])
    forecasts = [
        kd.KoopmanDDE(LAG, 1).fit(v).forecast(v[:, :3], 10) for v in (x, x * scale + shift)
    ]
    assert_allclose((forecasts[1] - shift) / scale, forecasts[0], atol=1e-6)


@settings(max_examples=5)
@given(st.floats(-1e9, 1e9), st.sampled_from(["auto", 3]))
def test_constant_data_forecasts_its_constant(value, delay):
    x = np.full(100, value)
    assert_allclose(kd.KoopmanDDE(delay, 1).fit(x).forecast(x, 50), value, rtol=1e-12)


@pytest.mark.parametrize("delay", ["auto", 5])
def test_pure_noise_forecasts_near_its_mean(delay):
    x = 7 + np.random.default_rng(0).standard_normal(600)
    with pytest.warns(UserWarning, match="no better than the mean"):
        model = kd.KoopmanDDE(delay, 1).fit(x)
    forecasts = model.forecast(x.reshape(12, 50, 1), 30)
    assert np.abs(forecasts - 7).max() < 0.4


def test_a_linear_plant_gets_the_linear_model():
    x, u = plant()
    model = kd.KoopmanDDE("auto", 1).fit(x[1:], inputs=u[1:])
    assert model.settings_["n_centers"] == 0
    assert_allclose(model.forecast(x[0, :30], 50, inputs=u[0]), x[0, 30:], atol=1e-8)


def test_the_validation_error_is_near_the_error_on_fresh_data():
    model, fresh = kd.KoopmanDDE(LAG, 1).fit(spirals(noise=0.05)), spirals(seed=1, noise=0.05)
    found = model.report_.validation
    errors = model.forecast(fresh[:, :3], found.n_steps) - fresh[:, 3 : 3 + found.n_steps]
    assert found.error == pytest.approx(rms(errors / fresh.std(axis=(0, 1))), rel=0.2)
    assert found.error <= found.linear_error


def test_the_choice_is_seeded_and_can_be_reused_with_no_search():
    x = sine_map()[:300]
    model, again = (kd.KoopmanDDE(12, 1, n_threads=n).fit(x) for n in (1, 2))
    assert model.settings_ == again.settings_
    refit = kd.KoopmanDDE(**model.settings_).fit(x)
    assert refit.report_.validation is None
    assert not refit.report_.trace
    assert_array_equal(refit.forecast(x, 20), model.forecast(x, 20))


@pytest.mark.parametrize(
    "fixed",
    [
        {"method": "local"},
        {"propagation": "linear"},
        {"solver": "sparse"},
        {"affine": False, "smoothness": 1},
        {"n_nodes": 2, "n_centers": 30, "ridge": 1e-3, "standardize": False},
    ],
    ids=str,
)
def test_a_given_setting_is_used_as_given(fixed):
    x = spirals()
    model = kd.KoopmanDDE(LAG, 1, **fixed).fit(x)
    assert fixed.items() <= model.settings_.items()
    assert "auto" not in model.settings_.values()
    assert not set(fixed) & set(model.report_.chosen)
    assert rms(model.forecast(x[:, :3], 1, return_outside=True)[0] - x[:, 3:4]) < 0.2 * x.std()


def test_loose_pairs_are_validated_one_step_ahead():
    z = np.random.default_rng(0).uniform(-1, 1, (700, 2))
    z_next = np.sin(z[:, ::-1])
    model = kd.KoopmanDDE(1, 0.1, n_nodes=2).fit_pairs(z[:600], z_next[:600])
    assert model.report_.validation.n_steps == 1
    assert_allclose(model.predict(z[600:]), z_next[600:], atol=1e-4)


def test_a_handful_of_samples_is_fitted_with_a_warning():
    with pytest.warns(UserWarning, match="too few to hold any out"):
        model = kd.KoopmanDDE(1, 1).fit(0.9 ** np.arange(8))
    assert_allclose(model.forecast([0.9**3, 0.9**4], 1), 0.9**5, atol=1e-3)


@pytest.mark.parametrize("tolerance", [3e-3, 1e-4])
def test_the_final_model_meets_the_tolerance_that_the_search_met(tolerance):
    x, u = RECORDS["terms"]
    model = kd.KoopmanDDE(2, 1, tolerance=tolerance).fit(x[:500], inputs=u[:500])
    assert rms((model.forecast(x[:500], 200, u) - x[500:]) / x.std(axis=0)) < tolerance
