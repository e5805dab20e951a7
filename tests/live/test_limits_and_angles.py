"""Trackers and controllers on channels with limits or a period."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import koopdde as kd
from koopdde._model.ranges import Ranges
from koopdde._model.region import Region
from koopdde._model.signals import Equations, Signal
from live import heaters
from model.term_models import estimator_of

NAN, INF = np.nan, np.inf


def _with(ranges, low, high, **changes):
    own = heaters.model()._fitted.surrogate
    layout = replace(own.layout, ranges=Ranges(*(np.array([entry]) for entry in ranges)))
    region = Region(np.array([low, -1.5]), np.array([high, 1.5]), INF)
    return estimator_of(replace(own, layout=layout, region=region, **changes))


def limited(is_clipped=True):
    return _with((-INF, 0.4, is_clipped, NAN, NAN, NAN), -1.5, INF if is_clipped else 0.9)


def vane():
    """The heater's plant as an angle that wraps at 0, and keeps to an arc around it."""
    return _with((-INF, INF, False, 4.0, 0.0, 0.0), -1.5, 1.5)


def ship(origin=0.0):
    """A heading in degrees, which turns by up to 5 in a step."""
    heading = Signal({(0, 0): 1.0, (1, 3): 5.0}, measurement=0.01, process=1e-4, integrates=True)
    ranges = -INF, INF, False, 360.0, origin, NAN
    return _with(ranges, -INF, INF, equations=Equations(1, 1, (heading,)))


def sail(x, u):
    return x[-1] + 5 * u[-4]


def follow(model, y, u, start=50):
    tracker, estimates, kinds = kd.Tracker(model), [], set()
    tracker.reset(y[:start], inputs=u[: start - 1])
    for k in range(start, len(y)):
        estimates.append(tracker.update(y[k], u[k - 1])[0])
        kinds |= {alarm.kind for alarm in tracker.alarms}
    return tracker, np.array(estimates), kinds


def control(controller, step, sensor, start, targets):
    x, u = [start] * 4, [0.0] * 3
    controller.reset(sensor(np.array(x)), inputs=u)
    for target in targets:
        u.append(controller.step(sensor(x[-1]), target)[0])
        x.append(step(x, u))
    return np.array(x)


@pytest.mark.parametrize("start", [50, 140])
def test_a_clipped_plant_is_followed_beyond_its_sensor(start):
    u = np.repeat([0.0, 1.0, 1.0, -0.5, 1.0], 60)
    y, x, _ = heaters.record(300, u=u)
    tracker, estimates, kinds = follow(limited(), np.minimum(y, 0.4), u, start)
    assert not kinds
    assert_allclose(estimates, np.minimum(x[start:], 0.4), atol=0.02)
    # It comes back into view when the plant does, which had gone on to 1.
    later = np.append(u[:-1], np.zeros(30))
    truth = heaters.record(330, u=np.append(later, 0))[1][300:]
    ahead, std = tracker.forecast(30, inputs=later[299:], return_std=True)
    assert_allclose(ahead[:, 0], np.minimum(truth, 0.4), atol=0.02)
    assert (std < 0.05).all()


@pytest.mark.parametrize("is_clipped", [False, True])
@pytest.mark.parametrize("start", [50, 150])
def test_a_load_that_holds_a_plant_at_its_limit_is_no_sensor_fault(is_clipped, start):
    y, _, u = heaters.record(200, load=np.arange(200) > 80, u=np.zeros(200))
    assert follow(limited(is_clipped), np.minimum(y, 0.4), u, start)[2] <= {"model"}


def test_a_reading_far_beyond_a_limit_is_a_dead_sensor():
    y, _, u = heaters.record(100, u=np.zeros(100))
    y[80:] = 9999
    assert follow(limited(), y, u)[2] == {"dead"}


def voyage():
    u = np.repeat([0.9, 0.5, -0.8, 1.0], 150)
    x = 5 * np.cumsum(np.append(np.zeros(4), u[:-4]))
    return x + 0.1 * np.random.default_rng(0).standard_normal(600), x, u


def test_an_angle_is_followed_round_and_round_and_across_a_gap():
    y, x, u = voyage()
    y[200:290] = NAN
    tracker, estimates, kinds = follow(ship(), y[:500] % 360, u, start=100)
    assert not kinds
    assert ((estimates >= 0) & (estimates < 360)).all()
    assert np.abs((estimates - x[100:500] + 180) % 360 - 180).max() < 0.3
    ahead = pickle.loads(pickle.dumps(tracker)).forecast(100, inputs=u[499:599])
    assert_allclose(ahead, ship().forecast(y[:500] % 360, 100, inputs=u[:599]), atol=0.05)


def test_a_frozen_compass_stays_in_alarm_while_the_ship_turns():
    y, x, u = voyage()
    y[460:] = y[460]
    tracker, estimates, _ = follow(ship(), y % 360, u)
    assert [(alarm.kind, alarm.since) for alarm in tracker.alarms] == [("frozen", 411)]
    assert abs(estimates[-1] - x[-1] % 360) < 1


@pytest.mark.parametrize(
    ("start", "target", "bounds", "end"),
    [(350.0, 20, None, 380), (20.0, 350, None, -10), (20.0, 300, (10, 320), 300)],
)
def test_a_heading_takes_the_short_way_unless_bounds_forbid_it(start, target, bounds, end):
    controller = kd.Controller(ship(), 20, output_bounds=bounds)
    x = control(controller, sail, lambda x: x % 360, start, [target] * 120)
    assert x[-1] == pytest.approx(end, abs=0.1)
    assert controller.plan.status == "solved"
    assert_allclose([*controller.plan.estimate, *controller.plan.outputs[:, 0]], target, atol=0.1)


def test_bounds_across_the_wrap_hold():
    controller = kd.Controller(ship(), 20, output_bounds=(-20, 20))
    x = control(controller, sail, lambda x: x % 360, 350.0, [90] * 60)
    assert x[-1] == pytest.approx(380, abs=0.5)
    with pytest.raises(ValueError, match="x is an angle, so its output_bounds need two ends"):
        kd.Controller(ship(), 20, output_bounds=(None, 20))


def test_a_path_of_targets_may_wrap():
    path = 3.0 * np.arange(400)
    targets = [path[k + 1 : k + 81] % 360 for k in range(300)]
    x = control(kd.Controller(ship(), 80), sail, lambda x: x % 360, 0.0, targets)
    assert_allclose(x[103:], path[100:301], atol=0.5)


def test_data_that_counts_its_turns_has_targets_that_do():
    x = control(kd.Controller(ship(NAN), 20), sail, lambda x: x, 0.0, [400] * 150)
    assert x[-1] == pytest.approx(400, abs=0.1)


def test_an_angle_on_an_arc_is_steered_across_its_wrap():
    controller = kd.Controller(vane(), 20, output_bounds=(3.2, 4.8))
    x = control(controller, heaters.step, lambda x: x % 4, 0.0, [0.5] * 60 + [3.5] * 80)
    assert_allclose(x[[63, -1]], [0.5, -0.5], atol=0.01)
    assert controller.plan.status == "solved"


def test_a_load_that_drives_the_sensor_into_clipping_is_rejected():
    def step(x, u):
        return heaters.step(x, u) + 0.1 * (len(x) > 40)

    controller = kd.Controller(limited(), 20)
    x = control(controller, step, lambda x: np.minimum(x, 0.4), 0.0, [0.35] * 250)
    assert x.max() > 0.6
    assert x[-1] == pytest.approx(0.35, abs=0.005)


def test_a_target_beyond_a_limit_is_held_back_with_a_warning():
    with pytest.warns(kd.ExtrapolationWarning, match="may miss the target"):
        x = control(
            kd.Controller(limited(), 20),
            heaters.step,
            lambda x: np.minimum(x, 0.4),
            0.0,
            [0.9] * 80,
        )
    assert x[-1] == pytest.approx(0.4, abs=0.01)
