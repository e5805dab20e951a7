"""Whether the kernels on the whole window reach their neighbours, and a support that makes them."""

import math

import numpy as np

from ..._model.gram.sparse import support_holding
from ..._model.lifting import Lifting, kernel_curvature
from ..._native import core
from ..._support.types import Floats

#: Below this value of a kernel at the next center, forecasts on the paper's systems and on
#: Mackey–Glass were at least fifty times worse than with a wide support.
_LEAST_OVERLAP = 0.3


def spanning_support(points: Floats, smoothness: int) -> float:
    """A support with which a kernel falls off over twice the spread of `points`.

    It grows faster than the number of nodes: distances grow, and Wendland's kernel narrows.
    """
    spread = math.sqrt(points.var(axis=0).sum())
    support = 2 * spread * math.sqrt(kernel_curvature(points.shape[1], smoothness))
    return float(f"{support or 1.0:.2g}")


def missing_overlap(lifting: Lifting) -> str | None:
    """A warning if the widest kernels leave gaps between them, and no affine part fills those."""
    if lifting.affine or len(lifting.centers) < 2:
        return None
    widest = lifting.terms[0]
    centers = lifting.centers[: widest.count]
    apart = np.zeros((2, lifting.dimension))
    apart[1, 0] = support_holding(centers, 1) / widest.support
    overlap = core.kernel_values(apart[:1], apart[1:], lifting.smoothness).item()
    if overlap >= _LEAST_OVERLAP:
        return None
    wide = spanning_support(centers, lifting.smoothness)
    return (
        f"With support={widest.support:g} the kernels hardly overlap: a typical one has fallen to "
        f"{overlap:.2g} of its height at the next center, so forecasts decay to 0. Try "
        f"support={wide:g}, more centers or fewer nodes."
    )
