"""The variables beyond the seven quantities, as pandas Series by name."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.piecewise import PiecewiseData

from reservoir_model.formulation.compiler import Compiled
from reservoir_model.formulation.declaration import (
    QUANTITIES,
    Component,
    Model,
    declaration_of,
    exclusive_use,
)
from reservoir_model.system.arrays import Floats

Variables = Mapping[str, "pd.Series[float]"]


def variable_series(compiled: Compiled, values: Floats) -> dict[str, "pd.Series[float]"]:
    """Each by its own index. One that nothing reads, or that is fixed, has its value in the model."""
    families, column_of = list(_families(compiled.model)), dict[int, int]()
    if families:
        column_of = {id(variable): column for column, variable in compiled.variables.items()}
    series = {}
    for family in families:
        numbers = [
            values[column_of[id(entry)]] if id(entry) in column_of else entry.value
            for entry in family.values()
        ]
        index = pd.Index(list(family.keys())) if family.is_indexed() else pd.RangeIndex(1)
        series[family.name] = pd.Series(np.array(numbers, float) + 0.0, index, name=family.name)
    return series


def stated_values(compiled: Compiled, given: Variables | None = None) -> Floats:
    """By column, each transfer's and own variable's value in `given`, or else in the model.

    NaN for any other column, and where there is no value.
    """
    problem, stated = compiled.problem, np.full(compiled.problem.columns, np.nan)
    known: dict[int, dict[Any, float]] = {}
    with exclusive_use(compiled.model):
        for column in np.concatenate([problem.transfers, problem.own.columns]).tolist():
            if (variable := compiled.variables.get(column)) is None:
                continue
            family, value = variable.parent_component(), variable.value
            if id(family) not in known:
                series = (given or {}).get(family.name)
                known[id(family)] = {} if series is None else dict(series.items())
            value = known[id(family)].get(variable.index() if family.is_indexed() else 0, value)
            stated[column] = np.nan if value is None else value
    return stated


def _families(model: Model) -> Iterator[Component]:
    auxiliaries = declaration_of(model).auxiliaries
    built_in = {id(auxiliary.variable.parent_component()) for auxiliary in auxiliaries}
    built_in |= {id(model.component(name)) for name in QUANTITIES}
    for family in model.component_objects(pyo.Var):
        if id(family) not in built_in and not isinstance(family.parent_block(), PiecewiseData):
            yield family
