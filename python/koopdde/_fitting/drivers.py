"""What drives what: the channels and lags that each channel's next sample depends on."""

from collections.abc import Iterator
from itertools import groupby
from typing import TypeAlias

import numpy as np

from .._model.samples import Samples
from .._model.signal_model import SignalModel
from .._model.signals import Tap
from .noise_models import shown_store
from .placing import lags_of

#: For each channel, for each channel or input that it reads, the lags in samples.
Drivers: TypeAlias = dict[str, dict[str, list[int]]]


def drivers_of(model: SignalModel, names: list[str]) -> Drivers:
    """`names` are the channels', then the inputs'. A hidden signal passes on what it reads."""
    n, drivers = model.layout.n_channels, {}
    for channel in range(n):
        lags: dict[int, set[int]] = {}
        for column, lag in _causes(model, channel, 0, {channel}):
            lags.setdefault(column, set()).add(lag - (model.layout.feedthrough and column >= n))
        sources = sorted(lags, key=lambda column: (column != channel, column))
        drivers[names[channel]] = {names[column]: sorted(lags[column]) for column in sources}
    return drivers


def lag_range(model: SignalModel, column: int) -> tuple[float, float]:
    """The shortest and the longest lag of a delay on the excerpt, in samples."""
    delay = model.equations[column].delay
    assert delay is not None
    lags = lags_of(delay, Samples(model.excerpt), model.estimates).clip(0, delay.longest)
    return float(np.nanmin(lags, initial=delay.longest)), float(np.nanmax(lags, initial=0))


def _causes(model: SignalModel, column: int, shift: int, passed: set[int]) -> Iterator[Tap]:
    equations = model.equations
    taps = equations[column].taps
    if delay := equations[column].delay:
        shortest, longest = map(round, lag_range(model, column))
        taps = [(delay.law, 0), *((delay.source, lag) for lag in range(shortest, longest + 1))]
    shown = shown_store(equations, equations[column].owner)
    for read, lag in taps:
        if read < equations.n_seen:
            yield read, lag + shift
        elif read not in passed:
            yield from _causes(model, read, lag + shift, passed | {read})
        elif read == shown:
            yield equations[read].owner, lag + shift - 1


def in_words(drivers: Drivers) -> Iterator[str]:
    """A line such as "x2 ← x2 at lags 0, 16–17; x1 at lag 0" for each channel."""
    for name, sources in drivers.items():
        parts = (f"{source} {_at(lags)}" for source, lags in sources.items())
        yield f"{name} ← {'; '.join(parts) or 'a constant'}"


def _at(lags: list[int]) -> str:
    if lags[0] < 0:
        return "at the same sample" + (f" and {_at(lags[1:])}" if lags[1:] else "")
    runs = [[lag for _, lag in run] for _, run in groupby(enumerate(lags), lambda p: p[1] - p[0])]
    listed = ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return f"at lag{'s' * (len(lags) > 1)} {listed}"
