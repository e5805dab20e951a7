"""The automatic fit with what the user knows: angles, limits, and the check of the whole model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._data.record import Record
from .._fitting.known import Known
from .._fitting.report import FitReport
from .._model.forecasting import forecast_within
from .._model.ranges import Ranges
from .._model.region import Region
from .._model.signal_model import SignalModel
from .facts import Facts

#: An angle that covers less than this share of its circle is a channel like any other.
_ARC = 0.9
#: A sensor may be clipping if this share of its samples lies at a limit, and no more than that.
_LEAST_CLIPPED, _MOST_CLIPPED = 0.002, 0.9
#: The forecasts that tell whether it is: how many, and their steps if nothing was validated.
_N_FORECASTS, _N_STEPS = 200, 20


def ranges_of(record: Record, known: Known, names: list[str]) -> Ranges | None:
    if not (known.limits or known.periods):
        return None
    n = record.values.shape[1]
    low, high = np.full(n, -np.inf), np.full(n, np.inf)
    period, origin, middle = np.full((3, n), np.nan)
    for name, (least, most) in known.limits.items():
        i = names.index(name)
        low[i], high[i] = -np.inf if least is None else least, np.inf if most is None else most
        if np.nanmax(record.values[:, i]) < low[i] or np.nanmin(record.values[:, i]) > high[i]:
            raise ValueError(
                f"Every sample of {name} lies beyond its limits, {(least, most)}. Give them in "
                "the data's units."
            )
    for name, turn in known.periods.items():
        i = names.index(name)
        angles = record.values[:, i][~np.isnan(record.values[:, i])]
        starts = (0.0, -turn / 2, angles.min())
        fitting = (own for own in starts if own <= angles.min() and angles.max() <= own + turn)
        period[i], origin[i] = turn, next(fitting, np.nan)
        middle[i] = np.angle(np.exp(2j * np.pi * angles / turn).sum()) * turn / (2 * np.pi)
    ranges = Ranges(low, high, np.zeros(n, dtype=bool), period, origin, middle)
    values = ranges.unwrapped(record).values
    least, most = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    middle = np.where(most - least < _ARC * period, (least + most) / 2, np.nan)
    # Of the arc's copies, the one that the data shows.
    middle -= np.nan_to_num(period * np.floor((middle - origin) / period))
    origin = np.where(np.isnan(origin), middle - period / 2, origin)
    return replace(ranges, origin=origin, middle=middle)


class Informed(NamedTuple):
    """The model follows `record`, which is the user's without its jumps and clipped samples."""

    model: SignalModel
    report: FitReport
    record: Record
    facts: Facts
    ranges: Ranges | None

    def finished(self, model: SignalModel) -> SignalModel:
        """`model` for the user's own records."""
        if self.ranges is None:
            return model
        low, high = model.region.low.copy(), model.region.high.copy()
        n, phases = model.layout.n_channels, list(self.facts.phases)
        # What lies beyond a limit was never seen, and is never shown.
        low[:n][self.ranges.is_clipped & (low[:n] < self.ranges.low)] = -np.inf
        high[:n][self.ranges.is_clipped & (high[:n] > self.ranges.high)] = np.inf
        low[phases], high[phases] = -np.inf, np.inf
        layout = replace(model.layout, ranges=self.ranges)
        return replace(model, layout=layout, region=Region(low, high, np.inf))


@dataclass(frozen=True, eq=False)
class InformedFit:
    fit: Callable[[Record, Facts], tuple[SignalModel, FitReport]]
    facts: Facts
    n_threads: int

    def run(self, record: Record, ranges: Ranges | None) -> Informed:
        """`ranges` has unwrapped `record` already."""
        if ranges is None:
            return self._obeying(record, self.facts, None)
        turning = np.flatnonzero((ranges.period > 0) & np.isnan(ranges.middle)).tolist()
        facts = replace(
            self.facts,
            integrating=self.facts.integrating | set(turning),
            phases={i: float(ranges.period[i]) for i in turning},
        )
        # A plant may stop at its limit, as an empty tank does, or go on where its sensor clips.
        stopping = self._obeying(record, facts, ranges)
        at_limit = (record.values <= ranges.low) | (record.values >= ranges.high)
        shares = at_limit.sum(axis=0) / np.isfinite(record.values).sum(axis=0)
        may_clip = (shares > _LEAST_CLIPPED) & (shares < _MOST_CLIPPED)
        if not may_clip.any() or (~at_limit).sum(axis=0).min() < 2 * _N_STEPS:
            return stopping

        def clipping(is_clipped: np.ndarray) -> Informed:
            values = np.where(at_limit & is_clipped, np.nan, record.values)
            own = replace(ranges, is_clipped=is_clipped)
            return self._obeying(replace(record, values=values), facts, own)

        going_on = clipping(may_clip)
        clips = may_clip & np.less(*self._errors([going_on, stopping], record))
        if not clips.any():
            return stopping
        return going_on if (clips == may_clip).all() else clipping(clips)

    def _obeying(self, record: Record, facts: Facts, ranges: Ranges | None) -> Informed:
        """Each channel's search obeys on its own, but an effect may also come by way of another
        channel. If that breaks an entry, the channel is fitted without the others."""
        model, report = self.fit(record, facts)
        n, own = model.layout.n_channels, facts
        while report.validation and facts:
            breaches = facts.breaches(model.equations, model.estimates.copy)
            links = {(i, b.channel): 0 for b in breaches for i in range(n) if i != b.channel}
            if links.keys() <= own.signs.keys():
                break
            own = replace(own, signs=own.signs | links)
            model, report = self.fit(record, own)
        return Informed(model, report, record, facts, ranges)

    def _errors(self, rivals: list[Informed], record: Record) -> list[np.ndarray]:
        """Each one's mean squared error for each channel, in the same forecasts."""
        lag = max(own.model.layout.grid.lag for own in rivals)
        validation = rivals[-1].report.validation
        n_steps = validation.n_steps if validation else _N_STEPS
        n_steps = max(min(n_steps, int(record.lengths.max()) - lag - 1), 1)
        rows = record.rows(lag, n_steps)
        rows = rows[:: 1 + len(rows) // _N_FORECASTS]
        errors, truth = [], record.future(rows, n_steps)
        for own in rivals:
            model, n = own.finished(own.model), record.values.shape[1]
            values = forecast_within(model, record, rows, n_steps, self.n_threads).values
            with np.errstate(all="ignore"):
                squares = np.square((values - truth) / rivals[-1].model.layout.scale[:n])
            errors.append(np.where(np.isnan(truth), 0, np.fmin(squares, 1e6)).sum(axis=(0, 1)))
        return errors
