"""Inputs with times go with the samples of those times, or are refused."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import koopdde as kd
from toy_data import estimator, plant

pytestmark = pytest.mark.filterwarnings("error")
Y, U = (part[0] for part in plant(1, 200))
MINUTES = pd.date_range("2024-03-31", periods=200, freq="min", name="time")
LOG = pd.DataFrame({"y": Y[:, 0], "u": U[:, 0]}, MINUTES)
NOISY = LOG.assign(y=LOG.y + 0.01 * np.random.default_rng(0).standard_normal(200))


def fitted(log, **changes):
    dt = kd.Trajectories(log).dt
    return estimator(n_centers=0, delay=2 * dt, dt=dt, **changes).fit(log, inputs="u")


@pytest.fixture(scope="module")
def model():
    return fitted(LOG)


@pytest.mark.parametrize("feedthrough", [False, True])
@pytest.mark.parametrize(
    "index",
    [
        MINUTES,
        MINUTES.tz_localize("UTC").tz_convert("Europe/Berlin"),
        MINUTES - MINUTES[0],
        pd.date_range("2024-01-01", periods=200, freq="D", tz="Europe/Berlin"),
        pd.date_range("2000-01-31", periods=200, freq="ME"),
        pd.period_range("2000-01", periods=200, freq="M"),
        pd.Index(0.1 * np.arange(200)),
    ],
)
def test_a_plan_is_aligned_by_time(index, feedthrough):
    log = LOG.set_axis(index)
    model, history = fitted(log, feedthrough=feedthrough), log.iloc[60:80]
    expected = model.forecast(Y[60:80], 20, inputs=U[60:100])
    for plan in (log, log[::-1], log.iloc[80:], log.iloc[79:100].u, log.drop(index[70])):
        assert_allclose(model.forecast(history, 20, inputs=plan), expected)
        latest = kd.Trajectories(history, inputs="u").latest
        assert_allclose(model.forecast(latest, 20, inputs=plan), expected)


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (LOG.drop(MINUTES[70]), "no row at the time 2024-03-31 01:10"),
        (LOG.drop(MINUTES[85]), "no row at the time 2024-03-31 01:25"),
        (LOG[61:], "no row at the time 2024-03-31 01:00"),
        (LOG[:95], "no row at the time 2024-03-31 01:35"),
        (LOG[::2], "no row at the time"),
        (LOG.resample("30s").ffill(), "another step"),
        (
            pd.concat(
                [LOG[:80], LOG[80:].set_axis(MINUTES[80] + 1.1 * (MINUTES[80:] - MINUTES[80]))]
            ),
            "another step",
        ),
        (LOG.shift(30, freq="s"), "no row at the time"),
        (LOG.tz_localize("UTC"), "time zone"),
        (LOG.set_axis(60.0 * np.arange(200)), "only one has dates"),
        (pd.concat([LOG, LOG[70:71] + 1]), "different rows at the time"),
    ],
)
def test_a_plan_that_does_not_fit_is_refused(model, plan, message):
    with pytest.raises(ValueError, match=message):
        model.forecast(LOG[["y"]][60:80], 20, inputs=plan)


def test_batches_and_other_kinds_of_table(model):
    expected = [model.forecast(Y[k : k + 20], 5, inputs=U[k : k + 25]) for k in (0, 50)]
    assert_allclose(model.forecast([LOG[:20], LOG[50:70]], 5, inputs=LOG), expected)
    plans = [LOG, LOG.assign(u=0.0)]
    assert_allclose(model.forecast(LOG[50:70], 5, inputs=plans)[0], expected[1])
    assert_allclose(model.forecast(LOG[50:70], 5, inputs=kd.Trajectories(LOG.u))[0], expected[1])
    table = pl.from_pandas(LOG.reset_index())
    assert_allclose(model.forecast(table[50:70], 5, inputs=table)["y"], expected[1][:, 0])
    with pytest.raises(ValueError, match="other times"):
        estimator(dt=60).fit(table[1:].drop("u"), inputs=table[:-1].drop("y"))


def test_a_row_that_the_history_lacks_is_taken_from_the_plan(model):
    holed = np.where(np.arange(200)[:, None] == 78, np.nan, Y)
    with pytest.warns(UserWarning, match="skip 1 sample"):
        found = model.forecast(LOG[60:80].drop(MINUTES[78]), 5, inputs=LOG)
    assert_allclose(found, model.forecast(holed[60:80], 5, inputs=U[60:85]))


def test_without_times_of_the_states_a_plan_must_be_even(model):
    assert_allclose(model.forecast(Y[:20], 5, inputs=LOG[:25]), Y[20:25], atol=1e-6)
    for plan in (LOG[:26].drop(MINUTES[9]), LOG[:25][::-1], LOG[:50:2]):
        with pytest.raises(ValueError, match="time"):
            model.forecast(Y[:20], 5, inputs=plan)
        with pytest.raises(ValueError, match="time"):
            kd.smooth(model, Y[:25], inputs=plan)


def test_smooth_goes_by_time_in_any_order(model):
    expected = NOISY.assign(y=kd.smooth(model, NOISY.y.to_numpy(), inputs=U))
    assert not np.allclose(expected.y, NOISY.y)
    pd.testing.assert_frame_equal(kd.smooth(model, NOISY[::-1]), expected[::-1])
    assert_allclose(kd.smooth(model, NOISY.y[::-1], inputs=U[::-1]), expected.y[::-1])
    assert_allclose(kd.smooth(model, NOISY.y, inputs=LOG.u[::-1]), expected.y)
    log = kd.Trajectories(NOISY[["y"]])
    assert_allclose(kd.smooth(model, log, inputs=LOG[::-1]).values[0][:, 0], expected.y)
    with pytest.raises(ValueError, match="no row at the time"):
        kd.smooth(model, NOISY.y, inputs=LOG.u.shift(5, freq="min"))
    runs = pd.concat([NOISY, NOISY.assign(u=-NOISY.u, y=-NOISY.y)], keys=["a", "b"])
    assert_allclose(kd.smooth(model, runs.y, inputs=runs.u), kd.smooth(model, runs).y)


def test_smooth_runs_a_lazy_query_once(model):
    table, orders = pl.from_pandas(NOISY.reset_index()), iter([-1, 1, 1])
    lazy = table.lazy().map_batches(lambda rows: rows[:: next(orders)])
    found = kd.smooth(model, lazy, inputs=lazy)
    assert found.reverse().equals(kd.smooth(model, table))
    assert len(list(orders)) == 2


@pytest.mark.parametrize("drifts", [False, True])
def test_a_plan_may_jitter_as_its_log_does(drifts):
    errors = np.random.default_rng(0).uniform(-0.2, 0.2, 200)
    log = LOG.set_axis(np.arange(200) + (errors.cumsum() if drifts else errors))
    model = fitted(LOG.set_axis(np.arange(200.0)))
    for k in range(50, 90, 3):
        with pytest.warns(UserWarning, match="jitters"):
            found = [model.forecast(log.iloc[:k], 100, inputs=u) for u in (log, U[: k + 100])]
        assert_allclose(*found)


def test_a_log_that_lacks_its_last_input_serves_as_its_own_plan(model):
    log = kd.Trajectories(LOG[["y"]][:50], inputs=U[:49])
    assert model.forecast(log.latest, 0, inputs=log).shape == (0, 1)
    with pytest.raises(ValueError, match="no row at the time 2024-03-31 00:49"):
        model.forecast(log.latest, 1, inputs=log)
