"""A series from a table, in whichever layout the table has."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np

from ..arrays import Floats
from ..errors import InputError, located
from ..horizon import Horizon
from ..records import Dated
from .calendars import Unrolled, unroll
from .cells import is_date, is_number
from .columns import Table
from .date_columns import find_dates
from .date_forms import month_of
from .dates import DateHints, Place
from .grid import Grid
from .names import plain
from .numbers import missing_marks, parse_numbers
from .source import Source
from .table_detection import find_table
from .units import Unit, check_stated_unit

_LOOKED_AT = 60


@dataclass(frozen=True)
class Months:
    """A table of the twelve months of any year, January first."""

    values: Floats


class SeriesTable:
    """Gives any number of series from one grid, and works out its layout and its dates once."""

    def __init__(self, grid: Grid, horizon: Horizon) -> None:
        self._grid, self._horizon = grid, horizon
        self._dates: dict[object, tuple[list[datetime] | None, list[int]]] = {}

    def read(self, source: Source, key: str, unit: Unit | None) -> Dated | Months:
        """The values are in the table's own unit, which `unit` is checked against."""
        if calendar := self._calendar(source):
            check_stated_unit(key, unit, [], calendar.titles, calendar.notes)
            values, marks = self._numbers(calendar.cells, calendar.places.__getitem__, source)
            marked = {calendar.dates[row]: mark for row, mark in marks.items()}
            return Dated(calendar.dates, values, source.name, source.fill, marks=marked)

        table = self._table
        dates, used = self._find_dates(source)
        months = None if dates else self._month_column()
        if dates is None and months is None:
            raise InputError("no column holds dates; name the one that does with date_column")
        column = self._column(source, used or [months])
        with located(table.describe(column)):
            check_stated_unit(key, unit, table.unit_labels(column), table.titles, table.notes)
        values, marks = self._numbers(table.cells(column), table.place(column), source)
        if dates is None:
            for mark in marks.values():
                raise InputError(f"every month needs a value, but {mark}")
            return Months(
                values[np.argsort([month_of(cell) or 0 for cell in table.cells(months or 0)])]
            )
        if used[0] in table.meaning("end") and source.dated_at is None:
            raise InputError(
                f"{table.describe(used[0])} seems to give the end of each period; "
                'add dated_at = "end", or "start" if not'
            )
        marked = {dates[row]: mark for row, mark in marks.items()}
        name = f"{source.name}, {table.describe(column)}"
        return Dated(dates, values, name, source.fill, source.dated_at, marks=marked)

    @cached_property
    def _table(self) -> Table:
        rows = self._grid.rows[:_LOOKED_AT]
        across = max(sum(map(is_date, row[:_LOOKED_AT])) for row in rows)
        down = sum(any(map(is_date, row[:_LOOKED_AT])) for row in self._grid.rows[: 3 * _LOOKED_AT])
        months_across = any(
            len({*map(month_of, row)} - {None}) == 12 for row in rows if len(row) in (13, 14)
        )
        turned = across > max(down, 1) or (months_across and not down and len(rows) < 12)
        return find_table(self._grid.turned() if turned else self._grid)

    def _calendar(self, source: Source) -> Unrolled | None:
        grids = [self._grid]
        # Months down the side and years across the top.
        if 12 < len(self._grid.rows) < _LOOKED_AT and source.column is None:
            turned = self._grid.turned()
            grids += [turned] * any(len(row[0]) == 4 and row[0].isdecimal() for row in turned.rows)
        for grid in grids:
            if calendar := unroll(grid, source.first_year, source.dated_at):
                if source.column is not None and plain(str(source.column)) not in plain(
                    " ".join(calendar.titles)
                ):
                    raise InputError(
                        "the table has the calendar across the top, so it holds one series and "
                        f"no column {source.column!r}; leave out the key column"
                    )
                return calendar
        return None

    def _find_dates(self, source: Source) -> tuple[list[datetime] | None, list[int]]:
        known = (source.date_column, source.date_order, source.first_year)
        if known not in self._dates:
            hints = DateHints(self._horizon, source.date_order, source.first_year)
            self._dates[known] = find_dates(self._table, hints, source.date_column)
        return self._dates[known]

    def _month_column(self) -> int | None:
        table = self._table
        for column in range(table.width if len(table.body) == 12 else 0):
            cells = table.cells(column)
            named = column in table.meaning("month") or not any(map(is_number, cells))
            if named and len({*map(month_of, cells)} - {None}) == 12:
                return column
        return None

    def _column(self, source: Source, dated: Sequence[int | None]) -> int:
        table = self._table
        others = [at for at in range(table.width) if at not in dated]
        if source.column is not None:
            column = table.find(source.column)
            if column in dated:
                raise InputError(f"column: {table.describe(column)} holds the dates")
            return column
        numeric = [at for at in others if any(map(is_number, table.sample(at)))]
        if len(numeric) != 1:
            choices = ", ".join(repr(table.name(at) or at + 1) for at in numeric or others)
            raise InputError(f"the key 'column' is missing; choose from {choices}")
        return numeric[0]

    def _numbers(
        self, cells: list[str], place: Place, source: Source
    ) -> tuple[Floats, dict[int, str]]:
        """The values with NaN for the missing, and what stands in the table for each of those."""
        values = parse_numbers(cells, place, self._grid, source.decimal, source.missing or ())
        numbers = [mark for mark in source.missing or () if not isinstance(mark, str)]
        marked = np.isin(values, numbers)
        if source.missing != ():
            marked |= missing_marks(values)
        marks = {}
        for row in np.flatnonzero(marked | np.isnan(values)).tolist():
            what = (
                f"holds {cells[row]!r}, which marks a missing value" if cells[row] else "is empty"
            )
            if marked[row] and values[row] not in numbers:
                what += " (if it is real, add missing = [])"
            marks[row] = f"the cell in {place(row).partition(':')[0]} {what}"
        return np.where(marked, np.nan, values), marks
