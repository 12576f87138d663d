"""Local water values: what one more hm³ of inflow would add, near a given schedule."""

import numpy as np

from reservoir_model.system.arrays import Floats

from ..space import SearchSpace
from .linearisation import Lineariser
from .slp import first_radius


def water_values(space: SearchSpace, values: Floats, deadline: float) -> Floats | None:
    """The duals of the water balances, by reservoir and step, in the model's own sense."""
    lineariser = Lineariser(space.lifted, space.may_spill)
    values = space.lifted.complete(values)
    radius = first_radius(space, lineariser, values) / 100
    # A limit on a flow's move would take up value that belongs to the water.
    radius[space.problem.inflow.size : space.problem.physical_columns] = np.inf
    step = lineariser.step(values, radius, deadline)
    return None if step is None else space.problem.sense * step.water_values + 0.0
