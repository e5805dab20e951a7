"""Taking out what a model does not need, as Wald's test on its covariance shows."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._fitting.placing import placed
from .._fitting.refinement import Fit
from .._model.signals import Equations, Signal
from . import policy
from .prices import Prices, cost_of

#: A term must earn the price of at least so many parameters.
_LEAST_IN_TERM = 2.0


def polished(fit: Fit, prices: Prices, far: int) -> Fit:
    """Fitted to the end, with its centers and starts placed anew, and without what it can spare."""
    objective = fit.objective
    equations = placed(fit.equations, fit.samples, np.array(fit.run.estimates), far)
    fit = min(
        objective.fit(equations, policy.KEPT_STEPS),
        fit,
        key=lambda own: prices.score(own) + (own is fit) * policy.LEAST_GAIN,
    )
    for most in (np.inf, 1):
        if (leaner := pruned(fit, prices, most)) is None:
            break
        other = objective.fit(leaner, policy.TRIAL_STEPS)
        if prices.score(other) < prices.score(fit):
            return other
    return fit


def pruned(fit: Fit, prices: Prices, most: float = np.inf) -> Equations | None:
    """Without up to `most` slopes, products and terms that earn less than their price, and with
    the rest moved to make up for them. None if all earn it."""
    equations, priors, root = fit.equations, fit.priors, fit.root
    before = equations.compiled.parameters
    values = before[priors.raised]
    dropped: list[Any] = []
    groups: dict[Any, list[int]] = {}
    for number, place in enumerate(priors.places):
        if place and not _is_own_memory(*place):
            groups.setdefault(place, []).append(number)
    running = prices.cost_exponent * prices.n_samples / cost_of(equations)
    while groups and len(dropped) < most:
        slack = {
            place: _slack(root[own], values[own], prices, running)
            + _name_price(equations, prices, *place)
            for place, own in groups.items()
        }
        place = max(slack, key=slack.__getitem__)
        if not slack[place] > 0:
            break
        own = groups.pop(place)
        inverse = np.linalg.pinv(root[own], 1e-10)
        values = values - root @ (inverse @ values[own])
        root = root - root @ inverse @ root[own]
        dropped.append(place)
    if not dropped:
        return None
    equations = equations.with_parameters(priors.moved(before, values - before[priors.raised]))
    changes = {
        c: _without(s, {part for own, part in dropped if own == c}) for c, s in equations.items()
    }
    return simplified(equations.changed(changes))


def _is_own_memory(column: int, part: Any) -> bool:
    return column > 0 and part == (column, 1)


def _name_price(equations: Equations, prices: Prices, column: int, part: Any) -> float:
    signal = equations[column]
    if part in signal.products:
        return policy.FACTOR_PRICE * len(part)
    if part not in signal.slopes:
        return 0.0
    n_reads = sum(read == part[0] for own in equations.signals for read, _ in own.taps)
    is_last = n_reads == 1 and equations.is_input(part[0])
    return prices.tap(part, signal.slopes) + prices.source * is_last


def _slack(root: np.ndarray, values: np.ndarray, prices: Prices, running: float) -> float:
    """The price of some parameters, less what the fit would lose without them."""
    if len(values) == 1:
        return prices.parameter + running - values[0] ** 2 / (2 * root[0] @ root[0] + 1e-300)
    loss = np.sum(np.linalg.lstsq(root, values, rcond=1e-10)[0] ** 2) / 2
    return _LEAST_IN_TERM * prices.parameter + 16 * running - loss


def _without(signal: Signal, parts: set[Any]) -> Signal:
    return replace(
        signal,
        slopes={tap: slope for tap, slope in signal.slopes.items() if tap not in parts},
        products={taps: weight for taps, weight in signal.products.items() if taps not in parts},
        terms=tuple(term for number, term in enumerate(signal.terms) if number not in parts),
    )


def simplified(equations: Equations) -> Equations:
    """With each hidden signal that has become a constant or a line put in its readers."""
    for column in equations.hidden:
        signal = equations[column]
        is_fed = signal.process or any(read != column for read, _ in signal.taps)
        if signal.delay or signal.curved_taps or (signal.start and is_fed):
            continue
        readers = {reader: equations[reader] for reader in equations.readers(column)}
        if any(
            r.delay or any(read == column for read, _ in r.curved_taps) for r in readers.values()
        ):
            continue
        if signal.start:
            leak = 1 - sum(signal.slopes.values())
            signal = Signal(bias=signal.bias / leak if abs(leak) > 1e-6 else 0.0)
        equations = equations.changed({c: _inlined(r, column, signal) for c, r in readers.items()})
    return equations.without_unread()


def _inlined(reader: Signal, column: int, line: Signal) -> Signal:
    taps = {tap: slope for tap, slope in reader.slopes.items() if tap[0] == column}
    reader = replace(_without(reader, set(taps)), bias=reader.bias + line.bias * sum(taps.values()))
    for (_, lag), slope in taps.items():
        reader = reader.with_slopes(
            {(c, lag + k): slope * own for (c, k), own in line.slopes.items()}
        )
    return reader
