"""Prices on all that ties the reservoirs together, and a dynamic programme for each on its own."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
from scipy import sparse

from reservoir_model.formulation.problem import Rows
from reservoir_model.system.arrays import Floats, Mask

from ..deadlines import interrupted, is_past, seconds_left
from .highs import proven_maximum, usable_prices
from .intervals import Box
from .piece import NONE, Piece
from .tightening import row_ranges
from .trajectories import Grid, Trajectories

_QUICK_INTERVALS = 160
_QUICK_PAIRS = 2e9
_MOST_CELLS = 1e7
# Waking a thread costs as much as a dynamic programme over this many reservoir-steps.
_LEAST_WORK_FOR_THREADS = 100


class Lagrangian:
    """Maximise gains @ x - prices @ (rows - limits) over each pool's trajectories and the box."""

    def __init__(self, piece: Piece, prices: Floats) -> None:
        """`prices` are the LP's, on all rows of the piece."""
        self.piece, own = piece, np.zeros(piece.columns, dtype=bool)
        self._pools = [Trajectories(pool, piece.box) for pool in piece.pool_seasons]
        own[np.concatenate([pool.columns for pool in self._pools])] = True
        priced = _priced_rows(piece, own)
        self.rows = piece.rows.take(priced)
        # A dual can have the wrong sign by the solver's tolerance. Its slope would be infinite.
        self.prices = usable_prices(self.rows, prices[priced])
        self.size = sum(len(pool.storage) for pool in piece.pools)
        self.quick_intervals = max(min(_QUICK_INTERVALS, int((_QUICK_PAIRS / self.size) ** 0.5)), 1)
        self.most_intervals = max(int(_MOST_CELLS / self.size), self.quick_intervals)
        self._transposed = self.rows.matrix.T.tocsr()
        self._rest = Box(*(np.where(own, 0.0, side) for side in (piece.box.lower, piece.box.upper)))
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

    def grids(self, count: int, *, proving: bool) -> list[Grid]:
        """The deepest pool gets `count` intervals. Shallower ones err less, and get fewer."""
        deepest = max(pool.depth for pool in self._pools) or 1.0
        return [
            pool.grid(int(np.ceil(count * (pool.depth / deepest) ** (1 / 3))) or 1, proving=proving)
            for pool in self._pools
        ]

    def subgradient(self, prices: Floats, grids: list[Grid]) -> Floats:
        """How the bound would change with each price, by estimate."""
        reduced = self.piece.gains - self._transposed @ prices
        values = np.where(reduced > 0, self._rest.upper, self._rest.lower).clip(-1e12, 1e12)
        for pool, (_, reached) in zip(self._pools, self._solve(reduced, grids), strict=True):
            values[pool.columns] = reached.clip(-1e12, 1e12)
        rows, activity = self.rows, self.rows.matrix @ values
        unpriced = activity.clip(rows.lower, rows.upper)
        limits = np.where(prices > 0, rows.upper, np.where(prices < 0, rows.lower, unpriced))
        return np.asarray(limits - activity)

    def prove(self, prices: Floats, count: int) -> tuple[float, Rows]:
        """A bound, or -inf if a pool has no trajectory; and for each pool the cut that gives it."""
        # The dynamic programme would take a NaN for a proof that there is no trajectory.
        prices = usable_prices(self.rows, prices)
        reduced = self.piece.gains - self._transposed @ prices
        answers = self._solve(reduced, self.grids(count, proving=True))
        maxima = np.array([maximum for maximum, _ in answers])
        columns = [pool.columns for pool in self._pools]
        entries = np.concatenate(columns), np.cumsum([0, *map(len, columns)])
        matrix = sparse.csr_array((reduced[entries[0]], *entries), (len(maxima), len(reduced)))
        if (maxima == -np.inf).any():
            return -np.inf, Rows.stack([], len(reduced))
        box = self.piece.box
        sizes = np.nan_to_num(np.maximum(np.abs(box.lower), np.abs(box.upper)), posinf=0.0)
        maxima += 1e-12 * (abs(matrix) @ sizes)
        rest = proven_maximum(self.piece.gains, self.rows, self._rest, prices)
        return rest + maxima.sum(), Rows(matrix, np.full(len(maxima), -np.inf), maxima)

    def prove_quickly(self) -> tuple[float, Rows]:
        """At the LP's prices, for a small part of the time that the LP took."""
        return self.prove(self.prices, self.quick_intervals)

    def _solve(self, gains: Floats, grids: list[Grid]) -> list[tuple[float, Floats]]:
        return list(self._map(lambda pool, grid: pool.best(gains, grid), self._pools, grids))


def descend(dual: Lagrangian, values: Floats, deadline: float) -> Iterator[tuple[float, int, bool]]:
    """For each round: its bound, its intervals, and whether it gained next to nothing.

    Each round takes about twice as long as the last.
    `values`, the LP's solution, sets the scale of each price. The search for prices runs on coarse
    grids and proves nothing; each round ends with a proof on a fine grid.
    """
    piece, prices = dual.piece, dual.prices
    # A price's unit is the worth of one reservoir-step, over the size of its row.
    worth = max(np.abs(piece.gains) @ np.abs(values) / dual.size, 1e-9)
    least, most = row_ranges(dual.rows.matrix, piece.box)
    spread = np.nan_to_num(0.1 * (most - least), posinf=0.0)
    units = worth / (abs(dual.rows.matrix) @ np.abs(values) + spread + 1e-9)
    # The search: points in its grid, moves in a round, and the first move's length in `units`.
    points, moves, reach = 20.0, 150, 0.1
    # The last proof: its intervals, its bound, and how long it took.
    intervals, last, seconds = dual.quick_intervals, np.inf, 0.0
    while not is_past(deadline):
        started = time.perf_counter()
        # A proof takes time as the square of its intervals. It gets at most a third of the rest.
        growth = min((seconds_left(deadline) / 3 / seconds) ** 0.5, 1.7) if seconds else 1.0
        if growth < 1:
            return
        grids, by = dual.grids(int(points), proving=False), started + 0.55 * (deadline - started)
        prices = _adam(dual, prices, grids, units, worth, moves, reach, by)
        if interrupted():
            return
        intervals, started = min(int(growth * intervals), dual.most_intervals), time.perf_counter()
        maximum, seconds = dual.prove(prices, intervals)[0], time.perf_counter() - started
        yield maximum, intervals, not last - maximum > 2e-6 * worth * dual.size
        points, moves, reach, last = 1.3 * points, int(1.6 * moves), 0.6 * reach, maximum


def _adam(
    dual: Lagrangian,
    prices: Floats,
    grids: list[Grid],
    units: Floats,
    worth: float,
    moves: int,
    reach: float,
    deadline: float,
) -> Floats:
    """Subgradient steps with momentum, each price at a pace of its own that slows thirtyfold."""
    mean = square = np.zeros(len(prices))
    average, started = prices, time.perf_counter()
    for move in range(1, moves + 1):
        done = max(move / moves, (time.perf_counter() - started) / max(deadline - started, 1e-9))
        if done > 1 or interrupted():
            break
        slope = dual.subgradient(prices, grids) * units / worth
        mean, square = 0.8 * mean + 0.2 * slope, 0.97 * square + 0.03 * slope**2
        direction = mean / (np.sqrt(square / (1 - 0.97**move)) + 1e-3)
        prices = usable_prices(dual.rows, prices - reach * 30**-done * units * direction)
        average = average + 0.1 * (prices - average)
    return average


def _priced_rows(piece: Piece, own: Mask) -> Mask:
    """The stated rows, and all that defines a column which they need and no pool sets."""
    uses, owners = piece.rows.matrix.astype(bool).astype(float), piece.owners
    is_shortfall = np.zeros(piece.columns)
    for pool in piece.pools:
        is_shortfall[pool.shortfall[pool.shortfall != NONE]] = 1.0
    soft_floors = (uses @ is_shortfall == 1) & (uses @ own == 2) & (uses.sum(axis=1) == 2)
    priced: Mask = (owners == NONE) & ~soft_floors
    while True:
        needed = ((priced @ uses > 0) | (piece.gains != 0)) & ~own
        for pool in piece.pools:
            # The trajectories know nothing of the turbine flow, or of the pool below.
            needed[pool.spill] |= needed[pool.turbine_flow]
            needed[pool.power] |= needed[pool.turbine_flow] | pool.site.reservoir.backwater
        wider = priced | ((owners != NONE) & needed[owners])
        if (wider == priced).all():
            return priced
        priced = wider
