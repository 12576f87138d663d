"""A table of named columns, and the ways to pick one."""

from dataclasses import dataclass, field
from functools import cached_property

from ..errors import InputError, unknown
from .dates import Place
from .grid import Grid
from .names import USUAL_NAMES, bare, plain
from .units import without_unit

_SAMPLE = 100


@dataclass(frozen=True, eq=False)
class Table:
    """`headers` are the rows that name the columns, and `body` the grid's rows that hold data.

    `titles` and `notes` are the text above and below these, which may state a unit.
    """

    grid: Grid
    titles: list[str]
    headers: list[list[str]]
    body: list[int]
    width: int
    notes: list[str] = field(default_factory=list)

    @cached_property
    def labels(self) -> list[list[str]]:
        """For each column, what stands above it."""
        return [[row[at] for row in self.headers if row[at]] for at in range(self.width)]

    def name(self, column: int) -> str:
        return " ".join(" ".join(self.labels[column]).split())

    def describe(self, column: int) -> str:
        word = "row" if self.grid.row_word == "column" else "column"
        return f"{word} {self.name(column) or column + 1!r}"

    def cells(self, column: int) -> list[str]:
        rows = self.grid.rows
        return [rows[row][column] if column < len(rows[row]) else "" for row in self.body]

    def sample(self, column: int) -> list[str]:
        """Some filled cells from all along a column."""
        rows = (self.grid.rows[at] for at in self.body[:: len(self.body) // _SAMPLE + 1])
        some = [row[column] for row in rows if column < len(row) and row[column]]
        return some or [cell for cell in self.cells(column) if cell][:_SAMPLE]

    def unit_labels(self, column: int) -> list[str]:
        """What may state a column's unit: its header, and a column of units just after it."""
        beside = self.cells(column + 1) if column + 1 in self.meaning("unit") else []
        units = sorted(set(beside) - {""})
        if len(units) > 1:
            raise InputError(f"the rows are in different units: {', '.join(units)}")
        return self.labels[column] + [f"({unit})" for unit in units]

    def place(self, column: int) -> Place:
        return lambda row: f"{self.grid.place(self.body[row])}: {self.describe(column)}"

    def meaning(self, meaning: str) -> list[int]:
        """The columns that go by one of the usual names for something."""
        return [at for at, names in enumerate(self._short_names) if names & USUAL_NAMES[meaning]]

    def matching(self, name: str) -> list[int]:
        """The columns of this name, by the strictest comparison that finds any."""
        names = [{*labels, self.name(at)} for at, labels in enumerate(self.labels)]
        for wanted, known in (
            (name, names),
            (plain(name), [set(map(plain, forms)) for forms in names]),
            (plain(name), self._short_names),
            (plain(name), self._grouped_names),
        ):
            if found := [at for at, forms in enumerate(known) if wanted in forms]:
                return found
        return []

    def find(self, column: str | int, key: str = "column") -> int:
        """A column by its name, or by its number from 1."""
        if isinstance(column, int):
            if not 1 <= column <= self.width:
                raise InputError(f"{key}: the table has columns 1 to {self.width}, not {column}")
            return column - 1
        found = self.matching(column)
        if not found and key == "where" and column.isdecimal():
            return self.find(int(column), key)
        if len(found) > 1:
            numbers = " or ".join(str(at + 1) for at in found)
            raise InputError(f"two columns are named {column!r}; choose with {key} = {numbers}")
        if found:
            return found[0]
        if not self.headers:
            raise InputError(
                f"no header names the column {column!r}; give its number, as in {key} = 2"
            )
        raise unknown("column", column, filter(None, map(self.name, range(self.width))))

    @cached_property
    def _short_names(self) -> list[set[str]]:
        return [
            {
                form
                for label in (*labels, self.name(at))
                for form in (bare(label), without_unit(label))
                if form
            }
            for at, labels in enumerate(self.labels)
        ]

    @cached_property
    def _grouped_names(self) -> list[set[str]]:
        """A name that was merged over several columns stands above only the first of them."""
        group, names = "", []
        for at in range(self.width if len(self.headers) > 1 else 0):
            group = self.headers[0][at] or group
            names.append({f"{bare(group)} {bare(self.headers[1][at])}"})
        return names
