"""`solve`: from a model to a schedule with a proven gap."""

from contextlib import nullcontext

from reservoir_model.formulation.compiler import Compiled, compile_model
from reservoir_model.formulation.declaration import Model
from reservoir_model.formulation.fingerprint import Fingerprint

from .bounds.proof import TARGET_GAP, Bound, check_relaxation, conclude
from .bounds.prover import Prover
from .evaluation.run import Run, history_table
from .evaluation.search_space import SearchSpace
from .heuristic.algorithm import Algorithm
from .local.water_values import water_values
from .methods.method import (
    Method,
    apply,
    as_method,
    default_budget,
    is_polished,
    is_seeded,
    name_without_limits,
)
from .results.records import Check, Result
from .results.verdict import make_result, replay_schedule
from .runtime.checkpoint import Checkpoint, Folder
from .runtime.entry_point import entry_point
from .runtime.options import optional_count, thread_count, whole_number
from .runtime.progress import Callback
from .runtime.time_budget import TimeBudget

# The shares of the time left that go to the LP, and to the search if `milp` or `tight` follows it.
_LP_SHARE_OF_TIME = _SEARCH_SHARE_OF_TIME = 0.5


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
    clock, method = TimeBudget(time_limit), as_method(method)
    check_relaxation(relaxation, target_gap, or_none=True)
    seed, threads = whole_number("seed", seed, 0), thread_count(threads)
    evaluations, stall = optional_count("evaluations", evaluations), optional_count("stall", stall)

    compiled = compile_model(model)
    clock.reserve_replay()
    identity = Fingerprint(compiled.problem)
    run = Run(
        SearchSpace(compiled.problem, threads),
        seed=seed,
        evaluations=evaluations or default_budget(compiled.problem, method),
        clock=clock,
        stall=stall,
        callback=callback,
        checkpoint=_open_checkpoint(checkpoint, identity, method, seed, relaxation),
    )

    prover = _solve_relaxation(run, relaxation)
    _search(run, method, prover, relaxation)
    values = run.best_values()
    checked = replay_schedule(compiled, values)
    wants_values = checked.feasible and is_polished(method)
    water = water_values(run.space, values, clock.deadline) if wants_values else None
    proof = _finish_proof(run, compiled, checked, prover, relaxation, target_gap)

    return make_result(
        compiled,
        values,
        checked,
        proof,
        relaxation=relaxation,
        method=str(method),
        seed=seed,
        evaluations=run.evaluations,
        input_hash=identity.digest,
        stages=tuple(run.stages),
        history=history_table(run.history),
        water_values=water,
        seconds=clock.seconds,
    )


def _open_checkpoint(
    folder: Folder | None, identity: Fingerprint, method: Method, seed: int, relaxation: str
) -> Checkpoint | None:
    if folder is None:
        return None
    options = {"method": name_without_limits(method), "seed": seed}
    if is_seeded(method):
        options["seeded"] = relaxation != "none"
    return Checkpoint(folder, "solve", identity, **options)


def _solve_relaxation(run: Run, relaxation: str) -> Prover | None:
    """The LP gives the first bound, and a seed for the search."""
    if relaxation == "none":
        return None
    with run.stage("bound", time_share=_LP_SHARE_OF_TIME):
        return Prover(run.space.lifted, run.deadline, run.space.threads)


def _search(run: Run, method: Method, prover: Prover | None, relaxation: str) -> None:
    with run.clock.portion(_SEARCH_SHARE_OF_TIME if relaxation in ("milp", "tight") else 1.0):
        apply(method, run, prover.relaxed.values if prover else None)


def _finish_proof(
    run: Run,
    compiled: Compiled,
    checked: Check,
    prover: Prover | None,
    relaxation: str,
    target_gap: float,
) -> Bound | None:
    """Refine the bound if asked to, and hold it against the schedule."""
    if prover is None:
        return None
    objective = checked.objective if checked.feasible else None
    with nullcontext() if relaxation == "lp" else run.stage(relaxation):
        return conclude(
            compiled, prover, relaxation, objective, target_gap, run.deadline, run.report
        )
