"""Methods: an algorithm with its repair and constraint handling, and how they are named."""

import copy
import re
from collections.abc import Mapping
from dataclasses import fields
from numbers import Real
from typing import Any, TypeVar

from reservoir_model.formulation.problem import Problem
from reservoir_model.system.arrays import Floats
from reservoir_model.system.errors import InputError, located, unknown

from ..evaluation.run import Run
from ..heuristic.algorithm import Algorithm
from ..heuristic.ga import GeneticAlgorithm
from ..heuristic.generation_loop import Metaheuristic
from ..heuristic.rankings import Ensemble
from ..local.spill_reduction import reduce_spill
from ..runtime.parameters import Configurable, parse_settings, with_parameters
from .catalogue import ALGORITHMS, BASELINES, HANDLINGS, REPAIRS
from .hybrid import Hybrid, run_hybrid

ConfigurableT = TypeVar("ConfigurableT", bound=Configurable)

FORM = "[hybrid-][REPAIR-]ALGORITHM[+HANDLING][:KEY=VALUE,...]"
# Where `hybrid` is given a repair or a handling but no algorithm, it stands for this one.
_IMPLIED_ALGORITHM = "de"
_SPILL_SHARE_OF_TIME = 0.02


class Method:
    """An algorithm, by name or as an object, with its repair, handling and parameters.

    With `hybrid`, it is the search stage between the LP seed and the polish. `str` gives the name
    that `solve` and the command line take, such as "assr-iwdo+nram:population=50".
    """

    def __init__(
        self,
        algorithm: str | Algorithm,
        *,
        repair: str | None = None,
        handling: str | None = None,
        hybrid: bool = False,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self._hybrid = hybrid
        parts: list[Configurable]
        if isinstance(algorithm, str) and algorithm in BASELINES:
            if hybrid or repair or handling:
                raise InputError(
                    f"{algorithm} has no population, so it takes no repair or constraint handling "
                    "and cannot be the search stage of hybrid"
                )
            parts = [BASELINES[algorithm]()]
        elif hybrid and _is_default_search(algorithm, repair, handling):
            parts = [Hybrid()]
        else:
            if not isinstance(algorithm, Algorithm):
                known = ["hybrid", *ALGORITHMS, *BASELINES]
                if not isinstance(algorithm, str) or algorithm not in ALGORITHMS:
                    raise unknown("algorithm", algorithm, known)
                algorithm = ALGORITHMS[algorithm]()
            parts = [
                algorithm,
                _named("repair", repair or algorithm.default_repair, REPAIRS),
                _named("constraint handling", handling or algorithm.default_handling, HANDLINGS),
            ]
            if isinstance(parts[2], Ensemble) and not isinstance(algorithm, GeneticAlgorithm):
                raise InputError(
                    "echt goes only with ga: it shares out all offspring among three populations "
                    "in each generation, and other algorithms follow each candidate on its own"
                )
        self._parts = with_parameters(parts, parameters or {})

    def __str__(self) -> str:
        algorithm, *others = self._parts
        name = algorithm.name or type(algorithm).__name__
        if isinstance(algorithm, Algorithm):
            repair, handling = (part.name for part in others)
            name = f"{repair}-" * (repair != algorithm.default_repair) + name
            name += f"+{handling}" * (handling != algorithm.default_handling)
            name = "hybrid-" * self._hybrid + name
        changed = [
            f"{entry.name}={str(value).lower() if isinstance(value, bool) else value}"
            for part in self._parts
            for entry in fields(part)
            if entry.init
            and isinstance(value := getattr(part, entry.name), Real | str | tuple)
            and value != entry.default
        ]
        return name + (f":{','.join(changed)}" if changed else "")

    def __repr__(self) -> str:
        return f"<Method {self}>"


def as_method(method: str | Algorithm | Method) -> Method:
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        return Method(method)
    with located(f"method {method!r}"):
        match = re.fullmatch(
            r"(hybrid-)?(?:(\w+)-)?(\w+)(?:\+(\w+))?(?::(.+))?", method.strip().lower()
        )
        if match is None:
            raise InputError(f"expected {FORM}")
        prefix, repair, algorithm, handling, settings = match.groups()
        return Method(
            _IMPLIED_ALGORITHM if algorithm == "hybrid" else algorithm,
            repair=repair,
            handling=handling,
            hybrid=bool(prefix) or algorithm == "hybrid",
            parameters=parse_settings(settings or ""),
        )


def variant(method: Method, parameters: Mapping[str, Any]) -> Method:
    changed = copy.copy(method)
    # A method's name shows only Python's own numbers, and methods are told apart by name.
    plain = {
        k: value.item() if hasattr(value, "item") else value for k, value in parameters.items()
    }
    changed._parts = with_parameters(method._parts, plain)
    return changed


def name_without_limits(method: Method) -> str:
    """What must stay the same for a run to resume."""
    is_search = isinstance(method._parts[0], Algorithm | Hybrid)
    return str(variant(method, {"iterations": None}) if is_search else method)


def is_polished(method: Method) -> bool:
    return method._hybrid or method._parts[0].name in ("slp", "milp")


def is_hybrid(method: Method) -> bool:
    return method._hybrid


def is_seeded(method: Method, problem: Problem) -> bool:
    """Whether it starts from the LP relaxation. With zones, the MILP gives a better seed."""
    return method._hybrid and not len(problem.binary)


def default_budget(problem: Problem, *methods: Method) -> int | None:
    """No limit where the iterations are given; otherwise 50,000, or fewer on a large case."""
    if all(getattr(method._parts[0], "iterations", None) for method in methods):
        return None
    return max(2_000, min(50_000, 200_000_000 // problem.inflow.size))


def apply(method: Method, run: Run, relaxed: Floats | None) -> None:
    """Run the method to its end, which leaves its best schedule in `run`."""
    parts: list[Any] = copy.deepcopy(method._parts)
    if run.start is not None:
        run.offer(run.start[None])
    with run.clock.portion(1 - _SPILL_SHARE_OF_TIME):
        _optimise(method, parts, run, relaxed)
    if run.best is None:
        raise InputError(f"method '{method}': it ended without evaluating a candidate")
    run.save_best()
    reduce_spill(run, only_free_ends=not is_polished(method))


def _optimise(method: Method, parts: list[Any], run: Run, relaxed: Floats | None) -> None:
    relaxed = relaxed if is_seeded(method, run.space.problem) else None
    if isinstance(parts[0], Hybrid):
        run_hybrid(run, parts[0].default_search(), relaxed)
    elif method._hybrid:
        run_hybrid(run, Metaheuristic(*parts), relaxed)
    else:
        with run.stage("search"):
            if isinstance(parts[0], Algorithm):
                Metaheuristic(*parts).optimise(run, None if run.start is None else run.start[None])
            else:
                parts[0].optimise(run)


def _is_default_search(algorithm: object, repair: str | None, handling: str | None) -> bool:
    """Whether this only spells out plain `hybrid`, as "hybrid-de" does."""
    defaults = _IMPLIED_ALGORITHM, Algorithm.default_repair, Algorithm.default_handling
    return (algorithm, repair or defaults[1], handling or defaults[2]) == defaults


def _named(what: str, name: str, known: Mapping[str, type[ConfigurableT]]) -> ConfigurableT:
    if not isinstance(name, str) or name not in known:
        raise unknown(what, name, known)
    return known[name]()
