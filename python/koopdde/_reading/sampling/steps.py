"""A record's step, from its times or its settings, and its pieces on that step's grid."""

from itertools import pairwise

import numpy as np

from ..._data.trajectories import Trajectories, changed
from ..._support.types import Floats, Indices, Mask
from ..clock import Clock, agreed_unit, unit_for_step
from ..options import Options, Report, counted, listing, quoted
from ..table import Table
from . import grid
from .interpolation import interpolated, nearest
from .timeline import Timeline


def stated_step(table: Table, report: Report) -> float | None:
    """The step that the settings give to a table with no time."""
    if not table.steps:
        return None
    if len(table.steps) > 1:
        texts = listing([step.text for step in table.steps])
        report.alert(f"The settings state several steps, {texts}; give the right one as dt.")
        return None
    (step,) = table.steps
    sentence = f"The setting {quoted(step.text)} gives the step, {step.seconds:.6g}."
    if step.is_sure:
        report.note(sentence)
    else:
        report.alert(f"{sentence} If it means something else, give dt.")
    return step.seconds


def find_step(timeline: Timeline, options: Options) -> tuple[float, float | None, Mask]:
    """The step in ticks, dt in its unit if that is known, and the rows that a gap follows."""
    clock, roles = timeline.clock, timeline.roles
    dt = options.dt or timeline.table.dt or roles.dt
    if clock is None:
        return 1.0, dt, np.zeros(len(timeline.rows) - 1, bool)
    step, slack, gaps = grid.measure_step(timeline)
    slack += min(clock.precision * step / np.ptp(timeline.ticks), 1e-3 * step)
    if roles.is_timed and clock.stamps is None:
        step = grid.roundest(step, slack + 1e-13 * step)
    else:  # row numbers and months do not jitter
        step = grid.usual_step(timeline.steps())
        gaps = (timeline.steps() != step) & ~timeline.cuts()
    if roles.is_timed:
        starts = np.flatnonzero(np.r_[True, gaps | timeline.cuts()])
        jitters = len(_uneven_pieces(timeline.ticks, starts, step, clock)) > 0
        step, dt = _agreed_step(step, slack, dt, clock, options, jitters)
    return step, dt, gaps


def _agreed_step(
    step: float, slack: float, dt: float | None, clock: Clock, options: Options, jitters: bool
) -> tuple[float, float]:
    """The step in ticks, and dt in its unit; a stated `dt` must agree with the times."""
    if dt is None:
        wanted = options.model_step[0] if jitters and options.model_step else None
        if wanted and (unit := unit_for_step(step, wanted, clock.style, slack / step)) is not None:
            step = wanted * clock.units().get(unit, 1.0)
        return step, step / clock.unit_size()
    if unit := agreed_unit(step, dt, clock.style, {}, slack / step):
        clock.style["unit"] = unit
    # A stated step that is merely rounded must not make exact times look jittered.
    stated = dt * clock.unit_size()
    return stated if jitters or abs(stated - step) <= 3 * slack + 1e-12 * step else step, dt


def _uneven_pieces(ticks: Floats, starts: Indices, step: float, clock: Clock) -> Indices:
    """The pieces whose times are further from a uniform grid than their rounding explains."""
    offsets = ticks - step * np.arange(len(ticks))
    spread = np.maximum.reduceat(offsets, starts) - np.minimum.reduceat(offsets, starts)
    if spread.max() <= 2.001 * grid.resolution(ticks, step) < 0.7 * step:
        return starts[:0]
    return np.flatnonzero(spread > max(1e-6 * step, 4 * clock.precision))


def put_on_grid(
    timeline: Timeline, step: float, report: Report
) -> tuple[list[Floats], list[np.ndarray] | None]:
    """The values of each run, interpolated where its clock jitters, and its times if it has any."""
    clock, ticks, bounds = timeline.clock, timeline.ticks, timeline.bounds()
    pieces = [timeline.values[a:b] for a, b in pairwise(bounds)]
    if clock is None or not timeline.roles.is_timed:
        return pieces, None
    if clock.stamps is not None:
        return pieces, np.split(clock.monthly_times(timeline.rows, ticks), bounds[1:-1])
    jittered = _uneven_pieces(ticks, bounds[:-1], step, clock)
    times = np.split(clock.times(ticks), bounds[1:-1])
    for i in jittered:
        own = ticks[bounds[i] : bounds[i + 1]]
        uniform = grid.grid_for(own, step)
        pieces[i] = _regridded(own, pieces[i], timeline.n_states, uniform)
        times[i] = clock.times(uniform)
    if len(jittered):
        clock.style["jitters"] = True
        steps, lengths = np.diff(ticks)[~timeline.cuts()], np.diff(bounds)
        report.alert(
            f"The clock jitters, with steps from {timeline.spell(steps.min())} to "
            f"{timeline.spell(steps.max())}; {counted(lengths[jittered].sum(), 'sample')} became "
            f"{sum(len(pieces[i]) for i in jittered):,} on a uniform grid of "
            f"{timeline.spell(step)}."
        )
    return pieces, times


def _regridded(ticks: Floats, piece: Floats, n: int, uniform: Floats) -> Floats:
    held = nearest(ticks, uniform)
    held[:-1] = np.minimum(held[:-1], len(ticks) - 1 - np.isnan(piece[-1, n:]).any())
    return np.hstack([interpolated(ticks, piece[:, :n], uniform), piece[held, n:]])


def regridded(data: Trajectories, dt: float) -> Trajectories:
    """A jittered log, which was put on a grid of its mean step, on one of `dt` instead."""
    assert data.dt is not None
    assert data.times is not None
    ratio, values, inputs, times = dt / data.dt, [], [], []
    for i, (piece, own) in enumerate(zip(data.values, data.times, strict=True)):
        ticks = np.arange(len(piece), dtype=float)
        uniform = ratio * np.arange((len(piece) - 1) // ratio + 1)
        values.append(interpolated(ticks, piece, uniform))
        times.append(own[0] + (own[-1] - own[0]) * (uniform / max(ticks[-1], 1)))
        if data.inputs:
            held, rows = nearest(ticks, uniform), data.inputs[i]
            inputs.append(rows[np.minimum(held, len(rows) - 1)] if len(rows) else rows)
    return changed(data, values=values, inputs=inputs or None, times=times, dt=dt)
