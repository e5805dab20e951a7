"""`smooth`, against exact Gaussian conditioning and against the truth."""

import tracemalloc
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import koopdde as kd
import toy_data
from known_noise import NOISE, WINDOW, chaos, linear_model, posterior, record, rms
from koopdde._data.trajectories import Columns
from koopdde._model import smoother
from model.term_models import estimator_of, with_channels


@given(
    st.integers(0, 999),
    st.integers(WINDOW, 80),
    st.sampled_from([0, 0.5]),
    st.booleans(),
    st.sampled_from([1, 1e-200, 1e200]),
)
def test_it_is_the_posterior_mean(seed, length, missing, feedthrough, unit):
    _, seen, u = record(length, seed, missing)
    inputs = np.roll(u, int(feedthrough))
    found = kd.smooth(linear_model(unit, feedthrough=feedthrough), unit * seen, unit * inputs)
    assert_allclose(found / unit, posterior(seen, u)[0], atol=1e-9)


def test_stretches_leave_no_seam_even_in_a_gap(monkeypatch):
    _, seen, u = record(1300, missing=0.1)
    seen[250:700] = np.nan
    whole = kd.smooth(linear_model(), [seen, seen[:700]], [u, u[:700]])
    monkeypatch.setattr(smoother, "_STRETCH", 1)
    pieced = kd.smooth(linear_model(), [seen, seen[:700]], [u, u[:700]])
    assert_allclose(np.vstack(pieced), np.vstack(whole), atol=1e-9)


def test_a_long_record_takes_a_few_copies_of_itself():
    x = np.tile(record(1000)[1], (300, 1))
    tracemalloc.start()
    kd.smooth(linear_model(driven=False), x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 15 * x.nbytes


def test_spikes_are_taken_out():
    x, seen, u = record(1000)
    seen[[0, 1, 100, 300, 301, 999]] += np.c_[[50, 0, -1e6, 9, 9, 30]]
    errors = kd.smooth(linear_model(gate=5), seen, u) - x
    assert rms(errors) < 0.6 * NOISE
    assert np.abs(errors).max() < 4 * NOISE


def test_a_model_of_clean_data_finds_the_noise_or_keeps_the_samples():
    x = np.sin(0.3 * np.arange(600))
    model = toy_data.estimator(n_centers=0, ridge=0).fit(x)
    assert rms(kd.smooth(model, x + 0.2 * np.random.default_rng(0).standard_normal(600)) - x) < 0.04
    holed = np.where(np.arange(600) // 50 == 3, np.nan, x)
    found = kd.smooth(model, holed)
    assert_array_equal(found[200:], x[200:])
    assert_allclose(found, x, atol=1e-6)


def test_chaos_is_picked_up_again_after_long_gaps():
    x, model = chaos()
    x = x[1000:2500]
    seen = x + 0.003 * np.random.default_rng(0).standard_normal(x.shape)
    seen[:40] = seen[300:500] = seen[900:960] = seen[1200:1202] = np.nan
    with pytest.warns(UserWarning, match="stay NaN"):
        found = kd.smooth(model, seen)
    assert rms((found - x)[~np.isnan(seen)]) < 0.003
    assert np.abs(found - x)[1200:1202].max() < 0.03
    assert np.abs(found[40:]).max() < 1.5


@pytest.mark.parametrize("count", [1, 3, 4, 40])
@pytest.mark.parametrize("of_signals", [False, True])
def test_a_leading_hole_is_filled_only_as_far_as_the_model_can_tell(count, of_signals):
    x = np.sin(0.3 * np.arange(200))
    model, seen = toy_data.estimator(n_centers=0, ridge=0).fit(x), x.copy()
    if of_signals:
        exact = {"process": 1e-18, "measurement": 1e-20}
        slopes = {(0, 0): 2 * np.cos(0.3) - 0.7, (0, 1): 1.4 * np.cos(0.3) - 1, (0, 2): -0.7}
        surrogate = linear_model(driven=False, cleans=False)._fitted.surrogate
        model = estimator_of(with_channels(surrogate, slopes=slopes, **exact))
    seen[:count] = np.nan
    with pytest.warns(UserWarning, match="stay NaN") if count > 3 else nullcontext():
        whole, found = kd.smooth(model, [x, seen])
    assert_array_equal(whole, x)
    assert_array_equal(np.isnan(found), np.arange(200) < count - 3)
    assert np.nanmax(np.abs(found - x)) < 0.01


def test_where_the_model_cannot_follow_the_samples_stay():
    surrogate = linear_model(driven=False)._fitted.surrogate
    model = estimator_of(with_channels(surrogate, process=0.0, measurement=1e-4))
    x = np.r_[np.zeros(100), np.full(50, 4.0)]
    with pytest.warns(UserWarning, match="cannot follow x at 50 of its 150"):
        assert_allclose(kd.smooth(model, x), x, atol=1e-3)


def test_the_result_is_shaped_as_the_record():
    model, seen = linear_model(driven=False), record(40, missing=0.2)[1]
    expected, before = kd.smooth(model, seen), seen.copy()
    assert_array_equal(kd.smooth(model, seen[:, 0]), expected[:, 0], strict=True)
    assert_array_equal(kd.smooth(model, seen[:, 0].tolist()), expected[:, 0], strict=True)
    assert_array_equal(kd.smooth(model, np.stack([seen, seen])), [expected, expected], strict=True)
    with pytest.warns(UserWarning, match="1 of 2 pieces of x have fewer than 3 samples"):
        short, long = kd.smooth(model, [seen[:2, 0], seen])
    assert_array_equal(short, seen[:2, 0], strict=True)
    assert_array_equal(long, expected, strict=True)
    data = kd.smooth(model, kd.Trajectories([seen], dt=1, names=["a"], times=np.arange(40)))
    assert_array_equal(data.values, [expected])
    assert data.names == ["a"]
    assert data.times[0][-1] == 39
    assert_array_equal(seen, before)


def named_model():
    model = linear_model()
    model._fitted = replace(model._fitted, columns=Columns(["y"], ["u"]))
    return model


def test_a_frame_keeps_its_rows_and_its_other_columns():
    _, seen, u = record(100, missing=0.2)
    frame = pd.DataFrame({"note": "ok", "u": u[:, 0], "y": seen[:, 0]}, np.arange(100.0))
    frame = frame.drop([20.0, *np.arange(50.0, 70)])
    seen[20], u[20] = np.nan, u[19]
    parts = [kd.smooth(linear_model(), seen[rows], u[rows]) for rows in (np.s_[:50], np.s_[70:])]
    expected = frame.assign(y=np.delete(np.vstack(parts), 20))
    for inputs in (None, "u", ["u"], frame.u, frame.u.to_numpy()[:-1]):
        pd.testing.assert_frame_equal(kd.smooth(named_model(), frame, inputs), expected)
    pd.testing.assert_series_equal(kd.smooth(named_model(), frame.y, frame.u), expected.y)
    pd.testing.assert_frame_equal(kd.smooth(named_model(), [frame, frame])[1], expected)


def test_a_polars_frame_stays_one():
    polars = pytest.importorskip("polars")
    _, seen, u = record(30, missing=0.2)
    frame = polars.DataFrame({"time": np.arange(30.0), "y": seen[:, 0], "u": u[:, 0]})
    found = kd.smooth(named_model(), frame)
    assert found.drop("y").equals(frame.drop("y"))
    assert_allclose(found["y"], posterior(seen, u)[0][:, 0], atol=1e-9)


@pytest.mark.parametrize(
    ("x", "inputs", "message"),
    [
        (np.ones(2), np.ones(2), "x has 2 samples, but at least 3"),
        (np.ones(9), None, "comes with 0 input channels"),
        (np.ones(9), np.full(9, np.nan), "inputs holds NaN"),
        (np.full(9, np.nan), np.ones(9), "no measured value of y"),
        (np.full(9, np.inf), np.ones(9), "x holds infinity"),
        (pd.DataFrame({"y": np.ones(9)}), np.ones(5), "a row for each of the 9 rows"),
        (pd.DataFrame({"y": np.ones(9)}), "v", "no column 'v'"),
    ],
)
def test_bad_arguments(x, inputs, message):
    with pytest.raises(ValueError, match=message):
        kd.smooth(named_model(), x, inputs)
