from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]

REFINEMENT_RATIO: int

class RunningSets:
    def __init__(
        self,
        *,
        sizes: NDArray[np.intc],
        first_unit: NDArray[np.intc],
        state: NDArray[np.uint8],
        limits: _Floats,
        kind: NDArray[np.intc],
        table: _Floats,
        lowest: float,
        band_depth: float,
        stride: int,
    ) -> None: ...

class Programme:
    span: float
    def __init__(
        self,
        *,
        stages: np.ndarray,
        height_per_gauge: float,
        gauge: _Floats,
        arriving: _Floats,
        leaving: _Floats,
        flow: _Floats,
        surface: _Floats,
        level_limits: _Floats,
        power: _Floats,
        allowed: np.ndarray,
        intake: _Floats,
        backwater: _Floats,
        rewards: Sequence[_Floats],
        weights: Sequence[_Floats],
        sets: RunningSets | None = None,
    ) -> None: ...
    def estimate(
        self, intervals: int, refinements: int, free_water: float
    ) -> tuple[float, int]: ...
    def sweep(
        self,
        spacing: float,
        starts: _Ints,
        totals: _Floats,
        needed: _Floats,
        backward: bool,
        first: int,
        stop: int,
    ) -> int: ...
