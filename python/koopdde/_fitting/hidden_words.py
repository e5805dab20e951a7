"""A model's hidden signals, told in the user's names and units."""

from dataclasses import dataclass

import numpy as np

from .._model.signal_model import SignalModel
from .._model.signals import Delay
from .drivers import lag_range

#: A pole within this of 1 never forgets, as far as a record can show.
_NEUTRAL = 1e-4


def labels_of(model: SignalModel, names: list[str]) -> dict[int, str]:
    """What the report calls each column."""
    laws = model.equations.laws
    told = (column for column in model.equations.hidden if column not in laws)
    labels = dict(enumerate(names)) | {column: f"h{i + 1}" for i, column in enumerate(told)}
    return labels | dict.fromkeys(laws, "a lag")


def hidden_in_words(model: SignalModel, names: list[str], unit: str | None) -> list[str]:
    """`names` are the channels', then the inputs'. A delay's law is told with the delay."""
    equations = model.equations
    told = [column for column in equations.hidden if column not in equations.laws]
    labels = labels_of(model, names)
    teller = _Teller(model, labels, f" {unit}" if unit else "")
    return [f"{labels[c]}, for {names[equations[c].owner]}, is {teller.what(c)}." for c in told]


def moving_lags(
    model: SignalModel, names: list[str], unit: str | None
) -> dict[tuple[str, str], str]:
    """The law of each lag that moves, under each channel and source that it links."""
    equations, laws = model.equations, {}
    teller = _Teller(model, labels_of(model, names), f" {unit}" if unit else "")
    for column in equations.hidden:
        if (delay := equations[column].delay) and equations[delay.law].taps:
            is_seen = delay.source < equations.n_seen
            for source in [delay.source] if is_seen else equations.sources(delay.source):
                if source < equations.n_seen:
                    laws[names[equations[column].owner], names[source]] = teller.what(column)
    return laws


@dataclass(frozen=True)
class _Teller:
    model: SignalModel
    labels: dict[int, str]
    unit: str

    def what(self, column: int) -> str:
        equations, signal = self.model.equations, self.model.equations[column]
        if signal.delay:
            return self._delayed(column, signal.delay)
        if signal.is_wave:
            return f"a sine of the phase of {self._sources(column)}"
        if not signal.start:
            return f"a curve of {self._sources(column)}"
        if signal.process:
            is_felt = any(
                reader in equations.sources(reader) for reader in equations.readers(column)
            )
            return f"{'a load' if is_felt else 'coloured noise'} {self._pace(column)}"
        if not any(read == column for read, _ in signal.slopes):
            return f"a nonlinear store, fed by {self._sources(column)}"
        kind = "nonlinear " * bool(signal.curved_taps) + "store"
        return f"a {kind} {self._pace(column)}, fed by {self._sources(column)}"

    def _sources(self, column: int) -> str:
        taps = self.model.equations[column].taps
        names = [self.labels[c] for c in dict.fromkeys(c for c, _ in taps if c != column)]
        return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]])) or "nothing"

    def _time(self, samples: float) -> str:
        return f"{samples * self.model.layout.grid.dt:.3g}{self.unit}"

    def _pace(self, column: int) -> str:
        """Its slowest pole, where all that it reads is at its mean."""
        equations, rows = self.model.equations, self.model.equations.reach + 1
        table = np.tile(self.model.estimates.mean(axis=0), rows)[None]
        entries = (rows - 1 - np.arange(1, rows)) * equations.width + column
        slopes = equations.compiled.slopes(table, np.array([column]), entries, 1)[0]
        poles = np.roots(np.trim_zeros(np.append(1, -np.nan_to_num(slopes)), "b")).astype(complex)
        pole = max(poles, key=abs, default=0j)
        if abs(pole) > 1 - _NEUTRAL and not np.angle(pole):
            # Other signals may still pull a store back, as a spring does a speed.
            return (
                "that drifts and never settles"
                if equations[column].process
                else "that only adds up"
            )
        fading = self._time(-1 / np.log(np.clip(abs(pole), 1e-9, 1 - _NEUTRAL)))
        if abs(np.angle(pole)) > 1 - abs(pole) and pole.imag:
            return f"that swings with a period of {self._time(2 * np.pi / abs(np.angle(pole)))}"
        return f"{'that alternates, ' * bool(pole.real < 0)}with a time constant of {fading}"

    def _delayed(self, column: int, delay: Delay) -> str:
        layout, law = self.model.layout, self.model.equations[delay.law]
        shortest, longest = lag_range(self.model, column)
        shift = layout.feedthrough and self.model.equations.is_input(delay.source)
        span = f"from {self._time(shortest)} to {self._time(longest)} in the data"
        source, dt = self.labels[delay.source], layout.grid.dt
        causes = [read for read, _ in law.taps]
        if not causes:
            return f"{source}, delayed by {self._time(shortest - shift)}"
        if law.curved_taps or len(causes) > 1 or causes[0] >= self.model.equations.n_seen:
            how = "carried by a flow" if delay.is_transport else "delayed by a time"
            return f"{source}, {how} that depends on {self._sources(delay.law)}: {span}"
        cause, (slope,) = causes[0], law.slopes.values()
        slope /= layout.scale[cause]
        constant, name = law.bias - slope * layout.offset[cause], self.labels[cause]
        if not delay.is_transport:
            a, b = delay.scale * dt * constant, delay.scale * dt * slope
            formula = f"{a:.4g} {'−+'[int(b > 0)]} {abs(b):.4g} · {name}"
            return f"{source}, delayed by {formula}{self.unit and f' (in{self.unit})'}: {span}"
        flow = f"{'−' * int(slope < 0)}{name} {'−+'[int(constant > 0)]} {abs(constant / slope):.3g}"
        volume = delay.scale * dt / abs(slope)
        until = f"the integral of ({flow}) over time reaches {volume:.4g}"
        return f"{source}, delayed until {until}: {span}"
