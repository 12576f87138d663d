"""Local water values and shadow prices: the duals of the model, linearised at a schedule."""

from dataclasses import replace

import numpy as np
import pandas as pd

from reservoir_model.base.arrays import Floats, Mask
from reservoir_model.problem.lifting import Lifted
from reservoir_model.problem.problem import Problem
from reservoir_model.problem.rows import Rows
from reservoir_model.problem.structure.big_ms import find_idle_zone_rows

from ..evaluation.duals import Duals, water_value_table
from ..evaluation.search_space import SearchSpace
from ..runtime.multipliers import Multipliers
from .blocks import Blocks
from .implied_floors import without_implied_floors
from .kinks import Kinks, find_kinks, with_both_slopes
from .linearisation import Bases, Lineariser, is_quick_to_linearise
from .slp import first_radius

# After so many LPs, any kinks that are left get one slope only.
_MOST_PASSES = 5
# Even a column that the limits hold fast may move by this, in m³/s for one step or in its own
# unit. Otherwise the trust region would take up the price of those limits.
_LEAST_RADIUS = 0.05

# Up to so many reservoir-steps an LP is quick, and can confirm each gain with its limit eased.
_LARGEST_FOR_AN_LP = 3000

# These are the amounts by which rows and columns are eased, as `Duals.when_eased` takes them.
_Easing = tuple[Floats, Floats]


def local_duals(
    space: SearchSpace, values: Floats, deadline: float, multipliers: Multipliers | None = None
) -> Duals | None:
    """Return the duals at a feasible schedule, or None if their LP is not solved in time.

    A large case needs no LP if Newton's method has left sharp `multipliers` for that schedule.
    """
    is_quick = is_quick_to_linearise(space.lifted, _LARGEST_FOR_AN_LP)
    if multipliers and multipliers.are_sharp and not is_quick:
        return _as_duals(space.problem, multipliers.rows, multipliers.bounds)
    lifted = _with_slack_big_ms(without_implied_floors(space.lifted))
    values = lifted.complete(values)
    lifted = _without_idle_zone_rows(lifted, values)
    program = _DualProgram(space, lifted, values, find_kinks(lifted, values), Bases())
    solved = _solve_dropping_kinks(program, None, deadline)
    if solved is None:
        return None
    duals, program = solved

    def when_eased(by_row: Floats, by_column: Floats) -> Duals | None:
        # A small easing seldom changes which kinks hold, so the last programme is used again.
        eased = _solve_dropping_kinks(program, (by_row, by_column), deadline)
        return None if eased is None else eased[0]

    return replace(duals, when_eased=when_eased)


def _as_duals(problem: Problem, of_rows: Floats, of_columns: Floats) -> Duals:
    """Return the problem's duals, from those of the lifted problem's rows and columns."""
    water, general = np.split(of_rows, [problem.inflow.size])
    rows = np.zeros(len(problem.rows))
    # The rows of big-Ms and of kinks come last, and are no limits.
    rows[~problem.is_bound] = general[: (~problem.is_bound).sum()]
    return Duals(water.reshape(problem.shape), rows, of_columns[: problem.columns])


class _DualProgram:
    """This is the model linearised at a schedule, with both slopes at each of its `kinks`."""

    def __init__(
        self, space: SearchSpace, lifted: Lifted, values: Floats, kinks: Kinks, bases: Bases
    ) -> None:
        self._space = space
        self._lifted = lifted
        self._values = values
        self._kinks = kinks
        self._bases = bases
        self._widened, self._past_knot = with_both_slopes(lifted, kinks)
        self._widened_values = self._widened.complete(values)
        new_columns_like = np.append(kinks.out, np.unique(kinks.out))
        blocks = Blocks(lifted).with_more(new_columns_like, kinks.out)
        self._lineariser = Lineariser(self._widened, space.may_spill, space.threads, bases, blocks)
        self._radii = self._radius(self._lineariser)

    def with_kinks(self, chosen: Mask) -> "_DualProgram":
        kinks = self._kinks[chosen]
        return _DualProgram(self._space, self._lifted, self._values, kinks, self._bases)

    def solve(self, easing: _Easing | None, deadline: float) -> tuple[Duals, Mask] | None:
        """Return the duals, and the kinks that the LP claims to pass further than it does."""
        problem, values = self._space.problem, self._widened_values
        lineariser = self._lineariser
        if easing is not None:
            lineariser = lineariser.with_limits(self._eased(*easing))
        blocks = lineariser.blocks

        steps = np.append(blocks.row_steps, blocks.column_steps)
        duals = np.zeros(len(steps))
        best_distance = np.full(len(steps), -1)
        is_overstated = np.zeros(len(self._kinks), dtype=bool)
        for _ in range(2 if blocks.are_used else 1):
            step = lineariser.step(values, self._radii, deadline, is_feasible=True)
            if step is None:
                return None
            moved = values + step.move
            is_overstated |= moved[self._past_knot] > self._kinks.passed(moved) + 1e-6
            # Next to a seam, water has fewer places to go than it truly has.
            distance = blocks.distance_from_seams(steps)
            new_duals = np.append(step.row_duals, step.bound_duals)
            duals = np.where(distance > best_distance, new_duals, duals)
            best_distance = distance
        return _as_duals(problem, *np.split(duals, [len(blocks.row_steps)])), is_overstated

    def _eased(self, by_row: Floats, by_column: Floats) -> Lifted:
        problem, widened = self._space.problem, self._widened
        rows = widened.rows
        by_row = by_row[:, ~problem.is_bound]
        later_rows = len(rows) - problem.inflow.size - by_row.shape[1]
        by_row = np.pad(by_row, ((0, 0), (problem.inflow.size, later_rows)))
        by_column = np.pad(by_column, ((0, 0), (0, widened.columns - problem.columns)))
        return replace(
            widened,
            rows=Rows(rows.matrix, rows.lower - by_row[0], rows.upper + by_row[1]),
            lower=widened.lower - by_column[0],
            upper=widened.upper + by_column[1],
        )

    def _radius(self, lineariser: Lineariser) -> Floats:
        problem, columns = self._space.problem, self._widened.columns
        radius = np.full(columns, np.inf)
        radius[: self._lifted.columns] = first_radius(self._space, lineariser, self._values) / 100
        least = np.full(columns, _LEAST_RADIUS)
        least[problem.index("storage")] *= problem.balance.volume
        radius = np.maximum(radius, least)
        # A limit on a flow's move would take up value that belongs to the water.
        radius[problem.inflow.size : problem.physical_columns] = np.inf
        return np.asarray(radius)


def _solve_dropping_kinks(
    program: _DualProgram, easing: _Easing | None, deadline: float
) -> tuple[Duals, _DualProgram] | None:
    """Return the duals and the programme that gave them, or None if time runs out.

    An LP cannot hold a kink that it pays to pass. No optimum rests on such a kink, so it is dropped
    and the LP is solved again.
    """
    passes = 1
    while True:
        solved = program.solve(easing, deadline)
        if solved is None:
            return None
        duals, is_overstated = solved
        if not is_overstated.any():
            return duals, program
        passes += 1
        program = program.with_kinks(~is_overstated & (passes < _MOST_PASSES))


def _with_slack_big_ms(lifted: Lifted) -> Lifted:
    """Widen the big-Ms. They follow from the limits, and would take those limits' prices."""
    problem = lifted.problem
    if problem.indicators is None:
        return lifted
    low, high = problem.indicator_ranges
    room = 1 + np.abs(high - low)
    widened = problem.indicators.big_m_rows(low - room, high + room, problem.columns)
    stated = lifted.rows.take(np.arange(len(lifted.rows) - len(problem.big_m_rows)))
    return replace(lifted, rows=Rows.stack([stated, widened], lifted.columns))


def _without_idle_zone_rows(lifted: Lifted, values: Floats) -> Lifted:
    """Drop the ceiling of each soft zone that the power is above.

    That row only repeats the capacity, and would cap the capacity's gain at the zone's penalty.
    """
    problem, rows = lifted.problem, lifted.rows
    # The lifted rows begin with the water balance, and leave out those that became bounds.
    lifted_row = problem.inflow.size + np.cumsum(~problem.is_bound) - 1
    upper = rows.upper.copy()
    for row in find_idle_zone_rows(problem, values):
        label = problem.labels[row]
        if label.family.startswith("soft_") and label.key[-1] == "below":
            upper[lifted_row[row]] = np.inf
    return replace(lifted, rows=replace(rows, upper=upper))


def water_values(space: SearchSpace, values: Floats, deadline: float) -> pd.DataFrame | None:
    """Return the table of water values, for a caller that needs no other dual."""
    duals = local_duals(space, values, deadline)
    return None if duals is None else water_value_table(space.problem, duals)
