import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.intp]

def sample_box(lower: _Floats, upper: _Floats, count: int, key: int) -> _Floats: ...
def draw(count: int, normal: bool, key: int) -> _Floats: ...
def add_steps(
    out: _Floats, toward: _Floats, origin: _Floats, weight: _Floats, noise: int, key: int
) -> None: ...
def copy_rows(out: _Floats, places: _Ints, source: _Floats, rows: _Ints) -> None: ...
def kidney_moves(
    out: _Floats,
    moving: _Floats,
    rows: _Ints,
    best: _Floats,
    solutes: _Floats,
    blood: _Ints,
    waste: _Ints,
    beta: _Floats,
    gamma: _Floats | None,
    two_sided: bool,
    key: int,
    first: int,
) -> None: ...
def particle_swarm_update(
    velocity: _Floats,
    position: _Floats,
    own_best: _Floats,
    best: _Floats,
    limit: _Floats,
    inertia: float,
    cognitive: float,
    social: float,
    own_key: int,
    social_key: int,
) -> _Floats: ...
def cross_parents(
    parents: _Floats, mothers: _Ints, fathers: _Ints, weight: _Floats, cuts: _Ints
) -> _Floats: ...
def mutate_genes(
    candidates: _Floats,
    lower: _Floats,
    upper: _Floats,
    rates: _Floats,
    kinds: _Ints,
    reach: float,
    shape: float,
    key: int,
) -> None: ...
def wind_driven_update(
    velocity: _Floats,
    position: _Floats,
    top: _Floats,
    best: _Floats,
    pressure: _Floats,
    lean: NDArray[np.int8],
    friction: float,
    gravity: float,
) -> None: ...
def stochastic_order(cost: _Floats, violation: _Floats, chance: float, key: int) -> _Ints: ...
def differential_trials(
    parents: _Floats, leaders: _Ints, weight: _Floats, crossover: _Floats, key: int
) -> _Floats: ...
