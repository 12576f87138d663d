"""The hash by which a checkpoint of format 1 names its model.

It covers the lifted arrays byte for byte. So a model that format 1 could hold must go on compiling
and lifting to the same arrays, which the frozen checkpoints in the tests guard.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from reservoir_model.system.arrays import Floats
from reservoir_model.system.curves import Curve, HillChart

from .lifting import lift
from .links import Efficiency, Exp, Log, Piecewise, Power, Product, Sine, Sum
from .problem import Problem, Rows

# For each class: the name that was hashed, and the attributes in the order that they were.
_HASHED = {
    Sum: ("Sum", "out matrix constant"),
    Product: ("Product", "out left right factor"),
    Piecewise: ("Piecewise", "out argument curve"),
    Power: ("Power", "out argument exponent"),
    Exp: ("Exp", "out argument"),
    Log: ("Log", "out argument"),
    Sine: ("Sine", "out argument"),
    Efficiency: ("Efficiency", "out flow head chart"),
    Curve: ("Curve", "x y slope_below slope_above"),
    HillChart: ("HillChart", "flow head values"),
    Rows: ("Rows", "matrix lower upper"),
}


class Goal(Protocol):
    """One objective of a multi-objective run."""

    @property
    def name(self) -> str: ...
    @property
    def sign(self) -> int: ...
    @property
    def matrix(self) -> sparse.csr_array: ...
    @property
    def constant(self) -> Floats: ...
    @property
    def is_risk(self) -> bool: ...
    @property
    def floor(self) -> float: ...


def format_1_digest(problem: Problem, goals: Sequence[Goal], *, sorted_terms: bool) -> str:
    """`solve` hashed each row's terms sorted by column, and all else in the order of writing."""
    problem = replace(problem)  # without what has been cached, which a search may have sorted
    if sorted_terms:
        problem.general_rows.matrix.sort_indices()
    lifted, layout = lift(problem), problem.layout
    parts = (
        (layout.names, layout.horizon.start.isoformat(), layout.horizon.hours),
        (lifted.links, lifted.rows, lifted.lower, lifted.upper),
        (lifted.gains, problem.constant, problem.sense),
        [("Goal", g.name, g.sign, g.matrix, g.constant, g.is_risk, g.floor) for g in goals],
    )
    digest = hashlib.sha256()
    for chunk in _chunks(parts):
        digest.update(len(chunk).to_bytes(8) + chunk)
    return digest.hexdigest()


def _chunks(value: Any) -> Iterator[bytes]:
    if isinstance(value, str):
        yield value.encode()
    elif isinstance(value, sparse.csr_array):
        yield from _chunks((value.indptr, value.indices, value.data))
    elif type(value) in _HASHED:
        name, attributes = _HASHED[type(value)]
        yield from _chunks([name, *(getattr(value, key) for key in attributes.split())])
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _chunks(item)
    else:
        yield np.asarray(value, dtype="<f8").tobytes()
