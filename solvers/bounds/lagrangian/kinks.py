"""Chooses the kinks at which prices by pieces meet. Any choice gives a true bound."""

import numpy as np

from reservoir_model.base.arrays import Floats

from ..subproblem import Subproblem

# The first kink is at the schedule. The others lie these shares of the turbines' range from it.
_SHIFTS = (-0.3, 0.3, -0.13, 0.13)
# That range is taken to be at most this many times the schedule's largest outflow.
_WIDEST_RANGE = 2.0


def kinks_around(subproblem: Subproblem, schedule: Floats, count: int) -> list[Floats]:
    """Return so many kinks, each of which is a value for every column."""
    return [schedule, *(_shifted(subproblem, schedule, share) for share in _SHIFTS)][:count]


def _shifted(subproblem: Subproblem, kink: Floats, share: float) -> Floats:
    """Return a kink with each outflow shifted, and wrapped round the turbines' range."""
    shifted = kink.copy()
    upper = subproblem.box.upper
    for pool in subproblem.pools:
        flow = kink[pool.outflow]
        widest = _WIDEST_RANGE * np.abs(flow).max()
        top = np.minimum(upper[pool.turbine_flow], upper[pool.outflow]).clip(None, widest)
        top = np.where(top > 0, np.maximum(top, flow), widest) + 1e-9
        shifted[pool.outflow] = (flow + share * top) % top
    return shifted
