"""Curves from tables, in columns or in rows, rising or falling."""

import re

import numpy as np

from ..arrays import Floats
from ..errors import InputError, located
from .cells import is_comment, is_missing, is_number, is_total
from .columns import Table
from .grid import Grid
from .numbers import parse_points
from .table_detection import find_table
from .units import Unit, check_stated_unit

Names = dict[str, str | int | None]

_NUMBER_AMID_SIGNS = re.compile(r"\W*\d[\d.,]*( ?[^\d\s]\S*)?")


def read_curve(
    grid: Grid, names: Names, units: dict[str, Unit | None], decimal: str | None
) -> dict[str, Floats]:
    """`names` gives each axis's column, or None to look for its usual names."""
    table = find_table(grid.turned() if _lies_in_rows(grid) else grid)
    columns = {axis: _column(table, axis, name) for axis, name in names.items()}
    if len(set(columns.values())) == 1:
        raise InputError(f"{' and '.join(names)} are the same column")
    _check_no_point_is_lost(table, list(columns.values()), names)
    cells = {axis: table.cells(column) for axis, column in columns.items()}
    # Curves of different lengths may stand side by side.
    rows = [row for row, pair in enumerate(zip(*cells.values(), strict=True)) if any(pair)]
    points = {}
    for axis, column in columns.items():
        with located(table.describe(column)):
            check_stated_unit(
                axis,
                units[axis],
                table.unit_labels(column),
                table.titles,
                table.notes,
                on_axis=True,
            )
        places = list(map(table.place(column), rows))
        points[axis] = parse_points(
            [cells[axis][row] for row in rows], places.__getitem__, grid, decimal
        )
    first = next(iter(points.values()))
    falling = len(first) > 1 and first[0] > first[-1]
    order = first[::-1] if falling else first
    for at in np.flatnonzero(np.diff(order) <= 0) + 1:
        row = rows[len(rows) - 1 - at if falling else at]
        raise InputError(
            f"{table.place(next(iter(columns.values())))(row)}: the curve repeats a value or "
            f"goes backwards: {order[at]:g} is next to {order[at - 1]:g}"
        )
    return {axis: values[::-1] if falling else values for axis, values in points.items()}


def _check_no_point_is_lost(table: Table, columns: list[int], names: Names) -> None:
    """A mistyped point can pass for a header or a note. Unlike a date, it would leave no gap."""
    grid, first = table.grid, table.body[0]
    # A header that is not needed to name the columns may be a point.
    named = not all(isinstance(name, int) for name in names.values())
    above = range(first - len(table.headers) + named, first)
    for at in (*above, *sorted(set(range(first, len(grid.rows))) - set(table.body))):
        row = grid.rows[at]
        if is_comment(row) or any(map(is_total, row)):
            continue
        pair = [row[column] if column < len(row) else "" for column in columns]
        under_header = above.start - named < at < first
        if _is_spoilt_point(pair) or (under_header and any(map(is_number, pair))):
            raise InputError(
                f"{grid.place(at)}: a curve needs a number in both columns, "
                f"got {pair[0]!r} and {pair[1]!r}"
            )


def _is_spoilt_point(pair: list[str]) -> bool:
    """Such as "110*, 900*", "n/a, 900" or "max 110, 900"."""
    if any(map(is_number, pair)):
        return all(is_missing(cell) or re.search(r"\d", cell) for cell in pair)
    return all(map(_NUMBER_AMID_SIGNS.fullmatch, pair))


def _lies_in_rows(grid: Grid) -> bool:
    """Rows that each begin with a name; or with no names, two long rows."""
    rows = [[cell for cell in row if cell] for row in grid.rows[:200]]
    numeric = [row for row in rows if sum(map(is_number, row)) > 1]
    if not numeric or len(grid.rows) > 200:
        return False
    if all(not is_number(row[0]) for row in numeric):
        labelled = len({row[0] for row in numeric}) > 1
        # Points may be named too, as in "dead level"; then a header names the columns.
        names = [len(row) for row in rows if not any(map(is_number, row))]
        headed = max(names, default=0) >= max(len(numeric[0]) - 1, 2)
        return labelled and not headed
    return (
        len(numeric) == 2
        and len(numeric[0]) > 2
        and len(rows[0]) in (1, len(numeric[0]))
        and all(len(row) == 1 for row in rows if row not in numeric)
    )


def _column(table: Table, axis: str, name: str | int | None) -> int:
    if name is not None:
        return table.find(name, axis)
    found = table.matching(axis) or table.meaning(axis)
    if len(found) == 1:
        return found[0]
    every = [table.name(at) or at + 1 for at in range(table.width)]
    choices = [at + 1 for at in found] if found else every
    raise InputError(
        f"which {table.describe(0).split()[0]} holds the {axis} is not known; "
        f"add {axis} = one of {', '.join(map(repr, choices))}"
    )
