import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]

def sample_box(lower: _Floats, upper: _Floats, count: int, key: int) -> _Floats: ...
def differential_trials(
    parents: _Floats, leaders: _Ints, weight: _Floats, crossover: _Floats, key: int
) -> _Floats: ...
