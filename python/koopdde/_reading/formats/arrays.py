"""Named arrays, from any binary format, as a table."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._data.shapes import looks_transposed
from ..options import Options, Report, listing, quoted
from ..table import StatedStep, Table, matches, tidy_names
from .limits import require_few_columns
from .text.settings import stated_steps

NAMES = ("names", "state_names")
TIMES = ("times", "time", "t", "tout", "timestamps", "timestamp")
_STEPS = ("dt", "ts")
_DELAYS = ("tau", "delay")


def array_table(
    variables: dict[str, Any], options: Options, report: Report, times: Sequence[str] = TIMES
) -> Table:
    """Variables of one length side by side, with the runs of a batch one after another."""
    variables, main, time = _one_record(dict(_with_fields_apart(variables)), times, options, report)
    arrays = {name: value for name, value in variables.items() if _size(value) > 1}
    arrays[main] = _time_first(main, arrays[main], arrays.get(time or ""), report)
    batch = isinstance(arrays[main], list) or arrays[main].ndim == 3
    lengths = [len(run) for run in arrays[main]] if batch else [len(arrays[main])]

    columns: list[pd.Series] = []
    names: list[str] = []
    positions: dict[str, list[int]] = {}
    # The main array comes first, so that positions count its channels.
    for name in dict.fromkeys([main, *arrays]):
        is_input = _named({name: None}, ["inputs", "u", *map(str, options.inputs or [])])
        rows = _rows(
            arrays[name], lengths, batch, shared=name == time, may_lack_last=bool(is_input)
        )
        if rows is None:
            if name == time:
                raise ValueError(
                    f"{quoted(name)} does not hold one time for each sample of {quoted(main)}."
                )
            report.alert(f"Left out {quoted(name)}, whose shape does not fit {quoted(main)}.")
            continue
        count = rows.shape[1]
        require_few_columns(len(columns) + count)
        positions[name] = list(range(len(columns), len(columns) + count))
        columns += [pd.Series(_native(rows[:, i]), copy=False) for i in range(count)]
        if name == "values" or (len(arrays) - bool(time) == 1 and count > 1) or not name:
            names += _channel_names(variables, count) if name == main else [""] * count
        else:
            names += [name] if count == 1 else [f"{name}[{i}]" for i in range(count)]

    starts = np.cumsum([0, *lengths])

    def locate(row: int) -> str:
        run = int(np.searchsorted(starts, row, side="right")) - 1
        return f"sample {row - starts[run]:,}" + (f" of trajectory {run:,}" if batch else "")

    positions = _with_aliases(positions)
    table = Table(columns, tidy_names(names), locate, variables=positions)
    table.runs = np.repeat(np.arange(len(lengths)), lengths) if batch else None
    table.dt, table.delay = _scalar(variables, _STEPS), _scalar(variables, _DELAYS)
    table.steps = _stated(variables) or None
    if main == "values":
        table.roles["states"] = positions[main]
    if time and time != main and time != "T":
        table.roles["time"] = positions[time]
    if "inputs" in positions and main != "inputs":
        table.roles["inputs"] = positions["inputs"]
    return table


def _one_record(
    variables: dict[str, Any], times: Sequence[str], options: Options, report: Report
) -> tuple[dict[str, Any], str, str | None]:
    """The variables that belong together, the main one among them, and that of the time."""
    arrays = {name: value for name, value in variables.items() if _size(value) > 1}
    if not arrays:
        raise ValueError("There is no array of real numbers with more than one sample.")
    keys = [key for key in options.time or [] if isinstance(key, str)] or times
    clocks = [n for key in keys for n in arrays if all_named({n: None}, key)]
    states = [key for key in options.states or [] if isinstance(key, str)]
    if several := [found for key in states if len(found := all_named(arrays, key)) > 1]:
        raise ValueError(f"states fits several variables: {listing(several[0])}. Give a full name.")
    others = [name for name in arrays if name not in clocks] or list(arrays)
    main = _named(arrays, [*states, "values"]) or max(others, key=lambda name: _size(arrays[name]))
    steps = [name for name, v in variables.items() if _size(v) == 1 and _tells_step(name, v)]
    for telling in (clocks, steps):
        variables = _on_one_clock(variables, telling, others, main, options, report)
    return variables, main, _named({n: v for n, v in arrays.items() if n in variables}, keys)


def _with_aliases(positions: dict[str, list[int]]) -> dict[str, list[int]]:
    # A struct's field also goes by its own name.
    fields = {name.rpartition(".")[2] for name in positions}
    positions |= {key: positions[full] for key in fields if (full := _named(positions, [key]))}
    # HDF5 writes the same names with slashes.
    paths = {name.replace(".", "/"): own for name, own in positions.items() if "." in name}
    return {**paths, **{f"/{path}": own for path, own in paths.items()}, **positions}


def _with_fields_apart(variables: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """A table's fields as variables. Those of several tables are named like fast.time."""
    tables = [name for name, v in variables.items() if isinstance(v, np.ndarray) and v.dtype.names]
    for name, value in variables.items():
        if name not in tables:
            yield name, value
            continue
        is_alone = len(tables) == 1 and "." not in name and not {*value.dtype.names} & {*variables}
        prefix = "" if is_alone else f"{name}."
        yield from _with_fields_apart({prefix + key: value[key] for key in value.dtype.names})


def _on_one_clock(
    variables: dict[str, Any],
    clocks: list[str],
    channels: list[str],
    main: str,
    options: Options,
    report: Report,
) -> dict[str, Any]:
    """`variables` without other records. A time or a step holds for the group that it is in."""
    owners = {name.rpartition(".")[0]: name for name in reversed(clocks)}

    def clock_of(name: str) -> str | None:
        while name and name not in owners:
            name = name.rpartition(".")[0]
        return owners.get(name)

    named = [name for key in options.named_columns() for name in all_named(variables, key)]
    clock = {name: clock_of(name) for name in channels if name in variables}
    own = next(filter(None, map(clock.get, [main, *named])), None)
    if own is None and len(set(clocks) & set(named)) == 1:
        own = next(name for name in clocks if name in named)
    other_clocks = set(clock.values()) - {None, own}
    differing = {
        c
        for c in other_clocks
        if c and not np.array_equal(variables[c], variables.get(own or "", []))
    }
    apart = [name for name in clock if clock[name] in differing]
    if clash := [name for name in apart if name in named]:
        raise ValueError(f"{listing(clash)} and {quoted(main)} have other times. Read them apart.")
    if apart:
        report.alert(f"Left out {listing(apart)}, with other times than {quoted(main)}.")
    gone = {
        *apart,
        *(c for c in clocks if (clock_of(c) != own if own else clock_of(c) in other_clocks)),
    }
    return {name: value for name, value in variables.items() if name not in gone}


def _size(value: Any) -> int:
    """How many real numbers or dates a variable holds."""
    if isinstance(value, list):
        sizes = [_size(run) if run.ndim in (1, 2) else 0 for run in value]
        return sum(sizes) if all(sizes) else 0
    return value.size if value.dtype.kind in "fiubmM" else 0


def _native(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind == "f" and array.dtype.itemsize not in (4, 8):
        return array.astype(np.float64)
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def all_named(variables: dict[str, Any], key: str) -> list[str]:
    """The variables with this name, path or, in a struct, field."""
    # T is a temperature or a duration as often as it is the time.
    names = [name for name in variables if name.rpartition(".")[2] != "T" or key != "t"]
    fields = [name.rpartition(".")[2] for name in names]
    path = key.strip("/").replace("/", ".")
    found = matches(names, key) or matches(fields, key) or matches(names, path)
    return [names[i] for i in found]


def _named(variables: dict[str, Any], keys: Sequence[str]) -> str | None:
    """The first variable that alone has one of these names."""
    return next((found[0] for key in keys if len(found := all_named(variables, key)) == 1), None)


def _tells_step(name: str, value: Any) -> bool:
    return bool(_named({name: value}, _STEPS) or _stated({name: value}))


def _scalar(variables: dict[str, Any], keys: tuple[str, ...]) -> float | None:
    name = _named({k: v for k, v in variables.items() if _size(v) == 1}, keys)
    if name is None:
        return None
    value = np.ravel(variables[name])[0]
    if value.dtype.kind not in "fiu" or not 0 <= value < np.inf or (value == 0 and keys == _STEPS):
        raise ValueError(f"{quoted(name)} must be a positive number, not {value}.")
    # By way of text, a float32 0.1 stays 0.1.
    return float(str(value)) or None


def _stated(variables: dict[str, Any]) -> list[StatedStep]:
    """The steps in single numbers with names such as sample_rate."""
    singles = {name: np.ravel(value)[0] for name, value in variables.items() if _size(value) == 1}
    steps = stated_steps([[name.rpartition(".")[2], str(v)] for name, v in singles.items()], ".")
    # Among a simulation's variables, delta or rate is a parameter.
    return [step for step in steps if step.is_sure or step.text.casefold().startswith("fs")]


def _channel_names(variables: dict[str, Any], count: int) -> list[str]:
    names = np.ravel(variables.get(_named(variables, NAMES) or "", []))
    if names.dtype.kind == "S":
        names = np.char.decode(names, errors="replace")
    return names.tolist() if names.dtype.kind in "UO" and len(names) == count else [""] * count


def _time_first(name: str, array: Any, times: Any, report: Report) -> Any:
    """`array` with time on the axis before the channels, where the file shows that it is not."""
    if isinstance(array, list) or array.ndim == 1:
        return array
    what = f"{quoted(name) if name else 'The array'} has shape {array.shape}"
    if array.ndim > 3:
        raise ValueError(f"{what}; it must be (T,), (T, n) or (B, T, n).")
    rows, columns = array.shape[-2:]
    if isinstance(times, np.ndarray) and times is not array and times.shape[-1] == columns != rows:
        if array.ndim == 2 and (name == "values" or times.ndim == 2):
            report.note(f"{what} and was read as {rows:,} trajectories of one channel.")
            return array[..., None]
        report.alert(f"{what} and was transposed, since time runs along its last axis.")
        return array.swapaxes(-1, -2)
    if rows == 1 and array.ndim == 2:
        return array[0]
    if times is None and looks_transposed(rows, columns):
        raise ValueError(
            f"{what}: {rows} samples of {columns:,} channels. Time must be the axis before the "
            "channels, so save it transposed, or as (B, T, 1) if each row is a trajectory."
        )
    return array


def _rows(
    value: Any, lengths: list[int], batch: bool, *, shared: bool, may_lack_last: bool
) -> np.ndarray | None:
    """`value` with one row for each sample, if its shape fits the runs."""
    if batch and shared and isinstance(value, np.ndarray) and value.size == max(lengths):
        return np.concatenate([value.ravel()[:length] for length in lengths])[:, None]
    if not batch:
        if isinstance(value, list):
            return None
        value = [
            value.T if value.ndim == 2 and len(value) < lengths[0] == value.shape[1] else value
        ]
    elif isinstance(value, np.ndarray) and value.ndim in (2, 3):
        if [value.shape[1]] * len(value) == lengths:
            return value.reshape(sum(lengths), -1)
    elif len(lengths) == 1 and isinstance(value, np.ndarray):
        value = [value]
    if len(value) != len(lengths) or any(run.ndim not in (1, 2) for run in value):
        return None
    runs = [run.reshape(len(run), -1) for run in value]
    if may_lack_last and all(len(run) == n - 1 for run, n in zip(runs, lengths, strict=True)):
        runs = [np.vstack([run, np.full(run.shape[1], np.nan)]) for run in runs]
    if list(map(len, runs)) != lengths or len({run.shape[1] for run in runs}) > 1:
        return None
    return runs[0] if len(runs) == 1 else np.concatenate(runs)
