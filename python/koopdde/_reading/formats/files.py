"""Open a local file, and tell its format by its first bytes."""

import re
import stat
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from ..options import Options, Report
from ..table import Table
from .arrays import array_table
from .hdf5 import is_hdf5, read_hdf5
from .limits import require_room
from .matlab import read_matlab
from .netcdf import read_netcdf
from .npy import npy_array, npz_variables
from .parquet import parts_in, read_parquet
from .sheets import read_sheet
from .text.decoding import as_utf8
from .text.delimited import read_text

_BINARY = (b"PK\x03\x04", b"PK\x05\x06", b"\x93NUMPY", b"PAR1\x15", b"CDF\1", b"CDF\2", b"CDF\5")
_FOREIGN = {
    (b"\x1f\x8b", b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"P*M\x18", b"7z\xbc\xaf"): (
        "The file is compressed. Unpack it first."
    ),
    (b"\xd0\xcf\x11\xe0",): "This is an old or encrypted Excel file. Save it as .xlsx or CSV.",
    (b"ARROW1", b"TDSm"): (
        "This format is not read. Open the file with its own library, and pass the table to fit."
    ),
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): (
        "This is a pickle, which can run code and is never read. Save the data as CSV or .npz."
    ),
}


def open_table(path: Path, options: Options, report: Report) -> Table:
    status = path.stat()
    if stat.S_ISDIR(status.st_mode) and (parts := parts_in(path)):
        with _as_damage():
            return read_parquet(path, parts, report)
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
        raise ValueError(f"This is {kind}, and a file, or a folder of Parquet files, is needed.")
    require_room(size := status.st_size, size)
    with path.open("rb") as file:
        head = file.read(128)
        file.seek(0)
        # An archive may hold an HDF5 file, at any offset.
        if not head.startswith(b"PK") and is_hdf5(file, size):
            with _as_damage():
                return read_hdf5(file, size, options, report)
        for marks, message in _FOREIGN.items():
            if head.startswith(marks):
                raise ValueError(message)
        is_matlab = head.startswith(b"MATLAB ") and b"MAT-file" in head[:24]
        is_matlab |= path.suffix.lower() == ".mat" and b"\0" in head
        if is_matlab or head.startswith(_BINARY):
            with _as_damage():
                if head.startswith(b"PAR1"):
                    return read_parquet(path, [path], report)
                return _binary_table(file, head, size, options, report)
        if path.suffix.lower() in (".npy", ".npz") and head:
            raise ValueError(f"The file does not begin as {path.suffix} files do.")
        return read_text(as_utf8(file.read(), options.encoding, report), options, report)


@contextmanager
def _as_damage() -> Iterator[None]:
    """The libraries behind the binary formats raise errors of every kind on damaged files."""
    try:
        yield
    except (MemoryError, ImportError, Warning):
        raise
    except Exception as error:
        if type(error) is ValueError and str(error).endswith("."):
            raise
        if re.search(
            "plugin|filter.*not registered|undefined filter|compression method|codec '.*not built",
            str(error),
        ):
            raise ValueError(
                "The file uses a compression, such as zstd, that is not installed. Save it with "
                "gzip or with none; for HDF5, you can also import hdf5plugin first."
            ) from None
        raise ValueError(f"The file is damaged or cut short ({error!r:.200}).") from None


def _binary_table(
    file: IO[bytes], head: bytes, size: int, options: Options, report: Report
) -> Table:
    if head.startswith(b"\x93NUMPY"):
        array = npy_array(file, size, size)
        if array is None:
            raise ValueError(
                "The array holds pickled objects, which can run code and are never read. Save a "
                "plain numeric array."
            )
        return array_table({"": array}, options, report)
    if head.startswith(b"CDF"):
        return read_netcdf(file, size, options, report)
    if not head.startswith(b"PK"):
        return read_matlab(file.read(), options, report)
    with zipfile.ZipFile(file) as archive:
        require_room(sum(member.file_size for member in archive.infolist()), size)
        names = archive.namelist()
        if "model.json" in names:
            raise ValueError("This is a saved model, and a file of data is needed.")
        if any(name.endswith(".npy") for name in names):
            return array_table(npz_variables(archive, size, report), options, report)
    if "[Content_Types].xml" not in names:
        raise ValueError("This archive is neither .npz nor .xlsx. Unpack it, or save it as CSV.")
    return read_sheet(file, size, options, report)
