"""Repair operators, which move a candidate towards feasibility before it is evaluated."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from reservoir_model.formulation.intervals import Box
from reservoir_model.system.arrays import Floats

from ..evaluation.search_space import SearchSpace
from ..runtime.parameters import Configurable, parameter


@dataclass(kw_only=True)
class Repair(Configurable):
    """Only hold each storage within its limits."""

    name: ClassVar[str] = "none"
    starts_by_quarters: ClassVar[bool] = False
    needs_parents: ClassVar[bool] = False

    def prepare(self, space: SearchSpace) -> None:
        self._space = space
        self.sampled_box = space.lower, space.upper

    def repair_sampled(self, candidates: Floats) -> None:
        """Repair, in place, candidates that were drawn at random."""
        self._space.clip(candidates)

    def repair_moved(self, candidates: Floats, parents: Floats | None, generation: int) -> None:
        """Repair, in place, candidates that an algorithm has moved."""
        self.repair_sampled(candidates)


@dataclass(kw_only=True)
class Corridor(Repair):
    """Move each storage into the corridor that keeps the limits on level, outflow and power."""

    name = "corridor"
    source = "Xu et al. 2022, section 2.3"

    def prepare(self, space: SearchSpace) -> None:
        self._space, self.sampled_box = space, space.reachable

    def repair_sampled(self, candidates: Floats) -> None:
        self._space.repair(candidates)


@dataclass(kw_only=True)
class SearchSpaceReduction(Repair):
    """Move odd and even steps by turns, each as far as the least outflow around it allows."""

    name = "assr"
    source = "Liu et al. 2021, Eqs. 10-13"
    starts_by_quarters = needs_parents = True

    keep_power: bool = parameter(False, "ours: narrow the range by min_power too")

    def prepare(self, space: SearchSpace) -> None:
        super().prepare(space)
        self._corridors = space.corridors(Box(*space.problem.box), with_power=self.keep_power)
        steps = np.nonzero(space.stores)[1]
        self._genes_by_parity = [np.flatnonzero(steps % 2 == parity) for parity in (0, 1)]

    def repair_moved(self, candidates: Floats, parents: Floats | None, generation: int) -> None:
        parity = (generation - 1) % 2
        if parents is not None:
            held = self._genes_by_parity[1 - parity]
            candidates[:, held] = parents[:, held]
        self._space.repair(candidates, self._corridors, parity)


def meet_limits_by_quarters(space: SearchSpace, candidates: Floats) -> None:
    """Liu et al., section 2.4.2: the first quarter meets the outflow, the last the power too."""
    quarter = -(-len(candidates) // 4)
    stated = Box(*space.problem.box)
    space.repair(candidates[:quarter], space.corridors(stated, with_power=False))
    space.repair(candidates[-quarter:])
