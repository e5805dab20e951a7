"""The tracker: its estimates, alarms and adaptation."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import driven_plants as plants
import koopdde as kd
from koopdde._model.signals import KernelTerm
from live import heaters
from live.heaters import record
from model import plain_signals
from model.hidden_models import EVERY_KIND, KINDS, equations_of, in_units, model_of, table_of
from model.term_models import estimator_of

pytestmark = pytest.mark.filterwarnings("error")
#: The history's last sample, from which alarms count.
LAST = 99


def started(y, u, model=None, **settings):
    tracker = kd.Tracker(model or heaters.model(), **settings)
    tracker.reset(y[: LAST + 1], inputs=u[:LAST])
    return tracker


def follow(tracker, y, u, first=LAST + 1):
    """The estimate and the alarms after each sample, by its number."""
    return {k: (tracker.update(y[k], u[k - 1]), tracker.alarms) for k in range(first, len(y))}


def errors(seen, x, rows):
    return np.abs([seen[k][0][0] - x[k] for k in rows])


@pytest.mark.parametrize("feedthrough", [False, True])
@pytest.mark.parametrize("kind", EVERY_KIND)
def test_it_forecasts_as_the_model_does_from_the_whole_history(kind, feedthrough):
    model = model_of(kind, feedthrough=feedthrough, process=1e-4, measurement=1e-4)
    x, u = in_units(model, table_of(kind))
    y = x + 0.005 * np.random.default_rng(0).standard_normal(x.shape)
    y[120:190:7, 0], given = np.nan, np.vstack([u[: int(feedthrough)], u])
    tracker = kd.Tracker(model)
    tracker.reset(y[: LAST + 1], inputs=given[: LAST + feedthrough])
    follow(tracker, y[:200], u)
    expected = model.forecast(y[:200], 20, inputs=given[: 219 + feedthrough], return_std=True)
    assert_allclose(tracker.forecast(20, u[199:219], return_std=True), expected, atol=1e-5)


def test_a_model_without_inputs_and_with_one_kernel():
    x = np.sin(0.3 * np.arange(200))
    tracker = kd.Tracker(plants.linear(1, structure=None).fit(x))
    tracker.reset(x[:2])
    assert_allclose(
        [tracker.update(v if v < 0.9 else None)[0] for v in x[2:150]], x[2:150], 0, 1e-6
    )
    assert_allclose(tracker.forecast(50)[:, 0], x[150:], atol=1e-6)
    assert tracker.forecast(0).shape == (0, 1)
    with pytest.raises(ValueError, match="without inputs"):
        tracker.update(0.0, 1.0)


@pytest.mark.parametrize("resolution", [1e-9, 0.05])
def test_a_healthy_plant_raises_no_alarm(resolution):
    y, x, u = record(6000)
    y[200::300] += 0.5
    seen = follow(started(y, u), resolution * np.round(y / resolution), u)
    assert not any(alarms for _, alarms in seen.values())
    assert errors(seen, x, seen).max() < 0.01


def test_a_reading_that_rests_with_its_plant_is_not_frozen():
    y = u = np.full(600, 0.5)
    assert not any(alarms for _, alarms in follow(started(y, u), y, u).values())


@pytest.mark.parametrize("adapt", [False, True])
@pytest.mark.parametrize(
    ("kind", "fault"),
    [
        ("frozen", lambda y: y[300]),
        ("frozen", lambda y: 0.95),
        ("dead", lambda y: -127.0),
        ("dead", lambda y: np.inf),
        ("dead", lambda y: -5 + 0.1 * y[300:400]),
    ],
)
def test_a_faulty_sensor_is_named_and_ignored_until_it_recovers(kind, fault, adapt):
    y, x, u = record(500)
    y[300:400] = fault(y)
    seen = follow(started(y, u, adapt=adapt), y, u)
    assert all(seen[k][1] == [(kind, "x", 300 - LAST)] for k in range(330, 400))
    assert not any(seen[k][1] for k in [*range(100, 300), *range(400, 500)])
    assert errors(seen, x, range(300, 500)).max() < 0.03


def test_a_load_raises_an_alarm_that_clears_with_it():
    y, _, u = record(600, load=0.2 * (np.abs(np.arange(600) - 350) <= 50))
    seen = follow(started(y, u), y, u)
    ((kind, channel, since),) = seen[400][1]
    assert (kind, channel) == ("model", "x")
    assert 300 <= since + LAST <= 310
    assert not seen[300][1]
    assert not seen[480][1]


def test_leaving_the_data_names_the_input_and_the_channel():
    y, x, u = record(400, u=2.0 * (np.abs(np.arange(400) - 250) <= 50))
    seen = follow(started(y, u), y, u)
    left = np.argmax(x > 1.5) - LAST
    assert seen[290][1] == [("outside", "x", left), ("outside", "u", 201 - LAST)]
    assert str(seen[290][1][1]).startswith("Since sample 102, u is outside")
    assert not seen[320][1]


def test_adaptation_finds_a_new_gain_and_its_model_can_be_saved(tmp_path):
    y, x, u = record(1200, gain=np.where(np.arange(1200) < 300, 1, 0.7))
    tracker = started(y, u, adapt=True)
    follow(tracker, y[:1000], u)
    assert not tracker.alarms
    assert_allclose(tracker.forecast(200, u[999:1199])[:, 0], x[1000:], atol=0.015)
    tracker.model.save(tmp_path / "model.npz")
    tracker.reset(y[:200], u[:199])
    for model, gain in (
        (kd.load(tmp_path / "model.npz"), 0.7),
        (tracker.model, 0.7),
        (heaters.model(), 1),
    ):
        assert model.forecast(np.zeros(4), 200, inputs=1.0)[-1] == pytest.approx(gain, abs=0.015)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model_adapts(kind):
    equations, model = equations_of(kind), model_of(kind, process=1e-6, measurement=1e-5)
    slopes = {tap: -0.15 * slope for tap, slope in equations[0].slopes.items()}
    changed = equations.changed({0: equations[0].with_slopes(slopes)})
    table = np.tile(table_of(kind), (3, 1))
    table[:, [column for column in equations.stores if equations[column].process]] = 0
    x, u = in_units(model, plain_signals.run(changed, table, 0))
    misses = []
    for adapt in (False, True):
        follow(tracker := started(x, u, model, adapt=adapt), x[:680], u)
        misses.append(np.abs(tracker.forecast(40, u[679:719]) - x[680:])[:, 0].mean())
    # A restless load takes much of the blame, and so slows the learning.
    assert misses[1] < (0.7 if kind == "load" else 0.15) * misses[0]


def test_nothing_is_learned_while_the_inputs_rest():
    y, _, u = record(3000, load=0.2 * (np.arange(3000) > 500), u=np.full(3000, 0.5))
    follow(tracker := started(y, u, adapt=True), y, u)
    assert_array_equal(
        *(own.predict(np.ones(4), u[:4]) for own in (tracker.model, heaters.model()))
    )


def test_a_filter_that_has_lost_the_signal_starts_again():
    tracker = kd.Tracker(plants.model_of(plants.unstable))
    tracker.reset(np.zeros(5), np.zeros(4))
    for _ in range(2000):
        assert np.isfinite(tracker.update(None, 1.0)).all()
    for x in 0.1 * 1.1 ** np.arange(15):
        estimate = tracker.update(x, 0.0)
    assert estimate == pytest.approx(x, rel=1e-3)


@pytest.mark.parametrize("adapt", [False, True])
@pytest.mark.parametrize("cut", [100, 303, 350, 420])
def test_a_pickled_tracker_goes_on_with_the_same_numbers(cut, adapt):
    y, _, u = record(600, gain=1.2)
    y[300:400] = y[300]
    follow(tracker := started(y, u, adapt=adapt), y[:cut], u)
    assert_same(tracker, pickle.loads(pickle.dumps(tracker)), y, u, cut)


def assert_same(tracker, twin, y, u, first):
    seen, again = (follow(own, y, u, first) for own in (tracker, twin))
    assert all(seen[k] == again[k] for k in seen)
    assert_array_equal(*(own.forecast(9, 0.1, return_std=True) for own in (tracker, twin)))


def test_its_memory_does_not_grow():
    y, _, u = record(3000)
    tracker = started(y, u, adapt=True)
    before = len(pickle.dumps(tracker))
    follow(tracker, y, u)
    assert len(pickle.dumps(tracker)) < before + 2000


def test_a_bad_call_changes_nothing():
    y, _, u = record(150)
    tracker, twin = started(y, u), started(y, u)
    for call, message in (
        (lambda: kd.Tracker(heaters.model()).update(0.0, 0.0), "call reset"),
        (lambda: kd.Tracker(heaters.model(), adapt="yes"), "adapt"),
        (lambda: kd.Tracker(plants.model_of(plants.valve), adapt=True), "whole window"),
        (lambda: tracker.update(np.zeros(2), 0.0), "y has shape"),
        (lambda: tracker.update("high", 0.0), "y "),
        (lambda: tracker.update({"z": 0}, 0.0), "expected"),
        (lambda: tracker.update(0.0), "needs u"),
        (lambda: tracker.update(0.0, np.nan), "no finite value of u"),
        (lambda: tracker.forecast(5), "needs inputs"),
        (lambda: tracker.forecast(5, u), "from now on"),
        (lambda: tracker.forecast(5, u[:3]), "from now on"),
        (lambda: tracker.forecast(-1, 0.0), "n_steps"),
        (lambda: tracker.reset(y[:2], u[:1]), "at least 4"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
    assert_same(tracker, twin, y, u, LAST + 1)


def test_large_weights_that_cancel_do_not_let_adaptation_swallow_the_noise():
    own = heaters.model()._fitted.surrogate
    flat = KernelTerm(((1, 3),), np.array([[0.01]]), np.zeros((2, 1)), np.array([300.0, -300]), 3)
    equations = own.equations.changed({0: own.equations[0].with_term(flat)})
    tracker = kd.Tracker(estimator_of(replace(own, equations=equations)), adapt=True)
    y, x, u = heaters.record(400)
    tracker.reset(y[:50], inputs=u[:49])
    estimates = np.array([tracker.update(y[k], u[k - 1])[0] for k in range(50, 400)])
    assert np.std(estimates[100:] - x[150:]) < 0.4 * heaters.NOISE
