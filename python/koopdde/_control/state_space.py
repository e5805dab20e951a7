"""The model near an equilibrium, as a linear system from its inputs to its newest sample."""

from typing import Any, NamedTuple

import numpy as np
from scipy import signal, sparse
from scipy.sparse.csgraph import breadth_first_order

from .._estimator import KoopmanDDE, fitted_of
from .._live.observer import spreads_of
from .._matching.records import constant_inputs
from .._model.layout import Layout
from .._model.region import ExtrapolationWarning
from .._model.surrogate import StepMap
from .._support.checks import finite_array, warn
from .._support.types import Floats, Mask

#: A point that one step moves by more than this many spreads is no equilibrium.
_MOST_DRIFT = 1e-3
_NEWTON_STEPS = 12


class _System(NamedTuple):
    """next state = a @ state + b @ inputs, and sample = c @ state."""

    a: Floats
    b: Floats
    c: Floats


def linearize(model: KoopmanDDE, equilibrium: Any, *, inputs: Any = None) -> signal.StateSpace:
    """The linear system that describes small departures from an equilibrium.

    Parameters
    ----------
    model : KoopmanDDE
        Fitted with inputs.
    equilibrium : Equilibrium, float or (n,) array
        One that `koopdde.equilibria` found, or the value of each channel at rest.
    inputs : float or (m,) array
        The constant inputs that hold it.

    Returns
    -------
    scipy.signal.StateSpace
        Discrete, at the model's `dt`, from the inputs to the newest sample. Both are departures
        from the equilibrium, in the data's units. Dead times are chains of states, and lags that
        the model does not read have none. D is 0 unless the model has `feedthrough`.

    Warns
    -----
    UserWarning
        If the model does not rest there under these inputs.
    ExtrapolationWarning
        If the point is outside the region of the training data.

    Examples
    --------
    >>> import numpy as np, koopdde as kd
    >>> from scipy import signal
    >>> u, x = np.random.default_rng(0).uniform(-1, 1, 200), np.zeros(200)
    >>> for k in range(2, 199):
    ...     x[k + 1] = 0.8 * x[k] + 0.3 * u[k - 2]
    >>> model = kd.KoopmanDDE(2, 1, n_centers=0, affine=True).fit(x, inputs=u)
    >>> system = kd.linearize(model, 0.0, inputs=0.0)
    >>> signal.dstep(system, n=6)[1][0][:, 0].round(3) + 0
    array([0.   , 0.   , 0.   , 0.3  , 0.54 , 0.732])
    """
    fitted = fitted_of(model)
    surrogate, n = fitted.surrogate.whole, len(fitted.channel_names())
    layout = surrogate.layout
    if not layout.n_inputs:
        raise ValueError(
            "The model was fitted without inputs, so it has no response to linearize. "
            "koopdde.equilibria gives its characteristic roots, and model.jacobian its derivative."
        )
    held = constant_inputs(fitted, inputs)
    rest = finite_array("equilibrium", np.atleast_1d(getattr(equilibrium, "state", equilibrium)))
    if rest.shape != (n,):
        raise ValueError(
            f"equilibrium has shape {rest.shape}; expected one result of koopdde.equilibria, or "
            f"one number for each of {fitted.channel_names()}."
        )
    point = _with_stores_at_rest(surrogate, rest, held)
    _warn_unless_at_rest(surrogate, point, held, n)
    slopes = surrogate.jacobian(point, model._threads())[0]
    systems = [_delay_lines(layout, slopes)]
    if layout.grid.is_consecutive:
        systems.append(_partial_sums(layout, slopes[-layout.n_channels :]))
    systems = [_System(a, b, c[:n]) for a, b, c in systems]
    direct = np.zeros((n, layout.n_inputs))
    if layout.feedthrough:  # the user's row k is the one that led to sample k
        direct = systems[0].c @ systems[0].b
        systems = [_System(a, b, c @ a) for a, b, c in systems]
    smallest = min(map(_without_unseen_states, systems), key=lambda system: len(system.a))
    return signal.StateSpace(*smallest, direct, dt=layout.grid.dt)


def _with_stores_at_rest(model: StepMap, rest: Floats, held: Floats) -> Floats:
    """The point (1, size) at which the channels are at `rest`, and the stores change least."""
    layout, n, count = model.layout, len(rest), model.layout.n_channels
    levels = np.r_[rest, np.zeros(count - n), held]
    if count > n:
        means = model.passed_states()[1]
        nearest = np.argmin(np.abs((means[:, :n] - rest) / layout.scale[:n]).sum(axis=1))
        levels[n:count] = means[nearest, n:]
    for _ in range(_NEWTON_STEPS * (count > n)):
        point = layout.per_entry(levels)[None]
        slopes = model.learned_slopes(point, 1)[0, :, : layout.state_size].reshape(count, -1, count)
        gaps = (model.learned(point, 1)[0] - levels[:count]) / layout.scale[:count]
        system = (np.eye(count) - slopes.sum(axis=1))[:, n:] / layout.scale[:count, None]
        levels[n:count] += np.linalg.lstsq(system, gaps, rcond=1e-10)[0].clip(-1, 1)
    return layout.per_entry(levels)[None]


def _warn_unless_at_rest(surrogate: StepMap, point: Floats, held: Floats, n_shown: int) -> None:
    layout, n = surrogate.layout, surrogate.layout.n_channels
    state, following = point[:, : layout.state_size], np.empty((1, 1, n))
    if (
        surrogate.advance(state, np.tile(held, (1, layout.grid.window, 1)), following, 1)
        is not None
    ):
        warn(
            "The equilibrium lies outside the region of the training data, so its linear system "
            "cannot be trusted. Train on data that covers it.",
            ExtrapolationWarning,
        )
    drift = following[0, 0] - state[0, -n:]
    if not (np.abs(drift) <= _MOST_DRIFT * spreads_of(surrogate)[:n]).all():
        warn(
            f"The model does not rest at {state[0, -n:][:n_shown].tolist()} under "
            f"inputs={held.tolist()}: a step moves it by {drift[:n_shown].tolist()}. "
            "Use koopdde.equilibria with the same inputs."
        )


def _delay_lines(layout: Layout, slopes: Floats) -> _System:
    """The states are the model's own, then the earlier rows of the inputs' window."""
    size, m, grid = layout.state_size, layout.n_inputs, layout.grid
    nodes = grid.states_of(np.eye(grid.window)[:, :, None]).T
    step = np.eye(size + grid.lag * m, size + grid.window * m, m)
    step[:size] = np.hstack([slopes[:, :size], slopes[:, size:] @ np.kron(nodes, np.eye(m))])
    newest = np.eye(layout.n_channels, len(step), size - layout.n_channels)
    return _System(step[:, :-m], step[:, -m:], newest)


def _partial_sums(layout: Layout, slopes: Floats) -> _System:
    """The observer form: state j of a channel is what the past adds to its sample j steps ahead.

    One chain for each channel serves all its taps.
    """
    n, size = layout.n_channels, layout.state_size
    by_lag = [
        part.reshape(n, layout.grid.window, -1)[:, ::-1].transpose(1, 0, 2).reshape(size, -1)
        for part in np.hsplit(slopes, [size])
    ]
    a = np.eye(size, k=n)
    a[:, :n] = by_lag[0]
    return _System(a, by_lag[1], np.eye(n, size))


def _without_unseen_states(system: _System) -> _System:
    """Keep the states that are read from a channel or an input, and that lead to the sample."""
    a, b, c = system
    is_fed = _reached(a.T, b.any(axis=1) | c.any(axis=0))
    kept = np.flatnonzero(is_fed & _reached(a, c.any(axis=0)))
    kept = kept if len(kept) else np.zeros(1, dtype=int)
    return _System(a[np.ix_(kept, kept)], b[kept], c[:, kept])


def _reached(edges: Floats, starts: Any) -> Mask:
    """Which nodes lie on a way from those of the mask `starts`; edges[i, j] leads from i to j."""
    graph = sparse.csr_array(np.pad(np.vstack([edges != 0, starts]), ((0, 0), (0, 1))))
    found = breadth_first_order(graph, len(starts), return_predecessors=False)
    return np.isin(np.arange(len(starts)), found)
