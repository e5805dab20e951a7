"""Many trajectories in lockstep, by the method of steps on SciPy's Dormand–Prince pair.

It needs no compiler, and the interpreter's cost for a step is shared by the whole batch.
"""

from bisect import bisect_left
from collections.abc import Callable
from typing import Any

import numpy as np
import symengine as se
from scipy.integrate import RK45

from .._support.types import Floats
from .schedule import DELAY_SLACK, Block, breakdown
from .tracing import TIME

_STEPS_BETWEEN_CHECKS = 5000
_MAX_STEPS = 1e6
_MAX_VALUES_IN_PAST = 1e7


class _Field:
    """The right-hand side for a flattened batch, with the past that it reads.

    Where a delay moves, the batch must be one trajectory.
    """

    def __init__(self, block: Block) -> None:
        equations, histories = block.problem.equations, block.histories
        symbols = [TIME, *equations.inputs, *equations.constants]
        start, end = 1 + len(equations.inputs), len(symbols)
        symbols += [*equations.states, *equations.moving]
        self._formulas = se.Lambdify(symbols, list(equations.formulas), cse=True)
        self._shape = histories.values[:, 0].shape
        self._arguments = np.zeros((self._shape[0], len(symbols)))
        self.inputs = self._arguments[:, 1:start]
        self._arguments[:, start:end] = block.constants
        self._reads: dict[float, list[tuple[int, int]]] = {}
        for column, (delay, channel) in enumerate(equations.states.values(), end):
            self._reads.setdefault(delay, []).append((column, channel))
        self._moving = [
            (se.Lambdify(symbols, [delay]), column, channel)
            for column, (delay, channel) in enumerate(
                equations.moving.values(), end + len(equations.states)
            )
        ]
        #: The delays that move, as the latest call found them.
        self.delays = [0.0] * len(self._moving)
        self._memory, self._max_delay = equations.memory, equations.max_delay
        self.ends: list[float] = [0.0]
        self._pieces: list[Any] = [histories.spline()]

    def __call__(self, time: float, now: Floats) -> Floats:
        self._arguments[:, 0] = time
        for delay, reads in self._reads.items():
            then = time - delay
            x = self._pieces[bisect_left(self.ends, then)](then) if delay else now
            x = x.reshape(self._shape)
            for column, channel in reads:
                self._arguments[:, column] = x[:, channel]
        for i, (formula, column, channel) in enumerate(self._moving):
            self.delays[i] = delay = formula(self._arguments).item()
            # A trial step may stray beyond the limits. Only an accepted one is an error.
            then = time - min(max(0.0, delay), self._max_delay)
            self._arguments[0, column] = self._state_at(then, time, now)[channel]
        return self._formulas(self._arguments).ravel()

    def _state_at(self, then: float, time: float, now: Floats) -> Floats:
        end, last = self.ends[-1], self._pieces[-1]
        if then <= end:
            return self._pieces[bisect_left(self.ends, then)](then).ravel()
        # Within the step that is being taken: the last piece goes on, bent to meet the present.
        return last(then).ravel() + (then - end) / (time - end) * (now - last(time).ravel())

    def record(self, end: float, piece: Any) -> None:
        self.ends.append(end)
        self._pieces.append(piece)
        stale = bisect_left(self.ends, end - self._memory)
        del self.ends[:stale], self._pieces[:stale]


def integrate_batch(block: Block, advance: Callable[[float], object]) -> Floats:
    """Trajectories (B, T, n)."""
    problem, histories, runs = block.problem, block.histories, block.runs
    field, start = _Field(block), histories.values[:, -1]
    samples, stops = problem.dt * np.arange(problem.n_samples), problem.breaks()
    held = problem.held_inputs(block.inputs, stops)
    result = np.empty((len(start), problem.n_samples, start.shape[1]))
    result[:, 0] = start
    # SciPy bounds the root mean square of the errors; this share makes it bound the largest.
    share = start.size**-0.5
    rtol, atol = max(share * problem.rtol, 3e-14), share * problem.atol
    max_step = problem.max_step
    if problem.equations.reads_time or np.ptp(histories.values, axis=1).any():
        max_step = min(max_step, problem.dt)  # a longer step could pass over a pulse unawares
    time, state, step = 0.0, start.flatten(), 1e-2 * min(problem.dt, max_step)
    row, n_steps, checked_at = 1, 0, 0.0

    def fastest() -> int:
        return int(np.argmax(np.abs(field(time, state)))) // start.shape[1]

    with np.errstate(all="ignore"):
        for k, stop in enumerate(stops.tolist()):
            field.inputs[:] = held[:, k]
            options = {"first_step": min(step, stop - time), "max_step": max_step}
            solver = RK45(field, time, state, stop, rtol=rtol, atol=atol, **options)
            while solver.status == "running":
                solver.step()
                if solver.status == "failed" or not np.isfinite(solver.y).all():
                    culprit = _first_to_fail(field, time, state, problem.dt)
                    culprit = fastest() if culprit is None else culprit
                    raise breakdown(runs[culprit], time, state.reshape(start.shape)[culprit])
                time, state, step = solver.t, solver.y, solver.h_abs
                _require_delays(block, field.delays, time)
                piece = solver.dense_output()
                field.record(time, piece)
                end = int(np.searchsorted(samples, time, side="right"))
                if end > row:
                    values = piece(samples[row:end]).reshape(*start.shape, -1)
                    result[:, row:end] = values.transpose(0, 2, 1)
                    advance(len(start) * (end - row))
                    row = end
                n_steps += 1
                if len(field.ends) * start.size > _MAX_VALUES_IN_PAST:
                    raise problem.stalled(runs[fastest()], time, step)
                if n_steps % _STEPS_BETWEEN_CHECKS == 0:
                    pace, checked_at = (time - checked_at) / _STEPS_BETWEEN_CHECKS, time
                    problem.require_pace(runs[fastest()], time, pace, _MAX_STEPS)
    return result


def _require_delays(block: Block, delays: list[float], time: float) -> None:
    limit = block.problem.equations.max_delay
    for delay in delays:
        if not -DELAY_SLACK * limit <= delay <= (1 + DELAY_SLACK) * limit:
            remedy = "Raise max_delay" if delay > limit else "Check its formula"
            raise ValueError(
                f"In trajectory {block.runs[0]} a delay becomes {delay:.6g} near t = {time:.6g}, "
                f"but must stay between 0 and max_delay = {limit:g}. {remedy}, or limit the delay "
                "with np.clip."
            )


def _first_to_fail(field: _Field, time: float, state: Floats, dt: float) -> int | None:
    """The trajectory that a short Euler step takes out of the equations' domain, if any."""
    ahead = field(time, state + 1e-6 * dt * field(time, state)).reshape(len(field.inputs), -1)
    failed = np.flatnonzero(~np.isfinite(ahead).all(axis=1))
    return int(failed[0]) if failed.size else None
