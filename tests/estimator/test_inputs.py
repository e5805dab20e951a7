"""Driven plants: alignment, dead time, batches, and the errors for inputs that do not fit."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import koopdde as kd
from comparing import assert_alike
from toy_data import METHODS, estimator, fitted, plant, spirals

pytestmark = pytest.mark.filterwarnings("error")

X, U = plant(seed=1)
X2, U2 = plant(n_inputs=2, seed=1)


@cache
def driven(n_inputs=1, **settings):
    x, u = plant(n_inputs=n_inputs)
    return estimator(**settings).fit(x, inputs=u)


def assert_exact(found, expected):
    assert_alike(found, expected, atol=1e-6)


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_dead_time_is_learned(method, standardize):
    model = driven(2, method=method, standardize=standardize)
    assert_exact(model.forecast(X2[:, :3], 77, inputs=U2), X2[:, 3:])
    pulses = np.zeros((2, 2 + 5, 2))
    pulses[0, 2, 0] = pulses[1, 2, 1] = 1  # at the history's last sample
    response = model.forecast(np.zeros(3), 5, inputs=pulses)[..., 0]
    assert_allclose(response, [[0, 0, 0.5, 0.35, 0.245], -0.2 * 0.7 ** np.arange(5)], atol=1e-6)


def test_a_window_shorter_than_the_dead_time_cannot_learn_it():
    assert driven(delay=1, n_nodes=2, n_centers=0).score(X, inputs=U) < -0.2


@pytest.mark.parametrize(("delay", "n_nodes"), [(4, 3), (4, 5), (2.5, 6), (2, 2)])
def test_any_grid_with_a_node_at_the_dead_time(delay, n_nodes):
    model = driven(delay=delay, n_nodes=n_nodes, n_centers=0)
    assert_exact(model.forecast(X[:, :9], 71, inputs=U), X[:, 9:])


def test_a_nonlinear_input_is_learned():
    x, u = plant(30)
    model = estimator(n_centers=150, smoothness=3, support=40.0).fit(x, inputs=np.arcsinh(2 * u))
    linear = estimator(n_centers=0).fit(x, inputs=np.arcsinh(2 * u))
    errors = [-m.score(X, inputs=np.arcsinh(2 * U)) for m in (model, linear)]
    assert errors[0] < errors[1] / 3


def test_automatic_settings_find_the_window():
    x, u = plant()
    model = kd.KoopmanDDE(dt=1.0).fit(x[0], inputs=u[0])
    assert model.settings_["propagation"] == "relift"
    assert model.score(X, inputs=U) > -1e-3


def test_the_last_input_row_is_optional_and_has_no_effect():
    x, u = plant()
    wild = u.copy()
    wild[:, -1] = 1e6
    expected = driven().forecast(X[:, :3], 77, inputs=U)
    for inputs in (u[:, :-1], wild, u[..., 0], list(u[:, :-1, 0])):
        model = estimator().fit(x, inputs=inputs)
        assert_array_equal(model.forecast(X[:, :3], 77, inputs=U[:, :-1]), expected)


def test_the_units_of_an_input_do_not_matter():
    x, u = plant()
    model = estimator().fit(x, inputs=1e6 * u + 1e3)
    assert_exact(model.forecast(X[:, :3], 77, inputs=1e6 * U + 1e3), X[:, 3:])


@pytest.mark.parametrize("method", METHODS)
def test_an_input_that_never_moved_is_harmless_until_it_does(method):
    x, u = plant()
    model = estimator(method=method).fit(x, inputs=np.dstack([u, np.full_like(u, 5)]))
    assert_exact(model.forecast(X[:, :3], 77, np.dstack([U, np.full_like(U, 5)])), X[:, 3:])
    with pytest.warns(kd.ExtrapolationWarning):
        model.forecast(X[:, :3], 77, np.dstack([U, np.full_like(U, 6)]))


def test_inputs_are_aligned_with_the_first_sample_of_the_history():
    model, inputs = driven(), U[0].copy()
    inputs[:17] = np.nan  # older than the window
    assert_exact(model.forecast(X[0, :20], 60, inputs), X[0, 20:])
    assert_exact(model.forecast(X[0, 17:20, 0], 60, inputs[17:-1, 0].tolist()), X[0, 20:])


def test_one_history_with_many_sequences_and_the_reverse():
    model, history = driven(), X[0, :3]
    singly = np.array([model.forecast(history, 77, u) for u in U])
    for histories, inputs in [
        (history, U),
        (history[None], U),
        (history, U[..., 0]),
        (history, [*U]),
    ]:
        assert_exact(model.forecast(histories, 77, inputs), singly)
    singly = np.array([model.forecast(h, 77, U[0]) for h in X[:, :3]])
    for inputs in (U[0], U[:1], U[0, :, 0]):
        assert_exact(model.forecast(X[:, :3], 77, inputs), singly)


def test_a_batch_of_sequences_that_is_run_in_parts():
    inputs = np.random.default_rng(0).integers(-1, 2, (7000, 79, 1), dtype=np.int8)
    found, _ = driven(n_centers=0).forecast(np.zeros(3), 77, inputs, return_outside=True)
    assert_exact(found[:, 1:], 0.7 * found[:, :-1] + 0.5 * inputs[:, 1:77])


def test_unequal_lengths():
    x, u = plant()
    lengths = [80, 31, 4, 55, 9, 70]
    model = estimator().fit(
        [piece[:k] for piece, k in zip(x, lengths, strict=True)],
        inputs=[piece[: k - k % 2, 0] for piece, k in zip(u, lengths, strict=True)],
    )
    found = model.forecast([X[0, :3], X[1, :40]], 10, inputs=[U[0, :13], U[1, :49, 0]])
    assert_exact(found, np.array([X[0, 3:13], X[1, 40:50]]))


def test_empty_batches():
    assert driven().forecast(X[0, :3], 77, U[:0]).shape == (0, 77, 1)
    assert driven().forecast(X[:0, :3], 77, U[0]).shape == (0, 77, 1)
    assert driven().forecast([], 77, []).shape == (0, 77, 1)
    assert driven().forecast(X[0, :3], 0, U[0, :2]).shape == (0, 1)


def test_states_are_rolled_out_with_the_inputs_of_their_window():
    model = driven(2)
    z = model.embed(X2)
    assert_exact(model.rollout(z[:, 0], 77, U2), z)
    assert_exact(model.predict(z[0, 9], U2[0, 9:12]), z[0, 10])
    assert model.centers_.shape == (40, 9)
    assert model.center_images_.shape == (40, 3)
    assert_exact(model.decode(model.lift(model.centers_)), model.centers_[:, :3])


def test_named_inputs_are_matched_in_every_container():
    frames = [pd.DataFrame(np.hstack(p), columns=[*"yuv"]) for p in zip(X2, U2, strict=True)]
    model = estimator(n_centers=0).fit(frames, inputs=["u", "v"])
    swapped = [frame[["v", "y", "u"]] for frame in frames]
    log = kd.Trajectories(X2, U2[..., ::-1], names=["y"], input_names=["v", "u"])
    for inputs in (swapped, log, list(log), kd.Trajectories(U2)):
        assert_exact(model.forecast(log[:, :3], 77, inputs), X2[:, 3:])
        assert_exact(model.rollout(X2[:, :3, 0], 77, inputs)[:, 1:, -1:], X2[:, 3:])
    assert_exact(model.forecast(swapped[0][:9], 71, swapped[0]).to_numpy(), X2[0, 9:])
    assert all(model.score(test) > -1e-6 for test in (swapped, swapped[0], log))


@pytest.mark.parametrize(
    "inputs",
    [None, U[0, :20], U[0, :28], U[0, :31], U[:, :28], U2[0, :29], U[None, :, :29], [0.5, 0.5]],
)
def test_wrong_inputs_are_told_the_expected_shape(inputs):
    with pytest.raises(ValueError, match=r"shape \(29, 1\) or \(B, 29, 1\), or 30 rows"):
        driven().forecast(X[0, :10], 20, inputs)


BAD_CALLS = {
    r"4 sequences for 6 histories.*\(6, 79, 1\)": lambda m: m.forecast(X[:, :3], 77, U[:4]),
    "list of 2 arrays": lambda m: m.forecast([X[0, :3], X[1, :4]], 5, U[0, :8]),
    r"inputs\[1\] has shape \(7, 1\).*\(8, 1\)": lambda m: m.forecast(
        [X[0, :3], X[1, :4]], 5, [U[0, :7], U[1, :7]]
    ),
    r"inputs holds NaN at index \[9, 0\]": lambda m: m.forecast(
        X[0, :8], 72, np.where(np.arange(80)[:, None] == 9, np.nan, U[0])
    ),
    r"needs inputs of the shape \(3, 1\)": lambda m: m.predict(np.zeros(3)),
    r"inputs of shape \(80, 1\)": lambda m: m.score(X),
    "2 input channels, but the model was fitted with 1": lambda m: m.score(X, inputs=U2),
    r"78 rows for 80 samples.*\(80, m\)": lambda m: estimator().fit(X[0], inputs=U[0, :78]),
    r"shape \(5, 80, 1\).*\(6, 80, m\)": lambda m: estimator().fit(X, inputs=U[:5]),
    "fitted without any": lambda m: fitted().forecast(spirals()[0], 64, U[0]),
    "Pass no inputs": lambda m: fitted().score(spirals()[0], inputs=U[0, :16]),
    'propagation="linear" has no meaning with inputs': lambda m: driven(propagation="linear"),
    "fitted with inputs, so it needs inputs=": lambda m: m.koopman_matrix(),
}


@pytest.mark.parametrize("message", BAD_CALLS)
def test_bad_calls(message):
    with pytest.raises(ValueError, match=message):
        BAD_CALLS[message](driven())
