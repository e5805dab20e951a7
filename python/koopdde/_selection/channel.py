"""One channel's part of a record, as its search sees it: itself, and some columns as its inputs."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._diagnoses.feedback import answers_the_channel
from .._diagnoses.screening import likeness, news_in
from .._fitting.channels import Part, seen_as
from .._fitting.refinement import Fit
from .._model.samples import Samples
from .._model.signals import Tap
from .._support.types import Floats
from . import policy
from .facts import Facts
from .policy import Wishes
from .sifting import sifted


@dataclass(frozen=True, eq=False)
class Columns:
    """All the columns of a record, which the channels' searches share."""

    samples: Samples
    names: list[str]
    #: Where each column's own zero lies, in standard deviations.
    zeros: Floats
    facts: Facts = field(default_factory=Facts)

    @cached_property
    def news(self) -> Floats:
        return news_in(self.samples, self.samples.table).astype(np.float32)


class View(NamedTuple):
    columns: Columns
    #: For each column of a search that is not hidden, that of the record.
    sources: tuple[int, ...]

    def samples(self) -> Samples:
        return seen_as(self.columns.samples, self.sources)

    def facts(self) -> Facts:
        return self.columns.facts.seen_from(self.sources)

    def is_channel(self, column: int) -> bool:
        return self.sources[column] < self.columns.samples.n_channels

    @property
    def inputs(self) -> list[int]:
        return [column for column in range(len(self.sources)) if not self.is_channel(column)]

    @property
    def has_other_channels(self) -> bool:
        return len(self.sources) > 1 + len(self.inputs)

    def zero(self, column: int) -> float:
        return float(self.columns.zeros[self.sources[column]])

    def name(self, column: int) -> str:
        n_seen = len(self.sources)
        return (
            self.columns.names[self.sources[column]]
            if column < n_seen
            else f"h{column - n_seen + 1}"
        )


@dataclass(frozen=True, eq=False)
class Channel:
    columns: Columns
    number: int
    wishes: Wishes

    @cached_property
    def _others(self) -> list[int]:
        signs, varying = self.columns.facts.signs, np.flatnonzero(self.columns.samples.varies)
        return [
            c for c in varying.tolist() if c != self.number and signs.get((c, self.number)) != 0
        ]

    @cached_property
    def is_in_a_loop(self) -> bool:
        """Then a free run rewards the model that imitates the controller, and may judge none."""
        samples, inputs = self.first_view.samples(), self.first_view.inputs
        return any(answers_the_channel(samples, column, inputs) for column in inputs)

    @cached_property
    def _links(self) -> list[Tap]:
        """Among many channels a search would lose its way, unless it starts from the right ones."""
        columns = self.columns
        if not self.wishes.is_crowded:
            return []
        tried = [self.number, *self._others]
        return sifted(columns.samples, columns.news, self.number, tried, self.wishes.near)

    @cached_property
    def first_view(self) -> View:
        others, samples = self._others, self.columns.samples
        if len(others) > policy.MOST_SOURCES:
            others = self._most_alike[: policy.MOST_SOURCES]
        if self.wishes.is_crowded:
            linked = [column for column, _ in self._links if column != self.number]
            inputs = [column for column in others if column >= samples.n_channels]
            others = list(dict.fromkeys([*linked, *inputs]))[: policy.MOST_SOURCES]
        return View(self.columns, (self.number, *others))

    @property
    def first_taps(self) -> list[Tap]:
        """The links from other channels, in the columns of the first view."""
        view = self.first_view
        taps = ((view.sources.index(column), lag) for column, lag in self._links)
        return [tap for tap in taps if tap[0] and view.is_channel(tap[0])]

    @property
    def wide_view(self) -> View:
        """With all the columns that may be factors of a product."""
        screened = self._most_alike[: policy.MOST_FACTORED]
        return View(self.columns, tuple(dict.fromkeys([*self.first_view.sources, *screened])))

    @cached_property
    def _most_alike(self) -> list[int]:
        return self._screened(self.columns.samples.table[:, self.number])

    def _screened(self, innovations: Floats, kept: frozenset[int] = frozenset()) -> list[int]:
        """The columns but for those `kept`, the most like these innovations first."""
        alike = likeness(self.columns.samples, innovations, self.columns.news, self.wishes.near)
        others = set(self._others)
        ranked = (c for c in np.argsort(-alike.max(axis=0), kind="stable").tolist() if c in others)
        return [c for c in ranked if c not in kept]

    def on_samples(self, fit: Fit, view: View, most: int | None = None) -> Fit:
        """The same model, fitted to all the samples or to about `most` of them."""
        samples, count = view.samples(), fit.samples.n_predicted
        if most and samples.n_predicted > 1.5 * most:
            if most / 1.5 < count < 1.5 * most:
                return fit
            stretch = max(
                most // policy.FEW_STRETCHES, 10 * max(fit.equations.reach, samples.n_given)
            )
            samples = Samples(samples.record.sampled(most, stretch), samples.n_given)
        if count == samples.n_predicted:
            return fit
        return replace(fit.objective, samples=samples).fit(fit.equations, policy.TRIAL_STEPS)

    def refreshed(self, fit: Fit, view: View) -> tuple[Fit, View] | None:
        """The same fit, with the columns that it does not read replaced by the most promising. None
        if the view has them all."""
        if len(view.sources) > len(self._others):
            return None
        fit = self.on_samples(fit, view)
        part = Part(fit.equations, view.sources).trimmed()
        count = max(policy.MOST_SOURCES + 1 - len(part.sources), policy.MOST_SOURCES // 2)
        part = part.widened(self._screened(fit.innovations[:, 0], frozenset(part.sources))[:count])
        view = View(self.columns, part.sources)
        objective = view.facts().guarding(replace(fit.objective, samples=view.samples()))
        return objective.fit(part.equations, 0), view
