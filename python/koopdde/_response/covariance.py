"""The directions in which the data leave a model's responses in doubt.

The search has chosen each lag, so the model's own parameters would call a dead time certain. Here
each signal also reads the lags beside its own and the inputs that it left out, and the curvature of
the likelihood along the excerpt says how far all these parameters could move.
"""

from collections.abc import Container, Iterator
from dataclasses import replace

import numpy as np

from .._fitting.channels import Part, joined, seen_as, split
from .._fitting.effects import with_lags_beside
from .._fitting.noise_models import shown_store
from .._fitting.refinement import Fit, Objective
from .._model.samples import Samples
from .._model.signal_model import SignalModel
from .._model.signals import Equations
from .._support.runtime import in_parallel

#: A model is moved by this share of a standard deviation, since only its first order is wanted.
NUDGE = 1e-5
#: More directions than this are mixed at random.
_MOST_DIRECTIONS = 100
#: The steps of the optimiser, which starts next to its goal.
_N_STEPS = 2


def nudged_models(
    model: SignalModel, absent: Container[tuple[int, int]], n_threads: int
) -> tuple[Equations, Iterator[Equations]]:
    """The model's equations with further slopes of 0, and those moved by `NUDGE` in directions
    whose squares add up to the covariance. There are none if the filter fails. The links
    `absent`, from a column to a channel, are known not to exist."""
    samples, table = Samples(model.excerpt), Samples(model.smooth_excerpt).table
    n, m = model.layout.n_channels, model.layout.n_inputs
    inputs = [column for column in range(n, n + m) if samples.varies[column]]
    parts = [
        _widened(part, [c for c in inputs if (c, channel) not in absent])
        for channel, part in enumerate(split(model.equations))
    ]

    def fitted(part: Part) -> Fit:
        equations = part.equations
        if not model.is_noisy:  # its token noise only serves to bridge holes
            equations = equations.changed({0: replace(equations[0], measurement=0.0)})
        n_given = 1 if model.filter.cleans else model.layout.grid.window
        own = replace(seen_as(samples, part.sources, table), n_given=n_given)
        first = Objective(own).fit(equations, 0)
        if not np.isfinite(first.loss):
            return first
        fit = first.tempered.fit(first.equations, _N_STEPS)
        # How far the further slopes would move the model is one more direction of doubt.
        bias = fit.equations.compiled.parameters - equations.compiled.parameters
        return replace(fit, root=np.c_[fit.root, bias[fit.priors.raised]])

    fits = in_parallel(fitted, parts, n_threads)

    def moved() -> Iterator[Equations]:
        ends = np.cumsum([fit.root.shape[1] for fit in fits])
        count = min(ends[-1], _MOST_DIRECTIONS)
        mixes = np.eye(count)
        if count < ends[-1]:
            mixes = np.random.default_rng(0).standard_normal((count, ends[-1])) / np.sqrt(count)
        for mix in NUDGE * mixes:
            others = []
            for (own, sources), fit, share in zip(parts, fits, np.split(mix, ends), strict=False):
                values = fit.priors.moved(own.compiled.parameters, fit.root @ share)
                others.append(Part(own.with_parameters(values), sources))
            yield joined(others, m)

    is_sound = all(np.isfinite(fit.loss) for fit in fits)
    return joined(parts, m), moved() if is_sound else iter(())


def _widened(part: Part, inputs: list[int]) -> Part:
    part = part.widened([column for column in inputs if column not in part.sources])
    equations = with_lags_beside(part.equations)
    unread = {part.sources.index(own) for own in inputs} - equations.sources(0)
    column, further = shown_store(equations) or 0, {(read, 0): 0.0 for read in sorted(unread)}
    return Part(equations.changed({column: equations[column].with_slopes(further)}), part.sources)
