"""Lagrangian decomposition by reservoir.

Dualises the coupling constraints, bounds each reservoir by dynamic programming, and improves the
multipliers (`duals`) by subgradient steps.
"""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
from scipy import sparse

from reservoir_model.formulation.intervals import Box
from reservoir_model.formulation.problem import Rows
from reservoir_model.formulation.tightening import row_ranges
from reservoir_model.system.arrays import Floats, Mask

from ...runtime.deadlines import check_deadline, in_time, is_past, seconds_left
from ...runtime.highs import proven_maximum, usable_duals
from ...runtime.signals import interrupted
from ..subproblem import NONE, Subproblem
from .trajectories import Grid, Trajectories

_QUICK_INTERVALS = 160
_QUICK_PAIRS = 2e9
_MOST_CELLS = 1e7
# Waking a thread costs as much as a dynamic programme over this many reservoir-steps.
_LEAST_WORK_FOR_THREADS = 100


class Lagrangian:
    """The dual function: max gains @ x - duals @ (rows - limits), over trajectories and box."""

    def __init__(self, subproblem: Subproblem, duals: Floats, deadline: float = np.inf) -> None:
        """`duals` are the LP's, on all rows. Each method raises OutOfTime past its `deadline`."""
        self.subproblem, own = subproblem, np.zeros(subproblem.columns, dtype=bool)
        self._pools = [
            Trajectories(pool, subproblem.box)
            for pool in in_time(subproblem.pool_seasons, deadline)
        ]
        own[np.concatenate([pool.columns for pool in self._pools])] = True
        dualised = _dualised_rows(subproblem, own)
        self.rows = subproblem.rows.take(dualised)
        # A dual can have the wrong sign by the solver's tolerance. Its slope would be infinite.
        self.duals = usable_duals(self.rows, duals[dualised])
        self.size = sum(len(pool.storage) for pool in subproblem.pools)
        self.quick_intervals = max(min(_QUICK_INTERVALS, int((_QUICK_PAIRS / self.size) ** 0.5)), 1)
        self.most_intervals = max(int(_MOST_CELLS / self.size), self.quick_intervals)
        self._transposed = self.rows.matrix.T.tocsr()
        self._rest = Box(
            *(np.where(own, 0.0, side) for side in (subproblem.box.lower, subproblem.box.upper))
        )
        self._map: Callable[..., Iterator[tuple[float, Floats]]] = map

    @contextmanager
    def on_threads(self, threads: int) -> Iterator[None]:
        with ThreadPoolExecutor(threads, thread_name_prefix="reservoir-trajectory") as pool:
            if threads > 1 and self.size >= _LEAST_WORK_FOR_THREADS:
                self._map = pool.map
            try:
                yield
            finally:
                self._map = map

    def grids(self, count: int, deadline: float = np.inf, *, proving: bool) -> list[Grid]:
        """The deepest pool gets `count` intervals. Shallower ones err less, and get fewer."""
        deepest = max(pool.depth for pool in self._pools) or 1.0
        return [
            pool.grid(int(np.ceil(count * (pool.depth / deepest) ** (1 / 3))) or 1, proving=proving)
            for pool in in_time(self._pools, deadline)
        ]

    def subgradient(self, duals: Floats, grids: list[Grid]) -> Floats:
        """An approximate subgradient of the dual function, on a grid of points."""
        reduced = self.subproblem.gains - self._transposed @ duals
        values = np.where(reduced > 0, self._rest.upper, self._rest.lower).clip(-1e12, 1e12)
        for pool, (_, reached) in zip(
            self._pools, self._solve(reduced, grids, np.inf), strict=True
        ):
            values[pool.columns] = reached.clip(-1e12, 1e12)
        rows, activity = self.rows, self.rows.matrix @ values
        unpriced = activity.clip(rows.lower, rows.upper)
        limits = np.where(duals > 0, rows.upper, np.where(duals < 0, rows.lower, unpriced))
        return np.asarray(limits - activity)

    def prove(self, duals: Floats, count: int, deadline: float = np.inf) -> tuple[float, Rows]:
        """A bound, or -inf if a pool has no trajectory; and for each pool the cut that gives it."""
        # The dynamic programme would take a NaN for a proof that there is no trajectory.
        duals = usable_duals(self.rows, duals)
        reduced = self.subproblem.gains - self._transposed @ duals
        answers = self._solve(reduced, self.grids(count, deadline, proving=True), deadline)
        maxima = np.array([maximum for maximum, _ in answers])
        columns = [pool.columns for pool in self._pools]
        entries = np.concatenate(columns), np.cumsum([0, *map(len, columns)])
        matrix = sparse.csr_array((reduced[entries[0]], *entries), (len(maxima), len(reduced)))
        if (maxima == -np.inf).any():
            return -np.inf, Rows.stack([], len(reduced))
        box = self.subproblem.box
        sizes = np.nan_to_num(np.maximum(np.abs(box.lower), np.abs(box.upper)), posinf=0.0)
        maxima += 1e-12 * (abs(matrix) @ sizes)
        rest = proven_maximum(self.subproblem.gains, self.rows, self._rest, duals)
        return rest + maxima.sum(), Rows(matrix, np.full(len(maxima), -np.inf), maxima)

    def prove_quickly(self, deadline: float = np.inf) -> tuple[float, Rows]:
        """At the LP's duals, for a small part of the time that the LP took."""
        return self.prove(self.duals, self.quick_intervals, deadline)

    def _solve(
        self, gains: Floats, grids: list[Grid], deadline: float
    ) -> list[tuple[float, Floats]]:
        def best(pool: Trajectories, grid: Grid) -> tuple[float, Floats]:
            check_deadline(deadline)
            return pool.best(gains, grid)

        return list(self._map(best, self._pools, grids))


def minimise_dual(
    dual: Lagrangian, values: Floats, deadline: float
) -> Iterator[tuple[float, int, bool]]:
    """For each round: its bound, its intervals, and whether it gained next to nothing.

    Each round takes about twice as long as the last.
    `values`, the LP's solution, scales each multiplier. The subgradient search runs on coarse
    grids and proves nothing; each round ends with a proof on a fine grid.
    """
    subproblem, duals = dual.subproblem, dual.duals
    # A multiplier's unit is the worth of one reservoir-step, over the size of its row.
    worth = max(np.abs(subproblem.gains) @ np.abs(values) / dual.size, 1e-9)
    least, most = row_ranges(dual.rows.matrix, subproblem.box)
    spread = np.nan_to_num(0.1 * (most - least), posinf=0.0)
    units = worth / (abs(dual.rows.matrix) @ np.abs(values) + spread + 1e-9)
    # The search: points in its grid, steps in a round, and the first step's length in `units`.
    points, steps, step_size = 20.0, 150, 0.1
    # The last proof: its intervals, its bound, and how long it took.
    intervals, last, seconds = dual.quick_intervals, np.inf, 0.0
    while not is_past(deadline):
        started = time.perf_counter()
        # A proof takes time as the square of its intervals. It gets at most a third of the rest.
        growth = min((seconds_left(deadline) / 3 / seconds) ** 0.5, 1.7) if seconds else 1.0
        if growth < 1:
            return
        grids, by = (
            dual.grids(int(points), deadline, proving=False),
            started + 0.55 * (deadline - started),
        )
        duals = _adam(dual, duals, grids, units, worth, steps, step_size, by)
        intervals, started = min(int(growth * intervals), dual.most_intervals), time.perf_counter()
        maximum, seconds = dual.prove(duals, intervals, deadline)[0], time.perf_counter() - started
        yield maximum, intervals, not last - maximum > 2e-6 * worth * dual.size
        points, steps, step_size, last = 1.3 * points, int(1.6 * steps), 0.6 * step_size, maximum


def _adam(
    dual: Lagrangian,
    duals: Floats,
    grids: list[Grid],
    units: Floats,
    worth: float,
    steps: int,
    step_size: float,
    deadline: float,
) -> Floats:
    """Subgradient descent by Adam, with a step size that decays thirtyfold."""
    mean = square = np.zeros(len(duals))
    average, started = duals, time.perf_counter()
    for step in range(1, steps + 1):
        done = max(step / steps, (time.perf_counter() - started) / max(deadline - started, 1e-9))
        if done > 1 or interrupted():
            break
        slope = dual.subgradient(duals, grids) * units / worth
        mean, square = 0.8 * mean + 0.2 * slope, 0.97 * square + 0.03 * slope**2
        direction = mean / (np.sqrt(square / (1 - 0.97**step)) + 1e-3)
        duals = usable_duals(dual.rows, duals - step_size * 30**-done * units * direction)
        average = average + 0.1 * (duals - average)
    return average


def _dualised_rows(subproblem: Subproblem, own: Mask) -> Mask:
    """The stated rows, and all that defines a column which they need and no pool sets."""
    uses, owners = subproblem.rows.matrix.astype(bool).astype(float), subproblem.owners
    is_shortfall = np.zeros(subproblem.columns)
    for pool in subproblem.pools:
        is_shortfall[pool.shortfall[pool.shortfall != NONE]] = 1.0
    soft_floors = (uses @ is_shortfall == 1) & (uses @ own == 2) & (uses.sum(axis=1) == 2)
    dualised: Mask = (owners == NONE) & ~soft_floors
    while True:
        needed = ((dualised @ uses > 0) | (subproblem.gains != 0)) & ~own
        for pool in subproblem.pools:
            # The trajectories know nothing of the turbine flow, or of the pool below.
            needed[pool.spill] |= needed[pool.turbine_flow]
            needed[pool.power] |= needed[pool.turbine_flow] | pool.site.reservoir.backwater
        wider = dualised | ((owners != NONE) & needed[owners])
        if (wider == dualised).all():
            return dualised
        dualised = wider
