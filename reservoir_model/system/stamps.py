"""The dates of a record's rows, and what they say of the periods that they stand for."""

from calendar import isleap
from dataclasses import KW_ONLY, dataclass
from datetime import datetime, timedelta

import numpy as np

from .errors import InputError
from .horizon import Horizon
from .spacing import DAY, HOUR, Moments, from_datetimes, near, show, usual_gap

# A pattern with no year is kept in this one, which has every day.
LEAP_YEAR = 2000
_SUNDAY = 6


@dataclass(frozen=True, eq=False)
class Stamps:
    """`dates` are on the record's own clock, and `offsets` those of that clock from UTC.

    `dated_at` is None where nobody said, which means the start. With `ends`, each row has a period
    of its own. `has_pandas_weeks` marks a weekly frequency, whose labels may end their weeks.
    """

    dates: list[datetime]
    _: KW_ONLY
    dated_at: str | None = None
    ends: list[datetime] | None = None
    offsets: list[timedelta] | None = None
    is_yearless: bool = False
    has_pandas_weeks: bool = False
    in_code: bool = False


def is_in_year(date: datetime, year: int) -> bool:
    return isleap(year) or (date.month, date.day) != (2, 29)


def settle_dated_at(
    stamps: Stamps, dates: Moments, horizon: Horizon
) -> tuple[str | None, list[str]]:
    """`dated_at`, and any warning. Refuses stamps that look like ends, where nobody has said."""
    if stamps.dated_at or stamps.ends:
        return stamps.dated_at, []
    first, gap = dates[0].item(), usual_gap(dates)
    opening, closing = (at - at.astype("datetime64[D]") for at in (dates[0], dates[-1]))
    if opening == gap <= 6 * HOUR and not closing and first != horizon.start and not stamps.offsets:
        cure = 'add dated_at = "end", or "start" if not'
        if stamps.in_code:
            cure = "if they do, use .shift(-1, freq=...), and otherwise .to_period(...)"
        raise InputError(
            f"the stamps run from {first:%H:%M} to a midnight, so may end their periods; {cure}"
        )
    return _settle_weeks(stamps, dates, horizon)


def _settle_weeks(stamps: Stamps, dates: Moments, horizon: Horizon) -> tuple[str | None, list[str]]:
    """A week is labelled by its last day as often as by its first."""
    starts, ends = from_datetimes(horizon.starts), from_datetimes(horizon.ends)
    some = near(dates, starts[0], ends[-1])
    is_weekly = usual_gap(some) == 7 * DAY or stamps.has_pandas_weeks
    if not is_weekly or (some != some.astype("datetime64[D]")).any():
        return None, []
    first = some[0].item()
    is_sunday, by_weeks = first.weekday() == _SUNDAY, not (horizon.hours % 168).any()
    begin_steps = by_weeks and not ((starts - some[0]) % (7 * DAY)).any()
    begin_steps = begin_steps or (by_weeks and bool(np.isin(starts, dates).all()))
    end_steps = by_weeks and not ((starts - DAY - some[0]) % (7 * DAY)).any()
    if end_steps and stamps.has_pandas_weeks:
        return "end", []
    cure = 'add dated_at = "start" or "end"'
    if stamps.in_code:
        last, before = (f"W-{day:%a}".upper() for day in (first, first - timedelta(days=1)))
        cure = f'use .to_period("{last}") if each ends its week, or .to_period("{before}") if not'
    doubt = f"weekly dates such as {show(some[0])} may begin or end their weeks"
    if begin_steps and not (is_sunday and stamps.has_pandas_weeks):
        return None, [f"{doubt}, and were taken to begin them; {cure}"] * stamps.has_pandas_weeks
    if end_steps or is_sunday or stamps.has_pandas_weeks:
        raise InputError(f"{doubt}; {cure}")
    return None, []
