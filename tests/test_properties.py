"""What must hold for any cascade: the kernel agrees with Pyomo, and nothing beats the bound."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_cascades import RULES, random_model, some_rules

import reservoir_model as rm
from reservoir_model.cext.runner import available_instruction_sets
from reservoir_model.formulation.compiler import compile_model
from reservoir_model.solvers.exact.relaxation import Cutter, with_tolerance
from reservoir_model.solvers.exact.tightening import linear_rows, tighten
from reservoir_model.solvers.space import SearchSpace

LAWS = ("water_balance", "outflow_split", "level_curve", "net_head", "power_output")
seeds = st.integers(0, 2**31)


def candidates(space, seed, count):
    """Half anywhere in the box, half repaired."""
    x = np.random.default_rng(seed).uniform(space.lower, space.upper, (count, len(space.lower)))
    space.repair(x[: count // 2])
    return x


def excess(lower, value, upper):
    return max(
        0.0, 0.0 if lower is None else lower - value, 0.0 if upper is None else value - upper
    )


def assert_kernel_agrees(model, seed):
    compiled = compile_model(model)
    space = SearchSpace(compiled.problem)
    x = candidates(space, seed, 6)
    for candidate, objective, violation in zip(x, *space.evaluate(x), strict=True):
        values = space.decode(candidate)
        for variable, value in zip(compiled.variables, values, strict=False):
            variable.set_value(value, skip_validation=True)
        for law in LAWS:
            for constraint in model.component(law).values():
                left, right = map(pyo.value, constraint.expr.args)
                assert left == pytest.approx(right, rel=1e-9, abs=1e-9), constraint.name
        expected = pyo.value(compiled.objective)
        assert compiled.problem.sense * objective == pytest.approx(expected, rel=1e-9, abs=1e-9)

        # The kernel counts a row on one variable and that variable's bound as one limit.
        misses = {}
        for variable in compiled.variables:
            if variable.parent_component() is not model.spill:
                misses[id(variable)] = excess(variable.lb, variable.value, variable.ub)
        for row, constraint in enumerate(compiled.constraints):
            miss = (
                excess(constraint.lb, pyo.value(constraint.body), constraint.ub)
                / compiled.scales[row]
            )
            key = row
            if compiled.problem.is_bound[row]:
                key = id(compiled.variables[compiled.problem.rows.matrix[[row]].indices[0]])
            misses[key] = max(miss, misses.get(key, 0.0))
        slack = {row: 0.5 * more for row, more in enumerate(compiled.problem.rows.round_off)}
        total = sum(max(miss - 5e-7 - slack.get(key, 0.0), 0.0) for key, miss in misses.items())
        assert violation == pytest.approx(total, rel=1e-9, abs=1e-9)

        lifted = space.lifted.complete(values)
        assert lifted[: len(values)] == pytest.approx(values, rel=1e-9, abs=1e-9)
        assert space.lifted.rows.excess(lifted)[: compiled.problem.inflow.size].max() < 1e-8


def assert_bound_holds(model, seed):
    """Feasible schedules must keep the tightened box and every cut, wherever it was made."""
    found = rm.solve(model, seed=seed, evaluations=1500, relaxation="none")
    proven = rm.bound(model)
    space = SearchSpace(compile_model(model).problem)
    sense = space.problem.sense
    x = candidates(space, seed, 300)
    objective, violation = space.evaluate(x)
    objectives = [*objective[violation == 0], *[sense * found.objective] * found.feasible]
    if not objectives:
        return
    assert not proven.infeasible
    assert max(objectives) <= sense * proven.value + 1e-9 * abs(proven.value)

    lifted = with_tolerance(space.lifted)
    box = tighten(lifted)
    feasible = [lifted.complete(space.decode(candidate)) for candidate in x[violation == 0][:40]]
    if found.feasible:
        feasible.append(
            lifted.complete(np.array([v.value for v in compile_model(model).variables]))
        )
    cutter = Cutter(lifted, box)
    rows = [linear_rows(lifted), *(cutter.cuts(values, every=True) for values in feasible[-3:])]
    for values in feasible:
        assert (values >= box.lower - 2e-6).all()
        assert (values <= box.upper + 2e-6).all()
        assert max(part.excess(values).max(initial=0.0) for part in rows) < 2e-6


@given(seeds)
@settings(max_examples=60)
def test_kernel_and_model_agree_on_core_cascades(seed):
    assert_kernel_agrees(random_model(seed), seed)


@pytest.mark.parametrize("rule", RULES)
@given(seeds)
@settings(max_examples=8)
def test_kernel_and_model_agree_on_each_rule(rule, seed):
    assert_kernel_agrees(random_model(seed, (rule, *some_rules(seed))), seed)


@given(seeds)
@settings(max_examples=30)
def test_no_feasible_schedule_beats_the_bound_on_core_cascades(seed):
    assert_bound_holds(random_model(seed), seed)


@pytest.mark.parametrize("rule", RULES)
@given(seeds)
@settings(max_examples=4)
def test_no_feasible_schedule_beats_the_bound_under_each_rule(rule, seed):
    assert_bound_holds(random_model(seed, (rule, *some_rules(seed))), seed)


@pytest.mark.parametrize("rule", RULES)
def test_the_random_cascades_are_often_feasible(rule):
    """Otherwise the tests of the bound would have nothing to test."""
    results = (
        rm.solve(random_model(seed, [rule]), evaluations=600, relaxation="none")
        for seed in range(5)
    )
    assert sum(result.feasible for result in results) >= 2


@given(seeds)
@settings(max_examples=25)
def test_instruction_sets_agree(seed):
    problem = compile_model(random_model(seed, some_rules(seed))).problem
    first, *others = (SearchSpace(problem, 1, name) for name in available_instruction_sets())
    x = candidates(first, seed, 45)
    for other in others:
        np.testing.assert_allclose(other.evaluate(x), first.evaluate(x), rtol=1e-9, atol=1e-8)
        repaired = [x.copy(), x.copy()]
        first.repair(repaired[0])
        other.repair(repaired[1])
        np.testing.assert_allclose(*repaired, rtol=1e-6)
