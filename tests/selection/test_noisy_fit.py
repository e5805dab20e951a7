"""The automatic fit on records with noise, spikes and holes. Errors are against the truth."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

import koopdde as kd
from driven_plants import integrator, lag, levels, response, valve
from known_noise import rms
from koopdde._data.record import Record
from koopdde._diagnoses.feedback import answers_the_channel
from koopdde._model.samples import Samples

pytestmark = pytest.mark.filterwarnings("error")
NOISE, CUT = 0.03, 900


def noisy(x, size=NOISE, seed=1):
    return x + size * np.random.default_rng(seed).standard_normal(x.shape)


@cache
def valve_record():
    u = levels(1200, 6)
    return response(valve, u)[:-1], u


def free_run_error(seen):
    x, u = valve_record()
    model = kd.KoopmanDDE(4, 1).fit(seen[:CUT], inputs=u[:CUT])
    return model, rms(model.forecast(seen[:CUT], len(x) - CUT, inputs=u) - x[CUT:])


def test_a_free_run_is_well_below_the_noise_which_is_reported():
    model, error = free_run_error(noisy(valve_record()[0]))
    assert error < NOISE / 3
    assert model.report_.noise == pytest.approx([NOISE], rel=0.1)


def test_spikes_and_holes_are_set_aside_and_counted():
    seen, places = noisy(valve_record()[0]), [100, 333, 500, 501, 820]
    seen[np.random.default_rng(2).random(len(seen)) < 0.1] = np.nan
    seen[places] = 25
    model, error = free_run_error(seen)
    assert error < NOISE / 3
    assert model.report_.spikes[:, 1].tolist() == places
    assert model.report_.n_missing == np.isnan(seen[:CUT]).sum()


def test_a_channel_that_is_measured_every_third_step_is_enough():
    u = levels(900, 6)
    x = response(lag, u)[:-1]
    seen = np.where(np.arange(900)[:, None] % 3 == 0, noisy(x), np.nan)
    model = kd.KoopmanDDE(5, 1).fit(seen[:700], inputs=u[:700])
    assert rms(model.forecast(seen[:700], 200, inputs=u) - x[700:]) < NOISE / 2


def test_noise_does_not_bias_the_pole_as_it_does_a_regression():
    u = levels(1500)
    x = noisy(lfilter([0, 0.1], [1, -0.9], u, axis=0), 0.05)
    regressed = np.linalg.lstsq(np.c_[x[:-1], u[:-1]], x[1:], rcond=None)[0][0, 0]
    model = kd.KoopmanDDE(1, 1).fit(x, inputs=u)
    step = model.forecast(np.zeros((2, 1)), 100, inputs=np.full((101, 1), 0.3))
    assert regressed < 0.82
    assert step[-1, 0] == pytest.approx(0.3, rel=0.05)


def test_one_step_test_gives_the_gain_and_the_time_constant():
    u = np.where(np.arange(300)[:, None] < 60, 0.0, 10.0)
    x = 5 + lfilter([0] * 6 + [0.1], [1, -0.95], u, axis=0)
    model = kd.KoopmanDDE(dt=1).fit(noisy(x, 0.1), inputs=u)
    got = model.forecast(noisy(x, 0.1, seed=2)[:60], 240, inputs=u / 2)
    assert rms(got - (5 + (x[60:] - 5) / 2)) < 0.1


def test_a_level_that_integrates_is_forecast_far_from_the_levels_seen():
    u = levels(1000, 5)
    x = response(integrator, u)[:-1]
    with pytest.warns(UserWarning, match="looks like an integrator"):
        model = kd.KoopmanDDE(4, 1).fit(noisy(x)[:800], inputs=u[:800])
    assert rms(model.forecast(noisy(x)[:800] + 500, 200, inputs=u) - x[800:] - 500) < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_a_short_record_of_a_linear_plant_keeps_a_linear_model(seed):
    u = levels(300, 2, seed=seed)
    x = response(lag, u)[:-1]
    seen = noisy(x, 0.1, seed)
    model = kd.KoopmanDDE(dt=1).fit(seen[:200], inputs=u[:200])
    assert model.settings_["n_centers"] == 0
    assert rms(model.forecast(seen[:200], 100, inputs=u) - x[200:]) < 0.05


def test_a_wavy_function_of_the_whole_window_is_learned_far_below_the_noise():
    u = np.random.default_rng(0).uniform(-1, 1, 3500)
    x = np.r_[0, 0, np.cos(4 * np.hypot(u[1:], u[:-1]))][:-1]
    model = kd.KoopmanDDE(1, 1).fit(noisy(x)[:3300], inputs=u[:3300])
    assert rms(model.forecast(x[:3300], 200, inputs=u)[:, 0] - x[3300:]) < NOISE / 4


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(4))
def test_a_relay_s_loop_gives_the_plant_and_not_the_relay(seed):
    rng = np.random.default_rng(seed)
    target = np.repeat(rng.uniform(-0.5, 0.5, 20), 75)
    load = lfilter([0.03], [1, -0.998], rng.standard_normal(1500))
    x, u, seen = np.zeros(1501), np.zeros(1500), np.zeros(1500)
    for k in range(1500):
        seen[k] = x[k] + 0.02 * rng.standard_normal()
        gap = target[k] - seen[k]
        u[k] = np.sign(gap) if abs(gap) > 0.15 else u[k - 1]
        x[k + 1] = 0.95 * x[k] + 0.05 * (2 * u[k - 3] + load[k])
    model = kd.KoopmanDDE(dt=1).fit(seen, inputs=u)
    plans = np.array([np.r_[u[:-1], np.full(60, level)] for level in (-0.2, 0.2)])
    runs = model.forecast(seen, 60, inputs=plans[..., None], return_outside=True)[0][:, -1, 0]
    assert (runs[1] - runs[0]) / 0.4 == pytest.approx(2 * (1 - 0.95**57), rel=0.2)


def test_an_input_that_adds_up_another_is_no_feedback():
    """As a cell's charge adds up its current, which the voltage shows."""
    current = lfilter([1], [1, -0.5], np.random.default_rng(0).standard_normal(1000))
    inputs = np.c_[current, np.cumsum(current) / 30]
    record = Record(current[:, None] + noisy(0 * current)[:, None], inputs, np.array([1000]))
    assert answers_the_channel(Samples(record), 2, [2])
    assert not answers_the_channel(Samples(record), 2, [1, 2])
