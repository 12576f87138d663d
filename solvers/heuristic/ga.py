"""A real-coded genetic algorithm with elitism."""

from dataclasses import dataclass

import numpy as np

from reservoir_model.cext.search.operators import mutate_toward_bounds

from ..runtime.parameters import parameter
from ..runtime.population import Population, feasible_first
from .algorithm import Algorithm, population_size, stored
from .handling import RankingContext
from .rankings import Ensemble
from .search import Search
from .search_internals import add_steps, evaluate_in_place, handling_of, run_of


@dataclass(kw_only=True)
class GeneticAlgorithm(Algorithm):
    """Tournaments, arithmetic and heuristic crossover, non-uniform mutation, and elitism."""

    name = "ga"
    source = "Hu et al. 2019; rates from Zhou et al. 2020"
    _stored = stored("elite", "pool", "ranking")

    population: int = population_size(210, least=3)
    crossover: float = parameter(0.85, "chance that two parents are mixed", 0, 1)
    mutation: float = parameter(0.1, "chance that a gene mutates", 0, 1)
    shape: float = parameter(3.0, "how quickly mutations shrink over the run")

    def start(self, search: Search) -> None:
        self.elite: Population | None = None
        self._select(search, search.sample(self.population))

    def step(self, search: Search) -> None:
        # Each breeding group stands best first, so the lower position wins a tournament.
        sizes = self._group_sizes(search)
        size, first = np.repeat(sizes, sizes), np.repeat(np.cumsum(sizes) - sizes, sizes)
        drawn = (search.uniform(2, 2, self.population) * size).astype(np.intp)
        mothers, fathers = first + drawn.min(axis=0)
        mixes, kind, share = search.uniform(3, self.population)
        # Arithmetic crossover lands between the parents; heuristic crossover beyond the better.
        beyond = kind < 0.5
        mothers, fathers = np.where(beyond, np.sort([mothers, fathers], axis=0), [mothers, fathers])

        mothers, fathers = self.ranking[mothers], self.ranking[fathers]
        weight = np.where(beyond, -share, share) * (mixes < self.crossover)
        children = self.pool.candidates[mothers]
        add_steps(search, children, self.pool.candidates[fathers], children, weight)
        reach, key = 1 - search.elapsed, run_of(search).key()
        mutate_toward_bounds(
            children, search.lower, search.upper, self.mutation, reach, self.shape, key
        )
        self._select(search, evaluate_in_place(search, children, self.pool, mothers))

    def _select(self, search: Search, offspring: Population) -> None:
        """Each handling fills its group with the offspring that it ranks highest."""
        pool = offspring if self.elite is None else Population.join(self.elite, offspring)
        champion = int(feasible_first(pool)[0])
        if pool.violation[champion] == 0:
            self.elite = pool[[champion]]
        handling, chosen = handling_of(search), []
        members = handling.members if isinstance(handling, Ensemble) else (handling,)
        for member, size in zip(members, self._group_sizes(search), strict=True):
            group = member.order(pool, RankingContext(search.elapsed, run_of(search).key()))[:size]
            if self.elite is not None and champion not in group:
                group[-1] = champion
            chosen.append(group)
        self.pool, self.ranking = pool, np.concatenate(chosen)

    def _group_sizes(self, search: Search) -> list[int]:
        groups = 3 if isinstance(handling_of(search), Ensemble) else 1
        return [(self.population + group) // groups for group in range(groups)]
