"""Models without hidden signals that are built by hand, and their step in plain NumPy."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

import koopdde as kd
import reference
from koopdde._data.grid import HistoryGrid
from koopdde._data.record import Record
from koopdde._data.trajectories import Columns
from koopdde._fitting.fitted import Fitted
from koopdde._fitting.report import FitReport
from koopdde._fitting.structure import structure_of
from koopdde._model.layout import Layout
from koopdde._model.lifting import Lifting, Term
from koopdde._model.propagation import Relift
from koopdde._model.region import Region
from koopdde._model.signal_model import SignalModel
from koopdde._model.signals import Equations, KernelTerm, Signal
from koopdde._model.window_model import WindowModel
from model import plain_signals


def term_model(
    rng,
    n=1,
    m=0,
    n_nodes=6,
    ranks=(2,),
    *,
    count=9,
    smoothness=3,
    delay=None,
    reach=np.inf,
    box=np.inf,
    whole=False,
    feedthrough=False,
):
    """A gentle map, whose terms take turns to feed a channel.

    With `whole` or a `delay`, it has a level of kernels on the whole window for each of `ranks`.
    With a `delay`, nodes lie between samples and all are learned. `box` is the region's half-width
    in the scaled units.
    """
    grid = HistoryGrid(delay or n_nodes - 1.0, 1.0, n_nodes)
    offset, scale = rng.uniform(-9, 9, n + m), rng.uniform(0.5, 3, n + m)
    layout = Layout(grid, n, offset, scale, feedthrough=feedthrough)
    region = Region(offset - box * scale, offset + box * scale, np.inf)
    if whole or delay:
        return estimator_of(_window_model(rng, layout, region, len(ranks), count, smoothness))

    def some_taps(size):
        numbers = rng.choice(layout.point_size, min(layout.point_size, size), replace=False)
        return tuple(divmod(number, n_nodes) for number in numbers.tolist())

    signals = []
    for channel in range(n):
        bias, *slopes = rng.uniform(-0.3, 0.3, 3).tolist()
        noise = {"process": 1e-6, "measurement": 1e-8, "owner": channel}
        signals.append(Signal(dict(zip(some_taps(2), slopes, strict=True)), bias, **noise))
    for i, rank in enumerate(ranks):
        taps = some_taps(rank + 2)
        projection = rng.uniform(-1, 1, (rank, len(taps))) / rng.uniform(3, 9)
        centers = rng.uniform(-1, 1, (count, len(taps))) @ projection.T
        weights = rng.uniform(-1, 1, count) / count / len(ranks)
        term = KernelTerm(taps, projection, centers, weights, smoothness, reach=reach)
        signals[i % n] = signals[i % n].with_term(term)
    seen = rng.uniform(-1, 1, (n_nodes + 30, n + m))
    excerpt = Record(seen[:, :n].copy(), seen[:, n:].copy(), np.array([len(seen)]))
    equations = Equations(n, m, tuple(signals))
    return estimator_of(SignalModel(layout, region, equations, excerpt, 50, False, np.inf))


def _window_model(rng, layout, region, n_levels, count, smoothness):
    size = layout.point_size
    learned = layout.n_channels if layout.grid.is_consecutive else layout.state_size
    terms = tuple(Term((i + 1) * count, 2.0 * size / (i + 1)) for i in range(n_levels))
    lifting = Lifting(rng.uniform(-1, 1, (count * n_levels, size)), terms, smoothness, True)
    weights = rng.uniform(-1, 1, (lifting.size, learned)) / max(lifting.size - 1 - size, 1) / 2
    for column in weights.T:
        column[: 1 + size] = 0
        column[[0, *1 + rng.integers(size, size=2)]] = rng.uniform(-0.3, 0.3, 3)
    images = np.zeros((len(lifting.centers), layout.state_size))
    return WindowModel(layout, region, lifting, weights, images, 0.0, None, Relift, 1.0)


def estimator_of(surrogate, **reported):
    grid = surrogate.layout.grid
    if isinstance(surrogate, SignalModel):
        equations = surrogate.equations
        own = {"n_centers": equations.n_centers, "structure": structure_of(equations)}
    else:
        lifting = surrogate.lifting
        own = {"n_centers": len(lifting.centers), "smoothness": lifting.smoothness}
    model = kd.KoopmanDDE.paper(
        grid.delay,
        grid.dt,
        n_nodes=grid.n_nodes,
        affine=True,
        method="least_squares",
        propagation="relift",
        solver="dense",
        feedthrough=surrogate.layout.feedthrough,
        **{"structure": None, **own},
    )
    settings = model.get_params()
    for name in ("n_threads", "progress", "random_state", "max_time"):
        del settings[name]
    report = FitReport(settings, [], 1, None, None, [], surrogate)
    if isinstance(surrogate, SignalModel):
        report = replace(report, noise=surrogate.measurement_noise, **reported)
    model._fitted = Fitted.of(surrogate, report, Columns())
    return model


def with_channels(surrogate, **changes):
    """With these fields of every channel's signal replaced."""
    equations = surrogate.equations
    own = {i: replace(equations[i], **changes) for i in range(equations.n_channels)}
    return replace(surrogate, equations=equations.changed(own))


def typical(rng, layout, shape, inputs=False):
    """Samples (*shape, n) of the states, or (*shape, m) of the inputs."""
    part = slice(layout.n_channels, None) if inputs else slice(layout.n_channels)
    offset, scale = layout.offset[part], layout.scale[part]
    return offset + scale * rng.uniform(-1, 1, (*shape, len(offset))) if len(offset) else None


def _scaled(layout, points):
    return (points - layout.point_offset) / layout.point_scale


def _tables(layout, points):
    parts = np.hsplit(_scaled(layout, points), [layout.state_size])
    shape = len(points), layout.grid.n_nodes
    return np.dstack([part.reshape(*shape, part.shape[1] // shape[1]) for part in parts])


def _term_radii(surrogate, points):
    if isinstance(surrogate, SignalModel):
        tables = _tables(surrogate.layout, points)
        for term in surrogate.equations.terms:
            values = [tables[:, -1 - lag, column] for column, lag in term.taps]
            yield term, plain_signals.radii(term, values)


def plain_lift(surrogate, points):
    """Without the further kernels that a model of signals keeps for its Koopman matrix."""
    scaled = _scaled(surrogate.layout, points)
    parts = [np.ones((len(points), 1)), scaled]
    for term, radii in _term_radii(surrogate, points):
        parts.append(reference.wendland(radii, term.rank, term.smoothness))
    if isinstance(surrogate, WindowModel):
        lifting = surrogate.lifting
        for term in lifting.terms:
            radii = cdist(scaled, lifting.centers[: term.count]) / term.support
            parts.append(reference.wendland(radii, scaled.shape[1], lifting.smoothness))
    return np.hstack(parts)


def plain_step(surrogate, points):
    layout, size = surrogate.layout, surrogate.layout.state_size
    if isinstance(surrogate, WindowModel):
        learned = plain_lift(surrogate, points) @ surrogate.step_weights
    else:
        tables = np.pad(_tables(layout, points), ((0, 0), (0, 1), (0, 0)))
        tables = plain_signals.run(surrogate.equations, tables, layout.grid.lag)
        learned = tables[:, -1, : layout.n_channels]
    last = slice(size - learned.shape[1], size)
    learned = layout.point_offset[last] + layout.point_scale[last] * learned
    return np.hstack([points[:, learned.shape[1] : size], learned])


def plain_rollout(surrogate, starts, n_steps, inputs=None):
    """The states (B, 1 + n_steps, nM), and whether the path has left the region by each step."""
    layout, size = surrogate.layout, surrogate.layout.state_size
    low, high = map(layout.per_entry, (surrogate.region.low, surrogate.region.high))
    nodes = np.empty((len(starts), n_steps, 0))
    if inputs is not None:
        nodes = np.array(
            [reference.embed(u, layout.grid.delay, layout.grid.n_nodes) for u in inputs]
        )
    states, outside = [starts], []
    for step in range(n_steps):
        points = np.hstack([states[-1], nodes[:, step]])
        far = [radii.min(axis=1) > term.reach for term, radii in _term_radii(surrogate, points)]
        outside.append(np.any([((points < low) | (points > high)).any(axis=1), *far], axis=0))
        states.append(plain_step(surrogate, points))
    outside.append(((states[-1] < low[:size]) | (states[-1] > high[:size])).any(axis=1))
    return np.stack(states, axis=1), np.logical_or.accumulate(outside).T
