"""Checks on the options that the entry points share."""

from numbers import Integral

from reservoir_model.cext.threads import usable_cores
from reservoir_model.system.errors import InputError


def whole_number(name: str, value: object, least: int) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name}: expected a whole number of at least {least}, got {value!r}")
    return int(value)


def optional_count(name: str, value: object) -> int | None:
    return None if value is None else whole_number(name, value, 1)


def thread_count(threads: int | None, name: str = "threads") -> int:
    return usable_cores() if threads is None else whole_number(name, threads, 1)
