"""The progress record that callbacks receive."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """Where a run stands. `objective` is that of the best feasible schedule, if any."""

    stage: str
    generation: int
    evaluations: int
    seconds: float
    objective: float | None
    violation: float
    # The share of this stage's budget that is spent, from 0 to 1.
    fraction: float


Callback = Callable[[Progress], bool | None]
