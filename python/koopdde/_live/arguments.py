"""The shapes in which a loop's histories, samples and paths arrive, checked against a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._fitting.fitted import Fitted
from .._matching.histories import unlabelled
from .._model.histories import recent_record
from .._model.requests import latest_windows
from .._support.checks import real_array
from .._support.types import Floats


def past_of(fitted: Fitted, history: Any, inputs: Any) -> tuple[Floats, Floats]:
    """The latest samples (T, n), and the inputs (T, m) that led to each. The first is a guess."""
    if inputs is None and _holds_inputs(fitted, history):
        inputs = history
    history, inputs, _ = unlabelled(fitted, history, inputs, 0)
    if (count := len(latest_windows(fitted.surrogate.layout, history)[0])) != 1:
        raise ValueError(f"history holds {count} trajectories; a loop follows one.")
    record = recent_record(fitted.surrogate, history, 0, inputs)
    if len(record.lengths) != 1:
        raise ValueError(f"inputs holds {len(record.lengths)} sequences; a loop follows one.")
    if len(blank := np.flatnonzero(np.isnan(record.values).all(axis=0))):
        raise ValueError(
            f"history has no measurement of {fitted.channel_names()[blank[0]]} in its last "
            f"{len(record.values)} samples. Pass one that has."
        )
    return record.values, np.vstack([record.inputs[:1], record.inputs[:-1]])


def model_name(key: Any, names: list[str]) -> Any:
    """`key` as the model spells it: the reader tidies names, as by joining double spaces."""
    if key in names or not isinstance(key, str):
        return key
    from .._reading.table import tidy_text

    return tidy_text(key)


def _holds_inputs(fitted: Fitted, history: Any) -> bool:
    columns, names = getattr(history, "columns", ()), fitted.columns.input_names
    has_columns = names is not None and set(names) <= {model_name(c, names) for c in columns}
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
    by_name = {model_name(key, names): key for key in keys}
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


def path_of(
    name: str, value: Any, names: list[str], horizon: int, is_whole: bool = False
) -> Floats:
    """(horizon, channels) from a constant, or from a path whose last row is held. One that
    `is_whole` must have the horizon's length."""
    if (parts := _by_name(name, value, names)) is not None:
        columns = zip(parts, names, strict=True)
        return np.hstack([path_of(name, part, [key], horizon, is_whole) for part, key in columns])
    given, width = _numbers(name, value), len(names)
    if given.ndim == 0:
        return np.full((horizon, width), given)
    rows = given if given.ndim > 1 else given[:, None] if width == 1 else given[None]
    if rows.ndim != 2 or rows.shape[1] != width or not len(rows):
        raise ValueError(
            f"{name} has shape {given.shape}; expected one number for each of {names}, or a path "
            f"of shape (steps, {width})."
        )
    if is_whole and len(rows) not in (1, horizon, horizon + 1):
        raise ValueError(
            f"{name} has {len(rows)} rows; expected one for each of the {horizon} steps from now "
            "on, without the past ones, or one row to hold."
        )
    return rows.take(np.arange(horizon), axis=0, mode="clip")


def held_over_holes(path: Floats, before: Floats) -> Floats:
    """`path` with the last known value, at first that of `before`, where it has none."""
    rows = np.vstack([before, path])
    known = np.where(np.isfinite(rows), np.arange(len(rows))[:, None], 0)
    return np.take_along_axis(rows, np.maximum.accumulate(known), 0)[1:]


def _checked_inputs(fitted: Fitted, name: str, value: Any) -> list[str]:
    """The inputs' names, if `value` is given exactly where the model has some."""
    names = fitted.input_names()
    if names and value is None:
        raise ValueError(f"The model was fitted with inputs, so it needs {name}: those of {names}.")
    if not names and value is not None:
        raise ValueError(f"The model was fitted without inputs. Leave {name} out.")
    return names


def _known(name: str, rows: Floats, names: list[str]) -> Floats:
    if len(wrong := np.argwhere(~np.isfinite(rows))):
        raise ValueError(
            f"{name} has no finite value of {names[wrong[0, -1]]}. The model needs every input: "
            "where one is not known, repeat its last value."
        )
    return rows


def inputs_of(fitted: Fitted, value: Any) -> Floats:
    """One row of inputs (m,)."""
    names = _checked_inputs(fitted, "u", value)
    return _known("u", row_of("u", value, names), names)


def future_of(fitted: Fitted, value: Any, n_steps: int) -> Floats:
    """(n_steps, m) from a row that is held, or from at least that many rows."""
    if not (names := _checked_inputs(fitted, "inputs", value)):
        return np.empty((n_steps, 0))
    return _known("inputs", path_of("inputs", value, names, n_steps, is_whole=True), names)
