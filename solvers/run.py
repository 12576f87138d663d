"""What every method shares: the budget, the clock, the best schedule so far, and its history."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from reservoir_model.system.arrays import Floats, Ints, Mask

from .space import SearchSpace


@dataclass(frozen=True)
class Progress:
    """What a callback is told. `objective` is that of the best feasible schedule, if any."""

    stage: str
    evaluations: int
    seconds: float
    objective: float | None
    violation: float
    # The share of this stage's budget that is spent, from 0 to 1.
    fraction: float


Callback = Callable[[Progress], bool | None]


@dataclass(frozen=True, eq=False)
class Population:
    """Evaluated candidates. The objective is maximised; a violation of 0 means feasible."""

    candidates: Floats
    objective: Floats
    violation: Floats

    def __len__(self) -> int:
        return len(self.objective)

    def __getitem__(self, chosen: Ints | Mask | slice | list[int]) -> "Population":
        return Population(self.candidates[chosen], self.objective[chosen], self.violation[chosen])

    def order(self) -> Ints:
        """Best first: by violation, then by objective, then by position."""
        return np.lexsort((-self.objective, self.violation))

    def best(self) -> "Population":
        return self[self.order()[:1]]

    def beats(self, other: "Population") -> Mask:
        tied = self.violation == other.violation
        return np.where(tied, self.objective > other.objective, self.violation < other.violation)


class Exhausted(Exception):
    """The budget or the time of the present stage has run out."""


class Run:
    def __init__(
        self,
        space: SearchSpace,
        *,
        seed: int,
        evaluations: int,
        deadline: float = np.inf,
        callback: Callback | None = None,
    ) -> None:
        self.space, self.budget, self.deadline = space, evaluations, deadline
        self.random = np.random.default_rng(seed)
        self.evaluations = 0
        self.best: Population | None = None
        self.history: list[Progress] = []
        self.stages: list[Progress] = []
        self._callback, self._stopped = callback, False
        self._started = self._stage_started = time.perf_counter()
        self._stage, self._stage_first = "start", 0

    def key(self) -> int:
        """A fresh key for an operator's random numbers."""
        return int(self.random.bit_generator.random_raw())

    @property
    def remaining(self) -> int:
        return self.budget - self.evaluations

    @property
    def is_over(self) -> bool:
        return self._stopped or self.remaining <= 0 or time.perf_counter() >= self.deadline

    @contextmanager
    def stage(
        self, name: str, *, evaluations: int | None = None, time_share: float = 1.0
    ) -> Iterator[None]:
        """Run a block until it ends or has used its part of the budget and of the time left."""
        budget, deadline = self.budget, self.deadline
        self._stage, self._stage_first = name, self.evaluations
        self._stage_started = time.perf_counter()
        if evaluations is not None:
            self.budget = min(budget, self.evaluations + evaluations)
        self.deadline = self._stage_started + time_share * (deadline - self._stage_started)
        try:
            self.report()
            yield
        except Exhausted:
            pass
        finally:
            self.stages.append(self.progress())
            self.budget, self.deadline = budget, deadline

    def evaluate(self, candidates: Floats) -> Population:
        """Evaluate and remember. What does not fit in the budget is left, and ends the stage."""
        # Even with no time at all there must be one schedule to report.
        if self.is_over and (self.best is not None or self.remaining <= 0):
            raise Exhausted
        affordable = candidates[: self.remaining]
        population = Population(affordable, *self.space.evaluate(affordable))
        self.evaluations += len(population)
        champion = population.best()
        if self.best is None or champion.beats(self.best)[0]:
            self.best = champion
            self.history.append(self.progress())
        self.report()
        if len(affordable) < len(candidates):
            raise Exhausted
        return population

    def progress(self) -> Progress:
        now, objective, violation = time.perf_counter(), None, np.inf
        if self.best is not None:
            violation = float(self.best.violation[0])
            if violation == 0:
                objective = self.space.problem.sense * float(self.best.objective[0])
        spent = (self.evaluations - self._stage_first) / max(self.budget - self._stage_first, 1)
        elapsed = (now - self._stage_started) / max(self.deadline - self._stage_started, 1e-9)
        fraction = min(max(spent, elapsed), 1.0)
        return Progress(
            self._stage, self.evaluations, now - self._started, objective, violation, fraction
        )

    def report(self) -> None:
        if self._callback is not None and self._callback(self.progress()):
            self._stopped = True
