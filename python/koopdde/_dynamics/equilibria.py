"""The states at which the learned map rests, and the characteristic roots there."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from .._estimator import KoopmanDDE, fitted_of
from .._matching.records import constant_inputs
from .._model.region import ExtrapolationWarning
from .._support.checks import warn
from .._support.runtime import blas_threads
from .._support.types import Complexes, Floats, Mask
from .ensemble import Ensemble, is_spurious, multipliers_at, spread
from .fixed_points import RestSearch
from .linearisation import Linearisation

#: The largest error of a state, as a share of the region's width: within the ranges of the data,
#: and beyond them, where only a limit that the data approach is to be believed.
MOST_ERROR_WITHIN, MOST_ERROR_BEYOND = 0.02, 0.001
#: Where none is within those, one that is within this is still given, with a warning.
_MOST_ERROR_OF_A_GUESS = 0.1
#: Growth by less than this in a step is rounding.
_ROUNDING = 1e-12
#: A sign is sure at this many standard errors.
_SURE = 2.0
#: An integrator may be at rest if it drifts by less than this many standard errors.
_SURE_DRIFT = 3.0


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """One result of `koopdde.equilibria`.

    Errors are NaN for a model that keeps no trace of its data: a linear one with no `structure`.
    """

    state: Floats  #: (n,), in the data's units
    state_error: Floats  #: its standard error
    #: The characteristic roots that the data determine, per unit time, rightmost first.
    roots: Complexes
    root_errors: Floats  #: their standard errors
    #: The learned map's other roots, which belong to directions that the data do not explore.
    spurious_roots: Complexes
    #: Whether the errors leave no doubt about `stable`. False where they are NaN.
    certain: bool

    @property
    def stable(self) -> bool:
        """Whether all `roots` have negative real parts."""
        return bool((self.roots.real < 0).all())

    def __repr__(self) -> str:
        state = ", ".join(f"{value:.6g}" for value in self.state)
        verdict = "stable" if self.stable else "unstable"
        if not len(self.roots):
            return f"<Equilibrium at ({state}): {verdict}, reached in finitely many steps>"
        root, error = self.roots[0], self.root_errors[0]
        if root.real == 0:
            verdict = "marginal"
        if not self.certain and np.isfinite(error):
            verdict += ", but not surely so"
        text = f"{root.real:.5g}" + f" ± {abs(root.imag):.5g}i" * bool(root.imag)
        text += f" (error {error:.1g})" * bool(np.isfinite(error))
        return f"<Equilibrium at ({state}): {verdict}; rightmost root {text}>"


def equilibria(model: KoopmanDDE, *, inputs: Any = None) -> list[Equilibrium]:
    """Find the equilibria in the region of the training data, with their stability.

    Parameters
    ----------
    model : KoopmanDDE
    inputs : float or (m,) array, optional
        The constant inputs, which a model with inputs needs.

    Returns
    -------
    list of Equilibrium
        In rising order of the first channel. Each has `state`, `roots` (rightmost first),
        `stable`, `certain`, the standard errors `state_error` and `root_errors`, and
        `spurious_roots`.

    Warns
    -----
    UserWarning
        If the model has equilibria, but the data place none of them well.

    Examples
    --------
    >>> import numpy as np, koopdde as kd
    >>> system = kd.systems.System(lambda t, x: 1 - x(t - 1))
    >>> x = kd.simulate(system, 0.0, duration=10, dt=0.1)
    >>> model = kd.KoopmanDDE(1.0, 0.1, n_centers=0, affine=True).fit(x)
    >>> (rest,) = kd.equilibria(model)
    >>> rest.state.round(3), rest.stable, rest.roots[:2].round(2)
    (array([1.]), True, array([-0.32+1.34j, -0.32-1.34j]))
    """
    fitted, n_threads = fitted_of(model), model._threads()
    held, region = constant_inputs(fitted, inputs), fitted.surrogate.region
    n = fitted.surrogate.layout.n_channels
    if np.any((held < region.low[n:]) | (held > region.high[n:])):
        warn(
            f"inputs={held.tolist()} lies outside the region of the training data, so no "
            "equilibrium can be trusted there. Train on data that covers these inputs.",
            ExtrapolationWarning,
        )
        return []
    linearisation = Linearisation.of(fitted.surrogate.whole, n_threads)
    with blas_threads(1), np.errstate(all="ignore"):
        search = RestSearch(linearisation, held)
        points = search.run()
        ensemble = Ensemble.near(fitted, points, n_threads) if len(points) else None
        points = _at_rest(points, search, ensemble)
        found = _borne_out(points, search, linearisation, ensemble, n) if len(points) else []
    return sorted(found, key=lambda rest: rest.state.tolist())


def _at_rest(points: Floats, search: RestSearch, ensemble: Ensemble | None) -> Floats:
    """Without the points that surely drift, and with one standing for all on a continuum."""
    if not len(points):
        return points
    drifts = np.abs(search.drifts(points))
    errors = 0.0 if ensemble is None else spread(ensemble.steps(points).swapaxes(0, 1))
    points = points[(drifts <= _SURE_DRIFT * errors).all(axis=1)]
    singular = np.flatnonzero(search.is_on_a_continuum(points))
    if len(singular):
        warn(
            "The model has a continuum of equilibria, as an integrator or a conserved "
            "quantity gives. One of them stands for all."
        )
    return np.delete(points, singular[1:], axis=0)


def _borne_out(
    points: Floats,
    search: RestSearch,
    linearisation: Linearisation,
    ensemble: Ensemble | None,
    n: int,
) -> list[Equilibrium]:
    """Those whose state, and at least one root, the data determine; or else the likeliest. The
    whole state's first `n` channels are the measured ones."""
    layout = linearisation.surrogate.layout
    scale = layout.scale[: layout.n_channels]
    state_errors = np.full((len(points), len(scale)), np.nan)
    if ensemble is not None:
        moves = ensemble.steps(points) / scale @ search.responses(points).swapaxes(1, 2)
        state_errors = scale * spread(moves.swapaxes(0, 1))

    def linearised(index: int) -> Equilibrium:
        rest = _linearised(linearisation, ensemble, points[index], state_errors[index])
        return replace(rest, state=rest.state[:n], state_error=rest.state_error[:n])

    shares = (state_errors / search.ranges)[:, :n].max(axis=1)
    is_near, is_within = search.covers(points), search.is_passed(points)
    limits = np.where(is_within, MOST_ERROR_WITHIN, MOST_ERROR_BEYOND)
    if placed := list(map(linearised, np.flatnonzero(is_near & ~(shares > limits)).tolist())):
        errors = np.array([rest.root_errors.min(initial=np.inf) for rest in placed])
        return list(compress(placed, ~_worse_than_the_best(errors, linearisation.memory)))
    is_plausible = is_near & is_within & (shares <= _MOST_ERROR_OF_A_GUESS)
    best = np.lexsort((shares, ~is_plausible))[0]
    rest = replace(linearised(best), certain=False)
    state = ", ".join(
        f"{value:.4g} ± {error:.2g}"
        for value, error in zip(rest.state, rest.state_error, strict=True)
    )
    verdict = "place it only roughly" if is_plausible[best] else "do not bear that out"
    warn(
        f"The model has an equilibrium at ({state}), but the data {verdict}. Add trajectories "
        "that start near it or pass it."
    )
    return [rest] if is_plausible[best] else []


def _worse_than_the_best(errors: Floats, window: float) -> Mask:
    """Which are spurious. A coarse model keeps its best, however large their errors."""
    best = errors.min(axis=-1, initial=np.inf, keepdims=True)
    return is_spurious(errors, window) & (errors > 1.5 * best)


def judged(sizes: Floats, errors: Floats, linearisation: Linearisation) -> tuple[Mask, Any]:
    """For multipliers (..., count) of these sizes, whose rates have these errors: which are
    spurious, and whether the verdict on stability is sure."""
    # Margins are taken on the multipliers, in which a large error is still meaningful.
    margins = _SURE * errors * linearisation.surrogate.layout.grid.dt
    grows, decays = sizes * (1 - margins) > 1, sizes * (1 + margins) < 1
    spurious = _worse_than_the_best(errors, linearisation.memory) & ~grows
    return spurious, grows.any(axis=-1) | np.where(spurious, sizes < 1, decays).all(axis=-1)


def _linearised(
    linearisation: Linearisation, ensemble: Ensemble | None, point: Floats, state_error: Floats
) -> Equilibrium:
    """The equilibrium at `point`, with first-order errors of its roots from the ensemble."""
    layout = linearisation.surrogate.layout
    n, size, grid = layout.n_channels, layout.state_size, layout.grid
    multipliers, errors = multipliers_at(linearisation, ensemble, point)
    # A multiplier of 0 only says that a node has no effect, and is no root.
    errors, multipliers = errors[multipliers != 0], multipliers[multipliers != 0]
    roots = np.log(multipliers) / grid.dt
    roots.real[np.abs(roots.real) * grid.dt < _ROUNDING] = 0
    order = np.lexsort((-roots.imag, -roots.real))
    roots, errors = roots[order], errors[order]
    spurious, certain = judged(np.exp(roots.real * grid.dt), errors, linearisation)
    state = point[:size].reshape(-1, n).mean(axis=0)
    real = ~spurious
    return Equilibrium(
        state, state_error, roots[real], errors[real], roots[spurious], bool(certain)
    )
