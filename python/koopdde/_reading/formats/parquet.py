"""A Parquet file, or a folder of its parts, as a table."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

import pandas as pd

from ..frames.tables import frame_table
from ..options import Report, listing
from ..table import Table
from .libraries import library
from .limits import require_few_columns, require_room


def parts_in(folder: Path) -> list[Path]:
    """Parquet files, with part 10 after part 9. Writers hide others behind _ or a dot."""
    parts = [path for suffix in ("parquet", "parq", "pq") for path in folder.rglob(f"*.{suffix}")]
    parts = [
        p
        for p in parts
        if p.is_file() and not re.search(r"(^|/)[._]", p.relative_to(folder).as_posix())
    ]
    return sorted(parts, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(30), str(path)))


def read_parquet(path: Path, parts: list[Path], report: Report) -> Table:
    size, unpacked, frames = sum(part.stat().st_size for part in parts), 0, []

    def count(n_bytes: int) -> None:
        nonlocal unpacked
        require_room(unpacked := unpacked + n_bytes, size)

    for part in parts:
        with part.open("rb") as file:
            columns = _plain_columns(file, count, report)
        # The fields of a struct become columns, named like pose.x.
        while any(str(field.type).startswith("struct") for field in columns.schema):
            columns = columns.flatten()
        frame = columns.to_pandas(date_as_object=False, use_threads=False)
        frame = frame.astype(dict.fromkeys(frame.select_dtypes("category"), object))
        # A folder named run=2 stands for a column.
        for key, value in re.findall(r"([^/=]+)=([^/]*)/", part.relative_to(path).as_posix()):
            frame[unquote(key)] = unquote(value)
        frames += [frame] * (not frame.empty)
    if not frames:
        raise ValueError("There are no rows of numbers.")
    is_bare = all(isinstance(f.index, pd.RangeIndex) and f.index.name is None for f in frames)
    table = frame_table(pd.concat(frames, ignore_index=is_bare))
    table.steps = []
    return table


def _plain_columns(file: IO[bytes], count: Callable[[int], None], report: Report) -> Any:
    """The numbers, dates and labels as an Arrow table. `count` is told their size first."""
    parquet = library("pyarrow.parquet", "a Parquet file")
    about = parquet.read_metadata(file)
    require_few_columns(about.num_columns)
    groups = [about.row_group(i) for i in range(about.num_row_groups)]
    chunks = [group.column(i) for group in groups for i in range(group.num_columns)]
    unpacked = sum(max(8 * chunk.num_values, chunk.total_uncompressed_size) for chunk in chunks)
    count(max(unpacked, 8 * about.num_rows * about.num_columns))
    leaves: list[Any] = []
    odd: list[Any] = []
    for leaf in map(about.schema.column, range(about.num_columns)):
        is_bytes = "BYTE_ARRAY" in leaf.physical_type and leaf.logical_type.type == "NONE"
        (odd if is_bytes or leaf.max_repetition_level else leaves).append(leaf)
    if odd:
        report.alert(
            f"Left out {listing([leaf.path for leaf in odd])}: lists and bytes are not read."
        )
    # A label that is stored once must not be unpacked once for each row. Arrow must unpack those
    # that are stored as differences, so they are measured a few rows at a time.
    texts = {leaf.path for leaf in leaves if leaf.physical_type == "BYTE_ARRAY"}
    deltas = texts & {chunk.path_in_schema for chunk in chunks if "DELTA" in str(chunk.encodings)}
    source = parquet.ParquetFile(file, metadata=about, read_dictionary=list(texts - deltas))
    for batch in source.iter_batches(256, columns=list(deltas)) if deltas else ():
        count(batch.nbytes)
    return source.read([leaf.path for leaf in leaves], use_threads=False)
