"""A model's parts as CasADi expressions."""

import math
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from .._model.lifting import kernel_curvature
from .._model.signal_steps import SignalStep
from .._model.signals import Delay, KernelTerm
from .._support.types import Floats

#: Within this many of the kernel's own lengths from a center, its parabola is exact to rounding.
_NEAR = 2e-5


def casadi() -> Any:
    try:
        import casadi as module
    except ImportError:
        raise ImportError(
            "to_casadi needs CasADi. Install it with: pip install casadi", name="casadi"
        ) from None
    return module


def product(matrix: np.ndarray, vector: Any) -> Any:
    """Without the zeros, so that derivatives are as sparse as the taps."""
    return casadi().mtimes(casadi().DM(sparse.csc_matrix(matrix)), vector)


def kernels(point: Any, centers: Floats, smoothness: int) -> Any:
    """Those of support 1, as a column."""
    ca = casadi()
    gaps = ca.repmat(point, 1, len(centers)) - centers.T
    return _wendland(ca.sum1(gaps**2).T, centers.shape[1], smoothness)


def _wendland(squares: Any, dimension: int, smoothness: int) -> Any:
    """Φ from the squared radii. The root has no derivative at 0, so a parabola stands in there."""
    ca, curvature = casadi(), kernel_curvature(dimension, smoothness)
    order, near = dimension // 2 + smoothness + 1, _NEAR**2 / curvature
    coefficients = [1.0, order + smoothness]
    if smoothness == 2:
        coefficients += [(order + 1) * (order + 3) / 3]
    if smoothness == 3:
        coefficients += [(2 * order**2 + 12 * order + 15) / 5]
        coefficients += [(order + 1) * (order + 3) * (order + 5) / 15]
    radii, polynomial = ca.sqrt(ca.fmin(ca.fmax(squares, near / 2), 1)), coefficients.pop()
    for coefficient in reversed(coefficients):
        polynomial = polynomial * radii + coefficient
    values = (1 - radii) ** (order + smoothness) * polynomial
    return ca.if_else(squares < near, 1 - curvature / 2 * squares, values)


def next_signals(step: SignalStep, scaled: Any) -> Any:
    """What a step learns, scaled, as a column."""
    ca, equations, lag = casadi(), step.equations, step.layout.grid.lag
    constant, *columns = step.tables(np.eye(1 + scaled.shape[0], scaled.shape[0], -1))
    table = constant.ravel() + product(
        (np.array(columns) - constant).reshape(len(columns), -1).T, scaled
    )

    def at(column: int, age: int) -> Any:
        if column >= equations.n_seen and (not age or equations.is_curve(column)):
            return computed(column, age)
        return table[max(lag - age, 0) * equations.width + column]

    @cache
    def computed(column: int, age: int) -> Any:
        signal = equations[column]

        def read(source: int, back: int) -> Any:
            return at(source, age + back)

        if signal.delay:
            return _delayed(signal.delay, read)
        value = ca.MX(signal.bias) + sum(slope * read(*tap) for tap, slope in signal.slopes.items())
        curved = sum(
            math.prod((read(*tap) for tap in taps), start=w) for taps, w in signal.products.items()
        )
        curved += sum(
            _term(term, ca.vertcat(*(read(*tap) for tap in term.taps))) for term in signal.terms
        )
        if corridor := signal.corridor:
            plane = sum(slope * read(*tap) for tap, slope in corridor.slopes.items())
            curved = ca.fmin(ca.fmax(curved, plane + corridor.low), plane + corridor.high)
        value += curved
        return ca.sin(value) if signal.is_wave else value

    return ca.vertcat(*(computed(column, 0) for column in step.columns))


def _term(term: KernelTerm, taps: Any) -> Any:
    ca, straight = casadi(), 0
    point = product(term.projection, taps)
    if ends := term.ends:
        straight = ends.below * ca.fmin(point - ends.low, 0) + ends.above * ca.fmax(
            point - ends.high, 0
        )
        point = ca.fmin(ca.fmax(point, ends.low), ends.high)
    return straight + ca.dot(ca.DM(term.weights), kernels(point, term.centers, term.smoothness))


def _delayed(delay: Delay, read: Any) -> Any:
    """Each whole lag has its own interpolating polynomial, and a branch picks the right one."""
    ca, count = casadi(), min(delay.n_points, delay.longest + 1)
    lag = ca.fmin(ca.fmax(delay.scale * read(delay.law, 0), 0), delay.longest)
    if delay.is_transport:
        lag, left = 0, delay.scale
        for back in range(delay.longest):
            flow = ca.fmax(read(delay.law, back), 1e-300)
            lag, left = lag + ca.fmin(ca.fmax(left, 0), flow) / flow, left - flow
    value = 0
    for whole in range(delay.longest + 1):
        first = min(max(whole + 1 - count // 2, 0), delay.longest + 1 - count)
        places = range(first, first + count)
        own = sum(
            read(delay.source, i) * math.prod((lag - j) / (i - j) for j in places if j != i)
            for i in places
        )
        value = ca.if_else(lag >= whole, own, value)
    return value
