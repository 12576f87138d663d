"""A proof with integers: its start from the search's duals, its price of floods, and its tree."""

from itertools import product

import numpy as np
import pytest
from pytest import approx
from small_cases import GWH, HM3, flat_plant, model_of, pool

import reservoir_model as rm
from reservoir_model.compiler.compiler import compile_model
from reservoir_model.problem.lifting import lift
from reservoir_model.solvers.bounds.gap_target import GapTarget
from reservoir_model.solvers.bounds.lagrangian import branching
from reservoir_model.solvers.bounds.lagrangian.branching import Leaf, Tree
from reservoir_model.solvers.bounds.lagrangian.decomposition import Lagrangian
from reservoir_model.solvers.bounds.lagrangian.dual_bound import DualBound
from reservoir_model.solvers.bounds.lagrangian.plans import Search
from reservoir_model.solvers.bounds.lagrangian.subgradient import search_duals
from reservoir_model.solvers.bounds.lp.relaxation import relax, tightened_problem


def flat_pool(name, **keys):
    """A pool with room for 1,000 m³/s over a step, whose plant gives 1 MW for each m³/s."""
    levels = {"level": [105, 105.001], "storage": [0, 1000 * HM3]}
    return pool(name, level_storage=levels, initial_level=105.0005, **keys)


def test_a_pool_below_buys_no_flood_that_the_plant_above_would_not_spill():
    """Water costs the pool below nothing here, and it could turn 400 m³/s into power."""
    zone = {"capacity": 400, "prohibited_zones": [[0, 10]]}
    above = flat_pool("A", downstream="B", max_turbine_flow=50, **zone)
    whole = tightened_problem(lift(compile_model(model_of(above, flat_plant("B"))).problem))
    duals = np.zeros(len(whole.rows))
    duals[0] = 2 * GWH / HM3
    dual = Lagrangian(whole, duals)
    flood = dual.keys >= dual.stated_rows
    assert dual.duals[flood] == approx(0.7 * 2 * GWH)
    earned = []
    for share in (0, 1):
        bound = DualBound(dual, np.where(flood, share * dual.duals, dual.duals))
        bound.refine(1e5)
        earned.append(bound.with_cuts().rows.upper[-1])
    assert earned == approx([500 * GWH, 50 * GWH], rel=1e-3)


def starts_and_stops(random):
    """One unit in three steps, with water for a little more than one step at full load."""
    cost = random.uniform(5, 20) * GWH
    unit = rm.Unit(name="G", capacity=100, min_power=70, start_cost=cost)
    water = random.uniform(105, 135)
    model = model_of(flat_pool("A", units=[unit], final_storage=(500 - water) * HM3), steps=3)
    earnings = []
    for on in product([0, 1], repeat=3):
        if 70 * sum(on) <= water:
            starts = np.diff(on, prepend=0).clip(0).sum()
            earnings.append(min(100 * sum(on), water) * GWH - cost * starts)
    return model, max(earnings)


@pytest.mark.parametrize("seed", range(2))
def test_branching_closes_the_gap_that_mixed_starts_leave(seed, monkeypatch):
    """Running in each step a third of the time needs only a third of a start."""
    monkeypatch.setattr(branching, "_SEARCH", Search(60, 40, 0, size=1.0, decay=30))
    model, best = starts_and_stops(np.random.default_rng(seed))
    relaxed = relax(lift(compile_model(model).problem))
    dual = Lagrangian(relaxed.subproblem, relaxed.duals)
    last = search_duals(dual, dual.duals, relaxed.values, Search(60, 40, 0, 0.5, 30), np.inf, map)
    root = DualBound(dual, last.duals, last.head_values)
    root.refine(1e6)
    assert root.maximum > 1.02 * best
    tree = Tree(Leaf(relaxed.subproblem, dual, last, root), relaxed.duals, -np.inf)
    # The goal lies under the optimum, so no leaf that holds the optimum can be closed.
    goal = GapTarget(0.999 * best, relaxed.values, best, 1e-4, lambda: False)
    tree.grow(goal, 4e7, np.inf, map)
    assert best <= tree.maximum < 1.01 * best


def test_a_default_solve_with_units_needs_no_lp():
    """30 steps have water for ten at full load, which one start and one stop can use."""
    curve = {"flow": [50, 100], "efficiency": [0.8, 0.9]}
    keys = {"capacity": 100, "min_flow": 50, "max_flow": 100, "start_cost": 0.2 * GWH}
    unit = rm.Unit(name="G", efficiency_by_flow=curve, **keys)
    plant = flat_pool("A", units=[unit], output_coefficient=None, final_storage=0)
    result = rm.solve(model_of(plant.replace(initial_level=105.001), steps=30), threads=1)
    assert result.objective == approx((10 * 9.81 * 9 - 0.2) * GWH, rel=1e-4)
    assert [part.name for part in result.proof.parts] == ["Lagrangian"]
    assert result.gap < 0.01
