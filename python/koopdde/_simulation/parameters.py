"""A system's equations at other values of its parameters, which may differ from run to run."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._support.checks import finite_array, real_array
from .._support.types import Floats
from ..systems import System
from .tracing import Equations


def equations_of_runs(system: System, parameters: Mapping[str, Any] | None) -> list[Equations]:
    """The equations of each run, or only one item if all runs have the same.

    The right-hand side is traced for each distinct set of values, so it may compute with them, or
    branch on them, as with any number. Floats stay symbols, so one compilation serves them all.
    """
    if parameters is None:
        return [system._equations]
    shared, varied = _split(system.parameters, parameters)
    if not varied:
        return [system._traced(shared)]
    counts = {name: len(values) for name, values in varied.items()}
    count = max(counts.values())
    if not set(counts.values()) <= {1, count} - {0}:
        found = " and ".join(f"{size} values of {name}" for name, size in counts.items())
        raise ValueError(f"parameters has {found}. Give each one value, or one for every run.")
    traced: dict[bytes, Equations] = {}
    runs = []
    for run in range(count):
        own = {name: values[run % len(values)] for name, values in varied.items()}
        key = b"".join(value.tobytes() for value in own.values())
        if key not in traced:
            own = {name: value if value.ndim else float(value) for name, value in own.items()}
            try:
                traced[key] = system._traced(shared | own)
            except (ValueError, ArithmeticError) as error:
                raise ValueError(f"With the parameters {own} of run {run}: {error}") from error
        runs.append(traced[key])
    return runs


def _split(defaults: dict[str, Any], given: Any) -> tuple[dict[str, Any], dict[str, Floats]]:
    """The values for all runs, and those that have a leading axis of runs."""
    if not isinstance(given, Mapping):
        raise ValueError(f"parameters must be a dict of names and values, not {given!r}.")
    shared, varied = {}, {}
    for name, value in given.items():
        if name not in defaults:
            known = f"it has {', '.join(defaults)}"
            if not defaults:
                known = "declare it with System(rhs, parameters={...})"
            raise ValueError(f"The system has no parameter {name!r}; {known}.")
        try:
            shape = real_array(name, defaults[name]).shape
        except ValueError:  # a word or a function, say, which has no axes to tell runs by
            shared[name] = value
            continue
        values = finite_array(f"parameters[{name!r}]", value)
        if values.shape == shape:
            shared[name] = value
        elif values.shape[1:] == shape and values.ndim > len(shape):
            varied[name] = values
        else:
            one = f"the shape {shape}" if shape else "a number"
            each = ", ".join(["B", *map(str, shape)]) + "," * (not shape)
            raise ValueError(
                f"parameters[{name!r}] has shape {np.shape(values)}. Give {one} for all runs, or "
                f"the shape ({each}) for a value in each."
            )
    return shared, varied
