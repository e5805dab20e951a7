"""What a controller does when sensors, solvers, models or settings are at fault."""

import daqp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import driven_plants as plants
import koopdde as kd
from driven_plants import at_rest, close_loop, model_of
from koopdde._support.checks import silenced
from model.term_models import term_model

pytestmark = pytest.mark.filterwarnings("error")


@given(
    st.sampled_from([plants.lag, plants.unstable, plants.valve]),
    st.lists(st.tuples(st.floats() | st.floats(-9, 9), st.floats(-1e200, 1e200)), min_size=8),
    st.booleans(),
)
def test_the_bounds_hold_whatever_comes_in(plant, calls, extrapolate):
    settings = {"input_bounds": (-0.3, 0.7), "move_bounds": (-0.1, 0.25)}
    controller = at_rest(model_of(plant), 8, extrapolate=extrapolate, **settings)
    with silenced():
        rows = np.array([0] + [controller.step(y, target)[0] for y, target in calls])
    assert ((rows >= -0.3) & (rows <= 0.7)).all()
    assert (np.abs(np.diff(rows) - 0.075) <= 0.175 + 1e-12).all()


def test_an_input_that_starts_outside_its_bounds_returns_at_once():
    controller = at_rest(model_of(plants.lag), input_bounds=(0.5, 0.9), move_bounds=0.01)
    assert 0.5 <= controller.step(0, 0)[0] <= 0.51


@pytest.mark.parametrize("blank", [np.nan, None, [None], {}, np.ma.masked_all(1)])
def test_missing_measurements_are_bridged(blank):
    def loop(sensor):
        return close_loop(at_rest(model_of(plants.lag)), plants.lag, 0.5, 30, sensor=sensor)[1]

    assert_allclose(loop(lambda k, y: blank if k % 10 > 1 else y), loop(None), atol=1e-6)


def test_a_long_outage_is_reported():
    controller = at_rest(model_of(plants.lag))
    with pytest.warns(RuntimeWarning, match="Nothing was measured"):
        x, _ = close_loop(controller, plants.lag, 0.5, 40, sensor=lambda k, y: None)
    assert x[-1] == pytest.approx(0.5, abs=1e-4)


def test_a_wild_sample_moves_nothing():
    def loop(wild):
        controller = at_rest(model_of(plants.lag))
        return close_loop(
            controller, plants.lag, 0.5, 20, sensor=lambda k, y: wild if k == 9 else y
        )

    assert_allclose(loop(-9999.0), loop(np.nan))
    with pytest.warns(RuntimeWarning, match="counts as missing"):
        assert_allclose(loop(np.inf), loop(np.nan))


def test_a_diverged_estimate_starts_again():
    controller = at_rest(model_of(plants.unstable), 8)
    with pytest.warns((RuntimeWarning, kd.ExtrapolationWarning)) as heard:
        close_loop(controller, lambda x, u: x[-1], 0, 300, sensor=lambda k, y: None, applied=1)
    assert any("diverged" in str(warning.message) for warning in heard)
    with pytest.warns(kd.ExtrapolationWarning):
        x, _ = close_loop(controller, plants.unstable, 0.3, 400)
    assert x[-1] == pytest.approx(0.3, abs=1e-3)


def test_after_a_failure_the_last_plan_goes_on_and_then_holds(monkeypatch):
    controller = at_rest(model_of(plants.lag), 6, disturbance_steps=np.inf)
    controller.step(0, 0.5)
    intended = controller.plan.inputs[:, 0]
    with monkeypatch.context() as patch:
        patch.setattr(daqp, "solve", lambda hessian, gradient, *_, **__: (gradient, 0, -4, {}))
        with pytest.warns(RuntimeWarning, match="No new plan"):
            rows = [controller.step(controller.plan.outputs[0], -0.5)[0] for _ in range(8)]
    assert controller.plan.status == "failed"
    assert rows == [*intended[1:], *[intended[-1]] * 3]
    assert controller.step(controller.plan.outputs[0], -0.5)[0] < 0
    assert controller.plan.status == "solved"


def test_a_target_beyond_the_data_is_approached_to_their_edge():
    model = model_of(plants.lag)
    region = model._fitted.surrogate.region
    with pytest.warns(kd.ExtrapolationWarning, match="keeps to one"):
        x, u = close_loop(at_rest(model, input_bounds=(-9, 9)), plants.lag, 6, 60)
    assert 0.9 * region.high[0] < x[-1] <= x.max() < region.high[0]
    assert u.max() < region.high[1]
    x, _ = close_loop(at_rest(model, input_bounds=(-9, 9), extrapolate=True), plants.lag, 6, 60)
    assert x[-1] == pytest.approx(6)


def test_the_default_bounds_are_the_range_of_the_training_inputs():
    controller, u = at_rest(model_of(plants.lag)), plants.levels(300)
    controller.step(0, 0)
    assert_allclose(controller.plan.input_bounds[:, 0], [u.min(), u.max()])


def test_a_plant_outside_the_data_is_steered_back():
    controller, x, u = kd.Controller(model_of(plants.lag), 15), [5.0] * 4, [10 / 3] * 3
    controller.reset(x, inputs=u)

    def loop():
        for _ in range(40):
            u.append(controller.step(x[-1], 0.5)[0])
            x.append(plants.lag(x, u))

    with pytest.warns(kd.ExtrapolationWarning, match="steers back"):
        loop()
    assert x[-1] == pytest.approx(0.5, abs=1e-3)
    assert np.abs(u[3:]).max() <= 1


def test_a_plan_keeps_within_the_reach_of_the_kernels():
    model = term_model(np.random.default_rng(0), 1, 1, 2, (2,), count=30, reach=0.15)
    offset = model._fitted.surrogate.layout.offset
    past = np.full(41, offset[1])
    x = model.forecast(np.full(2, offset[0]), 40, inputs=past, return_outside=True)[0][-2:]

    def leaves(controller):
        controller.reset(x, inputs=past[:1])
        controller.step(x[-1], x[-1] + 5)
        assert np.abs(controller.plan.inputs - past[0]).max() > 0.1
        inputs = np.r_[past[:1], controller.plan.inputs[:, 0]]
        return model.forecast(x, 5, inputs=inputs, return_outside=True)[1].any()

    assert leaves(kd.Controller(model, 5, extrapolate=True))
    with pytest.warns(kd.ExtrapolationWarning, match="keeps to one"):
        assert not leaves(kd.Controller(model, 5))


@pytest.mark.parametrize(("plant", "steps"), [(plants.lag, 4), (plants.valve, 3)])
def test_the_horizon_must_reach_past_the_dead_time(plant, steps):
    kd.Controller(model_of(plant), steps)
    with pytest.raises(ValueError, match=f"dead time: a move of u first shows in x {steps} steps"):
        kd.Controller(model_of(plant), steps - 1)


def test_the_dead_time_runs_through_other_channels():
    settings = {"measured_inputs": ["pump", "rain"], "output_weight": {"upper": 0}}
    kd.Controller(model_of(plants.tanks), 4, **settings)
    with pytest.raises(ValueError, match="feed first shows in lower 4 steps"):
        kd.Controller(model_of(plants.tanks), 3, **settings)


def test_models_that_cannot_be_controlled():
    x = np.sin(0.3 * np.arange(99))
    with pytest.raises(ValueError, match="without inputs"):
        kd.Controller(plants.linear(1).fit(x))
    with pytest.raises(ValueError, match="no effect"):
        kd.Controller(plants.linear(1).fit(x, inputs=plants.levels(99)))
    with pytest.raises(ValueError, match="not fitted"):
        kd.Controller(kd.KoopmanDDE())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"horizon": 2.5}, "horizon must be a whole number"),
        ({"n_moves": 0}, "n_moves must be a whole number"),
        ({"input_bounds": 1}, "must be a pair"),
        ({"input_bounds": (1, -1)}, "no room for feed"),
        ({"input_bounds": ([0, 0], 1)}, "has 2 values"),
        ({"input_bounds": (np.nan, 1)}, "needs a number for feed"),
        ({"input_bounds": (20, 80)}, "outside the region"),
        ({"input_bounds": {"valve": (0, 1)}}, "names 'valve'"),
        ({"output_bounds": (20, None)}, "outside the region"),
        ({"move_bounds": (0.1, 0.2)}, "stay where it is"),
        ({"move_bounds": -1}, "no room"),
        ({"move_weight": -1}, "at least 0"),
        ({"move_weight": "x"}, "move_weight"),
        ({"output_weight": 0}, "Nothing is controlled"),
        ({"input_target": np.inf}, "must be finite"),
        ({"measured_inputs": [0, 1, 2]}, "every input"),
        ({"measured_inputs": [3]}, "names 3"),
        ({"measured_inputs": 1.5}, "names 1.5"),
        ({"measurement_noise": -1}, "at least 0"),
        ({"disturbance_steps": 0}, "positive"),
        ({"extrapolate": "yes"}, "one of"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        kd.Controller(model_of(plants.tanks), **settings)


def test_a_bad_call_changes_nothing():
    model, x, u = model_of(plants.tanks), np.zeros((5, 2)), np.zeros((4, 3))
    with pytest.raises(ValueError, match="call reset"):
        kd.Controller(model).step([0, 0], 0)
    controller, twin = (at_rest(model, measured_inputs="rain") for _ in "ab")
    assert not hasattr(controller, "plan")
    for own in (controller, twin):
        own.step([0, 0], 0.2, measured=0)
    for call, message in (
        (lambda: controller.step(0, 0, measured=0), "y has shape"),
        (lambda: controller.step({"uper": 0}, 0, measured=0), "uper"),
        (lambda: controller.step([0, 0], [1, 2, 3], measured=0), "target has shape"),
        (lambda: controller.step([0, 0], np.inf, measured=0), "finite"),
        (lambda: controller.step([0, 0], 0), "needs measured="),
        (lambda: controller.step([0, 0], 0, measured=0, applied=[1]), "applied has shape"),
        (lambda: controller.reset(x), "needs inputs"),
        (lambda: controller.reset(x[:2], u[:1]), "at least 3"),
        (lambda: controller.reset(x, u[:2]), "inputs has shape"),
        (lambda: controller.reset(np.stack([x, x]), u), "follows one"),
        (lambda: controller.reset(x * [1, np.nan], u), "no measurement of lower"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
    assert_allclose(*(own.step([0, 0], 0.2, measured=0) for own in (controller, twin)))
