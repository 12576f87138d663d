"""Finds the hard ramp limits among a problem's rows, the user's own included, for the repair."""

from typing import NamedTuple

import numpy as np

from reservoir_model.formulation.problem import Problem
from reservoir_model.system.arrays import Floats, Ints


class Ramp(NamedTuple):
    """By reservoir and step, the largest fall and rise since the step before; and their rows."""

    fall: Floats
    rise: Floats
    rows: Ints


def find_ramp(problem: Problem, quantity: str) -> Ramp:
    rows = problem.general_rows
    pairs, (earlier, later), (on_earlier, on_later) = rows.pairs()
    place = later - problem.index(quantity)[0, 0]
    fits = (later == earlier + 1) & (on_earlier == -on_later)
    fits &= (place > 0) & (place < problem.inflow.size)
    fits &= ~problem.balance.opens[place % problem.shape[1]]
    pairs, place, weight = pairs[fits], place[fits], on_later[fits]
    least, most = np.sort([rows.lower[pairs] / weight, rows.upper[pairs] / weight], axis=0)
    fall, rise = np.full((2, problem.inflow.size), np.inf)
    np.minimum.at(fall, place, -least)
    np.minimum.at(rise, place, most)
    return Ramp(fall.reshape(problem.shape), rise.reshape(problem.shape), pairs)
