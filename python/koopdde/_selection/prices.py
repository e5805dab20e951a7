"""What a model is worth: its errors, against the prices of its parameters and of running it."""

import math
from collections.abc import Collection
from dataclasses import dataclass

from .._fitting.priors import is_exact
from .._fitting.refinement import Fit
from .._model.signals import Equations, Tap
from . import policy
from .policy import Wishes
from .validation import short_run_error


def n_sources(equations: Equations) -> int:
    """The other channels and the inputs that a channel reads."""
    return sum(map(equations.is_input, equations.sources(0)))


def cost_of(equations: Equations) -> float:
    needs_filter = bool(equations.stores) or not is_exact(equations)
    return (
        equations.cost
        + policy.SOURCE_COST * n_sources(equations)
        + policy.FILTER_COST * needs_filter
    )


def work_of(fit: Fit) -> float:
    """About what a trial costs. Unlike its time, this is the same on every machine."""
    return fit.samples.n_predicted * (25.0 + len(fit.root)) ** 2


def is_noisy(fit: Fit) -> bool:
    """Whether the measurements' noise is more than a slight part of the innovations."""
    return fit.equations[0].measurement > policy.SLIGHT_NOISE * fit.error**2


def is_sharp(fit: Fit) -> bool:
    return fit.error < policy.SHARP_ERROR and is_exact(fit.equations)


def is_smooth(fit: Fit) -> bool:
    """Whether the samples are exact, and the innovations follow one another as a flow's do."""
    return is_exact(fit.equations) and (
        fit.persistence > policy.SMOOTH_PERSISTENCE or is_sharp(fit)
    )


def is_clean(fit: Fit) -> bool:
    """Whether the errors are the model's own, and no sensor's."""
    return fit.error < policy.CLEAN_ERROR and is_exact(fit.equations)


@dataclass(frozen=True)
class Prices:
    """What a change to a fit must gain, in nats."""

    worth: float  # of a sample
    n_samples: float  # at that worth
    cost_exponent: float
    source_share: float
    near: int

    @classmethod
    def of(cls, fit: Fit, wishes: Wishes) -> "Prices":
        worth, exponent = (
            fit.tempered.worth,
            policy.KEEN_COST_EXPONENT if wishes.is_keen else policy.COST_EXPONENT,
        )
        return cls(
            worth,
            worth * fit.samples.n_predicted,
            exponent * is_clean(fit),
            policy.SOURCE_SHARE * wishes.is_crowded,
            wishes.near,
        )

    @property
    def parameter(self) -> float:
        return max(math.log(self.n_samples + 3) / 2, policy.LEAST_SHARE * self.n_samples)

    @property
    def source(self) -> float:
        return policy.SOURCE_PRICE + self.source_share * self.n_samples

    def tap(self, tap: Tap, others: Collection[Tap]) -> float:
        """For naming a lag, and for the history that a far one asks of every forecast. One that
        lies beside a shorter one is free."""
        column, lag = tap
        farness = math.log(max(lag / self.near, 1))
        price = math.log1p(lag) + policy.FAR_SHARE * self.n_samples * farness
        return 0.0 if (column, lag - 1) in others else price

    def description(self, equations: Equations) -> float:
        """For saying which taps and products a model has, out of all there are."""
        total = 0.0
        for signal in equations.signals:
            taps = set(signal.taps)
            total += sum(self.tap(tap, taps) for tap in taps)
            total += policy.FACTOR_PRICE * sum(map(len, signal.products))
        return total

    def of_growth(self, equations: Equations, n_parameters: float, cost: float) -> float:
        running = self.cost_exponent * self.n_samples * math.log1p(cost / cost_of(equations))
        return self.parameter * n_parameters + running

    def score(self, fit: Fit) -> float:
        """Lower is better."""
        n_noises = sum(bool(s.process) + bool(s.measurement) for s in fit.equations.signals)
        price = self.parameter * (fit.n_effective + n_noises) + self.description(fit.equations)
        price += self.source * n_sources(fit.equations)
        running = self.cost_exponent * self.n_samples * math.log(cost_of(fit.equations))
        return self.n_samples * self.loss(fit) + price + running

    def loss(self, fit: Fit) -> float:
        """In nats for each sample. A smooth signal foretells its next sample without any cause, but
        not its next many. So clean models are judged by short free runs."""
        if self.cost_exponent and math.isfinite(fit.loss):
            return math.log(short_run_error(fit))
        return fit.loss / max(fit.samples.n_predicted, 1)
