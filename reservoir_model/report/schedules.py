"""A schedule over time, with a panel for each reservoir."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .plotting import BLUE, GREEN, GREY, ORANGE, RED, Figure, Trace, axis, line, panels


class Timeline:
    """One reservoir's or group's rows, as lines that break between seasons."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self._rows = rows
        self._starts, self._ends = rows["start"].to_numpy(), rows["end"].to_numpy()
        self._closes = np.append(self._starts[1:] != self._ends[:-1], True)

    def has(self, column: str, unless: float = np.nan) -> bool:
        values = self._rows[column].to_numpy()
        return bool((np.isfinite(values) & (values != unless)).any())

    @property
    def is_junction(self) -> bool:
        return not (self.has("level_end_m") or self.has("max_storage_hm3", unless=0.0))

    def held(self, name: str, column: str, colour: str, **style: Any) -> Trace:
        """A value that holds throughout each step."""
        values = self._values(column)
        shown = (values != np.roll(values, 1)) | np.roll(self._closes, 1)
        x = np.column_stack([self._starts, self._ends, self._ends])
        y = np.column_stack([values, values, values * np.nan])
        kept = np.column_stack([shown, self._closes, self._closes])
        return line(name, x[kept][:-1], y[kept][:-1], colour, "hv", **style)

    def reached(self, name: str, column: str, colour: str, **style: Any) -> Trace:
        """A value at the end of each step."""
        values = self._values(column)
        level = (values == np.roll(values, 1)) & (values == np.roll(values, -1))
        shown = ~level | self._closes | np.roll(self._closes, 1)
        x, y = np.column_stack([self._ends] * 2), np.column_stack([values, values * np.nan])
        kept = np.column_stack([shown, self._closes])
        trace = line(name, x[kept][:-1], y[kept][:-1], colour, **style)
        return trace | {"mode": "markers"} if self._closes.all() else trace

    def floor_and_ceiling(self, names: tuple[str, str], columns: tuple[str, str]) -> list[Trace]:
        return [
            self.held(name, column, colour, dash="dash", width=1)
            for name, column, colour in zip(names, columns, (ORANGE, RED), strict=True)
            if self.has(column, unless=0.0)
        ]

    def _values(self, column: str) -> Any:
        values = self._rows[column].to_numpy(float)
        return np.where(np.isfinite(values), values, np.nan)


def schedule_figures(tables: Mapping[str, pd.DataFrame]) -> dict[str, Figure]:
    """levels, flows, power and water_values; each only where there is something to show."""
    keys = ["step", "start", "reservoir"]
    joined = tables["schedule"].merge(tables["limits"], on=keys)
    if "water_values" in tables:
        joined = joined.merge(tables["water_values"], on=keys)
    pools = {str(name): Timeline(rows) for name, rows in joined.groupby("reservoir", sort=False)}
    plants = {name: pool for name, pool in pools.items() if pool.has("power_mw", unless=0.0)}
    if "groups" in tables:
        groups = tables["groups"].groupby("group", sort=False)
        plants |= {f"{name} (group)": Timeline(rows) for name, rows in groups}
    valued = pools if "water_values" in tables else {}
    stores = {name: pool for name, pool in pools.items() if not pool.is_junction}
    drawn = {
        "levels": {name: _level(pool) for name, pool in stores.items()},
        "flows": {name: _flows(pool) for name, pool in pools.items()},
        "power": {name: _power(plant) for name, plant in plants.items()},
        "water_values": {
            name: ("per hm³", [pool.held("local value", "local_value_per_hm3", BLUE)])
            for name, pool in valued.items()
        },
    }
    return {name: over_time(parts) for name, parts in drawn.items() if parts}


def _level(pool: Timeline) -> tuple[str, list[Trace]]:
    quantity, unit = ("level", "m") if pool.has("level_end_m") else ("storage", "hm3")
    limits = [
        pool.reached(name, f"{side}_{quantity}_{unit}", colour, dash="dash", width=1)
        for name, side, colour in (("lowest", "min", ORANGE), ("highest", "max", RED))
    ]
    reached = pool.reached(quantity, f"{quantity}_end_{unit}", BLUE)
    return unit.replace("3", "³"), [*limits, reached]


def _flows(pool: Timeline) -> tuple[str, list[Trace]]:
    traces = [
        pool.held("inflow", "inflow_m3s", GREY, width=1),
        pool.held("outflow", "outflow_m3s", BLUE),
        pool.held("spill", "spill_m3s", GREEN),
    ]
    names, columns = ("least outflow", "most outflow"), ("min_outflow_m3s", "max_outflow_m3s")
    return "m³/s", traces + pool.floor_and_ceiling(names, columns)


def _power(plant: Timeline) -> tuple[str, list[Trace]]:
    limits = plant.floor_and_ceiling(("firm", "capacity"), ("min_power_mw", "max_power_mw"))
    return "MW", [plant.held("power", "power_mw", BLUE), *limits]


def over_time(parts: Mapping[str, tuple[str, list[Trace]]]) -> Figure:
    axes = [
        (axis(type="date", **{"matches": "x"} if position else {}), axis(unit, hoverformat=",.2f"))
        for position, (unit, _) in enumerate(parts.values())
    ]
    return panels({name: traces for name, (_, traces) in parts.items()}, axes, hovermode="x")
