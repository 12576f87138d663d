"""What every method shares: the budget, the clock, the best schedule so far, and its history."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

from reservoir_model.system.arrays import Floats

from .population import Population, feasible_first, is_better
from .space import SearchSpace


@dataclass(frozen=True)
class Progress:
    """What a callback is told. `objective` is that of the best feasible schedule, if any."""

    stage: str
    generation: int
    evaluations: int
    seconds: float
    objective: float | None
    violation: float
    # The share of this stage's budget that is spent, from 0 to 1.
    fraction: float


Callback = Callable[[Progress], bool | None]


class Exhausted(Exception):
    """The budget, the time or the patience of the present stage has run out."""


class Run:
    def __init__(
        self,
        space: SearchSpace,
        *,
        seed: int,
        evaluations: int | None,
        deadline: float = np.inf,
        stall: int | None = None,
        callback: Callback | None = None,
    ) -> None:
        self.space, self.deadline = space, deadline
        self.budget = sys.maxsize if evaluations is None else evaluations
        self._key = int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
        self.evaluations = self.generation = self._last_gain = 0
        self._stall = stall or np.inf
        self.best: Population | None = None
        self.history: list[Progress] = []
        self.stages: list[Progress] = []
        self._callback, self._stopped = callback, False
        self._started = self._stage_started = time.perf_counter()
        self._stage, self._stage_first = "start", 0

    def key(self) -> int:
        """A fresh key for an operator's random numbers."""
        self._key = (self._key + 1) % 2**64
        return self._key

    @property
    def remaining(self) -> int:
        return self.budget - self.evaluations

    @property
    def is_over(self) -> bool:
        stalled = self.evaluations - max(self._last_gain, self._stage_first) >= self._stall
        return (
            self._stopped or stalled or self.remaining <= 0 or time.perf_counter() >= self.deadline
        )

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
        nothing = np.empty((len(affordable), 0))
        population = Population(affordable, *self.space.evaluate(affordable), nothing)
        self.evaluations += len(population)
        champion = population[feasible_first(population)[:1]]
        if len(champion) and (self.best is None or is_better(champion, self.best)[0]):
            self.best, self._last_gain = champion, self.evaluations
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
            self._stage,
            self.generation,
            self.evaluations,
            now - self._started,
            objective,
            violation,
            fraction,
        )

    def report(self) -> bool:
        """Tell the callback, and say whether it has ever asked to stop."""
        if self._callback is not None and self._callback(self.progress()):
            self._stopped = True
        return self._stopped


def history_table(run: Run) -> pd.DataFrame:
    """A row for each improvement of the best schedule."""
    table = pd.DataFrame([asdict(entry) for entry in run.history])
    return table.drop(columns="fraction").astype({"objective": float})
