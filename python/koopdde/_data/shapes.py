"""Arrays and lists, in every documented shape, as lists of (T, n) pieces."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._support.checks import real_array, require_finite, warn
from .._support.types import Floats
from .held import held_rows, how_to_hold

_SEQUENCES = (list, tuple, deque)
_SHAPES = "(T,), (T, n) or (B, T, n), or be a list of trajectories"


def is_filled_list(data: Any) -> bool:
    return isinstance(data, _SEQUENCES) and len(data) > 0


def looks_transposed(n_rows: int, n_columns: int) -> bool:
    return n_columns >= 20 and n_columns > 5 * n_rows


def _is_one_table(items: Sequence[Any], n_channels: int | None) -> bool:
    """Whether a list holds the samples of one trajectory, and not several trajectories."""
    first = items[0]
    if isinstance(first, str) or not hasattr(first, "__len__") or getattr(first, "ndim", 1) == 0:
        return True
    plain = isinstance(first, _SEQUENCES)
    if (any(hasattr(v, "__len__") for v in first) if plain else np.ndim(first) != 1) or not all(
        hasattr(item, "__len__") and len(item) == len(first) for item in items
    ):
        return False
    if n_channels is not None or len(first) == 1:
        return len(first) == (n_channels or 1)
    return plain and len(items) > 1 and not looks_transposed(len(items), len(first))


def _floats(name: str, value: Any, holes: bool = False) -> Floats:
    array = np.asarray(real_array(name, value), dtype=np.float64)
    require_finite(name, array, holes=holes)
    return array


def state_pieces(data: Any, name: str, n_channels: int | None) -> tuple[list[Floats], bool]:
    """The (T, n) arrays in `data`, and whether it is one trajectory with no batch axis."""
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise ValueError(f"{name} must hold numbers. To use a file, pass koopdde.read({data!r}).")
    if isinstance(data, Iterator) or (getattr(data, "dtype", None) == "O" and data.ndim == 1):
        data = list(data)
    if is_filled_list(data) and not _is_one_table(data, n_channels):
        values, single = _listed_pieces(data, name, holes=True), False
    else:
        array = _floats(name, data, holes=True)
        if not 1 <= array.ndim <= 3:
            raise ValueError(f"{name} has shape {array.shape}; it must have the shape {_SHAPES}.")
        if array.size == 0:
            raise ValueError(f"{name} is empty: its shape is {array.shape}.")
        if array.ndim == 2 and len(array) == 1 and array.shape[1] not in (1, n_channels):
            raise ValueError(
                f"{name} has shape {array.shape}: one sample of {array.shape[1]} channels. Time "
                f"is the axis before the channels, so pass a single series as {name}.ravel()."
            )
        single = array.ndim < 3
        values = [array.reshape(len(array), -1)] if single else list(array)
    if n_channels is None and looks_transposed(max(map(len, values)), values[0].shape[1]):
        warn(
            f"{name} is read as {len(values[0])} samples of {values[0].shape[1]} channels. Time is "
            "the axis before the channels: if it is the last one here, transpose it, and give a "
            "batch of one-channel trajectories the shape (B, T, 1)."
        )
    return values, single


def _listed_pieces(items: Sequence[Any], name: str, holes: bool = False) -> list[Floats]:
    pieces: list[Floats] = []
    for i, item in enumerate(items):
        piece = _floats(f"{name}[{i}]", item, holes)
        if piece.ndim not in (1, 2) or piece.size == 0:
            raise ValueError(
                f"{name}[{i}] has shape {piece.shape}; each trajectory in a list must have the "
                "shape (T,) or (T, n), and not be empty."
            )
        pieces.append(piece if piece.ndim == 2 else piece[:, None])
        if pieces[i].shape[1] != pieces[0].shape[1]:
            hint = " Time is the first axis: transpose them." * (len(piece) == len(pieces[0]))
            raise ValueError(
                f"{name}[{i}] has {pieces[i].shape[1]} channels, but {name}[0] has "
                f"{pieces[0].shape[1]}; all must have the same.{hint}"
            )
    return pieces


def held_pieces(inputs: Any, lengths: list[int], n_inputs: int | None) -> list[Floats] | None:
    """One (T, m) array for each of the `lengths` if `inputs` are held, or else None."""
    count, n_rows = len(lengths), {rows for length in lengths for rows in (length - 1, length)}
    held = held_rows(inputs, count, n_inputs, n_rows)
    if held is None:
        return None
    if len(held) not in (1, count):
        raise ValueError(
            f"inputs holds {len(held)} rows for {count} trajectories. Give one for each, in the "
            f"shape ({count}, 1, {held.shape[2]}), or one for all."
        )
    return [np.repeat(held[i % len(held)], length, axis=0) for i, length in enumerate(lengths)]


def input_pieces(
    inputs: Any, values: list[Floats], single: bool, n_inputs: int | None = None
) -> list[Floats]:
    """One (T, m) or (T - 1, m) array for each piece of `values`."""
    if (held := held_pieces(inputs, [*map(len, values)], n_inputs)) is not None:
        return held
    count, length = len(values), len(values[0])
    if single:
        expected = f"({length},) or ({length}, m)"
    elif all(len(piece) == length for piece in values):
        expected = f"({count}, {length}) or ({count}, {length}, m)"
    else:
        expected = f"of a list of {count} arrays (T,) or (T, m), each as long as its trajectory"
    remedy = f"Expected the shape {expected}; the last input row may be left out."
    remedy += how_to_hold(count, n_inputs)
    if isinstance(inputs, _SEQUENCES) and (
        not single or (len(inputs) == 1 and hasattr(inputs[0], "__len__") and length > 2)
    ):
        if len(inputs) != count:
            raise ValueError(f"inputs has {len(inputs)} items for {count} trajectories. {remedy}")
        pieces = _listed_pieces(inputs, "inputs")
    else:
        array = _floats("inputs", inputs)
        batch = array
        if array.ndim < 3 and count == 1 and (single or array.shape[:1] != (1,)):
            batch = array[None]
        if batch.ndim not in (2, 3) or len(batch) != count or 0 in batch.shape[2:]:
            raise ValueError(f"inputs has shape {array.shape}. {remedy}")
        pieces = list(batch if batch.ndim == 3 else batch[..., None])
    for i, (piece, states) in enumerate(zip(pieces, values, strict=True)):
        if not 0 <= len(states) - len(piece) <= 1:
            which = "inputs" if single else f"inputs[{i}]"
            raise ValueError(f"{which} has {len(piece)} rows for {len(states)} samples. {remedy}")
    return pieces
