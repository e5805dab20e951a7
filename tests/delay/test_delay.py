from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import odeint
from scipy.signal import lfilter

import koopdde as kd
from koopdde._delay import lag_signals
from toy_data import hill, plant

pytestmark = pytest.mark.filterwarnings("error")
TIME = np.arange(600)


@cache
def mackey_glass(delay=17.0):
    return kd.simulate(kd.systems.mackey_glass(delay=delay), 1.2, duration=1000, dt=1.0)[0, 200:]


def noisy(x, share):
    return x + share * np.std(x) * np.random.default_rng(0).standard_normal(np.shape(x))


def white(size):
    return np.random.default_rng(1).standard_normal(size)


def lorenz():
    def rhs(y, t):
        return [10 * (y[1] - y[0]), y[0] * (28 - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]]

    return odeint(rhs, [1, 1, 20], 0.03 * TIME)


def van_der_pol():
    return odeint(lambda y, t: [y[1], (1 - y[0] ** 2) * y[1] - y[0]], [0.1, 0], 0.2 * TIME)


@pytest.mark.parametrize(("noise", "tolerance"), [(0, 0.01), (0.01, 0.05), (0.05, 0.2)])
def test_a_delay_between_samples_is_found_in_noise(noise, tolerance):
    estimate = kd.estimate_delay(noisy(mackey_glass(17.4), noise), 1.0, max_delay=40)
    assert estimate.delay == pytest.approx(17.4, abs=tolerance)
    assert (estimate.found, estimate.reason, estimate.state_delay) == (True, "", estimate.delay)
    assert np.isnan(estimate.input_delay)
    assert str(estimate).startswith("Delay 17.")


def test_the_scores_dip_at_the_delay():
    estimate = kd.estimate_delay(mackey_glass(), 1.0, max_delay=30)
    assert (np.diff(estimate.candidates) > 0).all()
    assert (estimate.candidates[0], estimate.candidates[-1]) == (1, 30)
    assert estimate.candidates[estimate.scores.argmin()] == pytest.approx(17, abs=0.02)
    assert np.median(estimate.scores) > 100 * estimate.scores.min()


@pytest.mark.parametrize(
    ("name", "histories", "duration", "dt"),
    [
        ("ikeda", 0.5, 80, 0.1),
        ("nicholson", 1.0, 400, 0.5),
        ("hutchinson", 0.5, 40, 0.05),
        ("tumor_immune", np.random.default_rng(0).uniform(0.1, 1, (64, 2)), 5, 0.1),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_built_in_systems(name, histories, duration, dt):
    system = getattr(kd.systems, name)()
    x = kd.simulate(system, histories, duration, dt)
    estimate = kd.estimate_delay(x, dt, max_delay=1.8 * system.delay)
    assert estimate.delay == pytest.approx(system.delay, abs=dt / 4)


def test_many_short_trajectories_from_constant_histories():
    assert kd.estimate_delay(noisy(hill()[0][:100], 0.01), 0.1).delay == pytest.approx(1, abs=0.02)


def test_many_pieces_that_are_little_longer_than_max_delay():
    pieces = [mackey_glass()[first : first + 40] for first in range(0, 750, 10)]
    estimate = kd.estimate_delay([*pieces, mackey_glass()[:3]], 1.0, max_delay=25)
    assert estimate.delay == pytest.approx(17, abs=0.05)


def test_a_settled_cycle_is_not_taken_for_its_period():
    x = kd.simulate(kd.systems.nicholson(), 0.5, duration=1800, dt=1.0)[0, 1000:]
    assert kd.estimate_delay(x, 1.0, max_delay=60).delay == pytest.approx(15, abs=0.1)


def test_very_fine_samples():
    x = kd.simulate(kd.systems.mackey_glass(), 1.2, duration=500, dt=0.05)
    assert kd.estimate_delay(noisy(x, 0.05), 0.05, max_delay=40).delay == pytest.approx(17, abs=0.1)


WITHOUT_DELAY = {
    "white noise": lambda: white(600),
    "random walk": lambda: white(600).cumsum(),
    "filtered noise": lambda: lfilter([1], [1, -1.7, 0.8], white(600)),
    "sine": lambda: np.sin(0.31 * TIME),
    "noisy sine": lambda: noisy(np.sin(0.31 * TIME), 0.02),
    "damped sine": lambda: np.exp(-0.01 * TIME) * np.cos(0.3 * TIME),
    "ramp": lambda: TIME,
    "step": lambda: TIME > 200,
    "Lorenz": lorenz,
    "one channel of Lorenz": lambda: lorenz()[:, 0],
    "one channel of van der Pol": lambda: noisy(van_der_pol()[:, 0], 0.01),
}


@pytest.mark.parametrize("name", WITHOUT_DELAY)
def test_no_delay_is_invented(name):
    with pytest.warns(UserWarning, match="No delay up to 25 stands out") as caught:
        estimate = kd.estimate_delay(WITHOUT_DELAY[name](), 1.0, max_delay=25)
    assert not estimate.found
    assert np.isnan([estimate.delay, estimate.state_delay, estimate.input_delay]).all()
    assert np.isfinite(estimate.scores).all()
    assert estimate.reason in str(caught[0].message)


def test_a_delay_just_beyond_the_range_is_pointed_out():
    with pytest.warns(UserWarning, match="near 17; raise max_delay"):
        assert not kd.estimate_delay(mackey_glass(), 1.0, max_delay=15).found


def test_dead_time_of_an_input():
    x, u = plant()
    estimate = kd.estimate_delay(x, 0.5, max_delay=4, inputs=u)
    assert estimate.delay == estimate.input_delay == pytest.approx(1.0, abs=0.05)
    assert np.isnan(estimate.state_delay)


def test_dead_time_beside_a_delay_of_the_state():
    def rhs(t, x, u):
        return u(t - 0.5) - x(t) - 1.2 * np.tanh(x(t - 2))

    u = np.repeat(np.random.default_rng(0).uniform(-1, 1, 100), 10)
    x = kd.simulate(kd.systems.System(rhs, n_inputs=1), 0.0, 100, 0.1, inputs=u)[0]
    estimate = kd.estimate_delay(noisy(x, 0.01), 0.1, max_delay=3, inputs=u)
    assert estimate.delay == estimate.state_delay == pytest.approx(2, abs=0.02)
    assert estimate.input_delay == pytest.approx(0.5, abs=0.02)
    assert "inputs: 0." in str(estimate)


def test_channels_and_inputs_that_say_nothing_do_no_harm():
    x = np.column_stack([np.ones(801), mackey_glass(), white(801)])
    estimate = kd.estimate_delay(x, 1.0, max_delay=20, inputs=white((800, 1))[::-1])
    assert estimate.delay == pytest.approx(17, abs=0.05)
    assert np.isnan(estimate.input_delay)


@settings(max_examples=4)
@given(st.integers(-200, 200), st.floats(-100, 100), st.integers(-9, 9))
def test_units_do_not_matter(power, offset, time_power):
    x, dt = (mackey_glass()[:300] + offset) * 10.0**power, 10.0**time_power
    assert kd.estimate_delay(x, dt, max_delay=20 * dt).delay / dt == pytest.approx(17, abs=0.01)


def test_a_table_brings_its_step():
    table = pd.DataFrame(mackey_glass()[:300], index=pd.Index(0.5 * TIME[:300], name="t"))
    assert kd.estimate_delay(table, max_delay=10).delay == pytest.approx(8.5, abs=0.01)
    with pytest.raises(ValueError, match=r"0\.5 apart"):
        kd.estimate_delay(table, 1.0)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"dt": None}, "Give dt"),
        ({"dt": -1.0}, "dt must be"),
        ({"max_delay": 2}, "between 3"),
        ({"max_delay": 600}, "longest trajectory"),
        ({"x": np.ones(100)}, "constant"),
        ({"x": TIME[:30]}, "too short"),
        ({"x": np.ones((50, 5, 1))}, "too short"),
        ({"x": np.where(TIME % 10 < 4, np.nan, TIME)}, "3 NaN in a row"),
        ({"inputs": TIME[:50]}, "inputs"),
    ],
)
def test_bad_arguments_are_named(arguments, complaint):
    with pytest.raises(ValueError, match=complaint):
        kd.estimate_delay(**{"x": np.sin(TIME), "dt": 1.0, **arguments})


def test_the_measures_of_a_noisy_sine():
    sine = np.sqrt(2) * np.sin(2 * np.pi * np.arange(6000) / 60)
    pieces = [noisy(sine, 0.1)[:, None]]
    noise = lag_signals.noise_levels(pieces)
    assert noise == pytest.approx(0.1, rel=0.1)
    assert 10 <= lag_signals.timescale(pieces) <= 12  # 2 − 2 cos(2π lag / 60) passes 1 at 10
    np.testing.assert_array_equal(lag_signals.echoes(pieces, noise, 100), [30, 60, 90])


@pytest.mark.parametrize(("period", "hole"), [(7, 1), (4, 3), (300, 40)])
def test_samples_may_be_missing(period, hole):
    x = noisy(mackey_glass(), 0.01)
    x[np.arange(len(x)) % period < hole] = np.nan
    assert kd.estimate_delay(x, 1.0, max_delay=30).delay == pytest.approx(17, abs=0.1)


def test_inputs_stay_aligned_across_a_gap():
    x, u = (v[0].copy() for v in plant(length=300))
    x[100:111] = np.nan
    assert kd.estimate_delay(x, 1.0, max_delay=6, inputs=u).input_delay == pytest.approx(2, abs=0.1)


def test_a_delay_that_follows_the_state_is_not_called_fixed():
    def rhs(t, x):
        old = x(t - 17 - 6 * (x(t)[0] - 0.9))
        return 0.2 * old / (1 + old**10) - 0.1 * x(t)

    x = kd.simulate(kd.systems.System(rhs, max_delay=21), 0.9, duration=900, dt=1.0)[0, 100:]
    with pytest.warns(UserWarning, match="delay of the states grows with x"):
        estimate = kd.estimate_delay(x, 1.0, max_delay=25)
    assert estimate.delay == pytest.approx(17 + 6 * (x.max() - 0.9), abs=0.2)


def test_each_link_of_a_network_has_its_own_delay():
    x1 = mackey_glass()[:, 0]
    x2 = lfilter([0] * 7 + [0.15, 0.15], [1, -0.7], x1**2 - 1)
    estimate = kd.estimate_delay(np.c_[x1, x2][50:], 1.0, max_delay=25)
    # The trapezoid rule for x2' = f(x1(t − 7)) − c x2.
    assert estimate.links == pytest.approx({("x1", "x1"): 17, ("x1", "x2"): 7}, abs=0.1)
    assert estimate.delay == pytest.approx(17, abs=0.1)
    assert "x2 ← x1" in str(estimate)
