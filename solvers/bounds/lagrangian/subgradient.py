"""Improves the multipliers of a Lagrangian by subgradient steps (Adam). This proves nothing."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from reservoir_model.base.arrays import Floats

from ...runtime.deadlines import check_deadline
from .decomposition import Lagrangian
from .directions import Directions
from .dual_bound import Map
from .plans import Search
from .trajectories import Trajectories

# Adam's mean slope is over about this share of a search's steps, within these limits.
_MEMORY = 0.14
_LEAST_MEMORY = 4
_MOST_MEMORY = 14
# Its mean square takes in this share of each new one.
_NEW_SQUARE = 0.05
# A step follows the mean slope, but for this share of the latest, which damps its swings.
_LOOK_AHEAD = 0.15
# A grid's points vary by this share from step to step, so that no multiplier learns one grid,
_JITTER = 0.2
# in the even order that this ratio gives.
_GOLDEN_RATIO = 0.618
# Python's part of one step takes as long as this many moves of the dynamic programme.
_WORK_OF_A_STEP = 30_000
# Waking a thread pays from this many moves on.
_LEAST_WORK_FOR_THREADS = 150_000
# The pools are dealt into at most so many batches.
_MOST_BATCHES = 8


@dataclass(frozen=True, eq=False)
class Averages:
    """These are means over the last steps of a search, with the `work` of all its steps."""

    duals: Floats
    values: Floats
    # A metre of head earns this, by pool and step.
    head_values: Floats
    work: float


def search_duals(
    dual: Lagrangian,
    duals: Floats,
    values: Floats,
    search: Search,
    deadline: float,
    each: Map,
) -> Averages:
    """Improve `duals`. `values` are a solution of a relaxation, and set the scale of the moves."""
    steps = search.steps
    rows, tables = dual.rows, dual.tables
    values = np.append(values, dual.subproblem.box.centre[len(values) :])[: dual.subproblem.columns]
    directions = Directions(dual, duals, values)
    average = duals
    head_values = np.zeros(dual.size)
    # Adam keeps running means of the slopes and of their squares.
    mean, square = np.zeros((2, directions.count))
    memory = np.clip(_MEMORY * steps, _LEAST_MEMORY, _MOST_MEMORY)
    signs = np.where(np.isfinite([rows.lower, rows.upper]), [[-np.inf], [np.inf]], 0.0)
    limits = np.nan_to_num([rows.lower, rows.upper], posinf=0.0, neginf=0.0)
    rest = _SmoothedRest(dual, directions, values)
    free = _SmoothedFreeTerms(dual, directions, values)
    pools = _Estimates(dual.pools, each)
    for step in range(steps):
        check_deadline(deadline)
        size = search.size * search.decay ** -(step / steps)
        reduced = dual.reduced_gains(duals)
        tables.set_rewards(reduced)
        jitter = _JITTER * (2 * (step * _GOLDEN_RATIO % 1) - 1)
        pools.find_paths(round(search.points * (1 + jitter)), search.refinements)
        reached = tables.columns()
        reached[rest.columns] = rest.values(reduced, size)
        reached[dual.free.columns] = free.values(reduced, size)
        values += (reached - values) / min(step + 1, 30)
        head_values += (tables.head_values - head_values) / min(step + 1, 20)

        activity = rows.matrix @ reached
        priced_limit = np.where(duals > 0, limits[1], limits[0])
        priced_limit = np.where(duals == 0, activity.clip(rows.lower, rows.upper), priced_limit)
        slopes = directions.slopes(priced_limit - activity)
        mean += (slopes - mean) / memory
        square += _NEW_SQUARE * (slopes**2 - square)
        spread = np.sqrt(square / (1 - (1 - _NEW_SQUARE) ** (step + 1))) + 1e-3
        lengths = (mean + _LOOK_AHEAD * (slopes - mean)) / spread
        duals = (duals - size * directions.change(lengths)).clip(*signs)
        average = average + max(0.1, 3 / (step + 3)) * (duals - average)
    work = pools.work + steps * (_WORK_OF_A_STEP + len(tables.rewards) + 5 * directions.count)
    return Averages(average, values, head_values, work)


class _Estimates:
    """This finds each pool's best path on its grid, and counts the work."""

    def __init__(self, pools: Sequence[Trajectories], each: Map) -> None:
        self._pools = list(pools)
        self._each = each
        self.work = 0
        self._batches = [self._pools]

    def find_paths(self, points: int, refinements: int) -> None:
        """Leave each pool's best path in the tables' weights, on a grid of so many points."""
        each = self._each if len(self._batches) > 1 else map
        works = [
            work
            for batch in each(partial(_find_paths, points, refinements), self._batches)
            for work in batch
        ]
        if not self.work:
            self._deal(works)
        self.work += sum(works)

    def _deal(self, works: list[int]) -> None:
        """Deal the pools into batches of about the same work, if there is enough for several."""
        count = min(sum(works) // _LEAST_WORK_FOR_THREADS, len(works), _MOST_BATCHES)
        if count <= 1:
            return
        self._batches = [[] for _ in range(count)]
        loads = np.zeros(count)
        for pool in np.argsort(works, kind="stable")[::-1]:
            lightest = loads.argmin()
            self._batches[lightest].append(self._pools[pool])
            loads[lightest] += works[pool]


def _find_paths(points: int, refinements: int, batch: Sequence[Trajectories]) -> list[int]:
    """Find the best path of each pool in a batch, and return the work of each."""
    return [pool.find_path(points, refinements) for pool in batch]


class _SmoothedRest:
    """This gives smoothed values to the columns that no pool sets.

    If they jumped between their bounds, they would swamp the subgradient. So each moves from its
    running mean in proportion to its reduced gain, which is a proximal step.
    """

    def __init__(self, dual: Lagrangian, directions: Directions, values: Floats) -> None:
        self.columns = np.flatnonzero((dual.rest.lower != 0) | (dual.rest.upper != 0))
        self._lower, self._upper = dual.rest[self.columns]
        pull = (directions.row_units @ abs(dual.rows.matrix))[self.columns]
        width = np.nan_to_num(self._upper - self._lower, posinf=0.0)
        self._give = width / np.where(pull > 0, 3 * pull, np.inf)
        self._mean = values[self.columns]

    def values(self, reduced: Floats, step_size: float) -> Floats:
        moved = self._mean + reduced[self.columns] * self._give / step_size
        moved = moved.clip(self._lower, self._upper)
        self._mean += 0.1 * (moved - self._mean)
        return np.asarray(moved)


class _SmoothedFreeTerms:
    """This gives values to the free terms, with the same proximal step as for the rest."""

    def __init__(self, dual: Lagrangian, directions: Directions, values: Floats) -> None:
        self._free = dual.free
        self._knots = dual.free.table.knots
        pull = (directions.row_units @ abs(dual.rows.matrix))[dual.free.bases]
        self._stiffness = 1.5 * pull / np.maximum(np.ptp(self._knots, axis=1), 1e-9)
        self._mean = values[dual.free.bases]

    def values(self, reduced: Floats, step_size: float) -> Floats:
        distances = self._knots - self._mean[:, None]
        held_back = step_size * self._stiffness[:, None] * distances**2
        best = (self._free.rewards(reduced) - held_back).argmax(axis=1)
        self._mean += 0.1 * distances[np.arange(len(best)), best]
        return self._free.at_knots(best)
