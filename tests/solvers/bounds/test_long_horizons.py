"""The shortcuts for large cases, made to act on small ones and held against the plain way."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from random_cascades import random_model, some_rules
from small_cases import model_of, pool, solved

import reservoir_model as rm
from reservoir_model.solvers.bounds.lp import relaxation
from reservoir_model.solvers.local import blocks


def wavy_river(steps=96):
    inflow = 200 + 150 * np.sin(np.arange(steps) / 2)
    keys = {
        "final_level": 105,
        "capacity": 300,
        "tailwater": {"outflow": [0, 900], "level": [5, 9]},
    }
    above = pool(inflow=inflow, downstream="B", travel_hours=100, prior_outflow=200, **keys)
    return model_of(above, pool("B", inflow=10, **keys), steps=steps)


@pytest.fixture
def in_blocks(monkeypatch):
    def start():
        monkeypatch.setattr(blocks, "_LEAST_SIZE", 0)
        monkeypatch.setattr(blocks, "_BLOCK_SIZE", 0)

    return start


def test_a_polish_in_blocks_reaches_what_the_whole_does(in_blocks):
    whole = solved(wavy_river(), method="slp", relaxation="none")
    in_blocks()
    one, two = (solved(wavy_river(), method="slp", relaxation="none", threads=n) for n in (1, 2))
    assert one.objective == two.objective == approx(whole.objective, rel=1e-4)
    values = [result.water_values["local_value_per_hm3"] for result in (one, whole)]
    assert np.median(np.abs(values[0] / values[1] - 1)) < 0.01


def test_a_limit_over_the_whole_horizon_is_polished_in_one_piece(in_blocks):
    in_blocks()
    model = wavy_river()
    model.cap = pyo.Constraint(expr=model.energy <= 9000)
    assert solved(model, method="slp", relaxation="none").objective == approx(9000)


@pytest.mark.parametrize("rule", ["hill_chart", "backwater", "soft", "user_nonlinear"])
def test_leaving_links_out_keeps_the_bound_valid(rule, monkeypatch):
    monkeypatch.setattr(relaxation, "_LARGE", 0)
    results = [
        rm.solve(random_model(seed, (rule, *some_rules(seed)[:2])), evaluations=600, target_gap=0.2)
        for seed in range(3)
    ]
    found = [result for result in results if result.feasible]
    assert found
    assert all(result.gap is not None and not result.proof.infeasible for result in found)
