"""Bad input gets one error that names the place and the cause."""

import numpy as np
import pandas as pd
import pytest
from small_cases import flat_plant, model_of, pool, solved

import reservoir_model as rm

CASE = """
format = 1
[horizon]
start = 2024-01-01
step = "month"
steps = 3

[[reservoir]]
name = "Upper"
downstream = "Lower"
inflow = [100, 120, 90]
level_storage = { level = [100, 105, 110], storage = [0, 400, 900] }
initial_level = 105
min_level = 101
max_level = 109
tailwater = 20
output_coefficient = 8.5
capacity = 500

[[reservoir]]
name = "Lower"
inflow = { file = "flows.csv", column = "side" }
level = 19
tailwater = 2
output_coefficient = 8
"""
FLOWS = "date,side\n2024-01-01,5\n2024-02-01,6\n2024-03-01,7\n"


@pytest.fixture
def refused(tmp_path, command):
    """Solves the case after one edit, and gives the error."""

    def run(old, new):
        assert (old in CASE) != (old in FLOWS)
        (tmp_path / "case.toml").write_text(CASE.replace(old, new, 1))
        (tmp_path / "flows.csv").write_text(FLOWS.replace(old, new, 1))
        status, out, error = command("solve", tmp_path / "case.toml")
        assert (status, out, error.count("\n")) == (2, "", 1)
        assert "case.toml" in error
        return error

    return run


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("min_level", "min_levle", ["'Upper'", "'min_levle'", "did you mean 'min_level'"]),
        ("[horizon]", "[horizn]", ["did you mean 'horizon'"]),
        ("storage = [0", "storge = [0", ["'Upper'", "level_storage", "did you mean 'storage'"]),
        (
            'name = "Lower"',
            'name = "Lower"\ndownstream = "Upper"',
            ["loop", "Upper -> Lower -> Upper"],
        ),
        ('downstream = "Lower"', 'downstream = "Upper"', ["loop", "Upper -> Upper"]),
        ('downstream = "Lower"', 'downstream = "Lowre"', ["'Upper'", "downstream", "mean 'Lower'"]),
        ('name = "Lower"', 'name = "Upper"', ["'Upper'", "duplicate"]),
        ('name = "Lower"\n', "", ["reservoir", "'name' is missing"]),
        ("[100, 120, 90]", "[100, 120]", ["'Upper'", "inflow", "2 values", "3 steps"]),
        ("[100, 120, 90]", "[100, nan, 90]", ["'Upper'", "inflow", "step 1 (2024-02-01)", "NaN"]),
        ("[100, 120, 90]", "[100, 120, inf]", ["inflow", "step 2", "infinite"]),
        ("[100, 120, 90]", '[100, "120", 90]', ["inflow", "step 1", "expected a number"]),
        ("[100, 120, 90]", "{ monthly = [1, 2] }", ["inflow", "12 values"]),
        ("[100, 120, 90]", "true", ["inflow", "expected a list"]),
        ("initial_level = 105", "initial_level = nan", ["'Upper'", "initial_level", "NaN"]),
        ("[0, 400, 900]", "[0, 400, 300]", ["'Upper'", "level_storage", "backwards at point 2"]),
        ("[0, 400, 900]", "[0, 900]", ["level has 3 points but storage has 2"]),
        (
            "tailwater = 20",
            "tailwater = { outflow = [0, 9], level = [21, 20] }",
            ["tailwater", "backwards"],
        ),
        ("initial_level = 105", "initial_level = 111", ["'Upper'", "initial_level", "outside"]),
        ("max_level = 109", "max_level = [109, 110.1, 109]", ["max_level", "step 1", "outside"]),
        (
            "min_level = 101",
            "min_level = [101, 101, 109.5]",
            ["'Upper'", "step 2", "min_level", "above max_level"],
        ),
        ("capacity = 500", "capacity = 500\nmin_power = 501", ["min_power", "above capacity"]),
        (
            "capacity = 500",
            "min_outflow = 9\nmax_outflow = 8",
            ["min_outflow", "above max_outflow"],
        ),
        ("capacity = 500", "final_level = 109.5", ["final_level", "above max_level"]),
        ("capacity = 500", "min_storage = 850", ["min_storage", "above max_level"]),
        ("capacity = 500", "capacity = -1", ["capacity", "negative"]),
        ("tailwater = 20", "tailwater = 109", ["'Upper'", "tailwater", "never have positive head"]),
        ("tailwater = 20", "tailwater = 20\nhead_loss = 95", ["never have positive head"]),
        ("output_coefficient = 8.5\n", "", ["'Upper'", "needs a plant"]),
        ("level = 19", "level = 19\nmin_level = 18", ["'Lower'", "min_level", "fixed `level`"]),
        (
            "level = 19",
            "level = 19\ntravel_hours = 3",
            ["'Lower'", "travel_hours needs downstream"],
        ),
        ("level = 19", "level = 19\nnatural_flow = 3", ["inflow or natural_flow, not both"]),
        ("inflow = { file", "natural_flow = { file", ["'Lower'", "'Upper' has no natural_flow"]),
        ("level = 19", "level = 19\nevaporation = 3", ["evaporation needs level_area"]),
        ("level = 19", "level = 19\nprice = 3", ["'Lower'", "price", "revenue"]),
        ("level = 19", "level = 19\nsoft.min_power.linear = 1", ["min_power", "no such limit"]),
        ("capacity = 500", "capacity = 500\nsoft.capacity.linaer = 1", ["did you mean 'linear'"]),
        ("capacity = 500", "capacity = 500\nprohibited_zones = [[9, 4]]", ["zone 0", "from < to"]),
        ("format = 1", "format = 2", ["format", "reads format 1"]),
        ("format = 1", "", ["'format' is missing"]),
        ("format = 1", "format = ", ["not valid TOML", "line 2"]),
        (
            "format = 1",
            'format = 1\ngroup = [{name = "g", plants = ["Uper"]}]',
            ["group 'g'", "mean 'Upper'"],
        ),
        ("format = 1", 'format = 1\nobjective.maximize = "revenue"', ["'Upper'", "needs a price"]),
        (
            "format = 1",
            'format = 1\ncontrol_point = [{name = "p", below = ["Upper", "Lower"]}]',
            ["twice"],
        ),
        ('"month"', '"monthly"', ["horizon", "step", "did you mean 'month'"]),
        ("start = 2024-01-01", "start = 2024-01-15", ["horizon", "start", "day 1"]),
        ("steps = 3", "steps = 0", ["horizon", "steps", "at least 1"]),
        ("steps = 3", "steps = 4", ["inflow", "3 values", "4 steps"]),
        ('"flows.csv"', '"flow.csv"', ["'Lower'", "inflow", "flow.csv", "cannot be read"]),
        ('column = "side"', 'column = "sid"', ["flows.csv", "did you mean 'side'"]),
        ("2024-02-01,6\n", "", ["'Lower'", "flows.csv", "no value for step 1 (2024-02-01)"]),
        ("2024-02-01,6", "2024-02-01,", ["flows.csv", "step 1", "line 3 is empty"]),
        ("2024-02-01,6", "2024-02-01,six", ["flows.csv", "line 3", "'six' is not a number"]),
        ("2024-02-01,6", "2024-02-01,6,5", ["flows.csv", "line 3", "3 cells"]),
        ("2024-02-01,6", "2024-O2-01,6", ["flows.csv", "line 3", "expected a date"]),
        ("2024-02-01,6", "2024-02-01,6\n2024-02-01,8", ["flows.csv", "2024-02-01 appears twice"]),
        ("2024-02-01,6", "2024-02-01,6\n2024-02-02,8", ["flows.csv", "2024-02-02 is out of step"]),
    ],
)
def test_a_faulty_case_is_refused_before_solving(refused, old, new, words):
    error = refused(old, new)
    assert [word for word in words if word not in error] == [], error


def test_round_off_past_a_limit_is_accepted():
    reservoir = pool(
        inflow=100,
        initial_level=110 + 1e-9,
        final_level=108 + 1e-9,
        min_level=[100 - 1e-9, 108 + 1e-9],
        max_level=[110 + 1e-9, 108],
        min_outflow=-1e-9,
        min_power=50 + 1e-9,
        capacity=50,
    )
    assert list(solved(model_of(reservoir, steps=2)).schedule["power_mw"]) == [50, 50]


@pytest.mark.parametrize(
    ("inflow", "words"),
    [
        (np.ones((1, 1)), "2 dimensions"),
        (pd.Series([None], dtype="Float64"), "expected a number"),
        (pd.Series([1.0], index=pd.to_datetime(["2020-01-01"])), "no value for step 0"),
        ({"file": "a.csv", "column": "b"}, "pass a pandas Series"),
    ],
)
def test_a_faulty_series_in_code_is_refused(inflow, words):
    with pytest.raises(rm.InputError, match=f"reservoir 'A': inflow: .*{words}"):
        model_of(flat_plant(inflow=inflow))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "hybird"}, "did you mean 'hybrid'"),
        ({"relaxation": "exact"}, "unknown relaxation"),
        ({"evaluations": 0}, "evaluations"),
        ({"time_limit": float("nan")}, "time_limit"),
        ({"seed": -1}, "seed"),
        ({"threads": 0}, "threads"),
    ],
)
def test_a_faulty_option_is_refused(options, words):
    with pytest.raises(rm.InputError, match=words):
        rm.solve(model_of(flat_plant(inflow=1)), **options)


def test_a_cascade_is_not_a_model():
    with pytest.raises(rm.InputError, match="build_model"):
        rm.solve(rm.load("goupitan"))
