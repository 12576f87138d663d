from collections.abc import Sequence

import numpy as np

from reservoir_model.system.arrays import Floats, Ints

class Programme:
    span: float
    def __init__(
        self,
        *,
        stages: np.ndarray,
        height_per_gauge: float,
        gauge: Floats,
        arriving: Floats,
        leaving: Floats,
        flow: Floats,
        surface: Floats,
        level_limits: Floats,
        power: Floats,
        allowed: np.ndarray,
        intake: Floats,
        backwater: Floats,
        rewards: Sequence[Floats],
        weights: Sequence[Floats],
    ) -> None: ...
    def estimate(self, intervals: int) -> tuple[float, int]: ...
    def sweep(
        self,
        spacing: float,
        starts: Ints,
        totals: Floats,
        needed: Floats,
        backward: bool,
        first: int,
        stop: int,
    ) -> int: ...
