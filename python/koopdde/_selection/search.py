"""The search: coordinate descent on small candidates, then a few of the model's full size."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._data.grid import lag_of
from .._model.layout import Layout
from .._model.report import Validation
from .._progress import progress_bar
from .._runtime import Runtime, blas_threads
from .._settings import AUTO, Settings
from .holdout import Holdout
from .trials import Size, Trial, Trials, support_for
from .windows import default_nodes, lag_ladder, node_ladder

#: Floating-point operations, 2 N p², that an automatic number of centers may cost.
_FIT_BUDGET = 8e11
_MOST_CENTERS, _LEAST_CENTERS = 2000, 400
#: More centers than these are beyond least squares, and beyond the dense solver.
_LEAST_SQUARES_CENTERS, _DENSE_CENTERS = 5000, 12_000
#: Validation uses no more centers than this, however many the model has.
_MOST_VALIDATED_CENTERS = 3000
_WIDTHS = (1 / 16, 16)
_SEARCHED = ("delay", "n_nodes", "n_centers", "n_neighbors", "support", "smoothness", "ridge",
             "affine", "method", "propagation")  # fmt: skip
#: A move must lower the score by this factor; a move to another kind of model, by the second.
_GAIN, _CLEAR_GAIN = 0.98, 0.8


class Candidate(NamedTuple):
    settings: Settings  # the support, ridge and number of centers may still be "auto"
    width: float


def settle_by_rule(given: Settings, has_inputs: bool) -> Settings:
    """Fill in the settings that follow from the others, or that no data could argue against."""
    many = given.n_centers != AUTO and given.fill_distance is None
    settings = given.with_defaults(standardize=True, radius=math.inf)
    if (
        given.solver in ("sparse", "multilevel")
        or (many and given.n_centers > _LEAST_SQUARES_CENTERS)
        or (given.n_centers != 0 and (given.n_neighbors != AUTO or given.radius != AUTO))
    ):
        settings = settings.with_defaults(method="local")
    if given.n_centers == 0:
        settings = settings.with_defaults(method="least_squares", support=1.0, smoothness=1)
    if settings.method == "least_squares":
        settings = settings.with_defaults(solver="dense", n_neighbors=None)
    elif many and given.n_centers > _DENSE_CENTERS and given.support == AUTO:
        settings = settings.with_defaults(solver="multilevel")
    return settings.with_defaults(propagation="relift") if has_inputs else settings


def needs_search(settings: Settings) -> bool:
    """Whether anything is left to choose; a fill distance fixes the number of centers."""
    left = set(settings.automatic()) & set(_SEARCHED)
    return bool(left - {"n_centers"} if settings.fill_distance else left)


def automatic_centers(n_pairs: int) -> int:
    affordable = max(math.isqrt(int(_FIT_BUDGET / (2 * n_pairs))), _LEAST_CENTERS)
    return min(_MOST_CENTERS, affordable, max(n_pairs // 3, min(n_pairs, 150)))


class Search:
    def __init__(
        self, holdout: Holdout, given: Settings, n_pairs: int, longest_lag: int, runtime: Runtime
    ) -> None:
        self._holdout, self._given, self._runtime = holdout, given, runtime
        self._n_columns = len(holdout.summary.mean)
        self._lags = lag_ladder(longest_lag) if given.delay == AUTO else [longest_lag]
        self._n_centers = automatic_centers(n_pairs) if given.n_centers == AUTO else given.n_centers
        if given.fill_distance and given.n_centers == AUTO:
            self._n_centers = n_pairs
        quiet = Runtime(runtime.n_threads)
        most = min(self._n_centers, _MOST_VALIDATED_CENTERS)
        few = min(most, max(100, min(n_pairs // 10, 400)))
        self._screen = Trials(holdout, Size(few, 6000, 40_000), quiet)
        self._full = Trials(holdout, Size(most, max(6000, 6 * most), 200_000), quiet)
        self._tried: dict[Candidate, Trial] = {}
        self._advance: Callable[[float], object] = lambda amount: None

    def run(self) -> tuple[Settings, Validation | None]:
        if not self._holdout.n_folds:
            return self._without_validation(), None
        # A candidate's troubles are not the user's: they only lower its score.
        with (
            progress_bar(self._runtime.progress, "choosing settings", 50) as self._advance,
            blas_threads(1),
            warnings.catch_warnings(action="ignore"),
        ):
            candidate, screened = self._descend()
            linear = self._best_linear(candidate)
            best = self._refine(candidate, screened) if self._n_centers else screened
        if self._given.n_centers == AUTO and linear and _GAIN * linear.score <= best.score:
            best = linear
        settings = best.settings
        if settings.n_centers == self._full.size.n_centers:
            settings = replace(settings, n_centers=self._n_centers)
        if settings.method == "least_squares":
            settings = replace(settings, n_neighbors=None, solver="dense")
        cases = [self._holdout.cases(k, settings.grid) for k in range(self._holdout.n_folds)]
        return settings, Validation(
            best.rmse,
            linear.rmse if linear else math.nan,
            cases[0].truth.shape[1],
            sum(len(case.truth) for case in cases),
            self._screen.count + self._full.count,
        )

    def _start(self, lag: int) -> Candidate:
        n_nodes = default_nodes(lag, self._n_columns)
        if self._given.method == "local":
            n_nodes = default_nodes(lag, 8 * self._n_columns)  # local fits need few unknowns
        settings = self._given.with_defaults(
            delay=float(f"{lag * self._given.dt:.14g}"),
            n_nodes=n_nodes,
            smoothness=3,
            affine=True,
            method="least_squares",
            propagation="relift",
        )
        return Candidate(settings, 1.0)

    def _with_neighbors(self, settings: Settings) -> Settings:
        size = settings.n_nodes * self._n_columns
        return settings.with_defaults(n_neighbors=3 * (size + 1))

    def _score(self, candidate: Candidate, near: Trial | None) -> Trial:
        if candidate not in self._tried:
            ridge = near.settings.ridge if near and self._given.ridge == AUTO else None
            settings, counts = (
                self._with_neighbors(candidate.settings),
                [self._screen.size.n_centers],
            )
            self._tried[candidate] = self._screen.best(settings, candidate.width, ridge, counts)
            self._advance(len(self._tried) <= 30)
        return self._tried[candidate]

    def _descend(self) -> tuple[Candidate, Trial]:
        # The score need not fall steadily towards the true delay, so windows are scanned first.
        lags = self._lags[::-2][::-1]
        current = self._start(lags[0])
        best = last = self._score(current, None)
        for candidate in map(self._start, lags[1:]):
            last = self._score(candidate, last)
            if last.score < _GAIN**2 * best.score:
                current, best = candidate, last
        for gain, moves in ((_GAIN, self._small_moves), (_CLEAR_GAIN, self._changes_of_kind)):
            while True:
                for candidate in moves(current):
                    trial = self._score(candidate, best)
                    if trial.score < gain * best.score:
                        current, best = candidate, trial
                        break
                else:
                    break
        return current, best

    def _small_moves(self, current: Candidate) -> Iterator[Candidate]:
        given, settings = self._given, current.settings
        lag = lag_of(settings.delay, settings.dt)
        yield from self._other_widths(current, 2.0)
        if given.delay == AUTO:
            for other in _beside(lag, self._lags):
                window = self._start(other).settings
                yield _changed(current, delay=window.delay, n_nodes=window.n_nodes)
        if given.n_nodes == AUTO:
            for n_nodes in _beside(settings.n_nodes, node_ladder(lag, self._n_columns)):
                yield _changed(current, n_nodes=n_nodes)
        if given.smoothness == AUTO:
            for smoothness in {1, 2, 3} - {settings.smoothness}:
                yield _changed(current, smoothness=smoothness)
        if given.n_neighbors == AUTO and settings.method == "local":
            count = self._with_neighbors(settings).n_neighbors
            for other in (count // 2, 3 * count):
                if 1 <= other <= 2000:
                    yield _changed(current, n_neighbors=other)

    def _other_widths(self, current: Candidate, factor: float) -> Iterator[Candidate]:
        for width in (current.width * factor, current.width / factor):
            if self._given.support == AUTO and _WIDTHS[0] <= width <= _WIDTHS[1]:
                yield current._replace(width=width)

    def _changes_of_kind(self, current: Candidate) -> Iterator[Candidate]:
        for name, other in (("affine", False), ("method", "local"), ("propagation", "linear")):
            if getattr(self._given, name) == AUTO:
                yield _changed(current, **{name: other})

    def _best_linear(self, candidate: Candidate) -> Trial | None:
        """The best model with no kernels, on any window, if the given settings allow one."""
        given = self._given
        if given.affine is False or given.method == "local" or given.fill_distance:
            return None
        trials = Trials(
            self._holdout, self._screen.size._replace(n_centers=0), Runtime(self._runtime.n_threads)
        )
        lag = lag_of(candidate.settings.delay, given.dt)
        best = None
        for other in sorted({lag, *self._lags[::-2]}):
            trial = trials.best(self._start(other).settings, 1.0, None, [0])
            if best is None or trial.score < _GAIN**2 * best.score:
                best = trial
        self._screen.count += trials.count
        return best

    def _refine(self, current: Candidate, screened: Trial) -> Trial:
        """Choose the ridge, the width and the number of centers again at full size."""
        most = self._full.size.n_centers
        counts = [most]
        if self._given.n_centers == AUTO and not self._given.fill_distance:
            counts += [count for count in (most // 2, most // 4) if count >= 10]

        def score(candidate: Candidate, near: Trial) -> Trial:
            self._advance(5)
            settings = self._with_neighbors(candidate.settings)
            return self._full.best(
                settings, candidate.width, near.settings.ridge, counts, fine=True
            )

        best = score(current, screened)
        for candidate in self._other_widths(current, 2.0):
            trial = score(candidate, best)
            if trial.score < _GAIN * best.score:
                return trial
        return best

    def _without_validation(self) -> Settings:
        """Cautious settings for a handful of pairs."""
        settings = self._with_neighbors(self._start(self._lags[-1]).settings)
        summary = self._holdout.summary
        layout = Layout.of(settings.grid, self._holdout.n_channels, summary, settings.standardize)
        corners = layout.scaled(
            np.array([layout.per_entry(v) for v in (summary.low, summary.high)])
        )
        return settings.with_defaults(
            n_centers=self._n_centers,
            support=support_for(corners, settings.smoothness, 1.0),
            ridge=1e-6,
            solver="dense",
        )


def _changed(candidate: Candidate, **changes: Any) -> Candidate:
    return candidate._replace(settings=replace(candidate.settings, **changes))


def _beside(value: int, ladder: list[int]) -> list[int]:
    at = ladder.index(value)
    return ladder[max(at - 1, 0) : at] + ladder[at + 1 : at + 2]
