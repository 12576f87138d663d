"""The problem to first order around one schedule, as a linear programme in the moves."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from reservoir_model.formulation.lifting import Lifted
from reservoir_model.formulation.links import Link, Sum
from reservoir_model.formulation.problem import Rows, widen
from reservoir_model.system.arrays import Floats, Ints, Mask
from reservoir_model.system.horizon import HM3_PER_M3S_HOUR

from .highs import Basis, LinearProgram, Outcome, row_sizes
from .intervals import Box

# What a unit of violation costs, against the best unit of objective.
_ELASTIC_PRICE = 1e4
_STEEPEST = 1e8
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class Step:
    """`move` has every column's change, to first order."""

    move: Floats
    gain: float
    # Whether the move would meet every limit, to first order.
    restores: bool
    water_values: Floats


class Lineariser:
    """Solves one linearisation after another, each from the basis of the last."""

    def __init__(self, lifted: Lifted, may_spill: Mask) -> None:
        problem = lifted.problem
        self._lifted, self._free = lifted, lifted.free
        is_free = np.zeros(lifted.columns, dtype=bool)
        is_free[self._free] = True

        # The columns whose moves must be limited for the linearisation to hold.
        limited = np.zeros(lifted.columns, dtype=bool)
        limited[[problem.index("storage"), problem.index("outflow")]] = True
        limited[problem.index("turbine_flow")[may_spill]] = True
        for link in problem.links:
            if isinstance(link, Link) and not isinstance(link, Sum):
                for _, inputs in link.edges():
                    limited[inputs] = True
        self.limited: Ints = np.flatnonzero(limited)

        bounded = np.isfinite(lifted.lower) | np.isfinite(lifted.upper)
        self._bounded = np.flatnonzero(bounded & ~is_free)
        self._limited_by_row = np.flatnonzero(limited & ~is_free)
        # Storage moves are measured as flows over a step, which keeps the matrix near unit scale.
        volume = problem.layout.horizon.hours.mean() * HM3_PER_M3S_HOUR
        self._unit = np.where(self._free < problem.inflow.size, volume, 1.0)
        self._binary = np.searchsorted(self._free, problem.binary)
        self._basis: Basis | None = None

    def step(
        self, values: Floats, radius: Floats, deadline: float, *, switches: str = "held"
    ) -> Step | None:
        """The best move within `radius` of `values`, or None if the solver gives none.

        The binary `switches` are "held", "relaxed" to fractions, or "chosen" by a MILP.
        """
        lifted, free = self._lifted, self._free
        jacobian = self._jacobian(values)
        gains = np.asarray(lifted.gains @ jacobian)
        to_lower, to_upper = lifted.lower - values, lifted.upper - values
        # A free column outside its bounds is led back by a row, which can be elastic.
        astray = free[(to_lower[free] > _NEGLIGIBLE) | (to_upper[free] < -_NEGLIGIBLE)]
        activity, by_row = lifted.rows.matrix @ values, self._limited_by_row
        parts = [
            Rows(
                lifted.rows.matrix @ jacobian,
                lifted.rows.lower - activity,
                lifted.rows.upper - activity,
            ),
            Rows(jacobian[self._bounded], to_lower[self._bounded], to_upper[self._bounded]),
            Rows(jacobian[by_row], -radius[by_row], radius[by_row]),
            Rows(jacobian[astray], to_lower[astray], to_upper[astray]),
        ]
        rows = _elastic(Rows.stack(parts, len(free)))
        slacks = rows.matrix.shape[1] - len(free)

        lower = np.maximum(np.minimum(to_lower, 0.0), -radius)[free] / self._unit
        upper = np.minimum(np.maximum(to_upper, 0.0), radius)[free] / self._unit
        if switches == "held":
            lower[self._binary] = upper[self._binary] = 0.0
        price = _ELASTIC_PRICE * (np.abs(gains).max() or 1.0)
        program = LinearProgram(
            np.pad(gains, (0, slacks), constant_values=-price),
            rows,
            Box(np.pad(lower, (0, slacks)), np.pad(upper, (0, slacks), constant_values=np.inf)),
            integers=self._binary if switches == "chosen" else None,
            gain_scale=price / _ELASTIC_PRICE,
            primal_feasibility_tolerance=1e-9,
            mip_max_nodes=200,
            mip_rel_gap=1e-4,
        )
        if self._basis is not None and switches != "chosen":
            program.start_from(self._basis)
        if program.solve(deadline) is not Outcome.SOLVED:
            self._basis = None
            return None
        if switches != "chosen":
            self._basis = program.basis(len(free), len(rows) - len(astray))
        moves, slack = np.split(program.values, [len(free)])
        water_values = program.prices[: lifted.problem.inflow.size].reshape(lifted.problem.shape)
        return Step(jacobian @ moves, float(gains @ moves), slack.sum() < 1e-7, water_values)

    def _jacobian(self, values: Floats) -> sparse.csr_array:
        """How every column changes with the free ones, by the chain rule."""
        columns, count = self._lifted.columns, len(self._free)
        with np.errstate(all="ignore"):
            entries = [entry for link in self._lifted.links for entry in link.slopes(values)]
        out, inputs, slopes = map(np.concatenate, zip(*entries, strict=True))
        slopes = np.nan_to_num(slopes).clip(-_STEEPEST, _STEEPEST)
        direct = sparse.csr_array((slopes, (out, inputs)), shape=(columns, columns))
        total = term = sparse.csr_array(
            (self._unit, (self._free, np.arange(count))), shape=(columns, count)
        )
        while term.nnz:
            term = direct @ term
            total = total + term
        return total


def _elastic(rows: Rows) -> Rows:
    """Give a slack column to each row that not moving would break, so that a move always exists."""
    size = row_sizes(rows.matrix)
    miss = np.maximum(rows.lower, 0.0) + np.minimum(rows.upper, 0.0)
    is_broken = np.abs(miss) > _NEGLIGIBLE * np.minimum(size, 1.0)
    broken, columns = np.flatnonzero(is_broken), rows.matrix.shape[1]
    slacks = sparse.csr_array(
        ((np.sign(miss) * size)[broken], (broken, columns + np.arange(len(broken)))),
        shape=(len(rows), columns + len(broken)),
    )
    return Rows(
        widen(rows.matrix, columns + len(broken)) + slacks,
        np.where(is_broken, rows.lower, np.minimum(rows.lower, 0.0)),
        np.where(is_broken, rows.upper, np.maximum(rows.upper, 0.0)),
    )
