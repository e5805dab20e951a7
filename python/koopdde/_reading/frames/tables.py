"""A DataFrame, its index and its inputs as a table."""

from typing import Any

import numpy as np
import pandas as pd

from ..._data.frames import is_frame
from ..._support.checks import real_array
from ..cells.numbers import numbers_in
from ..clock import read_clock
from ..columns.probes import holds_times
from ..columns.roles import assign_roles
from ..names import is_time_name
from ..options import Options, Report
from ..table import Table, tidy_names
from .foreign import as_pandas


def frame_table(data: Any) -> Table:
    """The columns of a frame, followed by the levels of its index."""
    frame = data.to_frame("" if data.name is None else data.name) if data.ndim == 1 else data
    if frame.empty:
        raise ValueError(f"The {type(data).__name__} is empty.")
    labels = frame.columns.tolist()
    names = [" ".join(map(str, c)) if isinstance(c, tuple) else c for c in labels]
    names = [""] * len(labels) if labels == list(range(len(labels))) else names
    cells = [frame.iloc[:, i].reset_index(drop=True) for i in range(len(labels))]
    index = frame.index
    levels = [pd.Series(index.get_level_values(i), copy=False) for i in range(index.nlevels)]
    cells, levels = list(map(_plain, cells)), list(map(_plain, levels))
    times = [i for i, level in enumerate(levels) if _is_time(level)]
    last = times[-1] if times else len(levels) - 1
    roles = {"group": [len(cells) + i for i in range(len(levels)) if i != last]}
    if times:
        roles["time"] = [len(cells) + last]
    elif levels[last].dtype.kind in "iu":
        roles["counter"] = [len(cells) + last]
    else:
        roles["labels"] = [len(cells) + last]
    cells += levels
    # An index made by set_index(drop=False) shares its name with a column.
    names += ["" if level.name is None or level.name in labels else level.name for level in levels]
    return Table(cells, tidy_names(names), lambda row: f"row {row:,}", roles=roles)


def skips_days(frame: Any) -> bool:
    """Whether the index has working days or hours only, so that its gaps are no lost samples."""
    kinds = (pd.offsets.BusinessDay, pd.offsets.BusinessHour)
    return isinstance(getattr(getattr(frame, "index", None), "freq", None), kinds)


def _plain(cells: pd.Series) -> pd.Series:
    """Categories as their labels, and Arrow's dates and durations in pandas' own types."""
    if isinstance(cells.dtype, pd.ArrowDtype) and cells.dtype.kind in "mM":
        import pyarrow

        return pyarrow.array(cells).to_pandas(date_as_object=False).rename(cells.name)
    return cells.astype(object) if isinstance(cells.dtype, pd.CategoricalDtype) else cells


def _is_time(level: pd.Series) -> bool:
    if level.dtype.kind in "iu":
        return level.name is not None and is_time_name(str(level.name))
    return level.dtype.kind == "f" or holds_times(level)


def _times(table: Table) -> pd.Index:
    roles = assign_roles(table, Options(), Report())
    if not roles.is_timed:
        return pd.Index([])
    return pd.Index(read_clock(table, roles.time, Options(), Report()).all_times())


def add_inputs(table: Table, inputs: Any) -> None:
    count, inputs = len(table), as_pandas(inputs)
    if is_frame(inputs):
        own, report = frame_table(inputs), Report()
        chosen = assign_roles(own, Options(), report).states
        values = numbers_in(own, chosen, Options(), report)
        names = [own.names[column] for column in chosen]
    else:
        values = real_array("inputs", inputs).astype(np.float64)
        values = values[:, None] if values.ndim == 1 else values
        names = [""] * (values.shape[1] if values.ndim == 2 else 0)
        if isinstance(getattr(inputs, "name", None), str) and len(names) == 1:
            names = [inputs.name]
    if not names or len(values) not in (count, count - 1):
        raise ValueError(
            f"inputs has shape {np.shape(inputs)}. Expected the shape ({count},) or ({count}, m); "
            "the last input row may be left out."
        )
    if is_frame(inputs) and len(times := _times(own)):
        others = _times(table)[: len(times)]
        if len(others) and not times.equals(others):
            raise ValueError("The inputs have other times than the states. Align the two first.")
    if both := [name for name in names if name and name in table.names]:
        # fit(frame, inputs=frame["u"]) means that u is an input, and no state.
        same = [table.names.index(name) for name in both]
        table.roles["labels"] = table.roles.get("labels", []) + same
        table.names = ["" if i in same else name for i, name in enumerate(table.names)]
    table.roles["inputs"] = list(range(len(table.columns), len(table.columns) + len(names)))
    table.columns += [pd.Series(column).reindex(range(count)) for column in values.T]
    table.names += names
