"""Tables and pictures that commands write: whole or not at all, and never over an input."""

import csv
import io
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from .._support.paths import local_path, require_writable, written_atomically

_ROWS_AT_ONCE = 10_000
_IMAGE_FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff", "webp")
_WIDTH, _MARGIN, _PANEL_HEIGHT = 8.0, 2.2, 1.8  # inches
_MOST_PANELS = 12


def check_outputs(output: Path | None, image: Path | None, inputs: Sequence[Path | None]) -> None:
    """Refuse, before any work, outputs that cannot be written or that would replace an input."""
    taken = [(local_path(path), "an input") for path in inputs if path]
    for path in (local_path(path) for path in (output, image) if path):
        require_writable(path)
        for other, role in taken:
            if _is_same_file(path, other):
                raise ValueError(f"{path} is also {role}, and would be lost. Choose another name.")
        taken.append((path, "another output"))
    if image:
        _image_format(image)


def _is_same_file(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.is_file() and first.samefile(second)
    return os.path.realpath(first) == os.path.realpath(second)


@contextmanager
def opened(path: Path | None) -> Iterator[BinaryIO]:
    """The file `path`, or standard output."""
    if path is None:
        yield sys.stdout.buffer
    else:
        with written_atomically(local_path(path)) as file:
            yield file


def write_table(path: Path | None, names: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write CSV in UTF-8. Floats keep all their digits."""
    # A spreadsheet would run such a name as a formula; the apostrophe marks it as text.
    header = ["'" * name.lstrip().startswith(("=", "+", "-", "@")) + name for name in names]
    # It may also part cells at a semicolon or a tab, and would find a formula behind that.
    quoting: Any = (
        csv.QUOTE_ALL if re.search(r"[;\t|]|\s[-=+@]", ",".join(header)) else csv.QUOTE_MINIMAL
    )
    part: list[Sequence[Any]] = [header]
    remaining = iter(rows)
    with opened(path) as file:
        while part:
            text = io.StringIO()
            csv.writer(text, lineterminator="\n", quoting=quoting).writerows(part)
            file.write(text.getvalue().encode(errors="replace"))
            part, quoting = list(islice(remaining, _ROWS_AT_ONCE)), csv.QUOTE_MINIMAL


def _image_format(path: Path) -> str:
    suffix = path.suffix.lower()[1:]
    if suffix not in _IMAGE_FORMATS:
        raise ValueError(f"The plot {path} must have a name that ends in .png, .pdf or .svg.")
    return suffix


@contextmanager
def picture(path: Path, n_panels: int) -> Iterator[Any]:
    """Yield the axes of a figure, and save it. pyplot, and so a display, is never needed."""
    from matplotlib.figure import Figure

    n_panels = n_panels if n_panels <= _MOST_PANELS else 1
    figure = Figure((_WIDTH, _MARGIN + _PANEL_HEIGHT * n_panels), layout="constrained")
    yield figure.subplots(n_panels, sharex=True)
    with opened(path) as file:
        figure.savefig(file, format=_image_format(path), dpi=150)
