"""Records and inputs with the model's columns, in its order and at its step."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data.frames import is_frame
from .._data.held import held_rows
from .._data.trajectories import (
    STEP_TOLERANCE,
    Trajectories,
    as_trajectories,
    changed,
    require_same_step,
)
from .._fitting.fitted import Fitted
from .._model.layout import Layout
from .._model.requests import input_rows
from .._support.checks import finite_array, warn
from .._support.types import Floats, TrajectoryLike

if TYPE_CHECKING:
    from .timed_inputs import Schedule


def fits_across_holes(params: dict[str, Any]) -> bool:
    """Whether these settings leave room for the fit that learns across missing samples."""
    if isinstance(params["structure"], dict):
        return True
    names = ("structure", "support", "relevance", "radius", "n_neighbors")
    is_open = all(isinstance(params[name], str) for name in names)
    return is_open and not (isinstance(params["method"], str) and params["method"] == "local")


def sees_across_holes(fitted: Fitted) -> bool:
    """Whether a model came from that fit, so that its data need not be split at short holes."""
    return fitted.report.settings.get("structure") is not None


def on_step(data: Trajectories, dt: float | None) -> Trajectories:
    """`data` at the step `dt`, if it is a jittered log that was read at a slightly other one."""
    is_off = dt and data.dt and 1e-9 < abs(data.dt / dt - 1) <= STEP_TOLERANCE
    if not (dt and is_off and data.times and data._source.get("clock", {}).get("jitters")):
        return data
    from .._reading.sampling.steps import regridded

    return regridded(data, dt)


def states_in(
    fitted: Fitted, x: TrajectoryLike, name: str, inputs: Any = None, bridges: bool = False
) -> Trajectories:
    """Trajectories at the model's step, with the model's channels in the model's order."""
    layout, n = fitted.surrogate.layout, fitted.surrogate.layout.n_channels
    names, input_names = fitted.columns.names, fitted.columns.input_names
    may_hold_more = names is not None and (has_names(x) or is_list_of(x, has_names))
    if layout.n_inputs and is_frame(inputs) and not is_frame(x):
        inputs = _inputs_of_pieces(fitted, x, inputs)
    n_channels, m = None if may_hold_more else n, layout.n_inputs or None
    data = as_trajectories(
        x, inputs, name=name, n_channels=n_channels, n_inputs=m, bridges=bridges, dt=layout.grid.dt
    )
    require_same_step(layout.grid.dt, data.dt, name)
    if data.inputs is None and input_names and set(input_names) <= set(data.names or ()):
        data = changed(data, inputs=data.values, input_names=data.names, _planned_inputs=None)
    values = in_order(name, data.values, data.names, names)
    if values[0].shape[1] != n:
        found = f"the columns {data.names}" if data.names else f"{values[0].shape[1]} channels"
        raise ValueError(f"{name} has {found}; the model needs {names}.")
    data = changed(data, values=values, names=names)
    if data.inputs is None or input_names is None:
        return data
    planned = [] if data._planned_inputs is None else [data._planned_inputs]
    rows = in_order(f"the inputs of {name}", data.inputs + planned, data.input_names, input_names)
    ahead = rows.pop() if planned else None
    return changed(data, inputs=rows, input_names=input_names, _planned_inputs=ahead)


def matched_trajectories(
    fitted: Fitted,
    x: TrajectoryLike,
    inputs: Any,
    name: str,
    if_missing: str = "",
    *,
    bridges: bool = False,
) -> Trajectories:
    """Test or calibration data, with inputs exactly if the model has them.

    `if_missing` is further advice for data that comes with none. With `bridges`, a frame is not
    split at short holes if the model's own data was not, and a jittered log goes on its step.
    """
    data = states_in(fitted, x, name, inputs, bridges and sees_across_holes(fitted))
    m = fitted.surrogate.layout.n_inputs
    found = data.inputs[0].shape[1] if data.inputs else 0
    if found != m:
        expected = f"inputs of shape ({len(data.values[0])}, {m}) for the first trajectory"
        remedy = f"{expected}, or Trajectories that hold them" if m else "no inputs"
        raise ValueError(
            f"{name} comes with {found} input channels, but the model was fitted with {m}. "
            f"Pass {remedy}.{if_missing * (not found)}"
        )
    return on_step(data, fitted.surrogate.layout.grid.dt) if bridges else data


def embed(fitted: Fitted, x: TrajectoryLike) -> Floats | list[Floats]:
    layout = fitted.surrogate.layout
    grid = layout.grid
    if isinstance(x, Iterator):
        x = list(x)
    if isinstance(x, list | tuple) and not x:
        return []
    is_batch = getattr(x, "ndim", None) == 3
    if is_batch and x.shape[::2] == (0, layout.n_channels):
        return np.empty((0, max(x.shape[1] - grid.lag, 0), layout.state_size))
    pieces, states = states_in(fitted, x, "x").values, []
    for index, piece in enumerate(pieces):
        grid.require_samples(f"x[{index}]" if len(pieces) > 1 else "x", len(piece))
        states.append(grid.states_at(piece, np.arange(grid.lag, len(piece))))
    if is_batch:
        return np.stack(states)
    # A list with more items than trajectories holds the samples of one.
    is_list = isinstance(x, Trajectories | Sequence) and len(x) == len(states)
    return states if is_list or len(states) > 1 else states[0]


def is_trajectories(value: Any) -> bool:
    return isinstance(value, Trajectories)


def has_names(value: Any) -> bool:
    return is_trajectories(value) or is_frame(value)


def is_list_of(items: Any, is_kind: Callable[[Any], bool]) -> bool:
    return isinstance(items, list | tuple) and len(items) > 0 and all(map(is_kind, items))


def in_order(
    name: str, pieces: list[Floats], found: list[str] | None, wanted: list[str] | None
) -> list[Floats]:
    """Columns picked by name where the names are known, and otherwise as they stand."""
    if found is None or wanted is None or found == wanted:
        return pieces
    if not set(wanted) & set(found):
        if len(found) == len(wanted):
            warn(
                f"The columns in {name} are {found}, but the model was fitted with {wanted}. They "
                "are taken by position. If that is right, rename them or pass plain arrays."
            )
        return pieces
    if not set(wanted) <= set(found):
        raise ValueError(f"The columns in {name} are {found}; the model needs {wanted}.")
    order = [found.index(column) for column in wanted]
    return [np.ascontiguousarray(piece[:, order]) for piece in pieces]


def unlabelled_inputs(fitted: Fitted, inputs: Any) -> Any:
    """The model's input channels, in its order, where `inputs` has named columns."""
    if type(inputs) is np.ndarray or not fitted.surrogate.layout.n_inputs:
        return inputs
    if is_frame(inputs):
        return schedule_of(fitted, inputs).in_steps(fitted.surrogate.layout.grid.dt, fitted.columns)
    if is_list_of(inputs, is_frame):
        return [unlabelled_inputs(fitted, frame) for frame in inputs]
    if is_trajectories(inputs) or is_list_of(inputs, is_trajectories):
        data = as_trajectories(inputs, name="inputs")
        require_same_step(fitted.surrogate.layout.grid.dt, data.dt, "inputs")
        found = (data.inputs, data.input_names) if data.inputs else (data.values, data.names)
        return in_order("inputs", *found, fitted.columns.input_names)
    return inputs


def rows_after(layout: Layout, n_steps: int | None) -> int | None:
    """The input rows that a forecast needs after the one at its history's last sample."""
    return None if n_steps is None else input_rows(layout, 0, n_steps)[0]


def schedule_of(fitted: Fitted, inputs: Any) -> "Schedule":
    from .timed_inputs import Schedule

    if is_frame(inputs):
        return Schedule.of(inputs, fitted.columns)
    (rows,) = unlabelled_inputs(fitted, inputs)
    return Schedule(rows, inputs.times and inputs.times[0][: len(rows)])


def _inputs_of_pieces(fitted: Fitted, x: TrajectoryLike, inputs: Any) -> Any:
    layout, schedule = fitted.surrogate.layout, schedule_of(fitted, inputs)
    if schedule.times is None:
        return inputs
    if isinstance(x, Trajectories) and x.times is not None and x.dt:
        return [schedule.for_log(piece, rows_after(layout, 0)) for piece in x]
    return schedule.in_steps(layout.grid.dt, fitted.columns)


def constant_inputs(fitted: Fitted, inputs: Any) -> Floats:
    """`inputs` as one value (m,) for each input channel; empty for a model without inputs."""
    m, names = fitted.surrogate.layout.n_inputs, fitted.input_names()
    if not m:
        if inputs is not None:
            raise ValueError(
                "inputs were given, but the model was fitted without any. Leave them out."
            )
        return np.empty(0)
    expected = "one number" if m == 1 else f"{m} numbers, one for each input channel"
    if inputs is None:
        raise ValueError(
            f"The model was fitted with inputs, so it needs inputs=: {expected}, held constant."
        )
    if isinstance(inputs, Mapping):
        if set(inputs) != set(names):
            raise ValueError(f"inputs names {list(inputs)}, but the model's inputs are {names}.")
        inputs = [inputs[name] for name in names]
    elif is_frame(inputs) and set(names) <= set(inputs.keys()):
        inputs = inputs[names]
    if (row := held_rows(inputs, 1, m)) is None or row.shape != (1, 1, m):
        shape = finite_array("inputs", inputs).shape
        raise ValueError(f"inputs has shape {shape}; expected {expected}, held constant.")
    return row[0, 0]
