"""The outer front: corners such that each feasible schedule is no better than one, in every goal.

A schedule whose held goals lie between two levels cannot beat the bound at the upper level. So
that bound, placed at the lower level, is a corner. The lowest level is itself a bound.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from scipy import sparse

from reservoir_model.base.arrays import Floats
from reservoir_model.problem.lifting import lift
from reservoir_model.problem.problem import Problem
from reservoir_model.problem.rows import Rows

from ..bounds.proof import BoundError
from ..bounds.prover import Prover
from ..runtime.parallel import run_by_deadline
from .decomposition import Part, are_lengthy, worst_first
from .epsilon_constraints import leading_goal, single_problem, sweep
from .ranking import undominated
from .run import ParetoRun

# By default, an outer front has at most so many bounds.
OUTER_POINTS = 11
# A risk is bounded on so many of the hardest seasons.
_MOST_SEASONS = 2
# Up to this many reservoir-steps, a risk is bounded by one LP.
_ONE_PIECE_SIZE = 5000


def outer_front(
    parts: Sequence[Part], front: Floats, reference: Floats, count: int, run: ParetoRun
) -> Floats:
    """Return at most `count` corners. If there are none, no schedule is feasible.

    `front` holds the goals' values at the points that the search has found.
    """
    goals = parts[0].goals
    leading = leading_goal(goals)
    no_limits = np.full(len(goals), np.inf)
    bounded = [_hardest(parts, k) if goal.is_risk else parts for k, goal in enumerate(goals)]

    def least(goal: int, limits: Floats, levels_left: int) -> float:
        """Return a proven lower limit on one goal, with the others held to these limits."""
        run.report(1 - min(levels_left / count, 1.0))
        if run.clock.is_overdue:
            return -np.inf
        threads = max(1, run.threads // len(bounded[goal]))
        problems = [_to_bound(part, goal, limits) for part in bounded[goal]]
        work = partial(_proven_maximum, threads=threads)
        deadline = run.share(1 / levels_left)
        lengthy = are_lengthy(bounded[goal], run.clock.deadline)
        maxima = run_by_deadline(work, problems, deadline, run.threads, lengthy=lengthy)
        values = [-maximum * goals[goal].unit for maximum in maxima]
        return max(values) if goals[goal].is_risk or np.inf in values else sum(values)

    lowest = np.array([goal.floor for goal in goals])
    for k in range(len(goals)):
        if k != leading and not (front[:, k] == lowest[k]).any():
            lowest[k] = max(lowest[k], least(k, no_limits, count + 1))
    corners = np.zeros((0, len(goals)))
    if lowest.max() < np.inf:
        levels, values = sweep(
            lambda limits, levels_left: (
                np.inf if -np.inf in limits else least(leading, limits, levels_left)
            ),
            leading,
            np.column_stack([lowest, reference]),
            count,
            lambda: run.is_over,
            float(front[:, leading].min()) if len(front) else -np.inf,
        )
        corners = _corners(levels, values, leading)
    _check(corners, front)
    return corners


def _hardest(parts: Sequence[Part], goal: int) -> Sequence[Part]:
    """Return the seasons that look worst with the pools held. Any bound on them holds for all."""
    if len(parts) <= _MOST_SEASONS:
        return parts
    rows = []
    for part in parts:
        pools_held = part.space.simple_starts()[:1]
        values, _ = part.space.rows(pools_held)
        rows.append(values[0, part.space.rows_of(goal)])
    order = worst_first(np.column_stack([np.max(rows, axis=1), np.mean(rows, axis=1)]))
    return [parts[number] for number in order[:_MOST_SEASONS]]


def _to_bound(part: Part, goal: int, limits: Floats) -> Problem:
    """Return the problem whose maximum bounds one goal within limits on the others."""
    problem = single_problem(part, goal, limits)
    is_small_risk = part.goals[goal].is_risk and problem.inflow.size <= _ONE_PIECE_SIZE
    return _in_one_piece(problem) if is_small_risk else problem


def _proven_maximum(problem: Problem, deadline: float, *, threads: int) -> float:
    return float(Prover(lift(problem), deadline, threads).maximum)


def _in_one_piece(problem: Problem) -> Problem:
    """Repeat the risk's rows as their mean, which no seam can cut. Windows would see only some."""
    rows = problem.rows.take(np.arange(-problem.shape[1], 0) + len(problem.rows))
    mean = sparse.csr_array(rows.matrix.mean(axis=0)[None])
    tie = Rows(mean, np.array([-np.inf]), rows.upper.mean(keepdims=True))
    return replace(problem, rows=Rows.stack([problem.rows, tie], problem.columns))


def _corners(levels: list[list[float]], values: Floats, leading: int) -> Floats:
    """Return the undominated corners that follow from the bounds on a grid of levels."""
    # A bound at looser levels holds at tighter ones too.
    for axis in range(values.ndim):
        values = np.flip(np.maximum.accumulate(np.flip(values, axis), axis), axis)
    corners = np.array(list(product(*([of_goal[0], *of_goal[:-1]] for of_goal in levels))))
    corners[:, leading] = values.ravel()
    corners = corners[corners[:, leading] < np.inf]
    largest = np.finfo(float).max
    return corners[undominated(np.pad(corners.clip(-largest, None), ((0, 0), (0, 1))))]


def _check(corners: Floats, front: Floats) -> None:
    """Raise BoundError if a point of the front lies beyond the outer front."""
    for point in front:
        if not (corners <= point + 1e-9 * (1 + np.abs(point))).all(axis=1).any():
            raise BoundError(f"a feasible schedule reaches {point.tolist()}, past the outer front")
