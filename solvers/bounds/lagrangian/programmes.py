"""Builds the compiled dynamic programme of each pool and season."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import sparse

from reservoir_model.base.arrays import Floats, Mask
from reservoir_model.cext.bounds.trajectory import Programme
from reservoir_model.problem.intervals import ROUNDING, row_ranges
from reservoir_model.problem.lifting import matrix_of
from reservoir_model.problem.rows import Rows

from ...runtime.deadlines import in_time
from ..envelopes import thinned
from ..power_surface import Range, power_surface
from ..subproblem import NONE, ReservoirColumns
from .running_sets import SetTables
from .tables import RewardTables
from .trajectories import Trajectories

# Mirrors Stage in cext/bounds/trajectory.pyx.
_OF_HEIGHT = "top_height", "height_error", "first_height", "per_height"
_OF_WATER = "flow_per_storage", "least_other", "most_other", "flow_per_gauge"
_OF_PUMP = "least_pumped", "most_pumped", "pump_sign", "pump_datum"
STAGE = np.dtype([(name, float) for name in (*_OF_HEIGHT, *_OF_WATER, *_OF_PUMP)])
# A surface is built for so many steps at a time, since its work space is many times its size.
_STEPS_OF_A_SURFACE = 256


def build_programmes(
    tables: RewardTables, balances: Rows, deadline: float
) -> Iterator[Trajectories]:
    """Yield the dynamic programme of each pool and season, in that order."""
    steps = len(tables.ends)
    nodes = tables.nodes.shape[1]
    arriving, leaving, stages = _water(tables, balances)
    rewards, weights = tables.split(tables.rewards), tables.split(tables.weights)
    columns_by_season = tables.owned_columns()
    for r, pool in enumerate(tables.pools):
        pool_steps = slice(r * steps, (r + 1) * steps)
        levels = tables.levels[r]
        heights = _set_heights(stages[pool_steps], tables, pool, levels)
        surface = _surface(tables, pool, tables.flow.knots[pool_steps], heights, deadline)
        stages["per_height"][pool_steps] = (surface.shape[1] - 1) / (heights[1] - heights[0])
        level_limits = _level_limits(tables, pool, tables.flow.knots[pool_steps], heights)
        backwater = np.zeros((0, 2, tables.intake.knots.shape[1]))
        if r in tables.intakes.backwaters:
            backwater = tables.intakes.backwaters[r].table(
                tables.box, tables.intake.knots[pool_steps]
            )
        groups = tables.groups[r]
        sets = groups and SetTables(pool, groups, tables.box, heights, tables.resolution)
        # Intervals are equally deep. A store with no levels is measured by its storage.
        has_levels = bool(pool.site.reservoir.level_storage)
        for season, (first, stop) in enumerate(pairwise(tables.seasons)):
            season_steps = slice(first, stop)
            by_step = slice(pool_steps.start + first, pool_steps.start + stop)
            season_nodes = slice(first + season, stop + season + 1)
            by_node = slice(r * nodes + season_nodes.start, r * nodes + season_nodes.stop)
            spans = by_node, by_step, by_step, by_step, by_step
            gauge = levels[season_nodes] if has_levels else tables.storage.knots[by_node]
            depths = np.ptp(gauge, axis=1)
            held = np.ptp(arriving[by_node], axis=1).max() * stages["flow_per_storage"][by_step]
            stages["flow_per_gauge"][by_step] = held / max(depths.max(), 1e-6)
            programme = Programme(
                stages=stages[by_step],
                height_per_gauge=float(has_levels),
                gauge=gauge,
                arriving=arriving[by_node],
                leaving=leaving[by_node],
                flow=tables.flow.knots[by_step],
                surface=surface[season_steps],
                level_limits=level_limits[season_steps],
                power=tables.power.knots[by_step],
                allowed=tables.power.allowed[by_step].view(np.uint8),
                intake=tables.intake.knots[by_step],
                backwater=backwater[season_steps],
                rewards=[table[span] for table, span in zip(rewards, spans, strict=True)],
                weights=[table[span] for table, span in zip(weights, spans, strict=True)],
                sets=sets.in_season(season_steps) if sets else None,
            )
            steps_to_empty = held.mean() / max(tables.turbine_ranges[by_step].mean(), 1e-9)
            yield Trajectories(programme, depths, steps_to_empty, next(columns_by_season))


def _water(tables: RewardTables, balances: Rows) -> tuple[Floats, Floats, np.ndarray]:
    """Split each water balance into its terms on storage, and a range for the others.

    A balance reads arriving(storage) - leaving(storage before) + outflow - intake + others, and
    the intake includes the flow of the pool's pump. The first two are returned by node and knot,
    and are the storage with its share of the evaporation. The stages get the range, which is
    widened to cover every error of the tables.
    """
    storage = tables.storage
    volume = np.concatenate([pool.volume for pool in tables.pools])
    ends = (np.arange(len(tables.pools))[:, None] * tables.nodes.shape[1] + tables.ends).ravel()
    stages = np.zeros(len(volume), STAGE)
    taken_in = tables.intakes.terms() + _set_pumps(stages, tables)
    entries = (balances.matrix + sparse.diags_array(volume) @ taken_in).tocoo()
    base = tables.base[entries.col]
    row = entries.row

    def terms(chosen: Mask) -> sparse.csr_array:
        places = row[chosen], entries.col[chosen]
        return sparse.csr_array((entries.data[chosen], places), entries.shape)

    at_end, at_start = (base == tables.nodes.flat[ends - lag][row] for lag in (0, 1))
    at_start &= base != NONE
    arriving, leaving = np.zeros((2, *storage.knots.shape))
    arriving[ends], end_error = storage.of_rows(terms(at_end))
    leaving[ends - 1], start_error = storage.of_rows(-terms(at_start))
    is_outflow = entries.col == tables.by_step("outflow")[row]
    least, most = row_ranges(terms(~(at_end | at_start | is_outflow)), tables.box)
    size = np.abs(arriving[ends]).max(axis=1) + np.abs(leaving[ends - 1]).max(axis=1)
    size += np.abs(balances.upper) + volume * tables.flow.knots[:, -1]
    slack = end_error + start_error + 10 * ROUNDING * size + 1e-9
    stages["flow_per_storage"] = 1 / volume
    stages["least_other"] = (balances.lower - most - slack) / volume
    stages["most_other"] = (balances.upper - least + slack) / volume
    return arriving, leaving, stages


def _set_pumps(stages: np.ndarray, tables: RewardTables) -> sparse.csr_array:
    """Set the stages' pumps, and return the flow that those add to each pool in each step."""
    by_pool = stages.reshape(len(tables.pools), -1)
    flows = np.zeros(by_pool.shape, np.intp)
    for pool, of_pool, flow in zip(tables.pools, by_pool, flows, strict=True):
        if pool.pump:
            of_pool["least_pumped"], of_pool["most_pumped"] = tables.box[pool.pump.flow]
            of_pool["pump_sign"] = pool.pump.sign
            of_pool["pump_datum"] = pool.pump.datum
            flow[:] = pool.pump.balanced
    return matrix_of([(stages["pump_sign"], flows.ravel())], len(stages), len(tables.base))


def _set_heights(
    stages: np.ndarray, tables: RewardTables, pool: ReservoirColumns, levels: Floats
) -> Range:
    """Set the stages' heights, and return the range of the true mean level in each step."""
    means = (levels[tables.ends - 1] + levels[tables.ends]) / 2
    thinning = thinned(pool.site.level_curve, tables.resolution.curve)[1]
    error = thinning + 1e-10 + ROUNDING * np.abs(levels).max()
    stages["top_height"] = means[:, -1]
    stages["height_error"] = error
    stages["first_height"] = means[:, 0] - error
    return means[:, 0] - error, means[:, -1] + error


def _surface(
    tables: RewardTables, pool: ReservoirColumns, flows: Floats, heights: Range, deadline: float
) -> Floats:
    """Return a table that is never below the plant's power, by step, mean level and outflow."""
    site = pool.site
    limit = tables.box.upper[pool.turbine_flow]
    rows = tables.resolution.heights
    parts = []
    for first in in_time(range(0, len(flows), _STEPS_OF_A_SURFACE), deadline):
        steps = slice(first, first + _STEPS_OF_A_SURFACE)
        ranges = flows[steps], (heights[0][steps], heights[1][steps]), limit[steps]
        parts.append(power_surface(site, site.tailwater, *ranges, rows).power)
    return np.concatenate(parts)


def _level_limits(
    tables: RewardTables, pool: ReservoirColumns, flows: Floats, heights: Range
) -> Floats:
    """Return the least and the most mean level that the limits on head allow at each outflow.

    The table has no rows if those limits would never bind.
    """
    plant = pool.site.reservoir
    tailwater, error = thinned(pool.site.tailwater)
    least, most = (ends[:, None] for ends in tables.box[pool.head])
    bottom, top = (ends[:, None] for ends in heights)
    drop = tailwater(flows) + plant.head_loss
    turbined = np.minimum(flows, tables.box.upper[pool.turbine_flow][:, None])
    lowest = least + drop - error - 1e-9
    highest = most + drop + error + 1e-9 + plant.head_loss_coefficient * turbined**2
    if plant.backwater:
        # The pool below may take any part of the head.
        highest = np.maximum(highest, top + 1)
    limits = np.stack([lowest, highest], axis=1)
    binds = (lowest > bottom + 1e-3).any() or (highest < top - 1e-3).any()
    return limits if plant.has_head and binds and np.isfinite(limits).all() else limits[:0]
