"""Plans against an independent optimiser, and closed loops around plants that are known."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import driven_plants as plants
import koopdde as kd
from driven_plants import at_rest, close_loop, model_of, response

pytestmark = pytest.mark.filterwarnings("error")


def test_the_plan_is_the_optimum_of_the_documented_cost():
    horizon, n_moves, rain = 10, 6, np.linspace(0, 0.4, 10)
    targets = np.c_[np.linspace(0.2, 0.7, horizon), np.full(horizon, -0.5)]
    targets[3, 0] = np.nan
    controller = at_rest(
        model_of(plants.tanks),
        horizon,
        n_moves=n_moves,
        measured_inputs="rain",
        input_bounds={"feed": (-0.2, 0.45), "pump": (-0.9, 0.9)},
        move_bounds={"pump": (-0.15, 0.3)},
        output_bounds={"lower": (-0.3, None)},
        output_weight=[2, 1],
        move_weight=[0.1, 0.3],
        input_weight={"feed": 0.05},
        input_target=0.1,
        bound_weight=20,
    )
    row = controller.step([0, 0], targets, measured=rain)

    def steps(flat):
        return np.diff(flat.reshape(-1, 2), axis=0, prepend=0)

    def inputs(flat):
        return np.c_[flat.reshape(-1, 2)[np.minimum(np.arange(horizon), n_moves - 1)], rain]

    def cost(flat):
        path = response(plants.tanks, inputs(flat), 2)[1:]
        return (
            np.nansum([2, 1] * (path - targets) ** 2)
            + np.sum([0.1, 0.3] * steps(flat) ** 2)
            + 0.05 * np.sum((inputs(flat)[:, 0] - 0.1) ** 2)
            + 20 * np.sum(np.minimum(path[:, 1] + 0.3, 0) ** 2)
        )

    moves = {"type": "ineq", "fun": lambda v: np.r_[steps(v)[:, 1] + 0.15, 0.3 - steps(v)[:, 1]]}
    bounds = [(-0.2, 0.45), (-0.9, 0.9)] * n_moves
    best = minimize(cost, np.zeros(12), bounds=bounds, constraints=moves, tol=1e-13)
    plan = controller.plan
    assert_allclose(plan.inputs, inputs(best.x), atol=1e-4)
    assert_allclose(plan.outputs, response(plants.tanks, plan.inputs, 2)[1:], atol=1e-6)
    assert plan.cost == pytest.approx(best.fun, rel=1e-5)
    assert (row == plan.inputs[0]).all()
    # Each kind of bound takes part.
    assert plan.inputs[:, 0].max() == pytest.approx(0.45)
    assert row[1] == pytest.approx(-0.15)
    assert plan.outputs[:, 1].min() < -0.3


def test_a_nonlinear_plan_is_near_the_optimum():
    model = model_of(plants.valve)
    controller = at_rest(model, 12, input_bounds=(-0.9, 0.9), move_weight=0.1)
    controller.step(0, 0.6)

    def cost(u):
        path = model.forecast(np.zeros(3), 12, inputs=np.r_[0, 0, u], return_outside=True)[0]
        return np.sum((path - 0.6) ** 2) + 0.1 * np.sum(np.diff(u, prepend=0) ** 2)

    best = minimize(cost, np.full(12, 0.5), bounds=[(-0.9, 0.9)] * 12)
    assert cost(controller.plan.inputs[:, 0]) == pytest.approx(best.fun, rel=2e-3)


@pytest.mark.parametrize("plant", [plants.lag, plants.integrator, plants.unstable, plants.valve])
def test_a_load_leaves_no_offset(plant):
    controller = at_rest(model_of(plant))
    x, _ = close_loop(controller, plant, 0.4, 160, load=0.02)
    assert_allclose(x[-10:], 0.4, atol=1e-5)
    assert_allclose(controller.plan.disturbance, 0.02, atol=2e-3)
    assert_allclose(controller.plan.estimate, 0.4, atol=1e-5)


def test_without_the_estimate_the_offset_stays():
    controller = at_rest(model_of(plants.lag), disturbance_steps=np.inf)
    assert close_loop(controller, plants.lag, 0.4, 60, load=0.02)[0][-1] > 0.45


@pytest.mark.parametrize("plant", [plants.lag, plants.integrator])
@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("steps", [10, 30])
def test_the_disturbance_is_found_in_about_the_steps_asked(plant, noise, steps):
    controller = at_rest(model_of(plant), disturbance_steps=steps, measurement_noise=noise)
    x, u, found = [np.zeros(1)] * 5, [np.zeros(1)] * 5, []
    for k in range(9 * steps):
        u.append(controller.step(x[-1], 0.0))
        x.append(plant(x, u) + 0.01 * (k >= 5 * steps))
        found.append(controller.plan.disturbance[0])
    assert 0.5 * steps < np.argmax(np.array(found) > 0.0063) - 5 * steps < 2.5 * steps


WHOLE_WINDOWS = {
    "paper": lambda: kd.KoopmanDDE.paper(
        3, 1, n_nodes=4, n_centers=300, support=6, radius=3, n_neighbors=40, propagation="relift"
    ),
    "relevance": lambda: kd.KoopmanDDE(
        3, 1, n_nodes=4, n_centers=30, support=9, smoothness=2, ridge=1e-6, affine=True
    ).set_params(method="least_squares", relevance=np.linspace(0.3, 1, 8).reshape(4, 2)),
    "multilevel": lambda: kd.KoopmanDDE.paper(
        3, 1, n_nodes=4, n_centers=500, support=8, radius=3, n_neighbors=40, propagation="relift"
    ).set_params(solver="multilevel"),
    "between samples": lambda: plants.linear(3).set_params(n_nodes=3),
}


@pytest.mark.parametrize("kind", WHOLE_WINDOWS)
def test_models_of_the_whole_window(kind):
    u = np.vstack([plants.levels(300), plants.levels(900, 6)])
    model = WHOLE_WINDOWS[kind]().fit(response(plants.lag, u), inputs=u)
    x, _ = close_loop(at_rest(model, move_weight=0.5), plants.lag, 0.5, 100, load=0.02)
    assert_allclose(x[-5:], 0.5, atol=1e-3)


def test_with_feedthrough_the_row_returned_acts_on_the_next_sample():
    u = plants.levels(300)
    x = response(plants.lag, u)[:-1] + 0.5 * u
    model = plants.linear(4, feedthrough=True).fit(x, inputs=u)
    controller = kd.Controller(model, 10)
    controller.reset(x[:50], inputs=u[:50])
    controller.step(x[49], 0.2)
    inputs = np.vstack([u[:50], controller.plan.inputs])
    truth = response(plants.lag, inputs)[:-1] + 0.5 * inputs
    assert_allclose(controller.plan.outputs, truth[50:], atol=1e-6)


@pytest.mark.parametrize("length", [4, 5, 700])
def test_the_first_step_takes_the_last_sample_of_the_history_again(length):
    model, u = model_of(plants.lag), plants.levels(700, seed=1)
    x = response(plants.lag, u)
    history, past = x[-length:].copy(), u[1 - length :]
    for last, y in ((x[-1], None), (np.nan, x[-1]), (x[-1] + 0.3, x[-1])):
        history[-1], controller = last, kd.Controller(model, 8)
        controller.reset(history, inputs=past)
        controller.step(y, 0.1)
        truth = response(plants.lag, np.vstack([u, controller.plan.inputs]))[-8:]
        assert_allclose(controller.plan.outputs, truth, atol=1e-6)


def test_chaos_is_held_at_its_unstable_equilibrium():
    def plant(x, u):
        return 0.9 * x[-1] + 0.2 * x[-18] / (1 + x[-18] ** 10) + u

    u, x = 0.05 * plants.levels(1500, 3)[:, 0], [1.2] * 18
    for value in u[17:]:
        x.append(plant(x, value))
    relevance = np.full((18, 2), 1e-3)
    relevance[0, 0] = 1
    model = plants.linear(17, relevance=relevance, support=9, smoothness=3, propagation="relift")
    model.set_params(n_centers=30, ridge=1e-10, method="least_squares").fit(np.array(x), inputs=u)
    controller = kd.Controller(model, 25, move_weight=0.1)
    controller.reset(x, inputs=u)
    assert np.std(x[-100:]) > 0.1
    for _ in range(150):
        x.append(plant(x, controller.step(x[-1], 1.0)[0]))
    assert_allclose(x[-20:], 1, atol=1e-4)


def test_a_measured_input_that_is_announced_is_cancelled():
    def worst(is_announced):
        controller = at_rest(model_of(plants.tanks), measured_inputs=[2], move_weight=1e-4)
        rain, x, u = np.repeat([0, 0.6], [10, 30]), [np.zeros(2)] * 3, [np.zeros(3)] * 3
        for k in range(30):
            u.append(controller.step(x[-1], 0, measured=rain[k:] if is_announced else np.nan))
            u[-1] = np.r_[u[-1][:2], rain[k]]
            x.append(plants.tanks(x, u))
        return np.abs(x).max()

    assert worst(True) < 0.002
    assert worst(False) > 0.1


def test_a_channel_without_a_target_stays_within_its_bounds():
    controller = at_rest(
        model_of(plants.tanks),
        measured_inputs=["pump", "rain"],
        output_bounds={"lower": (None, 0.1)},
    )
    x, _ = close_loop(controller, plants.tanks, {"upper": 0.9}, 60, shape=(2, 3), measured=0)
    assert x[:, 1].max() < 0.104
    assert x[-1, 0] == pytest.approx(0.3, abs=0.01)


def test_what_was_really_applied_counts():
    controller = at_rest(model_of(plants.lag), move_bounds=0.1)
    x, u = [np.zeros(1)] * 4, [np.zeros(1)] * 4
    for _ in range(20):
        row = controller.step(x[-1], 0.5, applied=u[-1])
        u.append(np.array([-0.4]))
        x.append(plants.lag(x, u))
    assert row == pytest.approx(-0.3)
    assert_allclose(controller.plan.disturbance, 0, atol=1e-7)


@pytest.mark.parametrize("standardize", [True, False])
def test_the_defaults_do_not_depend_on_the_units(standardize):
    u = np.vstack([plants.levels(300), plants.levels(600, 10)])
    x = response(plants.lag, u)
    model = plants.linear(3, standardize=standardize).fit(300 + 50 * x, inputs=1e-3 * u)
    rows = []
    for own, rest, target in ((model, 300.0, 340), (model_of(plants.lag), 0.0, 0.8)):
        controller = kd.Controller(own, 15)
        controller.reset([rest] * 4, inputs=np.zeros(3))
        controller.step(rest, target)
        rows.append(controller.plan.inputs)
    assert_allclose(1e3 * rows[0], rows[1], atol=1e-4)


def test_tables_and_dicts_go_by_name():
    u = plants.levels(30, 3, 3) / 2
    x = response(plants.tanks, u, 2)[:-1]
    log = pd.DataFrame(np.c_[u, x[:, ::-1]], columns=["feed", "pump", "rain", "lower", "upper"])
    named, plain = (kd.Controller(model_of(plants.tanks), 8, measured_inputs="rain") for _ in "ab")
    named.reset(log)
    plain.reset(x, inputs=u)
    row = named.step(log.iloc[-1], {"lower": [0.1, 0.2], "upper": 0.3}, measured=log[-2:])
    assert_allclose(row, plain.step(x[-1], [[0.3, 0.1], [0.3, 0.2]], measured=u[-2:, 2]))
    assert row[2] == u[-2, 2]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda c: pickle.loads(pickle.dumps(c))])
def test_a_copy_goes_on_alike(clone):
    controller = at_rest(model_of(plants.valve))
    x, _ = close_loop(controller, plants.valve, 0.4, 9, load=0.01)
    assert_allclose(clone(controller).step(x[-1], 0.2), controller.step(x[-1], 0.2), atol=1e-9)


@pytest.mark.parametrize("gap", [" ", "  "])
def test_names_are_found_as_the_log_spells_them(gap):
    level, pump, u = f"tank{gap}level ", f"feed{gap}pump ", plants.levels(200, 3)
    log = pd.DataFrame({level: plants.response(plants.lag, u)[:-1, 0], pump: u[:, 0]})
    model = plants.linear(3).fit(log, inputs=[pump])
    named = kd.Controller(model, 10, move_weight={pump: 0.3})
    plain = kd.Controller(model, 10, move_weight=0.3)
    named.reset(log)
    plain.reset(log[level].to_numpy(), u[:-1])
    expected = plain.step(log[level].iloc[-1], 0.5)
    assert named.step(log.iloc[-1], {level: 0.5}) == pytest.approx(expected)
