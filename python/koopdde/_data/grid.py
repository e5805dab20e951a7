"""The history grid, with the paper's sampling operator Q and reconstruction operator R."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._support.types import Floats, Indices

#: A position this close to a sample, relative to its size, is that sample. It allows for a delay
#: and a step that were stored in single precision.
_ROUNDING = 2e-7


def _snapped(steps: Floats | float) -> Floats:
    return np.where(np.abs(steps - np.round(steps)) <= _ROUNDING * steps, np.round(steps), steps)


def lag_of(delay: float, dt: float) -> int:
    """The number of steps that cover `delay`."""
    if not delay / dt < 1e15:
        raise ValueError(f"delay = {delay:g} is too many steps of dt = {dt:g}; check their units.")
    return max(1, math.ceil(_snapped(delay / dt)))


@dataclass(frozen=True)
class HistoryGrid:
    """M evenly spaced nodes on [-delay, 0]. A node between two samples is interpolated linearly."""

    delay: float
    dt: float
    n_nodes: int

    @cached_property
    def lag(self) -> int:
        return lag_of(self.delay, self.dt)

    @cached_property
    def window(self) -> int:
        """The samples that make one state."""
        return self.lag + 1

    @cached_property
    def _positions(self) -> Floats:
        span = float(_snapped(self.delay / self.dt))
        return self.lag - _snapped(np.linspace(span, 0, self.n_nodes))

    @cached_property
    def before(self) -> Indices:
        """For each node, the sample of the window at or before it."""
        return np.floor(self._positions).astype(np.int64)

    @cached_property
    def fractions(self) -> Floats:
        """How far each node lies towards the next sample."""
        return self._positions - self.before

    @cached_property
    def interpolates(self) -> bool:
        return bool(self.fractions.any())

    @property
    def is_consecutive(self) -> bool:
        """Whether the nodes are all the samples of the window, so that a step shifts them."""
        return self.n_nodes == self.window and not self.interpolates

    def _nodes(self, samples: np.ndarray, rows: Indices, axis: int) -> Floats:
        nodes = samples.take(rows, axis).astype(np.float64, copy=False)
        if self.interpolates:
            following = samples.take(rows + (self.fractions > 0), axis)
            nodes += self.fractions[:, None] * (following - nodes)
        return nodes

    def states_at(self, samples: Floats, newest: Indices) -> Floats:
        """The states (..., nM) whose newest nodes are the rows `newest` of `samples` (T, n)."""
        nodes = self._nodes(samples, (newest - self.lag)[..., None] + self.before, 0)
        return nodes.reshape(*newest.shape, self.n_nodes * samples.shape[1])

    def states_along(self, samples: Floats) -> Floats:
        """The states (B, T − lag, nM) of `samples` (B, T, n)."""
        count, length, n = samples.shape
        rows = length * np.arange(count)[:, None] + np.arange(self.lag, length)
        return self.states_at(samples.reshape(-1, n), rows)

    def states_of(self, windows: np.ndarray) -> Floats:
        """The states (B, nM) of windows (B, window, n)."""
        nodes = self._nodes(windows, self.before, 1)
        return nodes.reshape(len(windows), self.n_nodes * windows.shape[2])

    def reconstruct(self, states: Floats, theta: Floats) -> Floats:
        """The piecewise affine histories of `states` (..., nM) at `theta`: (..., *theta, n)."""
        if np.any(theta > _ROUNDING * self.delay) or np.any(theta < -(1 + _ROUNDING) * self.delay):
            raise ValueError(f"theta must lie between -delay = {-self.delay:g} and 0.")
        nodes = states.reshape(*states.shape[:-1], self.n_nodes, states.shape[-1] // self.n_nodes)
        position = np.clip(1 + theta / self.delay, 0, 1) * (self.n_nodes - 1)
        left = np.minimum(position.astype(np.int64), self.n_nodes - 2)
        weight = np.asarray(position - left)[..., None]
        return (1 - weight) * nodes.take(left, -2) + weight * nodes.take(left + 1, -2)

    def require_samples(self, name: str, length: int, extra: int = 0, purpose: str = "") -> None:
        if length < self.window + extra:
            raise ValueError(
                f"{name} has {length} samples, but at least {self.window + extra} are needed: "
                f"{self.window} to span the delay {self.delay:g} at dt = {self.dt:g}{purpose}."
            )
