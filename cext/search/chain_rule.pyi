import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]

def total_slopes(
    defined: _Ints,
    inputs: _Ints,
    slopes: _Floats,
    order: _Ints,
    free_columns: _Ints,
    units: _Floats,
) -> tuple[_Floats, _Ints, _Ints]: ...
