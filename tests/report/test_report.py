"""The page, the figures, the notebook view and the workbook."""

import shutil

import numpy as np
import openpyxl
import pyomo.environ as pyo
import pytest
from pytest import approx
from small_cases import flat_plant, model_of, pool, solved, store

import reservoir_model as rm

SCRIPT, FORMULA = "</script><script>console.error(1)</script><b>", "=1+1"


@pytest.fixture(scope="module")
def model():
    """Inflow of 300, 0 and 0 m³/s. The plant's limit of 150 m³/s binds in every step."""
    upper = pool(SCRIPT, inflow=[300, 0, 0], max_turbine_flow=150, downstream=FORMULA, capacity=400)
    group = rm.Group(name="both", firm_power=50)
    model = model_of(
        upper, flat_plant(FORMULA, inflow=0, capacity=400), steps=3, groups=[group], name=SCRIPT
    )
    model.reserve = pyo.Constraint(expr=model.storage[SCRIPT, 2] >= 315)
    return model


@pytest.fixture(scope="module")
def result(model):
    return solved(model, evaluations=500)


@pytest.fixture(scope="module")
def visit():
    """Opens a page with no network, and fails on any request or complaint."""
    executable = shutil.which("chromium") or shutil.which("google-chrome")
    if executable is None:
        pytest.skip("needs Chromium")
    from playwright.sync_api import sync_playwright

    problems = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=["--disable-gpu"])
        page = browser.new_context(offline=True, timezone_id="Asia/Shanghai").new_page()
        page.set_default_timeout(0)
        page.on("console", lambda note: note.type in ("error", "warning") and problems.append(note))
        page.on("pageerror", problems.append)
        page.on("request", lambda sent: sent.url.startswith("file:") or problems.append(sent.url))

        def open_page(results, folder):
            results.save(folder)
            page.goto((folder / "report.html").as_uri())
            page.wait_for_selector("body[data-drawn]", state="attached")
            assert not problems
            return page

        yield open_page


def test_each_kind_of_report_draws_offline_with_names_as_text(visit, model, result, tmp_path):
    page = visit(result, tmp_path / "solve")
    assert page.inner_text("h1") == page.title() == SCRIPT
    assert page.inner_text("header").split("\n")[2:5:2] == ["Feasible", "Proven gap"]
    assert page.locator("h2").all_inner_texts() == [
        *("The river", "Levels", "Flows and spill", "Power", "Water values"),
        *("Binding limits", "Convergence"),
    ]
    assert page.locator(".figure .main-svg .trace").count() > 15
    assert page.locator(".annotation-text").all_text_contents()[:2] == [SCRIPT, FORMULA]

    comparison = rm.compare(model, ["de", "pso"], runs=2, evaluations=300, workers=1)
    assert visit(comparison, tmp_path / "compare").locator("path.box").count() == 2
    front = rm.pareto(model, ["energy", "power_risk"], "epsilon:points=2", outer_points=2)
    assert "proven outer front" in visit(front, tmp_path / "front").inner_text("body")


def test_a_long_series_keeps_its_peak_and_shows_every_step_when_zoomed(visit, tmp_path):
    inflow = 100.0 + np.arange(1500) % 7
    inflow[777] = 900
    model = model_of(flat_plant(inflow=inflow), steps=1500, step="day", start="2020-01-01")
    page = visit(rm.solve(model, "de", evaluations=2, relaxation="none"), tmp_path)
    flows = "document.querySelectorAll('.figure')[2]"
    drawn = page.evaluate(f"{flows}.data[0]")
    assert len(drawn["y"]) < 1000
    assert drawn["x"][drawn["y"].index(900)] == "2022-02-16T00:00"
    page.evaluate(f"Plotly.relayout({flows}, {{'xaxis.range': ['2020-01-03', '2020-01-06 12']}})")
    page.wait_for_function(f"() => {flows}.data[0].y.length < 10")
    assert page.evaluate(f"{flows}.data[0].y") == [101, 102, 103, 104, 105, 106]


def test_figures_hold_the_schedule_and_its_limits(result):
    figures = result.figures()
    assert list(figures) == ["river", "levels", "flows", "power", "water_values", "convergence"]
    lowest, highest, level = figures["levels"].data[:3]
    assert (list(lowest.y), set(highest.y)) == ([100, 100, 103.5], {110})
    assert level.y == approx([106.5, 105, 103.5])
    assert str(level.x[0]).startswith("2024-01-11T10")
    assert {trace.name: trace.y[0] for trace in figures["power"].data if trace.name != "power"} == {
        "capacity": 400,
        "firm": 50,
    }
    assert figures["convergence"].data[-1].y == (result.bound, result.bound)


def test_binding_limits_carry_the_users_names(result):
    binding = {limit["constraint"]: limit["steps"] for limit in result._report_data.binding}
    assert binding == {"max_turbine_flow": 3, "reserve": 1}


def test_lines_break_between_seasons():
    horizon = rm.Horizon(start="2020-08-01", steps=2, step="day", seasons=2)
    cascade = rm.Cascade(horizon=horizon, reservoirs=[flat_plant(inflow=[1, 2, 3, 4])])
    flows = solved(rm.build_model(cascade)).figures()["flows"]
    assert flows.data[0].y == approx([1, 2, 2, np.nan, 3, 4, 4], nan_ok=True)


def test_an_infeasible_case_says_so_first_and_claims_no_gap(tmp_path):
    result = rm.solve(model_of(store(inflow=0, min_outflow=600)), evaluations=200)
    assert "proven infeasible" in result._repr_html_()
    assert "gap" not in result._repr_html_().partition("</style>")[2]
    result.save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("The conflict") < page.index("Broken limits") < page.index("The river")


def test_a_notebook_shows_the_verdict_with_names_as_text(result):
    shown = result._repr_html_()
    assert "Proven gap" in shown
    assert "&lt;/script&gt;" in shown
    assert "<script" not in shown


def test_a_workbook_keeps_names_as_text_and_numbers_as_numbers(command, result, tmp_path):
    result.save(tmp_path)
    assert ",'=1+1," in (tmp_path / "schedule.csv").read_text(encoding="utf-8")
    (tmp_path / "report.html").unlink()
    assert command("report", tmp_path, "--excel", tmp_path / "out.xlsx")[0] == 0
    assert (tmp_path / "report.html").exists()
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert {"overview", "schedule", "water_values", "binding"} < set(book.sheetnames)
    assert all(cell.data_type != "f" for sheet in book for row in sheet.rows for cell in row)
    headings, _, row, *_ = book["schedule"].values
    second = dict(zip(headings, row, strict=True))
    assert (second["reservoir"], second["start"].year) == (FORMULA, 2024)
    assert second["power_mw"] == approx(150)
    assert dict(book["overview"].values)["feasible"] is True
    status, _, error = command("report", tmp_path, "--excel", tmp_path / "out.xlsx")
    assert (status, "exists already" in error) == (2, True)


def test_a_schedule_with_a_guarded_name_can_be_checked(model, result, tmp_path):
    result.save(tmp_path)
    assert rm.check(model, tmp_path / "schedule.csv").objective == approx(result.objective)
