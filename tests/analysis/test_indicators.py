"""Every indicator, typical years and sweeps, worked by hand."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from small_cases import GWH, flat_plant, model_of, pool, store

import reservoir_model as rm


def cascade_of(*reservoirs, groups=(), objective=None, **horizon):
    horizon = rm.Horizon(**{"start": "2023-01-01", "step": "month"} | horizon)
    return rm.Cascade(horizon=horizon, reservoirs=reservoirs, groups=groups, objective=objective)


def measured(cascade, levels=None, **options):
    checked = rm.check(rm.build_model(cascade), levels or {})
    return rm.indicators(cascade, checked, **options).set_index("name")


def four_months(**keys):
    """31, 28, 31 and 30 days at 100, 40, 60 and 90 MW, with 50 m³/s spilled in January."""
    plant = flat_plant(inflow=[150, 40, 60, 90], capacity=100, min_power=80)
    return cascade_of(plant, steps=4, **keys)


def test_a_plants_indicators_weigh_each_month_by_its_length():
    row = measured(four_months(), price=[10, 20, 30, 40], co2=0.8).loc["A"]
    megawatt_days = 3100 + 1120 + 1860 + 2700
    expected = {
        "hours": 120 * 24,
        "energy_gwh": megawatt_days * 0.024,
        "spill_hm3": 50 * 31 * 0.0864,
        "water_use": megawatt_days / (megawatt_days + 50 * 31),
        "reliability": 61 / 120,
        "resilience": 31 / 59,
        "vulnerability": 40 / 80,
        "power_risk": 60 / 20,
        "revenue": 24 * (31000 + 22400 + 55800 + 108000),
        "co2_avoided_t": megawatt_days * 24 * 0.8,
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)


def test_an_indicator_with_no_inputs_is_nan():
    table = measured(cascade_of(flat_plant(inflow=5), store("S"), steps=1), {"S": [105]})
    assert list(table.loc["A"].dropna().index[1:]) == [
        "hours",
        "energy_gwh",
        "spill_hm3",
        "water_use",
    ]
    assert table.loc["S", ["spill_hm3", "water_use", "power_risk"]].isna().all()


def test_sets_of_months_and_years_with_a_first_month():
    by_months = measured(four_months(), months={"wet": [1, 4], "dry": [2, 3]}).loc["A"]
    assert by_months[["reliability", "resilience", "vulnerability"]].to_numpy() == pytest.approx(
        np.array([[1, 1, 0], [0, 31 / 59, 0.5]])
    )
    by_year = measured(four_months(), by="year", first_month=3).loc["A"]
    assert list(by_year["year"]) == [2022, 2023]
    assert list(by_year["energy_gwh"]) == pytest.approx([4220 * 0.024, 4560 * 0.024])


def test_a_group_is_held_to_its_firm_power_and_priced_by_plant():
    plants = (
        flat_plant(inflow=[10, 50], capacity=50, price=3),
        flat_plant("B", inflow=20, capacity=60, min_power=10),
    )
    keys = {"groups": [rm.Group(name="both", firm_power=40)], "step": "250h", "steps": 2}
    table = measured(cascade_of(*plants, objective={"maximize": "revenue", "price": 1}, **keys))
    expected = [0.5, 1, 10 / 40, (110 - 30) / (110 - 10), 250 * (3 * 60 + 40)]
    names = ["reliability", "resilience", "vulnerability", "power_risk", "revenue"]
    assert table.loc[["both", "cascade"], names].to_numpy() == pytest.approx(
        np.array([expected] * 2)
    )


def test_flood_risk_impoundment_and_supply_by_season_and_region():
    pools = store(flood_limit=106, min_level=102), store("B", flood_limit=108), store("C")
    cascade = cascade_of(*pools, steps=2, seasons=2)
    levels = {"A": [109, 108, 103, 104], "B": [107, 110, 105, 106], "C": [105] * 4}
    options = {"groups": {"AB": ["A", "B"]}}
    whole = measured(cascade, levels, **options)
    assert list(whole["flood_risk"][["A", "B", "AB"]]) == pytest.approx([3 / 4, 1, 4 / 6])
    assert list(whole["water_supply_hm3"][["A", "AB"]]) == pytest.approx([4 * 90, 12 * 90])
    assert list(whole["impoundment_efficiency"][["A", "AB"]]) == pytest.approx([4 / 8, 12 / 18])
    seasons = measured(cascade, levels, by="season", **options).loc["AB"]
    assert list(seasons["flood_risk"]) == pytest.approx([4 / 6, 0])
    assert list(seasons["impoundment_efficiency"]) == pytest.approx([16 / 18, 8 / 18])


def test_a_new_season_is_no_recovery():
    cascade = cascade_of(flat_plant(inflow=[9, 0, 9, 9], min_power=5), steps=2, seasons=2)
    assert measured(cascade).loc["A", "resilience"] == 0


def test_a_shuffled_file_gives_the_same_table(tmp_path):
    checked = rm.check(rm.build_model(four_months()), {})
    checked.schedule[::-1].to_csv(tmp_path / "schedule.csv", index=False)
    pd.testing.assert_frame_equal(
        rm.indicators(four_months(), tmp_path / "schedule.csv"),
        rm.indicators(four_months(), checked),
    )
    with pytest.raises(rm.InputError, match="schedule: has no column power_mw"):
        rm.indicators(four_months(), checked.schedule.drop(columns="power_mw"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "years"}, "by: unknown period"),
        ({"months": {"wet": [13]}}, "months: 'wet': expected a month"),
        ({"months": {"wet": [7]}}, "months: 'wet': no step"),
        ({"first_month": 0}, "first_month: expected a month"),
        ({"groups": {"G": ["Z"]}}, "groups: 'G': unknown reservoir 'Z'"),
        ({"price": [1]}, "price: has 1 values"),
        ({"co2": -1}, "co2: cannot be negative"),
    ],
)
def test_bad_options_for_indicators_are_refused(options, message):
    with pytest.raises(rm.InputError, match=message):
        measured(four_months(), **options)


def test_typical_years_follow_the_weibull_position_of_whole_years():
    flows = [999] * 5 + list(np.repeat([30, 10, 40, 20], 12)) + [0]
    record = pd.Series(flows, pd.date_range("2000-01-01", periods=len(flows), freq="MS"))
    cascade = cascade_of(flat_plant(inflow=record), start="2000-01-01", steps=len(flows))
    for source in (record, cascade):
        table = rm.typical_years(source, [0.05, 0.4, 0.5, 0.8], first_month=6)
        assert list(table["year"]) == [2002, 2000, 2003, 2001]
        assert list(table["exceedance"]) == pytest.approx([0.2, 0.4, 0.6, 0.8])
        assert list(table["mean_flow_m3s"]) == pytest.approx([40, 30, 20, 10])
    with pytest.raises(rm.InputError, match=r"record: .* dates must be .* before 2000-05-01"):
        rm.typical_years(record.drop(record.index[3]))
    with pytest.raises(rm.InputError, match="frequencies: expected fractions"):
        rm.typical_years(record, [50])
    with pytest.raises(rm.InputError, match="covers no whole year"):
        rm.typical_years(record[:11])


def test_each_season_is_a_year_with_its_flow_weighted_by_time():
    cascade = cascade_of(flat_plant(inflow=[0, 59, 59, 0]), start="2021-01-01", steps=2, seasons=2)
    table = rm.typical_years(cascade, [0.3, 0.7])
    assert list(table["year"]) == [2022, 2021]
    assert list(table["mean_flow_m3s"]) == pytest.approx([31, 28])


@pytest.mark.parametrize("workers", [1, 2])
def test_a_sweep_of_a_case_gives_no_objective_where_it_is_infeasible(workers):
    def case(flow):
        plant = rm.Reservoir(
            name="A", level=100, tailwater=0, output_coefficient=10, inflow=flow, min_power=50
        )
        horizon = rm.Horizon(start="2024-01-01", steps=1, step="250h")
        return rm.Cascade(horizon=horizon, reservoirs=[plant])

    table = rm.sweep(case, inputs={"flow": [40, 80]}, workers=workers)
    assert list(table["feasible_rate"]) == [0, 1]
    for name in ("best", "mean", "bound"):
        assert list(table[name]) == pytest.approx([np.nan, 80 * GWH], nan_ok=True, rel=1e-5)


def test_a_sweep_of_a_method_finds_what_solve_finds():
    model, options = model_of(pool(inflow=200), steps=5), {"evaluations": 60, "relaxation": "none"}
    grid = {"population": np.array([10, 20]), "mutation": [0.1, 0.5]}
    table = rm.sweep(model, "ga", parameters=grid, workers=1, **options)
    assert len(table) == 4
    for row in table.itertuples():
        method = f"ga:population={row.population},mutation={row.mutation}"
        assert row.best == rm.solve(model, method, threads=1, **options).objective


@pytest.mark.parametrize(
    ("case", "options", "message"),
    [
        (four_months(), {}, "give parameters or inputs"),
        (four_months(), {"parameters": {"population": 5}}, "population: expected a list"),
        (four_months(), {"parameters": {"populaton": [5]}}, "did you mean 'population'"),
        (four_months(), {"inputs": {"flow": [1]}}, "the case must be a function"),
        (lambda flow: None, {"inputs": {"flw": [1]}}, "inputs: they do not fit"),
    ],
)
def test_bad_sweeps_are_refused(case, options, message):
    with pytest.raises(rm.InputError, match=message):
        rm.sweep(case, **options)


def test_a_swept_name_that_the_summary_has_is_refused_before_any_run():
    @dataclass(kw_only=True)
    class Noise(rm.Algorithm):
        std: float = 1.0

        def start(self, search):
            pytest.fail("a run was started")

        step = start

    with pytest.raises(rm.InputError, match="parameters: 'std' is also a column"):
        rm.sweep(four_months(), Noise(), parameters={"std": [1.0, 2.0]}, workers=1)
    with pytest.raises(rm.InputError, match="inputs: 'bound' is also a column"):
        rm.sweep(lambda bound: pytest.fail("a case was built"), inputs={"bound": [1]}, workers=1)


def test_a_record_may_be_dated_by_the_ends_of_its_months_but_not_by_their_middles():
    record = pd.Series(np.arange(24.0), pd.date_range("2001-01-01", periods=24, freq="MS"))
    by_ends = record.resample("ME").mean()
    pd.testing.assert_frame_equal(rm.typical_years(by_ends), rm.typical_years(record))
    record = record.shift(14, freq="D")
    with pytest.raises(rm.InputError, match="each date must start its step"):
        rm.typical_years(record)
