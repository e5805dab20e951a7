"""koopdde bench"""

from argparse import Namespace
from pathlib import Path

from ..._support.paths import is_stream, local_path
from ..._support.progress import beside_bars, progress_bar
from ..arguments import SYSTEMS
from ..messages import say
from ..outputs import check_outputs
from . import report
from .sweep import Row, Sweep


def run(arguments: Namespace) -> None:
    table, image = arguments.output, arguments.plot
    check_outputs(table, image, [None if arguments.source in SYSTEMS else Path(arguments.source)])
    sweep = Sweep(arguments)
    say(sweep.describe())
    print(report.HEADER, flush=True)
    rows: list[Row] = []
    try:
        with progress_bar("auto", "Measuring", sum(map(_effort, sweep.sizes))) as advance:
            for size in sweep.sizes:
                rows.append(sweep.measure(*size))
                # Written at once, so that even a sweep that is killed keeps its rows.
                if table and not is_stream(local_path(table)):
                    report.write_rows(table, rows)
                with beside_bars():
                    report.print_row(rows[-1])
                advance(_effort(size))
    finally:
        if table and rows:
            report.write_rows(table, rows)
        measured = [row for row in rows if row.result]
        if image and measured:
            report.draw(image, measured, Path(arguments.source).name, arguments.steps)
    if not measured:
        raise ValueError("Every size was skipped; the table gives the reasons.")


def _effort(size: tuple[int, int]) -> float:
    """A rough share of the time: starting a process costs about as much as 1,000 centers."""
    return 1000 + min(size[1], 20_000)
