"""A network of delayed neurons: the fit's time and memory, the links found, and the saved size.

    python bench/network.py [SIZE ...] [--noise 0.02] [--workers 2]

Each neuron is driven by two others. A link's delay counts as found if the model reads its source
within a sample of it, and nowhere more than three samples away. It needs a C compiler.
"""

import argparse
import tempfile
import warnings
from contextlib import ExitStack
from pathlib import Path

import numpy as np

import koopdde as kd
from compiled import Integrator, network, waves
from measuring import cost_of, in_new_process, peak_megabytes, seconds_of
from reporting import print_header, print_row, short

N_TRAINING, N_TESTS, N_SAMPLES, N_GIVEN, SUBSTEPS = 30, 5, 63, 30, 4


def cells_of(size: int, noise: float, n_workers: int) -> list[str]:
    warnings.simplefilter("ignore")
    equation = network(size)
    pasts = waves(equation, SUBSTEPS, N_TRAINING + N_TESTS)
    x = Integrator(equation, SUBSTEPS).prepared(pasts, len(pasts), N_SAMPLES)()
    seen = x + noise * np.random.default_rng(2).standard_normal(x.shape)
    dt, tolerance = equation.dt, None if noise else 0.01
    model = kd.KoopmanDDE(equation.delay + dt, dt, tolerance=tolerance)
    with ExitStack() as stack:
        if n_workers:
            from distributed import Client

            local = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
            stack.enter_context(Client(n_workers=n_workers, **local))
        seconds = seconds_of(lambda: model.fit(seen[:N_TRAINING]))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "network.npz")
        saving = seconds_of(lambda: (model.save(path), kd.load(path)))
        n_bytes = path.stat().st_size
    histories, future = seen[N_TRAINING:, :N_GIVEN], x[N_TRAINING:, N_GIVEN:]
    error = np.sqrt(np.mean((model.forecast(histories, future.shape[1]) - future) ** 2)) / x.std()
    peak, batch = peak_megabytes(), np.resize(histories, (100, N_GIVEN, size))
    rate = 100 * 30 / cost_of(lambda: model.forecast(batch, 30)).seconds

    found = {
        (target, source): np.array(lags)
        for target, sources in model.report_.drivers.items()
        for source, lags in sources.items()
        if source != target
    }
    true = {
        (f"x{own.target + 1}", f"x{own.source + 1}"): own.delay / dt for own in equation.links(dt)
    }
    gaps = [np.abs(found[link] - lag) for link, lag in true.items() if link in found]
    n_timed = sum(own.min() <= 1 and own.max() <= 3 for own in gaps)
    links = f"{len(gaps) / len(true):.1%}", f"{n_timed / len(true):.1%}", len(found) - len(gaps)
    costs = f"{seconds:.0f}", f"{peak:.0f}"
    saved = f"{n_bytes / 1e6:.2f}", f"{saving:.1f}"
    return [str(size), *costs, short(error), *map(str, links), *saved, f"{rate:,.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sizes", nargs="*", type=int, default=[1000], help="numbers of neurons")
    parser.add_argument("--noise", type=float, default=0.0, help="of the measurements")
    parser.add_argument("--workers", type=int, default=0, help="of a local Dask cluster")
    chosen = parser.parse_args()
    links = "links found", "with their delay", "false links"
    saved = "saved, MB", "save and load, s"
    print_header("neurons", "fit, s", "peak, MB", "error", *links, *saved, "steps a second")
    for size in chosen.sizes:
        print_row(*in_new_process(cells_of, size, chosen.noise, chosen.workers))


if __name__ == "__main__":
    main()
