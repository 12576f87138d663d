"""The default method: seed from the relaxation, search, then polish the best few."""

import numpy as np

from reservoir_model.system.arrays import Floats

from .exact.slp import MOST_STEPS, polish
from .heuristic.de import evolve
from .holding import hold_back_spill
from .run import Population, Run


def hybrid(run: Run, relaxed: Floats | None) -> None:
    """`relaxed` holds the relaxation's solution, if there is one."""
    space = run.space
    starts: list[Population] = []
    polishes = 3 if space.problem.inflow.size <= 1000 else 1
    with run.stage("seed"):
        lowest, highest = space.reachable
        seeds = [
            highest,
            np.where(np.arange(len(lowest)) < space.storage_genes, (lowest + highest) / 2, 1.0),
        ]
        if relaxed is not None:
            seeds.insert(0, space.encode(relaxed, matching="power"))
        candidates = np.array(seeds)
        space.repair(candidates)
        seeded = run.evaluate(candidates)
        starts += [seeded[[i]] for i in range(len(seeded))]

    reserved = min(run.remaining // 2, (polishes + 1) * MOST_STEPS)
    if len(space.lower):
        with run.stage("search", evaluations=run.remaining - reserved, time_share=0.3):
            evolve(run, seeds=candidates)

    with run.stage("polish"):
        assert run.best is not None
        tried: list[Floats] = []
        for start in [run.best, *starts]:
            if len(tried) >= polishes and run.best.violation[0] == 0:
                break
            if not any(np.array_equal(start.candidates, other) for other in tried):
                tried.append(start.candidates)
                polish(run, start)
        hold_back_spill(run)
