"""Branch and bound on the binaries that the Lagrangian mixes, with new multipliers in each branch.

Every schedule lies in one of the leaves, so the highest of their bounds holds at any time.
"""

import logging
from dataclasses import dataclass, field, replace

import numpy as np

from reservoir_model.base.arrays import Floats
from reservoir_model.problem.intervals import Box
from reservoir_model.problem.tightening import narrow_by

from ..gap_target import GapTarget
from ..subproblem import Subproblem
from .decomposition import Lagrangian
from .dual_bound import DualBound, Map
from .plans import Search
from .subgradient import Averages, search_duals

logger = logging.getLogger(__name__)

# Each branch makes this search.
_SEARCH = Search(steps=60, points=20, kinks=0, size=0.03, decay=30)
# Its tables have this detail in the search.
_SEARCH_DETAIL = 0.25
# A leaf is split once its margin is under this share of its gap.
_MARGIN_TO_SPLIT = 0.3
# A split is kept if its two bounds gain this share of the gap, on average.
_LEAST_GAIN = 0.04
# The work that follows this share of all goes only into finer intervals.
_SPLITTING_SHARE = 0.7
# A binary counts as mixed if its mean is at least this far from 0 and 1.
_LEAST_MIXING = 0.04
# Building a branch's tables takes as long as so many moves for each reservoir-step.
_WORK_TO_BUILD = 1e5


@dataclass(frozen=True, eq=False)
class Leaf:
    """A part of the box, with the end of a search for its multipliers, and their `bound`."""

    subproblem: Subproblem
    searched: Lagrangian
    last: Averages
    bound: DualBound
    # The leaves that this one was split from have proven this.
    ceiling: float = np.inf
    # Splitting on these binaries has gained too little.
    tried: list[int] = field(default_factory=list)

    @property
    def maximum(self) -> float:
        return min(self.bound.maximum, self.ceiling)


class Tree:
    """A tree always refines or splits its highest leaf, since that one sets the `maximum`."""

    def __init__(self, root: Leaf, first_duals: Floats, cutoff: float) -> None:
        """`first_duals` are on all rows of the root's subproblem, whose box holds the `cutoff`."""
        self._leaves = [root]
        self._first_duals = first_duals
        self._cutoff = cutoff
        # The leaves that have met the goal have at most this bound.
        self._closed = cutoff
        self.splits = 0
        self.work = 0.0

    @property
    def maximum(self) -> float:
        return max([self._closed, *(leaf.maximum for leaf in self._leaves)])

    def grow(self, goal: GapTarget, work: float, deadline: float, each: Map) -> None:
        """Go on until the goal is met, nothing more can be gained, or this work is done."""
        most_work = self.work + work
        splits_until = self.work + _SPLITTING_SHARE * work
        while self._leaves and not goal.is_met(self.maximum):
            leaf = max(self._leaves, key=lambda leaf: leaf.maximum)
            column = None
            if self.work < splits_until and self._is_sharp(leaf.bound, leaf, goal):
                column = self._most_mixed(leaf, goal)
            if column is not None:
                self._split(leaf, column, goal, most_work, deadline, each)
            elif not self._refine(leaf.bound, goal, most_work - self.work, deadline, each):
                return

    def _split(
        self,
        leaf: Leaf,
        column: int,
        goal: GapTarget,
        most_work: float,
        deadline: float,
        each: Map,
    ) -> None:
        """Bound both values of a binary, and put those in the leaf's place if that gains enough."""
        leaf.tried.append(column)
        children = []
        limits = []
        for value in (0, 1):
            child = self._child(leaf, column, value, deadline, each)
            if child is None:
                limits.append(-np.inf)
                continue
            while not self._is_sharp(child.bound, leaf, goal):
                if not self._refine(child.bound, goal, most_work - self.work, deadline, each):
                    break
            children.append(child)
            limits.append(child.bound.maximum - child.bound.margin)
        # A split that gains nothing on either side would only double the work.
        limit = leaf.bound.maximum - leaf.bound.margin
        gaps = (100 * goal.gap_of(maximum) for maximum in (limit, *limits))
        logger.debug("A split takes a gap of %.4f%% to %.4f%% and %.4f%%.", *gaps)
        if sum(limits) / 2 >= limit - _LEAST_GAIN * goal.distance(limit):
            return
        self.splits += 1
        self._leaves.remove(leaf)
        for child in children:
            if goal.is_met(child.maximum):
                self._closed = max(self._closed, child.maximum)
            else:
                self._leaves.append(child)

    @staticmethod
    def _is_sharp(bound: DualBound, leaf: Leaf, goal: GapTarget) -> bool:
        """Say whether a bound's margin is small beside a leaf's gap, or has ceased to matter."""
        is_small = bound.margin <= _MARGIN_TO_SPLIT * goal.distance(leaf.maximum) < np.inf
        return is_small or goal.is_met(bound.maximum)

    def _refine(
        self, bound: DualBound, goal: GapTarget, work: float, deadline: float, each: Map
    ) -> bool:
        """Sweep a bound's pools once more, and return whether any sweep fitted in the work."""
        before = bound.work
        tolerance = 0.02 * goal.distance(self.maximum)
        bound.refine(
            work, deadline, enough=lambda: bound.work > before, tolerance=tolerance, each=each
        )
        self.work += bound.work - before
        return bound.work > before

    def _most_mixed(self, leaf: Leaf, goal: GapTarget) -> int | None:
        """Return a binary that is mixed in a pool which earns much more than on the schedule."""
        assert goal.values is not None
        subproblem = leaf.subproblem
        dual = leaf.bound.dual
        values = leaf.last.values
        binaries = np.setdiff1d(subproblem.integer, leaf.tried)
        lower, upper = subproblem.box[binaries]
        binaries = binaries[(lower > -0.5) & (lower < 0.5) & (upper > 0.5) & (upper < 1.5)]
        binaries = binaries[dual.is_set_by_pools[binaries] | (dual.rest.upper[binaries] > 0)]
        mixing = np.minimum(values[binaries], 1 - values[binaries])
        schedule = np.append(goal.values, values[len(goal.values) :])
        excess = leaf.bound.excess_over(schedule).clip(0) + 1e-6 * goal.scale
        weights = np.full(len(values), excess.mean())
        for pool, of_pool in zip(dual.pools, excess, strict=True):
            weights[pool.columns] = of_pool
        scores = np.where(mixing > _LEAST_MIXING, mixing * weights[binaries], 0.0)
        return int(binaries[scores.argmax()]) if scores.any() else None

    def _child(
        self, leaf: Leaf, column: int, value: int, deadline: float, each: Map
    ) -> Leaf | None:
        """Return the part of a leaf in which a binary has this value, or None if it is empty."""
        box = Box(leaf.subproblem.box.lower.copy(), leaf.subproblem.box.upper.copy())
        box.lower[column] = box.upper[column] = value
        narrow_by(box, leaf.subproblem.links, leaf.subproblem.rows)
        if box.is_empty:
            return None
        subproblem = replace(leaf.subproblem, box=box)
        values = leaf.last.values
        searched, proven = (
            Lagrangian(subproblem, self._first_duals, deadline, detail=detail, values=values)
            for detail in (_SEARCH_DETAIL, leaf.bound.dual.detail)
        )
        duals = searched.duals_from(leaf.searched, leaf.last.duals)
        last = search_duals(searched, duals, values, _SEARCH, deadline, each)
        duals = proven.duals_from(searched, last.duals)
        self.work += last.work + _WORK_TO_BUILD * proven.size
        bound = DualBound(proven, duals, last.head_values, self._cutoff)
        return Leaf(subproblem, searched, last, bound, leaf.maximum, list(leaf.tried))
