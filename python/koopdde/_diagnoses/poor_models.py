"""Models that forecast no better than the mean, miss a law, or have memorised a cycle."""

from collections.abc import Iterator

import numpy as np

from .._support.types import Floats, Mask
from .case import ACCURATE, MOST_CHANNELS, RECENT, USELESS, Case, clipped, listed
from .evidence import explained, recurrence
from .periods import is_memorised, period_of

#: A missed law is named if similar pasts explain this share. They see only a part of it.
_RECURS = 0.08


def useless(case: Case, inputs: list[int]) -> Iterator[str]:
    counts = (~np.isnan(case.residuals)).sum(axis=0)
    errors = np.sqrt(np.nansum(case.residuals**2, axis=0) / np.maximum(counts, 1))
    spreads = np.nanstd(case.scaled.values, axis=0)
    is_noise = (errors > USELESS * spreads) & (spreads > 0.1)
    remedy = "Look for a missing input, sample faster, or record larger moves above the noise."
    if is_noise.any():
        yield (
            f"The model forecasts {_named(case, is_noise)} no better than the mean, even one "
            f"step ahead. {remedy}"
        )
    is_lost = (case.errors > USELESS) & ~is_noise
    # A controller keeps the states closer to the mean than any free run can come.
    if inputs and is_lost.any() and not any(_is_in_a_loop(case, column) for column in inputs):
        yield (
            f"The model's free runs forecast {_named(case, is_lost)} no better than the mean: "
            f"their error is {case.errors[is_lost].max():.2g} standard deviations. {remedy}"
        )
    elif not inputs:
        yield from _missed_law(case, np.where(is_noise, 0, case.errors))


def _is_in_a_loop(case: Case, column: int) -> bool:
    rows = case.rows(case.samples.steps)
    own_past = case.at(rows, [column], range(1, RECENT + 1))
    states = case.at(rows, case.nearest_channels(column), range(2))
    return explained(case.samples.table[rows, column], own_past, states).is_real


def _missed_law(case: Case, errors: Floats) -> Iterator[str]:
    """A long forecast of chaos or of a random process must be lost. It is the model's fault
    only if its residuals follow from the past. `errors` are the validation's."""
    equations, is_missed = (
        case.fitted.surrogate.filter.equations,
        np.zeros(case.n_channels, dtype=bool),
    )
    is_poor = (errors > ACCURATE) & ((errors > USELESS / 2) | equations.is_linear)
    for channel in np.flatnonzero(is_poor)[:MOST_CHANNELS].tolist():
        rows = case.rows(~np.isnan(case.residuals[:, channel]))
        read = [tap for tap in equations[channel].taps if tap[0] < case.n_channels]
        recent = [(c, lag) for c in case.nearest_channels(channel) for lag in range(2)]
        taps = list(dict.fromkeys([*recent[:RECENT], *read]))[: 2 * RECENT]
        if len(rows) > 4 * RECENT:
            past = case.samples.at(case.samples.table, taps, rows - 1)
            found = recurrence(clipped(case.residuals[rows, channel]), past, rows)
            is_missed[channel] = found.is_real and found.share > _RECURS
    if is_missed.any():
        yield (
            f"The model does not explain {_named(case, is_missed)}: after a similar past it "
            "makes a similar error, so there is a law that it has missed, and its long runs "
            "will not look like the data. Give more data, a longer delay, or more channels."
        )


def memorised(case: Case, inputs: list[int]) -> Iterator[str]:
    layout, equations = case.fitted.surrogate.layout, case.fitted.surrogate.filter.equations
    is_copied, longest = np.zeros(case.n_channels, dtype=bool), 0
    for channel in np.flatnonzero(case.samples.varies[: case.n_channels])[:MOST_CHANNELS].tolist():
        if period := period_of(case.samples, [channel, *inputs[:MOST_CHANNELS]]):
            is_deaf = bool(inputs) and not set(inputs) & set(equations.sources(channel))
            is_copied[channel] = is_deaf or is_memorised(equations, channel, period)
            longest = max(longest, period * is_copied[channel])
    if is_copied.any():
        remedy = "inputs that do not repeat" if inputs else "transients or disturbances"
        yield (
            f"The record is periodic, with a period of about {longest * layout.grid.dt:g}, and "
            f"the model may merely have memorised {_named(case, is_copied)}. The held-out data "
            "repeats the rest, so the validation error holds only while that cycle goes on. "
            f"To learn the dynamics, record {remedy}."
        )


def _named(case: Case, channels: Mask) -> str:
    names = [case.names[channel] for channel in np.flatnonzero(channels)]
    more = [f"{len(names) - MOST_CHANNELS:,} more"] * (len(names) > MOST_CHANNELS)
    return listed(names[:MOST_CHANNELS] + more)
