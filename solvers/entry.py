"""What every long-running public function sets up around its work."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar, cast

from reservoir_model.formulation.problem import Problem

from .deadlines import interrupted, interruptible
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


def notes_on(problem: Problem) -> tuple[str, ...]:
    """What a reader of the results must know of the inputs and of the run."""
    stopped = ["Stopped by Ctrl-C: this is the best so far."] if interrupted() else []
    return (*stopped, *problem.layout.cascade.notes)
