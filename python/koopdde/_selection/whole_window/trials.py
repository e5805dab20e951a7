"""Fitting candidates to the folds and scoring their forecasts, sharing all that they can."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._data.grid import HistoryGrid
from ..._fitting.paper.fitting import lifting_for
from ..._fitting.paper.least_squares import LeastSquaresFit
from ..._fitting.paper.local import interpolate_images, regress_at_centers
from ..._fitting.paper.sparse_support import widest_sparse_support
from ..._fitting.paper.training import Pairs, layout_for
from ..._fitting.settings import AUTO, Settings, Table
from ..._model.lifting import kernel_curvature
from ..._model.propagation import PROPAGATIONS
from ..._model.window_model import WindowModel
from ..._support.runtime import Runtime
from ..._support.types import Floats
from .holdout import Holdout

#: An error counts as this many standard deviations at most, so that divergence has a finite price.
_WORST_ERROR = 5.0
#: Errors below this many standard deviations are rounding, and tell no candidates apart.
_ROUNDING_ERROR = 1e-11
#: The ridges tried are 10^k for k in this range.
_RIDGE_EXPONENTS = range(-20, 5)
#: A simpler model, with a larger ridge or fewer centers, wins unless it is worse by this factor.
_TIE = 1.01


class Size(NamedTuple):
    """How large the candidates of one stage of the search are."""

    n_centers: int
    n_pairs: int  # fitted by least squares, beside the pairs at the centers
    pool: int  # pairs among which centers and neighbours are found


class Trial(NamedTuple):
    score: float  # the mean over the steps of the RMSE, in standard deviations
    rmse: float
    settings: Settings


class _Fold:
    """One fold in one layout: its pairs, centers and local regressions serve every kernel."""

    def __init__(
        self, holdout: Holdout, index: int, settings: Settings, size: Size, runtime: Runtime
    ) -> None:
        grid, summary, n = settings.grid, holdout.summary, holdout.n_channels
        self._runtime = runtime
        self._pool = holdout.training(index, layout_for(settings, n, summary), size.pool)
        rows, self._fills = self._pool.farthest_rows(
            max(size.n_centers, 1), settings.fill_distance or 0.0, runtime
        )
        self.centers = self._pool.points[rows]
        # A random sample misses the rare states, which the centers hold.
        sample = np.union1d(rows, np.arange(min(size.n_pairs, self._pool.n_pairs)))
        self._sample: Pairs = self._pool.take(sample)
        self._images: dict[int | None, Floats] = {}
        self.cases = holdout.cases(index, grid)
        self._units = np.where(summary.deviation[:n] > 0, summary.deviation[:n], np.inf)

    def fitter(self, settings: Settings) -> Callable[[float, int], WindowModel]:
        """A function from a ridge and a number of centers to the model."""
        propagation, runtime = PROPAGATIONS[settings.propagation], self._runtime
        centers = self.centers[: settings.n_centers]
        if settings.method == "least_squares":
            lifting = lifting_for(centers, settings)
            fit = LeastSquaresFit(self._sample, lifting, self._fills, propagation, runtime)
            return lambda ridge, count: fit.surrogate(ridge, min(count, len(centers)))
        if settings.n_neighbors not in self._images:
            self._images[settings.n_neighbors] = regress_at_centers(
                self._pool, self.centers, settings.n_neighbors, settings.radius, runtime
            )[0].images
        images = self._images[settings.n_neighbors]

        def interpolate(ridge: float, count: int) -> WindowModel:
            lifting = lifting_for(centers[:count], settings)
            fill = float(self._fills[len(lifting.centers) - 1])
            return interpolate_images(
                self._pool, lifting, images[:count], fill, ridge, propagation, runtime
            )

        return interpolate

    def squared_errors(self, model: WindowModel) -> Floats:
        """For each forecast and step, the mean over the channels."""
        forecasts = np.empty(self.cases.truth.shape)
        model.advance(self.cases.starts, self.cases.inputs, forecasts, self._runtime.n_threads)
        with np.errstate(all="ignore"):
            errors = np.fmin(np.abs(forecasts - self.cases.truth) / self._units, _WORST_ERROR)
        return np.square(errors).mean(axis=2)


class Trials:
    """Scores candidates of one size."""

    def __init__(self, holdout: Holdout, size: Size, runtime: Runtime) -> None:
        self._holdout, self.size, self._runtime = holdout, size, runtime
        self._grids: dict[tuple[HistoryGrid, Table | None], list[_Fold]] = {}
        self.count = 0

    def _folds(self, settings: Settings) -> list[_Fold]:
        key = settings.grid, settings.relevance
        folds = self._grids.pop(key, None) or [
            _Fold(self._holdout, index, settings, self.size, self._runtime)
            for index in range(self._holdout.n_folds)
        ]
        self._grids = dict([*self._grids.items(), (key, folds)][-3:])
        return folds

    def best(
        self,
        settings: Settings,
        width: float,
        ridge: float | None,
        counts: list[int],
        fine: bool = False,
    ) -> Trial:
        """The best of the candidates that differ from `settings` in ridge and number of centers.

        `width` sets an automatic support. An automatic ridge is sought near `ridge`, or everywhere
        without one. `counts` run from the most centers to the fewest.
        """
        folds = self._folds(settings)
        support, solver = support_for(folds[0].centers, settings.smoothness, width), settings.solver
        if solver == "sparse":
            # The dense solver gives the same model, and a candidate's size suits it better.
            support, solver = min(support, widest_sparse_support(folds[0].centers)), "dense"
        settings = replace(settings, n_centers=counts[0]).with_defaults(support=support)
        fitters = [fold.fitter(replace(settings, solver=solver)) for fold in folds]

        def at_ridge(value: float) -> Trial:
            trials = []
            for count in counts:
                models = [fitter(value, count) for fitter in fitters]
                errors = np.concatenate(list(map(_Fold.squared_errors, folds, models)))
                score = float(np.sqrt(errors.mean(axis=0)).mean()) + _ROUNDING_ERROR
                found = replace(settings, ridge=value, n_centers=count)
                trials.append(Trial(score, float(np.sqrt(errors.mean())), found))
                self.count += 1
            return _simplest_of_the_best(trials)

        if settings.ridge != AUTO:
            return at_ridge(settings.ridge)
        return _along_ridges(at_ridge, ridge, 1 if fine else 2)


def _simplest_of_the_best(trials: list[Trial]) -> Trial:
    """`trials` run from the most complex to the simplest."""
    least = min(trial.score for trial in trials)
    return [trial for trial in trials if trial.score <= _TIE * least][-1]


def _along_ridges(at_ridge: Callable[[float], Trial], start: float | None, step: int) -> Trial:
    tried: dict[int, Trial] = {}
    wanted = list(_RIDGE_EXPONENTS[::4]) if start is None else [round(math.log10(start))]
    while wanted:
        tried.update({exponent: at_ridge(float(f"1e{exponent}")) for exponent in wanted})
        best = _simplest_of_the_best([tried[exponent] for exponent in sorted(tried)])
        center = round(math.log10(best.settings.ridge))
        wanted = [
            k for k in (center - step, center + step) if k in _RIDGE_EXPONENTS and k not in tried
        ]
        if best.score > 0.5 and start is not None and not wanted:
            # Where every neighbour diverges there is no slope to follow, but damping may help.
            wanted = [k for k in _RIDGE_EXPONENTS[::4] if k > center and k not in tried]
    return best


def support_for(centers: Floats, smoothness: int, width: float) -> float:
    """The support at which the kernel falls off over `width` times the centers' spread.

    Wendland kernels narrow as the dimension and the smoothness grow; this keeps `width` comparable.
    """
    spread = math.sqrt(centers.var(axis=0).sum()) if len(centers) > 1 else 0.0
    length = width * (spread or 1.0) * math.sqrt(kernel_curvature(centers.shape[1], smoothness))
    return float(f"{length:.3g}")
