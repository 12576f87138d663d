"""Runs the LP, MILP and Lagrangian relaxations in turn, and keeps the best proven bound."""

import time
from collections.abc import Callable

import numpy as np

from reservoir_model.formulation.lifting import Lifted
from reservoir_model.formulation.problem import Rows
from reservoir_model.system.arrays import Floats

from ..runtime.deadlines import OutOfTime, check_deadline
from ..runtime.time_budget import part_way
from .lagrangian.decomposition import Lagrangian, minimise_dual
from .lp.relaxation import relax
from .milp.refinement import ONE_WINDOW_SIZE, refine_by_windows
from .subproblem import Subproblem

Enough = Callable[[float], bool]


class Prover:
    """Starts with `lp`. `maximum` is -inf once the problem is proven infeasible."""

    def __init__(self, lifted: Lifted, deadline: float = np.inf, threads: int = 1) -> None:
        started = time.perf_counter()
        self.lifted, self._threads = lifted, threads
        self.relaxed = relaxed = relax(lifted, deadline, threads)
        self.maximum, self.finished = relaxed.maximum, relaxed.finished
        self.method = "LP with cutting planes" + _in_windows(relaxed.windows)
        # Whether the bound is at least as tight as one that branched on the binaries.
        self.branched = False
        self.trajectory_cuts = Rows.stack([], lifted.columns)
        self._dual: Lagrangian | None = None
        subproblem, duals = relaxed.subproblem, relaxed.duals
        is_solved = relaxed.values is not None and not relaxed.infeasible
        if subproblem and duals is not None and is_solved:
            self._cut_trajectories(subproblem, duals, deadline)
        self.seconds = time.perf_counter() - started

    def _cut_trajectories(self, subproblem: Subproblem, duals: Floats, deadline: float) -> None:
        try:
            self._dual = Lagrangian(subproblem, duals, deadline)
            with self._dual.on_threads(self._threads):
                maximum, self.trajectory_cuts = self._dual.prove_quickly(deadline)
            self._keep(maximum, self.method + ", and a trajectory cut for each reservoir")
        except OutOfTime:
            self.finished = False

    def improve(self, relaxation: str, enough: Enough, deadline: float) -> None:
        """Go on with `milp` or `tight` until `enough` says so of a bound, or the time is up."""
        started, problem = time.perf_counter(), self.lifted.problem
        stages = [self._branch] if relaxation == "milp" else [self._decompose]
        if relaxation == "tight" and (
            len(problem.integer) or problem.inflow.size <= ONE_WINDOW_SIZE
        ):
            stages.insert(0, self._branch)

        def is_enough(maximum: float) -> bool:
            return enough(min(self.maximum, maximum + problem.constant))

        for position, stage in enumerate(stages):
            if self.relaxed.values is None or self.maximum == -np.inf or is_enough(np.inf):
                break
            try:
                check_deadline(deadline)
                self.finished &= stage(is_enough, part_way(deadline, 1 / (len(stages) - position)))
            except OutOfTime:
                self.finished = False
        self.finished |= self.maximum == -np.inf or is_enough(np.inf)
        self.seconds += time.perf_counter() - started

    def _branch(self, enough: Enough, deadline: float) -> bool:
        subproblem, duals = self.relaxed.subproblem, self.relaxed.duals
        assert subproblem is not None and duals is not None
        refined, windows = refine_by_windows(subproblem, duals, enough, deadline, self._threads)
        method = f"MILP with {refined.cuts:,} cuts in storage and outflow" + _in_windows(windows)
        self._keep(refined.maximum, method)
        self.branched = refined.branched
        return refined.finished

    def _decompose(self, enough: Enough, deadline: float) -> bool:
        subproblem, duals, values = self.relaxed.subproblem, self.relaxed.duals, self.relaxed.values
        assert subproblem is not None and duals is not None and values is not None
        dual = self._dual or Lagrangian(subproblem, duals, deadline)
        settled = False
        with dual.on_threads(self._threads):
            for maximum, intervals, settled in minimise_dual(dual, values, deadline):
                method = f"prices on {len(dual.rows):,} rows, and a dynamic programme for each "
                self._keep(
                    maximum, method + f"reservoir over up to {intervals:,} intervals of storage"
                )
                if settled or maximum == -np.inf or enough(maximum):
                    break
        return settled

    def _keep(self, maximum: float, method: str) -> None:
        maximum += self.lifted.problem.constant
        if maximum < self.maximum:
            self.maximum, self.method = maximum, method


def _in_windows(count: int) -> str:
    return f", in {count:,} windows with priced seams" * (count > 1)
