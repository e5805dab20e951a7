"""A least-squares problem reduced to a triangle, to which rows can be added without end."""

import numpy as np

from ..._model.lifting import Lifting
from ..._native import core
from ..._support.memory import require_memory
from ..._support.types import Floats


def require_factor_memory(n_unknowns: int, n_targets: int) -> None:
    # The data's factor, the penalty, their merger and the triangle that is solved.
    require_memory(
        4 * 8 * n_unknowns * (n_unknowns + n_targets),
        f"Least squares with {n_unknowns:,} observables",
        'Use fewer centers, or method="local" with solver="multilevel".',
    )


class StreamedQR:
    """[R | Qᵀ targets] of the rows [observables | targets] added so far."""

    def __init__(self, n_unknowns: int, n_targets: int) -> None:
        require_factor_memory(n_unknowns, n_targets)
        self.n_unknowns, self.n_targets = n_unknowns, n_targets
        shape = [n + -n % core.PANEL for n in (n_unknowns, n_unknowns + n_targets)]
        self._padded = np.zeros(shape)

    @property
    def rows(self) -> Floats:
        return self._padded[: self.n_unknowns, : self.n_unknowns + self.n_targets]

    def copy(self) -> "StreamedQR":
        copied = StreamedQR(self.n_unknowns, self.n_targets)
        copied._padded[:] = self._padded
        return copied

    def add_rows(self, rows: Floats, n_threads: int) -> None:
        core.absorb_rows(self._padded, rows, n_threads)

    def add_pairs(
        self, lifting: Lifting, points: Floats, targets: Floats, lift_targets: bool, n_threads: int
    ) -> None:
        core.absorb_pairs(self._padded, lifting.compiled, points, targets, lift_targets, n_threads)
