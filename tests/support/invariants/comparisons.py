"""Several objectives, pymoo's algorithms and comparisons agree with Pyomo, and with single runs."""

from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import reservoir_model as rm

from .draws import objective_of, set_variables

_BUDGET = 120


def evaluators_score_each_objective_as_pyomo_does(case):
    random, model = case.random("objectives"), case.model()
    objectives = _objectives(model, random, 3)
    encoding = str(random.choice(["storages", "releases"]))
    evaluator = rm.Evaluator(model, objectives=objectives, encoding=encoding)
    if evaluator.maximize.tolist() != [sense == "maximize" for _, sense in objectives.values()]:
        yield f"the senses of {list(objectives)} are {evaluator.maximize}"
    shape = 40, len(evaluator.lower)
    x = evaluator.repair(random.uniform(evaluator.lower, evaluator.upper, shape))
    scores, violation = evaluator(x)
    for k in np.flatnonzero(violation == 0)[:2]:
        point = evaluator.schedule(x[k]), evaluator.variables(x[k])
        yield from _faults_of_point(model, objectives, scores[k], *point)


def pymoo_finds_what_check_accepts(case):
    if not find_spec("pymoo"):
        return
    random, model = case.random("pymoo"), case.model()
    single, several = _pymoo_algorithms(random)
    encoding = str(random.choice(["storages", "releases"]))
    options = {"evaluations": _BUDGET, "threads": 1}
    result = rm.solve(model, rm.Method(single, encoding=encoding), relaxation="none", **options)
    checked = rm.check(model, result)
    if checked.feasible != result.feasible:
        yield f"{result.method} says {result.status}, and check says {checked.violations[:1]}"
    if case.refutes(checked, case.solved.proof):
        yield f"{result.method} gives {checked.objective}, past {case.solved.bound}"

    objectives = _objectives(model, random, 2)
    front = rm.pareto(model, objectives, several, outer_points=0, **options)
    for found in (result, front):
        if found.evaluations > _BUDGET:
            yield f"{found.method} takes {found.evaluations} evaluations of {_BUDGET}"
    costs = _as_costs(front.points, objectives)
    if any(((costs <= point).all(axis=1) & (costs < point).any(axis=1)).any() for point in costs):
        yield f"{front.method} keeps a point that another beats"
    for k in range(len(front.points))[:2]:
        point = front.schedule(k), front.variables(k)
        yield from _faults_of_point(model, objectives, front.points.iloc[k], *point)


def comparisons_of_cases_agree_with_single_runs(case):
    """The second case has the first one's objective negated, and the other sense."""
    random = case.random("cases")
    models = {"stated": case.model(), "negated": case.model()}
    objective = objective_of(models["negated"])
    objective.set_value(-objective.expr)
    objective.sense = -int(objective.sense)
    methods = random.choice(["ga", "de", "pso", "de@releases"], 2, replace=False).tolist()
    options = {"evaluations": _BUDGET, "relaxation": "none"}
    comparison = rm.compare(models, methods, runs=2, workers=1, **options)

    runs = comparison.runs.set_index(["case", "method", "seed"]).objective.sort_index()
    if not np.allclose(runs["stated"], -runs["negated"], equal_nan=True):
        yield f"{runs['stated'].tolist()} are negated to {runs['negated'].tolist()}"
    alone = rm.solve(models["stated"], methods[1], seed=2, threads=1, **options)
    expected = alone.objective if alone.feasible else np.nan
    if not np.isclose(runs["stated", methods[1], 2], expected, equal_nan=True):
        yield f"a run gives {runs['stated', methods[1], 2]}, and solve {expected}"
    # More feasible runs come first, and then the better mean. Both cases rank the methods alike.
    merits = [runs["stated", method] * case.sense for method in methods]
    merits = [(merit.count(), merit.mean()) for merit in merits]
    if not np.allclose(*merits, rtol=1e-6, equal_nan=True):
        ranks = comparison.ranks.set_index("method").mean_rank[methods].tolist()
        if ranks != ([1, 2] if merits[0] > merits[1] else [2, 1]):
            yield f"the merits {merits} have the ranks {ranks}"
    yield from _changes_by_saving(comparison)


def comparisons_of_fronts_measure_their_points(case):
    random, model = case.random("compared fronts"), case.model()
    objectives = _objectives(model, random, 2)
    methods = ["nsga2:population=12", "nsga2@releases:population=12"]
    relaxation = "lp" if random.random() < 0.3 else "none"
    options = {"evaluations": _BUDGET, "relaxation": relaxation, "workers": 1}
    comparison = rm.compare(model, methods, objectives=objectives, runs=1, **options)
    (corner,) = _as_costs(pd.DataFrame([comparison.reference]), objectives)
    for run in comparison.runs[comparison.runs.feasible].itertuples():
        points = comparison.fronts[comparison.fronts.method == run.method]
        area = _area(_as_costs(points, objectives), corner)
        if not np.isclose(run.hypervolume, area, rtol=1e-6, atol=0):
            yield f"{run.method} has the hypervolume {run.hypervolume}, and its points {area}"
        if comparison.bound is not None and area > comparison.bound * (1 + 1e-6):
            yield f"{run.method} has the hypervolume {area}, past {comparison.bound}"
        set_variables(model, comparison.variables.get(run.method, {}))
        schedule = comparison.schedules[comparison.schedules.method == run.method]
        checked = rm.check(model, schedule.drop(columns="method"))
        values = _values(objectives, checked)
        if not (checked.feasible and _is_near(points[list(objectives)], values).all(axis=1).any()):
            yield f"the schedule of {run.method} gives {values}, and {checked.violations[:1]}"
    yield from _changes_by_saving(comparison)


def _objectives(model, random, count):
    """Return the model's own objective and some others, each as an expression and its sense."""
    own = objective_of(model)
    outflows = [model.outflow["R0", t] for t in model.steps]
    others = {
        "energy": (model.energy, "maximize"),
        "spill": (sum(model.spill.values()), "minimize"),
        "first": (outflows[0], "minimize"),
        "swing": (abs(outflows[1] - outflows[0]), "minimize"),
        "squares": (sum((flow - 100) ** 2 for flow in outflows), "minimize"),
        "level": (model.level["R0", 0] - 100, "maximize"),
    }
    chosen = random.choice(list(others), count - 1, replace=False).tolist()
    return {"own": (own.expr, own.sense.name)} | {name: others[name] for name in chosen}


def _values(objectives, checked):
    """Pyomo would evaluate both branches of a guarded term, so `check` gives the own objective."""
    _, *others = objectives.values()
    return [checked.objective, *(pyo.value(expression) for expression, _ in others)]


def _is_near(first, second):
    return np.isclose(first, second, rtol=1e-6, atol=1e-5)


def _faults_of_point(model, objectives, scores, schedule, variables):
    set_variables(model, variables)
    checked = rm.check(model, schedule)
    values = _values(objectives, checked)
    if not checked.feasible:
        yield f"check refuses a point: {checked.violations[0]}"
    elif not _is_near(scores, values).all():
        yield f"{list(objectives)} score {list(scores)}, and Pyomo gives {values}"


def _as_costs(points, objectives):
    signs = [1 if sense == "minimize" else -1 for _, sense in objectives.values()]
    return points[list(objectives)].to_numpy(float) * signs


def _area(costs, corner):
    """Return the area between the staircase of these points and the corner, strip by strip."""
    x, y = np.minimum(costs[costs[:, 0].argsort()], corner).T
    return np.diff(x, append=corner[0]) @ (corner[1] - np.minimum.accumulate(y))


def _changes_by_saving(comparison):
    with TemporaryDirectory() as folder:
        comparison.save(Path(folder, "results"))
        loaded = rm.load_result(Path(folder, "results"))
    if loaded.to_latex() != comparison.to_latex():
        yield "the comparison has another table once it is saved and loaded"


def _pymoo_algorithms(random):
    """Return one algorithm for one objective, and one for two."""
    from pymoo.algorithms.moo import moead, nsga2, nsga3, sms
    from pymoo.algorithms.soo.nonconvex import cmaes, de, ga, pso

    directions = np.linspace([0, 1], [1, 0], 12)
    single = [ga.GA(pop_size=20), de.DE(pop_size=20), pso.PSO(pop_size=20), cmaes.CMAES()]
    several = [
        nsga2.NSGA2(pop_size=20),
        sms.SMSEMOA(pop_size=20),
        nsga3.NSGA3(directions),
        moead.MOEAD(directions, n_neighbors=4),
    ]
    return single[random.integers(4)], several[random.integers(4)]
