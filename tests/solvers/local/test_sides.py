"""Plants that switch on and off: solved by hand, by enumeration, and by SCIP."""

import json
import runpy
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from against_scip import small_model, solve_with_scip
from environment import PATIENCE, SHARED
from plausible_cascades import plausible_model
from pytest import approx
from random_elements import ELEMENTS, OWN_VARIABLES
from small_cases import GWH, column, flat_plant, model_of, pool, solved

import reservoir_model as rm
from reservoir_model.solvers.local.discrete import discrete_search, proposals, windows

HARD = sorted(path.parent.name for path in SHARED.glob("cases/hard/*/case.toml"))


def pond(name="A", **keys):
    """Its head is within a millimetre of 100 m, so it gives 1 MW for each m³/s."""
    curve = {"level": [99.999, 100.001], "storage": [0, 180]}
    defaults = {"level_storage": curve, "initial_level": 100, "final_level": 100, "tailwater": 0}
    return pool(name, **defaults | keys)


def sold_at(prices, *plants):
    objective = rm.Objective(maximize="revenue", price=prices)
    return model_of(*plants, steps=len(prices), objective=objective)


@pytest.mark.parametrize("method", ["hybrid", "milp", "scip", "slp", "hybrid-pso"])
def test_a_plant_with_a_least_output_runs_in_the_two_dearest_steps(method):
    # 160 m³/s-steps in all. Of 100 + 60 and 90 + 70, only the second keeps out of the zone.
    plant = pond(inflow=40, capacity=100, prohibited_zones=[[0, 70]])
    result = solved(sold_at([10, 50, 20, 40], plant), method=method)
    assert column(result, "power_mw") == approx([0, 90, 0, 70], abs=0.01)
    assert result.objective == approx(250 * (90 * 50 + 70 * 40), rel=1e-4)


def test_two_plants_share_a_load_in_the_only_way_that_their_zones_allow():
    plants = [
        pond("A", inflow=100, capacity=100, prohibited_zones=[[0, 80]]),
        pond("B", inflow=100, capacity=40, prohibited_zones=[[0, 35]]),
    ]
    load = rm.Group(name="load", firm_power=[38, 90, 140], grid_limit=[38, 90, 140])
    result = solved(model_of(*plants, steps=3, groups=[load]))
    assert column(result, "power_mw") == approx([0, 90, 100], abs=1e-4)
    assert column(result, "power_mw", "B") == approx([38, 0, 40], abs=1e-4)


def test_a_hill_chart_is_run_on_its_humps():
    # A steady 75 m³/s would sit in the dip. 50 and 100 use the same water at the best efficiency.
    values = np.outer([0.6, 0.9, 0.7, 0.9], [1, 1])
    chart = {"flow": [10, 50, 75, 100], "head": [90, 110], "values": values}
    plant = pond(inflow=75, efficiency=chart, output_coefficient=None, max_turbine_flow=100)
    result = solved(model_of(plant, steps=2))
    assert sorted(column(result, "turbine_m3s")) == approx([50, 100], abs=0.01)
    assert result.objective == approx(150 * 0.981 * 0.9 * GWH, rel=1e-4)


def test_a_limit_on_the_binaries_is_obeyed():
    model = sold_at([10, 50, 20, 40], pond(inflow=40, capacity=100, prohibited_zones=[[0, 70]]))
    model.runs_once = pyo.Constraint(expr=sum(model.above_zone.values()) <= 1)
    assert column(solved(model), "power_mw") == approx([0, 100, 0, 0], abs=0.01)


def test_windows_reach_the_best_of_all_patterns_whatever_the_threads(monkeypatch):
    prices = [30, 55, 20, 70, 45, 10, 60, 35, 80, 25, 50, 40]
    plant = pond(inflow=50, capacity=100, prohibited_zones=[[0, 99.99]], outflow_ramp=1)
    best = 0
    for pattern in product([0, 1], repeat=len(prices)):
        # The pool holds 200 m³/s-steps, starts and ends half full, and may spill.
        held = [100]
        for runs in pattern:
            held.append(min(held[-1] + 50 - 100 * runs, 200))
        if min(held) >= 0 and held[-1] >= 100:
            best = max(best, 250 * 100 * np.dot(pattern, prices))
    monkeypatch.setattr(proposals, "_FEW_INTEGERS", 0)
    assert solved(sold_at(prices, plant), method="milp").objective == approx(best, rel=2e-4)
    monkeypatch.setattr(discrete_search, "_LARGE", 0)
    monkeypatch.setattr(proposals, "_WINDOWS", windows.WindowSize(integers=4, reach=1.0))
    one, two = (solved(sold_at(prices, plant), method="milp", threads=n) for n in (1, 2))
    assert one.objective == two.objective == approx(best, rel=2e-4)


def test_a_limited_run_has_a_schedule_before_it_starts_on_the_bound():
    zoned = sold_at([10, 50, 20, 40], pond(inflow=40, capacity=100, prohibited_zones=[[0, 70]]))
    plants = pool(inflow=[300, 0, 0], downstream="B"), flat_plant("B")
    coupled = model_of(*plants, steps=3, groups=[rm.Group(name="all", firm_power=450)])
    for model, method in ((zoned, "hybrid"), (coupled, "hybrid"), (zoned, "ga")):
        seen = []
        result = solved(model, method=method, time_limit=PATIENCE, callback=seen.append)
        assert next(now for now in seen if now.stage == "bound").objective is not None
        assert result.proof.finished


def hard_model(shared, name):
    folder = shared / "cases/hard" / name
    model = rm.build_model(rm.load(folder / "case.toml"))
    if (folder / "extend.py").exists():
        runpy.run_path(str(folder / "extend.py"))["extend"](model)
    return model, json.loads((folder / "known.json").read_text(encoding="utf-8"))["witness"]


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD)
def test_the_hard_cases_reach_their_witnesses(shared, name):
    model, witness = hard_model(shared, name)
    result = rm.solve(model)
    assert result.feasible
    assert result.objective == approx(witness, rel=5e-4, abs=5e-4)


@pytest.mark.parametrize("method", ["ga", "de"])
def test_the_metaheuristics_come_close_on_a_plant_with_a_least_output(shared, method):
    model, witness = hard_model(shared, "least-output-prices")
    assert solved(model, method=method, evaluations=None).objective >= 0.98 * witness


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2, 4, 18, 20, 22, 7, 3])
def test_a_plausible_cascade_reaches_the_optimum_that_scip_proves(seed):
    model = plausible_model(seed)
    scip = solve_with_scip(model, nodes=2000)
    assert solved(model, evaluations=None).objective >= scip.getObjVal() - 5e-4 * abs(
        scip.getObjVal()
    )


@pytest.mark.parametrize("keys", [{}, {"power_ramp": 1}])
def test_a_flow_past_the_peak_of_power_does_not_hide_the_peak(keys):
    # P = q (100 - q² / 300) / 100 peaks at 100 m³/s, and is gone at 173.
    zones = {"capacity": 100, "prohibited_zones": [[0, 30]], "head_loss_coefficient": 1 / 300}
    model = model_of(flat_plant(inflow=400, **zones | keys), steps=2)
    assert column(solved(model), "power_mw") == approx([200 / 3] * 2, rel=1e-4)
    model.little_spill = pyo.Constraint(expr=sum(model.spill.values()) <= 700)
    assert column(solved(model), "power_mw") == approx([200 / 3] * 2, rel=1e-4)


def test_units_that_the_milp_chose_are_tried_on_both_sides_of_a_kink_in_the_end_value():
    # SCIP proves this optimum, with both units on. The MILP runs both, but draws the pool past
    # the convex kink of its value, where they give 145.56. One unit alone gives 145.85.
    model = small_model(109, (*ELEMENTS, *OWN_VARIABLES))
    result = rm.solve(model, relaxation="none", threads=1)
    assert result.objective == pytest.approx(146.27331, abs=1e-4)
