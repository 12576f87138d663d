"""NSGA-II's parents and offspring for one part of the problem, during one stage."""

import numpy as np

from reservoir_model.cext.kernel.offspring import TABLE_SIZE, OffspringTables
from reservoir_model.system.arrays import Floats, Ints

from .decomposition import Part
from .downstream_problem import DownstreamProblem


def crossover_table(index: float) -> Floats:
    """Equally likely shares of the way to the mate: half are 0, and a quarter change sides."""
    chance = (np.arange(TABLE_SIZE // 4) + 0.5) / (TABLE_SIZE // 4)
    spread = np.where(chance < 0.5, 2 * chance, 0.5 / (1 - chance)) ** (1 / (index + 1))
    return np.concatenate([np.zeros(TABLE_SIZE // 2), (1 - spread) / 2, (1 + spread) / 2])


def mutation_table(index: float) -> Floats:
    """Equally likely polynomial mutations, as shares of a gene's range."""
    chance = (np.arange(TABLE_SIZE // 2) + 0.5) / (TABLE_SIZE // 2)
    size = 1 - chance ** (1 / (index + 1))
    return np.concatenate([-size, size])


class OffspringPool:
    """`genomes` has a row for each parent, at first on top, and one for each offspring."""

    def __init__(
        self, part: Part, changed: int | None, genes: Floats, crossovers: Floats, mutations: Floats
    ) -> None:
        self.reach = reach = DownstreamProblem(part, changed)
        parents, offsets, self._rest = reach.enter(genes)
        self.genomes = np.empty((2 * len(parents), parents.shape[1]))
        self.genomes[: len(parents)] = parents
        self._tables = OffspringTables(
            spans=reach.spans,
            lower=reach.space.lower,
            upper=reach.space.upper,
            crossovers=crossovers,
            mutations=mutations,
            corridors=reach.corridors,
            edges=reach.space.edges,
            offsets=offsets,
        )

    def make_offspring(self, lineage: Ints, mutation: float, key: int) -> Floats:
        """Their scores, not yet `settled`. Calls may run side by side."""
        runner = self.reach.space.reading
        scores = runner.make_offspring(self.genomes, lineage, self._tables, mutation, key)
        scores[:, -1] += self._rest[lineage[:, -1]]
        return scores
