"""Curves and hill charts from tables, in columns or in rows, rising or falling."""

import numpy as np

from reservoir_model.system.arrays import Floats
from reservoir_model.system.errors import InputError, located

from ..units import Unit, check_stated_unit
from .cells import is_number, is_summary
from .columns import Table
from .dates import Place
from .finding import find_table
from .grid import Grid
from .names import USUAL_NAMES, bare
from .numbers import missing_marks, parse_numbers

Names = dict[str, str | int | None]


def read_curve(
    grid: Grid, names: Names, units: dict[str, Unit | None], decimal: str | None
) -> dict[str, Floats]:
    """`names` gives each axis's column, or None to look for its usual names."""
    table = find_table(grid.turned() if _lies_in_rows(grid) else grid)
    columns = {axis: _column(table, axis, name) for axis, name in names.items()}
    if len(set(columns.values())) == 1:
        raise InputError(f"{' and '.join(names)} are the same column")
    cells = {axis: table.cells(column) for axis, column in columns.items()}
    # Curves of different lengths may stand side by side.
    rows = [row for row, pair in enumerate(zip(*cells.values(), strict=True)) if any(pair)]
    points = {}
    for axis, column in columns.items():
        with located(table.describe(column)):
            check_stated_unit(axis, units[axis], table.labels[column], table.titles, within="axis")
        if len(table.headers) > 1 and is_number(table.headers[-1][column]):
            raise InputError(
                f"{table.grid.place(table.body[0] - 1)}: a curve needs a number in both columns"
            )
        places = list(map(table.place(column), rows))
        points[axis] = _whole([cells[axis][row] for row in rows], places.__getitem__, grid, decimal)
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


def read_hill_chart(
    grid: Grid, units: dict[str, Unit | None], decimal: str | None
) -> dict[str, Floats]:
    """Heads across the top and flows down the side, unless the corner says the opposite."""
    rows = [
        at
        for at, row in enumerate(grid.rows)
        if sum(map(is_number, row)) > 1 and not is_summary(row)
    ]
    if len(rows) < 3:
        raise InputError("expected heads across the top, and below them a row for each flow")
    top = grid.rows[rows[0]]
    filled = [at for at, cell in enumerate(top) if cell]
    left, right = next(at for at in filled if is_number(top[at])), filled[-1] + 1
    if left == 0:
        raise InputError(f"{grid.place(rows[0])}: expected a corner cell, and then the heads")

    def numbers(row: int, start: int) -> Floats:
        cells = grid.rows[row]
        if any(cells[right:]):
            raise InputError(f"{grid.place(row)}: has more cells than there are heads")
        return _whole((cells + [""] * right)[start:right], lambda _: grid.place(row), grid, decimal)

    across, body = numbers(rows[0], left), np.array([numbers(row, left - 1) for row in rows[1:]])
    corner = top[left - 1].split("\\" if "\\" in top[left - 1] else " / ")
    axes = ["head", "flow"] if bare(corner[0]) in USUAL_NAMES["head"] else ["flow", "head"]
    for axis, label in zip(axes, corner, strict=False):
        check_stated_unit(axis, units[axis], [label], [], within="axis")
    down, values = body[:, 0], body[:, 1:]
    if down[0] > down[-1]:
        down, values = down[::-1], values[::-1]
    if across[0] > across[-1]:
        across, values = across[::-1], values[:, ::-1]
    return {axes[0]: down, axes[1]: across, "values": values if axes[0] == "flow" else values.T}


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


def _whole(cells: list[str], place: Place, grid: Grid, decimal: str | None) -> Floats:
    values = parse_numbers(cells, place, grid, decimal)
    for at in np.flatnonzero(~np.isfinite(values) | (missing_marks(values) & (values <= -999))):
        raise InputError(f"{place(int(at))}: a curve needs a number here, got {cells[at]!r}")
    return values
