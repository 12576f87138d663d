"""The `reservoir` command. Commands import the library only when they run, to keep --help quick."""

import gc
import io
import sys
import warnings
from typing import Annotated

import typer

from reservoir_model import __version__
from reservoir_model.system.errors import InputError, InputWarning

from .bound import bound
from .cases import cases
from .check import check
from .compare import compare
from .export import export
from .init import init
from .inspect import inspect
from .methods import methods
from .pareto import pareto
from .report import report
from .solve import solve
from .study import study

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    init,
    inspect,
    solve,
    bound,
    check,
    compare,
    pareto,
    study,
    report,
    export,
    cases,
    methods,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"reservoir-model {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Schedule cascades of hydropower reservoirs, with a proven gap to the optimum.

    Exit status: 0 done; 1 no feasible schedule; 2 bad input or usage; 130 stopped by Ctrl-C.
    """


def run(arguments: list[str] | None = None) -> None:
    try:
        with warnings.catch_warnings():
            # Each command shows them as notes.
            warnings.simplefilter("ignore", InputWarning)
            app(arguments, prog_name="reservoir")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show must not cost the user a finished run.
        sys.stdout.reconfigure(errors="backslashreplace")
    # Scanning the libraries' objects for garbage, on import and on exit, would cost a second.
    gc.set_threshold(200_000)
    try:
        run()
    finally:
        gc.freeze()
