"""What every fitted model offers: one kernel on the whole window, or a list of signals."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from .._support.types import Floats, Indices, Mask
from .filter import Filter, State
from .layout import Layout
from .region import Region

#: From a user's history, n_steps and inputs to the next samples (n_steps, n). It serves plain
#: float64 arrays, and with None leaves any other request, every error and every warning to
#: `forecasting.forecast`.
SingleForecast: TypeAlias = Callable[[Any, Any, Any], Floats | None]


class Observables(Protocol):
    """Ψ: 1 and the scaled point, if `n_affine` is not 0, and then kernels."""

    @property
    def n_affine(self) -> int: ...

    @property
    def size(self) -> int: ...

    def values(self, points: Floats, n_threads: int) -> Floats: ...

    def combine(self, points: Floats, weights: Floats, n_threads: int) -> Floats: ...


class ParameterCovariance(NamedTuple):
    """The covariance of the parameters: free parameter j adds to parameter `raised[j]`, and takes
    from `lowered[j]` unless that is −1. Theirs is root @ root.T."""

    raised: Indices
    lowered: Indices
    root: Floats


@dataclass(frozen=True, eq=False)
class StepMap(ABC):
    """A step from one state to the next, in the user's units. See `Layout` for points."""

    layout: Layout
    region: Region

    @property
    @abstractmethod
    def is_linear(self) -> bool: ...

    @property
    def n_learned(self) -> int:
        """The last entries of the next state, which a step computes. The others shift."""
        return self.layout.n_channels

    @property
    @abstractmethod
    def entries_read(self) -> Mask:
        """Which entries of a point each learned one depends on: (point size, learned)."""

    @abstractmethod
    def learned(self, points: Floats, n_threads: int) -> Floats:
        """(B, learned)"""

    @abstractmethod
    def learned_slopes(self, points: Floats, n_threads: int) -> Floats:
        """(B, learned, point size)"""

    @abstractmethod
    def advance(
        self, starts: Floats, inputs: Floats | None, out: Floats, n_threads: int
    ) -> Indices | None:
        """Fill `out` from the states `starts` (B, nM).

        `out` is C-contiguous: (B, n_steps, n) for the next samples, or (B, 1 + n_steps, nM) for
        whole states from step 0. `inputs` is (B or 1, lag + n_steps, m). Returns each
        trajectory's first step outside the region (-1: none), or None if all stay inside.
        """

    @abstractmethod
    def passed_states(self) -> tuple[Floats, Floats]:
        """What the model keeps of its data: samples (some, n), and the means of windows."""

    def step(self, points: Floats, n_threads: int) -> Floats:
        """The next states (B, nM)."""
        kept = points[:, self.n_learned : self.layout.state_size]
        return np.hstack([kept, self.learned(points, n_threads)])

    def jacobian(self, points: Floats, n_threads: int) -> Floats:
        """The derivative of `step`: (B, nM, point size)."""
        return with_shifts(self.layout, self.learned_slopes(points, n_threads))

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def with_shifts(layout: Layout, slopes: Floats) -> Floats:
    """(B, nM, point size), where `slopes` are those of the next state's end and the rest shifts."""
    count = slopes.shape[1]
    result = np.zeros((len(slopes), layout.state_size, layout.point_size))
    shifted = np.arange(layout.state_size - count)
    result[:, shifted, shifted + count] = 1
    result[:, len(shifted) :] = slopes
    return result


@dataclass(frozen=True, eq=False)
class Surrogate(StepMap):
    """A fitted model: arrays that never change. As a step map, its state is the measured window."""

    if TYPE_CHECKING:
        # One kind has these as fields, which an inherited property would keep from being set.
        @property
        def images(self) -> Floats: ...

        @property
        def fill_distance(self) -> float: ...

    @property
    @abstractmethod
    def filter(self) -> Filter: ...

    @property
    @abstractmethod
    def whole(self) -> StepMap:
        """The step on all that the model remembers, with the channels first."""

    @property
    @abstractmethod
    def observables(self) -> Observables: ...

    @property
    @abstractmethod
    def centers(self) -> Floats:
        """Scaled points (p, point size)."""

    @abstractmethod
    def forecast_from(
        self, state: State, inputs: Floats | None, out: Floats, n_threads: int
    ) -> Indices | None:
        """As `advance`, for the next samples, from what the filter has estimated."""

    def whole_states(self, state: State, inputs: Floats) -> Floats:
        """Those of `whole` (B, size). `inputs` (B or 1, window, m) serve to guess the stores, if
        the state has none."""
        return self.layout.grid.states_of(state.samples)

    @abstractmethod
    def first_step_jacobian(self, points: Floats, n_threads: int) -> Floats:
        """That of a rollout's first step, which linear propagation takes by other means."""

    @abstractmethod
    def single_forecast(self) -> SingleForecast: ...

    @cached_property
    def forecast_single(self) -> SingleForecast:
        """One short forecast with the least overhead, as a control loop asks for."""
        single, window = self.single_forecast(), self.layout.grid.window

        def unless_cleaned(history: Any, n_steps: Any, inputs: Any) -> Floats | None:
            is_bare = type(history) is np.ndarray and history.shape[:1] == (window,)
            return single(history, n_steps, inputs) if is_bare else None

        if self.filter.remembers or self.layout.ranges:
            return lambda history, n_steps, inputs: None
        return unless_cleaned if self.filter.is_noisy else single
