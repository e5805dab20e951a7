"""All that a fit produces, and the matching of later data, by name and step, to it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.trajectories import (
    STEP_TOLERANCE,
    Columns,
    Trajectories,
    as_trajectories,
    changed,
    is_frame,
)
from .._types import Floats, TrajectoryLike
from .report import FitReport
from .surrogate import Surrogate


def require_same_step(dt: float, found: float | None, name: str) -> None:
    if found is not None and abs(found / dt - 1) > STEP_TOLERANCE:
        raise ValueError(
            f"dt is {dt:.6g}, but the samples of {name} are {found:.6g} apart. Use the same step "
            "and the same unit of time for both."
        )


@dataclass(frozen=True, eq=False)
class Fitted:
    """The estimator swaps this in whole, so a fit that fails changes nothing."""

    surrogate: Surrogate
    report: FitReport
    columns: Columns

    def channel_names(self) -> list[str]:
        n = self.surrogate.layout.n_channels
        return self.columns.names or (["x"] if n == 1 else [f"x{i + 1}" for i in range(n)])

    def states_in(self, x: TrajectoryLike, name: str, inputs: Any = None) -> Trajectories:
        """Trajectories at the model's step, with the model's channels in the model's order."""
        layout, n = self.surrogate.layout, self.surrogate.layout.n_channels
        names, input_names = self.columns.names, self.columns.input_names
        may_hold_more = names is not None and (_has_names(x) or _is_list_of(x, _has_names))
        data = as_trajectories(x, inputs, name=name, n_channels=None if may_hold_more else n)
        require_same_step(layout.grid.dt, data.dt, name)
        if data.inputs is None and input_names and set(input_names) <= set(data.names or ()):
            data = changed(data, inputs=data.values, input_names=data.names)
        values = _in_order(name, data.values, data.names, names)
        if values[0].shape[1] != n:
            found = f"the columns {data.names}" if data.names else f"{values[0].shape[1]} channels"
            raise ValueError(f"{name} has {found}; the model needs {names}.")
        data = changed(data, values=values, names=names)
        if data.inputs is None or input_names is None:
            return data
        inputs = _in_order(f"the inputs of {name}", data.inputs, data.input_names, input_names)
        return changed(data, inputs=inputs, input_names=input_names)

    def trajectories(self, x: TrajectoryLike, inputs: Any, name: str) -> Trajectories:
        """Test or calibration data, with inputs exactly if the model has them."""
        data, m = self.states_in(x, name, inputs), self.surrogate.layout.n_inputs
        found = data.inputs[0].shape[1] if data.inputs else 0
        if found != m:
            expected = f"inputs of shape ({len(data.values[0])}, {m}) for the first trajectory"
            remedy = f"{expected}, or Trajectories that hold them" if m else "no inputs"
            raise ValueError(
                f"{name} comes with {found} input channels, but the model was fitted with {m}. "
                f"Pass {remedy}."
            )
        return data

    def unlabelled(
        self, history: Any, inputs: Any
    ) -> tuple[Any, Any, Callable[[Floats], Any] | None]:
        """A history and inputs as arrays and, for a DataFrame, how to label its forecast."""
        label = None
        if _is_trajectories(history) or _is_list_of(history, _is_trajectories):
            history = self.states_in(history, "history").values
        elif is_frame(history):
            history, label = self._frame_history(history)
        elif _is_list_of(history, is_frame):
            history = [self._frame_history(frame)[0] for frame in history]
        return history, self.unlabelled_inputs(inputs), label

    def unlabelled_inputs(self, inputs: Any) -> Any:
        """The model's input channels, in its order, where `inputs` has named columns."""
        if type(inputs) is np.ndarray or not self.surrogate.layout.n_inputs:
            return inputs
        if is_frame(inputs):
            from .._reading.frames import inputs_from_frame

            return inputs_from_frame(inputs, self.columns)
        if _is_list_of(inputs, is_frame):
            return [self.unlabelled_inputs(frame) for frame in inputs]
        if _is_trajectories(inputs) or _is_list_of(inputs, _is_trajectories):
            data = as_trajectories(inputs, name="inputs")
            require_same_step(self.surrogate.layout.grid.dt, data.dt, "inputs")
            found = (data.inputs, data.input_names) if data.inputs else (data.values, data.names)
            return _in_order("inputs", *found, self.columns.input_names)
        return inputs

    def _frame_history(self, frame: Any) -> tuple[Floats, Callable[[Floats], Any]]:
        from .._reading.frames import history_from_frame

        grid = self.surrogate.layout.grid
        return history_from_frame(frame, self.columns, grid.dt, grid.window)


def _is_trajectories(value: Any) -> bool:
    return isinstance(value, Trajectories)


def _has_names(value: Any) -> bool:
    return _is_trajectories(value) or is_frame(value)


def _is_list_of(items: Any, is_kind: Callable[[Any], bool]) -> bool:
    return isinstance(items, list | tuple) and len(items) > 0 and all(map(is_kind, items))


def _in_order(
    name: str, pieces: list[Floats], found: list[str] | None, wanted: list[str] | None
) -> list[Floats]:
    """Columns picked by name where the names are known, and otherwise as they stand."""
    if found is None or wanted is None or found == wanted or not set(wanted) & set(found):
        return pieces
    if not set(wanted) <= set(found):
        raise ValueError(f"The columns in {name} are {found}; the model needs {wanted}.")
    order = [found.index(column) for column in wanted]
    return [np.ascontiguousarray(piece[:, order]) for piece in pieces]
