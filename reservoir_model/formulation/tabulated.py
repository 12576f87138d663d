"""Curves and hill charts as exact Pyomo expressions."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from reservoir_model.system.curves import Curve, HillChart

from .declaration import Model, declaration_of

# Written out, a curve costs one term per point in every step. Past this it is called instead.
LONGEST_WRITTEN_CURVE = 64


class CurveCall:
    """A long curve as the callback of a Pyomo ExternalFunction."""

    def __init__(self, curve: Curve) -> None:
        self.curve = curve

    def __call__(self, at: float) -> float:
        return float(self.curve(at))


class CurveExpression:
    """Writes a curve as a line plus one absolute value for each kink, which needs no binaries."""

    def __init__(self, model: Model, curve: Curve) -> None:
        self._curve = curve
        knots, changes = curve.kinks
        self._call = None
        if len(knots) > LONGEST_WRITTEN_CURVE and not declaration_of(model).portable:
            self._call = pyo.ExternalFunction(CurveCall(curve))
            count = len(model.component_map(pyo.ExternalFunction))
            model.add_component(f"long_curve_{count}", self._call)
        self._kinks = list(zip(knots.tolist(), (changes / 2).tolist(), strict=True))
        self._slope = (curve.slope_below + curve.slope_above) / 2
        at_first_point = self._slope * curve.x[0] + np.abs(curve.x[0] - knots) @ changes / 2
        self._intercept = float(curve.y[0] - at_first_point)

    def __call__(self, at: Any) -> Any:
        if isinstance(at, float):
            return float(self._curve(at))
        if self._call is not None:
            return self._call(at)
        terms = [weight * abs(at - knot) for knot, weight in self._kinks]
        if self._slope:
            terms.append(self._slope * at)
        return sum(terms, self._intercept)


def hill_chart_expression(chart: HillChart, flow: Any, head: Any) -> Any:
    """Bilinear interpolation, as the chart's second differences times ramps from 0 to 1."""
    by_flow, by_head = _ramps(chart.flow.tolist(), flow), _ramps(chart.head.tolist(), head)
    differences = np.diff(np.diff(chart.values, axis=0, prepend=0), axis=1, prepend=0).tolist()
    return sum(
        flow_ramp * sum(step * ramp for step, ramp in zip(row, by_head, strict=True) if step)
        for flow_ramp, row in zip(by_flow, differences, strict=True)
    )


def _ramps(axis: list[float], at: Any) -> list[Any]:
    distance = [abs(at - point) for point in axis]
    return [1.0] + [
        0.5 + (distance[i] - distance[i + 1]) / (2 * (axis[i + 1] - axis[i]))
        for i in range(len(axis) - 1)
    ]
