import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Indices = NDArray[np.intp]

TABLE_SIZE: int

def breed(
    children: _Floats,
    parents: _Floats,
    mates: _Indices,
    spans: _Indices,
    lower: _Floats,
    upper: _Floats,
    blends: _Floats,
    nudges: _Floats,
    crossover: float,
    mutation: float,
    key: int,
    first: int,
) -> None: ...
def largest_by_group(
    out: _Floats, values: _Floats, offsets: _Floats, chosen: _Indices, edges: _Indices
) -> None: ...
