"""Analyses of models with hidden signals, against their equations in plain NumPy."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import koopdde as kd
import reference
from dynamics.known_dynamics import farthest
from model import plain_signals
from model.hidden_models import EVERY_KIND, blank, equations_of, in_units, model_of, table_of

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.parametrize("kind", EVERY_KIND)]
HELD, ROWS = np.array([0.3, -0.2]), 12


@cache
def at_rest(kind):
    """The last rows of a long run at held inputs."""
    equations = equations_of(kind)
    table = plain_signals.run(equations, blank(equations, np.tile(HELD, (200, 1))), 0)
    return np.tile(table[-2], (ROWS, 1))


def multipliers_of(kind):
    """A load is no part of the plant, and so has none."""
    equations, rest = equations_of(kind), at_rest(kind)
    stores = [column for column in equations.stores if not equations[column].process]
    columns = [*range(equations.n_channels), *stores]

    def step(states):
        tables = np.tile(rest[0], (len(states), ROWS + 1, 1))
        tables[:, :-1, columns] = states.reshape(len(states), ROWS, -1)
        return plain_signals.run(equations, tables, ROWS - 1)[:, 1:, columns].reshape(
            len(states), -1
        )

    slopes = reference.finite_differences(step, rest[:, columns].reshape(1, -1), 1e-6)[0]
    values = np.linalg.eigvals(slopes)
    return values[np.argsort(-np.abs(values))]


def test_the_equilibrium_and_its_roots(kind):
    model = model_of(kind)
    state, held = in_units(model, at_rest(kind)[0])
    (rest,) = kd.equilibria(model, inputs=held)
    assert_allclose(rest.state, state, atol=1e-8)
    assert rest.stable
    found, wanted = np.exp(rest.roots), multipliers_of(kind)
    assert farthest(found, wanted[0]) < 1e-6
    assert farthest(wanted, found[np.abs(found) > 0.3]) < 1e-5


def test_the_largest_exponent(kind):
    model = model_of(kind)
    x, held = in_units(model, at_rest(kind))
    exponents = kd.lyapunov_exponents(model, x, 1500, inputs=held[0], n_exponents=1)
    assert exponents[0] == pytest.approx(np.log(np.abs(multipliers_of(kind)[0])), abs=3e-3)


def test_the_linear_model_follows_the_equations_near_rest(kind):
    model, equations, rest = model_of(kind), equations_of(kind), at_rest(kind)
    nudges = np.zeros((ROWS + 25, 2))
    nudges[ROWS:] = np.random.default_rng(0).uniform(-1, 1, (25, 2))
    tables = rest[0] + blank(equations, np.stack([1e-6 * nudges, -1e-6 * nudges]))
    x, u = in_units(model, plain_signals.run(equations, tables, ROWS - 1))
    system = kd.linearize(model, x[0, 0], inputs=u[0, 0])
    assert_allclose(signal.dlsim(system, (u[0] - u[1]) / 2e-6)[1], (x[0] - x[1]) / 2e-6, atol=1e-6)


def test_trust_tells_the_data_from_elsewhere(kind):
    model = model_of(kind)
    x, u = in_units(model, table_of(kind))
    near = kd.trust(model, x[100:140], u[100:140])
    far = kd.trust(model, x[100:140] + 30, u[100:140])
    assert near.power <= near.training_power * (1 + 1e-6)
    assert far.power > 10 * near.training_power
