"""DataFrames as trajectories and as histories, and forecasts as DataFrames."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import real_array
from .._data.trajectories import Columns, Trajectories, is_frame, joined
from .._types import Floats
from . import grid
from .assembly import assemble
from .clock import Clock, agreed_unit, months_after, read_clock
from .numbers import column_numbers
from .options import Options, Report, counted
from .roles import assign_roles, holds_times, is_time_name
from .table import Table, matches, tidy_names


def trajectories_from_frames(data: Any, inputs: Any, *, name: str) -> Trajectories:
    """A DataFrame or Series, or a list of them. `inputs` are column names, or mirror `data`."""
    frames = [data] if is_frame(data) else list(data)
    keys = [inputs] if isinstance(inputs, str) else inputs
    named = isinstance(keys, list | tuple) and all(isinstance(key, str) for key in keys)
    if inputs is None or named:
        each = [None] * len(frames)
    else:
        each = [inputs] if is_frame(data) else inputs
        if is_frame(each) or not hasattr(each, "__len__") or len(each) != len(frames):
            raise ValueError(f"inputs must be column names, or a list of {len(frames)} arrays.")
    parts: list[Trajectories] = []
    alerts = Report()
    for i, (frame, own) in enumerate(zip(frames, each, strict=True)):
        label, report = name if is_frame(data) else f"{name}[{i}]", Report()
        try:
            table = _table(frame)
            if own is not None:
                _add_inputs(table, frame, own)
            # Later frames may hold the same columns in another order.
            states = parts[0].names if parts and any(table.names) else None
            options = Options(states=list(states or []) or None, inputs=keys if named else None)
            parts.append(assemble(table, options, report))
        except ValueError as error:
            raise ValueError(f"{label}: {error}") from None
        if is_frame(data):
            alerts = report
        elif len(alerts.alerts) < 10:
            alerts.alerts += [f"In item {i}: {sentence}" for sentence in report.alerts]
    alerts.warn(name)
    return joined(parts, name)


def history_from_frame(
    frame: Any, columns: Columns, dt: float, n_samples: int
) -> tuple[Floats, Callable[[Floats], Any]]:
    """The model's states in `frame`, and a function that labels the samples after them.

    Every row is returned, so that inputs stay aligned with the first. Only the last `n_samples`
    are checked and put on the grid; older ones may hold NaN.
    """
    report = Report()
    try:
        table = _table(frame)
        if len(table) < n_samples:
            raise ValueError(f"There are {len(table)} samples, and {n_samples} are needed.")
        options = _remembered(table, columns)
        roles = assign_roles(table, options, report)
        history = np.column_stack([column_numbers(table, c, options, report) for c in roles.states])
        start = len(table) - n_samples
        if len(lost := np.argwhere(np.isnan(history[start:]))):
            raise ValueError(
                f"The {table.label(roles.states[lost[-1, 1]])} has no value at "
                f"{table.locate(start + lost[-1, 0])}; the last {n_samples} rows must be complete."
            )
        if any(table.columns[c].iloc[start:].nunique() > 1 for c in roles.group):
            raise ValueError(f"The last {n_samples} rows belong to several runs; pass one run.")
        clock, step = None, 1.0
        if roles.time:
            clock = read_clock(table, roles.time, options, report)
            step = _history_step(table, clock, None if roles.counts_rows else dt, columns, start)
            if not roles.counts_rows:
                _remove_jitter(history[start:], clock, step, report)
    except ValueError as error:
        raise ValueError(f"history: {error}") from None
    report.warn("history")

    def continue_(values: Floats) -> Any:
        index = _next_index(frame, table, roles.time, clock, step, len(values))
        if isinstance(frame, pd.Series):
            return pd.Series(values[:, 0], index=index, name=frame.name)
        return pd.DataFrame(values, index=index, columns=frame.columns[roles.states])

    return history, continue_


def inputs_from_frame(frame: Any, columns: Columns) -> Floats:
    """The model's inputs in `frame`, row for row; a missing value is NaN."""
    report = Report()
    try:
        table = _table(frame)
        options = _remembered(table, replace(columns, names=columns.input_names, input_names=None))
        if options.states is None and columns.names:
            options.inputs = [name for name in columns.names if matches(table.names, name)]
        chosen = assign_roles(table, options, report).states
        values = np.column_stack([column_numbers(table, c, options, report) for c in chosen])
    except ValueError as error:
        raise ValueError(f"inputs: {error}") from None
    report.warn("inputs")
    return values


def _table(data: Any) -> Table:
    """The columns of a frame, followed by the levels of its index."""
    frame = data.to_frame("" if data.name is None else data.name) if data.ndim == 1 else data
    if frame.empty:
        raise ValueError(f"The {type(data).__name__} is empty.")
    labels = frame.columns.tolist()
    names = [" ".join(map(str, c)) if isinstance(c, tuple) else c for c in labels]
    names = [""] * len(labels) if labels == list(range(len(labels))) else names
    cells = [frame.iloc[:, i].reset_index(drop=True) for i in range(len(labels))]
    cells = [c.astype(object) if isinstance(c.dtype, pd.CategoricalDtype) else c for c in cells]
    index = frame.index
    levels = [index.get_level_values(i) for i in range(index.nlevels)]
    times = [i for i, level in enumerate(levels) if _is_time(level)]
    last = times[-1] if times else len(levels) - 1
    roles = {"group": [len(cells) + i for i in range(len(levels)) if i != last]}
    if times:
        roles["time"] = [len(cells) + last]
    elif levels[last].dtype.kind in "iu":
        roles["counter"] = [len(cells) + last]
    else:
        roles["labels"] = [len(cells) + last]
    cells += [pd.Series(level, copy=False) for level in levels]
    # An index made by set_index(drop=False) shares its name with a column.
    names += ["" if level.name is None or level.name in labels else level.name for level in levels]
    return Table(cells, tidy_names(names), lambda row: f"row {row:,}", roles=roles)


def _is_time(level: pd.Index) -> bool:
    if level.dtype.kind in "iu":
        return level.name is not None and is_time_name(str(level.name))
    return level.dtype.kind == "f" or holds_times(pd.Series(level, copy=False))


def _add_inputs(table: Table, frame: Any, inputs: Any) -> None:
    count = len(table)
    if is_frame(inputs):
        own, report = _table(inputs), Report()
        chosen = assign_roles(own, Options(), report).states
        values = np.column_stack([column_numbers(own, c, Options(), report) for c in chosen])
        names = [own.names[column] for column in chosen]
    else:
        values = real_array("inputs", inputs).astype(np.float64)
        values = values[:, None] if values.ndim == 1 else values
        names = [""] * (values.shape[1] if values.ndim == 2 else 0)
    if not names or len(values) not in (count, count - 1):
        raise ValueError(
            f"inputs has shape {np.shape(inputs)}. Expected the shape ({count},) or ({count}, m); "
            "the last input row may be left out."
        )
    timed = is_frame(inputs) and "time" in own.roles and "time" in table.roles
    if timed and not inputs.index.equals(frame.index[: len(inputs)]):
        raise ValueError("The inputs have other times than the states. Align the two first.")
    if both := [name for name in names if name and name in table.names]:
        # fit(frame, inputs=frame["u"]) means that u is an input, and no state.
        same = [table.names.index(name) for name in both]
        table.roles["labels"] = table.roles.get("labels", []) + same
        table.names = ["" if i in same else name for i, name in enumerate(table.names)]
    table.roles["inputs"] = list(range(len(table.columns), len(table.columns) + len(names)))
    table.columns += [pd.Series(column).reindex(range(count)) for column in values.T]
    table.names += names


def _remembered(table: Table, columns: Columns) -> Options:
    """Options that pick the model's columns, where the frame has names to pick by."""
    stored = columns.source.get("options", {})
    options = Options(**{k: stored.get(k) for k in ("missing", "day_first", "decimal")})
    n_columns = min(column for columns in table.roles.values() for column in columns)
    names = table.names[:n_columns]
    if columns.names and any(names):
        options.states = list(columns.names)
    else:
        options.inputs = [n for n in columns.input_names or [] if matches(names, n)]
    for role in ("time", "group"):
        keys = stored.get(role)
        if role == "time" and "time" in table.roles:
            continue
        if isinstance(keys, list) and keys and all(matches(table.names, str(k)) for k in keys):
            setattr(options, role, keys)
    return options


def _history_step(
    table: Table, clock: Clock, dt: float | None, columns: Columns, start: int
) -> float:
    """The step in ticks, once the rows from `start` on are known to follow at that step."""
    count = len(table) - start
    ticks = clock.ticks[max(0, min(start, len(table) - 50)) :]
    steps = np.diff(ticks)
    window = steps[len(steps) - count + 1 :]

    def refuse(what: str, where: np.ndarray) -> ValueError:
        row = start + 1 + int(np.flatnonzero(where)[-1])
        return ValueError(
            f"{'Time' if dt else 'The index'} {what} at {table.locate(row)}, and the last {count} "
            f"rows must follow one another; only {counted(len(table) - row, 'row')} at the end do."
        )

    if not (window > 0).all():
        raise refuse("is blank, repeats or runs backwards", ~(window > 0))
    if not (steps > 0).any():
        return (dt or 1.0) * clock.units().get(clock.style.get("unit", ""), 1.0)
    rough = grid.usual_step(steps)
    gaps = grid.find_gaps(steps, rough)
    if gaps[len(steps) - len(window) :].any():
        raise refuse("has a gap", gaps[len(steps) - len(window) :])
    if dt is None:
        return rough
    recent = window if len(window) else steps[(steps > 0) & ~gaps]
    step = float(recent.mean())
    slack = min(0.2, (np.ptp(recent) + 2 * clock.precision) / step / np.sqrt(len(recent)))
    unit = agreed_unit(step, dt, clock.style, columns.source, slack)
    stated = dt * clock.units().get(unit, 1.0)
    # Exact times go on at their own step, even if dt is a little off.
    exact = np.ptp(recent) <= 1e-9 * step and abs(stated - step) > 1e-9 * step
    return step if exact else stated


def _remove_jitter(window: Floats, clock: Clock, step: float, report: Report) -> None:
    """Put `window`, in place, on the grid that ends at its last sample."""
    ticks = clock.ticks[-len(window) :]
    uniform = ticks[-1] - step * np.arange(len(ticks))[::-1]
    offset = np.abs(ticks - uniform).max()
    if offset > max(1e-6 * step, 4 * clock.precision, 1.001 * grid.resolution(ticks, step)):
        window[:] = grid.interpolated(ticks, window, uniform, step)
        report.alert("The clock jitters; the last samples were put on a uniform grid.")


def _next_index(
    frame: Any, table: Table, time: list[int], clock: Clock | None, step: float, count: int
) -> pd.Index:
    if clock is None:
        return pd.RangeIndex(len(frame), len(frame) + count)
    cells, ahead = table.columns[time[0]], np.arange(1, count + 1)
    last, kind = cells.iloc[-1], clock.style["kind"]
    name = cells.name if len(time) == 1 else "time"
    if isinstance(cells.dtype, pd.PeriodDtype):
        stride = int(np.diff(cells.array.asi8[-2:])[0]) if len(cells) > 1 else last.freq.n
        return pd.PeriodIndex.from_ordinals(
            last.ordinal + stride * ahead, freq=last.freq, name=name
        )
    if kind == "number":
        if cells.dtype.kind in "iu" and step % 1 == 0:
            stride = int(step)
            return pd.RangeIndex(
                int(last) + stride, int(last) + stride * (count + 1), stride, name=name
            )
        return pd.Index(clock.times(clock.ticks[-1] + step * ahead), name=name)
    elapsed = pd.to_timedelta(np.round(1e9 * step * ahead).astype("m8[ns]"))
    if kind == "duration":
        start = last if cells.dtype.kind == "m" else pd.Timedelta(seconds=clock.ticks[-1])
        index = start + elapsed
    else:
        index = _next_dates(last if cells.dtype.kind == "M" else None, clock, step, ahead)
    if cells.dtype.kind in "mM" and (index.as_unit(last.unit) == index).all():
        index = index.as_unit(last.unit)
    if (freq := getattr(frame.index, "freq", None)) is not None and name == frame.index.name:
        try:
            index = type(index)(index, freq=freq)
        except ValueError:
            # Working days, say: the index knows best what comes next.
            index = pd.date_range(last, periods=count + 1, freq=freq, unit=last.unit)[1:]
    return index.rename(name)


def _next_dates(last: Any, clock: Clock, step: float, ahead: np.ndarray) -> pd.DatetimeIndex:
    if last is None:
        known = clock.times(clock.ticks[-1:]) if clock.stamps is None else clock.stamps
        last = pd.Timestamp(known[-1])
        if "zone" in clock.style:
            last = last.tz_localize("UTC").tz_convert(clock.style["zone"])
    wall = last.tz_localize(None)
    if clock.style["kind"] == "month":
        index = pd.DatetimeIndex(
            months_after(wall.to_numpy(), round(step) * ahead, clock.style["day"])
        )
    else:
        elapsed = pd.TimedeltaIndex(np.round(1e6 * step * ahead).astype("m8[us]"))
        if step % 1e-3 > 1e-12 and step < 1:
            elapsed = pd.TimedeltaIndex(np.round(1e9 * step * ahead).astype("m8[ns]"))
        if clock.style["unit"] != "days":
            return last + elapsed
        index = wall + elapsed
    summer = np.ones(len(index), bool)
    return index.tz_localize(last.tz, ambiguous=summer, nonexistent="shift_forward")
