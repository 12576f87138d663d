"""A stretch of the horizon, or all of it, in the form that every relaxation starts from."""

from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from reservoir_model.formulation.lifting import Lifted
from reservoir_model.formulation.links import Link, Settlement, Sum
from reservoir_model.formulation.problem import Rows
from reservoir_model.formulation.shortfalls import soft_floors
from reservoir_model.system.arrays import Floats, Ints, Mask
from reservoir_model.system.curves import Curve
from reservoir_model.system.horizon import HM3_PER_M3S_HOUR
from reservoir_model.system.site import Site

from .intervals import Box
from .power_surface import PowerSurface, power_surface
from .tightening import linear_rows, row_ranges

NONE = -1
PartT = TypeVar("PartT", bound="Link | Pool | Ceiling")


@dataclass(frozen=True, eq=False)
class Pool:
    """One reservoir: its columns in each step, and what can be said of it without the others."""

    site: Site
    storage: Ints
    level: Ints
    # NONE where the step starts from the initial state.
    storage_before: Ints
    level_before: Ints
    initial_storage: Floats
    outflow: Ints
    turbine_flow: Ints
    spill: Ints
    power: Ints
    # Where a soft minimum says power + shortfall >= soft_floor. Otherwise NONE and 0.
    shortfall: Ints
    soft_floor: Floats
    # hm³ for each m³/s; and the range of the gain in storage plus the volume released.
    volume: Floats
    least_intake: Floats
    most_intake: Floats

    def by_season(self) -> list["Pool"]:
        """The stretches in which each step starts where the last one ended."""
        firsts = [0, *np.flatnonzero(self.storage_before[1:] == NONE) + 1, len(self.storage)]
        return [_cut_down(self, slice(*ends)) for ends in pairwise(firsts)]

    def storage_ranges(self, box: Box) -> tuple[Floats, Floats]:
        """Within one season: at the start of the first step, and then at the end of each."""
        assert (self.storage_before[1:] != NONE).all()
        low, high = box[np.concatenate([self.storage_before[:1], self.storage])]
        if self.storage_before[0] == NONE:
            low[0] = high[0] = self.initial_storage[0]
        return low, high


@dataclass(frozen=True, eq=False)
class Ceiling:
    """A plant whose head is at most `height` - `tailwater`(outflow) - its losses."""

    site: Site
    tailwater: Curve
    power: Ints
    outflow: Ints
    turbine_flow: Ints
    height: Ints

    def surface(self, box: Box) -> PowerSurface:
        ranges = box[self.outflow], box[self.height], box.upper[self.turbine_flow]
        return power_surface(self.site, self.tailwater, *ranges)


@dataclass(frozen=True, eq=False)
class Piece:
    """Maximise gains @ x over the rows, the box, and the nonlinear `links`."""

    gains: Floats
    rows: Rows
    # For each row that defines a column or is a cut around one, that column; otherwise NONE.
    owners: Ints
    box: Box
    binary: Ints
    links: tuple[Link, ...]
    pools: tuple[Pool, ...]
    ceilings: tuple[Ceiling, ...]
    # For each column, the first and the last step that it depends on.
    first: Ints
    last: Ints

    @property
    def columns(self) -> int:
        return len(self.gains)

    @property
    def pool_seasons(self) -> list[Pool]:
        return [season for pool in self.pools for season in pool.by_season()]

    def with_cuts(self, cuts: Rows, owners: Ints) -> "Piece":
        rows = Rows.stack([self.rows, cuts], self.columns)
        return replace(self, rows=rows, owners=np.concatenate([self.owners, owners]))

    def with_rows(self, kept: Mask) -> "Piece":
        return replace(self, rows=self.rows.take(kept), owners=self.owners[kept])

    def row_steps(self) -> tuple[Ints, Ints]:
        """The first and the last step of each row. A row belongs to its last."""
        first, last = steps_of_rows(self.rows.matrix, self.first, self.last)
        return first, last.clip(0, None)

    def part(self, start: int, stop: int, rows: Ints) -> tuple["Piece", Ints]:
        """These steps with these rows, and which of this piece's columns it has."""

        def within(columns: Ints) -> Mask:
            return (self.last[columns] >= start) & (self.last[columns] < stop)

        links = [_cut_down(link, within(link.out)) for link in self.links]
        links = [link for link in links if len(link.out)]
        pools = [_cut_down(pool, within(pool.storage)) for pool in self.pools]
        ceilings = [_cut_down(ceiling, within(ceiling.power)) for ceiling in self.ceilings]
        taken, owners = self.rows.take(rows), self.owners[rows]
        used = [np.flatnonzero((self.last >= start) & (self.last < stop)), taken.matrix.indices]
        parts: list[Link | Pool | Ceiling] = [*links, *pools, *ceilings]
        for entry in parts:
            used += _column_fields(entry).values()
        columns = np.setdiff1d(np.concatenate([*used, owners]), [NONE])

        def renumber(old: Any) -> Ints:
            return np.where(old == NONE, NONE, np.searchsorted(columns, old))

        def renumbered(entry: PartT) -> PartT:
            changes: dict[str, Any] = {k: renumber(v) for k, v in _column_fields(entry).items()}
            return replace(entry, **changes)

        entries = taken.matrix.data, renumber(taken.matrix.indices), taken.matrix.indptr
        piece = Piece(
            gains=self.gains[columns] * within(columns),
            rows=replace(taken, matrix=sparse.csr_array(entries, shape=(len(rows), len(columns)))),
            owners=renumber(owners),
            box=Box(*self.box[columns]),
            binary=renumber(np.intersect1d(self.binary, columns)),
            links=tuple(map(renumbered, links)),
            pools=tuple(map(renumbered, pools)),
            ceilings=tuple(map(renumbered, ceilings)),
            first=self.first[columns],
            last=self.last[columns],
        )
        return piece, columns


def whole_piece(lifted: Lifted, box: Box) -> Piece:
    problem, rows = lifted.problem, linear_rows(lifted)
    sums = [link.out for link in lifted.links if isinstance(link, Sum)]
    pools = _pools(lifted, box)
    ceilings = []
    for ceiling in lifted.head_ceilings:
        pool = pools[ceiling.reservoir]
        columns = pool.power, pool.outflow, pool.turbine_flow, ceiling.height
        ceilings.append(Ceiling(pool.site, ceiling.tailwater, *columns))
    return Piece(
        lifted.gains,
        rows,
        np.concatenate([np.full(len(lifted.rows), NONE), *sums]),
        box,
        problem.binary,
        tuple(link for link in lifted.links if not isinstance(link, Sum)),
        pools,
        tuple(ceilings),
        *column_steps(lifted),
    )


def steps_of_rows(matrix: sparse.csr_array, first: Ints, last: Ints) -> tuple[Ints, Ints]:
    row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    starts, ends = np.full(matrix.shape[0], first.max()), np.full(matrix.shape[0], -1)
    np.minimum.at(starts, row, first[matrix.indices])
    np.maximum.at(ends, row, last[matrix.indices])
    return starts, ends


def spread_steps(links: tuple[Link | Settlement, ...], first: Ints, last: Ints) -> None:
    """Widen, in place, the steps of each column that a link defines to those of its inputs."""
    for link in links:
        for out, inputs in link.edges():
            np.minimum.at(first, out, first[inputs])
            np.maximum.at(last, out, last[inputs])


def column_steps(lifted: Lifted) -> tuple[Ints, Ints]:
    problem = lifted.problem
    first, last = np.full(lifted.columns, problem.shape[1]), np.full(lifted.columns, -1)
    physical = slice(problem.physical_columns)
    first[physical] = last[physical] = np.arange(physical.stop) % problem.shape[1]
    spread_steps((*problem.links, *lifted.links), first, last)
    return first, last.clip(0, None)


def _pools(lifted: Lifted, box: Box) -> tuple[Pool, ...]:
    problem = lifted.problem
    storage, level, outflow, flow, spill, power = map(
        problem.index, ("storage", "level", "outflow", "turbine_flow", "spill", "power")
    )
    shortfall, floor, slack = soft_floors(problem)
    floor = floor - slack
    volume = problem.layout.horizon.hours * HM3_PER_M3S_HOUR
    pools = []
    for r, site in enumerate(problem.layout.sites):
        # The water balance of a reservoir and step has the number of its storage column.
        balances, is_other = lifted.rows.take(storage[r]), np.ones(lifted.columns)
        is_other[[storage[r], outflow[r]]] = 0.0
        least, most = row_ranges(balances.matrix @ sparse.diags_array(is_other), box)
        intake = np.array([balances.lower - most, balances.upper - least])
        intake -= site.initial_storage * site.opens
        before = (np.where(site.opens, NONE, of[r] - 1) for of in (storage, level))
        state = storage[r], level[r], *before, site.initial_storage
        plant = outflow[r], flow[r], spill[r], power[r], shortfall[r], floor[r]
        entries: list[Any] = [*state, *plant, volume, *intake]
        pools.append(Pool(site, *entries))
    return tuple(pools)


def _column_fields(entry: "Link | Pool | Ceiling") -> dict[str, Ints]:
    """Every array of whole numbers in a link, a pool or a ceiling holds columns."""
    return {name: array for name, array in _arrays(entry).items() if array.dtype.kind == "i"}


def _arrays(entry: "Link | Pool | Ceiling") -> dict[str, Any]:
    values = {field.name: getattr(entry, field.name) for field in fields(entry)}
    return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}


def _cut_down(entry: PartT, kept: Mask | slice) -> PartT:
    return replace(entry, **{name: array[kept] for name, array in _arrays(entry).items()})
