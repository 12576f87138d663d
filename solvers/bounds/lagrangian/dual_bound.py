"""The bound that one set of multipliers proves, which more work makes tighter."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from reservoir_model.base.arrays import Floats
from reservoir_model.problem.rows import Rows

from ...runtime.highs import proven_maximum, usable_duals
from ..subproblem import NONE, Subproblem
from .decomposition import Lagrangian
from .trajectories import Refinement

# One pool's range of storage is cut into at most so many intervals.
_MOST_INTERVALS = 2**16
# All pools and steps together have at most so many cells, which limits the memory.
_MOST_CELLS = 3e7
# Work is counted in moves. `quick_bound` may make so many for each reservoir-step,
_QUICK_WORK = 8_000
# and always so many in all.
_LEAST_QUICK_WORK = 300_000
# A margin falls as one over the work to about this power.
_FALL_OF_THE_MARGIN = 0.8
# Each maximum is raised by this share of the size of its terms.
_ROUND_OFF = 1e-12

Map = Callable[..., Iterator[Any]]


class DualBound:
    """This bounds the dual function from above at fixed duals, and so bounds the problem.

    Each pool's dynamic programme overstates what that pool can earn, by less on finer intervals.
    The other columns are bounded by weak duality, and a margin covers round-off.
    """

    def __init__(
        self,
        dual: Lagrangian,
        duals: Floats,
        head_values: Floats | None = None,
        cutoff: float = -np.inf,
        points: int | None = None,
    ) -> None:
        """Prepare the bound. `head_values` guess, by pool and step, what a metre of head earns.

        A good guess tightens the bound, and any guess keeps it true. If the box was narrowed by a
        `cutoff`, it lacks the schedules under that, so the bound is never put below it. With
        `points`, the margin is measured at once, from the best paths on a grid of so many.
        """
        # The dynamic programme would take a NaN for a proof that there is no trajectory.
        duals = usable_duals(dual.rows, duals)
        self.dual = dual
        self.points = points
        self._cutoff = cutoff
        reduced = dual.reduced_gains(duals)
        box = dual.subproblem.box
        self._rewards = dual.tables.highest_rewards(reduced, head_values)
        self.pools = [Refinement(pool, points) for pool in dual.pools]
        self.work = 0
        columns = [pool.columns for pool in dual.pools]
        entries = np.concatenate(columns), np.cumsum([0, *map(len, columns)])
        shape = len(columns), len(reduced)
        self._earnings = sparse.csr_array((reduced[entries[0]], *entries), shape)
        sizes = np.nan_to_num(np.maximum(np.abs(box.lower), np.abs(box.upper)), posinf=0.0)
        self._round_off = _ROUND_OFF * (abs(self._earnings) @ sizes)
        self._rest = proven_maximum(dual.objective_coefficients, dual.rows, dual.rest, duals)
        self._rest += dual.constant + _ROUND_OFF * abs(dual.constant)
        self._free_earnings = dual.free.earnings(reduced)
        self._free_maxima = dual.free.maxima(reduced, dual.gain_sizes(duals))
        self._rest += self._free_maxima.sum()

    @property
    def maximum(self) -> float:
        """Return the proven bound, which is the cutoff if some pool has no trajectory."""
        maxima = self._maxima
        if (maxima == -np.inf).any():
            return self._cutoff
        return max(float(self._rest + maxima.sum()), self._cutoff)

    @property
    def margin(self) -> float:
        """Return about what finer intervals would still gain."""
        return sum(pool.margin for pool in self.pools)

    @property
    def intervals(self) -> int:
        return max(pool.intervals for pool in self.pools)

    def margin_after(self, work: float) -> float:
        """Return about the margin that would be left after this much work in all."""
        return float(self.margin * min(self.work / max(work, 1.0), 1.0) ** _FALL_OF_THE_MARGIN)

    def excess_over(self, values: Floats) -> Floats:
        """Return by about how much each pool can earn more than it does with these columns."""
        limits = self._maxima - [pool.margin for pool in self.pools]
        return np.asarray(limits - self._earnings @ values[: self._earnings.shape[1]])

    def with_cuts(self) -> Subproblem:
        """Return the subproblem with a cut on what each table earns. Its LP is as tight."""
        maxima = np.concatenate([self._free_maxima, self._maxima])
        earnings = sparse.csr_array(sparse.vstack([self._free_earnings, self._earnings]))
        cuts = Rows(earnings, np.full(len(maxima), -np.inf), maxima).take(maxima < np.inf)
        cuts = Rows.stack([self.dual.set_aside, cuts], self.dual.subproblem.columns)
        return self.dual.subproblem.with_cuts(cuts, np.full(len(cuts), NONE))

    def estimate(self, points: int, each: Map = map) -> int:
        """Measure the margin again, from paths on a grid of so many points. Return the work."""
        self.dual.tables.rewards[:] = self._rewards
        return sum(each(lambda pool: pool.estimate(points), self.pools))

    def refine(
        self,
        work: float,
        deadline: float = np.inf,
        *,
        enough: Callable[[], bool] = lambda: False,
        tolerance: float = 0.0,
        each: Map = map,
    ) -> None:
        """Halve the intervals of the pools whose margin falls the most for the work.

        Raises OutOfTime past the deadline, and then what was proven by then still holds.
        """
        if not np.abs(self._rewards).max() < 1e100:
            return
        self.dual.tables.rewards[:] = self._rewards
        most_work = self.work + work

        def sweep(pool: Refinement) -> int:
            return pool.sweep(tolerance / len(self.pools), deadline)

        while self.maximum > self._cutoff:
            chosen = [pool for pool in self.pools if np.inf in (pool.maximum, pool.margin)]
            if not chosen and not enough():
                chosen = self._most_rewarding(most_work - self.work)
            if not chosen:
                return
            self.work += sum(each(sweep, chosen))

    @property
    def _maxima(self) -> Floats:
        return np.asarray([pool.maximum for pool in self.pools] + self._round_off)

    def _most_rewarding(self, work: float) -> list[Refinement]:
        """Return the pools whose next sweep gains the most for its work, within this `work`."""
        room = _MOST_CELLS - sum(pool.cells for pool in self.pools)
        chosen: list[Refinement] = []
        pools = [pool for pool in self.pools if pool.margin and pool.intervals < _MOST_INTERVALS]
        pools.sort(key=lambda pool: -pool.margin / pool.next_work)
        for pool in pools:
            if chosen and pool.margin / pool.next_work < chosen[0].margin / chosen[0].next_work / 6:
                break
            if pool.next_work <= work and pool.cells <= room:
                chosen.append(pool)
                work -= pool.next_work
                room -= pool.cells
        return chosen


def quick_bound(
    dual: Lagrangian, deadline: float, each: Map = map, cutoff: float = -np.inf
) -> DualBound:
    """Return the bound at the LP's duals, for a small part of the time that the LP took."""
    bound = DualBound(dual, dual.duals, cutoff=cutoff)
    bound.refine(max(_QUICK_WORK * dual.size, _LEAST_QUICK_WORK), deadline, each=each)
    return bound
