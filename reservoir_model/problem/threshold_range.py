"""Finds the rows of a CVaR, from which bound tightening gives the value at risk a range."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from reservoir_model.base.arrays import Floats, Ints, Mask

from .lifting import Lifted
from .links import AuxiliaryRule, Sum
from .problem import Problem
from .quantities import RuleKind
from .rows import Rows


class Cvar(NamedTuple):
    """Each row that `is_tail` marks says: weight x (threshold - shortfall - objective) <= 0."""

    # This is the one column of the value at risk.
    threshold: Ints
    # Each of these rows has its shortfall's column here, and its weight in `weight`.
    shortfalls: Ints
    is_tail: Mask
    weight: Floats


def find_cvar(problem: Problem, rows: Rows) -> Cvar | None:
    """Return the CVaR among the problem's rows, or its lifted ones, or None if there is none."""
    threshold = problem.own.columns_of("value_at_risk")
    shortfalls = problem.own.columns_of("tail_shortfall")
    if not problem.layout.traces or len(threshold) != 1:
        return None
    weight = rows.matrix[:, threshold].toarray().ravel()
    on_shortfalls = rows.matrix[:, shortfalls]
    is_tail = (weight > 0) & (rows.lower == -np.inf) & (np.diff(on_shortfalls.indptr) == 1)
    is_tail &= on_shortfalls.sum(axis=1) == -weight
    if not is_tail.any():
        return None
    return Cvar(threshold, shortfalls[on_shortfalls[is_tail].indices], is_tail, weight[is_tail])


def find_tail_rows(lifted: Lifted) -> AuxiliaryRule | None:
    """Return each trace's objective as a form, if no optimum needs a value at risk outside them.

    Below all of them, the value at risk can be raised alone. Above all of them, it can be lowered
    together with every trace's shortfall. The answer is None unless the problem, as it stands,
    allows both moves and loses nothing by them.
    """
    rows = lifted.rows
    cvar = find_cvar(lifted.problem, rows)
    if cvar is None or (lifted.lower[cvar.shortfalls] > 0).any():
        return None
    threshold, shortfalls, is_tail, weight = cvar
    moved = np.append(threshold, shortfalls)

    other_rows = rows.take(~is_tail)
    for columns, sign in ((threshold, 1.0), (moved, -1.0)):
        move = np.zeros(lifted.columns)
        move[columns] = sign
        if not _follow_sums(lifted, move):
            return None
        change = other_rows.matrix @ move
        round_off = 1e-12 * (abs(other_rows.matrix) @ np.abs(move))
        opposed = np.isfinite(np.where(change > 0, other_rows.upper, other_rows.lower))
        coefficients = lifted.objective_coefficients
        loses = coefficients @ move < -1e-12 * np.abs(coefficients * move).sum()
        if loses or (opposed & (np.abs(change) > round_off)).any():
            return None

    stays = np.ones(lifted.columns)
    stays[moved] = 0.0
    tail = rows.take(is_tail)
    matrix = sparse.diags_array(-1 / weight) @ tail.matrix @ sparse.diags_array(stays)
    owner = np.repeat(threshold, len(tail))
    constant = tail.upper / weight
    return AuxiliaryRule(threshold, RuleKind.GREATEST, owner, sparse.csr_array(matrix), constant)


def _follow_sums(lifted: Lifted, move: Floats) -> bool:
    """Extend a move to the sums that read it. Return False if it reaches anything less simple."""
    for link in lifted.problem.links:
        if isinstance(link, Sum):
            move[link.out] = link.matrix @ move[: link.matrix.shape[1]]
            is_bounded = np.isfinite([lifted.lower[link.out], lifted.upper[link.out]]).any(axis=0)
            if move[link.out[is_bounded]].any():
                return False
        elif any(move[inputs].any() for inputs in link.inputs):
            return False
    return True
