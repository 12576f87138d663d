"""A compiled model: plain arrays, with no Pyomo object left in them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from reservoir_model.base.arrays import Floats, Ints, Mask
from reservoir_model.system.layout import Layout

from .indicators import Indicators
from .links import AuxiliaryRule, Link
from .quantities import BY_STEP, QUANTITIES, TRANSFERS
from .rows import TOLERANCE, Rows, whole_bounds
from .water_balance import WaterBalance, declare_water_balance


class Label(NamedTuple):
    """Where a row comes from: a Pyomo component and its index, and the place it concerns."""

    family: str
    key: Any
    reservoir: str | None
    step: int | None

    @property
    def name(self) -> str:
        parts = self.key if isinstance(self.key, tuple) else (self.key,)
        if self.key is None:
            return self.family
        return f"{self.family}[{','.join(map(str, parts))}]"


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

    def columns_of(self, family: str) -> Ints:
        """Return the columns of the variable with this name."""
        is_named: Mask = np.array([label.family == family for label in self.labels], dtype=bool)
        return np.asarray(self.columns[is_named])

    @cached_property
    def position(self) -> dict[int, int]:
        """The position of each of the `columns`."""
        return {column: position for position, column in enumerate(self.columns.tolist())}


@dataclass(frozen=True, eq=False)
class Problem:
    """The problem of maximising `objective_coefficients @ values + constant`.

    The model's objective is `sense` times that.

    The columns are the seven quantities by reservoir and step; those of waterways and pumps;
    the auxiliary variables; and then own variables and what the links define. The physical laws
    are implied by `layout` and `inflow`. All that a user can change is in the other fields.

    The fields hold only what the model states. Whatever is derived from them is a cached property,
    so a copy with other inflows or fewer limits derives it again.
    """

    layout: Layout
    inflow: Floats
    lower: Floats
    upper: Floats
    integer: Ints
    links: tuple[Link | AuxiliaryRule, ...]
    rows: Rows
    labels: tuple[Label, ...]
    objective_coefficients: Floats
    constant: float
    sense: int
    own: OwnVariables = field(default_factory=OwnVariables)
    indicators: Indicators | None = None
    # The part of what is maximised that is only the value of the initial state.
    baseline: float = 0.0

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of reservoirs and of steps."""
        return len(self.layout.sites), self.layout.horizon.total_steps

    @property
    def columns(self) -> int:
        return len(self.lower)

    @property
    def physical_columns(self) -> int:
        return len(QUANTITIES) * self.inflow.size

    def index(self, quantity: str) -> Ints:
        """Return the columns of a quantity, by reservoir (or waterway, or pump) and step."""
        return self._columns_by_quantity[quantity]

    @cached_property
    def _columns_by_quantity(self) -> dict[str, Ints]:
        cascade = self.layout.cascade
        reservoirs, steps = self.shape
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
        """Whether one of the `links`, and not the physics, defines each reservoir's power."""
        return np.array([site.custom_power for site in self.layout.sites])

    def size_of(self, maximised: float) -> float:
        """Return what a plan earns or costs, from its value of what is maximised."""
        return abs(maximised - self.baseline)

    def name_of(self, column: int) -> str:
        """Return the name in the model of a transfer or an own variable."""
        for flow in self.balance.transfers:
            steps = np.flatnonzero(self.index(flow.quantity)[flow.member] == column)
            if len(steps):
                return f"{flow.quantity}[{flow.name},{steps[0]}]"
        return self.own.labels[self.own.position[column]].name

    @cached_property
    def is_bound(self) -> Mask:
        """Whether each row only limits one variable, auxiliaries apart, and so is part of `box`."""
        matrix = self.rows.matrix
        is_boxed = np.arange(self.columns) < self.physical_columns
        is_boxed[self.transfers] = is_boxed[self.own.columns] = True
        single: Mask = np.diff(matrix.indptr) == 1
        single[single] = is_boxed[matrix.indices[matrix.indptr[:-1][single]]]
        return single

    @cached_property
    def general_rows(self) -> Rows:
        """The stated rows that are no bounds, and after them the big-M rows."""
        stated = self.rows.take(~self.is_bound)
        if self.indicators is None:
            return stated
        return Rows.stack([stated, self.big_m_rows], self.columns)

    @cached_property
    def indicator_ranges(self) -> tuple[Floats, Floats]:
        """The least and the most value of each indicator's form."""
        assert self.indicators is not None
        return self.indicators.find_ranges(self)

    @cached_property
    def big_m_rows(self) -> Rows:
        """The rows of the indicators, for this problem's own inflows and limits."""
        if self.indicators is None:
            return Rows.stack([], self.columns)
        return self.indicators.big_m_rows(*self.indicator_ranges, self.columns)

    @cached_property
    def box(self) -> tuple[Floats, Floats]:
        """The tightest stated bounds of each column, with limits on level moved onto storage."""
        return self._bounds(0.0, 0.0)

    @cached_property
    def tolerated_box(self) -> tuple[Floats, Floats]:
        """The bounds of `box`, with each loosened by the tolerance of its bound or row."""
        # The extra thousandth covers the round-off in adding a tolerance to a bound.
        return self._bounds(1.001 * TOLERANCE, 1.001 * self.rows.take(self.is_bound).tolerance)

    def _bounds(self, slack: float, row_slack: Floats | float) -> tuple[Floats, Floats]:
        """Return the box, with the bounds loosened by `slack` and the rows by `row_slack`."""
        lower = self.lower - slack
        upper = self.upper + slack
        single = self.rows.take(self.is_bound)
        weight = single.matrix.data
        ends = np.array([single.lower - row_slack, single.upper + row_slack]) / weight
        np.maximum.at(lower, single.matrix.indices, np.where(weight > 0, ends[0], ends[1]))
        np.minimum.at(upper, single.matrix.indices, np.where(weight > 0, ends[1], ends[0]))
        lower[self.integer], upper[self.integer] = whole_bounds(
            lower[self.integer], upper[self.integer]
        )
        pools = zip(self.layout.sites, self.index("storage"), self.index("level"), strict=True)
        for site, storage, level in pools:
            if site.reservoir.level_storage:
                storage_at = site.level_curve.inverse()
                lower[storage] = np.maximum(lower[storage], storage_at(lower[level]))
                upper[storage] = np.minimum(upper[storage], storage_at(upper[level]))
                lower[level] = -np.inf
                upper[level] = np.inf
        return lower, upper

    def bounds_as_rows(self, columns: Ints) -> Rows:
        """Return a row for each of these columns that has a bound."""
        lower, upper = self.box
        bounded = columns[np.isfinite(lower[columns]) | np.isfinite(upper[columns])]
        entries = np.ones(len(bounded)), bounded, np.arange(len(bounded) + 1)
        return Rows(
            sparse.csr_array(entries, (len(bounded), self.columns)), lower[bounded], upper[bounded]
        )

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
