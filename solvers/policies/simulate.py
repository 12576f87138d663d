"""Runs an operating policy over the horizon, and checks the schedule that it gives."""

import numpy as np

from reservoir_model.formulation.compiler import compile_model
from reservoir_model.formulation.declaration import Model
from reservoir_model.formulation.problem import Problem
from reservoir_model.system.arrays import Floats
from reservoir_model.system.errors import InputError, located

from ..evaluation.search_space import SearchSpace
from ..results.records import Check
from ..results.verdict import replay_schedule
from .reservoir_simulator import ReservoirSimulator
from .rules import Release, RuleCurve, StraightLine

_MOST_BACKWATER_PASSES, _SETTLED_HM3 = 20, 1e-10


def simulate(model: Model, policy: RuleCurve | StraightLine) -> Check:
    """Follow a policy step by step, and judge its schedule as `check` does.

    Each pool keeps to its limits on level and outflow as far as its water allows. The policy sees
    no other limit, and whatever it breaks is reported. The schedule is left in the model.
    """
    if not isinstance(policy, RuleCurve | StraightLine):
        raise InputError(f"policy: expected RuleCurve(...) or StraightLine(...), got {policy!r}")
    compiled = compile_model(model)
    problem, layout, releases = compiled.problem, compiled.problem.layout, []
    space = SearchSpace(problem)
    with located(policy.kind):
        _check_is_simple(space)
        for key, value in policy:
            with located(key):
                for name in value if isinstance(value, dict) else ():
                    layout.site(name)
        for r, name in enumerate(layout.names):
            with located(f"reservoir {name!r}"):
                releases.append(policy._release(problem, r))

    # Under backwater a head depends on a pool that is worked out later, so the river is run again.
    backwater = any(site.reservoir.backwater for site in layout.sites)
    storage = np.array([site.initial_storage for site in layout.sites])
    for _ in range(_MOST_BACKWATER_PASSES if backwater else 1):
        before, storage = storage, _run_river(problem, releases, storage)
        if np.abs(storage - before).max() <= _SETTLED_HM3:
            break
    return replay_schedule(compiled, space.simulate(storage))


def _check_is_simple(space: SearchSpace) -> None:
    problem = space.problem
    for column in space.decisions.columns[:1].tolist():
        raise InputError(f"it decides releases alone, and not {problem.name_of(column)}")
    for r in np.flatnonzero(problem.has_custom_power):
        raise InputError(
            f"reservoir {problem.layout.names[r]!r}: it cannot follow a power_polynomial or the "
            "flows of units"
        )


def _run_river(problem: Problem, releases: list[Release], expected: Floats) -> Floats:
    layout, (storage, outflow) = problem.layout, np.zeros((2, *problem.shape))
    for r in layout.order:
        site, level_below = layout.sites[r], None
        below = layout.index.get(site.reservoir.downstream or "")
        if below is not None and site.reservoir.backwater:
            pool = layout.sites[below]
            levels = pool.level_curve(expected[below])
            level_below = (
                np.where(pool.opens, pool.initial_level, np.roll(levels, 1)) + levels
            ) / 2
        inflow = problem.balance.total_inflow(r, problem.inflow, lambda _: outflow)
        simulator = ReservoirSimulator(problem, r, inflow, level_below)
        storage[r], outflow[r] = simulator.follow(releases[r])
    return np.asarray(storage)
