"""reservoir export"""

from pathlib import Path
from typing import Annotated

import typer

import reservoir_model as rm

from .arguments import Case, TimeLimit


def export(
    case: Case,
    file: Annotated[Path, typer.Argument(help=".nl for the exact model; .lp or .mps otherwise.")],
    relaxation: Annotated[
        str | None, typer.Option(metavar="R", help="For .lp and .mps: lp (the default) or milp.")
    ] = None,
    time_limit: TimeLimit = None,
) -> None:
    """Write the exact model, or a relaxation of it, for another solver."""
    model = rm.build_model(rm.load(case), portable=file.suffix == ".nl")
    rm.export(model, file, relaxation, time_limit=time_limit)
    print(f"Wrote {file}")
