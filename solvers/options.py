"""Checks on the options that the entry points share."""

import math
import time
from numbers import Integral

from reservoir_model.cext.runner import usable_cores
from reservoir_model.system.errors import InputError
from reservoir_model.system.values import is_number


def whole_number(name: str, value: object, least: int) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name}: expected a whole number of at least {least}, got {value!r}")
    return int(value)


def optional_count(name: str, value: object) -> int | None:
    return None if value is None else whole_number(name, value, 1)


def thread_count(threads: int | None, name: str = "threads") -> int:
    return usable_cores() if threads is None else whole_number(name, threads, 1)


def deadline_after(time_limit: float | None) -> float:
    if time_limit is None:
        return math.inf
    if not (is_number(time_limit) and time_limit > 0):
        raise InputError(f"time_limit: expected a number of seconds above 0, got {time_limit!r}")
    return time.perf_counter() + time_limit
