"""One reservoir's Lagrangian subproblem, bounded by dynamic programmes on ever finer intervals."""

import math
from dataclasses import dataclass

import numpy as np

from reservoir_model.base.arrays import Floats, Ints
from reservoir_model.cext.bounds.trajectory import REFINEMENT_RATIO, Programme

from ...runtime.deadlines import check_deadline

FIRST_INTERVALS = 16
# The deadline is checked after about this many moves.
_MOVES_AT_ONCE = 3e7
# A search's estimate is refined until two points differ by this share of the turbines' range,
_FINEST_FLOW = 0.06
# but at most so many times.
_MOST_REFINEMENTS = 4
# In a search, so much of a cell's water is free in each step, as in a proof. The multipliers then
# learn to make it worthless, which narrows the proof's margin.
_FREE_WATER = 0.07
# Unless a grid is given, the best path is first estimated on so many points.
_FIRST_POINTS = 32
# An estimate waits for a sweep whose intervals are this share of the square of its points.
_INTERVALS_FOR_AN_ESTIMATE = 0.125
# In case that path is not the best, a margin is at most this many times the sweeps' own trend.
_MOST_TIMES_THE_TREND = 5
# A floor lies this many margins under the maximum,
_FLOOR_IN_MARGINS = 1.1
# or this many if there is only that trend to go by.
_FLOOR_IN_TRENDS = 3
# A floor that was too high is lowered by this many times as much as it lay under the maximum.
_LOWERING = 3


@dataclass(frozen=True, eq=False)
class Trajectories:
    """This stands for all the paths of storage that one pool can take in one season."""

    programme: Programme
    # The range of storage is so deep at each node.
    depths: Floats
    # The widest range of storage holds this many times what the turbines can pass in a step.
    steps_to_empty: float
    # The pool sets these columns.
    columns: Ints

    @property
    def has_storage(self) -> bool:
        return self.programme.span > 1e-5

    def find_path(self, points: int, most_refinements: int) -> int:
        """Leave about the best path in the tables' weights, and return the work that this took."""
        refinements = min(self._refinements(points), most_refinements)
        return self.programme.estimate(points, refinements, _FREE_WATER)[1]

    def best_earnings(self, points: int) -> tuple[float, int]:
        """Return what about the best path earns, and the work that this took."""
        return self.programme.estimate(points, self._refinements(points) + 1, 0.0)

    def _refinements(self, points: int) -> int:
        coarseness = max(self.steps_to_empty / points / _FINEST_FLOW, 1.0)
        return min(math.ceil(math.log(coarseness, REFINEMENT_RATIO)), _MOST_REFINEMENTS)


class Refinement:
    """A refinement sweeps forwards and backwards by turns, and halves the intervals each time.

    Each sweep drops the intervals through which no path passes a floor, as the totals of the sweep
    before show. So no path earns more than `maximum`, which is never under that floor. The floor is
    a guess, just under what the best known path earns.
    """

    def __init__(self, pool: Trajectories, points: int | None = None) -> None:
        """With `points`, the best path is estimated at once, on a grid of so many."""
        self._pool = pool
        self._points = points or _FIRST_POINTS
        self._estimates_at_once = points is not None
        self.intervals = FIRST_INTERVALS // 2
        self.maximum = np.inf
        self._last: tuple[Ints, Floats] | None = None
        self._backward = True
        self._floor = -np.inf
        # The best known path earns this.
        self._reached = -np.inf
        # Further sweeps would gain about this, to judge by the last ones alone.
        self._trend = np.inf
        # All further sweeps would gain about this.
        self.margin = np.inf if pool.has_storage else 0.0
        # The last sweep took `work`, and the next will take about `next_work`.
        self.work = 0
        self.next_work = 0.0

    @property
    def cells(self) -> float:
        """Return about how many cells the last sweep had."""
        return float(self._pool.depths.sum() / self._pool.programme.span * self.intervals)

    def sweep(self, tolerance: float, deadline: float) -> int:
        """Lower `maximum` by one more sweep, and return the work that this took.

        A maximum that is `tolerance` too high does no harm.
        """
        before = self.maximum
        work = self._seek_better_path()
        if before < np.inf:
            margins = _FLOOR_IN_MARGINS if self._knows_a_path else _FLOOR_IN_TRENDS
            self._floor = max(self._floor, before - margins * self.margin - tolerance)
        best, moves = self._best_total(deadline)
        self.next_work = moves * float(np.clip(moves / max(self.work, 1), 2, 4))
        self.work = moves
        work += moves
        if best <= self._floor and self._floor > -np.inf and before - self._floor > 2 * tolerance:
            # The floor was too high, and what it dropped is gone. So start again under it.
            self.maximum = self._floor
            self._floor -= _LOWERING * max(before - self._floor, self._trend)
            self._reached = -np.inf
            best, moves = self._start_again(deadline)
            work += moves
        self.maximum = min(max(best, self._floor), self.maximum)
        if before < np.inf:
            # The margin halves with the intervals, so what is left is about what was just gained.
            gained = before - self.maximum
            self._trend = gained if self._trend == np.inf else 0.75 * gained + self._trend / 8
        self._update_margin()
        return work

    def _seek_better_path(self) -> int:
        """Estimate the best path, if the sweeps have grown enough to afford it. Return the work."""
        is_due = self.intervals >= _INTERVALS_FOR_AN_ESTIMATE * self._points**2
        if not (is_due or self._estimates_at_once) or not self._pool.has_storage:
            return 0
        self._estimates_at_once = False
        work = self.estimate(self._points)
        self._points *= 2
        return work

    def estimate(self, points: int) -> int:
        """Seek a better path on a grid of so many points, and return the work that this took."""
        reached, work = self._pool.best_earnings(points)
        self._reached = max(self._reached, reached)
        self._update_margin()
        return work

    @property
    def _knows_a_path(self) -> bool:
        """Say whether an estimate has found a path that the sweeps have not shown to be false."""
        return -np.inf < self._reached < self.maximum

    def _update_margin(self) -> None:
        if self.maximum <= self._floor or not self._pool.has_storage:
            self.margin = 0.0
        elif self._knows_a_path:
            self.margin = min(self.maximum - self._reached, _MOST_TIMES_THE_TREND * self._trend)
        else:
            self.margin = self._trend

    def _start_again(self, deadline: float) -> tuple[float, int]:
        """Repeat all the sweeps so far, and return the last one's best total and all their work."""
        intervals = self.intervals
        self.intervals = FIRST_INTERVALS // 2
        self._last = None
        work = 0
        while self.intervals < intervals:
            best, moves = self._best_total(deadline)
            work += moves
        return best, work

    def _best_total(self, deadline: float) -> tuple[float, int]:
        """Sweep on intervals half as deep. Return the best total over the floor, and the work."""
        programme = self._pool.programme
        backward = not self._backward
        spacing = programme.span / (2 * self.intervals)
        counts = np.ceil(self._pool.depths / spacing).astype(np.intp).clip(1, None)
        starts = np.concatenate([[0], np.cumsum(counts)])
        needed = self._needed(starts)
        totals = np.full(starts[-1], -np.inf)
        first, last = slice(starts[1]), slice(starts[-2], None)
        if backward:
            first, last = last, first
        totals[first] = 0.0
        steps = len(counts) - 1
        work = 0
        at_once = max(int(_MOVES_AT_ONCE / max(self.next_work / steps, 100 * counts.max())), 1)
        for step in range(0, steps, at_once):
            check_deadline(deadline)
            stop = min(step + at_once, steps)
            work += programme.sweep(spacing, starts, totals, needed, backward, step, stop)
        self._last = starts, totals
        self._backward = backward
        self.intervals *= 2
        return float(totals[last].max()), work

    def _needed(self, starts: Ints) -> Floats:
        """Return what a path must have earned up to each cell, if it is to pass the floor."""
        if self._last is None:
            return np.full(starts[-1], -np.inf)
        coarse, totals = self._last
        with np.errstate(invalid="ignore"):
            needed = np.where(totals == -np.inf, np.inf, self._floor - totals)
        # Each cell has two halves, but a node's last cell may have one.
        halves = np.full(len(totals), 2)
        halves[coarse[1:] - 1] += np.diff(starts) - 2 * np.diff(coarse)
        return np.repeat(needed, halves)
