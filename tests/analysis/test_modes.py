"""Operating modes, on cases solved by hand and on random cascades."""

import numpy as np
import pyomo.environ as pyo
import pytest
from random_cascades import random_model, some_rules
from small_cases import GWH, column, flat_plant, model_of, pool, store

import reservoir_model as rm


def selfish_pair():
    """A must pass 400 m³/s over two steps, and B can use only 200 in each.

    For itself, A stores all it can in the first step: 2 m more head at the step's end, so 101 m
    in both. Jointly, B's 100 m on 200 m³/s outweighs that metre.
    """
    upper = pool(downstream="B", inflow=200, final_level=105)
    return model_of(flat_plant("B", max_turbine_flow=200), upper, steps=2)


def operate(model, *modes, **options):
    return rm.operate(model, modes or None, **{"evaluations": 400, "threads": 1} | options)


def test_each_reservoir_for_itself_loses_what_joint_operation_gains():
    results = operate(selfish_pair())
    assert list(results) == ["single", "joint"]
    assert column(results["single"], "outflow_m3s") == pytest.approx([0, 400], abs=1e-4)
    assert results["single"].objective == pytest.approx((404 + 200) * GWH)
    assert results["joint"].objective == pytest.approx((400 + 400) * GWH)
    assert [stage.stage for stage in results["single"].stages] == ["A", "B"]


def test_every_mode_carries_the_bound_of_the_whole_model():
    results = operate(selfish_pair(), hold={"A": 106})
    assert column(results["held"], "level_end_m") == pytest.approx([106, 105])
    assert results["held"].objective == pytest.approx((402 + 300) * GWH)
    assert {result.bound for result in results.values()} == {results["joint"].bound}
    assert results["held"].bound >= 800 * GWH
    assert float(results["held"].notes[0].split()[-1]) == pytest.approx(702 * GWH, rel=1e-4)


def test_a_pool_is_held_at_mid_level_and_not_at_half_its_storage():
    curve = {"level": [100, 105, 110], "storage": [0, 90, 900]}
    model = model_of(pool(level_storage=curve, inflow=300, max_level=108, final_level=105), steps=3)
    held = operate(model, "held", hold=["A"])["held"]
    assert column(held, "level_end_m") == pytest.approx([104, 104, 105])


def test_a_hold_that_cannot_be_met_does_not_prove_the_model_infeasible():
    held = operate(selfish_pair(), "held", hold={"A": 109})["held"]
    assert held.status is rm.Status.NONE_FOUND
    assert held.gap is None
    assert held.notes == ("with these pools held, no schedule is feasible",)
    missed = {v.name: v.amount for v in held.violations}
    assert missed == pytest.approx({"min_outflow[A,0]": 200, "min_outflow[B,0]": 200})


def test_a_reservoir_keeps_the_users_constraint_on_itself():
    model = selfish_pair()
    model.fish = pyo.Constraint(expr=model.outflow["A", 0] ** 2 >= 50**2)
    single = operate(model, "single")["single"]
    assert single.feasible
    assert column(single, "outflow_m3s") == pytest.approx([50, 350], abs=1e-3)


def test_a_limit_below_that_the_upper_reservoir_ignores_is_reported():
    model = selfish_pair()
    model.town = pyo.Constraint(expr=model.outflow["B", 0] >= 50)
    results = operate(model)
    assert [(v.name, round(v.amount)) for v in results["single"].violations] == [("town", 50)]
    assert results["single"].status is rm.Status.NONE_FOUND
    assert results["joint"].feasible


def test_a_shared_limit_is_taken_up_from_the_top():
    plants = flat_plant(downstream="B", inflow=[100, 200]), flat_plant("B")
    model = model_of(*plants, steps=2, groups=[rm.Group(name="line", grid_limit=150)])
    single = operate(model, "single")["single"]
    assert single.feasible
    assert column(single, "power_mw") == pytest.approx([100, 150])
    assert column(single, "power_mw", "B") == pytest.approx([50, 0], abs=1e-5)


def test_a_product_with_a_decided_factor_binds_the_later_reservoir():
    model = model_of(flat_plant(downstream="B", inflow=100), flat_plant("B"))
    model.both = pyo.Constraint(expr=model.power["A", 0] * model.power["B", 0] <= 4000)
    assert column(operate(model, "single")["single"], "power_mw", "B") == pytest.approx([40])


def test_joint_takes_over_the_single_schedule_when_its_own_search_is_worse():
    plants = [pool(name, inflow=200, final_level=105) for name in "ABCD"]
    model, options = model_of(*plants, steps=6), {"method": "ga:population=20", "evaluations": 200}
    results = operate(model, **options)
    assert rm.solve(model, **options).objective < results["single"].objective
    assert results["joint"].objective == results["single"].objective
    assert "fell short of the mode 'single'" in results["joint"].notes[0]


@pytest.mark.parametrize("seed", range(8))
def test_every_verdict_is_that_of_check_and_joint_is_best(seed):
    model = random_model(seed, some_rules(seed))
    try:
        results = operate(model, evaluations=100, relaxation="none")
    except rm.InputError as error:
        assert "leave this mode out" in str(error)
        results = operate(model, "joint", evaluations=100, relaxation="none")
    sense = 1 if next(model.component_data_objects(pyo.Objective, True)).is_minimizing() else -1
    for result in results.values():
        checked = rm.check(model, result.schedule)
        assert checked.feasible == result.feasible
        assert np.isclose(checked.objective, result.objective, equal_nan=True)
        if result.feasible:
            assert results["joint"].feasible
            assert sense * results["joint"].objective <= sense * result.objective


def test_an_objective_that_only_the_group_has_is_refused_for_the_single_mode():
    plants = flat_plant(downstream="B", inflow=100), flat_plant("B")
    model = model_of(*plants, objective={"maximize": "firm_power"})
    with pytest.raises(rm.InputError, match="mode 'single': objective does not give each plant"):
        operate(model)
    assert operate(model, "joint")["joint"].objective == pytest.approx(200)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"modes": "single"}, "modes: expected a list"),
        ({"modes": ["singel"]}, "did you mean 'single'"),
        ({"modes": ["held"]}, "hold: the mode 'held' needs pools"),
        ({"modes": ["joint"], "hold": ["A"]}, "hold: counts only in the mode 'held'"),
        ({"hold": "A"}, "hold: expected a list"),
        ({"hold": ["Z"]}, "hold: unknown reservoir 'Z'"),
        ({"hold": {"A": 109}}, "hold: reservoir 'A': step 0 .* outside its limits, 100 to 108 m"),
        ({"hold": {"B": 100}}, "hold: reservoir 'B': has no level_storage curve"),
    ],
)
def test_bad_options_are_refused(options, message):
    model = model_of(store(downstream="B", max_level=108), flat_plant("B"))
    with pytest.raises(rm.InputError, match=message):
        rm.operate(model, **options)
