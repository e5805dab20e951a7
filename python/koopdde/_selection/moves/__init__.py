"""The ways in which the search changes a model. Each is a function from a probe to proposals."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from ..._fitting.priors import is_exact
from ..._fitting.refinement import Fit
from ..policy import is_clean
from ..ranking import Probe, Proposal
from . import curves, lags, noises, products, stores, taps, terms


class Move(NamedTuple):
    propose: Callable[[Probe], Iterator[Proposal]]
    is_linear: bool = False
    #: Whether it is tried only once the others have failed, since they may do the same for less.
    waits: Callable[[Fit], bool] = lambda fit: False
    #: Whether it only whitens the innovations. That hides their causes, and can be done later.
    whitens: bool = False
    #: Whether it gets a search of its own, from the first model. Later, patches hide what it explains.
    forks: bool = False


def _always(fit: Fit) -> bool:
    return True


def _is_exact(fit: Fit) -> bool:
    """Exact samples show all that a store would hold, and their taps need no filter."""
    return is_exact(fit.equations)


MOVES = {
    "tap": Move(taps.added, is_linear=True),
    "inertia": Move(partial(taps.added, are_own=True), is_linear=True, whitens=True),
    "shift": Move(taps.shifted, is_linear=True),
    "store": Move(stores.leaky, is_linear=True, waits=_is_exact),
    "resonance": Move(stores.resonant, is_linear=True, waits=_is_exact),
    "integrator": Move(stores.integrating, is_linear=True),
    "noise": Move(noises.white, is_linear=True, waits=is_clean),
    "load": Move(noises.load, is_linear=True, waits=is_clean, whitens=True),
    "coloured noise": Move(noises.coloured, is_linear=True, waits=is_clean, whitens=True),
    "curve": Move(curves.added),
    "second curve": Move(partial(curves.added, is_second=True), waits=_always),
    "valve": Move(curves.before),
    "sensor": Move(curves.after, waits=_is_exact),
    "product": Move(products.added),
    "term": Move(terms.added),
    "turn": Move(terms.turned),
    "rank": Move(terms.raised),
    "centers": Move(terms.finer),
    "play": Move(stores.playing, waits=_is_exact),
    "moving lag": Move(lags.moving, waits=_always, forks=True),
}
