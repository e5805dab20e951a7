"""A fit whose passes over the pairs run where the chunks are. The client solves what they leave."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._data.grid import lag_of
from .._data.trajectories import Columns
from .._fitting.fitted import Fitted
from .._fitting.paper.streamed_qr import StreamedQR
from .._fitting.paper.training import LocalFits
from .._fitting.settings import AUTO
from .._model.layout import ChannelSummary, Layout
from .._model.lifting import Lifting
from .._selection.pipeline import Plan, require_measured
from .._selection.rules import needs_search
from .._selection.windows import longest_lag
from .._support.runtime import Runtime
from .._support.types import Floats
from .centers import merged_centers
from .neighborhoods import Nearest, WholeBalls
from .parts import PlacedPairs
from .record import ChunkedRecord
from .tasks import Leaf, Reduction, reduce_chunks

#: The most numbers in a task's result for the local method. More centers take more passes.
NEIGHBORHOOD_NUMBERS = 1 << 23


def fit_chunks(params: dict[str, Any], x: Any, inputs: Any) -> Fitted:
    """Fit to a Dask array of trajectories, or to a list of Dask arrays that hold one each."""
    plan = Plan(params, None, inputs is not None)
    record = ChunkedRecord.of(x, inputs, plan.settings.feedthrough)
    plan.check_lengths(record.lengths)
    counts, summary = record.summary(plan.runtime.n_threads)
    require_measured(counts[: record.n_channels], record.n_samples, None)
    n_missing = int((record.n_samples - counts).sum())
    if plan.may_fit_structure:
        sample, whole = record.sample(_window(plan), plan.rng), (summary, record.n_samples)
        if fitted := plan.fit_structure(sample, Columns(), whole):
            return replace(fitted, report=replace(fitted.report, n_missing=n_missing))
    _choose_settings(plan, record, summary)
    plan.note_short(record.lengths)
    layout = plan.layout(record.n_channels, summary)
    pairs = ChunkedPairs(record, layout, summary, record.n_pairs(layout.grid.window))
    if n_missing:
        n_whole = pairs.count_whole(plan.runtime)
        plan.note_holes(n_whole, pairs.n_pairs)
        pairs = replace(pairs, n_pairs=n_whole)
    return plan.fit(pairs, Columns(), n_missing=n_missing)


def _window(plan: Plan) -> int:
    settings = plan.settings
    return 2 if settings.delay == AUTO else lag_of(settings.delay, settings.dt) + 1


def _choose_settings(plan: Plan, record: ChunkedRecord, summary: ChannelSummary) -> None:
    settings, window = plan.settings, _window(plan)
    if not needs_search(settings):
        plan.choose_on(None, record.n_pairs(window), window - 1)
        return
    sample = record.sample(window, plan.rng)
    n_pairs = record.n_pairs(longest_lag(sample, settings) + 1)
    plan.choose(sample, summary, n_pairs)


@dataclass(frozen=True, eq=False)
class ChunkedPairs:
    """A `TrainingSet` whose pairs exist only within tasks, one part at a time."""

    record: ChunkedRecord
    layout: Layout
    summary: ChannelSummary
    n_pairs: int

    @property
    def shifts(self) -> bool:
        return self.layout.grid.is_consecutive

    @property
    def _pair_size(self) -> int:
        return self.layout.point_size + self.layout.state_size

    @cached_property
    def _leaves(self) -> list[Leaf]:
        prepare = partial(PlacedPairs.of, self.layout, self.summary)
        return self.record.leaves(self.layout.grid.window, self._pair_size, prepare)

    def _run(self, runtime: Runtime, reduction: Reduction) -> Any:
        return reduce_chunks(reduction, self._leaves, runtime.n_threads)

    def count_whole(self, runtime: Runtime) -> int:
        """The pairs without holes."""
        return self._run(runtime, _Count())

    def farthest_points(
        self, most: int, target_fill: float, runtime: Runtime
    ) -> tuple[Floats, Floats]:
        run = partial(self._run, runtime)
        centers, fill = merged_centers(run, self.layout.point_size, most, target_fill)
        # Only the whole set is ever fitted, so every prefix is given its fill distance.
        return centers, np.full(len(centers), fill)

    def fit_locally(self, centers: Floats, most: int, radius: float, runtime: Runtime) -> LocalFits:
        takes_all = most >= self.n_pairs
        rows = self.layout.point_size + 1 if takes_all else most
        size = max(NEIGHBORHOOD_NUMBERS // (rows * self._pair_size), 1)
        if not takes_all and self.n_pairs * self._pair_size <= NEIGHBORHOOD_NUMBERS:
            size = len(centers)
        found = []
        for group in np.split(centers, range(size, len(centers), size)):
            reduction = WholeBalls(group, radius) if takes_all else Nearest(group, most, radius)
            found.append(self._run(runtime, reduction).arrays())
        return LocalFits(**{key: np.concatenate([f[key] for f in found]) for key in found[0]})

    def factor(self, lifting: Lifting, lift_targets: bool, runtime: Runtime) -> StreamedQR:
        rows = self._run(runtime, _Factor(lifting, lift_targets))
        return _factor_of(rows)


class _Count(Reduction):
    def of(self, part: PlacedPairs, n_threads: int) -> int:
        return part.pairs.n_pairs

    def merged(self, first: int, second: int, n_threads: int) -> int:
        return first + second


@dataclass(frozen=True, eq=False)
class _Factor(Reduction):
    """The rows [R | Qᵀ targets] of a part. Stacked and reduced again, two give their union's."""

    lifting: Lifting
    lift_targets: bool

    def of(self, part: PlacedPairs, n_threads: int) -> Floats:
        return part.pairs.factor(self.lifting, self.lift_targets, Runtime(n_threads)).rows

    def merged(self, first: Floats, second: Floats, n_threads: int) -> Floats:
        factor = _factor_of(first)
        factor.add_rows(np.ascontiguousarray(second), n_threads)
        return factor.rows


def _factor_of(rows: Floats) -> StreamedQR:
    factor = StreamedQR(len(rows), rows.shape[1] - len(rows))
    factor.rows[:] = rows
    return factor
