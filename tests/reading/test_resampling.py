"""Uneven times on a uniform grid: a clock that jitters, and resampling on request."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import koopdde as kd
from koopdde._data.trajectories import Columns
from koopdde._reading import read_like

DRIFTING = np.random.default_rng(0).uniform(0.896, 1.096, 2000).cumsum()
WAVE = pd.DataFrame({"time": DRIFTING, "x": np.sin(0.3 * DRIFTING)})


def csv(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


def states(log):
    return [piece[:, 0].tolist() for piece in log.values]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_jittered_log_goes_on_the_step_that_was_given(read, tmp_path):
    (path := tmp_path / "log.csv").write_text(WAVE.to_csv(index=False))
    assert 0.99 < kd.read(path).dt < 0.999
    for log in (kd.read(path, dt=1), read_like(path, Columns(["x"]), 1.0)):
        assert_allclose(np.diff(log.times[0]), 1)
        assert_allclose(log.values[0][1:-1, 0], np.sin(0.3 * log.times[0][1:-1]), atol=1e-3)
    true = np.sin(0.3 * np.arange(120))
    for data in (WAVE, kd.read(path)):
        model = kd.KoopmanDDE(1, 1, n_centers=0, affine=True).fit(data)
        # At the mean step, the phase would be off by 0.1.
        assert_allclose(model.forecast(true[:20], 100)[:, 0], true[20:], atol=0.01)
        assert model.score(data) > -0.01


def test_a_rounded_step_leaves_exact_times_alone(read):
    assert states(read(csv(t=np.arange(99) / 3, x=np.arange(99) ** 2), dt=0.333)) == [
        [k**2 for k in range(99)]
    ]


@pytest.mark.parametrize("at", [1, 2, 15, 28, 29])
@pytest.mark.parametrize("seed", range(4))
def test_a_jump_is_not_overshot(read, at, seed):
    t = np.arange(30) + np.random.default_rng(seed).uniform(-0.2, 0.2, 30)
    for x in (np.arange(30) >= at, np.isin(np.arange(30), [at, at + 1])):
        (values,) = read(csv(time=t, x=1 + 1999.0 * x), dt=1).values
        assert 1 <= values.min() < 1000 < values.max() <= 2000


@pytest.mark.parametrize("spell", ["{:.11f}".format, lambda t: repr(float(t)), str])
@pytest.mark.parametrize(("start", "dt"), [(-2, 1e-4), (900, 1 / 3), (0, 0.1)])
def test_times_in_single_precision_change_no_value(read, spell, start, dt):
    x = np.arange(500) % 3 * 0.5
    log = read(csv(time=[spell(np.float32(start + dt * k)) for k in range(500)], x=x))
    assert (states(log), log.dt) == ([x.tolist()], pytest.approx(dt, rel=1e-5))


def test_a_solvers_steps_are_interpolated(read):
    run = solve_ivp(lambda t, y: [y[1], -y[0]], (0, 20), [0, 1], rtol=1e-7, atol=1e-9)
    log = read(csv(time=run.t, x=run.y[0]), dt=0.25, resample="interpolate")
    assert_allclose(log.times[0], 0.25 * np.arange(81))
    assert_allclose(log.values[0][:, 0], np.sin(log.times[0]), atol=2e-5)


def test_an_event_stays_a_jump_and_inputs_are_held(read):
    text = csv(time=[0, 2.5, 2.5, 4.2, 5], x=[0, 2.5, 10, 11.7, 12.5], u=[1, 1, 7, 9, 9])
    log = read(text, inputs="u", dt=1, resample="interpolate")
    assert states(log)[0] == pytest.approx([0, 1, 2, 10.5, 11.5, 12.5], abs=1e-5)
    assert log.inputs[0].ravel().tolist() == [1, 1, 1, 7, 7, 9]


def test_a_row_on_each_change_is_held(read):
    log = read("time,p,q\n0,1,5\n5,900,\n6,905,\n20,,6\n29,2,\n30,1,\n", dt=10, resample="hold")
    assert log.values[0].T.tolist() == [[1, 905, 905, 1], [5, 5, 6, 6]]
    assert "longest pause is 14, at line 4" in str(log)
    runs = csv(run=[*"aaabbb"], time=[0.1, 0.3, 0.5, 0.1, 0.11, 0.3], x=range(6))
    assert states(read(runs, dt=0.1, resample="hold")) == [[0, 0, 1, 1, 2], [3, 4, 5]]


def test_tags_and_dates_are_resampled_from_whole_steps(read):
    times = [f"2024-03-14 09:{t}" for t in ("00:07", "02:30", "04:00", "00:02", "01:59")]
    text = csv(time=times, tag=[*"xxxuu"], value=[1, 2, 3, 10, 20])
    log = read(text, states="x", inputs="u", dt=60, resample="hold")
    assert np.array_equal(log.times[0], pd.date_range("2024-03-14 09:01", periods=4, freq="min"))
    assert (states(log), log.inputs[0].ravel().tolist()) == ([[1, 1, 2, 3]], [10, 20, 20, 20])


def test_planned_inputs_do_not_prolong_the_states(read):
    log = read("time,x,u\n0,1,5\n2,3,5\n3.5,,6\n4,,\n", inputs="u", dt=1, resample="hold")
    assert (states(log), log._planned_inputs.ravel().tolist()) == ([[1, 1, 3]], [5, 6])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "resample='interpolate'.*'hold'"),
        ({"resample": "hold"}, "needs dt"),
        ({"resample": "mean", "dt": 1}, "resample must be"),
        ({"resample": "hold", "dt": 1, "time": False}, "Give time"),
        ({"resample": "hold", "dt": 1e6}, "smaller dt"),
        ({"resample": "hold", "dt": 1e-13}, "larger dt"),
    ],
)
def test_refusals(read, options, message):
    times = np.random.default_rng(0).exponential(size=99).cumsum()
    with pytest.raises((ValueError, MemoryError), match=message):
        read(csv(time=times, x=np.sin(times)), **options)
