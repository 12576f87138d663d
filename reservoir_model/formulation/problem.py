"""A compiled model: plain arrays, with no Pyomo object left in them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from reservoir_model.system.arrays import Floats, Ints, Mask
from reservoir_model.system.layout import Layout

from .declaration import BY_STEP, QUANTITIES, TRANSFERS
from .links import Link, Settlement
from .water_balance import WaterBalance, declare_water_balance

# A limit is met when it is missed by no more than this, in its own unit, plus round-off.
TOLERANCE = 1e-6
RELATIVE_TOLERANCE = 1e-9


class Label(NamedTuple):
    """Where a row comes from: a Pyomo component and its index, and the place it concerns."""

    family: str
    key: Any
    reservoir: str | None
    step: int | None

    @property
    def name(self) -> str:
        parts = self.key if isinstance(self.key, tuple) else (self.key,)
        return self.family + ("" if self.key is None else f"[{','.join(map(str, parts))}]")


def _no_columns() -> Ints:
    return np.zeros(0, np.intp)


@dataclass(frozen=True, eq=False)
class OwnVariables:
    """The variables that follow from no law: the user's, and the states of units and pumps."""

    columns: Ints = field(default_factory=_no_columns)
    labels: tuple[Label, ...] = ()
    # The first and the last step that each belongs to. They only guide how the work is divided.
    first: Ints = field(default_factory=_no_columns)
    last: Ints = field(default_factory=_no_columns)

    def __len__(self) -> int:
        return len(self.columns)

    @cached_property
    def position(self) -> dict[int, int]:
        """By column."""
        return {column: at for at, column in enumerate(self.columns.tolist())}


@dataclass(frozen=True, eq=False)
class Rows:
    """lower <= matrix @ values <= upper."""

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats

    def __len__(self) -> int:
        return len(self.lower)

    def take(self, chosen: Mask | Ints) -> "Rows":
        return Rows(self.matrix[chosen], self.lower[chosen], self.upper[chosen])

    def pairs(self) -> tuple[Ints, Ints, Floats]:
        """The rows with two terms; their lower and higher column; and the two weights."""
        chosen = np.flatnonzero(np.diff(self.matrix.indptr) == 2)
        entries = self.matrix.indptr[chosen] + np.array([[0], [1]])
        entries = np.take_along_axis(entries, self.matrix.indices[entries].argsort(axis=0), 0)
        return chosen, self.matrix.indices[entries].astype(np.intp), self.matrix.data[entries]

    def excess(self, values: Floats) -> Floats:
        activity = self.matrix @ values
        return np.asarray(np.maximum(np.maximum(self.lower - activity, activity - self.upper), 0.0))

    @property
    def round_off(self) -> Floats:
        """What each row may be missed by, beyond TOLERANCE, for being large."""
        size = np.minimum(np.abs(self.lower), np.abs(self.upper))
        return np.where(size < np.inf, RELATIVE_TOLERANCE * size, 0.0)

    @property
    def tolerance(self) -> Floats:
        return TOLERANCE + self.round_off

    @staticmethod
    def stack(parts: Sequence["Rows"], columns: int) -> "Rows":
        matrices = [widen(part.matrix, columns) for part in parts]
        return Rows(
            sparse.csr_array(sparse.vstack([sparse.csr_array((0, columns)), *matrices], "csr")),
            np.concatenate([np.zeros(0), *(part.lower for part in parts)]),
            np.concatenate([np.zeros(0), *(part.upper for part in parts)]),
        )


def widen(matrix: sparse.csr_array, columns: int) -> sparse.csr_array:
    return sparse.csr_array(
        (matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], columns)
    )


@dataclass(frozen=True, eq=False)
class Problem:
    """Maximise `gains @ values + constant`; the model's objective is `sense` times that.

    The columns are the seven quantities by reservoir and step; those of waterways and pumps;
    the auxiliary variables; and then own variables and what the links define. The physical laws
    are implied by `layout` and `inflow`. All that a user can change is in the other fields.
    """

    layout: Layout
    inflow: Floats
    lower: Floats
    upper: Floats
    integer: Ints
    links: tuple[Link | Settlement, ...]
    rows: Rows
    labels: tuple[Label, ...]
    gains: Floats
    constant: float
    sense: int
    own: OwnVariables = field(default_factory=OwnVariables)
    # False only on resuming an older checkpoint, whose candidates were evaluated without them.
    decodes_zones_and_ramps: bool = True
    charges_negative_outflow: bool = True

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.layout.sites), self.layout.horizon.total_steps

    @property
    def columns(self) -> int:
        return len(self.lower)

    @property
    def physical_columns(self) -> int:
        return len(QUANTITIES) * self.inflow.size

    def index(self, quantity: str) -> Ints:
        """The columns of a quantity, by reservoir (or waterway, or pump) and step."""
        return self._columns_by_quantity[quantity]

    @cached_property
    def _columns_by_quantity(self) -> dict[str, Ints]:
        cascade, (reservoirs, steps) = self.layout.cascade, self.shape
        pumps = len(cascade.pumps)
        ends = np.cumsum([reservoirs] * len(QUANTITIES) + [len(cascade.waterways), pumps, pumps])
        columns = np.arange(ends[-1] * steps).reshape(-1, steps)
        columns.flags.writeable = False
        return dict(zip(BY_STEP, np.split(columns, ends[:-1]), strict=True))

    @cached_property
    def transfers(self) -> Ints:
        """The columns of all flows of waterways and pumps."""
        return np.concatenate([self.index(quantity) for quantity in TRANSFERS], axis=None)

    @property
    def has_decisions(self) -> bool:
        """Whether a schedule is more than its storages and turbine flows."""
        return bool(len(self.own) or len(self.transfers))

    @cached_property
    def has_custom_power(self) -> Mask:
        """By reservoir: whether one of the `links` defines its power, and not the physics."""
        return np.array([site.custom_power for site in self.layout.sites])

    def name_of(self, column: int) -> str:
        """That of a transfer or an own variable."""
        for flow in self.balance.transfers:
            for step in np.flatnonzero(self.index(flow.quantity)[flow.member] == column):
                return f"{flow.quantity}[{flow.name},{step}]"
        return self.own.labels[self.own.position[column]].name

    @cached_property
    def is_bound(self) -> Mask:
        """Which rows only limit one variable, auxiliaries apart, and so are part of `box`."""
        matrix, is_boxed = self.rows.matrix, np.arange(self.columns) < self.physical_columns
        is_boxed[self.transfers] = is_boxed[self.own.columns] = True
        single: Mask = np.diff(matrix.indptr) == 1
        single[single] = is_boxed[matrix.indices[matrix.indptr[:-1][single]]]
        return single

    @cached_property
    def general_rows(self) -> Rows:
        return self.rows.take(~self.is_bound)

    @cached_property
    def box(self) -> tuple[Floats, Floats]:
        """The tightest stated bounds of each column, with limits on level moved onto storage."""
        lower, upper = self.lower.copy(), self.upper.copy()
        single = self.rows.take(self.is_bound)
        weight = single.matrix.data
        ends = np.array([single.lower, single.upper]) / weight
        np.maximum.at(lower, single.matrix.indices, np.where(weight > 0, ends[0], ends[1]))
        np.minimum.at(upper, single.matrix.indices, np.where(weight > 0, ends[1], ends[0]))
        whole = self.integer
        lower[whole], upper[whole] = np.ceil(lower[whole] - 1e-9), np.floor(upper[whole] + 1e-9)
        lower[whole] += 0.0  # and not -0, which hashes differently
        pools = zip(self.layout.sites, self.index("storage"), self.index("level"), strict=True)
        for site, storage, level in pools:
            if site.reservoir.level_storage:
                storage_at = site.level_curve.inverse()
                lower[storage] = np.maximum(lower[storage], storage_at(lower[level]))
                upper[storage] = np.minimum(upper[storage], storage_at(upper[level]))
                lower[level], upper[level] = -np.inf, np.inf
        return lower, upper

    def bounds_as_rows(self, columns: Ints) -> Rows:
        """A row for each of these columns that has a bound."""
        lower, upper = self.box
        at = columns[np.isfinite(lower[columns]) | np.isfinite(upper[columns])]
        entries = np.ones(len(at)), at, np.arange(len(at) + 1)
        return Rows(sparse.csr_array(entries, (len(at), self.columns)), lower[at], upper[at])

    @cached_property
    def derived_limits(self) -> Rows:
        """The bounds that no value can be held to: of what a link defines, and any that cross."""
        defined = [link.out for link in self.links if isinstance(link, Link)]
        decided = np.concatenate([self.transfers, self.own.columns])
        crossed = decided[self.box[0][decided] > self.box[1][decided]]
        return self.bounds_as_rows(np.concatenate([*defined, crossed]))

    @cached_property
    def balance(self) -> WaterBalance:
        return declare_water_balance(self.layout)

    @cached_property
    def net_inflow(self) -> Floats:
        return self.balance.net_inflow(self.inflow)
