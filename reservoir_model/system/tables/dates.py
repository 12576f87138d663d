"""A column of dates. The rows together settle the order of day and month, and the century."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import accumulate, pairwise
from statistics import median_low

from ..errors import InputError
from ..horizon import Horizon, format_moment
from .date_forms import ORDERS, Reading, readings
from .names import plain

Place = Callable[[int], str]

_SERIAL_ORIGIN = datetime(1899, 12, 30)
_COMPACT = re.compile(r"([12]\d{3})(\d\d)?(\d\d)?(\d\d)?(\d\d)?(?:\.0|年)?")
_SERIAL = re.compile(r"\d{3,5}([.,]\d+)?")
_ZONED = re.compile(r".*\d\d:\d\d(:[\d.]+)? ?(z|utc|gmt|[-+]\d\d(:?\d\d)?)")


@dataclass(frozen=True)
class DateHints:
    """With `on_steps`, every date is known to be the start of a step of the horizon."""

    horizon: Horizon
    date_order: str | None = None
    first_year: int | None = None
    on_steps: bool = False


def parse_dates(cells: list[str], place: Place, hints: DateHints) -> list[datetime]:
    with suppress(ValueError):
        moments = [datetime.fromisoformat(cell) for cell in cells]
        if not any(moment.tzinfo for moment in moments):
            return moments
    if (numbered := _from_numbers(cells)) is not None:
        return numbered
    by_cell = {cell: readings(cell) for cell in dict.fromkeys(cells)}
    for row, cell in enumerate(cells):
        if not by_cell[cell]:
            if _ZONED.fullmatch(plain(cell)):
                raise InputError(
                    f"{place(row)}: {cell} has a time zone; give local times without one"
                )
            raise InputError(f"{place(row)}: expected a date such as 2024-01-31, got {cell!r}")
    orders = [order for order in ORDERS if any(order in forms for forms in by_cell.values())]
    if orders and hints.date_order:
        orders = [hints.date_order]

    possible, faults = {}, []
    for order in orders or [""]:
        parts = [by_cell[cell].get(order) or by_cell[cell].get("") for cell in cells]
        try:
            possible[order] = _moments(parts, hints)
        except _NoSuchDate as fault:
            faults.append((fault.row, order))
    if not possible:
        row, order = max(faults)
        like_others = f" when read {order}, as the other rows are" * bool(order)
        raise InputError(f"{place(row)}: {cells[row]!r} is not a date{like_others}")
    order = _settle_order(possible, cells, place, hints)
    moments, century_is_known = possible[order]
    if not century_is_known:
        year = min(moments).year % 100
        raise InputError(
            f"{place(0)}: the century of {cells[0]!r} is not known; "
            f"add first_year = {1900 + year} or {2000 + year}"
        )
    return moments


class _NoSuchDate(Exception):
    def __init__(self, row: int) -> None:
        self.row = row


def _from_numbers(cells: list[str]) -> list[datetime] | None:
    """2015, 201506 or 2015060108; or a spreadsheet's count of days."""
    compact = [_COMPACT.fullmatch(cell) for cell in cells]
    if all(found and 1800 <= int(found[1]) <= 2200 for found in compact):
        with suppress(ValueError):
            return [
                datetime(int(at[1]), int(at[2] or 1), int(at[3] or 1))
                + timedelta(hours=int(at[4] or 0), minutes=int(at[5] or 0))
                for at in compact
                if at
            ]
    if all(map(_SERIAL.fullmatch, cells)):
        days = [float(cell.replace(",", ".")) for cell in cells]
        # Smaller numbers are likelier to count steps, or to be years with decimals.
        if max(days) > 3000:
            # Fractions of a day are saved with few digits, so they are good to a minute only.
            return [_SERIAL_ORIGIN + timedelta(minutes=round(day * 1440)) for day in days]
    return None


def _moments(parts: list[Reading | None], hints: DateHints) -> tuple[list[datetime], bool]:
    """The dates in one order, and whether their century is known."""
    if None in parts:
        raise _NoSuchDate(parts.index(None))
    read = [part for part in parts if part]
    short = [part.year for part in read if part.year < 100]
    years, known = _full_years(short, hints) if short else ([], True)
    full, moments = iter(years), []
    for row, (year, month, day, time) in enumerate(read):
        try:
            moments.append(datetime(next(full) if year < 100 else year, month, day) + time)
        except (ValueError, OverflowError):
            raise _NoSuchDate(row) from None
    return moments, known


def _full_years(short: list[int], hints: DateHints) -> tuple[list[int], bool]:
    moves = [(later - year + 50) % 100 - 50 for year, later in pairwise(short)]
    if min(moves, default=0) >= 0 or max(moves) <= 0:
        years = list(accumulate(moves, initial=short[0]))
    else:
        # Rows in no order: the record begins after the longest run of years that it lacks.
        ring = sorted(set(short))
        begins = max(
            zip(ring[-1:] + ring, ring, strict=False), key=lambda pair: (pair[1] - pair[0]) % 100
        )[1]
        years = [begins + (year - begins) % 100 for year in short]
    low, high = min(years), max(years)
    if hints.first_year is not None:
        shifts = [hints.first_year + (low - hints.first_year) % 100 - low]
    elif low // 100 < high // 100:
        shifts = [2000 - high // 100 * 100]
    else:
        # The horizon settles it, unless that would date a whole record in the future.
        start, end = hints.horizon.start.year, hints.horizon.ends[-1].year
        shifts = [
            shift
            for shift in range(1800, 2300, 100)
            if low + shift <= end
            and high + shift >= start
            and (hints.on_steps or low + shift <= date.today().year)
        ]
    shift = shifts[0] if shifts else 2000
    return [year + shift for year in years], len(shifts) == 1


def _settle_order(
    possible: dict[str, tuple[list[datetime], bool]],
    cells: list[str],
    place: Place,
    hints: DateHints,
) -> str:
    dates = {order: moments for order, (moments, _) in possible.items()}
    if len(dates) > 1 and hints.on_steps:
        starts = set(hints.horizon.starts)
        hits = {order: sum(moment in starts for moment in dates[order]) for order in dates}
        dates = {order: dates[order] for order in dates if hits[order] == max(hits.values())}
        # Rows are most likely in the order of time.
        rising = {order: at for order, at in dates.items() if at == sorted(at)}
        dates = rising or dates
    if len(dates) > 1:
        if "year-first" in dates and _is_far_fetched(dates["year-first"], hints.horizon):
            del dates["year-first"]
        covered = {order: _coverage(moments) for order, moments in dates.items()}
        if max(covered.values()) >= 0.8:
            dates = {order: dates[order] for order in dates if covered[order] >= 0.5}
    (order, moments), *others = dates.items()
    for other, differently in others:
        for row in (row for row, moment in enumerate(moments) if moment != differently[row]):
            cure = f'add date_order = "{order}" or "{other}"'
            raise InputError(
                f"{place(row)}: {cells[row]!r} may be {format_moment(moments[row])} or "
                f"{format_moment(differently[row])}; "
                + ("write the dates as 2024-01-31" if hints.on_steps else cure)
            )
    return order


def _is_far_fetched(moments: list[datetime], horizon: Horizon) -> bool:
    """Days read as years give a record of other years, or of one value a year."""
    elsewhen = max(moments).year < horizon.start.year or min(moments) > horizon.ends[-1]
    return elsewhen or timedelta(days=360) <= _usual_gap(moments) < timedelta.max


def _usual_gap(moments: list[datetime]) -> timedelta:
    gaps = [later - moment for moment, later in pairwise(sorted(set(moments)))]
    return median_low(gaps) if gaps else timedelta.max


def _coverage(moments: list[datetime]) -> float:
    """The share of its span that a record fills. Read in the wrong order, it comes in clumps."""
    count = len(set(moments))
    return 1.0 if count < 2 else (count - 1) * (_usual_gap(moments) / (max(moments) - min(moments)))
