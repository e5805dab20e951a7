"""The container: an uncompressed ZIP file of one JSON document and .npy arrays."""

import json
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from .._support.memory import require_memory
from .._support.types import Floats
from .entries import inconsistent, require

NOT_A_MODEL = "This is no koopdde model. Models come from model.save or from koopdde fit."
_DAMAGED = "The file is damaged or cut short. Copy it again, or save the model again."
_DOCUMENT = "model.json"
#: Where the name of the first member stands in a ZIP file.
_NAME_OFFSET = 30
_TYPES = {"f": "<f8", "i": "<i8", "b": "|b1"}


def write_archive(file: BinaryIO, contents: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    # A bare ZipInfo has a fixed date, so one model always gives the same bytes.
    with zipfile.ZipFile(file, "w") as archive:
        document = json.dumps(contents, indent=1, allow_nan=False)
        archive.writestr(zipfile.ZipInfo(_DOCUMENT), document)
        for name, array in arrays.items():
            stored = np.ascontiguousarray(array, dtype=_TYPES[array.dtype.kind])
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                npy.write_array(member, stored, version=(1, 0), allow_pickle=False)


def is_model(path: Path) -> bool:
    """Whether a file begins as a model does, even if the rest is damaged."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(_NAME_OFFSET + len(_DOCUMENT))
    return head.startswith(b"PK") and head[_NAME_OFFSET:] == _DOCUMENT.encode()


class Archive:
    """Nothing is compressed, so nothing that is read can be larger than the file."""

    def __init__(self, archive: zipfile.ZipFile, n_bytes: int) -> None:
        self._archive = archive
        self._members = {member.filename: member for member in archive.infolist()}
        if _DOCUMENT not in self._members:
            raise ValueError(NOT_A_MODEL)
        self._n_bytes = n_bytes

    def contents(self) -> Any:
        member = self._member(_DOCUMENT)
        with _damage_reported():
            return json.loads(self._archive.read(member))

    def finite(self, name: str, *shape: int) -> Floats:
        array = self.array(name, shape)
        require(np.isfinite(array).all(), f"{name} holds NaN or infinity")
        return array

    def array(self, name: str, shape: tuple[int, ...], kind: str = "f") -> np.ndarray:
        """The array `name`, whose header must show this shape and kind of number."""
        member, dtype = self._member(f"{name}.npy"), np.dtype(_TYPES[kind])
        n_bytes = math.prod(shape) * dtype.itemsize
        with _damage_reported(), self._archive.open(member) as file:
            npy.read_magic(file)
            found, _, found_dtype = npy.read_array_header_1_0(file)
            n_held = member.file_size - file.tell()
        if (found, found_dtype) != (shape, dtype):
            raise inconsistent(f"{name} is {found_dtype} {found}, and should be {dtype} {shape}")
        if n_held != n_bytes:
            raise inconsistent(f"{name} declares {n_bytes:,} bytes, and holds {n_held:,}")
        require_memory(n_bytes, "Loading the model", "Use a larger machine.")
        with _damage_reported(), self._archive.open(member) as file:
            array = npy.read_array(file, allow_pickle=False)
        return np.ascontiguousarray(array, dtype=dtype.newbyteorder("="))

    def _member(self, name: str) -> zipfile.ZipInfo:
        if name not in self._members:
            raise inconsistent(f"{name} is missing")
        member = self._members[name]
        if member.compress_type != zipfile.ZIP_STORED:
            raise ValueError(f"{name} is compressed. Use the file as it was saved, not repacked.")
        if not member.file_size == member.compress_size <= self._n_bytes:
            raise ValueError(_DAMAGED)
        return member


@contextmanager
def opened_archive(path: Path) -> Iterator[Archive]:
    n_bytes = path.stat().st_size
    if not path.is_file():
        raise ValueError("This is a folder, a device or a pipe, and a model is a file.")
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            raise ValueError(NOT_A_MODEL if n_bytes > 1 else "The file is empty.")
        with _damage_reported():
            archive = zipfile.ZipFile(file)
        yield Archive(archive, n_bytes)


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        # zipfile, json and NumPy's header parser raise errors of many kinds on damaged bytes.
        raise ValueError(_DAMAGED) from error
