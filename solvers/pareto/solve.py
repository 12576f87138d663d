"""From a model and several objectives to a front, with a proven outer front beside it."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from reservoir_model.base.errors import InputError
from reservoir_model.model.declaration import Model, declaration_of
from reservoir_model.problem.fingerprint import Fingerprint
from reservoir_model.problem.problem import Problem

from ..evaluation.run import unless_stopped_early
from ..evaluation.variables import VariableReader
from ..methods.migration import open_checkpoint
from ..results.records import Status
from ..results.report_data import river_of
from ..results.verdict import ended_before, run_notes
from ..runtime import time_shares
from ..runtime.checkpoint import Checkpoint, Folder
from ..runtime.context import log_unfinished_setup
from ..runtime.deadlines import OutOfTime
from ..runtime.entry_point import entry_point
from ..runtime.options import optional_count, thread_count, whole_number
from ..runtime.progress import Callback
from ..runtime.revisions import revision_of
from ..runtime.signals import interrupted
from ..runtime.time_budget import TimeBudget
from .catalogue import FrontSearch, as_front_search, label_of
from .decomposition import whole
from .epsilon import EpsilonSweep
from .epsilon_constraints import can_part_seasons
from .front import Front
from .goals import Goal, Objectives, compile_goals, senses_of
from .outer_front import OUTER_POINTS, outer_front
from .points import (
    columns_of_point,
    compromise_of,
    confirm,
    decode_point,
    divided_for,
    goal_table,
    hypervolume_of,
    read_reference,
    reference_point_of,
    settled_front,
    within_budget,
)
from .pymoo_front import PymooFront
from .run import ParetoRun
from .stored_work import Fronts


@entry_point
def pareto(
    model: Model,
    objectives: Objectives,
    method: Any = "epsilon",
    *,
    seed: int = 1,
    evaluations: int | None = None,
    time_limit: float | None = None,
    outer_points: int = OUTER_POINTS,
    reference: Mapping[str, float] | None = None,
    threads: int | None = None,
    callback: Callback | None = None,
    checkpoint: Folder | None = None,
    scheduler: str | None = None,
) -> Front:
    """Find the Pareto front of two or more objectives, and prove an outer limit to it.

    The model is left as it was. Ctrl-C returns the front so far.

    Args:
        model: A model from `build_model`.
        objectives: A list, or a dict by name. Each is "energy", "flood_risk", "power_risk",
            "objective" or "penalty"; what `flood_risk` or `power_risk` returns; a Pyomo
            `Objective`; or a pair of an expression and "minimize" or "maximize".
        method: "epsilon" (the epsilon-constraint method), "nsga2" or "nsga2-sa", with any
            encoding and parameters, as in "nsga2@releases:population=50"; or one of pymoo's
            algorithms, such as `NSGA3(directions)`.
        seed: The seed of the random numbers.
        evaluations: The most schedules that a method with a population may evaluate. By default
            the generations end NSGA-II, and pymoo's algorithms get the budget of `solve`.
        time_limit: The seconds allowed for the search and the outer front together.
        outer_points: The most bounds to prove for the outer front. With 0 it is left out.
        reference: The value of each objective, by name, from which hypervolumes are measured. The
            default is 1 for a risk, and otherwise a tenth of the range past the front's worst.
        threads: The number of threads. The default is one for each usable core.
        callback: A function that is given a `Progress`, and can return True to stop the run.
        checkpoint: A folder in which the run keeps its state, and from which it resumes.
        scheduler: The address of a Dask scheduler, whose workers then share the work.

    Returns:
        The points of the front with their schedules, and the outer front.

    Example:
        >>> model = rm.build_model(rm.load("goupitan"))
        >>> front = rm.pareto(model, ["energy", "power_risk"], "epsilon:points=3", outer_points=0)
        >>> front.senses
        {'energy': 'maximize', 'power_risk': 'minimize'}
    """
    search = as_front_search(method)
    evaluations = optional_count("evaluations", evaluations)
    if evaluations and isinstance(search, EpsilonSweep):
        raise InputError("evaluations: epsilon has no population, and so no such budget")
    clock = TimeBudget(time_limit)
    run = ParetoRun(whole_number("seed", seed, 0), thread_count(threads), clock, callback)
    outer_points = whole_number("outer_points", outer_points, 0)
    senses = senses_of(model, objectives)
    name = label_of(method)
    try:
        compiled, problem, goals = compile_goals(model, objectives, clock.check_time)
        stated_reference = read_reference(goals, reference)
        clock.reserve_replay(compiled.work)
        search = within_budget(search, evaluations, problem, goals)
        store = None
        if checkpoint is not None:
            store = _open_checkpoint(checkpoint, problem, goals, search, run.seed)
        notes = store.notes if store else ()
        parts = divided_for(problem, goals, search)
        for part in parts:
            part.space.tighten_by = clock.share(time_shares.TIGHTENING)
        store = unless_stopped_early(store, [part.space for part in parts])
        with clock.portion(time_shares.FRONT_SEARCH if outer_points else 1.0):
            candidates = search.search(parts, run, store)
    except OutOfTime:
        log_unfinished_setup(clock)
        return _empty_front(model, senses, name, run)

    genes, values = settled_front(parts, candidates, clock.deadline)
    reference_point = reference_point_of(goals, values, stated_reference)
    outer = None
    if outer_points and not (run.is_stopped or clock.is_overdue):
        bounded_parts = parts
        if len(parts) > 1 and not can_part_seasons(goals):
            bounded_parts = [whole(problem, goals)]
        with run.stage("outer front"):
            outer = outer_front(bounded_parts, values, reference_point, outer_points, run)

    compromise = compromise_of(values)
    columns_of = partial(columns_of_point, problem, parts, genes)
    if compromise is not None:
        confirm(compiled, columns_of(compromise))
    if len(values):
        status = Status.FEASIBLE
    elif outer is not None and not len(outer):
        status = Status.PROVEN_INFEASIBLE
    else:
        status = Status.NONE_FOUND
    return Front(
        status=status,
        points=goal_table(goals, values).rename_axis("point"),
        senses=senses,
        compromise=compromise,
        hypervolume=hypervolume_of(values, reference_point) or 0.0,
        reference={
            g.name: float(g.sign * value) for g, value in zip(goals, reference_point, strict=True)
        },
        outer=None if outer is None else goal_table(goals, outer[np.lexsort(outer.T[::-1])]),
        outer_hypervolume=None if outer is None else hypervolume_of(outer, reference_point),
        method=name,
        seed=run.seed,
        evaluations=run.evaluations,
        work=run.work,
        case=problem.layout.cascade.name,
        input_hash=Fingerprint(problem, goals).digest,
        interrupted=interrupted(),
        stopped_by_callback=run.stopped_by_callback,
        notes=(*run_notes(problem, run.stopped_by_callback), *notes),
        _river=river_of(problem),
        seconds=clock.seconds,
        _decode=partial(decode_point, problem, VariableReader(compiled), columns_of),
    )


def _empty_front(model: Model, senses: dict[str, str], method: str, run: ParetoRun) -> Front:
    """Return the front of a run that was ended before it had any schedule."""
    cascade = declaration_of(model).layout.cascade
    return Front(
        status=Status.NONE_FOUND,
        points=pd.DataFrame(columns=list(senses), dtype=float).rename_axis("point"),
        senses=senses,
        compromise=None,
        hypervolume=0.0,
        reference=dict.fromkeys(senses, math.nan),
        outer=None,
        outer_hypervolume=None,
        method=method,
        seed=run.seed,
        evaluations=0,
        work=0.0,
        case=cascade.name,
        input_hash="",
        interrupted=interrupted(),
        notes=(ended_before("schedule"), *cascade.notes),
        _river=[],
        seconds=run.clock.seconds,
        _decode=lambda _: (pd.DataFrame(), {}),
    )


def _open_checkpoint(
    folder: Folder, problem: Problem, goals: Sequence[Goal], search: FrontSearch, seed: int
) -> Checkpoint:
    if isinstance(search, PymooFront):
        raise InputError("checkpoint: the state of pymoo's algorithms cannot be stored")
    divide = partial(divided_for, goals=goals, search=search)
    options = {"method": search.name, "parameters": search.identity, "seed": seed}
    work = Fronts(problem, divide)
    return open_checkpoint(
        folder, "pareto", problem, work, goals, **options, revision=revision_of([search])
    )
