"""The last fit of given equations, to all of a record. It draws nothing and searches for nothing."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._model.samples import Samples
from .._model.signals import Equations
from .._model.surrogate import Doubt
from .._support.runtime import in_parallel
from .._support.types import Floats
from .channels import Part, joined, seen_as, split
from .noise_models import with_coloured_noise
from .placing import placed
from .priors import Priors, is_exact
from .refinement import DEPTH, Fit, Objective

_N_STEPS = 30
#: A model that was fitted for its free run gets a coloured noise if that gains so many nats.
_LEAST_COLOUR = 10.0
#: The parameters' covariance is kept for up to so many of them.
_MOST_DOUBTED = 300


class Learned(NamedTuple):
    equations: Equations
    doubt: Doubt | None = None


def learned(equations: Equations, objective: Objective, longest: int, n_threads: int) -> Learned:
    """Channel by channel, where noisy ones read estimates of each other. No delay reads beyond the
    lag `longest`."""
    samples, m = objective.samples, equations.n_inputs
    table = _estimates(equations, samples)

    def fitted(part: Part) -> Fit:
        own = replace(objective, samples=seen_as(samples, part.sources, table))
        return _fitted(part.equations, own, longest)

    parts = split(equations)
    fits = in_parallel(fitted, parts, n_threads)
    found = joined([Part(f.equations, p.sources) for f, p in zip(fits, parts, strict=True)], m)
    if found.is_joint and _reads_noisy_channels(found):
        fit = _tempered(found, objective)
        if np.isfinite(fit.loss):
            return Learned(fit.equations, _doubt(fit.priors, fit.root))
    roots = [fit.root for fit in fits]
    coloured = in_parallel(_with_colour, fits, n_threads)
    found = joined([Part(own, p.sources) for own, p in zip(coloured, parts, strict=True)], m)
    is_kept = all(np.isfinite(fit.loss) for fit in fits) and not is_exact(found)
    if not is_kept or sum(map(len, roots)) > _MOST_DOUBTED:
        return Learned(found)
    return Learned(found, _joined_doubt(found, fits, coloured))


def _reads_noisy_channels(equations: Equations) -> bool:
    channels = range(equations.n_channels)
    others = {read for own in channels for read in equations.sources(own) if read != own}
    return any(equations[channel].measurement for channel in channels if channel in others)


def _estimates(equations: Equations, samples: Samples) -> Floats:
    """The columns, with the channels smoothed if another reads a noisy one."""
    if not _reads_noisy_channels(equations):
        return samples.table
    n, table = equations.n_channels, samples.table.copy()
    smooth = samples.filtered(equations, DEPTH, keeps_trail=True).smoothed(1)
    table[:, :n] = np.where(np.abs(smooth - table[:, :n]) < 1, smooth, table[:, :n])
    return table


def _tempered(equations: Equations, objective: Objective) -> Fit:
    first = objective.fit(equations, 0)
    return first.tempered.fit(first.equations, _N_STEPS) if np.isfinite(first.loss) else first


def _fitted(equations: Equations, objective: Objective, longest: int) -> Fit:
    fit = objective.fit(equations, 0)
    for _ in range(2 if equations.stores or equations.laws else 1):
        if not np.isfinite(fit.loss):
            break
        covering = placed(fit.equations, fit.samples, np.array(fit.run.estimates), longest)
        if np.isfinite((following := fit.tempered.fit(covering, _N_STEPS)).loss):
            fit = following
    return fit


def _with_colour(fit: Fit) -> Equations:
    """A model with no noise but its measurements' would never heed them. So its errors get a model
    of their own, which leaves its free run as it is."""
    equations = fit.equations
    if not np.isfinite(fit.loss) or any(signal.process for signal in equations.signals):
        return equations
    coloured = with_coloured_noise(equations)
    other = replace(fit.objective, worth=1.0).fit(coloured, _N_STEPS, [coloured.width - 1])
    if not other.loss < fit.loss - _LEAST_COLOUR:
        return equations
    return placed(other.equations, fit.samples, np.array(other.run.estimates), None)


def _doubt(priors: Priors, root: Floats) -> Doubt | None:
    if len(root) > _MOST_DOUBTED:
        return None
    return Doubt(np.array(priors.raised), np.array(priors.lowered), root)


def _joined_doubt(whole: Equations, fits: list[Fit], parts: list[Equations]) -> Doubt:
    """The channels' parameters count as independent."""
    firsts = np.cumsum([0, *(signal.n_parameters for signal in whole.signals)])
    raised, lowered, hidden = [], [], whole.n_channels
    for channel, (fit, part) in enumerate(zip(fits, parts, strict=True)):
        numbers = [channel, *range(hidden, hidden := hidden + len(part.hidden))]
        count = len(fit.equations.signals)
        if len(part.signals) == count + 2:  # the channel's equation has moved to a store
            numbers[0] = numbers[count]
        places = np.concatenate(
            [*(np.arange(firsts[i], firsts[i + 1]) for i in numbers[:count]), [-1]]
        )
        raised.append(places[fit.priors.raised])
        lowered.append(places[fit.priors.lowered])
    order = np.argsort(np.concatenate(raised))
    root = np.ascontiguousarray(block_diag(*(fit.root for fit in fits))[order])
    return Doubt(np.concatenate(raised)[order], np.concatenate(lowered)[order], root)
