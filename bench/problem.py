"""One point of the speed benchmark: its sizes, its data, and the models that stages start from."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

import koopdde as kd
from koopdde._data.grid import HistoryGrid
from koopdde._native import core

DELAY, DT, LAG = 17.0, 0.17, 100
N_STEPS = 30
RIDGE = 1e-8
_PAIRS_IN_TRAJECTORY, _TRANSIENT = 5000, 2000


@cache
def _trajectories(count: int) -> np.ndarray:
    duration = DT * (_TRANSIENT + LAG + _PAIRS_IN_TRAJECTORY)
    histories = np.random.default_rng(0).uniform(0.5, 1.3, (count, 1))
    return kd.simulate(kd.systems.mackey_glass(), histories, duration, DT)[:, _TRANSIENT:]


@dataclass(frozen=True)
class Sizes:
    centers: int = 1500
    nodes: int = 6
    pairs: int = 50_000
    batch: int = 2000
    threads: int = core.thread_count(0)


class Problem:
    """Mackey–Glass states on the attractor, and a kernel that is wide against them."""

    def __init__(self, sizes: Sizes) -> None:
        self.sizes = sizes
        grid = HistoryGrid(DELAY, DT, sizes.nodes)
        x = _trajectories(-(-sizes.pairs // _PAIRS_IN_TRAJECTORY))
        states = np.stack([grid.states_at(one, np.arange(LAG, len(one))) for one in x])
        self.points = states[:, :-1].reshape(-1, sizes.nodes)[: sizes.pairs]
        self.successors = states[:, 1:].reshape(-1, sizes.nodes)[: sizes.pairs]
        self.starts = np.random.default_rng(0).choice(self.points, sizes.batch)
        self.n_neighbors = min(max(100, 3 * sizes.nodes), sizes.pairs)
        self.support = 3.0 * sizes.nodes**0.5

    def estimator(self, **changes: Any) -> kd.KoopmanDDE:
        settings = {
            "n_nodes": self.sizes.nodes,
            "n_centers": self.sizes.centers,
            "n_neighbors": self.n_neighbors,
            "radius": np.inf,
            "support": self.support,
            "ridge": RIDGE,
            "solver": "dense",
            "progress": False,
        }
        return kd.KoopmanDDE.paper(DELAY, DT, **settings | changes)

    def fitted(self, **changes: Any) -> kd.KoopmanDDE:
        return self.estimator(**changes).fit_pairs(self.points, self.successors)

    @cached_property
    def model(self) -> kd.KoopmanDDE:
        return self.fitted()

    @cached_property
    def centers(self) -> np.ndarray:
        return self.points[core.farthest_points(self.points, self.sizes.centers, 0.0, 0)[0]]
