"""What keeps a record from giving a good model, in words, from the residuals and the inputs."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._data.record import Record
from .._fitting.fitted import Fitted
from .._model.samples import Samples
from .._support.types import Floats, Indices, Mask
from .evidence import correlations, gain, recurrence, residuals_of, unexplained
from .feedback import chatter_of, is_rounded_law
from .periods import is_memorised, period_of

#: The diagnoses read at most so many samples, in stretches of this length, and regress on so many.
_MOST_SAMPLES, _STRETCH, _MOST_ROWS = 20_000, 5000, 4000
#: The recent lags of a column, the most channels that are read at them, and the farthest lag.
_RECENT, _MOST_CHANNELS, _FARTHEST = 8, 8, 1000
#: A neglected cause is named if it explains this share of the residuals' variance.
_MATTERS = 0.15
#: So is a missed law, if similar pasts explain this share. They see only a part of it.
_RECURS = 0.08
#: An input has not begun to act while its trace is below this share of its peak.
_SILENT = 0.3
#: Below this validation error, in standard deviations, nothing is missing that matters.
_ACCURATE = 0.02
#: At this error, in standard deviations, a forecast is no better than the mean.
_USELESS = 0.95
#: Inputs move together if the others leave less than this share of one's variance.
_OWN_VARIANCE = 0.01
#: An input hardly moves if it varies by this share of its level, or in this share of the samples.
_SLIGHT, _RARE = 2e-3, 0.01
#: Pure feedback leaves at most this share of what an input's own past does not explain.
_UNFED = 0.02


def diagnoses(fitted: Fitted, record: Record, n_threads: int) -> list[str]:
    """None for a fit that searched for nothing, and so was not validated."""
    if fitted.report.validation is None:
        return []
    return list(_Examination(fitted, record, fitted.report.validation.error, n_threads).findings())


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _limited(residuals: Floats) -> Floats:
    """At unit size, and so that no few samples decide."""
    limit = 5 * np.sqrt(np.mean(residuals**2))
    return np.clip(residuals, -limit, limit) / (limit / 5 or 1.0)


@dataclass(frozen=True, eq=False)
class _Examination:
    fitted: Fitted
    record: Record
    error: float  # of the validation
    n_threads: int

    def findings(self) -> Iterator[str]:
        moving = []
        for column in range(self._n, len(self._names)):
            if text := self._still(column):
                yield text
            else:
                moving.append(column)
        yield from self._together(moving)
        causes = [text for c in moving if (text := self._feedback(c) or self._feedthrough(c))]
        # Either of those also leaves traces at far lags, and any cause explains a useless model.
        if not causes and (text := self._dead_time(moving)):
            causes = [text]
        yield from causes or self._useless(moving)
        yield from self._memorised(moving)

    @property
    def _n(self) -> int:
        return self.fitted.surrogate.layout.n_channels

    @cached_property
    def _names(self) -> list[str]:
        return self.fitted.channel_names() + self.fitted.input_names()

    @cached_property
    def _read(self) -> set[int]:
        signals = self.fitted.surrogate.filter.equations.signals
        return {column for signal in signals for column, _ in signal.taps}

    @cached_property
    def _scaled(self) -> Record:
        layout = self.fitted.surrogate.layout
        stretch = max(_STRETCH, 4 * layout.grid.window)
        return layout.scaled_record(self.record.sampled(_MOST_SAMPLES, stretch))

    @cached_property
    def _signals(self) -> Samples:
        return Samples(self._scaled)

    @cached_property
    def _residuals(self) -> Floats:
        return residuals_of(self.fitted.surrogate, self._scaled, self.n_threads)

    def _rows(self, is_wanted: np.ndarray, lag: int = _RECENT) -> Indices:
        """Some of the wanted samples that have `lag` before them, and an input row of their own."""
        rows = np.flatnonzero(is_wanted & self._signals.steps & (self._signals.ages >= lag))
        return np.sort(np.random.default_rng(0).permutation(rows)[:_MOST_ROWS])

    def _at(self, rows: Indices, columns: list[int], lags: range) -> Floats:
        taps = [(column, lag) for lag in lags for column in columns]
        return self._signals.at(self._signals.table, taps, rows)

    def _news(self, column: int) -> Floats:
        """What was new in each sample. A dead time then shows as a sharp peak."""
        values, rows = self._signals.table[:, column], np.flatnonzero(self._signals.ages >= 2)
        news = np.zeros(len(values))
        news[rows] = unexplained(values[rows], self._at(rows, [column], range(1, 3)))
        return news

    def _still(self, column: int) -> str | None:
        layout, values = self.fitted.surrogate.layout, self.record.inputs[:, column - self._n]
        n_off = np.count_nonzero(values != np.quantile(values, 0.5, method="lower"))
        is_idle = column not in self._read or self.error > _USELESS / 2
        if not n_off:
            what = "never moves"
        elif is_idle and n_off < _RARE * len(values):
            what = f"hardly moves: it leaves its level in {n_off:,} of {len(values):,} samples"
        elif is_idle and layout.scale[column] < _SLIGHT * abs(layout.offset[column]):
            what = f"hardly moves: by {layout.scale[column]:.2g} around {layout.offset[column]:.4g}"
        else:
            return None
        return (
            f"The input {self._names[column]} {what}. The record cannot show what it does, so "
            "forecasts in which it moves will be wrong. Record data in which it is varied, or "
            "leave it out."
        )

    def _together(self, columns: list[int]) -> Iterator[str]:
        if len(columns) < 2:
            return
        inputs = self.fitted.surrogate.layout.scaled_record(self.record).inputs
        alike = np.corrcoef(inputs[:, np.subtract(columns, self._n)].T)
        own_shares = 1 / np.linalg.inv(alike + 1e-9 * np.eye(len(columns))).diagonal()
        names = [self._names[c] for c in np.compress(own_shares < _OWN_VARIANCE, columns)]
        if names:
            who = f"inputs {_listed(names)} move together"
            yield (
                f"The {who if names[1:] else f'input {names[0]} moves together with the others'}, "
                "so the record cannot tell their effects apart. Forecasts hold only while they "
                "keep doing so. Vary them independently, or leave one out."
            )

    def _holds(self, column: int) -> bool:
        """Whether an input mostly keeps its value, which no continuous controller does."""
        return bool(np.mean(np.diff(self._signals.table[:, column]) == 0) > 0.5)

    def _nearest_channels(self, column: int) -> list[int]:
        """The channels whose steps are most like those of an input."""
        steps = np.diff(self._signals.table, axis=0)
        alike = np.abs(steps[:, column] @ steps[:, : self._n])
        alike /= np.linalg.norm(steps[:, : self._n], axis=0) + 1e-300
        return np.argsort(-alike)[:_MOST_CHANNELS].tolist()

    def _follows_a_law(self, column: int) -> bool:
        signals, channels = self._signals, self._nearest_channels(column)
        values, is_whole = signals.table[:, column], signals.measured[:, channels].all(axis=1)
        # At its limits an actuator does not follow the control law.
        is_free = (values > values.min()) & (values < values.max())
        rows = self._rows(is_whole & is_free & np.roll(is_free, 1))
        if len(rows) < 4 * _RECENT:
            return False
        if is_rounded_law(signals, column, channels):
            return True
        if self._holds(column):
            return False
        target, now = values[rows], self._at(rows, channels, range(1))
        is_static = any(
            unexplained(target, self._at(rows, channels, range(lag, lag + 1))).var()
            < 1e-8 * target.var()
            for lag in range(_RECENT + 1)
        )
        news = unexplained(target, self._at(rows, [column], range(1, _RECENT + 1))).var()
        # A control law reads recent states and, if it integrates, its own last value.
        recent = self._at(rows, channels, range(_RECENT + 1))
        law = np.c_[recent, now**2, now**3, values[rows - 1]]
        is_dynamic = len(rows) > 4 * law.shape[1] and unexplained(target, law).var() < _UNFED * news
        # A smooth input is foreseen by its own past, and the states then only echo it.
        return bool(is_static or (is_dynamic and news > 1e-3 * target.var()))

    def _feedback(self, column: int) -> str | None:
        if not self._follows_a_law(column):
            return None
        name, has_feedthrough = self._names[column], self.fitted.surrogate.layout.feedthrough
        other = f" If instead {name} acts on the sample in its own row, fit with feedthrough=True."
        return (
            f"The input {name} is pure feedback: it follows from the states, so the record cannot "
            "tell its effect from the system's own motion. Forecasts hold only under the same "
            f"controller. Record data in which the setpoint moves, or add a test signal to {name}."
            + other
            * (not has_feedthrough)
        )

    def _feedthrough(self, column: int) -> str | None:
        if self.fitted.surrogate.layout.feedthrough or chatter_of(self._signals, column)[1]:
            return None
        reach = _RECENT * (8 if self._holds(column) else 1)
        for channel in self._nearest_channels(column):
            rows = self._rows(~np.isnan(self._residuals[:, channel]))
            if len(rows) < 4 * _RECENT:
                continue
            residual = _limited(self._residuals[rows, channel])
            now = self._at(rows, [column], range(1))
            own_past = self._at(rows, [column], range(1, _RECENT + 1))
            found = gain(residual, own_past, now)
            if not found.is_real or found.share < _MATTERS or self._is_exact(channel):
                continue
            # A controller that answers the newest sample leaves the same trace. But its moves also
            # depend on earlier samples, or else on nothing but rare changes of its setpoint.
            # Held levels are foreseen a little by their own far past, which the states remember.
            far_past = self._at(rows, [column], range(1, 1 + min(reach, len(rows) // 8)))
            answer = gain(now[:, 0], far_past, self._at(rows, [channel], range(1, _RECENT + 1)))
            rest = np.abs(unexplained(now[:, 0], np.c_[own_past, residual]))
            is_rare = np.median(rest) < 0.3 * np.sqrt(np.mean(rest**2)) and not self._holds(column)
            if not (is_rare or (answer.chance < 0.003 and answer.share > found.share / 10)):
                return (
                    f"The input {self._names[column]} seems to act on {self._names[channel]} "
                    f"within the same sample: that explains {found.share:.0%} of the errors one "
                    "step ahead. Fit with feedthrough=True, unless a controller computes the "
                    "input from that sample."
                )
        return None

    def _is_exact(self, channel: int) -> bool:
        """Whether the residuals are too small to mean anything."""
        return max(self.error, 10 * float(np.nanstd(self._residuals[:, channel]))) < _ACCURATE

    def _dead_time(self, inputs: list[int]) -> str | None:
        grid = self.fitted.surrogate.layout.grid
        farthest = min(
            _FARTHEST, len(self._signals.table) // len(self._signals.record.lengths) // 3
        )
        if (
            "delay" in self.fitted.report.chosen
            or self.error < _ACCURATE
            or farthest <= grid.window
        ):
            return None
        sizes = np.nan_to_num(np.sqrt(np.nansum(self._residuals**2, axis=0)))
        found = [
            (*best, column, channel)
            for channel in np.argsort(-sizes)[:_MOST_CHANNELS].tolist()
            for column in [*inputs, channel]
            if (best := self._far_cause(channel, column, inputs, farthest))
        ]
        if not found:
            return None
        share, lag, column, channel = max(found)
        return (
            f"delay={grid.delay:g} is shorter than a dead time in the data: {self._names[channel]} "
            f"answers {self._names[column]} after about {lag * grid.dt:g}, which explains "
            f'{share:.0%} of its errors one step ahead. Give a longer delay, or delay="auto".'
        )

    def _far_cause(
        self, channel: int, column: int, inputs: list[int], farthest: int
    ) -> tuple[float, int] | None:
        """The share of a channel's residuals that a column explains from beyond the window, and
        the lag at which it does."""
        signals, window = self._signals, self.fitted.surrogate.layout.grid.window
        residuals, news = self._residuals[:, channel], self._news(column)

        def likeness(later: Floats) -> Floats:
            alike = correlations(later, news, signals.record.lengths, farthest)
            return np.abs(alike[farthest + 1 :])

        # Hidden stores can imitate a dead time, and so blur its trace in the residuals.
        if column != channel:
            alike = likeness(own := np.where(np.isnan(residuals), np.nan, self._news(channel)))
            if alike[:window].max() < _SILENT * alike.max():
                residuals = own
        lag = window + int(np.argmax(likeness(residuals)[window:]))
        rows = self._rows(~np.isnan(residuals), lag + 3)
        if len(rows) < 4 * _RECENT:
            return None
        near = range(1, window + 1, 1 + window // (2 * _RECENT))
        known = self._at(rows, [channel, *inputs], near)
        lags = range(max(lag - 2, window + 1), lag + 4)
        far = self._at(rows, [column], lags)
        found = gain(_limited(residuals[rows]), known, far)
        if not found.is_real or found.share < _MATTERS:
            return None
        # The filter smears the peak, so the lag is placed on the samples themselves.
        shares = [gain(signals.table[rows, channel], known, own[:, None]).share for own in far.T]
        return found.share, lags[np.argmax(shares)]

    def _is_in_a_loop(self, column: int) -> bool:
        rows = self._rows(self._signals.steps)
        own_past = self._at(rows, [column], range(1, _RECENT + 1))
        states = self._at(rows, self._nearest_channels(column), range(2))
        return gain(self._signals.table[rows, column], own_past, states).is_real

    def _useless(self, inputs: list[int]) -> Iterator[str]:
        counts = (~np.isnan(self._residuals)).sum(axis=0)
        errors = np.sqrt(np.nansum(self._residuals**2, axis=0) / np.maximum(counts, 1))
        spreads = np.nanstd(self._scaled.values, axis=0)
        is_noise = (errors > _USELESS * spreads) & (spreads > 0.1)
        remedy = "Look for a missing input, sample faster, or record larger moves above the noise."
        if is_noise.any():
            yield (
                f"The model forecasts {self._named(is_noise)} no better than the mean, even one "
                f"step ahead. {remedy}"
            )
        is_lost = (self._errors > _USELESS) & ~is_noise
        # A controller keeps the states closer to the mean than any free run can come.
        if inputs and is_lost.any() and not any(map(self._is_in_a_loop, inputs)):
            yield (
                f"The model's free runs forecast {self._named(is_lost)} no better than the mean: "
                f"their error is {self._errors[is_lost].max():.2g} standard deviations. {remedy}"
            )
        elif not inputs:
            yield from self._missed_law(np.where(is_noise, 0, self._errors))

    def _missed_law(self, errors: Floats) -> Iterator[str]:
        """A long forecast of chaos or of a random process must be lost. It is the model's fault
        only if its residuals follow from the past. `errors` are the validation's."""
        equations, is_missed = self.fitted.surrogate.filter.equations, np.zeros(self._n, dtype=bool)
        is_poor = (errors > _ACCURATE) & ((errors > _USELESS / 2) | equations.is_linear)
        for channel in np.flatnonzero(is_poor)[:_MOST_CHANNELS].tolist():
            rows = self._rows(~np.isnan(self._residuals[:, channel]))
            read = [tap for tap in equations[channel].taps if tap[0] < self._n]
            recent = [(c, lag) for c in self._nearest_channels(channel) for lag in range(2)]
            taps = list(dict.fromkeys([*recent[:_RECENT], *read]))[: 2 * _RECENT]
            if len(rows) > 4 * _RECENT:
                past = self._signals.at(self._signals.table, taps, rows - 1)
                found = recurrence(_limited(self._residuals[rows, channel]), past, rows)
                is_missed[channel] = found.is_real and found.share > _RECURS
        if is_missed.any():
            yield (
                f"The model does not explain {self._named(is_missed)}: after a similar past it "
                "makes a similar error, so there is a law that it has missed, and its long runs "
                "will not look like the data. Give more data, a longer delay, or more channels."
            )

    def _memorised(self, inputs: list[int]) -> Iterator[str]:
        layout, equations = self.fitted.surrogate.layout, self.fitted.surrogate.filter.equations
        is_copied, longest = np.zeros(self._n, dtype=bool), 0
        for channel in np.flatnonzero(self._signals.varies[: self._n])[:_MOST_CHANNELS].tolist():
            if period := period_of(self._signals, [channel, *inputs[:_MOST_CHANNELS]]):
                is_deaf = bool(inputs) and not set(inputs) & set(equations.sources(channel))
                is_copied[channel] = is_deaf or is_memorised(equations, channel, period)
                longest = max(longest, period * is_copied[channel])
        if is_copied.any():
            remedy = "inputs that do not repeat" if inputs else "transients or disturbances"
            yield (
                f"The record is periodic, with a period of about {longest * layout.grid.dt:g}, and "
                f"the model may merely have memorised {self._named(is_copied)}. The held-out data "
                "repeats the rest, so the validation error holds only while that cycle goes on. "
                f"To learn the dynamics, record {remedy}."
            )

    def _named(self, channels: Mask) -> str:
        names = [self._names[channel] for channel in np.flatnonzero(channels)]
        more = [f"{len(names) - _MOST_CHANNELS:,} more"] * (len(names) > _MOST_CHANNELS)
        return _listed(names[:_MOST_CHANNELS] + more)

    @cached_property
    def _errors(self) -> Floats:
        """Of the validation, for each channel."""
        found = self.fitted.report.validation
        return np.full(self._n, self.error) if not found or found.errors is None else found.errors
