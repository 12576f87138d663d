import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]

def best_trajectory(
    stages: NDArray[np.void],
    flows: _Floats,
    surfaces: _Floats,
    starts: _Ints,
    lowest: _Floats,
    highest: _Floats,
    rewards: _Floats,
) -> tuple[float, _Ints, _Floats, _Floats]: ...
