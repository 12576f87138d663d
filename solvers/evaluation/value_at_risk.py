"""Sets the value at risk of a candidate, so that its objective is the CVaR of its schedule.

The value at risk and the traces' shortfalls are genes. Away from their optimum the objective
understates the CVaR, and only a polish finds it. There the value at risk is some trace's objective.
"""

import numpy as np

from reservoir_model.base.arrays import Floats
from reservoir_model.problem.threshold_range import find_cvar

from .search_space import SearchSpace


def with_each_threshold(space: SearchSpace, candidate: Floats) -> Floats:
    """Return a copy of the candidate for each trace, with that trace's objective as the threshold.

    There are none if the model has no value at risk to choose.
    """
    problem = space.problem
    cvar = find_cvar(problem, problem.rows)
    if cvar is None:
        return np.empty((0, len(candidate)))
    threshold, shortfalls, is_tail, weight = cvar
    rows = problem.rows.take(is_tail)
    values = space.decode(candidate)
    values[threshold] = 0.0
    values[shortfalls] = 0.0
    objectives = (rows.upper - rows.matrix @ values) / weight

    copies = np.tile(candidate, (len(rows), 1))
    decided = space.decisions.columns
    is_set = np.isin(decided, [*threshold, *shortfalls])
    genes = space.shares.stop + np.flatnonzero(is_set)
    for copy, objective in zip(copies, objectives, strict=True):
        values[threshold] = objective
        values[shortfalls] = np.maximum(objective - objectives, 0.0)
        copy[genes] = np.clip(values[decided[is_set]], space.lower[genes], space.upper[genes])
    return copies
