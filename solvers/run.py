"""What every method shares: the budget, the clock, the best schedule so far, and its history."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from reservoir_model.system.arrays import Floats

from .checkpoint import Checkpoint
from .deadlines import interrupted
from .population import Population, feasible_first, is_better
from .progress import Callback, Progress
from .space import SearchSpace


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
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self.space, self.deadline, self.checkpoint = space, deadline, checkpoint
        self.budget = sys.maxsize if evaluations is None else evaluations
        self._key = int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
        self.evaluations = self.generation = self._last_gain = 0
        self._stall = stall or np.inf
        self.best: Population | None = None
        self.history: list[Progress] = []
        self.stages: list[Progress] = []
        self._callback, self._stopped = callback, False
        self._unbroken = self._keeps_best = False
        # How long the processes before this one worked on the same run.
        self.earlier_seconds = 0.0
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
    def is_stopped(self) -> bool:
        """Whether the callback or Ctrl-C has asked for an end."""
        return self._stopped or interrupted()

    @property
    def is_over(self) -> bool:
        if self.is_stopped and not self._unbroken:
            return True
        stalled = self.evaluations - max(self._last_gain, self._stage_first) >= self._stall
        return stalled or self.remaining <= 0 or time.perf_counter() >= self.deadline

    @contextmanager
    def unbroken(self) -> Iterator[None]:
        """With a checkpoint, a request to stop waits until this block leaves a state to keep."""
        self._unbroken = self.checkpoint is not None
        try:
            yield
        finally:
            self._unbroken = False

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
            if self.checkpoint and self.checkpoint.is_due:
                self.keep_best()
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
            self.earlier_seconds + now - self._started,
            objective,
            violation,
            fraction,
        )

    def report(self) -> bool:
        """Tell the callback, and say whether it has ever asked to stop."""
        if self._callback is not None and self._callback(self.progress()):
            self._stopped = True
        return self.is_stopped

    def state(self) -> dict[str, Any]:
        return {
            "key": self._key,
            "last_gain": self._last_gain,
            "best": self.best,
            "history": self.history,
            "progress": self.progress(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        progress = state["progress"]
        self._key, self._last_gain = state["key"], state["last_gain"]
        self.best, self.history = state["best"], state["history"]
        self.evaluations, self.generation = progress.evaluations, progress.generation
        self.earlier_seconds = max(progress.seconds - (time.perf_counter() - self._started), 0.0)

    def keep_best(self) -> None:
        """For work that has no generations, such as the polish. It follows `recall_best`."""
        if self.checkpoint and self._keeps_best:
            self.checkpoint.write("best", self.state())

    def recall_best(self) -> None:
        """Go on from what `keep_best` kept, if that is better than the best so far."""
        kept = self.checkpoint.read("best") if self.checkpoint else None
        self._keeps_best = True
        if kept and self.best is not None and is_better(kept["best"], self.best)[0]:
            counted = self.evaluations
            self.restore(kept)
            self.evaluations = max(self.evaluations, counted)


def history_table(history: list[Progress]) -> pd.DataFrame:
    """A row for each improvement of the best schedule."""
    table = pd.DataFrame([vars(entry) for entry in history])
    return table.drop(columns="fraction").astype({"objective": float})
