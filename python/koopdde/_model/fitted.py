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
        layout, names = self.surrogate.layout, self.columns.names
        if is_frame(x) and x.ndim == 2 and names and set(names) < set(map(str, x.columns)):
            data = as_trajectories(x, inputs, name=name)
        else:
            data = as_trajectories(x, inputs, name=name, n_channels=layout.n_channels)
        require_same_step(layout.grid.dt, data.dt, name)
        values = _in_order(data.values, data.names, names)
        if values[0].shape[1] != layout.n_channels:
            raise ValueError(f"{name} has the columns {data.names}; the model needs {names}.")
        return changed(data, values=values, names=names)

    def trajectories(self, x: TrajectoryLike, inputs: Any, name: str) -> Trajectories:
        """Test or calibration data, with inputs exactly if the model has them."""
        data, m = self.states_in(x, name, inputs), self.surrogate.layout.n_inputs
        found = data.inputs[0].shape[1] if data.inputs else 0
        if found != m:
            expected = f"inputs of shape ({len(data.values[0])}, {m}) for the first trajectory"
            raise ValueError(
                f"{name} comes with {found} input channels, but the model was fitted with {m}. "
                f"Pass {expected if m else 'no inputs'}."
            )
        if data.inputs is None:
            return data
        names = self.columns.input_names
        return changed(
            data, inputs=_in_order(data.inputs, data.input_names, names), input_names=names
        )

    def unlabelled(
        self, history: Any, inputs: Any
    ) -> tuple[Any, Any, Callable[[Floats], Any] | None]:
        """A history and inputs as arrays and, for a DataFrame, how to label its forecast."""
        label = None
        if isinstance(history, Trajectories):
            history = self.states_in(history, "history").values
        elif is_frame(history):
            history, label = self._frame_history(history)
        elif isinstance(history, list | tuple) and history and all(map(is_frame, history)):
            history = [self._frame_history(frame)[0] for frame in history]
        if is_frame(inputs) and self.surrogate.layout.n_inputs:
            from .._reading.frames import inputs_from_frame

            inputs = inputs_from_frame(inputs, self.columns)
        return history, inputs, label

    def _frame_history(self, frame: Any) -> tuple[Floats, Callable[[Floats], Any]]:
        from .._reading.frames import history_from_frame

        grid = self.surrogate.layout.grid
        return history_from_frame(frame, self.columns, grid.dt, grid.window)


def _in_order(
    pieces: list[Floats], found: list[str] | None, wanted: list[str] | None
) -> list[Floats]:
    """Columns picked by name where the names are known, and otherwise as they stand."""
    if found is None or wanted is None or found == wanted or not set(wanted) <= set(found):
        return pieces
    order = [found.index(name) for name in wanted]
    return [np.ascontiguousarray(piece[:, order]) for piece in pieces]
