"""Minimises the dual function of a case with integers, from the duals of the discrete search's LP.

Those duals are close to the best. So two searches with short steps are enough, and most of the work
goes into the proof. Where a wide gap is left, the usual rounds follow, and then branch and bound.
"""

import logging
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...runtime import time_shares
from ...runtime.deadlines import OutOfTime
from ...runtime.time_budget import part_way
from ..gap_target import GapTarget
from .branching import Leaf, Tree
from .descent import Descent
from .dual_bound import Map
from .plans import Search
from .rounds import DualRounds

logger = logging.getLogger(__name__)

# A small case makes these searches, and a large one these.
_SEARCHES = (
    Search(steps=60, points=20, kinks=0, size=0.008, decay=30),
    Search(steps=60, points=40, kinks=0, size=0.004, decay=30),
)
_SEARCHES_WHEN_LARGE = (
    Search(steps=25, points=10, kinks=0, size=0.008, decay=10, refinements=0),
    Search(steps=40, points=14, kinks=0, size=0.006, decay=30, refinements=1),
)
# `tight` goes on with this one, on ever finer grids,
_FURTHER = Search(steps=100, points=70, kinks=0, size=0.003, decay=30)
# while each leaves at most this share of the gap.
_LEAST_PROGRESS = 0.8
# Up to this size in reservoir-steps, a case is small.
_SMALL = 400
# A move costs several times as much where units have flows, so by default such a proof ends here.
_GAP_WITH_UNIT_FLOWS = 1.2e-3
# The second search is left out if the first comes within this share of the gap that is aimed at.
_NEAR = 0.7
# A gap is wide if very fine intervals would leave this many times the gap that is aimed at.
_WIDE = 3
# A proof shows what very fine intervals would leave once its margin is this share of the gap,
_TRIAL_MARGIN = 0.5
# for which it may make this many times the moves of its search.
_TRIAL_WORK = 1.5
# The last proof goes on to this share of the gap.
_LAST_MARGIN = 0.08
# With no LP to solve, a small case can afford this many times the work that its gap is worth.
_WORK_WHEN_SMALL = 1.4
# The last proof may always make so many moves for each reservoir-step.
_LEAST_PROOF_MOVES = 2e5


class DiscreteRounds(Descent):
    """The first call of `improve` makes the two searches. Any later one only goes further."""

    _root: Leaf | None = None
    _tree: Tree | None = None

    @property
    def maximum(self) -> float:
        """Return the least that the Lagrangian or its branches have proven."""
        return min(super().maximum, self._tree.maximum if self._tree else np.inf)

    def improve(self, goal: GapTarget, deadline: float, *, thoroughly: bool) -> bool:
        if goal.objective is None:
            return DualRounds.improve(self, goal, deadline, thoroughly=thoroughly)
        units = (pool.units for pool in self._subproblem.pools)
        if not thoroughly and any(each and each.flow is not None for each in units):
            goal = replace(goal, gap=max(goal.gap, _GAP_WITH_UNIT_FLOWS))
        in_time = True
        if self._root is None:
            with self._on_threads() as each:
                in_time = self._descend(goal, deadline, each)
        is_wide = self._size <= _SMALL and self._limit(goal) > _WIDE * goal.gap
        if thoroughly:
            share = time_shares.ROUNDS_BEFORE_BRANCHING if self._size <= _SMALL else 1.0
            by = part_way(deadline, share)
            with suppress(OutOfTime):
                self._descend_further(goal, by)
                DualRounds.improve(self, goal, by, thoroughly=True)
        elif is_wide:
            in_time &= DualRounds.improve(self, goal, deadline, thoroughly=False)
        if thoroughly or (is_wide and self._limit(goal) > _WIDE * goal.gap):
            work = self._work_until(deadline) if thoroughly else self._budget(goal)
            with self._on_threads() as each:
                self._branch(goal, work, deadline, each)
        return in_time or goal.is_met(self.maximum)

    def _descend(self, goal: GapTarget, deadline: float, each: Map) -> bool:
        is_small = self._size <= _SMALL
        first, second = _SEARCHES if is_small else _SEARCHES_WHEN_LARGE
        in_time = self._search_in_time(first, goal, deadline, each)
        if is_small:
            self._try_last(goal, deadline, each)
        if not is_small or self._limit(goal) > _NEAR * goal.gap:
            in_time &= self._search_in_time(second, goal, deadline, each)
            self._try_last(goal, deadline, each)
        work = self._budget(goal) * (_WORK_WHEN_SMALL if is_small else 1.0) - self._work
        work = max(work, _LEAST_PROOF_MOVES * self._size)
        if not is_small or self._limit(goal) <= _WIDE * goal.gap:
            self._refine(self._promising, goal, _LAST_MARGIN, work, deadline, each)
        logger.info("The descent ended at a gap of %.4f%%.", 100 * goal.gap_of(self.maximum))
        return in_time

    def _descend_further(self, goal: GapTarget, deadline: float) -> None:
        """Go on to finer intervals and finer grids, for as long as the short steps gain."""
        search = _FURTHER
        with self._on_threads() as each:
            while not self._kinks and not goal.is_met(self.maximum):
                self._refine(self._promising, goal, _LAST_MARGIN, np.inf, deadline, each)
                before = self._limit(goal)
                self._search_in_time(search, goal, deadline, each)
                self._try_last(goal, deadline, each)
                if self._limit(goal) > _LEAST_PROGRESS * before:
                    break
                search = search._replace(points=2 * search.points)
            self._refine(self._promising, goal, _LAST_MARGIN, np.inf, deadline, each)

    def _try_last(self, goal: GapTarget, deadline: float, each: Map) -> None:
        """Prove a bound with the last search's multipliers, far enough to see its limit."""
        points = self._points if self._size <= _SMALL else None
        bound = self._bound_at_last(self._details(goal)[0], deadline, points)
        self._refine(bound, goal, _TRIAL_MARGIN, _TRIAL_WORK * self._last.work, deadline, each)
        self._promising = bound
        self._root = Leaf(self._subproblem, self._searched, self._last, bound)

    def _branch(self, goal: GapTarget, work: float, deadline: float, each: Map) -> None:
        """Branch on the binaries until the goal is met, or this much more work is done."""
        assert self._root is not None
        if goal.is_met(self.maximum):
            return
        self._tree = self._tree or Tree(self._root, self._lp_duals, self._cutoff)
        self._tree.grow(goal, work, deadline, each)
        logger.info("Branch and bound has made %d splits.", self._tree.splits)
