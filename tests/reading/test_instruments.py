"""Made-up logs in the shapes that instruments write. Each must read as the clean table does."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from koopdde._data.trajectories import Columns
from koopdde._reading import read_like

K = np.arange(40)
A, B = np.round(20 + np.sin(0.3 * K), 3), np.round(50 + 5 * np.cos(0.2 * K), 2)
X = np.c_[A, B]
START = datetime(2024, 3, 14, 9)


def rows(form, step=3600):
    """In `form`: the row k, its seconds s, its date t with milliseconds ms, and a and b."""
    times = [START + timedelta(seconds=step * int(k)) for k in K]
    return [
        form.format(k=k, s=round(step * k, 12), t=t, ms=t.microsecond // 1000, a=a, b=b)
        for k, t, a, b in zip(K, times, A, B, strict=True)
    ]


def among(lines, extra):
    return [line for k, row in enumerate(lines) for line in (row, *extra.get(k, ()))]


def in_turn(*lists):
    return [line for lines in zip(*lists, strict=True) for line in lines]


def beside(settings, lines):
    blank = "," * settings[0].count(",")
    return [f"{a},{b}" for a, b in zip(settings + [blank] * len(lines), lines, strict=False)]


def commas(lines):
    return [line.replace(".", ",") for line in lines]


def text(lines):
    return "\n".join(lines) + "\n"


AB, TAGS = ["a", "b"], {"states": ["a", "b"]}
SIDE = ["Record Length,40,Points", "Sample Interval,2e-3,s", "Trigger Point,7,Samples", ",,"]
SIDE += [f"Setting {letter},{k}.5," for k, letter in enumerate("ABCDEFGHIJKL")] + ["Source,CH1,"]
SEGMENT = ["Channels\t2\t", "Samples\t40\t40", "Date\t2024/03/14\t2024/03/14", "Unit\tV\tN"]
SEGMENT += [
    "X0\t0.0E+0\t0.0E+0",
    "Delta_X\t0.004\t0.004",
    "***End***\t\t",
    "X_Value\ta\tb\tComment",
]
TIMINGS = [f"Part {name} | 0.{k}1 | 0.{k}2 | 0.5" for k, name in enumerate("ABCDEFGHIJ" * 9)]
CHANNELS = ["Channel,Name,Range,Gain", *(f"10{k},probe,10,1" for k in range(6))]

# Name: lines, the step, the names of the states, and arguments of read.
SHAPES = {
    "settings beside": (beside(SIDE, rows("{s:.6f},{a},{b},", 2e-3)), 2e-3, None, {}),
    "settings beside each channel": (
        [
            f"{p},{q}"
            for p, q in zip(*(beside(SIDE, rows(f"{{s}},{{{c}}},", 2e-3)) for c in AB), strict=True)
        ],
        2e-3,
        None,
        {},
    ),
    "positions count blanks": (rows(",,{s},,{a},{b}", 2), 2, None, {"time": 2, "states": [4, 5]}),
    "positions that skip blanks": (rows(",{s},{a},{b}", 2), 2, None, {"time": 0, "states": [1, 2]}),
    "step under its label": (
        ["X,a,b,Start,Increment,", "Sequence,Volt,Volt,-0.06,0.002", *rows("{k},{a},{b},")],
        2e-3,
        AB,
        {},
    ),
    "step among the names": (["a,b,t0 = -5e-4s, tInc = 2e-09,", *rows("{a},{b},,")], 2e-9, AB, {}),
    "time told by its unit": (
        ["X,a,b", "Second,Volt,Volt", *rows("{s:e},{a},{b}", 1e-3)],
        1e-3,
        AB,
        {},
    ),
    "numbered channels": (
        ["x-axis,1,2", "second,Volt,Volt", *rows("{s:+E},{a:+E},{b:+E}", 1e-3)],
        1e-3,
        ["1", "2"],
        {},
    ),
    "labels in the margin": (
        [
            '"Model","S1"',
            '"Trace","a","b"',
            '"BlockSize",40,40',
            '"HResolution",1e-6,1e-6',
            "",
            *rows(",{a},{b}"),
        ],
        1e-6,
        AB,
        {},
    ),
    "rate in a comment": (
        ["%Sample Rate = 250 Hz", "Sample Index, a, b", *rows("{k}, {a}, {b}")],
        4e-3,
        AB,
        {},
    ),
    "rate with no header": (
        ["; Samplerate: 1 MHz", "; 2 channels", *rows("{a},{b}")],
        1e-6,
        None,
        {},
    ),
    "unit in the label": (["# Logging interval (min): 10", "a,b", *rows("{a},{b}")], 600, AB, {}),
    "interval as a clock": (["Scan Interval,00:01:30", "a,b", *rows("{a},{b}")], 90, AB, {}),
    "names one on a line": (
        [
            "# name 0 = a: Pressure",
            "# name 1 = b: Salinity",
            "# interval = seconds: 0.25",
            "*END*",
            *rows("  {a}  {b}"),
        ],
        0.25,
        AB,
        {},
    ),
    "blocks of settings": (
        ["Bench\t", "Separator\tTab", "***End***", "", *SEGMENT, *rows("\t{a}\t{b}")],
        4e-3,
        AB,
        {},
    ),
    "blocks with commas": (commas([*SEGMENT, *rows("\t{a}\t{b}")]), 4e-3, AB, {}),
    "a time for each channel": (
        ["X_Value\ta\tX_Value\tb", *rows("{s}\t{a}\t{s}\t{b}", 0.5)],
        0.5,
        AB,
        {},
    ),
    "a table of channels above": (
        [*CHANNELS, "Scan,Time,a,b", *rows("{k},{t:%m/%d/%Y %H:%M:%S}:000,{a},{b}")],
        3600,
        AB,
        {},
    ),
    "a table of numbers above": (
        ["n,gain,zero", "1,2.5,0", "2,2.5,0", "3,1.5,0", "", "t,a,b", *rows("{k},{a},{b}")],
        1,
        AB,
        {},
    ),
    "a table below": (
        ["t,a,b", *rows("{k},{a},{b}"), "", "n,gain,zero", "1,2.5,0", "2,2.5,0"],
        1,
        AB,
        {},
    ),
    "a long footer": (
        [
            "Solver 2 (8 Feb 2023)",
            "  4000 atoms",
            "Time a b",
            *rows("{k} {a} {b}"),
            "Loop time of 1.2 on 4 procs",
            *TIMINGS,
        ],
        1,
        AB,
        {},
    ),
    "four header rows": (
        [
            '"TOA5","Mast","L1","7"',
            '"TIMESTAMP","RECORD","a","b"',
            '"TS","RN","Deg C","%"',
            '"","","Avg","Smp"',
            *rows('"{t}",{k},{a},{b}'),
        ],
        3600,
        AB,
        {},
    ),
    "types under the names": (
        ["# made today", "agency\tdatetime\ta\tb", "5s\t20d\t14n\t14n", *rows("XY\t{t}\t{a}\t{b}")],
        3600,
        AB,
        {},
    ),
    "units in words": (
        ["time,a,b", "UTC,degree_C,m s-1", *rows("{t:%Y-%m-%dT%H:%M:%SZ},{a},{b}")],
        3600,
        AB,
        {},
    ),
    "quoted names after a label": (['VARIABLES = "t" "a" "b"', *rows("{k} {a} {b}")], 1, AB, {}),
    "names in a list": (
        ['("Time Step" "a" "b" "flow-time")', *rows("{k} {a} {b} {s}", 0.5)],
        0.5,
        AB,
        {"time": "flow-time", **TAGS},
    ),
    "newest first": (
        [
            "#YY  MM DD hh mm  a  b  TIDE",
            "#yr  mo dy hr mn  degC   hPa    ft",
            *rows("{t:%Y %m %d %H %M} {a} {b}    MM")[::-1],
        ],
        3600,
        AB,
        {},
    ),
    "two-digit years": (["YY MM DD hh a b", *rows("{t:%y %m %d %H} {a} {b}")], 3600, AB, {}),
    "a calendar with no names": (rows("{t:%Y %m %d %H %M} {a} {b}"), 3600, None, {}),
    "day of the year": (["YEAR,DOY,a,b", *rows("{t:%Y,%j},{a},{b}", 86400)], 1, AB, {}),
    "packed date and hour": (
        ["# STN,YYYYMMDD,HH,a,b", *rows("260,{t:%Y%m%d,%H},{a},{b}")],
        3600,
        AB,
        TAGS,
    ),
    "packed date and clock": (
        ["Date,Time,a,b", *rows("{t:%Y%m%d,%H%M%S},{a},{b}", 10)],
        10,
        AB,
        {},
    ),
    "hour, minute and second": (
        ["Hour,Minute,Second,a,b", *rows("{t:%H,%M,%S},{a},{b}", 5)],
        5,
        AB,
        {},
    ),
    "milliseconds apart": (
        [
            "No.,Date&Time,ms,a,b,Alarm",
            "NO.,Time,ms,V,degC,A123",
            *rows("{k},{t:%Y/%m/%d %H:%M:%S},{ms:03},{a:+},{b:+},LLL", 0.1),
        ],
        0.1,
        AB,
        {},
    ),
    "date, clock and ms": (
        ["Date,Time,ms,a,b", *rows("{t:%Y/%m/%d,%I:%M:%S %p},0,{a},{b}")],
        3600,
        AB,
        {},
    ),
    "seconds and nanoseconds": (
        [
            "header.seq,header.stamp.secs,header.stamp.nsecs,a,b",
            *rows("{k},17104000{t:%S},{ms}000000,{a},{b}", 0.05),
        ],
        0.05,
        AB,
        {},
    ),
    "clock with dots": (
        ["Date;Time;a;b;;", *rows("{t:%d/%m/%Y;%H.%M.%S};{a};{b};;"), ";;;;;"],
        3600,
        AB,
        {},
    ),
    "stamp with dots": (["Aika;a;b", *rows("{t:%d.%m.%Y %H.%M.%S};{a};{b}")], 3600, AB, {}),
    "only a clock with dots": (["Time;a;b", *rows("{t:%H.%M.%S};{a};{b}", 5)], 5, AB, {}),
    "no year": (["Date/Time,a,b", *rows(" {t:%m/%d  %H:%M:%S},{a},{b}")], 3600, AB, {}),
    "time inside a name": (["time_boot_ms,a,b", *rows("{s},{a},{b}", 20)], 20, AB, {}),
    "blank event rows": (
        [
            "time,a,b,Coupler",
            *among(
                rows("{t},{a},{b},"),
                {0: ["2024-03-14 09:04:31,,,Logged"], 39: ["2024-03-16 00:57:02,,,Logged"]},
            ),
        ],
        3600,
        AB,
        {},
    ),
    "solver events": (
        [
            "time,a,b",
            *among(
                rows("{k},{a},{b}"),
                {k: [f"{k}.37,20,45", f"{k}.37,20,55"] for k in (9, 10, 11, 12, 30, 39)},
            ),
        ],
        1,
        AB,
        {},
    ),
    "messages among rows": (
        [
            "rst:0x1 (POWERON),boot:0x13",
            "t,a,b",
            *among(
                rows("{k},{a},{b}"),
                {1: ["WiFi lost, retrying"], 9: ['said "hi', "9.5,saved"], 20: ["a, b, c, d, 4"]},
            ),
        ],
        1,
        AB,
        {},
    ),
    "pages": (
        [
            "Index time a b",
            "-" * 20,
            *among(rows("{k}\t{s}\t{a}\t{b}", 0.5), {19: ["", "Total 3 pages"]}),
        ],
        0.5,
        AB,
        {},
    ),
    "a header on each page": (
        ["Index time a b", *among(rows("{k} {s} {a} {b}", 0.5), {19: ["\f", "Index time a b"]})],
        0.5,
        AB,
        {},
    ),
    "settings under the names": (
        ["Title=\ta\tb", "Range=\t10.000 V\t10.000 V", *rows("{s}\t{a}\t{b}", 2)],
        2,
        AB,
        {"time": 0},
    ),
    "records of several kinds": (
        among(rows("DATA,{s},{a},{b}", 100), {3: ["INFO,ready"], 7: ["BAT,700,3.1"]}),
        100,
        None,
        {"time": 1},
    ),
    "vectors in brackets": (rows("{s} ({a} {b})", 2), 2, None, {"time": 0}),
    "year, day and clock by position": (
        rows("101,{t:%Y,%j,%H%M},{a},{b}"),
        3600,
        None,
        {"time": [1, 2, 3], "states": [4, 5]},
    ),
    "numbers before a colon": (
        in_turn(rows("Probe 1 (top): {a}"), rows("Probe 2 (low): {b}")),
        None,
        ["Probe 1 (top)", "Probe 2 (low)"],
        {},
    ),
    "unknown units": (
        [
            "TOA5,Mast,L1,7",
            "TIMESTAMP,RECORD,a,b",
            "TS,RN,,",
            ",,Smp,Smp",
            *rows("{t},{k},{a},{b}"),
        ],
        3600,
        AB,
        {},
    ),
    "a message under the header": (["time,a,b", "Sensor ready", *rows("{k},{a},{b}")], 1, AB, {}),
    "start-up lines that recur": ([*["load:7,len:4"] * 5, *rows("a: {a} b: {b}")], None, AB, {}),
    "an event a hair later": (
        ["time,a,b", *among(rows("{k},{a},{b}"), {9: [f"9.0000000001,{A[9]},{B[9]}"]})],
        1,
        AB,
        {},
    ),
    "serial monitor": (
        [
            "08:59:59.000 -> starting up",
            "08:59:59.100 -> a,b",
            *among(
                rows("{t:%H:%M:%S}.{ms:03} -> {a},{b}", 0.25), {5: ["09:00:01.300 -> low battery"]}
            ),
        ],
        0.25,
        AB,
        {},
    ),
    "stamps in brackets": (rows("[{t:%Y-%m-%d %H:%M:%S}.{ms:03}] {a} {b}", 0.5), 0.5, None, {}),
    "stamp and a blank": (rows("{t} {a},{b}"), 3600, None, {}),
    "name: value": (["booting v1.2", "Sensor ID: 77", *rows("a: {a}\tb: {b}")], None, AB, {}),
    "name: value with units": (
        rows("{t:%H:%M:%S} -> Air temp: {a} *C Hum: {b}%", 2),
        2,
        ["Air temp", "Hum"],
        {},
    ),
    "numbers in names": (rows("Sensor 1: {a}, CH2={b}"), None, ["Sensor 1", "CH2"], {}),
    "a value on each line": (
        ["b = 1 hPa", *in_turn(rows("a = {a} °C"), rows("b = {b} hPa"), rows("---"))][1:],
        None,
        AB,
        {},
    ),
    "key=value": (rows("I ({s}) main: a={a} b={b}", 100), 100, AB, {"time": 0}),
    "json lines": (rows('{{"time": "{t}", "a": {a}, "b": {b}}}'), 3600, AB, {}),
    "syslog": (rows("{t:%b %d %H:%M:%S} pi sensors: a={a} b={b}"), 3600, AB, {}),
    "positions of words": (rows("a: {a} b: {b}"), None, None, {"states": [1, 3]}),
    "tags in turn": (
        ["timestamp,tag,value", *in_turn(rows("{t},a,{a}"), rows("{t},b,{b}"), rows("{t},c,open"))],
        3600,
        AB,
        TAGS,
    ),
    "tags in blocks": (
        ["tag;time;value;quality", *rows("b;{t};{b};Good")[::-1], *rows("a;{t};{a};Good")],
        3600,
        AB,
        TAGS,
    ),
    "tags a moment apart": (
        ["time,name,v", *in_turn(rows("{k}.00,a,{a}"), rows("{k}.03,b,{b}"))],
        1,
        AB,
        TAGS,
    ),
    "tags with no header": (in_turn(rows("{t},a,{a}"), rows("{t},b,{b}")), 3600, AB, TAGS),
    "tags with several values": (
        ["t,id,x,y", *in_turn(rows("{k},p,{a},0"), rows("{k},q,1,{b}"))],
        1,
        ["p.x", "q.y"],
        {"states": "p.x,q.y"},
    ),
    "annotated tags": (
        [
            line
            for tag in AB
            for line in (
                "#datatype,long,dateTime:RFC3339,dateTime:RFC3339,double,string",
                ",table,_start,_time,_value,_field",
                *rows(f",0,2024-01-01T00:00:00Z,{{t:%Y-%m-%dT%H:%M:%SZ}},{{{tag}}},{tag}"),
                "",
            )
        ],
        3600,
        AB,
        TAGS,
    ),
    "channels in turn": (["t,a,b", *in_turn(rows("{k}.00,{a},"), rows("{k}.02,,{b}"))], 1, AB, {}),
    "a dead channel": (["t,a,spare,b", *rows("{k},{a},-999,{b}")], 1, AB, {"missing": -999}),
}


@pytest.mark.parametrize("name", SHAPES)
def test_shapes_read_as_the_clean_table(read, name):
    lines, dt, names, options = SHAPES[name]
    log = read(text(lines), **options)
    assert (log.names, log.dt) == (names, dt and pytest.approx(dt, rel=1e-9)), log
    assert np.array_equal(log.values, [X]), log


@pytest.mark.parametrize(
    ("above", "dt", "said"),
    [
        (["Sample rate: 1,000 Hz"], 1e-3, "gives the step, 0.001"),
        (["Sample Rate,10 min"], 600, "gives the step, 600"),
        (["Time interval :,0.2uS"], 2e-7, "gives the step"),
        (["Sample Interval,CH1:2e-05"], 2e-5, "gives the step"),
        (["Sample rate,2.5,GSa/s"], 4e-10, "gives the step"),
        (["# delta = 0.3"], 0.3, "If it means something else, give dt"),
        (["# delta = 0.3", "# dt = 0.01"], 0.01, "'dt = 0.01' gives the step"),
        (["Interval: 2 s", "Sample rate: 10 Hz"], None, "several steps"),
        (
            ["Frequency: 50 Hz", "Period: 2 s", "Sample time: 2024-03-14", "Heart rate: 60"],
            None,
            "",
        ),
    ],
)
def test_stated_steps(read, above, dt, said):
    log = read(text([*above, "a,b", *rows("{a},{b}")]))
    assert log.dt == dt
    assert said in str(log)
    assert read(text([*above, "a,b", *rows("{a},{b}")]), dt=7).dt == 7
    assert read(text([*above, "t,a,b", *rows("{s},{a},{b}", 3)])).dt == 3


def test_settings_that_recur_are_no_samples(read):
    log = read(text([*SEGMENT, *rows("\t{a}\t{b}"), ""] * 3))
    assert np.array_equal(log.values, [X] * 3)


def test_header_picks_one_of_several_tables(read):
    lines = ["t,a,b", *rows("{k},{a},{b}"), "", "t,c,d", *rows("{k},{b},{a}")[:30]]
    assert "header=43 reads that" in str(read(text(lines)))
    assert np.array_equal(read(text(lines)).values, [X])
    assert np.array_equal(read(text(lines), header=43).values, [X[:30, ::-1]])


def test_a_lost_line_shifts_no_other_value(read):
    lines = in_turn(rows("a: {a}"), rows("b: {b}"))
    del lines[20]
    expected = X.copy()
    expected[10, 0] = np.nan
    assert np.array_equal(read(text(lines), keep_missing=True).values, [expected], equal_nan=True)


def test_equal_names_on_different_lines_stay_apart(read):
    log = read(text(in_turn(rows("Accel X: 0, Y: {a}"), rows("Gyro X: 1, Y: {b}"))))
    assert log.names == ["Accel X", "Y", "Gyro X", "Y (Gyro X)"]
    assert np.array_equal(log.values[0][:, 1::2], X)


def test_a_message_in_a_log_with_no_time_is_warned_of(read):
    for form in ("a: {a} b: {b}", "{a},{b}"):
        log = read(text(among(rows(form), {9: ["Failed to read the sensor!"]})))
        assert "rows were joined across" in str(log)


def test_tags(read):
    lines = ["time,tag,value,quality", *rows("{k},a,{a},Good"), "0,u,1,Good", "19.5,u,3,Good"]
    log = read(text(lines), states="a", inputs="u")
    assert np.array_equal(np.c_[log.values[0], log.inputs[0]], np.c_[A, np.where(K < 20, 1, 3)])
    lines[6] = "5,a,0,Bad"
    assert [len(piece) for piece in read(text(lines), states="a").values] == [5, 34]
    with pytest.raises(ValueError, match="tags in column 'tag': 'a', 'u'"):
        read(text(lines))
    with pytest.raises(ValueError, match=r"no tag 'z'.*'a', 'u'"):
        read(text(lines), states=["a", "z"])
    with pytest.raises(ValueError, match=r"Name one, as 'p\.x'"):
        read(text(["t,id,x,y", *rows("{k},p,{a},{b}")]), states="p")


@pytest.mark.parametrize(
    ("markers", "remedy"),
    [([-127], "-127"), ([85], "85"), ([0], "0"), ([9.9e37], "9.9e+37"), ([-127, 85], "[-127, 85]")],
)
def test_markers_are_pointed_out(read, markers, remedy):
    values = A.copy()
    for i, marker in enumerate(markers):
        values[[7 + i, 31 + i]] = marker
    assert f"missing={remedy}." in str(read(text(map(str, values))))
    assert "missing=" not in str(read(text(map(str, values)), missing=markers))


@pytest.mark.parametrize(
    "values",
    [K // 7 % 2 * 255, np.where(K < 9, 0, B), np.clip(300 * np.sin(K), -127, 127), K % 3 * 100],
    ids=["switch", "step", "clipped", "levels"],
)
def test_levels_are_no_markers(read, values):
    assert "missing=" not in str(read(text(map(str, values))))


def test_rows_that_begin_with_a_word_are_no_messages(read):
    lines = ["mode,a,b,note", *rows("idle,{a},{b},")]
    lines[5], lines[9] = f"run,{A[4]},{B[4]},restarted", "idle,,,"
    assert [v.tolist() for v in read(text(lines)).values] == [X[:8].tolist(), X[9:].tolist()]


def test_a_rising_temperature_is_no_time(read):
    assert read(text(["T,b", *rows("{a},{b}")[:5]])).names == ["T", "b"]


def test_a_given_step_overrules_the_settings_of_the_next_file_too(read, tmp_path):
    lines = ["Interval: 2 s", "a,b", *rows("{a},{b}")]
    (path := tmp_path / "next.csv").write_text(text(lines))
    assert read_like(path, Columns.of(read(text(lines), dt=7)), 7.0).dt == 7
    with pytest.raises(ValueError, match="2 apart, but dt is 4"):
        read_like(path, Columns.of(read(text(lines).replace("2 s", "4 s"))), 4.0)


@pytest.mark.parametrize("row", [1, 7, 8, 9, 16])
def test_a_surplus_cell_is_found_in_any_chunk(read, monkeypatch, row):
    monkeypatch.setattr("koopdde._reading.formats.text.parsing._CELLS_AT_ONCE", 16)
    lines = rows("{a},{b}") * 20
    lines[400 + row - 1] += ",5"
    with pytest.raises(ValueError, match=f"line {400 + row}, .* beyond"):
        read(text(lines))


@pytest.mark.parametrize("separator", ",;\t")
def test_a_title_does_not_hide_names_behind_a_hash(read, separator):
    lines = ["Plot Title: shed", "#,time,a,b", *rows("{k},{t},{a},{b}")]
    log = read(text(lines).replace(",", separator))
    assert (log.names, log.dt) == (AB, 3600)
    np.testing.assert_array_equal(log.values[0], X)


def test_a_faulty_first_row_does_not_become_the_header_in_silence(read):
    lines = rows("{s},{a},{b}", 0.5)
    content = text(["about " + lines[0], *lines[1:]])
    assert "Line 1, 'about 0.0,20.0,55.0', was taken as the header" in " ".join(read(content).notes)
    assert "taken as the header" not in " ".join(read(content, header=1).notes)
