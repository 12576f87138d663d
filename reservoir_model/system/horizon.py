"""The calendar: where each step starts and how long it lasts."""

import re
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import PlainValidator

from .arrays import Floats, Ints, Mask
from .errors import InputError, located, unknown
from .sizes import check_size
from .spec import Spec

HM3_PER_M3S_HOUR = 0.0036

_FIXED_HOURS = {"hour": 1.0, "day": 24.0, "week": 168.0}
_FIRST_DAYS = {"dekad": (1, 11, 21), "month": (1,)}
_LENGTH = re.compile(r"(\d+\.?\d*|\.\d+) ?(h|hours?|min|minutes?|d|days?)", re.IGNORECASE)
_HOURS_IN = {"h": 1.0, "m": 1 / 60, "d": 24.0}


def parse_moment(value: Any) -> datetime:
    if isinstance(value, str | np.datetime64):
        try:
            value = datetime.fromisoformat(str(value).strip())
        except ValueError:
            raise InputError(f"expected a date such as 2024-01-31, got {value!r}") from None
    if not isinstance(value, date) or value != value:
        raise InputError(f"expected a date such as 2024-01-31, got {value!r}")
    if not isinstance(value, datetime):
        return datetime.combine(value, time())
    if value.tzinfo is not None:
        raise InputError(f"{value} has a time zone; give local times without one")
    return datetime.combine(value.date(), value.time())


def format_moment(moment: datetime) -> str:
    return moment.date().isoformat() if moment.time() == time() else moment.isoformat(" ")


def _hours_of(length: str) -> float:
    found = _LENGTH.fullmatch(length)
    assert found
    return float(found[1]) * _HOURS_IN[found[2][0].lower()]


def _parse_step(value: Any) -> str:
    named = [*_FIXED_HOURS, *_FIRST_DAYS]
    if isinstance(value, timedelta):
        value = f"{value / timedelta(minutes=1):.15g}min"
    if not (isinstance(value, str) and (value in named or _LENGTH.fullmatch(value))):
        raise unknown("step", value, [*named, "720h", "15min"])
    if value not in named and _hours_of(value) < 1 / 3600:
        raise InputError(f"a step must last at least a second, got {value!r}")
    return value


def _parse_count(value: Any) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 1:
        raise InputError(f"expected a whole number of at least 1, got {value!r}")
    return int(value)


class Horizon(Spec):
    """`steps` steps from `start`: an hour, day, week, dekad, month, or as in "6h", "15min".

    With `seasons`, the same window recurs in that many years, and steps are numbered through all.
    """

    kind = "horizon"

    if TYPE_CHECKING:  # the fields' types are those after parsing

        def __init__(self, /, **keys: Any) -> None: ...

    start: Annotated[datetime, PlainValidator(parse_moment)]
    steps: Annotated[int, PlainValidator(_parse_count)]
    step: Annotated[str, PlainValidator(_parse_step)]
    seasons: Annotated[int, PlainValidator(_parse_count)] = 1

    def _check(self) -> None:
        days = _FIRST_DAYS.get(self.step)
        if days and self.start.day not in days:
            raise InputError(
                f"start: a {self.step} begins on day {' or '.join(map(str, days))} of the month, "
                f"not on {format_moment(self.start)}"
            )
        longest_hours = self._fixed_hours or {"dekad": 244.0, "month": 732.0}[self.step]
        if min(self.steps, 10**12) * longest_hours > (datetime.max - self.start) / timedelta(
            hours=1
        ):
            raise InputError("steps: the horizon would run past the year 9999")
        with located("steps"):
            check_size(1, self.total_steps)
        if self.seasons > 1:
            self._check_seasons()

    def _check_seasons(self) -> None:
        if (self.start.month, self.start.day) == (2, 29):
            raise InputError("start: a season cannot begin on 29 February, which most years lack")
        if self.start.year + self.seasons > datetime.max.year:
            raise InputError("seasons: the horizon would run past the year 9999")
        for last in self.last_steps[:-1]:
            if self.ends[last] > self.starts[last + 1]:
                raise InputError(
                    f"seasons: {self.steps} steps run to {format_moment(self.ends[last])}, past "
                    f"the start of the next season on {format_moment(self.starts[last + 1])}"
                )

    @property
    def _fixed_hours(self) -> float | None:
        if self.step in _FIRST_DAYS:
            return None
        return _FIXED_HOURS.get(self.step) or _hours_of(self.step)

    @property
    def total_steps(self) -> int:
        return self.steps * self.seasons

    @property
    def opens(self) -> Mask:
        """Which steps begin a season, and so start from the initial state."""
        return np.asarray(np.arange(self.total_steps) % self.steps == 0)

    @property
    def last_steps(self) -> Ints:
        """The step that ends each season."""
        return np.arange(self.steps - 1, self.total_steps, self.steps)

    @property
    def hours_into_season(self) -> Floats:
        """At the start of each step."""
        hours = self.hours.reshape(self.seasons, -1)
        return np.asarray((hours.cumsum(axis=1) - hours).ravel())

    @cached_property
    def starts(self) -> tuple[datetime, ...]:
        return tuple(edge for edges in self._edges for edge in edges[:-1])

    @cached_property
    def ends(self) -> tuple[datetime, ...]:
        return tuple(edge for edges in self._edges for edge in edges[1:])

    @cached_property
    def _edges(self) -> list[list[datetime]]:
        years = range(self.start.year, self.start.year + self.seasons)
        return [self._edges_from(self.start.replace(year=year)) for year in years]

    def _edges_from(self, start: datetime) -> list[datetime]:
        edges, hours = [start], self._fixed_hours
        for _ in range(self.steps):
            now = edges[-1]
            if hours:
                edges.append(now + timedelta(hours=hours))
            elif self.step == "dekad" and now.day < 21:
                edges.append(now + timedelta(days=10))
            else:
                edges.append((now.replace(day=1) + timedelta(days=32)).replace(day=1))
        return edges

    @property
    def hours(self) -> Floats:
        """The true length of each step."""
        return np.array(self._hours)

    @cached_property
    def _hours(self) -> tuple[float, ...]:
        spans = zip(self.starts, self.ends, strict=True)
        return tuple((end - start) / timedelta(hours=1) for start, end in spans)

    def describe(self, step: int | np.integer) -> str:
        """One step in words: 'step 3 (2024-04-01)'."""
        return f"step {step} ({format_moment(self.starts[step])})"

    def describe_steps(self, steps: Iterable[int]) -> str:
        """Several steps in words, as runs with the dates on which they start and end."""
        ordered = np.unique(list(steps))
        return ", ".join(
            self.describe(run[0])
            if len(run) == 1
            else f"steps {run[0]}-{run[-1]} ({format_moment(self.starts[run[0]])} to "
            f"{format_moment(self.ends[run[-1]])})"
            for run in np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
        )
