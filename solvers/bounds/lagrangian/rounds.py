"""Minimises the dual function in rounds: a search for multipliers, and then a proof with them.

Each round takes two or three times as long as the last. Work is counted in moves of the dynamic
programme, so with no deadline the bound depends on neither the machine nor the threads.
"""

import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from reservoir_model.base.arrays import Floats
from reservoir_model.problem.problem import Problem

from ...runtime.deadlines import seconds_left
from ..envelopes import thinned
from ..lp.cutoff import narrowed_relaxation
from ..lp.relaxation import RelaxedSolution
from ..subproblem import Subproblem
from .decomposition import Lagrangian
from .dual_bound import DualBound, Map, quick_bound
from .effort import work_worth
from .functions import linear_definitions
from .kinks import next_kinks
from .subgradient import Averages, search_duals

logger = logging.getLogger(__name__)

# Up to this size, the best schedule's value narrows the box. A larger case has too much room.
_LARGEST_TO_NARROW = 1000
# The cutoff lies this share under that value, so that a false bound would still show.
_CUTOFF_MARGIN = 1e-7
# Over this gap, the LP is solved again on the narrower box.
_GAP_TO_SOLVE_AGAIN = 0.1
# With no schedule to measure it by, the gap is taken to be this.
_NOMINAL_GAP = 1e-3
# A problem this small has the finest tables, and gains nothing from threads.
_SMALL = 100
# The first search takes so many steps, on a grid of so many points for each pool.
_FIRST_STEPS = 30
_FIRST_POINTS = 8
# The second takes so many steps, and each later one this many times the last.
_LATER_STEPS = 70
_STEPS_RATIO = 1.2
# Each grid has this many times the points of the last.
_POINTS_RATIO = 1.25
# The first round's steps move a multiplier by about this share of its size,
_FIRST_STEP_SIZE = 0.05
# and each later round's by this share of the last.
_STEP_SIZE_RATIO = 0.65
# A search may take this share of the work that is left,
_SEARCH_SHARE = 0.65
# or this share if the last proof lags.
_SEARCH_SHARE_IF_PROOFS_LAG = 0.35
# A round is idle if it gains less than this share of the gap.
_WORTHWHILE = 0.05
# Over this gap, more idle rounds are borne while the grid is too coarse for all the kinks.
_GAP_FOR_PATIENCE = 5e-3
# Within a round, a proof ends when its margin is this share of the gap.
_MARGIN_IN_A_ROUND = 0.2
# A proof lags if its work runs out while its margin is over this share.
_LAGGING_MARGIN = 0.3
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


@dataclass(frozen=True)
class GapTarget:
    """A proof may stop once its bound is within `gap` x `scale` of `objective`."""

    objective: float | None
    # These are the columns of the schedule that has that objective.
    values: Floats | None
    scale: float
    gap: float
    is_stopped: Callable[[], bool]

    def gap_of(self, maximum: float) -> float:
        return _NOMINAL_GAP if self.objective is None else (maximum - self.objective) / self.scale

    def distance(self, maximum: float) -> float:
        """Return a bound's distance from the objective, in the objective's unit."""
        return self.scale * self.gap_of(maximum)

    def is_met(self, maximum: float) -> bool:
        """Return whether to stop: the gap is met, nothing is feasible, or the run is stopped."""
        is_close = self.objective is not None and self.gap_of(maximum) <= self.gap
        return is_close or maximum == -np.inf or self.is_stopped()


class _SearchPlan(NamedTuple):
    """A search takes so many `steps` on a `grid`, which has at most `points` for each pool."""

    points: float
    grid: list[int]
    kinks: list[Floats]
    steps: int


def _extent(plan: _SearchPlan | None) -> tuple[float, int] | None:
    """Return what decides the work of a plan, so that two plans can be compared."""
    return None if plan is None else (plan.points, plan.steps)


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
        self._points = 0.0
        self._round = 0
        self._idle = 0.0
        self._work += self._promising.work
        self._seconds += time.perf_counter() - started
        # A step of the search takes about this times points ** 1.5.
        self._work_a_point = 8.0 * dual.size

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
                in_time &= _extent(plan) == _extent(timed)
                if timed is None:
                    break
                self._search_and_prove(timed, goal, allowed(), deadline, each)
            margin = _THOROUGH_MARGIN if thoroughly else _LAST_MARGIN
            share = _LAST_WORK_WITH_NO_SCHEDULE if goal.objective is None else _LAST_WORK
            work = max(allowed(), share * self._work)
            self._refine(self._promising, goal, margin, work, deadline, each)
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

    def _budget(self, goal: GapTarget) -> float:
        """Return the work that the present gap is worth, in moves."""
        gap = goal.gap_of(self.maximum)
        return work_worth(gap, self._size, is_measured=goal.objective is not None)

    def _work_until(self, deadline: float) -> float:
        """Return the work that fits before the deadline, at the pace so far."""
        return seconds_left(deadline) * self._work / max(self._seconds, 1e-3)

    def _plan(self, goal: GapTarget, work: float) -> _SearchPlan | None:
        """Return the next search, or None if none fits in its share of this `work`.

        To fit, it may take a coarser grid or fewer steps. The rest is left for the proof.
        """
        if not self._round:
            steps_wanted = float(_FIRST_STEPS)
            choices = [_FIRST_POINTS * _POINTS_RATIO**-less for less in (0, 0.5, 1, 1.5)]
        else:
            steps_wanted = _LATER_STEPS * _STEPS_RATIO ** (self._round - 1)
            choices = [self._points * _POINTS_RATIO**growth for growth in (1, 0)]
        lags = self._promising.margin > _LAGGING_MARGIN * goal.distance(self._promising.maximum)
        share = _SEARCH_SHARE_IF_PROOFS_LAG if lags and self._kinks else _SEARCH_SHARE
        for points in choices:
            grid = self._grid(points)
            kinks = self._kinks_for(goal)
            step_work = self._work_a_point * points**1.5 * (1 + len(kinks)) / (1 + len(self._kinks))
            steps = min(steps_wanted, share * work / step_work)
            if steps >= 0.7 * steps_wanted:
                return _SearchPlan(points, grid, kinks, int(steps))
        return None

    def _search_and_prove(
        self, plan: _SearchPlan, goal: GapTarget, work: float, deadline: float, each: Map
    ) -> None:
        """Run one round: search for better multipliers, and prove a bound with them."""
        started = time.perf_counter()
        points, grid, kinks, steps = plan
        step_size = _FIRST_STEP_SIZE * _STEP_SIZE_RATIO**self._round
        if len(kinks) > len(self._kinks):
            # New rows have far to go.
            step_size *= 2.5
        detail, search_detail = self._details(goal)
        dual = self._lagrangian(search_detail, kinks, deadline)
        duals = dual.duals_from(self._searched, self._last.duals)
        last = search_duals(dual, duals, self._last.values, grid, steps, step_size, deadline, each)
        self._searched = dual
        self._last = last
        self._kinks = kinks
        self._points = points
        self._work_a_point = last.work / steps / points**1.5
        self._work += last.work
        self._seconds += time.perf_counter() - started
        fine = self._lagrangian(detail, kinks, deadline)
        bound = DualBound(fine, fine.duals_from(dual, last.duals), last.head_values, self._cutoff)
        self._prove(bound, goal, min(last.work, work - last.work), deadline, each)
        self._round += 1
        logger.debug(
            "Round %d, of %d steps on %d points with %d kinks: gap %.4f%%, margin %.4f%%.",
            self._round,
            steps,
            points,
            len(kinks),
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

        self._refine(bound, goal, _MARGIN_IN_A_ROUND, work / 2, deadline, each)
        if goal.objective is not None and goal.gap_of(limit(bound)) < 0.85 * goal.gap:
            self._refine(bound, goal, 0.0, work, deadline, each)
        can_compare = self._round > 0 and all(
            one.margin <= goal.distance(one.maximum) / 2 for one in (bound, self._promising)
        )
        gained = limit(self._promising) - limit(bound)
        # A margin is only a guess, so of two bounds with like limits the tighter is the safer.
        gained = max(gained, (gained + self._promising.maximum - bound.maximum) / 2)
        # With many columns that no pool sets, a search may never get as far as the LP did.
        is_hopeless = limit(bound) - bound.margin - self.relaxed.maximum > 2 * max(gained, 0.0)
        is_idle = can_compare and not gained > _WORTHWHILE * goal.distance(self.maximum)
        if is_hopeless and self._round > 0:
            self._idle += 1
        elif is_idle:
            self._idle += self._weight_of_an_idle_round(goal)
        else:
            self._idle = 0
        if gained > 0 or not can_compare:
            self._promising = bound

    def _weight_of_an_idle_round(self, goal: GapTarget) -> float:
        """Return 1, or less if a later round will see or price more than this one could."""
        if len(self._kinks) > 1 or len(self._subproblem.pools) == 1:
            return 1.0
        is_wide = goal.gap_of(self.maximum) > _GAP_FOR_PATIENCE
        return 0.5 if self._kinks and not is_wide else 0.25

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
        tolerance = 0.02 * min(goal.distance(self.maximum), _NOMINAL_GAP * goal.scale)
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
        doublings = self._round - 2 if self._size > _SMALL else self._round
        detail = min(2**doublings, most, 4096 // self._size)
        return max(detail, least), max(detail / 8, least / 4)

    def _lagrangian(self, detail: float, kinks: list[Floats], deadline: float) -> Lagrangian:
        """Return the dual function with this detail and these kinks, and keep the last two."""
        key = detail, len(kinks)
        dual = self._duals_at.pop(key, None) or self._built(
            self._subproblem, detail, kinks, deadline
        )
        self._duals_at = dict([*self._duals_at.items(), (key, dual)][-2:])
        return dual

    def _built(
        self, subproblem: Subproblem, detail: float, kinks: list[Floats], deadline: float
    ) -> Lagrangian:
        values = self._last.values
        return Lagrangian(
            subproblem, self._lp_duals, deadline, detail=detail, kinks=kinks, values=values
        )

    def _grid(self, points: float) -> list[int]:
        """Return the number of grid points for each pool, with more where the error is large.

        A pool's error falls as 1 / points and its work grows as points², hence the cube root.
        """
        errors = np.nan_to_num([pool.first_margin for pool in self._promising.pools], posinf=0.0)
        shares = (errors / (errors.max() or 1.0)) ** (1 / 3)
        stores = [pool.has_storage for pool in self._searched.pools]
        return list(map(int, np.where(stores, np.ceil(points * shares.clip(0.25, 1)), 1)))

    def _kinks_for(self, goal: GapTarget) -> list[Floats]:
        """Return the kinks between which the next search prices by pieces."""
        if not self._round:
            return self._kinks
        return next_kinks(self._subproblem, self._kinks, self._schedule(goal))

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
