"""A controller with faulty sensors, hard bounds, relays and a plant that changes."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import driven_plants as plants
import koopdde as kd
from driven_plants import at_rest, close_loop, model_of, response
from live import heaters

pytestmark = pytest.mark.filterwarnings("error")
NOISES = heaters.NOISE * np.random.default_rng(0).standard_normal(999)


def noisy(k, y):
    return y + NOISES[k]


@pytest.mark.parametrize("reading", [0.49, 0.3, -0.5, -127.0])
def test_with_a_faulty_sensor_it_keeps_the_last_good_load(reading):
    controller = at_rest(heaters.model(), 30)

    def sensor(k, y):
        return noisy(k, y) if k < 120 else reading

    with pytest.warns(RuntimeWarning, match="frozen or dead"):
        x, _ = close_loop(controller, heaters.step, 0.5, 500, load=-0.02, sensor=sensor)
    assert controller.plan.status == "sensor fault"
    assert [(alarm.channel, alarm.since) for alarm in controller.alarms] == [("x", 120)]
    assert np.abs(x[120:] - 0.5).max() < 0.3
    assert x[-1] == pytest.approx(0.5, abs=0.03)
    controller.step(x[-1], 0.5)
    assert controller.plan.status == "solved"


@pytest.mark.parametrize("resolution", [1e-9, 0.05])
def test_a_load_is_no_fault(resolution):
    def sensor(k, y):
        return resolution * np.round(noisy(k, y) / resolution)

    controller = at_rest(heaters.model(), 30)
    x, _ = close_loop(controller, heaters.step, 0.2, 300, load=-0.06, sensor=sensor)
    assert x[-100:].mean() == pytest.approx(0.2, abs=0.01)
    assert not controller.alarms


@pytest.mark.parametrize(("lowest", "status"), [(-1, "solved"), (0, "beyond bounds")])
def test_a_bound_that_cannot_be_kept_is_reported(lowest, status):
    settings = {"input_bounds": (lowest, 1), "output_bounds": (None, 0.3)}
    controller = at_rest(heaters.model(), 30, **settings)
    close_loop(controller, heaters.step, 0.6, 100, load=0.05, sensor=noisy)
    assert controller.plan.status == status


@pytest.mark.parametrize("move_weight", [0, 0.1])
@pytest.mark.parametrize(("levels", "n_moves"), [([-0.9, 0.9], 8), ([-0.9, 0, 0.9], 5)])
def test_a_plan_on_levels_is_near_the_best_of_all(levels, n_moves, move_weight):
    settings = {"input_levels": levels, "move_weight": move_weight, "n_moves": n_moves}
    controller = at_rest(model_of(plants.lag), n_moves + 3, **settings)
    controller.step(0, 0.5)

    def cost(moves):
        path = response(plants.lag, np.array([*moves, *moves[-1:] * 3])[:, None])[1:]
        return np.sum((path - 0.5) ** 2) + move_weight * np.sum(np.diff(moves, prepend=0) ** 2)

    assert set(controller.plan.inputs[:, 0]) <= set(levels)
    best = min(map(cost, itertools.product(levels, repeat=n_moves)))
    assert best * (1 - 1e-6) <= controller.plan.cost <= 1.02 * best


def twins(x, u):
    return 0.8 * x[-1] + 0.3 * u[-3][0] + 0.3 * u[-3][1]


@pytest.fixture(scope="module")
def twin_model():
    u = plants.levels(300, 3, 2)
    return plants.linear(2).fit(response(twins, u), inputs=u)


def test_a_valve_trims_a_staged_heater(twin_model):
    settings = {"input_bounds": {"u2": (-0.3, 0.3)}, "move_bounds": {"u1": 0.4}}
    controller = at_rest(twin_model, input_levels={"u1": [0, 0.4, 0.8]}, **settings)
    x, u = close_loop(controller, twins, 1.5, 40, shape=(1, 2))
    assert set(u[:, 0]) <= {0, 0.4, 0.8}
    assert np.abs(np.diff(u[:, 0], prepend=0)).max() <= 0.4
    assert x[-1] == pytest.approx(1.5, abs=1e-3)


@pytest.mark.parametrize("move_bounds", [None, 0.2])
@pytest.mark.parametrize("bound_weight", [1e3, 1e12, 1e300])
def test_twin_inputs_and_huge_weights_are_solved(twin_model, bound_weight, move_bounds):
    settings = {"bound_weight": bound_weight, "move_bounds": move_bounds, "move_weight": 0}
    controller = at_rest(twin_model, 30, output_bounds=(None, 0.9), **settings)
    x, _ = close_loop(controller, twins, 1, 30, shape=(1, 2))
    assert_allclose(x[-1], 0.9 + 0.1 / (1 + bound_weight), atol=1e-6)
    assert x.max() < 0.9 + 0.3 / bound_weight + 1e-6


def test_a_long_horizon_needs_no_more_variables():
    controller = at_rest(heaters.model(), 20_000, n_moves=5, output_bounds=(None, 0.3))
    controller.step(0, 0.5)
    assert controller.plan.outputs[-1] == pytest.approx(0.3, abs=1e-3)


def test_it_adapts_and_survives_pickling():
    controller, x, u = at_rest(heaters.model(), 20, adapt=True), [0.0] * 4, [0.0] * 4
    for k in range(400):
        y, target = noisy(k, x[-1]), 0.4 * (-1) ** (k // 40)
        u.append(controller.step(y, target)[0])
        if k == 350:
            twin = pickle.loads(pickle.dumps(controller))
        elif k > 350:
            assert_array_equal(twin.step(y, target), u[-1])
        x.append(heaters.step(x, 0.7 * np.array(u[-4:])))
    high, low = (controller.model.forecast(np.zeros(4), 200, inputs=v)[-1] for v in (0.5, -0.5))
    assert_allclose([high, low], [[0.35], [-0.35]], atol=0.03)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"input_levels": 1}, "two or more"),
        ({"input_levels": [1, 1]}, "two or more"),
        ({"input_levels": [0, np.nan]}, "finite"),
        ({"input_levels": [[0, 1], [0, 1]]}, "has 2 lists"),
        ({"input_levels": {"valve": [0, 1]}}, "names 'valve'"),
        ({"input_levels": {"rain": [0, 1]}, "measured_inputs": "rain"}, "is measured"),
        ({"input_levels": [0, 1], "input_bounds": (0, 0.5)}, "beyond input_bounds"),
        ({"input_levels": [0, 1], "move_bounds": 0.5}, "next level"),
        ({"input_levels": [0, 100]}, "beyond the region"),
    ],
)
def test_bad_levels(settings, message):
    with pytest.raises(ValueError, match=message):
        kd.Controller(model_of(plants.tanks), **settings)
