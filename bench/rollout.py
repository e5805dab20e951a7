"""How near the rollout of projected terms comes to the processor's limit, and where the rest goes.

python bench/rollout.py

It needs a C++ compiler, to measure that limit. Exits 1 if one step from Python is too slow.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import koopdde as kd
from koopdde._data.grid import HistoryGrid
from koopdde._data.record import Record
from koopdde._data.trajectories import Columns
from koopdde._fitting.fitted import Fitted
from koopdde._model.layout import Layout
from koopdde._model.region import Region
from koopdde._model.signal_model import SignalModel
from koopdde._model.signals import Equations, KernelTerm, Signal
from koopdde._native import INSTRUCTION_SET
from reporting import print_header, print_row

N_HISTORIES, N_STEPS, LONG_RUN, N_CALLS = 5000, 200, 20_000, 2000
N_TAPS, SMOOTHNESS, N_TURNS = 5, 3, 9
MOST_NORMS_FOR_A_CALL = 2
FLAGS = {
    "baseline": ["-DLANES=2"],
    "avx2": ["-DLANES=4", "-march=x86-64-v3"],
    "avx512": ["-DLANES=8", "-march=x86-64-v4", "-mprefer-vector-width=512"],
}


class Design(NamedTuple):
    n_terms: int
    rank: int
    n_centers: int
    n_inputs: int = 0
    n_nodes: int = 18

    def __str__(self) -> str:
        text = f"{self.n_terms} × {self.n_centers} centers, rank {self.rank}"
        return text + ", an input" * self.n_inputs + f", M = {self.n_nodes}" * (self.n_nodes != 18)


DESIGNS = [
    Design(1, 1, 8),
    Design(1, 2, 16),
    Design(1, 3, 32),
    Design(1, 3, 100),
    Design(4, 1, 12, n_inputs=1),
    Design(2, 2, 24, n_inputs=1),
    Design(1, 3, 32, n_nodes=300),
]


def model_of(design: Design, n_threads: int | None = 1) -> kd.KoopmanDDE:
    """A stable model of one channel with random weights. Speed does not depend on their values."""
    rng, width, count = np.random.default_rng(0), 1 + design.n_inputs, design.n_centers
    grid = HistoryGrid(design.n_nodes - 1.0, 1.0, design.n_nodes)
    layout = Layout(grid, 1, np.zeros(width), np.ones(width))
    numbers = [0, *1 + rng.choice(layout.point_size - 1, N_TAPS - 1, replace=False)]
    taps = tuple(divmod(int(number), design.n_nodes) for number in numbers)
    terms = []
    for projection in rng.uniform(-1, 1, (design.n_terms, design.rank, N_TAPS)) / 9:
        centers = rng.uniform(-1, 1, (count, N_TAPS)) @ projection.T
        weights = rng.uniform(-1, 1, count) / (count * design.n_terms)
        terms.append(KernelTerm(taps, projection, centers, weights, SMOOTHNESS, reach=1.0))
    channel = Signal(dict.fromkeys(taps, 0.1), 0.1, terms=tuple(terms), process=1e-6)
    equations = Equations(1, design.n_inputs, (channel,))
    region = Region(np.full(width, -9.0), np.full(width, 9.0), np.inf)
    seen = rng.uniform(-1, 1, (2 * design.n_nodes, width))
    excerpt = Record(seen[:, :1], seen[:, 1:], np.array([len(seen)]))
    surrogate = SignalModel(layout, region, equations, excerpt, 0, False, np.inf)
    model = kd.KoopmanDDE(n_threads=n_threads)
    model._fitted = Fitted(surrogate, None, Columns())  # type: ignore[arg-type]
    return model


def forecast_of(
    design: Design, batch: tuple[int, ...], n_steps: int, n_threads: int | None = 1
) -> Callable[[], object]:
    rng = np.random.default_rng(0)
    history = rng.uniform(-1, 1, (*batch, design.n_nodes, 1))
    inputs = rng.uniform(-1, 1, (*batch, design.n_nodes + n_steps, 1)) if design.n_inputs else None
    return partial(model_of(design, n_threads).forecast, history, n_steps, inputs)


def best_times(*calls: Callable[[], object], repeats: int = 1) -> list[float]:
    """Nanoseconds for each call. They take turns, so that a busy spell slows them all alike."""
    best = [np.inf] * len(calls)
    for _ in range(N_TURNS):
        for i, call in enumerate(calls):
            start = time.perf_counter_ns()
            for _ in range(repeats):
                call()
            best[i] = min(best[i], (time.perf_counter_ns() - start) / repeats)
    return best


def instruction_times() -> tuple[float, float]:
    """The nanoseconds of a multiply-add and of a root."""
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "rates"), Path(__file__).with_name("instruction_rates.cpp")
        flags = ["-std=c++17", "-O3", "-fno-math-errno", "-ffp-contract=fast"]
        compiler = os.environ.get("CXX", "c++")
        subprocess.check_call([compiler, *flags, *FLAGS[INSTRUCTION_SET], source, "-o", program])
        multiply_add, root = map(float, subprocess.check_output([program]).split())
    return multiply_add, root


def kernel_limit(rank: int, multiply_add: float, root: float) -> float:
    """The time of one kernel value on the busier of two units. Subtractions count as free."""
    exponent = rank // 2 + 2 * SMOOTHNESS + 1
    power = exponent.bit_length() + exponent.bit_count() - 2
    # Two minima, the polynomial, the power, their product, and the weight.
    count = 2 + SMOOTHNESS + power + 2
    if rank == 1:
        return count * multiply_add
    if INSTRUCTION_SET == "avx512":  # where the root is refined from an estimate
        return (count + rank + 7) * multiply_add
    return max((count + rank) * multiply_add, root)


def cells_of(design: Design, multiply_add: float, root: float) -> list[str]:
    """The parts are differences: to a model with no terms, and to one with twice the centers."""
    variants = design._replace(n_terms=0), design, design._replace(n_centers=2 * design.n_centers)
    batches = [forecast_of(variant, (N_HISTORIES,), N_STEPS) for variant in variants]
    frame, whole, doubled = np.array(best_times(*batches)) / (N_HISTORIES * N_STEPS)
    (threaded,) = best_times(forecast_of(design, (N_HISTORIES,), N_STEPS, None))
    (alone,) = best_times(forecast_of(design, (), LONG_RUN))
    limit = design.n_terms * design.n_centers * kernel_limit(design.rank, multiply_add, root)
    kernels = doubled - whole
    parts = limit, kernels - limit, whole - kernels - frame, frame
    shares = (f"{part / whole:.0%}" for part in parts)
    rate = 1e3 * N_HISTORIES * N_STEPS / threaded
    return [str(design), f"{whole:.1f}", *shares, f"{rate:.0f}", f"{alone / LONG_RUN:.0f}"]


def main() -> int:
    multiply_add, root = instruction_times()
    print(f"{INSTRUCTION_SET}: a multiply-add takes {multiply_add:.3f} ns, a root {root:.3f} ns.")
    speeds = "million steps a second, all cores", "ns a step, one trajectory"
    print_header("terms", "ns a step", "limit", "waits", "set-up", "frame", *speeds)
    for design in DESIGNS:
        print_row(*cells_of(design, multiply_add, root))
    print_header("one step from Python", "µs", "÷ `np.linalg.norm`")
    ratios = []
    for design in (Design(1, 3, 100), Design(4, 1, 12, n_inputs=1)):
        norm = partial(np.linalg.norm, np.ones(18))
        ours, theirs = best_times(forecast_of(design, (), 1, None), norm, repeats=N_CALLS)
        ratios.append(ours / theirs)
        print_row(str(design), f"{ours / 1e3:.1f}", f"{ratios[-1]:.2f}")
    return int(max(ratios) > MOST_NORMS_FOR_A_CALL)


if __name__ == "__main__":
    sys.exit(main())
