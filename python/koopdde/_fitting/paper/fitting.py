"""From a training set and settled settings to a surrogate and its report."""

from dataclasses import replace

import numpy as np

from ..._model.gram.cholesky import require_dense_memory
from ..._model.gram.interpolation import faster_solver, plan_levels
from ..._model.lifting import Lifting
from ..._model.propagation import PROPAGATIONS
from ..._model.window_model import WindowModel
from ..._native import core
from ..._support.checks import warn
from ..._support.progress import progress_bar
from ..._support.runtime import Runtime
from ..._support.types import Floats
from ..report import CenterReport, FitReport
from ..settings import AUTO, Settings
from .least_squares import LeastSquaresFit
from .local import interpolate_images, regress_at_centers
from .overlap import missing_overlap
from .sparse_support import widest_sparse_support
from .streamed_qr import require_factor_memory
from .training import Pairs, TrainingSet


def require_solver_memory(settings: Settings, n_pairs: int) -> None:
    """Refuse, before any work, a number of centers that the chosen solver cannot hold."""
    if settings.n_centers == AUTO or settings.fill_distance is not None:
        return
    count = min(settings.n_centers, n_pairs)
    if settings.method == "least_squares":
        require_factor_memory(count, count if settings.propagation == "linear" else 1)
    elif settings.solver == "dense":
        require_dense_memory(count)


def lifting_for(centers: Floats, settings: Settings) -> Lifting:
    solver = (
        faster_solver(centers, settings.support) if settings.solver == AUTO else settings.solver
    )
    levels = plan_levels(centers, settings.support, solver)
    return Lifting(centers, levels, settings.smoothness, settings.affine)


def given_centers(
    pairs: Pairs, centers: Floats, settings: Settings, runtime: Runtime
) -> tuple[Floats, Floats]:
    """A user's centers, scaled and without repeats, and their fill distance for each prefix."""
    centers = pairs.layout.scaled(centers)
    if settings.solver == "multilevel":
        kept = core.farthest_points(centers, len(centers), 0.0, runtime.n_threads)[0]
    else:
        kept = np.sort(np.unique(centers, axis=0, return_index=True)[1])
    # Only the whole set is ever fitted, so every prefix is given its fill distance.
    return centers[kept], np.full(len(kept), pairs.fill_distance(centers, runtime))


def _choose_centers(
    training: TrainingSet, settings: Settings, runtime: Runtime
) -> tuple[Floats, Floats]:
    if settings.n_centers == 0:
        return np.empty((0, training.layout.point_size)), np.empty(0)
    most = min(settings.n_centers, training.n_pairs)
    return training.farthest_points(most, settings.fill_distance or 0.0, runtime)


def shortfall_of(settings: Settings, count: int, fill: float) -> str | None:
    if settings.fill_distance is not None and fill > settings.fill_distance:
        return (
            f"The {count:,} centers reach a fill distance of {fill:.3g}, not the "
            f"{settings.fill_distance:.3g} asked for. Raise n_centers."
        )
    if settings.fill_distance is None and count < settings.n_centers:
        return (
            f"n_centers is {settings.n_centers:,}, but there are only {count:,} distinct states, "
            f"so the model has {count:,} centers."
        )
    return None


def fit_surrogate(
    training: TrainingSet,
    settings: Settings,
    chosen: list[str],
    runtime: Runtime,
    centers: tuple[Floats, Floats] | None = None,
) -> tuple[WindowModel, FitReport]:
    """Fit with `settings`, of which only the solver may be "auto". `chosen` were automatic."""
    require_solver_memory(settings, training.n_pairs)
    propagation, notes, center_report = PROPAGATIONS[settings.propagation], [], None
    with progress_bar(runtime.progress, "fitting", 3) as advance:
        points, fills = centers or _choose_centers(training, settings, runtime)
        count, fill = len(points), float(fills[-1]) if len(fills) else np.inf
        shortfall = shortfall_of(settings, count, fill)
        if shortfall and ("n_centers" not in chosen or settings.fill_distance is not None):
            notes.append(shortfall)
        if settings.solver == "sparse" and "support" in chosen:
            # The support was chosen on fewer centers, which lie further apart than these.
            support = min(settings.support, widest_sparse_support(points))
            settings = replace(settings, support=support)
        lifting = lifting_for(points, settings)
        if settings.solver == AUTO:
            settings = replace(settings, solver="sparse" if lifting.terms[0].sparse else "dense")
        if "support" not in chosen and (gaps := missing_overlap(lifting)):
            notes.append(gaps)
        settings = replace(settings, n_centers=count)
        require_solver_memory(settings, count)
        advance(1)
        if settings.method == "least_squares":
            fit = LeastSquaresFit(training, lifting, fills, propagation, runtime)
            advance(1)
            surrogate = fit.surrogate(settings.ridge, count)
        else:
            fits, widened = regress_at_centers(
                training, points, settings.n_neighbors, settings.radius, runtime
            )
            advance(1)
            surrogate = interpolate_images(
                training, lifting, fits.images, fill, settings.ridge, propagation, runtime
            )
            center_report = CenterReport(
                fits.counts,
                fits.ranks,
                fits.inverse_norms,
                fits.radii,
                fits.hull_gaps == 0,
                widened,
                lifting.dimension + 1,
            )
            if widened.any():
                notes.append(
                    f"At {widened.sum():,} of the centers no pair is within radius="
                    f"{settings.radius:g}, so the nearest pairs were used. Raise the radius or "
                    "move the centers."
                )
            if surrogate.ridge > settings.ridge and "ridge" not in chosen:
                notes.append(
                    f"With ridge={settings.ridge:g} the Gram matrix is singular to rounding, so "
                    f"the ridge was raised to {surrogate.ridge:g}. A narrower support avoids this."
                )
            settings = replace(settings, ridge=surrogate.ridge)
    if not np.isfinite(surrogate.step_weights).all():
        raise ValueError("The fit overflowed. Set standardize=True, or raise the ridge.")
    for note in notes:
        warn(note)
    report = FitReport(
        dict(vars(settings)),
        chosen,
        training.n_pairs,
        None,
        center_report,
        notes,
        surrogate,
    )
    return surrogate, report
