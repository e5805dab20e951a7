"""Channels that look wrapped, clipped or integrating, and the entry of `Known` that says so."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from .._data.record import Record
from .._fitting.channels import split
from .._fitting.effects import keeps_its_level, ramps
from .._fitting.known import Known
from .._model.signal_model import SignalModel
from .._support.types import Floats

#: Fewer distinct values make a switch or a count, which jumps and rests at its ends by nature.
_LEAST_LEVELS = 20
#: An angle's steps stay below this share of its range, or within that of the whole range.
_LONGEST_STEP = 0.3
_USUAL_PERIODS = (360.0, 2 * np.pi, 180.0, np.pi, 24.0, 1.0)
#: A limit holds this share of the samples, and so many times more than any value beside it. It is
#: reached so many times, by steps of at least this share of the range.
_LEAST_SHARE, _PILE, _LEAST_ARRIVALS, _ABRUPT = 0.02, 8, 3, 2e-3
#: It hides something only if the model foresees this share of the variance of the other samples.
_FORESEEN = 0.5
#: A level is kept if it would take this share of the record to fade.
_KEPT = 0.5
#: So many channels are named.
_MOST_NAMED = 5


def shapes(model: SignalModel, record: Record, known: Known, names: list[str]) -> list[str]:
    return list(islice(_shapes(model, record, known, names), _MOST_NAMED))


def _shapes(model: SignalModel, record: Record, known: Known, names: list[str]) -> Iterator[str]:
    follows = np.ones(len(record.values), dtype=bool)
    follows[record.firsts] = False
    for i, (name, column) in enumerate(zip(names, record.values.T, strict=False)):
        pairs = np.c_[np.roll(column, 1), column][follows]
        before, values = pairs[~np.isnan(pairs).any(axis=1)].T
        if len(np.unique(values)) < _LEAST_LEVELS:
            continue
        if period := _period(before, values):
            if not np.isclose(known.periods.get(name, 0), period, rtol=0.1):
                shown = "2 * np.pi" if period == 2 * np.pi else f"{period:.6g}"
                yield _advice(
                    f"{name} looks like an angle: it jumps between {values.min():.4g} and "
                    f"{values.max():.4g}, and goes on smoothly from there",
                    f"periods={{{name!r}: {shown}}}",
                )
        elif name in known.periods:
            continue
        elif (
            name not in known.limits
            and (ends := _limits(before, values)) != (None, None)
            and _moves_between_its_ends(model, i)
        ):
            share = np.isin(values, [end for end in ends if end is not None]).mean()
            yield _advice(
                f"{name} looks clipped: {share:.0%} of its samples lie exactly at an end of its "
                "range",
                f"limits={{{name!r}: {ends}}}",
            )
        elif name not in known.integrating and _integrates(model, i, len(column)):
            yield _advice(
                f"{name} looks like an integrator: the record does not show it return to any level",
                f"integrating=[{name!r}]",
            )


def _advice(finding: str, entry: str) -> str:
    return f"{finding}. If so, fit with known=koopdde.Known({entry})."


def _period(before: Floats, values: Floats) -> float | None:
    low, span = values.min(), np.ptp(values)
    sizes = np.abs(values - before) / span
    jumps = sizes > 1 - _LONGEST_STEP
    if not 0 < jumps.mean() < 0.5 or (sizes[~jumps] > _LONGEST_STEP).any():
        return None
    # Taken the short way round, a jump must be a step like any other.
    if (1 - sizes[jumps]).max() > 2 * sizes[~jumps].max():
        return None
    fitting = (own for own in _USUAL_PERIODS if 0.97 * own < span <= own)
    usual = next((own for own in fitting if min(abs(low), abs(low + own / 2)) < 0.03 * own), None)
    # A switch with noise also jumps between its ends, but never passes the middle.
    if usual or not np.histogram(values, 8)[0].all():
        return usual
    return float(f"{span * (1 + np.median(sizes[~jumps]) / np.count_nonzero(jumps)):.3g}")


def _limits(before: Floats, values: Floats) -> tuple[float | None, float | None]:
    levels, counts = np.unique(values, return_counts=True)

    def limit(level: float, count: int, beside: np.ndarray) -> float | None:
        arrivals = np.abs(before[(values == level) & (before != level)] - level)
        is_piled = count > max(_LEAST_SHARE * len(values), _PILE * beside.max())
        is_hit = np.count_nonzero(arrivals > _ABRUPT * np.ptp(levels)) >= _LEAST_ARRIVALS
        return float(level) + 0.0 if is_piled and is_hit else None

    return limit(levels[0], counts[0], counts[1:4]), limit(levels[-1], counts[-1], counts[-4:-1])


def _moves_between_its_ends(model: SignalModel, channel: int) -> bool:
    """A clipped signal has a course, which its limit cuts off. Rain only falls or does not."""
    values = model.excerpt.values[:, channel]
    misses = values - model.filter.run(model.excerpt, 1).predictions[:, channel]
    is_inside = (values > np.nanmin(values)) & (values < np.nanmax(values)) & ~np.isnan(misses)
    return bool(np.mean(misses[is_inside] ** 2) < (1 - _FORESEEN) * values[is_inside].var())


def _integrates(model: SignalModel, channel: int, n_samples: int) -> bool:
    """Exact samples leave the fit in no doubt, and so do not need to be told."""
    equations = model.equations
    if not model.is_noisy or not any(map(equations.is_input, equations.sources(channel))):
        return False
    part = split(equations)[channel]
    hidden = sorted(c for c in equations.sources(channel) if c >= equations.n_seen)
    estimates = model.estimates[:, [*part.sources, *hidden]]
    # A slow store may only trim a quick response. It counts if it makes most of the effect.
    is_ramp = bool(ramps(part.equations, estimates, n_samples).any())
    return is_ramp and keeps_its_level(part.equations, estimates, _KEPT * n_samples)
