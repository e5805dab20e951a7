"""Models of kernel terms, and of kernels on the whole window, against plain NumPy."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import koopdde as kd
import reference
from koopdde._estimator import fitted_of
from koopdde._model.signal_model import SignalModel
from model.term_models import (
    estimator_of,
    plain_lift,
    plain_rollout,
    plain_step,
    term_model,
    typical,
    with_channels,
)

SEEDS = st.integers(0, 2**32)
DESIGNS = st.fixed_dictionaries(
    {
        "n": st.integers(1, 3),
        "m": st.integers(0, 2),
        "n_nodes": st.integers(2, 7),
        "ranks": st.lists(st.integers(1, 6), max_size=4),
        "count": st.integers(1, 21),
        "smoothness": st.integers(1, 3),
        "delay": st.sampled_from([None, None, 7.5, 12.0]),
        "whole": st.sampled_from([False, False, False, True]),
    }
)


def case(seed, design, count, n_steps):
    """A model, its surrogate, histories and inputs."""
    rng = np.random.default_rng(seed)
    model = term_model(rng, **design)
    surrogate = fitted_of(model).surrogate
    history = typical(rng, surrogate.layout, (count, model.window_))
    inputs = typical(rng, surrogate.layout, (count, model.window_ - 1 + n_steps), inputs=True)
    return model, surrogate, history, inputs


def with_slopes(surrogate, weights):
    """Its equations with no bias, and with the slopes that a whole window has as these weights."""
    equations, n = surrogate.equations, surrogate.layout.n_channels
    taps = [
        (column, lag) for lag in range(surrogate.layout.grid.lag, -1, -1) for column in range(n)
    ]
    changes = {
        i: replace(equations[i], bias=0.0, slopes=dict(zip(taps, own.tolist(), strict=True)))
        for i, own in enumerate(weights[1:].T)
    }
    return equations.changed(changes)


def points_of(model, history, inputs):
    grid = fitted_of(model).surrogate.layout.grid
    parts = [history] if inputs is None else [history, inputs]
    return np.hstack([grid.states_of(part) for part in parts])


@settings(max_examples=60)
@given(SEEDS, DESIGNS)
def test_the_lifting_the_step_and_its_derivative(seed, design):
    model, surrogate, history, inputs = case(seed, design, 3, 1)
    points = points_of(model, history, inputs)
    lifted, own = model.lift(points), plain_lift(surrogate, points)
    has_further = isinstance(surrogate, SignalModel) and design["ranks"] and not design["m"]
    assert_allclose(lifted[:, : own.shape[1]] if has_further else lifted, own, atol=1e-13)
    assert_allclose(surrogate.step(points, 2), plain_step(surrogate, points), atol=1e-12)
    expected = reference.finite_differences(lambda x: plain_step(surrogate, x), points, 1e-6)
    assert_allclose(surrogate.jacobian(points, 2), expected, atol=1e-6)


@settings(max_examples=60)
@given(SEEDS, DESIGNS, st.integers(1, 40), st.sampled_from([1, 2, 9, 70, 140]))
def test_rollouts_and_their_exits(seed, design, count, n_steps):
    rng = np.random.default_rng(seed)
    region = {"reach": rng.choice([np.inf, 0.2, 0.35]), "box": rng.choice([np.inf, 0.98, 1.0])}
    model, surrogate, history, inputs = case(seed, design | region, count, n_steps)
    starts = points_of(model, history, None)
    expected, outside = plain_rollout(surrogate, starts, n_steps, inputs)
    states, found = model.rollout(starts, n_steps, inputs, return_outside=True)
    assert_allclose(states, expected, atol=1e-10)
    assert_array_equal(found, outside)
    samples, found = model.forecast(history, n_steps, inputs, return_outside=True)
    assert_array_equal(samples, states[:, 1:, -design["n"] :])
    assert_array_equal(found, outside[:, 1:])


@settings(max_examples=40)
@given(SEEDS, DESIGNS, st.integers(2, 90))
def test_a_forecast_depends_on_neither_its_batch_nor_the_threads(seed, design, count):
    model, _, history, inputs = case(seed, design, count, 5)
    together = model.set_params(n_threads=1).forecast(history, 5, inputs)
    assert_array_equal(model.set_params(n_threads=2).forecast(history, 5, inputs), together)
    for row in (0, count - 1):
        alone = model.forecast(history[row], 5, None if inputs is None else inputs[row])
        assert_array_equal(alone, together[row])


@pytest.mark.parametrize("count", [1, 40])
def test_a_term_that_feeds_nothing_still_bounds_the_region(count):
    model, surrogate, history, _ = case(0, {"reach": 1e-3}, count, 1)
    idle = replace(surrogate.equations.terms[0], weights=np.zeros(9))
    model = estimator_of(with_channels(surrogate, terms=(idle,)))
    assert model.forecast(history, 1, return_outside=True)[1].all()


@pytest.mark.parametrize("count", [1, 40])
@pytest.mark.parametrize("whole", [False, True])
def test_overflow_is_outside_an_open_box_and_spreads_to_every_channel(count, whole):
    design = {"n": 2, "n_nodes": 2, "ranks": (), "whole": whole}
    _, surrogate, history, _ = case(0, design, count, 1)
    weights = np.zeros((5, 2))
    weights[3, 0], weights[4, 1] = 2.0**10, 0.5
    if whole:
        model = estimator_of(replace(surrogate, step_weights=weights))
    else:
        model = estimator_of(replace(surrogate, equations=with_slopes(surrogate, weights)))
    history[:, :, 0] = surrogate.layout.offset[0]
    history[0, -1, 0] += 1
    values, outside = model.forecast(history, 200, return_outside=True)
    assert_array_equal(outside[0], np.arange(1, 201) > 102)
    assert_array_equal(np.isnan(values), np.dstack([outside, outside]))
    assert not outside[1:].any()
    with pytest.warns(kd.ExtrapolationWarning, match="diverged"):
        assert_array_equal(model.forecast(history[0], 200), values[0])


def test_large_entries_that_cancel_keep_their_digits_far_from_zero():
    _, surrogate, _, _ = case(0, {"ranks": (1,)}, 1, 1)
    layout, rng = replace(surrogate.layout, offset=np.array([1e9])), np.random.default_rng(0)
    scaled = rng.uniform(-1, 1, (9, 1)) + 1e-4 * rng.uniform(-1, 1, (9, 6))
    term, projection = surrogate.equations.terms[0], np.array([[2e3, -2e3]])
    places = {"projection": projection, "centers": scaled[:, 4:] @ projection.T}
    term = replace(term, taps=((0, 1), (0, 0)), weights=1e9 * term.weights, **places)
    surrogate = with_channels(replace(surrogate, layout=layout), slopes={}, terms=(term,))
    points = layout.unscaled(scaled[::-1])
    expected = plain_step(surrogate, points)
    assert_allclose(surrogate.step(points, 1), expected, atol=10, rtol=0)
    found = estimator_of(surrogate).rollout(points, 1, return_outside=True)[0][:, 1]
    assert_allclose(found, expected, atol=10, rtol=0)


@pytest.mark.parametrize("whole", [False, True])
def test_many_dense_slopes(whole):
    design = {"n": 9, "n_nodes": 8, "reach": 0.2, "whole": whole, "ranks": () if whole else (2,)}
    model, surrogate, history, _ = case(0, design, 20, 1)
    weights = np.random.default_rng(0).uniform(-0.02, 0.02, (73, 9))
    changes = {"step_weights": weights} if whole else {"equations": with_slopes(surrogate, weights)}
    surrogate, starts = replace(surrogate, **changes), points_of(model, history, None)
    states, outside = estimator_of(surrogate).rollout(starts, 9, return_outside=True)
    expected = plain_rollout(surrogate, starts, 9)
    assert_allclose(states, expected[0], atol=1e-12)
    assert_array_equal(outside, expected[1])


def test_a_long_window_costs_only_its_taps():
    model, surrogate, history, inputs = case(0, {"m": 1, "n_nodes": 3000, "ranks": (3,)}, 1, 4000)
    tracemalloc.start()
    values = model.forecast(history[0], 4000, inputs[0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e6
    assert np.count_nonzero(surrogate.entries_read) <= 7
    samples = np.r_[history[0], values][:, 0]
    points = np.r_[samples[-3001:-1], inputs[0, -3000:, 0]]
    assert_allclose(values[-1], plain_step(surrogate, points[None])[0, -1])
