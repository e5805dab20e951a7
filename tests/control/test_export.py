import sys

import casadi
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import driven_plants as plants
import koopdde as kd
from model.term_models import term_model, typical

pytestmark = pytest.mark.filterwarnings("error")


@given(
    st.integers(0, 999),
    st.integers(1, 2),
    st.integers(0, 2),
    st.integers(1, 3),
    *[st.booleans()] * 3,
)
def test_it_is_predict(seed, n, m, smoothness, whole, between, feedthrough):
    rng, feedthrough = np.random.default_rng(seed), feedthrough and m > 0
    kinds = {"whole": whole, "feedthrough": feedthrough, "delay": 4.4 if between else None}
    model = term_model(rng, n, m, 4, (1, 2, 4), smoothness=smoothness, **kinds)
    layout = model._fitted.surrogate.layout
    z, u = (
        typical(rng, layout, (4,)).ravel(),
        typical(rng, layout, (model.window_ + feedthrough,), 1),
    )
    step, arguments = kd.to_casadi(model), [z, u.ravel()] if m else [z]
    assert_allclose(step(*arguments).full()[:, 0], model.predict(z, u), atol=1e-12)
    jacobian = step.factory("jacobian", step.name_in(), ["jac:z_next:z"])
    assert_allclose(jacobian(*arguments).full(), model.jacobian(z, u), atol=1e-10)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"propagation": "relift", "solver": "multilevel", "n_centers": 300},
        {"affine": True, "method": "least_squares", "standardize": True},
        {"propagation": "relift", "relevance": [[0.5], [1], [2]], "solver": "sparse"},
        {"affine": True, "method": "least_squares", "n_centers": 0},
    ],
)
def test_models_of_the_whole_window(settings):
    x = np.sin(0.3 * np.arange(500)) + 0.3 * np.sin(0.71 * np.arange(500))
    settings = {"n_nodes": 3, "n_centers": 40, "support": 1.5, **settings}
    model = kd.KoopmanDDE.paper(4, 1, **settings).fit(x)
    states = model.embed(x)[::50]
    assert_allclose(kd.to_casadi(model)(states.T).full().T, model.predict(states), atol=1e-9)


def states_at_centers(model):
    """For each term, a state at which it lies on its first center."""
    surrogate = model._fitted.surrogate
    for term in surrogate.equations.terms:
        scaled = np.zeros(model.window_)
        scaled[[-1 - lag for _, lag in term.taps]] = (
            np.linalg.pinv(term.projection) @ term.centers[0]
        )
        yield surrogate.layout.unscaled(scaled)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("smoothness", [1, 2, 3])
@pytest.mark.parametrize("symbols", [casadi.SX, casadi.MX])
def test_second_derivatives_at_and_around_a_center(smoothness, symbols, whole):
    rng = np.random.default_rng(1)
    model = term_model(rng, 1, 0, 3, (1, 2), smoothness=smoothness, whole=whole)
    z = symbols.sym("z", 3)
    hessian = casadi.Function("h", [z], [casadi.hessian(kd.to_casadi(model)(z)[-1], z)[0]])
    for center in model.centers_[::9] if whole else states_at_centers(model):
        for point in center + np.r_[0, np.logspace(-12, -2, 11), 1e3][:, None]:
            up, down = (model.jacobian(point + e * np.eye(3))[:, -1] for e in (1e-6, -1e-6))
            assert_allclose(hessian(point).full(), (up - down) / 2e-6, atol=2e-6)


def test_clear_errors(monkeypatch):
    model = plants.model_of(plants.lag)
    assert kd.to_casadi(model, "tank").name() == "tank"
    for name in ("two words", "main", "double"):
        with pytest.raises(ValueError, match="name must be"):
            kd.to_casadi(model, name)
    monkeypatch.setitem(sys.modules, "casadi", None)
    with pytest.raises(ImportError, match="pip install casadi"):
        kd.to_casadi(model)
