"""Proven limits on the objective."""

import math
import time

from reservoir_model.formulation.compiler import Compiled, compile_model
from reservoir_model.formulation.declaration import Model
from reservoir_model.formulation.lifting import lift
from reservoir_model.system.errors import unknown

from .exact.conflicts import find_conflict
from .exact.relaxation import Relaxed, relax
from .options import deadline_after
from .result import Bound

RELAXATIONS = ("lp",)
_MOST_SECONDS_TO_EXPLAIN = 30.0


class BoundError(RuntimeError):
    """A feasible schedule beat a bound. This is a fault in the library: please report it."""


def bound(model: Model, relaxation: str = "lp", *, time_limit: float | None = None) -> Bound:
    """The best objective that any feasible schedule could have, or a proof that there is none."""
    started, deadline = time.perf_counter(), deadline_after(time_limit)
    check_relaxation(relaxation)
    compiled = compile_model(model)
    return report_bound(compiled, relax(lift(compiled.problem), deadline), started, deadline)


def check_relaxation(name: str, *, or_none: bool = False) -> None:
    known = RELAXATIONS + ("none",) * or_none
    if name not in known:
        raise unknown("relaxation", name, known)


def report_bound(compiled: Compiled, relaxed: Relaxed, started: float, deadline: float) -> Bound:
    """The relaxation's outcome in the model's own sense; if infeasible, with the reason."""
    if relaxed.infeasible:
        deadline = min(deadline, time.perf_counter() + _MOST_SECONDS_TO_EXPLAIN)
        conflict = find_conflict(compiled, deadline)
        return Bound(None, "lp", time.perf_counter() - started, True, conflict)
    value = compiled.problem.sense * relaxed.maximum if math.isfinite(relaxed.maximum) else None
    return Bound(value, "lp", time.perf_counter() - started, finished=relaxed.finished)


def confirm_bound(proven: Bound, objective: float, sense: int) -> None:
    """Raise if a feasible schedule contradicts the proof. A bound is never clipped to fit."""
    if proven.infeasible:
        raise BoundError("a feasible schedule was found for a case that was proven infeasible")
    if proven.value is not None and sense * (objective - proven.value) > 1e-9 * (
        1 + abs(objective)
    ):
        raise BoundError(f"a feasible schedule reaches {objective}, past the bound {proven.value}")
