"""What a look at some of a column's cells tells about it."""

import numpy as np
import pandas as pd

from ..._support.types import Floats
from ..cells.date_spelling import looks_like_time
from ..cells.numbers import column_numbers, is_blank, sample_of, spelled
from ..options import Options, Report
from ..table import Table

PROBE = 2000


def first_numbers(table: Table, column: int, options: Options | None = None) -> Floats:
    """The first numbers of a column, or none if it holds something else."""
    head = Table([table.columns[column].iloc[:PROBE]], [""], table.locate, decimal=table.decimal)
    try:
        values = column_numbers(head, 0, options or Options(), Report(), is_time=True)
    except ValueError:
        # What is wrong with a cell is said when the column is read in earnest.
        values = np.array([n.value for c in head.columns[0] if (n := spelled(str(c)))])
    return values[~np.isnan(values)]


def share_of_equal_steps(values: Floats, tolerance: float) -> float:
    steps = np.diff(values)
    steps = steps[steps != 0]
    if not len(steps):
        return 0.0
    usual = np.median(steps)
    return float(np.mean(np.abs(steps - usual) <= tolerance * abs(usual)))


def holds_times(cells: pd.Series) -> bool:
    """Whether a column holds dates or clock times."""
    if cells.dtype.kind in "mM" or isinstance(cells.dtype, pd.PeriodDtype):
        return True
    if cells.dtype.kind in "fiubc":
        return False
    sample = [cell for cell in sample_of(cells) if not is_blank(cell)]
    return 2 * sum(map(looks_like_time, sample)) > len(sample)
