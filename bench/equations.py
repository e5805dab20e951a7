"""Forecasts beside RK4 in C on the true equation, at equal error and on one thread.

    python bench/equations.py [--equations stiff distributed network] [--quick]

RK4 starts from the exact past, and takes the fewest substeps with which it errs no more than the
model. On the stiff equation stability sets that number, so an implicit method would need fewer.
It needs a C compiler.
"""

import argparse
import time
import warnings
from typing import NamedTuple

import numpy as np

import koopdde as kd
from compiled import MACKEY_GLASS, WIDE, Equation, Integrator, Link, network, waves
from measuring import cost_of
from reporting import print_header, print_row, short

N_TIMED_STEPS, N_TIMED_NUMBERS = 200, 1_000_000


class Case(NamedTuple):
    equation: Equation
    substeps: tuple[int, ...]  # those that RK4 may take, and last those of the truth
    n_transient: int = 500
    n_samples: int = 300  # in each training run
    horizon: int = 84


def spread_links(spacing: float) -> list[Link]:
    """Delays from 12 to 22, weighted by a smooth bump: the trapezoidal rule on the stored past."""
    delays = np.arange(12 + spacing, 22 - spacing / 2, spacing)
    weights = np.sin(np.pi * (delays - 12) / 10) ** 4
    return [Link(0, 0, *own) for own in zip(delays, weights / weights.sum(), strict=True)]


CASES = {
    "plain": Case(MACKEY_GLASS, (1, 2, 4, 8, 32)),
    # Births pass through a stage that lasts 0.005, and that is not seen.
    "stiff": Case(
        MACKEY_GLASS._replace(
            drift="i ? -200 * x[1][b] : x[1][b] - 0.1 * x[0][b]",
            links=lambda _: [Link(1, 0, 17.0, 200.0)],
            n_variables=2,
        ),
        (80, 160, 320),
    ),
    "distributed": Case(MACKEY_GLASS._replace(delay=22.0, links=spread_links), (1, 2, 4, 8, 16)),
    # This sigmoid is cheaper than tanh, and any compiler vectorises it.
    "network": Case(network(8, "return x / sqrt(1 + x * x);"), (1, 2, 4, 16), 16, 64, 33),
}


def cells_of(case: Case, tolerance: float | None) -> list[str]:
    equation, exact = case.equation, case.substeps[-1]
    truth, pasts = Integrator(equation, exact, keeps_past=True), waves(equation, exact, 2 * WIDE)
    if equation.n_seen == 1:  # a population
        pasts = 0.9 + 0.2 * pasts
    before, pasts = truth.advanced(pasts, case.n_transient)
    after = truth.advanced(pasts, case.n_samples)[0]
    train = np.hstack([before[:WIDE, -min(case.n_transient, 50) :], after[:WIDE]])
    future = after[WIDE:, : case.horizon]

    def error_of(paths: np.ndarray) -> float:
        return float(np.sqrt(np.mean((paths - future) ** 2)) / train.std())

    start = time.perf_counter()
    model = kd.KoopmanDDE(equation.delay + equation.dt, equation.dt, tolerance=tolerance).fit(train)
    seconds = time.perf_counter() - start
    model.set_params(n_threads=1)
    histories = before[WIDE:, -model.window_ :]
    error = error_of(model.forecast(histories, case.horizon))
    for substeps in case.substeps[:-1]:
        integrator, own = Integrator(equation, substeps), pasts[WIDE:, :: exact // substeps]
        if (their_error := error_of(integrator.prepared(own, WIDE, case.horizon)())) <= error:
            break
    count = N_TIMED_NUMBERS // (N_TIMED_STEPS * equation.n_seen * WIDE) * WIDE
    batch = np.resize(histories, (count, *histories.shape[1:]))
    ours, theirs = (
        count * N_TIMED_STEPS / cost_of(work, least_runs=3).seconds / 1e6
        for work in (
            lambda: model.forecast(batch, N_TIMED_STEPS),
            integrator.prepared(own, count, N_TIMED_STEPS),
        )
    )
    first = f"{seconds:.1f}", short(error), f"{ours:.3g}"
    return [*first, str(substeps), short(their_error), f"{theirs:.3g}", f"{ours / theirs:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--equations", nargs="*", choices=list(CASES), default=list(CASES))
    parser.add_argument("--quick", action="store_true", help="only at a tolerance of 0.01")
    chosen = parser.parse_args()
    warnings.simplefilter("ignore")
    rate = "million steps a second"
    theirs = "RK4's substeps", "its error", f"its {rate}", "ours ÷ its speed"
    print_header("equation", "tolerance", "fit, s", "error", rate, *theirs, n_labels=2)
    for name in chosen.equations:
        for tolerance in [0.01] if chosen.quick else [1e-3, None]:
            print_row(name, str(tolerance or "default"), *cells_of(CASES[name], tolerance))


if __name__ == "__main__":
    main()
