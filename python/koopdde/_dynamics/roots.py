"""The leading multipliers of many equilibria at once, with their errors."""

import numpy as np

from .._support.types import Complexes, Floats, Mask
from .ensemble import Ensemble, spread
from .equilibria import judged
from .held_map import HeldMap

#: The rightmost root is sought among so many, since some may be spurious.
_N_LEADING = 6
#: Up to this many live entries, all eigenvalues cost less than following a few.
_MOST_DIRECT = 24
#: The rows that share their first guesses, and the steps of Newton's method from there.
_FOLLOWED, _N_ITERATIONS = 25, 12


def multipliers_of(held: HeldMap, slopes: Floats) -> Complexes:
    """The eigenvalues (B, live entries) of the Jacobians with these slopes, largest first."""
    return largest_first(np.linalg.eigvals(held.linearisation.completed(held.live(slopes))))


def leading_multipliers(held: HeldMap, slopes: Floats) -> Complexes:
    """The largest few of `multipliers_of`, for rows that mostly resemble their neighbours.

    For one channel with a long window, they are followed by Newton's method from those of every
    few rows. A row is solved afresh unless a count of its roots shows that none larger was missed.
    """
    if held.size > 1 or held.linearisation.size <= _MOST_DIRECT:
        return multipliers_of(held, slopes)[:, :_N_LEADING]
    polynomials = np.c_[np.ones(len(slopes)), -held.live(slopes)[:, 0, ::-1]]
    anchors = np.arange(len(slopes)) // _FOLLOWED
    middles = np.minimum(np.unique(anchors) * _FOLLOWED + _FOLLOWED // 2, len(slopes) - 1)
    # Off the real axis, so that two real roots can become a complex pair.
    roots = multipliers_of(held, slopes[middles])[anchors, :_N_LEADING] + 1e-4j
    for _ in range(_N_ITERATIONS):
        value, slope = np.zeros((2, *roots.shape), complex)
        for coefficient in polynomials.T:
            value, slope = value * roots + coefficient[:, None], slope * roots + value
        roots = roots - (moves := value / slope)
    roots = largest_first(np.where(np.abs(moves) < 1e-10, roots, 0))
    if (is_missed := ~_are_within(polynomials, np.abs(roots[:, 0]) * (1 + 1e-6))).any():
        roots[is_missed] = multipliers_of(held, slopes[is_missed])[:, :_N_LEADING]
    return roots


def _are_within(polynomials: Floats, radii: Floats) -> Mask:
    """Whether all roots lie within each radius, by the Schur–Cohn test."""
    rest = polynomials / radii[:, None] ** np.arange(polynomials.shape[1])
    is_within = radii > 0
    while rest.shape[1] > 1:
        reflection = rest[:, -1:] / rest[:, :1]
        is_within &= np.abs(reflection[:, 0]) < 1
        rest = (rest - reflection * rest[:, ::-1])[:, :-1]
    return is_within


def largest_first(values: np.ndarray) -> Complexes:
    """Along the last axis. Of a complex pair, the upper one leads."""
    order = np.lexsort((-values.imag, -np.abs(values)))
    return np.take_along_axis(values, order, axis=-1).astype(complex)


def modes_of(slopes: Floats, multipliers: Complexes) -> tuple[Complexes, Complexes]:
    """For multipliers μ (B, count): the blocks r (B, count, K, size) of each mode, and the row l
    for which a change δ in the slopes moves μ by l δ r.

    Both are null vectors of the characteristic matrix μ^K − Σ_j slopes_j μ^j, whose size does not
    grow with the window.
    """
    depth, size = slopes.shape[2:]
    powers = multipliers[..., None] ** np.arange(depth + 1)
    growths = np.arange(depth + 1) * np.roll(powers, 1, axis=-1)

    def matrix(weights: Complexes) -> Complexes:
        summed = (weights[:, None, :, :-1] @ slopes).swapaxes(1, 2)
        return weights[..., -1, None, None] * np.eye(size) - summed

    left = right = np.ones((*multipliers.shape, size), complex)
    if size > 1:
        columns, _, rows = np.linalg.svd(matrix(powers))
        left, right = columns[..., -1].conj(), rows[..., -1, :].conj()
    left = left / np.einsum("bki,bkij,bkj->bk", left, matrix(growths), right)[..., None]
    return powers[..., :-1, None] * right[:, :, None], left


def rate_errors(
    held: HeldMap, ensemble: Ensemble | None, points: Floats, slopes: Floats, multipliers: Complexes
) -> Floats:
    """The standard errors (B, count) of the rates log(μ) / dt; NaN without an ensemble."""
    if ensemble is None:
        return np.full(multipliers.shape, np.nan)
    entries, (modes, left) = held.linearisation.entries, modes_of(slopes, multipliers)
    modes = (modes * held.unit).reshape(*multipliers.shape, -1)[..., entries]
    changes = ensemble.jacobians(points, entries) @ modes.swapaxes(1, 2)[:, None]
    left = (left / held.unit)[..., -changes.shape[2] :]
    moves = np.einsum("bki,brik->rbk", left, changes)
    return np.nan_to_num(spread(moves / multipliers) / held.dt, nan=np.inf)


def rightmost(
    held: HeldMap, ensemble: Ensemble | None, points: Floats, slopes: Floats, multipliers: Complexes
) -> tuple[Complexes, Floats, Mask]:
    """Of each equilibrium: the rightmost root that is not spurious, its standard error, and
    whether the verdict on stability is sure."""
    leading = multipliers[:, :_N_LEADING]
    errors = rate_errors(held, ensemble, points, slopes, leading)
    spurious, is_sure = judged(np.abs(leading), errors, held.linearisation)
    best = np.arange(len(points)), spurious.argmin(axis=1)
    roots = np.log(np.abs(leading[best])) / held.dt + 1j * np.abs(np.angle(leading[best])) / held.dt
    return roots, errors[best], is_sure
