"""NSGA-II, on the whole system and then, if asked, on one reservoir at a time."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from reservoir_model.cext.breeding import TABLE_SIZE, breed
from reservoir_model.cext.operators import copy_rows, draw, sample_box
from reservoir_model.system.arrays import Floats, Ints

from ..heuristic import parts as settings
from ..heuristic.parts import parameter
from .clock import Clock
from .parts import Part, join_scores
from .ranking import best_first
from .reach import Reach

# Children are bred, repaired and scored in batches of about this many genes, which stay in cache.
_BATCH_GENES, _BATCH_ROUNDING = 100_000, 32


@dataclass(kw_only=True)
class Nsga2(settings.Part):
    """Simulated binary crossover, polynomial mutation and constrained domination."""

    name = "nsga2"
    source = "Deb et al. 2002; the sizes and rates of Zhou et al. 2018"
    by_reservoir: ClassVar[bool] = False

    population: int = parameter(1000, "candidates in each generation", 2)
    generations: int = parameter(500, "generations in each stage", 0)
    crossover: float = parameter(0.9, "the chance that a pair is crossed", 0, 1)
    mutation: float = parameter(0.1, "the chance that a gene is mutated", 0, 1)
    crossover_index: float = parameter(20.0, "the higher, the nearer children are to parents")
    mutation_index: float = parameter(20.0, "the higher, the smaller a mutation")

    def search(self, parts: Sequence[Part], clock: Clock) -> list[Floats]:
        """For each part, its genes in the last population."""
        layout, stores = parts[0].problem.layout, sum(p.space.genes.max((0, 2)) >= 0 for p in parts)
        stages = [None, *(r for r in layout.order if self.by_reservoir and np.asarray(stores)[r])]
        sizes = [Reach(parts[0], changed).reservoirs for changed in stages]
        with ThreadPoolExecutor(clock.threads, thread_name_prefix="reservoir-nsga2") as pool:
            evolution = _Evolution(self, parts, clock, pool)
            for number, changed in enumerate(stages):
                clock.stage = "all reservoirs" if changed is None else layout.names[changed]
                if not clock.is_over():
                    evolution.run(changed, clock.share(sizes[number] / sum(sizes[number:])))
        return evolution.genes


@dataclass(kw_only=True)
class SuccessiveNsga2(Nsga2):
    """NSGA-II on the whole system, and then on each reservoir from the top down."""

    name = "nsga2-sa"
    source = "Zhou et al. 2018, section 3.2"
    by_reservoir = True


def blend_table(index: float) -> Floats:
    """Equally likely shares of the way to the mate: half are 0, and a quarter change sides."""
    chance = (np.arange(TABLE_SIZE // 4) + 0.5) / (TABLE_SIZE // 4)
    spread = np.where(chance < 0.5, 2 * chance, 0.5 / (1 - chance)) ** (1 / (index + 1))
    return np.concatenate([np.zeros(TABLE_SIZE // 2), (1 - spread) / 2, (1 + spread) / 2])


def nudge_table(index: float) -> Floats:
    """Equally likely polynomial mutations, as shares of a gene's range."""
    chance = (np.arange(TABLE_SIZE // 2) + 0.5) / (TABLE_SIZE // 2)
    size = 1 - chance ** (1 / (index + 1))
    return np.concatenate([-size, size])


class _Brood:
    """One part's parents and children during a stage."""

    def __init__(self, part: Part, changed: int | None, genes: Floats) -> None:
        self.reach = Reach(part, changed)
        self.parents, self._offsets, self._rest = self.reach.enter(genes)
        count, width = self.parents.shape
        self.children = np.empty((count + count % 2, width))
        size = _BATCH_ROUNDING * max(1, round(_BATCH_GENES / _BATCH_ROUNDING / max(width, 1)))
        self.batches = [slice(first, first + size) for first in range(0, count, size)]

    def score(self, candidates: Floats, origins: Ints) -> Floats:
        scores = self.reach.space.score(candidates, self._offsets, origins)
        scores[:, -1] += self._rest[origins]
        return scores


class _Evolution:
    def __init__(
        self, method: Nsga2, parts: Sequence[Part], clock: Clock, pool: ThreadPoolExecutor
    ) -> None:
        self._method, self._parts, self._clock, self._pool = method, parts, clock, pool
        self._tables = blend_table(method.crossover_index), nudge_table(method.mutation_index)
        self._seeds = np.random.SeedSequence(clock.seed)
        self.genes = self._map(self._sample, zip(parts, self._keys(len(parts)), strict=True))
        clock.evaluations += method.population
        clock.work += method.population

    def run(self, changed: int | None, deadline: float) -> None:
        """One stage. `origins` says whose genes each candidate has outside the reach."""
        clock, count, goals = self._clock, self._method.population, self._parts[0].goals
        jobs = [(part, changed, genes) for part, genes in zip(self._parts, self.genes, strict=True)]
        broods: list[_Brood] = self._map(_Brood, jobs)
        origins = np.arange(count)
        scores = self._map(lambda brood: brood.score(brood.parents, origins), zip(broods))
        scores = join_scores(goals, np.array(scores))
        standing = np.argsort(best_first(scores, count))
        share = np.mean([b.reach.reservoirs for b in broods]) / self._parts[0].problem.shape[0]
        for generation in range(self._method.generations):
            if clock.is_over(deadline):
                break
            mates = self._tournaments(standing)
            young = join_scores(goals, self._offspring(broods, mates, origins[mates]))[:count]
            survivors = best_first(np.vstack([scores, young]), count)
            is_young = survivors >= count
            arrived, places = survivors[is_young] - count, np.setdiff1d(np.arange(count), survivors)
            self._map(copy_rows, [(b.parents, places, b.children, arrived) for b in broods])
            scores[places], origins[places] = young[arrived], origins[mates[arrived]]
            survivors[is_young] = places
            standing[survivors] = np.arange(count)

            clock.evaluations += count
            clock.work += float(count * share)
            clock.generation, clock.violation = clock.generation + 1, float(scores[:, -1].min())
            clock.report((generation + 1) / self._method.generations)
        for number, brood in enumerate(broods):
            self.genes[number] = brood.reach.leave(self.genes[number], brood.parents, origins)

    def _sample(self, part: Part, key: int) -> Floats:
        genes = sample_box(*part.space.reachable, self._method.population, key)
        part.space.repair(genes)
        return genes

    def _tournaments(self, standing: Ints) -> Ints:
        """The better of two, for each parent of each pair."""
        count = len(standing)
        chances = draw(2 * (count + count % 2), False, self._keys(1)[0])
        one, other = (count * chances).astype(np.intp).reshape(2, -1)
        return np.where(standing[one] < standing[other], one, other)

    def _offspring(self, broods: list[_Brood], mates: Ints, origins: Ints) -> Floats:
        method, keys = self._method, self._keys(len(broods))
        scores = np.empty((len(broods), len(mates), len(self._parts[0].goals) + 1))
        variation = *self._tables, method.crossover, method.mutation

        def raise_batch(number: int, batch: slice) -> None:
            brood, reach = broods[number], broods[number].reach
            children, box = brood.children[batch], (reach.space.lower, reach.space.upper)
            family = children, brood.parents, mates[batch], reach.spans
            breed(*family, *box, *variation, keys[number], batch.start)
            reach.space.mend(children, reach.corridors)
            scores[number, batch] = brood.score(children, origins[batch])

        self._map(raise_batch, [(n, batch) for n, b in enumerate(broods) for batch in b.batches])
        return scores

    def _keys(self, count: int) -> list[int]:
        keys: list[int] = self._seeds.spawn(1)[0].generate_state(count, np.uint64).tolist()
        return keys

    def _map(self, work: Callable[..., Any], jobs: Iterable[tuple[Any, ...]]) -> list[Any]:
        """Each thread takes the next job that is left, which costs less than a future for each."""
        listed = list(jobs)
        answers: list[Any] = [None] * len(listed)
        left = iter(range(len(listed)))

        def drain() -> None:
            for number in left:
                answers[number] = work(*listed[number])

        others = [
            self._pool.submit(drain) for _ in range(min(self._clock.threads, len(listed)) - 1)
        ]
        drain()
        for other in others:
            other.result()
        return answers
