"""What the built-in algorithms need of a search beyond its public face."""

from enum import IntEnum

import numpy as np

from reservoir_model.cext import operators
from reservoir_model.system.arrays import Floats

from ..population import Population
from ..run import Run
from .handling import Handling
from .search import Search


class Noise(IntEnum):
    """What scales each gene's part of a step. Mirrored in cext/operators.pyx."""

    PLAIN = 0
    UNIFORM = 1
    UPWARD = 2  # uniform, on the step's absolute value
    NORMAL = 3


def run_of(search: Search) -> Run:
    return search._run


def handling_of(search: Search) -> Handling:
    return search._handling


def sample_by_quarters(search: Search, count: int) -> Population:
    return search._sample(count, by_quarters=True)


def add_steps(
    search: Search,
    out: Floats,
    toward: Floats,
    origin: Floats,
    weight: Floats | float,
    noise: Noise = Noise.PLAIN,
) -> None:
    """out += weight x noise x (toward - origin), with a weight for each row or one for all."""
    weights = np.zeros(len(out)) + weight
    operators.add_steps(out, toward, origin, weights, noise, run_of(search).key())
