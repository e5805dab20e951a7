"""The rows of a table that have a time, sorted into their runs."""

import numpy as np
import pandas as pd

from ..._support.types import Floats, Indices
from ..clock import Clock
from ..columns.roles import Roles
from ..options import Report, counted
from ..table import Table, tidy_text
from .grid import Timeline


def timeline_of(
    table: Table, roles: Roles, clock: Clock | None, values: Floats, report: Report
) -> tuple[Timeline, Indices]:
    """The rows that have a time and a run, in their runs, and the label of each table row."""

    def spell(ticks: float) -> str:
        if clock is None:
            return f"{ticks:.6g}"
        return f"{ticks / clock.unit_size():.6g} {clock.style.get('unit', '')}".strip()

    rows = np.arange(len(table))
    runs = np.zeros_like(rows) if table.runs is None else table.runs
    for column in roles.group:
        labels = _labels(table, column, report)
        runs = np.where((labels < 0) | (runs < 0), -1, runs * (labels.max() + 1) + labels)
        runs = np.where(runs < 0, -1, pd.factorize(runs)[0])
    timeline = Timeline(
        rows, runs, clock.ticks if clock else rows.astype(float), table.locate, spell
    )

    lost = np.isnan(timeline.ticks) | (runs < 0)
    if lost.any():
        filled = lost & ~np.isnan(values).all(axis=1)
        if filled.any():
            what = "time" if np.isnan(timeline.ticks[np.argmax(filled)]) else "group"
            report.alert(
                f"Left out {counted(filled.sum(), 'row')} with no {what}, first at "
                f"{timeline.place(np.argmax(filled))}."
            )
        if (lost & ~filled).any():
            report.note(f"Skipped {counted((lost & ~filled).sum(), 'blank row')}.")
        timeline.keep(~lost)
    changes = np.diff(timeline.runs)
    if clock is None and 2 * np.count_nonzero(changes) < len(changes):
        # With no time to tell, a label that comes back, or a lost row, may hide a pause.
        ends = (changes != 0) | (np.diff(timeline.rows) > 1)
        timeline.runs = np.r_[0, np.cumsum(ends)]
    elif (changes < 0).any():
        timeline.keep(np.argsort(timeline.runs, kind="stable"))
    if len(timeline.rows) < 2:
        found = counted(len(timeline.rows), "row")
        raise ValueError(f"There is only {found} of data. Each sample must be a row.")
    return timeline, runs


def _labels(table: Table, column: int, report: Report) -> Indices:
    """A number for each label in order of appearance, and -1 for a blank."""
    codes, distinct = pd.factorize(table.columns[column])
    texts = [tidy_text(label) or None for label in distinct]
    tidy = pd.factorize(pd.Series(texts, dtype=object))
    labels = np.r_[tidy[0], -1][codes]
    filled = np.count_nonzero(labels >= 0)
    if filled == 0:
        raise ValueError(f"The group, {table.label(column)}, is blank.")
    report.note(f"The group, {table.label(column)}, has {counted(len(tidy[1]), 'label')}.")
    if filled == len(tidy[1]) and 2 * filled <= len(labels):
        report.note(f"Each label in {table.label(column)} was carried down the blanks under it.")
        return np.maximum.accumulate(labels)
    return labels
