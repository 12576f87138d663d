"""Every search, and every Pareto method, moves every kind of gene."""

from unittest.mock import patch

import numpy as np
import pyomo.environ as pyo

import reservoir_model as rm
from reservoir_model.solvers.evaluation.search_space import SearchSpace

from .draws import objective_of, solve

_SEARCHES = ("ga", "de", "pso", "wdo", "iwdo", "cwdo", "ka", "ika", "sfs", "isfs")
_PARETO = ("nsga2", "nsga2-sa")
# One variable of each kind, by the last part of its name.
_KINDS = ("waterway_flow", "pump_flow", "unit_power", "thermal", "discharge", "sold")
_POPULATION = 20


def searches_move_every_kind_of_gene(case):
    random = case.random("genes")
    yield from _search_moves(case, str(random.choice(_SEARCHES)))
    if case.solved.feasible:
        yield from _front_moves(case, str(random.choice(_PARETO)), random)


def _search_moves(case, method):
    """Later candidates hold values that the first population did not."""
    batches, spaces, evaluate = [], [], SearchSpace.evaluate

    def watched(space, candidates):
        spaces.append(space)
        batches.append(candidates.copy())
        return evaluate(space, candidates)

    with patch.object(SearchSpace, "evaluate", watched):
        named = f"{method}:population={_POPULATION},iterations=15"
        solve(case.model(), named, evaluations=100_000, relaxation="none")
    space = spaces[0]
    candidates = np.vstack([own for own, at in zip(batches, spaces, strict=True) if at is space])
    first, later = np.split(candidates, [_POPULATION])
    transfers_end = space.shares.stop + len(space.problem.transfers)
    kinds = {
        "storages": slice(space.storage_genes),
        "turbine shares": space.shares,
        "transfers": slice(space.shares.stop, transfers_end),
        "own variables": slice(transfers_end, None),
    }
    for kind, genes in kinds.items():
        varies = len(np.unique(first[:, genes].round(6), axis=0)) > _POPULATION // 2
        if varies and not _holds_anything_new(later[:, genes], first[:, genes]):
            yield f"{method} never moves the {kind}"


def _holds_anything_new(later, first):
    """Genes that are all 0 or 1 can take no new value, so there a new pattern counts."""
    if np.isin(first, (0, 1)).all():
        return bool(set(map(tuple, later)) - set(map(tuple, first)))
    return not np.isin(later, first).all()


def _front_moves(case, method, random):
    """One objective is to bring one kind near a target, so only its own genes can improve it."""
    model = case.model()
    rm.check(model, case.solved)
    names = [name for name in case.solved.variables if name.rpartition(".")[2] in _KINDS]
    name = str(random.choice([*names, *names, "turbine_flow", "storage"]))
    tracked = list(model.find_component(name).values())
    targets = [0.7 * variable.value + random.uniform(0, 5) for variable in tracked]
    distance = sum((x - target) ** 2 for x, target in zip(tracked, targets, strict=True))
    objective_of(model).deactivate()
    model.tracking = pyo.Objective(expr=distance + 1e-9 * model.penalty)

    def least_distance(generations):
        named = f"{method}:population={_POPULATION},generations={generations}"
        objectives = {"tracking": model.tracking, "energy": "energy"}
        return rm.pareto(model, objectives, named, outer_points=0, threads=1).points.tracking.min()

    first = least_distance(1)
    # A method may stall for a while, so it gets a second and far longer chance.
    if all(abs(first - least_distance(generations)) < 1e-7 for generations in (30, 400)):
        best = solve(model, relaxation="none")
        if best.feasible and best.objective < 0.9 * first - 1e-3:
            yield f"{method} never moves {name}: {first:.6g}, against {best.objective:.6g}"
