import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import koopdde as kd
from koopdde._data.trajectories import Columns
from koopdde._reading import read_like

X = np.round(np.c_[1500 * np.sin(np.arange(12)), np.cos(np.arange(12))], 2)
ROWS = [f"{k / 2},{a},{b}" for k, (a, b) in enumerate(X)]
BODY = "\n".join(ROWS) + "\n"
CLEAN = "t,Größe,y\n" + BODY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def each(form, header="t,Größe,y"):
    rows = [form.format(*row.split(","), k=k) for k, row in enumerate(ROWS, 1)]
    return "\n".join([header, *rows])


SPELLINGS = {
    **{e: CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "cr": CLEAN.replace("\n", "\r"),
    "crlf": CLEAN.replace("\n", "\r\n") + "\x1a",
    "double spaced": CLEAN.replace("\n", "\n\n"),
    "german": "Messung 7\r\n\r\n" + GERMAN,
    "declared": "sep=;\n" + GERMAN,
    "tabs and commas": GERMAN.replace(";", "\t"),
    "blanks and commas": GERMAN.replace(";", " "),
    "quoted commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "bars": CLEAN.replace(",", " | "),
    "aligned": each("  {:>6} {:>9}\t{}", "# t Größe y"),
    "aligning tabs": each("{}\t\t{}\t{}", "t\tGröße\ty"),
    "units between blanks": each("{} {} {}", "t (s)  Größe [m]  y"),
    "settings above": "Rate,100\n2024-01-01\nOperator,A,B\n\n" + CLEAN,
    "padded title": "Run 7,,\n,,\n" + CLEAN,
    "units row": "t,Größe,y\ns,m,°C\n" + BODY,
    "rule": each("{} {} {}", "t Größe y\n--- --- ---"),
    "case": ' T [s], "GRÖSSE (m)" ,Y\n' + BODY,
    "wrapped name": 't,"Größe\n(m)",y\n' + BODY,
    "trailing": CLEAN.replace("\n", ",\n"),
    "trailing in rows": each("{},{},{},,"),
    "margin": each(",{},{},{}", ",t,Größe,y"),
    "index": each("{k},{},{},{}", ",t,Größe,y"),
    "saved index": each("{k},{},{},{}", "Unnamed: 0,t,Größe,y"),
    "r row names": each('"{k}" {} {} {}', '"t" "Größe" "y"'),
    "text column": each('{},"ok, fine",{},{}', "t,note,Größe,y"),
    "blank rows": CLEAN.replace("\n2.0", "\n\n,,\n# pause\n2.0") + ",,\n\n",
    "footer": CLEAN + "\nMean,3.5,1\nEnd of file\n",
    "minus": CLEAN.replace("-", "−"),
    "fortran": each("{}D+00,{}d0,{}E0"),
    "units in cells": each("{} s,{} m,{}%"),
    "thousands": "t,Größe,y\n" + "".join(f'{k / 2},"{a:,.2f}",{b}\n' for k, (a, b) in enumerate(X)),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_give_the_same_numbers(read, name):
    for options in ({}, {"time": "t", "states": ["größe", "y"]}):
        log = read(SPELLINGS[name], **options)
        assert np.array_equal(log.values, [X])
        assert log.dt == 0.5


@pytest.mark.parametrize("above", ["", "My measurements\n\n", "# made today\n"])
@pytest.mark.parametrize("mark", [",", " ", "\t", ";"])
def test_no_header(read, above, mark):
    log = read(above + BODY.replace(",", mark), time=0)
    assert np.array_equal(log.values, [X])
    assert (log.dt, log.names) == (0.5, None)


def test_unnamed_time_is_not_silently_a_state(tmp_path):
    (path := tmp_path / "a.dat").write_text(BODY)
    with pytest.warns(UserWarning, match="column 0 rises in equal steps"):
        assert kd.read(path).dt is None


def test_numbered_header_is_no_sample(read):
    assert np.array_equal(read(each("{1},{2}", "0,1")).values, [X])
    assert np.array_equal(read(each("{k},{1},{2}", ",0,1")).values, [X])
    assert len(read("0,1\n1,0.5\n2,0.2\n3,0.1\n", time=0).values[0]) == 4


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("x\n1,5\n2,25\n3\n", {}, [1.5, 2.25, 3]),
        ("1,5\n2,7\n9,1\n", {"decimal": ","}, [1.5, 2.7, 9.1]),
        ("1,5\n2,7\n9,1\n", {"separator": ",", "states": 1}, [5, 7, 1]),
        ("t;x\n0;1,234\n1;2,345\n", {}, [1.234, 2.345]),
        ("t;x\n0;1.234\n1;2.345\n", {}, [1.234, 2.345]),
        ("t;x\n0;1.234\n1;2.345\n", {"decimal": ","}, [1234, 2345]),
        ("t;x\n0;1.234\n1;2.345,5\n2;1 000,5\n", {}, [1234, 2345.5, 1000.5]),
        ("t;x\n0,0;999\n0,5;1.000\n1,0;1.001\n1,5;1.002\n", {}, [999, 1000, 1001, 1002]),
        ("t,x\n0,on\n1,OFF\n2,TRUE\n", {}, [1, 0, 1]),
        ("t,x\n0,(1.5)\n1,2.5-\n2,'3\n", {}, [-1.5, -2.5, 3]),
        ("time,1,2\n0,5,6\n1,7,8\n", {"states": "1"}, [5, 7]),
        ("a,b\n0,5\n1,7\n", {"states": "1"}, [5, 7]),
        ("t,Т\n0,5\n1,7\n".encode("cp1251"), {"states": "Т", "encoding": "cp1251"}, [5, 7]),
        ("a,b\nc,d\n0,5\n1,7\n", {"states": "b", "header": 1}, [5, 7]),
    ],
)
def test_values(read, text, options, expected):
    assert read(text, **options).values[0].ravel().tolist() == expected


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "empty"),
        ("t,x\n", {}, "no rows of numbers"),
        ("t,x\n0,1\n", {}, "only 1 row"),
        ("1,5\n2,7\n9,1\n", {}, "one number or two"),
        ("t\tx\n0\t1,234\n1\t2,345\n", {}, r"'1,234' in column 'x', line 2, is ambiguous"),
        ("t;x\n0;999\n1;1.000\n2;1.010\n3;1.020\n", {}, "decimals or thousands"),
        ("t;x\n0;1.5\n1;2.5\n", {"decimal": ","}, "does not fit decimal"),
        ("t,x\n0,1,5\n1,2,5\n2,3,5\n", {}, "line 2.*decimal comma"),
        (CLEAN + BODY * 30 + "1,2,3,4\n" + BODY * 30, {}, "line 374.*beyond"),
        (CLEAN.replace("\n2.0,", "\n\n# a\n2.0,ERR"), {}, r"'ERR-1135.2'.*line 8.*missing="),
        (CLEAN.replace("\n0.0,", "\nabout 0.0,"), {}, "'about 0.0' in column 't', line 2"),
        (CLEAN.replace("0.54", "0.5O"), {}, "'0.5O'.*line 3"),
        (CLEAN.replace("\n2.0,", '\n2.0,"'), {}, "quotation mark on line 6"),
        (CLEAN, {"states": "z"}, "no column 'z'.*'Größe'"),
        (CLEAN, {"states": "y,z"}, "no column 'z'"),
        (CLEAN, {"states": 3}, "position 3"),
        (CLEAN, {"states": "y", "inputs": "y"}, "twice"),
        ("T (C),T (F)\n1,2\n3,4\n", {"states": "T"}, "several columns"),
        ("x,x\n1,2\n3,4\n", {"states": "x"}, "several columns"),
        ("t,T (F)\n1,2\n3,4\n", {"states": "T (C)"}, "no column"),
        (CLEAN, {"encoding": "ascii"}, "Line 1 is not valid ascii"),
        (CLEAN, {"encoding": "klingon"}, "unknown"),
        (CLEAN, {"dt": -1}, "dt must"),
        (CLEAN, {"states": 1.5}, "by name or by position"),
        (CLEAN, {"separator": ";;"}, "one character"),
        (b"\x80\x04K\x01.", {}, "pickle"),
        (b"\x1f\x8b\x08", {}, "compressed"),
        ("1," * 20_000 + "\n", {}, "limit"),
        ("1,2.5\n" * 20_000 + "," * 9_000 + "\n" + "1,2.5\n" * 999, {}, "times as many"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals_name_the_cause(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def test_a_comma_joins_names_unless_a_name_holds_it(read):
    assert read(CLEAN, states="y, Größe").names == ["y", "Größe"]
    assert read("t;a;b;a,b\n0;1;2;3\n1;4;5;6\n", states="a,b").names == ["a,b"]


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("".join(f"{k},{k % 3}.25\n" for k in range(30)) + "30,1.2", "may be cut off"),
        ("".join(f"{k},{k % 3},4\n" for k in range(30)) + "30,1", "may be cut off"),
        ("1 5\n2 7\n4 1\n\n\n3 1\n5 2\n", "joined across empty lines .* line 6"),
        (",".join(["1.5"] * 30) + "\n" + ",".join(["2.5"] * 30), "transpose"),
    ],
    ids=["decimals", "cells", "blocks", "transposed"],
)
def test_doubts_are_warned_of(tmp_path, text, doubt):
    (path := tmp_path / "a.txt").write_text(text)
    with pytest.warns(UserWarning, match=doubt):
        kd.read(path)


def test_missing_values_split_a_record(read):
    log = read("x\n1\n2\n\n3\n4\n-99.99\n5\n6\nERR\n7\ninf\n8\n9\n", missing=["-99.99", "err"])
    assert [v.ravel().tolist() for v in log.values] == [[1, 2], [3, 4], [5, 6], [7], [8, 9]]
    assert "4 rows with a missing or infinite value, first at line 4" in str(log)
    assert "missing=-999" in str(read("x\n1\n2\n-999\n3\n"))


def test_a_short_row_between_blanks_shifts_no_value(read):
    log = read("a b c\n1 2 3\n1 2 3\n1 3\n1 2 3\n1 2 3\n", states="b")
    assert np.array_equal(log.values, np.full((2, 2, 1), 2))


def test_a_repeated_header_begins_a_run(read):
    assert np.array_equal(read((each("{1},{2}", "a,b") + "\n") * 2).values, [X, X])


def test_a_step_column_gives_dt(read):
    log = read("u,y,Ts,\n1,2,4,\n3,4,,\n5,6,,\n", inputs="u")
    assert (log.dt, log.names, log.inputs[0].ravel().tolist()) == (4, ["y"], [1, 3, 5])


def test_only_local_files(tmp_path):
    with pytest.raises(ValueError, match="not URLs"):
        kd.read(tmp_path.as_uri())
    with pytest.raises(ValueError, match="folder"):
        kd.read(tmp_path)
    with pytest.raises(FileNotFoundError):
        kd.read(tmp_path / "absent.csv")
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe")
        with pytest.raises(ValueError, match="pipe"):
            kd.read(tmp_path / "pipe")


def test_another_file_is_read_like_the_first(read, tmp_path):
    first = read(each("a,{},{},{}", "lot,s,x,u"), time="s", inputs="u", group="lot", missing=-1)
    columns = Columns.of(first)
    (path := tmp_path / "next.csv").write_text(each("{2};{1};{0};7", "U;X;s;more"))
    again = read_like(path, columns, 0.5)
    assert np.array_equal(np.c_[again.values[0], again.inputs[0]], X)
    with pytest.raises(ValueError, match=r"0\.5 apart, but dt is 1"):
        read_like(path, columns, 1.0)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=9),
    st.sampled_from([",.", ";,", ";.", "\t.", " ,"]),
)
def test_every_float_survives(read, numbers, marks):
    text = "t,x\n" + "".join(f"{k / 4},{x:.17e}\n" for k, x in enumerate(numbers))
    with np.errstate(over="ignore"):
        assert read(text.translate(str.maketrans(",.", marks))).values[0][:, 0].tolist() == numbers


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    st.sampled_from([text for text in SPELLINGS.values() if isinstance(text, str)]),
    st.lists(
        st.tuples(st.integers(0, 300), st.integers(0, 90), st.text('",;\t\n #-:1e.', max_size=3))
    ),
)
def test_damage_gives_finite_numbers_or_a_message(read, text, edits):
    for start, length, new in edits[:3]:
        text = text[:start] + new + text[start + length**2 // 90 :]
    try:
        outcome = all(np.isfinite(piece).all() for piece in read(text).values)
    except ValueError as error:
        outcome = str(error).endswith(".")
    assert outcome


@pytest.mark.parametrize("label", ['"lab, north"', '"a; b, c"', '"a|1|b, c"', "a;b", "a|b"])
def test_one_column_of_numbers_among_annotations(read, label):
    head = "#datatype,string,string,double,string\n#default,_result,,,\n,result,site,_value,kind\n"
    log = read(head + "".join(f",,{label},{k}.5,air\n" for k in range(20)))
    assert (log.names, log.values[0].ravel().tolist()) == (["_value"], [k + 0.5 for k in range(20)])
