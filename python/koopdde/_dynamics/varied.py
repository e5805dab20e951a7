"""The inputs that a study varies, and those that it holds."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._data.frames import is_frame
from .._fitting.fitted import Fitted
from .._matching.records import constant_inputs
from .._support.checks import finite_array
from .._support.types import Floats


def varied_inputs(fitted: Fitted, varied: list[Any], inputs: Any) -> tuple[list[int], Floats]:
    """The columns of the `varied` names, and a row (m,) with the other inputs' values."""
    if not fitted.surrogate.layout.n_inputs:
        raise ValueError(
            "The model was fitted without inputs, so it has no parameter to vary. Fit it to runs "
            "at several values: fit(x, inputs=values[:, None, None])."
        )
    names = fitted.input_names()
    for name in varied:
        if not isinstance(name, str) or name not in names:
            raise ValueError(f"{name!r} is not an input of the model, whose inputs are {names}.")
    others = [name for name in names if name not in varied]
    if is_frame(inputs) and set(others) <= set(inputs.keys()):
        inputs = {name: np.squeeze(inputs[name]) for name in others}
    if not isinstance(inputs, Mapping):
        values = np.empty(0) if inputs is None else finite_array("inputs", inputs).ravel()
        if len(values) not in (len(others), len(names)):
            wanted = f"one number for each of {others}" if others else "nothing: all inputs vary"
            raise ValueError(f"inputs must hold {wanted}. It has {len(values)}.")
        inputs = dict(zip(others if len(values) == len(others) else names, values, strict=True))
    row = constant_inputs(fitted, {**inputs, **dict.fromkeys(varied, 0.0)})
    return [names.index(name) for name in varied], row
