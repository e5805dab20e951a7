"""The shapes in which a loop's histories, samples and paths arrive, checked against a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._fitting.fitted import Fitted
from .._matching import unlabelled
from .._model.histories import recent_record
from .._model.requests import latest_windows
from .._support.checks import real_array
from .._support.types import Floats


def past_of(fitted: Fitted, history: Any, inputs: Any) -> tuple[Floats, Floats]:
    """The latest samples (T, n), and the inputs (T − 1, m) that acted between them."""
    if inputs is None and _holds_inputs(fitted, history):
        inputs = history
    history, inputs, _ = unlabelled(fitted, history, inputs, 0)
    if (count := len(latest_windows(fitted.surrogate.layout, history)[0])) != 1:
        raise ValueError(f"history holds {count} trajectories; a controller follows one.")
    record = recent_record(fitted.surrogate, history, 0, inputs)
    if len(record.lengths) != 1:
        raise ValueError(f"inputs holds {len(record.lengths)} sequences; a controller follows one.")
    if len(blank := np.flatnonzero(np.isnan(record.values).all(axis=0))):
        raise ValueError(
            f"history has no measurement of {fitted.channel_names()[blank[0]]} in its last "
            f"{len(record.values)} samples. Pass one that has."
        )
    return record.values, record.inputs[:-1]


def as_fitted(key: Any, names: list[str]) -> Any:
    """A table's reader tidies its names, as by joining double spaces."""
    if key in names or not isinstance(key, str):
        return key
    from .._reading.table import tidy_text

    return tidy_text(key)


def _holds_inputs(fitted: Fitted, history: Any) -> bool:
    columns, names = getattr(history, "columns", ()), fitted.columns.input_names
    has_columns = names is not None and set(names) <= {as_fitted(c, names) for c in columns}
    return has_columns or getattr(history, "input_names", None) is not None


def _numbers(name: str, value: Any) -> Floats:
    return np.asarray(np.nan if value is None else real_array(name, value), dtype=np.float64)


def _by_name(name: str, value: Any, names: list[str]) -> list[Floats] | None:
    """The entries of a dict, a row or a table that has names, and NaN for those that it lacks."""
    if type(value) is np.ndarray or not hasattr(value, "keys"):
        return None
    keys = list(value.keys())
    is_named = isinstance(value, Mapping) or any(isinstance(key, str) for key in keys)
    if not is_named:
        return None
    by_name = {as_fitted(key, names): key for key in keys}
    unknown = [key for own, key in by_name.items() if own not in names]
    # A log's row has other columns too, but in a dict another key is a slip.
    if unknown and (isinstance(value, Mapping) or len(unknown) == len(keys)):
        raise ValueError(f"{name} names {unknown}; expected {names}.")
    return [_numbers(name, value[by_name[own]] if own in by_name else None) for own in names]


def row_of(name: str, value: Any, names: list[str]) -> Floats:
    """One number for each of `names`. None is a row of NaN."""
    if value is None:
        return np.full(len(names), np.nan)
    row = _numbers(name, _by_name(name, value, names) or value)
    if row.size != len(names):
        raise ValueError(f"{name} has shape {row.shape}; expected one number for each of {names}.")
    return row.ravel()


def path_of(name: str, value: Any, names: list[str], horizon: int) -> Floats:
    """(horizon, channels) from a constant, or from a path whose last row is held."""
    if (parts := _by_name(name, value, names)) is not None:
        columns = zip(parts, names, strict=True)
        return np.hstack([path_of(name, part, [key], horizon) for part, key in columns])
    given, width = _numbers(name, value), len(names)
    if given.ndim == 0:
        return np.full((horizon, width), given)
    rows = given if given.ndim > 1 else given[:, None] if width == 1 else given[None]
    if rows.ndim != 2 or rows.shape[1] != width or not len(rows):
        raise ValueError(
            f"{name} has shape {given.shape}; expected one number for each of {names}, or a path "
            f"of shape (steps, {width})."
        )
    return rows.take(np.arange(horizon), axis=0, mode="clip")


def held_over_holes(path: Floats, before: Floats) -> Floats:
    """`path` with the last known value, at first that of `before`, where it has none."""
    rows = np.vstack([before, path])
    known = np.where(np.isfinite(rows), np.arange(len(rows))[:, None], 0)
    return np.take_along_axis(rows, np.maximum.accumulate(known), 0)[1:]
