"""The ways in which a plant may change, as directions in its model's parameters."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._fitting.fitted import Fitted
from .._model.signal_model import SignalModel
from .._model.signals import Equations, Signal
from .._support.checks import one_of
from .._support.memory import require_memory
from .._support.types import Floats

#: One unit of a direction changes a gain, a rate or a level by about this share.
_SHARE = 0.3


def adapts(fitted: Fitted, adapt: Any) -> bool:
    """The argument `adapt`, checked."""
    if not one_of("adapt", adapt, (False, True)):
        return False
    if not isinstance(fitted.surrogate, SignalModel):
        raise ValueError(
            "adapt=True needs a model with an equation for each channel, and this one has one "
            'kernel on the whole window. Fit with the settings left at "auto".'
        )
    count = len(fitted.surrogate.equations.compiled.parameters)
    require_memory(32 * count**2, f"Adapting {count:,} parameters", "Fit the model again instead.")
    return True


def directions_of(equations: Equations) -> Floats:
    """(parameters, directions). Models of noise, waves and the laws of lags stay as they are."""
    ends = np.cumsum([signal.n_parameters for signal in equations.signals])
    noises = {column for column in equations.hidden if equations[column].process}
    # A disturbance that is switched off has no noise, but nothing drives it either.
    noises |= {column for column in equations.stores if equations.sources(column) == {column}}
    found = []
    for (column, signal), end in zip(equations.items(), ends, strict=True):
        if not (signal.delay or signal.is_wave or column in noises or column in equations.laws):
            for own in _directions(signal, column, noises):
                found.append(np.pad(own, (end - len(own), ends[-1] - end)))
    return _SHARE * np.array([own for own in found if own.any()]).reshape(-1, ends[-1]).T


def _directions(signal: Signal, column: int, noises: set[int]) -> Iterator[Floats]:
    def along(first: int, values: Any) -> Floats:
        return np.pad(values, (first, signal.n_parameters - first - len(values)))

    slopes = np.array(list(signal.slopes.values()))
    sources = np.array([read for read, _ in signal.slopes])
    is_own, is_driver = sources == column, ~np.isin(sources, [column, *noises])
    # A slow signal is the small difference of its own slopes from 1, which sets their scale.
    leak = 0.0 if signal.integrates or not is_own.any() else min(abs(1 - slopes[is_own].sum()), 1)
    drive = [*slopes[is_driver], *signal.products.values()]
    # Wide kernels have huge weights that cancel, so a term is judged by its values.
    values = [term.kernels(term.centers) @ term.weights for term in signal.terms]
    drive += [np.ptp(own) / 2 for own in values]
    yield along(0, [max(leak, float(np.linalg.norm(drive)))])
    for source in np.unique(sources[is_driver]):
        yield along(1, slopes * (sources == source))
    for place, size in enumerate(np.where(is_own, leak, slopes * is_driver / 2)):
        yield along(1 + place, [size])
    first = 1 + len(slopes)
    for weight in signal.products.values():
        yield along(first, [weight])
        first += 1
    for term, own in zip(signal.terms, values, strict=True):
        yield along(first, term.weights) - along(0, [own.mean()])
        first += term.count + term.projection.size
