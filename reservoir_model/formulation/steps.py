"""Maps the columns and rows of a compiled problem to the time steps that they depend on."""

import numpy as np
from scipy import sparse

from reservoir_model.system.arrays import Ints

from .lifting import Lifted
from .links import Link, Settlement


def steps_of_rows(matrix: sparse.csr_array, first: Ints, last: Ints) -> tuple[Ints, Ints]:
    """The first and the last step of each row, given those of each column."""
    row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    starts, ends = np.full(matrix.shape[0], first.max()), np.full(matrix.shape[0], -1)
    np.minimum.at(starts, row, first[matrix.indices])
    np.maximum.at(ends, row, last[matrix.indices])
    return starts, ends


def spread_steps(links: tuple[Link | Settlement, ...], first: Ints, last: Ints) -> None:
    """Widen, in place, the steps of each column that a link defines to those of its inputs."""
    for link in links:
        for out, inputs in link.edges():
            np.minimum.at(first, out, first[inputs])
            np.maximum.at(last, out, last[inputs])


def column_steps(lifted: Lifted) -> tuple[Ints, Ints]:
    """The first and the last step that each column depends on."""
    problem = lifted.problem
    first, last = np.full(lifted.columns, problem.shape[1]), np.full(lifted.columns, -1)
    physical = slice(problem.physical_columns)
    first[physical] = last[physical] = np.arange(physical.stop) % problem.shape[1]
    spread_steps((*problem.links, *lifted.links), first, last)
    return first, last.clip(0, None)
