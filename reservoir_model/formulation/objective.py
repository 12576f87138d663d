"""The built-in objectives."""

from typing import Any

import pyomo.environ as pyo

from reservoir_model.system.curves import Curve
from reservoir_model.system.layout import Layout
from reservoir_model.system.reservoir import Reservoir
from reservoir_model.system.resolving import resolve_key
from reservoir_model.system.rules import Group
from reservoir_model.system.transfers import Waterway

from .declaration import Auxiliary, Model, Settle, declaration_of
from .limits import net_power
from .physics import rule_from
from .tabulated import CurveExpression
from .water_balance import declare_water_balance


def define_objective(model: Model, layout: Layout) -> None:
    pumps = [pump.name for pump in layout.cascade.pumps]
    model.energy = pyo.Expression(
        expr=sum(
            model.hours[t] / 1000 * model.power[r, t] for r in model.plants for t in model.steps
        )
        - sum(model.hours[t] / 1000 * model.pump_power[p, t] for p in pumps for t in model.steps)
    )
    goal = layout.cascade.objective.maximize
    if goal == "revenue":
        benefit = _define_revenue(model, layout)
    elif goal == "firm_power":
        benefit = _define_lowest_power(model, layout)
    else:
        benefit = model.energy
    benefit = benefit + _value_of_water(model, layout) - _define_start_costs(model, layout)
    model.objective = pyo.Objective(expr=benefit - model.penalty, sense=pyo.maximize)


def _define_revenue(model: Model, layout: Layout) -> Any:
    prices = [layout.price(layout.site(r).reservoir).tolist() for r in layout.plants]
    model.price = pyo.Param(
        model.plants, model.steps, initialize=rule_from(layout.plants, prices), mutable=True
    )
    earned = sum(model.price[r, t] * model.hours[t] * model.power[r, t] for r, t in model.price)
    if pumps := layout.cascade.pumps:
        paid = rule_from(model.pumps, [layout.price(pump).tolist() for pump in pumps])
        model.pump_price = pyo.Param(model.pumps, model.steps, initialize=paid, mutable=True)
        earned -= sum(
            price * model.hours[t] * model.pump_power[p, t]
            for (p, t), price in model.pump_price.items()
        )
    model.revenue = pyo.Expression(expr=earned)
    return model.revenue


def _define_lowest_power(model: Model, layout: Layout) -> Any:
    groups = {group.name: group for group in layout.cascade.groups}
    group = groups.get(layout.cascade.objective.group or "", Group(name="all"))
    model.lowest_power = pyo.Var(domain=pyo.NonNegativeReals)
    model.lowest_power_holds = pyo.Constraint(model.steps)
    for t, power in enumerate(net_power(model, layout, group)):
        model.lowest_power_holds[t] = model.lowest_power <= power
    declaration_of(model).auxiliaries.append(
        Auxiliary(model.lowest_power, Settle.GREATEST, list(model.lowest_power_holds.values()))
    )
    return model.lowest_power


def _define_start_costs(model: Model, layout: Layout) -> Any:
    units = [(site.name, unit) for site in layout.sites for unit in site.reservoir.units]
    if not units:
        return 0
    model.start_costs = pyo.Expression(
        expr=sum(
            u.start_cost * model.unit_start[r, u.name, t] for r, u in units for t in model.steps
        )
    )
    return model.start_costs


def _value_of_water(model: Model, layout: Layout) -> Any:
    """What is left in the pools, what is released or delivered, and what is still on its way."""
    cascade, balance, terms = layout.cascade, declare_water_balance(layout), list[Any]()
    specs: list[Reservoir | Waterway] = [*cascade.reservoirs, *cascade.waterways]
    for spec, flow in zip(specs, balance.flows, strict=False):
        if final := getattr(spec, "final_storage_value", None):
            ends = [model.storage[spec.name, t] for t in layout.horizon.last_steps.tolist()]
            worth = CurveExpression(model, final) if isinstance(final, Curve) else None
            terms += [worth(storage) if worth else final * storage for storage in ends]
        key = "release_value" if flow.quantity == "outflow" else "value"
        per_flow = resolve_key(spec, key, layout.horizon) * balance.volume
        if spec.in_transit_value:
            # Round-off must not leave a value on water that has arrived.
            on_its_way = (1 - balance.volume @ flow.route.shares / balance.volume).round(12)
            per_flow += spec.in_transit_value * on_its_way * balance.volume
            terms.append(spec.in_transit_value * flow.route.never_arrives)
        variable = model.component(flow.quantity)
        terms += [
            value * variable[spec.name, t] for t, value in enumerate(per_flow.tolist()) if value
        ]
    return sum(terms)
