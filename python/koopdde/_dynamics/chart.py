"""The stability of an equilibrium over a grid of two held inputs."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from .._estimator import KoopmanDDE, fitted_of
from .._support.checks import finite_array, warn
from .._support.memory import require_memory
from .._support.progress import progress_bar
from .._support.runtime import blas_threads
from .._support.types import Floats, Mask
from .ensemble import Ensemble, spread
from .held_map import HeldMap
from .roots import leading_multipliers, rightmost
from .varied import varied_inputs

#: Equilibria are sought from scratch at so many values of each input, and followed from there.
_N_SEEDS = 3
#: Lengths are shares of the region's width.
_SAME_SEED, _SAME_REST, _LONGEST_MOVE, _CONVERGED, _MOST_ROUNDING = 0.1, 1e-3, 0.1, 1e-8, 2e-5
_MOST_ITERATIONS, _NUMBERS_AT_ONCE, _MOST_CELLS = 30, 1 << 22, 1024


@dataclass(frozen=True, eq=False, repr=False)
class StabilityChart:
    """The result of `koopdde.stability_chart`. Entry [i, j] belongs to value i of the first input
    and value j of the second. It is NaN where no equilibrium was found."""

    values: dict[str, Floats]  #: of the two inputs
    rates: Floats  #: the real part of the rightmost root, per unit time; negative is stable
    rate_errors: Floats  #: its standard error
    frequencies: Floats  #: its imaginary part
    states: Floats  #: (i, j, n): the equilibrium
    #: Whether the training data locate the equilibrium, and leave no doubt about its stability.
    certain: Mask

    def __repr__(self) -> str:
        sides = " by ".join(f"{len(values)} {name}" for name, values in self.values.items())
        shares = (self.rates < 0).mean(), (self.rates >= 0).mean(), self.certain.mean()
        return "<StabilityChart of {}: {:.0%} stable, {:.0%} unstable, {:.0%} certain>".format(
            sides, *shares
        )


def stability_chart(
    model: KoopmanDDE, values: Mapping[str, Any], inputs: Any = None, *, near: Any = None
) -> StabilityChart:
    """Find the rightmost characteristic root of an equilibrium, over a grid of two held inputs.

    Parameters
    ----------
    model : KoopmanDDE
    values : dict
        The names of two inputs, each with its values. Those of arrays are u1, u2, …
    inputs : float, array or dict, optional
        The values at which any other inputs are held, in their order or by name.
    near : float or (n,) array, optional
        Where there are several equilibria, take the one nearest to this state. By default it is
        the most stable of those that the training data locate.

    Returns
    -------
    StabilityChart
        With `rates`, `rate_errors`, `frequencies`, `states` and `certain`.

    Warns
    -----
    ExtrapolationWarning
        If the grid goes beyond the training data.
    UserWarning
        If no equilibrium is found at some of its points.

    Examples
    --------
    >>> import numpy as np, koopdde as kd
    >>> rng = np.random.default_rng(0)
    >>> u, x = rng.uniform(-1.2, 1.2, (80, 2)), rng.uniform(-1, 1, (80, 6))
    >>> for k in range(1, 5):
    ...     x[:, k + 1] = u[:, 0] * x[:, k] / 2 + u[:, 1] * x[:, k - 1]
    >>> model = kd.KoopmanDDE(1, 1).fit(x[..., None], inputs=u[:, None])
    >>> kd.stability_chart(model, {"u1": [0, 1], "u2": [-1.1, 0.3, 0.8]}).rates < 0
    array([[False,  True,  True],
           [False,  True, False]])
    """
    fitted = fitted_of(model)
    if not isinstance(values, Mapping) or len(values) != 2:
        raise ValueError('values must name two inputs, such as {"u1": [1, 2, 3], "u2": [4, 5]}.')
    columns, row = varied_inputs(fitted, list(values), inputs)
    axes = {name: finite_array(f"values[{name!r}]", own).copy() for name, own in values.items()}
    for name, axis in axes.items():
        if axis.ndim != 1 or not axis.size:
            raise ValueError(f"values[{name!r}] has shape {axis.shape}; give a list of numbers.")
    held = HeldMap(fitted, model._threads())
    n, shape = len(held.measured), tuple(map(len, axes.values()))
    if near is not None and (near := finite_array("near", near).ravel()).shape != (n,):
        raise ValueError(f"near must be a state of {n} number{'s' * (n > 1)}, not {len(near)}.")
    size = 16 * shape[0] * shape[1] * (5 + n + len(row))
    require_memory(size, f"A chart of {shape[0]:,} by {shape[1]:,} points", "Give fewer values.")
    grid = np.tile(row, (*shape, 1))
    grid[..., columns] = np.stack(np.meshgrid(*axes.values(), indexing="ij"), axis=-1)
    cells = grid.reshape(-1, len(row))
    held.warn_beyond_data(cells, "Results beyond are marked as uncertain, or are NaN if far.")
    low, high = held.input_region()
    rows = np.flatnonzero(((low <= cells) & (cells <= high)).all(axis=1))
    table = np.full((len(cells), 4 + n), np.nan)
    if len(rows):
        with blas_threads(1), np.errstate(all="ignore"):
            table[rows] = _charted(held, cells[rows], columns, near, model.progress)
    if n_missing := np.isnan(table[rows, 0]).sum():
        warn(
            f"No equilibrium was found within the training data at {n_missing:,} of the chart's "
            f"{len(cells):,} points, whose rates are NaN."
        )
    table = table.reshape(*shape, -1)
    rates, errors, frequencies, certain = table.transpose(2, 0, 1)[:4]
    return StabilityChart(axes, rates, errors, frequencies, table[..., 4:], certain == 1)


def _charted(held: HeldMap, cells: Floats, columns: list[int], near: Any, progress: Any) -> Floats:
    """For each row of inputs: the rate, its error, the frequency, `certain`, and the state."""
    table = np.full((len(cells), 4 + len(held.measured)), np.nan)
    blocks, points = _seeds(held, cells, columns)
    if not len(blocks):
        return table
    ensemble = held.ensemble(points)
    width = max(held.linearisation.size**2, 16 * held.size * held.step.layout.point_size)
    count = min(1 + _NUMBERS_AT_ONCE // width, _MOST_CELLS)
    with progress_bar(progress, "stability chart", len(cells)) as advance:
        for first in range(0, len(cells), count):
            part = slice(first, first + count)
            _fill(table[part], held, ensemble, cells[part], blocks, near)
            advance(count)
    return table


def _seeds(held: HeldMap, cells: Floats, columns: list[int]) -> tuple[Floats, Floats]:
    """Blocks from which to seek equilibria, and the points of some."""
    sides = np.linspace(cells.min(axis=0), cells.max(axis=0), _N_SEEDS)[:, columns].T
    blocks, points = np.empty((0, held.size)), []
    for pair in product(*map(np.unique, sides)):
        row = cells[0].copy()
        row[columns] = pair
        points.append(held.points((found := held.rests(row))[:, None], row))
        for block in found:
            if (np.abs(blocks - block).max(axis=1) > _SAME_SEED).all():
                blocks = np.vstack([blocks, block])
    return blocks, np.vstack(points)


def _fill(
    table: Floats, held: HeldMap, ensemble: Ensemble | None, cells: Floats, seeds: Floats, near: Any
) -> None:
    known: list[Floats] = []
    was_placed, best = np.zeros(len(cells), bool), np.full(len(cells), np.inf)
    for seed in seeds:
        blocks = _rests_from(held, seed, cells)
        is_new = held.is_inside(blocks)
        for other in known:
            is_new &= ~(np.abs(blocks - other).max(axis=1) < _SAME_REST)
        known.append(blocks)
        if not len(rows := np.flatnonzero(is_new)):
            continue
        points = held.points(blocks[rows, None], cells[rows])
        slopes, states = held.slopes(points)[0], held.channels(blocks[rows])
        shifts = _responses(slopes) @ held.member_values(ensemble, points)
        is_placed = held.is_placed(blocks[rows], cells[rows], spread(shifts.transpose(2, 0, 1)))
        multipliers = leading_multipliers(held, slopes)
        roots, errors, is_sure = rightmost(held, ensemble, points, slopes, multipliers)
        if near is None:
            scores, gains = roots.real, is_placed.astype(int) - was_placed[rows]
        else:
            scores, gains = np.square((states - near) / held.unit[held.measured]).sum(axis=1), 0
        wins = (gains > 0) | ((gains == 0) & (scores < best[rows]))
        table[rows[wins]] = np.c_[roots.real, errors, roots.imag, is_placed & is_sure, states][wins]
        was_placed[rows[wins]], best[rows[wins]] = is_placed[wins], scores[wins]


def _responses(slopes: Floats) -> Floats:
    """How far each equilibrium moves if a constant is added to every step."""
    matrices = np.nan_to_num(np.eye(slopes.shape[1]) - slopes.sum(axis=2))
    return 1 / matrices if slopes.shape[1] == 1 else np.linalg.pinv(matrices)


def _rests_from(held: HeldMap, seed: Floats, cells: Floats) -> Floats:
    """Newton's method for each row of inputs; NaN where it fails."""
    found, blocks = np.full((len(cells), held.size), np.nan), np.tile(seed, (len(cells), 1))
    rows, previous = np.arange(len(cells)), np.full(len(cells), np.inf)
    for _ in range(_MOST_ITERATIONS):
        points = held.points(blocks[:, None], cells[rows])
        moves = (_responses(held.slopes(points)[0]) @ (held.values(points) - blocks)[..., None])[
            ..., 0
        ]
        lengths = np.abs(moves).max(axis=1)
        blocks = blocks + moves / np.maximum(1, lengths / _LONGEST_MOVE)[:, None]
        is_done = (lengths < _CONVERGED) | ((previous <= lengths) & (lengths < _MOST_ROUNDING))
        found[rows[is_done]] = blocks[is_done]
        if not (goes_on := ~is_done & held.is_inside(blocks / 2)).any():
            break
        rows, blocks, previous = rows[goes_on], blocks[goes_on], lengths[goes_on]
    return found
