"""Where a forecast starts: a history's last window, cleaned by the filter where that helps."""

from typing import Any

import numpy as np

from .._data.record import Record
from .._support.checks import require_finite
from .._support.types import Floats
from .filter import State
from .requests import future_inputs, latest_windows
from .sensing import as_read
from .surrogate import Surrogate


def needs_filter(surrogate: Surrogate, windows: np.ndarray, length: Any) -> bool:
    """For the results of `latest_windows`."""
    model, longest = surrogate.filter, max(length) if isinstance(length, list) else length
    if (
        model.remembers
        or surrogate.layout.ranges
        or (model.is_noisy and longest > surrogate.layout.grid.window)
    ):
        return windows.size > 0
    return windows.dtype.kind == "f" and bool(np.isnan(windows).any())


def starting_record(surrogate: Surrogate, history: Any, n_steps: int, inputs: Any) -> Record:
    """As `recent_record`, with no more than a forecast depends on, and no less than it needs."""
    model = surrogate.filter
    usual = (model.memory or model.warm_up) if model.cleans else 0
    if (ranges := surrogate.layout.ranges) and ranges.is_clipped.any():
        usual = model.warm_up  # clipped samples may become holes
    record = recent_record(surrogate, history, n_steps, inputs, usual)
    if usual < model.warm_up and np.isnan(record.values).any():
        record = recent_record(surrogate, history, n_steps, inputs, model.warm_up)
    rows = np.cumsum(record.lengths) - 1
    if not (enough := surrogate.filter.has_enough(record, rows)).all():
        which, channel = np.argwhere(~enough)[0]
        name = f"history[{which}]" if len(rows) > 1 else "history"
        measured = np.count_nonzero(
            ~np.isnan(record.values[record.firsts[which] : rows[which] + 1, channel])
        )
        raise ValueError(
            f"{name} holds too much NaN: channel {channel} has {measured} measured values in its "
            f"last {record.lengths[which]} samples, too few to start from. Pass a longer history, "
            "or one that ends before the gap."
        )
    return record


def recent_record(
    surrogate: Surrogate, history: Any, n_steps: int, inputs: Any, warm_up: int | None = None
) -> Record:
    """The part of each history that the filter uses, with the inputs that acted on it.

    One history with many input sequences gives one trajectory, unless their pasts differ.
    """
    layout, window = surrogate.layout, surrogate.layout.grid.window
    windows, length, is_batch = latest_windows(layout, history)
    if isinstance(length, list):
        items = zip(history, inputs if layout.n_inputs else [None] * len(length), strict=True)
        parts = [vars(recent_record(surrogate, item, n_steps, own, warm_up)) for item, own in items]
        return Record(**{key: np.concatenate([part[key] for part in parts]) for key in parts[0]})
    place = (0, length - window, 0)
    require_finite(
        "history", *((windows, place) if is_batch else (windows[0], place[1:])), holes=True
    )
    n_earlier = min(length - window, surrogate.filter.warm_up if warm_up is None else warm_up)
    samples, span = latest_windows(layout, history, n_earlier)[0], n_earlier + window
    past: Floats = np.empty((1, span, 0))
    drive = future_inputs(layout, inputs, length, n_steps, len(windows), n_earlier)[0]
    if drive is not None and len(drive):
        # The last row acts on the forecast alone, so plans may differ in it.
        past = drive[:, : span - 1]
        if len(samples) == 1 and (past == past[:1]).all():
            past = past[:1]
        past = past.take(np.arange(span), axis=1, mode="clip")
    elif drive is not None:
        past = np.zeros((1, span, layout.n_inputs))
    count = max(len(samples), len(past))
    samples, past = (np.broadcast_to(v, (count, *v.shape[1:])) for v in (samples, past))
    # What lies before an unknown input or an infinite sample is of no use, and is left out.
    if not np.isinf(samples).any() and np.isfinite(past).all():
        values, past = (
            np.reshape(v, (count * span, v.shape[2])).astype(np.float64, copy=False)
            for v in (samples, past)
        )
        return Record(values, past, np.full(count, span))
    is_spoiled = np.isinf(samples).any(axis=2) | ~np.isfinite(past).all(axis=2)
    is_kept = ~np.logical_or.accumulate(is_spoiled[:, ::-1], axis=1)[:, ::-1]
    values, past = (v[is_kept].astype(np.float64, copy=False) for v in (samples, past))
    return Record(values, past, is_kept.sum(axis=1))


def starting_state(
    surrogate: Surrogate, history: Any, n_steps: int, inputs: Any, n_threads: int
) -> State:
    """That from which `forecast` starts."""
    record = as_read(surrogate, starting_record(surrogate, history, n_steps, inputs), n_threads)
    return surrogate.filter.states(record, np.cumsum(record.lengths) - 1, n_threads)
