"""polars and Arrow tables as pandas' DataFrames, and a forecast in their kind again."""

from typing import Any

import numpy as np
import pandas as pd

from ..._data.frames import is_foreign_frame
from ..columns.probes import holds_times
from ..names import is_time_name


def as_pandas(data: Any) -> Any:
    """`data` itself, unless it is a table of another library. No Arrow is needed for polars."""
    if not is_foreign_frame(data):
        return data
    if _is_arrow(data):
        return data.to_pandas(date_as_object=False)
    frame = _wrapped(data)
    return pd.DataFrame({name: _series(frame[name]) for name in frame.columns}, copy=False)


def collected(data: Any) -> Any:
    """A lazy query may give its rows in another order each time, so it is run once."""
    return _wrapped(data).to_native() if is_foreign_frame(data) else data


def _is_arrow(table: Any) -> bool:
    return hasattr(table, "replace_schema_metadata")


def with_time_as_index(data: Any) -> Any:
    """As `as_pandas`, with a first column of times where pandas would have it."""
    frame = as_pandas(data)
    if frame is data or frame.shape[1] < 2:
        return frame
    name = frame.columns[0]
    is_time = holds_times(frame[name]) or (
        is_time_name(name) and frame[name].is_monotonic_increasing
    )
    return frame.set_index(name) if is_time else frame


def in_kind_of(original: Any, forecast: pd.DataFrame, *, has_time: bool) -> Any:
    """`forecast` as the kind of table that `original` is, with its time as the first column."""
    import narwhals as nw

    frame = _wrapped(original)
    backend = nw.get_native_namespace(frame)
    if has_time and _is_arrow(original) and forecast.index.name not in frame.columns:
        return backend.Table.from_pandas(forecast)  # The time is pandas' index, and stays so.
    result = nw.from_dict(
        {str(name): forecast[name].to_numpy() for name in forecast}, backend=backend
    )
    if not has_time:
        return result.to_native()
    index, name = forecast.index, str(forecast.index.name)
    zone = getattr(index, "tz", None)
    values = (index.tz_convert(None) if zone else index).to_numpy()  # type: ignore[attr-defined]
    if values.dtype.kind in "mM" and np.datetime_data(values.dtype)[0] == "s":
        values = values.astype(f"{values.dtype.kind}8[us]")
    times, own = nw.new_series(name, values, backend=backend), frame.schema.get(name)
    if zone:
        times = times.dt.replace_time_zone("UTC")
        times = times.dt.convert_time_zone(getattr(own, "time_zone", None) or "UTC")
    is_alike = own is not None and (own == nw.Date or isinstance(own, type(times.dtype)))
    if own is not None and own.is_integer() and values.dtype.kind == "i":
        is_alike = own.is_signed_integer() or values.min() >= 0
        bits = int(str(own).rpartition("t")[2]) - own.is_signed_integer()
        is_alike = is_alike and int(abs(values).max()) < 2**bits
    times = times.cast(own) if is_alike else times
    return result.with_columns(times).select(name, *result.columns).to_native()


def with_columns(original: Any, columns: dict[Any, np.ndarray]) -> Any:
    """A table of another library, with these columns in place of its own."""
    import narwhals as nw

    frame = _wrapped(original)
    backend = nw.get_native_namespace(frame)
    replaced = (nw.new_series(str(name), new, backend=backend) for name, new in columns.items())
    return frame.with_columns(*replaced).to_native()


def _wrapped(data: Any) -> Any:
    import narwhals as nw

    if type(data).__name__ == "RecordBatch":
        import pyarrow

        data = pyarrow.Table.from_batches([data])
    frame = nw.from_native(data)
    return frame.collect() if isinstance(frame, nw.LazyFrame) else frame


def _series(column: Any) -> pd.Series:
    import narwhals as nw

    kind = column.dtype
    if zone := getattr(kind, "time_zone", None):
        in_utc = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return pd.Series(in_utc.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(zone)
    if kind == nw.Date:
        column = column.cast(nw.Datetime("us"))
    elif kind in (nw.Int128, nw.UInt128):
        is_small = (column.cast(nw.Float64).abs().max() or 0) < 2.0**63
        column = column.cast(nw.Int64 if is_small else nw.Float64)
    elif kind == nw.Decimal or (kind == nw.Boolean and column.null_count()):
        column = column.cast(nw.Float64)
    elif not (kind.is_numeric() or kind in (nw.Datetime, nw.Duration, nw.Boolean)):
        return pd.Series(column.to_list(), dtype=object)
    return pd.Series(column.to_numpy(), copy=False)
