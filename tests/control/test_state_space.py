import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

import driven_plants as plants
import koopdde as kd
from model.term_models import estimator_of, term_model, typical, with_channels

pytestmark = pytest.mark.filterwarnings("error")


@given(st.integers(0, 999), st.integers(1, 3), st.integers(1, 2), st.booleans(), st.booleans())
def test_it_follows_the_model_near_rest(seed, n, m, feedthrough, whole):
    rng = np.random.default_rng(seed)
    model = term_model(rng, n, m, 4, (2, 2), whole=whole, feedthrough=feedthrough)
    layout, window = model._fitted.surrogate.layout, model.window_
    held = typical(rng, layout, (), inputs=True)
    drive = np.tile(held, (window + 300, 1))
    settled = model.rollout(np.tile(layout.offset[:n], 4), 300, inputs=drive)[-1]
    rest, nudges = settled[-n:], np.zeros((window + 20, m))
    nudges[window - 1 + feedthrough :] = rng.uniform(-1, 1, (21 - feedthrough, m))
    up, down = (
        model.forecast(np.tile(rest, (window, 1)), 20, inputs=held + size * nudges)
        for size in (1e-5, -1e-5)
    )
    system = kd.linearize(model, rest, inputs=held)
    found = signal.dlsim(system, nudges)[1][window:]
    assert_allclose(found, (up - down) / 2e-5, atol=1e-7)


def test_nodes_between_samples():
    u = plants.levels(400, 2)
    model = plants.linear(3).set_params(n_nodes=3).fit(plants.response(plants.lag, u), inputs=u)
    rest = model.forecast(np.zeros(4), 300, inputs=np.zeros(303))[-1]
    system = kd.linearize(model, rest, inputs=0)
    inputs = np.r_[np.zeros(3), u[:30, 0] / 2]
    moved, still = (model.forecast(np.zeros(4), 29, inputs=size * inputs) for size in (1, 0))
    assert_allclose(signal.dlsim(system, inputs)[1][4:], moved - still, atol=1e-10)


def test_the_transfer_function_of_a_known_plant():
    slope = 0.15 / np.cosh(1.5 * 0.3) ** 2
    model = plants.model_of(plants.valve)
    rest = model.forecast(np.zeros(3), 200, inputs=np.full(202, 0.3))[-1]
    system = kd.linearize(model, rest, inputs=0.3)
    z = np.exp(1j * np.linspace(0, 1, 9))
    found = [(system.C @ np.linalg.solve(v * np.eye(3) - system.A, system.B)).item() for v in z]
    assert_allclose(found, slope / (z * (z**2 - 1.4 * z + 0.5)), rtol=0.03)
    assert (system.dt, system.D.item()) == (1, 0)


@pytest.mark.parametrize(
    ("state_lags", "input_lags", "n_states"), [([0], [0], 1), ([0, 1], [8], 9), ([0, 30], [2], 31)]
)
def test_lags_that_are_not_read_have_no_states(state_lags, input_lags, n_states):
    surrogate = term_model(np.random.default_rng(0), 1, 1, 50, (1,))._fitted.surrogate
    slopes = {(0, lag): 0.3 for lag in state_lags} | {(1, lag): 1.0 for lag in input_lags}
    surrogate = with_channels(surrogate, slopes=slopes, bias=0.0, terms=())
    rest, held = surrogate.layout.offset
    assert len(kd.linearize(estimator_of(surrogate), rest, inputs=held).A) == n_states


def test_a_result_of_equilibria_is_taken():
    model = plants.model_of(plants.lag)
    (rest,) = kd.equilibria(model, inputs=0.2)
    gain = signal.dstep(kd.linearize(model, rest, inputs=0.2), n=99)[1][0][-1]
    assert gain == pytest.approx(1.5)


def test_bad_points():
    model = plants.model_of(plants.lag)
    with pytest.warns(UserWarning, match="does not rest"):
        kd.linearize(model, 0.5, inputs=0)
    with pytest.warns(kd.ExtrapolationWarning):
        kd.linearize(model, 15, inputs=10)
    with pytest.raises(ValueError, match="needs inputs="):
        kd.linearize(model, 0)
    with pytest.raises(ValueError, match="equilibrium has shape"):
        kd.linearize(model, [0, 0], inputs=0)
    with pytest.raises(ValueError, match="without inputs"):
        kd.linearize(plants.linear(1).fit(np.sin(np.arange(50))), 0)
