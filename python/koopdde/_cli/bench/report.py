"""The rows of a sweep as a table, as CSV and as a picture."""

import math
from itertools import groupby
from pathlib import Path
from typing import Any

from ...plot._axes import literal
from ..messages import in_flags, say
from ..outputs import picture, write_table
from .sweep import Row
from .trials import Result

#: For each printed field of a result: its heading, its width and its format.
_COLUMNS = {
    "support": ("support", 9, "g"),
    "solver": ("solver", 12, ""),
    "fit_seconds": ("fit (s)", 10, ".3f"),
    "peak_megabytes": ("memory (MB)", 13, ",.1f"),
    "steps_per_second": ("steps/s", 11, ".2e"),
    "rmse": ("RMSE", 11, ".2e"),
}
HEADER = f"{'M':>5}{'p':>10}" + "".join(f"{text:>{width}}" for text, width, _ in _COLUMNS.values())
_MARKERS = "osD^vP"


def print_row(row: Row) -> None:
    size = f"{row.n_nodes:5} {row.n_centers:9,}"
    if row.result is None:
        print(f"{size}  skipped: {in_flags(row.skipped)}", flush=True)
        return
    cells = (
        f"{getattr(row.result, key):>{width}{kind}}" for key, (_, width, kind) in _COLUMNS.items()
    )
    print(size + "".join(cells), flush=True)
    for note in row.result.notes:
        say(f"warning: M = {row.n_nodes}, p = {row.n_centers:,}: {note}")


def write_rows(path: Path, rows: list[Row]) -> None:
    def cells(row: Row) -> list[object]:
        if row.result is None:
            return [*[""] * len(_COLUMNS), f"skipped: {in_flags(row.skipped)}"]
        return [
            *(getattr(row.result, key) for key in _COLUMNS),
            in_flags(" ".join(row.result.notes)),
        ]

    names = ["n_nodes", "n_centers", *_COLUMNS, "note"]
    write_table(path, names, ([row.n_nodes, row.n_centers, *cells(row)] for row in rows))


def draw(path: Path, rows: list[Row], source: str, n_steps: int) -> None:
    """A panel for each measure against p, with a curve for each M. The rows all have results."""
    labels = {
        "rmse": f"RMSE of {n_steps:,} steps",
        "fit_seconds": "fit (s)",
        "peak_megabytes": "fit's peak memory (MB)",
        "steps_per_second": "steps a second",
    }
    with picture(path, len(labels)) as axes:
        for ax, (key, label) in zip(axes, labels.items(), strict=True):
            for i, (n_nodes, group) in enumerate(groupby(rows, lambda row: row.n_nodes)):
                points = [(row.n_centers, _drawable(row.result, key)) for row in group]
                marker = _MARKERS[i % len(_MARKERS)]
                ax.plot(*zip(*points, strict=True), marker=marker, label=f"M = {n_nodes}")
            has_values = any(_drawable(row.result, key) > 0 for row in rows)
            ax.set(xscale="log", yscale="log" if has_values else "linear", ylabel=label)
            if has_values:
                _mark_decades(ax)
            ax.grid(alpha=0.3)
        counts = sorted({row.n_centers for row in rows})
        axes[-1].set_xticks(counts, [f"{count:,}" for count in counts])
        axes[-1].set_xticks([], minor=True)
        axes[-1].set_xlabel("centers p")
        axes[0].set_title(f"The paper's method on {literal(source)}")
        axes[0].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _mark_decades(ax: Any) -> None:
    """Widen the axis to whole powers of ten, which are then its only labels."""
    low, high = map(math.log10, ax.get_ylim())
    ax.set_ylim(10.0 ** math.floor(low), 10.0 ** math.ceil(high))
    ax.tick_params(axis="y", which="minor", labelleft=False)


def _drawable(result: Result | None, key: str) -> float:
    """NaN for what a logarithmic axis cannot show."""
    value = getattr(result, key)
    return value if 0 < value < 1e100 else math.nan
