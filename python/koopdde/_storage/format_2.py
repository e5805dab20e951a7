"""The default model of format 2, which kept its equations as centers on whole windows."""

from dataclasses import replace

import numpy as np

from .._model.layout import Layout
from .._model.signals import Equations, KernelTerm, Signal
from .._native import core
from .._support.types import Floats
from .archive import Archive
from .entries import Entries, require


def equations_of_format_2(
    stored: Entries, archive: Archive, layout: Layout
) -> tuple[Equations, Floats]:
    """The same function, with its noise; and its centers."""
    n, size, count = layout.n_channels, layout.point_size, stored.whole("n_centers")
    weights = archive.finite("weights", 1 + size + count, n)
    centers = archive.finite("centers", count, size)
    lags, columns = np.divmod(layout.point_taps, len(layout.offset))
    taps = list(zip(columns.tolist(), lags.tolist(), strict=True))
    process, measurement = (
        archive.finite(f"{kind}_noise", n) for kind in ("process", "measurement")
    )
    require((process >= 0).all() and (measurement > 0).all(), "a noise is not positive")
    is_free = np.isinf(archive.array("low", layout.offset.shape))
    signals = [
        Signal(
            {taps[entry]: float(own[1 + entry]) for entry in np.flatnonzero(own[1 : 1 + size])},
            float(own[0]),
            process=float(process[channel]),
            measurement=float(measurement[channel]),
            integrates=bool(is_free[channel] and own[1 : 1 + size][columns == channel].any()),
            owner=channel,
        )
        for channel, own in enumerate(weights.T)
    ]
    first, smoothness = 0, stored.choice("smoothness", (1, 2, 3))
    for term in stored.parts("terms"):
        rows = slice(first, first := first + term.whole("count", 1))
        require(
            term.whole("first") == rows.start and first <= count,
            "the terms do not follow the centers",
        )
        entries, projection = term.indices("taps", size), np.array(term.rows("projection"))
        require(
            len(projection) <= core.MOST_RANK and projection.shape[1] == len(entries),
            f"a projection is not up to {core.MOST_RANK} rows with a number for each tap",
        )
        require(np.isfinite(projection).all(), "a projection holds NaN or infinity")
        projection /= term.within("support", 1e-140, 1e140)
        own = weights[1 + size :][rows]
        channel = int(np.argmax(np.abs(own).max(axis=0)))
        places = centers[rows][:, entries] @ projection.T
        read = tuple(taps[entry] for entry in entries)
        kernels = KernelTerm(read, projection, places, own[:, channel].copy(), smoothness, 1e-4)
        signals[channel] = signals[channel].with_term(
            replace(kernels, reach=term.within("reach", 0))
        )
    require(first == count, f"the terms do not end at the last of {count:,} centers")
    return Equations(n, layout.n_inputs, tuple(signals)), centers
