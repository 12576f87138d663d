"""One reservoir's Lagrangian subproblem, bounded by a dynamic programme on storage intervals."""

from typing import NamedTuple

import numpy as np

from reservoir_model.cext.bounds.trajectory import best_trajectory
from reservoir_model.formulation.intervals import ROUNDING, Box
from reservoir_model.system.arrays import Floats, Ints
from reservoir_model.system.curves import Curve

from ..power_surface import power_surface
from ..subproblem import NONE, ReservoirColumns

# Mirrors Stage in cext/trajectory.pyx.
STAGE = np.dtype(
    [
        (name, float)
        for name in (
            "top_height",
            "height_step",
            "first_height",
            "per_height",
            "flow_per_storage",
            "least_intake",
            "most_intake",
            "least_power",
            "best_power",
            "soft_floor",
            "flow_gain",
            "power_gain",
            "shortfall_gain",
        )
    ]
)
_SAME = Curve(np.zeros(1), np.zeros(1), 1.0, 1.0)


class Grid(NamedTuple):
    """Intervals of storage for the start and for the end of each step, each from the top down."""

    stages: np.ndarray
    starts: Ints
    node: Ints
    # The storages that a move may use, and then those on which the rewards are reckoned.
    lowest: Floats
    highest: Floats
    storages: Floats
    levels: Floats


class Trajectories:
    """Sets the pool's storage, level, outflow, power and shortfall; nothing else ties them here."""

    def __init__(self, pool: ReservoirColumns, box: Box) -> None:
        self.pool, self._box, site = pool, box, pool.site
        self._storage = np.append(pool.storage_before[0], pool.storage)
        self._level = np.append(pool.level_before[0], pool.level)
        columns = np.concatenate(
            [self._storage, self._level, pool.outflow, pool.power, pool.shortfall]
        )
        self._exists = columns != NONE
        self.columns = columns[self._exists]
        # Intervals are equally deep. A store with no levels is measured by its storage.
        self._gauge = site.level_curve if site.reservoir.level_storage else _SAME
        self._bottom, self._top = map(self._gauge, pool.storage_ranges(box))
        self.depth = float((self._top - self._bottom).max())
        low, high = map(site.level_curve, pool.storage_ranges(box))
        heights = (low[1:] + low[:-1]) / 2, (high[1:] + high[:-1]) / 2
        limit = box.upper[pool.turbine_flow]
        self._surface = power_surface(site, site.tailwater, box[pool.outflow], heights, limit)

        self._stages = stages = np.zeros(len(pool.storage), STAGE)
        spacing = np.diff(self._surface.height[:, :2])[:, 0]
        stages["top_height"], stages["first_height"] = heights[1] + 1e-10, heights[0]
        np.divide(1.0, spacing, out=stages["per_height"], where=spacing > 0)
        slack = (
            ROUNDING * (np.abs(pool.storage_ranges(box)).max() + np.abs(pool.most_intake)) + 1e-9
        )
        stages["least_intake"] = pool.least_intake - slack
        stages["most_intake"] = pool.most_intake + slack
        stages["flow_per_storage"] = 1 / pool.volume
        stages["least_power"] = box.lower[pool.power] - 1e-9
        stages["soft_floor"] = pool.soft_floor

    def grid(self, count: int, *, proving: bool) -> Grid:
        """At most `count` intervals in a step. Unless `proving`, their tops stand for them."""
        depth = max(self.depth, 1e-6) / count
        needed = np.ceil((self._top - self._bottom) / depth - 1e-9 * count)
        counts = (
            np.maximum(needed, 1) if proving else np.rint((self._top - self._bottom) / depth) + 1
        )
        starts = np.concatenate([[0], np.cumsum(counts)]).astype(np.intp)
        node = np.repeat(np.arange(len(counts)), counts.astype(np.intp))
        top = self._top[node] - depth * (np.arange(starts[-1]) - starts[node])
        low, high = (side[node] for side in self.pool.storage_ranges(self._box))
        storage_at = self._gauge if self._gauge is _SAME else self._gauge.inverse()
        offsets = (-depth, 0.0) if proving else (-depth / 2, depth / 2)
        lowest, highest = (storage_at(top + offset).clip(low, high) for offset in offsets)
        # Whatever the round-off, the intervals leave no storage out.
        highest[starts[:-1]], lowest[starts[1:] - 1] = high[starts[:-1]], low[starts[1:] - 1]
        points = storage_at(top).clip(low, high)
        points[starts[1:] - 1] = low[starts[1:] - 1]
        storages = np.array([lowest, highest] if proving else [points])
        stages = self._stages.copy()
        stages["height_step"] = depth / 2 if self._gauge is not _SAME else 0.0
        levels = self.pool.site.level_curve(storages)
        return Grid(stages, starts, node, lowest, highest, storages, levels)

    def best(self, gains: Floats, grid: Grid) -> tuple[float, Floats]:
        """The most of gains @ x over this pool's columns, and the values of `columns` there."""
        pool, stages, (least, most) = self.pool, grid.stages, self._box[self.pool.power]
        on_storage, on_level, on_shortfall = (
            np.where(columns == NONE, 0.0, gains[columns])
            for columns in (self._storage, self._level, pool.shortfall)
        )
        rewards = (on_storage[grid.node] * grid.storages).max(axis=0)
        rewards += (on_level[grid.node] * grid.levels).max(axis=0)
        stages["flow_gain"], stages["power_gain"] = gains[pool.outflow], gains[pool.power]
        stages["shortfall_gain"] = on_shortfall.clip(None, 0.0)
        worth_meeting = gains[pool.power] > stages["shortfall_gain"]
        sparing = np.where(worth_meeting, pool.soft_floor.clip(least, most), least)
        stages["best_power"] = np.where(gains[pool.power] >= 0, most, sparing)

        surface = self._surface
        maximum, path, outflow, power = best_trajectory(
            stages, surface.flow, surface.power, grid.starts, grid.lowest, grid.highest, rewards
        )
        shortfall = (pool.soft_floor - power).clip(0, None)
        if maximum > -np.inf and (wanted := on_shortfall > 0).any():
            shortfall[wanted] = self._box.upper[pool.shortfall[wanted]]
            maximum += on_shortfall[wanted] @ shortfall[wanted]
        at = grid.storages[-1, path], grid.levels[-1, path], outflow, power, shortfall
        return maximum, np.concatenate(at)[self._exists]
