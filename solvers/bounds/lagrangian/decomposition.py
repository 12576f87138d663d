"""Lagrangian decomposition: dualises the coupling rows, which leaves a problem for each pool."""

from collections.abc import Sequence

import numpy as np

from reservoir_model.base.arrays import Floats
from reservoir_model.problem.intervals import Box

from ...runtime.deadlines import check_deadline
from ...runtime.highs import usable_duals
from ..subproblem import NONE, Subproblem
from .coupling import couple
from .free_terms import find_free_terms
from .functions import find_functions
from .intakes import Intakes
from .machines import hand_over_machines
from .programmes import build_programmes
from .tables import RewardTables, storage_nodes
from .tabulation import Resolution

# With no integers, floods are priced up to so many reservoir-steps, since that slows each move,
_LARGEST_FOR_FLOODS = 1000
# and only where 1 m³/s for a step is at most so many hm³, which is a step of six hours.
_SHORT_STEP = 0.022


def can_decompose(subproblem: Subproblem) -> bool:
    """Return whether every storage, outflow and power has a finite range, as the tables need.

    A range is left open only if the tightening was cut short, or the problem is unbounded.
    """
    box = subproblem.box
    ranges = (
        box[columns]
        for pool in subproblem.pools
        for columns in (pool.storage, pool.outflow, pool.power)
    )
    return all(np.isfinite(ends).all() for ends in ranges)


def _is_small_with_short_steps(subproblem: Subproblem) -> bool:
    volumes = np.array([pool.volume for pool in subproblem.pools])
    return bool(volumes.size <= _LARGEST_FOR_FLOODS and volumes.max() <= _SHORT_STEP)


class Lagrangian:
    """The dual function is the maximum of objective @ x + constant - duals @ (rows - limits).

    The maximum is over each pool's trajectories, over each of the `free` terms, and over the box
    for the `rest` of the columns. On a feasible schedule, duals of the right sign can only add to
    the objective. So the function bounds the problem at any such duals.
    """

    def __init__(
        self,
        subproblem: Subproblem,
        duals: Floats,
        deadline: float = np.inf,
        *,
        detail: float = 1,
        kinks: Sequence[Floats] = (),
        values: Floats | None = None,
    ) -> None:
        """Build the tables from the LP's `duals` on all rows. Raise OutOfTime past the deadline.

        `detail` multiplies the knots of the tables. Flows are priced by pieces between `kinks`.
        The tables of the free terms are finest near `values`.
        """
        self.detail = detail
        self.kinks = len(kinks)
        subproblem, duals, self.set_aside = hand_over_machines(subproblem, duals)
        # The rows with a key from this on are the intakes' own.
        self.stated_rows = len(subproblem.rows)
        intakes = Intakes(subproblem, duals)
        if len(subproblem.integer) or _is_small_with_short_steps(subproblem):
            # In the short steps of such cases, a pool could release vast floods.
            intakes.price_floods()
        if kinks:
            intakes.price_by_pieces(kinks)
        self.subproblem = subproblem = intakes.subproblem
        self.size = intakes.intake.size
        resolution = Resolution.at(detail, self.size)
        by_step = [[pool.outflow, pool.power] for pool in subproblem.pools], intakes.intake
        bases = np.setdiff1d(np.concatenate([storage_nodes(subproblem), *by_step], None), [NONE])
        left_out = np.zeros(subproblem.columns, dtype=bool)
        left_out[subproblem.machine_columns] = True
        expected = subproblem.box.centre
        if values is not None:
            expected[: len(values)] = values[: len(expected)]
        while True:
            check_deadline(deadline)
            functions = find_functions(subproblem, bases, left_out)
            self.is_set_by_pools = functions.base != NONE
            self.is_set_by_pools[subproblem.machine_columns] = True
            self.is_set_by_pools[np.setdiff1d([intakes.ceiling, intakes.loss], [NONE])] = True
            self.free = find_free_terms(subproblem, self.is_set_by_pools, expected, resolution)
            self.is_tabulated = self.is_set_by_pools.copy()
            self.is_tabulated[self.free.columns] = True
            coupling = couple(
                subproblem,
                intakes.duals,
                self.is_tabulated,
                intakes.drowned_powers,
                self.free.bases,
            )
            used = coupling.objective_coefficients != 0
            used[coupling.rows.matrix.indices] = True
            self.tables = RewardTables(intakes, functions.only(used), resolution, deadline)
            unusable = self.tables.unusable
            if not len(unusable):
                break
            left_out[unusable] = True

        balances = coupling.rows.take(np.arange(self.size))
        self.pools = list(build_programmes(self.tables, balances, deadline))
        is_implied = self.tables.implies(coupling.rows)
        is_implied[: self.size] = False
        coupling = coupling.take(~is_implied)
        self.objective_coefficients = coupling.objective_coefficients
        self.constant = coupling.constant
        self.rows = coupling.rows
        self.keys = coupling.keys
        # A dual can have the wrong sign by the solver's tolerance. Its slope would be infinite.
        self.duals = usable_duals(self.rows, coupling.duals)
        box = subproblem.box
        is_rest = used & ~self.is_tabulated
        self.rest = Box(np.where(is_rest, box.lower, 0.0), np.where(is_rest, box.upper, 0.0))
        self._transposed = self.rows.matrix.T.tocsr()

    def reduced_gains(self, duals: Floats) -> Floats:
        """Return each column's objective coefficient, less what the duals charge for it."""
        return np.asarray(self.objective_coefficients - self._transposed @ duals)

    def gain_sizes(self, duals: Floats) -> Floats:
        """Return the size of the terms that each reduced gain is the sum of."""
        return np.asarray(
            np.abs(self.objective_coefficients) + abs(self._transposed) @ np.abs(duals)
        )

    def duals_from(self, other: "Lagrangian", duals: Floats) -> Floats:
        """Return the other's `duals` on the rows that both have, and the LP's on the rest."""
        _, here, there = np.intersect1d(self.keys, other.keys, return_indices=True)
        carried = self.duals.copy()
        carried[here] = duals[there]
        return usable_duals(self.rows, carried)
