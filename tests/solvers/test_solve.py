"""What `solve`, `bound` and `Evaluator` promise, whatever the case."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx
from small_cases import flat_plant, model_of, pool, solved

import reservoir_model as rm
from reservoir_model.solvers.bounds import prover
from reservoir_model.solvers.bounds.lp.relaxation import RelaxedSolution


@pytest.fixture
def goupitan():
    return rm.build_model(rm.load("goupitan"))


def long_model():
    """Large enough for its populations to be shared between threads."""
    inflow = 100 + 60 * np.sin(np.arange(900) / 9)
    reservoirs = [
        pool(str(i), inflow=inflow, capacity=150 * (4 - i), downstream=str(i - 1) if i else None)
        for i in range(4)
    ]
    return model_of(*reservoirs, steps=900)


def test_the_same_seed_gives_the_same_schedule_on_one_thread_or_two():
    model = long_model()
    one, two = (
        solved(model, seed=5, threads=n, evaluations=700, relaxation="none") for n in (1, 2)
    )
    pd.testing.assert_frame_equal(one.schedule, two.schedule, check_exact=True)
    assert one.stages[1].objective == two.stages[1].objective


def test_the_evaluator_does_not_depend_on_threads_or_on_the_other_candidates():
    one, two = (rm.Evaluator(long_model(), threads=n) for n in (1, 2))
    x = np.random.default_rng(0).uniform(one.lower, one.upper, (201, len(one.lower)))
    np.testing.assert_array_equal(one(x), two(x))
    np.testing.assert_array_equal(one.repair(x), two.repair(x))
    np.testing.assert_array_equal(np.array(one(x))[:, 77:80], one(x[77:80]))


def test_the_evaluator_agrees_with_check(goupitan):
    evaluator = rm.Evaluator(goupitan)
    x = np.random.default_rng(0).uniform(evaluator.lower, evaluator.upper, (1, 11))
    for candidate, feasible in ((x, False), (evaluator.repair(x), True)):
        (objective,), (violation,) = evaluator(candidate)
        checked = rm.check(goupitan, evaluator.schedule(candidate))
        assert (violation == 0) == checked.feasible == feasible
        assert objective == approx(checked.objective, rel=1e-12)


def test_the_evaluator_takes_any_layout_and_refuses_a_wrong_shape(goupitan):
    evaluator = rm.Evaluator(goupitan)
    x = np.random.default_rng(0).integers(1500, 2500, (5, 11))
    expected = evaluator(x.astype(float))
    for same in (x, x.tolist(), np.asfortranarray(x), x.astype(">f4"), np.repeat(x, 2, 1)[:, ::2]):
        np.testing.assert_array_equal(evaluator(same), expected)
    assert evaluator(np.zeros((0, 11)))[0].shape == (0,)
    for wrong in (np.zeros((2, 12)), np.zeros((2, 2, 11)), np.zeros((2, 11), complex), "text"):
        with pytest.raises(rm.InputError, match="x: expected"):
            evaluator(wrong)


@pytest.mark.parametrize("value", [np.nan, np.inf, -1.0, 1e6])
def test_a_candidate_outside_the_box_is_never_feasible(value):
    evaluator = rm.Evaluator(model_of(pool(inflow=1e7)))
    assert evaluator([[value]])[1][0] > 0


def test_proven_infeasible_names_the_limit_the_steps_and_the_shortfall():
    dry = pool(inflow=[900, 100, 0, 50, 900], min_outflow=450, min_level=101, capacity=500)
    result = rm.solve(model_of(dry, steps=5), evaluations=500)
    assert (result.status, result.feasible, result.gap) == ("proven_infeasible", False, None)
    assert "min_outflow" in {violation.constraint for violation in result.violations}
    # A full pool holds 900 m³/s for a step above 101 m; with 150 flowing in, 1,350 is 300 short.
    conflict = {limit.constraint: limit for limit in result.conflict}
    assert set(conflict) == {"min_outflow", "min_level"}
    assert conflict["min_outflow"].steps == (1, 2, 3)
    assert conflict["min_outflow"].shortfall == approx(100, rel=1e-3)
    assert "min_outflow at A, steps 1-3 (2024-01-11" in str(conflict["min_outflow"])


def test_a_conflict_that_only_the_linear_programme_can_prove():
    model = model_of(pool(inflow=500), pool("B", inflow=500), pool("C", inflow=500))
    a, b, c = (model.outflow[r, 0] for r in "ABC")
    model.pairs = pyo.ConstraintList()
    for first, second in ((a, b), (b, c), (a, c)):
        model.pairs.add(first + second >= 600)
    model.total = pyo.Constraint(expr=a + b + c <= 880)
    model.harmless = pyo.Constraint(expr=a - b <= 400)
    conflict = {limit.constraint: limit.shortfall for limit in rm.bound(model).conflict}
    assert conflict == {"pairs": approx(40 / 3, rel=1e-3), "total": approx(20, rel=1e-3)}


def test_none_found_is_not_called_proven():
    model = model_of(flat_plant(inflow=50, min_power=45, capacity=100, prohibited_zones=[[40, 60]]))
    result = rm.solve(model, relaxation="none", evaluations=500)
    assert (result.status, result.conflict) == ("none_found", ())
    assert result.violations


def test_a_schedule_that_beats_the_bound_is_an_error(goupitan, monkeypatch):
    monkeypatch.setattr(prover, "relax", lambda *_: RelaxedSolution(9900.0))
    with pytest.raises(rm.BoundError):
        rm.solve(goupitan)


def test_with_no_time_there_is_still_a_schedule_and_a_valid_bound(goupitan):
    result = rm.solve(goupitan, time_limit=1e-9)
    assert len(result.schedule) == 12
    assert result.bound >= 9922.10
    assert not rm.bound(goupitan, time_limit=1e-9).finished


def test_a_callback_sees_every_stage_and_can_stop_the_run(goupitan):
    seen = []
    rm.solve(goupitan, evaluations=2000, callback=lambda progress: seen.append(progress.stage))
    assert list(dict.fromkeys(seen)) == ["bound", "seed", "search", "polish"]
    stopped = rm.solve(goupitan, callback=lambda progress: progress.evaluations > 100)
    assert 100 < stopped.evaluations < 300


def test_the_schedule_is_left_in_the_model(goupitan):
    result = solved(goupitan)
    assert pyo.value(goupitan.objective) == result.objective
    assert goupitan.level["Goupitan", 11].value == approx(620)
