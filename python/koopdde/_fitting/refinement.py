"""Fitting given equations to a record, by the likelihood of the filter's innovations."""

import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._model.samples import Samples, filter_settings
from .._model.signals import Equations
from .._native import core
from .._support.runtime import checkpoint
from .._support.types import Floats
from .corridors import confined, unconfined
from .priors import Priors, is_exact

#: The filter corrects a signal's values up to this lag. Its work is the square of their number.
DEPTH = 40
#: Innovations that stay alike for τ samples are worth τ to this power fewer independent ones.
_TEMPERING = 0.75
#: Heavier tails than this lower their worth likewise. A normal distribution's kurtosis is 3.
_USUAL_KURTOSIS = 4.0
#: They are worth at least so many, since a model that lacks something also errs alike for long.
_LEAST_SAMPLES = 250
#: Innovations count as alike up to the first lag with a correlation below this.
_UNLIKE = 0.05
#: A fit ends once a step gains less than this many nats, and this many for each sample.
_LEAST_GAIN, _LEAST_GAIN_PER_SAMPLE = 0.2, 2e-4


def depth_for(equations: Equations) -> int:
    """Exact samples need no correction, unless there are stores to estimate from them."""
    return 0 if is_exact(equations) and not equations.stores else DEPTH


@dataclass(frozen=True, eq=False)
class Objective:
    """What a fit minimises: minus the log-likelihood of `samples` times `worth`, and priors."""

    samples: Samples
    #: What a sample counts for: less than 1 where the innovations follow one another.
    worth: float = 1.0
    #: The weight of the squared slopes and norms, against the sum of the squared innovations.
    ridge: float = 0.0
    deadline: float = np.inf  # on the clock of `time.monotonic`
    #: A fit that this refuses gets an infinite loss.
    allows: Callable[["Fit"], bool] | None = None

    def priors(self, equations: Equations, free: Collection[int] = ()) -> Priors:
        own = equations.signals[0]
        ridge = self.ridge and self.ridge * self.worth / (own.process + own.measurement)
        return Priors.of(equations, max(int(self.worth * self.samples.n_predicted), 1), ridge, free)

    def problem(self, equations: Equations, priors: Priors) -> core.Problem:
        settings = filter_settings(depth_for(equations))
        beliefs = np.array(priors.means), np.array(priors.deviations), priors.groups
        return core.Problem(
            self.samples.compiled, settings, priors.freedom, *beliefs, self.worth, True
        )

    def fit(self, equations: Equations, n_steps: int, free: Collection[int] = ()) -> "Fit":
        """Up to `n_steps` of Levenberg and Marquardt's method. The loss is infinite if the model
        diverges. If the columns `free` are given, only those signals and the noise are fitted."""
        checkpoint()
        equations = unconfined(equations)
        priors = self.priors(equations, free)
        least = max(_LEAST_GAIN, _LEAST_GAIN_PER_SAMPLE * self.worth * self.samples.n_predicted)
        seconds = self.deadline - time.monotonic()
        problem = self.problem(equations, priors)
        found = core.refine(equations.compiled, problem, n_steps, least, seconds, 1)
        if np.isfinite(found.loss):
            equations = _updated(equations, found, keeps_stiffness=bool(self.ridge or free))
        fit = Fit(equations, self, priors, found.loss, found.n_effective, np.array(found.root))
        is_refused = self.allows and np.isfinite(fit.loss) and not self.allows(fit)
        return replace(fit, loss=np.inf) if is_refused else fit


@dataclass(frozen=True, eq=False)
class Fit:
    equations: Equations
    objective: Objective
    priors: Priors
    loss: float  # minus the log-likelihood, less a constant
    n_effective: float  # the parameters that the data determine
    root: Floats  # the covariance of the free parameters is root @ root.T

    @property
    def samples(self) -> Samples:
        return self.objective.samples

    @property
    def error(self) -> float:
        """The typical size of an innovation."""
        return float(np.exp(min(self.loss / max(self.samples.n_predicted, 1) - 0.5, 100)))

    @cached_property
    def run(self) -> core.FilterRun:
        return self.samples.filtered(self.equations, depth_for(self.equations), keeps_trail=True)

    def confined(self, margin: float) -> Equations:
        """A fit ignores corridors, which would bar its steps. This puts them up again."""
        if margin == np.inf or self.equations.is_linear or not np.isfinite(self.loss):
            return self.equations
        return confined(self.equations, self.samples, np.array(self.run.estimates), margin)

    @cached_property
    def innovations(self) -> Floats:
        """Each over its deviation (samples, n); 0 where there is none."""
        variances, misses = self.run.variances, self.samples.table[:, : self.samples.n_channels]
        weights = np.where(variances > 0, np.abs(variances) + 1e-300, np.inf) ** -0.5
        return (misses - self.run.predictions) * weights

    @cached_property
    def correlations(self) -> Floats:
        """Of the innovations, with themselves 0, 1, 2, … samples later."""
        count = len(self.innovations)
        spectrum = np.fft.rfft(self.innovations, 1 << int(1.1 * count).bit_length(), axis=0)
        sums = np.fft.irfft(np.square(np.abs(spectrum)).sum(axis=1))[: max(count // 20, 4)]
        return sums / (sums[0] or 1.0)

    @cached_property
    def persistence(self) -> float:
        """For how many samples the innovations stay alike."""
        alike = self.correlations[1 : np.argmax(np.append(self.correlations, 0) < _UNLIKE)]
        return float(1 + 2 * alike.sum())

    @cached_property
    def tempered(self) -> Objective:
        """The objective in which a sample counts for what these innovations show it to be worth."""
        squares = np.square(self.innovations[self.innovations != 0])
        # Where a few events hold most of the error, there are only those few to learn from.
        kurtosis = np.mean(squares**2) / np.mean(squares) ** 2 if len(squares) else 3.0
        spread = self.persistence * max(kurtosis / _USUAL_KURTOSIS, 1)
        least = min(_LEAST_SAMPLES / max(self.samples.n_predicted, 1), 1.0)
        return replace(self.objective, worth=float(np.fmax(spread**-_TEMPERING, least)))


def _updated(equations: Equations, found: core.Refined, keeps_stiffness: bool) -> Equations:
    signals, values, stiffnesses = [], np.array(found.parameters), iter(found.stiffnesses.tolist())
    noises = zip(found.process.tolist(), found.measurement.tolist(), strict=True)
    for signal, (process, measurement) in zip(equations.signals, noises, strict=True):
        own, values = values[: signal.n_parameters], values[signal.n_parameters :]
        signal = signal.with_parameters(own, process=process, measurement=measurement)
        if signal.terms and not keeps_stiffness:
            terms = tuple(replace(term, stiffness=next(stiffnesses)) for term in signal.terms)
            signal = replace(signal, terms=terms)
        signals.append(signal)
    return replace(equations, signals=tuple(signals))
