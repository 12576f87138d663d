"""Dates whose year, month, dekad and day stand in columns of their own."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta

from ..errors import InputError
from ..stamps import LEAP_YEAR
from .cells import is_number, is_placeholder, whole_numbers
from .columns import Table
from .date_forms import dekad_of, exists, month_of, readings
from .dates import DateHints, ParsedDates, as_pattern

_PARTS = ("year", "month", "dekad", "day", "day of the year")


def find_parts(table: Table) -> dict[str, int]:
    """The column of each part, from the largest down."""
    return _named_parts(table) or _unnamed_parts(table)


def _named_parts(table: Table) -> dict[str, int]:
    """Only if two parts are there: one alone gives no day."""
    parts = {part: found[0] for part in _PARTS if (found := table.meaning(part))}
    if "month" in parts:
        parts.pop("day of the year", None)
    elif "day" in parts and "year" in parts and "dekad" not in parts:
        day = parts.pop("day")
        days = whole_numbers(table.cells(day))
        parts |= {"day of the year": day} if days and max(days) > 53 else {}
    is_whole = len(parts) > 1 and bool(parts.keys() & {"year", "month"})
    return parts if is_whole else {}


def _unnamed_parts(table: Table) -> dict[str, int]:
    """Year, month and day in this order, as far as the rows need them to differ."""
    years = whole_numbers(table.cells(0)) if table.width > 2 and not table.name(1) else None
    if not years or not 1800 <= min(years) <= max(years) <= 2200:
        return {}
    months, second = list(map(month_of, table.cells(1))), whole_numbers(table.cells(1))
    if not all(months):
        return {"year": 0, "day of the year": 1} if second and max(second) in (365, 366) else {}
    days = whole_numbers(table.cells(2)) if table.width > 3 else None
    if not days or len(set(zip(years, months, strict=True))) == len(years):
        return {"year": 0, "month": 1}
    is_dekad = set(days) == {1, 2, 3} and len(set(months)) > 1
    return {"year": 0, "month": 1, "dekad" if is_dekad else "day": 2}


def _part_texts(table: Table, columns: dict[str, int]) -> list[dict[str, str]]:
    """A merged cell gives its year or month in its first row only."""
    cells = {part: table.cells(column) for part, column in columns.items()}
    rows, latest, last = [], dict.fromkeys(columns, ""), list(columns)[-1]
    for row in range(len(table.body)):
        latest = {part: cells[part][row] or latest[part] * (part != last) for part in columns}
        rows.append(latest)
    return rows


def dates_from_parts(table: Table, columns: dict[str, int], hints: DateHints) -> ParsedDates:
    def place(row: int) -> str:
        return table.grid.place(table.body[row])

    dates = []
    for row, parts in enumerate(_part_texts(table, columns)):
        try:
            year, month, day = _assemble(parts)
            dates.append(datetime(year, month, day))
        except (ValueError, OverflowError):
            given = ", ".join(f"{part} {text!r}" for part, text in parts.items())
            raise InputError(
                f"{place(row)}: {given} is not a date with a four-digit year"
            ) from None
    return ParsedDates(dates) if "year" in columns else as_pattern(dates, place, hints)


def _assemble(parts: dict[str, str]) -> tuple[int, int, int]:
    def number(part: str, absent: int = 1) -> int:
        return int(parts[part].rstrip("年日 ").removesuffix(".0")) if part in parts else absent

    year, day = number("year", LEAP_YEAR), number("day")
    if year < 1000:
        raise ValueError
    if "day of the year" in parts:
        date = datetime(year, 1, 1) + timedelta(days=number("day of the year") - 1)
        # Day 366 of a common year does not exist, any more than its 29 February.
        is_366th = date == datetime(year + 1, 1, 1)
        return (year, 2, 29) if is_366th else (year * (date.year == year), date.month, date.day)
    if "month" not in parts:
        month, dekad = divmod(number("dekad") - 1, 3)
        return year, month + 1, 10 * dekad + 1
    if "dekad" in parts and "day" not in parts:
        day = dekad_of(parts["dekad"]) or 0
    return year, month_of(parts["month"]) or 0, day


def without_days_that_do_not_exist(table: Table) -> Table:
    """Some tables give every month 31 days, with 0 or a mark in those that it lacks."""
    parts = find_parts(table)
    body, texts = [], _part_texts(table, parts) if parts else []
    for row, at in enumerate(table.body):
        cells = [
            cell for column, cell in enumerate(table.grid.rows[at]) if column not in parts.values()
        ]
        days = []
        if all(is_placeholder(cell) for cell in cells if is_number(cell)):
            days = [
                read[:3]
                for cell in cells
                if re.search("29|3[01]", cell)
                for read in readings(cell).values()
            ]
            with suppress(ValueError, OverflowError):
                days += [_assemble(texts[row])] if texts else []
        is_void = all(
            28 < day <= 31 and month and not exists(year or 2000, month, day)
            for year, month, day in days
        )
        body += [] if days and is_void else [at]
    return replace(table, body=body)
