"""A periodic orbit near a given motion, stable or not, with its Floquet multipliers."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.holes import filled
from .._estimator import KoopmanDDE, fitted_of
from .._matching.histories import unlabelled
from .._matching.records import constant_inputs
from .._model.region import ExtrapolationWarning
from .._support.checks import real_array, warn
from .._support.runtime import blas_threads
from .._support.types import Complexes, Floats
from .ensemble import spread
from .held_map import HeldMap
from .roots import largest_first
from .solutions import LEAST_HARMONICS, Orbits, most_harmonics, solved, waves

_MOST_SAMPLES, _LEAST_PERIOD, _MOST_PERIOD = 10_000, 3, 3000
#: A motion repeats itself, or follows an orbit, if it misses by less than this many of its own
#: standard deviations.
_CLOSE = 0.5
_MOST_GUESSES = 4
#: Swings below this share of the region's width are rest.
_LEAST_SWING = 1e-5
#: Newton's method gets so many moves, of at most this length, from a guess.
_N_MOVES, _LONGEST_MOVE = 30, 0.05


@dataclass(frozen=True, eq=False, repr=False)
class PeriodicOrbit:
    """The result of `koopdde.periodic_orbit`."""

    period: float  #: in the unit of dt
    period_error: float  #: its standard error
    #: (ceil(period / dt), n): one period at steps of dt, from the first channel's maximum on.
    samples: Floats
    #: The Floquet multipliers, largest first. One belongs to the direction along the orbit: its
    #: distance from 1 shows the error of the numerical method.
    multipliers: Complexes
    stable: bool  #: whether all the other multipliers lie inside the unit circle
    certain: bool  #: whether the training data come close enough to locate the orbit

    def __repr__(self) -> str:
        verdict = "stable" if self.stable else "unstable"
        leading = ", ".join(f"{m if m.imag else m.real:.4g}" for m in self.multipliers[:3])
        return (
            f"<PeriodicOrbit of period {self.period:.6g} (error {self.period_error:.1g}): "
            f"{verdict}{', far from the data' * (not self.certain)}; multipliers {leading}>"
        )


def periodic_orbit(model: KoopmanDDE, history: Any, inputs: Any = None) -> PeriodicOrbit:
    """Find the model's periodic orbit, stable or not, that `history` follows.

    Parameters
    ----------
    model : KoopmanDDE
    history : (T,), (T, n), DataFrame or Trajectories
        One motion that roughly repeats itself, best for two periods or more. A chaotic one gives
        the unstable orbit that it follows most closely.
    inputs : float, (m,) array or dict, optional
        The held inputs, which a model with inputs needs.

    Returns
    -------
    PeriodicOrbit
        With `period`, `samples`, `multipliers` (largest first), `stable` and `certain`.

    Raises
    ------
    ValueError
        If the history does not repeat itself, or the model has no orbit near it.

    Warns
    -----
    UserWarning
        If the history only passes the orbit, and does not stay on it.
    ExtrapolationWarning
        If the training data do not come close enough to locate the orbit.

    Examples
    --------
    >>> import koopdde as kd
    >>> x = kd.simulate(kd.systems.mackey_glass(delay=7), [0.5, 0.95], duration=250, dt=1.0)
    >>> model = kd.KoopmanDDE(7, 1.0).fit(x[:, 10:])
    >>> orbit = kd.periodic_orbit(model, x[0, -80:])
    >>> round(orbit.period), orbit.stable
    (23, True)
    """
    fitted = fitted_of(model)
    row, held = constant_inputs(fitted, inputs), HeldMap(fitted, model._threads())
    motion = _motion(unlabelled(fitted, history, None, None)[0], len(held.measured))
    orbits = Orbits(held, row, 0 * row)
    with blas_threads(1), np.errstate(all="ignore"):
        if isinstance(y := orbit_along(orbits, motion[-_MOST_SAMPLES:], 0.0), str):
            held.warn_beyond_data(row[None], "No orbit can be trusted there.")
            raise ValueError(y)
        points, normal, period = orbits.points(y), np.eye(1, len(y))[0], math.exp(y[1])
        ensemble = held.ensemble(points)
        shifts = orbits.shifts(y, normal, held.member_values(ensemble, points))
        certain = bool(orbits.are_placed([y], [normal], ensemble)[0])
        along, others = orbits.floquet(y)
        if not _misfit(orbits, y, motion[-math.ceil(4 * period) :]) < _CLOSE:
            warn(
                "history is not periodic at its end. The result is the orbit that it follows most "
                "closely for a while."
            )
    if not certain:
        warn(
            "The training data do not come close enough to locate this orbit. Add trajectories "
            "that pass near it, at these inputs.",
            ExtrapolationWarning,
        )
    fine = np.linspace(0, 2 * np.pi, 4096, endpoint=False)
    top = fine[held.channels(orbits.at(y, fine))[:, 0].argmax()]
    return PeriodicOrbit(
        period * held.dt,
        period * held.dt * float(spread(shifts[:, 1])),
        held.channels(orbits.at(y, top + 2 * np.pi / period * np.arange(math.ceil(period)))),
        largest_first(np.append(others, along)),
        bool((np.abs(others) < 1).all()),
        certain,
    )


def _motion(history: Any, n: int) -> Floats:
    """One history as (T, n), with straight lines across its holes."""
    values = real_array("history", history).astype(float)
    if values.ndim == 3 and len(values) == 1:
        values = values[0]
    if values.ndim == 1 and n == 1:
        values = values[:, None]
    if values.ndim != 2 or values.shape[1] != n or len(values) < 2 * _LEAST_PERIOD:
        raise ValueError(
            f"history has shape {values.shape}; expected one motion (T, {n}), over two periods."
        )
    if np.isinf(values).any() or np.isnan(values).all(axis=0).any():
        raise ValueError("history must hold finite samples of every channel; NaN marks a hole.")
    return filled(values, np.array([len(values)]), np.zeros(n))[0]


def orbit_along(
    orbits: Orbits, motion: Floats, share: float, close: float = _CLOSE
) -> Floats | str:
    """The orbit that the samples (T, n) follow to within `close`, or else why there is none."""
    held = orbits.held
    scaled = (motion - held.middle[held.measured]) / held.unit[held.measured]
    if not (returns := _returns(scaled, close)):
        return (
            "history is not periodic: no stretch of it swings and then repeats itself. Give two "
            "periods or more of an oscillation, such as the end of a long forecast."
        )
    for period, first in returns:
        stretch = slice(first, first + math.ceil(period) + 1)
        y = _settled(orbits, _guess(orbits, scaled[stretch], period, share))
        if y is not None and _misfit(orbits, y, motion[stretch]) < _CLOSE:
            if orbits.is_resolved(y := _shortest(orbits, y)):
                return y
            return "The orbit changes too fast for the model's step. Fit to finer samples."
    return (
        f"history roughly repeats itself after {returns[0][0] * held.dt:.4g}, but the model has no "
        "periodic orbit near it. The swings may be dying out or growing, or belong to other "
        "inputs: compare them with a long forecast."
    )


def _returns(motion: Floats, close: float) -> list[tuple[float, int]]:
    """The likeliest periods in steps, each with the sample from which it fits best."""
    count, motion = len(motion), motion - motion.mean(axis=0)
    sums, squares = (np.cumsum(np.pad(v, ((1, 0), (0, 0))), axis=0) for v in (motion, motion**2))

    def misses(lag: int, period: int) -> Floats:
        """For each start, the mean square change over `lag`, in variances of one period."""
        length = min(period, count - period - 1)
        n_starts = count - period - length
        gaps = np.append(0, np.square(motion[lag:] - motion[:-lag]).sum(axis=1).cumsum())
        mean, square = ((v[period:] - v[:-period])[:n_starts] / period for v in (sums, squares))
        variances = (square - mean**2).sum(axis=1)
        changes = (gaps[length:] - gaps[:-length])[:n_starts] / length
        return np.where(variances > _LEAST_SWING**2, changes / variances, np.inf)

    found = []
    lags = range(_LEAST_PERIOD - 1, min(2 * count // 3, _MOST_PERIOD) + 1)
    lowest = [misses(lag, lag).min() for lag in lags]
    for lag, before, here, after in zip(lags[1:], lowest, lowest[1:], lowest[2:], strict=False):
        if here < before and here <= after:
            first = int((own := misses(lag, lag)).argmin())
            left, right = (misses(lag + side, lag)[first] - own[first] for side in (-1, 1))
            if left + right > 0 and abs(shift := (left - right) / (left + right) / 2) <= 1:
                miss = own[first] - shift**2 * (left + right) / 2
                found += [(max(miss, 0), lag + shift, first)] * bool(miss < close**2)
    # Multiples of a period fit as well as it does, up to the error of the parabola.
    least = min(found, default=(0,))[0]
    found.sort(key=lambda own: (max(own[0] - 4 * least - (4 / own[1]) ** 4, 0), own[1]))
    return [(period, first) for _, period, first in found[:_MOST_GUESSES]]


def _guess(orbits: Orbits, stretch: Floats, period: float, share: float) -> Floats:
    """The measured channels from one period of samples, and the rest from their own equations."""
    held, count = orbits.held, min(2 * LEAST_HARMONICS, max(1, int(period / 3)))
    basis = waves(2 * np.pi / period * np.arange(len(stretch), dtype=float), count)
    coefficients = np.zeros((2 * count + 1, held.size))
    coefficients[:, held.measured] = np.linalg.lstsq(basis, stretch, rcond=None)[0]
    y = np.r_[share, math.log(period), coefficients.ravel()]
    hidden = np.flatnonzero(~np.isin(np.arange(coefficients.size) % held.size, held.measured))
    for _ in range(4 * bool(len(hidden))):
        residuals, slopes = orbits.equations(y, y)
        y[2 + hidden] -= solved(slopes[np.ix_(hidden, 2 + hidden)], residuals[hidden])
    return y


def _settled(orbits: Orbits, guess: Floats) -> Floats | None:
    """With as many harmonics as it needs; None if it is no orbit."""
    for _ in range(_N_MOVES):
        y = orbits.corrected(guess, np.eye(1, len(guess))[0], _LONGEST_MOVE, _N_MOVES)
        if y is None or not np.abs(orbits.coefficients(y)[1:]).max() > _LEAST_SWING:
            return None
        if len(guess := orbits.resized(y)) <= len(y):
            break
    return y


def _shortest(orbits: Orbits, y: Floats) -> Floats:
    """Once around, if y goes around several times."""
    coefficients = orbits.coefficients(y)
    sizes = np.abs(coefficients[1:]).reshape(-1, 2 * orbits.held.size).max(axis=1)
    turns = int(np.gcd.reduce(1 + np.flatnonzero(sizes > 1e-4 * sizes.max())))
    if turns == 1:
        return y
    kept = coefficients[(np.arange(len(coefficients)) + 1) // 2 % turns == 0]
    kept = kept[: 1 + 2 * most_harmonics(math.exp(y[1]) / turns)]
    guess = np.r_[y[0], y[1] - math.log(turns), kept.ravel()]
    return guess if (once := _settled(orbits, guess)) is None else once


def _misfit(orbits: Orbits, y: Floats, motion: Floats) -> float:
    """The RMS distance of samples from the orbit at the best phase, over the lesser of their
    standard deviations."""
    held, n_phases = orbits.held, 256
    unit = held.unit[held.measured]
    curve = held.channels(orbits.at(y, np.linspace(0, 2 * np.pi, n_phases, endpoint=False))) / unit
    steps = np.rint(np.arange(len(motion)) * n_phases / math.exp(y[1])).astype(int)
    gaps = (np.square(curve[(steps + i) % n_phases] - motion / unit) for i in range(n_phases))
    least = min(gap.sum(axis=1).mean() for gap in gaps)
    return float(np.sqrt(least / min(curve.var(axis=0).sum(), (motion / unit).var(axis=0).sum())))
