"""The time of day from columns of its own: clock times, hours 1 to 24, or numbered intervals."""

from dataclasses import replace
from datetime import datetime, time, timedelta
from typing import NamedTuple

from ..errors import InputError
from .cells import whole_numbers
from .columns import Table
from .dates import ParsedDates
from .names import names_an_end, plain
from .times import is_span, time_of

_DAY = timedelta(days=1)
_INTERVALS_A_DAY = (24, 48, 96, 144, 288)


class Times(NamedTuple):
    """`dated_at` is what the column says of its stamps, and `doubt` why it cannot tell."""

    times: list[timedelta]
    columns: list[int]
    dated_at: str | None = None
    doubt: str = ""


def find_times(table: Table, parsed: ParsedDates, used: list[int]) -> Times | None:
    """None if there are none, or the dates hold them already."""
    if parsed.ends or any(at.time() != time() for at in parsed.dates):
        return None
    has_repeats = 2 * len(set(parsed.dates)) <= len(parsed.dates)
    named = [at for at in table.meaning("hour") if at not in used and table.sample(at)]
    if has_repeats:
        named += [
            at for at in range(table.width) if at not in used and _names_hours(table.name(at))
        ]
    for column in named:
        cells = table.cells(column)
        if (times := read_times(cells)) is None:
            row = next((row for row, cell in enumerate(cells) if not read_times([cell])), 0)
            raise InputError(
                f"{table.place(column)(row)}: expected a time such as 08:00, got {cells[row]!r}"
            )
        return _with_minutes(table, _described(table, column, times))
    for column in table.meaning("interval") if has_repeats else ():
        if column not in used and (times := _intervals(table.cells(column))):
            return Times(times, [column], "start")
    after = used[-1] + 1
    cells = table.cells(after) if after < table.width else [""]
    is_unnamed_hour = has_repeats and after + 1 < table.width and not table.name(after)
    if (":" in cells[0] or is_unnamed_hour) and (times := read_times(cells)):
        return _described(table, after, times)
    return None


def with_times(parsed: ParsedDates, times: list[timedelta]) -> ParsedDates:
    dates: list[datetime] = [day + clock for day, clock in zip(parsed.dates, times, strict=True)]
    at_24 = {row for row, clock in enumerate(times) if clock == _DAY}
    return replace(parsed, dates=dates, has_times=True, at_24=at_24)


def read_times(cells: list[str]) -> list[timedelta] | None:
    numbers = whole_numbers(cells)
    if numbers and (max(numbers) > 25 or len(cells[0]) == 4):
        if any(number > 2400 or number % 100 > 59 for number in numbers):
            return None
        return [timedelta(hours=number // 100, minutes=number % 100) for number in numbers]
    known = {cell: time_of(plain(cell)) for cell in set(cells)}
    times = [clock for cell in cells if (clock := known[cell]) is not None]
    return times if len(times) == len(cells) else None


def _names_hours(name: str) -> bool:
    return "hour" in plain(name) or (names_an_end(name) and "time" in plain(name))


def _described(table: Table, column: int, times: list[timedelta]) -> Times:
    cell, name = plain(table.cells(column)[0]), table.name(column)
    if is_span(cell):
        return Times(times, [column], "start")
    if names_an_end(name) or cell.startswith("he"):
        return Times(times, [column], "end")
    counts_from_1 = ":" not in cell and min(times) == timedelta(hours=1) and max(times) < _DAY
    return Times(
        times, [column], doubt=f"the hours in {table.describe(column)} begin at 1" * counts_from_1
    )


def _with_minutes(table: Table, hours: Times) -> Times:
    for column in table.meaning("minute"):
        if minutes := whole_numbers(table.cells(column)):
            times = [
                hour + timedelta(minutes=m) for hour, m in zip(hours.times, minutes, strict=True)
            ]
            if max(times) > _DAY:
                raise InputError(
                    f"{table.describe(column)} adds minutes to an hour 24; give dates with times"
                )
            return hours._replace(times=times, columns=[*hours.columns, column])
    return hours


def _intervals(cells: list[str]) -> list[timedelta] | None:
    """The starts of a day's intervals, if these are numbered from 1."""
    numbers = whole_numbers(cells)
    if not numbers or min(numbers) != 1:
        return None
    # The day on which the clocks go back has one hour more.
    count = next((n for n in _INTERVALS_A_DAY if max(numbers) in (n, n + n // 24)), None)
    return None if count is None else [(number - 1) * _DAY / count for number in numbers]
