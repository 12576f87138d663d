"""When to stop: at a deadline on `time.perf_counter`, or at once after Ctrl-C."""

import time

from .signals import interrupted


def seconds_left(deadline: float) -> float:
    return 0.0 if interrupted() else max(deadline - time.perf_counter(), 0.0)


def is_past(deadline: float) -> bool:
    return not seconds_left(deadline)
