"""Lets a proof start from the multipliers with which that of a similar problem ended.

They are only a guess, like any others. Weak duality proves the new bound on the new problem.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np

from reservoir_model.base.arrays import Floats, Ints

from ..gap_target import GapTarget
from ..subproblem import NONE
from .dual_bound import DualBound
from .rounds import DualRounds

logger = logging.getLogger(__name__)

# The last tenth of a gap takes half the work. So a proof aims at this many times the earlier gap,
_AIMED_WIDENING = 1.1
# and the earlier multipliers serve if they prove this many times that gap.
_MOST_WIDENING = 1.2
# They get this share of the earlier proof's work to show that they can,
_TRIAL_WORK = 0.25
# and this share more to do so.
_FURTHER_WORK = 1.5


@dataclass(frozen=True, eq=False)
class ProofStart:
    """These are the last multipliers of a proof, and what it took to prove its `gap` with them."""

    columns: int
    # Each of the `duals` has the key of its row in a Lagrangian with so many `stated_rows`.
    stated_rows: int
    keys: Ints
    duals: Floats
    head_values: Floats
    # Flows were priced by pieces that met so far from the schedule.
    kink_offsets: list[Floats]
    detail: float
    points: int | None
    work: float
    gap: float


class ResumableRounds(DualRounds):
    """These rounds can take up the end of an earlier proof, and hand on their own."""

    _resumed: ProofStart | None = None

    def ending(self, goal: GapTarget) -> ProofStart | None:
        """Return what a later proof can start from, or None if no search has been made."""
        if self._resumed or not self._round or goal.objective is None:
            # Handing on the first gap keeps a series of small changes from widening it.
            return self._resumed
        return ProofStart(
            columns=self._subproblem.columns,
            stated_rows=self._searched.stated_rows,
            keys=self._searched.keys,
            duals=self._last.duals,
            head_values=self._last.head_values,
            kink_offsets=[kink - self._kinks[0] for kink in self._kinks],
            detail=self._promising.dual.detail,
            points=self._promising.points,
            work=self._promising.work,
            gap=goal.gap_of(self.maximum),
        )

    def resume(self, start: ProofStart, goal: GapTarget, deadline: float) -> bool:
        """Prove a bound with earlier multipliers, and return whether it is about as tight."""
        fits = (start.columns, len(start.head_values)) == (self._subproblem.columns, self._size)
        if not fits or goal.objective is None:
            return False
        bound = self._bound_at(start, goal, deadline)
        aim = replace(goal, gap=max(goal.gap, _AIMED_WIDENING * start.gap))
        widest = max(goal.gap, _MOST_WIDENING * start.gap)
        with self._on_threads() as each:
            self._refine(bound, aim, 0.0, _TRIAL_WORK * start.work, deadline, each)
            if goal.gap_of(bound.maximum - bound.margin) <= widest:
                self._refine(bound, aim, 0.0, _FURTHER_WORK * start.work, deadline, each)
        serves = goal.gap_of(self.maximum) <= widest
        logger.info("The earlier multipliers %s.", "served again" if serves else "no longer serve")
        if serves:
            self._resumed = start
        return serves

    def _bound_at(self, start: ProofStart, goal: GapTarget, deadline: float) -> DualBound:
        """Return the bound with the earlier multipliers on all rows but the LP's own cuts."""
        # Each kink keeps its place beside the schedule, which has moved.
        moved = self._schedule(goal)
        kinks = [moved[: start.columns] + offset[: start.columns] for offset in start.kink_offsets]
        dual = self._built(start.detail, kinks, deadline)
        rows = self._subproblem.rows
        cuts = np.flatnonzero((self._subproblem.owners != NONE) & (rows.lower < rows.upper))
        is_later = start.keys >= start.stated_rows
        first_cut = cuts[0] if len(cuts) else dual.stated_rows
        is_known = is_later | (start.keys < first_cut)
        keys = (start.keys + is_later * (dual.stated_rows - start.stated_rows))[is_known]
        _, here, there = np.intersect1d(dual.keys, keys, return_indices=True)
        duals = dual.duals.copy()
        duals[here] = start.duals[is_known][there]
        return DualBound(dual, duals, start.head_values, self._cutoff, start.points)
