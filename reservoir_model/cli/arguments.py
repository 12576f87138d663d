"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

from reservoir_model.system.errors import InputError

Case = Annotated[str, typer.Argument(help="A case file, or a name from `reservoir cases`.")]
TimeLimit = Annotated[float | None, typer.Option(metavar="S", help="Stop after this many seconds.")]
Evaluations = Annotated[
    int | None, typer.Option(metavar="N", help="The most schedules that a run may evaluate.")
]
Stall = Annotated[
    int | None, typer.Option(metavar="N", help="End a search after N evaluations with no gain.")
]
Relaxation = Annotated[str, typer.Option(metavar="R", help="The bound: lp, milp, tight or none.")]
TargetGap = Annotated[
    float, typer.Option(metavar="X", help="milp and tight stop at this gap, as a fraction.")
]
Threads = Annotated[int | None, typer.Option(metavar="N", help="By default, all cores.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="A folder for the results.")]


def check_folder(out: Path | None) -> None:
    """Find out before the work, not after it, that the results have nowhere to go."""
    if out is not None:
        nearest = next(path for path in (out, *out.resolve().parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"--out: {nearest} is a file, not a folder")
