"""The model's step at held inputs, as a recurrence w[k + 1] = f(w[k − K + 1], …, w[k], inputs)."""

from functools import cached_property

import numpy as np

from .._fitting.fitted import Fitted
from .._model.region import ExtrapolationWarning
from .._support.checks import warn
from .._support.memory import require_memory
from .._support.types import Floats, Mask
from .ensemble import N_MEMBERS, Ensemble
from .equilibria import MOST_ERROR_BEYOND, MOST_ERROR_WITHIN
from .fixed_points import RestSearch
from .linearisation import Linearisation

#: The share of a range by which rounding may put a value outside it.
_SLACK = 1e-6


class HeldMap:
    """A *block* w is what a step computes: the newest node, or all nodes where all are learned.

    Blocks are in shares of the region's width, from its middle. Inputs and points are in the
    user's units.
    """

    def __init__(self, fitted: Fitted, n_threads: int) -> None:
        self.fitted, self.n_threads = fitted, n_threads
        step = self.step = fitted.surrogate.whole
        self.linearisation = Linearisation.of(step, n_threads)
        layout, region, size = step.layout, step.region, step.n_learned
        require_memory(
            80 * self.linearisation.size**2,
            f"Studying a model that looks back on {self.linearisation.size:,} numbers",
            "Fit fewer channels, with a shorter delay, or on coarser samples.",
        )
        self.size, self.depth, self.dt = size, layout.state_size // size, layout.grid.dt
        #: Where a block has the newest sample of the measured channels.
        self.measured = size - layout.n_channels + np.arange(fitted.surrogate.layout.n_channels)
        is_bounded = layout.per_entry(np.isfinite(region.high - region.low))[:size]
        self.unit = np.resize(6 * region.spreads(layout) * layout.scale[: layout.n_channels], size)
        low = layout.per_entry(region.low)[:size]
        self.middle = np.where(is_bounded, low + self.unit / 2, layout.point_offset[:size])
        self._reach = np.where(is_bounded, 0.5, np.inf)

    def points(self, blocks: Floats, inputs: Floats) -> Floats:
        """For blocks (B, K or 1, size), oldest first, and inputs (B or 1, m)."""
        layout, count = self.step.layout, len(blocks)
        points = np.empty((count, layout.point_size))
        states = np.broadcast_to(blocks * self.unit + self.middle, (count, self.depth, self.size))
        points[:, : layout.state_size] = states.reshape(count, layout.state_size)
        points[:, layout.state_size :] = np.tile(inputs, layout.grid.n_nodes)
        return points

    def blocks(self, points: Floats) -> Floats:
        """The newest block of each point."""
        end = self.step.layout.state_size
        return (points[:, end - self.size : end] - self.middle) / self.unit

    def channels(self, blocks: Floats) -> Floats:
        """The measured channels (..., n), in the user's units."""
        return (blocks * self.unit + self.middle)[..., self.measured]

    def values(self, points: Floats) -> Floats:
        return (self.step.learned(points, self.n_threads) - self.middle) / self.unit

    def slopes(self, points: Floats) -> tuple[Floats, Floats]:
        """By the blocks (B, size, K, size), and by the held inputs (B, size, m)."""
        layout, shape = self.step.layout, (len(points), self.size)
        rows = self.step.learned_slopes(points, self.n_threads) / self.unit[:, None]
        own, driven = np.split(rows, [layout.state_size], axis=2)
        driven = driven.reshape(*shape, layout.grid.n_nodes, layout.n_inputs).sum(axis=2)
        return own.reshape(*shape, self.depth, self.size) * self.unit, driven

    def live(self, slopes: Floats) -> Floats:
        """Slopes by the blocks, as slopes (B, size, live entries)."""
        return slopes.reshape(*slopes.shape[:2], -1)[..., self.linearisation.entries]

    def rests(self, inputs: Floats) -> Floats:
        """The blocks at which the map rests, for one row of inputs."""
        search = RestSearch(self.linearisation, inputs)
        points = search.run()
        if search.is_on_a_continuum(points).any():
            raise ValueError(
                "The model has a continuum of equilibria, as an integrator or a conserved quantity "
                "gives, so there is no one equilibrium to follow. Fit the rate of that channel."
            )
        return self.blocks(points[search.covers(points)])

    def ensemble(self, points: Floats) -> Ensemble | None:
        return Ensemble.near(self.fitted, points, self.n_threads)

    def member_values(self, ensemble: Ensemble | None, points: Floats) -> Floats:
        """What each member adds to the next block: (B, size, members)."""
        changes = np.zeros((len(points), self.size, N_MEMBERS))
        if ensemble is not None:
            newest = ensemble.steps(points).swapaxes(1, 2)
            changes[:, -newest.shape[1] :] = newest
        return changes / self.unit[:, None]

    def is_inside(self, blocks: Floats) -> Mask:
        """Whether each block lies in the region, margin included."""
        return np.asarray((np.abs(blocks) <= self._reach).all(axis=-1))

    @cached_property
    def _data_range(self) -> tuple[Floats, Floats]:
        low, high = self.step.region.data_range()
        return low - _SLACK * (high - low), high + _SLACK * (high - low)

    def has_data_at(self, inputs: Floats) -> Mask:
        low, high = (edge[self.step.layout.n_channels :] for edge in self._data_range)
        return np.asarray(((low <= inputs) & (inputs <= high)).all(axis=-1))

    def is_placed(self, blocks: Floats, inputs: Floats, errors: Floats) -> Mask:
        """Whether the data bear out each block, given its errors: the rule of `equilibria`."""
        low, high = (edge[: len(self.measured)] for edge in self._data_range)
        states = self.channels(blocks)
        is_within = ((low <= states) & (states <= high)).all(axis=-1)
        limits = np.where(is_within, MOST_ERROR_WITHIN, MOST_ERROR_BEYOND)
        return (errors[..., self.measured].max(axis=-1) <= limits) & self.has_data_at(inputs)

    def input_region(self) -> tuple[Floats, Floats]:
        region, n = self.step.region, self.step.layout.n_channels
        return region.low[n:], region.high[n:]

    def warn_beyond_data(self, inputs: Floats, consequence: str) -> None:
        """Of the inputs (rows, m) that go beyond the training data."""
        low, high = (edge[self.step.layout.n_channels :] for edge in self._data_range)
        least, most, names = inputs.min(axis=0), inputs.max(axis=0), self.fitted.input_names()
        told = [
            f"{names[i]} reaches {least[i] if least[i] < low[i] else most[i]:.4g}, but the "
            f"training data cover only {low[i]:.4g} to {high[i]:.4g}. "
            for i in np.flatnonzero((least < low) | (most > high))
        ]
        if told:
            remedy = " Train on data that covers these inputs."
            warn("".join(told) + consequence + remedy, ExtrapolationWarning)
