"""Tabulates each column that the pools set, at each knot of the storage or flow that decides it."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from reservoir_model.base.arrays import Floats, Ints, Mask
from reservoir_model.problem.intervals import nodes_within
from reservoir_model.problem.lifting import matrix_of
from reservoir_model.problem.rows import Rows

from ...runtime.deadlines import in_time
from ..envelopes import thinned
from ..power_surface import flow_nodes
from ..subproblem import NONE, ReservoirColumns, Subproblem
from ..unit_groups import Groups, group_units
from .functions import Functions, shared_base
from .intakes import Intakes
from .tabulation import Resolution, tabulate, without_repeats

# After the four tables, each step has its power ceiling, its backwater loss and its head value.
# Then come the flow and the work of its pump, and the states of its units.
_CEILING, _LOSS, _HEAD_VALUE, _PUMPED, _PUMP_WORK, _FIRST_UNIT = range(6)


def storage_nodes(subproblem: Subproblem) -> Ints:
    """Return each pool's storage columns: before each season, or NONE, and after each step."""
    return np.array(
        [
            np.concatenate([np.append(s.storage_before[0], s.storage) for s in pool.by_season()])
            for pool in subproblem.pools
        ]
    )


class RewardTables:
    """The programmes read `rewards` on the knots, and leave their paths there as `weights`.

    `storage` has a row for each pool and node. The other tables have one for each pool and step.
    """

    def __init__(
        self, intakes: Intakes, functions: Functions, resolution: Resolution, deadline: float
    ) -> None:
        self.intakes = intakes
        self.resolution = resolution
        self.base = functions.base
        self.pools = intakes.subproblem.pools
        self.box = intakes.subproblem.box
        self.nodes = storage_nodes(intakes.subproblem)
        opens = self.pools[0].storage_before == NONE
        opens[0] = True
        # These are the first step of each season, and then the end of the last.
        self.seasons = np.append(np.flatnonzero(opens), len(opens))
        # Each step ends at this node.
        self.ends = np.arange(len(opens)) + np.cumsum(opens)

        self.groups = [
            group_units(pool, self.box, resolution.sets) if pool.units else None
            for pool in self.pools
        ]
        power = self.by_step("power")
        starts = (
            (self.nodes.ravel(), _stacked(list(map(self._storage_knots, self.pools)))),
            (self.by_step("outflow"), _stacked(list(map(self._flow_knots, self.pools)))),
            (power, _stacked(list(map(self._power_knots, self.pools, self.groups)))),
            (
                intakes.intake.ravel(),
                _stacked(list(map(self._intake_knots, range(len(self.pools))))),
            ),
        )
        self.all = self.storage, self.flow, self.power, self.intake = [
            tabulate(functions, bases, knots, resolution)
            for bases, knots in in_time(starts, deadline)
        ]
        self._per_step = self._columns_of_moves()
        self._sizes = [*(table.knots.size for table in self.all), self._per_step.size]
        self.rewards, self.weights = np.zeros((2, sum(self._sizes)))

    @property
    def unusable(self) -> Ints:
        """Return the columns whose function is not finite all over its range."""
        return np.concatenate(
            [t.columns[~np.isfinite([t.values, t.error]).all(axis=(0, 2))] for t in self.all]
        )

    @cached_property
    def levels(self) -> Floats:
        """Return the levels on the thinned curve, by pool, node and knot."""
        knots = self.storage.knots.reshape(*self.nodes.shape, -1)
        curves = (thinned(pool.site.level_curve, self.resolution.curve)[0] for pool in self.pools)
        levels = [curve(storages) for curve, storages in zip(curves, knots, strict=True)]
        return np.maximum.accumulate(levels, axis=2)

    @cached_property
    def turbine_ranges(self) -> Floats:
        """Return how far the flow through the turbines can vary, by pool and step."""
        most = np.minimum(self.box.upper[self.by_step("turbine_flow")], self.flow.knots[:, -1])
        return np.asarray(most - self.flow.knots[:, 0])

    def by_step(self, name: str) -> Ints:
        """Return the columns of this quantity, by pool and step."""
        return np.concatenate([getattr(pool, name) for pool in self.pools])

    def split(self, flat: Floats) -> list[Floats]:
        """Return views of `rewards` or `weights` as the five arrays that a programme takes."""
        widths = [*(table.knots.shape[1] for table in self.all), self._per_step.shape[1]]
        parts = np.split(flat, np.cumsum(self._sizes)[:-1])
        return [part.reshape(-1, width) for part, width in zip(parts, widths, strict=True)]

    def set_rewards(self, gains: Floats) -> None:
        """Set the rewards for an estimate, which needs no margin for the tables' errors."""
        self.rewards[:] = self._to_rewards @ gains

    def highest_rewards(self, gains: Floats, head_values: Floats | None) -> Floats:
        """Return rewards for a proof, raised by the tables' errors so that none is understated.

        The nodes earn `head_values` for their levels, and the moves earn as much less. A move alone
        would always be credited with the top of each interval, and a node often with its bottom.
        Where the two cancel, little is left of that margin.
        """
        rewards = self._to_rewards @ gains + np.abs(gains) @ self._samples(errors=True)
        if head_values is not None:
            on_storage, *_, on_steps = self.split(rewards)
            on_steps[:, _HEAD_VALUE] = head_values
            by_node = np.zeros(self.nodes.shape)
            for lag in (0, 1):
                by_node[:, self.ends - lag] += head_values.reshape(len(by_node), -1) / 2
            paid = by_node[:, :, None] * (self.levels - self.levels[:, :, -1:])
            on_storage += paid.reshape(on_storage.shape)
        return np.asarray(rewards)

    def columns(self) -> Floats:
        """Return the values of the pools' columns on the paths of the last estimates."""
        return np.asarray(self.weights @ self._to_rewards)

    @property
    def head_values(self) -> Floats:
        """Return what a metre more of head would earn on those paths, by pool and step."""
        return self.weights[_HEAD_VALUE - self._per_step.size :: self._per_step.shape[1]]

    def implies(self, rows: Rows) -> Mask:
        """Mark the rows that only restate what the tables hold, as those of zones do."""
        shared = shared_base(rows.matrix, self.base)
        implied = np.zeros(len(rows), dtype=bool)
        for table in self.all:
            local = np.flatnonzero(np.isin(shared, table.columns))
            values = table.of_rows(rows.matrix[local])[0]
            part = rows.take(local)
            missed = np.maximum(part.lower - values.min(axis=1), values.max(axis=1) - part.upper)
            implied[local] = missed < 10 * part.tolerance
        return implied

    def owned_columns(self) -> Iterator[Ints]:
        """Return the columns that each pool sets, for each pool and season in turn."""
        lengths = np.diff(self.seasons)
        of_pool = len(lengths) * np.arange(len(self.pools))[:, None]
        by_step, by_node = (
            (of_pool + np.repeat(np.arange(len(lengths)), lengths + extra)).ravel()
            for extra in (0, 1)
        )
        step, kind = np.nonzero(self._per_step != NONE)
        columns = np.concatenate(
            [*(table.columns for table in self.all), self._per_step[step, kind]]
        )
        rows = np.concatenate([*(table.row for table in self.all[1:]), step])
        owner = np.append(by_node[self.storage.row], by_step[rows])
        ends = np.cumsum(np.bincount(owner))[:-1]
        return iter(np.split(columns[np.argsort(owner, kind="stable")], ends))

    @cached_property
    def _to_rewards(self) -> sparse.csr_array:
        return sparse.csr_array(self._samples().T)

    def _samples(self, *, errors: bool = False) -> sparse.csr_array:
        """Return a matrix of each column's value, or its error, at each knot."""
        width = len(self.base)
        columns = self._per_step.ravel()
        parts = [t.samples(t.error if errors else t.values, width) for t in self.all]
        is_set = (columns != NONE) & (not errors)
        last = matrix_of([(is_set * 1.0, columns.clip(0, None))], len(columns), width)
        return sparse.csr_array(sparse.hstack([*parts, last.T.tocsr()], "csr"))

    def _columns_of_moves(self) -> Ints:
        """Return, by pool and step, the columns that a move sets outside the four tables."""
        most_units = max(len(groups.order) if groups else 0 for groups in self.groups)
        columns = np.full((*self.intakes.intake.shape, _FIRST_UNIT + most_units), NONE)
        columns[..., _CEILING] = self.intakes.ceiling
        columns[..., _LOSS] = self.intakes.loss
        for pool, groups, of_pool in zip(self.pools, self.groups, columns, strict=True):
            if pool.pump:
                of_pool[:, _PUMPED] = pool.pump.flow
                of_pool[:, _PUMP_WORK] = pool.pump.work
            if groups:
                on = groups.units.on[groups.order]
                of_pool[:, _FIRST_UNIT : _FIRST_UNIT + len(on)] = on.T
        return columns.reshape(-1, columns.shape[2])

    def _storage_knots(self, pool: ReservoirColumns) -> Floats:
        low, high = np.hstack([season.storage_ranges(self.box) for season in pool.by_season()])
        return nodes_within(thinned(pool.site.level_curve, self.resolution.curve)[0].x, low, high)

    def _flow_knots(self, pool: ReservoirColumns) -> Floats:
        outflow = self.box[pool.outflow]
        limit = self.box.upper[pool.turbine_flow]
        # Units with flows have surfaces on knots of their own.
        segments = 1 if pool.units and pool.units.flow is not None else self.resolution.flow
        return flow_nodes(pool.site, pool.site.tailwater, outflow, limit, segments)

    def _power_knots(self, pool: ReservoirColumns, groups: Groups | None) -> Floats:
        ends = np.column_stack(self.box[pool.power])
        if groups is None or groups.units.flow is not None:
            return ends
        limits = groups.power_limits().reshape(len(ends), -1)
        return np.sort(np.hstack([ends, limits.clip(ends[:, :1], ends[:, 1:])]))

    def _intake_knots(self, r: int) -> Floats:
        columns = self.intakes.intake[r]
        ends = np.where(columns == NONE, 0.0, self.box[columns]).T
        backwater = self.intakes.backwaters.get(r)
        if backwater is None:
            return ends
        inner = backwater.knots(self.box, self.resolution.backwater)
        return np.sort(np.hstack([ends, inner.clip(ends[:, :1], ends[:, 1:])]))


def _stacked(parts: list[Floats]) -> Floats:
    """Stack tables of knots, padding the narrower ones with their last knot."""
    width = max(part.shape[1] for part in parts)
    padded = [np.pad(part, ((0, 0), (0, width - part.shape[1])), "edge") for part in parts]
    return without_repeats(np.vstack(padded))
