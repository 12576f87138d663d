"""Makes the discrete choices: a MILP or dynamic programming proposes, and a polish follows.

No polish can cross a prohibited zone or the dip between two humps of a hill chart, or start a unit.
So each proposal is polished with its choices fixed, and the MILP is written anew around the best.
"""

import logging
from typing import NamedTuple

import numpy as np

from reservoir_model.base.arrays import Floats
from reservoir_model.problem.problem import Problem

from ...evaluation.run import BudgetExhausted, Run
from ...runtime.deadlines import is_past
from ...runtime.population import Population, is_better
from ..slp import FULL, Convergence
from .dp_seeds import DpSeeds
from .other_starts import scattered_schedules, with_one_more
from .polisher import Polisher, check_limits
from .proposals import GAIN, Proposer

logger = logging.getLogger(__name__)

# Sizes are in reservoir-steps. Up to this one, the segments of curves get binaries.
_SMALL = 100
# Up to this size, even a hill chart with one hump, or units of fixed state, count as a choice.
_MEDIUM = 1000
# Up to this size, the MILP is solved in one piece.
_LARGE = 10_000
# A gain under this share of the objective is slight.
_SLIGHT_GAIN = 1e-3
# The MILP is written around the best schedule at most so many times.
_MOST_ROUNDS = 10
# A MILP misleads if a proposal ends this share of the objective from what it promised.
_MISLEADING = 5e-3
# It is then written around at most so many other references,
_MOST_RESTARTS = 8
# which have at most so many reservoir-steps together.
_RESTART_WORK = 200
# Up to this size, that is cheap enough to be done in any case.
_TINY = 16
# Up to this size, dynamic programming runs even where the MILP has kept its promises.
_ALWAYS_BY_DP = 36
# Each sweep of dynamic programming covers this share of the range of storage.
_DP_WIDTHS = (1.0, 0.6, 0.25)
# This is the last polish of a problem that is not small.
_FINAL = Convergence(radius=0.01, enough=1e-7)
# This polishes a rounded relaxation, in case there is time for nothing better.
_QUICK = Convergence(radius=0.05, enough=1e-3)


class _Standing(NamedTuple):
    """The run's best schedule has this violation and this signed objective."""

    violation: float
    objective: float


def has_discrete_choices(problem: Problem) -> bool:
    """Return whether a polish alone is likely to stop at a poor local optimum."""
    charts = [site.chart for site in problem.layout.sites]
    slopes = [np.diff(chart.values, axis=0) for chart in charts if chart]
    has_humps = any((np.maximum.accumulate(slope < 0) & (slope > 0)).any() for slope in slopes)
    has_curves = bool(slopes) or _has_unit_flows(problem)
    return bool(
        len(problem.integer) or has_humps or (has_curves and problem.inflow.size <= _MEDIUM)
    )


def _has_unit_flows(problem: Problem) -> bool:
    return any(site.reservoir.has_unit_flows for site in problem.layout.sites)


class DiscreteSearch:
    """The search works on the best schedule of a run, and offers the run all that it finds."""

    def __init__(self, run: Run) -> None:
        if is_past(run.deadline):
            raise BudgetExhausted
        self._run = run
        self._space = run.space
        self._problem = run.space.problem
        is_small = self._problem.inflow.size <= _SMALL
        self._proposer = Proposer(run, is_small=is_small)
        self._polisher = Polisher(run, is_small=is_small)
        # This is the result of the last polish, as the run scored it.
        self._polished: Population | None = None
        # These are the choices of all proposals so far.
        self._tried: set[bytes] = set()
        # By their choices, these proposals promised more than their polish gave: the promise, and
        # the values of the integers.
        self._overrated: dict[bytes, tuple[float, Floats]] = {}
        # Whether some proposal has turned out infeasible, or far from what the MILP promised.
        self._was_misled = False
        # This is the standing as `improve` last left it.
        self._settled: _Standing | None = None
        # This is the best schedule that has come from a solution of the MILP.
        self.best_from_milp: Population | None = None

    @property
    def status(self) -> str | None:
        """Return HiGHS's status after the last MILP, or None if none was solved."""
        return self._proposer.status

    @property
    def is_rough(self) -> bool:
        """Return whether the last proposal lies far below its LP, and windows may yet mend it."""
        return self._proposer.is_rough

    def propose(self) -> None:
        """Solve the MILP from its own relaxation, which owes nothing to the choices so far."""
        problem = self._problem
        reference = self._run.best_values()
        if self._polished is None and self._run.start is None:
            # A search's best says less about the heads than pools that stay as they begin.
            reference = self._space.decode(self._space.simple_starts()[0])
        if problem.inflow.size <= _LARGE:
            values = self._proposer.first(reference)
        else:
            reference = self._polisher.relaxed(reference)
            # Rounding keeps out of zones, but seldom keeps the rules of units or of the user.
            if self._run.clock.is_limited and not len(problem.own):
                self._polish_rounded(reference)
            values = self._proposer.by_windows(reference, decided=False, elastic=True)
        if values is None:
            logger.info("The MILP proposed nothing: %s.", self.status)
            return
        self._try(values)
        logger.info("The MILP proposed choices, which were polished.")

    def seed(self) -> None:
        """Take choices from the MILP, and then from dynamic programming if that may see more."""
        self.propose()
        self.improve()
        problem = self._problem
        # Dynamic programming does not share a flow out among units.
        if _has_unit_flows(problem):
            return
        seeds = DpSeeds(self._space)
        if seeds.is_exhaustive or self._was_misled or problem.inflow.size <= _ALWAYS_BY_DP:
            self._seed_by_dp(seeds)

    def improve(self) -> None:
        """Write the MILP around the best schedule, again and again, until that gains too little."""
        if self._settled is not None and not self._has_gained(self._settled):
            return
        first = self._standing()
        reason = "the run reached a limit"
        try:
            reason = self._improve_in_rounds()
            if self._settled is None and self._gains_from_other_heads():
                reason = self._improve_in_rounds()
            self._settled = self._standing()
        finally:
            sense = self._problem.sense
            logger.info(
                "The discrete search took the objective from %.10g to %.10g, and ended because %s.",
                sense * first.objective,
                sense * self._standing().objective,
                reason,
            )

    def _improve_in_rounds(self) -> str:
        """Do the work of `improve`, and return in words why it ended."""
        run = self._run
        size = self._problem.inflow.size
        latest = run.best_values()
        failures = 0
        for _ in range(_MOST_ROUNDS):
            before = self._standing()
            is_feasible = before.violation == 0
            if is_feasible and size <= _LARGE:
                best = run.best_values()
                # A proposal that failed went too far on the best schedule's heads. Halfway to it,
                # the MILP values the same move rightly.
                reference = (best + latest) / 2 if failures else best
                proposals = self._proposer.better(best, reference, before.objective)
            else:
                reference = run.best_values() if is_feasible else latest
                proposals = self._proposer.around(reference, elastic=not is_feasible)
            latest_before = latest
            for values in proposals:
                latest = self._try(values)
                if self._has_gained(before):
                    break
            if latest is latest_before:
                return "the MILP found no other choices"
            failures = 0 if self._has_gained(before) else failures + 1
            if failures >= 2:
                return "the MILP found no better choices"
            # Once a round gains little, the rest of the gap lies in the bound.
            is_slight = is_feasible and not self._has_gained(before, _SLIGHT_GAIN)
            if is_slight and (run.clock.is_wanted_later or (size > _MEDIUM and not self.is_rough)):
                return "the last round gained little"
        return "it had run the most rounds allowed"

    def finish(self) -> None:
        """Polish the best schedule to its local optimum."""
        size = self._problem.inflow.size
        if size > _MEDIUM and not self._is_newtons_optimum():
            self.polish(self._run.best_values())
        # On a large problem, the last digits that successive LP adds are not worth their time.
        if size <= _MEDIUM or not self._is_newtons_optimum():
            self.polish(self._run.best_values(), FULL if size <= _SMALL else _FINAL)

    def _is_newtons_optimum(self) -> bool:
        violation, objective = self._standing()
        return (
            violation == 0 and abs(objective - self._polisher.best_by_newton) <= GAIN * self._size()
        )

    def polish(self, values: Floats, convergence: Convergence | None = None) -> Floats:
        """Polish `values` with their integers fixed, offer the run the result, and return it."""
        values = self._polisher.with_choices_fixed(values, convergence)
        offered = self._run.offer(self._space.encode(values)[None])
        self._polished = offered
        if self._proposer.promise is not None and (
            self.best_from_milp is None or is_better(offered, self.best_from_milp)[0]
        ):
            self.best_from_milp = offered
        return values

    def _try(self, proposal: Floats) -> Floats:
        """Polish a proposal and return the result. Note how far it missed the MILP's promise."""
        problem = self._problem
        self._tried.add(self._choices_of(proposal))
        values = self.polish(proposal)
        assert self._polished is not None and self._proposer.promise is not None
        objective = float(self._polished.objective[0])
        violation = float(self._polished.violation[0])
        error = abs(objective - self._proposer.promise) / (problem.size_of(objective) + 1e-6)
        if violation == 0:
            self._proposer.error = max(self._proposer.error, error)
        if objective < self._proposer.promise and error > _MISLEADING:
            integers = proposal[problem.integer]
            self._overrated[self._choices_of(proposal)] = self._proposer.promise, integers
        self._was_misled |= violation > 0 or error > _MISLEADING
        return values

    def _choices_of(self, values: Floats) -> bytes:
        return values[self._problem.integer].round().astype(int).tobytes()

    def _gains_from_other_heads(self) -> bool:
        """Try MILPs around quite other storages, and return whether that gained.

        Where the choices move the heads far, each MILP favours those that suit its own reference.
        """
        space = self._space
        size = self._problem.inflow.size
        count = min(_MOST_RESTARTS, _RESTART_WORK // size)
        if not (count and len(self._problem.integer) and (self._was_misled or size <= _TINY)):
            return False
        before = self._standing()
        for reference in (self._run.best_values(), *scattered_schedules(space, count)):
            proposal = self._proposer.afresh(reference)
            if proposal is not None and self._choices_of(proposal) not in self._tried:
                self._try(proposal)
        self._retry_overrated()
        for _ in range(count):
            latest = self._standing()
            for values in with_one_more(space, self._run.best_values())[:count]:
                self.polish(values)
            if not self._has_gained(latest):
                break
        return self._has_gained(before)

    def _retry_overrated(self) -> None:
        """Polish the best schedule's storages with the choices that promised to beat it.

        The choices may be right, and the storages on the wrong side of a kink in a curve. The MILP
        never proposes the same choices twice, so it would not try the other side.
        """
        for promise, integers in self._overrated.values():
            if promise > self._standing().objective:
                values = self._run.best_values().copy()
                values[self._problem.integer] = integers
                self.polish(values)

    def _seed_by_dp(self, seeds: DpSeeds) -> None:
        for width in _DP_WIDTHS:
            assert self._run.best is not None
            for candidate in seeds.sweep(self._run.best.candidates[0], width):
                check_limits(self._run)
                self.polish(self._space.decode(candidate))

    def _polish_rounded(self, relaxed: Floats) -> None:
        """Round and polish the relaxation, in case time runs out before the last window."""
        candidate = self._space.encode(relaxed, "power")[None]
        self._space.repair(candidate)
        self.polish(self._space.decode(candidate[0]), _QUICK)

    def _standing(self) -> _Standing:
        assert self._run.best is not None
        return _Standing(float(self._run.best.violation[0]), float(self._run.best.objective[0]))

    def _size(self) -> float:
        """Return the size of the objective, of which gains are shares."""
        size = self._problem.size_of(self._standing().objective)
        return size + 1e-6 if size < np.inf else 1.0

    def _has_gained(self, before: _Standing, share: float = GAIN) -> bool:
        """Return whether the objective gained this share or, if infeasible, the violation fell."""
        violation, objective = self._standing()
        if before.violation > 0:
            return violation < 0.9 * before.violation
        return objective > before.objective + share * self._size()
