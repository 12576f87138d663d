"""Minimises the dual function in rounds: a search for multipliers, and then a proof with them.

Each round takes about three times as long as the last. Work is counted in moves of the dynamic
programme, so with no deadline the bound depends on neither the machine nor the threads.
"""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from reservoir_model.system.arrays import Floats

from ...runtime.deadlines import seconds_left
from ..subproblem import Subproblem
from .decomposition import Lagrangian
from .dual_bound import DualBound, Map, quick_bound
from .subgradient import Averages, search_duals

P = dict(points=12, grow=1.55, steps=(50, 90, 130), more=1.4, size=0.05, shrink=0.65, new=3.0, coarse=0.15, three=3, share=0.3, last=0.07, detail=0.25)
# By default, the work for each reservoir-step is at most the first times the gap. In all it is at
# most the second, and the third for each reservoir-step.
_WORK_FOR_THE_GAP, _MOST_WORK, _MOST_WORK_A_STEP = 6e8, 4e8, 1.2e5
# With no schedule to measure it by, the gap is taken to be this.
_NOMINAL_GAP = 1e-3
# A problem is given as much work as one of this size, and one this small has the finest tables.
_SMALL = 100
_KINKS = (1.0, 0.7, 1.3)


@dataclass(frozen=True)
class Goal:
    """A gap is the distance of a bound from `objective`, over `scale`."""

    objective: float | None
    # The columns of the schedule that has that objective.
    values: Floats | None
    scale: float
    gap: float
    is_stopped: Callable[[], bool]

    def gap_of(self, maximum: float) -> float:
        return _NOMINAL_GAP if self.objective is None else (maximum - self.objective) / self.scale

    def is_met(self, maximum: float) -> bool:
        is_close = self.objective is not None and self.gap_of(maximum) <= self.gap
        return is_close or maximum == -np.inf or self.is_stopped()


class DualRounds:
    """Starts with a quick bound at the LP's duals. Each method raises OutOfTime at its deadline."""

    def __init__(
        self, subproblem: Subproblem, duals: Floats, values: Floats, threads: int, deadline: float
    ) -> None:
        self._subproblem, self._lp_duals, self._threads = subproblem, duals, threads
        dual = Lagrangian(subproblem, duals, deadline)
        started = time.perf_counter()
        with self._on_threads() as each:
            quick = quick_bound(dual, deadline, each)
        # The tightest bound so far, and the one that would be tightest on very fine intervals.
        self._proven = self._promising = quick
        self._searched, self._last = dual, Averages(dual.duals, values, np.zeros(dual.size), 0)
        self._kinks, self._round, self._idle = list[Floats](), 0, 0
        self._work, self._seconds = float(quick.work), time.perf_counter() - started
        self._work_a_point = 60.0 * dual.size / P["points"]

    @property
    def best(self) -> DualBound:
        return min(self._proven, self._promising, key=lambda bound: bound.maximum)

    def improve(self, goal: Goal, deadline: float, *, thoroughly: bool) -> bool:
        """Go on until the goal is met, rounds gain little, or the work that the gap is worth is done.

        `thoroughly`, only the deadline limits the work. Returns False if the deadline ended it.
        """
        with self._on_threads() as each:
            in_time = True
            while not goal.is_met(self.best.maximum) and self._idle < 1 + 2 * thoroughly:
                allowed = np.inf if thoroughly else self._budget(goal) - self._work
                timed = seconds_left(deadline) * self._work / max(self._seconds, 1e-3)
                if not self._next_round(goal, min(allowed, timed), deadline, each):
                    in_time = allowed < timed
                    break
            allowed = np.inf if thoroughly else max(self._budget(goal) - self._work, self._work / 3)
            self._refine(self._promising, goal, P["last"] / (1 + 4 * thoroughly), allowed, deadline, each)
        return in_time or goal.is_met(self.best.maximum)

    def _budget(self, goal: Goal) -> float:
        size = self._searched.size
        for_the_gap = _WORK_FOR_THE_GAP * goal.gap_of(self.best.maximum) * max(size, _SMALL)
        return min(for_the_gap, _MOST_WORK + _MOST_WORK_A_STEP * size)

    def _next_round(self, goal: Goal, work: float, deadline: float, each: Map) -> bool:
        """False if that much work is too little for one."""
        number, started = self._round, time.perf_counter()
        planned = P["steps"][min(number, 2)] * P["more"] ** max(number - 2, 0)
        for points in P["points"] * P["grow"] ** np.array([number, number - 0.5, number - 1]):
            grid = self._grid(points)
            kinks = self._kinks_for(goal, grid)
            a_step = self._work_a_point * points**1.5 * (1 + len(kinks)) / (1 + len(self._kinks))
            if (steps := int(min(planned, 0.65 * work / a_step))) >= 0.7 * planned:
                break
        else:
            return False
        step_size = P["size"] * P["shrink"] ** number * (P["new"] if len(kinks) > len(self._kinks) else 1)
        dual = self._lagrangian(max(self._detail / 8, P["detail"]), kinks, self._searched, deadline)
        duals = dual.duals_from(self._searched, self._last.duals)
        last = search_duals(dual, duals, self._last.values, grid, steps, step_size, deadline, each)
        self._searched, self._last, self._kinks = dual, last, kinks
        self._work_a_point = last.work / steps / points**1.5
        fine = self._lagrangian(self._detail, kinks, self._promising.dual, deadline)
        self._work, self._seconds = self._work + last.work, self._seconds + time.perf_counter() - started
        bound = DualBound(fine, fine.duals_from(dual, last.duals), last.head_values)
        self._prove(bound, goal, min(last.work, work - last.work), deadline, each)
        if P.get("log"): print(f"   r{number} pts {max(grid)} steps {steps} kinks {len(kinks)} det {self._detail} search {last.work:.1e} proof {bound.work:.1e} n {bound.intervals} gap {100*goal.gap_of(bound.maximum):.4f} margin {100*bound.margin/goal.scale:.4f} t {time.perf_counter()-started:.2f} coarse {self._searched.tables.coarseness(grid, self._last.values):.2f}")
        self._round += 1
        return True

    def _prove(self, bound: DualBound, goal: Goal, work: float, deadline: float, each: Map) -> None:
        """Finely enough to compare it with the last, or to meet the goal if that is in reach."""
        before = self._promising.maximum - self._promising.margin
        was_sure = self._is_sure(self._promising, goal) and self._round > 0
        self._refine(bound, goal, P["share"], work / 2, deadline, each)
        reachable = bound.maximum - bound.margin
        if goal.objective is not None and goal.gap_of(reachable) < 0.85 * goal.gap:
            self._refine(bound, goal, 0.0, work, deadline, each)
            reachable = bound.maximum - bound.margin
        gained = before - reachable > 0.08 * goal.scale * goal.gap_of(self.best.maximum)
        is_sure = was_sure and self._is_sure(bound, goal)
        self._idle = self._idle + 1 if is_sure and not gained else 0
        if reachable < before or not is_sure:
            self._promising = bound

    def _is_sure(self, bound: DualBound, goal: Goal) -> bool:
        """Whether its intervals are fine enough to tell what finer ones would give."""
        return bound.margin <= 0.5 * goal.scale * goal.gap_of(bound.maximum)

    def _refine(
        self, bound: DualBound, goal: Goal, share: float, work: float, deadline: float, each: Map
    ) -> None:
        """Until the margin is that `share` of the gap."""

        def enough(bound: DualBound) -> bool:
            gap = goal.scale * goal.gap_of(bound.maximum)
            return goal.is_met(min(bound.maximum, self.best.maximum)) or bound.margin <= share * gap

        before, started = bound.work, time.perf_counter()
        tolerance = 0.02 * goal.scale * min(goal.gap_of(self.best.maximum), _NOMINAL_GAP)
        try:
            bound.refine(work, deadline, enough=enough, tolerance=tolerance, each=each)
        finally:
            self._proven = min(self._proven, bound, key=lambda bound: bound.maximum)
        self._work += bound.work - before
        self._seconds += time.perf_counter() - started

    @property
    def _detail(self) -> int:
        size = self._searched.size
        return int(np.clip(2 ** (self._round - 2 * (size > _SMALL)), 1, np.clip(4096 // size, 1, 16)))

    def _lagrangian(
        self, detail: float, kinks: list[Floats], last: Lagrangian, deadline: float
    ) -> Lagrangian:
        if (last.detail, last.kinks) == (detail, len(kinks)):
            return last
        return Lagrangian(self._subproblem, self._lp_duals, deadline, detail=detail, kinks=kinks)

    def _grid(self, points: float) -> list[int]:
        """A pool's error falls as 1 / points and its work grows as points²: hence the cube root."""
        errors = np.array([pool.first_margin for pool in self._promising.pools])
        shares = (errors / (errors.max() or 1.0)) ** (1 / 3)
        stores = [pool.has_storage for pool in self._searched.pools]
        return np.where(stores, np.ceil(points * shares.clip(0.25, 1)), 1).astype(int).tolist()

    def _kinks_for(self, goal: Goal, grid: list[int]) -> list[Floats]:
        """Prices by pieces only mislead a search whose grid cannot tell the pieces apart."""
        values, count = self._last.values, len(self._kinks)
        if len(self._subproblem.pools) == 1 or not self._round:
            return self._kinks
        if not count and self._searched.tables.coarseness(grid, values) < P["coarse"]:
            around = values.copy()
            if goal.values is not None:
                around[: len(goal.values)] = goal.values
            return [around]
        if count == 1 and self._round >= P["three"]:
            return [self._kinks[0] * factor for factor in _KINKS]
        return self._kinks

    @contextmanager
    def _on_threads(self) -> Iterator[Map]:
        pools = self._subproblem.pools
        if self._threads == 1 or len(pools) * len(pools[0].storage) < _SMALL:
            yield map
            return
        with ThreadPoolExecutor(self._threads, thread_name_prefix="reservoir-trajectory") as pool:
            yield pool.map
