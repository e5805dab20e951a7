"""The default fit on random plants that it has never met. Exits 1 if a target is missed.

python bench/random_plants.py [--parts errors rounding long worth] [--plants N] [--seed FIRST]

errors    the error of a free run, over that of linear ARX
rounding  the same fits to records in single precision, which should end within 20%
long      the time and the memory of fits to 40,000 samples
worth     the error with each move and each rule taken out; some thirty fits for each plant

The seeds are new on each run. To repeat a run, give the first seed that it printed.
"""

import argparse
import secrets
import sys
import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

import ablations
import koopdde as kd
from measuring import in_new_process, peak_megabytes, seconds_of
from plant_generator import CHANCES, N_FORECAST, N_GIVEN, Case, random_case
from public_methods import arx
from reporting import print_header, print_row, short

#: A run that diverges counts as this error, in standard deviations.
WORST_ERROR = 3.0
#: Two errors are alike if they are within this factor.
ALIKE = 1.2
LONG_SAMPLES, LONG_PLANTS, MOST_SECONDS, MOST_MEGABYTES = 40_000, 3, 60, 1000


class Outcome(NamedTuple):
    error: float
    n_tried: int  # models; unlike the time, this does not depend on the machine
    kept: frozenset[str]  # the moves that any search kept


def error_of(model: kd.KoopmanDDE, case: Case) -> float:
    y, u = case.test.y, case.test.u
    run, _ = model.forecast(y[:N_GIVEN], N_FORECAST, u, return_outside=True)
    with np.errstate(all="ignore"):
        return float(np.fmin(np.sqrt(np.mean((run - y[N_GIVEN:]) ** 2)) / y.std(), WORST_ERROR))


def arx_error(case: Case) -> float:
    return min(arx(case.train).rmse(case.test, N_GIVEN)[0] / case.test.y.std(), WORST_ERROR)


def outcome(case: Case, left_out: str | None = None, precision: type = np.float64) -> Outcome:
    u, y = (values.astype(precision) for values in case.train)
    with warnings.catch_warnings(action="ignore"), ablations.without(left_out):
        model = kd.KoopmanDDE(dt=1.0, n_threads=1, progress=False).fit(y, inputs=u)
        trace = model.report_.trace
        kept = frozenset(step.move.split(":")[0] for step in trace if step.verdict == "kept")
        return Outcome(error_of(model, case), len(trace), kept)


def outcomes(cases: Iterable[Case], jobs: int, **changes: object) -> list[Outcome]:
    return Parallel(jobs)(delayed(outcome)(case, **changes) for case in cases)


def errors_of(found: list[Outcome]) -> np.ndarray:
    return np.array([own.error for own in found])


def typical(ratios: np.ndarray) -> float:
    return float(np.exp(np.log(ratios).mean()))


def print_errors(cases: dict[int, Case], errors: np.ndarray) -> None:
    ratios, seeds = errors / list(map(arx_error, cases.values())), np.array(list(cases))
    print_header("plants", "count", "error ÷ ARX's", "worse than ARX", "worst", "its seed")
    for part in ("all", *CHANCES):
        chosen = np.array([part in ("all", *case.parts) for case in cases.values()])
        if (own := ratios[chosen]).size:
            figures = len(own), short(typical(own)), (own > 1).sum(), short(own.max())
            print_row(part, *map(str, figures), str(seeds[chosen][own.argmax()]))
    print("\nRatios are geometric means.")


def rounding_holds(cases: dict[int, Case], errors: np.ndarray, jobs: int) -> bool:
    rounded = errors_of(outcomes(cases.values(), jobs, precision=np.float32))
    factors = np.maximum(rounded / errors, errors / rounded)
    missed = [seed for seed, factor in zip(cases, factors, strict=True) if factor > ALIKE]
    print(f"\nSingle precision changes the error by a factor of {factors.max():.3f} at most.")
    if missed:
        print(f"**Missed** {ALIKE} at the seeds {', '.join(map(str, missed))}.")
    return not missed


def long_fit(seed: int) -> tuple[str, float, float, float]:
    warnings.simplefilter("ignore")
    case, model = random_case(seed, LONG_SAMPLES), kd.KoopmanDDE(dt=1.0, progress=False)
    seconds = seconds_of(lambda: model.fit(case.train.y, inputs=case.train.u))
    megabytes = peak_megabytes()
    return ", ".join(case.parts), error_of(model, case) / arx_error(case), seconds, megabytes


def long_fits_hold(seeds: Iterable[int]) -> bool:
    limits = f"seconds (≤ {MOST_SECONDS})", f"peak MB (≤ {MOST_MEGABYTES})"
    print_header("seed", f"{LONG_SAMPLES:,} samples of", "error ÷ ARX's", *limits, n_labels=2)
    holds = True
    for seed in seeds:
        parts, ratio, seconds, megabytes = in_new_process(long_fit, seed)
        figures = (seconds, MOST_SECONDS), (megabytes, MOST_MEGABYTES)
        cells = (f"{value:.0f}" + " **missed**" * (value > most) for value, most in figures)
        print_row(str(seed), parts or "lags", short(ratio), *cells)
        holds &= all(value <= most for value, most in figures)
    return holds


def print_worth(cases: dict[int, Case], whole: list[Outcome], names: list[str], jobs: int) -> None:
    """Ratios are to the whole search. An error above 1 says that what was taken out is of use. A
    plant on which no search kept a move counts as unchanged without it."""
    print_header(
        "without", "plants refitted", "error", "± standard error", "worse", "better", "models tried"
    )
    for name in names:
        concerned = [
            i for i, own in enumerate(whole) if name in own.kept or name in ablations.RULES
        ]
        found, plants = list(whole), list(cases.values())
        again = outcomes([plants[i] for i in concerned], jobs, left_out=name)
        for number, own in zip(concerned, again, strict=True):
            found[number] = own
        ratios = errors_of(found) / errors_of(whole)
        doubt = typical(ratios) * np.log(ratios).std(ddof=1) / np.sqrt(len(ratios))
        print_row(
            f"the move `{name}`" if name in ablations.MOVES else f"the rule: {name}",
            str(len(concerned)),
            f"{typical(ratios):.3f}",
            f"{doubt:.3f}",
            str((ratios > ALIKE).sum()),
            str((ratios < 1 / ALIKE).sum()),
            f"{sum(own.n_tried for own in found) / sum(own.n_tried for own in whole):.2f}",
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parts = ["errors", "rounding", "long", "worth"]
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts[:-1])
    parser.add_argument("--plants", type=int, default=100)
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**9), help="the first")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default one a core")
    parser.add_argument(
        "--without", nargs="+", choices=ablations.NAMES, metavar="NAME", help="these rows of worth"
    )
    given = parser.parse_args()
    if given.plants < 2 or given.seed < 0:
        parser.error("--plants must be 2 or more, and --seed 0 or more")
    seeds, holds = range(given.seed, given.seed + given.plants), True
    print(f"Seeds {seeds[0]} to {seeds[-1]}.", flush=True)
    if set(given.parts) != {"long"}:
        cases = {seed: random_case(seed) for seed in seeds}
        whole = outcomes(cases.values(), given.jobs)
    if "errors" in given.parts:
        print_errors(cases, errors_of(whole))
    if "rounding" in given.parts:
        holds &= rounding_holds(cases, errors_of(whole), given.jobs)
    if "long" in given.parts:
        holds &= long_fits_hold(seeds[:LONG_PLANTS])
    if "worth" in given.parts:
        print_worth(cases, whole, given.without or ablations.NAMES, given.jobs)
    sys.exit(int(not holds))


if __name__ == "__main__":
    main()
