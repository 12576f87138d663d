"""What `solve`, `bound` and `check` return."""

import math
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import Any

import pandas as pd

from reservoir_model.files.results import Record
from reservoir_model.formulation.replay import Violation
from reservoir_model.report.reportable import Reportable

from .exact.conflicts import ConflictingLimit
from .outline import Outline
from .progress import Progress


class Status(StrEnum):
    FEASIBLE = "feasible"
    PROVEN_INFEASIBLE = "proven_infeasible"
    # No feasible schedule was found, but nothing proves that there is none.
    NONE_FOUND = "none_found"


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


@dataclass(frozen=True, eq=False, kw_only=True)
class Check:
    """A schedule, replayed against the Pyomo model."""

    objective: float
    energy_gwh: float
    schedule: pd.DataFrame = field(repr=False)
    violations: tuple[Violation, ...] = field(repr=False)
    soft_violations: tuple[Violation, ...] = field(repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)
    feasible: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Check, Reportable):
    """The best feasible schedule that was found or, failing that, the least infeasible."""

    status: Status
    bound: float | None
    relaxation: str
    proof: Bound | None = field(repr=False)
    method: str
    seed: int
    evaluations: int
    seconds: float
    case: str
    input_hash: str = field(repr=False)
    conflict: tuple[ConflictingLimit, ...] = field(repr=False)
    # Where the run stood at the end of each stage, and at each improvement.
    stages: tuple[Progress, ...] = field(repr=False)
    history: pd.DataFrame = field(repr=False)
    water_values: pd.DataFrame | None = field(repr=False)
    interrupted: bool = field(repr=False)
    _outline: Outline = field(repr=False)

    @property
    def gap(self) -> float | None:
        """|bound - objective| / |objective|; None without a feasible schedule and a bound."""
        return relative_gap(self.objective, self.bound) if self.feasible else None

    def _record(self) -> Record:
        plain = (
            "case status feasible objective energy_gwh bound gap relaxation method seed "
            "evaluations seconds interrupted notes input_hash"
        )
        summary = {key: getattr(self, key) for key in plain.split()}
        for key in ("violations", "soft_violations", "stages"):
            summary[key] = [dict(vars(entry)) for entry in getattr(self, key)]
        summary |= proof_summary(self.proof)
        summary |= {"binding": self._outline.binding, "river": self._outline.river}
        tables = {name: getattr(self, name) for name in ("schedule", "water_values", "history")}
        tables |= {"limits": self._outline.limits, "groups": self._outline.groups}
        return Record("summary", summary, tables)


def proof_summary(proof: Bound | None) -> dict[str, Any]:
    if proof is None:
        return {"proof": None, "conflict": []}
    keys = "method", "left_out", "seconds", "finished", "infeasible"
    conflict = [asdict(limit) for limit in proof.conflict]
    return {"proof": {key: getattr(proof, key) for key in keys}, "conflict": conflict}


def relative_gap(objective: float, bound: float | None) -> float | None:
    if bound is None:
        return None
    if abs(objective) > 1e-9:
        return abs(bound - objective) / abs(objective)
    # Next to an objective of zero, a bound is either the same, within tolerance, or no help.
    return 0.0 if abs(bound) < 1e-4 else math.inf
