"""Models with each kind of hidden signal, built by hand, and records of their own making."""

from dataclasses import replace
from functools import cache

import numpy as np

from koopdde._data.grid import HistoryGrid
from koopdde._data.record import Record
from koopdde._model.layout import Layout
from koopdde._model.region import Region
from koopdde._model.signal_model import SignalModel
from koopdde._model.signals import Corridor, Delay, Ends, Equations, KernelTerm, Signal, Start
from model import plain_signals
from model.term_models import estimator_of

WINDOW = 7
X, U, V, H, G = range(5)


def _curve(*taps):
    """An S-shaped function of the taps' mean."""
    centers, projection = (
        np.linspace(-0.5, 0.5, 7)[:, None],
        np.full((1, len(taps)), 0.2 / len(taps)),
    )
    return KernelTerm(taps, projection, centers, 0.3 * np.sin(4 * centers[:, 0]), 3, reach=0.4)


_SURFACE = KernelTerm(
    ((H, 1), (U, 0)), np.eye(2) / 6, np.array([[0.1, 0], [-0.1, 0.1]]), np.array([0.1, -0.1]), 2
)
#: A channel X with the inputs U and V, and then its hidden signals H and G.
KINDS = {
    "kept curve": (
        Signal({(X, 0): 0.5, (U, 1): 0.4, (H, 0): 0.2, (H, 4): -0.3}),
        Signal(bias=0.05, terms=(_curve((X, 0), (X, 2)),)),
    ),
    "curve beyond the window": (
        Signal({(X, 0): 0.5, (U, 0): 0.2, (H, 5): 0.5}),
        Signal(terms=(_curve((U, 4), (X, 3)),)),
    ),
    "store": (
        Signal({(X, 0): 0.4, (H, 0): 0.6, (V, 2): 0.1}, 0.05),
        Signal({(H, 1): 0.8, (U, 1): 0.2, (X, 0): -0.05}, start=Start((X,), np.ones(1))),
    ),
    "nonlinear store": (
        Signal({(X, 0): 0.3, (G, 1): 0.7}),
        Signal({(H, 1): 0.7, (U, 0): 0.3}, terms=(_SURFACE,), start=Start()),
        Signal({(H, 0): 0.5}, terms=(_curve((H, 0)),)),
    ),
    "resonance": (
        Signal({(X, 0): 0.3, (H, 1): 0.7}),
        Signal({(H, 1): 1.3, (H, 2): -0.64, (U, 0): 0.3}, start=Start()),
    ),
    "load": (
        Signal({(X, 0): 0.6, (U, 2): 0.4, (H, 0): 1.0}),
        Signal({(H, 1): 0.9}, start=Start(variance=1e-2), process=1e-3),
    ),
    "product": (
        Signal({(X, 0): 0.5, (U, 0): 0.4}, 0.0, {((X, 1), (V, 0)): 0.2, ((U, 3), (U, 3)): 0.05}),
    ),
    "moving lag": (
        Signal({(X, 0): 0.5, (U, 0): 0.4, (G, 0): -0.3}),
        Signal({(X, 0): 0.3, (V, 0): 0.3}, 1.0),
        Signal(delay=Delay(X, H, False, 2.7, 6, 6)),
    ),
    "transport": (
        Signal({(X, 0): 0.5, (G, 0): 0.5}),
        Signal({(V, 0): 0.5}, 1.0),
        Signal(delay=Delay(U, H, True, 2.3, 6, 2)),
    ),
}
#: Not a part of "all", which the stored files of format 3 hold.
_WAVE = (
    Signal({(X, 0): 0.5, (U, 0): 0.4, (H, 1): 0.1}),
    Signal({(X, 0): 0.8, (V, 2): -1.5}, 0.4, is_wave=True),
)
#: Nor is this. Its runs pass both ends of the curve, and meet both walls.
_CONFINED = (
    Signal(
        {(X, 0): 0.5, (U, 0): 0.4, (H, 2): 0.4},
        products={((X, 1), (V, 0)): 0.2},
        corridor=Corridor({(X, 1): 0.02, (V, 0): -0.01}, -0.1, 0.1, 0.05),
    ),
    Signal(terms=(replace(_curve((U, 0), (V, 1)), ends=Ends(-0.09, 0.07, 0.5, 1.5)),)),
)
_LATER_KINDS = {"wave": _WAVE, "confined": _CONFINED}
EVERY_KIND = [*KINDS, *_LATER_KINDS, "all"]


def equations_of(kind, process=1e-8, measurement=1e-10):
    """The kind "all" has a channel of each kind, which also reads the channel before it."""
    parts = list(KINDS.values()) if kind == "all" else [(KINDS | _LATER_KINDS)[kind]]
    n, channels, hidden = len(parts), [], []
    for i, part in enumerate(parts):
        columns = [i, n, n + 1, *(n + 2 + len(hidden) + j for j in range(len(part) - 1))]
        channel, *own = (replace(signal.renumbered(columns), owner=i) for signal in part)
        channel = channel.with_slopes({(i - 1, 1): 0.1} if i else {})
        channels.append(replace(channel, process=process, measurement=measurement))
        hidden += own
    return Equations(n, 2, (*channels, *hidden))


def blank(equations, inputs):
    """A table at 0 but for the scaled `inputs` (..., rows, 2)."""
    table = np.zeros((*inputs.shape[:-1], equations.width))
    table[..., equations.n_channels : equations.n_seen] = inputs
    return table


def levels(seed, *shape):
    """Scaled inputs (*shape, 2), each held for two rows."""
    values = np.random.default_rng(seed).uniform(-1, 1, (*shape, 2))
    return np.repeat(values, 2, axis=-2)[..., : shape[-1], :]


@cache
def table_of(kind):
    """A scaled record with all its signals. Loads are pushed about in its first 150 rows only."""
    equations = equations_of(kind)
    table = blank(equations, levels(0, 240))
    pushes = np.zeros(table.shape)
    for store in equations.stores:
        pushes[:150, store] = np.sqrt(equations[store].process) * levels(1, 150)[:, 0]
    table = plain_signals.run(equations, table, 0, pushes)
    table.flags.writeable = False
    return table


def surrogate_of(kind, feedthrough=False, **noise):
    equations, table = equations_of(kind, **noise), table_of(kind)
    n, width = equations.n_channels, equations.n_seen
    offset, scale = 2.0 - np.arange(width), 0.5 + np.arange(width) % 3
    layout = Layout(HistoryGrid(WINDOW - 1.0, 1.0, WINDOW), n, offset, scale, None, feedthrough)
    region = Region(offset - 4 * scale, offset + 4 * scale, np.inf)
    excerpt = Record(table[:, :n].copy(), table[:, n:width].copy(), np.array([len(table)]))
    parts = layout, region, equations, excerpt, 50, "measurement" in noise, np.inf
    return SignalModel(*parts, error_factors=np.ones((1, n)))


def model_of(kind, **settings):
    return estimator_of(surrogate_of(kind, **settings))


def in_units(model, table):
    """The channels and the inputs of a scaled table, as a user has them."""
    layout = model._fitted.surrogate.layout
    seen = table[..., : len(layout.offset)] * layout.scale + layout.offset
    return seen[..., : layout.n_channels].copy(), seen[..., layout.n_channels :].copy()
