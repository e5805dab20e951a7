"""Formats and tables that need a library of their own."""

import io
import sys
import tracemalloc

import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import koopdde as kd
from koopdde._data.trajectories import Columns, as_trajectories
from koopdde._reading.frames.histories import history_from_frame
from koopdde._reading.frames.trajectories import inputs_from_frame

pytestmark = pytest.mark.filterwarnings("error")
X = np.random.default_rng(0).random((24, 2))
T = 0.5 * np.arange(24)
HOURS = pd.date_range("2024-03-30 12:00", periods=24, freq="h", unit="us")
FRAME = pd.DataFrame({"time": HOURS, "a": X[:, 0], "b": X[:, 1]})


def hdf5(fill, header=b""):
    with h5py.File(file := io.BytesIO(), "w", userblock_size=512 if header else 0) as root:
        fill(root)
    return header + file.getvalue()[len(header) :]


def test_parquet(read):
    long = FRAME.melt("time", var_name="tag")
    for frame in (FRAME, FRAME.set_index("time"), long):
        log = read(frame.to_parquet(), states=["a", "b"])
        assert (log.dt, np.array_equal(log.values, [X])) == (3600, True)
    nested = pa.table({"t": T, "pose": [{"x": a, "y": b} for a, b in X], "raw": X.tolist()})
    pq.write_table(nested, file := io.BytesIO())
    log = read(file.getvalue())
    assert (log.names, np.array_equal(log.values, [X])) == (["pose.x", "pose.y"], True)


def test_hdf5(read):
    def fill(root):
        for name, values in (("first", X), ("second", X[:9, ::-1])):
            root[f"{name}/y"], root[f"{name}/time"] = values, T[: len(values)]

    assert np.array_equal(read(hdf5(fill)).values, [X])
    log = read(hdf5(fill), states="/second/y")
    assert (log.dt, np.array_equal(log.values, [X[:9, ::-1]])) == (0.5, True)
    assert (
        read(hdf5(lambda f: f.create_dataset("y", data=X).attrs.create("sample_rate", 8))).dt
        == 1 / 8
    )


def test_packed_numbers_are_unpacked(read):
    def fill(root):
        root["y"] = np.array([10, 20, -1, 30, 40], "i2")
        root["y"].attrs.update(scale_factor=0.5, add_offset=100.0, _FillValue=-1)

    assert [v.ravel().tolist() for v in read(hdf5(fill)).values] == [[105, 110], [115, 120]]


def test_matlab_7_3(read):
    def put(group, name, value, kind="double"):
        group[name] = np.atleast_2d(value).T
        group[name].attrs["MATLAB_class"] = np.bytes_(kind)
        return group[name].ref

    def fill(root):
        refs = [
            put(root.require_group("#refs#"), name, run)
            for name, run in zip("ab", (X, X[:9]), strict=True)
        ]
        put(root, "values", np.array(refs, h5py.ref_dtype), "cell")
        put(root, "dt", 0.5)
        put(root, "title", np.full(99, 65, "u2"), "char")

    log = read(hdf5(fill, b"MATLAB 7.3 MAT-file"))
    assert (log.dt, [v.tolist() for v in log.values]) == (0.5, [X.tolist(), X[:9].tolist()])


def test_nothing_outside_the_file_is_read(read, tmp_path):
    X.tofile(tmp_path / "raw")
    (tmp_path / "other.h5").write_bytes(hdf5(lambda root: root.update(y=X)))

    def fill(root):
        root["y"], root["link"] = T**2, h5py.ExternalLink(str(tmp_path / "other.h5"), "y")
        root.create_dataset("raw", (24,), "f8", external=[(str(tmp_path / "raw"), 0, 192)])

    log = read(hdf5(fill))
    assert log.names == ["y"]
    assert "Left out 'link', 'raw'" in str(log)


def test_limits_and_damage(read):
    with pytest.raises(ValueError, match="times as many"):
        read(hdf5(lambda root: root.create_dataset("y", (10**9,), "f8", chunks=(1000,))))
    pq.write_table(pa.table({"y": pa.nulls(4 * 10**7, pa.int8())}), file := io.BytesIO())
    with pytest.raises(ValueError, match="times as many"):
        read(file.getvalue())
    for content in (FRAME.to_parquet(), hdf5(lambda root: root.update(y=X))):
        with pytest.raises(ValueError, match="damaged"):
            read(content[:-99])


def test_a_missing_library_is_named(read, monkeypatch):
    files = {"pyarrow.parquet": FRAME.to_parquet(), "h5py": hdf5(lambda root: root.update(y=X))}
    for module, content in files.items():
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(ImportError, match=f"pip install {module.split('.')[0]}"):
            read(content)


@pytest.mark.parametrize("kind", [pl.from_pandas, lambda f: pa.table(f).replace_schema_metadata()])
@pytest.mark.parametrize(
    ("time", "dt"),
    [
        (HOURS, 3600),
        (HOURS.tz_localize("UTC").tz_convert("Europe/Berlin"), 3600),
        (pd.date_range("2024", periods=24).date, 1),
        (HOURS - HOURS[0], 3600),
        (T, 0.5),
        (np.arange(24, dtype="i4"), 1),
        (None, None),
    ],
)
def test_polars_and_arrow_come_back_in_their_kind(kind, time, dt):
    table = kind(FRAME[["a", "b"]] if time is None else FRAME.assign(time=time))
    data = as_trajectories(table)
    assert (data.dt, data.names, np.array_equal(data, [X])) == (dt, ["a", "b"], True)
    history = history_from_frame(table[:20], Columns.of(data), dt or 1, 3)
    assert np.array_equal(history.values, X[:20])
    assert history.label(X[20:]).equals(table[20:])
    assert np.array_equal(inputs_from_frame(table, Columns(["a"], ["b"]))[0], X[:, 1:])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_model_takes_polars_throughout():
    table = pl.from_pandas(FRAME)
    assert as_trajectories(table, table["b"]).names == ["a"]
    model = kd.KoopmanDDE.paper(7200, n_nodes=2, n_centers=15, support=2.0).fit(table.lazy())
    forecast = model.forecast(table, 2)
    assert np.array_equal(forecast.drop("time").to_numpy(), model.forecast(X, 2))
    calibration = kd.calibrate(model, table, 2, 0.5)
    band = calibration.interval(table)
    assert np.array_equal(band[0].drop("time").to_numpy(), calibration.interval(X)[0])
    assert len(kd.plot.forecast(table, forecast, band=band)) == 2


@pytest.mark.parametrize("kind", ["date32", "date64", "timestamp[s]"])
def test_arrow_dates_in_pandas(kind):
    days = pd.Series(pd.date_range("2024", periods=24).date).astype("date32[pyarrow]")
    frame = FRAME.assign(time=days.astype(f"{kind}[pyarrow]"))
    for given in (frame, frame.set_index("time")):
        data = as_trajectories(given)
        assert (data.dt, np.array_equal(data, [X])) == (1, True)
        forecast = history_from_frame(given, Columns.of(data), 1, 3).label(X[:1])
        assert forecast.index[0] == pd.Timestamp("2024-01-25")


def records(**fields):
    return np.rec.fromarrays(list(fields.values()), names=list(fields))


def test_each_table_keeps_its_own_clock(read):
    tables = {
        "fast": records(time=T, a=X[:, 0], c=T**2),
        "slow": records(time=9 * T, b=X[:, 1], c=T),
    }
    np.savez(file := io.BytesIO(), **tables)
    for content in (file.getvalue(), hdf5(lambda root: root.update(tables))):
        assert (read(content, states="a").dt, read(content, states="b").dt) == (0.5, 4.5)
        assert np.array_equal(read(content, states="slow/c").values[0][:, 0], T)
        assert read(content).names == ["fast.a", "fast.c"]
        with pytest.raises(ValueError, match="have other times"):
            read(content, states=["a", "b"])
        with pytest.raises(ValueError, match=r"several variables: 'fast\.c', 'slow\.c'"):
            read(content, states="c")


@pytest.mark.parametrize(("key", "value"), [("dt", 0.25), ("sample_rate", 4)])
def test_a_step_holds_for_its_own_group(read, key, value):
    def fill(root):
        root["other/z"], root["plant/y"] = T**2, X
        root["other"].attrs[key] = value

    def with_settings(root):
        root["plant/y"] = X
        root.create_group("settings").attrs[key] = value

    assert read(hdf5(fill)).dt is read(hdf5(fill), states="y").dt is None
    assert read(hdf5(fill), states="plant/y").dt is None
    assert read(hdf5(fill), states="z").dt == read(hdf5(with_settings)).dt == 0.25


def test_groups_on_one_clock_are_read_together(read):
    def fill(root):
        root.update({"in/time": T, "in/u": X[:, 1], "out/time": T, "out/y": X[:, 0]})

    log = read(hdf5(fill), states="y", inputs="u")
    assert (log.dt, np.array_equal(np.c_[log.values[0], log.inputs[0]], X)) == (0.5, True)


@pytest.mark.parametrize("size", [512, 4096, 1 << 16])
def test_a_user_block_hides_nothing(read, size):
    with h5py.File(file := io.BytesIO(), "w", userblock_size=size) as root:
        root["y"] = X
    assert np.array_equal(read(b"1,2\n" + file.getvalue()[4:]).values, [X])


@pytest.mark.parametrize("as_cell", [False, True])
def test_matlab_7_3_names(read, as_cell):
    def put(group, name, value, kind):
        group[name] = np.atleast_2d(value).T
        group[name].attrs["MATLAB_class"] = np.bytes_(kind)
        return group[name].ref

    def fill(root):
        put(root, "values", X, "double")
        codes = np.array([list(map(ord, name)) for name in ("Höhe", "q   ")], "u2")
        if as_cell:
            refs = [put(root, f"#refs#/{i}", row, "char") for i, row in enumerate(codes)]
            put(root, "names", np.array(refs, h5py.ref_dtype), "cell")
        else:
            put(root, "names", codes, "char")

    assert read(hdf5(fill, b"MATLAB 7.3 MAT-file")).names == ["Höhe", "q"]


def test_a_missing_compression_is_no_damage(read):
    def fill(root):
        y = root.create_dataset("y", (24,), "f8", compression=500, allow_unknown_filter=True)
        y.id.write_direct_chunk((0,), b"\x28\xb5\x2f\xfd")

    np.savez(file := io.BytesIO(), y=X)
    archive = bytearray(file.getvalue())
    archive[archive.index(b"PK\1\2") + 10] = 98  # The method's number in the directory
    for content in (hdf5(fill), bytes(archive)):
        with pytest.raises(ValueError, match="compression, such as zstd, that is not installed"):
            read(content)
    assert read(FRAME.to_parquet(compression="zstd")).dt == 3600


def test_a_folder_of_parquet_parts(tmp_path):
    for i in range(12):
        FRAME[2 * i :][:2].reset_index(drop=True).to_parquet(tmp_path / f"part.{i}.parquet")
    (tmp_path / "_SUCCESS").touch()
    log = kd.read(tmp_path)
    assert (log.dt, np.array_equal(log.values, [X])) == (3600, True)
    runs = pd.concat([FRAME.assign(run=1), FRAME.assign(run=2, a=0.5)], ignore_index=True)
    runs.to_parquet(tmp_path / "runs", partition_cols=["run"])
    log = kd.read(tmp_path / "runs", group="run")
    assert np.array_equal(log.values, [X, np.c_[[0.5] * 24, X[:, 1]]])


def test_a_string_that_is_stored_once_is_not_unpacked_for_each_row(read):
    count, text = 4000, "x" * 100_000
    labels = pa.DictionaryArray.from_arrays(pa.array([0] * count), [text])
    table = pa.table({"s": pa.StructArray.from_arrays([labels, np.sin(range(count))], ["l", "y"])})
    pq.write_table(table, parquet := io.BytesIO(), store_schema=False)

    def fill(root, name="labels"):
        root["y"] = np.sin(range(count))
        root.create_dataset(name, (count,), h5py.string_dtype(), fillvalue=text[:60_000])

    pool, before = pa.proxy_memory_pool(pa.default_memory_pool()), pa.default_memory_pool()
    pa.set_memory_pool(pool)
    tracemalloc.start()
    try:
        found = [len(read(content).values[0]) for content in (parquet.getvalue(), hdf5(fill))]
        peak = tracemalloc.get_traced_memory()[1] + pool.max_memory()
    finally:
        tracemalloc.stop()
        pa.set_memory_pool(before)
    assert (found, peak < 50e6) == ([count, count], True)
    with pytest.raises(ValueError, match="times as many"):
        read(hdf5(lambda root: fill(root, "names")))


@pytest.mark.parametrize("index", [HOURS, pd.Index(T), pd.RangeIndex(0, 48, 2, name="t")])
def test_an_arrow_tables_pandas_index_is_no_channel(index):
    frame = FRAME[["a", "b"]].set_axis(index)
    data = as_trajectories(pa.table(frame))
    assert (data.dt, data.names) == (as_trajectories(frame).dt, ["a", "b"])
    history = history_from_frame(pa.table(frame.iloc[:20]), Columns.of(data), data.dt, 3)
    pd.testing.assert_frame_equal(
        history.label(X[20:]).to_pandas(), frame.iloc[20:], check_freq=False
    )


@pytest.mark.parametrize("kind", [pl.Int8, pl.UInt8, pl.Int128])
def test_polars_subclasses_and_any_width_of_integer(kind):
    class Log(pl.DataFrame):
        pass

    table = Log({"time": pl.Series(range(100, 124), dtype=kind), "a": X[:, 0]})
    data = as_trajectories(table)
    assert (data.dt, data.names) == (1, ["a"])
    history = history_from_frame(table, Columns.of(data), 1, 3)
    assert history.label(X[:2, :1])["time"].dtype == kind
    assert history.label(np.zeros((200, 1)))["time"].to_list() == list(range(124, 324))


@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_labels_that_are_stored_as_differences(read, encoding):
    table = pa.table({"run": ["first"] * 12 + ["second"] * 12, "a": X[:, 0]})
    options = {"use_dictionary": False, "column_encoding": {"run": encoding}}
    pq.write_table(table, file := io.BytesIO(), **options)
    assert np.array_equal(read(file.getvalue()).values, X[:, :1].reshape(2, 12, 1))
