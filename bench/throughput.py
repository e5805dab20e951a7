"""Error against steps a second on Mackey–Glass: our models, the true equation, and rivals.

    python bench/throughput.py [--methods koopdde C] [--again] [--picture FILE]

Each method's results are kept in bench/results/throughput, and the table and the picture show all
that are kept. Compare only speeds from one run: `make bench` measures them all again.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from threadpoolctl import threadpool_info, threadpool_limits

import compiled
import koopdde as kd
import true_equation
from accuracy_cases import Case
from koopdde._native import core
from measuring import cost_of
from reporting import RESULTS, choice_parser, kept, print_header, print_row, recall, short
from rivals import RIVALS, Forecast
from true_equation import DELAY, rk4

N_TRAINING, N_TESTS, HISTORY, N_STEPS = 10_000, 100, 400, 84
TRANSIENT, EXACT_SUBSTEPS = 1000, 32
TOLERANCES = (1e-2, 1e-3, 1e-4, None, 0)
#: The trajectories and the steps of a timed call.
LARGE_BATCH, SMALL_BATCH, ONE_RUN = (5000, 200), (200, 10), (1, 10_000)


class Contender(NamedTuple):
    label: str
    #: From a number of trajectories and of steps to a call that forecasts them.
    prepare: Callable[[int, int], Callable[[], np.ndarray]]
    size: tuple[int, int]
    n_threads: int = 1
    fit_seconds: float | None = None


@cache
def problem() -> tuple[Case, true_equation.Path]:
    """One training series, and tests on other trajectories with the exact past of each."""
    starts = np.random.default_rng(0).uniform(0.5, 1.3, 1 + N_TESTS)
    start = true_equation.Path.constant(starts, EXACT_SUBSTEPS)
    before = rk4(start, TRANSIENT + HISTORY)
    past = before.last_delay(EXACT_SUBSTEPS)
    first, others = (
        past._replace(values=past.values[:, columns], slopes=past.slopes[:, columns])
        for columns in (slice(1), slice(1, None))
    )
    train, truth = rk4(first, N_TRAINING).samples(), rk4(others, N_STEPS).samples()
    return Case(DELAY, 1.0, train, before.samples()[1:, -HISTORY:], truth), others


def from_samples(forecast: Forecast, window: int) -> Callable[[int, int], Any]:
    def prepare(count: int, n_steps: int) -> Callable[[], np.ndarray]:
        histories = np.resize(problem()[0].histories[:, -window:], (count, window, 1))
        return partial(forecast, histories, n_steps)

    return prepare


def from_exact_past(forecast: Callable[..., np.ndarray], substeps: int) -> Callable[..., Any]:
    past = problem()[1].last_delay(substeps)
    return lambda count, n_steps: partial(forecast, past.repeated(count), n_steps)


def ours() -> Iterator[Contender]:
    train = problem()[0].train
    for tolerance in TOLERANCES:
        start = time.perf_counter()
        model = kd.KoopmanDDE(DELAY, 1.0, tolerance=tolerance).fit(train)
        seconds = time.perf_counter() - start
        setting = "default" if tolerance is None else f"tolerance {tolerance:g}"
        prepare = from_samples(model.forecast, model.window_)
        label = f"{setting}, {model.settings_['n_centers']} centers"
        yield Contender(label, prepare, LARGE_BATCH, core.thread_count(0), seconds)


def runge_kutta() -> Iterator[Contender]:
    for label, substeps in {"1 substep": 1, "4 substeps": 4}.items():
        prepare = from_exact_past(lambda past, n_steps: rk4(past, n_steps).samples(), substeps)
        yield Contender(label, prepare, LARGE_BATCH)


def runge_kutta_in_c() -> Iterator[Contender]:
    for substeps in (1, 2, 4):
        integrator = compiled.Integrator(compiled.MACKEY_GLASS, substeps)
        pasts = problem()[1].last_delay(2 * substeps).values.T[..., None]
        label = f"{substeps} substep{'s' * (substeps > 1)}"
        yield Contender(label, partial(integrator.prepared, pasts), LARGE_BATCH)


def jitcdde() -> Iterator[Contender]:
    for tolerance in (1e-6, 1e-9):
        prepare = from_exact_past(true_equation.compiled(tolerance), 8)
        yield Contender(f"rtol {short(tolerance).replace('.0', '')}", prepare, ONE_RUN)


def rival(name: str, window: int, size: tuple[int, int]) -> Iterator[Contender]:
    case = problem()[0]
    settings = kept(partial(RIVALS[name].best_settings, case), "throughput", "settings", name)
    start = time.perf_counter()
    forecast = RIVALS[name].fitted(case, N_TRAINING, *settings)
    seconds = time.perf_counter() - start
    blas = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    n_threads = 1 if size == ONE_RUN else max(blas, default=1)
    yield Contender("", from_samples(forecast, window), size, n_threads, seconds)


METHODS: dict[str, Callable[[], Iterator[Contender]]] = {
    "koopdde": ours,
    "C": runge_kutta_in_c,
    "RK4": runge_kutta,
    "jitcdde": jitcdde,
    "KernelRidge": partial(rival, "KernelRidge", DELAY + 1, SMALL_BATCH),
    "pykoop": partial(rival, "pykoop", DELAY + 1, SMALL_BATCH),
    "reservoirpy": partial(rival, "echo state network", HISTORY, ONE_RUN),
}
TITLES = {"C": "RK4 in C", "RK4": "RK4 in NumPy", "reservoirpy": "echo state network"}
KNOW_THE_EQUATION = {"C", "RK4", "jitcdde"}


def measure(contender: Contender) -> dict[str, Any]:
    case = problem()[0]
    errors = contender.prepare(N_TESTS, N_STEPS)()[:, -1] - case.truth[:, -1]
    work, n_steps = contender.prepare(*contender.size), np.prod(contender.size)
    rate = one_thread_rate = n_steps / cost_of(work, least_runs=3).seconds
    if contender.n_threads > 1:
        with threadpool_limits(1):
            one_thread_rate = n_steps / cost_of(work, least_runs=3).seconds
    return {
        "label": contender.label,
        "error": np.sqrt(np.mean(errors**2)) / case.train.std(),
        "rate": rate,
        "one_thread_rate": one_thread_rate,
        "n_threads": contender.n_threads,
        "fit_seconds": contender.fit_seconds,
    }


def measure_all(method: str) -> list[dict[str, Any]]:
    return [measure(contender) for contender in METHODS[method]()]


def print_table(results: dict[str, list[dict[str, Any]]]) -> None:
    print_header("method", "error", "million steps a second", "threads", "on one thread", "fit, s")
    for method, points in results.items():
        for point in points:
            print_row(
                ", ".join(filter(None, [TITLES.get(method, method), point["label"]])),
                short(point["error"]),
                f"{point['rate'] / 1e6:.3g}",
                str(point["n_threads"]),
                f"{point['one_thread_rate'] / 1e6:.3g}",
                f"{point['fit_seconds']:.1f}" if point["fit_seconds"] else "",
            )


def write_labels(ax: Axes, labels: list[tuple[str, tuple[float, float], str]]) -> None:
    """Each (text, place, colour) goes on the side of its point where it covers the least."""
    FigureCanvasAgg(ax.figure).draw()
    ax.figure.set_layout_engine("none")
    dots = ax.transData.transform([place for _, place, _ in labels])
    taken = [Bbox([dot - 5, dot + 5]) for dot in dots]
    lines = [ax.transData.transform_path(line.get_path()) for line in ax.lines]
    sides = [(x, y) for y in (0, 8, -8, 16, -16, 24, -24) for x in (7, -7)]
    for text, place, color in labels:
        label = ax.annotate(text, place, (0, 0), textcoords="offset points", va="center")
        label.set(fontsize=8, color=color)

        def covered(side: tuple[int, int], label: Any = label) -> float:
            label.set(position=side, ha="left" if side[0] > 0 else "right")
            box = label.get_window_extent()
            n_crossed = sum(line.intersects_bbox(box, filled=False) for line in lines)
            is_outside = box.x0 < ax.bbox.x0 or box.x1 > ax.bbox.x1
            return box.count_overlaps(taken) + is_outside + 0.1 * n_crossed

        covered(min(sides, key=covered))
        taken.append(label.get_window_extent())


def picture(results: dict[str, list[dict[str, Any]]]) -> Figure:
    figure, labels = Figure((8, 4.6), dpi=110, layout="constrained"), []
    ax = figure.subplots()
    for method, points in results.items():
        color, title = f"C{list(METHODS).index(method)}", TITLES.get(method, method)
        is_equation = method in KNOW_THE_EQUATION
        places = [(point["one_thread_rate"], point["error"]) for point in points]
        style = {"color": color, "label": title + ", true equation" * is_equation}
        ax.plot(*np.transpose(places), "s--" if is_equation else "o-", **style)
        for point, place in zip(points, places, strict=True):
            labels.append((point["label"].partition(",")[0] or title, place, color))
    ax.set(xscale="log", yscale="log", xlabel="steps a second, on one thread")
    ax.set_ylabel(f"error after {N_STEPS} steps, in standard deviations")
    ax.set_title("Forecasts of Mackey–Glass: lower right is better", loc="left")
    ax.set_xlim(ax.get_xlim()[0] / 5, 10 * ax.get_xlim()[1])
    ax.grid(color="0.92")
    figure.legend(loc="outside lower center", ncols=3, fontsize=8, frameon=False)
    write_labels(ax, labels)
    return figure


def main() -> None:
    parser = choice_parser(__doc__, methods=METHODS)
    parser.add_argument("--picture", type=Path, default=RESULTS / "throughput.png")
    chosen = parser.parse_args()
    warnings.simplefilter("ignore")
    for method in chosen.methods:
        kept(partial(measure_all, method), "throughput", method, again=chosen.again)
    results = {method: points for method in METHODS if (points := recall("throughput", method))}
    print_table(results)
    if results:
        picture(results).savefig(chosen.picture)
        print(f"\nThe picture is {chosen.picture}.")


if __name__ == "__main__":
    main()
