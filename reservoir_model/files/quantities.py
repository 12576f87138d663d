"""Values in a case file that name a unit or point to a table, made into what a cascade takes."""

from calendar import monthrange
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from reservoir_model.system.arrays import Floats
from reservoir_model.system.errors import InputError, located
from reservoir_model.system.horizon import Horizon
from reservoir_model.system.series import Monthly, parse_series, resolve
from reservoir_model.system.tables.curves import read_curve
from reservoir_model.system.tables.grid import Grid
from reservoir_model.system.tables.hill_charts import read_hill_chart
from reservoir_model.system.tables.series import Months, SeriesTable
from reservoir_model.system.tables.source import (
    CURVE_KEYS,
    SERIES_KEYS,
    Source,
    parse_column,
    parse_source,
)
from reservoir_model.system.tables.units import Unit, parse_unit
from reservoir_model.system.values import is_number, parse_table

from .tables.formats import open_grid

AXES = {
    "level_storage": ("level", "storage"),
    "level_area": ("level", "area"),
    "tailwater": ("outflow", "level"),
    "discharge_capacity": ("level", "outflow"),
    "capacity_by_head": ("head", "power"),
    "seepage": ("level", "flow"),
    "efficiency": ("flow", "head", "values"),
}
# The keys of these tables are names, which may be anything.
_BY_NAME = ("soft", "travel_hours")


class Quantities:
    """Converts the keys of one case file, and opens each table once."""

    def __init__(self, folder: Path, horizon: Horizon) -> None:
        self._folder, self._horizon = folder, horizon
        self._grids: dict[object, Grid] = {}
        self._tables: dict[Grid, SeriesTable] = {}

    def convert(self, key: str, value: Any) -> Any:
        if not isinstance(value, dict) or key in _BY_NAME:
            return value
        if key.endswith("_ramp") and value.keys() & {"rise", "fall"}:
            rates = {}
            for direction, rate in parse_table(value, [], ["rise", "fall"]).items():
                with located(direction):
                    rates[direction] = self.convert(key, rate)
            return rates
        is_series = key == "seepage" and not value.keys() & AXES[key]
        if key in AXES and "value" not in value and not is_series:
            return self._curve(key, value)
        if value.keys() & {"file", "column"}:
            return self._from_table(key, parse_source(value, SERIES_KEYS))
        if value.keys() & {"unit", "value"}:
            form = "monthly" if "monthly" in value else "value"
            parse_table(value, [form, "unit"])
            unit = parse_unit(value["unit"], key)
            scaled = _scaled(value[form], unit.size)
            return self._as_rate({form: scaled} if form == "monthly" else scaled, unit)
        return value

    def _grid(self, source: Source) -> Grid:
        known = (source.file, source.sheet, source.encoding)
        if known not in self._grids:
            path = self._folder / source.file
            # A case that was written on Windows.
            path = path if path.exists() else self._folder / source.file.replace("\\", "/")
            self._grids[known] = open_grid(path, sheet=source.sheet, encoding=source.encoding)
        return self._grids[known]

    def _from_table(self, key: str, source: Source) -> Any:
        unit = None if source.unit is None else parse_unit(source.unit, key)
        with located(source.name):
            grid = self._grid(source)
            table = self._tables.setdefault(grid, SeriesTable(grid, self._horizon))
            series = table.read(source, key, unit)
        size = unit.size if unit else 1.0
        if isinstance(series, Months):
            return self._as_rate(Monthly(series.values * size), unit)
        return replace(
            series,
            values=series.values * size,
            fill=series.fill * size if isinstance(series.fill, float) else series.fill,
            hourly_amount=unit.hourly_amount if unit else None,
        )

    def _as_rate(self, given: Any, unit: Unit | None) -> Any:
        """An amount is for its step, or in twelve monthly values for its month."""
        if unit is None or unit.hourly_amount is None:
            return given
        series, hours = parse_series(given), self._horizon.hours
        if isinstance(series, Monthly):
            hours = np.array(
                [24.0 * monthrange(at.year, at.month)[1] for at in self._horizon.starts]
            )
        return resolve(series, self._horizon, unlimited=True) / (hours * unit.hourly_amount)

    def _curve(self, key: str, value: dict[str, Any]) -> Any:
        axes, keys = AXES[key], dict(value)
        named = keys.pop("unit", {})
        if not isinstance(named, dict):
            raise InputError(f'unit: a curve has one for each axis, as in {{ {axes[0]} = "..." }}')
        with located("unit"):
            parse_table(named, [], axes)
        units = {axis: parse_unit(named[axis], axis) if axis in named else None for axis in axes}
        points = self._points(key, keys, units) if "file" in keys else keys
        return {
            axis: _scaled(values, unit.size) if (unit := units.get(axis)) else values
            for axis, values in points.items()
        }

    def _points(
        self, key: str, keys: dict[str, Any], units: dict[str, Unit | None]
    ) -> dict[str, Floats]:
        axes = () if key == "efficiency" else AXES[key]
        parse_table(keys, ["file"], [*axes, *CURVE_KEYS, "unit"])
        names: dict[str, str | int | None] = {}
        for axis in axes:
            with located(axis):
                names[axis] = parse_column(keys.pop(axis)) if axis in keys else None
        source = parse_source(keys, CURVE_KEYS)
        with located(source.name):
            if key == "efficiency":
                return read_hill_chart(self._grid(source), units, source.decimal)
            return read_curve(self._grid(source), names, units, source.decimal)


def _scaled(value: Any, size: float) -> Any:
    """Anything but numbers is left for the key's own check to refuse."""
    if isinstance(value, list):
        return [_scaled(entry, size) for entry in value]
    return value * size if is_number(value) or isinstance(value, np.ndarray) else value
