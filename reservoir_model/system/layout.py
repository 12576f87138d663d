"""The river network and its series resolved over the horizon, with the checks that span them."""

from contextlib import AbstractContextManager
from typing import Protocol

import numpy as np

from .arrays import Floats
from .errors import InputError, located, unknown
from .horizon import Horizon
from .reservoir import Reservoir
from .routing import order_from_the_top
from .rules import ControlPoint, Group, Objective
from .site import Site, ordered, resolve_key
from .spec import Spec


class Declared(Protocol):
    """What a layout reads of a Cascade. Cascade builds its own layout, so it cannot be imported."""

    name: str
    notes: tuple[str, ...]
    horizon: Horizon
    reservoirs: tuple[Reservoir, ...]
    groups: tuple[Group, ...]
    control_points: tuple[ControlPoint, ...]
    objective: Objective
    _layout: "Layout"


class Layout:
    """A cascade worked out: who feeds whom, and every series as one value a step."""

    def __init__(self, cascade: Declared) -> None:
        self.cascade, self.horizon = cascade, cascade.horizon
        self.names = [reservoir.name for reservoir in cascade.reservoirs]
        self.index = {name: position for position, name in enumerate(self.names)}
        order = order_from_the_top({r.name: r.downstream for r in cascade.reservoirs})
        self.order = [self.index[name] for name in order]
        self.plants = [reservoir.name for reservoir in cascade.reservoirs if reservoir.has_plant]
        self.sites: list[Site] = []
        for reservoir in cascade.reservoirs:
            with _located_at(reservoir):
                self.sites.append(Site(reservoir, self.horizon))
        self.local_inflow = self._local_inflows()
        self._check_backwater()
        self._check_groups()
        self._check_control_points()
        self._check_objective()

    @staticmethod
    def of(cascade: Declared) -> "Layout":
        return cascade._layout

    def site(self, name: str) -> Site:
        if name not in self.index:
            raise unknown("reservoir", name, self.names)
        return self.sites[self.index[name]]

    def upstream(self, site: Site) -> list[Site]:
        return [other for other in self.sites if other.reservoir.downstream == site.name]

    def members(self, group: Group) -> tuple[str, ...]:
        return group.plants or tuple(self.plants)

    def limits(self, spec: Group | ControlPoint) -> tuple[Floats, Floats]:
        """The floor and the ceiling of a group's power or of the flow at a control point."""
        low_key, high_key = spec.limit_keys
        low = resolve_key(spec, low_key, self.horizon, signed=False)
        high = resolve_key(spec, high_key, self.horizon, signed=False, unlimited=True)
        return ordered(spec, low_key, low, high_key, high, self.horizon), high

    def price(self, reservoir: Reservoir) -> Floats:
        owner = self.cascade.objective if reservoir.price is None else reservoir
        with _located_at(owner):
            return resolve_key(owner, "price", self.horizon)

    def _local_inflows(self) -> Floats:
        given = []
        for reservoir in self.cascade.reservoirs:
            with _located_at(reservoir):
                key = "inflow" if reservoir.natural_flow is None else "natural_flow"
                given.append(resolve_key(reservoir, key, self.horizon))
        local = np.array(given)
        for position, site in enumerate(self.sites):
            for above in self.upstream(site) if site.reservoir.natural_flow is not None else ():
                if above.reservoir.natural_flow is None:
                    raise InputError(
                        f"reservoir {site.name!r}: natural_flow: local inflow is this total less "
                        f"the totals just upstream, but {above.name!r} has no natural_flow"
                    )
                local[position] -= given[self.index[above.name]]
        return local

    def _check_backwater(self) -> None:
        for reservoir in self.cascade.reservoirs:
            if reservoir.backwater and not self.site(str(reservoir.downstream)).reservoir.has_level:
                raise InputError(
                    f"reservoir {reservoir.name!r}: backwater: "
                    f"{reservoir.downstream!r} has neither a level nor a level_storage curve"
                )

    def _check_groups(self) -> None:
        for group in self.cascade.groups:
            with _located_at(group):
                self.limits(group)
                with located("plants"):
                    if not self.members(group):
                        raise InputError("the cascade has no plant")
                    for name in group.plants:
                        if not self.site(name).reservoir.has_plant:
                            raise InputError(f"{name!r} has no plant")

    def _check_control_points(self) -> None:
        for point in self.cascade.control_points:
            with _located_at(point):
                self.limits(point)
                resolve_key(point, "inflow", self.horizon)
                with located("below"):
                    for name in point.below:
                        passes = name
                        while passes := self.site(passes).reservoir.downstream or "":
                            if passes in point.below:
                                raise InputError(
                                    f"{name!r} flows into {passes!r}, so its water counts twice"
                                )

    def _check_objective(self) -> None:
        objective = self.cascade.objective
        with located("objective"):
            resolve_key(objective, "price", self.horizon)
            groups = [group.name for group in self.cascade.groups]
            if objective.group is not None and objective.group not in groups:
                raise unknown("group", objective.group, groups)
            if objective.maximize == "firm_power" and not self.plants:
                raise InputError("the cascade has no plant, so it has no firm power")
        for reservoir in self.cascade.reservoirs:
            with _located_at(reservoir):
                resolve_key(reservoir, "release_value", self.horizon)
                resolve_key(reservoir, "price", self.horizon)
                if objective.maximize != "revenue" and reservoir.price is not None:
                    raise InputError('price counts only with [objective] maximize = "revenue"')
                priced = reservoir.price is not None or objective.price is not None
                if objective.maximize == "revenue" and reservoir.has_plant and not priced:
                    raise InputError("revenue needs a price, here or in [objective]")


def _located_at(spec: Spec) -> AbstractContextManager[None]:
    name = getattr(spec, "name", None)
    return located(spec.kind if name is None else f"{spec.kind} {name!r}")
