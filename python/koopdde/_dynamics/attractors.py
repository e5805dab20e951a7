"""Long runs of the model at held inputs, and their extremes."""

import numpy as np

from .._support.types import Floats, Mask
from .held_map import HeldMap

#: A run lasts this many windows or periods, within these steps. Its second half counts.
_N_WINDOWS, _N_STEPS = 150, (2000, 20_000)
#: Each start is pushed off its unstable solution by this share of the region's width.
_PUSH = 0.01
_MOST_EXTREMES = 80
#: Turns by less than this share of a run's range are rounding.
_FLAT = 1e-9


def settled_runs(held: HeldMap, starts: Floats, period: float) -> tuple[Floats, Mask]:
    """From points, at their own inputs: samples (B, steps, n), and which runs kept to the region.
    `period` is the longest that is known, in steps."""
    layout = held.step.layout
    n_steps = int(np.clip(_N_WINDOWS * max(layout.grid.lag, period / 3), *_N_STEPS))
    inputs = np.repeat(starts[:, None, -layout.n_inputs :], layout.grid.lag + n_steps, axis=1)
    push = _PUSH * held.unit * np.random.default_rng(0).uniform(0.5, 1, held.size)
    states = starts[:, : layout.state_size] + np.tile(push, held.depth)
    out = np.empty((len(starts), n_steps, layout.n_channels))
    held.step.advance(states, inputs, out, held.n_threads)
    n, samples = len(held.measured), out[:, n_steps // 2 :]
    low, high = held.step.region.low[:n], held.step.region.high[:n]
    samples = samples[..., :n]
    return samples, np.asarray(((low <= samples) & (samples <= high)).all(axis=(1, 2)))


def extremes_of(series: Floats) -> Floats:
    """The last local maxima and minima, between the samples; or the end, if it has none."""
    left, right = series[1:-1] - series[:-2], series[1:-1] - series[2:]
    turns = np.flatnonzero((left * right > 0) & (abs(left + right) > _FLAT * np.ptp(series)))
    left, right = left[turns], right[turns]
    levels = series[1 + turns] + (left - right) ** 2 / (8 * (left + right))
    return levels[-_MOST_EXTREMES:] if len(turns) else series[-1:]
