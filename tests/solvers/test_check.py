"""Schedules from anywhere, as `check` reads and judges them."""

import pandas as pd
import pytest
from pytest import approx
from small_cases import flat_plant, model_of, pool, solved

import reservoir_model as rm


@pytest.fixture
def model():
    upper = pool(inflow=[100, 300], downstream="B", capacity=250, final_level=105)
    return model_of(upper, flat_plant("B", capacity=150), steps=2)


@pytest.fixture
def schedule(model):
    return solved(model).schedule


@pytest.mark.parametrize(
    "reshape",
    [
        lambda table: table,
        lambda table: table.iloc[::-1],
        lambda table: table.set_index(["step", "reservoir"]),
        lambda table: table[["start", "reservoir", "storage_end_hm3", "turbine_m3s"]],
        lambda table: table[["step", "reservoir", "level_end_m", "spill_m3s"]],
        lambda table: table.loc[table["reservoir"] == "A", ["reservoir", "level_end_m"]],
        lambda table: table.pivot(index="step", columns="reservoir", values="level_end_m"),
        lambda table: table.rename(columns=str.upper),
        lambda table: table.rename(columns=lambda name: name.replace("_", " ").title()),
    ],
)
def test_every_form_of_a_schedule_replays_alike(model, schedule, reshape):
    checked = rm.check(model, reshape(schedule))
    assert checked.feasible
    pd.testing.assert_frame_equal(checked.schedule, schedule, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("s.csv", {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"}),
        ("s.txt", {"sep": "\t", "encoding": "utf-16", "date_format": "%m/%d/%y %I:%M %p"}),
        ("s.xlsx", {}),
    ],
)
def test_a_schedule_opens_after_a_spreadsheet_saved_it(model, schedule, tmp_path, name, options):
    table = schedule.assign(start=pd.to_datetime(schedule["start"]))
    (table.to_csv if options else table.to_excel)(tmp_path / name, index=False, **options)
    pd.testing.assert_frame_equal(rm.check(model, tmp_path / name).schedule, schedule, atol=1e-9)


def test_power_that_the_flows_do_not_give_is_a_violation(model, schedule):
    schedule.loc[3, "power_mw"] += 2
    (violation,) = rm.check(model, schedule).violations
    assert violation == rm.Violation("stated power_mw", "stated power_mw[B,1]", "B", 1, approx(2))


def test_a_name_may_have_no_break_spaces():
    table = pd.DataFrame({"reservoir": ["Salto\xa0Caxias"], "turbine_m3s": [100]})
    assert rm.check(model_of(flat_plant("Salto Caxias", inflow=100)), table).feasible


def test_turbines_cannot_take_more_than_flows_out():
    table = pd.DataFrame({"turbine_m3s": [120]})
    (violation,) = rm.check(model_of(flat_plant(inflow=100)), table).violations
    assert (violation.constraint, violation.amount) == ("min_spill", approx(20))


def test_a_level_beyond_the_curve_is_a_violation():
    checked = rm.check(model_of(pool(inflow=900)), {"A": [111]})
    assert [(v.constraint, v.amount) for v in checked.violations] == [("max_storage", approx(90))]


def test_a_misstated_level_of_a_fixed_pool_is_a_violation():
    checked = rm.check(model_of(flat_plant(inflow=50)), {"A": [103]})
    assert [(v.constraint, v.amount) for v in checked.violations] == [("stated level_end_m", 3)]


def test_tolerance_forgives_rounding_only_when_asked(model):
    assert not rm.check(model, {"A": [105, 105.0004]}).feasible
    assert rm.check(model, {"A": [105, 105.0004]}, tolerance=1e-3).feasible


def test_what_is_assumed_or_unused_is_noted(model):
    table = pd.DataFrame({"reservoir": "A", "level_end_m": [105, 105], "power_mw": 99, "x": 0})
    assert rm.check(model, table).notes == (
        "no turbine flows are given, so all possible water goes through the turbines",
        "stated power_mw differs from the replay by up to 151",
        "columns not used: x",
    )


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda table: table.drop(index=2), r"reservoir 'A': step 1 \(.*missing"),
        (lambda table: pd.concat([table, table]), "row 4: step 0 of 'A' appears twice"),
        (lambda table: table.replace({"reservoir": {"B": "b"}}), "row 1: .*did you mean 'B'"),
        (
            lambda table: table.drop(columns="start").assign(step=[1, 1, 2, 2]),
            "step 2 is not among",
        ),
        (lambda table: table.assign(start="2020-01-01"), "not the start of step 0"),
        (lambda table: table.drop(columns="reservoir"), "unknown column 'reservoir'"),
        (lambda table: table[["step", "reservoir"]], "needs a column level_end_m"),
        (lambda table: table.assign(turbine_m3s="full"), "row 0: column 'turbine_m3s'"),
        (lambda table: table.rename(columns={"head_m": "head_m (ft)"}), "must be in m, not ft"),
        (lambda table: {"A": [105]}, "has 1 levels"),
        (lambda table: 7, "expected a DataFrame"),
    ],
)
def test_a_faulty_schedule_is_refused(model, schedule, spoil, words):
    with pytest.raises(rm.InputError, match=words):
        rm.check(model, spoil(schedule))
