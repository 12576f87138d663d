"""The state that a multi-objective run shares: its time limit, counts of work, and callback."""

import threading
import time
from numbers import Real
from typing import Any

import numpy as np

from ..runtime.checkpoint import Schema
from ..runtime.progress import Callback, Progress
from ..runtime.signals import interrupted
from ..runtime.time_budget import TimeBudget, part_way

RUN_SCHEMA: Schema = {
    "generation": int,
    "violation": Real,
    "evaluations": int,
    "work": Real,
    "seconds": Real,
}


class ParetoRun:
    def __init__(
        self, seed: int, threads: int, clock: TimeBudget, callback: Callback | None
    ) -> None:
        self.seed, self.threads, self.clock = seed, threads, clock
        self.stage, self.generation, self.violation = "start", 0, np.inf
        # `work` counts an evaluation by the share of the reservoir-steps that it covers.
        self.evaluations, self.work = 0, 0.0
        self.stopped_by_callback = False
        self._callback, self._fraction = callback, 0.0
        self._thread = threading.get_ident()

    @property
    def stopped(self) -> bool:
        return self.stopped_by_callback or interrupted()

    def state(self) -> dict[str, Any]:
        return {
            "generation": self.generation,
            "violation": self.violation,
            "evaluations": self.evaluations,
            "work": self.work,
            "seconds": self.clock.seconds,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.generation, self.violation = state["generation"], state["violation"]
        self.evaluations, self.work = state["evaluations"], state["work"]
        self.clock.resume_from(state["seconds"])

    def share(self, fraction: float, deadline: float = np.inf) -> float:
        """The moment at which this much of the time left will have passed."""
        if self.stopped:
            return time.perf_counter()
        return part_way(min(deadline, self.clock.deadline), fraction)

    def is_over(self, deadline: float = np.inf) -> bool:
        return self.stopped or time.perf_counter() >= min(deadline, self.clock.deadline)

    def report(self, fraction: float | None = None) -> bool:
        """Tell the callback, on the caller's thread only, and say whether it has asked to stop."""
        self._fraction = self._fraction if fraction is None else min(fraction, 1.0)
        if self._callback is not None and threading.get_ident() == self._thread:
            counts = self.stage, self.generation, self.evaluations, self.clock.seconds
            if self._callback(Progress(*counts, None, self.violation, self._fraction)):
                self.stopped_by_callback = True
        return self.stopped
