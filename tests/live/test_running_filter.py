"""The core's running filter and look-ahead, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import driven_plants as plants
from koopdde._model.disturbances import with_disturbances
from koopdde._model.samples import filter_settings
from koopdde._native import core
from model.term_models import plain_step, term_model


def running(surrogate, window):
    """As the controller runs it, with a disturbance for each channel."""
    ones = np.ones(surrogate.layout.n_channels)
    model = surrogate.filter.with_variances(1e-3 * ones, 1e-2 * ones)
    model = with_disturbances(model, window[-1], 0.1)
    rows, n = np.vstack([window[0], window]), len(ones)
    rows[1:, n:] = rows[:-1, n:].copy()
    variances = np.tile(1e-2 * (np.arange(rows.shape[1]) < len(ones)), (len(rows), 1))
    units = np.ones(rows.shape[1])
    columns = core.TrackedColumns(0 * units, units, units, *[-np.inf * units, np.inf * units] * 2)
    settings = filter_settings(50, jumps=np.inf * ones)
    tracker = core.Tracker(model.compiled, settings, columns, np.empty((0, 0)), 9)
    tracker.start(rows, variances, rows[:0])
    return tracker


def plain_next(surrogate, table):
    layout, n = surrogate.layout, surrogate.layout.n_channels
    window = table[-layout.grid.window :] * layout.scale + layout.offset
    point = np.hstack([layout.grid.states_of(part[None]) for part in np.hsplit(window, [n])])
    return (plain_step(surrogate, point)[0, -n:] - layout.offset[:n]) / layout.scale[:n]


def plain_path(surrogate, window, disturbance, inputs):
    table, n = window.copy(), len(disturbance)
    for row in inputs:
        table[-1, n:] = row
        table = np.vstack([table, np.r_[plain_next(surrogate, table) + disturbance, row]])
    return table[len(window) :, :n]


def differences(function, at):
    nudges = 1e-6 * np.eye(at.size).reshape(-1, *at.shape)
    return np.array([(function(at + e) - function(at - e)).ravel() / 2e-6 for e in nudges]).T


@given(st.integers(0, 999), st.integers(1, 2), st.integers(1, 7), st.booleans(), st.booleans())
def test_path_and_slopes(seed, n, n_moves, whole, between):
    rng, free = np.random.default_rng(seed), np.array([2, 0])
    model = term_model(rng, n, 3, 3, (2, 3), whole=whole, delay=3.3 if between else None)
    surrogate = model._fitted.surrogate
    filter_ = running(surrogate, rng.uniform(-1, 1, (model.window_, n + 3)))
    for _ in range(3):
        filter_.update(rng.uniform(-1, 1, n), rng.uniform(-1, 1, 3))
    window, disturbance = filter_.table[:, : n + 3], filter_.table[-1, -n:]
    window = np.pad(window, ((model.window_, 0), (0, 0)), "edge")
    assert disturbance.all()
    inputs, moves = rng.uniform(-1, 1, (7, 3)), rng.uniform(-1, 1, (n_moves, 2))

    def path_of(moves):
        inputs[:, free] = moves[np.minimum(np.arange(7), n_moves - 1)]
        return plain_path(surrogate, window, disturbance, inputs)

    expected_slopes, expected = differences(path_of, moves), path_of(moves)
    path, slopes = filter_.look_ahead(inputs, free, n_moves)
    assert_allclose(path, expected, atol=1e-12)
    assert_allclose(slopes, expected_slopes, atol=1e-7)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("n", [1, 2])
def test_it_is_the_textbook_filter_on_the_window_and_a_disturbance(n, whole):
    rng, window, size = np.random.default_rng(n), 3, 3 * n
    surrogate = term_model(rng, n, 1, window, (3, 4), whole=whole)._fitted.surrogate
    table = rng.uniform(-1, 1, (window, n + 1))
    filter_, inputs = running(surrogate, table), table[:, n].copy()
    state = np.r_[table[:, :n].ravel(), np.zeros(n)]
    covariance = np.diag(np.r_[np.full(size, 1e-2), np.zeros(n)])

    def advance(state):
        table = np.c_[state[:size].reshape(window, n), inputs]
        return np.r_[state[n:size], plain_next(surrogate, table) + state[size:], state[size:]]

    # The drift is sized once, at the first sample held, and is added before the step.
    def held(window):
        return plain_next(surrogate, np.c_[window, np.full(len(window), table[-1, n])])

    slopes = differences(held, np.tile(table[-1, :n], (window, 1))).reshape(n, window, n)
    polynomial = np.eye(n) - np.exp(-0.1j * np.arange(window, 0, -1)) @ slopes
    drift = 0.1**2 * (1e-3 + 1e-2 * np.sum(np.abs(polynomial) ** 2, axis=1))

    for _ in range(15):
        inputs[-1], y = rng.uniform(-1, 1), rng.uniform(-1, 1, n)
        y[rng.random(n) < 0.3] = np.nan
        filter_.update(y, inputs[-1:])
        a, state = differences(advance, state), advance(state)
        covariance[size:, size:] += np.diag(drift)
        noise = np.r_[np.zeros(size - n), np.full(n, 1e-3), np.zeros(n)]
        covariance = a @ covariance @ a.T + np.diag(noise)
        c = np.eye(n, size + n, size - n)[~np.isnan(y)]
        gain = covariance @ c.T @ np.linalg.inv(c @ covariance @ c.T + 1e-2 * np.eye(len(c)))
        state = state + gain @ (y[~np.isnan(y)] - c @ state)
        covariance, inputs = covariance - gain @ c @ covariance, np.roll(inputs, -1)
        assert_allclose(filter_.table[-1, :n], state[size - n : size], atol=1e-7)
        assert_allclose(filter_.table[-1, -n:], state[size:], atol=1e-7)


def test_wrong_shapes_are_refused():
    surrogate = plants.model_of(plants.lag)._fitted.surrogate
    filter_, plan = running(surrogate, np.zeros((4, 2))), np.zeros((5, 1))
    rows = np.zeros((4, 2))
    assert filter_.update(np.zeros(1), np.zeros(2)) is None
    assert filter_.update(np.zeros(2), np.zeros(1)) is None
    for call in (
        lambda: filter_.start(rows[:0], rows[:0], rows),
        lambda: filter_.start(np.zeros((4, 1)), np.zeros((4, 1)), rows),
        lambda: filter_.start(rows, rows[:3], rows),
        lambda: setattr(filter_, "state", filter_.state[:-1]),
        lambda: filter_.look_ahead(plan, np.array([1]), 5),
        lambda: filter_.look_ahead(plan, np.array([0]), 6),
        lambda: filter_.look_ahead(np.zeros((5, 2)), np.array([0]), 5),
    ):
        with pytest.raises(ValueError, match=r"rows|state|plan|input"):
            call()
