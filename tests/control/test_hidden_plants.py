"""The controller and the CasADi step of models with hidden signals, against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import koopdde as kd
from model import plain_signals
from model.hidden_models import (
    EVERY_KIND,
    KINDS,
    WINDOW,
    equations_of,
    in_units,
    model_of,
    table_of,
)

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_the_casadi_step_is_predict(kind):
    model = model_of(kind)
    x, u = in_units(model, table_of(kind))
    step = kd.to_casadi(model)
    jacobian = step.factory("jacobian", step.name_in(), ["jac:z_next:z"])
    for first in (50, 101):
        z, inputs = model.embed(x)[first], u[first : first + WINDOW]
        assert_allclose(step(z, inputs.ravel()).full()[:, 0], model.predict(z, inputs), atol=1e-10)
        assert_allclose(jacobian(z, inputs.ravel()).full(), model.jacobian(z, inputs), atol=1e-8)
    for lost in ([np.nan * z, inputs.ravel()], [z, np.nan * inputs.ravel()]):
        assert np.isnan(step(*lost).full()[-x.shape[1] :]).all()


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_the_whole_casadi_step_carries_the_stores(kind):
    model, equations, table = model_of(kind), equations_of(kind), table_of(kind)[:60].copy()
    loads = [column for column in equations.stores if equations[column].process]
    table[:, loads] = 0
    table = plain_signals.run(equations, table, 0)
    x, u = in_units(model, table)
    stores = table[:, [column for column in equations.stores if column not in loads]]
    rows, step = np.c_[x, np.roll(stores, 1, axis=0)], kd.to_casadi(model, whole=True)
    window = max(WINDOW, equations.reach + 1)
    z = rows[20 : 20 + window].ravel()
    for first in range(20, 40):
        z = step(z, u[first : first + window].ravel()).full()[:, 0]
    assert_allclose(z, rows[40 : 40 + window].ravel(), atol=1e-10)


@pytest.mark.parametrize("push", [0.0, 0.03])
@pytest.mark.parametrize("kind", KINDS)
def test_a_loop_reaches_its_target(kind, push):
    """Where nothing pushes the plant, each plan also foretells the next sample."""
    model, equations, table = model_of(kind), equations_of(kind), table_of(kind).copy()
    layout, pushes = model._fitted.surrogate.layout, np.zeros(table.shape)
    pushes[:, 0], table[159:, 2] = push, 0.2
    target = layout.offset[0] + 0.3 * layout.scale[0]
    x, u = in_units(model, table)
    controller = kd.Controller(model, 15, measured_inputs=["u2"])
    controller.reset(x[:160], u[:159])
    for now in range(159, 239):
        x, u = in_units(model, table[now])
        move = controller.step(x, target, measured=u[1])
        table[now, 1] = (move[0] - layout.offset[1]) / layout.scale[1]
        table[: now + 2] = plain_signals.run(equations, table[: now + 2], now, pushes[: now + 2])
        x = in_units(model, table[now + 1])[0]
        if not push and kind != "load":
            assert_allclose(controller.plan.outputs[0], x, atol=1e-4)
    assert x[0] == pytest.approx(target, abs=2e-3)
