"""The runs of a comparison: each done on some worker, or found done in a checkpoint."""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from reservoir_model.formulation.problem import Problem
from reservoir_model.solvers.evaluation.run import Run
from reservoir_model.solvers.evaluation.search_space import SearchSpace
from reservoir_model.solvers.methods.method import Method, apply
from reservoir_model.solvers.runtime.checkpoint import Checkpoint, Schema, has_shape
from reservoir_model.solvers.runtime.options import SIZE_LIMITS
from reservoir_model.solvers.runtime.parallel import do_all
from reservoir_model.solvers.runtime.progress import Progress
from reservoir_model.solvers.runtime.time_budget import TimeBudget
from reservoir_model.system.arrays import Floats
from reservoir_model.system.errors import InputError

# What a run that an earlier release kept may lack.
_ONCE_ABSENT = {"claim": None, "own": np.zeros(0)}


class Job(NamedTuple):
    problem: Problem
    method: Method
    seed: int
    evaluations: int | None
    stall: int | None
    time_limit: float | None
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
    # As in Run.
    claim: float | None


def check_total_runs(count: int, runs: int, what: str) -> None:
    if count * runs > SIZE_LIMITS["runs"]:
        raise InputError(
            f"runs: {count:,} {what} x {runs:,} are above the limit of "
            f"{SIZE_LIMITS['runs']:,} in all"
        )


def run_all(
    jobs: Sequence[Job],
    workers: int,
    checkpoint: Checkpoint | None,
    take: Callable[[int, Outcome], None],
) -> None:
    """Give `take` each job's position and outcome, but for those that Ctrl-C cuts off."""
    missing = []
    for position, job in enumerate(jobs):
        schema = _schema(job.problem)
        if checkpoint and (kept := checkpoint.read(job.name, schema, absent=_ONCE_ABSENT)):
            take(position, _restored(job.problem, kept))
        else:
            missing.append(position)

    def keep(number: int, outcome: Outcome) -> None:
        if checkpoint:
            job = jobs[missing[number]]
            own = outcome.values[job.problem.own.columns]
            checkpoint.write(job.name, outcome._asdict() | {"own": own})
        take(missing[number], outcome)

    do_all(_run, [jobs[position] for position in missing], workers, keep)


def _schema(problem: Problem) -> Schema:
    values = has_shape(problem.columns)
    counts = {"evaluations": int, "seconds": float}
    return {
        "values": values,
        "own": has_shape(len(problem.own)),
        "history": list,
        "claim": lambda c: isinstance(c, float | None),
        **counts,
    }


def _restored(problem: Problem, kept: dict[str, Any]) -> Outcome:
    """The order of the other columns follows that of the constraints, which may have changed."""
    storage, flow = (kept["values"][problem.index(name)] for name in ("storage", "turbine_flow"))
    stated = np.full(problem.columns, np.nan)
    stated[problem.transfers] = kept["values"][problem.transfers]
    stated[problem.own.columns] = kept["own"]
    values = SearchSpace(problem).simulate(storage, flow, stated)
    values[: problem.physical_columns] = kept["values"][: problem.physical_columns]
    return Outcome(values, kept["history"], kept["evaluations"], kept["seconds"], kept["claim"])


def _run(job: Job) -> Outcome:
    space = SearchSpace(job.problem)
    # What all methods share is made ready off the clock.
    space.plain_starts()
    clock = TimeBudget(job.time_limit)
    run = Run(space, seed=job.seed, evaluations=job.evaluations, clock=clock, stall=job.stall)
    apply(job.method, run, job.relaxed)
    seconds = clock.seconds
    return Outcome(run.best_values(), run.history, run.evaluations, seconds, run.claim)
