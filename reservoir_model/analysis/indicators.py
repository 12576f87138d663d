"""A schedule's indicators as one tidy table, by reservoir, group and period."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from reservoir_model.files.schedules import read_schedule
from reservoir_model.solvers.results.records import Check
from reservoir_model.system.arrays import Floats, Ints, Mask
from reservoir_model.system.cascade import Cascade
from reservoir_model.system.errors import InputError, located, unknown
from reservoir_model.system.horizon import Horizon
from reservoir_model.system.layout import Layout
from reservoir_model.system.rules import Group
from reservoir_model.system.series import parse_series, resolve
from reservoir_model.system.values import parse_non_negative

from .measures import Measures
from .years import parse_month, years_of_steps

_NEEDED = ("storage_end_hm3", "turbine_m3s", "spill_m3s", "power_mw")
_TONNES_PER_GWH_AT_A_KG_PER_KWH = 1000


def indicators(
    cascade: Cascade,
    schedule: Check | pd.DataFrame | str | PathLike[str],
    *,
    by: str | None = None,
    months: Mapping[str, Iterable[int]] | None = None,
    first_month: int | None = None,
    groups: Mapping[str, Collection[str]] | None = None,
    price: Any = None,
    co2: float | None = None,
) -> pd.DataFrame:
    """A row for each reservoir, each group and the cascade, in each period.

    The horizon is split `by` "year" or "season", and into named sets of `months`. `groups` adds to
    those of the case. `price`, per MWh, replaces the case's; `co2` is in kg avoided per kWh.
    The schedule is taken as given: `check` says whether it is feasible.
    """
    if not isinstance(cascade, Cascade):
        raise InputError(f"expected a Cascade, such as load gives, got {type(cascade).__name__}")
    layout = Layout.of(cascade)
    with located("co2"):
        avoided = np.nan if co2 is None else parse_non_negative(co2)
    periods = list(_periods(layout.horizon, by, months, first_month))
    columns, prices, rows = _read(layout, schedule), _prices(layout, price), []
    for scope, name, members, guaranteed in _scopes(layout, groups):
        measures = Measures(layout, members, columns, guaranteed, prices)
        for labels, steps, closing in periods:
            rows.append({"scope": scope, "name": name} | labels | measures.over(steps, closing))
    table = pd.DataFrame(rows)
    return table.assign(
        co2_avoided_t=table["energy_gwh"] * avoided * _TONNES_PER_GWH_AT_A_KG_PER_KWH
    )


def _read(layout: Layout, schedule: Any) -> dict[str, Floats]:
    table = schedule.schedule if isinstance(schedule, Check) else schedule
    if _is_as_written(layout, table):
        return {name: table[name].to_numpy().reshape(-1, len(layout.names)).T for name in _NEEDED}
    with located(str(table) if isinstance(table, str | PathLike) else "schedule"):
        given = read_schedule(table, layout)
        for name in _NEEDED:
            if name not in given.columns:
                raise InputError(f"has no column {name}; check(model, schedule) works out them all")
        places = range(len(layout.names))
        return {name: np.array([given.whole(name, r) for r in places]) for name in _NEEDED}


def _is_as_written(layout: Layout, table: Any) -> bool:
    """Whether the table is whole and in our own order, and so needs no matching row by row."""
    if not isinstance(table, pd.DataFrame) or not {"start", "reservoir", *_NEEDED} <= set(table):
        return False
    starts = np.array(layout.horizon.starts, dtype="datetime64[us]").repeat(len(layout.names))
    return (
        table["reservoir"].tolist() == layout.names * layout.horizon.total_steps
        and table["start"].dtype == starts.dtype
        and np.array_equal(table["start"], starts)
        and all(table[name].dtype == float and np.isfinite(table[name]).all() for name in _NEEDED)
    )


def _prices(layout: Layout, price: Any) -> Floats:
    prices = np.full(layout.local_inflow.shape, np.nan)
    if price is not None:
        with located("price"):
            prices[:] = resolve(parse_series(price, "price"), layout.horizon)
    elif layout.cascade.objective.maximize == "revenue":
        prices[:] = [layout.price(site.reservoir) for site in layout.sites]
    return prices


def _scopes(
    layout: Layout, groups: Mapping[str, Collection[str]] | None
) -> Iterator[tuple[str, str, list[str], Floats | None]]:
    """The kind, the name, the reservoirs and the guaranteed power of each row."""
    own = {group.name: list(layout.members(group)) for group in layout.cascade.groups}
    firm = {g.name: layout.limits(g)[0] for g in layout.cascade.groups if g.firm_power is not None}

    def guaranteed(names: list[str]) -> Floats | None:
        plants = [name for name in names if name in layout.plants]
        floors = [power for group, power in firm.items() if set(own[group]) == set(plants)]
        if floors:
            return np.asarray(np.max(floors, axis=0))
        return layout.site(plants[0]).limits.get("min_power") if len(plants) == 1 else None

    for site in layout.sites:
        yield "reservoir", site.name, [site.name], site.limits.get("min_power")
    for name, members in own.items():
        yield "group", name, members, firm.get(name, guaranteed(members))
    if not isinstance(groups, Mapping | None):
        raise InputError(f"groups: expected {{name: list of reservoirs}}, got {groups!r}")
    for name, given in (groups or {}).items():
        with located(f"groups: {name!r}"):
            if name in own:
                raise InputError("the case already has a group of that name")
            members = [layout.site(r).name for r in Group(name=name, plants=given).plants]
        yield "group", name, members, guaranteed(members)
    yield "cascade", layout.cascade.name, layout.names, guaranteed(layout.names)


def _periods(
    horizon: Horizon, by: str | None, months: Any, first_month: int | None
) -> Iterator[tuple[dict[str, Any], Ints, Ints]]:
    """The labels of each period, its steps, and the last of them in each year or season."""
    if by not in (None, "year", "season"):
        with located("by"):
            raise unknown("period", by, ["year", "season"])
    years = years_of_steps(horizon, first_month)
    seasons = np.arange(horizon.total_steps) // horizon.steps
    cycle = seasons if horizon.seasons > 1 else years
    split = {"year": years, "season": seasons, None: 0 * seasons}[by]
    sets = _sets_of_months(horizon, months)
    for value in np.unique(split).tolist():
        for labels, chosen in sets:
            steps = np.flatnonzero(chosen & (split == value))
            if len(steps):
                closing = steps[np.append(np.diff(cycle[steps]) > 0, True)]
                yield ({by: value} if by else {}) | labels, steps, closing


def _sets_of_months(horizon: Horizon, months: Any) -> list[tuple[dict[str, Any], Mask]]:
    if months is None:
        return [({}, np.ones(horizon.total_steps, dtype=bool))]
    if not isinstance(months, Mapping) or not months:
        raise InputError(f"months: expected a table such as {{'flood': [6, 7]}}, got {months!r}")
    of_step, sets = [start.month for start in horizon.starts], []
    for name, given in months.items():
        with located(f"months: {name!r}"):
            if isinstance(given, str) or not isinstance(given, Iterable):
                raise InputError(f"expected a list of months, got {given!r}")
            chosen = np.isin(of_step, [parse_month(month) for month in given])
            if not chosen.any():
                raise InputError("no step of the horizon starts in these months")
        sets.append(({"months": name}, chosen))
    return sets
