"""The arrays of .npy and .npz files, whose sizes are checked before they are read."""

import math
import zipfile
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ..options import Report, listing
from .limits import MAX_LINE_BYTES, require_room


def npy_array(file: IO[bytes], n_bytes: int, file_bytes: int) -> np.ndarray | None:
    """The array in `n_bytes` of .npy data, or None if it holds Python objects."""
    first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(file, max_header_size=MAX_LINE_BYTES)
    if dtype.hasobject:
        return None
    if math.prod(shape) * max(dtype.itemsize, 1) > n_bytes - file.tell() or min(shape or [0]) < 0:
        raise ValueError(
            f"The file declares an array of shape {shape}, but holds only {n_bytes:,} bytes for "
            "it; it is damaged or cut short."
        )
    require_room(math.prod(shape) * max(dtype.itemsize, 8), file_bytes)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False, max_header_size=MAX_LINE_BYTES)


def npz_variables(archive: zipfile.ZipFile, size: int, report: Report) -> dict[str, Any]:
    found = {}
    for member in archive.infolist():
        if member.filename.endswith(".npy"):
            with archive.open(member) as file:
                found[member.filename[:-4]] = npy_array(file, member.file_size, size)
    if pickled := [name for name, array in found.items() if array is None]:
        sentence = f"Left out {listing(pickled)}: pickled objects can run code, and are not read."
        if len(pickled) == len(found) or "values" in pickled:
            raise ValueError(f"{sentence} Save plain numeric arrays.")
        report.alert(sentence)
    return {name: array for name, array in found.items() if array is not None}
