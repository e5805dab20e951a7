import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from koopdde._data.trajectories import Columns, Trajectories, as_trajectories

X = np.arange(240.0).reshape(3, 40, 2)


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (X, list(X)),
        (X.tolist(), list(X)),
        (X[0], [X[0]]),
        (X[0].tolist(), [X[0]]),
        (X[0, :, 0], [X[0, :, :1]]),
        (X[0, :, 0].tolist(), [X[0, :, :1]]),
        (X[0, :, :1].tolist(), [X[0, :, :1]]),
        (list(X[0, :, :1]), [X[0, :, :1]]),
        (list(X[:, :, 0]), list(X[:, :, :1])),
        (X[:, :, 0].tolist(), list(X[:, :, :1])),
        ((X[0], X[1, :1]), [X[0], X[1, :1]]),
        ([[1, 2, 3], [4, 5]], [[[1], [2], [3]], [[4], [5]]]),
        (X.astype(np.int16), list(X)),
        (X.astype(np.float32)[:, ::-2], list(X[:, ::-2])),
    ],
)
def test_shapes(data, expected):
    values = as_trajectories(data).values
    assert [v.tolist() for v in values] == [np.asarray(e).tolist() for e in expected]
    assert all(v.dtype == np.float64 for v in values)


def test_float64_is_not_copied():
    x = X.copy()
    x.flags.writeable = False
    assert all(np.shares_memory(v, x) for v in as_trajectories(x[:, ::2]).values)


def test_known_channel_count_settles_a_list_of_rows():
    assert as_trajectories(list(X[0]), n_channels=2).values[0].tolist() == X[0].tolist()
    with pytest.raises(ValueError, match=r"40 channels, but the model has 2.*transpose"):
        as_trajectories(X[0].T, n_channels=2)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.where(X == 83, np.inf, X), r"infinity at index \[1, 1, 1\]"),
        ([X[0], np.full((2, 2), np.inf)], r"x\[1\] holds infinity at index \[0, 0\]"),
        (np.ones((1, 50)), "ravel"),
        ([X[0], X[1, :, 0]], r"x\[1\] has 1 channels"),
        ([X[0].T, X[1, :30].T], "transpose"),
        ([], "empty"),
        (np.ones((0, 5, 2)), "empty"),
        ([X[0], X[0, :0]], "empty"),
        (X[None], "shape"),
        (3.0, "shape"),
        (None, "real numbers"),
        (X + 1j, "real numbers"),
        ("log.csv", r"koopdde\.read"),
    ],
)
def test_bad_data(data, message):
    with pytest.raises(ValueError, match=message):
        as_trajectories(data)


def test_likely_transpose_warns():
    with pytest.warns(UserWarning, match="2 samples of 40 channels"):
        as_trajectories(X[0].T)


@settings(derandomize=True, deadline=None)
@given(st.integers(1, 4), st.integers(3, 6), st.integers(1, 3), st.booleans(), st.booleans())
def test_inputs_mirror_the_data(count, length, m, short, listed):
    x = np.zeros((count, length, 2))
    u = np.random.default_rng(0).random((count, length - short, m))
    for form in [u, u[..., 0]] if m == 1 else [u]:
        assert np.array_equal(as_trajectories(x, list(form) if listed else form).inputs, u)
        one = form[0].tolist() if listed else form[0]
        assert np.array_equal(as_trajectories(x[0], one).inputs, u[:1])


@pytest.mark.parametrize(
    ("data", "inputs", "message"),
    [
        (X[0], np.ones(38), r"38 rows for 40 samples.*\(40, m\)"),
        (X[0], np.ones(41), "41 rows"),
        (X[0], np.ones((1, 40)), r"\(40,\)"),
        (X[0], [1.0, 2.0], r"\(40,\)"),
        (X, np.ones(40), r"\(3, 40, m\)"),
        (X, [np.ones(40)] * 2, "2 items for 3"),
        ([X[0], X[1, :9]], np.ones((2, 40)), r"inputs\[1\] has 40 rows for 9"),
        (X[0], np.full(40, np.nan), "inputs holds NaN"),
        (Trajectories(X, X), X, "its own inputs"),
    ],
)
def test_bad_inputs(data, inputs, message):
    with pytest.raises(ValueError, match=message):
        as_trajectories(data, inputs)


def test_selection_keeps_inputs_and_times_in_step():
    data = Trajectories(X, -X[:, :-1, 0], 0.5, ["a", "b"], ["u"], times=X[..., 0])
    assert np.array_equal(data[1:], X[1:])
    assert np.array_equal(data[[2, 0]], X[[2, 0]])
    assert [len(part) for part in data] == [1, 1, 1]
    tail = data[-1, -10:]
    assert np.array_equal(tail.values, X[2:, 30:])
    assert np.array_equal(tail.inputs, -X[2:, 30:39, :1])
    assert np.array_equal(tail.times, X[2:, 30:, 0])
    assert (tail.dt, tail.names, tail.input_names) == (0.5, ["a", "b"], ["u"])
    with pytest.raises(ValueError, match="empty"):
        data[500:]
    assert np.array_equal(pickle.loads(pickle.dumps(data)), X)


def test_a_list_of_trajectories_is_joined():
    assert len(as_trajectories([Trajectories(X, dt=1), Trajectories(X[0], dt=1)])) == 4
    with pytest.raises(ValueError, match="different steps"):
        as_trajectories([Trajectories(X, dt=1), Trajectories(X, dt=2)])


@pytest.mark.parametrize("bad", [{"dt": 0}, {"names": ["a"]}, {"names": "aa"}, {"times": [1]}])
def test_construction_checks(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        Trajectories(X, **bad)


def test_columns_share_nothing_with_their_data():
    data = Trajectories(X, names=["a", "b"], _source={"options": {"time": "t"}})
    columns = Columns.of(data)
    data.names[0] = data._source["options"]["time"] = "changed"
    assert columns == Columns(["a", "b"], None, {"options": {"time": "t"}})


def test_arrays_need_no_pandas():
    code = "import sys, koopdde; koopdde.Trajectories([1, 2]); assert 'pandas' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
