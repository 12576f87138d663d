"""Successive linear programming, with a trust region for each variable.

A variable that oscillates has its region halved, and one that keeps to its edge has it widened.
That lets variables converge on the kinks of their curves without slowing all the others.
"""

import logging
from typing import NamedTuple

import numpy as np

from reservoir_model.base.arrays import Floats, Ints
from reservoir_model.problem.problem import Problem

from ..evaluation.run import Run
from ..evaluation.search_space import SearchSpace
from ..runtime.deadlines import is_past
from ..runtime.population import Population, is_better
from .linearisation import Bases, Lineariser
from .ridges import RidgeLineariser

logger = logging.getLogger(__name__)

MOST_STEPS = 150
# The polish ends after more than this many steps in a row that set no record.
_MOST_SETBACKS = 25
# So many steps count as the first ones, in which a polish may have to show that it is worthwhile.
_FIRST_STEPS = 20
# This is the radius of a column whose moves need no limit.
_UNLIMITED = 1e9
# A step that promises less than this share of the objective is not taken.
_PRECISION = 1e-8
# With own variables, the objective is often a large cost of which the water moves only a little.
_PRECISION_WITH_OWN_VARIABLES = 1e-10
# In time blocks, where steps are costly, ten of them must gain this share of the objective.
_WORTHWHILE_IN_BLOCKS = 6e-5
# On a problem of `_LARGE` reservoir-steps or more, ten steps must gain this share.
_WORTHWHILE_WHEN_LARGE = 3e-6
_LARGE = 2000
# A local optimum that is worse than the best schedule by this share is another optimum than its.
_OTHER_OPTIMUM = 1e-6
# On going back to the best schedule, its trust region shrinks to this share.
_RADIUS_ON_RETURN = 0.1


class Convergence(NamedTuple):
    """These settings say how boldly a polish starts, and how early it ends."""

    # This is the first trust region, as a share of each variable's range.
    radius: float = 0.1
    # Once a step would gain less than this share of the objective, only feasibility is sought.
    enough: float = 0.0
    # The polish gives up if its first steps do not take it past this signed objective.
    must_pass: float = -np.inf


FULL = Convergence()


def first_radius(
    space: SearchSpace, lineariser: Lineariser, values: Floats, share: float = 0.1
) -> Floats:
    """Return each column's trust radius, which is a share of its range if it needs a limit."""
    width = space.box.upper - space.box.lower
    width = np.where(np.isfinite(width), np.abs(width), 100 * (1 + np.abs(values)))
    radius = np.full(len(values), _UNLIMITED)
    radius[lineariser.limited] = share * width[lineariser.limited] + 1e-6
    return radius


def polish(
    run: Run, start: Population, convergence: Convergence = FULL, bases: Bases | None = None
) -> Population:
    """Return the best candidate on the way from `start` to a local optimum."""
    if is_past(run.deadline):
        return start
    state = _Polish(run, start, convergence, bases)
    reason = "the run reached a limit"
    try:
        reason = state.run_to_end()
    finally:
        logger.info(
            "The polish ended after %d LPs at objective %.10g and violation %.3g: %s.",
            state.steps,
            run.space.problem.sense * state.best.objective[0],
            state.best.violation[0],
            reason,
        )
    return state.best


class _TrustRegion:
    """Each column may move by its own `radius` in one step."""

    def __init__(self, radius: Floats, limited: Ints) -> None:
        self.radius = radius
        self._limited = limited
        self._widest = 5 * radius[limited]
        self._narrowest = 1e-8 * self._widest
        self._last_move = np.zeros(len(limited))

    def shrink(self, factor: float) -> None:
        self.radius[self._limited] *= factor

    def adapt(self, move: Floats, largest_factor: float) -> None:
        """Narrow the columns that have turned back, and widen those that press on."""
        move = move[self._limited]
        radius = self.radius[self._limited]
        used = np.abs(move) / radius
        factor = np.ones(len(move))
        factor[(move * self._last_move > 0) & (used > 0.99)] = 1.3
        factor[(move * self._last_move < 0) & (used > 0.1)] = 0.5
        radius *= np.minimum(factor, largest_factor)
        self.radius[self._limited] = np.clip(radius, self._narrowest, self._widest)
        self._last_move = np.where(used > 0.1, move, self._last_move)


class _Polish:
    """One polish takes every step that the LP proposes, even a worse one, and keeps the best."""

    def __init__(
        self, run: Run, start: Population, convergence: Convergence, bases: Bases | None
    ) -> None:
        space = run.space
        self._run = run
        self._space = space
        self._enough = convergence.enough
        self._must_pass = convergence.must_pass
        self._precision = _PRECISION_WITH_OWN_VARIABLES if len(space.problem.own) else _PRECISION
        self._lineariser = Lineariser(space.lifted, space.may_spill, space.threads, bases)
        if (
            any(site.reservoir.spillway for site in space.problem.layout.sites)
            and not self._lineariser.blocks.are_used
        ):
            self._lineariser = RidgeLineariser(space.lifted, space.may_spill, space.threads)
        self._worthwhile = _worthwhile_gain(space.problem, self._lineariser.blocks.are_used)
        self._best_objectives: list[float] = []
        self.steps = 0
        self.best = start
        self._current = start
        self._values = self._columns_of(start)
        radius = first_radius(space, self._lineariser, self._values, convergence.radius)
        self._region = _TrustRegion(radius, self._lineariser.limited)
        self._radius_at_best = radius.copy()
        self._record: float | None = None
        self._setbacks = 0

    def run_to_end(self) -> str:
        """Take steps until one of the stopping rules holds, and return that rule in words."""
        if not np.isfinite(self._values).all():
            return "the model is undefined at the start"
        while self.steps < MOST_STEPS:
            if self._has_slowed():
                return "the last ten steps gained too little"
            is_behind = self.best.violation[0] == 0 and self.best.objective[0] <= self._must_pass
            if is_behind and self.steps >= _FIRST_STEPS:
                return "its first steps left it behind"
            if is_past(self._run.deadline):
                return "the time was up"
            if self._enough == np.inf and self._current.violation[0] == 0:
                return "the schedule is feasible"
            self.steps += 1
            reason = self._take_step()
            if reason is not None:
                return reason
        return "it had taken the most steps allowed"

    def _take_step(self) -> str | None:
        """Solve one LP and follow it. Return the reason if the polish should end."""
        run, space, current = self._run, self._space, self._current
        step = self._lineariser.step(self._values, self._region.radius, run.deadline)
        if step is None:
            if run.is_over:
                return "the run reached a limit"
            self._region.shrink(0.5)
            return None
        size = space.problem.size_of(current.objective[0]) + 1e-6
        if current.violation[0] == 0 and step.gain <= max(self._precision, self._enough) * size:
            if not self._is_at_worse_optimum(current, size):
                return "no step promised a gain"
            self._return_to_best()
            return None
        trial = run.evaluate(space.encode(self._values + step.move)[None])
        if not np.isfinite(trial.violation[0]):
            self._region.shrink(0.25)
            return None
        if is_better(trial, self.best)[0]:
            self.best = trial
            self._radius_at_best = self._region.radius.copy()

        self._count_setbacks(trial, size, restores=step.restores)
        if self._setbacks > _MOST_SETBACKS:
            if self._is_at_worse_optimum(trial, size):
                self._return_to_best()
                return None
            return "too many steps in a row set no record"
        largest_factor = 0.5 if self._setbacks >= 2 else np.inf
        if self._enough and step.restores and step.gain <= self._enough * size:
            largest_factor = 0.1
        self._region.adapt(step.move, largest_factor)
        self._move_to(trial)
        return None

    def _is_at_worse_optimum(self, last: Population, size: float) -> bool:
        """Say whether a long step has led away from the best schedule, before it was polished."""
        shortfall = self.best.objective[0] - last.objective[0]
        is_feasible = last.violation[0] == 0
        return bool(is_feasible and shortfall > max(_OTHER_OPTIMUM, self._enough) * size)

    def _count_setbacks(self, trial: Population, size: float, *, restores: bool) -> None:
        """Count the steps since the last record: in objective, or while infeasible in violation."""
        if not restores:
            improved = trial.violation[0] < 0.99 * self._current.violation[0]
        elif self._record is None:
            improved = True
        else:
            improved = trial.objective[0] > self._record + self._precision * size
        if improved:
            self._record = trial.objective[0] if restores else None
            self._setbacks = 0
        else:
            self._setbacks += 1

    def _has_slowed(self) -> bool:
        """Record the best objective, and say whether the last ten steps were not worthwhile."""
        if not (self._worthwhile and self.best.violation[0] == 0):
            return False
        if self._current.violation[0] >= 1e-3:
            return False
        objective = self.best.objective[0]
        self._best_objectives.append(objective)
        if len(self._best_objectives) <= 10:
            return False
        gained = objective - self._best_objectives[-11]
        return bool(gained < self._worthwhile * self._space.problem.size_of(objective))

    def _move_to(self, candidate: Population) -> None:
        self._current = candidate
        self._values = self._columns_of(candidate)

    def _columns_of(self, candidate: Population) -> Floats:
        return self._space.lifted.complete(self._space.decode(candidate.candidates[0]))

    def _return_to_best(self) -> None:
        """Start again from the best schedule, with a narrower trust region than it had."""
        self._move_to(self.best)
        self._region = _TrustRegion(self._radius_at_best, self._lineariser.limited)
        self._region.shrink(_RADIUS_ON_RETURN)
        self._radius_at_best = self._region.radius.copy()
        self._record = None
        self._setbacks = 0


def _worthwhile_gain(problem: Problem, is_in_blocks: bool) -> float:
    """Return the share of the objective that ten steps must gain, or 0 if any gain will do."""
    if is_in_blocks:
        return _WORTHWHILE_IN_BLOCKS
    if problem.inflow.size >= _LARGE and not len(problem.own):
        return _WORTHWHILE_WHEN_LARGE
    return 0.0
