"""`koopdde.smooth`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.frames import is_frame
from .._data.held import held_rows
from .._data.record import Record
from .._data.shapes import is_filled_list
from .._data.trajectories import Trajectories, changed, frame_inputs, trusted
from .._estimator import KoopmanDDE, fitted_of
from .._fitting.fitted import Fitted
from .._matching.records import matched_trajectories
from .._model.sensing import as_read, as_shown
from .._model.smoother import smoothed
from .._support.checks import warn
from .._support.types import Floats, Mask, TrajectoryLike


def smooth(model: KoopmanDDE, x: TrajectoryLike, inputs: Any = None) -> Any:
    """Take the noise and the spikes out of a record, and fill its holes.

    Each sample is estimated from the model and from the measurements before and after it, by an
    extended Kalman smoother. A model that was fitted to noisy data assumes the same noise here.
    Any other estimates the noise from `x`, and keeps the measured values if it finds none.

    Parameters
    ----------
    model : KoopmanDDE
    x : trajectories
        As in `KoopmanDDE.fit`. NaN is a sample that was not measured.
    inputs : optional
        As in `KoopmanDDE.fit`.

    Returns
    -------
    array, list, DataFrame or Trajectories
        Shaped as `x`. A DataFrame keeps its rows and its other columns. Trajectories keep their
        times and inputs, and hold the model's channels.

    Warns
    -----
    UserWarning
        Where the model cannot follow the record, or a piece is shorter than `window_`. The
        measured values then stay as they are. Also where a channel begins with a hole that the
        model cannot fill: it reaches back by `window_` samples at most, and the rest stays NaN.

    Examples
    --------
    >>> import numpy as np, koopdde as kd
    >>> x = np.sin(0.3 * np.arange(300))
    >>> model = kd.KoopmanDDE(delay=3, dt=1).fit(x)
    >>> seen = x + 0.1 * np.random.default_rng(0).standard_normal(300)
    >>> seen[100:120] = np.nan
    >>> bool(np.abs(kd.smooth(model, seen) - x).max() < 0.1)
    True
    """
    fitted, n_threads = fitted_of(model), model._threads()
    x = list(x) if isinstance(x, Iterator) else x
    if is_frame(x):
        return _smoothed_frame(fitted, x, inputs, n_threads)
    if is_filled_list(x) and all(is_frame(item) or isinstance(item, Trajectories) for item in x):
        if (held := held_rows(inputs, len(x), fitted.surrogate.layout.n_inputs)) is not None:
            inputs = list(held) * (len(x) if len(held) == 1 else 1)
        is_shared = inputs is None or isinstance(inputs, str) or isinstance(inputs[0], str)
        if not is_shared and len(inputs) != len(x):
            raise ValueError(f"inputs has {len(inputs)} items for {len(x)} trajectories.")
        return [smooth(model, item, inputs if is_shared else inputs[i]) for i, item in enumerate(x)]
    data = matched_trajectories(fitted, x, inputs, "x")
    pieces = _smoothed_pieces(fitted, data, n_threads)
    if isinstance(x, Trajectories):
        names = data.names if x.names is None or set(data.names or ()) & set(x.names) else x.names
        names = names or x.names
        if names and x.names and sorted(names) == sorted(x.names):
            pieces = [piece[:, [names.index(name) for name in x.names]] for piece in pieces]
            names = x.names
        return changed(data, values=pieces, names=names)
    # A list with more items than trajectories holds the samples of one.
    is_list = isinstance(x, list | tuple) or (getattr(x, "dtype", None) == "O" and np.ndim(x) == 1)
    if is_list and len(x) == len(pieces):
        return [piece.reshape(np.shape(item)) for piece, item in zip(pieces, x, strict=True)]
    return np.stack(pieces).reshape(np.shape(x))


def _smoothed_frame(fitted: Fitted, frame: Any, inputs: Any, n_threads: int) -> Any:
    from .._matching.timed_inputs import inputs_of_runs
    from .._reading.frames.histories import runs_of_frame

    layout = fitted.surrogate.layout
    runs = runs_of_frame(frame, fitted.columns, layout.grid.dt)
    source = runs[0].source
    inputs = source.frame if inputs is frame else inputs
    inputs = frame_inputs(source.frame, inputs, layout.n_inputs or None)
    inputs = inputs_of_runs(runs, inputs, layout.feedthrough)
    data = matched_trajectories(fitted, trusted([run.values for run in runs]), inputs, "x")
    return source.written_back(runs, _smoothed_pieces(fitted, data, n_threads))


def _unknown_beginnings(record: Record, values: Floats, window: int) -> Mask:
    """The leading holes for which the smoother has only its first guess, the first measurement."""
    is_unknown = np.zeros(values.shape, dtype=bool)
    for piece, channel in zip(*np.nonzero(np.isnan(record.values[record.firsts])), strict=True):
        first = record.firsts[piece]
        seen = record.values[first : first + record.lengths[piece], channel]
        count = np.isnan(seen).argmin()
        is_guess = np.isclose(values[first : first + count, channel], seen[count], 1e-12, 0)
        is_unknown[first : first + count, channel] = is_guess | (np.arange(count) < count - window)
    return is_unknown


def _smoothed_pieces(fitted: Fitted, data: Trajectories, n_threads: int) -> list[Floats]:
    layout = fitted.surrogate.layout
    record = Record.of(data, layout.feedthrough)
    layout.grid.require_samples("x", int(record.lengths.max()))
    is_measured = np.logical_or.reduceat(~np.isnan(record.values), record.firsts)
    is_usable = (record.lengths >= layout.grid.window) & is_measured.all(axis=1)
    if not is_usable.any():
        name = fitted.channel_names()[np.argmin(is_measured[np.argmax(record.lengths)])]
        raise ValueError(
            f"x has no measured value of {name}: all are NaN. Pass data that has some."
        )
    if not is_usable.all():
        warn(
            f"{np.count_nonzero(~is_usable):,} of {len(is_usable):,} pieces of x have fewer than "
            f"{layout.grid.window} samples, or a channel that is all NaN, and stay as they are."
        )
        kept = np.repeat(is_usable, record.lengths)
        parts = record.values[kept], record.inputs[kept]
        record = replace(
            record, values=parts[0], inputs=parts[1], lengths=record.lengths[is_usable]
        )
    record = as_read(fitted.surrogate, record, n_threads)
    values, failed = smoothed(fitted.surrogate, record, n_threads)
    is_unknown = _unknown_beginnings(record, values, layout.grid.window)
    values[is_unknown], failed[is_unknown] = np.nan, False
    if is_unknown.any():
        warn(
            f"{is_unknown.any(axis=1).sum():,} samples of x lie before a channel's first "
            "measurement, where the model cannot tell what it was. They stay NaN."
        )
    if failed.any():
        warn(
            f"The model cannot follow x at {failed.any(axis=1).sum():,} of its {len(failed):,} "
            "samples. There the measured values stay, and straight lines fill the holes. Fit the "
            "model to data like this."
        )
    values, pieces = as_shown(layout, values), [piece.copy() for piece in data.values]
    for i, own in zip(np.flatnonzero(is_usable), np.split(values, record.firsts[1:]), strict=True):
        pieces[i][: len(own)] = own
    return pieces
