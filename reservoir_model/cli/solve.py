"""reservoir solve"""

from typing import TYPE_CHECKING, Annotated

import typer

import reservoir_model as rm

from . import display
from .arguments import (
    Case,
    Evaluations,
    Out,
    Relaxation,
    Stall,
    TargetGap,
    Threads,
    TimeLimit,
    check_folder,
)
from .display import number, show

if TYPE_CHECKING:
    from reservoir_model import Cascade, Progress, Result

_VERDICTS = {
    "feasible": "feasible",
    "proven_infeasible": "proven infeasible: no schedule can meet every limit",
    "none_found": "no feasible schedule found, though one may exist",
}


def solve(
    case: Case,
    method: Annotated[str, typer.Option(metavar="M", help="See `reservoir methods`.")] = "hybrid",
    seed: Annotated[int, typer.Option(metavar="N", help="Same seed, same schedule.")] = 1,
    evaluations: Evaluations = None,
    time_limit: TimeLimit = None,
    stall: Stall = None,
    relaxation: Relaxation = "lp",
    target_gap: TargetGap = 1e-5,
    threads: Threads = None,
    out: Out = None,
) -> None:
    """Find a schedule, and prove how close to the optimum it is."""
    check_folder(out)
    with display.progress_bar() as advance:

        def follow(progress: "Progress") -> None:
            best = "" if progress.objective is None else f", best {number(progress.objective)}"
            advance(progress.stage + best, progress.fraction)

        cascade = rm.load(case)
        result = rm.solve(
            rm.build_model(cascade),
            method,
            seed=seed,
            evaluations=evaluations,
            time_limit=time_limit,
            stall=stall,
            relaxation=relaxation,
            target_gap=target_gap,
            threads=threads,
            callback=follow,
        )
    _summarise(cascade, result)
    if out is None:
        print("Add --out DIR to keep the schedule.")
    else:
        result.save(out)
        print(f"Wrote {out / 'schedule.csv'} and {out / 'summary.json'}")
    raise typer.Exit(0 if result.feasible else 1)


def _summarise(cascade: "Cascade", result: "Result") -> None:
    display.show_case(cascade)
    show("Status", _VERDICTS[result.status])
    if result.feasible:
        display.show_figures(result)
    if result.bound is not None:
        show("Bound", f"{number(result.bound)} ({result.relaxation})")
    if result.gap is not None:
        show("Proven gap", display.percent(result.gap))
    stages = [stage for stage in result.stages if stage.stage in ("seed", "search", "polish")]
    if result.feasible and len(stages) > 1:
        reached = [
            f"{stage.stage} {'infeasible' if stage.objective is None else number(stage.objective)}"
            for stage in stages
        ]
        show("Stages", " -> ".join(reached))
    show(
        "Run",
        f"{result.method}, seed {result.seed}, {result.evaluations:,} evaluations, "
        f"{result.seconds:.1f} s",
    )
    if result.proof:
        display.show_list("The bound leaves out:", result.proof.left_out)
    if result.status == "proven_infeasible":
        display.show_conflict(result.conflict)
    display.show_violations("The closest schedule breaks:", result.violations, cascade)
    display.show_violations("Soft limits not met:", result.soft_violations, cascade)
