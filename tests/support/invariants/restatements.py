"""The same problem, put differently, accepts the same schedules and proves the same."""

import pickle
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import pandas as pd
import pyomo.environ as pyo

import reservoir_model as rm

from .datums import with_dead_storage
from .draws import add_gain, add_negligible_condition, objective_of, set_variables, solve
from .proofs import DECISIONS

# The user's terms that name a level, which would have to move with its datum.
_ON_LEVELS = {"user_nonlinear", "user_objective", "guarded_terms"}


class Restated(NamedTuple):
    """A model, the first schedule's decisions in its terms, and how its objective is scaled."""

    model: object
    table: pd.DataFrame
    scale: float = 1.0


def restating_changes_nothing(case):
    random, solved = case.random("restatements"), case.solved
    table = solved.schedule[DECISIONS]
    for restate in random.permutation(_RESTATEMENTS):
        if restated := restate(case, table, random):
            break
    name, model = restate.__name__.strip("_"), restated.model
    other = solve(model, solved.method)
    statuses = {str(solved.status), str(other.status)}
    if statuses == {"feasible", "proven_infeasible"}:
        yield f"{name}: {solved.status} becomes {other.status}"
    if not solved.feasible:
        return
    set_variables(model, solved.variables)
    checked = rm.check(model, restated.table)
    expected = restated.scale * solved.objective
    if not checked.feasible:
        yield f"{name}: the same schedule breaks {checked.violations[0]}"
    elif abs(checked.objective - expected) > 1e-6 * (restated.scale + abs(expected)):
        yield f"{name}: the same schedule gives {checked.objective}, not {expected}"
    if case.refutes(checked, other.proof):
        yield f"{name}: the same schedule gives {checked.objective}, past {other.bound}"
    slack = case.sense * 1e-6 * (restated.scale + abs(expected))
    comparable = other.feasible and solved.bound is not None
    if comparable and case.beats(other.objective - slack, restated.scale * solved.bound):
        yield f"{name}: {other.objective} is past the first bound, {solved.bound}"


def _scaled_objective(case, table, random):
    """Give every price and cost in another currency."""
    model, scale = case.model(), random.choice([1e-3, 11.0, 1e4])
    objective_of(model).set_value(scale * objective_of(model).expr)
    return Restated(model, table, scale)


def _moved_levels(case, table, random):
    if case.rules & _ON_LEVELS:
        return None
    rise = random.choice([-60.0, 2500.0])
    reservoirs = []
    for pool in case.cascade.reservoirs:
        keys = {}
        for key in ("level", "initial_level", "final_level", "min_level", "max_level"):
            if getattr(pool, key) is not None:
                keys[key] = getattr(pool, key) + rise
        for key, other in (("level_storage", "storage"), ("tailwater", "outflow")):
            if curve := getattr(pool, key):
                keys[key] = {other: curve.x, "level": curve.y + rise}
                if len(curve.x) == 1:
                    keys[key] = curve.y[0] + rise
        by_level = {"level_area": "area", "seepage": "flow", "discharge_capacity": "outflow"}
        for key, other in (*by_level.items(), ("spillway", "flow")):
            if hasattr(curve := getattr(pool, key), "slopes") and len(curve.x) > 1:
                keys[key] = {"level": curve.x + rise, other: curve.y}
        reservoirs.append(pool.replace(**keys))
    return Restated(case.model(case.cascade.replace(reservoirs=reservoirs)), table)


def _moved_storages(case, table, random):
    dead = random.choice([50.0, 20_000.0])
    moved = table.assign(storage_end_hm3=table.storage_end_hm3 + dead * (table.reservoir == "R0"))
    return Restated(with_dead_storage(case, {"R0": dead}), moved)


def _junction_inserted(case, table, random):
    pools = [r for r in case.cascade.reservoirs if r.downstream and not r.backwater]
    if not pools:
        return None
    above = pools[random.integers(len(pools))]
    junction = rm.Reservoir(name="tailrace", downstream=above.downstream)
    reservoirs = [
        r.replace(downstream="tailrace") if r is above else r for r in case.cascade.reservoirs
    ]
    cascade = case.cascade.replace(reservoirs=[*reservoirs, junction])
    rows = table[table.reservoir == above.name].assign(
        reservoir="tailrace", storage_end_hm3=0.0, turbine_m3s=0.0
    )
    return Restated(case.model(cascade), pd.concat([table, rows]).sort_values("step"))


def _reordered_and_renamed(case, table, random):
    """The user's terms name R0, and elements name their pools, so those keep their names."""
    cascade = case.cascade
    names = {}
    has_elements = cascade.waterways or cascade.pumps or any(r.units for r in cascade.reservoirs)
    if not (has_elements or cascade.groups or cascade.ensemble):
        names = {"R1": "São Simão", "R2": "1"}
    reservoirs = [
        r.replace(name=names.get(r.name, r.name), downstream=names.get(r.downstream, r.downstream))
        for r in reversed(cascade.reservoirs)
    ]
    renamed = table.assign(reservoir=[names.get(name, name) for name in table.reservoir])
    return Restated(case.model(cascade.replace(reservoirs=reservoirs)), renamed)


def _negligible_term(case, table, random):
    model = case.model()
    add_negligible_condition(model)
    return Restated(model, table)


def _negligible_guarded_term(case, table, random):
    """Add a root and a logarithm that are undefined in the branch that is not taken."""
    model = case.model()
    function = random.choice([lambda x: x**1.5, pyo.log])
    for t in model.steps:
        surplus = model.outflow["R0", t] - random.uniform(60, 200)
        add_gain(model, 1e-12 * pyo.Expr_if(surplus >= 1, function(surplus), 0))
    return Restated(model, table)


def _idle_bounds(case, table, random):
    model = case.model()
    model.idle = pyo.ConstraintList()
    for key, outflow in model.outflow.items():
        model.idle.add(outflow <= 1e6)
        model.idle.add(model.power[key] + model.spill[key] >= -1e5)
    return Restated(model, table)


def _saved_and_loaded(case, table, random):
    with TemporaryDirectory() as folder:
        rm.save_case(case.cascade, Path(folder, "case.toml"))
        loaded = rm.load(Path(folder, "case.toml"))
    return Restated(case.model(pickle.loads(pickle.dumps(loaded))), table)


_RESTATEMENTS = (
    _scaled_objective,
    _moved_levels,
    _moved_storages,
    _junction_inserted,
    _reordered_and_renamed,
    _negligible_term,
    _negligible_guarded_term,
    _idle_bounds,
    _saved_and_loaded,
)
