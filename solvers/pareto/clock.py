"""The time limit, the count of work, and the callback of a run with several objectives."""

import threading
import time
from typing import Any

import numpy as np

from ..deadlines import interrupted
from ..progress import Callback, Progress

_COUNTS = ("generation", "violation", "evaluations", "work")


class Clock:
    def __init__(self, seed: int, threads: int, deadline: float, callback: Callback | None) -> None:
        self.seed, self.threads, self.deadline = seed, threads, deadline
        self.stage, self.generation, self.violation = "start", 0, np.inf
        # `work` counts an evaluation by the share of the reservoir-steps that it covers.
        self.evaluations, self.work = 0, 0.0
        self._stopped = False
        self._callback, self._fraction = callback, 0.0
        self._started, self._thread = time.perf_counter(), threading.get_ident()

    @property
    def stopped(self) -> bool:
        return self._stopped or interrupted()

    def state(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in (*_COUNTS, "seconds")}

    def restore(self, state: dict[str, Any]) -> None:
        vars(self).update({key: state[key] for key in _COUNTS})
        self._started = min(self._started, time.perf_counter() - state["seconds"])

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def share(self, fraction: float, deadline: float = np.inf) -> float:
        """The moment at which this much of the time left will have passed."""
        now = time.perf_counter()
        return now if self.stopped else now + fraction * (min(deadline, self.deadline) - now)

    def is_over(self, deadline: float = np.inf) -> bool:
        return self.stopped or time.perf_counter() >= min(deadline, self.deadline)

    def report(self, fraction: float | None = None) -> bool:
        """Tell the callback, on the caller's thread only, and say whether it has asked to stop."""
        self._fraction = self._fraction if fraction is None else min(fraction, 1.0)
        if self._callback is not None and threading.get_ident() == self._thread:
            counts = self.stage, self.generation, self.evaluations, self.seconds
            if self._callback(Progress(*counts, None, self.violation, self._fraction)):
                self._stopped = True
        return self.stopped
