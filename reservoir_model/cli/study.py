"""reservoir study"""

from textwrap import fill
from typing import Annotated

import typer

from . import display
from .arguments import Out, check_folder

_WIDTH = 100


def study(
    name: Annotated[str, typer.Argument(help="liu2021, hu2019, xu2022, zhou2020 or zhou2018.")],
    full: Annotated[
        bool, typer.Option("--full", help="Use the paper's sizes, which can take hours.")
    ] = False,
    out: Out = None,
) -> None:
    """Rerun a paper's experiments, beside its figures, hybrid and the bound."""
    from reservoir_model.cases.studies import run_study

    check_folder(out)
    with display.progress_bar() as advance:
        report = run_study(name, full=full, progress=advance)
    print(f"{report.findings.title}\nAfter {report.findings.source}")
    for caveat in report.caveats:
        print(fill(caveat, _WIDTH, initial_indent="- ", subsequent_indent="  "))
    for table in report.findings.tables:
        if table.shown and table.brief:
            print(f"\n{table.title}")
            display.show_table(table.cells())
            if table.note:
                print(fill(table.note, _WIDTH))
    print(f"\nTook {report.seconds:,.0f} s")
    if out is None:
        print("--out DIR keeps every table, and a page with the figures")
        return
    from reservoir_model.cases.studies.saving import save

    save(report, out)
    print(f"Wrote {out / f'{name}.html'}, {name}.json and the tables")
