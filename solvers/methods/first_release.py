"""The methods as the first release ran them, for checkpoints of formats 1 and 2.

A stored population means what it did only to the operators, repair and encoding that made it.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from reservoir_model.cext.search.operators import cross_parents

from ..evaluation.encodings import Encoding
from ..heuristic.algorithm import Algorithm, population_size
from ..heuristic.ga import GeneticAlgorithm, Mutation
from ..heuristic.pso import ParticleSwarm
from ..heuristic.repair import HardLimits, SearchSpaceReduction
from ..heuristic.search import Search
from ..heuristic.search_internals import evaluate_in_place, run_of
from ..runtime.checkpoint import Folder, has_first_methods
from ..runtime.parameters import Configurable, parameter
from .catalogue import ALGORITHMS, REPAIRS
from .method import Method


@dataclass(kw_only=True)
class _TournamentGa(GeneticAlgorithm):
    """Binary tournaments, arithmetic and heuristic crossover, and non-uniform mutation."""

    population: int = population_size(210, least=3)
    mutation: float = parameter(0.1, "chance that a gene mutates", 0, 1)
    shape: float = parameter(3.0, "how quickly mutations shrink")

    def step(self, search: Search) -> None:
        count, (size, first) = self.population, self._groups(search)
        places = first + (search.uniform(2, 2, count) * size).astype(np.intp).min(axis=0)
        mixes, kind, share = search.uniform(3, count)
        mothers, fathers = self.ranking[np.where(kind < 0.5, np.sort(places, axis=0), places)]
        weight = np.where(kind < 0.5, -share, share) * (mixes < self.crossover)
        # Its crossover drew a key, and later random numbers follow from the count of keys.
        run_of(search).key()
        uncut = np.zeros(count, np.intp)
        children = cross_parents(self.pool.candidates, mothers, fathers, weight, uncut)
        kinds = np.full(count, Mutation.NON_UNIFORM, np.intp)
        self._mutate(search, children, np.full(count, float(self.mutation)), kinds)
        self._select(search, evaluate_in_place(search, children, self.pool, mothers))


@dataclass(kw_only=True)
class _PlainSwarm(ParticleSwarm):
    inertia: float = parameter(0.8, "w")
    cognitive: float = parameter(2.0, "c1")
    social: float = parameter(2.0, "c2")
    turbulence: float = parameter(0.0, "genes of a particle that mutate")


@dataclass(kw_only=True)
class _HardCorridor(HardLimits):
    name = "corridor"


@dataclass(kw_only=True)
class _OneRoundReduction(SearchSpaceReduction):
    _most_rounds = 1

    keep_power: bool = parameter(False, "narrow the range by min_power too")


class _FirstMethod(Method):
    _algorithms: ClassVar = ALGORITHMS | {"ga": _TournamentGa, "pso": _PlainSwarm}
    _repairs: ClassVar = REPAIRS | {
        "hard": _HardCorridor,
        "corridor": _HardCorridor,
        "assr": _OneRoundReduction,
    }

    def _default_encoding(self, algorithm: Algorithm, repair: Configurable) -> str:
        return Encoding.name


def method_as_begun(method: Method, checkpoint: Folder | None) -> Method:
    """What the same request meant to the release that began this checkpoint."""
    if not has_first_methods(checkpoint):
        return method
    return _FirstMethod(
        method._algorithm, **method._choices, hybrid=method._hybrid, parameters=method._parameters
    )
