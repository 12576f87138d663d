"""When to stop: at a deadline on `time.perf_counter`, or at once after Ctrl-C."""

import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from .signals import interrupted

EntryT = TypeVar("EntryT")

_SECONDS_THAT_REPAY_PROCESSES = 20.0


class OutOfTime(Exception):
    """The deadline or Ctrl-C came during work that is of no use unless it is finished."""


def seconds_left(deadline: float) -> float:
    return 0.0 if interrupted() else max(deadline - time.perf_counter(), 0.0)


def is_past(deadline: float) -> bool:
    return not seconds_left(deadline)


def leaves_time_for_processes(deadline: float) -> bool:
    """Starting other processes takes seconds, and cannot be cut short."""
    return seconds_left(deadline) >= _SECONDS_THAT_REPAY_PROCESSES


def check_deadline(deadline: float) -> None:
    if is_past(deadline):
        raise OutOfTime


def in_time(entries: Iterable[EntryT], deadline: float) -> Iterator[EntryT]:
    """The entries, with the deadline checked before each."""
    for entry in entries:
        check_deadline(deadline)
        yield entry
