"""The search's manners: threads, a time limit, its trace, given settings, and channels apart."""

import itertools
import time
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import koopdde as kd
import search_plants as plants
from driven_plants import levels
from known_noise import rms
from koopdde._model.signals import Signal, Start
from koopdde._selection.moves import MOVES
from model.term_models import estimator_of

pytestmark = pytest.mark.filterwarnings("error")


def ring(n, length=500):
    """Chaotic channels, each bent by its neighbour's past."""
    x = np.random.default_rng(0).uniform(-1, 1, (length + 100, n))
    for k in range(3, len(x) - 1):
        x[k + 1] = 0.5 * x[k] + 2 * np.sin(np.roll(x[k - 3], 1))
    return x[100:]


@pytest.mark.parametrize("make", [plants.sensor, plants.loaded, plants.pipe, plants.bent_feedback])
def test_threads_do_not_change_the_model(make):
    one, two = (make(0).fit(n_threads=n) for n in (1, 2))
    assert one.settings_ == two.settings_
    assert_array_equal(*(list(make(0).forecasts(model)) for model in (one, two)))
    assert repr(one.report_.trace) == repr(two.report_.trace)


def test_threads_do_not_change_the_model_of_several_channels():
    x = ring(3) + 0.01 * plants.white((500, 3), 1)
    one, two = (kd.KoopmanDDE(4, 1, n_threads=n).fit(x) for n in (1, 2))
    assert one.settings_ == two.settings_
    assert_array_equal(one.forecast(x, 5), two.forecast(x, 5))


def test_ample_time_changes_nothing():
    plant = plants.valve(0)
    assert plant.fit(max_time=3600).settings_ == plant.fit().settings_


def test_with_no_time_a_model_is_still_fitted_and_its_error_is_told():
    plant = plants.valve(0)
    model = plant.fit(max_time=1e-9)
    assert {step.move for step in model.report_.trace} == {"start"}
    assert plant.error_of(model) < 1
    assert model.report_.validation.error == pytest.approx(plant.error_of(model), rel=0.5)


def test_more_time_buys_a_better_model(monkeypatch):
    # Each look at this clock takes a second, so that the machine's speed does not count.
    clock, plant = itertools.count(), plants.switch(0)
    monkeypatch.setattr(time, "monotonic", lambda: float(next(clock)))
    whole = plant.fit()
    needed = next(clock)
    hurried = plant.fit(max_time=needed / 2)
    assert next(clock) - needed < 0.75 * needed
    assert 0 < len(hurried.report_.trace) < len(whole.report_.trace)
    assert plant.error_of(whole) < plant.error_of(hurried) < 0.5


@pytest.mark.parametrize("max_time", [0, -1, np.nan, "soon"])
def test_a_wrong_time_limit_is_refused(max_time):
    with pytest.raises((TypeError, ValueError), match="max_time"):
        plants.valve(0).fit(max_time=max_time)


@cache
def two_plants():
    """A valve and a plain lag, each with its own input."""
    u = levels(600, 2, 2)
    x = np.c_[plants.lagged(np.tanh(3 * u[:, 0]), dead=2), plants.lagged(u[:, 1], 0.6)]
    return x + 0.01 * plants.white(x.shape, 1), u


def test_the_trace_tells_each_channels_moves_and_their_fate():
    x, u = two_plants()
    report = kd.KoopmanDDE(3, 1).fit(x, inputs=u).report_
    moves = [step for step in report.trace if step.move != "start"]
    kept = [step for step in moves if step.verdict == "kept"]
    assert len(report.trace) == report.validation.n_candidates
    assert {step.channel for step in report.trace if step.move == "start"} == {"x1", "x2"}
    assert {step.aim for step in moves} == {"likelihood", "free run"}
    assert {step.move.split(":")[0] for step in moves} <= MOVES.keys()
    assert 0 < len(kept) < len(moves)
    assert all(step.gain > 0 and step.expected > 0 and step.n_parameters > 0 for step in kept)
    greatest = max(kept, key=lambda step: step.gain)
    assert greatest.channel == "x1"
    assert "u1" in greatest.move
    least = min(step.error for step in kept if step.channel == "x1")
    assert least == pytest.approx(0.01 / x[:, 0].std(), rel=0.2)


@pytest.mark.parametrize("n_centers", [0, 7, 60])
def test_a_given_number_of_centers_binds_and_its_error_is_the_one_told(n_centers):
    plant = plants.valve(0)
    model = plant.fit(n_centers=n_centers, affine=True)
    assert len(model.centers_) == model.settings_["n_centers"] == n_centers
    expected = np.hypot(plant.error_of(model), plant.noise)
    assert model.report_.validation.error == pytest.approx(expected, rel=0.4)


def test_a_linear_model_is_sought_among_linear_models_only():
    trace = plants.valve(0).fit(n_centers=0, affine=True).report_.trace
    assert not [step for step in trace if "curve" in step.move or "×" in step.move]


def test_few_centers_are_shared_among_the_channels():
    x = ring(6)
    errors = kd.KoopmanDDE(3, 1, n_centers=47).fit(x).report_.validation.errors
    assert errors.max() < 0.2


@pytest.mark.parametrize("smoothness", [1, 2])
def test_a_given_smoothness_is_that_of_every_term(smoothness):
    structure = plants.valve(0).fit(smoothness=smoothness).settings_["structure"]
    signals = structure["equations"] + structure["hidden"]
    assert {term["smoothness"] for own in signals for term in own["terms"]} == {smoothness}


@pytest.mark.parametrize("delay", [6, 30])
def test_a_given_delay_is_the_window_whether_the_plant_needs_more_or_less(delay):
    model = plants.dead_time(0)._replace(delay=delay).fit()
    structure = model.settings_["structure"]
    signals = structure["equations"] + structure["hidden"]
    assert model.window_ == delay + 1
    assert max(lag for own in signals for _, lag in own["taps"]) <= delay


def test_a_given_ridge_is_in_the_error_that_is_told():
    plant = plants.bent_feedback(0)
    free, stiff = plant.fit(), plant.fit(ridge=0.1)
    assert stiff.settings_["ridge"] == 0.1
    assert plant.error_of(stiff) > 10 * plant.error_of(free)
    assert stiff.report_.validation.error > plant.error_of(stiff) / 2


def test_the_settings_refit_a_record_in_other_units():
    x = plants.bent_feedback(0).x
    settings, other = kd.KoopmanDDE(8, 1).fit(x).settings_, 50 + 20 * plants.bent_feedback(1).x
    refit = kd.KoopmanDDE(**settings).fit(other[:-10])
    assert rms(refit.forecast(other[:-10], 10)[:, 0] - other[-10:]) < 1e-3 * other.std()


@pytest.mark.parametrize("pole", [0, 0.98], ids=["white", "drifting"])
@pytest.mark.parametrize("make", [plants.valve, plants.sensor, plants.bent_feedback])
def test_an_unrelated_channel_changes_little(make, pole):
    plant = make(0)
    both = np.c_[plant.seen, plants.lagged(plants.white(len(plant.x), 5), pole)]
    cut, u = len(both) - plant.n_steps, plant.u

    def error(x):
        warnings.filterwarnings("ignore", ".*no better than the mean")  # of the unrelated channel
        model = kd.KoopmanDDE(plant.delay, 1).fit(x[:cut], inputs=None if u is None else u[:cut])
        assert "x2" not in next(iter(model.report_.drivers.values()))
        return rms(model.forecast(x[:cut], plant.n_steps, u)[:, 0] - plant.x[cut:]) / plant.x.std()

    assert error(both) < 1.5 * error(both[:, :1]) + 1e-5


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_constant_channel_changes_no_forecast():
    u = levels(500, 5, seed=0)
    x = plants.lagged(np.tanh(2 * u), 0.7) + 0.02 * plants.white(500, 1)
    alone, beside = (
        kd.KoopmanDDE(3, 1).fit(own, inputs=u).forecast(own[:400], 50, u[:450], return_std=True)
        for own in (x, np.c_[x, np.full(500, 7.0)])
    )
    np.testing.assert_allclose(np.array(alone)[..., 0], np.array(beside)[..., 0], atol=1e-9)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_history_may_begin_anywhere_on_a_curve():
    """A filter that guessed the time before it would sometimes lose the signal for good."""
    true = kd.simulate(kd.systems.mackey_glass(), 1.2, duration=2500, dt=1.0)[0, 300:]
    x = true + 0.004 * plants.white(true.shape, 0)
    model = kd.KoopmanDDE(dt=1).fit(x)
    surrogate = model._fitted.surrogate
    equations = surrogate.equations
    idle = Signal({(equations.width, 1): 0.5}, start=Start())
    exact = replace(equations[0], process=0.0)
    model = estimator_of(
        replace(surrogate, equations=equations.changed({0: exact, equations.width: idle}))
    )
    rows = np.arange(1000)[:, None] + np.arange(150)
    assert np.abs(model.forecast(x[rows], 1)[:, 0] - true[rows[:, -1] + 1]).max() < 0.01


def test_no_tolerance_goes_on_from_where_the_default_ends():
    x = kd.simulate(kd.systems.mackey_glass(), 1.2, duration=1100, dt=1.0)[0, 500:]
    usual, keen = (kd.KoopmanDDE(17, 1, tolerance=own).fit(x).report_ for own in (None, 0))
    assert keen.trace[: len(usual.trace)] == usual.trace
    assert keen.validation.error < usual.validation.error


def test_the_first_curve_of_a_smooth_flow_is_read_at_its_true_lags():
    """A follower reacts to its gap after 3.5 samples. Without a fit, lag 5 ranks first."""
    rng = np.random.default_rng(2)
    sizes, paces = rng.uniform(0, 0.2, 3), rng.uniform(0.1, 1, 3)

    def rate(t, x):
        leader = sizes @ np.sin(paces * t)
        return [leader - x(t)[1], 1.5 * (np.tanh(x(t - 0.7)[0]) - x(t)[1])]

    starts = rng.uniform(-0.5, 0.5, (8, 2))
    x = kd.simulate(kd.systems.System(rate, n_channels=2), starts, duration=25, dt=0.2)[:, 10:]
    u = np.sin(0.2 * (np.arange(x.shape[1])[:, None] + 5.5) * paces) @ sizes
    model = kd.KoopmanDDE(1.0, 0.2, tolerance=3e-3).fit(x, inputs=np.tile(u[:, None], (8, 1, 1)))
    kept = (
        own.move for own in model.report_.trace if own.channel == "x2" and own.verdict == "kept"
    )
    assert next(move for move in kept if move != "start").endswith("x1 at lag 4 for x2")


@pytest.mark.parametrize(("echo", "is_kept"), [(0.015, False), (0.2, True)])
def test_a_far_tap_must_be_worth_the_history_that_it_asks_for(echo, is_kept):
    """The faint echo is beyond doubt, but lowers the error by only 4%."""
    u = plants.white(6000, 0)
    y = np.roll(u, 1) + echo * np.roll(u, 1200) + 0.05 * plants.white(6000, 1)
    assert (kd.KoopmanDDE(dt=1).fit(y, inputs=u).window_ >= 1200) == is_kept
