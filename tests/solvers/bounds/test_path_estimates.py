"""The best paths that the search for multipliers estimates, and what a proof gains from them."""

import logging

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from small_cases import model_of, pool

import reservoir_model as rm
from reservoir_model.compiler.compiler import compile_model
from reservoir_model.problem.lifting import lift
from reservoir_model.problem.tightening import tighten
from reservoir_model.solvers.bounds.lagrangian.decomposition import Lagrangian
from reservoir_model.solvers.bounds.lagrangian.dual_bound import DualBound
from reservoir_model.solvers.bounds.lagrangian.trajectories import Trajectories
from reservoir_model.solvers.bounds.subproblem import whole_problem

STEPS = 12


def unpriced(model, term):
    """The Lagrangian of a single pool that earns this term in each step, with no multipliers."""
    model.objective.deactivate()
    model.own = pyo.Objective(expr=sum(map(term, model.steps)), sense=pyo.maximize)
    lifted = lift(compile_model(model).problem)
    subproblem = whole_problem(lifted, tighten(lifted))
    return Lagrangian(subproblem, np.zeros(len(subproblem.rows)))


def steady_release(flow):
    model = model_of(pool(inflow=100, max_outflow=400), steps=STEPS, step="day")
    return unpriced(model, lambda t: -abs(model.outflow["A", t] - flow))


@pytest.mark.parametrize("flow", [37.7, 123.4, 291.3])
def test_a_path_keeps_to_a_kink_that_joins_no_two_points(flow):
    """The best release is `flow` in every step, whatever the grid."""
    dual = steady_release(flow)
    dual.tables.set_rewards(dual.reduced_gains(dual.duals))
    dual.pools[0].programme.estimate(7, 2, 0.0)
    columns = dual.tables.columns()
    of_pool = dual.subproblem.pools[0]
    # The first step takes up what is left of the finest cell, since its start is fixed.
    assert columns[of_pool.outflow][1:] == approx(flow)
    gained = np.diff(columns[of_pool.storage])
    assert gained == approx((100 - flow) * of_pool.volume[1:], abs=1e-5)


@pytest.mark.parametrize("error", [-50.0, 0.5, 5.0, 50.0])
def test_a_wrong_estimate_neither_falsifies_a_proof_nor_stalls_it(error, monkeypatch):
    """With the end fixed the mean release is 100, so its squares sum to at least 12 x 100²."""
    model = model_of(pool(inflow=100, max_outflow=400, final_level=105), steps=STEPS)
    dual = unpriced(model, lambda t: -(model.outflow["A", t] ** 2) / 100)
    best = -STEPS * 100
    monkeypatch.setattr(Trajectories, "best_earnings", lambda *_: (best + error, 0))
    bound = DualBound(dual, dual.duals, points=8)
    bound.refine(1e8)
    assert best <= bound.maximum < best + 5


def peak_shaving(hours):
    """Two synthetic pools, each with two days of water, flatten a load that they cannot meet."""
    curve = {"level": [100, 112], "storage": [0, 20]}
    tailwater = {"outflow": [0, 800], "level": [20, 24]}
    keys = {"level_storage": curve, "tailwater": tailwater, "max_turbine_flow": 200}
    keys |= {"initial_level": 108, "final_level": 108, "min_outflow": 10}
    upper = pool("A", downstream="B", inflow=70, **keys)
    model = model_of(upper, pool("B", inflow=10, **keys), steps=hours, step="hour")
    load = 900 + 250 * np.sin(np.arange(hours) * np.pi / 12) + 60 * np.sin(np.arange(hours) / 5)
    rest = [load[t] - model.power["A", t] - model.power["B", t] for t in model.steps]
    model.objective.deactivate()
    model.variance = pyo.Objective(expr=sum((x - sum(rest) / hours) ** 2 for x in rest) / hours)
    return model


@pytest.mark.slow
def test_pools_that_take_days_to_empty_are_proven_closely(caplog):
    with caplog.at_level(logging.INFO, logger="reservoir_model"):
        result = rm.solve(peak_shaving(60), threads=1)
    assert result.gap < 3e-3
    # Successive LP crawls here, and gives way to Newton's method.
    assert "its first steps left it behind" in caplog.text
