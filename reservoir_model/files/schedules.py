"""Schedules that users bring, matched to the reservoirs and steps of a cascade."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from reservoir_model.system.arrays import Floats
from reservoir_model.system.errors import InputError, located, unknown
from reservoir_model.system.horizon import format_moment, parse_moment
from reservoir_model.system.layout import Layout
from reservoir_model.system.values import parse_list

from .tables import Table, read_table

_KEYS = ("step", "start", "reservoir")
_NUMBERS = (
    "level_end_m",
    "storage_end_hm3",
    "inflow_m3s",
    "outflow_m3s",
    "turbine_m3s",
    "spill_m3s",
    "head_m",
    "power_mw",
    "energy_gwh",
)


@dataclass(frozen=True, eq=False)
class GivenSchedule:
    """The numeric columns that were given, by reservoir and step, with NaN where nothing was."""

    layout: Layout
    columns: dict[str, Floats]
    unused: list[str]

    def has(self, column: str, r: int) -> bool:
        return column in self.columns and not np.isnan(self.columns[column][r]).all()

    def whole(self, column: str, r: int) -> Floats:
        """One reservoir's values in a column, which must cover every step."""
        with located(f"reservoir {self.layout.names[r]!r}"):
            if not self.has(column, r):
                raise InputError(f"no {column} is given")
            for step in np.flatnonzero(~np.isfinite(self.columns[column][r])):
                raise InputError(
                    f"{self.layout.horizon.describe(step)}: {column} is missing or not finite"
                )
        return np.asarray(self.columns[column][r])


def read_schedule(source: Any, layout: Layout) -> GivenSchedule:
    if isinstance(source, str | PathLike):
        table = read_table(Path(source))
    elif isinstance(source, pd.DataFrame) and not set(source.columns) <= set(layout.names):
        table = _as_table(source)
    elif isinstance(source, Mapping | pd.DataFrame):
        return _from_levels(source, layout)
    else:
        raise InputError(
            f"expected a DataFrame, a CSV file or {{name: end levels}}, got {type(source).__name__}"
        )
    # Skipping a column for its letter case would judge some other schedule than the one meant.
    table = Table([name.lower() for name in table.header], table.rows, table.lines, table.unit)
    if not {"level_end_m", "storage_end_hm3", "turbine_m3s", "spill_m3s"} & set(table.header):
        raise InputError("needs a column level_end_m or storage_end_hm3")
    places = _places(table, layout)
    columns = {}
    for name in _NUMBERS:
        if name in table.header:
            columns[name] = np.full((len(layout.names), layout.horizon.total_steps), np.nan)
            columns[name][places] = table.numbers(name)
    unused = [name for name in table.header if name and name not in (*_KEYS, *_NUMBERS)]
    return GivenSchedule(layout, columns, unused)


def _from_levels(levels: Any, layout: Layout) -> GivenSchedule:
    column = np.full((len(layout.names), layout.horizon.total_steps), np.nan)
    for name in levels:
        layout.site(name)
        with located(f"reservoir {name!r}"):
            values = parse_list(levels[name])
            if len(values) != layout.horizon.total_steps:
                raise InputError(
                    f"has {len(values)} levels, but the horizon has {column.shape[1]} steps"
                )
        column[layout.index[name]] = values
    return GivenSchedule(layout, {"level_end_m": column}, [])


def _as_table(frame: pd.DataFrame) -> Table:
    if any(name in _KEYS and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    rows = [["" if pd.isna(cell) else str(cell) for cell in row] for row in frame.to_numpy(object)]
    return Table([str(name) for name in frame.columns], rows, list(range(len(rows))), "row")


def _places(table: Table, layout: Layout) -> tuple[list[int], list[int]]:
    """The reservoir and the step of each row."""
    if "reservoir" in table.header or len(layout.names) > 1:
        names = table.texts("reservoir")
    else:
        names = layout.names * len(table.rows)
    numbered = table.numbers("step") if "step" in table.header else None
    starts = table.texts("start") if "start" in table.header else None
    step_at = {moment: step for step, moment in enumerate(layout.horizon.starts)}
    seen: dict[str, set[int]] = {name: set() for name in layout.names}
    steps = []
    for row, name in enumerate(names):
        with located(table.place(row)):
            if name not in seen:
                raise unknown("reservoir", name, layout.names)
            step = len(seen[name]) if numbered is None else numbered[row]
            if starts is not None:
                moment = parse_moment(starts[row])
                step = step_at.get(moment, -1) if numbered is None else step
                if step_at.get(moment) != step:
                    which = "a step" if numbered is None else f"step {step:g}"
                    raise InputError(f"{format_moment(moment)} is not the start of {which}")
            if not (0 <= step < len(step_at) and step == int(step)):
                raise InputError(f"step {step:g} is not among 0 to {len(step_at) - 1}")
            if step in seen[name]:
                raise InputError(f"step {step:g} of {name!r} appears twice")
        seen[name].add(int(step))
        steps.append(int(step))
    return [layout.index[name] for name in names], steps
