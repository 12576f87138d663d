"""How water moves between reservoirs: the order of the river, and travel times."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .arrays import Floats
from .errors import InputError, located, unknown
from .horizon import HM3_PER_M3S_HOUR, Horizon


def order_from_the_top(downstream: Mapping[str, str | None]) -> list[str]:
    """The names with each after all that flow into it, finishing one branch before the next."""
    upstream: dict[str | None, list[str]] = {name: [] for name in [None, *downstream]}
    for name, below in downstream.items():
        if below not in upstream:
            with located(f"reservoir {name!r}: downstream"):
                raise unknown("reservoir", below, downstream)
        upstream[below].append(name)
    from_the_mouth, pending = [], upstream[None]
    while pending:
        from_the_mouth.append(pending.pop())
        pending += upstream[from_the_mouth[-1]]
    reached = set(from_the_mouth)
    for name in downstream:
        if name not in reached:
            path = [name]
            while path[-1] not in path[:-1]:
                path.append(str(downstream[path[-1]]))
            loop = path[path.index(path[-1]) :]
            raise InputError(
                f"reservoir {loop[0]!r}: downstream: the river runs in a loop: {' -> '.join(loop)}"
            )
    return from_the_mouth[::-1]


@dataclass(frozen=True, eq=False)
class Route:
    """The mean flow arriving in each step is `shares @ outflow + in_transit`."""

    shares: sparse.csr_array
    in_transit: Floats
    # The hm³ from before the start that are still on their way at the end.
    never_arrives: float = 0.0

    def arrivals(self, outflow: Floats) -> Floats:
        return np.asarray(self.shares @ outflow + self.in_transit)


def build_route(horizon: Horizon, travel_hours: float, prior_outflow: float | None) -> Route:
    """Each season starts from the prior outflow. What is on its way at the end never arrives."""
    seasons = np.split(horizon.hours, horizon.seasons)
    routes = [_route_in_season(hours, travel_hours, prior_outflow) for hours in seasons]
    shares = sparse.csr_array(sparse.block_diag([route.shares for route in routes]))
    late = sum(max(travel_hours - hours.sum(), 0.0) for hours in seasons)
    in_transit = np.concatenate([route.in_transit for route in routes])
    return Route(shares, in_transit, float(late * (prior_outflow or 0.0) * HM3_PER_M3S_HOUR))


def _route_in_season(hours: Floats, travel_hours: float, prior_outflow: float | None) -> Route:
    """Delay each step's release by the travel time, and split it between steps by overlap."""
    steps = len(hours)
    if travel_hours == 0:
        return Route(sparse.eye_array(steps, format="csr"), np.zeros(steps))
    clock = np.concatenate([[0.0], np.cumsum(hours)])
    delayed = clock + travel_hours
    cuts = np.union1d(clock, delayed[delayed < clock[-1]])
    middle, length = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts)
    arrives = np.minimum(np.searchsorted(clock, middle), steps) - 1
    left = np.searchsorted(delayed, middle) - 1
    share = length / hours[arrives]
    # Edges that coincide but for round-off leave slivers, which carry no water.
    released = (left >= 0) & (share > 1e-11)
    shares = sparse.csr_array(
        (share[released], (arrives[released], left[released])), shape=(steps, steps)
    )
    before = np.bincount(arrives[left < 0], share[left < 0], minlength=steps)
    return Route(shares, np.asarray(before * (prior_outflow or 0.0), dtype=float))
