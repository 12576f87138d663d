"""The verdict on a schedule that was made here, in the form that `check` gives."""

from reservoir_model.formulation.compiler import Compiled
from reservoir_model.formulation.replay import replay
from reservoir_model.system.arrays import Floats

from .result import Check
from .schedule import schedule_table


def judge(compiled: Compiled, values: Floats, *notes: str) -> Check:
    """Replay every column against the Pyomo model, and leave the schedule in its variables."""
    verdict, schedule = replay(compiled, values), schedule_table(compiled.problem, values)
    return Check(
        feasible=not verdict.violations,
        energy_gwh=float(schedule["energy_gwh"].sum()),
        schedule=schedule,
        notes=notes,
        **vars(verdict),
    )
