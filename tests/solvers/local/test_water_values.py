"""Water values and the gains of limits, against slopes worked out by hand."""

import pyomo.environ as pyo
import pytest
from pytest import approx
from small_cases import GWH, HM3, flat_plant, model_of, pool, solved

import reservoir_model as rm

FLAT = {"level": [100, 100 + 1e-9], "storage": [0, 900]}
EFFICIENCY = [0.9, 0.92, 0.7]


def gain_of(result, constraint):
    return result.binding_limits.set_index("constraint").loc[constraint]


@pytest.mark.parametrize("price", [[50, 40, 50], [60, 40, 60, 60]])
def test_water_is_valued_where_it_is_marginal_while_a_unit_sits_on_a_kink(price):
    curve = {"flow": [10, 30, 60], "efficiency": EFFICIENCY}
    unit = rm.Unit(name="G", capacity=99, min_flow=10, max_flow=60, efficiency_by_flow=curve)
    lake = pool(
        level_storage=FLAT,
        initial_level=None,
        initial_storage=450,
        final_storage=450,
        tailwater=0,
        output_coefficient=None,
        inflow=27,
        units=[unit],
    )
    model = model_of(lake, steps=len(price), objective={"maximize": "revenue", "price": price})
    result = solved(model, evaluations=500, relaxation="none")
    # Between 10 and 30 m³/s, one more gives (30 x 0.92 - 10 x 0.9) / 20 x 0.981 MW.
    per_hm3 = 40 * 0.93 * 0.981 * 250 / HM3
    assert result.water_values["local_value_per_hm3"].tolist() == approx([per_hm3] * len(price))
    assert gain_of(result, "final_storage")["gain"] == approx(per_hm3)


def test_water_is_valued_at_its_price_while_a_pool_ends_on_a_kink_of_its_value():
    curve = {"storage": [0, 300, 900], "value": [0, 150, 210]}
    lake = pool(
        tailwater=None, output_coefficient=None, release_value=0.2, final_storage_value=curve
    )
    result = solved(model_of(lake), evaluations=500)
    assert result.water_values["local_value_per_hm3"].tolist() == approx([0.2])


@pytest.mark.parametrize(
    ("keys", "unit"),
    [
        ({"power_ramp": 0.1, "prior_power": 0}, "MW per hour"),
        ({"outflow_ramp": 0.1, "prior_outflow": 0}, "m³/s per hour"),
    ],
)
def test_the_gain_of_a_ramp_is_for_its_key_which_is_per_hour(keys, unit):
    lake = pool(level_storage=FLAT, initial_level=None, initial_storage=450, tailwater=0, **keys)
    result = solved(model_of(lake, steps=2, step=["10h", "20h"]), evaluations=500)
    limit = gain_of(result, next(iter(keys)))
    # One more per hour is 10 MW more for 10 hours, and then 30 MW more for 20.
    assert (limit["gain"], limit["unit"]) == (approx(0.7), unit)


@pytest.mark.parametrize("prior_outflow", [None, 20])
def test_a_water_value_leaves_out_the_water_that_is_assumed_to_be_on_its_way(prior_outflow):
    upper = flat_plant(inflow=20, downstream="B", travel_hours=250, prior_outflow=prior_outflow)
    result = solved(model_of(upper, flat_plant("B"), steps=2), evaluations=500)
    values = result.water_values.set_index(["reservoir", "step"])["local_value_per_hm3"]
    # The first step's water passes both plants, and the second step's only the upper one.
    assert values["A"].tolist() == approx([2 * GWH / HM3, GWH / HM3])


def test_a_ramp_gains_nothing_in_the_step_where_a_start_crosses_it():
    unit = rm.Unit(name="G", capacity=90, min_power=20, prior_on=False)
    model = model_of(flat_plant(inflow=200, units=[unit], power_ramp=15), steps=3, step="hour")
    assert gain_of(solved(model, evaluations=500), "power_ramp")["gain"] == approx(3 / 1000)


def test_of_two_limits_that_hold_the_same_water_neither_gains_alone():
    farms = rm.Waterway(name="farms", source="A", max_flow=20, value=1)
    river = rm.Reservoir(name="A", inflow=50, min_outflow=30, release_value=0.5)
    result = solved(model_of(river, waterways=[farms]), evaluations=500)
    assert result.binding_limits["gain"].tolist() == [0, 0]


def test_a_big_m_takes_nothing_from_the_gain_of_the_limit_that_it_follows_from():
    model = model_of(
        pool(tailwater=None, output_coefficient=None, min_outflow=10, release_value=-1)
    )
    model.objective.expr += pyo.Expr_if(model.outflow["A", 0] >= 200, 1, 0)
    assert gain_of(solved(model, evaluations=500), "min_outflow")["gain"] == approx(HM3)


def test_a_start_cost_with_no_least_output_is_in_doubt():
    unit = rm.Unit(name="G", capacity=90, start_cost=5)
    with pytest.warns(rm.InputWarning, match="unit 'G': has a start_cost but no min_power"):
        model_of(flat_plant(inflow=50, units=[unit]))


def test_a_soft_zone_takes_nothing_from_the_gain_of_the_capacity():
    soft = {"prohibited_zones": {"linear": 0.01}}
    plant = flat_plant(inflow=100, capacity=60, prohibited_zones=[[10, 20]], soft=soft)
    limits = solved(model_of(plant)).binding_limits.set_index("constraint")["gain"]
    assert limits.to_dict() == {"capacity": approx(GWH)}


def test_a_soft_zone_is_priced_on_the_side_that_the_user_fixed():
    soft = {"prohibited_zones": {"linear": 0.01}}
    model = model_of(flat_plant(inflow=12, capacity=60, prohibited_zones=[[10, 20]], soft=soft))
    model.above_zone["A", 0, 0].fix(1)
    limits = solved(model).binding_limits.set_index("constraint")["gain"]
    assert limits.to_dict() == {"prohibited_zones": approx(0.01)}
