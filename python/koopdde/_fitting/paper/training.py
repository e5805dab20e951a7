"""Training pairs, scaled, and the three passes over them that a fit needs."""

from dataclasses import dataclass, fields
from typing import Protocol

import numpy as np

from ..._data.record import Record
from ..._model.layout import ChannelSummary, Layout
from ..._model.lifting import Lifting
from ..._native import core
from ..._support.memory import require_memory
from ..._support.progress import progress_bar
from ..._support.runtime import Runtime
from ..._support.types import Floats, Indices
from ..settings import Settings
from .streamed_qr import StreamedQR

#: Pairs between updates of the progress bar.
_ROWS_AT_ONCE = 192 * 128
#: Squared distances between unscaled values beyond this would overflow.
_LARGEST_UNSCALED = 1e140


def _units(summary: ChannelSummary, standardize: bool) -> tuple[Floats, Floats]:
    """The offset and the scale of each channel."""
    if not standardize:
        if max(-summary.low.min(), summary.high.max()) > _LARGEST_UNSCALED:
            raise ValueError(
                f"The data exceeds {_LARGEST_UNSCALED:g}, so its distances overflow. Rescale "
                "it, or set standardize=True."
            )
        return np.zeros_like(summary.mean), np.ones_like(summary.mean)
    size = np.abs(summary.mean)
    # A channel that varies by rounding alone is constant, and its rounding is not magnified.
    varies = summary.deviation > 4 * np.finfo(float).eps * size
    return summary.mean, np.where(varies, summary.deviation, np.where(size > 0, size, 1.0))


def layout_for(settings: Settings, n_channels: int, summary: ChannelSummary) -> Layout:
    relevance = None if settings.relevance is None else np.array(settings.relevance)
    if relevance is not None and relevance.shape[1] != len(summary.mean):
        raise ValueError(
            f"relevance has shape {relevance.shape}; expected ({len(relevance)}, "
            f"{len(summary.mean)}): a column for each channel, then for each input."
        )
    units = _units(summary, settings.standardize)
    return Layout(settings.grid, n_channels, *units, relevance, settings.feedthrough)


@dataclass(frozen=True, eq=False)
class LocalFits:
    """The regression at each center. Assumption 3 holds where `ranks` is the dimension plus 1."""

    images: Floats  # (p, nM), scaled
    counts: Indices  # pairs used
    ranks: Indices  # of Z̄
    inverse_norms: Floats  # ‖Z̄†‖; infinite without full rank
    radii: Floats  # distance to the farthest pair used
    hull_gaps: Floats  # distance off the neighbours' affine hull; 0 where the image is unique

    def arrays(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


class TrainingSet(Protocol):
    """Pairs wherever they are held: in memory, or in chunks on a cluster."""

    @property
    def layout(self) -> Layout: ...

    @property
    def summary(self) -> ChannelSummary: ...

    @property
    def n_pairs(self) -> int: ...

    @property
    def shifts(self) -> bool:
        """Whether each successor's older nodes are the newer nodes of its state."""

    def farthest_points(
        self, most: int, target_fill: float, runtime: Runtime
    ) -> tuple[Floats, Floats]:
        """Scaled centers, and the fill distance after each."""

    def fit_locally(
        self, centers: Floats, most: int, radius: float, runtime: Runtime
    ) -> LocalFits: ...

    def factor(self, lifting: Lifting, lift_targets: bool, runtime: Runtime) -> StreamedQR:
        """The QR factor of [Ψ(points) | learned nodes], or of [Ψ(points) | Ψ(successors)]."""


@dataclass(frozen=True, eq=False)
class Pairs:
    """A training set in memory."""

    layout: Layout
    summary: ChannelSummary
    points: Floats  # (N, point size), scaled
    targets: Floats  # the successors' newest nodes (N, n) if the others shift, else (N, nM)

    @classmethod
    def of_record(
        cls, record: Record, layout: Layout, summary: ChannelSummary, rows: Indices | None = None
    ) -> "Pairs":
        """The pairs whose states end at `rows`; by default, all. Those with holes are left out."""
        grid, scaled = layout.grid, layout.scaled_record(record)
        if rows is None:
            rows = record.rows(grid.lag, 1)
        require_memory(
            3 * 8 * len(rows) * layout.point_size,
            f"Fitting {len(rows):,} states of {layout.point_size:,} numbers",
            "Use fewer nodes, or pass the trajectories as a Dask array.",
        )
        if grid.is_consecutive:
            targets = scaled.values[rows + 1]
        else:
            targets = grid.states_at(scaled.values, rows + 1)
        points = scaled.points(grid, rows)
        if layout.relevance is not None:
            points *= layout.point_relevance
            targets *= layout.point_relevance[: layout.state_size][-targets.shape[1] :]
        if np.isnan(record.values).any():
            is_whole = ~np.isnan(points).any(axis=1) & ~np.isnan(targets).any(axis=1)
            points, targets = points[is_whole], targets[is_whole]
        return cls(layout, summary, points, targets)

    @classmethod
    def of_states(
        cls, states: Floats, successors: Floats, layout: Layout, summary: ChannelSummary
    ) -> "Pairs":
        n = layout.n_channels
        if layout.grid.is_consecutive and np.array_equal(states[:, n:], successors[:, :-n]):
            successors = np.ascontiguousarray(successors[:, -n:])
        if not layout.offset.any() and (layout.point_scale == 1).all():
            return cls(layout, summary, states, successors)
        last = slice(-successors.shape[1], None)
        targets = (successors - layout.point_offset[last]) / layout.point_scale[last]
        return cls(layout, summary, layout.scaled(states), targets)

    @property
    def n_pairs(self) -> int:
        return len(self.points)

    @property
    def shifts(self) -> bool:
        return self.targets.shape[1] < self.layout.state_size

    def take(self, rows: Indices | slice) -> "Pairs":
        return Pairs(self.layout, self.summary, self.points[rows], self.targets[rows])

    def successors(self) -> Floats:
        return self.layout.next_states(self.points, self.targets)

    def farthest_rows(
        self, most: int, target_fill: float, runtime: Runtime
    ) -> tuple[Indices, Floats]:
        return core.farthest_points(self.points, most, target_fill, runtime.n_threads)

    def farthest_points(
        self, most: int, target_fill: float, runtime: Runtime
    ) -> tuple[Floats, Floats]:
        rows, fills = self.farthest_rows(most, target_fill, runtime)
        return self.points[rows], fills

    def fill_distance(self, centers: Floats, runtime: Runtime) -> float:
        return float(
            core.find_neighbors(centers, self.points, 1, np.inf, runtime.n_threads)[2].max()
        )

    def fit_locally(self, centers: Floats, most: int, radius: float, runtime: Runtime) -> LocalFits:
        successors = self.successors()
        return LocalFits(
            *core.fit_locally(self.points, successors, centers, most, radius, runtime.n_threads)
        )

    def factor(self, lifting: Lifting, lift_targets: bool, runtime: Runtime) -> StreamedQR:
        factor = StreamedQR(lifting.size, lifting.size if lift_targets else self.targets.shape[1])
        with progress_bar(runtime.progress, "least squares", self.n_pairs) as advance:
            for first in range(0, self.n_pairs, _ROWS_AT_ONCE):
                part = self.take(slice(first, first + _ROWS_AT_ONCE))
                targets = part.successors() if lift_targets else part.targets
                factor.add_pairs(lifting, part.points, targets, lift_targets, runtime.n_threads)
                advance(part.n_pairs)
        return factor
