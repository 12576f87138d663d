"""reservoir compare"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import typer

import reservoir_model as rm

from . import display
from .arguments import Case, Evaluations, Out, Relaxation, Stall, TimeLimit, check_folder
from .display import number, percent

if TYPE_CHECKING:
    from reservoir_model import Comparison

_COLUMNS: dict[str, tuple[str, Callable[[float], str]]] = {
    "feasible_rate": ("Feasible", "{:.0%}".format),
    "best": ("Best", number),
    "mean": ("Mean", number),
    "worst": ("Worst", number),
    "std": ("Std", "{:,.2f}".format),
    "mean_gap": ("Mean gap", percent),
    "first_feasible_generation": ("First feasible", "{:,.1f}".format),
    "seconds": ("Seconds", "{:.2f}".format),
}


def compare(
    case: Case,
    methods: Annotated[
        list[str] | None,
        typer.Argument(help="Names, as for --method. By default, hybrid and every algorithm."),
    ] = None,
    runs: Annotated[int, typer.Option(metavar="N", help="Seeds for each method.")] = 10,
    seed: Annotated[int, typer.Option(metavar="N", help="The first seed.")] = 1,
    evaluations: Evaluations = None,
    time_limit: TimeLimit = None,
    stall: Stall = None,
    relaxation: Relaxation = "lp",
    workers: Annotated[int | None, typer.Option(metavar="N", help="By default, all cores.")] = None,
    out: Out = None,
) -> None:
    """Run methods x seeds at equal evaluations, and rank them against the bound."""
    from reservoir_model.solvers.catalogue import ALGORITHMS

    check_folder(out)
    with display.progress_bar() as advance:
        cascade = rm.load(case)
        comparison = rm.compare(
            rm.build_model(cascade),
            methods or ["hybrid", *ALGORITHMS],
            runs=runs,
            seed=seed,
            evaluations=evaluations,
            time_limit=time_limit,
            stall=stall,
            relaxation=relaxation,
            workers=workers,
            callback=lambda done, total: advance(f"{done} of {total} runs", done / total),
        )
    display.show_case(cascade)
    budget = comparison.evaluations
    each = "to its last iteration" if budget is None else f"of at most {budget:,} evaluations"
    display.show("Runs", f"{runs} for each method, each {each}")
    if comparison.bound is not None:
        display.show("Bound", f"{number(comparison.bound)} ({comparison.relaxation})")
    if comparison.proof and comparison.proof.infeasible:
        display.show("Status", "proven infeasible: `reservoir bound` names the conflict")
    _show_table(comparison)
    if out is not None:
        comparison.save(out)
        print(f"Wrote {out / 'comparison.json'} and its tables")
    raise typer.Exit(0 if comparison.runs["feasible"].any() else 1)


def _show_table(comparison: "Comparison") -> None:
    tests = comparison.tests[comparison.tests["significant"]]
    winners = list(tests["method"].where(tests["chance_better"] > 0.5, tests["against"]))
    rows = [["Method", *(title for title, _ in _COLUMNS.values()), "Beats"]]
    for row in comparison.summary.to_dict("records"):
        cells = [
            "-" if math.isnan(row[key]) else form(row[key]) for key, (_, form) in _COLUMNS.items()
        ]
        rows.append([row["method"], *cells, str(winners.count(row["method"]))])
    print()
    display.show_table(rows)
    print("\nFirst feasible: the mean generation. Infeasible runs count only as failures.")
    print("Beats: how many of the others, by Mann-Whitney tests with Holm's correction, at 5%.")
