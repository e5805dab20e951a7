from functools import cache

import numpy as np
import pytest

import koopdde as kd
from dynamics.known_dynamics import (
    COUPLED_MULTIPLIERS,
    HILL_ROOTS,
    KINDS,
    coupled,
    coupled_estimator,
    coupled_model,
    driven_model,
    hill_model,
    hutchinson_cycle,
    iterate,
    mackey_glass,
    smooth,
)
from toy_data import hill

pytestmark = pytest.mark.filterwarnings("error")
COUPLED_EXPONENTS = np.sort(np.log(np.abs(COUPLED_MULTIPLIERS)))[::-1]


@cache
def henon():
    x = iterate(lambda x, old: 1 - 1.4 * x**2 + 0.3 * old, [[0.1, 0.1]], 1500)[0, 100:]
    return x, smooth(1.0, 1.0, n_centers=60, support=60.0).fit(x)


def test_henons_map_has_its_published_exponent_and_contracts_by_its_determinant():
    x, model = henon()
    exponents, errors = kd.lyapunov_exponents(model, x, 30_000, return_errors=True)
    assert exponents.sum() == pytest.approx(np.log(0.3), abs=1e-3)
    assert abs(exponents[0] - 0.4192) < 3 * errors[0] < 0.02


def test_exponents_match_plain_numpy_along_the_same_run():
    model, history = coupled_model(), coupled()[0, :3]
    frame, logs = np.linalg.qr(np.random.default_rng(1).standard_normal((6, 6)))[0], []
    for z in model.rollout(history.ravel(), 399):
        nudges = 1e-4 * frame.T
        frame, triangle = np.linalg.qr((model.predict(z + nudges) - model.predict(z - nudges)).T)
        logs.append(np.log(np.abs(triangle.diagonal()) / 2e-4))
    wanted = np.sort(np.mean(logs[40:], axis=0))[::-1]
    found = kd.lyapunov_exponents(model, history, 400, n_exponents=6)
    assert found.sum() == pytest.approx(wanted.sum(), abs=1e-6)
    np.testing.assert_allclose(found, wanted, atol=5e-3)


# Rounding decides the course of a chaotic run, and about one in seventy ends on a stretch that the
# data cover thinly. The warning is then right about that stretch, and the exponents still hold.
@pytest.mark.filterwarnings("ignore:The data do not determine the exponents from index 1")
@pytest.mark.parametrize("changes", [{"ridge": 1e-18}, {"ridge": 1e-8}, {"n_nodes": 7}], ids=str)
def test_mackey_glass_is_chaotic_with_a_neutral_direction(changes):
    x = mackey_glass()
    model = smooth(17.0, 1.0, n_centers=300, support=140.0, **changes).fit(x)
    exponents = kd.lyapunov_exponents(model, x[:100], 25_000)
    assert 0.004 < exponents[0] < 0.0065  # 0.0052, and a run of this length scatters by 0.0003
    assert abs(exponents[1]) < 5e-4


def test_a_stable_equilibrium_has_the_real_parts_of_its_roots():
    exponents = kd.lyapunov_exponents(hill_model(), hill()[1][0], 3000)
    np.testing.assert_allclose(exponents[:4], HILL_ROOTS.real, atol=0.02)


def test_a_lone_cycle_determines_its_zero_exponent_but_few_others():
    x = hutchinson_cycle()
    model = smooth(1.0, 0.1).fit(x)
    with pytest.warns(UserWarning, match="do not determine the exponents from index [12] on"):
        exponents, errors = kd.lyapunov_exponents(model, x, 4000, n_exponents=5, return_errors=True)
    assert abs(exponents[0]) < 0.01
    assert (errors[2:] > 0.5).all()


def test_by_default_spurious_exponents_are_left_out():
    model, history = hill_model(delay=2.0), hill()[1][0]
    exponents = kd.lyapunov_exponents(model, history, 2000)
    assert 4 <= len(exponents) < 12


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model_with_two_channels(kind):
    model = coupled_model(**KINDS[kind])
    found = kd.lyapunov_exponents(model, coupled()[0], 300)
    np.testing.assert_allclose(found, COUPLED_EXPONENTS, atol=0.05)


def test_a_plain_linear_model_has_exact_exponents_even_if_it_diverges():
    x = iterate(lambda x, old: 1.7 * x - 0.6 * old, [[0.3, 1.0], [1.0, -1.0]], 10)
    model = smooth(0.5, 0.5, n_centers=0).fit(x)
    exponents, errors = kd.lyapunov_exponents(model, x[0], return_errors=True)
    np.testing.assert_allclose(exponents, np.log([1.2, 0.5]) / 0.5)
    assert np.isnan(errors).all()


def test_units_do_not_matter():
    x = coupled() * [1e-9, 1e7] + [3e-8, -2e8]
    found = kd.lyapunov_exponents(coupled_estimator(delay=2e-3, dt=1e-3).fit(x), x[0], 50)
    np.testing.assert_allclose(
        found / 1e3, kd.lyapunov_exponents(coupled_model(), coupled()[0], 50), 1e-5
    )


def test_a_batch_gives_a_row_for_each_history():
    found = kd.lyapunov_exponents(coupled_model(), coupled()[:3], 50, n_exponents=2)
    each = [kd.lyapunov_exponents(coupled_model(), x, 50, n_exponents=2) for x in coupled()[:3]]
    np.testing.assert_array_equal(found, each)


def test_constant_inputs_equal_a_constant_sequence():
    model, history = driven_model(), np.zeros(2)
    held = kd.lyapunov_exponents(model, history, 200, inputs=0.4)
    np.testing.assert_allclose(np.exp(held), np.abs(np.roots([1, -0.5, -0.12])), atol=0.01)
    many = kd.lyapunov_exponents(model, history, 200, inputs=np.full((2, 201, 1), 0.4))
    np.testing.assert_array_equal(many, [held, held])
    named = kd.lyapunov_exponents(model, history, 200, inputs={"u": 0.4})
    np.testing.assert_array_equal(named, held)


def test_exponents_along_an_input_sequence_longer_than_one_part_of_the_run():
    u = np.repeat(np.random.default_rng(1).choice([0.2, 0.4], 1000), 5)
    found = kd.lyapunov_exponents(driven_model(), np.zeros(2), 4999, inputs=u)
    # The determinant of each step is −0.3 u, and the first 499 steps do not count.
    assert found.sum() == pytest.approx(np.log(0.3 * u[500:]).mean(), abs=2e-3)


def test_leaving_the_data_is_a_warning_and_diverging_an_error():
    with pytest.warns(kd.ExtrapolationWarning, match="at step 0"):
        kd.lyapunov_exponents(coupled_model(), np.full((3, 2), 0.8), 100)
    starts = np.random.default_rng(0).uniform(-1, 1, (30, 2))
    x = iterate(lambda x, old: 1.3 * x + 0.1 * old, starts, 5)
    with pytest.raises(ValueError, match="diverged"):
        kd.lyapunov_exponents(smooth(1.0, 1.0, n_centers=10).fit(x), x[0, :2])


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"n_steps": 3}, "n_steps"),
        ({"n_exponents": 7}, "only 6"),
        ({"n_exponents": 0}, "n_exponents"),
        ({"return_errors": "yes"}, "return_errors"),
        ({"inputs": np.zeros(100)}, "fitted without any"),
        ({"history": np.zeros((2, 2))}, "at least 3"),
        ({"history": np.full((3, 2), np.nan)}, "NaN"),
        ({"history": []}, "empty"),
    ],
)
def test_bad_arguments_are_named(arguments, complaint):
    with pytest.raises(ValueError, match=complaint):
        kd.lyapunov_exponents(coupled_model(), **{"history": coupled()[0], **arguments})


@pytest.mark.parametrize(
    ("inputs", "complaint"), [(None, "needs inputs="), (np.zeros(30), r"shape \(101, 1\)")]
)
def test_a_driven_model_needs_its_inputs(inputs, complaint):
    with pytest.raises(ValueError, match=complaint):
        kd.lyapunov_exponents(driven_model(), np.zeros(2), 100, inputs=inputs)
