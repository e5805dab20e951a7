"""`koopdde.evaluate` and `score`, against errors that are summed by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

import koopdde as kd
from koopdde._selection import free_runs
from toy_data import PROPAGATIONS, estimator, fitted, plant, spirals

pytestmark = pytest.mark.filterwarnings("error")

TEST = spirals(7, seed=1)


def assert_summarises(result, model, runs, inputs=None):
    """`result` must hold the errors of one free run along each of `runs`."""
    table = np.full((len(runs), len(result.mean), model.center_images_.shape[1]), np.nan)
    for i, run in enumerate(runs):
        z = model.embed(run)
        table[i, : len(z)] = model.rollout(z[0], len(z) - 1, inputs and inputs[i]) - z
    norms, newest = np.linalg.norm(table, axis=2), table[..., -runs[0].shape[1] :]
    expected = {
        "mean": np.nanmean(norms, axis=0),
        "best": np.nanmin(norms, axis=0),
        "worst": np.nanmax(norms, axis=0),
        "rmse": np.sqrt(np.nanmean(newest**2, axis=(0, 1))),
        "forecast_rmse": np.sqrt(np.nanmean(newest[:, 1:] ** 2, axis=(0, 1))),
    }
    for name, values in expected.items():
        assert_allclose(getattr(result, name), values, atol=1e-10, err_msg=name)
    assert (result.n_runs, result.n_outside) == (len(runs), 0)


@pytest.mark.parametrize("delay", [2, 2.5])
@pytest.mark.parametrize("propagation", PROPAGATIONS)
def test_whole_trajectories_of_unequal_length(propagation, delay):
    model = fitted(propagation=propagation, delay=delay, affine=False)
    runs = [x[: 16 - 5 * (i % 3)] for i, x in enumerate(TEST)]
    assert_summarises(kd.evaluate(model, runs), model, runs)


def test_a_new_run_every_few_steps():
    result = kd.evaluate(fitted(), [TEST[0], TEST[1, :7]], n_steps=4)
    assert_summarises(result, fitted(), [TEST[0, :7], TEST[0, 4:11], TEST[0, 8:15], TEST[1, :7]])


def test_a_batch_that_is_evaluated_in_parts(monkeypatch):
    monkeypatch.setattr(free_runs, "_NUMBERS_AT_ONCE", 200)
    assert_summarises(kd.evaluate(fitted(), TEST), fitted(), TEST)


def test_inputs_drive_each_run():
    (x, u), (test, drive) = plant(), plant(2, 23, seed=1)
    model = estimator(affine=False).fit(x, inputs=u)
    assert_summarises(kd.evaluate(model, test, inputs=drive[:, :-1]), model, test, list(drive))
    result = kd.evaluate(model, test[0], inputs=drive[0], n_steps=10)
    assert_summarises(result, model, [test[0, :13], test[0, 10:]], [drive[0, :13], drive[0, 10:]])


@pytest.mark.parametrize("propagation", PROPAGATIONS)
def test_the_score_is_minus_the_rmse_of_forecasts(propagation):
    model = fitted(propagation=propagation, affine=False)
    rmse = np.sqrt(np.mean((model.forecast(TEST[:, :3], 13) - TEST[:, 3:]) ** 2))
    assert model.score(TEST) == pytest.approx(-rmse)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_errors_scale_with_the_data(unit):
    model, plain = estimator().fit(unit * spirals()), kd.evaluate(fitted(), TEST)
    result = kd.evaluate(model, unit * TEST)
    assert_allclose(result.rmse / unit, plain.rmse, rtol=1e-6)
    assert_allclose(result.worst / unit, plain.worst, rtol=1e-6)
    assert model.score(unit * TEST) / unit == pytest.approx(fitted().score(TEST))


@pytest.mark.parametrize("propagation", PROPAGATIONS)
def test_divergence_is_an_infinite_error_and_one_warning(propagation):
    growth = np.linspace(-1, 1, 9)[:, None, None] * 3.0 ** np.arange(-5, 1)[:, None]
    model = estimator(n_centers=0, propagation=propagation).fit(growth)
    test = [np.zeros(5), np.full(900, 0.1), np.zeros(9)]
    with pytest.warns(
        kd.ExtrapolationWarning, match="1 of 3 .* trajectory 1 .* diverged"
    ) as caught:
        result = kd.evaluate(model, test)
    assert (len(caught), result.n_outside) == (1, 1)
    assert result.rmse[0] == result.mean[-1] == result.worst[-1] == np.inf
    assert "1 left the training region" in repr(result)
    assert model.score(test) == -np.inf


def test_trajectories_too_short_for_a_run_are_left_out_with_a_warning():
    with pytest.warns(
        UserWarning, match=r"1 of 3 test trajectories \(the first is number 1\).* 8 "
    ):
        assert kd.evaluate(fitted(), [TEST[0], TEST[1, :7], TEST[2]], n_steps=5).n_runs == 4


def test_the_table_has_names_and_times():
    data = kd.Trajectories(spirals(), dt=0.5, names=["prey", "predator"])
    model = estimator(delay=1.0, dt=None).fit(data)
    result = kd.evaluate(model, TEST)
    assert_allclose(result.times, 0.5 * np.arange(14))
    assert "7 free runs of up to 13 steps" in repr(result)
    _, forecast, head, *rows, warning, pooled, norm = repr(result).splitlines()
    assert forecast == "Forecast RMSE: prey {:.4g}, predator {:.4g}".format(*result.forecast_rmse)
    assert "step 0" in pooled
    assert f"predator {result.rmse[1]:.4g}" in pooled
    assert "not the forecast's error" in warning
    assert norm.endswith(f"{result.mean[-1]:.3g}")
    assert head.split() == ["step", "time", "prey", "predator"]
    errors = np.sqrt(np.mean((model.forecast(TEST[:, :3], 13) - TEST[:, 3:]) ** 2, axis=0))
    assert rows[0].split() == ["1", "0.5", *(f"{error:.3g}" for error in errors[0])]
    assert rows[-1].split() == ["13", "6.5", *(f"{error:.3g}" for error in errors[-1])]


@pytest.mark.parametrize(
    ("test", "n_steps", "message"),
    [
        (TEST[:, :3], None, "3 samples, but at least 4"),
        (TEST, 14, "16 samples, but at least 17"),
        (TEST, 0, "n_steps"),
        (TEST[..., :1], None, "1 channel"),
        (TEST + np.nan, None, "test holds NaN"),
        (kd.Trajectories(TEST, dt=0.5), None, "0.5 apart"),
    ],
)
def test_bad_test_data(test, n_steps, message):
    with pytest.raises(ValueError, match=message):
        kd.evaluate(fitted(), test, n_steps=n_steps)


def test_bad_models():
    with pytest.raises(NotFittedError):
        kd.evaluate(estimator(), TEST)
    with pytest.raises(ValueError, match="must be a fitted KoopmanDDE, not ndarray"):
        kd.evaluate(TEST, fitted())
