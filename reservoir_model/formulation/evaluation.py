"""Evaluates Pyomo expressions as `pyo.value` does, but faster on the commonest nodes."""

import math
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from pyomo.core import expr
from pyomo.core.base.expression import ScalarExpression
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData

from .declaration import Model, declaration_of

Evaluate = Callable[[Any], float]


def evaluator(model: Model) -> Evaluate:
    """It gives NaN where an expression is undefined, as the logarithm of a negative number is."""
    callbacks = {call.name: callback for call, callback in declaration_of(model).calls}

    def value(node: Any) -> Any:
        kind = type(node)
        if kind is VarData or kind is ParamData:
            return node.value
        if kind is float or kind is int:
            return node
        if kind is expr.MonomialTermExpression or kind is expr.ProductExpression:
            left, right = node.args
            return value(left) * value(right)
        if kind is expr.LinearExpression or kind is expr.SumExpression:
            return sum(map(value, node.args))
        if kind is expr.NegationExpression:
            return -value(node.args[0])
        if kind is expr.AbsExpression:
            return abs(value(node.args[0]))
        if kind is ScalarExpression:
            return value(node.expr)
        if kind is expr.ExternalFunctionExpression and (
            callback := callbacks.get(node.getname(fully_qualified=True))
        ):
            # Pyomo appends the function's own number to the arguments.
            return callback(*map(value, node.args[:-1]))
        return pyo.value(node, exception=False)

    def evaluate(expression: Any) -> float:
        try:
            try:
                return float(value(expression))
            except RecursionError:
                return float(pyo.value(expression, exception=False))
        except (ArithmeticError, TypeError, ValueError):
            return math.nan

    return evaluate
