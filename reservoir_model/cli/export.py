"""reservoir export"""

from pathlib import Path
from typing import Annotated

import typer

import reservoir_model as rm

from . import display
from .arguments import Case, TimeLimit


def export(
    case: Case,
    file: Annotated[Path, typer.Argument(help=".nl for the exact model; .lp or .mps otherwise.")],
    relaxation: Annotated[
        str | None, typer.Option(metavar="R", help="For .lp and .mps: lp (the default) or milp.")
    ] = None,
    time_limit: TimeLimit = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """Write the exact model, or a relaxation of it, for another solver."""
    cascade = rm.load(case)
    model = rm.build_model(cascade, portable=file.suffix == ".nl")
    rm.export(model, file, relaxation, time_limit=time_limit, overwrite=overwrite)
    display.show_list("Notes:", cascade.notes)
    print(f"Wrote {file}")
