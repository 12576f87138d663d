"""The compiled evaluator beside vectorised NumPy, and the cost of an added constraint.

python benchmarks/evaluator.py CASE [CASE ...]
"""

import sys
from functools import partial

import numpy as np
import pyomo.environ as pyo
from numpy_evaluator import NumpyEvaluator
from timing import best_seconds, machine

import reservoir_model as rm

POPULATIONS = (64, 256, 1024)
ADDED = {
    "cap on summed outflow": lambda m, t: sum(m.outflow[r, t] for r in m.reservoirs) <= 9000,
    "floor on summed power": lambda m, t: sum(m.power[r, t] for r in m.reservoirs) >= 1500,
    "cap on summed power": lambda m, t: sum(m.power[r, t] for r in m.reservoirs) <= 6000,
}


def candidates(evaluator: rm.Evaluator, count: int) -> np.ndarray:
    shape = count, len(evaluator.lower)
    return np.random.default_rng(1).uniform(evaluator.lower, evaluator.upper, shape)


def measure(case: str) -> None:
    cascade = rm.load(case)
    size = len(cascade.reservoirs) * cascade.horizon.steps
    ours, peer = rm.Evaluator(rm.build_model(cascade), threads=1), NumpyEvaluator(cascade)
    print(f"\n{cascade.name}: ns per reservoir-step, one thread")
    for count in POPULATIONS:
        x = candidates(ours, count)
        np.testing.assert_allclose(ours(x)[0], peer(x)[0], rtol=1e-9)
        np.testing.assert_allclose(ours(x)[1], peer(x)[1], atol=1e-6 * size)
        fast, slow = np.array(best_seconds(partial(ours, x), partial(peer, x))) * 1e9 / count / size
        print(f"  {count:>5} candidates: ours {fast:5.2f}, NumPy {slow:5.1f}, {slow / fast:4.1f} x")
    for name, rule in ADDED.items():
        model = rm.build_model(cascade)
        model.added = pyo.Constraint(model.steps, rule=rule)
        extended = rm.Evaluator(model, threads=1)
        jobs = [partial(evaluator, candidates(evaluator, 256)) for evaluator in (ours, extended)]
        before, after = best_seconds(*jobs, rounds=200)
        print(f"  with a {name} in each step: {after / before - 1:+.0%}")


if __name__ == "__main__":
    print(machine())
    for argument in sys.argv[1:] or ["goupitan"]:
        measure(argument)
