"""The built-in objectives."""

from typing import Any

import pyomo.environ as pyo

from reservoir_model.system.horizon import HM3_PER_M3S_HOUR
from reservoir_model.system.layout import Layout
from reservoir_model.system.site import resolve_key

from .declaration import Auxiliary, Model, Settle, declaration_of
from .physics import rule_from


def define_objective(model: Model, layout: Layout) -> None:
    model.energy = pyo.Expression(
        expr=sum(
            model.hours[t] / 1000 * model.power[r, t] for r in model.plants for t in model.steps
        )
    )
    goal = layout.cascade.objective.maximize
    if goal == "revenue":
        benefit = _define_revenue(model, layout)
    elif goal == "firm_power":
        benefit = _define_lowest_power(model, layout)
    else:
        benefit = model.energy
    model.objective = pyo.Objective(
        expr=benefit + _value_of_water(model, layout) - model.penalty, sense=pyo.maximize
    )


def _define_revenue(model: Model, layout: Layout) -> Any:
    prices = [layout.price(layout.site(r).reservoir).tolist() for r in layout.plants]
    model.price = pyo.Param(
        model.plants, model.steps, initialize=rule_from(layout.plants, prices), mutable=True
    )
    model.revenue = pyo.Expression(
        expr=sum(model.price[r, t] * model.hours[t] * model.power[r, t] for r, t in model.price)
    )
    return model.revenue


def _define_lowest_power(model: Model, layout: Layout) -> Any:
    groups = {group.name: layout.members(group) for group in layout.cascade.groups}
    plants = groups.get(layout.cascade.objective.group or "", layout.plants)
    model.lowest_power = pyo.Var(domain=pyo.NonNegativeReals)
    model.lowest_power_holds = pyo.Constraint(model.steps)
    for t in model.steps:
        model.lowest_power_holds[t] = model.lowest_power <= sum(model.power[r, t] for r in plants)
    declaration_of(model).auxiliaries.append(
        Auxiliary(model.lowest_power, Settle.GREATEST, list(model.lowest_power_holds.values()))
    )
    return model.lowest_power


def _value_of_water(model: Model, layout: Layout) -> Any:
    volume = layout.horizon.hours * HM3_PER_M3S_HOUR
    terms = []
    for reservoir in layout.cascade.reservoirs:
        r = reservoir.name
        if reservoir.final_storage_value:
            ends = layout.horizon.last_steps.tolist()
            terms += [reservoir.final_storage_value * model.storage[r, last] for last in ends]
        per_flow = (resolve_key(reservoir, "release_value", layout.horizon) * volume).tolist()
        terms += [value * model.outflow[r, t] for t, value in enumerate(per_flow) if value]
    return sum(terms)
