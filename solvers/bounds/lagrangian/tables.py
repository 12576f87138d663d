"""Builds the tables of each reservoir's dynamic programme."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from reservoir_model.cext.bounds.trajectory import Programme
from reservoir_model.formulation.intervals import ROUNDING, nodes_within
from reservoir_model.formulation.lifting import matrix_of
from reservoir_model.formulation.problem import Rows
from reservoir_model.formulation.tightening import row_ranges
from reservoir_model.system.arrays import Floats, Ints, Mask

from ...runtime.deadlines import check_deadline, in_time
from ..envelopes import thinned
from ..power_surface import flow_nodes, power_surface
from ..subproblem import NONE
from .functions import Functions, shared_base
from .intakes import Intakes
from .tabulation import Resolution, tabulate, without_repeats
from .trajectories import Trajectories

# Mirrors Stage in cext/bounds/trajectory.pyx.
_FIELDS = (
    "top_height height_error first_height per_height flow_per_storage least_other most_other "
    "fine_flow"
)
STAGE = np.dtype([(name, float) for name in _FIELDS.split()])


def storage_nodes(intakes: Intakes) -> Ints:
    """By pool: the storage before each season, which may be NONE, and after each of its steps."""
    return np.array(
        [
            np.concatenate([np.append(s.storage_before[0], s.storage) for s in pool.by_season()])
            for pool in intakes.subproblem.pools
        ]
    )


class Tables:
    """Each column that the pools set, at each knot of the storage or flow that it follows from.

    The programmes read `rewards` on the knots, and leave their paths there as `weights`.
    """

    def __init__(
        self, intakes: Intakes, functions: Functions, resolution: Resolution, deadline: float
    ) -> None:
        self._intakes, self._resolution, self._base = intakes, resolution, functions.base
        self._pools, self._box = intakes.subproblem.pools, intakes.subproblem.box
        self._nodes, width = storage_nodes(intakes), intakes.subproblem.columns
        opens = self._pools[0].storage_before == NONE
        opens[0] = True
        self._firsts = np.append(np.flatnonzero(opens), len(opens))
        # The node at the end of each step.
        self._ends = np.arange(len(opens)) + np.cumsum(opens)

        power = self._by_step("power")
        starts = (
            (self._nodes.ravel(), self._storage_knots()),
            (self._by_step("outflow"), self._flow_knots()),
            (power, np.column_stack(self._box[power])),
            (intakes.intake.ravel(), self._intake_knots()),
        )
        self.tables = [
            tabulate(functions, bases, knots, resolution)
            for bases, knots in in_time(starts, deadline)
        ]
        pairs = np.stack([intakes.ceiling, intakes.loss, 0 * intakes.loss + NONE], axis=2).ravel()
        self._pairs = matrix_of([(pairs != NONE, pairs.clip(0, None))], len(pairs), width).T
        self._sizes = [*(table.knots.size for table in self.tables), len(pairs)]
        self.rewards, self.weights = np.zeros((2, sum(self._sizes)))

    @property
    def unusable(self) -> Ints:
        """Columns whose function is not finite all over its range."""
        return np.concatenate(
            [t.columns[~np.isfinite([t.values, t.error]).all(axis=(0, 2))] for t in self.tables]
        )

    def set_rewards(self, gains: Floats) -> None:
        """For an estimate."""
        self.rewards[:] = self._to_rewards @ gains

    def highest_rewards(self, gains: Floats, head_values: Floats | None) -> Floats:
        """For a proof. The nodes are paid `head_values` for their levels, in the moves' place.

        A move alone would always be credited with the top of each interval, and a node often with
        its bottom. Where the two cancel, little is left of that margin.
        """
        rewards = self._to_rewards @ gains + np.abs(gains) @ self._samples(errors=True)
        if head_values is not None:
            on_storage, *_, on_steps = self._split(rewards)
            on_steps[:, 2], by_node = head_values, np.zeros(self._nodes.shape)
            for lag in (0, 1):
                by_node[:, self._ends - lag] += head_values.reshape(len(by_node), -1) / 2
            on_storage += by_node.reshape(-1, 1) * self._under_top
        return np.asarray(rewards)

    def columns(self) -> Floats:
        """The values of the pools' columns on the paths of the last estimates."""
        return np.asarray(self.weights @ self._to_rewards)

    @property
    def head_values(self) -> Floats:
        """By pool and step: what a metre more of head would earn on those paths."""
        return self.weights[-self._sizes[-1] + 2 :: 3]

    def coarseness(self, points: list[int], values: Floats) -> float:
        """The water between two points of a grid over the turbines' range: a mean by power."""
        storage = np.ptp(self.tables[0].knots, axis=1).reshape(self._nodes.shape)[:, self._ends]
        counts = np.repeat(np.reshape(points, (len(storage), -1)), np.diff(self._firsts), axis=1)
        flows = (storage / counts).ravel() * self._stages["flow_per_storage"]
        shares = np.minimum(flows / (self._stages["fine_flow"] + 1e-9), 3.0)
        return float(np.average(shares, weights=np.abs(values[self._by_step("power")]) + 1e-9))

    def implies(self, rows: Rows) -> Mask:
        """Which rows only restate what the tables hold, such as those of soft limits and zones."""
        shared, implied = shared_base(rows.matrix, self._base), np.zeros(len(rows), dtype=bool)
        for table in self.tables:
            local = np.flatnonzero(np.isin(shared, table.columns))
            values, part = table.of_rows(rows.matrix[local])[0], rows.take(local)
            missed = np.maximum(part.lower - values.min(axis=1), values.max(axis=1) - part.upper)
            implied[local] = missed < 10 * part.tolerance
        return implied

    @cached_property
    def _to_rewards(self) -> sparse.csr_array:
        return sparse.csr_array(self._samples().T)

    def _samples(self, *, errors: bool = False) -> sparse.csr_array:
        width = self._pairs.shape[0]
        parts = [t.samples(t.error if errors else t.values, width) for t in self.tables]
        pairs = sparse.csr_array(self._pairs.shape if errors else self._pairs)
        return sparse.csr_array(sparse.hstack([*parts, pairs], "csr"))

    def trajectories(self, balances: Rows, deadline: float) -> Iterator[Trajectories]:
        """One for each pool and season."""
        steps, nodes = len(self._ends), self._nodes.shape[1]
        storage, flow, power, intake = self.tables
        arriving, leaving, stages = self._water(balances)
        self._under_top = np.zeros(storage.knots.shape)
        owned, self._stages = self._owned_columns(), stages
        rewards, weights = self._split(self.rewards), self._split(self.weights)
        for r, pool in enumerate(self._pools):
            check_deadline(deadline)
            own, has_levels = (
                slice(r * steps, (r + 1) * steps),
                bool(pool.site.reservoir.level_storage),
            )
            curve, error = thinned(pool.site.level_curve, self._resolution.curve)
            knots = storage.knots[r * nodes : (r + 1) * nodes]
            levels = np.maximum.accumulate(curve(knots), axis=1)
            self._under_top[r * nodes : (r + 1) * nodes] = levels - levels[:, -1:]
            means = (levels[self._ends - 1] + levels[self._ends]) / 2
            margin = error + 1e-10 + ROUNDING * np.abs(levels).max()
            heights = means[:, 0] - margin, means[:, -1] + margin
            surface = power_surface(
                pool.site,
                pool.site.tailwater,
                flow.knots[own],
                heights,
                self._box.upper[pool.turbine_flow],
                self._resolution.heights_of_a_chart,
            )
            stages["top_height"][own], stages["height_error"][own] = means[:, -1], margin
            stages["first_height"][own] = heights[0]
            stages["per_height"][own] = (surface.height.shape[1] - 1) / (heights[1] - heights[0])
            limits = self._level_limits(r, flow.knots[own], heights)
            backwater = np.zeros((0, 2, intake.knots.shape[1]))
            if r in self._intakes.backwaters:
                backwater = self._intakes.backwaters[r].table(self._box, intake.knots[own])
            for season, (first, stop) in enumerate(pairwise(self._firsts)):
                local, by_step = slice(first, stop), slice(r * steps + first, r * steps + stop)
                at = slice(first + season, stop + season + 1)
                by_node = slice(r * nodes + at.start, r * nodes + at.stop)
                spans = [by_node, *[by_step] * 4]
                gauge = (levels if has_levels else knots)[at]
                own_rewards = [table[span] for table, span in zip(rewards, spans, strict=True)]
                programme = Programme(
                    stages=stages[by_step],
                    height_per_gauge=float(has_levels),
                    gauge=gauge,
                    arriving=arriving[by_node],
                    leaving=leaving[by_node],
                    flow=flow.knots[by_step],
                    surface=surface.power[local],
                    level_limits=limits[local],
                    power=power.knots[by_step],
                    allowed=power.allowed[by_step].view(np.uint8),
                    intake=intake.knots[by_step],
                    backwater=backwater[local],
                    rewards=own_rewards,
                    weights=[table[span] for table, span in zip(weights, spans, strict=True)],
                )
                yield Trajectories(programme, np.ptp(gauge, axis=1), next(owned))

    def _by_step(self, name: str) -> Ints:
        return np.concatenate([getattr(pool, name) for pool in self._pools])

    def _split(self, flat: Floats) -> list[Floats]:
        widths = [*(table.knots.shape[1] for table in self.tables), 3]
        parts = np.split(flat, np.cumsum(self._sizes)[:-1])
        return [part.reshape(-1, width) for part, width in zip(parts, widths, strict=True)]

    def _storage_knots(self) -> Floats:
        knots = []
        for pool in self._pools:
            low, high = np.hstack([season.storage_ranges(self._box) for season in pool.by_season()])
            knots.append(
                nodes_within(thinned(pool.site.level_curve, self._resolution.curve)[0].x, low, high)
            )
        return _stacked(knots)

    def _flow_knots(self) -> Floats:
        box, segments = self._box, self._resolution.flow
        return _stacked(
            [
                flow_nodes(
                    p.site, p.site.tailwater, box[p.outflow], box.upper[p.turbine_flow], segments
                )
                for p in self._pools
            ]
        )

    def _intake_knots(self) -> Floats:
        knots = []
        for r, columns in enumerate(self._intakes.intake):
            own = np.where(columns == NONE, 0.0, self._box[columns]).T
            if backwater := self._intakes.backwaters.get(r):
                inner = backwater.knots(self._box, self._resolution.backwater)
                own = np.sort(np.hstack([own, inner.clip(own[:, :1], own[:, 1:])]))
            knots.append(own)
        return _stacked(knots)

    def _water(self, balances: Rows) -> tuple[Floats, Floats, np.ndarray]:
        """Each balance as arriving(storage) - leaving(storage before) + outflow - intake + others.

        The first two, by node and knot, are the storage with its share of the evaporation.
        """
        storage, volume = self.tables[0], np.concatenate([pool.volume for pool in self._pools])
        ends = (np.arange(len(self._pools))[:, None] * self._nodes.shape[1] + self._ends).ravel()
        entries = (balances.matrix + sparse.diags_array(volume) @ self._intakes.terms()).tocoo()
        base, row = self._base[entries.col], entries.row

        def terms(chosen: np.ndarray) -> sparse.csr_array:
            places = row[chosen], entries.col[chosen]
            return sparse.csr_array((entries.data[chosen], places), entries.shape)

        at_end, at_start = ((base == self._nodes.flat[ends - lag][row]) for lag in (0, 1))
        at_start &= base != NONE
        arriving, leaving = np.zeros((2, *storage.knots.shape))
        arriving[ends], end_error = storage.of_rows(terms(at_end))
        leaving[ends - 1], start_error = storage.of_rows(-terms(at_start))
        is_outflow = entries.col == self._by_step("outflow")[row]
        least, most = row_ranges(terms(~(at_end | at_start | is_outflow)), self._box)
        size = np.abs(arriving[ends]).max(axis=1) + np.abs(leaving[ends - 1]).max(axis=1)
        size += np.abs(balances.upper) + volume * self.tables[1].knots[:, -1]
        slack = end_error + start_error + 10 * ROUNDING * size + 1e-9
        stages = np.zeros(len(volume), STAGE)
        stages["flow_per_storage"] = 1 / volume
        stages["least_other"] = (balances.lower - most - slack) / volume
        stages["most_other"] = (balances.upper - least + slack) / volume
        flows = self.tables[1].knots
        usable = (
            np.minimum(self._box.upper[self._by_step("turbine_flow")], flows[:, -1]) - flows[:, 0]
        )
        stages["fine_flow"] = usable
        return arriving, leaving, stages

    def _level_limits(self, r: int, flows: Floats, heights: tuple[Floats, Floats]) -> Floats:
        """The least and the most mean level that the limits on head allow at each outflow."""
        pool, plant = self._pools[r], self._pools[r].site.reservoir
        tailwater, error = thinned(pool.site.tailwater)
        (least, most), drop = self._box[pool.head], tailwater(flows) + plant.head_loss
        lowest = least[:, None] + drop - error - 1e-9
        turbined = np.minimum(flows, self._box.upper[pool.turbine_flow][:, None])
        highest = most[:, None] + drop + error + plant.head_loss_coefficient * turbined**2 + 1e-9
        bottom, top = (side[:, None] for side in heights)
        highest = top + 0 * flows + 1 if plant.backwater else highest
        limits = np.stack([lowest, highest], axis=1)
        binds = (lowest > bottom + 1e-3 + 4 * error).any() or (highest < top - 1e-3).any()
        return limits if plant.has_head and binds and np.isfinite(limits).all() else limits[:0]

    def _owned_columns(self) -> Iterator[Ints]:
        """For each pool and season in turn."""
        seasons = len(self._firsts) - 1
        of_pool = seasons * np.arange(len(self._pools))[:, None]
        lengths = np.diff(self._firsts)
        by_step, by_node = (
            (of_pool + np.repeat(np.arange(seasons), lengths + extra)).ravel() for extra in (0, 1)
        )
        columns = [table.columns for table in self.tables]
        owners = [(by_step if i else by_node)[table.row] for i, table in enumerate(self.tables)]
        for extra in (self._intakes.ceiling.ravel(), self._intakes.loss.ravel()):
            columns.append(extra[extra != NONE])
            owners.append(by_step[extra != NONE])
        owner = np.concatenate(owners)
        ends = np.cumsum(np.bincount(owner))[:-1]
        return iter(np.split(np.concatenate(columns)[np.argsort(owner, kind="stable")], ends))


def _stacked(parts: list[Floats]) -> Floats:
    width = max(part.shape[1] for part in parts)
    padded = [np.pad(part, ((0, 0), (0, width - part.shape[1])), "edge") for part in parts]
    return without_repeats(np.vstack(padded))
