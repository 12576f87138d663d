"""Finds the limits that a schedule is at, one side and one step at a time."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from pyomo.common.gc_manager import PauseGC
from scipy import sparse

from reservoir_model.base.arrays import Floats, Ints, Mask
from reservoir_model.compiler.compiler import Compiled
from reservoir_model.compiler.replay import bound_label
from reservoir_model.model.traces import SHARED_DECISIONS
from reservoir_model.problem.problem import Label, Problem
from reservoir_model.problem.quantities import QUANTITIES
from reservoir_model.problem.structure.big_ms import find_idle_zone_rows

# A limit binds within this distance, in its own unit,
NEAR = 1e-4
# plus this share of its size.
_NEAR_SHARE = 1e-7
# These rows only count, define a variable, or tie a switch to its flow.
_BOOKKEEPING = (
    *("unit_starts", "unit_total", "pump_only_when_on", "pump_stops_turbines", "tail_holds"),
    *("unit_crossing_holds", "pump_starts"),
    *(f"same_{name}" for name in SHARED_DECISIONS),
)
# These limit the states of units, which no dual can price.
_ON_STATES = ("unit_min_up_hours", "unit_min_down_hours")
_SOFT_ROW = re.compile(r"soft_(.+)\.(lower|upper)")
SEVERAL = -1


class ActiveLimit(NamedTuple):
    """This is one side of one limit, in one step, that the schedule is at."""

    constraint: str
    reservoir: str | None
    step: int | None
    # This is 1 for a ceiling, and -1 for a floor.
    side: int
    # This is the one column that the limit holds, or SEVERAL.
    column: int
    # That column, or else the limit's row, moves by this as the limit rises by one.
    per_unit: float
    # No dual can price a limit on the states of units alone.
    is_priced: bool = True
    is_equality: bool = False
    # A limit is listed always, or only where easing it gains, or never. An unlisted one still
    # keeps others on the same column from gaining.
    is_listed: bool = True
    is_listed_if_costly: bool = False
    # This is the limit's row in the problem, or -1 for a bound.
    row: int = -1


def continuous_matrix(problem: Problem) -> sparse.csr_array:
    """Return the rows' matrix without the columns that are held with the integers.

    With those held, as they are in the LP of the duals, a row with one other column is a bound.
    """
    moving = np.ones(problem.columns)
    moving[problem.integer] = 0.0
    moving -= _crossings(problem)
    matrix = sparse.csr_array(problem.rows.matrix @ sparse.diags_array(moving))
    matrix.eliminate_zeros()
    return matrix


def active_limits(compiled: Compiled, values: Floats, matrix: sparse.csr_array) -> pd.DataFrame:
    """Return a table of `ActiveLimit`s. `matrix` is the problem's `continuous_matrix`."""
    # The garbage collector would otherwise scan a large model while the entries pile up.
    with PauseGC():
        limits = [
            *_physical_bounds(compiled, values),
            *_other_bounds(compiled, values),
            *_rows(compiled, values, matrix),
        ]
        active = pd.DataFrame(limits, columns=list(ActiveLimit._fields))
        limits.clear()
    return active


def as_stated(label: Label, problem: Problem) -> str:
    """Return the user's name for a limit, such as a soft one or the end of a level curve."""
    if label.family in ("min_storage", "max_storage") and label.reservoir is not None:
        reservoir = problem.layout.site(label.reservoir).reservoir
        if reservoir.has_level and getattr(reservoir, label.family) is None:
            return label.family.replace("storage", "level")
    soft = _SOFT_ROW.fullmatch(label.family)
    return soft[1] if soft else label.family


def _is_at(values: Floats, limits: Floats) -> Mask:
    finite = np.isfinite(limits)
    limits = np.where(finite, limits, 0.0)
    return np.asarray(finite & (np.abs(values - limits) <= NEAR + _NEAR_SHARE * np.abs(limits)))


def _physical_bounds(compiled: Compiled, values: Floats) -> Iterator[ActiveLimit]:
    """Yield the bounds of the seven quantities that the schedule is at."""
    problem = compiled.problem
    is_pinned = problem.lower >= problem.upper
    for side, limits in ((-1, problem.lower), (1, problem.upper)):
        pressed = _pressed_bounds(problem, values, limits, side)
        for quantity in QUANTITIES:
            for r, columns in enumerate(problem.index(quantity)):
                for chosen in (~is_pinned[columns], is_pinned[columns]):
                    steps = np.flatnonzero(pressed[columns] & chosen)
                    if len(steps):
                        yield from _bounds_in_steps(compiled, r, columns, steps, side)


def _pressed_bounds(problem: Problem, values: Floats, limits: Floats, side: int) -> Mask:
    """Mark the columns that are at these limits, unless that goes without saying."""
    storage, level = problem.index("storage"), problem.index("level")
    pressed = _is_at(values, limits)
    # A pool at its level limit is of course full.
    pressed[storage] &= ~pressed[level]
    for r, site in enumerate(problem.layout.sites):
        pressed[storage[r]] &= site.reservoir.has_storage
        pressed[problem.index("turbine_flow")[r]] &= site.reservoir.has_plant
    # A flow is of course not negative.
    is_trivial = (limits == 0) & (side < 0)
    is_trivial[storage] = False
    return np.asarray(pressed & ~is_trivial)


def _bounds_in_steps(
    compiled: Compiled, r: int, columns: Ints, steps: Ints, side: int
) -> Iterator[ActiveLimit]:
    """Yield one bound of reservoir r's `columns` for each of these steps, named as in the first."""
    problem = compiled.problem
    first = columns[steps[0]]
    label = bound_label(compiled, first, upper=side > 0)
    name = as_stated(label, problem)
    if name != label.family:
        # The end of a level-storage curve is reported as a limit on level.
        columns = problem.index("level")[r]
    is_fixed = compiled.variables[first].fixed
    is_pinned = problem.lower[first] >= problem.upper[first]
    for step, column in zip(steps.tolist(), columns[steps].tolist(), strict=True):
        yield ActiveLimit(
            name,
            label.reservoir,
            step,
            side,
            column,
            per_unit=1.0,
            is_equality=is_fixed,
            is_listed=not is_pinned,
            is_listed_if_costly=True,
        )


def _other_bounds(compiled: Compiled, values: Floats) -> Iterator[ActiveLimit]:
    """Yield the bounds of waterways, pumps and own variables that the schedule is at."""
    problem = compiled.problem
    for side, word, limits in ((-1, "lower", problem.lower), (1, "upper", problem.upper)):
        pressed = _is_at(values, limits) & (limits != 0)
        pressed[: problem.physical_columns] = pressed[problem.integer] = False
        for column in filter(compiled.variables.__contains__, np.flatnonzero(pressed).tolist()):
            label = bound_label(compiled, column, upper=side > 0)
            # A unit's bounds repeat its rows.
            if _element_of(label, problem) != "unit":
                yield ActiveLimit(
                    f"{word} bound of {label.family}",
                    _owner(label, problem),
                    label.step,
                    side,
                    column,
                    per_unit=1.0,
                    is_listed=bool(problem.lower[column] < problem.upper[column]),
                    is_listed_if_costly=True,
                )


def _rows(compiled: Compiled, values: Floats, moving: sparse.csr_array) -> Iterator[ActiveLimit]:
    """Yield the rows that the schedule is at. `moving` is their matrix without the integers."""
    problem = compiled.problem
    rows = problem.rows
    counts = np.diff(moving.indptr)
    activity = rows.matrix @ values
    is_equality = rows.lower >= rows.upper
    idle = set(find_idle_zone_rows(problem, values))
    is_in_use = abs(rows.matrix) @ np.abs(values) > NEAR
    # What is switched off has of course no output.
    is_on = is_in_use | ~_has_switch(problem)
    # Where a unit starts or stops across a ramp, its least output is the limit, and not the ramp.
    is_crossed = abs(rows.matrix) @ (values * _crossings(problem)) > NEAR
    for side, limits in ((-1, rows.lower), (1, rows.upper)):
        for row in np.flatnonzero(_is_at(activity, limits)).tolist():
            label = problem.labels[row]
            is_bookkeeping = compiled.constraints[row] is None or label.family in _BOOKKEEPING
            is_zone_at_rest = label.family == "unit_prohibited_zones" and not is_in_use[row]
            if is_bookkeeping or is_zone_at_rest or row in idle or is_crossed[row]:
                continue
            column = SEVERAL
            per_unit = 1 / compiled.scales[row]
            is_priced = counts[row] > 0 and label.family not in _ON_STATES
            if is_priced and counts[row] == 1:
                column = int(moving.indices[moving.indptr[row]])
                per_unit /= moving.data[moving.indptr[row]]
            yield ActiveLimit(
                as_stated(label, problem),
                _owner(label, problem),
                label.step,
                side,
                column,
                per_unit,
                is_priced,
                is_equality[row],
                is_listed=is_on[row] and not is_equality[row],
                is_listed_if_costly=is_on[row],
                row=row,
            )


def _has_switch(problem: Problem) -> Mask:
    """Mark the rows that hold an integer of a unit, a pump or the user."""
    is_switch = np.zeros(problem.columns)
    is_switch[np.intersect1d(problem.integer, problem.own.columns)] = 1.0
    return np.asarray(abs(problem.rows.matrix) @ is_switch > 0)


def _crossings(problem: Problem) -> Floats:
    """Return 1 for each column by which a unit's start or stop widens a ramp, and else 0."""
    marks = np.zeros(problem.columns)
    marks[problem.own.columns_of("unit_crossing")] = 1.0
    return marks


def _element_of(label: Label, problem: Problem) -> str | None:
    """Return "waterway", "pump" or "unit" if the limit belongs to one, and else None."""
    kind = label.family.removeprefix("soft_").partition("_")[0]
    is_element = kind in ("waterway", "pump", "unit") and f"{kind}s" in problem.layout.elements
    return kind if is_element else None


def _owner(label: Label, problem: Problem) -> str | None:
    """Return the name of the waterway, pump or reservoir that a limit belongs to."""
    is_named = _element_of(label, problem) and isinstance(label.key, tuple)
    return str(label.key[0]) if is_named else label.reservoir
