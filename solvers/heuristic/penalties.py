"""Handlings that take a penalty off each candidate's own objective."""

from dataclasses import dataclass

import numpy as np

from reservoir_model.system.arrays import Floats

from ..population import Population
from ..space import SearchSpace
from .handling import Handling, Moment
from .misses import Limits
from .parts import parameter

# Eq. 18: a negative outflow costs this many times what the plant could yield.
_NEGATIVE_OUTFLOW_FACTOR = 10.0


@dataclass(kw_only=True)
class StaticPenalty(Handling):
    """The objective less a fixed weight times the total violation."""

    name = "static"

    weight: float = parameter(1e6, "objective lost for each unit of violation")

    def _cost(self, population: Population, moment: Moment) -> Floats:
        return self.weight * population.violation - population.objective


@dataclass(kw_only=True)
class MultiplicativePenalty(Handling):
    """A step short of outflow or power counts negatively, and more so the further it is short."""

    name = "multiplicative"
    source = "Liu et al. 2021, Eqs. 17-21"

    def prepare(self, space: SearchSpace) -> None:
        problem, self._limits = space.problem, Limits(space)
        power, outflow = problem.index("power").ravel(), problem.index("outflow").ravel()
        lower, upper = problem.box
        self._gain, self._steps = problem.gains[power], problem.shape[1]
        self._least_outflow, self._least_power = lower[outflow], lower[power]
        self._capacity = np.where(np.isfinite(upper[power]), upper[power], 0.0)
        self._read = space.reader(np.concatenate([outflow, power]))
        earns = self._gain > 0
        self._is_other = ~np.isin(self._limits.floor_of, [outflow[earns], power[earns]])

    def measure(self, population: Population) -> Floats:
        penalty = np.zeros((len(population), 1))
        broken = (population.violation > 0) & np.isfinite(population.violation)
        if broken.any():
            penalty[broken, 0] = self._paper_penalty(population[broken])
            penalty[broken, 0] += self._other_penalty(population[broken])
        return penalty

    def _paper_penalty(self, population: Population) -> Floats:
        outflow, power = np.split(self._read(population.candidates), 2, axis=1)
        short_of_flow, short_of_power = outflow < self._least_outflow, power < self._least_power
        # N x (N_min / N) is written as N_min, which also covers a plant that stands still.
        counted = np.maximum(power, self._least_power)
        flowing = outflow > 0
        counted *= np.divide(
            self._least_outflow, outflow, out=np.ones_like(power), where=short_of_flow & flowing
        )
        largest = np.maximum(self._capacity, np.maximum(self._least_power, 1.0))
        counted = np.where(short_of_flow & ~flowing, _NEGATIVE_OUTFLOW_FACTOR * largest, counted)
        lost = np.where(short_of_flow | short_of_power, power + counted, 0.0)
        return np.asarray(lost @ self._gain.clip(0, None))

    def _other_penalty(self, population: Population) -> Floats:
        """The paper has no factor for other limits. Each turns a mean step's worth negative."""
        misses = self._limits.misses(population)[:, self._is_other]
        relative = misses / np.maximum(np.abs(self._limits.limit[self._is_other]), 1.0)
        mean_step = np.maximum(np.abs(population.objective), 1.0) / self._steps
        return np.asarray(mean_step * np.where(misses > 0, 2 + relative, 0.0).sum(axis=1))

    def _cost(self, population: Population, moment: Moment) -> Floats:
        return population.misses[:, 0] - population.objective
