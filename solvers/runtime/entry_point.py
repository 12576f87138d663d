"""The decorator that gives long-running public functions their signals, lock and workers."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from .checkpoint import using_checkpoint
from .signals import interruptible
from .workers import workers_at

Arguments = ParamSpec("Arguments")
AnswerT = TypeVar("AnswerT")


def entry_point(function: Callable[Arguments, AnswerT]) -> Callable[Arguments, AnswerT]:
    """Catch Ctrl-C and SIGTERM, lock the `checkpoint`, and send jobs to the `scheduler`."""

    @wraps(function)
    def entered(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> AnswerT:
        given: dict[str, Any] = keywords
        with (
            interruptible(),
            using_checkpoint(given.get("checkpoint")),
            workers_at(given.get("scheduler")),
        ):
            return function(*arguments, **keywords)

    return entered
