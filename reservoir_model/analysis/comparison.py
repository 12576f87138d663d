"""Methods x seeds, on equal terms and against the same bound."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from reservoir_model.files.results import write_results
from reservoir_model.formulation.compiler import compile_model
from reservoir_model.formulation.declaration import Model
from reservoir_model.formulation.fingerprint import fingerprint
from reservoir_model.formulation.lifting import lift
from reservoir_model.formulation.problem import Problem
from reservoir_model.formulation.replay import replay
from reservoir_model.solvers.bounding import TARGET_GAP, check_relaxation, conclude
from reservoir_model.solvers.exact.prover import Prover
from reservoir_model.solvers.heuristic.algorithm import Algorithm
from reservoir_model.solvers.method import Method, apply, as_method, default_budget, is_seeded
from reservoir_model.solvers.options import (
    deadline_after,
    optional_count,
    thread_count,
    whole_number,
)
from reservoir_model.solvers.parallel import as_finished
from reservoir_model.solvers.result import Bound, proof_summary, relative_gap
from reservoir_model.solvers.run import Run, history_table
from reservoir_model.solvers.schedule import schedule_table
from reservoir_model.solvers.space import SearchSpace
from reservoir_model.system.arrays import Floats
from reservoir_model.system.errors import InputError

from .statistics import rank_tests, summarise

_TABLES = ("summary", "runs", "tests", "history", "schedules")


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """Tidy tables: a row for each method, run, pair of methods, improvement, and step."""

    summary: pd.DataFrame
    runs: pd.DataFrame = field(repr=False)
    tests: pd.DataFrame = field(repr=False)
    history: pd.DataFrame = field(repr=False)
    # The best feasible schedule of each method that found one.
    schedules: pd.DataFrame = field(repr=False)
    bound: float | None
    proof: Bound | None = field(repr=False)
    relaxation: str
    # The budget of each run; None where the methods' own iterations set it.
    evaluations: int | None
    case: str
    input_hash: str = field(repr=False)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write comparison.json, and each table as comparison_NAME.csv."""
        keys = ("case", "bound", "relaxation", "evaluations", "input_hash")
        write_results(
            Path(folder),
            {key: getattr(self, key) for key in keys} | {"proof": proof_summary(self.proof)},
            {f"comparison_{name}": getattr(self, name) for name in _TABLES},
            "comparison",
        )


class _Job(NamedTuple):
    problem: Problem
    method: Method
    seed: int
    evaluations: int | None
    stall: int | None
    time_limit: float
    relaxed: Floats | None


class _Outcome(NamedTuple):
    values: Floats
    history: pd.DataFrame
    evaluations: int
    seconds: float


def compare(
    model: Model,
    methods: Iterable[str | Algorithm | Method],
    *,
    runs: int = 10,
    evaluations: int | None = None,
    seed: int = 1,
    time_limit: float | None = None,
    stall: int | None = None,
    relaxation: str = "lp",
    workers: int | None = None,
    callback: Callable[[int, int], object] | None = None,
) -> Comparison:
    """Run each method with the seeds `seed`, `seed` + 1, and so on, one process to a core.

    The limits hold for each run, and `time_limit` for the bound too. A run finds what `solve`
    finds with the same seed and budget. `callback` is told the runs done and their total.
    """
    chosen = _distinct(methods)
    check_relaxation(relaxation, or_none=True)
    runs, seed = whole_number("runs", runs, 1), whole_number("seed", seed, 0)
    evaluations, stall = optional_count("evaluations", evaluations), optional_count("stall", stall)
    workers, deadline = thread_count(workers, "workers"), deadline_after(time_limit)

    compiled = compile_model(model)
    problem = compiled.problem
    prover = None if relaxation == "none" else Prover(lift(problem), deadline, workers)
    seeds = prover.relaxed.values if prover else None
    budget = evaluations or default_budget(problem, *chosen)
    jobs = [
        _Job(problem, method, own_seed, budget, stall, time_limit or np.inf, seeds)
        for method in chosen
        for own_seed in range(seed, seed + runs)
    ]

    rows, histories, best = {}, {}, dict[str, tuple[tuple[float, int], Floats]]()
    for position, outcome in as_finished(_run, jobs, workers):
        job, verdict = jobs[position], replay(compiled, outcome.values)
        name, feasible = str(job.method), not verdict.violations
        if prover and is_seeded(job.method):
            # The relaxation is solved once, but is charged to every run that starts from it.
            outcome.history["seconds"] += prover.seconds
            outcome = outcome._replace(seconds=outcome.seconds + prover.seconds)
        if feasible:
            merit = problem.sense * verdict.objective, -position
            if name not in best or merit > best[name][0]:
                best[name] = merit, outcome.values
        identity = {"method": name, "seed": job.seed}
        rows[position] = identity | _measures(outcome, verdict.objective, feasible)
        histories[position] = _labelled(outcome.history, **identity)
        if callback is not None:
            callback(len(rows), len(jobs))

    table = pd.DataFrame([rows[position] for position in range(len(jobs))])
    proven = None
    if prover:
        top = problem.sense * max(best[name][0] for name in best)[0] if best else None
        proven = conclude(compiled, prover, relaxation, top, TARGET_GAP, deadline_after(time_limit))
        gaps = [relative_gap(value, proven.value) for value in table["objective"]]
        table["gap"] = pd.Series(gaps, dtype=float).where(table["feasible"])
    schedules = [
        _labelled(schedule_table(problem, best[name][1]), method=name)
        for name in map(str, chosen)
        if name in best
    ]
    return Comparison(
        summary=summarise(table, problem.sense),
        runs=table,
        tests=rank_tests(table, problem.sense),
        history=pd.concat([histories[key] for key in sorted(histories)], ignore_index=True),
        schedules=pd.concat(schedules or [pd.DataFrame(columns=["method"])], ignore_index=True),
        bound=proven.value if proven else None,
        proof=proven,
        relaxation=relaxation,
        evaluations=budget,
        case=problem.layout.cascade.name,
        input_hash=fingerprint(problem),
    )


def _distinct(methods: Iterable[str | Algorithm | Method]) -> list[Method]:
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        raise InputError(f"methods: expected a list, such as ['ga', 'pso'], got {methods!r}")
    chosen = [as_method(method) for method in methods]
    names = [str(method) for method in chosen]
    if not names:
        raise InputError("methods: the list is empty")
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"methods: {name!r} is given twice")
    return chosen


def _run(job: _Job) -> _Outcome:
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
    values = space.decode(run.best.candidates[0])
    return _Outcome(values, history_table(run), run.evaluations, seconds)


def _measures(outcome: _Outcome, objective: float, feasible: bool) -> dict[str, Any]:
    met = outcome.history[(outcome.history["violation"] == 0) & feasible]
    return {
        "feasible": feasible,
        "objective": objective if feasible else np.nan,
        "gap": np.nan,
        "violation": outcome.history["violation"].iloc[-1],
        "first_feasible_generation": met["generation"].astype(float).min(),
        "first_feasible_evaluations": met["evaluations"].astype(float).min(),
        "evaluations": outcome.evaluations,
        "seconds": outcome.seconds,
    }


def _labelled(table: pd.DataFrame, **labels: Any) -> pd.DataFrame:
    return table.assign(**labels)[[*labels, *table.columns]]
