"""koopdde simulate"""

from argparse import Namespace

import numpy as np

from .. import systems
from .._simulation.simulation import simulate
from .._support.memory import require_memory
from .._support.types import Floats
from .arguments import SYSTEMS
from .outputs import check_outputs, opened, write_table


def run(arguments: Namespace) -> None:
    output = arguments.output
    suffix = output.suffix.lower() if output else ""
    if suffix in (".npy", ".mat", ".xlsx", ".xls"):
        raise ValueError(f"simulate writes CSV or .npz, not {suffix}. Choose another name.")
    check_outputs(output, None, [])
    system = built_in(arguments.system, arguments.set)
    dt = arguments.dt or SYSTEMS[arguments.system][0]
    values = simulate(system, _histories(arguments), arguments.duration, dt)
    if suffix == ".npz":
        with opened(output) as file:
            np.savez(file, values=values, dt=dt, tau=system.delay)
        return
    n_runs, _, n = values.shape
    names = ["time", *(["x"] if n == 1 else [f"x{i + 1}" for i in range(n)])]
    grouped = n_runs > 1
    rows = (
        [run] * grouped + [f"{k * dt:.15g}", *sample.tolist()]
        for run, samples in enumerate(values)
        for k, sample in enumerate(samples)
    )
    write_table(output, ["run"] * grouped + names, rows)


def built_in(system: str, values: list[tuple[str, float]]) -> systems.System:
    make = getattr(systems, system)
    known = make().parameters
    for name, _ in values:
        if name not in known:
            raise ValueError(f"{system} has no parameter {name!r}; it has {', '.join(known)}.")
    return make(**dict(values))


def random_histories(system: str, count: int, seed: int) -> Floats:
    _, low, high = SYSTEMS[system]
    require_memory(8 * count * len(low), "The simulation", "Ask for fewer runs.")
    return np.random.default_rng(seed).uniform(low, high, (count, len(low)))


def _histories(arguments: Namespace) -> Floats:
    _, low, _ = SYSTEMS[arguments.system]
    if arguments.history is None:
        return random_histories(arguments.system, arguments.runs or 1, arguments.random_state)
    if len(arguments.history) != len(low):
        raise ValueError(
            f"--history takes one number for each channel, and {arguments.system} has {len(low)}."
        )
    return np.array([arguments.history])
