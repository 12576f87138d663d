"""Local water values: what one more hm³ of inflow would add, near a given schedule."""

import numpy as np
import pandas as pd

from reservoir_model.system.arrays import Floats

from ..evaluation.schedule import table_by_step
from ..evaluation.search_space import SearchSpace
from .linearisation import Lineariser
from .slp import first_radius


def water_values(space: SearchSpace, values: Floats, deadline: float) -> pd.DataFrame | None:
    """The duals of the water balances, by reservoir and step, in the model's own sense."""
    lineariser = Lineariser(space.lifted, space.may_spill, space.threads)
    values = space.lifted.complete(values)
    radius = first_radius(space, lineariser, values) / 100
    # A limit on a flow's move would take up value that belongs to the water.
    radius[space.problem.inflow.size : space.problem.physical_columns] = np.inf
    steps, blocks = np.arange(space.problem.shape[1]), lineariser.blocks
    found, furthest = np.zeros(space.problem.shape), np.full(len(steps), -1)
    for _ in range(1 + blocks.are_used):
        if (step := lineariser.step(values, radius, deadline)) is None:
            return None
        # Next to a seam, water has fewer places to go than it truly has.
        distance = blocks.distance_from_seams(steps)
        found, furthest = np.where(distance > furthest, step.water_values, found), distance
    return table_by_step(space.problem, {"local_value_per_hm3": space.problem.sense * found + 0.0})
