"""The search for each step's plan: Gauss–Newton from the last one, kept within the data."""

from enum import Enum

import numpy as np

from .._live.observer import Observer
from .._model.surrogate import Surrogate
from .._support.types import Floats
from .levels import best_levels, rounded
from .problem import Bounds, Problem
from .program import Goal, Program, Trial

#: The search ends once a further change would gain less than this share of the cost.
_TOLERANCE = 1e-3
#: Costs below this are rounding.
_NO_COST = 1e-20
_MOST_ITERATIONS = 10
#: The shares of a change that are tried in turn.
_SHARES = 0.5 ** np.arange(6)
#: In spreads: a value this close to a limit is at it.
_TOUCHING = 1e-6
#: In spreads: soft bounds give this much, and so does an estimate's noise, without being broken.
_GIVE = 0.02


class Status(Enum):
    SOLVED = "solved"
    RESTRAINED = "restrained"  # by the edge of the training data
    OUTSIDE = "outside"
    BEYOND_BOUNDS = "beyond bounds"
    SENSOR_FAULT = "sensor fault"
    FAILED = "failed"


class Planner:
    def __init__(self, surrogate: Surrogate, problem: Problem, observer: Observer) -> None:
        layout, n = surrogate.layout, surrogate.layout.n_channels
        self._surrogate, self._problem, self._observer = surrogate, problem, observer
        self._program = Program(problem, layout.scale[:n], layout.scale[n + problem.free])
        self._moves: Floats | None = None
        self._move_of_step = np.minimum(np.arange(problem.horizon), problem.n_moves - 1)
        self._move_after = np.minimum(np.arange(problem.n_moves) + 1, problem.n_moves - 1)
        self._windows = np.arange(problem.horizon)[:, None] + np.arange(layout.grid.window)
        self._reach = Bounds(
            *(np.outer(np.arange(problem.n_moves) + 1, side) for side in problem.move_bounds)
        )
        self._reachable, self._turns = problem.known_outputs, np.zeros(n)
        if layout.ranges and not problem.extrapolates:
            self._reachable = self._reachable.within(Bounds(layout.ranges.low, layout.ranges.high))
        self._edges = (
            _edges(problem.input_bounds, problem.known_inputs, problem.input_spread),
            _edges(problem.output_bounds, problem.known_outputs, problem.output_spread),
        )

    def plan(self, targets: Floats, inputs: Floats, previous: Floats) -> tuple[Trial, Status]:
        """For `targets` (horizon, n), which may hold NaN. `inputs` (horizon, m) holds the measured
        inputs, and `previous` (m,) is the row that acted last."""
        problem, targets = self._problem, self._turned(targets)
        reachable = self._reachable.clip(targets)
        goal = self._goal(reachable, previous[problem.free])
        held = np.broadcast_to(goal.previous, goal.limits.low.shape)
        kept = held if self._moves is None else self._moves[self._move_after]
        self._program.move_on()
        start = self._try(goal, self._allowed(goal, kept), inputs)
        if start.cost == np.inf:
            start = self._try(goal, self._allowed(goal, held), inputs)
        best = self._descend(goal, start) if start.cost < np.inf else None
        if problem.levels:
            start = self._try(goal, rounded(problem, goal, start.moves), inputs)
            best = best and self._on_levels(goal, best, start)
        if best is None:
            best, status = start, Status.FAILED
        elif problem.extrapolates:
            status = Status.SOLVED
        elif not self._is_inside(best):
            best, status = self._retreat(goal, start, best)
        else:
            is_cut = ((np.abs(reachable - targets) > 0) & (problem.output_weight > 0)).any()
            status = Status.RESTRAINED if is_cut or self._is_at_edge(best) else Status.SOLVED
        if status in (Status.SOLVED, Status.RESTRAINED) and self._is_beyond_bounds(best):
            status = Status.BEYOND_BOUNDS
        self._moves = best.moves
        return best, status

    def _turned(self, targets: Floats) -> Floats:
        """Adds whole turns to the angles: to the plant's path, so that it lies by its bounds, and
        to each target, so that it lies in those too, or else by the target before it."""
        if (ranges := self._surrogate.layout.ranges) is None or not (ranges.period > 0).any():
            return targets
        middle, now = (
            self._problem.output_bounds.middle,
            self._observer.window[-1, : len(self._turns)],
        )
        self._turns = np.where(np.isnan(ranges.middle), ranges.turns_to(now, middle), 0)
        targets, near = targets.copy(), now + self._turns
        for row in targets:
            row += ranges.turns_to(row, np.where(np.isfinite(middle), middle, near))
            near = np.where(np.isnan(row), near, row)
        return targets

    def _goal(self, targets: Floats, previous: Floats) -> Goal:
        """The bounds on the inputs come first, then those on their moves, then the data's."""
        problem, is_open = self._problem, np.isnan(targets)
        start = problem.input_bounds.clip(previous)
        lowest, highest = start + self._reach.low, start + self._reach.high
        low, high = problem.input_limits
        limits = Bounds(np.minimum(low, highest), np.maximum(high, lowest))
        limits.low[0], limits.high[0] = limits.of(0).within(Bounds(lowest[0], highest[0]))
        weights = np.where(is_open, 0, problem.output_weight / problem.typical_cost)
        return Goal(np.where(is_open, 0, targets).ravel(), weights.ravel(), previous, limits)

    def _allowed(self, goal: Goal, moves: Floats) -> Floats:
        moves, bounds = goal.limits.clip(moves), self._problem.move_bounds
        steps = moves[1:] - moves[:-1]
        if (np.abs(bounds.clip(steps) - steps) > _TOUCHING * self._problem.input_spread).any():
            for k in range(1, len(moves)):
                moves[k] = moves[k - 1] + bounds.clip(moves[k] - moves[k - 1])
        return moves

    def _try(self, goal: Goal, moves: Floats, inputs: Floats) -> Trial:
        inputs, free = inputs.copy(), self._problem.free
        inputs[:, free] = moves[self._move_of_step]
        path, slopes = self._observer.look_ahead(inputs, free, len(moves))
        path += self._turns
        return Trial(moves, inputs, path, slopes, self._program.cost(goal, moves, path))

    def _between(self, goal: Goal, start: Trial, moves: Floats, share: float) -> Trial:
        if share < 1:
            moves = goal.limits.clip(start.moves + share * (moves - start.moves))
        return self._try(goal, moves, start.inputs)

    def _descend(self, goal: Goal, best: Trial) -> Trial | None:
        """None if the solver fails at once."""
        for iteration in range(_MOST_ITERATIONS):
            if (found := self._program.improve(goal, best)) is None:
                return best if iteration else None
            (moves, expected), little = found, _TOLERANCE * best.cost + _NO_COST
            is_last = best.cost - expected < little
            for share in _SHARES[:1] if is_last else _SHARES:
                if (trial := self._between(goal, best, moves, share)).cost < best.cost:
                    break
            else:
                break
            # A path that came out as expected is linear here, and has nothing more to give.
            is_last |= min(best.cost - trial.cost, abs(trial.cost - expected)) < little
            best = trial
            if is_last:
                break
        return best

    def _on_levels(self, goal: Goal, relaxed: Trial, start: Trial) -> Trial:
        """The best plan near the `relaxed` one whose inputs keep to their levels."""
        problem, chosen, best = self._problem, list(self._problem.levels), start
        # A curved path is linearised again, around the plan that was found.
        for around in range(2):
            moves = best_levels(problem, self._program, goal, relaxed, best.moves)
            if around and (moves == relaxed.moves).all():
                break
            relaxed = self._try(goal, moves, start.inputs)
            best = min(best, relaxed, key=lambda trial: trial.cost)
        if len(chosen) == len(problem.free):
            return best
        limits = Bounds(*np.array(goal.limits))
        limits.low[:, chosen] = limits.high[:, chosen] = best.moves[:, chosen]
        return self._descend(goal._replace(limits=limits), best) or best

    def _is_beyond_bounds(self, trial: Trial) -> bool:
        problem = self._problem
        excess = np.abs(trial.path - problem.output_bounds.clip(trial.path))
        return bool((excess > _GIVE * problem.output_spread).any())

    def _retreat(self, goal: Goal, start: Trial, best: Trial) -> tuple[Trial, Status]:
        """Back towards the last plan, if that is still within the data."""
        if not self._is_inside(start):
            return best, Status.OUTSIDE
        shares = () if self._problem.levels else _SHARES[1:]
        trials = (self._between(goal, start, best.moves, share) for share in shares)
        return next(filter(self._is_inside, trials), start), Status.RESTRAINED

    def _is_inside(self, trial: Trial) -> bool:
        """Whether each step of the plan starts in the region of the training data."""
        layout, window = self._surrogate.layout, self._observer.window
        n, horizon = layout.n_channels, len(trial.path)
        samples = np.concatenate([window[:, :n], trial.path - self._turns])[self._windows]
        inputs = np.concatenate([window[:-1, n:], trial.inputs])[self._windows]
        states = layout.grid.states_of(samples)
        return self._surrogate.advance(states, inputs, np.empty((horizon, 1, n)), 1) is None

    def _is_at_edge(self, trial: Trial) -> bool:
        inputs, outputs = self._edges
        return bool(
            (inputs.clip(trial.moves) != trial.moves).any()
            or (outputs.clip(trial.path) != trial.path).any()
        )


def _edges(asked: Bounds, known: Bounds, spreads: Floats) -> Bounds:
    """Beyond these, a value is held back by the training data and not by the user's bounds."""
    return Bounds(
        np.where(known.low > asked.low, known.low + _TOUCHING * spreads, -np.inf),
        np.where(known.high < asked.high, known.high - _TOUCHING * spreads, np.inf),
    )
