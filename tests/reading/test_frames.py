import numpy as np
import pandas as pd
import pytest

from koopdde._data.trajectories import Columns, as_trajectories
from koopdde._reading.frames.histories import history_from_frame
from koopdde._reading.frames.trajectories import inputs_from_frame

pytestmark = pytest.mark.filterwarnings("error")
X = np.random.default_rng(0).random((24, 2))
FRAME = pd.DataFrame(X, columns=["a", "b"])
T = 0.5 * np.arange(24)


def dates(start="2024-01-31", freq="D", **keywords):
    return pd.date_range(start, periods=24, freq=freq, **keywords)


@pytest.mark.parametrize(
    ("index", "dt"),
    [
        (pd.RangeIndex(24), None),
        (pd.RangeIndex(5, 53, 2), None),
        (pd.RangeIndex(0, 48, 2, name="t"), 2),
        (pd.Index(T, name="t"), 0.5),
        (dates(freq="100ms"), 0.1),
        (dates(freq="ME", name="when"), 1),
        (dates(freq="QS"), 3),
        (dates("2024-03-30 06:00", "h", tz="Europe/Berlin"), 3600),
        (dates("2024-03-10", tz="Europe/Berlin"), 1),
        (dates("2024-03-20", tz="Europe/Berlin"), 1),
        (dates("2022-08-01", "MS", tz="America/New_York"), 1),
        (pd.period_range("2024-01", periods=24, freq="M"), 1),
        (pd.period_range("2024-01-01", periods=24, freq="2D"), 2),
        (pd.timedelta_range("0s", periods=24, freq="2min"), 120),
    ],
)
@pytest.mark.parametrize("knows_freq", [True, False])
def test_an_index_gives_dt_and_is_continued(index, dt, knows_freq):
    frame = FRAME.set_axis(index if knows_freq else index[list(range(24))])
    data = as_trajectories(frame)
    assert np.array_equal(data, [X])
    assert (data.dt, data.names) == (dt, ["a", "b"])
    history = history_from_frame(frame[["b", "a"]].iloc[:20], Columns.of(data), dt or 7, 5)
    assert np.array_equal(history.values, X[:20])
    pd.testing.assert_frame_equal(history.label(X[20:]), frame.iloc[20:], check_freq=knows_freq)


@pytest.mark.parametrize(
    "time", [T, dates(), dates().astype(str), dates(freq="h", tz="UTC").astype(str)]
)
def test_a_time_column_is_no_state(time):
    frame = FRAME.assign(time=time)
    data = as_trajectories(frame)
    assert np.array_equal(data, [X])
    for columns in (Columns.of(data), Columns()):
        forecast = history_from_frame(frame.iloc[:20], columns, data.dt, 3).label(X[20:])
        assert forecast.index.astype(str).tolist() == frame["time"][20:].astype(str).tolist()
        assert forecast.index.name == "time"


def test_a_temperature_called_t_is_a_state():
    frame = FRAME.assign(T=np.exp(-T), t=np.sin(T))
    assert as_trajectories(frame).names == ["a", "b", "T", "t"]


def test_series():
    series = pd.Series(X[:, 0], dates())
    data = as_trajectories(series)
    assert data.names is None
    history = history_from_frame(series.iloc[:20], Columns(["x"]), 1.0, 2)
    pd.testing.assert_series_equal(history.label(X[20:, :1]), series.iloc[20:])


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (FRAME.mask(X[9, 0] == FRAME), "missing.*row 9"),
        (FRAME.astype("Float64").mask(X[9, 0] == FRAME), "missing"),
        (FRAME.drop(index=9), "gap in the index"),
        (FRAME.set_axis(dates()).drop(index=dates()[9]), "gap in time"),
        (FRAME.assign(run=T > 4.2).drop(index=9).reset_index(drop=True), "tell runs apart"),
    ],
)
def test_splits_are_warned_of(frame, message):
    with pytest.warns(UserWarning, match=message):
        data = as_trajectories(frame)
    assert [v.tolist() for v in data.values] == [X[:9].tolist(), X[10:].tolist()]


def test_several_runs():
    runs = [FRAME.set_axis(T), FRAME.set_axis(T)[["b", "a"]]]
    for data in (runs, pd.concat(runs, keys=["p", "q"])):
        assert np.array_equal(as_trajectories(data), [X, X])
    with pytest.raises(ValueError, match="different steps"):
        as_trajectories([runs[0], FRAME.set_axis(2 * T)])
    with pytest.raises(ValueError, match="same columns"):
        as_trajectories([FRAME[["a"]], FRAME])


def test_inputs():
    frame = FRAME.set_axis(T)
    for data, inputs in [
        (frame, "b"),
        (frame, frame["b"]),
        (frame[["a"]], frame[["b"]]),
        (frame["a"], X[:, 1]),
        (frame["a"], X[:-1, 1:]),
        ([frame["a"]], [X[:, 1]]),
    ]:
        found = as_trajectories(data, inputs)
        assert np.array_equal(found, [X[:, :1]])
        assert np.array_equal(found.inputs[0][:23], X[:23, 1:])
    with pytest.raises(ValueError, match=r"\(24, m\)"):
        as_trajectories(frame, X[:9])
    with pytest.raises(ValueError, match="other times"):
        as_trajectories(frame["a"], frame["b"].set_axis(T + 1))
    assert np.array_equal(inputs_from_frame(frame, Columns(["a"], ["b"]))[0], X[:, 1:])
    assert np.array_equal(inputs_from_frame(frame["b"], Columns())[0], X[:, 1:])


def test_a_jittered_history_is_put_on_the_grid():
    t = T + 0.05 * np.sin(7 * np.arange(24))
    with pytest.warns(UserWarning, match="jitters"):
        history = history_from_frame(pd.Series(t**2, t), Columns(), 0.5, 9)
    assert len(history.values) == 24
    assert history.values[-8:, 0] == pytest.approx((t[-1] - T[:8][::-1]) ** 2)
    assert history.label(X[:1]).index[0] == pytest.approx(t[-1] + 0.5)


def test_a_history_keeps_short_holes_and_begins_after_a_long_one():
    frame, expected = FRAME.set_axis(T).mask(X[3, 0] == X), X.copy()
    expected[3, 0] = expected[9] = np.nan
    history = history_from_frame(frame.drop(index=T[9]), Columns(), 0.5, 14)
    assert np.array_equal(history.values, expected, equal_nan=True)
    with pytest.warns(UserWarning, match="skip 1 sample"):
        history_from_frame(frame.drop(index=T[9]), Columns(), 0.5, 15)
    u = np.arange(25.0)
    for inputs in (u, u[:, None], np.tile(u, (3, 1)), np.tile(u, (3, 1))[..., None]):
        assert np.array_equal(history.aligned(inputs, 1).ravel()[:26], np.r_[:9, 8:25])

    history = history_from_frame(frame.drop(index=T[5:16]), Columns(), 0.5, 8)
    assert np.array_equal(history.values, X[16:])
    assert np.array_equal(history.aligned(u[:15], 1), u[5:15])
    with pytest.raises(ValueError, match="gap at row 5"):
        history_from_frame(frame.drop(index=T[5:16]), Columns(), 0.5, 9)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (FRAME.set_axis(2 * T), "1 apart, but dt is 0.5"),
        (FRAME.set_axis(T[::-1]), "backwards"),
        (FRAME[["a"]], "no column 'b'"),
        (FRAME.iloc[:2], "3 are needed"),
        (FRAME.assign(run=T > 10.7), "several runs"),
        (FRAME.iloc[:0], "empty"),
    ],
)
def test_bad_histories(frame, message):
    with pytest.raises(ValueError, match=message):
        history_from_frame(frame, Columns(["a", "b"]), 0.5, 3)
