"""Parameters for each run, held inputs, and delays that move, against closed forms."""

import copy
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import koopdde as kd
from koopdde._simulation import compiled_integrator, simulation
from koopdde.systems import System

pytestmark = pytest.mark.filterwarnings("error")

TIMES = np.linspace(0, 3, 13)
LINEAR = System(lambda t, x, gain, delay: gain * x(t - delay), parameters={"gain": 1, "delay": 1})


@pytest.fixture(params=["compiled", "lockstep"])
def engine(request, monkeypatch):
    if request.param == "lockstep":
        monkeypatch.setattr(simulation, "_MIN_LOCKSTEP", 1)


def by_steps(gain, delay):
    """x' = gain · x(t − delay) from the history 1."""
    terms = ((gain * np.maximum(TIMES - (k - 1) * delay, 0)) ** k for k in range(12))
    return sum(term / math.factorial(k) for k, term in enumerate(terms))


def test_each_run_has_its_own_parameters(engine):
    gains, delays, starts = [-1, 0.5, -2, 1], [1, 0.7, 1, 2], np.array([1.0, 2.0, 3.0, 4.0])
    x = kd.simulate(LINEAR, starts, 3, 0.25, parameters={"gain": gains, "delay": delays})
    assert_allclose(x[..., 0] / starts[:, None], [*map(by_steps, gains, delays)], atol=1e-6)


def test_a_large_batch_with_one_history_and_a_shared_value():
    gains = np.linspace(-1, 1, 130)
    x = kd.simulate(LINEAR, 1, 3, 0.25, parameters={"gain": gains, "delay": 0.8})
    assert_allclose(x[..., 0], [by_steps(gain, 0.8) for gain in gains], atol=1e-6)


def test_the_values_share_one_compilation(monkeypatch):
    def rhs(t, x, a, b, power):
        return x(t - a) ** power - x(t - b)

    forms = set()

    def build(*form):
        forms.add(form)
        return "not compiled"

    monkeypatch.setattr(compiled_integrator, "_build", build)
    values = {"a": [1, 2, 3], "b": [2.5, 1.5, 0.5], "power": [1, 2, 3]}
    system = System(rhs, parameters=dict.fromkeys(values, 1))
    with pytest.warns(UserWarning, match="not compiled"):
        kd.simulate(system, 1, 1, 1, parameters=values)
    assert len(forms) == 1


@pytest.mark.parametrize("name", [name for name in kd.systems.__all__ if name != "System"])
def test_every_parameter_of_a_built_in_system_takes_effect(name, monkeypatch):
    monkeypatch.setattr(simulation, "_MIN_LOCKSTEP", 1)
    make = getattr(kd.systems, name)
    values = {key: 0.9 * value + 0.01 for key, value in make().parameters.items()}
    span = 1.5 * make().delay
    found = kd.simulate(make(), 0.7, span, span / 3, parameters=values)
    assert_array_equal(found, kd.simulate(make(**values), 0.7, span, span / 3))


def test_arrays_branches_and_copies(monkeypatch):
    def rhs(t, x, rates, sign, law):
        return law(rates * x(t)) if sign > 0 else -rates * x(t)

    monkeypatch.setattr(simulation, "_MIN_LOCKSTEP", 1)
    system = System(rhs, n_channels=2, parameters={"rates": np.ones(2), "sign": 1, "law": np.sin})
    rates, signs = np.array([[1, 2], [3, 4], [5, 6]]) / 10, np.array([1, -1, 1])
    values = {"rates": rates, "sign": signs, "law": np.positive}
    for same in (system, pickle.loads(pickle.dumps(system)), copy.deepcopy(system)):
        x = kd.simulate(same, 1, 1, 1, parameters=values)
        assert_allclose(x[:, 1], np.exp(signs[:, None] * rates), rtol=1e-7)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"tau": 1}, "no parameter 'tau'; it has gain, delay"),
        ({"gain": [1, 2]}, "3 histories and 2 values"),
        ({"gain": [1, 2, 3], "delay": [1, 2]}, "3 values of gain and 2 values of delay"),
        ({"gain": []}, "0 values"),
        ({"gain": np.ones((3, 1))}, r"a number.*\(B,\)"),
        ({"gain": [1, np.nan, 1]}, "NaN"),
        ({"delay": [1, -1, 1]}, "run 1.*0 or more"),
        ([1, 2, 3], "dict"),
    ],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(ValueError, match=message):
        kd.simulate(LINEAR, [1, 2, 3], 1, 1, parameters=parameters)


def test_held_inputs(monkeypatch):
    monkeypatch.setattr(simulation, "_MIN_LOCKSTEP", 1)
    system, levels = System(lambda t, x, u: u(t - 0.4) - x(t), n_inputs=1), np.array([1.0, 2.0])
    expected = levels[:, None] * (1 - np.exp(-TIMES))
    for histories, inputs in ((0, levels[:, None, None]), ([0, 0], levels)):
        x = kd.simulate(system, histories, 3, 0.25, inputs=inputs)
        assert_allclose(x[..., 0], expected, atol=1e-7)
    assert_allclose(kd.simulate(system, 0, 3, 0.25, inputs=2)[0, :, 0], expected[1], atol=1e-7)


@pytest.fixture(params=["compiled", "scipy"])
def solve(request, monkeypatch):
    """`simulate` on one integrator alone."""
    if request.param == "scipy":
        monkeypatch.setattr(simulation, "integrate_compiled", simulation.integrate_batch)
    else:
        monkeypatch.setattr(simulation, "integrate_batch", simulation.integrate_compiled)
    return kd.simulate


def three_delays(t, x, u):
    """Channel 0 is the pantograph, whose delay starts at 0. Channel 1 is t, and serves channel 2
    as a clock: its delay depends on a delayed state and on an input, and it stays sin t."""
    then = x(t - 1 - np.sin(t) ** 2)[1] - u(t)[0]
    forcing = np.cos(t) + np.sin(t - 1 - np.sin(t) ** 2 - 0.5)
    return [-x(t / 2)[0], 1, forcing - x(then)[2]]


def test_delays_that_depend_on_time_state_and_input(solve):
    system = System(three_delays, n_channels=3, n_inputs=1, max_delay=2.5)
    x = solve(system, lambda s: [1, s, np.sin(s)], 3, 0.25, inputs=0.5)[0]
    series = sum((-TIMES) ** k / math.factorial(k) / 2 ** (k * (k - 1) / 2) for k in range(20))
    assert_allclose(x, np.c_[series, TIMES, np.sin(TIMES)], atol=2e-7)
    assert (system.delays, system.delay) == ((), 2.5)


def _ramp(t, x, slope):
    return -x(t - 1 - slope * t)


RAMP = System(_ramp, parameters={"slope": 0.0}, max_delay=2)


def test_the_kink_that_a_moving_delay_carries(solve):
    slopes = np.array([[0.25], [-0.1]])
    x = solve(RAMP, 1, 1.75, 0.25, parameters={"slope": slopes.ravel()})[..., 0]
    after = np.maximum(TIMES[:8] - 1 / (1 - slopes), 0)
    assert_allclose(x[0], (1 - TIMES[:8] + (1 - slopes) * after**2 / 2)[0], atol=1e-6)
    assert_allclose(x[1, :7], (1 - TIMES[:8] + (1 - slopes) * after**2 / 2)[1, :7], atol=1e-6)


@pytest.mark.parametrize(("slope", "remedy"), [(0.5, "Raise max_delay"), (-0.5, "Check its")])
def test_a_delay_that_leaves_its_range(slope, remedy):
    with pytest.raises(ValueError, match=rf"trajectory 1 a delay .* near t = 2.* = 2\. {remedy}"):
        kd.simulate(RAMP, 1, 3, 0.25, parameters={"slope": [0, slope]})


def test_what_a_moving_delay_needs():
    with pytest.raises(ValueError, match="max_delay"):
        System(_ramp, parameters={"slope": 0.5})
    with pytest.raises(ValueError, match="u can be read only"):
        System(lambda t, x, u: u(t / 2), n_inputs=1, max_delay=1)
    with pytest.raises(ValueError, match="needs 9 samples"):
        kd.simulate(RAMP, np.ones((1, 6, 1)), 1, 0.25)
