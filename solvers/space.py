"""The search space of a problem: what a candidate is, and the kernels that judge and repair it."""

from functools import cached_property

import numpy as np

from reservoir_model.cext.program import CORRIDOR, NONE, Records
from reservoir_model.cext.runner import Runner
from reservoir_model.formulation.lifting import Lifted, lift
from reservoir_model.formulation.problem import Problem
from reservoir_model.system.arrays import Floats

from .assembly import assemble, records
from .exact.tightening import Box, tighten
from .turbine_rule import find_turbine_rule


class SearchSpace:
    """A candidate is every end storage that is not fixed, by reservoir and then step; then, where
    spilling by choice could pay, the share of the largest possible turbine flow that is used.

    Objectives here are always maximised.
    """

    def __init__(self, problem: Problem, threads: int = 1, instruction_set: str | None = None):
        self.problem = problem
        self._instruction_set = instruction_set
        self._rule = find_turbine_rule(problem)
        self._lowest, highest = (side[problem.index("storage")] for side in problem.box)
        self.stores = highest > self._lowest
        self.may_spill = self._rule.may_spill
        self.storage_genes, spill_genes = int(self.stores.sum()), int(self.may_spill.sum())
        self.lower = np.concatenate([self._lowest[self.stores], np.zeros(spill_genes)])
        self.upper = np.concatenate([highest[self.stores], np.ones(spill_genes)])
        self.lower.flags.writeable = self.upper.flags.writeable = False

        genes = np.full((2, *problem.shape), NONE)
        genes[np.array([self.stores, self.may_spill])] = np.arange(len(self.lower))
        self._runner = Runner(assemble(problem, self._rule, *genes), threads, instruction_set)

    @cached_property
    def lifted(self) -> Lifted:
        return lift(self.problem)

    @cached_property
    def box(self) -> Box:
        """Bounds that every feasible schedule keeps; the stated ones if there is none."""
        return tighten(self.lifted) or Box(self.lifted.lower, self.lifted.upper)

    @cached_property
    def reachable(self) -> tuple[Floats, Floats]:
        """The part of the candidates' box that feasible schedules can reach."""
        lower, upper = self.lower.copy(), self.upper.copy()
        storage = self.problem.index("storage")[self.stores]
        lower[: self.storage_genes], upper[: self.storage_genes] = self.box[storage]
        return lower, upper

    def evaluate(self, candidates: Floats) -> tuple[Floats, Floats]:
        return self._runner.evaluate(candidates)

    def repair(self, candidates: Floats) -> None:
        """Move candidates, in place, into the box and as far as can be into the corridor."""
        np.clip(candidates, self.lower, self.upper, out=candidates)
        self._runner.repair(candidates, self._corridors)

    def simulate(self, storage: Floats, turbine_flow: Floats | None = None) -> Floats:
        """Every column of the problem. Without turbine flows, the turbines take all they can."""
        if turbine_flow is None:
            return self._trace(storage, np.ones(self.problem.shape))
        return self._trace(storage, turbine_flow, flows_given=True)

    def decode(self, candidate: Floats) -> Floats:
        """Every column of the problem, for one candidate."""
        storage, shares = self._lowest.copy(), np.ones(self.problem.shape)
        storage[self.stores], shares[self.may_spill] = np.split(candidate, [self.storage_genes])
        return self._trace(storage, shares)

    def encode(self, values: Floats, matching: str = "turbine_flow") -> Floats:
        """The candidate with these storages and, where it has the choice, this flow or power."""
        candidate = np.ones(len(self.lower))
        candidate[: self.storage_genes] = values[self.problem.index("storage")[self.stores]]
        candidate = np.clip(candidate, self.lower, self.upper)
        if self.may_spill.any():
            columns = self.problem.index(matching)[self.may_spill]
            most = self.decode(candidate)[columns]
            shares = candidate[self.storage_genes :]
            np.divide(
                values[columns].clip(0, None),
                most,
                out=shares,
                where=most > values[columns].clip(0, None),
            )
        return candidate

    def _trace(self, storage: Floats, turbine: Floats, *, flows_given: bool = False) -> Floats:
        values = np.empty((1, self.problem.columns))
        genes = np.concatenate([storage.ravel(), turbine.ravel()])[None]
        self._tracer.evaluate(genes, values, flows_given=flows_given)
        return values.ravel()

    @cached_property
    def _tracer(self) -> Runner:
        genes = np.arange(2 * self.problem.inflow.size).reshape(2, *self.problem.shape)
        program = assemble(self.problem, self._rule, *genes, keep_all=True)
        return Runner(program, 1, self._instruction_set)

    @cached_property
    def _corridors(self) -> Records:
        storage, outflow, power = (
            self.problem.index(quantity).ravel() for quantity in ("storage", "outflow", "power")
        )
        return records(
            CORRIDOR,
            len(storage),
            storage_min=self.box.lower[storage],
            storage_max=self.box.upper[storage],
            outflow_min=self.box.lower[outflow],
            outflow_max=self.box.upper[outflow],
            power_min=self.problem.box[0][power],
        )
