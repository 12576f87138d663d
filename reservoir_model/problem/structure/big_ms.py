"""Finds the rows that only repeat a column's bound while their binary leaves them slack.

Such a row is no limit of its own. It must not be listed or priced, nor keep the bound in force.
"""

from typing import NamedTuple

import numpy as np

from reservoir_model.base.arrays import Floats, Ints, Mask

from ..problem import Problem

_ZONE_FAMILIES = ("prohibited_zones", "soft_prohibited_zones", "unit_prohibited_zones")


class RestatedBounds(NamedTuple):
    """These rows hold a column and a binary, and their big-M is that column's upper bound."""

    row: Ints
    column: Ints
    # This is the column's coefficient in the row.
    weight: Floats
    binary: Ints
    is_slack_at_one: Mask


def find_restated_bounds(problem: Problem) -> RestatedBounds:
    """Find the rows that repeat a column's upper bound as a big-M, as those of a zone do."""
    rows = problem.rows
    pairs, columns, weights = rows.pairs()
    is_first_binary = np.isin(columns[0], problem.integer)
    column, binary = np.where(is_first_binary, columns[::-1], columns)
    weight, on_binary = np.where(is_first_binary, weights[::-1], weights)
    limit = np.where(weight > 0, rows.upper[pairs], rows.lower[pairs])
    is_slack_at_one = on_binary / weight < 0
    loosest = (limit - on_binary * is_slack_at_one) / weight
    most = problem.upper[column]
    fits = np.isin(binary, problem.integer) & ~np.isin(column, problem.integer)
    fits &= (problem.lower[binary] >= 0) & (problem.upper[binary] <= 1)
    fits &= np.isinf(rows.upper - rows.lower)[pairs] & np.isfinite(most)
    fits &= np.isclose(loosest, most, rtol=1e-9, atol=0.0)
    return RestatedBounds(
        pairs[fits], column[fits], weight[fits], binary[fits], is_slack_at_one[fits]
    )


def find_idle_zone_rows(problem: Problem, values: Floats) -> list[int]:
    """Return the row of each zone, hard or soft, for the side that its binary has not chosen."""
    labels = problem.labels
    rows = [
        row
        for row, label in enumerate(labels)
        if label.family.partition(".")[0] in _ZONE_FAMILIES and isinstance(label.key, tuple)
    ]
    binaries = problem.rows.matrix[rows][:, problem.integer].astype(bool)
    idle = np.where(binaries @ values[problem.integer] > 0.5, "below", "above")
    return [row for row, side in zip(rows, idle, strict=True) if labels[row].key[-1] == side]
