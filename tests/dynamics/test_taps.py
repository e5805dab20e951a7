"""Equilibria and exponents of models with taps, whose errors come from their excerpt."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import koopdde as kd
from dynamics.known_dynamics import (
    HILL_ROOTS,
    HILL_STATE,
    automatic_henon,
    automatic_hill,
    farthest,
    hutchinson_cycle,
    on_taps,
)
from koopdde._dynamics import ensemble
from koopdde._estimator import fitted_of
from toy_data import hill

pytestmark = pytest.mark.filterwarnings("error")
NOISE = {"process": [1e-8], "measurement": [1e-2]}


def lag_plant(seed, dead_time=0, pole=0.9, length=600):
    """Inputs, and the outputs of x⁺ = pole x + 0.1 u."""
    u = np.repeat(np.random.default_rng(seed).uniform(-1, 1, length // 10), 10)
    return u, lfilter(np.r_[np.zeros(dead_time + 1), 0.1], [1, -pole], u)


def test_hills_equilibrium_is_within_its_errors():
    (rest,) = kd.equilibria(automatic_hill())
    assert abs(rest.state[0] - HILL_STATE) < 10 * rest.state_error[0] < 1e-4
    assert abs(rest.roots[0] - HILL_ROOTS[0]) < 10 * rest.root_errors[0] < 1e-2
    assert (rest.stable, rest.certain) == (True, True)
    exponents = kd.lyapunov_exponents(automatic_hill(), hill()[1][0], 2000)
    np.testing.assert_allclose(exponents[:2], HILL_ROOTS[:2].real, atol=0.02)


def test_henons_fixed_point_and_exponents():
    x, model = automatic_henon()
    level = np.roots([1.4, 0.7, -1]).max()
    rest = kd.equilibria(model)[-1]
    assert rest.state[0] == pytest.approx(level, abs=1e-4)
    assert farthest(np.exp(rest.roots), np.roots([1, 2.8 * level, -0.3])) < 1e-2
    exponents, errors = kd.lyapunov_exponents(model, x, 20_000, return_errors=True)
    assert abs(exponents[0] - 0.4192) < 4 * errors[0] < 0.03
    assert exponents.sum() == pytest.approx(np.log(0.3), abs=1e-2)


def test_a_lone_cycle_gives_no_certain_equilibrium():
    model = kd.KoopmanDDE(1.0, 0.1).fit(hutchinson_cycle()[:500])
    with pytest.warns(UserWarning, match="Add trajectories"):
        assert not any(rest.certain for rest in kd.equilibria(model))


def test_errors_are_those_of_least_squares_where_that_is_the_fit(monkeypatch):
    monkeypatch.setattr(ensemble, "N_MEMBERS", 400)
    x = lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal(2000))
    (rest,) = kd.equilibria(on_taps({(0, 0): 0.0}).fit(x))
    assert rest.state_error[0] == pytest.approx(1 / (0.2 * np.sqrt(2000)), rel=0.2)
    assert rest.root_errors[0] == pytest.approx(np.sqrt((1 - 0.8**2) / 2000) / 0.8, rel=0.2)


def test_under_measurement_noise_errors_match_the_scatter_between_records():
    scores = []
    for seed in range(20):
        u, x = lag_plant(seed)
        rng = np.random.default_rng(seed + 100)
        x = np.where(rng.random(len(x)) < 0.1, np.nan, x + 0.03 * rng.standard_normal(len(x)))
        model = on_taps({(0, 0): 0.8, (1, 0): 0.2}, n_inputs=1, noise=NOISE).fit(x, inputs=u)
        (rest,) = kd.equilibria(model, inputs=0.5)
        misses = [rest.state[0] - 0.5, rest.roots[0].real - np.log(0.9)]
        scores.append(misses / np.r_[rest.state_error, rest.root_errors[0]])
    sizes = np.sqrt(np.mean(np.square(scores), axis=0))
    assert ((sizes > 0.5) & (sizes < 1.7)).all(), sizes


def test_a_missing_tap_shows_in_the_error():
    u = np.repeat(np.random.default_rng(0).uniform(-1, 1, 300), 10)
    x = lfilter([0, 0.1], [1, -0.9, 0.05, -0.02], u)
    model = on_taps({(0, 0): 0.0, (0, 2): 0.0, (1, 0): 0.0}, n_inputs=1).fit(x, inputs=u)
    (rest,) = kd.equilibria(model, inputs=0.0)
    miss = farthest(np.roots([1, -0.9, 0.05, -0.02]), np.exp(rest.roots[0]))
    assert 1e-5 < miss < 2 * rest.root_errors[0]


def test_a_dead_time_adds_no_roots():
    u, x = lag_plant(0, dead_time=3000, length=4000)
    model = on_taps({(0, 0): 0.0, (1, 3000): 0.0}, n_inputs=1).fit(x, inputs=u)
    (rest,) = kd.equilibria(model, inputs=0.5)
    np.testing.assert_allclose([*rest.state, *np.exp(rest.roots)], [0.5, 0.9])
    assert not len(rest.spurious_roots)
    exponents = kd.lyapunov_exponents(model, x, inputs=0.5, n_exponents=3)
    np.testing.assert_allclose(exponents, [np.log(0.9), -np.inf, -np.inf])


@settings(max_examples=10)
@given(st.integers(0, 5), st.integers(0, 5), st.floats(0.1, 0.4))
def test_channels_may_look_back_by_different_lags(first, second, gain):
    x, u = np.zeros((80, 2)), np.random.default_rng(0).uniform(-1, 1, (80, 1))
    for k in range(5, 79):
        x[k + 1] = 0.5 * x[k] + [gain * x[k - second, 1] + u[k, 0], -gain * x[k - first, 0]]
    taps = {(0, 0): 0.0, (1, second): 0.0, (2, 0): 0.0}, {(1, 0): 0.0, (0, first): 0.0}
    (rest,) = kd.equilibria(on_taps(*taps, n_inputs=1).fit(x[5:], inputs=u[5:]), inputs=0.0)
    wanted = np.roots(np.polyadd(np.r_[1, -1, 0.25, np.zeros(first + second)], gain**2))
    assert len(rest.roots) == len(wanted)
    assert farthest(np.exp(rest.roots), wanted) < 1e-6


def test_an_integrator_rests_anywhere_without_input_and_nowhere_with_it():
    u, x = lag_plant(0, pole=1.0)
    x = x + 0.01 * np.random.default_rng(1).standard_normal(len(x))
    model = on_taps({(0, 0): 1.0, (1, 0): 0.0}, n_inputs=1, noise=NOISE, integrates=True)
    assert np.isinf(fitted_of(model.fit(x, inputs=u)).surrogate.region.low[0])
    with pytest.warns(UserWarning, match="continuum"):
        (rest,) = kd.equilibria(model, inputs=0.0)
    assert "marginal" in repr(rest)
    assert kd.equilibria(model, inputs=0.1) == []
    here, far = (kd.trust(model, x + level, u).power for level in (0, 1e3))
    assert here == pytest.approx(far, abs=1e-4)


def test_a_run_may_start_from_a_history_with_holes():
    history = hill()[1][0].copy()
    wanted = kd.lyapunov_exponents(automatic_hill(), history, 100, n_exponents=2)
    history[-3] = np.nan
    found = kd.lyapunov_exponents(automatic_hill(), history, 100, n_exponents=2)
    np.testing.assert_allclose(found, wanted, atol=1e-3)


def test_a_stored_model_has_the_same_errors(tmp_path):
    automatic_hill().save(tmp_path / "model.npz")
    (own,), (again,) = map(kd.equilibria, (automatic_hill(), kd.load(tmp_path / "model.npz")))
    np.testing.assert_array_equal(again.root_errors, own.root_errors)


def test_the_papers_bound_is_refused_for_the_right_reason():
    with pytest.raises(ValueError, match="structure of taps") as refusal:
        kd.error_bound(automatic_hill())
    assert "multilevel" not in str(refusal.value)
