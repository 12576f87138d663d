"""The base class that gives results their `save`, `figures` and notebook display."""

from abc import ABC, abstractmethod
from os import PathLike
from pathlib import Path
from typing import Any

from reservoir_model.files.results import PAGE, Record, write_record
from reservoir_model.files.workbook import write_workbook

from .contents import head_of, sections_of
from .page import card, page


class Reportable(ABC):
    @abstractmethod
    def _record(self) -> Record: ...

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the summary as JSON, each table as CSV, and report.html: all of them or none."""
        record = self._record()
        write_record(Path(folder), record, {PAGE: _page(record)}, overwrite=overwrite)

    def to_excel(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a workbook with a sheet for the summary and for each table."""
        write_workbook(Path(path), self._record(), overwrite=overwrite)

    def figures(self) -> dict[str, Any]:
        """The report's figures by name, as Plotly figures."""
        from plotly.graph_objects import Figure

        sections = sections_of(self._record())
        return {section.name: Figure(section.figure) for section in sections if section.figure}

    def _repr_html_(self) -> str:
        return card(head_of(self._record()))


def page_of(results: Reportable) -> str:
    return _page(results._record())


def save_without_page(results: Reportable, folder: Path) -> None:
    write_record(folder, results._record(), {}, overwrite=True)


def _page(record: Record) -> str:
    return page(head_of(record), sections_of(record))
