"""Models that read every column at every lag of a window, and that no search grows.

Where many small effects add up, they beat any model that picks its taps.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._fitting.placing import covering
from .._model.samples import Samples
from .._model.signals import Equations, Tap
from .._native import core
from .policy import Wishes
from .starts import regressed, with_white_noises

_LINEAR_WINDOWS, _KERNEL_WINDOWS, _MOST_TAPS = (1, 2, 4, 8, 16, 32), (6, 12, 24, 48), 100
#: The kernels' centers: at most so many, and one for so many samples. Their support is this share
#: of the data's diameter.
_MOST_CENTERS, _SAMPLES_FOR_EACH, _WIDTH = 300, 15, 0.7


def linear_models(samples: Samples, wishes: Wishes) -> Iterator[Equations]:
    """Those that are called ARX."""
    return (_linear(samples, taps) for taps in _windows(samples, wishes, _LINEAR_WINDOWS))


def kernel_models(samples: Samples, wishes: Wishes) -> Iterator[Equations]:
    """With one term on the window's principal components: nearly the paper's model."""
    count = int(min(_MOST_CENTERS, samples.n_predicted / _SAMPLES_FOR_EACH, wishes.most_centers))
    for taps in _windows(samples, wishes, _KERNEL_WINDOWS) if count > 2**core.MOST_RANK else ():
        linear, values = _linear(samples, taps), samples.at(samples.table, taps)
        axes = np.linalg.eigh(np.cov(values.T))[1].T[::-1][: core.MOST_RANK]
        term = covering(taps, values, axes, count, wishes.smoothness, _WIDTH)
        yield linear.changed({0: replace(linear[0], terms=(term,))})


def _windows(samples: Samples, wishes: Wishes, lengths: tuple[int, ...]) -> Iterator[list[Tap]]:
    columns = np.flatnonzero(samples.varies).tolist()
    for length in lengths:
        taps = [(column, lag) for column in columns for lag in range(length)]
        if length <= wishes.near + 1 and 0 < len(taps) <= min(samples.n_predicted / 4, _MOST_TAPS):
            yield taps


def _linear(samples: Samples, taps: list[Tap]) -> Equations:
    return with_white_noises(regressed(samples, taps, False, False))[0]
