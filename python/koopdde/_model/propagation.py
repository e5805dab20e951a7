"""The two ways to take many steps: lift again at each one, or take powers of A."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any, ClassVar

import numpy as np

from .._native import core
from .._support.types import Floats, Indices
from .koopman import KoopmanOperator
from .layout import Layout
from .lifting import in_user_units
from .readouts import Readouts
from .surrogate import SingleForecast, with_shifts

#: Beyond this the general path's overhead is negligible, and its check of the memory matters.
_MOST_SINGLE_STEPS = 1000


class Propagation(ABC):
    """A model names one of the subclasses, and makes an instance at its first forecast."""

    #: The value of the setting `propagation`.
    name: ClassVar[str]

    @abstractmethod
    def advance(
        self, starts: Floats, inputs: Floats | None, out: Floats, n_threads: int
    ) -> Indices | None:
        """See `StepMap.advance`. `out` is not empty."""

    @abstractmethod
    def jacobian(self, points: Floats, n_threads: int) -> Floats:
        """The derivative (B, nM, point size) of the first step."""

    @abstractmethod
    def single_forecast(self) -> SingleForecast: ...


class Relift(Propagation):
    """z_k = F̂(z_{k−1}, inputs)."""

    name = "relift"

    def __init__(self, layout: Layout, step_map: core.StepMap, learned: core.Expansion) -> None:
        self._layout, self._map, self._learned = layout, step_map, learned

    def advance(
        self, starts: Floats, inputs: Floats | None, out: Floats, n_threads: int
    ) -> Indices | None:
        count, n_rows, width = out.shape
        flat = out.reshape(count, n_rows * width)
        if width == self._layout.state_size:
            out[:, 0], flat = starts, flat[:, width:]
            if n_rows == 1:
                return None
        return self._map.roll(starts, inputs, width, flat, n_threads)

    def jacobian(self, points: Floats, n_threads: int) -> Floats:
        return _jacobian(self._layout, self._learned, points, n_threads)

    def single_forecast(self) -> SingleForecast:
        return partial(self._map.forecast, self._layout.feedthrough)


class Linear(Propagation):
    """z_k = C K⁻¹ Aᵏ Ψ(z₀), as in the paper. It takes no inputs."""

    name = "linear"

    def __init__(self, layout: Layout, region: core.Region, koopman: KoopmanOperator) -> None:
        self._layout, self._region = layout, region
        self._readouts = {
            width: Readouts(
                koopman,
                width,
                step,
                partial(in_user_units, layout, koopman.lifting, width),
            )
            for width, step in ((layout.state_size, 0), (layout.n_channels, 1))
        }

    def advance(
        self, starts: Floats, inputs: Floats | None, out: Floats, n_threads: int
    ) -> Indices | None:
        flat = out.reshape(len(out), -1)
        return self._readouts[out.shape[2]].roll(starts, self._region, flat, n_threads)

    def jacobian(self, points: Floats, n_threads: int) -> Floats:
        readout = self._readouts[self._layout.state_size].of_step(1, n_threads)
        return _jacobian(self._layout, readout, points, n_threads)

    def single_forecast(self) -> SingleForecast:
        return self._forecast_single

    def _forecast_single(self, history: Any, n_steps: Any, inputs: Any) -> Floats | None:
        grid, n = self._layout.grid, self._layout.n_channels
        is_short = type(n_steps) is int and 0 < n_steps <= _MOST_SINGLE_STEPS
        if not is_short or inputs is not None or not _is_table(history, n):
            return None
        latest, readouts = history[-grid.window :], self._readouts[n]
        # A reduction such as all() costs more than the whole test of a short window.
        if len(latest) < grid.window or 0 in np.isfinite(latest).tobytes():
            return None
        if grid.interpolates:
            start = grid.states_of(latest.reshape(1, -1, n))
        else:
            start = latest.take(self._layout.state_entries)
        values = np.empty((n_steps, n))
        stays = readouts.roll_if_kept(start, self._region, values.reshape(1, -1))
        return values if stays else None


def _jacobian(layout: Layout, learned: core.Expansion, points: Floats, n_threads: int) -> Floats:
    rows = learned.differentiate(points, n_threads)
    count = rows.shape[1] // layout.point_size
    return with_shifts(layout, rows.reshape(len(points), count, layout.point_size))


def _is_table(array: Any, width: int) -> bool:
    if type(array) is not np.ndarray or array.dtype != np.float64:
        return False
    return array.shape[1] == width if array.ndim == 2 else array.ndim == 1 == width


PROPAGATIONS: dict[str, type[Propagation]] = {kind.name: kind for kind in (Linear, Relift)}
