"""The paper's kind of model: one kernel, or a few levels of kernels, on the whole window."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._native import core
from .._support.types import Floats, Indices, Mask
from .filter import Filter, State, corrected_depth
from .koopman import KoopmanOperator
from .lifting import Lifting, in_user_units
from .propagation import Linear, Propagation, Relift
from .signals import Equations, Signal, Tap
from .surrogate import SingleForecast, Surrogate

#: Its samples are taken to be exact, and its steps to err by this many of the data's deviations.
_STEP_ERROR = 1e-3


@dataclass(frozen=True, eq=False)
class WindowModel(Surrogate):
    """The map F̂(point) = Ψ(point) @ step_weights in scaled units, and its Koopman matrix A."""

    lifting: Lifting
    #: (size, nM), or (size, n) where the nodes shift and only the newest is learned.
    step_weights: Floats
    #: F̂ at the centers, scaled: (p, nM).
    images: Floats
    #: What interpolation at the centers adds to K's diagonal.
    ridge: float
    #: [R | T], (size, 2 size), with Aᵀ = R⁻¹ T, where A is fitted by least squares over all pairs.
    lifted_fit: Floats | None
    propagation: type[Propagation]
    fill_distance: float

    @cached_property
    def koopman(self) -> KoopmanOperator:
        return KoopmanOperator(
            self.lifting, self.state_weights(), self.images, self.ridge, self.lifted_fit
        )

    @property
    def observables(self) -> Lifting:
        return self.lifting

    @property
    def centers(self) -> Floats:
        return self.lifting.centers

    @property
    def is_linear(self) -> bool:
        return not self.lifting.terms

    @property
    def whole(self) -> "WindowModel":
        """Powers of a Koopman matrix have no state, so this one lifts again at each step."""
        return self if self.propagation is Relift else replace(self, propagation=Relift)

    def state_weights(self) -> Floats:
        """The weights (size, nM) of the whole next state; the newest node's alone if no affine
        part can express the shift."""
        known = self.layout.state_size - self.step_weights.shape[1]
        if not known or not self.lifting.affine:
            return self.step_weights
        shift = np.eye(self.lifting.size, known, -1 - self.layout.n_channels)
        return np.hstack([shift * self.layout.shift_factors, self.step_weights])

    @cached_property
    def _function(self) -> core.Expansion:
        """The learned part of F̂ in the core, in the user's units."""
        weights = self.step_weights
        return in_user_units(self.layout, self.lifting, weights.shape[1], weights)

    @property
    def n_learned(self) -> int:
        return self.step_weights.shape[1]

    @property
    def entries_read(self) -> Mask:
        lifting, is_used = self.lifting, self.step_weights != 0
        is_read = np.tile(is_used[lifting.n_affine :].any(axis=0), (lifting.dimension, 1))
        return is_read | is_used[1 : lifting.n_affine] if lifting.affine else is_read

    def learned(self, points: Floats, n_threads: int) -> Floats:
        return self._function.evaluate(points, n_threads)

    def learned_slopes(self, points: Floats, n_threads: int) -> Floats:
        slopes = self._function.differentiate(points, n_threads)
        return slopes.reshape(len(points), self.n_learned, self.layout.point_size)

    def passed_states(self) -> tuple[Floats, Floats]:
        layout, n = self.layout, self.layout.n_channels
        states = layout.unscaled(self.centers[:, : layout.state_size])
        return states.reshape(-1, n), states.reshape(-1, layout.grid.n_nodes, n).mean(axis=1)

    @cached_property
    def compiled_region(self) -> core.Region:
        low, high = map(self.layout.per_entry, (self.region.low, self.region.high))
        return core.Region(low, high, self.region.reach)

    @cached_property
    def step_map(self) -> core.StepMap:
        """F̂ in the core, with its window and its region."""
        layout = self.layout
        window = layout.n_channels, layout.n_inputs, layout.grid.before, layout.grid.fractions
        return core.StepMap(self._function, *window, self.compiled_region)

    @cached_property
    def _propagator(self) -> Propagation:
        if self.propagation is Linear:
            return Linear(self.layout, self.compiled_region, self.koopman)
        return Relift(self.layout, self.step_map, self._function)

    def advance(
        self, starts: Floats, inputs: Floats | None, out: Floats, n_threads: int
    ) -> Indices | None:
        return self._propagator.advance(starts, inputs, out, n_threads) if out.size else None

    def forecast_from(
        self, state: State, inputs: Floats | None, out: Floats, n_threads: int
    ) -> Indices | None:
        grid, windows = self.layout.grid, state.samples
        starts = (
            windows.reshape(len(windows), -1) if grid.is_consecutive else grid.states_of(windows)
        )
        return self.advance(np.ascontiguousarray(starts), inputs, out, n_threads)

    def first_step_jacobian(self, points: Floats, n_threads: int) -> Floats:
        return self._propagator.jacobian(points, n_threads)

    def single_forecast(self) -> SingleForecast:
        return self._propagator.single_forecast()

    @cached_property
    def _taps(self) -> tuple[list[Tap], Indices, Indices, Floats]:
        """The samples that a step reads. And for each entry of a point, the two of them between
        which it lies, and how far along."""
        layout, width = self.layout, len(self.layout.offset)
        counts = layout.n_channels, layout.n_inputs
        fractions = np.concatenate([np.repeat(layout.grid.fractions, count) for count in counts])
        ends = layout.point_taps, layout.point_taps - width * (fractions > 0)
        read = np.array(self.step_map.taps, dtype=np.int64)
        numbers = np.union1d(ends[0][read], ends[1][read])
        taps = [(number % width, number // width) for number in numbers.tolist()]
        return taps, np.searchsorted(numbers, ends[0]), np.searchsorted(numbers, ends[1]), fractions

    def window_map(self) -> core.WindowMap:
        """The next sample as a function of those taps, in the units of `Layout.scale`."""
        layout, n = self.layout, self.layout.n_channels
        newest = layout.point_relevance[layout.state_size - n : layout.state_size]
        function = self.lifting.expansion(
            self.step_weights[:, -n:] / newest,
            np.zeros(layout.point_size),
            1 / layout.point_relevance,
            np.zeros(n),
        )
        return core.WindowMap(function, n, *self._taps)

    @cached_property
    def filter(self) -> Filter:
        """The whole function joins equations that hold nothing but its taps."""
        layout, n = self.layout, self.layout.n_channels
        variances = np.square(np.maximum(_STEP_ERROR * self.region.spreads(layout), 1e-9))
        signals = (
            Signal(dict.fromkeys(self._taps[0], 0.0), process=variance, measurement=1e-2 * variance)
            for variance in variances.tolist()
        )
        equations = Equations(n, layout.n_inputs, tuple(signals))
        return Filter(
            layout, self.region, equations, corrected_depth(n), window_map=self.window_map
        )
