"""Where a command's results and checkpoint go, settled before the work starts."""

import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import reservoir_model as rm
from reservoir_model.system.errors import InputError

if TYPE_CHECKING:
    from reservoir_model import Comparison, Front, Result

Out = Annotated[Path | None, typer.Option(metavar="DIR", help="A folder for the results.")]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace the results and the checkpoint in --out.")
]
CheckpointFolder = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="Keep the work here, and resume it. By default, inside --out."
    ),
]

INTERRUPTED = 130


@dataclass(frozen=True)
class Output:
    checkpoint: Path | None
    overwrite: bool


@contextmanager
def prepared(
    out: Path | None,
    checkpoint: Path | None,
    overwrite: bool,
    name: str,
    tables: Sequence[str] = (),
    page: str = "report.html",
) -> Iterator[Output]:
    """`name` is that of the manifest. A checkpoint inside `out` lasts until the work is whole."""
    from reservoir_model.files.results import refuse_taken
    from reservoir_model.solvers.runtime.signals import interrupted, interruptible

    own = None
    if out is not None:
        nearest = next(path for path in (out, *out.resolve().parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"--out: {nearest} is a file, not a folder")
        if checkpoint is None:
            checkpoint = own = out / f"{name}.checkpoint"
            if overwrite or not _holds_work(own):
                shutil.rmtree(own, ignore_errors=True)
        manifest = out / f"{name}.json"
        overwrite = overwrite or (_holds_work(checkpoint) and _is_unfinished(manifest))
        if not overwrite:
            refuse_taken(manifest, [page, *(f"{table}.csv" for table in tables)])
    if checkpoint is not None and _holds_work(checkpoint):
        print(f"Found a checkpoint in {checkpoint}", file=sys.stderr)
    is_new = out is not None and not out.exists()
    try:
        with interruptible():
            yield Output(checkpoint, overwrite)
            if interrupted():
                raise KeyboardInterrupt
    except KeyboardInterrupt:
        again = " Give the same command to go on." if checkpoint and _holds_work(checkpoint) else ""
        print(f"Stopped.{again}", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
    except InputError:
        if own is not None and not _holds_work(own):
            shutil.rmtree(own, ignore_errors=True)
            if is_new:
                with suppress(OSError):
                    own.parent.rmdir()
        raise
    if own is not None:
        shutil.rmtree(own, ignore_errors=True)


@contextmanager
def kept(
    results: "Result | Comparison | Front", out: Path | None, output: Output
) -> Iterator[None]:
    """Save before the summary is shown, so that a closed terminal or pipe loses nothing."""
    if out is not None:
        results.save(out, overwrite=output.overwrite)
    yield
    if out is None:
        print("Add --out DIR to keep the results, with a report.")
    else:
        print(f"Wrote {out / 'report.html'}, with the tables and the summary beside it")


def _holds_work(checkpoint: Path) -> bool:
    return any(checkpoint.rglob("*.npz")) or any(checkpoint.glob("*/*/*.json"))


def _is_unfinished(manifest: Path) -> bool:
    try:
        return rm.load_result(manifest).interrupted
    except InputError:
        return False
