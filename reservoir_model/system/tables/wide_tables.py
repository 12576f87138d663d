"""Tables with a row for each day and its hours across the top, or each month and its days."""

from dataclasses import replace
from datetime import timedelta
from itertools import pairwise
from typing import NamedTuple

from ..errors import InputError
from .cells import is_placeholder, whole_numbers
from .date_columns import FoundDates
from .date_forms import exists
from .dates import ParsedDates, Place
from .hour_columns import read_times, with_times
from .names import plain
from .times import is_span


class Melted(NamedTuple):
    """The table as one cell for each date."""

    found: FoundDates
    cells: list[str]
    place: Place


def melt(found: FoundDates) -> Melted | None:
    table = found.table
    columns = [at for at in range(table.width) if at not in found.columns and table.name(at)]
    if len(columns) < 24 or found.parsed.has_times:
        return None
    return _by_day(found, columns) or _by_hour(found, columns)


def _by_day(found: FoundDates, columns: list[int]) -> Melted | None:
    table, months = found.table, found.parsed.dates
    days = {at: own[0] for at in columns if (own := whole_numbers([table.name(at)]))}
    if list(days.values()) != list(range(1, 32)) or any(month.day != 1 for month in months):
        return None
    dates, positions = [], []
    for column, day in days.items():
        for row, (month, cell) in enumerate(zip(months, table.cells(column), strict=True)):
            if exists(month.year, month.month, day):
                dates.append(month.replace(day=day))
                positions.append((row, column))
            elif not is_placeholder(cell):
                raise InputError(f"{table.place(column)(row)}: {cell!r} is given for no date")
    return _melted(found._replace(parsed=ParsedDates(dates)), positions)


def _by_hour(found: FoundDates, columns: list[int]) -> Melted | None:
    table, days = found.table, found.parsed.dates
    times = {at: own[0] for at in columns if (own := read_times([table.name(at)]))}
    gaps = {later - clock for clock, later in pairwise(times.values())}
    if len(gaps) != 1 or len(times) * gaps.pop() != timedelta(days=1):
        return None
    positions = [(row, column) for row in range(len(days)) for column in times]
    parsed = replace(found.parsed, dates=[days[row] for row, _ in positions], offsets=None)
    parsed = with_times(parsed, [times[column] for _, column in positions])
    dated_at = "start" if is_span(plain(table.name(min(times)))) else None
    return _melted(found._replace(parsed=parsed, dated_at=dated_at), positions)


def _melted(found: FoundDates, positions: list[tuple[int, int]]) -> Melted:
    def place(at: int) -> str:
        row, column = positions[at]
        return found.table.place(column)(row)

    texts = [found.table.cells(column) for column in range(found.table.width)]
    return Melted(found, [texts[column][row] for row, column in positions], place)
