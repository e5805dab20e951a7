"""The last fit of given equations, to all of a record. It neither draws nor searches."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._model.samples import Samples
from .._model.signals import Equations
from .._model.surrogate import ParameterCovariance
from .._support.runtime import in_parallel
from .._support.types import Floats
from .channels import Part, joined, seen_as, split
from .corridors import margin_of
from .noise_models import with_coloured_noise
from .placing import placed
from .priors import is_exact
from .refinement import DEPTH, Fit, Objective

_N_STEPS = 30
#: A model that was fitted for its free run gets a coloured noise if that gains so many nats.
_LEAST_COLOUR = 10.0
#: The parameters' covariance is kept for up to so many of them.
_MOST_COVARYING = 300
#: It is not kept for exact samples whose errors are below this, and so are no noise.
_CLEAN = 0.05


class Learned(NamedTuple):
    equations: Equations
    covariance: ParameterCovariance | None = None


def learned(equations: Equations, objective: Objective, longest: int, n_threads: int) -> Learned:
    """Channel by channel, where noisy ones read estimates of each other. No delay reads beyond the
    lag `longest`."""
    parts, fits = _by_channel(equations, objective, partial(_fitted, longest=longest), n_threads)
    m = equations.n_inputs
    found = joined([Part(f.equations, p.sources) for f, p in zip(fits, parts, strict=True)], m)
    if found.is_joint and _reads_noisy_channels(found):
        fit = _tempered(found, _without_constants(objective))
        if np.isfinite(fit.loss):
            return Learned(
                fit.confined(margin_of(equations)), _covariance(_with_full_covariance(fit))
            )
    return _finished(parts, fits, m, n_threads)


def kept(equations: Equations, objective: Objective, n_threads: int) -> Learned:
    """The same free runs, with all that a last fit tells of their errors."""

    def unmoved(own: Equations, objective: Objective) -> Fit:
        fit = objective.fit(own, 0)
        return replace(fit.tempered.fit(own, 0), equations=own) if np.isfinite(fit.loss) else fit

    parts, fits = _by_channel(equations, objective, unmoved, n_threads)
    return _finished(parts, fits, equations.n_inputs, n_threads)


def _by_channel(
    equations: Equations,
    objective: Objective,
    fit: Callable[[Equations, Objective], Fit],
    n_threads: int,
) -> tuple[list[Part], list[Fit]]:
    samples, parts = objective.samples, split(equations)
    table = _estimates(equations, samples)

    def fitted(part: Part) -> Fit:
        return fit(
            part.equations, replace(objective, samples=seen_as(samples, part.sources, table))
        )

    return parts, in_parallel(fitted, parts, n_threads)


def _finished(parts: list[Part], fits: list[Fit], m: int, n_threads: int) -> Learned:
    roots = [fit.root for fit in fits]
    margins = [margin_of(part.equations) for part in parts]
    coloured = in_parallel(
        lambda own: _with_colour(*own), list(zip(fits, margins, strict=True)), n_threads
    )
    found = joined([Part(own, p.sources) for own, p in zip(coloured, parts, strict=True)], m)
    is_kept = all(np.isfinite(fit.loss) for fit in fits) and not _is_clean(found)
    if not is_kept or sum(map(len, roots)) > _MOST_COVARYING:
        return Learned(found)
    fits = in_parallel(_with_full_covariance, fits, n_threads)
    return Learned(found, _joined_covariance(found, fits, coloured))


def _is_clean(equations: Equations) -> bool:
    return is_exact(equations) and all(own.process < _CLEAN**2 for own in equations.signals)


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


def _without_constants(objective: Objective) -> Objective:
    """The samples of a constant channel would count as perfect predictions."""
    samples = objective.samples
    values = np.where(samples.varies[: samples.n_channels], samples.record.values, np.nan)
    record = replace(samples.record, values=values)
    return replace(objective, samples=Samples(record, samples.n_given))


def _tempered(equations: Equations, objective: Objective) -> Fit:
    first = objective.fit(equations, 0)
    return first.tempered.fit(first.equations, _N_STEPS) if np.isfinite(first.loss) else first


def _fitted(equations: Equations, objective: Objective, longest: int) -> Fit:
    fit = objective.fit(equations, 0)
    for _ in range(2 if equations.stores or equations.laws else 1):
        if not np.isfinite(fit.loss):
            break
        covering = placed(fit.equations, fit.samples, np.array(fit.run.estimates), longest)
        objective = fit.tempered if is_exact(equations) else _discounted(fit, fit.tempered)
        if np.isfinite((following := objective.fit(covering, _N_STEPS)).loss):
            fit = following
    return fit


def _with_colour(fit: Fit, margin: float) -> Equations:
    """A model with no noise but its measurements' would never heed them. So its errors get a model
    of their own, which leaves its free run as it is."""
    if not np.isfinite(fit.loss) or any(signal.process for signal in fit.equations.signals):
        return fit.confined(margin)
    coloured = with_coloured_noise(fit.equations)
    other = replace(fit.objective, worth=1.0).fit(coloured, _N_STEPS, [coloured.width - 1])
    if not other.loss < fit.loss - _LEAST_COLOUR:
        return fit.confined(margin)
    return placed(other.confined(margin), fit.samples, np.array(other.run.estimates), None)


def _discounted(fit: Fit, objective: Objective) -> Objective:
    """Errors that stay alike for τ samples tell of the parameters only once in τ. A search counts
    them for more, so as to learn at all. A last fit that did would bend its curves to them."""
    return replace(objective, worth=float(np.fmin(objective.worth, 1 / fit.persistence)))


def _with_full_covariance(fit: Fit) -> Fit:
    other = _discounted(fit, fit.objective).fit(fit.equations, 0)
    return replace(fit, priors=other.priors, root=other.root) if np.isfinite(other.loss) else fit


def _covariance(fit: Fit) -> ParameterCovariance | None:
    if len(fit.root) > _MOST_COVARYING:
        return None
    return ParameterCovariance(np.array(fit.priors.raised), np.array(fit.priors.lowered), fit.root)


def _joined_covariance(
    whole: Equations, fits: list[Fit], parts: list[Equations]
) -> ParameterCovariance:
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
        if len(part.signals) == count + 1:  # the channel has gained a slope on its load
            places = np.delete(places, len(part[0].slopes))
        raised.append(places[fit.priors.raised])
        lowered.append(places[fit.priors.lowered])
    order = np.argsort(np.concatenate(raised))
    root = np.ascontiguousarray(block_diag(*(fit.root for fit in fits))[order])
    return ParameterCovariance(np.concatenate(raised)[order], np.concatenate(lowered)[order], root)
