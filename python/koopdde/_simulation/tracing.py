"""Turn a right-hand side written with NumPy into formulas, by calling it once on symbols."""

import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import symengine as se
from numpy.lib.mixins import NDArrayOperatorsMixin

TIME = se.Symbol("t", real=True)


def _choose(condition: Any, yes: Any, no: Any) -> Any:
    return se.Piecewise((yes, condition), (no, True))


def _where(test: Any, yes: Any, no: Any) -> Any:
    """Truth values are the numbers 0 and 1, and as in NumPy any number but 0 is true."""
    return _choose(se.Abs(test) > 0, yes, no)


def _arctan2(a: Any, b: Any) -> Any:
    """Older SymEngines cancel a common factor of `a` and `b`, and with it the quadrant."""
    if not b.free_symbols or (a / b).free_symbols:
        return se.atan2(a, b)
    slope = float(a / b)
    left = math.atan2(0.0 - slope, -1)
    return se.Piecewise((math.atan(slope), b > 0), (left, b < 0), (0, True))


_UFUNCS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "negative": operator.neg,
    "positive": lambda a: a,
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "absolute": se.Abs,
    "fabs": se.Abs,
    "maximum": se.Max,
    "minimum": se.Min,
    "floor": se.floor,
    "ceil": se.ceiling,
    "remainder": lambda a, b: a - b * se.floor(a / b),
    "log10": lambda a: se.log(a) / math.log(10),
    "log2": lambda a: se.log(a) / math.log(2),
    "hypot": lambda a, b: se.sqrt(a * a + b * b),
    "sign": lambda a: se.Piecewise((1, a > 0), (-1, a < 0), (0, True)),
    "heaviside": lambda a, b: se.Piecewise((1, a > 0), (0, a < 0), (b, True)),
    "less": lambda a, b: _choose(a < b, 1, 0),
    "less_equal": lambda a, b: _choose(a <= b, 1, 0),
    "greater": lambda a, b: _choose(a > b, 1, 0),
    "greater_equal": lambda a, b: _choose(a >= b, 1, 0),
    **dict.fromkeys(("bitwise_and", "logical_and"), lambda a, b: _where(a, _where(b, 1, 0), 0)),
    **dict.fromkeys(("bitwise_or", "logical_or"), lambda a, b: _where(a, 1, _where(b, 1, 0))),
    **dict.fromkeys(("invert", "logical_not"), lambda a: _where(a, 0, 1)),
    "arctan2": _arctan2,
    **{name: getattr(se, name) for name in ("sqrt", "exp", "log", "sinh", "cosh", "tanh")},
    **{name: getattr(se, name) for name in ("sin", "cos", "tan")},
    **{f"arc{name}": getattr(se, f"a{name}") for name in ("sin", "cos", "tan", "sinh", "tanh")},
}


@dataclass(frozen=True)
class Equations:
    """x' = formulas, in `TIME` and in the symbols that key the tables."""

    formulas: tuple[Any, ...]
    states: dict[Any, tuple[float, int]]  # symbol: (delay, channel)
    inputs: dict[Any, tuple[float, int]]
    constants: dict[Any, float]  # kept as symbols, so that new values need no new compilation
    #: States read at a delay that moves. symbol: (delay, channel), where the delay is a formula
    #: that may hold earlier symbols of this table.
    moving: dict[Any, tuple[Any, int]]
    max_delay: float  # the limit of the delays that move; 0 if none does

    @property
    def reads_time(self) -> bool:
        delays = [delay for delay, _ in self.moving.values()]
        return any(TIME in formula.free_symbols for formula in (*self.formulas, *delays))

    @property
    def memory(self) -> float:
        """How far back the state may be read."""
        return max([self.max_delay, *self.state_delays])

    @property
    def form(self) -> tuple[Any, ...]:
        """A key that is equal for equations that differ in their constants alone."""
        tables = (self.states, self.inputs, self.moving)
        return self.formulas, *(tuple(table.items()) for table in tables)

    @property
    def state_delays(self) -> list[float]:
        return sorted({delay for delay, _ in self.states.values() if delay > 0})

    @property
    def input_delays(self) -> list[float]:
        return sorted({delay for delay, _ in self.inputs.values()})


class _Traced(NDArrayOperatorsMixin):
    """An array of formulas that answers to NumPy's operators and functions."""

    def __init__(self, terms: Any, constants: dict[Any, float]) -> None:
        self.terms, self.constants = np.asarray(terms, dtype=object), constants

    def formulas(self, value: Any) -> np.ndarray:
        """`value`, which may mix numbers and traced arrays, as an array of formulas."""
        if isinstance(value, _Traced):
            return value.terms
        if isinstance(value, np.ndarray):
            return self.formulas(value.tolist())
        if isinstance(value, list | tuple):
            parts = [self.formulas(part) for part in value]
            # With one channel x(t) has shape (1,), and may stand beside plain numbers.
            if len({part.shape for part in parts}) > 1:
                return np.concatenate([part.ravel() for part in parts])
            return np.stack(parts) if parts else np.empty(0, dtype=object)
        if isinstance(value, Integral | np.bool_) and abs(int(value)) < 2**15:
            return np.array(se.Integer(int(value)), dtype=object)
        if not isinstance(value, Real) or math.isnan(value):
            raise TypeError(f"it uses or returns {value!r}, which is no real number")
        symbol = se.Symbol(f"c{len(self.constants)}")
        self.constants[symbol] = float(value)
        return np.array(symbol, dtype=object)

    def _map(self, function: Callable[..., Any], *operands: Any) -> "_Traced":
        each = np.frompyfunc(function, len(operands), 1)
        with np.errstate(all="ignore"):
            return _Traced(each(*map(self.formulas, operands)), self.constants)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if method == "__call__" and ufunc is np.matmul and not options:
            return _Traced(np.matmul(*map(self.formulas, operands)), self.constants)
        # `a += b` rebinds a traced `a`; a plain array could not hold the result.
        rebinds = all(isinstance(target, _Traced) for target in options.pop("out", ()))
        if method != "__call__" or options or not rebinds or ufunc.__name__ not in _UFUNCS:
            raise TypeError(f"this use of numpy.{ufunc.__name__} is not supported")
        return self._map(_UFUNCS[ufunc.__name__], *operands)

    def __array_function__(self, function: Any, types: Any, operands: Any, options: Any) -> Any:
        if function is np.where:
            return self._map(_where, *operands)
        if function is np.linalg.norm and len(operands) == 1 and not options:
            return np.sqrt(np.sum(operands[0] ** 2))
        if function in (np.max, np.min) and len(operands) == 1 and not options:
            extreme = se.Max if function is np.max else se.Min
            return _Traced(extreme(*self.terms.ravel()), self.constants)
        if function in (np.zeros_like, np.empty_like):
            return _Traced(np.full(self.shape, se.Integer(0)), self.constants)
        if function is np.clip and len(operands) == 3:
            value, low, high = operands
            value = value if low is None else np.maximum(value, low)
            return value if high is None else np.minimum(value, high)
        if function in (np.concatenate, np.hstack, np.stack):
            result = function([self.formulas(part) for part in operands[0]], **options)
        elif function in (np.sum, np.mean, np.prod, np.roll, np.flip, np.diff):
            result = function(self.formulas(operands[0]), *operands[1:], **options)
        elif function in (np.dot, np.outer):
            result = function(*map(self.formulas, operands))
        else:
            raise TypeError(f"numpy.{function.__name__} is not supported")
        return _Traced(result, self.constants)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        # NumPy looks for these methods on the elements of an array such as np.array([a, b]).
        if name not in _UFUNCS and name not in ("sum", "mean", "prod", "dot", "max", "min"):
            raise AttributeError(f"a traced array has no attribute {name!r}")
        return lambda *rest, **options: getattr(np, name)(self, *rest, **options)

    def __getitem__(self, index: Any) -> "_Traced":
        return _Traced(self.terms[index], self.constants)

    def __setitem__(self, index: Any, value: Any) -> None:
        self.terms[index] = self.formulas(value).squeeze()[()]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.terms.shape

    def __len__(self) -> int:
        return len(self.terms)

    def __iter__(self) -> Iterator["_Traced"]:
        return (self[i] for i in range(len(self)))

    def __bool__(self) -> bool:
        raise TypeError("it branches on a value; use np.where, np.maximum, np.minimum or np.clip")

    def __float__(self) -> float:
        raise TypeError("it needs a plain number; use np.exp and its like, and return a list")


def _signal(
    name: str,
    width: int,
    time: _Traced,
    fixed: dict[Any, tuple[float, int]],
    moving: dict[Any, tuple[Any, int]] | None,
) -> Callable[[Any], _Traced]:
    """The function x or u of a right-hand side. It notes where it is read in `fixed`, or in
    `moving` if it has that table and the delay is not constant."""
    places: dict[Any, int] = {}

    def read(when: Any) -> _Traced:
        times = time.formulas(when)
        if times.size != 1:
            raise TypeError(f"{name} takes one time; call it once for each delay")
        lag = se.expand(TIME - times.item())
        if lag.free_symbols <= time.constants.keys():
            table, delay = fixed, float(lag.subs({s: time.constants[s] for s in lag.free_symbols}))
            if not 0 <= delay < math.inf:
                raise TypeError(f"{name} is read with the delay {delay:g}, which must be 0 or more")
        elif moving is not None:
            table, delay = moving, lag
        else:
            remedy = ", unless System is given max_delay, the most that a delay can become"
            remedy *= name == "x"
            raise TypeError(f"{name} can be read only at t or at t minus a constant delay{remedy}")
        place = places.setdefault(delay, len(places))
        symbols = [se.Symbol(f"{name}{place}_{i}") for i in range(width)]
        table.update({symbol: (delay, i) for i, symbol in enumerate(symbols)})
        return _Traced(symbols, time.constants)

    return read


def _has_no_value(formula: Any) -> bool:
    """Whether SymEngine folded some part, such as x / 0, to a number that is not real."""
    if formula.is_Number:
        return formula in (se.zoo, se.nan) or not formula.is_real
    return any(map(_has_no_value, formula.args))


def trace(
    rhs: Callable[..., Any],
    n_channels: int,
    n_inputs: int,
    parameters: dict[str, Any],
    max_delay: float | None,
) -> Equations:
    """The equations that `rhs(t, x[, u], **parameters)` computes."""
    time = _Traced(TIME, {})
    states: dict[Any, tuple[float, int]] = {}
    inputs: dict[Any, tuple[float, int]] = {}
    moving: dict[Any, tuple[Any, int]] = {}
    signals = [
        _signal("x", n_channels, time, states, None if max_delay is None else moving),
        _signal("u", n_inputs, time, inputs, None),
    ]
    try:
        returned = rhs(time, *signals[: 2 if n_inputs else 1], **parameters)
        formulas = tuple(map(se.sympify, time.formulas(returned).ravel()))
    except (TypeError, ValueError, IndexError, AttributeError, RuntimeError) as error:
        reason = str(error).rstrip(".")
        if "setting an array element" in reason:
            reason = "a plain array cannot hold them; return a list, or fill np.zeros_like(x(t))"
        raise ValueError(
            f"The right-hand side cannot be turned into formulas: {reason}. With n_channels="
            f"{n_channels} and n_inputs={n_inputs} it is called as rhs(t, x"
            f"{', u' if n_inputs else ''}), where x(t - delay) is an array of shape "
            f"({n_channels},)."
        ) from error
    if len(formulas) != n_channels:
        raise ValueError(
            f"The right-hand side returns {len(formulas)} derivatives, but n_channels is "
            f"{n_channels}. Return one derivative for each channel."
        )
    if any(map(_has_no_value, [*formulas, *(delay for delay, _ in moving.values())])):
        raise ValueError("The right-hand side divides by zero, or has no real value. Check it.")
    used = set().union(*(formula.free_symbols for formula in formulas))
    for symbol, (delay, _) in reversed(moving.items()):
        if symbol in used:
            used |= delay.free_symbols

    def in_use(table: dict[Any, Any]) -> dict[Any, Any]:
        return {symbol: entry for symbol, entry in table.items() if symbol in used}

    limit = max_delay if max_delay is not None and in_use(moving) else 0.0
    return Equations(
        formulas, in_use(states), in_use(inputs), in_use(time.constants), in_use(moving), limit
    )
