"""The variables of a MATLAB file.

SciPy's reader trusts the sizes and type codes in a file, so they are checked first.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..options import Options, Report, listing
from ..table import Table, tidy_names
from .arrays import array_table
from .limits import require_room

_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE, _LAST_NUMERIC = 1, 2, 3, 5, 15
_MAX_DEPTH = 16
_DAMAGED = "The MATLAB file is damaged or cut short: its sizes do not agree with its contents."


def read_matlab(data: bytes, options: Options, report: Report) -> Table:
    """A struct's fields are named like s.x, and a cell array is a list of runs."""
    from scipy.io import loadmat, whosmat

    file: Any = io.BytesIO(data)
    if data.startswith(b"MATLAB 7.3"):
        raise ValueError("The MATLAB 7.3 file is damaged. Save it again, with '-v7.3' or '-v7'.")
    if 0 in data[:4]:  # Version 4 holds plain matrices only.
        shapes = {name: shape for name, shape, _ in whosmat(file)}
        if sum(map(math.prod, shapes.values())) > len(data):
            raise ValueError(_DAMAGED)
        if "Aclass" in shapes:
            return _modelica_table(loadmat(file, chars_as_strings=False), len(data))
    else:
        file = io.BytesIO(_checked(data, report))
    found: dict[str, Any] = {}
    for name, value in loadmat(file).items():
        if not name.startswith("__"):
            found.update(_flattened(name, value))
    return array_table(found, options, report)


def _modelica_table(matrices: dict[str, Any], size: int) -> Table:
    """A simulation's result. data_2 holds the time and the variables, and data_1 parameters."""
    if "binTrans" in "".join(matrices["Aclass"].ravel()):
        matrices = {name: np.transpose(value) for name, value in matrices.items()}
    if "dataInfo" not in matrices:  # Version 1.0 has one matrix, with a column for each name.
        count = len(matrices["names"])
        places = np.c_[[2] * count, 1 : count + 1]
        matrices = {"name": matrices["names"], "data_2": matrices["data"], "dataInfo": places}
    data, names = matrices["data_2"], map("".join, matrices["name"])
    # For each name, its matrix and its column from 1, which is negative for a negated alias.
    places = matrices["dataInfo"].astype(int)
    found = {n: c for n, (matrix, c, *_) in zip(names, places, strict=True) if matrix in (0, 2)}
    require_room(8 * len(found) * len(data), size)
    columns = [pd.Series(data[:, c - 1] if c > 0 else -data[:, -c - 1]) for c in found.values()]
    return Table(columns, tidy_names(list(found)), "sample {:,}".format, roles={"time": [0]})


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names and value.size == 1:
        for key in value.dtype.names:
            yield from _flattened(f"{name}.{key}", value[key].item())
    elif value.dtype.kind == "O":
        yield name, [as_vector(np.asarray(cell)) for cell in value.ravel()]
    else:
        yield name, as_vector(value)


def as_vector(array: np.ndarray) -> np.ndarray:
    """MATLAB has no vectors, only matrices of one row or column."""
    return array.ravel() if array.ndim == 2 and 1 in array.shape else array


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(order + "II", data, position)
        start = position + 8
        if kind >> 16:  # A small element shares eight bytes with its tag.
            kind, size, start = kind & 0xFFFF, kind >> 16, position + 4
            position += 8
        else:
            position = start + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > min(len(data), position):
            raise ValueError(_DAMAGED)
        yield kind, data[start : start + size]


def _checked(data: bytes, report: Report) -> bytes:
    """The same file, unpacked, with only the variables that are plain and sound."""
    order = "<" if data[126:128] == b"IM" else ">"
    parts: list[Any] = [data[:128]]
    left_out: list[str] = []
    unpacked = 0
    for kind, content in _elements(memoryview(data)[128:], order):
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            kind, size = struct.unpack(order + "II", stream.decompress(content, 8))
            unpacked += size
            require_room(unpacked, len(data))
            content = memoryview(stream.decompress(stream.unconsumed_tail, size + 1))
            if len(content) != size or not stream.eof:
                raise ValueError(_DAMAGED)
        if kind != _MATRIX:
            raise ValueError(_DAMAGED)
        name = next((bytes(part) for code, part in _elements(content, order) if code == 1), b"?")
        if plain := _plain_part(content, order, name.decode("latin-1"), 0, left_out):
            parts += [struct.pack(order + "II", kind, len(plain)), plain]
    if left_out:
        report.alert(
            f"Left out {listing(left_out)}: objects, tables and sparse matrices are not read."
        )
    return b"".join(parts)


def _plain_part(
    content: memoryview, order: str, name: str, depth: int, left_out: list[str]
) -> memoryview:
    """A matrix with all but its numbers and text emptied, and named in `left_out`.

    Raises if it declares more than it holds.
    """
    if not len(content):
        return content
    parts = list(_elements(content, order))
    if len(parts) < 3 or parts[0][0] != 6 or len(parts[0][1]) != 8 or depth > _MAX_DEPTH:
        raise ValueError(_DAMAGED)
    flags = struct.unpack_from(order + "I", parts[0][1])[0]
    family, is_complex = flags & 0xFF, bool(flags & 0x800)
    if family in (0, _OBJECT, _SPARSE) or family > _LAST_NUMERIC:
        left_out += [name] * (name not in left_out[-1:])
        return content[:0]
    shape = struct.unpack_from(f"{order}{len(parts[1][1]) // 4}i", parts[1][1])
    count, rest = math.prod(shape), parts[3:]
    if len(shape) < 2 or min(shape) < 0 or count > len(content):
        raise ValueError(_DAMAGED)
    if family > _STRUCT:
        if len(rest) != 1 + is_complex or any(kind not in _NUMBER_TYPES for kind, _ in rest):
            raise ValueError(_DAMAGED)
        return content
    fields = [name]
    if family == _STRUCT:
        name_length = struct.unpack_from(order + "i", rest[0][1])[0]
        text, length = bytes(rest[1][1]), max(name_length, 1)
        keys = (text[i : i + length].partition(b"\0")[0] for i in range(0, len(text), length))
        fields = [f"{name}.{key.decode('latin-1')}" for key in keys]
        count, rest = count * (len(text) // length), rest[2:]
    if len(rest) != count or any(kind != _MATRIX for kind, _ in rest):
        raise ValueError(_DAMAGED)
    kept = [
        _plain_part(part, order, fields[i % len(fields)], depth + 1, left_out)
        for i, (_, part) in enumerate(rest)
    ]
    if all(new is old for new, (_, old) in zip(kept, rest, strict=True)):
        return content
    elements = [*parts[: len(parts) - len(rest)], *((_MATRIX, part) for part in kept)]
    return memoryview(b"".join(_packed(kind, part, order) for kind, part in elements))


def _packed(kind: int, content: memoryview, order: str) -> bytes:
    return struct.pack(order + "II", kind, len(content)) + content + bytes(-len(content) % 8)
