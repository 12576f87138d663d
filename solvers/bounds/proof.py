"""The reported bound: refined if asked, checked against the best schedule, and explained."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from reservoir_model.base.arrays import Floats, Ints, Mask
from reservoir_model.base.errors import located, unknown
from reservoir_model.base.values import parse_non_negative
from reservoir_model.compiler.compiler import Compiled
from reservoir_model.problem.black_boxes import notes_on_black_boxes, without_black_boxes
from reservoir_model.problem.intervals import Box
from reservoir_model.problem.lifting import Lifted
from reservoir_model.problem.links import Link, NonlinearLink
from reservoir_model.problem.problem import Problem

from .conflicts import ConflictingLimit, find_conflict
from .envelopes import planes_for
from .gap_target import GapTarget
from .lagrangian.resumption import ProofStart
from .lp.relaxation import relax
from .prover import Prover

RELAXATIONS = ("lp", "milp", "tight")
TARGET_GAP = 1e-5
# Without a time limit, `milp` and `tight` get so many seconds,
_DEFAULT_SECONDS = 60.0
# or so many times what the LP took, if that is longer.
_DEFAULT_TIMES_LP = 10
# The search for a conflict ends after so many seconds, with a larger set of limits.
_MOST_SECONDS_TO_EXPLAIN = 30.0
# Within that search, `milp` and `tight` get so many seconds for each subset of limits.
_SECONDS_FOR_ONE_PROOF = 1.0
# An objective is near zero if it is under 1, and under this share of all that it could range over.
_NEAR_ZERO = 1e-4


class BoundError(RuntimeError):
    """A feasible schedule beat a bound. This is a fault in the library: please report it."""


class ProofPart(NamedTuple):
    """A part gives the bound as it stood after the "LP", the "Lagrangian" or the "MILP"."""

    name: str
    value: float | None
    seconds: float


@dataclass(frozen=True, kw_only=True)
class Bound:
    """A proven limit on the objective: an upper one when maximising, a lower one when minimising.

    Attributes:
        value: No feasible schedule does better than this, in the objective's unit. It is None if
            the case is proven infeasible, or if nothing could be proven.
        relaxation: The name of the relaxation that was asked for.
        method: How the value was obtained, in words.
        left_out: What the relaxation does not take into account. That only makes it looser.
        seconds: The time taken.
        finished: False if the work was cut short. The value still holds, but may be loose.
        infeasible: Whether it is proven that no feasible schedule exists.
        conflict: In that case, a small set of limits that cannot all be kept. Each has
            `constraint`, `where`, `steps` and `shortfall`, and `str` gives it as a sentence.
        parts: The `name`, `value` and `seconds` of each part of the proof.

    Example:
        >>> thirsty = rm.load("goupitan").replace_reservoir("Goupitan", min_outflow=2_000)
        >>> rm.bound(rm.build_model(thirsty)).infeasible
        True
    """

    value: float | None
    relaxation: str
    method: str
    left_out: tuple[str, ...]
    seconds: float
    finished: bool
    infeasible: bool
    conflict: tuple[ConflictingLimit, ...]
    parts: tuple[ProofPart, ...] = ()
    # A gap leaves this value of the initial state out of the objective.
    _baseline: float = field(default=0.0, repr=False)
    # An objective that is nearer than this to the baseline has an absolute gap.
    _near_zero: float = field(default=1e-9, repr=False)
    # A solve that starts from this result tries these multipliers first. They are not saved.
    _ending: ProofStart | None = field(default=None, repr=False, compare=False)


def is_near_zero(objective: float, proof: Bound) -> bool:
    """Return whether the plan earns or costs so little that its gap must be absolute."""
    return abs(objective - proof._baseline) <= proof._near_zero


def gap_of(objective: float, proof: Bound) -> float | None:
    """Return the gap as a share of what the plan earns or costs, unless that is near zero."""
    if proof.value is None:
        return None
    distance = abs(proof.value - objective)
    if is_near_zero(objective, proof):
        return distance
    return distance / abs(objective - proof._baseline)


def gap_target_for(
    prover: Prover,
    values: Floats | None = None,
    objective: float | None = None,
    target_gap: float = TARGET_GAP,
    is_stopped: Callable[[], bool] = lambda: False,
) -> GapTarget:
    """Return the target at which the proof may stop.

    `values` are the columns of the best feasible schedule, and `objective` is what it reaches.
    """
    problem = prover.lifted.problem
    signed = None if objective is None else problem.sense * objective
    size = problem.size_of(prover.maximum if signed is None else signed)
    scale = size if _near_zero(prover) < size < math.inf else 1.0
    return GapTarget(signed, values, scale, target_gap, is_stopped)


def _near_zero(prover: Prover) -> float:
    """Return the size under which an objective counts as zero, in the objective's unit."""
    subproblem = prover.relaxed.subproblem
    if subproblem is None:
        return 1.0
    priced = np.flatnonzero(subproblem.objective_coefficients)
    least, most = subproblem.box[priced]
    weights = _NEAR_ZERO * np.abs(subproblem.objective_coefficients[priced])
    return float(np.clip(weights @ (most - least), 1e-9, 1.0))


def check_relaxation(name: str, target_gap: float = TARGET_GAP, *, or_none: bool = False) -> None:
    """Raise an InputError unless the relaxation is known and the target gap is valid."""
    known = (*RELAXATIONS, "none") if or_none else RELAXATIONS
    if name not in known:
        raise unknown("relaxation", name, known)
    with located("target_gap"):
        parse_non_negative(target_gap)


def conclude(
    compiled: Compiled, prover: Prover, relaxation: str, goal: GapTarget, deadline: float
) -> Bound:
    """Finish the proof that was asked for, and return its bound with any conflict.

    A bound that the best feasible schedule beats is false, so that raises a BoundError.
    """
    sense = compiled.problem.sense
    reached = goal.objective
    prover.improve(goal, deadline)
    ending = prover.ending(goal)
    if relaxation != "lp":
        default = max(_DEFAULT_SECONDS, _DEFAULT_TIMES_LP * prover.first_seconds)
        refine_by = deadline if deadline < math.inf else time.perf_counter() + default
        prover.refine(relaxation, goal, refine_by)
    if reached is not None and reached - prover.maximum > 1e-9 * (1 + abs(reached)):
        raise BoundError(
            f"a feasible schedule reaches {sense * reached}, past the bound "
            f"{sense * prover.maximum} from {prover.method}"
        )
    infeasible = bool(prover.maximum == -math.inf)
    started = time.perf_counter()
    conflict: tuple[ConflictingLimit, ...] = ()
    if infeasible:
        deadline = min(deadline, started + _MOST_SECONDS_TO_EXPLAIN)
        conflict = find_conflict(compiled, _same_proof(prover, relaxation, deadline), deadline)

    def value(maximum: float) -> float | None:
        return float(sense * maximum) if math.isfinite(maximum) else None

    return Bound(
        value=value(prover.maximum),
        relaxation=relaxation,
        method=prover.method,
        left_out=() if infeasible else _left_out(compiled, prover),
        seconds=prover.seconds + time.perf_counter() - started,
        finished=bool(prover.finished) and not goal.is_stopped(),
        infeasible=infeasible,
        conflict=conflict,
        parts=tuple(
            ProofPart(name, value(maximum), seconds)
            for name, (maximum, seconds) in prover.parts.items()
        ),
        _baseline=sense * compiled.problem.baseline + 0.0,
        _near_zero=_near_zero(prover),
        _ending=ending,
    )


def _same_proof(first: Prover, relaxation: str, deadline: float) -> Callable[[Lifted], bool]:
    """Return a test of infeasibility that takes no more effort than the `first` proof needed."""

    def proves(lifted: Lifted) -> bool:
        if first.relaxed.infeasible:
            return relax(without_black_boxes(lifted), deadline).infeasible
        prover = Prover(lifted, deadline)
        if relaxation != "lp":
            by = min(deadline, time.perf_counter() + _SECONDS_FOR_ONE_PROOF)
            prover.refine(relaxation, gap_target_for(prover), by)
        return prover.maximum == -math.inf

    return proves


def _relaxed_integers(compiled: Compiled, integer: Ints) -> list[str]:
    """Return a note for each family of these integers, which the bound lets be fractions."""
    notes = []
    for variable in map(compiled.variables.get, integer.tolist()):
        if variable is None:
            notes.append("Expr_if or an SOS constraint: its cases may be mixed")
        elif variable.parent_component().name in ("above_zone", "unit_above_zone"):
            notes.append("prohibited_zones: power may lie within a zone")
        else:
            notes.append(f"{variable.parent_component().name}: may be a fraction")
    return list(dict.fromkeys(notes))


def _left_out(compiled: Compiled, prover: Prover) -> tuple[str, ...]:
    """Return notes on what the bound hardly sees. Leaving something out only ever loosens it."""
    problem = prover.lifted.problem
    notes = notes_on_black_boxes(compiled.problem)
    subproblem = prover.relaxed.subproblem
    if subproblem is None:
        return tuple(notes)
    is_exact = np.zeros(subproblem.columns, dtype=bool)
    if prover.rounds and prover.rounds.best.maximum < prover.relaxed.maximum - problem.constant:
        is_exact = prover.rounds.best.dual.is_set_by_pools[: subproblem.columns]
    if not prover.branched:
        notes += _relaxed_integers(compiled, problem.integer[~is_exact[problem.integer]])
    is_unseen = (_without_cuts(problem, subproblem.box) & ~is_exact)[: problem.columns]
    rows = np.flatnonzero(abs(problem.rows.matrix) @ is_unseen)
    names = [problem.labels[row].family for row in rows]
    if problem.objective_coefficients[is_unseen].any():
        names.append(compiled.objective.name)
    notes += [
        f"{name}: a nonlinear term is held only to its range" for name in dict.fromkeys(names)
    ]
    return tuple(notes)


def _without_cuts(problem: Problem, box: Box) -> Mask:
    """Mark the nonlinear columns that no plane bounds, and the columns that follow from them."""
    is_unseen = np.zeros(len(box.lower), dtype=bool)
    for link in problem.links:
        if not isinstance(link, Link):
            continue
        if isinstance(link, NonlinearLink):
            is_unseen[link.out] = box.upper[link.out] > box.lower[link.out] + 1e-8
            with np.errstate(all="ignore"):
                for planes in planes_for(link, box, box.centre):
                    is_unseen[planes.out[planes.usable]] = False
        for out, inputs in link.edges():
            is_unseen[out[is_unseen[inputs]]] = True
    return is_unseen
