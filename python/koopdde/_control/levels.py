"""Plans for inputs that take only certain levels, as relays and staged heaters do.

The best plan without that rule is rounded, and then improved by the best of many small changes at
a time. Each is judged on the linearised path.
"""

import numpy as np

from .._support.types import Floats
from .problem import Problem
from .program import Goal, Program, Trial

#: Changes begin within so many moves. Later ones get their turn as the plan moves on.
_SEARCHED_MOVES = 24
_MOST_CHANGES = 60


def rounded(problem: Problem, goal: Goal, moves: Floats) -> Floats:
    """Each move takes the level that keeps the input's running sum nearest to that of `moves`."""
    moves = moves.copy()
    for j, levels in problem.levels.items():
        before, owed = goal.previous[j], 0.0
        low, high = problem.move_bounds.of(j)
        for k, wanted in enumerate(moves[:, j].tolist()):
            steps = levels - before
            excess = np.maximum(np.maximum(low - steps, steps - high), 0)
            reachable = levels[excess <= excess.min() + 1e-12 * np.ptp(levels)]
            before = moves[k, j] = reachable[np.abs(reachable - wanted - owed).argmin()]
            owed += wanted - before
    return moves


def _neighbours(problem: Problem, moves: Floats) -> Floats:
    """(count, n_moves, free inputs): with a stretch of one input set to one level, with two
    neighbours swapped, or with the rest of its plan one step earlier or later."""
    count, found = len(moves), []
    rows, firsts = np.arange(count), np.arange(min(count, _SEARCHED_MOVES))[:, None]
    lengths = np.unique(np.minimum([1, 2, 4, 8, count], count))[:, None, None]
    stretches = ((rows >= firsts) & (rows < firsts + lengths)).reshape(-1, count)
    shifts = [rows >= firsts, -1 * (rows > firsts), 1 * (rows == firsts) - (rows == firsts + 1)]
    orders = np.clip(rows + np.vstack(shifts), 0, count - 1)
    for j, levels in problem.levels.items():
        own = moves[:, j]
        options = np.vstack([own[orders], *(np.where(stretches, level, own) for level in levels)])
        options = options[(options != own).any(axis=1)]
        found.append(np.repeat(moves[None], len(options), axis=0))
        found[-1][..., j] = options
    return np.concatenate(found)


def _allowed(problem: Problem, goal: Goal, plans: Floats) -> Floats:
    if np.isinf(problem.move_bounds).all():
        return plans
    first = np.broadcast_to(goal.previous, plans[:, :1].shape)
    chosen = np.array(list(problem.levels))
    steps = np.diff(plans, axis=1, prepend=first)[..., chosen]
    excess = np.abs(problem.move_bounds.of(chosen).clip(steps) - steps)
    return plans[(excess <= 1e-12 * problem.input_spread[chosen]).all(axis=(1, 2))]


def best_levels(
    problem: Problem, program: Program, goal: Goal, relaxed: Trial, kept: Floats
) -> Floats:
    """From the best plan between the levels, and the moves `kept` from the last step."""
    chosen, old = list(problem.levels), relaxed.moves.copy()
    old[:, chosen] = kept[:, chosen]
    plans = np.array([rounded(problem, goal, own) for own in (relaxed.moves, old)])
    best, least = plans[0], np.inf
    for _ in range(_MOST_CHANGES):
        costs = program.expected_costs(goal, relaxed, plans)
        if not costs.min(initial=np.inf) < least:
            break
        best, least = plans[costs.argmin()], costs.min() * (1 - 1e-9)
        plans = _allowed(problem, goal, _neighbours(problem, best))
    return best
