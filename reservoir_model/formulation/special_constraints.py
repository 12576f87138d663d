"""Pyomo's Piecewise blocks, SOS constraints and Expr_if conditions, as rows and as checks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.piecewise import Bound, PiecewiseData

from reservoir_model.system.curves import Curve
from reservoir_model.system.errors import InputError

from .declaration import Component, Model
from .graph import Affine, to_matrix
from .intervals import Box
from .problem import TOLERANCE
from .tightening import row_ranges

# lower <= form <= upper, where the form has no constant.
Row = tuple[Affine, float, float]

# A search keeps this far from where a condition turns, so that round-off cannot turn it. It is
# within the tolerance, so it rules no schedule out.
_MARGIN = 0.2 * TOLERANCE


def curve_blocks(model: Model) -> list[Component]:
    """The Piecewise blocks that are compiled as one curve, in place of their inner variables.

    Any other, such as one with a step, is compiled as the constraints that Pyomo wrote.
    """
    return [
        block
        for block in model.component_data_objects(pyo.Block, active=True)
        if isinstance(block, PiecewiseData)
        and len(block.component_map(pyo.Var))
        and (np.diff(curve_of(block).x) > 0).all()
        and all(part.active for part in block.component_objects(pyo.Constraint))
    ]


def curve_of(block: Component) -> Curve:
    # Pyomo has no public way to a block's points, or to its kind of bound.
    return Curve(np.array(block._domain_pts, float), np.array(block._range_pts, float))


def curve_limits(block: Component) -> tuple[float, float]:
    """On the block's range variable less its curve."""
    kind = block._bound_type
    return -math.inf if kind == Bound.Upper else 0.0, math.inf if kind == Bound.Lower else 0.0


def set_curve_weights(block: Component) -> None:
    """Give values to the inner variables of Pyomo's default representation, SOS2."""
    if (weights := block.component("SOS2_y")) is not None:
        points, at = curve_of(block).x, block.referenced_variables()[0].value
        for weight, heights in zip(weights.values(), np.eye(len(points)), strict=True):
            weight.set_value(float(np.interp(at, points, heights)), skip_validation=True)


def special_excess(component: Component) -> float:
    """By how much the values in the model miss a Piecewise block or an SOS constraint."""
    if isinstance(component, PiecewiseData):
        curve, (x, y) = curve_of(component), (v.value for v in component.referenced_variables())
        (least, most), above = curve_limits(component), y - float(curve(x))
        return float(np.max([curve.x[0] - x, x - curve.x[-1], least - above, above - most, 0.0]))
    sizes, level = np.abs([member.value for member in sos_members(component)]), component.level
    outside = (np.delete(sizes, slice(k, k + level)) for k in range(len(sizes)))
    return float(np.min([others.max(initial=0.0) for others in outside], initial=sizes.sum()))


def sos_members(constraint: Component) -> list[Component]:
    return [member for member, _ in sorted(constraint.get_items(), key=lambda item: item[1])]


def sos_rows(binaries: list[int], level: int) -> Iterator[Row]:
    """Members that are `level` or more places apart are never both nonzero."""
    cliques = [binaries[first::level] for first in range(level)]
    cliques += [
        [binaries[a], binaries[b]]
        for a, b in (combinations(range(len(binaries)), 2) if level > 1 else ())
        if b - a > level and (b - a) % level
    ]
    for clique in cliques:
        yield Affine(dict.fromkeys(clique, 1.0)), -math.inf, 1.0


@dataclass(frozen=True, eq=False)
class Indicator:
    """A binary that is 0 only where `form` is zero; or with `is_sign`, 1 just where it is above."""

    binary: int
    form: Affine
    is_sign: bool

    def rows(self, box: Box, integer: set[int]) -> list[Row]:
        """Big-M rows, from a box that holds every feasible schedule."""
        form, ends = self.form, row_ranges(to_matrix([self.form], len(box.lower)), box)
        low, high = (float(end[0]) + form.constant for end in ends)
        if not (math.isfinite(low) and math.isfinite(high)):
            what = "the condition of Expr_if" if self.is_sign else "each member"
            raise InputError(f"{what} needs a finite range; give its variables bounds")
        if not self.is_sign:
            return [self._between(0.0, max(high, 0.0), -1), self._between(0.0, min(low, 0.0), 1)]
        below, above = _MARGIN * (low < -100 * TOLERANCE), _MARGIN
        if all(column in integer and weight % 1 == 0 for column, weight in form.terms.items()):
            above = form.constant % 1 or 1.0
            below = 1 - above
        return [self._between(-below, high, -1), self._between(low, above, 1)]

    def _between(self, at_zero: float, at_one: float, sign: int) -> Row:
        """The form is at least (sign 1) or at most (-1) a limit that depends on the binary."""
        terms = {column: sign * weight for column, weight in self.form.terms.items()}
        if at_zero != at_one:
            terms[self.binary] = sign * (at_zero - at_one)
        return Affine(terms), sign * (at_zero - self.form.constant), math.inf
