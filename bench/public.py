"""Free runs on public records of real plants: the defaults beside ARX, SysIdentPy and jax-sysid.

    python bench/public.py FOLDER [--records emps winding] [--methods koopdde] [--again]

FOLDER holds the files that docs/accuracy.md lists, from https://www.nonlinearbenchmark.org and from
DaISy. Each result is kept in bench/results/public, and the tables show all that are kept.
"""

import sys
import time
import warnings
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import gmean

from measuring import in_new_process, peak_megabytes
from public_methods import METHODS
from public_records import BENCHMARKS, PLANTS
from reporting import choice_parser, kept, print_header, print_row, recall

RECORDS = BENCHMARKS | PLANTS

#: The best published errors, as Champneys et al. (arXiv:2405.10779) and nonlinearbenchmark.org
#: list them. They are quoted, not measured here.
PUBLISHED = {
    "Silverbox multisine, mV": "0.30, GP-NARX",
    "Silverbox arrow, mV": "0.26, polynomial state space; 0.60, GP-NARX",
    "Silverbox arrow within the training range, mV": "0.26, GP-NARX",
    "Wiener–Hammerstein, mV": "0.24, SUBNET",
    "EMPS, mm": "2.6, dynoNet",
    "cascaded tanks, V": "0.19, grey box; 0.31, CT-SUBNET",
}


def measure(folder: Path, record: str, method: str) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    split = RECORDS[record](folder)
    start, cpu_start = time.perf_counter(), time.process_time()
    model = METHODS[method](split.train)
    result = {
        "seconds": time.perf_counter() - start,
        "cpu_seconds": time.process_time() - cpu_start,
        "megabytes": peak_megabytes(),
        "samples": len(split.train.y),
        "model": f"{model.description}; window {model.window}",
        "errors": {
            label: float(np.mean(model.rmse(test, split.n_given) / split.unit))
            for label, test in split.tests.items()
        },
    }
    print(f"{record}, {method}: {result['model']}; {result['seconds']:.1f} s", file=sys.stderr)
    return result


def errors_of(records: list[str]) -> dict[str, dict[str, float]]:
    """The kept errors, by test and then by method."""
    table: dict[str, dict[str, float]] = {}
    for record in records:
        for method in METHODS:
            if result := recall("public", record, method):
                for label, error in result["errors"].items():
                    table.setdefault(label, {})[method] = error
    return table


def cells_of(errors: dict[str, float]) -> list[str]:
    shown = {name: f"{v:#.3g}" if v < 1e6 else "diverges" for name, v in errors.items()}
    return [shown.get(method, "") for method in METHODS]


def print_tables() -> None:
    print_header("test", *METHODS, "published")
    for label, errors in errors_of(list(BENCHMARKS)).items():
        print_row(label, *cells_of(errors), PUBLISHED[label])

    print_header("plant", *METHODS)
    plants = errors_of(list(PLANTS))
    for label, errors in plants.items():
        print_row(label, *cells_of(errors))
    complete = [m for m in METHODS if sum(m in v for v in plants.values()) == len(PLANTS)]
    if "ARX" in complete:
        means = {m: gmean([v[m] / v["ARX"] for v in plants.values()]) for m in complete}
        print_row("geometric mean of the ratios to ARX", *cells_of(means))

    print_header("record", "samples", "koopdde, s", *(f"{name}: CPU s, MB" for name in METHODS))
    for record in RECORDS:
        results = [recall("public", record, method) for method in METHODS]
        if known := next(filter(None, results), None):
            print_row(
                f"`{record}`",
                f"{known['samples']:,}",
                f"{results[0]['seconds']:.1f}" if results[0] else "",
                *(f"{v['cpu_seconds']:.1f}, {v['megabytes']:.0f}" if v else "" for v in results),
            )


def main() -> None:
    parser = choice_parser(__doc__, records=RECORDS, methods=METHODS)
    parser.add_argument("folder", type=Path, help="where the records are")
    chosen, missing = parser.parse_args(), []
    if "jax-sysid" in chosen.methods and not find_spec("jax_sysid"):
        # It holds SciPy to an old release, so `make bench` does not install it.
        print("jax-sysid is left out. To measure it: pip install jax-sysid", file=sys.stderr)
        chosen.methods = [method for method in chosen.methods if method != "jax-sysid"]
    for record in chosen.records:
        try:
            for method in chosen.methods:
                work = partial(in_new_process, measure, chosen.folder, record, method)
                kept(work, "public", record, method, again=chosen.again)
        except FileNotFoundError as error:
            missing.append(str(error))
    print_tables()
    sys.exit("\n".join(missing) or 0)


if __name__ == "__main__":
    main()
