"""Loads that a model was not fitted to, as further hidden signals of its filter."""

from dataclasses import replace

import numpy as np

from .._support.types import Floats
from .filter import Filter
from .signals import Signal, Start


def with_disturbances(model: Filter, row: Floats, bandwidth: float) -> Filter:
    """With a last hidden signal for each channel, which drifts and is added to its steps.

    With A(z) = I − (the slopes in the channels, through the stores too, where all is at `row`), the
    noise of a step has the spectrum process + |A|² measurement + that of its loads, and the drift
    has variance / frequency². They cross at the `bandwidth`, so the estimate settles in about
    1 / bandwidth steps whatever the plant.
    """
    equations, n, rows = model.equations, model.layout.n_channels, model.compiled.reach + 1
    columns = np.array([*range(n), *equations.stores])
    table = np.tile(np.pad(row, (0, len(equations.hidden))), rows)[None]
    entries = (equations.width * np.arange(rows)[::-1, None] + columns).ravel()
    slopes = model.compiled.slopes(table, columns, entries, 1).reshape(len(columns), rows, -1)
    phases = np.exp(-1j * bandwidth * (np.arange(rows)[:, None] + (columns < n)))
    response = np.eye(len(columns)) - np.einsum("ilc,lc->ic", np.nan_to_num(slopes), phases)
    through = response[:n, n:] @ np.linalg.pinv(response[n:, n:])
    direct = response[:n, :n] - through @ response[n:, :n]
    spectra = model.variances[0] + np.abs(direct) ** 2 @ model.variances[1]
    for store, gains in zip(equations.stores, np.abs(through.T) ** 2, strict=True):
        # The slopes leave out the push that a load gets in the step itself.
        spectra += (gains + (np.arange(n) == equations[store].owner)) * equations[store].process
    drifts = bandwidth**2 * spectra
    changes = {}
    for channel, drift in enumerate(drifts.tolist()):
        column, start = equations.width + channel, Start(variance=0.0, persistence=1.0)
        changes[channel] = equations[channel].with_slopes({(column, 0): 1.0})
        changes[column] = Signal({(column, 1): 1.0}, start=start, process=drift, owner=channel)
    return replace(model, equations=equations.changed(changes))
