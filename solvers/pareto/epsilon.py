"""The epsilon-constraint sweep: each point of the front is polished by successive LP."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from reservoir_model.formulation.problem import RELATIVE_TOLERANCE, TOLERANCE
from reservoir_model.system.arrays import Floats

from ..exact.slp import polish
from ..exact.windows import share_time
from ..heuristic import parts as settings
from ..heuristic.parts import parameter
from ..holding import hold_back_spill
from ..run import Exhausted, Progress, Run
from ..space import SearchSpace
from .clock import Clock
from .levels import leading_goal, single_problem, sweep
from .parts import Part, join_scores

_FIRST_SEASONS, _FIRST_SHARE_OF_TIME = 2, 0.3


@dataclass(kw_only=True)
class EpsilonSweep(settings.Part):
    """Optimise one objective by successive LP, with the others held to a series of levels."""

    name = "epsilon"

    points: int = parameter(11, "the most levels to try", 2)

    def search(self, parts: Sequence[Part], clock: Clock) -> list[Floats]:
        """For each part, its genes at each level."""
        goals, archive = parts[0].goals, _Archive(parts, clock)
        found: list[list[Floats]] = []
        leading, free = leading_goal(goals), np.full(len(goals), np.inf)
        clock.stage = "extremes"
        extremes = []
        for k in range(len(goals)):
            clock.report(k / len(goals))
            share = 1 / (self.points + len(goals) - k)
            extremes.append(archive.minimise(k, free, clock.share(share))[1][:-1])
        ranges = np.column_stack([np.diag(extremes), np.max(extremes, axis=0)])

        def least_within(limits: Floats, left: int) -> float:
            clock.stage, clock.generation = "sweep", len(found)
            clock.report(len(found) / (len(found) + left))
            genes, score = archive.minimise(leading, limits, clock.share(1 / left))
            found.append(genes)
            return float(score[leading]) if score[-1] == 0 else np.inf

        sweep(least_within, leading, ranges, self.points, clock.is_over)
        return [np.array(genes) for genes in zip(*found, strict=True)]


class _Archive:
    """For each part, every candidate so far. The best for new limits is the next start."""

    def __init__(self, parts: Sequence[Part], clock: Clock) -> None:
        self._parts, self._clock = parts, clock
        self._genes = [part.space.simple_starts() for part in parts]
        self._scores = [p.space.score(genes) for p, genes in zip(parts, self._genes, strict=True)]
        self._evaluations = [len(genes) for genes in self._genes]

    def minimise(self, goal: int, limits: Floats, deadline: float) -> tuple[list[Floats], Floats]:
        """The genes of each part, and their score. A risk needs work only where it is worst."""
        clock, goals, polished = self._clock, self._parts[0].goals, list[int]()
        while True:
            best = [self._best(number, goal, limits) for number in range(len(self._parts))]
            scores = np.array([score for _, score in best])
            values, enough = np.where(scores[:, -1] > 0, np.inf, scores[:, goal]), -np.inf
            if goals[goal].is_risk:
                enough = scores[polished, goal].max(initial=goals[goal].floor)
            worst_first = np.argsort(-values, kind="stable").tolist()
            wanted = [n for n in worst_first if values[n] > enough and n not in polished]
            if not wanted or clock.is_over(deadline):
                break
            # The worst seasons go first, since they tell how far the others need to go.
            turn = wanted[:_FIRST_SEASONS] if goals[goal].is_risk and not polished else wanted
            by = deadline if turn == wanted else clock.share(_FIRST_SHARE_OF_TIME, deadline)
            jobs = [(number, best[number][0], goal, limits, enough) for number in turn]
            share_time(lambda job, by: self._polish(*job, by), jobs, by, clock.threads)
            polished += turn
        score = join_scores(goals, scores)
        clock.evaluations = sum(self._evaluations)
        clock.work = clock.evaluations / len(self._parts)
        clock.violation = min(clock.violation, float(score[-1]))
        return [genes for genes, _ in best], score

    def _best(self, number: int, goal: int, limits: Floats) -> tuple[Floats, Floats]:
        """In the score given, passing a limit counts as violation."""
        scores, held = self._scores[number].copy(), np.flatnonzero(limits < np.inf)
        units = np.array([goal.unit for goal in self._parts[number].goals])[held]
        allowed = limits[held] + TOLERANCE * units + RELATIVE_TOLERANCE * np.abs(limits[held])
        scores[:, -1] += (np.maximum(scores[:, held] - allowed, 0.0) / units).sum(axis=1)
        chosen = np.lexsort((scores[:, goal], scores[:, -1]))[0]
        return self._genes[number][chosen], scores[chosen]

    def _polish(
        self, number: int, start: Floats, goal: int, limits: Floats, enough: float, by: float
    ) -> None:
        part = self._parts[number]

        def is_done(now: Progress) -> bool:
            value = np.inf if now.objective is None else -now.objective * part.goals[goal].unit
            return self._clock.report() or (now.violation == 0 and value <= enough)

        space = SearchSpace(single_problem(part, goal, limits))
        run = Run(space, seed=0, evaluations=None, deadline=by, callback=is_done)
        with suppress(Exhausted):
            polish(run, run.evaluate(space.encode(part.space.decode(start), "power")[None]))
            hold_back_spill(run)
        assert run.best is not None
        genes = part.space.encode(space.decode(run.best.candidates[0]), "power")[None]
        self._genes[number] = np.vstack([self._genes[number], genes])
        self._scores[number] = np.vstack([self._scores[number], part.space.score(genes)])
        self._evaluations[number] += run.evaluations
