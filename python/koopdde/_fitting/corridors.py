"""What a model does beyond its data, where products grow and wide kernels swing without bound.

Curves go straight on from their ends, and walls stand around what products and terms did on the
data. The `margin` says how far the fitted functions are trusted before that.
"""

from dataclasses import replace

import numpy as np

from .._model.samples import Samples
from .._model.signals import Corridor, Ends, Equations, KernelTerm, Signal, Tap
from .._support.types import Floats
from .placing import seen_by, term_values

#: A curve ends this share of the margin beyond its data, and keeps the mean slope of this last
#: share of its span.
_END_MARGIN, _LAST_SHARE = 0.02, 0.1


def confined(equations: Equations, samples: Samples, table: Floats, margin: float) -> Equations:
    """`table` holds all columns' estimates."""
    equations, changes = unconfined(equations), {}
    for column, signal in equations.items():
        taps = list(dict.fromkeys(signal.curved_taps))
        if taps and not signal.is_wave and margin < np.inf:
            values = seen_by(equations, column, taps, samples, table)
            if np.isfinite(values).all():
                changes[column] = _confined(
                    signal, column, dict(zip(taps, values.T, strict=True)), margin
                )
    return equations.changed(changes) if changes else equations


def margin_of(equations: Equations) -> float:
    return min((own.corridor.margin for own in equations.signals if own.corridor), default=np.inf)


def unconfined(equations: Equations) -> Equations:
    changes = {
        column: replace(own, corridor=None, terms=tuple(replace(t, ends=None) for t in own.terms))
        for column, own in equations.items()
        if own.corridor
    }
    return equations.changed(changes) if changes else equations


def _confined(signal: Signal, column: int, values: dict[Tap, Floats], margin: float) -> Signal:
    """The corridor's plane makes the signal's best linear model, which is stable where its slopes
    alone need not be. An integrator's own taps count only by their differences."""

    def read(taps: tuple[Tap, ...]) -> Floats:
        return np.column_stack([values[tap] for tap in taps])

    parts = [term_values(term, read(term.taps)) for term in signal.terms]
    parts += [weight * read(taps).prod(axis=1) for taps, weight in signal.products.items()]
    curved, table, axes = np.sum(parts, axis=0), read(tuple(values)), np.eye(len(values))
    if signal.integrates and (levels := [i for i, tap in enumerate(values) if tap[0] == column]):
        axes[levels[0], levels] -= 1
    centered = (table - table.mean(axis=0)) @ axes
    slopes = axes @ np.linalg.lstsq(centered, curved - curved.mean(), rcond=1e-7)[0]
    low, high = _widened(curved - table @ slopes, margin)
    corridor = Corridor(dict(zip(values, slopes.tolist(), strict=True)), low, high, margin)
    terms = tuple(_ended(term, read(term.taps), margin) for term in signal.terms)
    return replace(signal, terms=terms, corridor=corridor)


def _ended(term: KernelTerm, values: Floats, margin: float) -> KernelTerm:
    low, high = _widened(values @ term.projection.T, _END_MARGIN * margin)
    if term.rank > 1 or not (last := _LAST_SHARE * (high - low)) > 0:
        return term
    rises = np.diff(term.at(np.array([[low], [low + last], [high - last], [high]]))).tolist()
    return replace(term, ends=Ends(low, high, rises[0] / last, rises[2] / last))


def _widened(values: Floats, share: float) -> tuple[float, float]:
    room = share * float(np.ptp(values))
    return float(values.min()) - room, float(values.max()) + room
