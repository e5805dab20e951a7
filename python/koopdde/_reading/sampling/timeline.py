"""The rows of a table that have a time, in their runs. Each stage of sampling changes them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._support.types import Floats, Indices, Mask
from ..clock import Clock
from ..columns.roles import Roles
from ..options import Report, counted
from ..table import Table, tidy_text


@dataclass
class Timeline:
    table: Table
    roles: Roles
    clock: Clock | None
    #: For each row: its place in the table, its run, its time, and its states and then its inputs.
    rows: Indices
    runs: Indices
    ticks: Floats
    values: Floats

    @property
    def n_states(self) -> int:
        return len(self.roles.states)

    def keep(self, which: Mask | Indices | slice) -> None:
        self.rows, self.runs, self.ticks = self.rows[which], self.runs[which], self.ticks[which]
        self.values = self.values[which]

    def cuts(self) -> Mask:
        """For each row but the last, whether it ends a run."""
        return self.runs[1:] != self.runs[:-1]

    def split(self, cuts: Mask) -> None:
        self.runs = np.r_[0, np.cumsum(cuts | self.cuts())]

    def bounds(self) -> Indices:
        """The first row of each run, and then the number of rows."""
        return np.r_[0, np.flatnonzero(self.cuts()) + 1, len(self.rows)]

    def steps(self) -> Floats:
        """From each row to the next; NaN between runs."""
        steps = np.diff(self.ticks)
        steps[self.cuts()] = np.nan
        return steps

    def place(self, position: int | np.integer) -> str:
        return self.table.locate(int(self.rows[position]))

    def spell(self, ticks: float) -> str:
        """A span of time with its unit."""
        if self.clock is None:
            return f"{ticks:.6g}"
        return f"{ticks / self.clock.unit_size():.6g} {self.clock.style.get('unit', '')}".strip()


def timeline_of(
    table: Table, roles: Roles, clock: Clock | None, values: Floats, report: Report
) -> tuple[Timeline, Indices]:
    """The rows that have a time and a run, in their runs, and the label of each table row."""
    rows = np.arange(len(table))
    runs = np.zeros_like(rows) if table.runs is None else table.runs
    for column in roles.group:
        labels = _labels(table, column, report)
        runs = np.where((labels < 0) | (runs < 0), -1, runs * (labels.max() + 1) + labels)
        runs = np.where(runs < 0, -1, pd.factorize(runs)[0])
    ticks = clock.ticks if clock else rows.astype(float)
    timeline = Timeline(table, roles, clock, rows, runs, ticks, values)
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
        timeline.split(np.diff(timeline.rows) > 1)
    elif table.is_long:
        timeline.keep(np.lexsort((timeline.ticks, timeline.runs)))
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
