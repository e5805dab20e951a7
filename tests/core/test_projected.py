"""Projected terms in every build: each rank and smoothness, and the call for one forecast."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reference
from koopdde._model.signals import KernelTerm, Signal

SIZE, TAPS = 8, np.array([7, 0, 5, 2, 6, 3])


def roller(core, equations, n_inputs=0, half_width=np.inf):
    """One channel, in a window of as many samples as a point holds."""
    ones = np.ones(1 + n_inputs)
    region = core.Region(-half_width * ones, half_width * ones, np.inf)
    return core.Roller(equations, 0 * ones, ones, region, SIZE // len(ones) - 1)


def one_term(core, rng, n_inputs=0, rank=2, smoothness=3, count=11):
    """The equation in the core, its function of a point in NumPy, and its centers."""
    centers, projection = rng.uniform(-1, 1, (count, 6)), rng.uniform(-1, 1, (rank, 6))
    weights, support = rng.uniform(-1, 1, (count, 1)) / count, 1.5 * rank**0.5
    lags = range(SIZE // (1 + n_inputs))[::-1]
    entries = [(0, lag) for lag in lags] + [(1 + i, lag) for lag in lags for i in range(n_inputs)]
    places = projection / support, centers @ projection.T / support
    term = KernelTerm(tuple(entries[tap] for tap in TAPS), *places, weights[:, 0], smoothness)
    made = core.Equations(1, n_inputs, (Signal(terms=(term,)),), [0], None)

    def plain(points):
        ends = points[:, TAPS] @ projection.T, centers @ projection.T
        return reference.kernel(*ends, support, smoothness) @ weights

    return made, plain, centers


def on_whole_windows(core, rng, n_inputs, half_width):
    centers, weights = rng.uniform(-1, 1, (11, SIZE)), rng.uniform(-1, 1, (11, 1)) / 11
    units = np.zeros(SIZE), np.ones(SIZE), np.zeros(1)
    function = core.Expansion(SIZE, False, [(centers, 9.0, 3)], weights, *units)
    n_nodes, edge = SIZE // (1 + n_inputs), np.full(SIZE, half_width)
    window = np.arange(n_nodes), np.zeros(n_nodes)
    step = core.StepMap(function, 1, n_inputs, *window, core.Region(-edge, edge, np.inf))

    def roll(starts, inputs, out, n_threads):
        return step.roll(starts, inputs, 1, out, n_threads)

    return roll, step.forecast, lambda points: reference.kernel(points, centers, 9.0, 3) @ weights


def on_taps(core, rng, n_inputs, half_width):
    equations, plain, _ = one_term(core, rng, n_inputs)
    own = roller(core, equations, n_inputs, half_width)

    def roll(starts, inputs, out, n_threads):
        return own.roll(starts[..., None], None, inputs, out, n_threads)

    return roll, own.forecast, plain


@pytest.fixture(params=[on_taps, on_whole_windows])
def model(request, core, rng):
    """Makes a rollout, the call for one forecast, and the step in NumPy."""
    return partial(request.param, core, rng)


@pytest.mark.parametrize("smoothness", [1, 2, 3])
@pytest.mark.parametrize("rank", range(1, 7))
def test_values_and_slopes_alone_and_in_blocks(core, rng, rank, smoothness):
    for count in (1, 8, 19):
        equations, plain, centers = one_term(core, rng, 0, rank, smoothness, count)
        points = rng.uniform(-1, 1, (67, SIZE))
        points[0, TAPS], points[1] = centers[0], 1e200
        own, in_blocks, alone = roller(core, equations), np.empty((67, 1)), np.empty((67, 1))
        own.roll(points[..., None], None, None, in_blocks, 1)
        for row in range(67):
            own.roll(points[row, None, :, None], None, None, alone[row, None], 1)
        assert_array_equal(in_blocks, alone)
        # A term of rank 1 is rolled from a table.
        assert_allclose(alone, plain(points), atol=2e-12 if rank == 1 else 1e-14, rtol=0)
        assert_allclose(equations.complete(points, 1)[:, -1:], plain(points), atol=1e-14)
        expected = reference.finite_differences(plain, points[:9], 1e-7)[:, 0]
        assert_allclose(equations.slopes(points[:9], [0], np.arange(SIZE), 1), expected, atol=1e-6)


@pytest.mark.parametrize("smoothness", [1, 2, 3])
@pytest.mark.parametrize("reach", [0.05, 0.3, np.inf])
@pytest.mark.parametrize("count", [1, 4, 60])
def test_a_curves_table_is_its_sum_within_and_beyond_its_ends(core, rng, smoothness, reach, count):
    centers, weights = np.linspace(-0.4, 0.4, count)[:, None], rng.uniform(-1, 1, count)
    term = KernelTerm(((0, 0),), np.ones((1, 1)), centers, weights, smoothness, reach=reach)
    equations = core.Equations(1, 0, (Signal(terms=(term,)),), [0], None)
    places, out = rng.permutation(np.linspace(-1.6, 1.6, 2000))[:, None], np.empty((2000, 1))
    exits = roller(core, equations).roll(np.tile(places[:, None], (SIZE, 1)), None, None, out, 1)
    expected = reference.kernel(places, centers, 1.0, smoothness) @ weights
    assert_allclose(out[:, 0], expected, atol=2e-12, rtol=0)
    is_far = np.abs(places - centers.T).min(axis=1) > reach
    assert_array_equal(False if exits is None else exits == 0, is_far)


LAYOUTS = {
    "cut from longer ones": lambda u: np.pad(u, ((0, 0), (2, 1), (0, 0)))[:, 2:-1],
    "Fortran": np.asfortranarray,
    "backwards": lambda u: u[::-1, ::-1].copy()[::-1, ::-1],
    "every other": lambda u: np.repeat(u, 2, axis=2)[..., ::2],
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("n_inputs", [1, 3])
def test_inputs_may_have_any_layout(model, n_threads, rng, layout, n_inputs):
    roll, _, plain = model(n_inputs, np.inf)
    n_nodes = SIZE // (1 + n_inputs)
    path, inputs = rng.uniform(-1, 1, (70, n_nodes)), rng.uniform(-1, 1, (70, 153, n_inputs))
    out = np.empty((70, 150))
    assert roll(path, LAYOUTS[layout](inputs), out, n_threads) is None
    for k in range(150):
        points = np.c_[path[:, k:], inputs[:, k : k + n_nodes].reshape(70, -1)]
        path = np.c_[path, plain(points)]
    assert_allclose(out, path[:, n_nodes:], atol=1e-12)


X, U = np.linspace(-0.9, 0.9, 6), np.linspace(0.8, -0.5, 9)
UNUSUAL = {
    "short history": (X[:3], 3, U[:5]),
    "NaN": (np.r_[X[:5], np.nan], 3, U),
    "infinite input": (X, 3, np.r_[U[:7], np.inf, 0]),
    "outside": (2 * X, 3, U),
    "input outside": (X, 3, 4 * U),
    "single precision": (X.astype(np.float32), 3, U),
    "other byte order": (X.astype(X.dtype.newbyteorder()), 3, U),
    "masked": (np.ma.masked_greater(X, 0.8), 3, U),
    "list": (list(X), 3, U),
    "number": (np.array(1.0), 3, U),
    "batch": (X[None, :, None], 3, U),
    "two channels": (np.c_[X, X], 3, U),
    "no inputs": (X, 3, None),
    "few inputs": (X, 3, U[:7]),
    "many inputs": (X, 2, U),
    "no steps": (X, 0, U[:5]),
    "a flag for the steps": (X, True, U[:6]),
    "countless steps": (X, 10**30, U),
}


@pytest.mark.parametrize("case", UNUSUAL)
def test_one_forecast_declines_what_is_unusual(model, case):
    assert model(1, 1.0)[1](False, *UNUSUAL[case]) is None


def test_one_forecast_reads_just_the_rows_that_act(model):
    (roll, forecast, _), expected = model(1, 1.0), np.empty((1, 3))
    roll(X[None, 2:], U[None, 2:, None], expected, 1)
    holed, column = np.r_[np.nan, X[1:]], np.c_[X, X][::-1].copy()[::-1, :1]
    for request in [(False, holed, 3, U[:8]), (False, column, 3, np.r_[U[:8], np.nan])]:
        assert_array_equal(forecast(*request), expected.T)
    assert_array_equal(forecast(True, X, 3, np.r_[np.nan, U[:8]]), expected.T)
    assert forecast(True, X, 3, U[:8]) is None
