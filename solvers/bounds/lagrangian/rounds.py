"""Minimises the dual function in rounds: a search for multipliers, and then a proof with them.

A round proves only enough to compare its multipliers with the last, and the best get a full proof.
Work is counted in moves of the dynamic programme, so with no deadline the bound depends on neither
the machine nor the threads.
"""

import logging
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from operator import attrgetter

import numpy as np

from reservoir_model.base.arrays import Floats
from reservoir_model.problem.problem import Problem

from ...runtime.deadlines import seconds_left
from ..envelopes import thinned
from ..gap_target import NOMINAL_GAP, GapTarget
from ..lp.cutoff import narrowed_relaxation
from ..lp.relaxation import RelaxedSolution
from ..subproblem import Subproblem
from .decomposition import Lagrangian
from .dual_bound import DualBound, Map, quick_bound
from .effort import work_worth
from .functions import linear_definitions
from .kinks import kinks_around
from .plans import Search, search_of_round
from .subgradient import Averages, search_duals

logger = logging.getLogger(__name__)

# Up to this size, the best schedule's value narrows the box. A larger case has too much room.
_LARGEST_TO_NARROW = 1000
# The cutoff lies this share under that value, so that a false bound would still show.
_CUTOFF_MARGIN = 1e-7
# Over this gap, the LP is solved again on the narrower box.
_GAP_TO_SOLVE_AGAIN = 0.1
# A problem this small has the finest tables, and gains nothing from threads.
_SMALL = 100
# To fit its work, a search may take as little as this share of its steps.
_LEAST_SHARE_OF_STEPS = 0.7
# A search may take this share of the work that is left.
_SEARCH_SHARE = 0.65
# A grid this many times as fine as a search's shows the paths that it has missed.
_FINER_GRID = 2.7
# A round gains about this share of what the last one did.
_NEXT_GAIN = 0.3
# A round is idle if it gains less than this share of the gap.
_WORTHWHILE = 0.05
# Over this gap, it counts only as half an idle round.
_GAP_FOR_PATIENCE = 4e-3
# Within a round, a proof ends when its margin is this share of the gap,
_MARGIN_IN_A_ROUND = 0.3
# or when it has taken this share of the search's work.
_PROOF_SHARE = 0.15
# It goes further if very fine intervals would leave only this share of the goal's gap.
_WITHIN_REACH = 0.85
# The last proof goes on to this share of the gap,
_LAST_MARGIN = 0.07
# or for `tight` to this share.
_THOROUGH_MARGIN = 0.015
# The last proof may add this share of the work so far,
_LAST_WORK = 1 / 3
# or this share where the bound is all that is asked for.
_LAST_WORK_WITH_NO_SCHEDULE = 0.8
# Under this gap, the errors of the tables begin to count.
_GAP_FOR_FINE_TABLES = 6e-4


class DualRounds:
    """This holds the `best` Lagrangian bound so far, starting with one at the LP's duals.

    The search only proposes multipliers, and each bound is proven apart from it. Each method raises
    OutOfTime at its deadline, and `best` then still holds.
    """

    def __init__(
        self,
        subproblem: Subproblem,
        duals: Floats,
        values: Floats,
        lp_maximum: float,
        threads: int,
        deadline: float,
    ) -> None:
        # The rounds start from this solution of the LP. Its maximum leaves out the constant.
        self.relaxed = RelaxedSolution(lp_maximum, values, subproblem=subproblem, duals=duals)
        self._threads = threads
        self._size = sum(len(pool.storage) for pool in subproblem.pools)
        self._cutoff = -np.inf
        self._work = 0.0
        self._seconds = 0.0
        self._start(deadline)
        # This is the tightest bound so far.
        self.best: DualBound = self._promising

    @property
    def maximum(self) -> float:
        """Return the least that the LP or the Lagrangian has proven."""
        return min(self.best.maximum, self.relaxed.maximum)

    @property
    def _subproblem(self) -> Subproblem:
        assert self.relaxed.subproblem is not None
        return self.relaxed.subproblem

    @property
    def _lp_duals(self) -> Floats:
        assert self.relaxed.duals is not None
        return self.relaxed.duals

    def _start(self, deadline: float) -> None:
        """Begin the rounds at the LP's solution."""
        values = self.relaxed.values
        assert values is not None
        dual = Lagrangian(self._subproblem, self._lp_duals, deadline, values=values)
        started = time.perf_counter()
        with self._on_threads() as each:
            # This is the bound that would be tightest on very fine intervals.
            self._promising: DualBound = quick_bound(dual, deadline, each, self._cutoff)
        self._searched = dual
        self._last = Averages(dual.duals, values, np.zeros(dual.size), 0)
        # These are the dual functions that were last built, by their detail and number of kinks.
        self._duals_at = {(dual.detail, 0): dual}
        self._kinks: list[Floats] = []
        self._points = 0
        self._round = 0
        self._idle = 0.0
        # The last round gained this. The first says little of the next, which prices by pieces.
        self._gained = np.inf
        self._work += self._promising.work
        self._seconds += time.perf_counter() - started
        # A step of the search takes about this times its `step_cost`.
        self._work_scale = float(dual.size)

    def narrow(self, goal: GapTarget, problem: Problem, deadline: float) -> None:
        """Narrow the box, once, to the schedules that are about as good as the goal's."""
        if goal.objective is None or self._cutoff > -np.inf or self._size > _LARGEST_TO_NARROW:
            return
        self._cutoff = goal.objective - _CUTOFF_MARGIN * (goal.scale + abs(goal.objective))
        before = replace(self.relaxed, maximum=self.maximum)
        wide = _GAP_TO_SOLVE_AGAIN * goal.scale
        after = narrowed_relaxation(before, problem, self._cutoff, wide, deadline)
        self._duals_at.clear()
        if after.maximum < before.maximum:
            self.relaxed = after
            self._start(deadline)
        else:
            self.relaxed = replace(self.relaxed, subproblem=after.subproblem)

    def improve(self, goal: GapTarget, deadline: float, *, thoroughly: bool) -> bool:
        """Go on until the goal is met, rounds are idle, or the work that the gap is worth is done.

        `thoroughly`, only the deadline limits the work. Returns False if the deadline ended it.
        """

        def allowed() -> float:
            return np.inf if thoroughly else self._budget(goal) - self._work

        in_time = True
        most_idle = 3 if thoroughly else 1
        with self._on_threads() as each:
            while not goal.is_met(self.maximum) and self._idle < most_idle:
                plan = self._plan(goal, allowed())
                timed = self._plan(goal, min(allowed(), self._work_until(deadline)))
                in_time &= plan == timed
                if timed is None:
                    break
                self._search_and_prove(timed, goal, allowed(), deadline, each)
            margin = _THOROUGH_MARGIN if thoroughly else _LAST_MARGIN
            share = _LAST_WORK_WITH_NO_SCHEDULE if goal.objective is None else _LAST_WORK
            self._refine(self._promising, goal, margin, share * self._work, deadline, each)
            # Only now is it known what the gap that is left is worth.
            self._refine(self._promising, goal, margin, allowed(), deadline, each)
        is_met = goal.is_met(self.maximum)
        if is_met:
            reason = "the run was stopped" if goal.is_stopped() else "the target was met"
        elif self._idle >= most_idle:
            reason = "further rounds gained too little"
        elif in_time:
            reason = "the gap was not worth more work"
        else:
            reason = "no further round would fit in the time left"
        logger.info("The search for multipliers ended after %d rounds: %s.", self._round, reason)
        return in_time or is_met

    def _limit(self, goal: GapTarget) -> float:
        """Return about the gap that the last proof would have on very fine intervals."""
        return goal.gap_of(self._promising.maximum - self._promising.margin)

    def _budget(self, goal: GapTarget) -> float:
        """Return the work that the gap is worth, in moves, as the last proof would leave it."""

        def worth(gap: float) -> float:
            gap = max(min(gap, goal.gap_of(self.maximum)), goal.gap)
            return work_worth(gap, self._size, is_measured=goal.objective is not None)

        limit = self._limit(goal)
        margin = self._promising.margin_after(_LAST_WORK * worth(limit))
        return worth(limit + margin / goal.scale)

    def _work_until(self, deadline: float) -> float:
        """Return the work that fits before the deadline, at the pace so far."""
        return seconds_left(deadline) * self._work / max(self._seconds, 1e-3)

    def _plan(self, goal: GapTarget, work: float) -> Search | None:
        """Return the next search, or None if none fits in its share of this `work`.

        To fit, it may take fewer steps, kinks or points. The rest is left for the proof.
        """
        steps_to_empty = np.median([pool.steps_to_empty for pool in self._searched.pools])
        wanted = search_of_round(self._round, float(steps_to_empty))
        most_kinks = wanted.kinks if len(self._subproblem.pools) > 1 else 0
        wanted = wanted._replace(kinks=max(most_kinks, len(self._kinks)))
        plainer = wanted._replace(kinks=min(wanted.kinks, max(len(self._kinks), 1)))
        for search in wanted, plainer, plainer._replace(points=self._points or wanted.points):
            step_work = self._work_scale * search.step_cost
            steps = int(min(search.steps, _SEARCH_SHARE * work / step_work))
            fits = steps >= _LEAST_SHARE_OF_STEPS * search.steps
            if fits and self._pays(steps * step_work, work):
                return search._replace(steps=steps)
        return None

    def _pays(self, searching: float, work: float) -> bool:
        """Say whether this much of the `work` would gain more in a search than in the proof."""
        margin_after = self._promising.margin_after
        lost = margin_after(work - searching) - margin_after(work)
        return not lost > _NEXT_GAIN * self._gained

    def _search(self, search: Search, goal: GapTarget, deadline: float, each: Map) -> None:
        """Search for better multipliers, starting from the last ones."""
        started = time.perf_counter()
        schedule = self._kinks[0] if self._kinks else self._schedule(goal)
        self._kinks = kinks_around(self._subproblem, schedule, search.kinks)
        dual = self._lagrangian(self._details(goal)[1], deadline)
        duals = dual.duals_from(self._searched, self._last.duals)
        self._last = search_duals(dual, duals, self._last.values, search, deadline, each)
        self._searched = dual
        self._points = search.points
        self._work_scale = self._last.work / search.steps / search.step_cost
        self._work += self._last.work
        self._seconds += time.perf_counter() - started

    def _bound_at_last(
        self, detail: float, deadline: float, points: int | None = None
    ) -> DualBound:
        """Begin a proof with the last search's multipliers, on tables of this detail."""
        dual = self._lagrangian(detail, deadline)
        duals = dual.duals_from(self._searched, self._last.duals)
        return DualBound(dual, duals, self._last.head_values, self._cutoff, points)

    def _search_and_prove(
        self, search: Search, goal: GapTarget, work: float, deadline: float, each: Map
    ) -> None:
        """Run one round: search for better multipliers, and prove a bound with them."""
        self._search(search, goal, deadline, each)
        points = round(_FINER_GRID * search.points)
        bound = self._bound_at_last(self._details(goal)[0], deadline, points)
        self._prove(bound, goal, work - self._last.work, deadline, each)
        self._round += 1
        logger.debug(
            "Round %d, of %d steps on %d points with %d kinks: gap %.4f%%, margin %.4f%%.",
            self._round,
            search.steps,
            search.points,
            search.kinks,
            100 * goal.gap_of(bound.maximum),
            100 * bound.margin / goal.scale,
        )

    def _prove(
        self, bound: DualBound, goal: GapTarget, work: float, deadline: float, each: Map
    ) -> None:
        """Refine a bound enough to compare it with the last, or to meet a goal within reach."""

        def limit(proven: DualBound) -> float:
            """Return about what very fine intervals would prove."""
            return proven.maximum - proven.margin

        searched = self._last.work
        self._refine(bound, goal, _MARGIN_IN_A_ROUND, _PROOF_SHARE * searched, deadline, each)
        if goal.objective is not None and goal.gap_of(limit(bound)) < _WITHIN_REACH * goal.gap:
            self._refine(bound, goal, 0.0, min(work, 2 * searched), deadline, each)
        worthwhile = _WORTHWHILE * goal.distance(limit(bound))
        if self._round and bound.points and limit(bound) > limit(self._promising) - worthwhile:
            # The last round may only seem as good, because its grid was coarser.
            self._work += self._promising.estimate(bound.points, each)
        gained = limit(self._promising) - limit(bound)
        # With many columns that no pool sets, a search may never get as far as the LP did.
        is_hopeless = limit(bound) - self.relaxed.maximum > 2 * max(gained, 0.0)
        is_idle = not gained > worthwhile
        if self._round and (is_hopeless or is_idle):
            is_wide = goal.gap_of(limit(bound)) > _GAP_FOR_PATIENCE
            self._idle += 0.5 if is_wide and not is_hopeless else 1.0
        else:
            self._idle = 0.0
        if self._round:
            self._gained = max(gained, worthwhile)
        if gained > 0 or not self._round:
            self._promising = bound

    def _refine(
        self,
        bound: DualBound,
        goal: GapTarget,
        share: float,
        work: float,
        deadline: float,
        each: Map,
    ) -> None:
        """Refine a bound until its margin is that `share` of the gap, and keep it if best."""

        def enough() -> bool:
            # On coarse intervals a bound is far off and its margin too small, so the best counts.
            least = min(bound.maximum, self.maximum)
            return bound.margin <= share * goal.distance(least) or goal.is_met(least)

        before = bound.work
        started = time.perf_counter()
        tolerance = 0.02 * min(goal.distance(self.maximum), NOMINAL_GAP * goal.scale)
        try:
            bound.refine(work, deadline, enough=enough, tolerance=tolerance, each=each)
        finally:
            self.best = min(self.best, bound, key=attrgetter("maximum"))
        self._work += bound.work - before
        self._seconds += time.perf_counter() - started

    def _details(self, goal: GapTarget) -> tuple[float, float]:
        """Return the detail of the tables for this round's proof, and for its search."""
        sites = [pool.site for pool in self._subproblem.pools]
        least = 2 if any(site.chart for site in sites) else 1
        # Finer tables slow each sweep, and pay only against the error of a thinned curve, or once
        # little else is left.
        is_thinned = any(thinned(site.level_curve)[1] for site in sites)
        is_close = goal.gap_of(self.maximum) < _GAP_FOR_FINE_TABLES
        most = 16 if is_thinned or is_close else 2 * least
        doublings = self._round - 1 if self._size > _SMALL else self._round
        detail = min(2**doublings, most, 4096 // self._size)
        return max(detail, least), max(detail / 8, least / 4)

    def _lagrangian(self, detail: float, deadline: float) -> Lagrangian:
        """Return the dual function with this detail and the present kinks. Keep the last two."""
        key = detail, len(self._kinks)
        dual = self._duals_at.pop(key, None) or self._built(detail, self._kinks, deadline)
        self._duals_at = dict([*self._duals_at.items(), (key, dual)][-2:])
        return dual

    def _built(self, detail: float, kinks: list[Floats], deadline: float) -> Lagrangian:
        values = self._last.values
        return Lagrangian(
            self._subproblem, self._lp_duals, deadline, detail=detail, kinks=kinks, values=values
        )

    def _schedule(self, goal: GapTarget) -> Floats:
        """Return the columns of the goal's schedule, and the search's for any that it lacks."""
        if goal.values is None:
            return self._last.values
        values = np.append(goal.values, self._last.values[len(goal.values) :])
        sums = linear_definitions(self._subproblem)
        values[sums.out] = sums.evaluate(values)
        return values

    @contextmanager
    def _on_threads(self) -> Iterator[Map]:
        """Yield a `map` that runs on several threads, if the problem is large enough to gain."""
        if self._threads == 1 or self._size < _SMALL:
            yield map
            return
        with ThreadPoolExecutor(self._threads, thread_name_prefix="reservoir-trajectory") as pool:
            yield pool.map
