"""The encoding of a schedule as a candidate, and its evaluation and repair by the kernel."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from reservoir_model.cext.kernel.program import CORRIDOR, NONE, Records
from reservoir_model.cext.kernel.runner import Runner
from reservoir_model.formulation.intervals import Box
from reservoir_model.formulation.lifting import Lifted, lift
from reservoir_model.formulation.problem import Problem
from reservoir_model.formulation.tightening import tighten
from reservoir_model.system.arrays import Floats, Ints

from ..runtime.deadlines import is_past
from .kernel_program import assemble, records
from .turbine_rule import TurbineRule, find_turbine_rule


class SearchSpace:
    """A candidate is every end storage that is not fixed, by reservoir and then step; then, where
    spilling by choice could pay, the share of the largest possible turbine flow that is used.

    Objectives here are always maximised.
    """

    def __init__(
        self,
        problem: Problem,
        threads: int = 1,
        instruction_set: str | None = None,
        *,
        box: Box | None = None,
    ):
        """A `box` from a looser problem with the same columns saves tightening again."""
        self.problem = problem
        # When the tightening, which waits until `box` is first needed, must end.
        self.tighten_by = np.inf
        if box is not None:
            self.box = box
        self.threads, self._instruction_set = threads, instruction_set
        self._rule = find_turbine_rule(problem)
        self._lowest, highest = (side[problem.index("storage")] for side in problem.box)
        self.stores = highest > self._lowest
        self.may_spill = self._rule.may_spill
        self.storage_genes = int(self.stores.sum())
        spill_genes = int(self._rule.spill_gene.max(initial=-1)) + 1
        self.lower = np.concatenate([self._lowest[self.stores], np.zeros(spill_genes)])
        self.upper = np.concatenate([highest[self.stores], np.ones(spill_genes)])
        self.lower.flags.writeable = self.upper.flags.writeable = False

        # The gene of each storage and of each turbine share, by reservoir and step; or NONE.
        self.genes = np.full((2, *problem.shape), NONE)
        self.genes[0, self.stores] = np.arange(self.storage_genes)
        self.genes[1, self.may_spill] = self.storage_genes + self._rule.spill_gene
        program = assemble(problem, self._rule, self.genes[0], self.genes[1])
        self._runner = Runner(program, threads, instruction_set)
        # Whether some pool has ramps or zones, for which the repair is several times slower.
        self.is_steered = bool(len(program.ramps))

    @cached_property
    def lifted(self) -> Lifted:
        return lift(self.problem)

    @cached_property
    def box(self) -> Box:
        """Bounds that every feasible schedule keeps; the stated ones if there is none."""
        box = tighten(self.lifted, lambda: is_past(self.tighten_by))
        return box or Box(self.lifted.lower, self.lifted.upper)

    @cached_property
    def reachable(self) -> tuple[Floats, Floats]:
        """The part of the candidates' box that feasible schedules can reach."""
        lower, upper = self.lower.copy(), self.upper.copy()
        storage = self.problem.index("storage")[self.stores]
        lower[: self.storage_genes], upper[: self.storage_genes] = self.box[storage]
        # A share that serves only a ramp starts at 1, and the repair lowers it where it must.
        lower[self.storage_genes :] = 1.0
        lower[self.genes[1, self._rule.gains_by_spill & self.may_spill]] = 0.0
        return lower, upper

    def plain_starts(self) -> Floats:
        """Two repaired candidates: the pools as full as they can be, and half full."""
        lowest, highest = self.reachable
        starts = np.array([highest, highest])
        starts[1, : self.storage_genes] = (lowest + highest)[: self.storage_genes] / 2
        self.repair(starts)
        return starts

    def simple_starts(self) -> Floats:
        """Three repaired candidates: the pools held as they start, full, and half full."""
        held = self.upper.copy()[None]
        initial = np.array([site.initial_storage for site in self.problem.layout.sites])
        held[0, : self.storage_genes] = initial[self.stores]
        self.repair(held)
        return np.vstack([held, self.plain_starts()])

    def evaluate(self, candidates: Floats) -> tuple[Floats, Floats]:
        return self._runner.evaluate(candidates)

    def reader(self, columns: Ints) -> Callable[[Floats], Floats]:
        """A function that gives these distinct columns of the problem for many candidates."""
        runner = self._build_runner(self.genes, columns, self.threads)

        def read(candidates: Floats) -> Floats:
            values = np.empty((len(candidates), len(columns)))
            runner.evaluate(candidates, values)
            return values

        return read

    def clip(self, candidates: Floats) -> None:
        np.maximum(candidates, self.lower, out=candidates)
        np.minimum(candidates, self.upper, out=candidates)

    def repair(self, candidates: Floats, corridors: Records | None = None) -> None:
        """Move candidates, in place, into the box and as far as can be into the corridor."""
        self._clip_shares(candidates)
        self._runner.repair(candidates, self.hard_corridors if corridors is None else corridors)

    def route(self, releases: Floats, corridors: Records | None, decoded: Floats) -> None:
        """As `repair`, for candidates with a release in place of each storage.

        `decoded` gets their storages. With no corridors, only the pools' own limits hold them.
        """
        self._clip_shares(releases)
        self._runner.repair(releases, corridors, decoded)

    def reduce(self, candidates: Floats, corridors: Records, parity: int, rounds: int) -> None:
        """Hold the storages of the even or the odd steps to what their neighbours allow."""
        self.clip(candidates)
        self._runner.reduce_search_space(candidates, corridors, parity, rounds)

    def corridors(self, box: Box, *, with_power: bool = True) -> Records:
        storage, outflow, power = (
            self.problem.index(quantity).ravel() for quantity in ("storage", "outflow", "power")
        )
        return records(
            CORRIDOR,
            len(storage),
            storage_min=box.lower[storage],
            storage_max=box.upper[storage],
            outflow_min=box.lower[outflow],
            outflow_max=box.upper[outflow],
            power_min=self.problem.box[0][power] * with_power,
            soft_outflow_max=np.inf,
        )

    @cached_property
    def hard_corridors(self) -> Records:
        return self.corridors(self.box)

    @cached_property
    def turbine_limit(self) -> Floats:
        """By reservoir and step, the most outflow that spills nothing. Infinite with no plant."""
        flow, spill = self.problem.index("turbine_flow"), self.problem.index("spill")
        most = self.box.upper[flow]
        return np.where(most > 0, most + self.problem.box[0][spill], np.inf)

    def simulate(
        self, storage: Floats, turbine_flow: Floats | None = None, *, avoid_zones: bool = False
    ) -> Floats:
        """Every column of the problem. Without turbine flows, the turbines take all they can.

        That may put the power in a prohibited zone, unless `avoid_zones`.
        """
        if turbine_flow is not None:
            return self._trace(self._tracer, storage, turbine_flow, flows_given=True)
        tracer = self._tracer if avoid_zones else self._plain_tracer
        return self._trace(tracer, storage, np.ones(self.problem.shape))

    def decode(self, candidate: Floats) -> Floats:
        """Every column of the problem, for one candidate."""
        return self._decode(candidate, self._tracer)

    def encode(self, values: Floats, matching: str = "turbine_flow") -> Floats:
        """The candidate with these storages and, where it has the choice, this flow or power."""
        candidate = np.ones(len(self.lower))
        candidate[: self.storage_genes] = values[self.problem.index("storage")[self.stores]]
        candidate = np.clip(candidate, self.lower, self.upper)
        if self.may_spill.any():
            gene = self._rule.spill_gene
            power, own = (self.problem.index(name)[self.may_spill] for name in ("power", matching))
            # Plants that share a gene can only match their summed power.
            columns = np.where(np.bincount(gene)[gene] > 1, power, own)
            wanted = np.bincount(gene, values[columns]).clip(0, None)
            most = np.bincount(gene, self._decode(candidate, self._plain_tracer)[columns])
            np.divide(wanted, most, out=candidate[self.storage_genes :], where=most > wanted)
        return candidate

    def _clip_shares(self, candidates: Floats) -> None:
        shares = candidates[:, self.storage_genes :]
        shares.clip(0, 1, out=shares)

    def _decode(self, candidate: Floats, tracer: Runner) -> Floats:
        storage, shares = self._lowest.copy(), np.ones(self.problem.shape)
        storage[self.stores] = candidate[: self.storage_genes]
        shares[self.may_spill] = candidate[self.storage_genes + self._rule.spill_gene]
        return self._trace(tracer, storage, shares)

    def _trace(
        self, tracer: Runner, storage: Floats, turbine: Floats, *, flows_given: bool = False
    ) -> Floats:
        values = np.empty((1, self.problem.columns))
        genes = np.concatenate([storage.ravel(), turbine.ravel()])[None]
        tracer.evaluate(genes, values, flows_given=flows_given)
        return values.ravel()

    @cached_property
    def _tracer(self) -> Runner:
        return self._build_tracer(self._rule)

    @cached_property
    def _plain_tracer(self) -> Runner:
        """One that does not keep out of zones."""
        plain = replace(self._rule, zones=self._rule.zones[:0])
        return self._build_tracer(plain) if len(self._rule.zones) else self._tracer

    def _build_tracer(self, rule: TurbineRule) -> Runner:
        """A runner with a gene for every storage and turbine flow, which reports every column.

        It gives the schedules that are replayed and polished, in which no turbine runs backwards.
        """
        genes = np.arange(2 * self.problem.inflow.size).reshape(2, *self.problem.shape)
        program = assemble(self.problem, rule, genes[0], genes[1], np.arange(self.problem.columns))
        return Runner(replace(program, reverse_flow_below=-np.inf), 1, self._instruction_set)

    def _build_runner(self, genes: Ints, reported: Ints, threads: int) -> Runner:
        program = assemble(self.problem, self._rule, genes[0], genes[1], reported)
        return Runner(program, threads, self._instruction_set)
