"""Finds the dates of a table's rows: in one column, or as year, month and day in several."""

from datetime import datetime, timedelta

from ..errors import InputError
from .cells import is_date
from .columns import Table
from .date_forms import dekad_of, month_of, split_time
from .dates import DateHints, parse_dates
from .names import plain


def find_dates(
    table: Table, hints: DateHints, date_column: str | int | None
) -> tuple[list[datetime] | None, list[int]]:
    """The date of each row, if the rows have any, and the columns that these came from."""
    if date_column is not None:
        column = table.find(date_column, "date_column")
    elif dated := [at for at in range(table.width) if _mostly_dates(table.sample(at))]:
        column = _choose(table, dated)
    elif table.meaning("year") and (table.meaning("month") or table.meaning("dekad")):
        return _from_parts(table)
    elif named := [at for at in table.meaning("date") if not _are_months(table.sample(at))]:
        column = named[0]
    else:
        return None, []
    dates = parse_dates(table.cells(column), table.place(column), hints)
    return _with_hours(table, dates, [column])


def _mostly_dates(cells: list[str]) -> bool:
    return 2 * sum(map(is_date, cells)) > len(cells)


def _are_months(cells: list[str]) -> bool:
    return all(map(month_of, cells))


def _choose(table: Table, dated: list[int]) -> int:
    named = [at for at in dated if at in table.meaning("date")]
    if len(named or dated) > 1:
        raise InputError(
            f"{' and '.join(map(table.describe, dated))} hold dates; choose one with date_column"
        )
    return (named or dated)[0]


def _with_hours(
    table: Table, dates: list[datetime], used: list[int]
) -> tuple[list[datetime], list[int]]:
    """Add the time of day from a column of its own, unless the dates hold it already."""
    if any(date.time() != datetime.min.time() for date in dates):
        return dates, used
    after = used[-1] + 1
    clocks = [after] if after < table.width and ":" in "".join(table.sample(after)[:1]) else []
    for column in (*table.meaning("hour"), *clocks):
        if column in used or not table.sample(column):
            continue
        cells = [plain(cell) for cell in table.cells(column)]
        times = [split_time(f"{cell}:00" if cell.isdecimal() else cell) for cell in cells]
        if column in clocks and times[0][1] is None:
            continue
        for row, (rest, time) in enumerate(times):
            if rest or time is None:
                raise InputError(
                    f"{table.place(column)(row)}: expected a time such as 08:00, got {cells[row]!r}"
                )
        offsets = [time or timedelta() for _, time in times]
        return [date + time for date, time in zip(dates, offsets, strict=True)], [*used, column]
    return dates, used


def _from_parts(table: Table) -> tuple[list[datetime], list[int]]:
    columns = {
        part: found[0]
        for part in ("year", "month", "dekad", "day")
        if (found := table.meaning(part))
    }
    cells = {part: table.cells(column) for part, column in columns.items()}
    dates, latest = [], dict.fromkeys(columns, "")
    for row in range(len(table.body)):
        # A merged cell gives its year or month in its first row only.
        for part in columns:
            latest[part] = cells[part][row] or latest[part] * (part != list(columns)[-1])
        try:
            dates.append(_assemble(latest))
        except (ValueError, OverflowError):
            given = ", ".join(f"{part} {text!r}" for part, text in latest.items())
            raise InputError(
                f"{table.grid.place(table.body[row])}: {given} is not a date with a four-digit year"
            ) from None
    return _with_hours(table, dates, list(columns.values()))


def _assemble(parts: dict[str, str]) -> datetime:
    year, day = (
        int(parts.get(part, "1").rstrip("年日").removesuffix(".0")) for part in ("year", "day")
    )
    if year < 1000:
        raise ValueError
    if "month" not in parts:
        month, dekad = divmod(int(parts["dekad"]) - 1, 3)
        return datetime(year, month + 1, 10 * dekad + 1)
    if "dekad" in parts and "day" not in parts:
        day = dekad_of(parts["dekad"]) or 0
    return datetime(year, month_of(parts["month"]) or 0, day)
