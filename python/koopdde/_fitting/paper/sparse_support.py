"""How wide an automatic support may be if the Gram matrix is to stay sparse."""

from ..._model.gram.sparse import support_holding
from ..._support.types import Floats

_ROW_ENTRIES = 300


def widest_sparse_support(centers: Floats) -> float:
    """Wider kernels fill the matrix, and keep conjugate gradients from converging."""
    support = support_holding(centers, min(_ROW_ENTRIES, len(centers)) - 1)
    return float(f"{support or 1.0:.3g}")
