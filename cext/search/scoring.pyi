import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]

def shortage_penalty(
    values: _Floats, least_outflow: _Floats, least_power: _Floats, when_dry: _Floats, gain: _Floats
) -> _Floats: ...
def weighted_misses(
    values: _Floats,
    starts: _Ints,
    columns: _Ints,
    factors: _Floats,
    allowed: _Floats,
    weight: _Floats,
    each: float,
) -> _Floats: ...
def add_crowding_distance(
    crowding: _Floats, values: _Floats, front: _Floats, order: _Ints
) -> None: ...
def tournament_winners(scores: _Floats, crowding: _Floats, ones: _Ints, others: _Ints) -> _Ints: ...
