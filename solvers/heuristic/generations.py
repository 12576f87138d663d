"""The loop that runs an algorithm, and keeps it in a checkpoint between generations."""

import time
from dataclasses import fields
from typing import Any

from reservoir_model.files.snapshots import check_storable
from reservoir_model.system.errors import InputError, located

from ..checkpoint import CLASSES
from ..deadlines import seconds_left
from ..run import Exhausted, Run
from .algorithm import Algorithm
from .search import Search

_MOST_IDLE_GENERATIONS = 1000


def evolve(algorithm: Algorithm, search: Search, run: Run) -> None:
    checkpoint = run.checkpoint
    kept = checkpoint.read("search") if checkpoint else None
    try:
        # Even on resuming, since it also sets up what a checkpoint leaves out.
        with run.unbroken():
            algorithm.start(search)
    finally:
        if kept:
            run.restore(kept["run"])
    if kept:
        vars(algorithm).update(kept["algorithm"])
    elif checkpoint:
        for name, value in _state_of(algorithm).items():
            with located(f"{type(algorithm).__name__}.{name}"):
                check_storable(value, CLASSES)

    idle, spent, seconds = 0, algorithm.population, 0.0
    while True:
        finished = run.generation >= (algorithm.iterations or float("inf"))
        # A limit may end the next generation midway, and then this is the last whole state.
        ending = run.remaining < 1.5 * spent or seconds_left(run.deadline) < 1.5 * seconds
        if checkpoint and (finished or ending or run.is_over or checkpoint.is_due):
            checkpoint.write("search", {"run": run.state(), "algorithm": _state_of(algorithm)})
        if finished:
            return
        if run.is_over:
            raise Exhausted
        run.generation += 1
        before, started = run.evaluations, time.perf_counter()
        with run.unbroken():
            algorithm.step(search)
        spent, seconds = run.evaluations - before, time.perf_counter() - started
        idle = 0 if spent else idle + 1
        if idle == _MOST_IDLE_GENERATIONS:
            name = algorithm.name or type(algorithm).__name__
            raise InputError(f"method '{name}': its steps evaluate no candidates")


def _state_of(algorithm: Algorithm) -> dict[str, Any]:
    """Every attribute but the parameters, and what `start` makes anew."""
    left_out = {entry.name for entry in fields(algorithm) if entry.init} | {*algorithm.unsaved}
    return {
        name: value
        for name, value in vars(algorithm).items()
        if name not in left_out and not callable(value)
    }
