"""A driven model at held inputs, where it is autonomous and has a Koopman matrix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._data.record import Record
from .._native import core
from .._support.checks import warn
from .._support.types import Floats, Indices, Mask
from .layout import Layout
from .lifting import Lifting
from .own_runs import some_rows
from .region import ExtrapolationWarning, Region
from .regressed_koopman import RegressedKoopman, regressed_koopman, smooth_kernels
from .signal_model import SignalModel
from .surrogate import StepMap, Surrogate

#: So many of the model's runs at the held inputs stand in for its data. They last for this many
#: windows, and some steps more.
_N_RUNS, _N_WINDOWS, _N_STEPS = 40, 50, 40
#: Runs from the states of other inputs are long transients, which need narrower kernels and longer
#: learning than a model's own data do.
_N_FURTHER, _SMOOTHNESS, _WIDTH, _LEARNED_WINDOWS = 300, 3, 0.5, 25
_NUMBERS_AT_ONCE = 1 << 22


def held_at(driven: Surrogate, inputs: Floats) -> "HeldModel":
    """The latest is kept, since `lift` and the matrix are used together."""
    layout, region, n = driven.layout, driven.region, driven.layout.n_channels
    if np.any((inputs < region.low[n:]) | (inputs > region.high[n:])):
        warn(
            f"inputs={inputs.tolist()} lies outside the region of the training data, so the model "
            "cannot be trusted there. Train on data that covers these inputs.",
            ExtrapolationWarning,
        )
    if (held := vars(driven).get("held")) is None or not np.array_equal(held.inputs, inputs):
        own = Layout(layout.grid, n, layout.offset[:n], layout.scale[:n])
        box = Region(region.low[:n], region.high[:n], np.inf)
        held = vars(driven)["held"] = HeldModel(own, box, driven, inputs.copy())
    return held


def held_size(driven: Surrogate) -> int:
    """The number of observables, which is the same at all inputs."""
    own, n_affine = driven.observables, 1 + driven.layout.state_size
    if driven.is_linear:
        return n_affine
    size = n_affine + own.size - own.n_affine + _N_FURTHER
    return size + (size == own.size)  # `decode` tells the two kinds of vector apart by their size


@dataclass(frozen=True, eq=False)
class HeldModel(StepMap):
    """Also its own observables: 1, the scaled state, the driven model's kernels at the held
    inputs, and further kernels on the whole window."""

    driven: Surrogate
    inputs: Floats  # (m,)

    @property
    def is_linear(self) -> bool:
        return self.driven.is_linear

    @property
    def n_learned(self) -> int:
        return self.driven.n_learned

    @property
    def entries_read(self) -> Mask:
        return self.driven.entries_read[: self.layout.state_size]

    def _points(self, states: Floats) -> Floats:
        return np.c_[states, np.tile(self.inputs, (len(states), self.layout.grid.n_nodes))]

    def learned(self, points: Floats, n_threads: int) -> Floats:
        return self.driven.learned(self._points(points), n_threads)

    def learned_slopes(self, points: Floats, n_threads: int) -> Floats:
        return self.driven.learned_slopes(self._points(points), n_threads)[..., : points.shape[1]]

    def advance(
        self, starts: Floats, inputs: Floats | None, out: Floats, n_threads: int
    ) -> Indices | None:
        n_steps = out.shape[1] - (out.shape[2] == self.layout.state_size)
        rows = np.tile(self.inputs, (1, self.layout.grid.lag + n_steps, 1))
        return self.driven.advance(starts, rows, out, n_threads)

    def passed_states(self) -> tuple[Floats, Floats]:
        return self.driven.passed_states()

    @cached_property
    def _runs(self) -> Record:
        """Scaled, from the kept states whose own inputs were nearest."""
        driven, layout, grid = self.driven, self.layout, self.layout.grid
        if isinstance(driven, SignalModel):
            excerpt = driven.filled_excerpt
            rows = excerpt.rows(grid.lag, 0)
            points = excerpt.points(
                grid, rows[:: 1 + len(rows) * layout.state_size // _NUMBERS_AT_ONCE]
            )
        else:
            points = driven.centers
        states, inputs = np.hsplit(driven.layout.unscaled(points), [layout.state_size])
        gaps = (
            inputs - self._points(states[:1])[:, layout.state_size :]
        ) / driven.layout.point_scale[layout.state_size :]
        near = np.argsort(np.square(gaps).sum(axis=1), kind="stable")[
            : max(len(gaps) // 3, _N_RUNS)
        ]
        picked = core.farthest_points(layout.scaled(states[near]), min(_N_RUNS, len(near)), 0.0, 1)
        starts = states[near[picked[0]]]
        samples = np.empty((len(starts), _N_WINDOWS * grid.window + _N_STEPS, layout.n_channels))
        self.advance(starts, None, samples, 1)
        if grid.is_consecutive:
            samples = np.hstack([starts.reshape(len(starts), grid.window, -1), samples])
        is_inside = ((self.region.low <= samples) & (samples <= self.region.high)).all(axis=2)
        is_kept = np.logical_and.accumulate(is_inside, axis=1)
        is_kept &= is_kept[:, grid.window, None]
        if not is_kept.any():
            raise ValueError(
                f"At inputs={self.inputs.tolist()} every run of the model leaves the region of the "
                "training data at once, so it has no Koopman matrix there. Train on such inputs."
            )
        values, lengths = (samples[is_kept] - layout.offset) / layout.scale, is_kept.sum(axis=1)
        return Record(values, values[:, :0], lengths[lengths > 0])

    @cached_property
    def _further(self) -> Lifting:
        layout, runs = self.layout, self._runs
        states = runs.points(
            layout.grid, some_rows(runs.rows(layout.grid.lag, 0), layout.state_size)
        )
        rows = core.farthest_points(states, min(_N_FURTHER, len(states)), 0.0, 1)[0]
        own = self.driven.observables
        count = self.size - self.n_affine - own.size + own.n_affine
        return smooth_kernels(states[np.resize(rows, count)], _SMOOTHNESS, False, _WIDTH)

    @property
    def observables(self) -> "HeldModel":
        return self

    @property
    def n_affine(self) -> int:
        return 1 + self.layout.state_size

    @property
    def size(self) -> int:
        return held_size(self.driven)

    def values(self, points: Floats, n_threads: int) -> Floats:
        parts, own = [np.ones((len(points), 1)), points], self.driven.observables
        if not self.is_linear:
            driven = self.driven.layout.scaled(self._points(self.layout.unscaled(points)))
            parts += [own.values(driven, n_threads)[:, own.n_affine :]]
            parts += [self._further.values(points, n_threads)]
        return np.hstack(parts)

    def combine(self, points: Floats, weights: Floats, n_threads: int) -> Floats:
        parts = np.array_split(points, 1 + len(points) * self.size // _NUMBERS_AT_ONCE)
        return np.vstack([self.values(part, n_threads) @ weights for part in parts])

    @cached_property
    def regressed_koopman(self) -> RegressedKoopman:
        return regressed_koopman(self, self, self._runs, _LEARNED_WINDOWS)
