"""Minimises a large case's dual function from the multipliers of a local optimum.

On a large case a proof costs as much as a search. So the searches follow one another from coarse
grids to fine ones, and only the last multipliers are proven closely.
"""

import logging
from dataclasses import replace

from ..gap_target import GapTarget
from .dual_bound import Map
from .plans import Search
from .resumption import ResumableRounds

logger = logging.getLogger(__name__)

# An optimum's multipliers ignore that a pool could run at another head. This search mends that,
_ROUGH = Search(steps=14, points=5, kinks=0, size=0.05, decay=4, refinements=0)
# unless their gap is under this already.
_GAP_FOR_A_ROUGH_SEARCH = 3e-3
# Then come one or two searches that price flows by pieces,
_COARSE = Search(steps=40, points=7, kinks=1, size=0.1, decay=3, refinements=0)
_COARSE_ALONE = Search(steps=40, points=7, kinks=1, size=0.04, decay=15, refinements=1)
_FINE = Search(steps=50, points=14, kinks=1, size=0.04, decay=20, refinements=0)
# or one that does not, past so many reservoir-steps.
_LARGEST_FOR_KINKS = 30_000
_PLAIN = Search(steps=14, points=7, kinks=0, size=0.012, decay=6, refinements=0)
# There the tables take most of the memory, so they have at most this detail.
_MOST_DETAIL = 1.25
# The last proof may make so many moves for each reservoir-step,
_PROOF_MOVES = 1.3e5
# or past this size fewer, as one over the size to this power.
_FULL_SIZE = 6000
_FADING = 0.6
# Up to that size a finer sweep is cheap, so it aims at this share of the goal's gap.
_AIM = 0.8
# It ends once its margin is this share of the gap.
_LAST_MARGIN = 0.07
# Before a fine search, a proof with so many moves a step shows whether that is needed.
_TRIAL_MOVES = 2e4
# A gap that is still over this gets the usual rounds too.
_WIDE_GAP = 8e-3


class Descent(ResumableRounds):
    """The first call of `improve` makes the descent. Any later one goes on in rounds."""

    def improve(self, goal: GapTarget, deadline: float, *, thoroughly: bool) -> bool:
        if self._round or goal.objective is None:
            return super().improve(goal, deadline, thoroughly=thoroughly)
        with self._on_threads() as each:
            in_time = self._descend(goal, deadline, each)
        logger.info("The descent ended at a gap of %.4f%%.", 100 * goal.gap_of(self.maximum))
        if thoroughly or goal.gap_of(self.maximum) > _WIDE_GAP:
            return super().improve(goal, deadline, thoroughly=thoroughly)
        return in_time

    def _descend(self, goal: GapTarget, deadline: float, each: Map) -> bool:
        """Search and prove, and return whether the deadline left room for every search."""
        aim = replace(goal, gap=_AIM * goal.gap) if self._size <= _FULL_SIZE else goal
        is_rough = self._limit(goal) > _GAP_FOR_A_ROUGH_SEARCH
        searches = [_ROUGH] if is_rough else []
        has_kinks = self._size <= _LARGEST_FOR_KINKS and len(self._subproblem.pools) > 1
        if not has_kinks:
            searches.append(_PLAIN)
        else:
            searches.append(_COARSE if is_rough else _COARSE_ALONE)
        in_time = True
        for search in searches:
            in_time &= self._search_in_time(search, goal, deadline, each)
        if has_kinks and not is_rough:
            self._prove_last(goal, _TRIAL_MOVES * self._size, deadline, each)
        needs_more = has_kinks and (is_rough or self._limit(goal) > aim.gap)
        if needs_more:
            in_time &= self._search_in_time(_FINE, goal, deadline, each)
        if needs_more or not has_kinks:
            self._prove_last(goal, 0.0, deadline, each)
        work = _PROOF_MOVES * self._size * min(_FULL_SIZE / self._size, 1) ** _FADING
        self._refine(self._promising, aim, _LAST_MARGIN, work, deadline, each)
        return in_time

    def _search_in_time(self, search: Search, goal: GapTarget, deadline: float, each: Map) -> bool:
        """Improve the multipliers, and return whether there was time for all the steps."""
        step_work = self._work_scale * search.step_cost
        steps = int(min(search.steps, self._work_until(deadline) / 3 / step_work))
        if not steps or goal.is_stopped():
            return False
        self._search(search._replace(steps=steps), goal, deadline, each)
        self._round = 1
        return steps == search.steps

    def _prove_last(self, goal: GapTarget, work: float, deadline: float, each: Map) -> None:
        """Begin a proof with the last search's multipliers, and give it so much work."""
        detail = self._details(goal)[0]
        if self._size > _LARGEST_FOR_KINKS:
            detail = min(detail, _MOST_DETAIL)
            self._duals_at.clear()
        dual = self._lagrangian(detail, deadline)
        # The search's own tables are no longer needed, and this lets their memory go.
        self._last = replace(self._last, duals=dual.duals_from(self._searched, self._last.duals))
        self._searched = dual
        self._promising = self._bound_at_last(detail, deadline)
        self._refine(self._promising, goal, 0.0, work, deadline, each)
