"""Compares methods on one case with one objective, against one bound."""

from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from reservoir_model.base.arrays import Floats
from reservoir_model.compiler.compiler import Compiled, compile_model
from reservoir_model.compiler.replay import replay
from reservoir_model.model.declaration import Model
from reservoir_model.problem.fingerprint import Fingerprint
from reservoir_model.problem.lifting import lift
from reservoir_model.solvers.bounds.proof import (
    gap_of,
    gap_target_for,
)
from reservoir_model.solvers.bounds.prover import Prover
from reservoir_model.solvers.evaluation.run import history_table
from reservoir_model.solvers.methods.method import (
    Method,
    default_budget,
    is_seeded,
    revision,
)
from reservoir_model.solvers.methods.migration import open_checkpoint
from reservoir_model.solvers.methods.proof_stage import complete_proof
from reservoir_model.solvers.methods.stored_work import FinishedRuns
from reservoir_model.solvers.results.failures import failure_note
from reservoir_model.solvers.results.report_data import river_of
from reservoir_model.solvers.results.verdict import claimed, run_notes
from reservoir_model.solvers.runtime.checkpoint import Folder
from reservoir_model.solvers.runtime.context import RunContext
from reservoir_model.solvers.runtime.signals import interrupted
from reservoir_model.solvers.runtime.time_budget import TimeBudget

from .comparison import Comparison, labelled, tables_of_best
from .runs import Job, RunOutcome, Terms, earlier_jobs, run_all
from .statistics import rank_tests, summarise


def compare_schedules(
    model: Model,
    methods: Mapping[str, Method],
    terms: Terms,
    callback: Callable[[int, int], object] | None,
    checkpoint: Folder | None,
) -> Comparison:
    """Run each of the methods, which are given by their labels, with each seed."""
    context = RunContext(TimeBudget(terms.time_limit))
    compiled = compile_model(model)
    problem = compiled.problem
    budget = terms.evaluations or default_budget(problem, *methods.values())
    store = None
    if checkpoint is not None:
        store = open_checkpoint(
            checkpoint,
            "compare",
            problem,
            FinishedRuns(problem),
            evaluations=budget,
            stall=terms.stall,
            time_limit=None if terms.time_limit is None else float(terms.time_limit),
            seeded=terms.relaxation != "none",
        )
    prover = None
    if terms.relaxation != "none":
        with context.stage("bound"):
            prover = Prover(lift(problem), context.deadline, terms.workers)
    relaxed = prover.relaxed.values if prover else None
    jobs = []
    for label, method in methods.items():
        limits = budget, terms.stall, terms.time_limit
        job = Job(problem, method, 0, *limits, relaxed, revision(method, problem), label)
        if label != str(method):
            job = job._replace(alias=label)
        jobs += [job._replace(seed=seed) for seed in terms.seeds]
    earlier = earlier_jobs(jobs, store)
    jobs += earlier

    tally = _Tally(compiled, jobs, prover.seconds if prover else 0.0, callback)
    run_all(jobs, terms.workers, store, tally.add)
    table = tally.runs_table()
    if table.empty:
        raise KeyboardInterrupt
    proof = None
    if prover:
        target = gap_target_for(prover, *tally.best_of_all())
        # The proof has a time limit of its own, like each run.
        context = RunContext(TimeBudget(terms.time_limit))
        proof = complete_proof(context, compiled, prover, terms.relaxation, target)
        gaps = [gap_of(value, proof) for value in table["objective"]]
        table["gap"] = pd.Series(gaps, dtype=float).where(table["feasible"])

    schedules, variables = tables_of_best(compiled, tally.best_by_method())
    notes = tally.notes()
    if earlier:
        notes.append(
            "The checkpoint holds runs from before a method or the meaning of the case changed. "
            "They are listed apart, under the revision that made them."
        )
    return Comparison(
        summary=summarise(table, problem.sense),
        runs=table,
        tests=rank_tests(table, problem.sense),
        history=tally.history_table(),
        schedules=schedules,
        variables=variables,
        bound=proof.value if proof else None,
        proof=proof,
        relaxation=terms.relaxation,
        evaluations=budget,
        case=problem.layout.cascade.name,
        input_hash=Fingerprint(problem).digest,
        interrupted=interrupted(),
        notes=(*run_notes(problem), *notes),
        sense="maximize" if problem.sense > 0 else "minimize",
        _river=river_of(problem),
    )


class _Tally:
    """Replays each run as it finishes, in any order, and gathers the rows of the tables."""

    def __init__(
        self,
        compiled: Compiled,
        jobs: Sequence[Job],
        relaxation_seconds: float,
        callback: Callable[[int, int], object] | None,
    ) -> None:
        self._compiled = compiled
        self._jobs = jobs
        self._relaxation_seconds = relaxation_seconds
        self._callback = callback
        # These two are by the position of the job.
        self._rows: dict[int, dict[str, Any]] = {}
        self._histories: dict[int, pd.DataFrame] = {}
        # By method: the merit of its best feasible run, and that run's columns.
        self._best: dict[str, tuple[tuple[float, int], Floats]] = {}
        # By method: the tightest bound that another solver claims.
        self._claims: dict[str, float] = {}
        self._failures: set[str] = set()

    def add(self, position: int, outcome: RunOutcome) -> None:
        """Take in the outcome of the job at this position."""
        problem = self._compiled.problem
        job = self._jobs[position]
        name = job.label
        verdict = replay(self._compiled, outcome.values)
        feasible = not verdict.violations
        history = history_table(outcome.history)
        if outcome.failure is not None:
            # The schedule is our starting point, and not the solver's.
            feasible = False
            history = history.iloc[:0].copy()
            self._failures.add(failure_note(name, outcome.failure))
        # The relaxation is solved once, but is charged to every run that starts from it.
        charged = self._relaxation_seconds if is_seeded(job.method, problem) else 0.0
        history["seconds"] += charged
        if feasible:
            # Of equal runs the first job's wins, in whatever order they finish.
            merit = (problem.sense * verdict.objective, -position)
            if name not in self._best or merit > self._best[name][0]:
                self._best[name] = (merit, outcome.values)
        if outcome.claim is not None:
            self._claims[name] = min(outcome.claim, self._claims.get(name, np.inf))
        claimed_bound, _ = claimed(name, problem, outcome.claim)
        self._rows[position] = {
            "method": name,
            "seed": job.seed,
            **_measures(history, verdict.objective, feasible),
            "evaluations": outcome.evaluations,
            "seconds": outcome.seconds + charged,
            "claimed_bound": np.nan if claimed_bound is None else claimed_bound,
        }
        self._histories[position] = labelled(history, method=name, seed=job.seed)
        if self._callback is not None:
            self._callback(len(self._rows), len(self._jobs))

    def runs_table(self) -> pd.DataFrame:
        return pd.DataFrame([self._rows[position] for position in sorted(self._rows)])

    def history_table(self) -> pd.DataFrame:
        histories = [self._histories[position] for position in sorted(self._histories)]
        return pd.concat(histories, ignore_index=True)

    def best_by_method(self) -> dict[str, Floats]:
        """Return the columns of each method's best feasible schedule, in the order of the jobs."""
        return {
            job.label: self._best[job.label][1] for job in self._jobs if job.label in self._best
        }

    def best_of_all(self) -> tuple[Floats | None, float | None]:
        """Return the columns and the objective of the best feasible schedule, if there is one."""
        if not self._best:
            return None, None
        (signed_objective, _), values = max(self._best.values(), key=itemgetter(0))
        return values, self._compiled.problem.sense * signed_objective

    def notes(self) -> list[str]:
        """Return the notes on what other solvers claim, and on those that found no schedule."""
        notes: list[str] = []
        for name, claim in sorted(self._claims.items()):
            notes += claimed(name, self._compiled.problem, claim)[1]
        return notes + sorted(self._failures)


def _measures(history: pd.DataFrame, objective: float, feasible: bool) -> dict[str, Any]:
    """Return a run's entries in the table of runs. Its gap is filled in after the proof."""
    when_feasible = history[(history["violation"] == 0) & feasible]
    return {
        "feasible": feasible,
        "objective": objective if feasible else np.nan,
        "gap": np.nan,
        "violation": history["violation"].iloc[-1] if len(history) else np.nan,
        "first_feasible_generation": when_feasible["generation"].astype(float).min(),
        "first_feasible_evaluations": when_feasible["evaluations"].astype(float).min(),
    }
