"""The reported bound: refined if asked, checked against the best schedule, and explained."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from reservoir_model.formulation.compiler import Compiled
from reservoir_model.formulation.lifting import Lifted
from reservoir_model.formulation.links import Link, Sum
from reservoir_model.system.errors import located, unknown
from reservoir_model.system.values import parse_non_negative

from .conflicts import ConflictingLimit, find_conflict
from .envelopes import planes_for
from .lp.relaxation import relax
from .prover import Prover

RELAXATIONS = ("lp", "milp", "tight")
TARGET_GAP = 1e-5
# Without a time limit, milp and tight get a minute, or ten times what lp took.
_DEFAULT_SECONDS, _DEFAULT_TIMES_LP = 60.0, 10
_MOST_SECONDS_TO_EXPLAIN, _SECONDS_FOR_ONE_PROOF = 30.0, 1.0


class BoundError(RuntimeError):
    """A feasible schedule beat a bound. This is a fault in the library: please report it."""


@dataclass(frozen=True, kw_only=True)
class Bound:
    """No feasible schedule does better than `value`: an upper limit when maximising, a lower one
    when minimising. It is None when the case is proven infeasible or nothing could be proven.
    """

    value: float | None
    relaxation: str
    # How it was obtained, and what it does not take into account.
    method: str
    left_out: tuple[str, ...]
    seconds: float
    # False when the work was cut short. The value still holds, but is looser than it could be.
    finished: bool
    infeasible: bool
    conflict: tuple[ConflictingLimit, ...]


def relative_gap(objective: float, bound: float | None) -> float | None:
    if bound is None:
        return None
    if abs(objective) > 1e-9:
        return abs(bound - objective) / abs(objective)
    # Next to an objective of zero, a bound is either the same, within tolerance, or no help.
    return 0.0 if abs(bound) < 1e-4 else math.inf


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


def _relaxed_integers(compiled: Compiled) -> list[str]:
    notes = []
    for variable in map(compiled.variables.get, compiled.problem.integer.tolist()):
        if variable is None:
            notes.append("Expr_if or an SOS constraint: its cases may be mixed")
        elif (name := variable.parent_component().name) == "above_zone":
            notes.append("prohibited_zones: power may lie within a zone")
        else:
            notes.append(f"{name}: may be a fraction")
    return list(dict.fromkeys(notes))


def _left_out(compiled: Compiled, prover: Prover) -> tuple[str, ...]:
    """What the bound hardly sees. Leaving something out only ever loosens it."""
    problem, subproblem, notes = compiled.problem, prover.relaxed.subproblem, []
    assert subproblem is not None
    if not prover.branched:
        notes += _relaxed_integers(compiled)
    unseen, box = np.zeros(subproblem.columns, dtype=bool), subproblem.box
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
