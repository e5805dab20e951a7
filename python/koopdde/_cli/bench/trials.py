"""One size of the paper's model: its best support, and what it costs and achieves."""

import math
import time
from typing import Any, NamedTuple

import numpy as np

from ..._data.grid import lag_of
from ..._data.record import Record
from ..._data.trajectories import Trajectories
from ..._estimator import KoopmanDDE, fitted_of
from ..._fitting.paper.overlap import spanning_support
from ..._fitting.paper.sparse_support import widest_sparse_support
from ..._support.checks import silenced
from ..._uncertainty.errors import evaluate
from .data import Parts
from .isolation import memory_rise

#: The supports that are tried, as multiples of the one that spans the centers.
_FACTORS = (1, 0.3, 3, 0.1, 10)
_NARROWEST = 1e-9
_BATCH = 1000
_TIMED_SECONDS = 0.2


class Result(NamedTuple):
    support: float
    solver: str
    fit_seconds: float
    peak_megabytes: float
    steps_per_second: float
    rmse: float
    notes: list[str]


def best_support(settings: dict[str, Any], parts: Parts, n_steps: int) -> float:
    """The support with the least error on the validation part."""
    with silenced():
        model = _fit(settings, parts.train)
        middle = spanning_support(fitted_of(model).surrogate.centers, model.settings_["smoothness"])

        def error(support: float) -> float:
            model = _fit({**settings, "support": support}, parts.train)
            return _rmse(model, parts.validation, n_steps)

        return min((float(f"{middle * factor:.2g}") for factor in _FACTORS), key=error)


def sparse_support(settings: dict[str, Any], parts: Parts) -> float:
    """The widest support that keeps the Gram matrix of these centers sparse."""
    # The centers do not depend on the support, and the narrowest is the cheapest to fit.
    with silenced():
        model = _fit({**settings, "support": _NARROWEST}, parts.train)
    return widest_sparse_support(fitted_of(model).surrogate.centers)


def measure(settings: dict[str, Any], parts: Parts, n_steps: int) -> Result:
    """Meant for a process of its own, whose memory no earlier fit has touched."""
    with silenced():
        # Libraries are loaded, and threads started, at the first fit.
        _fit({**settings, "n_centers": 2}, parts.test[0, : lag_of(parts.delay, parts.dt) + 10])
        peak, start = memory_rise(), time.perf_counter()
        model = _fit(settings, parts.train)
        seconds, megabytes = time.perf_counter() - start, peak() / 1e6
        speed, rmse = _speed(model, parts.test, n_steps), _rmse(model, parts.test, n_steps)
    used, notes = model.settings_, list(model.report_.notes)
    return Result(used["support"], used["solver"], seconds, megabytes, speed, rmse, notes)


def _fit(settings: dict[str, Any], train: Trajectories) -> KoopmanDDE:
    return KoopmanDDE.paper(**settings, progress=False).fit(train)


def _rmse(model: KoopmanDDE, test: Trajectories, n_steps: int) -> float:
    """Over all channels; infinite if a run diverges."""
    errors = evaluate(model, test, n_steps=n_steps).rmse
    rmse = math.hypot(*errors) / math.sqrt(len(errors))
    return math.inf if math.isnan(rmse) else rmse


def _speed(model: KoopmanDDE, test: Trajectories, n_steps: int) -> float:
    """Steps a second, over a batch of histories, in the fastest of a few forecasts."""
    grid, record = fitted_of(model).surrogate.layout.grid, Record.of(test).between_holes()
    rows = np.resize(record.rows(grid.lag, n_steps), _BATCH)
    histories = record.values[rows[:, None] + np.arange(-grid.lag, 1)]
    inputs = record.drive(grid, rows, n_steps)
    times: list[float] = []
    # The first forecast also prepares the model for this horizon.
    while len(times) < 2 or sum(times[1:]) < _TIMED_SECONDS:
        start = time.perf_counter()
        model.forecast(histories, n_steps, inputs)
        times.append(time.perf_counter() - start)
    return _BATCH * n_steps / min(times)
