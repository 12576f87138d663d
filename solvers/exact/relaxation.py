"""The LP relaxation: every linear row as it is, and cutting planes around all that is not."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from reservoir_model.formulation.lifting import Lifted
from reservoir_model.formulation.problem import TOLERANCE, Rows
from reservoir_model.system.arrays import Floats

from .envelopes import Planes, planes_for
from .highs import LinearProgram, Outcome, proven_maximum
from .power_hull import PowerHull
from .tightening import Box, linear_rows, tighten

_MOST_ROUNDS = 40
# The rounds end once two in a row have together lowered the bound by less than this share.
_WORTHWHILE_GAIN = 1e-5


@dataclass(frozen=True, eq=False)
class Relaxed:
    """`maximum` is -inf when the problem is proven infeasible, and inf when nothing is proven."""

    maximum: float
    values: Floats | None = None
    finished: bool = True

    @property
    def infeasible(self) -> bool:
        return self.maximum == -np.inf


def relax(lifted: Lifted, deadline: float = np.inf) -> Relaxed:
    lifted = with_tolerance(lifted)
    box = tighten(lifted)
    if box is None:
        return Relaxed(-np.inf)
    cutter = Cutter(lifted, box)
    centre = np.nan_to_num(box.lower, neginf=0.0) / 2 + np.nan_to_num(box.upper, posinf=0.0) / 2
    rows = Rows.stack([linear_rows(lifted), cutter.cuts(centre, every=True)], lifted.columns)
    program = LinearProgram(lifted.gains, rows, box)

    maxima = [proven_maximum(lifted.gains, rows, box, np.zeros(len(rows)))]
    values, finished = None, True
    for _ in range(_MOST_ROUNDS):
        outcome = program.solve(deadline)
        if outcome is Outcome.INFEASIBLE and program.is_proven_infeasible():
            return Relaxed(-np.inf)
        maxima.append(min(maxima[-1], program.proven_maximum()))
        if outcome is not Outcome.SOLVED:
            finished = False
            break
        values = program.values
        size = abs(maxima[-1] + lifted.problem.constant)
        if len(maxima) > 3 and maxima[-3] - maxima[-1] <= _WORTHWHILE_GAIN * size:
            break
        if time.perf_counter() >= deadline:
            finished = False
            break
        cuts = cutter.cuts(values)
        if not len(cuts):
            break
        program.add_rows(cuts)
    return Relaxed(maxima[-1] + lifted.problem.constant, values, finished)


def with_tolerance(lifted: Lifted) -> Lifted:
    """Loosen the limits by the tolerance, so that no proof contradicts a schedule we accept."""
    problem = lifted.problem
    lower, upper = lifted.lower.copy(), lifted.upper.copy()
    limited = slice(problem.inflow.size, problem.physical_columns)
    # The kernel meets a bound of zero exactly, and storage is a gene that stays in its box.
    lower[limited] -= TOLERANCE * (lower[limited] != 0)
    upper[limited] += TOLERANCE * (upper[limited] != 0)
    crossed = (lower > upper) & (lower <= upper + TOLERANCE)
    upper[crossed] = lower[crossed]
    slack = TOLERANCE + lifted.rows.round_off
    slack[: problem.inflow.size] = TOLERANCE * 1e-3
    rows = Rows(lifted.rows.matrix, lifted.rows.lower - slack, lifted.rows.upper + slack)
    return replace(lifted, lower=lower, upper=upper, rows=rows)


class Cutter:
    def __init__(self, lifted: Lifted, box: Box) -> None:
        self._lifted, self._box = lifted, box
        with np.errstate(all="ignore"):
            self._hulls = [PowerHull(lifted, ceiling, box) for ceiling in lifted.head_ceilings]

    def cuts(self, values: Floats, *, every: bool = False) -> Rows:
        """The valid inequalities that `values` breaks; with `every`, all the tightest there."""
        columns, parts = self._lifted.columns, []
        with np.errstate(all="ignore"):
            for planes in self._planes(values):
                noticeable = 1e-6 + 1e-8 * np.abs(values[planes.out])
                varies = self._box.upper[planes.out] - self._box.lower[planes.out] > 1e-8
                wanted = varies & (every | (planes.overshoot(values) > noticeable))
                if wanted.any():
                    parts.append(planes.rows(wanted, columns))
        return Rows.stack(parts, columns)

    def _planes(self, values: Floats) -> Iterator[Planes]:
        for link in self._lifted.links:
            yield from planes_for(link, self._box, values)
        for hull in self._hulls:
            yield hull.planes(values)
