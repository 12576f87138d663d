"""reservoir pareto"""

from typing import TYPE_CHECKING, Annotated

import typer

import reservoir_model as rm

from . import display
from .arguments import Case, Out, Threads, TimeLimit, check_folder
from .display import number, show
from .solve import _VERDICTS

if TYPE_CHECKING:
    from reservoir_model import Front

_OBJECTIVES = "Two or more of energy, flood_risk, power_risk, objective and penalty."
_METHODS = "epsilon, nsga2 or nsga2-sa, as in nsga2:population=100."


def pareto(
    case: Case,
    objectives: Annotated[
        str, typer.Option(metavar="A,B", help=_OBJECTIVES)
    ] = "flood_risk,power_risk",
    method: Annotated[str, typer.Option(metavar="M", help=_METHODS)] = "epsilon",
    seed: Annotated[int, typer.Option(metavar="N", help="Same seed, same front.")] = 1,
    time_limit: TimeLimit = None,
    outer_points: Annotated[
        int, typer.Option(metavar="N", help="The most bounds for the outer front; 0 for none.")
    ] = 11,
    threads: Threads = None,
    out: Out = None,
) -> None:
    """Trade objectives against each other, and prove how far the trade-off could go."""
    check_folder(out)
    with display.progress_bar() as advance:
        cascade = rm.load(case)
        front = rm.pareto(
            rm.build_model(cascade),
            [name.strip() for name in objectives.split(",")],
            method,
            seed=seed,
            time_limit=time_limit,
            outer_points=outer_points,
            threads=threads,
            callback=lambda progress: advance(progress.stage, progress.fraction),
        )
    display.show_case(cascade)
    show("Status", _VERDICTS[front.status])
    show(
        "Run",
        f"{front.method}, seed {front.seed}, {front.evaluations:,} evaluations, "
        f"{front.seconds:.1f} s",
    )
    if front.feasible:
        _summarise(front)
    if out is None:
        print("Add --out DIR to keep the front and its schedules.")
    else:
        front.save(out)
        print(f"Wrote {out / 'front.csv'} and {out / 'front.json'}")
    raise typer.Exit(0 if front.feasible else 1)


def _summarise(front: "Front") -> None:
    count = len(front.points)
    show("Front", f"{count:,} point{'s' * (count != 1)}, hypervolume {number(front.hypervolume)}")
    if front.outer_hypervolume is not None:
        show("Bound", f"no front has a hypervolume above {number(front.outer_hypervolume)}")
    values = front.points.to_numpy()
    chosen = {
        f"best {name}": column.argmin() if sense == "minimize" else column.argmax()
        for (name, sense), column in zip(front.senses.items(), values.T, strict=True)
    } | {"compromise": front.compromise}
    rows = [[label, str(point), *map(number, values[point])] for label, point in chosen.items()]
    reference = ["reference", "", *map(number, front.reference.values())]
    display.show_table([["", "point", *front.senses], *rows, reference])
