"""An input of one row gives what the same row gives when it is written out for every sample."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import koopdde as kd
from comparing import assert_alike
from toy_data import estimator, plant

pytestmark = pytest.mark.filterwarnings("error")

COUNT, LENGTH = 6, 30
ROWS = np.random.default_rng(0).uniform(-0.5, 0.5, (COUNT, 1, 2))


def written_out(rows, length):
    return np.repeat(rows, length, axis=1)


def runs(m):
    """x[k + 1] = 0.7 x[k] + 0.5 u1 − 0.2 u2 at the held `ROWS`, in closed form."""
    settled = ROWS[..., :m] @ [0.5, -0.2][:m] / 0.3
    starts = np.cos(np.arange(COUNT))[:, None] / 2
    return (settled + (starts - settled) * 0.7 ** np.arange(LENGTH))[..., None]


@cache
def driven(m, **settings):
    x, u = plant(n_inputs=m)
    return estimator(n_centers=0, **settings).fit(x, inputs=u)


def forms(m):
    """Each way to hold inputs, with the rows (COUNT, 1, m) that it means."""
    each = ROWS[..., :m]
    same = np.repeat(each[:1], COUNT, axis=0)
    found = [(form, each) for form in (each, list(each), each[:, 0], each[:, 0].tolist())]
    found += [(form, same) for form in (each[:1], each[0], each[0, 0], each[0, 0].tolist())]
    return found + [(each.ravel(), each), (each[0, 0, 0].item(), same)] * (m == 1)


CALLS = {
    "forecast": (lambda model, x, u: model.forecast(x[:, :5], 9, u), 14),
    "rollout": (lambda model, x, u: model.rollout(model.embed(x)[:, 0], 9, u), 12),
    "predict": (lambda model, x, u: model.predict(model.embed(x)[:, 0], u), 4),
    "jacobian": (lambda model, x, u: model.jacobian(model.embed(x)[:, 0], u), 4),
    "trust": (lambda model, x, u: kd.trust(model, x[:, :9], u).distance, 10),
    "score": (lambda model, x, u: model.score(x, inputs=u), LENGTH),
    "evaluate": (lambda model, x, u: kd.evaluate(model, x, inputs=u).mean, LENGTH),
    "smooth": (lambda model, x, u: kd.smooth(model, x, u), LENGTH),
    "calibrate": (
        lambda model, x, u: kd.calibrate(model, x, 4, level=0.5, inputs=u).half_width,
        LENGTH,
    ),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(("m", "feedthrough"), [(1, False), (2, True)])
def test_every_call_holds_every_form(call, m, feedthrough):
    x, u = plant(n_inputs=m)
    model = estimator(feedthrough=feedthrough).fit(x, inputs=u)
    run, length = CALLS[call]
    for form, rows in forms(m):
        expected = run(model, runs(m), written_out(rows, length))
        assert_allclose(run(model, runs(m), form), expected, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("kind", [np.asarray, list, kd.Trajectories, "frames", "dask", "dasks"])
def test_a_fit_learns_the_effect_of_a_parameter(kind):
    x = runs(2)
    if kind == "frames":
        x = [pd.DataFrame(run, columns=["x"]) for run in x]
    elif kind in ("dask", "dasks"):
        x = pytest.importorskip("dask.array").from_array(x, (4, 11, 1))
        x = list(x) if kind == "dasks" else x
    else:
        x = kind(x)
    model = estimator(n_centers=0).fit(x, inputs=ROWS)
    settled = (0.5 * 0.1 - 0.2 * 0.2) / 0.3
    path = settled + 0.2 * 0.7 ** np.arange(20)
    assert_allclose(model.forecast(path[:3], 17, [0.1, 0.2])[:, 0], path[3:], atol=1e-6)


def test_trajectories_write_held_inputs_out():
    data = kd.Trajectories([np.zeros(4), np.zeros(7)], inputs=[3, 5])
    assert [u.tolist() for u in data.inputs] == [[[3.0]] * 4, [[5.0]] * 7]
    assert kd.Trajectories(np.zeros(4), inputs=[[1, 2]]).inputs[0].tolist() == [[1.0, 2.0]] * 4


def test_one_history_goes_with_many_rows():
    model, history = driven(2), runs(2)[0, :5]
    assert model.forecast(history, 9, ROWS[0]).shape == (9, 1)
    assert model.forecast(history, 9, ROWS[:1]).shape == (1, 9, 1)
    assert_array_equal(
        model.forecast(history, 9, ROWS), model.forecast(history, 9, written_out(ROWS, 13))
    )


@pytest.mark.parametrize("kind", [list, kd.Trajectories, lambda xs: [*map(pd.DataFrame, xs)]])
def test_histories_of_unequal_length_with_holes(kind):
    histories = [run[: 9 + i].copy() for i, run in enumerate(runs(1))]
    histories[0][-2] = np.nan
    for form, rows in forms(1):
        inputs = [
            np.repeat(row, len(x) + 4, axis=0) for row, x in zip(rows, histories, strict=True)
        ]
        expected = driven(1).forecast(histories, 4, inputs)
        assert_allclose(driven(1).forecast(kind(histories), 4, form), expected)


def test_a_frame_with_a_gap():
    frame = pd.DataFrame(runs(1)[0], columns=["x"]).drop(range(4, 20))
    model, u = driven(1), ROWS[0, 0, 0]
    assert_allclose(model.forecast(frame, 5, u), model.forecast(runs(1)[0], 5, u))
    assert_allclose(kd.smooth(model, frame, u), kd.smooth(model, frame, np.full(len(frame), u)))
    assert_allclose(kd.smooth(model, [frame, frame], u)[1], kd.smooth(model, frame, u))


def test_a_sequence_for_as_many_frames_with_gaps_stays_a_sequence():
    frame = pd.DataFrame(runs(1)[0], columns=["x"]).loc[[0, 25, 26, 27, 28]]
    u = np.linspace(0, 0.3, 6)
    with pytest.warns(UserWarning, match="taken as a sequence"):
        found = driven(1).forecast([frame] * 6, 2, u)
    assert_allclose(found, [driven(1).forecast(frame, 2, u)] * 6)


def test_a_log_keeps_its_own_past():
    x, u = plant(seed=1)
    log, model = kd.Trajectories(x[:2, :20], u[:2, :20]), driven(1)
    inputs = np.concatenate([u[:2, :20], np.full((2, 8, 1), 0.3)], axis=1)
    expected = model.forecast(x[:2, :20], 8, inputs)
    assert_alike(model.forecast(log, 8, 0.3), expected)
    assert_alike(model.forecast(log.latest, 8, 0.3), expected[1])
    assert_allclose(model.forecast(log.latest, 8, [[[0.0]], [[0.3]]])[1], expected[1])


@pytest.mark.parametrize("m", [1, 2])
def test_lazy_forecasts(m):
    da = pytest.importorskip("dask.array")
    model, x = driven(m), runs(m)[:, :5]
    for form, rows in forms(m):
        expected = model.forecast(x, 9, written_out(rows, 13))
        assert_allclose(model.forecast(da.from_array(x, 4), 9, form).compute(), expected)
    lazy = model.forecast(x[0], 9, da.from_array(ROWS[..., :m], 4))
    assert_allclose(lazy.compute(), model.forecast(x[0], 9, ROWS[..., :m]))


def test_a_shape_with_two_meanings_shows_both():
    with pytest.raises(ValueError, match=r"\(6, 1, 1\).*\(6, 6, 1\)"):
        estimator().fit(runs(1)[:, :COUNT], inputs=np.ones(COUNT))
    with pytest.raises(ValueError, match=r"\(6, 30, m\).*\(6, 1, m\)"):
        estimator().fit(runs(2), inputs=ROWS[:, 0])
    with pytest.raises(ValueError, match=r"\(13, 1\).*\(B, 1, 1\)"):
        driven(1).forecast(runs(1)[0, :5], 9, np.zeros(4))


def test_a_sequence_that_fits_stays_a_sequence():
    model, x, u = driven(1), runs(1)[:, :3], ROWS[:, 0, 0]
    with pytest.warns(UserWarning, match=r"\(1, 6, 1\).*\(6, 1, 1\)"):
        found = model.forecast(x, 4, u)
    assert_array_equal(found, model.forecast(x, 4, u[None, :, None]))


@pytest.mark.parametrize(
    ("inputs", "message"),
    [(0.5, r"\(1, 2\)"), ([0.5, np.nan], "NaN"), (ROWS[:4], "4 sequences for 6"), ("a", "numbers")],
)
def test_bad_rows(inputs, message):
    with pytest.raises(ValueError, match=message):
        driven(2).forecast(runs(2), 3, inputs)
