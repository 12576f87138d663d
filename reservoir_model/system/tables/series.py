"""A series from a table, in whichever layout the table has."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..errors import InputError, located
from ..horizon import Horizon
from ..patterns import Monthly, Numbered, numbered
from ..records import Dated
from ..stamps import Stamps
from .cells import is_number
from .columns import Table
from .date_columns import FoundDates, find_dates
from .dates import DateHints
from .grid import Grid
from .layouts import find_calendar, with_time_down
from .long_tables import Selection, check_one_series, describes_the_site, select_rows
from .numbering import check_no_row_is_lost, check_no_time_is_ignored, find_numbering
from .periods import as_stamps
from .source import Source
from .units import Unit, check_stated_unit
from .values import Values, read_values
from .wide_tables import melt


class ReadSeries(NamedTuple):
    """`place` says where in the table it stood."""

    series: Dated | Monthly | Numbered | Floats
    place: str


class _Request(NamedTuple):
    source: Source
    key: str
    unit: Unit | None


class SeriesTable:
    """Gives any number of series from one grid, and works out its layout and its dates once."""

    def __init__(self, grid: Grid, horizon: Horizon | None) -> None:
        self._grid, self._horizon = grid, horizon
        self._dates: dict[object, FoundDates | None] = {}

    def read(self, source: Source, key: str, unit: Unit | None) -> ReadSeries:
        """The values are in the table's own unit, which `unit` is checked against."""
        grid, request = self._grid, _Request(source, key, unit)
        if calendar := find_calendar(grid, source):
            check_stated_unit(key, unit, [], calendar.titles, calendar.notes, in_code=grid.in_code)
            values = read_values(calendar.cells, calendar.places.__getitem__, grid, source, key)
            stamps = Stamps(calendar.dates, in_code=grid.in_code)
            return ReadSeries(values.dated(stamps, source.name, source.fill), source.name)
        rows = select_rows(self._table, source)
        known = (source.date_column, source.date_order, source.first_year, rows.name)
        if known not in self._dates:
            hints = DateHints(self._horizon, source.date_order, source.first_year)
            self._dates[known] = find_dates(rows.table, hints, source.date_column)
        found = self._dates[known]
        return self._dated(found, rows, request) if found else self._undated(rows, request)

    @cached_property
    def _table(self) -> Table:
        return with_time_down(self._grid)

    def _dated(self, found: FoundDates, rows: Selection, request: _Request) -> ReadSeries:
        table, source, name = found.table, request.source, request.source.name
        if rows.column is None and (melted := melt(found)):
            check_stated_unit(request.key, request.unit, [], table.titles, table.notes)
            values = read_values(melted.cells, melted.place, self._grid, source, request.key)
            found = melted.found
        else:
            check_one_series(table, found.parsed.dates, found.columns + rows.labels)
            column = _value_column(table, rows, found.columns)
            values, name = _values(table, column, request), f"{name}, {table.describe(column)}"
        dated_at = source.dated_at or found.dated_at or ("start" if source.is_our_own else None)
        stamps = as_stamps(found.parsed, dated_at, found.doubt, self._grid.in_code)
        order = f", read {found.parsed.order}" * bool(found.parsed.order)
        return ReadSeries(
            values.dated(stamps, name + rows.name, source.fill), name + rows.name + order
        )

    def _undated(self, rows: Selection, request: _Request) -> ReadSeries:
        table, horizon = rows.table, self._horizon
        numbering = find_numbering(table, None if rows.column is None else table.find(rows.column))
        used = table.meaning("step") + ([numbering.column] if numbering else [])
        column = _value_column(table, rows, used)
        place = f"{request.source.name}, {table.describe(column)}{rows.name}"
        if numbering:
            labels, values = np.array(numbering.labels), _values(table, column, request).whole()
            return ReadSeries(
                numbered(labels, values, numbering.meaning, self._grid.in_code), place
            )
        check_no_time_is_ignored(table, column)
        check_no_row_is_lost(table)
        if horizon and len(table.body) not in (horizon.steps, horizon.total_steps):
            raise InputError(
                f"no column holds dates, and the {len(table.body)} values are not one for each of "
                f"the {horizon.total_steps} steps; if one does, name it with date_column"
            )
        return ReadSeries(_values(table, column, request).whole(), place)


def _value_column(table: Table, rows: Selection, dated: list[int]) -> int:
    others = [at for at in range(table.width) if at not in dated + rows.labels]
    if rows.column is not None:
        column = table.find(rows.column)
        if column not in others:
            held = "dates" if column in dated else "names of the rows"
            raise InputError(f"column: {table.describe(column)} holds the {held}")
        return column
    numeric = [at for at in others if any(map(is_number, table.sample(at)))]
    if rows.labels:
        numeric = [at for at in numeric if not describes_the_site(table, at)]
    if len(numeric) == 1:
        return numeric[0]
    if not numeric:
        raise InputError("no column beside the dates holds numbers")
    choices = ", ".join(repr(table.name(at) or at + 1) for at in numeric)
    if table.grid.in_code:
        raise InputError(f"expected one column of numbers; select it from {choices}")
    if rows.labels:
        raise InputError(f"choose the rows with where, and set column to one of {choices}")
    raise InputError(f"the key 'column' is missing; choose from {choices}")


def _values(table: Table, column: int, request: _Request) -> Values:
    (source, key, unit), grid = request, table.grid
    with located(table.describe(column)):
        labels = table.unit_labels(column)
        check_stated_unit(key, unit, labels, table.titles, table.notes, in_code=grid.in_code)
    return read_values(table.cells(column), table.place(column), grid, source, key)
