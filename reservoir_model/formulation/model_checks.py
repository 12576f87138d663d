"""Refuses edits to a model that no solver here could honour, and says what to do instead."""

import numpy as np
import pyomo.environ as pyo

from reservoir_model.system.errors import InputError
from reservoir_model.system.values import exceeds

from .declaration import QUANTITIES, Component, Model, declaration_of
from .physics import NEVER_NEGATIVE
from .problem import Problem

_UNDERSTOOD = (
    pyo.Block,
    pyo.BuildAction,
    pyo.BuildCheck,
    pyo.Constraint,
    pyo.Expression,
    pyo.ExternalFunction,
    pyo.Objective,
    pyo.Param,
    pyo.RangeSet,
    pyo.Set,
    pyo.SetOf,
    pyo.Suffix,
    pyo.Var,
)


def check_laws(model: Model) -> None:
    if not model.active:
        raise InputError("the model is deactivated; call model.activate()")
    for quantity in (*QUANTITIES, "inflow"):
        if model.component(quantity) is None:
            raise InputError(f"{quantity}: was deleted from the model; build the model again")
    for law, expression in declaration_of(model).physics:
        family = law.parent_component()
        if family is None or family.parent_block() is not model:
            raise InputError("a physical law was deleted from the model; build the model again")
        if not law.active or law.expr is not expression:
            raise InputError(
                f"{law.name}: a physical law cannot be changed or deactivated. Change the cascade "
                "and build the model again, or set model.inflow"
            )


def check_components(model: Model) -> None:
    for component in model.component_objects(active=True):
        if component.ctype not in _UNDERSTOOD:
            raise InputError(
                f"{component.name}: a {component.ctype.__name__} cannot be compiled. Write it as "
                "an ordinary Constraint on the model's variables, or deactivate it"
            )


def single_objective(model: Model) -> Component:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if not objectives:
        raise InputError("the model has no active objective; activate one, or add one")
    if len(objectives) > 1:
        names = ", ".join(objective.name for objective in objectives)
        raise InputError(
            f"the model has several active objectives ({names}); deactivate all but one"
        )
    return objectives[0]


def check_ranges(problem: Problem, variables: list[Component]) -> None:
    """Bounds may be loosened, but not past what the physics covers."""
    for column in np.flatnonzero(np.isnan(problem.lower) | np.isnan(problem.upper)):
        raise InputError(f"{variables[column].name}: a bound is NaN")
    lower, upper = problem.box
    for quantity in NEVER_NEGATIVE:
        columns = problem.index(quantity).ravel()
        for column in columns[lower[columns] < 0]:
            raise InputError(f"{variables[column].name}: its lower bound must be 0 or more")
    for site, columns in zip(problem.layout.sites, problem.index("storage"), strict=True):
        least, most = site.storage_range
        for column in columns[upper[columns] == np.inf]:
            raise InputError(f"{variables[column].name}: needs a hard upper bound")
        for column in columns[exceeds(least, lower[columns]) | exceeds(upper[columns], most)]:
            raise InputError(
                f"{variables[column].name}: its bounds must stay between {least:g} and {most:g} "
                "hm³, since curves are never extrapolated. Extend its level_storage instead"
            )
    for site, columns in zip(problem.layout.sites, problem.index("turbine_flow"), strict=True):
        for column in () if site.reservoir.has_plant else columns[upper[columns] > 0]:
            raise InputError(f"{variables[column].name}: must stay 0, since there is no plant")
