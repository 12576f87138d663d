"""Proven limits on the objective."""

import math
import time
from collections.abc import Callable

import numpy as np

from reservoir_model.formulation.compiler import Compiled, compile_model
from reservoir_model.formulation.declaration import Model
from reservoir_model.formulation.lifting import Lifted
from reservoir_model.formulation.links import Link, Sum
from reservoir_model.system.errors import located, unknown
from reservoir_model.system.values import parse_non_negative

from .entry import entry_point
from .exact.conflicts import ConflictingLimit, find_conflict
from .exact.envelopes import planes_for
from .exact.prover import Prover
from .exact.relaxation import relax
from .method import apply, as_method, default_budget
from .options import deadline_after, thread_count
from .result import Bound, relative_gap
from .run import Run
from .space import SearchSpace

RELAXATIONS = ("lp", "milp", "tight")
TARGET_GAP = 1e-5
# Without a time limit, milp and tight get a minute, or ten times what lp took.
_DEFAULT_SECONDS, _DEFAULT_TIMES_LP = 60.0, 10
_MOST_SECONDS_TO_EXPLAIN, _SECONDS_FOR_ONE_PROOF = 30.0, 1.0


class BoundError(RuntimeError):
    """A feasible schedule beat a bound. This is a fault in the library: please report it."""


@entry_point
def bound(
    model: Model,
    relaxation: str = "lp",
    *,
    time_limit: float | None = None,
    target_gap: float = TARGET_GAP,
    threads: int | None = None,
    scheduler: str | None = None,
) -> Bound:
    """The best objective that any feasible schedule could have, or a proof that there is none.

    `milp` and `tight` first search for a schedule, and stop once within `target_gap` of it.
    """
    deadline, threads = deadline_after(time_limit), thread_count(threads)
    check_relaxation(relaxation, target_gap)
    compiled = compile_model(model)
    space = SearchSpace(compiled.problem, threads)
    prover, objective = Prover(space.lifted, deadline, threads), None
    if relaxation != "lp" and prover.maximum > -math.inf:
        now, method = time.perf_counter(), as_method("hybrid")
        budget, by = default_budget(compiled.problem, method), now + (deadline - now) / 4
        run = Run(space, seed=1, evaluations=budget, deadline=by)
        apply(method, run, prover.relaxed.values)
        objective = run.progress().objective
        prover.seconds += time.perf_counter() - now
    return conclude(compiled, prover, relaxation, objective, target_gap, deadline)


def check_relaxation(name: str, target_gap: float = TARGET_GAP, *, or_none: bool = False) -> None:
    known = RELAXATIONS + ("none",) * or_none
    if name not in known:
        raise unknown("relaxation", name, known)
    with located("target_gap"):
        parse_non_negative(target_gap)


def conclude(
    compiled: Compiled,
    prover: Prover,
    relaxation: str,
    objective: float | None,
    target_gap: float,
    deadline: float,
    is_stopped: Callable[[], bool] = lambda: False,
) -> Bound:
    """Improve on `lp` if asked to, and hold the bound against the best feasible `objective`."""
    sense = compiled.problem.sense

    def enough(maximum: float) -> bool:
        gap = None if objective is None else relative_gap(objective, sense * maximum)
        return is_stopped() or (gap is not None and gap <= target_gap)

    if relaxation != "lp":
        default = max(_DEFAULT_SECONDS, _DEFAULT_TIMES_LP * prover.seconds)
        by = deadline if deadline < math.inf else time.perf_counter() + default
        prover.improve(relaxation, enough, by)
    if objective is not None and sense * objective - prover.maximum > 1e-9 * (1 + abs(objective)):
        raise BoundError(
            f"a feasible schedule reaches {objective}, past the bound {sense * prover.maximum} "
            f"from {prover.method}"
        )
    infeasible, started = bool(prover.maximum == -math.inf), time.perf_counter()
    conflict: tuple[ConflictingLimit, ...] = ()
    if infeasible:
        deadline = min(deadline, started + _MOST_SECONDS_TO_EXPLAIN)
        conflict = find_conflict(compiled, _same_proof(prover, relaxation, deadline), deadline)
    return Bound(
        value=float(sense * prover.maximum) if math.isfinite(prover.maximum) else None,
        relaxation=relaxation,
        method=prover.method,
        left_out=() if infeasible else _left_out(compiled, prover),
        seconds=prover.seconds + time.perf_counter() - started,
        finished=bool(prover.finished) and not is_stopped(),
        infeasible=infeasible,
        conflict=conflict,
    )


def _same_proof(first: Prover, relaxation: str, deadline: float) -> Callable[[Lifted], bool]:
    """Whether another problem is infeasible, with no more effort than the first one needed."""

    def proves(lifted: Lifted) -> bool:
        if first.relaxed.infeasible:
            return relax(lifted, deadline).infeasible
        prover = Prover(lifted, deadline)
        if relaxation != "lp":
            by = min(deadline, time.perf_counter() + _SECONDS_FOR_ONE_PROOF)
            prover.improve(relaxation, lambda _: False, by)
        return prover.maximum == -math.inf

    return proves


def _left_out(compiled: Compiled, prover: Prover) -> tuple[str, ...]:
    """What the bound hardly sees. Leaving something out only ever loosens it."""
    problem, piece, notes = compiled.problem, prover.relaxed.piece, []
    assert piece is not None
    if len(problem.binary) and not prover.branched:
        notes.append("prohibited_zones: power may lie within a zone")
    unseen, box = np.zeros(piece.columns, dtype=bool), piece.box
    for link in problem.links:
        if isinstance(link, Link) and not isinstance(link, Sum):
            unseen[link.out] = box.upper[link.out] > box.lower[link.out] + 1e-8
            with np.errstate(all="ignore"):
                for planes in planes_for(link, box, box.centre):
                    unseen[planes.out[planes.usable]] = False
        for out, inputs in link.edges() if isinstance(link, Link) else ():
            unseen[out[unseen[inputs]]] = True
    unseen = unseen[: problem.columns]
    rows = np.flatnonzero(abs(problem.rows.matrix) @ unseen)
    names = dict.fromkeys(problem.labels[row].family for row in rows)
    names |= dict.fromkeys([compiled.objective.name] * bool(problem.gains[unseen].any()))
    notes += [f"{name}: a nonlinear term is held only to its range" for name in names]
    return tuple(notes)
