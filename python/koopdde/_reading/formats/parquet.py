"""A Parquet file, or a folder of its parts, as a table."""

import re
from pathlib import Path
from urllib.parse import unquote

import pandas as pd

from ..frame_tables import frame_table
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
    parquet = library("pyarrow.parquet", "a Parquet file")
    size, unpacked, frames = sum(part.stat().st_size for part in parts), 0, []
    for part in parts:
        with part.open("rb") as file:
            about = parquet.read_metadata(file)
            require_few_columns(about.num_columns)
            groups = [about.row_group(i) for i in range(about.num_row_groups)]
            chunks = [group.column(i) for group in groups for i in range(group.num_columns)]
            own = sum(max(8 * chunk.num_values, chunk.total_uncompressed_size) for chunk in chunks)
            unpacked += max(own, 8 * about.num_rows * about.num_columns)
            require_room(unpacked, size)
            leaves = [about.schema.column(i) for i in range(about.num_columns)]
            odd = [
                leaf.path
                for leaf in leaves
                if leaf.max_repetition_level
                or ("BYTE_ARRAY" in leaf.physical_type and leaf.logical_type.type == "NONE")
            ]
            if odd:
                report.alert(f"Left out {listing(odd)}: lists and bytes are not read.")
            # A label that is stored once must not be unpacked once for each row.
            texts = [leaf.path for leaf in leaves if leaf.physical_type == "BYTE_ARRAY"]
            source = parquet.ParquetFile(file, metadata=about, read_dictionary=texts)
            columns = source.read(
                [leaf.path for leaf in leaves if leaf.path not in odd], use_threads=False
            )
        # The fields of a struct become columns, named like pose.x.
        while any(field.type.num_fields for field in columns.schema):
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
