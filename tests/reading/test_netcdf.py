import sys

import netCDF4
import numpy as np
import pandas as pd
import pytest

X = np.random.default_rng(0).random((24, 3))
HOURS = pd.date_range("2024-01-01", periods=24, freq="h")
TIME = ("time", np.arange(24.0), {"units": "hours since 2024-01-01"})
LATITUDE = ("lat", np.arange(24.0), {"units": "degrees_north"})


@pytest.fixture(params=["NETCDF4", "NETCDF3_CLASSIC"])
def netcdf(request, tmp_path):
    """A file of variables, each given as its dimensions, stored values and attributes."""

    def write(**variables):
        with netCDF4.Dataset(tmp_path / "a.nc", "w", format=request.param) as root:
            for name, (dimensions, values, attributes) in variables.items():
                for dimension, size in zip(dimensions.split(), values.shape, strict=True):
                    if dimension not in root.dimensions:
                        root.createDimension(dimension, size)
                variable = root.createVariable(name, values.dtype, dimensions.split())
                variable[...] = values
                variable.setncatts(attributes)
        return (tmp_path / "a.nc").read_bytes()

    return write


@pytest.mark.parametrize(
    ("counts", "units"),
    [
        (np.arange(24, dtype="i4"), "hours since 2024-01-01"),
        (60.0 * np.arange(24), "minutes since 2024-01-01 02:00 +02:00"),
        (45290 + np.arange(24) / 24, "days since 1900-01-01"),
        ((45290 + np.arange(24) / 24).astype("f4"), "days since 1900-01-01"),
        (738887 * 24.0 + np.arange(24), "hours since 1-1-1 00:00:0.0"),
    ],
)
def test_time_is_decoded(read, netcdf, counts, units):
    log = read(netcdf(valid=("valid", counts, {"units": units}), y=("valid", X[:, 0], {})))
    assert (log.dt, log.names, np.array_equal(log.values, [X[:, :1]])) == (3600, ["y"], True)
    assert np.array_equal(log.times[0], HOURS)


def test_a_models_calendar_stays_in_numbers(read, netcdf):
    days = ("time", 50.0 + np.arange(24), {"units": "days since 2024-01-01", "calendar": "noleap"})
    log = read(netcdf(time=days, y=("time", X[:, 0], {})))
    assert (log.dt, len(log)) == (1, 1)


@pytest.mark.parametrize(
    ("stored", "attributes", "expected"),
    [
        (np.ma.masked_array([1, 2, 3, 4], [0, 0, 1, 0], "f4"), {}, [1, 2, np.nan, 4]),
        (np.array([1, 2, 99, 4], "i2"), {"valid_range": np.int16([0, 9])}, [1, 2, np.nan, 4]),
        (np.array([1, 2, -56, 4], "i1"), {"_Unsigned": "true"}, [1, 2, 200, 4]),
        (
            np.array([1, 2, 3, 4], "i2"),
            {"scale_factor": 0.5, "add_offset": 9.0},
            [9.5, 10, 10.5, 11],
        ),
    ],
)
def test_values_are_decoded(read, netcdf, stored, attributes, expected):
    log = read(netcdf(y=("n", stored, attributes)), keep_missing=True)
    assert np.array_equal(log.values[0][:, 0], expected, equal_nan=True)


def test_dimensions_tell_where_the_time_is(read, netcdf):
    square = np.random.default_rng(1).random((24, 24))
    bounds = ("time ends", X[:, :2], {})
    time = (*TIME[:2], {**TIME[2], "bounds": "edges"})
    log = read(netcdf(lat=LATITUDE, time=time, edges=bounds, y=("lat time", square, {})))
    assert (log.dt, np.array_equal(log.values, [square.T])) == (3600, True)
    log = read(netcdf(time=TIME, y=("time depth lon", X[:, None], {}), z=("lat", X[:, 0], {})))
    assert np.array_equal(log.values, [X])
    assert "Left out 'z'" in str(log)
    assert np.array_equal(read(netcdf(time=TIME, y=("run time", X.T, {}))).values, X.T[..., None])
    with pytest.raises(ValueError, match="'lat', 'lon', and none of those is known as a time"):
        read(netcdf(lat=LATITUDE, y=("lat lon", X, {})))


def test_each_variable_has_its_own_time(read, netcdf):
    slow = ("slow", np.arange(24.0), {"units": "days since 2024-01-01"})
    content = netcdf(time=TIME, slow=slow, a=("time", X[:, 0], {}), b=("slow", X[:, 1], {}))
    assert np.array_equal(read(content, states="a").times[0], HOURS)
    assert read(content, states="b").times[0][1] == np.datetime64("2024-01-02")


def test_a_truncated_file_is_refused(read, netcdf):
    content = netcdf(time=TIME, y=("time c", X, {}))
    with pytest.raises(ValueError, match="damaged"):
        read(content[:-99])


def test_the_library_is_named_if_it_is_missing(read, netcdf, monkeypatch):
    content = netcdf(time=TIME, y=("time c", X, {}))
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(ImportError, match="pip install netCDF4"):
        read(content)


def test_a_date_in_several_variables(read, netcdf):
    parts = {
        name: ("n", getattr(HOURS, name).to_numpy("i4"), {})
        for name in ("year", "month", "day", "hour")
    }
    assert np.array_equal(read(netcdf(y=("n", X[:, 0], {}), **parts)).times[0], HOURS)
