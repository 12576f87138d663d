"""Dated records, and how one meets a horizon: averaged by volume, with gaps refused or filled."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from .arrays import Floats, Ints, Mask
from .errors import InputError
from .horizon import Horizon
from .spacing import HOUR, Moments, as_moments, find_spacing, from_datetimes, period_starts, show

FILLS = ("linear", "previous")
DATED_AT = ("start", "middle", "end")
_HOW_TO_FILL = 'a case file can fill gaps with fill = "linear", "previous" or a number'
_MOST_RUNS_NAMED = 10


@dataclass(frozen=True, eq=False)
class Dated:
    """A record with one value for each date. `source` names it in errors.

    With `hourly_amount`, the values are amounts for their periods, and that is the amount which a
    rate of 1 gives in an hour. `marks` says what stood in the table where a value is NaN.
    """

    dates: list[datetime]
    values: Floats
    source: str
    fill: str | float | None = None
    dated_at: str | None = None
    hourly_amount: float | None = None
    marks: Mapping[datetime, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<{len(self.dates)} dated values from {self.source}>"


def align(record: Dated, horizon: Horizon, *, at_end: bool = False) -> tuple[Floats, list[str]]:
    """The mean over each step, or with `at_end` the value as it ends; and what had to be filled."""
    dates, values, notes = _one_value_a_date(record)
    stated, dates = dates, period_starts(dates, record.dated_at)
    starts, ends = from_datetimes(horizon.starts), from_datetimes(horizon.ends)
    edges = _edges(record, dates, starts, ends)
    hours = np.diff(edges) / HOUR

    # Each step is cut into pieces where the record's periods meet.
    cuts = np.unique(np.concatenate([starts, ends, edges]))
    step = np.searchsorted(starts, cuts[:-1], side="right") - 1
    inside = (step >= 0) & (cuts[:-1] < ends[step])
    step, piece_hours = step[inside], (np.diff(cuts) / HOUR)[inside]
    period = np.searchsorted(edges, cuts[:-1][inside], side="right") - 1
    first = np.searchsorted(step, np.arange(len(starts)))
    last = np.append(first[1:], len(step)) - 1

    rates = np.full(len(hours), np.nan)
    held = np.isin(dates, edges[:-1])
    rates[np.searchsorted(edges, dates[held])] = values[held]
    per_rate = hours * record.hourly_amount if record.hourly_amount else np.ones(len(hours))
    rates /= per_rate
    gaps = np.zeros(len(hours), dtype=bool)
    gaps[period[last] if at_end else period] = True
    gaps &= np.isnan(rates)
    if gaps.any():
        if record.fill is None or not ((dates < ends[-1]) & (dates >= edges[period[0]])).any():
            gap = int(gaps.argmax())
            in_step = int(step[np.searchsorted(period, gap)])
            raise _gap_error(record, stated, dates, edges[gap], horizon, in_step)
        notes.append(_fill(record.fill, rates, gaps, edges, per_rate))

    spanned = (
        (first == last)
        & (edges[period[first]] < starts)
        & (hours[period[first]] > 1.1 * horizon.hours)
    )
    if spanned.any():
        if record.fill is None:
            raise InputError(
                f"no value for {horizon.describe(spanned.argmax())}: the record is coarser than "
                'the step; in a case file, fill = "previous" holds each value through its period'
            )
        notes.append(
            "the record is coarser than the step, so each value is held through its period"
        )
    if at_end:
        return rates[period[last]], notes
    means = np.add.reduceat(rates[period] * piece_hours, first) / horizon.hours
    return np.where(first == last, rates[period[first]], means), notes


def _one_value_a_date(record: Dated) -> tuple[Moments, Floats, list[str]]:
    if not record.dates:
        raise InputError("the record has no rows")
    given = from_datetimes(tuple(record.dates))
    dates, first, row_of, counts = np.unique(
        given, return_index=True, return_inverse=True, return_counts=True
    )
    values, repeated = record.values[first], counts > 1
    if not repeated.any():
        return dates, values, []
    if record.fill is None:
        raise InputError(f"the date {show(dates[repeated][0])} appears twice")
    values[row_of[record.values != values[row_of]]] = np.nan
    note = (
        f"repeated dates count once, or as gaps where their values differ: {_runs(dates, repeated)}"
    )
    return dates, values, [note]


def _edges(record: Dated, dates: Moments, starts: Moments, ends: Moments) -> Moments:
    """Where the record's periods meet, over the horizon and out to the nearest known dates."""
    step = np.searchsorted(starts, dates, side="right") - 1
    within = dates[(step >= 0) & (dates < ends[step])]
    one_a_step = np.array_equal(within, starts)
    if len(starts) == 1:
        # One row does not show its period: it may be an amount, or the last of a finer record.
        just_before = (dates < starts[0]) & (starts[0] - dates < 0.7 * (ends[0] - starts[0]))
        one_a_step = one_a_step and not (record.hourly_amount or just_before.any())
    if len(dates) < 2 or one_a_step:
        return as_moments(np.unique(np.concatenate([starts, ends, dates])))
    # A long record may change its spacing, so only the part near the horizon is looked at.
    low, high = np.searchsorted(dates, [starts[0], ends[-1]])
    near = dates[max(low - 1, 0) : high + 1]
    if len(near) < 6:
        near = dates[max(low - 3, 0) : high + 3]
    spacing = find_spacing(near, uneven=record.fill in FILLS and not record.hourly_amount)
    if record.fill is None:
        return spacing.edges(starts[0], ends[-1])
    return spacing.edges(min(starts[0], dates[0]), max(ends[-1], dates[-1]))


def _gap_error(
    record: Dated, stated: Moments, dates: Moments, gap: np.datetime64, horizon: Horizon, step: int
) -> InputError:
    where = horizon.describe(step)
    if gap != np.datetime64(horizon.starts[step]):
        where = f"{show(gap)}, in {where}"
    if gap in dates:
        cause = record.marks.get(stated[np.searchsorted(dates, gap)].item(), "it is NaN or missing")
    elif dates[0] < gap < dates[-1]:
        cause = "the record has a gap"
    else:
        cause = f"the record runs from {show(stated[0])} to {show(stated[-1])}"
    return InputError(
        f"no value for {where}: {cause}" + f"; {_HOW_TO_FILL}" * (record.fill is None)
    )


def _fill(fill: str | float, rates: Floats, gaps: Mask, edges: Moments, per_rate: Floats) -> str:
    """Fill `rates` in place, and say how."""
    known: Ints = np.flatnonzero(~np.isnan(rates))
    wanted = np.flatnonzero(gaps)
    if not isinstance(fill, str):
        rates[wanted], how = fill / per_rate[wanted], "with the number given"
    elif not len(known):
        raise InputError("the record has no value to fill from")
    else:
        if fill == "linear":
            hours = (edges - edges[0]) / HOUR
            rates[wanted] = np.interp(hours[wanted], hours[known], rates[known])
        else:
            rates[wanted] = rates[known[np.maximum(np.searchsorted(known, wanted) - 1, 0)]]
        how = "by linear interpolation" if fill == "linear" else "with the previous value"
        if wanted[0] < known[0] or (fill == "linear" and wanted[-1] > known[-1]):
            how += " (beyond the record, with its nearest value)"
    return f"filled {len(wanted)} value{'s' * (len(wanted) > 1)} {how}: {_runs(edges, gaps)}"


def _runs(dates: Moments, chosen: Mask) -> str:
    places = np.flatnonzero(chosen)
    runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
    named = [
        show(dates[run[0]]) + f" to {show(dates[run[-1]])}" * (len(run) > 1)
        for run in runs[:_MOST_RUNS_NAMED]
    ]
    if len(runs) > _MOST_RUNS_NAMED:
        named.append(f"and {len(runs) - _MOST_RUNS_NAMED} more up to {show(dates[places[-1]])}")
    return ", ".join(named)
