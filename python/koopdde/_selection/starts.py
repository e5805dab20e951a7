"""The linear models from which a channel's search starts."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from .._diagnoses.screening import peak_lags
from .._fitting.noise_models import LOAD_POLE, with_coloured_noise, with_load
from .._fitting.refinement import Fit
from .._model.samples import Samples
from .._model.signals import Equations, Signal, Start, Tap
from .._support.types import Floats
from .facts import Facts
from .policy import Wishes

#: The poles of the leaky sums by which a dead time is judged, whatever the plant's order.
_POLES = (0.6, 0.9)
_ORDERS = (1, 2, 3)
_MOST_ROWS = 2000
#: A start's slowest pole.
_MOST_RADIUS = 0.999


def linear_starts(
    samples: Samples, inputs: list[int], links: list[Tap], wishes: Wishes, facts: Facts
) -> Iterator[Equations]:
    """Of low orders and no noise yet, with the `links` and each of `inputs` at its dead time."""
    lags = _dead_times(samples, inputs, wishes, facts) if inputs else {}
    least = {column: facts.lags.get((column, 0), (0, 0))[0] for column in inputs}
    # Without neighbouring samples, a higher order may swing unseen between them.
    is_sparse = not (samples.measured[1:, 0] & samples.measured[:-1, 0]).any()
    for order in _ORDERS[: min(wishes.far + 1, 3 if inputs and not is_sparse else 1)]:
        own = [(0, lag) for lag in range(order)]
        # A plant of higher order hides part of its lag in what looks like a dead time.
        shifts = {0, order - 1, 3 * (order - 1)} if any(lags.values()) else {0}
        for shift in sorted(shifts):
            driving = [(column, max(lag - shift, least[column])) for column, lag in lags.items()]
            yield regressed(samples, own + links + driving, bool(inputs), 0 in facts.integrating)


def _with_noise(equations: Equations, process: float, measurement: float) -> Equations:
    return equations.changed({0: replace(equations[0], process=process, measurement=measurement)})


def with_white_noises(start: Equations) -> list[Equations]:
    """For exact samples, and for noisy ones. A fit finds the sizes."""
    return [_with_noise(start, 1e-3, 0.0), _with_noise(start, 1e-3, 1e-3)]


def with_exact_steps(start: Equations) -> Equations:
    return _with_noise(start, 0.0, 1e-2)


def with_drifts(start: Equations) -> list[Equations]:
    """A cause that nobody logged misleads the first moves, unless it is there from the start."""
    loaded = with_load(start, 0, LOAD_POLE, start[0].process)
    return [loaded, with_coloured_noise(start)]


def as_cascade(start: Equations) -> Equations:
    """Two equal stores in a row, with the gain and the mean lag of a start of any order."""
    signal, store = start[0], start.width
    own = {lag: slope for (read, lag), slope in signal.slopes.items() if read == 0}
    leak = max(1 - sum(own.values()), 1e-6)
    mean_lag = max(sum((lag + 1) * slope for lag, slope in own.items()) / leak, 1.0)
    share = 2 / (2 + mean_lag)
    feeds = {tap: share * slope / leak for tap, slope in signal.slopes.items() if tap[0]}
    first = Signal({(store, 1): 1 - share} | feeds, share * signal.bias / leak, start=Start())
    second = replace(signal, slopes={(0, 0): 1 - share, (store, 0): share}, bias=0.0)
    return start.changed({0: second, store: first})


def best_of_each_order(fits: list[Fit]) -> list[Fit]:
    ranked = sorted(fits, key=lambda fit: -fit.loss)
    return list({len(fit.equations[0].slopes): fit for fit in ranked}.values())


def _smoothed(series: Floats, pole: float) -> Floats:
    return lfilter([1 - pole], [1, -pole], series - series[:1], axis=0) + series[:1]


def _dead_times(
    samples: Samples, inputs: list[int], wishes: Wishes, facts: Facts
) -> dict[int, int]:
    """For each input, the lag from which it and its leaky sums explain most, given the others."""
    rows = np.flatnonzero(samples.steps & np.roll(samples.measured[:, 0], -1))
    rows, table = rows[:: 1 + len(rows) // _MOST_ROWS], samples.table
    target = table[rows + 1, 0]
    own = np.c_[np.ones(len(rows)), *(_smoothed(table[:, 0], pole)[rows] for pole in _POLES)]
    steps = table[:, 0] - samples.lagged(table[:, 0], 1)
    peaks = peak_lags(samples, steps, inputs, wishes.far) if wishes.far > wishes.near else []
    chosen: dict[int, Floats] = {}
    lags: dict[int, int] = {}
    for column in inputs * min(len(inputs), 2):
        values = table[:, column]
        bank = np.c_[values, values**2, *(_smoothed(values, pole) for pole in _POLES)]
        far = {lag + k for read, lag in peaks if read == column for k in range(-4, 2)}
        tried = np.array(sorted({*range(wishes.near + 1), *far} & {*range(wishes.far + 1)}))
        if span := facts.lags.get((column, 0)):
            tried = np.arange(span[0], min(span[1], wishes.far) + 1)
        known = np.linalg.qr(np.c_[own, *(v for c, v in chosen.items() if c != column)])[0]
        features = bank[rows - np.minimum(samples.ages[rows], tried[:, None])]
        left = features - known @ (known.T @ features)
        gram = left.swapaxes(1, 2) @ left + 1e-9 * len(rows) * np.eye(bank.shape[1])
        moments = (left.swapaxes(1, 2) @ target)[..., None]
        best = int(np.argmax((moments * np.linalg.solve(gram, moments)).sum(axis=(1, 2))))
        chosen[column], lags[column] = features[best], int(tried[best])
    return lags


def regressed(samples: Samples, taps: list[Tap], smooths: bool, integrates: bool) -> Equations:
    """Smoothing both sides alike keeps the equation, and takes out much of the noise's bias."""
    table = _smoothed(_smoothed(samples.table, _POLES[0]), _POLES[0]) if smooths else samples.table
    rows = np.flatnonzero(samples.steps & (samples.ages >= samples.n_given - 1))
    known = np.c_[samples.at(table, taps, rows), np.ones(len(rows))]
    order, level = sum(column == 0 for column, _ in taps), known[:, 0] * integrates
    known[:, :order] -= level[:, None]
    weights = np.linalg.lstsq(known, table[rows + 1, 0] - level, rcond=1e-8)[0]
    weights[0] += integrates * (1 - weights[:order].sum())
    radius = np.abs(np.roots(np.append(1, -weights[:order]))).max(initial=0)
    if smooths and not integrates and radius > _MOST_RADIUS:
        weights[:order] *= (_MOST_RADIUS / radius) ** np.arange(1, order + 1)
    signal = Signal(dict(zip(taps, weights.tolist(), strict=False)), float(weights[-1]))
    return Equations(1, samples.table.shape[1] - 1, (replace(signal, integrates=integrates),))
