"""Free runs on records that are already split: the defaults beside ARX, and their error bars.

    python bench/records.py FILE.npz ...

A file holds the inputs `u` and the outputs `y` of its training runs, one run after another, and the
first row of each in `starts`. `u_test`, `y_test` and `starts_test` hold its tests likewise. A model
is shown the first `given` outputs of a test; with 0, the test goes on from the last training run.
NaN is an output that was not measured. An input may act on the output in its own row.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import koopdde as kd
from measuring import seconds_of
from public_methods import arx
from public_records import Run
from reporting import print_header, print_row


def runs_in(path: Path) -> tuple[list[Run], list[tuple[Run, int]]]:
    """The training runs, and each test with the number of its outputs that are shown."""
    with np.load(path) as stored:
        train, tests = (
            [
                Run(stored[f"u{end}"][rows].astype(float), stored[f"y{end}"][rows].astype(float))
                for rows in map(slice, stored[f"starts{end}"], [*stored[f"starts{end}"][1:], None])
            ]
            for end in ("", "_test")
        )
        if n_given := int(stored["given"]):
            return train, [(test, n_given) for test in tests]
    return train, [(joined([train[-1], tests[0]]), len(train[-1].y))]


def joined(runs: list[Run]) -> Run:
    return Run(*map(np.concatenate, zip(*runs, strict=True)))


def without_holes(run: Run) -> Run:
    return Run.of(run.u, pd.DataFrame(run.y).interpolate(limit_direction="both").to_numpy())


def start_of(run: Run, n_given: int, window: int) -> tuple[np.ndarray, np.ndarray]:
    """The outputs that are shown, and all inputs. The first row stands for the time before it."""
    earlier = np.zeros(max(window - n_given, 0), dtype=int)
    return run.y[np.r_[earlier, :n_given]], run.u[np.r_[earlier, : len(run.u)]]


def cells_of(path: Path) -> list[str]:
    train, tests = runs_in(path)
    model, linear = kd.KoopmanDDE(dt=1.0, feedthrough=True), arx(without_holes(joined(train)))
    seconds = seconds_of(lambda: model.fit([y for _, y in train], inputs=[u for u, _ in train]))
    parts = []
    for test, n_given in tests:
        truth, (past, u) = test.y[n_given:], start_of(test, n_given, model.window_)
        ours, deviations = model.forecast(past, len(truth), u, return_std=True)
        theirs = linear.run_on(*start_of(without_holes(test), n_given, linear.window))
        parts.append(np.array([ours - truth, theirs - truth, deviations])[:, ~np.isnan(truth)])
    ours, theirs, deviations = np.hstack(parts)
    errors = (f"{np.sqrt(np.mean(own**2)):#.3g}" for own in (ours, theirs))
    return [*errors, f"{np.mean(np.abs(ours) < 2 * deviations):.0%}", f"{seconds:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("files", nargs="+", type=Path)
    files = parser.parse_args().files
    warnings.simplefilter("ignore")
    print_header("record", "koopdde", "ARX", "within two deviations", "fit, s")
    for path in files:
        print_row(path.stem, *cells_of(path))


if __name__ == "__main__":
    main()
