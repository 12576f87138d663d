"""Results as an Excel workbook."""

import math
from collections.abc import Iterator
from datetime import datetime
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from traceback import clear_frames
from typing import Any

import pandas as pd

from .atomic import whole_file
from .results import Record, refuse_taken

_MOST_ROWS = 1_048_575
_FIRST_TRUE_DATE = datetime(1900, 3, 1)


def write_workbook(path: Path, record: Record, *, overwrite: bool) -> None:
    """A sheet for the summary, for each list in it, and for each table."""
    from xlsxwriter.exceptions import FileCreateError

    if not overwrite:
        refuse_taken(path)
    # XlsxWriter drafts the sheets on disk, and leaves them there if it fails.
    with whole_file(path) as file, TemporaryDirectory() as drafts:
        try:
            file.write(_workbook(record, drafts))
        except FileCreateError as error:
            (cause,) = error.args
            # Its half-written archive complains if it is collected after the buffer.
            clear_frames(cause.__traceback__)
            raise cause from None


def _workbook(record: Record, drafts: str) -> bytes:
    from xlsxwriter import Workbook

    content = BytesIO()
    with Workbook(content, {"constant_memory": True, "tmpdir": drafts}) as book:
        bold = book.add_format({"bold": True})
        date = book.add_format({"num_format": "yyyy-mm-dd hh:mm"})
        for name, table in _sheets(record):
            for part, first in enumerate(range(0, max(len(table), 1), _MOST_ROWS)):
                sheet = book.add_worksheet(f"{name} {part + 1}" if part else name)
                sheet.freeze_panes(1, 0)
                for column, heading in enumerate(map(str, table)):
                    sheet.set_column(column, column, max(len(heading) + 2, 17))
                    sheet.write_string(0, column, heading, bold)
                rows = table.iloc[first : first + _MOST_ROWS].itertuples(index=False, name=None)
                for row, values in enumerate(rows, 1):
                    for column, value in enumerate(values):
                        _write_cell(sheet, row, column, value, date)
    return content.getvalue()


def _sheets(record: Record) -> Iterator[tuple[str, pd.DataFrame]]:
    lists = {
        key: value
        for key, value in record.summary.items()
        if isinstance(value, list | tuple) and value and isinstance(value[0], dict)
    }
    plain = {key: value for key, value in record.summary.items() if key not in lists}
    flat = pd.json_normalize(plain).to_dict("records")[0]
    yield "overview", pd.DataFrame(list(flat.items()), columns=["key", "value"], dtype=object)
    for name, table in record.present.items():
        yield name.removeprefix(f"{record.kind}_"), table
    for name, entries in lists.items():
        yield name, pd.DataFrame(entries)


def _write_cell(sheet: Any, row: int, column: int, value: Any, date_format: Any) -> None:
    """By type, never by look, so that no text becomes a formula, a link or a number."""
    if isinstance(value, list | tuple):
        value = "; ".join(map(str, value)) or None
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value)
    elif isinstance(value, int | float) and math.isfinite(value):
        sheet.write_number(row, column, value)
    elif isinstance(value, datetime) and value >= _FIRST_TRUE_DATE:
        sheet.write_datetime(row, column, value, date_format)
    elif not pd.isna(value):
        sheet.write_string(row, column, str(value))
