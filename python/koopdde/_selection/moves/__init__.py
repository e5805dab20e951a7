"""The ways in which the search changes a model. Each is a function from a probe to proposals."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from ..._fitting.priors import is_exact
from ..._fitting.refinement import Fit
from .. import policy
from ..prices import is_clean
from ..ranking import Probe, Proposal
from . import curves, lags, noises, products, stores, taps, terms, waves


class Move(NamedTuple):
    propose: Callable[[Probe], Iterator[Proposal]]
    is_linear: bool = False
    #: Whether it is tried only once the others have failed, since they may do the same for less.
    waits: Callable[[Probe], bool] = lambda probe: False
    #: What its gain counts for, where moves compete.
    weight: Callable[[Fit], float] = lambda fit: 1.0


def _whitening(fit: Fit) -> float:
    """Whitening the innovations hides their causes, and can be done later."""
    return policy.WHITENING_WEIGHT


def _unbounded(fit: Fit) -> float:
    return 1.0 if is_exact(fit.equations) else policy.PRODUCT_WEIGHT


def _always(probe: Probe) -> bool:
    return True


def _is_exact(probe: Probe) -> bool:
    """Exact samples show all that a store would hold, and their taps need no filter."""
    return is_exact(probe.equations)


def _is_clean(probe: Probe) -> bool:
    return is_clean(probe.fit)


def _is_rough(probe: Probe) -> bool:
    return not probe.is_small_flow


MOVES = {
    "tap": Move(taps.added, is_linear=True),
    "inertia": Move(partial(taps.added, are_own=True), is_linear=True, weight=_whitening),
    "shift": Move(taps.shifted, is_linear=True),
    "store": Move(stores.leaky, is_linear=True, waits=_is_exact),
    "resonance": Move(stores.resonant, is_linear=True, waits=_is_exact),
    "integrator": Move(stores.integrating, is_linear=True),
    "noise": Move(noises.white, is_linear=True, waits=_is_clean),
    "load": Move(noises.load, is_linear=True, waits=_is_clean, weight=_whitening),
    "coloured noise": Move(noises.coloured, is_linear=True, waits=_is_clean, weight=_whitening),
    "wave": Move(waves.added),
    "curve": Move(curves.added),
    "second curve": Move(partial(curves.added, is_second=True), waits=_always),
    "surface": Move(curves.joint, waits=_is_rough),
    "valve": Move(curves.before),
    "sensor": Move(curves.after, waits=_is_exact),
    "product": Move(products.added, weight=_unbounded),
    "quadratic": Move(products.quadratic, waits=_is_rough, weight=_unbounded),
    "term": Move(terms.added),
    "turn": Move(terms.turned),
    "rank": Move(terms.raised),
    "centers": Move(terms.finer),
    "play": Move(stores.playing, waits=_is_exact),
    "moving lag": Move(lags.moving, waits=_always),
}
