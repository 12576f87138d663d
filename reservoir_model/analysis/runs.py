"""The runs of a comparison: each done on some worker, or found done in a checkpoint."""

import hashlib
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from reservoir_model.formulation.problem import Problem
from reservoir_model.solvers.checkpoint import Checkpoint
from reservoir_model.solvers.method import Method, apply
from reservoir_model.solvers.parallel import do_all
from reservoir_model.solvers.progress import Progress
from reservoir_model.solvers.run import Run
from reservoir_model.solvers.space import SearchSpace
from reservoir_model.system.arrays import Floats


class Job(NamedTuple):
    problem: Problem
    method: Method
    seed: int
    evaluations: int | None
    stall: int | None
    time_limit: float
    relaxed: Floats | None

    @property
    def name(self) -> str:
        """A method's own name may not be fit for a file."""
        return f"run-{hashlib.sha256(str(self.method).encode()).hexdigest()[:16]}-{self.seed}"


class Outcome(NamedTuple):
    values: Floats
    history: list[Progress]
    evaluations: int
    seconds: float


def run_all(
    jobs: Sequence[Job],
    workers: int,
    checkpoint: Checkpoint | None,
    take: Callable[[int, Outcome], None],
) -> None:
    """Give `take` each job's position and outcome, but for those that Ctrl-C cuts off."""
    missing = []
    for position, job in enumerate(jobs):
        if checkpoint and (kept := checkpoint.read(job.name)):
            take(position, Outcome(**kept))
        else:
            missing.append(position)

    def keep(number: int, outcome: Outcome) -> None:
        if checkpoint:
            checkpoint.write(jobs[missing[number]].name, outcome._asdict())
        take(missing[number], outcome)

    do_all(_run, [jobs[position] for position in missing], workers, keep)


def _run(job: Job) -> Outcome:
    space = SearchSpace(job.problem)
    # What all methods share is made ready off the clock.
    space.plain_starts()
    started = time.perf_counter()
    run = Run(
        space,
        seed=job.seed,
        evaluations=job.evaluations,
        deadline=started + job.time_limit,
        stall=job.stall,
    )
    apply(job.method, run, job.relaxed)
    seconds = time.perf_counter() - started
    assert run.best is not None
    return Outcome(space.decode(run.best.candidates[0]), run.history, run.evaluations, seconds)
