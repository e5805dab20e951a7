"""The model that is returned: it can be made again, and it knows its own errors."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

import koopdde as kd
from koopdde._data.record import Record
from koopdde._fitting import last_fit
from koopdde._fitting.last_fit import kept, learned
from koopdde._fitting.placing import covering
from koopdde._fitting.refinement import Objective
from koopdde._model.samples import Samples
from koopdde._model.signals import Equations, Signal
from koopdde._selection import automatic, policy
from koopdde._selection.validation import Trials
from koopdde._selection.whole_model import judged

RNG = np.random.default_rng(0)
U = np.repeat(RNG.uniform(-1, 1, 80), 5)
Y = lfilter([0, 0, 0, 0.2], [1, -0.8], U) + 0.02 * RNG.standard_normal(400)


@pytest.mark.parametrize("is_spoiled", [False, True])
def test_a_refit_from_the_settings_ends_alike_and_still_learns(is_spoiled, monkeypatch):
    with monkeypatch.context() as patch:
        if is_spoiled:
            patch.setattr(policy, "MOST_REFIT_LOSS", 0.0)
        model = kd.KoopmanDDE("auto", 1).fit(Y, inputs=U)
    assert bool(model.settings_["structure"]["origin"]["spoiled_in"]) == is_spoiled
    assert model._fitted.surrogate.covariance is not None
    again = kd.KoopmanDDE(**model.settings_)
    expected = model.forecast(Y[:50], 100, inputs=U[:150])
    assert_array_equal(again.fit(Y, inputs=U).forecast(Y[:50], 100, inputs=U[:150]), expected)
    assert (
        np.abs(again.fit(-Y, inputs=U).forecast(-Y[:50], 100, inputs=U[:150]) + expected).max()
        < 0.02
    )


def test_errors_that_follow_one_another_tell_little_of_a_parameter():
    """The mean of N samples with the pole p has the variance (1 + p) / (1 − p) / N."""
    pole, size = 0.95, 4000
    x = lfilter([np.sqrt(1 - pole**2)], [1, -pole], RNG.standard_normal((size, 1)), axis=0)
    samples = Samples(Record(x, np.empty((size, 0)), np.array([size])))
    covariance = kept(Equations(1, 0, (Signal({}, process=1.0),)), Objective(samples), 1).covariance
    assert np.square(covariance.root).sum() == pytest.approx(
        (1 + pole) / (1 - pole) / size, rel=0.4
    )


@pytest.mark.parametrize("seed", [0, 6, 12, 24])
def test_the_error_bars_of_rain_are_as_wide_as_the_rain(seed):
    rng = np.random.default_rng(seed)
    rain = (rng.random(600) < 0.1) * rng.exponential(5, 600)
    with pytest.warns(UserWarning, match="no better than the mean"):
        model = kd.KoopmanDDE("auto", 1).fit(rain)
    assert model.forecast(rain, 2, return_std=True)[1].min() > 0.9 * rain.std()


def test_the_covariance_stays_with_its_parameters_when_a_noise_model_is_added():
    rng = np.random.default_rng(0)
    u, slow = rng.standard_normal((2, 800))
    x = np.r_[0, np.tanh(u[:-1])] + lfilter([0.03], [1, -0.95], slow)
    curve = Signal({(1, 0): 0.7}, products={((1, 0),) * 3: -0.03})
    start = Equations(1, 1, (Signal({(2, 0): 1.0}, measurement=0.01), curve))
    samples = Samples(Record(x[:, None], u[:, None], np.array([800])))
    equations, covariance = kept(start, Objective(samples), 1)
    assert equations.stores
    assert equations.compiled.parameters[covariance.raised].tolist() == [0, 0, 0.7, -0.03]


def test_a_stable_linear_plant_does_not_stray_where_its_record_drifts():
    u = np.random.default_rng(0).standard_normal((600, 1))
    x = lfilter([0, 0.2], [1, -0.8], u, axis=0) + np.linspace(0, 8, 600)[:, None]
    trials = Trials(Samples(Record(x, u, np.array([600]))), np.zeros(1, dtype=int), 50)
    plant = Signal({(0, 0): 0.8, (1, 0): 0.2}, process=1e-2)
    assert judged(Equations(1, 1, (plant,)), trials, trials).stays
    assert not judged(Equations(1, 1, (plant.with_slopes({(0, 0): 0.3}),)), trials, trials).stays


def test_the_last_fit_does_not_bend_a_curve_to_a_drift(monkeypatch):
    """The plant is linear. Its input moves as slowly as the drift, so a curve could follow both."""

    def bend(seed):
        u, drift = lfilter([0.2], [1, -0.98], np.random.default_rng(seed).normal(size=(2, 1000)))
        u = u[:, None]
        x = np.roll(u, 1) + 0.3 * drift[:, None]
        term = covering([(1, 0)], u, np.eye(1), 12, 3)
        start = Equations(1, 1, (Signal({(1, 0): 1.0}, terms=(term,), measurement=0.1),))
        samples = Samples(Record(x, u, np.array([1000])))
        (term,) = learned(start, Objective(samples), 5, 1).equations.terms
        return np.polyfit(u[:, 0], term.at(u @ term.projection.T), 1, full=True)[1][0]

    discounted = sum(map(bend, range(6)))
    monkeypatch.setattr(last_fit, "_discounted", lambda _, objective: objective)
    assert discounted < sum(map(bend, range(6))) / 2


def test_a_refit_without_spikes_is_run_before_it_is_returned(monkeypatch):
    shown = []

    def spoiling(*arguments):
        found = learned(*arguments)
        unstable = found.equations[0].with_slopes({(0, 0): 0.3})
        return found._replace(equations=found.equations.changed({0: unstable})) if shown else found

    def show_one(_, samples):
        shown.append(True)
        return np.arange(len(samples.table))[:, None] == 200

    monkeypatch.setattr(automatic, "learned", spoiling)
    monkeypatch.setattr(automatic, "shown_spikes", show_one)
    model = kd.KoopmanDDE("auto", 1).fit(Y, inputs=U)
    assert model.report_.spikes.tolist() == [[0, 200, 0]]
    assert np.abs(model.forecast(Y[:50], 350, inputs=U)[:, 0] - Y[50:]).max() < 0.1
