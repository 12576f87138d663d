"""Compares methods on one case with several objectives, by the hypervolumes of their fronts."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from reservoir_model.base.arrays import Floats
from reservoir_model.model.declaration import Model
from reservoir_model.problem.fingerprint import Fingerprint
from reservoir_model.problem.problem import Problem
from reservoir_model.solvers.evaluation.run import history_table
from reservoir_model.solvers.methods.method import budget_for_size
from reservoir_model.solvers.pareto import points
from reservoir_model.solvers.pareto.catalogue import FrontSearch, as_front_search
from reservoir_model.solvers.pareto.epsilon import EpsilonSweep
from reservoir_model.solvers.pareto.goals import Goal, Objectives, compile_goals
from reservoir_model.solvers.pareto.outer_front import OUTER_POINTS, outer_front
from reservoir_model.solvers.pareto.run import ParetoRun
from reservoir_model.solvers.results.report_data import river_of
from reservoir_model.solvers.results.verdict import run_notes
from reservoir_model.solvers.runtime.parallel import run_jobs
from reservoir_model.solvers.runtime.signals import interrupted
from reservoir_model.solvers.runtime.time_budget import TimeBudget

from .comparison import Comparison, labelled, tables_of_best
from .runs import Terms
from .statistics import rank_tests, summarise


class _FrontJob(NamedTuple):
    """One run of one method, with all that a worker needs to do it."""

    problem: Problem
    goals: Sequence[Goal]
    label: str
    search: FrontSearch
    seed: int
    time_limit: float | None


class _FrontOutcome(NamedTuple):
    """What a finished run sends back."""

    # The goals' values at each point of the front, less being better.
    values: Floats
    # The columns of the compromise, or None if the front is empty.
    compromise: Floats | None
    violation: float
    evaluations: int
    seconds: float


def compare_fronts(
    model: Model,
    objectives: Objectives,
    reference: Mapping[str, float] | None,
    methods: Mapping[str, Any],
    terms: Terms,
    callback: Callable[[int, int], object] | None,
) -> Comparison:
    """Run each of the methods, which are given by their labels, with each seed."""
    compiled, problem, goals = compile_goals(model, objectives)
    stated_reference = points.read_reference(goals, reference)
    budget = terms.evaluations or budget_for_size(problem)
    jobs = []
    for label, method in methods.items():
        search = points.within_budget(as_front_search(method), budget, problem, goals)
        jobs += [_FrontJob(problem, goals, label, search, s, terms.time_limit) for s in terms.seeds]
    outcomes: dict[int, _FrontOutcome] = {}

    def take(position: int, outcome: _FrontOutcome) -> None:
        if outcome.compromise is not None:
            points.confirm(compiled, outcome.compromise)
        outcomes[position] = outcome
        if callback:
            callback(len(outcomes), len(jobs))

    run_jobs(_find_front, jobs, terms.workers, take)
    if not outcomes:
        raise KeyboardInterrupt
    finished = [(jobs[position], outcomes[position]) for position in sorted(outcomes)]
    all_points = np.vstack([outcome.values for _, outcome in finished])
    origin = points.reference_point_of(goals, all_points, stated_reference)
    bound = None
    if terms.relaxation != "none" and len(all_points) and not interrupted():
        run = ParetoRun(terms.seeds[0], terms.workers, TimeBudget(terms.time_limit), None)
        parts = points.divided_for(problem, goals, EpsilonSweep())
        with run.stage("outer front"):
            outer = outer_front(parts, all_points, origin, OUTER_POINTS, run)
        bound = points.hypervolume_of(outer, origin)

    runs = pd.DataFrame([_row(job, outcome, origin, bound) for job, outcome in finished])
    best_runs = runs[runs["feasible"]].groupby("method", sort=False)["objective"].idxmax()
    best: dict[str, Any] = {str(name): finished[k][1].compromise for name, k in best_runs.items()}
    schedules, variables = tables_of_best(compiled, best)
    fronts = [
        labelled(points.goal_table(goals, outcome.values), method=job.label, seed=job.seed)
        for job, outcome in finished
    ]
    note = "A run's objective is the hypervolume of its front, and the bound is the outer front's."
    return Comparison(
        summary=summarise(runs, 1),
        runs=runs,
        tests=rank_tests(runs, 1),
        history=labelled(history_table([]), method="", seed=0),
        schedules=schedules,
        variables=variables,
        bound=bound,
        proof=None,
        relaxation="none" if terms.relaxation == "none" else "lp",
        evaluations=budget,
        case=problem.layout.cascade.name,
        input_hash=Fingerprint(problem, goals).digest,
        interrupted=interrupted(),
        notes=(*run_notes(problem), note),
        sense="maximize",
        fronts=pd.concat(fronts, ignore_index=True),
        reference={g.name: float(g.sign * at) for g, at in zip(goals, origin, strict=True)},
        _river=river_of(problem),
    )


def _find_front(job: _FrontJob) -> _FrontOutcome:
    """Do what `pareto` does with the same seed and budget, on one core and with no outer front."""
    run = ParetoRun(job.seed, 1, TimeBudget(job.time_limit), None)
    parts = points.divided_for(job.problem, job.goals, job.search)
    genes, values = points.settled_front(parts, job.search.search(parts, run, None), run.deadline)
    point = points.compromise_of(values)
    columns = None if point is None else points.columns_of_point(job.problem, parts, genes, point)
    violation = 0.0 if len(values) else run.violation
    return _FrontOutcome(values, columns, violation, run.evaluations, run.clock.seconds)


def _row(
    job: _FrontJob, outcome: _FrontOutcome, origin: Floats, bound: float | None
) -> dict[str, Any]:
    """Return a run's row in the table of runs. Its gap is a share of the bound."""
    is_feasible = bool(len(outcome.values))
    volume = (points.hypervolume_of(outcome.values, origin) or 0.0) if is_feasible else np.nan
    return {
        "method": job.label,
        "seed": job.seed,
        "feasible": is_feasible,
        "objective": volume,
        "hypervolume": volume,
        "gap": 1 - volume / bound if bound else np.nan,
        "points": len(outcome.values),
        "violation": outcome.violation,
        "first_feasible_generation": np.nan,
        "evaluations": outcome.evaluations,
        "seconds": outcome.seconds,
    }
