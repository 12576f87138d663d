"""Says when a proof is close enough to the best schedule to stop."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from reservoir_model.base.arrays import Floats

# With no schedule to measure it by, the gap is taken to be this.
NOMINAL_GAP = 1e-3


@dataclass(frozen=True)
class GapTarget:
    """A proof may stop once its bound is within `gap` x `scale` of `objective`."""

    objective: float | None
    # These are the columns of the schedule that has that objective.
    values: Floats | None
    scale: float
    gap: float
    is_stopped: Callable[[], bool]

    def gap_of(self, maximum: float) -> float:
        return NOMINAL_GAP if self.objective is None else (maximum - self.objective) / self.scale

    def distance(self, maximum: float) -> float:
        """Return a bound's distance from the objective, in the objective's unit."""
        return self.scale * self.gap_of(maximum)

    def is_met(self, maximum: float) -> bool:
        """Return whether to stop: the gap is met, nothing is feasible, or the run is stopped."""
        is_close = self.objective is not None and self.gap_of(maximum) <= self.gap
        return is_close or maximum == -np.inf or self.is_stopped()
