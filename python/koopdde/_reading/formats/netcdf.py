"""The variables of a NetCDF file along its time. netCDF4 unpacks them and masks missing values."""

import math
from collections.abc import Iterator
from threading import Lock
from typing import IO, Any

import numpy as np

from ..names import is_group_name, is_time_name
from ..options import Options, Report, listing, quoted
from ..table import Table
from .arrays import TIMES, all_named, array_table
from .libraries import library
from .limits import require_room

_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
#: The C library must not be entered by two threads.
_LOCK = Lock()


def read_netcdf(file: IO[bytes], size: int, options: Options, report: Report) -> Table:
    netcdf = library("netCDF4", "a file with NetCDF's conventions")
    file.seek(0)
    # From a path, the library would read what a truncated file lacks as zeros.
    with _LOCK, netcdf.Dataset("data.nc", memory=file.read()) as root:
        nodes = dict(_contents(root, ""))
        found = {name: node for name, node in nodes.items() if isinstance(node, np.ndarray)}
        nodes = {name: node for name, node in nodes.items() if name not in found}
        found |= {name: _numbers(node) for name, node in nodes.items() if node.size == 1}
        series = {name: node for name, node in nodes.items() if node.size > 1}
        axis, time = _time_axis(series, options)
        kept = {n: node for n, node in series.items() if axis is None or axis in node.get_dims()}
        if others := [n for n in series if n not in kept and not _is_coordinate(series[n])]:
            report.alert(f"Left out {listing(others)}, with no dimension {quoted(axis.name)}.")
        bounds = {str(getattr(node, "bounds", "")) for node in kept.values()}
        require_room(sum(8 * math.prod(node.shape) for node in kept.values()), size)
        for name, node in kept.items():
            if name == time:
                found[name] = _times(netcdf, node, report)
            elif node.name not in bounds and not (time and _counts_time(node)):
                found[name] = _along(node, axis) if axis is not None else _numbers(node)
    return array_table(found, options, report, [time] if time else TIMES)


def _contents(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    """The variables of numbers, and as arrays the attributes that are one number."""
    for start, node in (
        (prefix, group),
        *((f"{prefix}{k}.", v) for k, v in group.variables.items()),
    ):
        if isinstance(getattr(node, "datatype", None), np.dtype) and node.dtype.kind in "fiu":
            yield start[:-1], node
        for key in node.ncattrs():
            if isinstance(value := node.getncattr(key), np.number):
                yield start + key, np.ravel(value)
    for name, inner in group.groups.items():
        yield from _contents(inner, f"{prefix}{name}.")


def _is_coordinate(node: Any) -> bool:
    return node.dimensions == (node.name,)


def _counts_time(node: Any) -> bool:
    return " since " in str(getattr(node, "units", ""))


def _time_axis(series: dict[str, Any], options: Options) -> tuple[Any, str | None]:
    """The dimension along which the states run, and the variable that holds its times."""
    given, states = (
        [name for key in keys or [] if isinstance(key, str) for name in all_named(series, key)]
        for keys in (options.time, options.states)
    )
    vectors = {name: node for name, node in series.items() if node.ndim == 1}
    clocks = [name for name, node in vectors.items() if _counts_time(node)]
    clocks += [name for key in TIMES for name in all_named(vectors, key)]
    clocks.sort(key=lambda name: not _is_coordinate(vectors[name]))
    clocks = [name for name in given if name in vectors] or clocks
    by_size = sorted(series, key=lambda name: (name in clocks, -series[name].size))
    for name in states or by_size:
        for clock in clocks:
            if (axis := vectors[clock].get_dims()[0]) in series[name].get_dims():
                return axis, clock
    for name in (states or by_size)[:1]:
        for axis in series[name].get_dims():
            if is_time_name(axis.name) or axis.isunlimited():
                return axis, None
        axis = series[name].get_dims()[0]
        if options.time != [] and hasattr(axis.group().variables.get(axis.name), "units"):
            raise ValueError(
                f"{quoted(name)} runs along {listing(series[name].dimensions)}, and none of "
                "those is known as a time. Name the variable that holds it, with time."
            )
    return None, None


def _numbers(node: Any) -> np.ndarray:
    values: Any = np.ma.asarray(node[...])
    return values.astype(np.float64).filled(np.nan) if np.ma.is_masked(values) else values.data


def _along(node: Any, axis: Any) -> np.ndarray:
    """Time first, or after a dimension of runs. All other dimensions are channels."""
    position = node.get_dims().index(axis)
    is_batch = position == 1 and (
        node.name in ("values", "inputs") or is_group_name(node.dimensions[0])
    )
    values = np.moveaxis(_numbers(node), position, int(is_batch))
    return values.reshape(*values.shape[: 1 + is_batch], -1) if values.ndim > 1 else values


def _times(netcdf: Any, node: Any, report: Report) -> np.ndarray:
    counts, calendar = _numbers(node), str(getattr(node, "calendar", "standard")).lower()
    known = counts[np.isfinite(counts)]
    if not (_counts_time(node) and len(known)):
        return counts
    if calendar not in _REAL_CALENDARS or node.units.lower().startswith(("month", "year")):
        report.note(f"Time is counted in {node.units}, as plain numbers.")
        return counts
    start = math.floor(known[0])
    first, second = netcdf.num2date([start, start + 1], node.units, calendar)
    unit = 1e6 * (second - first).total_seconds()
    micros = (counts.astype(np.float64) if counts.dtype.kind == "f" else counts) - start
    micros, error = micros * unit, unit * np.spacing(abs(known).max()) * (counts.dtype.kind == "f")
    # A fraction of a day is seldom exact, least of all in single precision.
    for tick in (36e8, 6e7, 1e6, 1e3, 1.0):
        rounded = np.round(micros / tick) * tick
        if not (abs(rounded - micros) > error).any():
            break
    return np.datetime64(first.isoformat(), "us") + rounded.astype("m8[us]")
