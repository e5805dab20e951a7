"""The arrays of an HDF5 file. MATLAB 7.3 and NetCDF 4 files are of that kind."""

import math
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from ..options import Options, Report, listing
from ..table import Table
from .arrays import NAMES, all_named, array_table
from .libraries import library
from .limits import MAX_COLUMNS, require_few_columns, require_room
from .matlab import as_vector
from .netcdf import read_netcdf

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MAX_DEPTH = 16
_MATLAB_NUMBERS = ("double", "single", "int", "uint", "logical")
#: The attributes by which a file follows NetCDF's conventions.
_NETCDF = {"_NCProperties", "_Netcdf4Dimid", "_FillValue", "missing_value", "_Unsigned"}
_NETCDF |= {"scale_factor", "add_offset", "valid_range", "valid_min", "valid_max"}


def is_hdf5(file: IO[bytes], size: int) -> bool:
    """A block of the user's own, of 512 bytes or any power of two more, may come first."""
    for offset in (0, *(2**power for power in range(9, size.bit_length()))):
        file.seek(offset)
        if found := file.read(len(_SIGNATURE)) == _SIGNATURE:
            break
    file.seek(0)
    return found


def read_hdf5(file: IO[bytes], size: int, options: Options, report: Report) -> Table:
    """Arrays are named with a dot for each group. Attributes that are numbers count as arrays."""
    h5py = library("h5py", "an HDF5, NetCDF 4 or MATLAB 7.3 file")
    with h5py.File(file, "r") as root:
        reader = _Reader(h5py, size)
        nodes = dict(reader.datasets(root, "", 0))
        if reader.is_netcdf:
            if reader.left_out:
                raise ValueError(f"{listing(reader.left_out)} leads out of the file. Remove it.")
            return read_netcdf(file, size, options, report)
        others = _other_groups(nodes, options)
        found = {name: v for name, v in reader.attributes.items() if not name.startswith(others)}
        for name, node in nodes.items():
            if name.startswith(others):
                continue
            if (value := reader.value(node, name.rpartition(".")[2] in NAMES)) is None:
                reader.left_out.append(name)
            else:
                found[name] = value
    if reader.left_out:
        report.alert(
            f"Left out {listing(reader.left_out)}: links, objects, tables and sparse matrices are "
            "not read."
        )
    return array_table(found, options, report)


def _other_groups(nodes: dict[str, Any], options: Options) -> tuple[str, ...]:
    """Where the user names datasets, the groups with arrays that need not be read."""
    found = [all_named(nodes, key) for key in options.named_columns()]
    if not found or any(len(names) != 1 for names in found):
        return ()
    groups = {name[: name.rfind(".") + 1] for name, node in nodes.items() if (node.size or 0) > 1}
    return tuple(group for group in groups if not any(own.startswith(group) for (own,) in found))


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _matlab_class(node: Any) -> str:
    is_single = "MATLAB_class" in node.attrs and node.attrs.get_id("MATLAB_class").shape == ()
    return _text(node.attrs["MATLAB_class"]) if is_single else ""


class _Reader:
    """Follows nothing that leads out of the file, and counts what it unpacks."""

    def __init__(self, h5py: Any, file_bytes: int) -> None:
        self.h5py, self.file_bytes = h5py, file_bytes
        self.unpacked = self.count = 0
        self.attributes: dict[str, Any] = {}
        self.left_out: list[str] = []
        self.is_netcdf = False

    def datasets(self, group: Any, prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
        if "pandas_type" in group.attrs:
            raise ValueError(
                "pandas wrote this file, with parts that may be pickled. Open it with "
                "pandas.read_hdf and pass the DataFrame to fit, or save it as Parquet."
            )
        self._note_attributes(group, prefix)
        for key in group:
            self.count += 1
            if self.count > 4 * MAX_COLUMNS or depth > _MAX_DEPTH:
                raise ValueError("The file has too many datasets or groups. Save fewer of them.")
            name = prefix + _text(key)
            if name.startswith("#"):  # MATLAB keeps the contents of cells and objects there.
                continue
            if not isinstance(link := group.get(key, getlink=True), self.h5py.HardLink):
                self.left_out += [name] * (not isinstance(link, self.h5py.SoftLink))
            elif isinstance(node := group[key], self.h5py.Dataset):
                self._note_attributes(node, f"{name}.")
                if node.is_virtual or node.external:
                    self.left_out.append(name)
                else:
                    yield name, node
            elif _matlab_class(node) not in ("", "struct"):
                self.left_out.append(name)
            elif isinstance(node, self.h5py.Group):
                yield from self.datasets(node, f"{name}.", depth + 1)

    def _note_attributes(self, node: Any, prefix: str) -> None:
        self.is_netcdf |= not _NETCDF.isdisjoint(node.attrs)
        for key in node.attrs:
            about = node.attrs.get_id(key)
            if about.dtype.kind in "fiu" and about.shape in ((), (1,)):
                self.attributes[prefix + key] = np.ravel(node.attrs[key])

    def value(self, node: Any, reads_text: bool, *, in_cell: bool = False) -> Any:
        """A dataset as an array, a MATLAB cell array as a list, and anything else as None."""
        if not isinstance(node, self.h5py.Dataset) or node.is_virtual or node.external:
            return None
        kind = _matlab_class(node)
        is_text = kind == "char" or self.h5py.check_string_dtype(node.dtype)
        if node.shape is None or "MATLAB_empty" in node.attrs or (is_text and not reads_text):
            return np.empty(0)
        require_room(math.prod(node.chunks or [0]) * node.dtype.itemsize, self.file_bytes)
        self._count(math.prod(node.shape) * max(node.dtype.itemsize, 8))
        if kind == "cell" and not in_cell:
            refs = node[()].T.ravel()
            cells = [self.value(node.file[ref], reads_text, in_cell=True) for ref in refs]
            return None if any(cell is None for cell in cells) else cells
        if kind == "char":
            rows = np.atleast_2d(node[()].T).astype("<u2")
            return np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])
        if kind:
            is_plain = kind.startswith(_MATLAB_NUMBERS) and node.dtype.kind in "fiub"
            return as_vector(np.asarray(node[()]).T) if is_plain else None
        if is_text:
            require_few_columns(node.size)
            texts = []
            # Many strings may be one that is stored once, so each is counted as it comes.
            for index in np.ndindex(node.shape):
                texts.append(_text(node[index]))
                self._count(8 * len(texts[-1]))
            return np.array(texts, dtype=object)
        fields = [key for key in node.dtype.names or () if not node.dtype[key].hasobject]
        if fields:
            return np.asarray(node.fields(fields)[()])
        return None if node.dtype.hasobject else np.asarray(node[()])

    def _count(self, n_bytes: int) -> None:
        self.unpacked += n_bytes
        require_room(self.unpacked, self.file_bytes)
