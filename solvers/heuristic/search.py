"""The interface between an algorithm and its run: sampling, evaluation, ranking, random numbers."""

from math import prod

import numpy as np
from numpy.typing import ArrayLike

from reservoir_model.cext.search import operators
from reservoir_model.system.arrays import Floats, Ints, Mask
from reservoir_model.system.errors import InputError

from ..evaluation.encodings import Encoding
from ..evaluation.run import Run
from ..runtime.options import check_population
from ..runtime.population import Population, scores_of
from .handling import Handling, RankingContext
from .repair import Repair, meet_limits_by_quarters


class Search:
    """Candidates are rows between `lower` and `upper`, as for an Evaluator with its encoding."""

    def __init__(
        self,
        run: Run,
        repair: Repair,
        handling: Handling,
        encoding: Encoding,
        iterations: int | None = None,
        seeds: Floats | None = None,
    ) -> None:
        self._run, self._repair, self._handling = run, repair, handling
        self._encoding, self._iterations, self._seeds = encoding, iterations, seeds
        self._first, self._budget = run.evaluations, run.remaining
        encoding.prepare(run.space)
        repair.prepare(encoding)
        handling.prepare(run.space)
        self.lower, self.upper = encoding.box

    @property
    def generation(self) -> int:
        """0 during `start`, then 1, 2, and so on."""
        return self._run.generation

    @property
    def elapsed(self) -> float:
        """From 0 to 1: the share of the iterations or, if that is more, of the budget."""
        spent = (self._run.evaluations - self._first) / max(self._budget, 1)
        return max(spent, self.generation / self._iterations if self._iterations else 0.0)

    def sample(self, count: int) -> Population:
        """Random candidates, repaired and evaluated. In `hybrid`, the first lie near its seeds."""
        return self._sample(count, self._repair.starts_by_quarters)

    def evaluate(self, candidates: ArrayLike, parents: Population | None = None) -> Population:
        """Repair and evaluate. ASSR takes the steps that may not move from `parents`."""
        x = np.array(candidates, dtype=float, order="C")
        if x.ndim != 2 or x.shape[1] != len(self.lower):
            raise InputError(f"expected the shape (candidates, {len(self.lower)}), got {x.shape}")
        return self._repair_and_evaluate(x, None if parents is None else parents.candidates)

    def order(self, population: Population) -> Ints:
        """Positions from best to worst, by the run's constraint handling."""
        return self._handling.order(population, self._context())

    def rank(self, population: Population) -> Ints:
        """Each candidate's place, from 1 for the best."""
        places = np.empty(len(population), dtype=np.intp)
        places[self.order(population)] = np.arange(1, len(population) + 1)
        return places

    def fitness(self, population: Population) -> Floats:
        """Higher is better. Comparable only within one call."""
        return -self._handling.cost(population, self._context())

    def best(self, *populations: Population) -> Population:
        place = self.order(scores_of(*populations))[:1]
        for population in populations[:-1]:
            if (place < len(population)).all():
                return population[place]
            place = place - len(population)
        return populations[-1][place]

    def beats(self, challengers: Population, holders: Population) -> Mask:
        """Which challengers are better than the holder in the same position."""
        return self._handling.beats(challengers, holders, self._context())

    def winners(self, challengers: Population, holders: Population) -> Population:
        return holders.replaced(won := self.beats(challengers, holders), challengers[won])

    def uniform(self, *shape: int) -> Floats:
        return operators.draw(prod(shape), False, self._run.key()).reshape(shape)

    def normal(self, *shape: int) -> Floats:
        return operators.draw(prod(shape), True, self._run.key()).reshape(shape)

    def integers(self, below: int, *shape: int) -> Ints:
        return (below * self.uniform(*shape)).astype(np.intp)

    def _sample(self, count: int, by_quarters: bool) -> Population:
        check_population(count, len(self.lower))
        x = operators.sample_box(*self._repair.sampled_box, count, self._run.key())
        if self._seeds is not None:
            pull = np.linspace(0, 1, count)[:, None] ** 2
            seeds, self._seeds = self._encoding.from_storages(self._seeds), None
            x = np.resize(seeds, x.shape) * (1 - pull) + x * pull
        if by_quarters:
            meet_limits_by_quarters(self._encoding, x)
        return self._evaluate(x, self._repair.repair_sampled(x))

    def _repair_and_evaluate(self, candidates: Floats, parents: Floats | None) -> Population:
        storages = self._repair.repair_moved(candidates, parents, self.generation)
        return self._evaluate(candidates, storages)

    def _evaluate(self, candidates: Floats, storages: Floats) -> Population:
        scored = self._run.evaluate(storages)
        misses = self._handling.measure(scored)
        return Population(candidates, scored.objective, scored.violation, misses)

    def _context(self) -> RankingContext:
        return RankingContext(self.elapsed, self._run.key())
