"""What `solve`, `bound` and `check` return."""

import math
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from reservoir_model.files.results import write_results
from reservoir_model.formulation.replay import Violation

from .exact.conflicts import ConflictingLimit
from .run import Progress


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
class Result(Check):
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

    @property
    def gap(self) -> float | None:
        """|bound - objective| / |objective|; None without a feasible schedule and a bound."""
        return relative_gap(self.objective, self.bound) if self.feasible else None

    def save(self, folder: str | PathLike[str]) -> None:
        """Write schedule.csv, summary.json and, if there are any, water_values.csv."""
        tables = {"schedule": self.schedule, "water_values": self.water_values}
        write_results(Path(folder), self._summary(), tables)

    def _summary(self) -> dict[str, Any]:
        plain = (
            "case status feasible objective energy_gwh bound gap relaxation method seed "
            "evaluations seconds"
        )
        summary = {key: getattr(self, key) for key in plain.split()}
        for key in ("violations", "soft_violations", "conflict"):
            summary[key] = [asdict(entry) for entry in getattr(self, key)]
        summary["stages"] = [
            {key: getattr(stage, key) for key in ("stage", "objective", "evaluations", "seconds")}
            for stage in self.stages
        ]
        return summary | {"proof": proof_summary(self.proof), "input_hash": self.input_hash}


def proof_summary(proof: Bound | None) -> dict[str, Any] | None:
    keys = "method", "left_out", "seconds", "finished", "infeasible"
    return None if proof is None else {key: getattr(proof, key) for key in keys}


def relative_gap(objective: float, bound: float | None) -> float | None:
    if bound is None:
        return None
    if abs(objective) > 1e-9:
        return abs(bound - objective) / abs(objective)
    # Next to an objective of zero, a bound is either the same, within tolerance, or no help.
    return 0.0 if abs(bound) < 1e-4 else math.inf
