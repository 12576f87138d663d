"""Says what keeps a gap wide, and what would narrow it.

The LP's solution misses each nonlinear term by some amount, and its duals put a price on that. What
the model's own terms leave over is put down to integers, zones or head. This proves nothing.
"""

from collections import defaultdict

import numpy as np

from reservoir_model.base.arrays import Ints
from reservoir_model.compiler.compiler import Compiled
from reservoir_model.problem.black_boxes import black_box_names
from reservoir_model.problem.links import Link
from reservoir_model.problem.structure.spillways import find_spillways

from .lagrangian.rounds import DualRounds
from .proof import Bound, gap_of, is_near_zero
from .prover import Prover
from .subproblem import NONE

# A gap is explained from this size on.
_WIDE_GAP = 5e-3
# A cause is named if it has this share of the gap.
_LEAST_SHARE = 0.25
# A row magnifies the error in power if it pays this share of all that power is paid.
_LEAST_SHARE_OF_THE_PRICE = 0.2
# An integer that is further than this from a whole number is a fraction.
_LEAST_FRACTION = 1e-3


def explain_gap(
    compiled: Compiled,
    prover: Prover,
    proof: Bound,
    objective: float,
    target_gap: float,
    *,
    is_polished: bool,
) -> list[str]:
    """Return a note on the gap of a feasible schedule if that is wide, and else none."""
    gap = gap_of(objective, proof)
    boxes = ", ".join(black_box_names(compiled.problem))
    if boxes and proof.value is None:
        return [f"There is no bound, since a proof must leave out the black box {boxes}."]
    if boxes:
        return [f"The bound leaves out the black box {boxes}, which may explain any gap."]
    if gap is None or proof.value is None or gap <= max(_WIDE_GAP, target_gap):
        return []
    opening = f"The gap of {gap:.3g}" if is_near_zero(objective, proof) else f"The gap of {gap:.1%}"
    if not is_polished:
        return [f"{opening} may be this method's own. To tell, run hybrid from this schedule."]
    if not proof.finished and proof.relaxation == "lp":
        return [f"{opening} is that of a proof that was cut short. More time would narrow it."]
    if prover.rounds is None:
        return []
    causes = _Causes(compiled, prover.rounds, proof.relaxation)
    return [" ".join([f"{opening} is wide.", *causes.sentences(abs(proof.value - objective))])]


class _Causes:
    """This puts the distance between a bound and a schedule down to parts of the model."""

    def __init__(self, compiled: Compiled, rounds: DualRounds, relaxation: str) -> None:
        relaxed = rounds.relaxed
        assert relaxed.subproblem and relaxed.duals is not None and relaxed.values is not None
        self._compiled = compiled
        self._subproblem = relaxed.subproblem
        self._duals = relaxed.duals
        self._values = relaxed.values
        self._bound = rounds.best
        self._relaxation = relaxation
        self._holders = _holders(compiled)
        problem = compiled.problem
        # The stated rows of a subproblem come after the water balances.
        stated = enumerate(np.flatnonzero(~problem.is_bound).tolist(), problem.inflow.size)
        self._families = {row: problem.labels[label].family for row, label in stated}

    def sentences(self, distance: float) -> list[str]:
        """Return a sentence for each large cause, with what would narrow it."""
        gains = self._gains_by_holder()
        names = sorted(gains, key=gains.__getitem__, reverse=True)
        sentences = [
            f"The bound can only enclose a nonlinear term of {name}; "
            "tighter bounds on the variables in that term would narrow the gap."
            for name in names
            if gains[name] >= _LEAST_SHARE * distance
        ]
        if not sentences or distance - sum(gains.values()) >= _LEAST_SHARE * distance:
            sentences.append(self._on_integers() or self._on_spillways() or self._on_pools())
        return sentences

    def _gains_by_holder(self) -> dict[str, float]:
        """Return what the LP gains by missing the terms of the objective and of each constraint."""
        subproblem = self._subproblem
        entries = subproblem.rows.matrix.tocoo()
        is_around = subproblem.owners[entries.row] == entries.col
        paid = is_around * self._duals[entries.row] * entries.data
        prices = np.bincount(entries.col, paid, subproblem.columns)
        is_exact = self._bound.dual.is_set_by_pools
        gains: dict[str, float] = defaultdict(float)
        for link in subproblem.links:
            with np.errstate(all="ignore"):
                gained = prices[link.out] * (self._values[link.out] - link.evaluate(self._values))
            counts = (gained > 0) & ~is_exact[link.out]
            for column, gain in zip(link.out[counts].tolist(), gained[counts], strict=True):
                if column in self._holders:
                    gains[self._holders[column]] += gain
        return gains

    def _on_integers(self) -> str | None:
        """Return a sentence on the integers that the bound leaves as fractions, if any."""
        integer = self._compiled.problem.integer
        integer = integer[~self._bound.dual.is_set_by_pools[integer]]
        values = self._values[integer]
        fractions = integer[np.abs(values - values.round()) > _LEAST_FRACTION]
        names = dict.fromkeys(
            "Expr_if or an SOS" if variable is None else variable.parent_component().name
            for variable in map(self._compiled.variables.get, fractions.tolist())
        )
        if not names:
            return None
        return f"The bound lets {', '.join(names)} be partly on; {self._cure('milp')}."

    def _on_spillways(self) -> str | None:
        """Return a sentence on the spillways whose ratings have a price in the LP, if any."""
        problem = self._compiled.problem
        priced = {family for row, family in self._families.items() if self._duals[row]}
        # A limit on a spillway's gates is a row of `max_spill`.
        if not priced & {"spillway", "max_spill"} or not find_spillways(problem).is_open.any():
            return None
        return (
            "The bound can mix high and low levels, and so misjudge the flow over a spillway; "
            "narrower limits on level may help."
        )

    def _on_pools(self) -> str:
        """Return a sentence on what the pools gain by mixing schedules, and what magnifies that."""
        cure = self._cure("tight")
        if not self._bound.dual.tables.power.allowed.all():
            return f"The bound can mix schedules on either side of a prohibited zone; {cure}."
        cause = "The bound overstates how much power the head gives"
        if self._compiled.problem.has_custom_power.any():
            cause = "The bound overstates the power of some plants"
        if magnifier := self._magnifier():
            cause += f", and {magnifier} magnifies that"
        return f"{cause}; narrower limits on level would help, and {cure}."

    def _magnifier(self) -> str | None:
        """Return the limit or the term that pays the most for power, if it pays much."""
        problem = self._compiled.problem
        subproblem = self._subproblem
        powers = problem.index("power").ravel()
        power = np.abs(self._values[powers])
        paid = np.abs(self._duals) * (abs(subproblem.rows.matrix[:, powers]) @ power)
        by_name: dict[str, float] = defaultdict(float)
        for row in np.flatnonzero(paid).tolist():
            if name := self._families.get(row) or self._holders.get(int(subproblem.owners[row])):
                by_name[name] += paid[row]
        total = sum(by_name.values()) + np.abs(subproblem.objective_coefficients[powers]) @ power
        names = [name for name in by_name if by_name[name] >= _LEAST_SHARE_OF_THE_PRICE * total]
        return max(names, key=by_name.__getitem__, default=None)

    def _cure(self, relaxation: str) -> str:
        if self._relaxation in (relaxation, "tight"):
            return "a longer time_limit may narrow the gap"
        return f'relaxation="{relaxation}" may narrow the gap'


def _holders(compiled: Compiled) -> dict[int, str]:
    """Return, for each column that a link defines, the objective or a constraint that reads it.

    The links behind a plant's or a unit's power are the library's own, and are left out.
    """
    problem = compiled.problem
    entries = problem.rows.matrix.tocoo()
    reader: Ints = np.full(problem.columns, NONE)
    reader[entries.col] = entries.row
    reader[problem.objective_coefficients != 0] = len(problem.rows)
    links = [link for link in problem.links if isinstance(link, Link)]
    for link in reversed(links):
        reader[[column for column in link.out.tolist() if column in compiled.variables]] = NONE
        for out, inputs in link.edges():
            is_unread = reader[inputs] == NONE
            reader[inputs[is_unread]] = reader[out[is_unread]]
    names = [*(label.family for label in problem.labels), compiled.objective.name]
    defined = (column for link in links for column in link.out.tolist())
    return {column: names[reader[column]] for column in defined if reader[column] != NONE}
