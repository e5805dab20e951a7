"""From a table to trajectories: the same path for files and for DataFrames."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.shapes import looks_transposed
from .._data.trajectories import Trajectories, trusted
from .._support.types import Floats, Mask
from .cells.markers import likely_markers
from .cells.numbers import column_numbers
from .clock import Clock, read_clock
from .columns.roles import Roles, assign_roles
from .columns.tags import widened
from .options import Key, Options, Report
from .sampling.events import one_row_a_sample
from .sampling.grid import Timeline, merge_repeats, put_in_order
from .sampling.holes import settle_gaps, settle_holes, take_planned
from .sampling.resampling import resampled
from .sampling.runs import timeline_of
from .sampling.steps import measure, put_on_grid, settle_step, stated_step, uneven_pieces
from .table import Table


def assemble(table: Table, options: Options, report: Report) -> Trajectories:
    # Cells may be as large as 1e308, and a difference of them then infinite.
    with np.errstate(over="ignore", invalid="ignore"):
        return _assemble(table, options, report)


def _assemble(table: Table, options: Options, report: Report) -> Trajectories:
    table = widened(table, options, report)
    roles = assign_roles(table, options, report)
    channels, n = roles.states + roles.inputs, len(roles.states)
    values = np.empty((len(table), len(channels)))
    for i, column in enumerate(channels):
        values[:, i] = numbers = column_numbers(table, column, options, report)
        _check_column(numbers, table.label(column), report)
    clock = read_clock(table, roles.time, options, report) if roles.time else None
    if table.is_long and (clock is None or roles.counts_rows):
        raise ValueError("Tags need a time, which tells the values of one sample. Give time.")
    timeline, run_labels = timeline_of(table, roles, clock, values, report)
    _mention_oddities(table, roles, options, report)

    sampling = _resampled if options.resample else _as_sampled
    values, gaps, step, dt = sampling(timeline, values, table, roles, clock, options, report)
    stated = None if dt else stated_step(table, report)
    if unit := clock and clock.style.get("unit"):
        report.note(f"Time is counted in {'seconds' if unit == 's' else unit}: dt = {dt:.6g}.")
    values, cuts = settle_gaps(timeline, values, gaps, step, roles.counts_rows, options, report)
    values, cuts, planned = take_planned(timeline, values, n, cuts, report)
    labels = [table.label(column) for column in channels]
    values, bounds = settle_holes(timeline, values, n, cuts, labels, options, report)

    pieces = [values[a:b] for a, b in pairwise(bounds)]
    times, style = None, {}
    if clock is not None and not roles.counts_rows:
        times = put_on_grid(pieces, n, timeline, bounds, step, clock, report)
        style = dict(clock.style)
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
        _source=_source(table, roles, options, {"stated": True} if stated else style),
        _planned_inputs=planned,
        _resumes=pd.Index(run_labels[timeline.rows[bounds[:-1]]]).duplicated().tolist(),
    )


class _Samples(NamedTuple):
    values: Floats  # a row for each of the timeline's
    gaps: Mask  # after each row but the last
    step: float  # in ticks
    dt: float | None


def _as_sampled(
    timeline: Timeline,
    values: Floats,
    table: Table,
    roles: Roles,
    clock: Clock | None,
    options: Options,
    report: Report,
) -> _Samples:
    dt, step = options.dt or table.dt or roles.dt, 1.0
    gaps = np.zeros(len(timeline.rows) - 1, bool)
    if clock is not None:
        values = one_row_a_sample(timeline, values, table, roles, clock, options, report)
        step, slack, gaps = measure(timeline, clock, roles)
        if not roles.counts_rows:
            starts = np.flatnonzero(np.r_[True, gaps | np.isnan(timeline.steps())])
            jitters = len(uneven_pieces(timeline.ticks, starts, step, clock)) > 0
            step, dt = settle_step(step, slack, dt, clock, options, jitters)
    if len(timeline.rows) < len(values) or (np.diff(timeline.rows) != 1).any():
        values = values[timeline.rows]
    return _Samples(values, gaps, step, dt)


def _resampled(
    timeline: Timeline,
    values: Floats,
    table: Table,
    roles: Roles,
    clock: Clock | None,
    options: Options,
    report: Report,
) -> _Samples:
    if clock is None or roles.counts_rows:
        raise ValueError("resample needs the time of each row. Give time.")
    assert options.resample
    dt, unit = options.model_step or (options.dt or 1.0, None)
    if unit in clock.units():
        clock.style["unit"] = unit
    step, n = dt * clock.unit_size(), len(roles.states)
    if clock.stamps is not None and step % 1:
        raise ValueError(f"Monthly dates are resampled by whole months, not by dt={dt:.6g}.")
    put_in_order(timeline, report, sorts=table.is_long)
    if options.duplicates:
        values = merge_repeats(timeline, values, n, options.duplicates, report)
    values = resampled(timeline, values[timeline.rows], n, step, options.resample, report)
    return _Samples(values, np.zeros(len(values) - 1, bool), step, dt)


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
