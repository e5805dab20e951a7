"""How this layer knows a table of another library, without knowing how to read one."""

import sys
from collections.abc import Callable
from typing import Any

#: Frames and their inputs to Trajectories. The package sets it on import: the reader lives above.
read: Callable[..., Any]
_TABLES = {"polars": ("DataFrame", "LazyFrame"), "pyarrow": ("Table", "RecordBatch")}


def is_frame(data: Any) -> bool:
    """Whether `data` is a table with named columns; no library is imported to find out."""
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(data, pandas.DataFrame | pandas.Series):
        return True
    return is_foreign_frame(data)


def n_rows(frame: Any) -> int:
    return len(frame.collect() if type(frame).__name__ == "LazyFrame" else frame)


def is_foreign_frame(data: Any) -> bool:
    """Whether `data` is a table of polars or of Arrow. Their single columns are plain arrays."""
    return any(
        kind.__name__ in _TABLES.get(kind.__module__.partition(".")[0], ())
        for kind in type(data).__mro__
    )
