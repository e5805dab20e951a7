"""The trajectories of a sweep: simulated or read, and then cut into three parts."""

import math
from argparse import Namespace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._data.grid import lag_of
from ..._data.trajectories import Trajectories, trusted
from ..._simulation.simulation import simulate
from ..._support.paths import local_path
from ..arguments import READING, SYSTEMS, given
from ..simulate import built_in, random_histories
from ..sources import read_new, with_some_step

#: Where the training and the validation part end, as shares of all samples.
_CUTS = (0.7, 0.85)
_LEAST_PAIRS, _PAIRS_PER_CENTER = 20_000, 4
#: As in the paper, a run lasts about so many delays.
_DELAYS_IN_RUN = 4
_LEAST_RUNS = 20


class Parts(NamedTuple):
    train: Trajectories
    validation: Trajectories  # chooses the support
    test: Trajectories
    delay: float
    dt: float

    @property
    def n_pairs(self) -> int:
        return sum(len(piece) - lag_of(self.delay, self.dt) - 1 for piece in self.train.values)


def parts_for(arguments: Namespace, most_centers: int) -> Parts:
    data = _simulated(arguments, most_centers) if arguments.source in SYSTEMS else _read(arguments)
    delay = arguments.delay or data.delay
    if delay is None:
        raise ValueError(f"{arguments.source} does not state its delay. Give it with --delay.")
    assert data.dt is not None
    window, total = lag_of(delay, data.dt) + 1, sum(map(len, data.values))
    cuts = [0, *(round(share * total) for share in _CUTS), total]
    least = [window + 1, window + arguments.steps, window + arguments.steps]
    train, validation, test = (_between(data, cuts[i], cuts[i + 1], least[i]) for i in range(3))
    if train is None or validation is None or test is None:
        raise ValueError(
            f"The {total:,} samples are too few: the last two parts, of {1 - _CUTS[1]:.0%} each, "
            f"need {least[-1]:,} in a row, for the delay and {arguments.steps:,} steps. Lower "
            "--steps or --delay, or give a longer record."
        )
    return Parts(train, validation, test, delay, data.dt)


def _simulated(arguments: Namespace, most_centers: int) -> Trajectories:
    name = arguments.source
    if flags := given(arguments, READING):
        flag = next(iter(flags)).replace("_", "-")
        raise ValueError(f"--{flag} is for files, and {name} is a built-in system.")
    system = built_in(name, arguments.set)
    if not (delay := arguments.delay or system.delay):
        raise ValueError("The system has no delay. Give the window's length with --delay.")
    # Nodes that are closer than the samples would only be interpolated.
    dt = arguments.dt or min(SYSTEMS[name][0], delay / max(max(arguments.n_nodes) - 1, 1))
    lag = lag_of(delay, dt)
    pairs_in_run = max((_DELAYS_IN_RUN - 1) * lag + 1, arguments.steps)
    n_pairs = arguments.pairs or max(_LEAST_PAIRS, _PAIRS_PER_CENTER * most_centers)
    count = max(math.ceil((n_pairs / pairs_in_run + 1) / _CUTS[0]), _LEAST_RUNS)
    histories = random_histories(name, count, arguments.random_state)
    values = simulate(system, histories, (lag + pairs_in_run) * dt, dt)
    return trusted(list(values), dt=dt, delay=delay)


def _read(arguments: Namespace) -> Trajectories:
    path = Path(arguments.source)
    if not local_path(path).exists():
        raise ValueError(f"{path} is no file, and none of the systems {', '.join(SYSTEMS)}.")
    if arguments.set or arguments.pairs:
        raise ValueError(f"--set and --pairs are for built-in systems, and {path} is a file.")
    return with_some_step(read_new(path, arguments, bridges=False))


def _between(data: Trajectories, first: int, last: int, least: int) -> Trajectories | None:
    """The stretches of at least `least` samples in that range, with all pieces laid end to end."""
    lengths = np.array([len(piece) for piece in data.values])
    starts, ends = (np.clip(at - np.cumsum(lengths) + lengths, 0, lengths) for at in (first, last))
    spans = [(i, slice(starts[i], ends[i])) for i in np.flatnonzero(ends - starts >= least)]
    if not spans:
        return None
    inputs = data.inputs and [data.inputs[i][span] for i, span in spans]
    return trusted([data.values[i][span] for i, span in spans], inputs=inputs, dt=data.dt)
