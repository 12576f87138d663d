"""The decorator that gives long-running public functions their Ctrl-C handling and workers."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar, cast

from .signals import interruptible
from .workers import workers_at

Arguments = ParamSpec("Arguments")
AnswerT = TypeVar("AnswerT")


def entry_point(function: Callable[Arguments, AnswerT]) -> Callable[Arguments, AnswerT]:
    """Catch Ctrl-C, and send all jobs within to the workers that the `scheduler` keyword names."""

    @wraps(function)
    def entered(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> AnswerT:
        with workers_at(cast("str | None", keywords.get("scheduler"))), interruptible():
            return function(*arguments, **keywords)

    return entered
