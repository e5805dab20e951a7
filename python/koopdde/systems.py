"""Delay differential equations for `koopdde.simulate`: your own, and six classics."""

from collections.abc import Callable as _Callable
from collections.abc import Mapping as _Mapping
from typing import Any as _Any

import numpy as _np

from ._simulation.tracing import Equations as _Equations
from ._simulation.tracing import trace as _trace
from ._support.checks import finite_array as _finite_array
from ._support.checks import real_number as _real_number
from ._support.checks import whole_number as _whole_number

__all__ = ["System", "hill", "hutchinson", "ikeda", "mackey_glass", "nicholson", "tumor_immune"]


class System:
    """A delay differential equation x'(t) = rhs(t, x, u).

    Parameters
    ----------
    rhs : callable
        ``rhs(t, x)``, or ``rhs(t, x, u)`` if there are inputs, returns one derivative for each
        channel. ``x(t)`` and ``x(t - delay)`` are arrays of shape (n_channels,), and ``u`` is read
        in the same way. It is called once, on symbols: use NumPy's functions rather than those
        of `math`, and `numpy.where` rather than ``if``.
    n_channels, n_inputs : int
        The lengths of x and u.
    parameters : dict, optional
        Passed to `rhs` as keyword arguments. `koopdde.simulate` can give them other values.
    max_delay : float, optional
        Lets a delay of ``x`` depend on time, on the state or on the inputs. It must then stay
        between 0 and this, and histories must reach back this far.
    name : str, optional
        Shown in the repr; by default the name of `rhs`.

    Examples
    --------
    >>> import numpy as np
    >>> def heater(t, x, u, gain):
    ...     return -x(t) - gain * np.tanh(x(t - 2)) + u(t - 0.5)
    >>> System(heater, n_inputs=1, parameters={"gain": 3.0})
    <System heater(gain=3.0): n_channels=1, n_inputs=1, delays=(0.5, 2.0)>
    """

    def __init__(
        self,
        rhs: _Callable[..., _Any],
        *,
        n_channels: int = 1,
        n_inputs: int = 0,
        parameters: _Mapping[str, _Any] | None = None,
        max_delay: float | None = None,
        name: str | None = None,
    ) -> None:
        if not callable(rhs):
            raise ValueError(f"rhs must be a function such as lambda t, x: -x(t - 1), not {rhs!r}.")
        if not isinstance(parameters, _Mapping | None):
            raise ValueError(f"parameters must be a dict of names and values, not {parameters!r}.")
        self._rhs = rhs
        self._max_delay = None if max_delay is None else _real_number("max_delay", max_delay)
        self._n_channels = _whole_number("n_channels", n_channels, 1)
        self._n_inputs = _whole_number("n_inputs", n_inputs)
        self._parameters = dict(parameters or {})
        self._name = name or getattr(rhs, "__name__", "rhs")
        self._equations = self._traced({})

    def _traced(self, changes: _Mapping[str, _Any]) -> _Equations:
        parameters = {**self._parameters, **changes}
        return _trace(self._rhs, self._n_channels, self._n_inputs, parameters, self._max_delay)

    def __getstate__(self) -> dict[str, _Any]:
        from joblib import wrap_non_picklable_objects

        # pickle itself refuses a lambda or a local function.
        return {**vars(self), "_rhs": wrap_non_picklable_objects(self._rhs, keep_wrapper=False)}

    @property
    def n_channels(self) -> int:
        """The length of x."""
        return self._n_channels

    @property
    def n_inputs(self) -> int:
        """The length of u."""
        return self._n_inputs

    @property
    def parameters(self) -> dict[str, _Any]:
        """A copy of the parameters. `koopdde.simulate` takes other values."""
        return dict(self._parameters)

    @property
    def delays(self) -> tuple[float, ...]:
        """The positive constant delays of states and inputs, in rising order."""
        return tuple(sorted({*self._equations.state_delays, *self._equations.input_delays} - {0}))

    @property
    def delay(self) -> float:
        """The largest delay, counting `max_delay` for one that moves; 0 if there is none."""
        return max([self._equations.max_delay, *self.delays])

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value!r}" for name, value in self._parameters.items())
        limit = f", max_delay={self._max_delay}" * bool(self._equations.moving)
        return (
            f"<System {self._name}({values}): n_channels={self.n_channels}, "
            f"n_inputs={self.n_inputs}, delays={self.delays}{limit}>"
        )


def _built_in(name: str, rhs: _Callable[..., _Any], n_channels: int = 1, **values: float) -> System:
    _real_number("delay", values["delay"], zero=True)
    for key, value in values.items():
        if _finite_array(key, [value]).shape != (1,):
            raise ValueError(f"{key} must be one number, not {value!r}.")
    return System(rhs, n_channels=n_channels, parameters=values, name=name)


def hill(
    *, delay: float = 1.0, gain: float = 1.0, decay: float = 1.0, exponent: float = 2
) -> System:
    """Negative feedback of Hill type, the paper's scalar example.

    x' = gain / (1 + x(t − delay)^exponent) − decay · x

    Examples
    --------
    >>> hill().delay
    1.0
    """

    def rhs(t: _Any, x: _Any, delay: float, gain: float, decay: float, exponent: float) -> _Any:
        return gain / (1 + x(t - delay) ** exponent) - decay * x(t)

    return _built_in("hill", rhs, delay=delay, gain=gain, decay=decay, exponent=exponent)


def tumor_immune(
    *,
    delay: float = 1.636,
    supply: float = 0.0441,
    recruitment: float = 0.6913,
    saturation: float = 1.0,
    inactivation: float = 0.0384,
    death: float = 0.2288,
    growth: float = 1.0,
    crowding: float = 0.04038,
) -> System:
    """Immune cells E and tumour cells T, the paper's planar example.

    With Eτ and Tτ the values one delay ago::

        E' = supply + recruitment · Eτ Tτ / (saturation + Tτ) − inactivation · Eτ Tτ − death · E
        T' = growth · T (1 − crowding · T) − E T

    Examples
    --------
    >>> tumor_immune().n_channels
    2
    """

    def rhs(
        t: _Any,
        x: _Any,
        delay: float,
        supply: float,
        recruitment: float,
        saturation: float,
        inactivation: float,
        death: float,
        growth: float,
        crowding: float,
    ) -> _Any:
        (immune, tumor), (old_immune, old_tumor) = x(t), x(t - delay)
        response = recruitment / (saturation + old_tumor) - inactivation
        return [
            supply + response * old_immune * old_tumor - death * immune,
            growth * tumor * (1 - crowding * tumor) - immune * tumor,
        ]

    return _built_in(
        "tumor_immune",
        rhs,
        2,
        delay=delay,
        supply=supply,
        recruitment=recruitment,
        saturation=saturation,
        inactivation=inactivation,
        death=death,
        growth=growth,
        crowding=crowding,
    )


def mackey_glass(
    *, delay: float = 17.0, beta: float = 0.2, gamma: float = 0.1, exponent: float = 10
) -> System:
    """The Mackey–Glass model of blood cell production, chaotic at these defaults.

    x' = beta · x(t − delay) / (1 + x(t − delay)^exponent) − gamma · x

    Examples
    --------
    >>> mackey_glass(delay=30).delay
    30.0
    """

    def rhs(t: _Any, x: _Any, delay: float, beta: float, gamma: float, exponent: float) -> _Any:
        return beta * x(t - delay) / (1 + x(t - delay) ** exponent) - gamma * x(t)

    return _built_in("mackey_glass", rhs, delay=delay, beta=beta, gamma=gamma, exponent=exponent)


def nicholson(
    *, delay: float = 15.0, fecundity: float = 8.0, death: float = 0.175, capacity: float = 1.0
) -> System:
    """Nicholson's blowflies, which go through large cycles at these defaults.

    x' = fecundity · x(t − delay) · exp(−x(t − delay) / capacity) − death · x

    Examples
    --------
    >>> nicholson().parameters["death"]
    0.175
    """

    def rhs(
        t: _Any, x: _Any, delay: float, fecundity: float, death: float, capacity: float
    ) -> _Any:
        return fecundity * x(t - delay) * _np.exp(-x(t - delay) / capacity) - death * x(t)

    return _built_in(
        "nicholson", rhs, delay=delay, fecundity=fecundity, death=death, capacity=capacity
    )


def ikeda(
    *, delay: float = 2.0, gain: float = 6.0, decay: float = 1.0, phase: float = 0.0
) -> System:
    """The Ikeda model of an optical ring cavity, chaotic at these defaults.

    x' = gain · sin(x(t − delay) − phase) − decay · x

    Examples
    --------
    >>> ikeda().delays
    (2.0,)
    """

    def rhs(t: _Any, x: _Any, delay: float, gain: float, decay: float, phase: float) -> _Any:
        return gain * _np.sin(x(t - delay) - phase) - decay * x(t)

    return _built_in("ikeda", rhs, delay=delay, gain=gain, decay=decay, phase=phase)


def hutchinson(*, delay: float = 1.0, growth: float = 1.8, capacity: float = 1.0) -> System:
    """Hutchinson's delayed logistic equation, which cycles when growth · delay > π/2.

    x' = growth · x · (1 − x(t − delay) / capacity)

    Examples
    --------
    >>> hutchinson(growth=1.0).parameters["growth"]
    1.0
    """

    def rhs(t: _Any, x: _Any, delay: float, growth: float, capacity: float) -> _Any:
        return growth * x(t) * (1 - x(t - delay) / capacity)

    return _built_in("hutchinson", rhs, delay=delay, growth=growth, capacity=capacity)
