"""Convex terms that tie plants together: their spellings, their margins, and the work they earn."""

from dataclasses import replace
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
import spellings
from pytest import approx
from small_cases import model_of, pool

import reservoir_model as rm
from reservoir_model.compiler.compiler import compile_model
from reservoir_model.problem.lifting import lift
from reservoir_model.problem.links import Power, Product, Sum
from reservoir_model.solvers.bounds.gap_target import GapTarget
from reservoir_model.solvers.bounds.lagrangian.decomposition import Lagrangian
from reservoir_model.solvers.bounds.lagrangian.dual_bound import DualBound
from reservoir_model.solvers.bounds.lagrangian.effort import work_worth
from reservoir_model.solvers.bounds.lagrangian.functions import linear_definitions
from reservoir_model.solvers.bounds.lp import relaxation
from reservoir_model.solvers.bounds.lp.cutoff import narrowed_by_cutoff
from reservoir_model.solvers.bounds.lp.quadratic_cuts import QuadraticCuts
from reservoir_model.solvers.bounds.lp.relaxation import relax, tightened_problem
from reservoir_model.solvers.bounds.prover import Prover
from reservoir_model.solvers.evaluation.search_space import SearchSpace


def maximise(model, gain):
    model.objective.deactivate()
    model.goal = pyo.Objective(expr=gain, sense=pyo.maximize)
    return model


def flat_pools(steps=2):
    """Two pools with 100 m of head, each of which can release 100 m³/s on average."""
    levels = {"level": [105, 105.000001], "storage": [0, 9000]}
    keys = {"level_storage": levels, "initial_level": 105.0000005, "final_storage": 4500}
    return model_of(*(pool(name, inflow=100, capacity=400, **keys) for name in "AB"), steps=steps)


def cascade(steps=2, **keys):
    upper = pool(inflow=250, final_storage=450, downstream="B", max_turbine_flow=400)
    return model_of(upper, pool("B", final_storage=450, max_turbine_flow=350), steps=steps, **keys)


def lifted_of(model):
    return lift(compile_model(model).problem)


def completed(subproblem, values):
    """Return all columns of a subproblem, given those of the problem that it was made from."""
    values = np.pad(values, (0, subproblem.columns - len(values)))
    links = [linear_definitions(subproblem), *subproblem.links]
    for _ in range(8):
        for link in links:
            values[link.out] = link.evaluate(values)
    return values


def schedules_of(model, points=25):
    """Return the lifted columns of the feasible schedules on a grid of storages."""
    space = SearchSpace(compile_model(model).problem)
    axes = np.linspace(*space.reachable, points).T[: space.storage_genes]
    candidates = np.tile(space.upper, (points**space.storage_genes, 1))
    candidates[:, : space.storage_genes] = list(product(*axes))
    feasible = candidates[space.evaluate(candidates)[1] == 0]
    return np.array([space.lifted.complete(space.decode(candidate)) for candidate in feasible])


@pytest.mark.parametrize("spelling", spellings.PRICE_MAKER)
def test_a_price_maker_is_bounded_however_it_is_spelled(spelling):
    """400 MW are shared so that 60 - 0.2 P = 40 - 0.2 (400 - P): 250 and 150."""
    model = flat_pools()
    maximise(model, spelling(model, spellings.powers_by_step(model), [60, 40]))
    assert 0 <= relax(lifted_of(model)).maximum / (250 * 35 + 150 * 25) - 1 < 1e-4


@pytest.mark.parametrize("spelling", spellings.VARIANCE)
def test_a_variance_is_bounded_however_it_is_spelled(spelling):
    """All 600 MW go to the load of 1,500, which leaves 900, 300 and 300 around their mean, 500."""
    model = flat_pools(3)
    maximise(model, spelling(model, spellings.powers_by_step(model), [150, 30, 30]))
    assert 0 <= 1 - relax(lifted_of(model)).maximum / (-0.1 * (400**2 + 2 * 200**2)) < 1e-4


def test_products_of_one_form_compile_to_powers():
    model = flat_pools(1)
    total = sum(model.power.values())
    maximise(model, total * (7 - 0.3 * total) + (total + 1) * (2 * total - 5) - total**2 * total)
    lifted = lifted_of(model)
    assert not any(isinstance(link, Product) for link in lifted.problem.links)
    assert {link.exponent for link in lifted.problem.links if isinstance(link, Power)} == {2, 3}
    values = schedules_of(model, 1)[0]
    expected = 200 * (7 - 60) + 201 * 395 - 200**3
    assert values @ lifted.objective_coefficients + lifted.problem.constant == approx(expected)


@pytest.mark.parametrize("is_in_rows", [False, True])
def test_a_mean_is_compiled_once(is_in_rows):
    model = flat_pools(200)
    totals = [sum(powers) for powers in spellings.powers_by_step(model)]
    mean = sum(totals) / 200
    if is_in_rows:
        model.even = pyo.Constraint(model.steps, rule=lambda m, t: totals[t] - mean <= 5)
    else:
        maximise(model, -sum((total - mean) ** 2 for total in totals))
    problem = compile_model(model).problem
    terms = sum(link.matrix.nnz for link in problem.links if isinstance(link, Sum))
    assert terms + problem.rows.matrix.nnz < 200 * 400 / 10


def test_a_long_sum_in_a_branch_is_not_shared_with_one_outside():
    """Outside its branch a root is held at zero, so the sum there is another one."""
    model = flat_pools(16)
    roots = sum(pyo.sqrt(model.outflow["A", t]) for t in model.steps)
    maximise(model, pyo.Expr_if(model.outflow["B", 0] >= 150, roots**2, 0) + roots**2)
    lifted = lifted_of(model)
    space = SearchSpace(lifted.problem)
    candidate = space.upper.copy()
    candidate[: space.storage_genes] = 4500
    values = lifted.complete(space.decode(candidate))
    assert values @ lifted.objective_coefficients == approx(160**2)


def with_own(bounds, gain):
    model = model_of(pool(inflow=100))
    model.x = pyo.Var(range(len(bounds)), bounds=lambda m, i: bounds[i])
    return maximise(model, gain(*model.x.values()))


def overestimate_at(model, point):
    """Return the objective that a proof takes, less the true one, at these own variables."""
    lifted = lifted_of(model)
    values = np.ones(lifted.columns)
    values[lifted.problem.own.columns] = point
    values = lifted.complete(values)
    subproblem = tightened_problem(lifted)
    assert subproblem.columns > lifted.columns
    restated = completed(subproblem, values) @ subproblem.objective_coefficients
    return restated - values @ lifted.objective_coefficients


def test_a_form_that_is_concave_only_to_round_off_keeps_a_margin():
    model = with_own([(-1e6, 1e6)] * 2, lambda x, y: -(x * x) + (2 + 2e-9) * x * y - y * y)
    assert 0 <= overestimate_at(model, [1e6, 1e6]) < 1e4


def test_a_form_with_huge_constants_keeps_a_margin():
    def gain(x, y):
        return -((x + 1e8) ** 2) - (x + 1e8) * (y - 3e8) - (y - 3e8) ** 2

    model = with_own([(0, 1)] * 2, gain)
    assert all(overestimate_at(model, x) >= 0 for x in np.random.default_rng(1).random((12, 2)))


def test_the_tolerance_of_an_equality_stays_in_a_form():
    model = with_own([(0, 1e4), (None, None)], lambda sold, price: sold * price)
    model.x[0].bounds = None, None
    model.market = pyo.ConstraintList()
    model.market.add(model.x[0] == model.outflow["A", 0])
    model.market.add(model.x[1] == 1e4 - model.x[0])
    assert 0 <= overestimate_at(model, [1 + 9e-7, 1e4 - 1]) < 0.1


def test_a_free_centre_of_squares_needs_no_bounds():
    model = with_own([(None, None)], lambda x: -((x - 3) ** 2) - (2 * x - 4000) ** 2)
    result = rm.solve(model)
    assert model.x[0].value == approx((3 + 2 * 4000) / 5)
    assert result.gap < 1e-3


@pytest.mark.parametrize(
    "other", [lambda x: 1e3 * x, lambda x: (x - 1) ** 2 / 2, lambda x: 100 * pyo.sin(x - 3)]
)
def test_a_centre_that_gains_from_anything_else_is_given_no_range(other):
    model = with_own([(None, None)], lambda x: other(x) - (x - 3) ** 2)
    assert tightened_problem(lifted_of(model)).box.upper[lifted_of(model).problem.own.columns] > 1e9


def test_a_saddle_is_not_taken_for_a_concave_form():
    model = with_own([(-1, 1)] * 2, lambda x, y: -(x * x) + 2.01 * x * y - y * y)
    assert relax(lifted_of(model)).maximum >= 0.01


def test_a_definite_form_needs_no_bounds():
    model = with_own([(None, None)] * 2, lambda x, y: x + y - x * x - x * y - y * y)
    assert 0 <= overestimate_at(model, [3e5, -7e5]) < 1e4


@pytest.mark.parametrize("seed", range(8))
def test_a_random_form_is_never_above_its_squares_or_its_tangents(seed):
    random = np.random.default_rng(seed)
    factors = random.normal(size=(random.integers(1, 5), 4)) * 10.0 ** random.integers(-2, 3, 4)
    form = factors.T @ factors
    shifts = random.normal(size=4) * 50 * (seed % 2)

    def gain(*x):
        return -sum(form[i, j] * (x[i] + shifts[i]) * x[j] for i in range(4) for j in range(4))

    model = with_own([(-100, 300)] * 4, gain)
    lifted = lifted_of(model)
    subproblem = tightened_problem(lifted)
    original = np.pad(lifted.objective_coefficients, (0, subproblem.columns - lifted.columns))
    tangents = QuadraticCuts(replace(subproblem, objective_coefficients=original))
    points = np.ones((3, lifted.columns))
    points[:, lifted.problem.own.columns] = random.uniform(-100, 300, (3, 4))
    points = [completed(subproblem, values) for values in points]
    size = 300**2 * np.abs(form).sum()
    cuts = tangents.cuts(points[0], every=True)[0]
    assert len(cuts) or shifts.any()
    for values in points:
        assert 0 <= values @ (subproblem.objective_coefficients - original) < 1e-9 * size
        assert not cuts.excess(values).any()


OF_THE_TOTAL = {
    "square": lambda total: -((total - 333.3) ** 2),
    "exp": lambda total: total - pyo.exp(total / 100),
    "sine": lambda total: pyo.sin(total / 15),
    "two terms": lambda total: pyo.sqrt(total + 1) - abs(total - 301.7) ** 1.5,
}


@pytest.mark.parametrize("term", OF_THE_TOTAL)
def test_no_value_of_a_free_column_earns_more_than_its_table(term):
    model = cascade()
    maximise(model, OF_THE_TOTAL[term](model.power["A", 0] + model.power["B", 0]))
    subproblem = tightened_problem(lifted_of(model))
    dual = Lagrangian(subproblem, np.zeros(len(subproblem.rows)), values=subproblem.box.lower)
    assert dual.is_tabulated[subproblem.objective_coefficients != 0].all()
    schedules = schedules_of(model)
    random = np.random.default_rng(1)
    for _ in range(20):
        gains = subproblem.objective_coefficients.copy()
        gains[dual.free.bases] += random.normal() * 0.01
        earned = schedules @ dual.free.earnings(gains).T
        assert (earned <= dual.free.maxima(gains, np.abs(gains))).all()


def firm_power_model():
    soft = {"firm_power": {"linear": 0.3, "quadratic": 0.01}}
    return cascade(groups=[rm.Group(name="grid", firm_power=520, soft=soft)])


def price_maker_model():
    model = cascade()
    return maximise(model, spellings.product(model, spellings.powers_by_step(model), [130, 90]))


def grid_limit_model():
    return cascade(groups=[rm.Group(name="grid", grid_limit=600)])


TIED = [firm_power_model, price_maker_model, grid_limit_model]


@pytest.mark.parametrize("build", TIED)
def test_every_schedule_keeps_the_rows_on_distances_of_power(build):
    model = build()
    subproblem = tightened_problem(lifted_of(model))
    schedules = schedules_of(model, 15)
    random = np.random.default_rng(1)
    for kink in (schedules[len(schedules) // 2], schedules[3] * random.uniform(0.5, 1.5), 0):
        kink = kink + np.zeros(subproblem.columns)
        dual = Lagrangian(subproblem, np.zeros(len(subproblem.rows)), kinks=[kink])
        extended = dual.subproblem
        values = np.pad(schedules, ((0, 0), (0, extended.columns - subproblem.columns)))
        for hinge in extended.hinges[len(subproblem.hinges) :]:
            values[:, hinge.out] = hinge.at(values[:, hinge.argument].T).T
        on_powers = extended.rows.take(np.arange(-4, 0))
        assert np.isin(extended.hinges[-1].argument, subproblem.pools[0].power).any()
        assert not any(on_powers.excess(schedule).any() for schedule in values)
        bound = DualBound(dual, random.normal(size=len(dual.rows)))
        bound.refine(1e5)
        assert (schedules @ subproblem.objective_coefficients).max() <= bound.maximum


@pytest.mark.parametrize("build", TIED)
def test_a_cutoff_narrows_the_box_and_loses_no_schedule_that_reaches_it(build):
    model = build()
    relaxed = relax(lifted_of(model))
    schedules = schedules_of(model)
    reached = schedules @ relaxed.subproblem.objective_coefficients
    for share in (0.5, 0.9, 0.999):
        cutoff = np.quantile(reached, share)
        box = narrowed_by_cutoff(relaxed.subproblem, relaxed.duals, cutoff).box
        kept = schedules[reached >= cutoff]
        assert ((box.lower <= kept) & (kept <= box.upper)).all()
    assert (schedules > box.upper).any()


def test_a_cutoff_that_no_schedule_reaches_gives_no_bound_under_it():
    lifted = lifted_of(firm_power_model())
    prover = Prover(lifted)
    claimed = prover.maximum - 1e-3 * abs(prover.maximum)
    assert rm.solve(firm_power_model()).bound < claimed
    prover.improve(GapTarget(claimed, None, abs(claimed), 0.0, lambda: False), np.inf)
    assert prover.maximum >= claimed - 1e-6 * abs(claimed)


def test_a_standard_deviation_is_proven_once_its_range_is_narrowed():
    """The chord of the root over its whole range is far under it."""
    model = flat_pools(3)
    variance = -spellings.deviations(model, spellings.powers_by_step(model), [150, 30, 30])
    result = rm.solve(maximise(model, -pyo.sqrt(variance)), "slp")
    assert result.objective == approx(-np.sqrt(24_000), rel=1e-5)
    assert result.proof.parts[0].value > 0.95 * result.objective
    assert result.gap < 1e-3


def test_the_cuts_go_on_while_a_sum_of_squares_is_at_zero():
    """With 800 MW at most, the load of 1,050 leaves 250, and every other step at most 200."""
    model = flat_pools(12)
    loads = [105] + [20] * 11
    maximise(model, spellings.deviations(model, spellings.powers_by_step(model), loads))
    assert relax(lifted_of(model)).maximum == approx(-0.1 * 50**2 * 11 / 12, rel=1e-3)


def test_the_cuts_do_not_end_sooner_for_a_value_of_dead_storage():
    maxima = []
    for value in (0, 1e4):
        model = price_maker_model()
        model.goal.set_value(model.goal.expr + value * model.storage["A", 1])
        maxima.append(relax(lifted_of(model)).maximum - value * 450)
    assert maxima[1] == approx(maxima[0], rel=2e-6)


def test_an_lp_with_scaled_columns_proves_the_same(monkeypatch):
    lifted = lifted_of(price_maker_model())
    plain = relax(lifted)
    monkeypatch.setattr(relaxation, "safe_options", lambda problem: {"solver": "simplex"})
    scaled = relax(lifted)
    assert scaled.maximum == approx(plain.maximum, rel=1e-4)
    assert scaled.subproblem.rows.excess(scaled.values).max() < 1e-2


@pytest.mark.parametrize("size", [10, 300, 3000, 100_000])
def test_a_wider_gap_earns_more_work_at_any_size(size):
    works = [work_worth(gap, size, is_measured=True) for gap in (4e-4, 1e-3, 0.01, 0.5)]
    assert works == sorted(works) and works[-1] >= 4 * works[0]


def test_a_steep_penalty_on_firm_power_is_proven(shared):
    model = rm.build_model(rm.load(shared / "cases/loose/soft-drought/case.toml"))
    result = rm.solve(model, target_gap=0.005)
    assert result.objective == approx(636.23025, rel=1e-6)
    assert result.gap <= 0.005


def test_a_wide_gap_names_the_term_that_causes_it():
    model = with_own([(0, 10)] * 12, lambda *x: sum(x[i] * x[i + 6] for i in range(6)))
    model.budget = pyo.Constraint(range(6), rule=lambda m, i: m.x[i] + m.x[i + 6] <= 10)
    (note,) = rm.solve(model).notes
    assert "nonlinear term of goal" in note and "tighter bounds" in note


def test_a_wide_gap_names_the_integers_that_cause_it():
    model = with_own([(0, 1)] * 2, lambda x, y: x + y)
    model.x.domain = pyo.Binary
    model.budget = pyo.Constraint(expr=2 * model.x[0] + 2 * model.x[1] <= 3)
    (note,) = rm.solve(model).notes
    assert "lets x be partly on" in note and 'relaxation="milp"' in note
    assert rm.solve(model, relaxation="milp").notes == ()


def test_a_wide_gap_names_the_limit_that_magnifies_it(monkeypatch):
    rounds = "reservoir_model.solvers.bounds.lagrangian.rounds.work_worth"
    monkeypatch.setattr(rounds, lambda *arguments, **keys: 0.0)
    soft = {"firm_power": {"quadratic": 1.0}}
    (note,) = rm.solve(cascade(6, groups=[rm.Group(name="grid", firm_power=560, soft=soft)])).notes
    assert "firm_power" in note and 'relaxation="tight"' in note


def test_a_wide_gap_names_the_spillway_that_causes_it():
    dam = rm.Reservoir(
        name="Dam",
        inflow=[100, 400, 1500, 2200, 1600, 900, 500, 300, 200, 150, 100, 100],
        level_storage={"level": [100, 110], "storage": [0, 60]},
        initial_level=103,
        spillway={"level": [106, 107, 110], "flow": [0, 400, 3200]},
        max_spill=500,
    )
    horizon = rm.Horizon(start="2025-07-01", step="3h", steps=12)
    model = rm.build_model(rm.Cascade(horizon=horizon, reservoirs=[dam]))
    model.peak = pyo.Var()
    model.under = pyo.Constraint(model.steps, rule=lambda m, t: m.outflow["Dam", t] <= m.peak)
    model.objective.deactivate()
    model.least_peak = pyo.Objective(expr=model.peak)
    (note,) = rm.solve(model).notes
    assert "spillway" in note and "power" not in note


def test_a_wide_gap_of_a_metaheuristic_is_not_put_down_to_the_bound():
    (note,) = rm.solve(cascade(12), "ga:population=4", evaluations=4).notes
    assert "hybrid" in note
