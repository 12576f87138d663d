"""Flood risk and power generation risk, after Zhou et al. (2018), Eqs. 1 and 2."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from reservoir_model.system.arrays import Floats
from reservoir_model.system.errors import InputError, located
from reservoir_model.system.layout import Layout
from reservoir_model.system.site import Site

from .declaration import Model, declaration_of


@dataclass(frozen=True, eq=False)
class Risk:
    """The worst step's `constant` + `weight` x the sum of a quantity over some reservoirs."""

    name: str
    reservoirs: tuple[str, ...]
    layout: Layout = field(repr=False)
    quantity: str = field(repr=False)
    weight: Floats = field(repr=False)
    constant: Floats = field(repr=False)
    # A risk below this counts as this.
    floor: float = field(repr=False)


def flood_risk(model: Model, reservoirs: Iterable[str] | None = None) -> Risk:
    """The share of the room above the flood limits that is filled in the worst step, or 0.

    By default over all reservoirs that have a `flood_limit`. An objective for `pareto`.
    """
    layout = declaration_of(model).layout
    with located("flood_risk"):
        limited = [site.name for site in layout.sites if site.flood_pool is not None]
        sites = _chosen(layout, "reservoirs", reservoirs, limited, "flood_limit")
        limit, top = np.sum([site.flood_pool for site in sites if site.flood_pool], axis=0)
        weight = _share_of(top - limit, "flood_limit is at the top of the pool in every step")
    names = tuple(site.name for site in sites)
    return Risk("flood_risk", names, layout, "storage", weight, -weight * limit, 0.0)


def power_risk(model: Model, plants: Iterable[str] | None = None) -> Risk:
    """The shortfall from `capacity` in the worst step, as a share of `capacity` less `min_power`.

    By default over all plants. An objective for `pareto`.
    """
    layout = declaration_of(model).layout
    with located("power_risk"):
        sites = _chosen(layout, "plants", plants, layout.plants, "plant")
        for site in sites:
            if not np.isfinite(site.limits.get("capacity", np.inf)).all():
                raise InputError(f"reservoir {site.name!r}: capacity: needed in every step")
        most = np.sum([site.limits["capacity"] for site in sites], axis=0)
        least = sum(site.limits.get("min_power", 0.0) for site in sites)
        weight = _share_of(most - least, "min_power equals capacity in every step")
    names = tuple(site.name for site in sites)
    return Risk("power_risk", names, layout, "power", -weight, weight * most, -np.inf)


def _chosen(
    layout: Layout, key: str, given: Iterable[str] | None, eligible: list[str], needed: str
) -> list[Site]:
    if given is None:
        if not eligible:
            raise InputError(f"no reservoir has a {needed}")
        given = eligible
    with located(key):
        names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
        if not names or not all(isinstance(name, str) for name in names):
            raise InputError(f"expected a list of one or more names, got {given!r}")
        sites = [layout.site(name) for name in names]
        for name in names:
            if name not in eligible:
                raise InputError(f"{name!r} has no {needed}")
            if names.count(name) > 1:
                raise InputError(f"{name!r} is given twice")
    return sites


def _share_of(span: Floats, why_empty: str) -> Floats:
    """One over the span. A step with no span carries no risk."""
    has_span = span > 1e-9
    if not has_span.any():
        raise InputError(f"{why_empty}, so the risk is undefined")
    return np.asarray(has_span / np.where(has_span, span, 1.0))
