"""From a table to trajectories: the same path for files and for DataFrames."""

from typing import Any

import numpy as np
import pandas as pd

from .._data.shapes import looks_transposed
from .._data.trajectories import Trajectories, trusted
from .._support.types import Floats, Indices
from .cells.markers import likely_markers
from .cells.numbers import column_numbers
from .clock import read_clock
from .columns.roles import Roles, assign_roles
from .columns.tags import widened
from .options import Key, Options, Report
from .sampling.events import one_row_a_sample
from .sampling.holes import settle_gaps, settle_holes, take_planned
from .sampling.resampling import resample
from .sampling.steps import find_step, put_on_grid, stated_step
from .sampling.timeline import Timeline, timeline_of
from .table import Table


def assemble(table: Table, options: Options, report: Report) -> Trajectories:
    # Cells may be as large as 1e308, and a difference of them then infinite.
    with np.errstate(over="ignore", invalid="ignore"):
        return _assemble(table, options, report)


def _assemble(table: Table, options: Options, report: Report) -> Trajectories:
    table = widened(table, options, report)
    roles = assign_roles(table, options, report)
    timeline, run_labels = _timeline(table, roles, options, report)
    _mention_oddities(table, roles, options, report)

    dt: float | None
    if options.resample:
        step, dt = resample(timeline, options, report)
        gaps = np.zeros(len(timeline.rows) - 1, bool)
    else:
        one_row_a_sample(timeline, options.duplicates, report)
        step, dt, gaps = find_step(timeline, options)
    stated = None if dt else stated_step(table, report)
    style = timeline.clock.style if timeline.clock and roles.is_timed else {}
    if unit := style.get("unit"):
        report.note(f"Time is counted in {'seconds' if unit == 's' else unit}: dt = {dt:.6g}.")

    settle_gaps(timeline, gaps, step, options, report)
    planned = take_planned(timeline, report)
    settle_holes(timeline, options, report)
    (pieces, times), n = put_on_grid(timeline, step, report), timeline.n_states
    # Only the last row of a piece can lack its inputs, which act after the piece has ended.
    inputs = [p[: len(p) - np.isnan(p[-1, n:]).any(), n:] for p in pieces] if roles.inputs else None
    return trusted(
        [np.ascontiguousarray(piece[:, :n]) for piece in pieces],
        inputs=inputs,
        dt=dt or stated,
        names=_names(table, roles.states),
        input_names=_names(table, roles.inputs),
        times=times,
        delay=table.delay,
        notes=report.notes,
        _source=_source(table, roles, options, {"stated": True} if stated else dict(style)),
        _planned_inputs=planned,
        _resumes=pd.Index(run_labels[timeline.rows[timeline.bounds()[:-1]]]).duplicated().tolist(),
    )


def _timeline(
    table: Table, roles: Roles, options: Options, report: Report
) -> tuple[Timeline, Indices]:
    channels = roles.states + roles.inputs
    values = np.empty((len(table), len(channels)))
    for i, column in enumerate(channels):
        values[:, i] = numbers = column_numbers(table, column, options, report)
        _check_column(numbers, table.label(column), report)
    clock = read_clock(table, roles.time, options, report) if roles.time else None
    if table.is_long and not roles.is_timed:
        raise ValueError("Tags need a time, which tells the values of one sample. Give time.")
    return timeline_of(table, roles, clock, values, report)


def _check_column(values: Floats, label: str, report: Report) -> None:
    if np.isnan(values).all():
        raise ValueError(f"The {label} holds no values.")
    if markers := [f"{marker:.10g}" for marker in likely_markers(values)]:
        remedy = markers[0] if len(markers) == 1 else f"[{', '.join(markers)}]"
        report.alert(
            f"The {label} holds {' and '.join(markers)}, far from any other value. That was kept; "
            f"if it marks a missing value, read with missing={remedy}."
        )


def _mention_oddities(table: Table, roles: Roles, options: Options, report: Report) -> None:
    if table.first_pause is not None and not (roles.time or roles.group):
        report.alert(
            f"The rows were joined across empty lines or comments, first above "
            f"{table.locate(table.first_pause)}. If those separate runs, add a group column."
        )
    if options.states is None and looks_transposed(len(table), len(roles.states)):
        report.alert(
            f"There are {len(table):,} rows of {len(roles.states):,} states. Each sample must be a "
            "row; if each is a column here, transpose the table."
        )


def _names(table: Table, columns: list[int]) -> list[str] | None:
    if not any(table.names[column] for column in columns):
        return None
    return [table.names[column] or f"column {column}" for column in columns]


def _source(table: Table, roles: Roles, options: Options, style: dict[str, Any]) -> dict[str, Any]:
    """The options with which another file is read as this one was, and how time is counted."""
    remembered = options.given()
    for role in ("time", "group", "states", "inputs"):
        columns = getattr(roles, role)
        keys: list[Key] = [table.names[column] or column for column in columns]
        if columns and not (role == "time" and roles.counts_rows):
            unnamed_default = table.roles.get(role) == columns and not _names(table, columns)
            remembered |= {} if unnamed_default else {role: keys}
    if "day_first" in style:
        remembered["day_first"] = style.pop("day_first")
    return {"options": remembered, "clock": style}
