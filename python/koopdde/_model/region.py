"""The region that the training data covers, and the warning for forecasts that leave it."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from .._support.checks import warn
from .._support.types import Floats, Indices
from .layout import ChannelSummary, Layout
from .lifting import Lifting

_BOX_MARGIN = 0.25
_REACH_IN_FILL_DISTANCES = 3.0
_REACH_IN_RADII = 0.5
_REACH_IN_SPACINGS = 2.0
_SPACING_PROBES = 16
_LISTED = 5
_REMEDY = (
    "Train on data that covers these states. With return_outside=True, forecast and rollout give "
    "a mask in place of this warning."
)


class ExtrapolationWarning(UserWarning):
    """A forecast left the region that the training data covers, or diverged."""


@dataclass(frozen=True, eq=False)
class Region:
    """Points with each channel within [low, high], and within `reach` (scaled) of a center.

    A channel that integrates may have infinite bounds. `reach` is for the kernels that see the
    whole point; a signal's term has its own.
    """

    low: Floats
    high: Floats
    reach: float

    @classmethod
    def around(
        cls,
        summary: ChannelSummary,
        layout: Layout,
        lifting: Lifting | None = None,
        fill_distance: float = np.inf,
    ) -> "Region":
        ranges = summary.high / layout.scale - summary.low / layout.scale
        # Kernels alone reproduce a constant channel only as well as they do the others.
        least = 1e-6 * np.maximum(np.abs(summary.mean / layout.scale), ranges.max() or 1.0)
        if lifting and not lifting.affine:
            least = np.maximum(least, 0.1 * ranges.max())
        margin = np.where(ranges > 1e-6 * least, _BOX_MARGIN * ranges, least) * layout.scale
        reach = _reach(lifting, fill_distance) if lifting and lifting.terms else np.inf
        return cls(summary.low - margin, summary.high + margin, reach)

    def scaled_box(self, layout: Layout) -> tuple[Floats, Floats]:
        """The channels' bounds, in the units of `Layout.scale`."""
        low, high = (
            edge / layout.scale - layout.offset / layout.scale for edge in (self.low, self.high)
        )
        return low[: layout.n_channels], high[: layout.n_channels]

    def spreads(self, layout: Layout) -> Floats:
        """About a standard deviation of each channel, whether or not the layout standardises."""
        low, high = self.scaled_box(layout)
        return np.where(np.isfinite(high - low), (high - low) / 6, 1.0)

    def data_range(self) -> tuple[Floats, Floats]:
        """The lowest and the highest training sample of each channel: the box less its margin."""
        margin = (self.high / 2 - self.low / 2) * (_BOX_MARGIN / (0.5 + _BOX_MARGIN))
        margin[np.isinf(margin)] = 0
        return self.low + margin, self.high - margin


def _reach(lifting: Lifting, fill_distance: float) -> float:
    radius = np.linalg.norm(lifting.centers - lifting.centers.mean(axis=0), axis=1).max()
    reach = max(
        _REACH_IN_FILL_DISTANCES * fill_distance,
        _REACH_IN_RADII * float(radius),
        _REACH_IN_SPACINGS * _spacing(lifting.centers),
    )
    support = lifting.terms[0].support
    if 0 < reach < support:
        return reach
    # Beyond the support there is nothing to predict with, unless there is an affine part.
    return np.inf if lifting.affine else support


def _spacing(centers: Floats) -> float:
    """How far the first centers, which spread over all the data, typically are from the next.

    Where nearly every state is a center the fill distance vanishes, yet new states lie this far.
    """
    if len(centers) < 2:
        return 0.0
    distances = cdist(centers[:_SPACING_PROBES], centers)
    return float(np.median(np.partition(distances, 1, axis=1)[:, 1]))


def warn_of_exits(exits: Indices, diverged: int, remedy: str = _REMEDY) -> None:
    """Say which trajectories left and from which step. `exits` is -1 for those that stayed."""
    left = np.flatnonzero(exits >= 0)
    listed = ", ".join(f"trajectory {i} from step {exits[i]}" for i in left[:_LISTED])
    if len(left) > _LISTED:
        listed += f", and {len(left) - _LISTED:,} more, the earliest from step {exits[left].min()}"
    overflow = f" {diverged:,} diverged until overflow, and NaN follows." if diverged else ""
    warn(
        f"{len(left):,} of {len(exits):,} forecasts left the region of the training data, and "
        f"cannot be trusted from there on: {listed} (step 0 is the start).{overflow} {remedy}",
        ExtrapolationWarning,
    )
