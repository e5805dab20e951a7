import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from sklearn.exceptions import NotFittedError

import koopdde as kd
from dynamics.known_dynamics import (
    COUPLED_MULTIPLIERS,
    HILL_ROOTS,
    HILL_STATE,
    KINDS,
    coupled,
    coupled_estimator,
    coupled_model,
    driven_model,
    farthest,
    hill_model,
    hutchinson_cycle,
    iterate,
    lambert_roots,
    smooth,
)
from toy_data import hill, plant

pytestmark = pytest.mark.filterwarnings("error")


def linear(delay=1.0, dt=1.0):
    return smooth(delay, dt, n_centers=0)


@cache
def bistable():
    system = kd.systems.System(lambda t, x: np.tanh(2 * x(t - 1)) - x(t))
    return kd.simulate(system, np.linspace(-1.5, 1.5, 100), duration=8, dt=0.1)


@pytest.mark.parametrize(("a", "b"), [(-0.5, -1.2), (0.0, -1.8), (-1.0, 0.5)])
@pytest.mark.parametrize("n_centers", [0, 50])
def test_the_roots_of_a_linear_equation_are_lamberts(a, b, n_centers):
    system = kd.systems.System(lambda t, x: a * (x(t) - 2) + b * (x(t - 1) - 2))
    x = kd.simulate(system, np.linspace(1, 3, 64), duration=6, dt=0.1)
    (rest,) = kd.equilibria(smooth(1.0, 0.1, n_centers=n_centers).fit(x))
    roots = lambert_roots(a, b, 1, 3)
    np.testing.assert_allclose(rest.state, [2], atol=1e-5)
    np.testing.assert_allclose(rest.roots[0], roots[0], atol=1e-4)
    np.testing.assert_allclose(rest.roots[:3], roots, atol=0.05)
    assert rest.stable == (roots[0].real < 0)
    assert np.isnan(rest.root_errors).all() == (n_centers == 0)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"ridge": 1e-18},
        {"ridge": 1e-8},
        {"support": 25.0},
        {"delay": 2.0},
        {"support": 20.0, "relevance": ((1.0,), (1.0,), (0.3,), *[(0.03,)] * 8)},
    ],
    ids=str,
)
def test_hills_equilibrium_is_found_from_data(changes):
    (rest,) = kd.equilibria(hill_model(**changes))
    np.testing.assert_allclose(rest.state, [HILL_STATE], atol=1e-5)
    np.testing.assert_allclose(rest.roots[:2], HILL_ROOTS[:2], atol=1e-3)
    np.testing.assert_allclose(rest.roots[2:4], HILL_ROOTS[2:], atol=0.05)
    assert rest.stable
    assert rest.certain
    assert "stable; rightmost root -0.932" in repr(rest)


@pytest.mark.parametrize("n_nodes", [6, 8])
def test_nodes_may_skip_samples_or_lie_between_them(n_nodes):
    (rest,) = kd.equilibria(hill_model(n_nodes=n_nodes, ridge=1e-10))
    assert abs(rest.state[0] - HILL_STATE) < 1e-4
    np.testing.assert_allclose(rest.roots[:2], HILL_ROOTS[:2], atol=0.02)


def test_the_papers_model_admits_how_rough_its_roots_are():
    model = kd.KoopmanDDE.paper(1.0, 0.1, n_nodes=3, n_centers=100).fit(hill()[0])
    (rest,) = kd.equilibria(model)
    assert abs(rest.state[0] - HILL_STATE) < 3 * rest.state_error[0] < 0.02
    assert 0.1 < abs(rest.roots[0] - HILL_ROOTS[0]) < 3 * rest.root_errors[0]


def test_errors_grow_with_the_noise_and_cover_the_truth():
    x = hill()[0][:150]
    x = x + 0.003 * np.random.default_rng(0).standard_normal(x.shape)
    (rest,) = kd.equilibria(smooth(1.0, 0.1, ridge=1e-3).fit(x))
    (clean,) = kd.equilibria(hill_model())
    assert abs(rest.roots[0] - HILL_ROOTS[0]) < 3 * rest.root_errors[0] < 0.3
    assert rest.root_errors[0] > 20 * clean.root_errors[0]
    assert abs(rest.state[0] - HILL_STATE) < 3 * rest.state_error[0] < 0.03


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model_with_two_channels(kind):
    (rest,) = kd.equilibria(coupled_model(**KINDS[kind]))
    np.testing.assert_allclose(rest.state, [0, 0], atol=5e-3)
    assert farthest(np.exp(rest.roots), COUPLED_MULTIPLIERS) < 0.03
    assert (np.diff(rest.roots.real) <= 0).all()


def test_roots_are_those_of_finite_differences_of_predict():
    model = coupled_model()
    (rest,) = kd.equilibria(model)
    z, nudges = np.tile(rest.state, 3), 1e-4 * np.eye(6)
    np.testing.assert_allclose(model.predict(z), z, atol=1e-9)
    jacobian = (model.predict(z + nudges) - model.predict(z - nudges)) / 2e-4
    found = np.exp(np.concatenate([rest.roots, rest.spurious_roots]))
    assert farthest(found, np.linalg.eigvals(jacobian)) < 1e-6


@pytest.mark.parametrize("changes", [{}, {"ridge": 1e-18}, {"delay": 2.0}, {"n_nodes": 4}], ids=str)
def test_all_three_equilibria_of_a_switch_and_no_more(changes):
    found = kd.equilibria(smooth(**{"delay": 1.0, "dt": 0.1, **changes}).fit(bistable()))
    level = brentq(lambda x: np.tanh(2 * x) - x, 0.5, 1)
    np.testing.assert_allclose([rest.state[0] for rest in found], [-level, 0, level], atol=1e-3)
    assert [rest.stable for rest in found] == [True, False, True]
    for rest in found:
        root = lambert_roots(-1, 2 / np.cosh(2 * rest.state[0]) ** 2, 1, 1)
        np.testing.assert_allclose(rest.roots[:1], root, atol=5e-3)


def test_roots_of_directions_without_data_are_set_apart():
    (rest,) = kd.equilibria(hill_model(delay=2.0))
    assert len(rest.roots) + len(rest.spurious_roots) == 21
    assert len(rest.spurious_roots) > 5
    assert farthest(lambert_roots(-1, -2 * HILL_STATE**3, 1, 8), rest.roots) < 0.3


def test_a_lone_cycle_does_not_tell_where_its_center_is():
    with pytest.warns(UserWarning, match="Add trajectories"):
        found = kd.equilibria(smooth(1.0, 0.1).fit(hutchinson_cycle()))
    assert not any(rest.certain or abs(rest.state - 1) > 3 * rest.state_error for rest in found)


def test_a_rough_equilibrium_comes_with_a_warning_and_its_error(monkeypatch):
    monkeypatch.setattr("koopdde._dynamics.equilibria.MOST_ERROR_WITHIN", 1e-12)
    with pytest.warns(UserWarning, match="only roughly"):
        (rest,) = kd.equilibria(hill_model())
    assert abs(rest.state - HILL_STATE) < 3 * rest.state_error
    assert not rest.certain


def test_an_undamped_oscillation_is_marginal():
    (rest,) = kd.equilibria(linear().fit(np.sin(np.arange(50))))
    assert not rest.stable
    assert "marginal; rightmost root 0 ± 1i" in repr(rest)


def test_units_do_not_matter():
    scale, offset = np.array([1e-9, 1e7]), np.array([3e-8, -2e8])
    model = coupled_estimator(delay=2e-3, dt=1e-3).fit(coupled() * scale + offset)
    (rest,), (plain,) = kd.equilibria(model), kd.equilibria(coupled_model())
    np.testing.assert_allclose((rest.state - offset) / scale, plain.state, atol=1e-6)
    np.testing.assert_allclose(rest.state_error / scale, plain.state_error, rtol=1e-3)
    np.testing.assert_allclose(rest.roots / 1e3, plain.roots, rtol=1e-5)
    np.testing.assert_allclose(rest.root_errors / 1e3, plain.root_errors, rtol=1e-3)


@given(st.floats(0.5, 1.05), st.floats(0.3, 2.8), st.floats(-5, 5))
def test_any_oscillation_is_recovered(size, angle, level):
    x = level + size ** np.arange(20) * np.cos(angle * np.arange(20) + 1)
    (rest,) = kd.equilibria(linear().fit(x))
    assert rest.state[0] == pytest.approx(level, abs=1e-6)
    np.testing.assert_allclose(np.exp(rest.roots), size * np.exp([1j * angle, -1j * angle]), 1e-6)


def test_a_drift_has_no_equilibrium_and_an_integrator_has_many():
    starts = np.random.default_rng(0).uniform(-1, 1, (10, 2))
    drift = iterate(lambda x, old: 1.5 * x - 0.5 * old + 0.1, starts, 10)
    assert kd.equilibria(linear().fit(drift)) == []
    coast = iterate(lambda x, old: 1.5 * x - 0.5 * old, starts, 10)
    with pytest.warns(UserWarning, match="continuum"):
        (rest,) = kd.equilibria(linear().fit(coast))
    np.testing.assert_allclose(np.exp(rest.roots), [1, 0.5], atol=1e-8)


def test_a_constant_channel_stays_where_it_is():
    x = np.concatenate([coupled(), np.full((60, 16, 1), 7.0)], axis=2)
    (rest,) = kd.equilibria(coupled_estimator().fit(x))
    np.testing.assert_allclose(rest.state, [0, 0, 7], atol=2e-3)
    assert rest.stable


@pytest.mark.parametrize("u", [-0.3, 0.0, [0.4]])
def test_a_driven_model_rests_where_its_input_holds_it(u):
    (rest,) = kd.equilibria(driven_model(), inputs=u)
    u = np.squeeze(u)
    assert rest.state[0] == pytest.approx(u / (0.5 - 0.3 * u), abs=1e-4)
    assert farthest(np.roots([1, -0.5, -0.3 * u]), np.exp(rest.roots[0])) < 0.01


def test_named_inputs_are_matched_by_name():
    x, u = plant(n_inputs=2)
    model = linear(2.0).fit(pd.DataFrame(x[0]), inputs=pd.DataFrame(u[0], columns=["a", "b"]))
    (rest,) = kd.equilibria(model, inputs=pd.Series({"b": 0.5, "a": 0.1}))
    assert rest.state[0] == pytest.approx((0.5 * 0.1 - 0.2 * 0.5) / 0.3)


def test_inputs_beyond_the_data_give_nothing():
    with pytest.warns(kd.ExtrapolationWarning, match="outside the region"):
        assert kd.equilibria(driven_model(), inputs=5) == []


@pytest.mark.parametrize(
    ("inputs", "complaint"),
    [(None, "needs inputs="), ([1, 2], "one number"), (np.nan, "NaN"), ("a", "real numbers")],
)
def test_bad_inputs_are_named(inputs, complaint):
    with pytest.raises(ValueError, match=complaint):
        kd.equilibria(driven_model(), inputs=inputs)


def test_bad_models_are_named():
    with pytest.raises(ValueError, match="fitted without any"):
        kd.equilibria(coupled_model(), inputs=1.0)
    with pytest.raises(ValueError, match="fitted KoopmanDDE"):
        kd.equilibria(coupled())
    with pytest.raises(NotFittedError):
        kd.equilibria(coupled_estimator())


def test_a_stored_model_gives_the_same(tmp_path):
    coupled_model().save(tmp_path / "model.npz")
    (rest,) = pickle.loads(pickle.dumps(kd.equilibria(kd.load(tmp_path / "model.npz"))))
    np.testing.assert_array_equal(rest.root_errors, kd.equilibria(coupled_model())[0].root_errors)
