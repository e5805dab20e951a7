"""Inputs that are held: which shapes mean one row for all time, and not a sequence of rows."""

from collections import deque
from collections.abc import Container
from typing import Any

from .._support.checks import real_array, require_finite, warn
from .._support.types import Floats

#: From so many columns on, a lone row of unknown width is more likely a series that lies flat.
_SERIES_LENGTH = 20


def held_shape(
    shape: tuple[int, ...],
    count: int,
    n_inputs: int | None,
    n_rows: Container[int] = (),
    *,
    is_shared: bool = False,
) -> tuple[int, int, int] | None:
    """The shape (1 or B, 1, m) that inputs of `shape` stand for if they are held, or else None.

    There are `count` trajectories, and a sequence for one of them has any of `n_rows` rows.
    `is_shared` says that the call takes one sequence for all trajectories. `n_inputs` is None
    where the inputs themselves tell it.
    """
    if len(shape) >= 3:
        return (shape[0], 1, shape[2]) if len(shape) == 3 and shape[1] == 1 <= shape[2] else None
    if len(shape) == 1 and shape[0] == n_inputs:
        return 1, 1, shape[0]
    first, width = (*shape, 1, 1)[:2]
    if n_inputs is None and first == 1 < width < _SERIES_LENGTH and width not in n_rows:
        return 1, 1, width
    if first not in (1, count) or width != (n_inputs or 1):
        return None
    if first != 1 and first in n_rows:
        both = (
            f"inputs has shape {shape}, which could be one sequence of {first} rows, or a row to "
            f"hold for each of the {count} trajectories."
        )
        hold = f"To hold the rows, pass the shape ({count}, 1, {width})."
        if is_shared:
            warn(
                f"{both} It is taken as a sequence; the shape (1, {first}, {width}) says so. {hold}"
            )
            return None
        if 1 not in n_rows:
            raise ValueError(f"{both} {hold} Sequences have the shape ({count}, {first}, {width}).")
    return first, 1, width


def held_rows(
    inputs: Any,
    count: int,
    n_inputs: int | None,
    n_rows: Container[int] = (),
    *,
    is_shared: bool = False,
) -> Floats | None:
    """`inputs` as an array (1 or B, 1, m) if they are held, or else None. See `held_shape`."""
    shape = _apparent_shape(inputs)
    held = held_shape(shape, count, n_inputs, n_rows, is_shared=is_shared)
    if held is None:
        return None
    try:
        array = real_array("inputs", inputs)
    except ValueError:
        return None  # names of columns, sequences of unequal length, or a mistake told elsewhere
    if array.shape != shape:
        return None
    require_finite("inputs", array.reshape(shape or 1))
    return array.astype(float).reshape(held)


def has_batch_axis(inputs: Any, held: tuple[int, ...]) -> bool:
    """Whether `inputs`, which are held with the shape `held`, were given for a batch."""
    return held[0] != 1 or len(_apparent_shape(inputs)) == 3


def how_to_hold(count: int, n_inputs: int | None) -> str:
    """What to add to an error about the shape of a sequence, in case none was meant."""
    m = n_inputs or "m"
    row = "a number" if n_inputs == 1 else f"one row (1, {m})"
    return f" To hold inputs, pass {row}, or the shape ({count if count > 1 else 'B'}, 1, {m})."


def _apparent_shape(value: Any) -> tuple[int, ...]:
    """The shape of an array, or of lists by their first items, which converts nothing."""
    if isinstance(value, list | tuple | deque):
        return (len(value), *_apparent_shape(value[0])) if value else (0,)
    return tuple(getattr(value, "shape", ()))
