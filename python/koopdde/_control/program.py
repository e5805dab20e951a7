"""The cost of a plan, and the quadratic program for the change that lowers it most.

The variables are the free inputs of each move, in spreads, and costs are in `Problem.typical_cost`.
So the solver's tolerances mean the same in any units.
"""

from bisect import bisect_left
from typing import NamedTuple

import daqp
import numpy as np

from .._support.types import Floats
from .problem import Bounds, Problem

#: Makes the change unique where no weight does, as for moves too late to have an effect.
_DAMPING = 1e-8
#: The same, as shares of each variable's own curvature. A larger one is tried if the solver fails.
_RELATIVE_DAMPINGS = (1e-12, 1e-9, 1e-6, 1e-3)
#: In typical costs for each squared spread. With it a bound gives way by about a millionth, and
#: beside a larger weight the rest of the cost is lost in rounding.
_MOST_BOUND_WEIGHT = 1e6
_MOST_ROUNDS = 100
_TOLERANCES = {"primal_tol": 1e-10, "dual_tol": 1e-15, "zero_tol": 1e-15}
#: What the solver takes for infinity.
_FAR = 1e30


class Goal(NamedTuple):
    """What one step asks for. Paths are flat, and in the user's units."""

    targets: Floats
    weights: Floats  # 0 where there is no target
    previous: Floats  # the free inputs before the first move
    limits: Bounds  # (n_moves, free inputs)


class Trial(NamedTuple):
    moves: Floats  # (n_moves, free inputs), in the user's units
    inputs: Floats  # (horizon, m)
    path: Floats  # (horizon, n)
    slopes: Floats  # as `Observer.look_ahead` gives them
    cost: float


class Program:
    def __init__(self, problem: Problem, output_scale: Floats, input_scale: Floats) -> None:
        """The scales are the units of a trial's slopes."""
        horizon, n_moves, count = problem.horizon, problem.n_moves, len(problem.free)
        self._problem, size = problem, n_moves * count
        self._units = np.tile(problem.input_spread, n_moves)
        self._to_variables = np.outer(
            np.tile(output_scale, horizon), np.tile(problem.input_spread / input_scale, n_moves)
        )
        self._output_limits = Bounds(*(np.tile(side, horizon) for side in problem.output_limits))
        most = _MOST_BOUND_WEIGHT / problem.output_spread**2
        weights = np.minimum(problem.bound_weight / problem.typical_cost, most)
        self._bound_weight = np.tile(weights, horizon)
        self._move_weight = np.tile(problem.move_weight, n_moves) / problem.typical_cost
        # The last move is held for the rest of the horizon.
        durations = np.r_[np.ones(n_moves - 1), horizon - n_moves + 1]
        self._input_weight = (
            np.outer(durations, problem.input_weight).ravel() / problem.typical_cost
        )
        self._input_target = np.tile(problem.input_target, n_moves)
        self._differences = (np.eye(size) - np.eye(size, k=-count)) * self._units
        self._hessian = (self._differences.T * self._move_weight) @ self._differences + np.diag(
            self._input_weight * self._units**2 + _DAMPING
        )
        # The first move's bounds are among the limits of a goal.
        is_bounded = np.tile(np.isfinite(problem.move_bounds).any(axis=0), n_moves)
        self._bounded = np.flatnonzero(is_bounded & (np.arange(size) >= count))
        self._move_rows = (self._differences / self._units)[self._bounded]
        self._move_bounds = Bounds(*(np.tile(side, n_moves) for side in problem.move_bounds))
        self._multipliers = np.zeros(size + len(self._bounded))

    def move_on(self) -> None:
        """Let the constraints that were active start the next step's search, one move earlier."""
        size, count = len(self._units), len(self._problem.free)
        self._multipliers[: size - count] = self._multipliers[count:size]
        if per_move := len(self._bounded) // max(self._problem.n_moves - 1, 1):
            self._multipliers[size:-per_move] = self._multipliers[size + per_move :]
            self._multipliers[-per_move:] = 0

    def _steps(self, goal: Goal, levels: Floats) -> Floats:
        steps, count = levels.copy(), len(goal.previous)
        steps[..., :count] -= goal.previous
        steps[..., count:] -= levels[..., :-count]
        return steps

    def _costs(self, goal: Goal, levels: Floats, paths: Floats) -> Floats:
        """Of flat plans, along their last axes."""
        return (
            np.square(paths - goal.targets) @ goal.weights
            + np.square(paths - self._output_limits.clip(paths)) @ self._bound_weight
            + np.square(self._steps(goal, levels)) @ self._move_weight
            + np.square(levels - self._input_target) @ self._input_weight
        )

    def cost(self, goal: Goal, moves: Floats, path: Floats) -> float:
        cost = self._costs(goal, moves.ravel(), path.ravel())
        return float(cost) if cost < np.inf else np.inf

    def expected_costs(self, goal: Goal, trial: Trial, plans: Floats) -> Floats:
        """Of each of `plans` (count, n_moves, free inputs), if the path were linear in them."""
        levels = plans.reshape(len(plans), len(self._units))
        changes = (levels - trial.moves.ravel()) / self._units
        paths = trial.path.ravel() + changes @ (trial.slopes * self._to_variables).T
        return self._costs(goal, levels, paths)

    def improve(self, goal: Goal, trial: Trial) -> tuple[Floats, float] | None:
        """The best moves if the path were linear in them, with their cost; None on failure."""
        levels, path, units = trial.moves.ravel(), trial.path.ravel(), self._units
        slopes, steps = trial.slopes * self._to_variables, self._steps(goal, levels)
        weighted = slopes.T * goal.weights
        hessian = weighted @ slopes + self._hessian
        if not hessian.trace() < _FAR:
            return None
        gradient = (
            weighted @ (path - goal.targets)
            + (self._move_weight * steps) @ self._differences
            + self._input_weight * (levels - self._input_target) * units
        )
        low, high = (
            np.concatenate(
                [(ends.ravel() - levels) / units, ((step - steps) / units)[self._bounded]]
            )
            for ends, step in zip(goal.limits, self._move_bounds, strict=True)
        )
        if (change := self._least(hessian, gradient, low, high, slopes, path)) is None:
            return None
        moves = goal.limits.clip((levels + change * units).reshape(trial.moves.shape))
        return moves, self.cost(goal, moves, path + slopes @ change)

    def _least(
        self,
        hessian: Floats,
        gradient: Floats,
        low: Floats,
        high: Floats,
        slopes: Floats,
        path: Floats,
    ) -> Floats | None:
        """The change that minimises the quadratic, plus the price of the outputs' excess.

        That price is quadratic too while the same outputs are in excess. So Newton's method needs
        no further variables, and a round costs in proportion to the horizon.
        """
        limits, change, now = self._output_limits, np.zeros(len(gradient)), path
        for _ in range(_MOST_ROUNDS):
            ends = limits.clip(now)
            own, linear, is_over = hessian, gradient, ends != now
            if is_over.any():
                weighted = slopes[is_over].T * self._bound_weight[is_over]
                own = hessian + weighted @ slopes[is_over]
                linear = gradient + weighted @ (path - ends)[is_over]
            if (best := self._solve(own, linear, low, high)) is None:
                return change if change.any() else None
            then = path + slopes @ best
            if (limits.clip(then) == np.where(is_over, ends, then)).all():
                return best
            step = best - change
            rise = float(step @ (hessian @ change + gradient)), float(step @ hessian @ step)
            share = self._best_share(now, then - now, *rise)
            change, now = change + share * step, now + share * (then - now)
            if share * np.abs(step).max() < 1e-10:
                break
        return change

    def _best_share(self, path: Floats, step: Floats, slope: float, curvature: float) -> float:
        """How far to go along a `step` of the path, from 0 to 1. The cost's slope rises along it,
        and is linear between the places where an output meets a bound."""
        limits, weighted = self._output_limits, self._bound_weight * step

        def rise(share: float) -> float:
            moved = path + share * step
            return slope + share * curvature + weighted @ (moved - limits.clip(moved))

        meetings = np.concatenate([(side - path) / step for side in limits])
        shares = [0.0, *np.sort(meetings[(meetings > 0) & (meetings < 1)]).tolist(), 1.0]
        after = bisect_left(shares, 0.0, key=rise)
        if after in (0, len(shares)):
            return float(after > 0)
        early, late = shares[after - 1 : after + 1]
        return early + (late - early) * rise(early) / (rise(early) - rise(late))

    def _solve(self, hessian: Floats, gradient: Floats, low: Floats, high: Floats) -> Floats | None:
        """`low` and `high` bound the variables, and then their steps."""
        # One factor for the whole cost keeps the solver's tolerances in step with the variables.
        size = hessian.diagonal().max()
        hessian, gradient, warm = hessian / size, gradient / size, self._multipliers
        low, high, diagonal = np.maximum(low, -_FAR), np.minimum(high, _FAR), hessian.diagonal()
        # A constraint that was active may since have lost its bound, or depend on the others.
        warm[np.where(warm > 0, high, -low) >= _FAR] = 0
        self._multipliers, kinds = np.zeros(len(low)), np.zeros(len(low), np.intc)
        for attempt, damping in enumerate(_RELATIVE_DAMPINGS[:1] + _RELATIVE_DAMPINGS):
            solution, _, flag, info = daqp.solve(
                hessian + np.diag(damping * (diagonal + (attempt > 0))),
                gradient,
                self._move_rows,
                high,
                low,
                kinds,
                dual_start=self._multipliers if attempt else warm,
                **_TOLERANCES,
            )
            if flag > 0 and np.isfinite(solution).all():
                self._multipliers = info["lam"]
                return solution
        return None
