"""Comma-separated tables with a header row."""

import csv
import io
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from reservoir_model.system.arrays import Floats
from reservoir_model.system.errors import InputError, located, unknown
from reservoir_model.system.horizon import parse_moment
from reservoir_model.system.series import Dated

from .text import read_text


@dataclass(frozen=True)
class Table:
    """Cells as text, with the line of the file on which each row ends."""

    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    unit: str = "line"

    def place(self, row: int) -> str:
        return f"{self.unit} {self.lines[row]}"

    def texts(self, column: str) -> list[str]:
        if column not in self.header:
            raise unknown("column", column, filter(None, self.header))
        if self.header.count(column) > 1:
            raise InputError(f"two columns are named {column!r}")
        position = self.header.index(column)
        return [row[position] for row in self.rows]

    def numbers(self, column: str) -> Floats:
        """A column of numbers, with NaN for an empty cell."""
        values = []
        for row, cell in enumerate(self.texts(column)):
            try:
                values.append(float(cell) if cell else math.nan)
            except ValueError:
                raise InputError(
                    f"{self.place(row)}: column {column!r}: {cell!r} is not a number"
                ) from None
        return np.array(values)

    def dated(self, column: str, source: str) -> Dated:
        dates = []
        for row, cell in enumerate(self.texts("date")):
            with located(f"{self.place(row)}: column 'date'"):
                dates.append(parse_moment(cell))
        return Dated(dates, self.numbers(column), f"{source}, column {column!r}")


def read_table(path: Path) -> Table:
    reader = csv.reader(io.StringIO(read_text(path)), skipinitialspace=True)
    try:
        numbered = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None
    numbered = [(line, row) for line, row in numbered if any(row)]
    if not numbered:
        raise InputError("the file is empty")
    (header_line, header), *body = numbered
    if len(header) < 2:
        raise InputError(f"line {header_line}: expected column names separated by commas")
    for line, row in body:
        if len(row) != len(header):
            raise InputError(
                f"line {line}: {len(row)} cells, but the header on line {header_line} "
                f"has {len(header)}"
            )
    return Table(header, [row for _, row in body], [line for line, _ in body])
