"""The default kind of model: a list of signals with their equations (an extension of the paper)."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._data.grid import HistoryGrid
from .._data.record import Record
from .._native import core
from .._support.types import Floats, Indices
from .excerpt import smoothed_excerpt
from .filter import Filter, State
from .layout import Layout
from .region import Region
from .regressed_koopman import RegressedKoopman, regressed_koopman
from .samples import Samples
from .signal_observables import SignalObservables
from .signal_steps import Guesses, SignalStep, WholeStep
from .surrogate import ParameterCovariance, SingleForecast, StepMap, Surrogate

#: A store is guessed from about so many samples of each column, with this ridge for each row.
_GUESSED_FROM, _GUESS_RIDGE = 40, 1e-8


def _triangles(root: Floats) -> Floats:
    """Another root of root @ root.T, with a triangle for each group of rows that share columns."""
    is_set, parts = 1.0 * (root != 0), []
    count, groups = connected_components(is_set @ is_set.T, directed=False)
    for rows in (groups == group for group in range(count)):
        triangle = np.transpose(np.linalg.qr(root[rows].T, "r"))
        parts.append(np.zeros((len(root), triangle.shape[1])))
        parts[-1][rows] = triangle
    return np.hstack(parts)


@dataclass(frozen=True, eq=False)
class SignalModel(SignalStep, Surrogate):
    """Every sample of its window is a node. See `Filter` for the four fields after the excerpt."""

    #: Some of the training record: see `excerpt_of`.
    excerpt: Record
    depth: int
    is_noisy: bool
    gate: float
    memory: int = 0
    #: (K, n): the real errors over the filter's deviations at the steps 1, 2, 4, …, if measured.
    error_factors: Floats | None = None
    covariance: ParameterCovariance | None = None
    #: The centers and the fill distance, where a file of format 2 has fixed them.
    given_centers: tuple[Floats, float] | None = None
    awaits_past: bool = False  # see `Filter`

    @cached_property
    def columns(self) -> list[int]:
        return list(range(self.layout.n_channels))

    @cached_property
    def filter(self) -> Filter:
        noise = self.depth, self.is_noisy, self.gate, self.memory
        # A model of format 2 knew nothing of the time before a record, and keeps its answers.
        paces = None if self.given_centers else Samples(self.excerpt).paces
        return Filter(self.layout, self.region, self.equations, *noise, paces, self.awaits_past)

    @cached_property
    def parameter_root(self) -> tuple[Indices, Floats]:
        """The parameters that are in covariance, and a root of their covariance with many zeros."""
        if self.covariance is None:
            return np.empty(0, dtype=np.int64), np.empty((0, 0))
        raised, lowered, root = self.covariance
        is_paired = lowered >= 0
        numbers, places = np.unique(np.append(raised, lowered[is_paired]), return_inverse=True)
        own = np.zeros((len(numbers), root.shape[1]))
        np.add.at(own, places, np.vstack([root, -root[is_paired]]))
        return numbers, _triangles(own)

    @property
    def measurement_noise(self) -> Floats | None:
        """Each channel's standard deviation in the user's units, if the samples are noisy."""
        scale = self.layout.scale[: self.layout.n_channels]
        return np.sqrt(self.filter.variances[1]) * scale if self.is_noisy else None

    @cached_property
    def smooth_excerpt(self) -> Record:
        return smoothed_excerpt(self.excerpt, self.filter)

    @cached_property
    def filled_excerpt(self) -> Record:
        """With its holes filled, and its noise left in."""
        if not (holes := np.isnan(self.excerpt.values)).any():
            return self.excerpt
        values = np.where(holes, self.smooth_excerpt.values, self.excerpt.values)
        return replace(self.excerpt, values=values)

    @cached_property
    def estimates(self) -> Floats:
        """Of every column along the excerpt."""
        return np.nan_to_num(self.filter.run(self.excerpt, 1, keeps_trail=True).estimates)

    def passed_states(self) -> tuple[Floats, Floats]:
        return self._passed(self.smooth_excerpt)

    @cached_property
    def guesses(self) -> list[Guesses]:
        """A bare window does not hold the stores, so they are regressed on it along the excerpt."""
        layout, equations, lag = self.layout, self.equations, self.layout.grid.lag
        if not equations.stores:
            return []
        samples, rows, found = Samples(self.filled_excerpt), self.excerpt.rows(lag, 1), []
        lags, columns = np.divmod(layout.point_taps, len(layout.offset))
        is_probed = (lags < _GUESSED_FROM // 2) | (lags % (1 + 2 * lag // _GUESSED_FROM) == 0)
        for store in equations.stores:
            owner = equations[store].owner
            sources = np.flatnonzero(
                is_probed & np.isin(columns, [owner, *equations.sources(owner)])
            )
            taps = list(zip(columns[sources], lags[sources], strict=True))
            known = np.c_[samples.at(samples.table, taps, rows), np.ones(len(rows))]
            ages = np.arange(1, 1 + min(equations.compiled.needed(store), lag))
            gram = known.T @ known + _GUESS_RIDGE * len(rows) * np.eye(known.shape[1])
            weights = np.linalg.solve(gram, known.T @ self.estimates[rows[:, None] - ages, store])
            found.append(Guesses((lag - ages) * equations.width + store, sources, weights))
        return found

    @cached_property
    def whole(self) -> StepMap:
        if not self.filter.remembers:
            return self
        layout, equations = self.layout, self.equations.undisturbed()
        n, lag = layout.n_channels, max(layout.grid.lag, equations.reach)
        kept = [column for column in self.equations.stores if not self.equations[column].process]
        stores = Samples(self.excerpt).lagged(self.estimates[:, kept], 1)
        margins = np.ptp(stores, axis=0) / 4 + 1e-6

        def widened(own: Floats, middle: Floats) -> Floats:
            return np.concatenate([own[:n], middle, own[n:]])

        grid = HistoryGrid(lag * layout.grid.dt, layout.grid.dt, lag + 1)
        units = widened(layout.offset, 0 * margins), widened(layout.scale, 1 + 0 * margins)
        low = widened(self.region.low, stores.min(axis=0) - margins)
        high = widened(self.region.high, stores.max(axis=0) + margins)
        return WholeStep(
            Layout(grid, n + len(kept), *units, feedthrough=layout.feedthrough),
            Region(low, high, np.inf),
            equations,
            replace(self.excerpt, values=np.c_[self.smooth_excerpt.values, stores]),
        )

    @cached_property
    def observables(self) -> SignalObservables:
        return SignalObservables(self, self.smooth_excerpt)

    @cached_property
    def regressed_koopman(self) -> RegressedKoopman:
        return regressed_koopman(self, self.observables, self.filled_excerpt)

    @cached_property
    def _placed(self) -> tuple[Floats, float]:
        return self.given_centers or self.observables.placed_centers()

    @property
    def centers(self) -> Floats:
        return self._placed[0]

    @property
    def fill_distance(self) -> float:
        return self._placed[1]

    @property
    def images(self) -> Floats:
        """The step from each center, scaled: (p, nM)."""
        return self.layout.scaled(self.step(self.layout.unscaled(self.centers), 1))

    @cached_property
    def _roller(self) -> core.Roller:
        layout, box = self.layout, core.Region(self.region.low, self.region.high, np.inf)
        units = layout.offset, layout.scale
        return core.Roller(self.equations.compiled, *units, box, layout.grid.lag)

    def forecast_from(
        self, state: State, inputs: Floats | None, out: Floats, n_threads: int
    ) -> Indices | None:
        if state.earlier_inputs is not None and inputs is not None:
            inputs = np.hstack(
                [state.earlier_inputs, np.broadcast_to(inputs, (len(out), *inputs.shape[1:]))]
            )
        flat = out.reshape(len(out), out.shape[1] * out.shape[2])
        return self._roller.roll(state.samples, state.stores, inputs, flat, n_threads)

    def advance(
        self, starts: Floats, inputs: Floats | None, out: Floats, n_threads: int
    ) -> Indices | None:
        layout, (count, n_rows, width) = self.layout, out.shape
        if not out.size:
            return None
        state = State(starts.reshape(count, layout.grid.window, layout.n_channels))
        n_steps = n_rows - (width == layout.state_size)
        if self.equations.stores and n_steps:
            state = self._with_guessed_stores(state.samples, inputs)
        if n_steps == n_rows:
            return self.forecast_from(state, inputs, out, n_threads)
        ahead = np.empty((count, n_steps, layout.n_channels))
        exits = self.forecast_from(state, inputs, ahead, n_threads)
        out[:] = layout.grid.states_along(np.hstack([state.samples, ahead]))
        out[:, 1:][np.isnan(ahead).any(axis=2)] = np.nan
        return exits

    def _with_guessed_stores(self, windows: Floats, inputs: Floats | None) -> State:
        layout, points = self.layout, np.empty((len(windows), self.layout.point_size))
        points[:, : layout.state_size] = layout.grid.states_of(windows)
        if inputs is not None:
            points[:, layout.state_size :] = layout.grid.states_of(inputs[:, : layout.grid.window])
        return State(windows, self.tables(layout.scaled(points))[..., self.equations.stores])

    def whole_states(self, state: State, inputs: Floats) -> Floats:
        if not self.filter.remembers:
            return super().whole_states(state, inputs)
        if state.stores is None:
            state = self._with_guessed_stores(state.samples, inputs)
        assert state.stores is not None
        is_kept = [not self.equations[column].process for column in self.equations.stores]
        rows = np.arange(-self.whole.layout.grid.window, 0) + state.samples.shape[1]
        stores = state.stores[:, np.maximum(rows - 1, 0)][..., is_kept]
        return np.dstack([state.samples[:, np.maximum(rows, 0)], stores]).reshape(len(stores), -1)

    def first_step_jacobian(self, points: Floats, n_threads: int) -> Floats:
        return self.jacobian(points, n_threads)

    def single_forecast(self) -> SingleForecast:
        return partial(self._roller.forecast, self.layout.feedthrough)
