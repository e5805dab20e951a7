"""What is known of a plant, by the numbers of its columns, and whether equations obey it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._data.record import Record
from .._fitting.effects import first_lags, steady_signs
from .._fitting.known import Known
from .._fitting.refinement import Fit, Objective, depth_for
from .._model.layout import ChannelSummary
from .._model.samples import Samples
from .._model.signals import Equations
from .._support.types import Floats
from . import policy
from .policy import Wishes

#: A cause's column, and a channel's.
Link = tuple[int, int]


class Breach(NamedTuple):
    entry: str  # of `Known`
    source: int
    channel: int


@dataclass(frozen=True, eq=False)
class Facts:
    signs: dict[Link, int] = field(default_factory=dict)
    #: The least and the most samples until an effect begins.
    lags: dict[Link, tuple[int, int]] = field(default_factory=dict)
    integrating: frozenset[int] = frozenset()
    #: The channels that go round and round, with their periods. Only waves may read them.
    phases: dict[int, float] = field(default_factory=dict)

    @classmethod
    def of(cls, known: Known, names: list[str], n: int, dt: float) -> "Facts":
        """`names` are those of the n channels, and then the inputs'."""

        def column(entry: str, name: str, kind: str) -> int:
            places = {"channel": range(n), "input": range(n, len(names))}.get(kind)
            own = {names[c]: c for c in (range(len(names)) if places is None else places)}
            if name not in own:
                listed = ", ".join(map(repr, list(own)[:20])) + ", …" * (len(own) > 20)
                raise ValueError(
                    f"Known.{entry} names {name!r}, which is no {kind} of the data. "
                    + (f"The {kind}s are {listed}." if own else "Fit with inputs=.")
                )
            return own[name]

        signs, lags = {}, {}
        for (source, channel), sign in known.signs.items():
            cause = column("signs", source, "input" if sign else "column")
            signs[cause, column("signs", channel, "channel")] = sign
        # An entry for one channel overrides that for all.
        for key in sorted(known.dead_times, key=lambda key: isinstance(key, tuple)):
            source, *named = (key,) if isinstance(key, str) else key
            low, high = (int(min(time / dt + 1e-9, 1e15)) for time in known.dead_times[key])
            for i in [column("dead_times", name, "channel") for name in named] or range(n):
                lags[column("dead_times", source, "input"), i] = low, high
        for entry in ("limits", "periods"):
            for name in getattr(known, entry):
                column(entry, name, "channel")
        levels = (column("integrating", name, "channel") for name in known.integrating)
        return cls(signs, lags, frozenset(levels))

    def __bool__(self) -> bool:
        return bool(self.signs or self.lags or self.integrating)

    def seen_from(self, sources: Sequence[int]) -> "Facts":
        """Those on the channel `sources[0]`, in the columns of a search that reads `sources`."""
        links = {(source, sources[0]): (column, 0) for column, source in enumerate(sources)}
        return Facts(
            {new: self.signs[old] for old, new in links.items() if old in self.signs},
            {new: self.lags[old] for old, new in links.items() if old in self.lags},
            frozenset([0] if sources[0] in self.integrating else []),
            {c: self.phases[source] for c, source in enumerate(sources) if source in self.phases},
        )

    def summary_of(self, record: Record) -> ChannelSummary:
        """A phase is measured against its circle, however many turns it has made."""
        summary = ChannelSummary.of(record.values, record.inputs)
        summary.deviation[list(self.phases)] = np.array(list(self.phases.values())) / np.sqrt(12)
        return summary

    def scaled(self, scale: Floats) -> "Facts":
        return replace(self, phases={i: period / scale[i] for i, period in self.phases.items()})

    def reaching(self, wishes: Wishes, may_grow: bool, record: Record) -> Wishes:
        """With a window that holds the dead times."""
        least, most = np.max([(0, 0), *self.lags.values()], axis=0).tolist()
        far = wishes.far
        if may_grow and self.lags:
            far = max(far, min(most + policy.MOST_ADDED, int(record.lengths.max()) // 2))
        if least > far:
            raise ValueError(
                f"Known.dead_times has one of at least {least:,} samples, but the window reaches "
                f"back only {far:,}. Give dead times in the unit of dt, or a longer "
                f"{'record' if may_grow else 'delay'}."
            )
        return replace(wishes, far=far)

    def turned(self, before: Equations, after: Equations, samples: Samples) -> bool:
        """Whether a refit has given an effect the wrong sign or dead time."""
        if not (any(self.signs.values()) or self.lags):
            return False

        def breaches(own: Equations) -> set[Breach]:
            run = samples.filtered(own, depth_for(own), keeps_trail=True)
            return set(self.breaches(own, lambda: np.array(run.estimates)))

        return bool(breaches(after) - breaches(before))

    def breaches(self, equations: Equations, estimates: Callable[[], Floats]) -> Iterator[Breach]:
        """An effect that is absent has no wrong sign, and no wrong dead time."""
        n = equations.n_channels
        for channel in self.integrating:
            if not any(own.integrates and own.owner == channel for own in equations.signals):
                yield Breach("integrating", channel, channel)
        lags = first_lags(equations, estimates()) if self.lags else np.empty(0)
        for (source, channel), (low, high) in self.lags.items():
            if (lag := lags[channel, source - n]) < low or lag > high:
                yield Breach("dead_times", source, channel)
        found = steady_signs(equations, estimates()) if any(self.signs.values()) else np.empty(0)
        for (source, channel), sign in self.signs.items():
            if (
                found[channel, source - n] == -sign
                if sign
                else source in equations.sources(channel)
            ):
                yield Breach("signs", source, channel)

    def allows(self, fit: Fit) -> bool:
        """For the fit of one channel."""
        equations = fit.equations
        levels = [c for c, signal in equations.items() if signal.integrates and self.integrating]
        for level in [*levels, *self.phases]:
            for column in equations.readers(level):
                # The channel may show the store that holds its level, but may not bend it.
                is_shown = level in levels and not column and not equations[0].terms
                if not (is_shown or equations[column].is_wave):
                    return False
        return not any(self.breaches(equations, lambda: np.array(fit.run.estimates)))

    def guarding(self, objective: Objective) -> Objective:
        return replace(objective, allows=self.allows if self or self.phases else None)

    def obeying(self, fits: list[Fit]) -> list[Fit]:
        """A search's first models. An input that has the wrong sign in one is turned round, and
        taken out if the fit turns it back."""
        if not (self or self.phases):
            return fits
        found = []
        for fit in fits:
            objective = self.guarding(fit.objective)
            estimates = np.array(fit.run.estimates)
            wrong = {own.source for own in self.breaches(fit.equations, estimates.copy)}
            for factor in (-1, 0) if wrong else (1,):
                other = objective.fit(_scaled(fit.equations, wrong, factor), policy.TRIAL_STEPS)
                if np.isfinite(other.loss):
                    found.append(other)
                    break
            else:
                # Its other inputs may change their signs in turn.
                bare = _scaled(fit.equations, {source for source, _ in self.signs}, 0)
                found.append(objective.fit(bare, policy.TRIAL_STEPS))
        return [fit for fit in found if np.isfinite(fit.loss)]


def _scaled(equations: Equations, sources: set[int], factor: int) -> Equations:
    changes = {}
    for column, signal in equations.items():
        slopes = {t: v * (factor if t[0] in sources else 1) for t, v in signal.slopes.items()}
        kept = {tap: slope for tap, slope in slopes.items() if factor or tap[0] not in sources}
        changes[column] = replace(signal, slopes=kept)
    return equations.changed(changes)
