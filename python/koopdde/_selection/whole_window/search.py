"""The search for one kernel on the whole window: coordinate descent on small candidates, then a
few of the model's full size."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._fitting.paper.training import layout_for
from ..._fitting.report import Validation
from ..._fitting.settings import AUTO, Settings
from ..._support.checks import silenced
from ..._support.progress import progress_bar
from ..._support.runtime import Runtime, blas_threads
from ..rules import automatic_centers
from .candidates import Candidate, Candidates
from .holdout import Holdout
from .trials import Size, Trial, Trials, support_for

#: Validation uses no more centers than this, however many the model has.
_MOST_VALIDATED_CENTERS = 3000
_MOST_MOVES = 100
#: The factors by which the score must fall: for a small move, for a longer window, and for
#: another kind of model.
_GAIN, _FIRM_GAIN, _CLEAR_GAIN = 0.98, 0.96, 0.8
#: Of the progress bar, in small candidates.
_SCREENING_WORK, _FULL_TRIAL_WORK = 40, 8


class _Scored(NamedTuple):
    candidate: Candidate
    trial: Trial

    def beats(self, other: "_Scored", gain: float) -> bool:
        return self.trial.score < gain * other.trial.score


class Search:
    def __init__(
        self, holdout: Holdout, given: Settings, n_pairs: int, longest_lag: int, runtime: Runtime
    ) -> None:
        self._holdout, self._given, self._runtime = holdout, given, runtime
        self._candidates = Candidates(given, len(holdout.summary.mean), longest_lag)
        self._chooses_count = given.n_centers == AUTO and not given.fill_distance
        self._n_centers = given.with_defaults(
            n_centers=automatic_centers(n_pairs) if self._chooses_count else n_pairs
        ).n_centers
        quiet = Runtime(runtime.n_threads)
        most = min(self._n_centers, _MOST_VALIDATED_CENTERS)
        few = min(most, max(100, min(n_pairs // 10, 400)))
        self._linear = Trials(holdout, Size(0, 6000, 6000), quiet)
        self._screen = Trials(holdout, Size(few, 6000, 40_000), quiet)
        self._full = Trials(holdout, Size(most, max(6000, 6 * most), 200_000), quiet)
        self._tried: dict[Candidate, _Scored] = {}
        self._advance: Callable[[float], object] = lambda amount: None

    def run(self) -> tuple[Settings, Validation | None]:
        if not self._holdout.n_folds:
            return self._without_validation(), None
        work = _SCREENING_WORK + 3 * _FULL_TRIAL_WORK
        # A candidate's troubles are not the user's: they only lower its score.
        with (
            progress_bar(self._runtime.progress, "choosing settings", work) as self._advance,
            blas_threads(1),
            silenced(),
            np.errstate(all="ignore"),
        ):
            screened = self._descend()
            linear = self._best_linear(screened.candidate.lag)
            best = self._refine(screened) if self._n_centers else screened.trial
        for smaller in (screened.trial, linear):
            if self._chooses_count and smaller and _GAIN * smaller.score <= best.score:
                best = smaller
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
            self._linear.count + self._screen.count + self._full.count,
        )

    def _score(self, candidate: Candidate, near: _Scored | None) -> _Scored:
        if candidate not in self._tried:
            trial = self._screen.best(
                self._candidates.with_neighbors(candidate),
                candidate.width,
                near.trial.settings.ridge if near else None,
                [self._screen.size.n_centers],
            )
            self._tried[candidate] = _Scored(candidate, trial)
            self._advance(len(self._tried) <= _SCREENING_WORK)
        return self._tried[candidate]

    def _improve(
        self, best: _Scored, moves: Callable[[Candidate], Iterator[Candidate]], gain: float = _GAIN
    ) -> _Scored:
        """Take the first move that gains, again and again."""
        for _ in range(_MOST_MOVES):
            for candidate in moves(best.candidate):
                if (other := self._score(candidate, best)).beats(best, gain):
                    best = other
                    break
            else:
                break
        return best

    def _descend(self) -> _Scored:
        # The score need not fall steadily towards the true delay, so windows are scanned first.
        first, *others = map(self._candidates.start, self._candidates.scanned_lags)
        best = last = self._score(first, None)
        for candidate in others:
            last = self._score(candidate, last)
            best = last if last.beats(best, _FIRM_GAIN) else best
        best = self._improve(best, self._candidates.small_moves)
        return self._improve(best, self._candidates.other_kinds, _CLEAR_GAIN)

    def _best_linear(self, lag: int) -> Trial | None:
        """The best model with no kernels, on any window, if the given settings allow one."""
        given, best = self._given, None
        if given.affine is False or given.method == "local" or given.fill_distance:
            return None
        for other in sorted({lag, *self._candidates.scanned_lags}):
            trial = self._linear.best(self._candidates.start(other).settings, 1.0, None, [0])
            if best is None or trial.score < _FIRM_GAIN * best.score:
                best = trial
        return best

    def _refine(self, screened: _Scored) -> Trial:
        """Choose the ridge, the width and the number of centers again at full size."""
        counts = [self._full.size.n_centers]
        if self._chooses_count:
            counts += [counts[0] // share for share in (2, 4, 8) if counts[0] >= 10 * share]

        def score(candidate: Candidate, near: Trial) -> Trial:
            settings, ridge = self._candidates.with_neighbors(candidate), near.settings.ridge
            trial = self._full.best(settings, candidate.width, ridge, counts, fine=True)
            self._advance(_FULL_TRIAL_WORK)
            return trial

        best = score(screened.candidate, screened.trial)
        for candidate in self._candidates.other_widths(screened.candidate):
            trial = score(candidate, best)
            if trial.score < _GAIN * best.score:
                return trial
        return best

    def _without_validation(self) -> Settings:
        """Cautious settings for a handful of pairs."""
        start = self._candidates.start(self._candidates.scanned_lags[-1])
        settings, summary = self._candidates.with_neighbors(start), self._holdout.summary
        layout = layout_for(settings, self._holdout.n_channels, summary)
        corners = np.array([layout.per_entry(v) for v in (summary.low, summary.high)])
        return settings.with_defaults(
            n_centers=self._n_centers,
            support=support_for(layout.scaled(corners), settings.smoothness, 1.0),
            ridge=1e-6,
            solver="dense",
        )
