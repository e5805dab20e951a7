"""Users' Dask arrays: accepted, checked chunk by chunk, and cut to the size of a task."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask import is_dask_collection

from .._data.frames import is_frame
from .._data.trajectories import Trajectories
from .._support.checks import real_array, require_finite
from .._support.types import Floats


def lazy_array(name: str, value: Any) -> da.Array:
    """`value` as a Dask array of real numbers whose shape is known."""
    if is_frame(value) or isinstance(value, Trajectories):
        raise ValueError(
            f"{name} is a {type(value).__name__}, whose names cannot be matched with a Dask array. "
            f"Pass numpy.asarray({name}), with the channels in the model's order."
        )
    if not is_dask_collection(value):
        return da.from_array(real_array(name, value))
    # An xarray.DataArray keeps its Dask array in `data`.
    array = value if isinstance(value, da.Array) else getattr(value, "data", None)
    if not isinstance(array, da.Array):
        raise ValueError(
            f"{name} is a Dask {type(value).__name__}, but must be a Dask array. Convert it with "
            "to_dask_array(lengths=True) or dask.array.from_delayed."
        )
    if array.dtype.kind not in "fiub":
        raise ValueError(f"{name} must hold real numbers, but has dtype {array.dtype}.")
    if np.isnan(array.shape).any():
        return array.copy().compute_chunk_sizes()
    return array


def checked(
    name: str, array: da.Array, offset: Sequence[int] | int = 0, *, holes: bool = False
) -> da.Array:
    """`array` in float64. Computing it raises at an infinity, or without `holes` a NaN, with its
    place in the user's array, of which this may be a slice from `offset` on."""
    check = partial(_checked_chunk, name=name, offset=offset, holes=holes)
    return array.map_blocks(check, meta=np.empty((0,) * array.ndim))


def _checked_chunk(
    chunk: Any, *, name: str, offset: Any, holes: bool, block_info: Any = None
) -> Floats:
    corner, end = np.transpose(block_info[0]["array-location"])
    values = np.asarray(real_array(name, chunk), dtype=np.float64)
    if values.shape != (declared := tuple((end - corner).tolist())):
        raise ValueError(
            f"The chunk of {name} at index {(corner + offset).tolist()} has shape {values.shape}, "
            f"but its Dask array declares {declared}. Correct the chunks with which it was made."
        )
    require_finite(name, values, corner + offset, holes=holes)
    return values


def with_three_axes(array: da.Array, is_single: bool) -> da.Array:
    """(B, T, n) from (T,) or (T, n) if `is_single`, and otherwise from (B, T) or (B, T, n)."""
    array = array[None] if is_single else array
    return array[..., None] if array.ndim == 2 else array


def held_array(name: str, array: da.Array, shape: tuple[int, int, int], n_rows: int) -> da.Array:
    """The checked inputs (1 or B, n_rows, m) from those that are held, with the given `shape`."""
    rows = checked(name, array if array.ndim else array[None]).reshape(shape)
    return da.broadcast_to(rows, (shape[0], n_rows, shape[2]))


def regrouped(sizes: Sequence[int], least: int, most: int) -> tuple[int, ...]:
    """Chunk sizes joined with their neighbours up to `least`, then split evenly down to `most`.

    If `most` is at least twice `least`, only a lone chunk can be smaller than `least`.
    """
    joined = [0]
    for size in sizes:
        if joined[-1] >= least:
            joined.append(0)
        joined[-1] += size
    if joined[-1] < least:
        joined[-2:] = [sum(joined[-2:])]
    result: list[int] = []
    for size in joined:
        count = -(-size // most)
        result += [(size + i) // count for i in range(count)]
    return tuple(result)


def rechunked(array: da.Array, chunks: Any) -> da.Array:
    # Dask's other method, peer to peer, writes the whole array to the workers' disks.
    return array.rechunk(chunks, method="tasks")
