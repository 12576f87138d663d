"""Replays a solver's schedule against the Pyomo model, and builds the result from it."""

import math
from dataclasses import replace
from typing import Any

from reservoir_model.formulation.compiler import Compiled
from reservoir_model.formulation.problem import Problem
from reservoir_model.formulation.replay import replay
from reservoir_model.system.arrays import Floats

from ..bounds.proof import Bound
from ..evaluation.schedule import schedule_table
from ..runtime.signals import interrupted
from .records import Check, Result, Status
from .report_data import report_data


def replay_schedule(compiled: Compiled, values: Floats, *notes: str) -> Check:
    """Replay every column against the Pyomo model, and leave the schedule in its variables."""
    verdict, schedule = replay(compiled, values), schedule_table(compiled.problem, values)
    return Check(
        feasible=not verdict.violations,
        energy_gwh=float(schedule["energy_gwh"].sum()),
        schedule=schedule,
        notes=notes,
        **vars(verdict),
    )


def run_notes(problem: Problem) -> tuple[str, ...]:
    """What a reader of the results must know of the inputs and of the run."""
    stopped = ["Stopped by Ctrl-C: this is the best so far."] if interrupted() else []
    return (*stopped, *problem.layout.cascade.notes)


def make_result(
    compiled: Compiled, values: Floats, checked: Check, proof: Bound | None, **run: Any
) -> Result:
    """`checked` is the replay of `values`. `run` has the fields that describe the run itself."""
    problem = compiled.problem
    failure = Status.PROVEN_INFEASIBLE if proof and proof.infeasible else Status.NONE_FOUND
    return Result(
        **vars(replace(checked, notes=(*run_notes(problem), *checked.notes))),
        status=Status.FEASIBLE if checked.feasible else failure,
        bound=proof.value if proof else None,
        proof=proof,
        conflict=proof.conflict if proof else (),
        case=problem.layout.cascade.name,
        interrupted=interrupted(),
        _report_data=report_data(compiled, values),
        **run,
    )


def claimed(method: str, problem: Problem, claim: float | None) -> tuple[float | None, list[str]]:
    """Another solver's bound in the model's own sense, and the note that says whose word it is."""
    if claim is None:
        return None, []
    if claim == -math.inf:
        return None, [f"{method} claims that no schedule is feasible; that claim is not checked"]
    bound = problem.sense * claim
    return bound, [f"{method} claims a bound of {bound:.10g}; that claim is not checked"]
