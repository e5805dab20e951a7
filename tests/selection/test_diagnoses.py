"""Each fault of a record is named, and a good record gets no warning."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

import koopdde as kd
import toy_data
from koopdde._data.record import Record
from koopdde._data.trajectories import as_trajectories
from koopdde._diagnoses.evidence import correlations, explained
from koopdde._diagnoses.examination import diagnoses
from koopdde._fitting.report import Validation

SIZE = 400
RNG = np.random.default_rng(0)
U = np.repeat(RNG.uniform(-1, 1, SIZE // 4), 4)
NOISE, OTHER = RNG.standard_normal((2, SIZE))


def lagging(u, dead_time=1):
    return lfilter(np.r_[np.zeros(dead_time + 1), 0.2], [1, -0.8], u) + 0.005 * NOISE


def closed_loop(target, reset=0.0, digits=15):
    y, u, total = np.zeros(SIZE + 1), np.zeros(SIZE), 0.0
    for k in range(SIZE):
        total += target[k] - y[k]
        u[k] = round(0.8 * (target[k] - y[k]) + reset * total, digits)
        y[k + 1] = 0.8 * y[k] + 0.3 * u[k] + 0.05 * NOISE[k]
    return y[:-1], u


def logistic():
    x = [0.3]
    while len(x) < SIZE:
        x.append(3.7 * x[-1] * (1 - x[-1]))
    return np.array(x)


def said(x, u, **settings):
    """About a plain regression on the window, which takes no time to fit."""
    model = toy_data.estimator(dt=0.5, n_nodes=5, n_centers=0, **settings).fit(x, inputs=u)
    validation = Validation(-model.score(x, inputs=u) / x.std(), np.nan, SIZE, 1, 1)
    fitted = replace(model._fitted, report=replace(model.report_, validation=validation))
    return diagnoses(fitted, Record.of(as_trajectories(x, u), model.feedthrough), 1)


FAULTS = {
    "delay=2 is shorter than a dead time in the data: x answers u after about 6,": (
        lagging(U, 11),
        U,
    ),
    "x answers x after about 7.5,": (lfilter([1], [1, -0.3, *[0] * 13, 0.6], NOISE), None),
    "The inputs u1 and u3 move together": (lagging(U + OTHER), np.c_[U, OTHER, 1 - 2 * U]),
    "The input u2 never moves": (lagging(U), np.c_[U, 0 * U + 3]),
    "The input u hardly moves": (lfilter([1], [1, -0.9], NOISE), 50 + 0.01 * OTHER),
    "Fit with feedthrough=True": (lagging(U) + U, U),
    "The input u is pure feedback": closed_loop(0 * U),
    "add a test signal to u": closed_loop(0 * U, reset=0.1),
    "Record data in which the setpoint moves": closed_loop(0 * U, reset=0.1, digits=1),
    "The model does not explain x": (logistic(), None),
    "forecasts x no better than the mean": (NOISE, U),
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_is_named_and_nothing_else(words):
    (note,) = said(*FAULTS[words])
    assert words in note


GOOD = {
    "open loop": (lagging(U), U),
    "a step test": (lagging(1.0 * (np.arange(SIZE) > 90)), 1.0 * (np.arange(SIZE) > 90)),
    "a loop whose setpoint moves": closed_loop(0.2 * U, reset=0.1),
    "the same with a coarse valve": closed_loop(0.2 * U, reset=0.1, digits=1),
    "a loop with a test signal": closed_loop(0.1 * OTHER),
    "a loop that follows two sines": closed_loop(np.sin(np.outer(range(SIZE), [0.1, 0.37])).sum(1)),
    "a random process": (lfilter([1], [1, -0.8], NOISE), None),
}


@pytest.mark.parametrize("name", GOOD)
def test_a_good_record_gets_no_warning(name):
    assert not said(*GOOD[name])


def test_the_remedy_ends_the_warning():
    assert not said(lagging(U) + U, U, feedthrough=True)


def test_the_automatic_fit_warns_and_keeps_the_note():
    with pytest.warns(UserWarning, match="u1 and u2 move together") as caught:
        model = kd.KoopmanDDE(2, 1).fit(lagging(U) - 0.005 * NOISE, inputs=np.c_[U, -U])
    assert model.report_.notes == [str(warning.message) for warning in caught]


def notes(x, u=None, delay="auto"):
    with warnings.catch_warnings(action="ignore"):
        return " ".join(kd.KoopmanDDE(delay, 1).fit(x, inputs=u).report_.notes)


def test_a_copied_cycle_is_named_but_not_a_law_that_was_learned_from_one():
    u = np.tile(U[:40], 10)
    assert "period of about 20, and the model may" in notes(np.tile(OTHER[:20], 20) + 0.01 * NOISE)
    assert not notes(lagging(u), u)


def test_a_lost_channel_is_named_beside_a_good_one():
    text = notes(np.c_[lagging(U), lfilter([1], [1, -0.7], OTHER)], U, delay=3)
    assert "free runs forecast x2 no better" in text


def test_a_dead_time_is_named_though_hidden_stores_imitate_it():
    assert "x answers u after about 14," in notes(lagging(U, 13), U, delay=3)


def test_given_settings_are_not_examined():
    with warnings.catch_warnings(action="error"):
        assert not toy_data.estimator().fit(NOISE, inputs=np.c_[U, U]).report_.notes


def test_correlations_stay_within_trajectories_and_skip_holes():
    later, earlier = np.where(np.arange(SIZE) % 7 == 0, np.nan, NOISE), OTHER + 5
    a, b = (np.nan_to_num(v - np.nanmean(v)) for v in (later, earlier))
    pieces = zip(np.split(a, [150]), np.split(b, [150]), strict=True)
    sums = sum(np.correlate(p, q, "full")[len(p) - 10 : len(p) + 9] for p, q in pieces)
    expected = sums / np.linalg.norm(a) / np.linalg.norm(b)
    assert_allclose(correlations(later, earlier, np.array([150, 250]), 9), expected, atol=1e-12)


def test_a_gain_is_the_squared_partial_correlation():
    target = U + 0.5 * OTHER + NOISE
    left = [v - np.polyval(np.polyfit(U, v, 1), U) for v in (target, OTHER)]
    found = explained(target, U[:, None], OTHER[:, None])
    assert found.share == pytest.approx(stats.pearsonr(*left)[0] ** 2)
    assert found.is_real
    assert not explained(NOISE, U[:, None], OTHER[:, None]).is_real
    assert explained(target, U[:, None], 2 * U[:, None]) == pytest.approx((0, 1))


@pytest.mark.parametrize(("drift", "is_named"), [(0.002, False), (0.05, True)])
def test_an_integrator_is_named_only_if_it_makes_most_of_the_response(drift, is_named):
    """Over the whole record the drift adds 0.8 or 20 to a gain of 2."""
    x = lfilter([0, 0.4], [1, -0.8], U) + lfilter([0, drift], [1, -1], U) + 0.001 * NOISE
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = kd.KoopmanDDE(10, 1, n_centers=0, affine=True).fit(x, inputs=U)
    assert any("like an integrator" in note for note in model.report_.notes) == is_named
