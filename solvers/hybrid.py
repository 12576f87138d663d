"""The default method: seed from the relaxation, search, then polish the best few."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from reservoir_model.system.arrays import Floats

from .exact.slp import MOST_STEPS, polish
from .heuristic.parts import Part
from .holding import hold_back_spill
from .population import Population
from .run import Run


def hybrid(run: Run, search: Callable[[Floats], None], relaxed: Floats | None) -> None:
    """`search` takes the seeds. `relaxed` holds the relaxation's solution, if there is one."""
    space = run.space
    starts: list[Population] = []
    polishes = 3 if space.problem.inflow.size <= 1000 else 1
    seeds = space.plain_starts()
    with run.stage("seed"):
        if relaxed is not None:
            seeds = np.vstack([space.encode(relaxed, matching="power"), seeds])
            space.repair(seeds[:1])
        seeded = run.evaluate(seeds)
        starts += [seeded[[i]] for i in range(len(seeded))]

    reserved = min(run.remaining // 2, (polishes + 1) * MOST_STEPS)
    with run.stage("search", evaluations=run.remaining - reserved, time_share=0.3):
        search(seeds)
    with run.stage("polish"):
        _polish_best(run, starts, polishes)


@dataclass(kw_only=True)
class SuccessiveLinear(Part):
    """Successive linear programming in a trust region, from pools kept as full as they can be."""

    name = "slp"

    def optimise(self, run: Run) -> None:
        starts = run.evaluate(run.space.plain_starts())
        run.generation += 1
        _polish_best(run, [starts[[i]] for i in range(len(starts))], polishes=1)


def _polish_best(run: Run, starts: list[Population], polishes: int) -> None:
    """The best so far and then other starts: so many, or more until one is feasible."""
    run.recall_best()
    assert run.best is not None
    tried: list[Floats] = []
    for start in [run.best, *starts]:
        if len(tried) >= polishes and run.best.violation[0] == 0:
            break
        if not any(np.array_equal(start.candidates, other) for other in tried):
            tried.append(start.candidates)
            polish(run, start)
    hold_back_spill(run)
