"""Rewriting one channel's equations so that noise can enter them in other places."""

from dataclasses import replace

import numpy as np

from .._model.signals import Equations, Signal, Start

#: The poles with which a load and a coloured noise start.
LOAD_POLE, _COLOUR_POLE = 0.98, 0.8


def can_hide(equations: Equations) -> bool:
    """Whether the channel has a motion of its own that a store could take over."""
    is_own = 0 in equations.sources(0)
    return is_own and not any(equations[reader].delay for reader in equations.readers(0))


def behind(equations: Equations) -> Equations:
    """The same model, with the channel's motion in a new store that the channel only shows."""
    channel, store = equations[0], equations.width
    moved = {
        column: signal.reading(lambda tap: (store, tap[1] + 1) if tap[0] == 0 else tap)
        for column, signal in equations.items()
    }
    start = Start((0,), np.ones(1), 0.0, 4 * (channel.process + channel.measurement), 0.0)
    hidden = replace(moved[0], measurement=0.0, process=0.0, start=start)
    shown = Signal({(store, 0): 1.0}, process=channel.process, measurement=channel.measurement)
    return equations.changed(moved | {0: shown, store: hidden})


def shown_store(equations: Equations, channel: int = 0) -> int | None:
    """The store that holds a channel's motion, if the channel has none and only shows that one."""
    slopes = equations[channel].slopes
    hidden = sorted(c for c, lag in slopes if c >= equations.n_seen and not lag)
    stores = (c for c in hidden if equations[c].start and not equations[c].process)
    return next(stores, None) if all(read != channel for read, _ in slopes) else None


def has_noise_in(equations: Equations, column: int) -> bool:
    hidden = (read for read, _ in equations[column].taps if read >= equations.n_seen)
    return any(equations[read].process for read in hidden)


def with_load(equations: Equations, column: int, pole: float, variance: float) -> Equations:
    """With a store that noise drives, in place of the channel's own process noise. It adds about
    this variance to a signal's steps."""
    new, channel = equations.width, equations[0]
    start = Start(variance=variance, persistence=pole)
    noise = Signal({(new, 1): pole}, start=start, process=variance * (1 - pole**2))
    measurement = channel.measurement or channel.process / 4
    equations = equations.changed({0: replace(channel, process=0.0, measurement=measurement)})
    return equations.changed({column: equations[column].with_slopes({(new, 0): 1.0}), new: noise})


def with_coloured_noise(equations: Equations) -> Equations:
    """With noise or drift that is added to the measurement, and that the plant does not feel."""
    variance = equations[0].process + equations[0].measurement
    return with_load(
        behind(equations) if can_hide(equations) else equations, 0, _COLOUR_POLE, variance
    )
