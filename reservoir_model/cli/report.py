"""reservoir report"""

from pathlib import Path
from typing import Annotated

import typer

import reservoir_model as rm


def report(
    results: Annotated[Path, typer.Argument(help="A folder of results, or its JSON file.")],
    excel: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write this Excel workbook.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace that workbook.")] = False,
) -> None:
    """Draw report.html again from saved results, or export them to Excel."""
    from reservoir_model.files.atomic import whole_file
    from reservoir_model.files.locks import locked
    from reservoir_model.files.results import PAGE
    from reservoir_model.report.reportable import page_of

    loaded = rm.load_result(results)
    if excel is not None:
        loaded.to_excel(excel, overwrite=overwrite)
        print(f"Wrote {excel}")
    page = (results if results.is_dir() else results.parent) / PAGE
    with locked(page), whole_file(page) as file:
        file.write(page_of(loaded).encode())
    print(f"Wrote {page}")
