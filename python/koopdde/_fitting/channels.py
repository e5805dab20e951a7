"""One channel of a model on its own, in column 0, with the other columns as its inputs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from .._data.record import Record
from .._model.samples import Samples
from .._model.signals import Equations, Signal
from .._support.types import Floats

#: The filter keeps the covariances between up to so many channels.
JOINT_CHANNELS = 4


class Part(NamedTuple):
    equations: Equations
    #: For each of its columns that is not hidden, that of the whole model.
    sources: tuple[int, ...]

    def trimmed(self) -> "Part":
        """Without the inputs that it does not read."""
        equations = self.equations
        in_starts = (
            c for signal in equations.signals if signal.start for c in signal.start.columns
        )
        read = sorted({0, *equations.sources(0), *in_starts, *equations.hidden})
        sources = tuple(self.sources[column] for column in read if column < equations.n_seen)
        places = {old: new for new, old in enumerate(read)}
        signals = tuple(signal.renumbered(places) for signal in equations.signals)
        return Part(Equations(1, len(sources) - 1, signals), sources)

    def widened(self, further: Sequence[int]) -> "Part":
        """With more inputs, which it does not read yet."""
        equations, count = self.equations, len(further)
        places = [c + count * (c >= equations.n_seen) for c in range(equations.width)]
        signals = tuple(signal.renumbered(places) for signal in equations.signals)
        return Part(Equations(1, equations.n_inputs + count, signals), (*self.sources, *further))


def seen_as(samples: Samples, sources: Sequence[int], table: Floats | None = None) -> Samples:
    """The samples of a part. It reads its inputs from `table`, which may hold estimates."""
    record, table = samples.record, samples.table if table is None else table
    own = Record(record.values[:, list(sources[:1])], table[:, list(sources[1:])], record.lengths)
    return Samples(own, samples.n_given)


def split(equations: Equations) -> list[Part]:
    parts = []
    for channel in range(equations.n_channels):
        own = sorted(equations.sources(channel))
        hidden = [column for column in own if column >= equations.n_seen]
        in_starts = (c for h in hidden if (start := equations[h].start) for c in start.columns)
        seen = list(dict.fromkeys([channel, *(c for c in own if c < equations.n_seen), *in_starts]))
        places = {old: new for new, old in enumerate([*seen, *hidden])}
        signals = (replace(equations[c].renumbered(places), owner=0) for c in [channel, *hidden])
        parts.append(Part(Equations(1, len(seen) - 1, tuple(signals)), tuple(seen)))
    return parts


def joined(parts: Sequence[Part], n_inputs: int) -> Equations:
    channels: list[Signal] = []
    hidden: list[Signal] = []
    n = len(parts)
    for owner, (equations, sources) in enumerate(parts):
        first = n + n_inputs + len(hidden)
        places = [*sources, *range(first, first + len(equations.hidden))]
        own = [replace(signal.renumbered(places), owner=owner) for signal in equations.signals]
        channels.append(own[0])
        hidden += own[1:]
    n_moving = sum(bool(signal.taps) for signal in channels)
    return Equations(n, n_inputs, (*channels, *hidden), n_moving <= JOINT_CHANNELS)
