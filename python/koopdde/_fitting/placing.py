"""What follows from where a model's signals run: its centers, stores' starts and longest lags."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._model.samples import Samples
from .._model.signals import Delay, Equations, KernelTerm, Start, Tap
from .._native import core
from .._support.types import Floats

#: A kernel's support, in diameters of the data. Wide kernels suit smooth functions best.
WIDTH = 2.0
#: Centers are placed on, and terms imitated at, about so many rows.
_MOST_ROWS = 2000
#: The centers of a term are placed again if the data's edge is this share of its span from theirs.
_MOST_SHIFT = 0.15
#: A start's variance is this many times what its regression leaves, and this share of the store's.
_START_CAUTION, _LEAST_START = 4.0, 1e-3
#: A delay reads back this many times as far as it does on the data.
_LAG_MARGIN = 1.1
#: A term's region reaches this many fill distances, and this share of its data's diameter, beyond
#: its centers.
_REACH_IN_FILLS, _REACH_IN_DIAMETERS = 1.5, 0.25


def covering(
    taps: Sequence[Tap],
    values: Floats,
    axes: Floats,
    count: int,
    smoothness: int,
    width: float = WIDTH,
) -> KernelTerm:
    """Kernels of no weight that cover the `values` of the taps, as seen along `axes`."""
    diameter = float(np.linalg.norm(np.ptp(values @ axes.T, axis=0)))
    projection = axes / (width * (diameter or 1.0))
    centers = _spread(values @ projection.T, count)
    return KernelTerm(tuple(taps), projection, centers, np.zeros(len(centers)), smoothness)


def _spread(points: Floats, count: int) -> Floats:
    if points.shape[1] == 1:
        return np.linspace(points.min(), points.max(), count)[:, None]
    return points[core.farthest_points(points, min(count, len(points)), 0.0, 1)[0]]


def width_of(term: KernelTerm, values: Floats) -> float:
    return 1 / (float(np.linalg.norm(np.ptp(values @ term.projection.T, axis=0))) or 1.0)


def term_values(term: KernelTerm, values: Floats) -> Floats:
    return term.at(values @ term.projection.T)


def shaped(term: KernelTerm, values: Floats, targets: Floats, error: float = 1e-9) -> KernelTerm:
    """With the smoothest weights that give about `targets` at the `values` of its taps."""
    rows = slice(None, None, 1 + len(values) // max(_MOST_ROWS, 4 * term.count))
    kernels = term.kernels(values[rows] @ term.projection.T)
    system = np.vstack([kernels, error * np.eye(term.count)])
    weights = np.linalg.lstsq(system, np.append(targets[rows], np.zeros(term.count)), rcond=1e-13)[
        0
    ]
    return replace(term, weights=weights.astype(np.float64))


def resized(
    term: KernelTerm, values: Floats, count: int, width: float, smoothness: int | None = None
) -> KernelTerm:
    """Nearly the same function, on `count` centers that cover the `values` of its taps."""
    smoothness = smoothness or term.smoothness
    other = covering(term.taps, values, term.projection, count, smoothness, width)
    size = float(np.abs(term.weights).max())
    other = shaped(other, values, term_values(term, values), 1e-6 / max(size, 1.0))
    return replace(other, stiffness=term.stiffness)


def lags_of(delay: Delay, samples: Samples, table: Floats) -> Floats:
    """The lag that a delay asks for at each row. A transport's is NaN while it has not filled."""
    law = table[:, delay.law]
    if not delay.is_transport:
        return delay.scale * law
    passed, rows = np.cumsum(np.maximum(law, 1e-9)), np.arange(len(law))
    lags = rows - np.interp(passed - delay.scale, passed, rows, left=np.nan)
    return np.where(lags <= samples.ages, lags, np.nan)


def seen_by(
    equations: Equations, column: int, taps: Sequence[Tap], samples: Samples, table: Floats
) -> Floats:
    """The values of a signal's taps. A curve is also computed all along each history."""
    if not equations.is_curve(column):
        return samples.at(table, taps)
    return samples.at(table, taps, np.flatnonzero(samples.ages >= max(lag for _, lag in taps)))


def placed(equations: Equations, samples: Samples, table: Floats, longest: int | None) -> Equations:
    """`table` holds all columns' estimates. No delay reads beyond the lag `longest`; with None,
    delays and centers stay as they are."""
    signals = []
    for column, signal in equations.items():
        for number, term in enumerate(signal.terms):
            values = seen_by(equations, column, term.taps, samples, table)
            if longest and _has_shifted(term, values @ term.projection.T):
                width = min(max(width_of(term, values), WIDTH / 4), 2 * WIDTH)
                signal = signal.with_term(resized(term, values, term.count, width), number)
        if signal.start:
            signal = replace(signal, start=_start(equations, column, samples, table))
        if signal.start and signal.process:  # noise may drift, but not grow
            pole = float(np.clip(signal.slopes[column, 1], -1, 1))
            signal = replace(signal, slopes={(column, 1): pole})
        if (delay := signal.delay) and longest:
            most = np.nanmax(lags_of(delay, samples, table), initial=1.0)
            needed = int(min(_LAG_MARGIN * most + delay.n_points / 2 + 1, longest))
            signal = replace(signal, delay=delay._replace(longest=max(needed, 1)))
        signals.append(signal)
    return replace(equations, signals=tuple(signals))


def _has_shifted(term: KernelTerm, points: Floats) -> bool:
    gaps = [edge(points, axis=0) - edge(term.centers, axis=0) for edge in (np.min, np.max)]
    span = np.linalg.norm(np.ptp(points, axis=0))
    return term.count > 2**term.rank and bool(np.abs(gaps).max() > _MOST_SHIFT * span)


def _start(equations: Equations, column: int, samples: Samples, table: Floats) -> Start:
    """From the store's channel, and from the inputs that feed it."""
    n, owner = equations.n_channels, equations[column].owner
    inputs = [read for read in sorted(equations.sources(column)) if equations.is_input(read)]
    rows = np.flatnonzero(samples.steps)
    known = np.c_[samples.table[rows + 1, :n][:, owner], table[rows][:, inputs], np.ones(len(rows))]
    own = table[rows, column]
    gram = known.T @ known
    weights = np.linalg.solve(gram + 1e-6 * len(rows) * np.eye(len(gram)), known.T @ own)
    misses = own - known @ weights
    variance = _START_CAUTION * np.mean(misses**2) + _LEAST_START * own.var() + 1e-30
    persistence = np.clip(1 - _START_CAUTION * np.mean(np.diff(misses) ** 2) / variance / 2, 0, 1)
    return Start((owner, *inputs), weights[:-1], float(weights[-1]), variance, float(persistence))


def with_reaches(equations: Equations, samples: Samples, table: Floats) -> Equations:
    """With the region of each term."""

    def reaching(column: int, term: KernelTerm) -> KernelTerm:
        points = seen_by(equations, column, term.taps, samples, table) @ term.projection.T
        fill = core.find_neighbors(term.centers, points, 1, np.inf, 1)[2].max()
        diameter = np.linalg.norm(np.ptp(points, axis=0))
        return replace(term, reach=float(_REACH_IN_FILLS * fill + _REACH_IN_DIAMETERS * diameter))

    signals = (
        replace(signal, terms=tuple(reaching(column, term) for term in signal.terms))
        for column, signal in equations.items()
    )
    return replace(equations, signals=tuple(signals))
