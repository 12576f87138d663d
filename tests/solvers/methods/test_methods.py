"""What all methods share, and how they are named and combined."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx
from small_cases import model_of, pool

import reservoir_model as rm
from reservoir_model.solvers.evaluation.search_space import SearchSpace
from reservoir_model.solvers.methods.catalogue import ALGORITHMS, BASELINES, HANDLINGS, REPAIRS

EVERY_METHOD = ["hybrid", *ALGORITHMS, *BASELINES]


@pytest.fixture
def goupitan():
    return rm.build_model(rm.load("goupitan"))


def search(model, method, **options):
    return rm.solve(model, method, **{"relaxation": "none", "evaluations": 1500} | options)


@pytest.fixture
def evaluated(monkeypatch):
    """Every (objective, violation) that the kernel gave a method."""
    seen, evaluate = [], SearchSpace.evaluate

    def spy(space, candidates):
        answer = evaluate(space, candidates)
        seen.extend(zip(*answer, strict=True))
        return answer

    monkeypatch.setattr(SearchSpace, "evaluate", spy)
    return seen


@pytest.mark.parametrize("name", EVERY_METHOD)
def test_the_budget_holds_and_the_best_ever_seen_is_returned(goupitan, evaluated, name):
    result = search(goupitan, name + ":population=50" * (name not in BASELINES), evaluations=1003)
    assert result.evaluations <= 1003
    # These evaluate their answer on the problem with its sides fixed, and then again on the whole.
    assert len(evaluated) - result.evaluations == 2 * (name in ("milp", "scip", "ipopt"))
    assert result.objective == approx(
        max(value for value, miss in evaluated if miss == 0), rel=1e-10
    )
    assert result.history["objective"].dropna().is_monotonic_increasing


@pytest.mark.parametrize("name", EVERY_METHOD)
@pytest.mark.parametrize("hopeless", [False, True])
def test_the_same_seed_gives_the_same_result(name, hopeless):
    model = model_of(pool(inflow=5000, capacity=10 if hopeless else 6000), steps=4)
    if hopeless:
        # Every candidate runs at capacity, and so misses this by the same amount.
        model.out_of_reach = pyo.Constraint(expr=model.power["A", 0] + model.power["A", 1] >= 99)
        if name == "dp":
            model.out_of_reach.set_value(model.power["A", 0] ** 2 >= 999)
    first, second = (search(model, name, seed=3) for _ in range(2))
    assert first.feasible != hopeless
    assert first.evaluations == second.evaluations
    pd.testing.assert_frame_equal(first.schedule, second.schedule, check_exact=True)


@pytest.mark.parametrize("name", ALGORITHMS)
def test_another_seed_gives_another_run_and_any_algorithm_can_serve_hybrid(goupitan, name):
    first, second = (search(goupitan, name, seed=seed).history["objective"] for seed in (1, 2))
    assert not first.equals(second)
    assert rm.solve(goupitan, f"hybrid-{name}", evaluations=1500).objective >= 9922.0


@pytest.mark.parametrize("name", EVERY_METHOD)
def test_the_callback_and_the_clock_stop_every_method(goupitan, name):
    assert (
        search(goupitan, name, evaluations=10**9, callback=lambda p: p.evaluations > 0).evaluations
        <= 500
    )
    assert search(goupitan, name, evaluations=10**9, time_limit=1e-9).evaluations <= 500


def test_a_search_ends_when_it_stalls(goupitan):
    result = search(goupitan, "pso", evaluations=10**9, stall=1000)
    assert result.evaluations == result.history["evaluations"].iloc[-1] + 1000


@pytest.mark.parametrize("handling", HANDLINGS)
def test_a_users_constraint_is_met_under_every_handling(goupitan, handling):
    free = search(goupitan, "dp", evaluations=5000).schedule
    outflow, head = (goupitan.component(name)["Goupitan", 1] for name in ("outflow", "head"))
    limit = 0.8 * free["outflow_m3s"][1] * free["head_m"][1]
    goupitan.apron = pyo.Constraint(expr=outflow * head <= limit)
    found = search(goupitan, f"ga+{handling}", evaluations=10_000)
    assert found.feasible
    assert (
        0.9 * limit < found.schedule["outflow_m3s"][1] * found.schedule["head_m"][1] <= limit + 1e-3
    )


@pytest.mark.parametrize("name", ALGORITHMS)
def test_every_pairing_runs_or_is_refused_with_its_reason(name):
    model = model_of(pool(inflow=[300, 100, 500], min_outflow=150, capacity=450), steps=3)
    for repair, handling in product(REPAIRS, HANDLINGS):
        method = f"{repair}-{name}+{handling}:population=12" + ",diffusions=2" * ("sfs" in name)
        if handling == "echt" and name != "ga":
            with pytest.raises(rm.InputError, match="echt goes only with ga"):
                search(model, method)
        else:
            assert search(model, method, evaluations=150).feasible


def test_assr_iwdo_reaches_the_papers_mean(goupitan):
    runs = rm.compare(goupitan, ["assr-iwdo:iterations=500"], workers=1).runs
    assert runs["feasible"].all()
    assert runs["objective"].mean() >= 9921


def test_dp_is_exact_on_its_grid():
    model = model_of(pool(inflow=[700, 100, 400, 50], capacity=420, min_outflow=120), steps=4)
    objective, violation = rm.Evaluator(model)(list(product(np.linspace(0, 900, 6), repeat=4)))
    # The run also knows its start, with the pool kept full, which is off the grid but worse.
    found = search(model, "dp:points=6,refine=false")
    assert found.stages[-1].objective == approx(objective[violation == 0].max(), rel=1e-12)


def test_dp_and_slp_reach_the_optimum_of_goupitan(goupitan):
    assert search(goupitan, "dp", evaluations=None).objective >= 9922.0
    assert search(goupitan, "slp").objective >= 9922.0


def test_dp_improves_a_cascade_one_reservoir_at_a_time():
    model = rm.build_model(rm.load("four-reservoir-discrete"))
    found = search(model, "dp", evaluations=50_000)
    assert found.feasible
    assert 0.97 * 401.3 < found.objective <= 401.3 + 1e-6


def test_dp_refuses_what_its_state_cannot_follow():
    with pytest.raises(rm.InputError, match="outflow_ramp ties together more than"):
        search(model_of(pool(inflow=100, outflow_ramp=0.1), steps=3), "dp")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("iwod", "iwdo"),
        ("asr-wdo", "assr"),
        ("ga+nrm", "nram"),
        ("ga:populaton=5", "population"),
        ("ga:population=2.5", "population: expected a whole number of at least 3"),
        ("ga:mutation=2", "mutation: expected a number from 0 to 1"),
        ("ga:mutation=nan", "mutation: expected"),
        ("ga:mutation=0,mutation=1", "given twice"),
        ("assr-dp", "dp has no population"),
        ("hybrid-slp", "cannot be the search stage"),
        ("ga pso", "expected"),
    ],
)
def test_a_bad_method_is_refused(goupitan, name, message):
    with pytest.raises(rm.InputError, match=message):
        rm.solve(goupitan, name)


def test_a_method_is_named_as_it_can_be_asked_for(goupitan):
    method = rm.Method("iwdo", repair="assr", handling="stochastic", parameters={"pf": 0.3})
    assert str(method) == "assr-iwdo+stochastic:pf=0.3"
    assert search(goupitan, str(method)).objective == search(goupitan, method).objective


def test_an_algorithm_that_evaluates_nothing_is_an_error(goupitan):
    @dataclass(kw_only=True)
    class Idle(rm.Algorithm):
        def start(self, search):
            search.sample(3)

        def step(self, search):
            pass

    with pytest.raises(rm.InputError, match="evaluate no candidates"):
        search(goupitan, Idle())


def test_the_methods_command_lists_every_part(command):
    status, output, _ = command("methods")
    assert status == 0
    for name in [*ALGORITHMS, *BASELINES, *REPAIRS, *HANDLINGS]:
        assert f"\n  {name} " in output
    assert "pf=0.45" in output
    assert "Liu et al. 2021" in output


@pytest.mark.parametrize("name", ["ga", "ika"])
def test_patience_ends_a_run_after_so_many_generations_with_no_gain(name):
    seen, model = [], model_of(pool(inflow=5000, capacity=10), steps=2)
    result = search(model, f"{name}:population=9,patience=7", callback=seen.append)
    assert seen[-1].generation == result.history["generation"].iloc[-1] + 7


def test_assr_wdo_reaches_the_optimum_of_goupitan(goupitan):
    assert search(goupitan, "assr-wdo:iterations=500", evaluations=None).objective >= 9922.0
