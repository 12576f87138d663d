"""Parameter sweeps: one comparison for each version of a case."""

import copy
import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import product
from typing import Any

import pandas as pd

from reservoir_model.formulation.declaration import Model
from reservoir_model.formulation.model import build_model
from reservoir_model.solvers.heuristic.algorithm import Algorithm
from reservoir_model.solvers.method import Method, _with_parameters, as_method
from reservoir_model.solvers.options import thread_count
from reservoir_model.solvers.parallel import as_finished
from reservoir_model.system.cascade import Cascade
from reservoir_model.system.errors import InputError, located

from .comparison import compare

Grid = Mapping[str, Iterable[Any]]


def sweep(
    case: Model | Cascade | Callable[..., Any],
    method: str | Algorithm | Method = "hybrid",
    *,
    parameters: Grid | None = None,
    inputs: Grid | None = None,
    runs: int = 1,
    evaluations: int | None = None,
    seed: int = 1,
    time_limit: float | None = None,
    stall: int | None = None,
    relaxation: str = "lp",
    workers: int | None = None,
) -> pd.DataFrame:
    """A row of `compare`'s summary for each combination of values, with its case's bound.

    `parameters` are the method's. `inputs` are keyword arguments of `case`, which is then a
    function that returns a cascade or a model. Both are {name: values}.
    """
    if not parameters and not inputs:
        raise InputError("give parameters or inputs to sweep, as {name: values}")
    settings, versions = _combinations("parameters", parameters), _combinations("inputs", inputs)
    for name in settings[0].keys() & versions[0].keys():
        raise InputError(f"inputs: {name!r} is also among the parameters; give it another name")
    if inputs:
        _check_takes(case, versions[0])
    with located("parameters"):
        methods = [_variant(as_method(method), setting) for setting in settings]

    workers = thread_count(workers, "workers")
    # The workers share out the versions of the case if there are enough, and else the runs.
    outer = workers if len(versions) >= workers else 1
    work = partial(
        _summary,
        case,
        methods,
        runs=runs,
        evaluations=evaluations,
        seed=seed,
        time_limit=time_limit,
        stall=stall,
        relaxation=relaxation,
        workers=workers // outer,
    )
    summaries = dict(as_finished(work, versions, outer))
    table = pd.concat([summaries[key] for key in sorted(summaries)], ignore_index=True)
    for name in versions[0].keys() & set(table):
        raise InputError(f"inputs: {name!r} is also a column of the summary; give it another name")
    swept = pd.DataFrame([version | setting for version in versions for setting in settings])
    return swept.join(table)


def _combinations(key: str, grid: Grid | None) -> list[dict[str, Any]]:
    if not isinstance(grid, Mapping | None):
        raise InputError(f"{key}: expected {{name: values}}, got {grid!r}")
    axes = {}
    for name, values in (grid or {}).items():
        listed = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        axes[name] = list(values) if listed else []
        if not axes[name]:
            raise InputError(f"{key}: {name}: expected a list of values, got {values!r}")
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def _check_takes(case: Any, version: dict[str, Any]) -> None:
    if not _is_function(case):
        raise InputError("inputs: the case must be a function that takes them and builds it")
    try:
        inspect.signature(case).bind(**version)
    except TypeError as error:
        raise InputError(f"inputs: they do not fit the function: {error}") from None


def _is_function(case: Any) -> bool:
    return callable(case) and not hasattr(case, "component_objects")


def _variant(method: Method, setting: dict[str, Any]) -> Method:
    variant = copy.copy(method)
    # A method's name shows only Python's own numbers, and compare tells methods apart by name.
    plain = {
        key: value.item() if hasattr(value, "item") else value for key, value in setting.items()
    }
    variant._parts = _with_parameters(method._parts, plain)
    return variant


def _summary(
    case: Any, methods: list[Method], version: dict[str, Any], **options: Any
) -> pd.DataFrame:
    with located(", ".join(f"{key}={value}" for key, value in version.items()) or "sweep"):
        built = case(**version) if _is_function(case) else case
        model = build_model(built) if isinstance(built, Cascade) else built
        comparison = compare(model, methods, **options)
    bound = float("nan") if comparison.bound is None else comparison.bound
    return comparison.summary.assign(bound=bound)
