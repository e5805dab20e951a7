import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import koopdde as kd
from koopdde._reading.clock import with_step
from koopdde._reading.future import format_times, next_times


def table(times, values=None, header="t;x"):
    values = range(100, 100 + len(times)) if values is None else values
    return header + "\n" + "".join(f"{t};{v}\n" for t, v in zip(times, values, strict=True))


def pieces(log):
    return [(piece[:, 0] - 100).tolist() for piece in log.values]


def following(log, count=1):
    return format_times(log, next_times(log, count))


@pytest.mark.parametrize(
    ("pattern", "freq", "dt"),
    [
        *[
            (pattern, "D", 1)
            for pattern in ("%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%Y%m%d", "%d-%b-%Y")
        ],
        ("%B %d, %Y", "7D", 7),
        ("%y-%m-%d", "D", 1),
        ("%Y-%m-%dT%H:%M:%S+0100", "h", 3600),
        ("%Y/%m/%d %H:%M", "10min", 600),
        ("%m/%d/%Y %I:%M:%S %p", "5h", 18000),
        ("%Y-%m-%d %H:%M:%S.%f", "250ms", 0.25),
        ("%Y%m%d%H%M", "30min", 1800),
        ("%H:%M:%S", "10min", 600),
        ("%Y-%m", "MS", 1),
        ("%Y%m", "MS", 1),
        ("%b %Y", "MS", 1),
        ("%d/%m/%Y", "MS", 1),
        ("%m/%d/%Y", "MS", 1),
        ("%Y-%m-%d", "ME", 1),
        ("%Y-%m-%d", "QS", 3),
        ("%Y-%m-%d", "YE", 12),
    ],
)
def test_dates_are_read_and_continued(read, pattern, freq, dt):
    texts = pd.date_range("2024-01-20 22:00", periods=32, freq=freq).strftime(pattern).tolist()
    log = read(table(texts[:30]), time="t")
    assert (log.dt, pieces(log)) == (dt, [list(range(30))])
    assert following(log, 2) == texts[30:]


@pytest.mark.parametrize(
    ("times", "options", "dt", "after"),
    [
        (["2023Q3", "2023Q4", "2024Q1"], {}, 3, "2024-04-01"),
        (["2020-W52", "2020-W53", "2021-W01"], {}, 7, "2021-01-11"),
        (["1. März 2024", "1. April 2024", "1. Mai 2024"], {}, 1, "01. Jun 2024"),
        (["Nov-68", "Dec-68", "Jan-69"], {}, 1, "Feb-69"),
        (["2024-01-16", "2024-02-15", "2024-03-16", "2024-04-16"], {}, 1, "2024-05-16"),
        (["01/02/2024", "01/03/2024"], {"day_first": False}, 1, "01/04/2024"),
        (["2024 031", "2024 032"], {"date_format": "%Y %j"}, 1, "2024 033"),
        (["2024-03-31 01:00+01:00", "2024-03-31 03:00+02:00"], {}, 3600, "2024-03-31 04:00+0200"),
        (["2024-10-27 02:00 CEST", "2024-10-27 02:00 CET"], {}, 3600, "2024-10-27 03:00+0100"),
        (["2024-01-01 01:00", "2024-01-01 02:00"], {"dt": 1}, 1, "2024-01-01 03:00"),
        (["00:59.0", "00:59.5", "01:00.0"], {}, 0.5, "00:01:00.5"),
        (["0 days 23:00:00", "1 days 00:00:00"], {}, 3600, "25:00:00"),
        (["1700000000.1", "1700000000.2", "1700000000.3"], {}, 0.1, "1700000000.4"),
    ],
)
def test_other_times(read, times, options, dt, after):
    log = read(table(times), time="t", **options)
    assert (log.dt, pieces(log), following(log)) == (dt, [list(range(len(times)))], [after])


def test_time_in_several_columns(read):
    stamps = pd.date_range("2024-01-31 20:00", periods=9, freq="h")
    for header, pattern in [
        ("Date;Time;x", "%d.%m.%Y;%H:%M"),
        ("YR;MON;DAY;HR;x", "%Y;%m;%d;%H"),
        ("year;month;day;hour;x", "%Y;%m;%d;%H"),
    ]:
        log = read(table(stamps.strftime(pattern), header=header))
        assert (log.names, log.dt) == (["x"], 3600)
        assert np.array_equal(log.times[0], stamps)
    log = read(table(stamps, header="time;x").replace(";", " "), time="time")
    assert np.array_equal(log.times[0], stamps)
    assert read(table(["2023;12", "2024;1"], header="Year;Month;x"), time=[0, 1]).dt == 1


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.floats(0.001, 0.24), st.sampled_from([0.002, 0.1, 60]), st.integers(0, 999))
def test_jitter_is_put_on_the_grid(read, jitter, dt, seed):
    k = np.delete(np.arange(300), range(100, 105))
    t = dt * (k + np.random.default_rng(seed).uniform(-jitter, jitter, len(k)))
    log = read(table(t, np.sin(t / dt / 10)))
    assert log.dt == pytest.approx(dt, rel=3e-3)
    assert [len(v) for v in log.values] == pytest.approx([100, 195], abs=1)
    for times, values in zip(log.times, log.values, strict=True):
        assert np.diff(times) == pytest.approx(log.dt)
        error = np.abs(values[:, 0] - np.sin(times / dt / 10))
        assert error.max() < 4e-3
        assert error[1:-1].max() < 2e-5
    assert "jitters" in str(log)


def test_inputs_are_held_not_blended(read):
    t = np.arange(50) + 0.1 * np.sin(np.arange(50))
    u = np.arange(50) // 7 % 2
    log = read(table(t, [f"{a};{b}" for a, b in zip(t, u, strict=True)], "t;x;u"), inputs="u")
    assert np.array_equal(log.inputs[0][:, 0], u)


def test_rounded_times_change_no_value(read):
    log = read(table([f"{k / 3:.2f}" for k in range(100)]))
    assert pieces(log) == [list(range(100))]
    assert log.dt == pytest.approx(1 / 3, rel=1e-3)
    assert read(table(10**18 + 1000 * np.arange(5))).dt == 1000


@pytest.mark.parametrize(
    ("times", "options", "expected", "note"),
    [
        ([0, 1, 2, 4, 5, 6], {}, [[0, 1, 2], [3, 4, 5]], "1 gap in time, first before line 5"),
        ([0, 1, 2, 0, 1, 2], {}, [[0, 1, 2], [3, 4, 5]], "restarts"),
        ([0, 1, 2, 0.5, 1.5, 2.5], {}, [[0, 1, 2], [3, 4, 5]], "restarts"),
        ([7, 8, 9, 0, 1, 2], {}, [[0, 1, 2], [3, 4, 5]], "restarts"),
        ([3, 2, 1, 0], {}, [[3, 2, 1, 0]], "backwards"),
        ([0, 1, 3, 2, 4, 5], {}, [[0, 1, 3, 2, 4, 5]], "sorted"),
        ([0, 1, "", 3, 4], {}, [[0, 1], [3, 4]], "1 row with no time"),
        ([0, 1, 1, 2], {"duplicates": "first"}, [[0, 1, 3]], "repeated"),
        ([0, 1, 1, 2], {"duplicates": "last"}, [[0, 2, 3]], "repeated"),
        ([0, 1, 1, 2], {"duplicates": "mean"}, [[0, 1.5, 3]], "repeated"),
        (["2024-01", "2024-02", "2024-04", "2024-05"], {}, [[0, 1], [2, 3]], "gap"),
    ],
)
def test_flaws_are_handled_and_reported(read, times, options, expected, note):
    log = read(table(times), time="t", **options)
    assert (pieces(log), log.dt) == (expected, 1)
    assert note in str(log)


def test_copied_rows_are_merged_with_a_warning(tmp_path):
    (path := tmp_path / "a.csv").write_text(table([0, 1, 1, 2], [100, 101, 101, 102]))
    with pytest.warns(UserWarning, match="a.csv: Merged 1 row"):
        assert pieces(kd.read(path)) == [[0, 1, 2]]


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([0, 1, 1, 2], {}, "line 4 is repeated"),
        ([*range(30), *range(30, 90, 2)], {}, "step changes"),
        ([*range(30), *range(0, 60, 2)], {}, "different steps"),
        ([*range(30), *(1.1 * np.arange(30))], {}, "different steps"),
        (np.random.default_rng(0).exponential(size=99).cumsum(), {}, "irregular"),
        (np.random.default_rng(0).random(99), {}, "back and forth"),
        ([0, 1, 2], {"dt": 2}, "1 apart, but dt is 2"),
        (["01/02/2024", "01/03/2024", "01/04/2024"], {}, "ambiguous.*day_first"),
        (["2024-02-28", "2024-02-29", "2024-02-30"], {}, "'2024-02-30' in column 't', line 4"),
        (["2024-02-28 01:00Z", "2024-02-28 02:00"], {}, "no time zone"),
        (["2024-01-01", "2024-01-02"], {"date_format": "%d.%m"}, "does not fit"),
    ],
)
def test_flaws_are_refused_by_name(read, times, options, message):
    with pytest.raises(ValueError, match=message):
        read(table(times), time="t", **options)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (["a;0", "b;0", "a;1", "b;1"], [[0, 2], [1, 3]]),
        (["1.1;0", "1.1;1", "1.10;2", "1.10;3"], [[0, 1], [2, 3]]),
        (["a;0", ";1", "b;2", ";3"], [[0, 1], [2, 3]]),
    ],
)
def test_groups(read, keys, expected):
    assert pieces(read(table(keys, header="lot;t;x"), time="t", group="lot")) == expected
    assert pieces(read(table(keys, header="lot;t;x"), time="1", group="0")) == expected


def test_groups_without_time(read):
    log = read(table("aaabbbaaa", header="run;x"))
    assert pieces(log) == [[0, 1, 2], [3, 4, 5], [6, 7, 8]]


def test_the_last_input_may_be_missing(read):
    log = read("t,x,u\n0,1,5\n1,2,6\n2,3,\n", inputs="u")
    assert (len(log.values[0]), log.inputs[0].ravel().tolist()) == (3, [5, 6])


def test_a_step_may_be_stated_in_any_unit(read):
    log = read(table(pd.date_range("2024", periods=3, freq="h")))
    hourly = with_step(log, 1.0)
    assert (hourly.dt, following(hourly)) == (1, following(log))
    with pytest.raises(ValueError, match="1 h apart, but dt is 2 h"):
        with_step(log, 2.0, hourly._source)
    with pytest.raises(ValueError, match="days"):
        with_step(log, 1.0, {"clock": {"unit": "days"}})
    assert following(kd.Trajectories([1, 2, 3], dt=0.1), 2) == ["0.3", "0.4"]


@pytest.mark.parametrize(
    ("pattern", "freq"),
    [
        ("%d.%m.%Y %H:%M", "7min"),
        ("%m/%d/%Y %I:%M:%S %p", "61s"),
        ("%d.%m.%Y %H:%M:%S,%f", "12345678us"),
        ("%H:%M:%S %d %b %Y", "59s"),
        ("%Y-%m-%dT%H:%M:%S.%f000+00:00", "7250ms"),
        ("%d.%m.%Y" + " " * 50 + "%H:%M:%S", "59s"),
    ],
)
def test_long_columns_of_stamps(read, pattern, freq):
    stamps = pd.date_range("2024-01-30 22:00", periods=1500, freq=freq)
    texts = stamps.strftime(pattern).tolist()
    texts[700] = ""
    log = read(table(texts), time="t")
    assert np.array_equal(np.concatenate(log.times), stamps.delete(700))
    texts[700] = texts[699].replace(":", ":7", 1)
    with pytest.raises(ValueError, match="line 702"):
        read(table(texts), time="t")


def test_long_columns_of_minutes_and_seconds(read):
    log = read(table([f"{k // 120:02}:{k % 120 / 2:04.1f}" for k in range(1500)]), time="t")
    assert np.array_equal(log.times[0], np.arange(1500) / 2)


def test_spreadsheet_serial_numbers(read):
    def serials(stamps):
        return np.round((stamps - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1), 9)

    months = read(table(serials(pd.date_range("2024", periods=9, freq="MS")), header="month;x"))
    assert (months.dt, pieces(months), following(months)) == (1, [[*range(9)]], ["2024-10-01"])
    quarters = serials(pd.date_range("2024", periods=9, freq="15min"))
    assert following(read(table(quarters, header="Date;x"))) == ["2024-01-01 02:15:00"]
    assert "may be a spreadsheet's dates" in str(read(table(quarters), time="t"))
    assert read(table(45000 + np.arange(9) / 4), time="t").notes == []


def test_labels_that_look_alike_are_one_run(read):
    keys = ["a b;0", "a\xa0b;1", " a  b;2", "c;0"]
    log = read(table(keys, header="lot;t;x"), time="t", group="lot")
    assert pieces(log) == [[0, 1, 2], [3]]


@pytest.mark.parametrize("header", ["t;x;u", "t;u;x"])
def test_inputs_may_run_on_after_the_states(read, header):
    rows = pd.DataFrame({"t": range(150), "x": np.r_[:5, [np.nan] * 145], "u": np.arange(150) % 7})
    log = read(rows[header.split(";")].to_csv(sep=";", index=False), states="x", inputs="u")
    assert np.array_equal(np.c_[log.values[0], log.inputs[0]], np.c_[:5, :5])
    assert np.array_equal(log._planned_inputs[:, 0], rows.u[5:])
    assert "states end 145 rows before the inputs" in str(log)


@pytest.mark.parametrize("name", ["Hour", "Hour (PST)", "Hour Ending", "HrMn", "Time"])
@pytest.mark.parametrize("is_named", [False, True])
def test_a_clock_from_0100_to_2400(read, name, is_named):
    cells = [f"03/{14 + k // 24}/2021;{k % 24 + 1:02}00" for k in range(50)]
    log = read(table(cells, header=f"Date;{name};x"), time=["Date", name] if is_named else None)
    assert np.array_equal(log.times[0], pd.date_range("2021-03-14 01:00", periods=50, freq="h"))
    assert (log.names, pieces(log)) == (["x"], [list(range(50))])


def test_a_clock_beside_a_spreadsheets_serial_date(read):
    cells = [f"{44269 + k // 24};{k % 24 + 1:02}00" for k in range(50)]
    log = read(table(cells, header="Date;Hour;x"))
    assert np.array_equal(log.times[0], pd.date_range("2021-03-14 01:00", periods=50, freq="h"))
