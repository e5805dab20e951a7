"""DataFrames as trajectories, and as the inputs of a forecast."""

from dataclasses import replace
from typing import Any

from ..._data.frames import is_frame
from ..._data.trajectories import Columns, Trajectories, changed, joined
from ..._support.types import Floats
from ..assembly import assemble
from ..cells.numbers import numbers_in
from ..clock import Clock, read_clock
from ..columns.roles import assign_roles
from ..options import Options, Report, errors_of
from ..table import Table, matches
from .foreign import as_pandas
from .tables import add_inputs, frame_table, skips_days


def trajectories_from_frames(
    data: Any, inputs: Any, *, name: str, bridges: bool = False, dt: float | None = None
) -> Trajectories:
    """A DataFrame or Series, or a list of them. `inputs` are column names, or mirror `data`.

    With `bridges`, short holes stay in the pieces as NaN. A jittered clock goes on a model's `dt`.
    """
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
        with errors_of(label):
            table = frame_table(frame := as_pandas(frame))
            if own is not None:
                add_inputs(table, own)
            options = Options(inputs=keys if named else None, model_step=(dt, None) if dt else None)
            options.bridges = bridges and not skips_days(frame)
            part = assemble(table, options, report)
            parts.append(_ordered_like(part, parts[0]) if parts else part)
        if is_frame(data):
            alerts = report
        elif len(alerts.alerts) < 10:
            alerts.alerts += [f"In item {i}: {sentence}" for sentence in report.alerts]
    alerts.warn(name)
    return joined(parts, name)


def _ordered_like(part: Trajectories, first: Trajectories) -> Trajectories:
    """`part` with its states in the order of `first`, if they have the same names."""
    if not (part.names and first.names) or sorted(part.names) != sorted(first.names):
        return part
    order = [part.names.index(name) for name in first.names]
    return changed(part, values=[piece[:, order] for piece in part.values], names=first.names)


def inputs_from_frame(frame: Any, columns: Columns) -> tuple[Floats, Clock | None]:
    """The model's inputs in `frame`, row for row, and their clock if they have times."""
    report = Report()
    with errors_of("inputs"):
        table = frame_table(as_pandas(frame))
        options = remembered_options(
            table, replace(columns, names=columns.input_names, input_names=None)
        )
        if options.states is None and columns.names:
            options.inputs = [name for name in columns.names if matches(table.names, name)]
        roles = assign_roles(table, options, report)
        values = numbers_in(table, roles.states, options, report)
        clock = read_clock(table, roles.time, options, report) if roles.is_timed else None
    report.warn("inputs")
    return values, clock


def remembered_options(table: Table, columns: Columns) -> Options:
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
