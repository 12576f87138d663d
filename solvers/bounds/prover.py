"""Runs the LP, Lagrangian and MILP relaxations in turn, and keeps the best proven bound."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from reservoir_model.problem.black_boxes import without_black_boxes
from reservoir_model.problem.lifting import Lifted

from ..runtime import time_shares
from ..runtime.deadlines import OutOfTime, check_deadline, is_past
from ..runtime.multipliers import Multipliers
from ..runtime.time_budget import part_way
from .from_multipliers import needs_cuts, priced_problem
from .gap_target import GapTarget
from .lagrangian.decomposition import can_decompose
from .lagrangian.descent import Descent
from .lagrangian.discrete_rounds import DiscreteRounds
from .lagrangian.resumption import ProofStart, ResumableRounds
from .lp.relaxation import RelaxedSolution, relax
from .milp.refinement import ONE_WINDOW_SIZE, refine_by_windows
from .subproblem import Subproblem

logger = logging.getLogger(__name__)

# `lp` stops at this gap, if no wider one is asked for.
DEFAULT_GAP = 4e-4
# If the multipliers from a search cannot come within this gap, the LP is solved after all.
_GAP_FOR_THE_LP = 0.02
# A proof has up to three parts, with these names.
LP = "LP"
LAGRANGIAN = "Lagrangian"
MILP = "MILP"


class Prover:
    """A prover holds the tightest `maximum` that any part of the proof has proven so far.

    No feasible schedule has a higher signed objective. Every part relaxes the problem, so the least
    of their maxima holds too, however early they are cut short. The maximum is -inf once the
    problem is proven infeasible. Making a prover takes a quick Lagrangian bound: at the
    `multipliers` of a local optimum if those serve, and otherwise at the duals of the LP.
    """

    def __init__(
        self,
        lifted: Lifted,
        deadline: float = np.inf,
        threads: int = 1,
        multipliers: Multipliers | None = None,
    ) -> None:
        self.lifted = without_black_boxes(lifted)
        self._threads = threads
        self.maximum = np.inf
        self.finished = True
        self.method = "The ranges of the columns"
        # Each part of the proof that was tried has the maximum after it, and its seconds.
        self.parts: dict[str, tuple[float, float]] = {}
        self.seconds = 0.0
        # This says whether the bound is at least as tight as one that branched on the binaries.
        self.branched = False
        self.rounds: ResumableRounds | None = None
        # `improve` tries these multipliers of an earlier proof first.
        self.earlier: ProofStart | None = None
        self.relaxed = RelaxedSolution(np.inf)
        self._kind_of_rounds = ResumableRounds
        self.first_seconds = 0.0
        if self.lifted.problem.constant == np.inf:
            self.method = "Nothing limits what a black box could add to the objective"
            return
        if multipliers is not None:
            self._run(LAGRANGIAN, lambda: self._start_from(multipliers, deadline))
        if multipliers is None or not (self._has_started(multipliers) or is_past(deadline)):
            self._run(LP, lambda: self._solve_lp(deadline))
            if self._is_open:
                self._run(LAGRANGIAN, lambda: self._start_from_lp(deadline))
        self.first_seconds = self.seconds

    @property
    def strongest(self) -> Subproblem | None:
        """Return the subproblem whose LP optimum is the bound, short of any MILP."""
        return self.rounds.best.with_cuts() if self.rounds else self.relaxed.subproblem

    def improve(self, goal: GapTarget, deadline: float) -> None:
        """Complete `lp`: improve the multipliers for as long as the gap is worth the work."""
        goal = self._without_constant(replace(goal, gap=max(goal.gap, DEFAULT_GAP)))
        if self._is_open and not self._meets(goal):
            self._run(LAGRANGIAN, lambda: self._decompose(goal, deadline))
        if self._is_far_from_optimum and not (self._meets(goal) or is_past(deadline)):
            self._run(LP, lambda: self._solve_lp(deadline))

    def ending(self, goal: GapTarget) -> ProofStart | None:
        """Return the multipliers from which the proof of a similar problem can start."""
        return self.rounds.ending(self._without_constant(goal)) if self.rounds else None

    def refine(self, relaxation: str, goal: GapTarget, deadline: float) -> None:
        """Go on with `milp` or `tight` until the goal is met, or the time is up."""
        problem = self.lifted.problem
        goal = self._without_constant(goal)
        branches = bool(len(problem.integer)) or problem.inflow.size <= ONE_WINDOW_SIZE
        if relaxation == "tight" and self._is_open and not self._meets(goal):
            by = part_way(deadline, time_shares.LAGRANGIAN_BEFORE_MILP if branches else 1.0)
            self._run(LAGRANGIAN, lambda: self._decompose(goal, by, thoroughly=True))
        if (branches or relaxation == "milp") and self._is_open and not self._meets(goal):
            if LP not in self.parts:
                # The MILP builds on the LP's cuts.
                self._run(LP, lambda: self._solve_lp(deadline))
            self._run(MILP, lambda: self._branch(goal, deadline))
        self.finished |= self.maximum == -np.inf or self._meets(goal)

    @property
    def _is_open(self) -> bool:
        """Return whether the LP has a solution that a later part can go on from."""
        if self.relaxed.values is None or self.maximum == -np.inf:
            return False
        return self.relaxed.subproblem is not None and can_decompose(self.relaxed.subproblem)

    @property
    def _is_far_from_optimum(self) -> bool:
        """Return whether an optimum's multipliers have left so wide a gap that the LP may help."""
        if self._kind_of_rounds is not Descent or LP in self.parts or self.relaxed.values is None:
            return False
        problem = self.lifted.problem
        reached = float(self.lifted.objective_coefficients @ self.relaxed.values) + problem.constant
        return bool(self.maximum - reached > _GAP_FOR_THE_LP * problem.size_of(reached))

    def _without_constant(self, goal: GapTarget) -> GapTarget:
        """Return the goal without the objective's constant, which subproblems leave out."""
        if goal.objective is None:
            return goal
        return replace(goal, objective=goal.objective - self.lifted.problem.constant)

    def _meets(self, goal: GapTarget) -> bool:
        return goal.is_met(self.maximum - self.lifted.problem.constant)

    def _run(self, part: str, work: Callable[[], bool]) -> None:
        """Run and time one part. `work` returns whether it finished."""
        started = time.perf_counter()
        try:
            finished = work()
        except OutOfTime:
            finished = False
        self.finished &= finished
        seconds = time.perf_counter() - started
        self.parts[part] = self.maximum, self.parts.pop(part, (0.0, 0.0))[1] + seconds
        self.seconds += seconds
        self._log(part, seconds, finished=finished)

    def _log(self, part: str, seconds: float, *, finished: bool) -> None:
        ending = "finished" if finished else "was cut short"
        if self.maximum == -np.inf:
            outcome = "no schedule is feasible"
        else:
            outcome = f"the bound is {self.lifted.problem.sense * self.maximum:.10g}"
        logger.info("The %s %s after %.2f s: %s.", part, ending, seconds, outcome)

    def _solve_lp(self, deadline: float) -> bool:
        """Lower the maximum by the LP relaxation, and return whether that finished."""
        self.relaxed = relax(self.lifted, deadline, self._threads)
        self._source = "LP with cutting planes" + _in_windows(self.relaxed.windows)
        if self.relaxed.maximum <= self.maximum:
            self.maximum = self.relaxed.maximum
            self.method = self._source
        return self.relaxed.finished

    def _start_from(self, multipliers: Multipliers, deadline: float) -> bool:
        """Take a quick Lagrangian bound at these multipliers, and return whether that finished."""
        self.relaxed = priced_problem(self.lifted, multipliers, deadline) or self.relaxed
        self._source = "Multipliers of a local optimum"
        self._kind_of_rounds = Descent
        if multipliers.are_relaxed:
            self._source = "Duals of the discrete search's LP"
            self._kind_of_rounds = DiscreteRounds
        self.maximum = self.relaxed.maximum
        return not self._is_open or self._decompose(None, deadline)

    def _has_started(self, multipliers: Multipliers) -> bool:
        """Say whether the bound at these multipliers is one that the rounds can go on from."""
        if self.rounds is None or needs_cuts(self.rounds.best.dual):
            return False
        problem = self.lifted.problem
        reached = float(self.lifted.objective_coefficients @ multipliers.values)
        distance = self.rounds.best.maximum - self.rounds.best.margin - reached
        is_close = distance <= _GAP_FOR_THE_LP * problem.size_of(reached + problem.constant)
        return is_close or not multipliers.are_relaxed

    def _start_from_lp(self, deadline: float) -> bool:
        """Take a quick Lagrangian bound at the LP's duals, and return whether that finished."""
        self.rounds = None
        self._kind_of_rounds = ResumableRounds
        return self._decompose(None, deadline)

    def _branch(self, goal: GapTarget, deadline: float) -> bool:
        """Lower the maximum by the MILP relaxation, and return whether that finished."""
        check_deadline(deadline)
        subproblem, duals = self.relaxed.subproblem, self.relaxed.duals
        assert subproblem is not None and duals is not None
        refined, windows = refine_by_windows(
            subproblem, duals, goal.is_met, deadline, self._threads
        )
        method = f"MILP with {refined.cuts:,} cuts in storage and outflow" + _in_windows(windows)
        self._keep(refined.maximum, method)
        self.branched = refined.branched
        return refined.finished

    def _decompose(
        self, goal: GapTarget | None, deadline: float, *, thoroughly: bool = False
    ) -> bool:
        """Lower the maximum by the Lagrangian, and return whether that finished.

        With no goal, only the quick bound at the LP's duals is taken.
        """
        subproblem, duals, values = self.relaxed.subproblem, self.relaxed.duals, self.relaxed.values
        assert subproblem is not None and duals is not None and values is not None
        if self.rounds is None:
            lp_maximum = self.maximum - self.lifted.problem.constant
            self.rounds = self._kind_of_rounds(
                subproblem, duals, values, lp_maximum, self._threads, deadline
            )
        try:
            if goal is None:
                return True
            self.rounds.narrow(goal, self.lifted.problem, deadline)
            if self.earlier and not thoroughly and self.rounds.resume(self.earlier, goal, deadline):
                return True
            return self.rounds.improve(goal, deadline, thoroughly=thoroughly)
        finally:
            best = self.rounds.best
            self._keep(
                self.rounds.maximum,
                f"{self._source}; then a Lagrangian on {len(best.dual.rows):,} rows, with a "
                f"dynamic programme over up to {best.intervals:,} intervals for each reservoir",
            )

    def _keep(self, maximum: float, method: str) -> None:
        """Adopt a subproblem's maximum if it is tighter than the present one."""
        constant = self.lifted.problem.constant
        if maximum < self.maximum - constant:
            self.maximum, self.method = maximum + constant, method


def _in_windows(count: int) -> str:
    return f", in {count:,} windows with priced seams" if count > 1 else ""
