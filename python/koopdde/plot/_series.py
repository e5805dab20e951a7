"""A history and what follows it, in whichever shape they are given, on one time axis.

Unlike data to fit, these may hold NaN and infinity: gaps, divergence and unbounded intervals.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.frames import is_foreign_frame, is_frame
from .._data.trajectories import Trajectories
from .._support.checks import real_array, real_number
from .._support.types import Floats


@dataclass(frozen=True, eq=False)
class Series:
    history: Floats  # (1 or B, T, n)
    forecast: Floats  # (B, n_steps, n)
    band: tuple[Floats, Floats] | None  # each like `forecast`
    std: Floats | None  # like `forecast`
    truth: Floats | None  # (1 or B, up to n_steps, n)
    times: np.ndarray  # (T + n_steps,)
    names: list[str]
    time_name: str


def series_of(
    history: Any, forecast: Any, band: Any, std: Any, truth: Any, times: Any, dt: float, names: Any
) -> Series:
    """Check the arguments of `plot.forecast` against each other."""
    dt = real_number("dt", dt)
    history, forecast, truth = map(_in_pandas, (history, forecast, truth))
    names = [names] if isinstance(names, str) else None if names is None else list(names)
    columns = _columns(forecast) or names
    ahead = _batch("forecast", forecast, None)
    count, n_steps, n = ahead.shape
    if names is not None and len(names) != n:
        raise ValueError(f"names must hold one name for each of the {n} channels, not {names}.")

    def beside(name: str, value: Any) -> Floats:
        batch = _batch(name, value, columns, ahead=name != "history")
        if batch.shape[2] != n or len(batch) not in (1, count):
            raise ValueError(
                f"{name} holds {len(batch)} series of {batch.shape[2]} channels, but forecast "
                f"holds {count} of {n}. Time is the axis before the channels."
            )
        return batch

    past = beside("history", history)
    if band is not None:
        if is_frame(band) or not hasattr(band, "__len__") or len(band) != 2:
            raise ValueError("band must be a pair (lower, upper), each shaped like forecast.")
        band = beside("band[0]", band[0]), beside("band[1]", band[1])
        if any(edge.shape != ahead.shape for edge in band):
            raise ValueError(f"Both edges of band must have the forecast's {n_steps} steps.")
    if std is not None and ((std := beside("std", std)).shape != ahead.shape or (std < 0).any()):
        raise ValueError(f"std must have the forecast's {n_steps} steps, and not be negative.")
    if truth is not None:
        truth = beside("truth", truth)[:, :n_steps]

    time_name = getattr(forecast.index, "name", None) if is_frame(forecast) else None
    if times is None:
        times = _own_times(history, forecast, past.shape[1], n_steps, dt)
    times = _time_values(times)
    if times.shape != (past.shape[1] + n_steps,):
        raise ValueError(
            f"times must hold {past.shape[1] + n_steps} values: {past.shape[1]} for the history, "
            f"then {n_steps} for the forecast. Its shape is {times.shape}."
        )
    known = (names, _columns(forecast), _columns(history))
    fallback = ["x"] if n == 1 else [f"x{i + 1}" for i in range(n)]
    shown = next((found for found in known if found and len(found) == n), fallback)
    return Series(
        past, ahead, band, std, truth, times, list(map(str, shown)), str(time_name or "time")
    )


def _in_pandas(data: Any) -> Any:
    if not is_foreign_frame(data):
        return data
    from .._reading.frames.foreign import with_time_as_index

    return with_time_as_index(data)


def _columns(data: Any) -> list[Any] | None:
    if isinstance(data, Trajectories):
        return data.names
    if not is_frame(data):
        return None
    labels = [data.name] if data.ndim == 1 else list(data.columns)
    return None if labels in ([None], list(range(len(labels)))) else labels


def _batch(name: str, data: Any, columns: list[Any] | None, *, ahead: bool = True) -> Floats:
    """`data` as (B, T, n). Short series are padded: at their end if `ahead`, else their start."""
    own = _columns(data := _in_pandas(data))
    picked = own is not None and columns is not None and all(key in own for key in columns)
    if isinstance(data, Trajectories):
        order = [own.index(key) for key in columns] if own and columns and picked else slice(None)
        data = [piece[:, order] for piece in data.values]
    elif is_frame(data):
        data = data[columns] if picked and data.ndim == 2 else data
        try:
            data = data.to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError):
            raise ValueError(f"{name} has columns that are no numbers; pass names=.") from None
    if isinstance(data, list | tuple) and data and _are_series(data):
        pieces = [_batch(f"{name}[{i}]", piece, columns)[0] for i, piece in enumerate(data)]
        longest = max(map(len, pieces))
        pads = [(0, longest - len(p)) if ahead else (longest - len(p), 0) for p in pieces]
        data = [
            np.pad(piece, (pad, (0, 0)), constant_values=np.nan)
            for piece, pad in zip(pieces, pads, strict=True)
        ]
    array = real_array(name, data).astype(float)
    if not 1 <= array.ndim <= 3 or array.size == 0:
        raise ValueError(
            f"{name} has shape {array.shape}; it must have the shape (T,), (T, n) or (B, T, n), "
            "and not be empty."
        )
    return array if array.ndim == 3 else array.reshape(1, len(array), -1)


def _are_series(items: Any) -> bool:
    """Whether a list holds whole series, and not the rows of one."""
    if any(is_frame(item) or getattr(item, "ndim", 0) == 2 for item in items):
        return True
    return len({len(item) for item in items if hasattr(item, "__len__")}) > 1


def _own_times(history: Any, forecast: Any, n_past: int, n_steps: int, dt: float) -> np.ndarray:
    """The times that the arguments bring, continued at their step; else the history ends at 0."""
    past = ahead = None
    if is_frame(forecast):
        ahead = _readable_times(forecast.index)
    if isinstance(history, Trajectories):
        dt = history.dt or dt
        past = history.times[0] if history.times and len(history) == 1 else None
    elif is_frame(history):
        key = forecast.index.name if is_frame(forecast) else None
        in_column = history.ndim == 2 and key is not None and key in history.columns
        past = _readable_times(history[key] if in_column else history.index.get_level_values(-1))
    if past is not None and ahead is not None and _is_date(past) == _is_date(ahead):
        return np.concatenate([past, ahead])
    if ahead is not None and n_steps > 1:
        return np.concatenate([ahead[0] - (ahead[1] - ahead[0]) * np.arange(n_past, 0, -1), ahead])
    if past is not None and n_past > 1:
        return np.concatenate([past, past[-1] + (past[-1] - past[-2]) * np.arange(1, n_steps + 1)])
    return dt * np.arange(1 - n_past, n_steps + 1)


def _is_date(times: np.ndarray) -> bool:
    return times.dtype.kind == "M"


def _readable_times(values: Any) -> np.ndarray | None:
    try:
        return _time_values(values)
    except ValueError:
        return None


def _time_values(values: Any) -> np.ndarray:
    """Numbers (durations in seconds), or datetime64 on the wall clock of the values' zone."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiuM":
        return values
    import pandas as pd

    try:
        index = pd.Index(values)
        if isinstance(index, pd.PeriodIndex):
            index = index.to_timestamp()
        if isinstance(index, pd.TimedeltaIndex):
            index = index.total_seconds()
        if index.dtype.kind in "fiu":
            return index.to_numpy(dtype=float)
        # Other formats of text are ambiguous, and only the reader knows the one in use.
        return pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601")).tz_localize(None).values
    except (TypeError, ValueError):
        raise ValueError("times must be a sequence of numbers or of datetimes.") from None
