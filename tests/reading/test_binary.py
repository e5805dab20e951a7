import datetime
import io
import struct
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat
from scipy.sparse import eye

X = np.random.default_rng(0).random((3, 30, 2))
T = 0.1 * np.arange(30)


def saved(save, *arguments, **keywords):
    save(file := io.BytesIO(), *arguments, **keywords)
    return file.getvalue()


def npz(**variables):
    return saved(np.savez_compressed, **variables)


def mat(**variables):
    return saved(savemat, variables, do_compression=True)


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


@pytest.mark.parametrize("pack", [npz, mat])
@pytest.mark.parametrize(
    "step", [{"dt": 0.1}, {"times": T}, {"times": T.astype("f4")}, {"times": [T] * 3, "dt": 0.1}]
)
def test_the_papers_layout(read, pack, step):
    log = read(pack(values=X, tau=1.5, **step))
    assert np.array_equal(log.values, X)
    assert (log.dt, log.delay, log.names, log.inputs) == (0.1, 1.5, None, None)


@pytest.mark.parametrize("pack", [npz, mat])
def test_variables_are_columns(read, pack):
    log = read(pack(t=T, u=X[1, :-1, 0], y=X[0], gain=2.0), states="y", inputs="u")
    assert np.array_equal(log.values, X[:1])
    assert np.array_equal(log.inputs, X[1:2, :-1, :1])
    assert (log.dt, log.input_names) == (0.1, ["u"])
    assert np.array_equal(read(pack(t=T, y=X[0].T)).values, X[:1])
    assert np.array_equal(read(pack(times=T, values=X[..., 0])).values, X[..., :1])
    assert np.array_equal(read(pack(values=X, inputs=X[..., 0]), states=1).inputs, X[..., :1])


def test_matlab_structs_cells_and_versions(read):
    assert read(mat(log={"time": T, "y": X[0]}, other=eye(3)), states="y").dt == 0.1
    runs = np.array([X[0], X[1, :9]], dtype=object)
    assert [v.tolist() for v in read(mat(values=runs)).values] == [r.tolist() for r in runs]
    assert np.array_equal(read(saved(savemat, {"y": X[0]}, format="4"), ".mat").values, X[:1])


@pytest.mark.parametrize("array", [X, X[0], X[0, :, 0], X.astype(">f4"), np.asfortranarray(X)])
def test_npy(read, array):
    log = read(saved(np.save, array))
    assert np.array_equal(np.ravel(log.values), array.ravel())
    assert (log.dt, log.names, len(log)) == (None, None, 3 if array.ndim == 3 else 1)


def test_records_and_nan_padding(read):
    log = read(saved(np.save, np.rec.fromarrays([T, X[0, :, 0]], names="t,x")))
    assert (log.dt, log.names) == (0.1, ["x"])
    padded = X.copy()
    padded[1, 20:] = np.nan
    assert [len(v) for v in read(npz(values=padded)).values] == [30, 20, 30]


def test_sheets(read):
    days = [datetime.datetime(2024, 1, day) for day in (1, 2, 3)]
    body = zip([None] * 3, days, [1.234, "2,5", 3], strict=True)
    rows = [["Title"], [], [None, "Date", "x"], *body]
    log = read(workbook(cover=[["Report", 2024]], data=rows))
    assert (log.dt, log.names, log.values[0].ravel().tolist()) == (1, ["x"], [1.234, 2.5, 3])
    both = workbook(a=rows, b=X[0].tolist())
    assert np.array(read(both, sheet="b")) == pytest.approx(X[:1], rel=1e-14)
    with pytest.raises(ValueError, match="Several sheets"):
        read(both)
    with pytest.raises(ValueError, match="no sheet 'c'"):
        read(both, sheet="c")


class Loud:
    def __reduce__(self):
        return pytest.fail, ("The file was unpickled.",)


def test_nothing_is_unpickled(read):
    assert "pickled" in str(read(npz(values=X, meta=np.array([Loud()]))))
    for content in (npz(values=np.array([Loud()])), saved(np.save, np.array([Loud()]))):
        with pytest.raises(ValueError, match="pickled"):
            read(content)


def zipped(name, content):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return file.getvalue()


HUGE = saved(
    np.lib.format.write_array_header_1_0,
    {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)},
)
CELLS = saved(savemat, {"c": np.array([T, T[:5]], dtype=object)})
CELLS = CELLS.replace(struct.pack("<4i", 5, 8, 1, 2), struct.pack("<4i", 5, 8, 10**5, 10**5))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HUGE, "declares an array"),
        (zipped("values.npy", HUGE), "declares an array"),
        (CELLS, "sizes do not agree"),
        (npz(values=np.zeros(4 * 10**7, np.int8)), "times as many"),
        (npz(values=X)[:-30], "damaged"),
        (mat(values=X)[:-30], "damaged"),
        (b"MATLAB 7.3 MAT-file" + bytes(200), "-v7"),
        (zipped("a.csv", "1"), "Unpack"),
        (npz(values=X, dt=-1), "positive"),
        (npz(values=X, times=T, dt=0.2), "0.1 apart"),
        (npz(values=X, times=T[:7]), "one time for each sample"),
        (npz(values=X[None]), r"\(B, T, n\)"),
        (npz(values=X[0].T), "transposed"),
        (npz(values=X + 1j), "real numbers"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


SMALL = {"t": T[:4], "s": {"y": X[0, :4], "unit": "m"}, "c": np.array([T[:2], T[:3]], dtype=object)}
SOUND = [saved(savemat, SMALL), saved(np.save, X[0, :3]), npz(t=T[:4], y=X[0, :4])]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.sampled_from(SOUND), st.integers(0, 999), st.integers(0, 255))
def test_damage_gives_finite_numbers_or_a_message(read, content, position, byte):
    damaged = bytearray(content)
    damaged[-1 - position % len(content)] = byte
    try:
        outcome = all(np.isfinite(piece).all() for piece in read(bytes(damaged)).values)
    except ValueError as error:
        outcome = str(error).endswith(".")
    assert outcome


def test_records_of_many_fields(read):
    values = np.random.default_rng(1).random((200, 500))
    records = np.rec.fromarrays(values.T, names=[f"channel_{i}" for i in range(500)])
    assert np.array_equal(read(saved(np.save, records)).values, [values])


def test_a_sparse_field_hides_no_other(read):
    log = read(mat(log={"time": T, "inner": {"jacobian": eye(3), "y": X[0]}}))
    assert (log.dt, np.array_equal(log.values, X[:1])) == (0.1, True)
    assert "Left out 'log.inner.jacobian'" in str(log)


@pytest.mark.parametrize("layout", ["binTrans", "binNormal"])
def test_a_modelica_result(read, layout):
    def text(*rows):
        return np.array([list(row.ljust(12)) for row in rows])

    matrices = {
        "name": text("Time", "delay", "tank.T", "port.flow", "valve.flow"),
        "dataInfo": np.int32([[0, 1, 0, -1], [1, 2, 0, 0], *([2, c, 0, -1] for c in (3, 2, -2))]),
        "data_1": np.array([[0, 7], [T[-1], 7]]),
        "data_2": np.c_[T, X[0]][[*range(30), 29]],
    }
    matrices = {name: m.T if layout == "binTrans" else m for name, m in matrices.items()}
    matrices = {"Aclass": text("Atrajectory", "1.1", "", layout), **matrices}
    joined = {k: list(map("".join, m)) if m.dtype.kind == "U" else m for k, m in matrices.items()}
    log = read(saved(savemat, joined, format="4"), ".mat")
    assert (log.dt, log.delay, log.names) == (0.1, None, ["tank.T", "port.flow", "valve.flow"])
    assert np.array_equal(log.values[0], np.c_[X[0, :, 1], X[0, :, 0], -X[0, :, 0]])
