"""pymoo's algorithm objects as methods, under our seeds, budgets and replay."""

import numpy as np
import pytest
from pymoo.algorithms.moo.moead import MOEAD
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.algorithms.soo.nonconvex.cmaes import CMAES
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.algorithms.soo.nonconvex.pso import PSO
from pymoo.util.ref_dirs import get_reference_directions
from small_cases import HM3, flat_plant, model_of, pool

import reservoir_model as rm

# Liu et al. (2021) reach this on Goupitan, and dynamic programming confirms it as the optimum.
OPTIMUM = 9922.1
DIRECTIONS = get_reference_directions("das-dennis", 3, n_partitions=4)


@pytest.fixture(scope="module")
def goupitan():
    return rm.build_model(rm.load("goupitan"))


@pytest.mark.parametrize(
    "algorithm", [CMAES(), GA(pop_size=30), DE(pop_size=30), PSO()], ids=lambda a: type(a).__name__
)
def test_an_algorithm_nears_the_optimum_within_the_budget(goupitan, algorithm):
    result = rm.solve(goupitan, algorithm, evaluations=777, relaxation="none")
    assert result.feasible and 0.98 * OPTIMUM < result.objective < OPTIMUM + 0.01
    assert (result.method, result.evaluations) == (type(algorithm).__name__, 777)
    assert algorithm.problem is None


def test_the_seed_decides_the_run_in_solve_and_in_compare(goupitan):
    options = {"evaluations": 150, "relaxation": "none"}
    runs = rm.compare(goupitan, [CMAES()], runs=2, seed=0, workers=1, **options).runs
    solved = [rm.solve(goupitan, CMAES(), seed=seed, **options).objective for seed in (0, 1)]
    assert runs["objective"].tolist() == solved and solved[0] != solved[1]


def test_a_stated_termination_and_a_start_are_kept(goupitan):
    start = rm.solve(goupitan, "slp", relaxation="none")
    algorithm = DE(pop_size=10)
    algorithm.termination = ("n_gen", 3)
    result = rm.solve(goupitan, algorithm, start=start, relaxation="none")
    assert result.evaluations == 30 and result.objective >= start.objective


def test_a_checkpoint_tells_two_settings_of_one_algorithm_apart(goupitan, tmp_path):
    def objectives(methods, checkpoint):
        options = {"runs": 1, "evaluations": 60, "relaxation": "none", "workers": 1}
        runs = rm.compare(goupitan, methods, checkpoint=checkpoint, **options).runs
        return runs.set_index("method")["objective"].to_dict()

    both = {"small": GA(pop_size=10), "large": GA(pop_size=30)}
    expected = objectives(both, None)
    assert objectives(both, tmp_path) == expected == objectives(both, tmp_path)
    assert objectives({"small": both["large"]}, tmp_path)["small"] == expected["large"]


@pytest.mark.parametrize("algorithm", [NSGA3(DIRECTIONS), MOEAD(DIRECTIONS, n_neighbors=5)])
def test_three_objectives_end_near_their_known_front(algorithm):
    # 100 m³/s are shared among three steps, so each point of the true front sums to 100.
    store = rm.Reservoir(name="A", max_storage=900, initial_storage=100 * HM3, downstream="B")
    model = model_of(store, flat_plant("B"), steps=3)
    objectives = {f"step {t}": (model.outflow["A", t], "maximize") for t in range(3)}
    front = rm.pareto(model, objectives, algorithm, evaluations=500, outer_points=0)
    totals = front.points.sum(axis=1)
    assert len(totals) > 5 and np.median(totals) > 90 and totals.max() < 100 + 1e-5
    assert front.evaluations <= 500 and rm.check(model, front.schedule()).feasible


def test_what_pymoo_cannot_do_is_refused_with_its_cause(goupitan, tmp_path):
    both = ["energy", "power_risk"]
    with pytest.raises(rm.InputError, match="takes one objective"):
        rm.pareto(goupitan, both, GA())
    with pytest.raises(rm.InputError, match=r"NSGA3.*Dimensionality"):
        rm.pareto(goupitan, both, NSGA3(DIRECTIONS))
    with pytest.raises(rm.InputError, match="takes no constraint handling"):
        rm.Method(GA(), handling="nram")
    with pytest.raises(rm.InputError, match=r"checkpoint: .* cannot be stored"):
        rm.solve(goupitan, GA(), checkpoint=tmp_path, relaxation="none")
    with pytest.raises(rm.InputError, match="label them in a dict"):
        rm.compare(goupitan, [GA(pop_size=10), GA(pop_size=20)])


def test_cmaes_starts_from_a_candidate_that_the_repair_left_outside_the_box():
    # The pool has 500 m³/s for one step, so the second release falls below its least.
    model = model_of(pool(inflow=0, min_outflow=400), steps=2)
    method = rm.Method(CMAES(), encoding="releases")
    result = rm.solve(model, method, evaluations=100, relaxation="none")
    assert result.status == "none_found"
    assert {violation.constraint for violation in result.violations} == {"min_outflow"}
