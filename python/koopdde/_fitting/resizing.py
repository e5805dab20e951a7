"""Equations with the number of centers, the support and the smoothness that the user gave."""

from dataclasses import replace

import numpy as np

from .._model.samples import Samples
from .._model.signals import Equations
from .corridors import confined, margin_of
from .placing import covering, resized, seen_by, width_of
from .refinement import depth_for


def conformed(
    equations: Equations, samples: Samples, n_centers: int | None, support: float, smoothness: int
) -> Equations:
    """Nearly the same functions. The terms share `n_centers` in their present proportions."""
    n_centers = equations.n_centers if n_centers is None else n_centers
    is_alike = support == 1 and all(term.smoothness == smoothness for term in equations.terms)
    if n_centers == equations.n_centers and (is_alike or not n_centers):
        return equations
    run = samples.filtered(equations, depth_for(equations), keeps_trail=True)
    table = np.nan_to_num(run.estimates)
    if not equations.terms:
        equations = _with_flat_terms(equations, samples, table, smoothness)
    shares = np.array([term.count for term in equations.terms])
    counts = iter(np.diff(np.cumsum(shares) * n_centers // shares.sum(), prepend=0).tolist())
    changes = {}
    for column, signal in equations.items():
        terms = []
        for term, count in zip(signal.terms, counts, strict=False):
            values = seen_by(equations, column, term.taps, samples, table)
            if count == term.count and is_alike:
                terms.append(term)
            elif count:
                width = support * width_of(term, values)
                terms.append(resized(term, values, count, width, smoothness))
        changes[column] = replace(signal, terms=tuple(terms))
    return confined(equations.changed(changes), samples, table, margin_of(equations))


def _with_flat_terms(
    equations: Equations, samples: Samples, table: np.ndarray, smoothness: int
) -> Equations:
    """A term of no weight for each channel, on its oldest tap."""
    changes = {}
    for channel in range(equations.n_channels):
        signal = equations[channel]
        taps, axes = [max(signal.taps, key=lambda tap: tap[::-1], default=(channel, 0))], np.eye(1)
        if signal.integrates and taps[0][0] == channel:
            taps, axes = [*taps, (channel, 0)], np.array([[1.0, -1.0]])
        changes[channel] = signal.with_term(
            covering(taps, samples.at(table, taps), axes, 1, smoothness)
        )
    return equations.changed(changes)
