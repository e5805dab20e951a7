"""What equations say of a cause's effect in the long run, and of the time until it begins."""

import numpy as np

from .._model.signals import Equations
from .._support.types import Floats, Indices, Mask
from .noise_models import shown_store

#: Slopes are averaged over about so many rows.
_N_PLACES = 24
#: A steady effect is taken with this leak in a step, so that an integrator has one too.
_LEAK = 1e-7
#: A step's effect has begun once it is this share of its steepest rise, in one of so many steps.
_BEGUN, _RISING_STEPS = 0.3, 10


def steady_signs(equations: Equations, estimates: Floats) -> Floats:
    """(n, m), on average over the `estimates` of every column. Where a plant does not settle, it is
    the direction in which it moves off."""
    own, driving = _transfer(equations, estimates, _LEAK)
    effects = np.linalg.lstsq(own, driving, rcond=1e-14)[0] * np.linalg.slogdet(own)[0]
    return (np.sign(effects) * (np.abs(effects) > 1e-9))[: equations.n_channels]


def keeps_its_level(equations: Equations, estimates: Floats, n_steps: float) -> bool:
    """Whether a time constant is longer than about `n_steps`."""
    still, slow = (np.linalg.det(_transfer(equations, estimates, r)[0]) for r in (0, 1 / n_steps))
    return bool(abs(still) < abs(slow - still))


def ramps(equations: Equations, estimates: Floats, n_steps: float) -> Mask:
    """(n, m): whether an effect is still growing after about `n_steps`."""
    late, early = (
        np.linalg.lstsq(*_transfer(equations, estimates, rate / n_steps), rcond=1e-14)[0]
        for rate in (1, 10)
    )
    return (np.abs(late) > 2 * np.abs(early))[: equations.n_channels]


def first_lags(equations: Equations, estimates: Floats) -> Floats:
    """(n, m): the samples until an effect begins in earnest; NaN where there is none."""
    moving, slopes = _mean_slopes(equations, estimates)
    n, n_rows = equations.n_channels, slopes.shape[1]
    n_steps = n_rows * min(len(moving) + 1, 4) + _RISING_STEPS
    # For a pulse in each input: (rows, columns, inputs).
    table = np.zeros((n_rows + n_steps, equations.width, equations.n_inputs))
    table[n_rows - 1, n : equations.n_seen] = np.eye(equations.n_inputs)
    for row in range(n_steps):
        values = np.tensordot(slopes, table[row : row + n_rows]).clip(-1e100, 1e100)
        table[row + n_rows - (moving >= n), moving] = values
    sizes = np.abs(table[n_rows:, :n])
    # An unstable plant's later growth must not hide its beginning.
    begun = np.argmax(sizes > 1e-9, axis=0)
    peaks = np.where(np.arange(n_steps)[:, None, None] < begun + n_rows + _RISING_STEPS, sizes, 0)
    peaks = peaks.max(axis=0)
    has_begun = np.abs(np.cumsum(table[n_rows:, :n], axis=0)) >= _BEGUN * peaks
    return np.where(peaks > 1e-9, np.argmax(has_begun, axis=0), np.nan)


def with_lags_beside(equations: Equations) -> Equations:
    """One channel's equations with further slopes of 0, through which its dead times can move."""
    column = shown_store(equations) or 0
    further = {
        (read, lag + shift): 0.0
        for read, lag in equations[column].slopes
        for shift in (-1, 1)
        if (equations.is_input(read) or equations.is_curve(read)) and lag + shift >= 0
    }
    return equations.changed({column: equations[column].with_slopes(further)})


def _mean_slopes(equations: Equations, estimates: Floats) -> tuple[Indices, Floats]:
    """The channels and the plant's stores, and their slopes (signals, rows, columns)."""
    n, n_rows, width = equations.n_channels, equations.reach + 1, equations.width
    moving = np.array([*range(n), *(c for c in equations.stores if not equations[c].process)])
    tables = np.tile(np.nan_to_num(estimates[:: 1 + len(estimates) // _N_PLACES]), n_rows)
    slopes = equations.compiled.slopes(tables, moving, np.arange(n_rows * width), 1).mean(axis=0)
    return moving, np.nan_to_num(slopes).reshape(len(moving), n_rows, width)


def _transfer(equations: Equations, estimates: Floats, rate: float) -> tuple[Floats, Floats]:
    """For signals that grow at `rate`: own @ (channels and stores) = driving @ inputs."""
    (moving, slopes), n = _mean_slopes(equations, estimates), equations.n_channels
    # A channel's step gives the next row, and a store's the present one.
    ages = np.arange(slopes.shape[1])[::-1] + (moving < n)[:, None]
    sums = (slopes * np.exp(-rate * ages)[..., None]).sum(axis=1)
    return np.eye(len(moving)) - sums[:, moving], sums[:, n : equations.n_seen]
