"""The speed benchmark's results as a table, a JSON file and plots."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

from matplotlib.figure import Figure

from measuring import Cost
from problem import Sizes
from stages import OURS, STAGES

HEADER = (
    "| stage | p | M | N | batch | threads | ours | MB | of GEMM rate | others: time ÷ ours, MB |\n"
    "| --- | ---: | ---: | ---: | ---: | ---: | ---: | ---: | ---: | --- |"
)


@dataclass(frozen=True)
class Result:
    stage: str
    sizes: Sizes
    costs: dict[str, Cost]
    limit_seconds: float | None  # the stage's products alone, at the machine's GEMM rate

    def row(self) -> str:
        ours = self.costs[OURS]
        others = [
            f"{name} {cost.seconds / ours.seconds:.1f}×, {cost.megabytes:.0f}"
            + " **(we lose)**" * (cost.seconds < ours.seconds)
            for name, cost in self.costs.items()
            if name != OURS
        ]
        cells = [
            self.stage,
            *(f"{size:,}" for size in asdict(self.sizes).values()),
            f"{ours.seconds:.3g} s" if ours.seconds >= 1 else f"{1e3 * ours.seconds:.3g} ms",
            f"{ours.megabytes:.0f}",
            f"{self.limit_seconds / ours.seconds:.0%}" if self.limit_seconds else "",
            "; ".join(others),
        ]
        return f"| {' | '.join(cells)} |"


def write_files(results: list[Result], base: Sizes, machine: dict[str, str], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    table = "\n".join([HEADER, *(result.row() for result in results), ""])
    (folder / "speed.md").write_text(table, encoding="utf-8")
    records = [
        asdict(result) | {"costs": {name: cost._asdict() for name, cost in result.costs.items()}}
        for result in results
    ]
    (folder / "speed.json").write_text(json.dumps({"machine": machine, "results": records}))
    _plot(results, base, "seconds", lambda cost: cost.seconds).savefig(folder / "speed.png")
    _plot(results, base, "MB", lambda cost: max(cost.megabytes, 1)).savefig(folder / "memory.png")


def _plot(results: list[Result], base: Sizes, unit: str, value: Callable[[Cost], float]) -> Figure:
    """A row for each stage, and a column for each size that it is swept over."""
    stages = list(dict.fromkeys(result.stage for result in results))
    names = list(dict.fromkeys(name for result in results for name in result.costs))
    figure = Figure((15, 2.1 * len(stages) + 0.6), layout="constrained")
    grid, lines = figure.subplots(len(stages), len(asdict(base)), squeeze=False), {}
    for stage, row in zip(stages, grid, strict=True):
        row[0].set_ylabel(f"{stage}\n{unit}")
        for size, ax in zip(asdict(base), row, strict=True):
            ax.set(xlabel=size, xscale="log", yscale="log", visible=size in STAGES[stage].swept)
            sweep = {
                getattr(result.sizes, size): result
                for result in results
                if result.stage == stage
                and asdict(result.sizes) | {size: 0} == asdict(base) | {size: 0}
            }
            for color, name in enumerate(names):
                at = [x for x in sorted(sweep) if name in sweep[x].costs]
                values = [value(sweep[x].costs[name]) for x in at]
                (lines[name],) = ax.plot(at, values, "o-", color=f"C{color}", markersize=3)
            if unit == "seconds" and STAGES[stage].operations:
                limits = [sweep[x].limit_seconds for x in sorted(sweep)]
                (lines["GEMM limit"],) = ax.plot(sorted(sweep), limits, "k:")
            ax.set_xticks(sorted(sweep), [f"{x:,}" for x in sorted(sweep)], fontsize="small")
            ax.set_xticks([], minor=True)
    figure.legend(lines.values(), lines, loc="outside upper center", ncols=len(lines))
    return figure
