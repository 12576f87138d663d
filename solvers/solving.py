"""From a model to a schedule with a proven gap."""

import time
from contextlib import nullcontext

from reservoir_model.formulation.compiler import compile_model
from reservoir_model.formulation.declaration import Model
from reservoir_model.formulation.fingerprint import fingerprint
from reservoir_model.formulation.replay import replay

from .bounding import TARGET_GAP, check_relaxation, conclude
from .checkpoint import Checkpoint, Folder
from .deadlines import interrupted
from .entry import entry_point, notes_on
from .exact.prover import Prover
from .exact.water_values import water_values
from .heuristic.algorithm import Algorithm
from .method import (
    Method,
    apply,
    as_method,
    default_budget,
    is_polished,
    is_seeded,
    name_without_limits,
)
from .options import deadline_after, optional_count, thread_count, whole_number
from .outline import outline
from .progress import Callback
from .result import Result, Status
from .run import Run, history_table
from .schedule import schedule_table, table_by_step
from .space import SearchSpace

_BOUND_SHARE_OF_TIME = 0.5


@entry_point
def solve(
    model: Model,
    method: str | Algorithm | Method = "hybrid",
    *,
    seed: int = 1,
    evaluations: int | None = None,
    time_limit: float | None = None,
    stall: int | None = None,
    relaxation: str = "lp",
    target_gap: float = TARGET_GAP,
    threads: int | None = None,
    callback: Callback | None = None,
    checkpoint: Folder | None = None,
    scheduler: str | None = None,
) -> Result:
    """Schedule the model as it stands, and leave the schedule in its variables.

    `time_limit`, in seconds, covers the bound and the search together. A search also ends
    after `stall` evaluations with no gain. `callback` is given a Progress after every batch of
    evaluations, and can return True to stop. `milp` and `tight` stop at `target_gap`.
    The run is kept in the folder `checkpoint`, and resumes from what it finds there. The windows
    of a long bound go to the Dask `scheduler`, if one is given. Ctrl-C returns the best so far.
    """
    started, deadline = time.perf_counter(), deadline_after(time_limit)
    method = as_method(method)
    check_relaxation(relaxation, target_gap, or_none=True)
    seed, threads = whole_number("seed", seed, 0), thread_count(threads)
    evaluations, stall = optional_count("evaluations", evaluations), optional_count("stall", stall)

    compiled = compile_model(model)
    problem = compiled.problem
    # The final replay takes about three times as long as compiling did.
    deadline -= 3 * (time.perf_counter() - started)
    space = SearchSpace(problem, threads)
    budget = evaluations or default_budget(problem, method)
    input_hash, kept = fingerprint(space.lifted), None
    if checkpoint is not None:
        identity = {"method": name_without_limits(method), "seed": seed}
        if is_seeded(method):
            identity["seeded"] = relaxation != "none"
        kept = Checkpoint(checkpoint, kind="solve", input_hash=input_hash, **identity)
    run = Run(
        space,
        seed=seed,
        evaluations=budget,
        deadline=deadline,
        stall=stall,
        callback=callback,
        checkpoint=kept,
    )

    prover = proven = None
    if relaxation != "none":
        with run.stage("bound", time_share=_BOUND_SHARE_OF_TIME):
            prover = Prover(space.lifted, run.deadline, threads)
    if relaxation in ("milp", "tight"):
        run.deadline -= _BOUND_SHARE_OF_TIME * (deadline - time.perf_counter()) if time_limit else 0
    apply(method, run, prover.relaxed.values if prover else None)

    assert run.best is not None
    values = space.decode(run.best.candidates[0])
    verdict = replay(compiled, values)
    feasible = not verdict.violations
    local = water_values(space, values, deadline) if feasible and is_polished(method) else None
    if prover:
        objective, run.deadline = verdict.objective if feasible else None, deadline
        with nullcontext() if relaxation == "lp" else run.stage(relaxation):
            proven = conclude(
                compiled, prover, relaxation, objective, target_gap, deadline, run.report
            )
    failure = Status.PROVEN_INFEASIBLE if proven and proven.infeasible else Status.NONE_FOUND
    schedule = schedule_table(problem, values)
    return Result(
        status=Status.FEASIBLE if feasible else failure,
        feasible=feasible,
        objective=verdict.objective,
        energy_gwh=float(schedule["energy_gwh"].sum()),
        schedule=schedule,
        violations=verdict.violations,
        soft_violations=verdict.soft_violations,
        bound=proven.value if proven else None,
        conflict=proven.conflict if proven else (),
        relaxation=relaxation,
        proof=proven,
        method=str(method),
        seed=seed,
        evaluations=run.evaluations,
        case=problem.layout.cascade.name,
        input_hash=input_hash,
        interrupted=interrupted(),
        notes=notes_on(problem),
        _outline=outline(compiled, values),
        stages=tuple(run.stages),
        history=history_table(run.history),
        water_values=None
        if local is None
        else table_by_step(problem, {"local_value_per_hm3": local}),
        seconds=run.earlier_seconds + time.perf_counter() - started,
    )
