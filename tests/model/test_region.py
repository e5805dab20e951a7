"""Warnings and masks for forecasts that leave the data: no silence, and no false alarms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import koopdde as kd
from toy_data import METHODS, PROPAGATIONS, estimator, fitted, hill, plant, spirals

pytestmark = pytest.mark.filterwarnings("error")

# x⁺ = 1.5 x, seen within [-1, 1].
GROWTH = np.linspace(-1, 1, 201)[:, None, None] * 1.5 ** np.arange(-5.0, 1)[:, None]


def growth_model(**settings):
    return estimator(delay=1, n_nodes=2, standardize=False, **settings).fit(GROWTH)


@pytest.mark.parametrize("affine", [False, True])
@pytest.mark.parametrize("propagation", PROPAGATIONS)
@pytest.mark.parametrize("method", METHODS)
def test_growth_for_5000_steps_is_never_silent(method, propagation, affine):
    model = growth_model(method=method, propagation=propagation, affine=affine)
    with pytest.warns(kd.ExtrapolationWarning, match=r"trajectory 0 from step [345]\b") as caught:
        warned = model.forecast([0.2, 0.3], 5000)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    values, outside = model.forecast([0.2, 0.3], 5000, return_outside=True)
    assert_array_equal(values, warned)
    assert_allclose(values[:2, 0], [0.45, 0.675], atol=0.01)
    assert outside[5:].all()
    assert np.abs(values[~outside]).max() <= 1.5
    assert not np.isinf(values).any()
    assert ("diverged" in str(caught[0].message)) == np.isnan(values[-1, 0])


@pytest.mark.parametrize("method", METHODS)
def test_a_linear_path_that_fades_beyond_narrow_kernels_is_outside(method):
    model = growth_model(
        method=method, propagation="linear", affine=False, support=1.0, smoothness=1
    )
    values, outside = model.forecast([[[0.2], [0.3]], [[0.002], [0.003]]], 8, return_outside=True)
    assert np.abs(values).max() < 1.5  # within the box, which the truth leaves at the fourth step
    assert outside[0, 3:].all()
    assert not outside[0, :2].any()
    assert not outside[1].any()
    assert model.rollout([0.2, 0.3], 8, return_outside=True)[1][4:].all()


@pytest.mark.parametrize("propagation", PROPAGATIONS)
def test_the_warning_and_the_mask_name_the_same_steps(propagation):
    model = growth_model(propagation=propagation, n_centers=0)
    z0 = np.array([1e-9, 1.0, 0.1, 90.0, 0.0])[:, None] * [1 / 1.5, 1]
    # The region ends a quarter of the data's range beyond the data, at 1.5.
    z0[1] *= 0.9
    message = "3 of 5 .* 1 from step 2, trajectory 2 from step 7, trajectory 3 from step 0 "
    with pytest.warns(kd.ExtrapolationWarning, match=message):
        model.rollout(z0, 10)
    expected = np.arange(11) >= np.array([99, 2, 7, 0, 99])[:, None]
    assert_array_equal(model.rollout(z0, 10, return_outside=True)[1], expected)
    assert_array_equal(model.forecast(z0[..., None], 10, return_outside=True)[1], expected[:, 1:])
    assert_array_equal(model.rollout(z0[2], 10, return_outside=True)[1], expected[2], strict=True)


@pytest.mark.parametrize("size", [30.0, 1e200, 1.7e308])
@pytest.mark.parametrize("affine", [False, True])
@pytest.mark.parametrize("propagation", PROPAGATIONS)
def test_a_wild_history_affects_no_other(propagation, affine, size):
    model, history = fitted(propagation=propagation, affine=affine), spirals()[:, :3].copy()
    expected = model.forecast(history, 20)
    history[7] = size * np.array([[1, -1], [-1, 1], [1, 1]])
    with pytest.warns(kd.ExtrapolationWarning, match="1 of 40 .* trajectory 7 from step 0"):
        found = model.forecast(history, 20)
    assert_array_equal(np.delete(found, 7, axis=0), np.delete(expected, 7, axis=0))


def test_one_short_warning_covers_a_batch_that_is_run_in_parts():
    z0 = np.zeros((300_000, 2))
    z0[5::50_000], z0[-1] = [0.6, 0.9], [8, 9]
    message = "7 of 300,000 .* trajectory 200005 from step 2, and 2 more, the earliest from step 0"
    with pytest.warns(kd.ExtrapolationWarning, match=message) as caught:
        growth_model(n_centers=0).rollout(z0, 2)
    assert len(caught) == 1


@pytest.mark.parametrize("propagation", PROPAGATIONS)
def test_a_history_within_the_range_but_unlike_the_data_is_outside(propagation):
    x = np.sin(0.1 * np.arange(300))
    model = estimator(propagation=propagation).fit(x)
    assert not model.forecast(x[:77], 200, return_outside=True)[1].any()
    assert model.forecast([0.9, -0.9, 0.9], 1, return_outside=True)[1].all()


def test_inputs_beyond_those_of_the_training_are_outside():
    x, u = plant()
    drive = u[0].copy()
    drive[30] = 1.8
    outside = estimator().fit(x, inputs=u).forecast(x[0, :3], 77, drive, return_outside=True)[1]
    first_affected = 31 - 3
    assert not outside[: first_affected - 1].any()
    assert outside[first_affected:].all()


@pytest.mark.parametrize("propagation", PROPAGATIONS)
@pytest.mark.parametrize("n_centers", [50, 500])
def test_no_alarm_on_the_papers_test_set(n_centers, propagation):
    train, test = hill()
    model = kd.KoopmanDDE.paper(1, 0.1, n_nodes=3, n_centers=n_centers, propagation=propagation)
    assert not model.fit(train).forecast(test[:, :11], 300, return_outside=True)[1].any()


@pytest.mark.parametrize("n_centers", [0, 1, 10, 60, 89])
@pytest.mark.parametrize("lag", [3, 30])
def test_no_alarm_on_new_noise_however_many_states_are_centers(lag, n_centers):
    noise = np.random.default_rng(0).uniform(-1, 1, 120 + 50 * 31)
    settings = {"delay": lag, "n_nodes": lag + 1, "n_centers": n_centers}
    model = estimator(support=300.0, ridge=10.0, **settings).fit(noise[: 90 + lag])
    assert not model.forecast(noise[120:].reshape(50, 31, 1), 9, return_outside=True)[1].any()


@pytest.mark.parametrize("propagation", PROPAGATIONS)
@pytest.mark.parametrize("method", METHODS)
def test_no_alarm_on_new_trajectories_of_the_same_kind(method, propagation):
    model = fitted(method=method, propagation=propagation)
    assert not model.forecast(spirals(500, seed=1)[:, :3], 50, return_outside=True)[1].any()
