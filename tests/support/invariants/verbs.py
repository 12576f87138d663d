"""The other public verbs give schedules that `check` accepts, and that beat no bound."""

from pathlib import Path
from tempfile import TemporaryDirectory

import highspy
import numpy as np

import reservoir_model as rm

from .draws import objective_of, set_variables


def fronts_beat_no_outer_front(case):
    random, model, solved = case.random("fronts"), case.model(), case.solved
    released = sum(model.outflow["R0", t] for t in list(model.steps)[:1])
    objectives = {"own": objective_of(model), "released": (released, "minimize")}
    method = str(random.choice(["nsga2:population=12,generations=4", "epsilon:points=2"]))
    front = rm.pareto(model, objectives, method, outer_points=2, threads=1)
    for point in range(len(front.points))[:2]:
        set_variables(model, front.variables(point))
        checked = rm.check(model, front.schedule(point))
        if not checked.feasible:
            yield f"{method}: check refuses a point: {checked.violations[0]}"
        if case.refutes(checked, solved.proof):
            yield f"{method}: a point gives {checked.objective}, past {solved.bound}"
    if not solved.feasible:
        return
    if front.status == "proven_infeasible":
        yield "the front is proven empty, though solve has a schedule"
    elif front.outer is not None:
        flow = solved.schedule.query("reservoir == 'R0'").outflow_m3s.iloc[0]
        corners = front.outer.itertuples()
        if all(case.beats(solved.objective, c.own) or flow < c.released - 1e-9 for c in corners):
            yield f"the solved {solved.objective} at {flow} is past the outer front"


def other_verbs_agree_with_check(case):
    random = case.random("verbs")
    with TemporaryDirectory() as folder:
        verb = random.choice([_saved, _exported, _compared, _evaluated, _operated, _advanced])
        yield from verb(case, case.model(), Path(folder))


def _saved(case, model, folder):
    solved = case.solved
    solved.save(folder / "results")
    loaded = rm.load_result(folder / "results")
    if (loaded.status, loaded.bound, loaded.gap) != (solved.status, solved.bound, solved.gap):
        yield f"{solved} is loaded as {loaded}"
    if len(solved.schedule) and rm.check(model, folder / "results").feasible != solved.feasible:
        yield "check judges the saved schedule otherwise"


def _exported(case, model, folder):
    if not case.solved.feasible:
        return
    rm.export(model, folder / "relaxed.mps")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(folder / "relaxed.mps"))
    highs.run()
    if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
        optimum = highs.getObjectiveValue()
        # HiGHS has tolerances of its own.
        if case.beats(case.solved.objective - case.sense * 1e-6 * (1 + abs(optimum)), optimum):
            yield f"{case.solved.objective} is past the exported relaxation's {optimum}"


def _compared(case, model, folder):
    comparison = rm.compare(model, ["de", "ga"], runs=2, evaluations=200, workers=1)
    if case.refutes(case.solved, comparison.proof):
        yield f"{case.solved.objective} is past the comparison's bound, {comparison.bound}"


def _evaluated(case, model, folder):
    evaluator = rm.Evaluator(model)
    shape = 40, len(evaluator.lower)
    x = evaluator.repair(case.random("x").uniform(evaluator.lower, evaluator.upper, shape))
    objective, violation = evaluator(x)
    for best in np.flatnonzero(violation == 0)[:2]:
        set_variables(model, evaluator.variables(x[best]))
        checked = rm.check(model, evaluator.schedule(x[best]))
        if not checked.feasible:
            yield f"check refuses what the evaluator accepts: {checked.violations[0]}"
        elif abs(checked.objective - objective[best]) > 1e-6 * (1 + abs(checked.objective)):
            yield f"the evaluator gives {objective[best]}, and check {checked.objective}"


def _operated(case, model, folder):
    try:
        modes = rm.operate(model, method="slp", evaluations=300, relaxation="none", threads=1)
    except rm.InputError as error:
        if "leave this mode out" not in str(error):
            raise
        return
    for mode, result in modes.items():
        if case.refutes(result, case.solved.proof):
            yield f"the mode {mode} gives {result.objective}, past {case.solved.bound}"


def _advanced(case, model, folder):
    """What is left of a feasible plan is feasible the day after."""
    cascade = case.cascade
    if cascade.ensemble or cascade.horizon.seasons > 1:
        return
    plan = rm.solve(rm.build_model(cascade), evaluations=300, relaxation="none", threads=1)
    if plan.feasible:
        rest = rm.build_model(cascade.advance(plan.schedule, 1))
        again = rm.solve(rest, "slp", start=plan, evaluations=50, threads=1)
        if not again.feasible:
            yield f"the rest of the plan is {again.status}: {again.violations[0]}"
