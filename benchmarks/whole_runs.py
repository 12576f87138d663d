"""Whole runs on `yalong` beside pymoo's and mealpy's, at equal evaluations and on one thread.

python benchmarks/whole_runs.py [SEEDS [NAME ...]]
"""

import gc
import sys
import time
from collections.abc import Callable
from functools import partial

import moocore
import numpy as np
from peers import in_mealpy, in_pymoo
from peers.in_numba import NumbaEvaluator
from peers.in_numpy import NumpyEvaluator
from peers.plants import river_of
from pymoo.optimize import minimize
from timing import machine, one_thread, table

import reservoir_model as rm
from reservoir_model.system.arrays import Floats

POPULATION, EVALUATIONS = 100, 100_000
CASCADE = rm.load("yalong")
RIVER = river_of(CASCADE)
# Hypervolumes are measured from an objective of 80,000 GWh and a power risk of 1.5.
REFERENCE = (-80_000, 1.5)
# Our defaults are the papers'. GA and NSGA-II here mutate one gene a candidate, as pymoo's do.
GA = f"ga:population={POPULATION},mutation=0.004,shape=1"
NSGA2 = f"nsga2:population={POPULATION},mutation=0.004,crossover_index=15"
PSO = f"pso:population={POPULATION},inertia=0.729"
WDO = f"wdo:population={POPULATION}"


def ours(method: str, seed: int) -> float:
    """Timed with all that a user waits for: building, compiling, and replaying the winner."""
    options = {"evaluations": EVALUATIONS, "seed": seed, "relaxation": "none", "threads": 1}
    result = rm.solve(rm.build_model(CASCADE), method, **options)
    assert result.evaluations == EVALUATIONS
    return result.objective if result.feasible else np.nan


def our_front(seed: int) -> float:
    method = f"{NSGA2},generations={EVALUATIONS // POPULATION - 1}"
    model, goals = rm.build_model(CASCADE), ["objective", "power_risk"]
    front = rm.pareto(model, goals, method, seed=seed, outer_points=0, threads=1)
    assert front.evaluations == EVALUATIONS
    return moocore.hypervolume(front.points[goals].to_numpy() * [-1, 1], ref=REFERENCE)


def pymoo(algorithm: Callable[[int], object], seed: int) -> Floats:
    problem = in_pymoo.Cascade(RIVER)
    minimize(problem, algorithm(POPULATION), ("n_eval", EVALUATIONS), seed=seed)
    return problem.best_candidate


def pymoo_front(seed: int) -> float:
    problem, algorithm = in_pymoo.EnergyAndPowerRisk(RIVER), in_pymoo.nsga2(POPULATION)
    found = minimize(problem, algorithm, ("n_eval", EVALUATIONS), seed=seed)
    return moocore.hypervolume(found.F, ref=REFERENCE)


def judged(found: float | Floats) -> float:
    """A peer's best candidate must be worth the same to both evaluators."""
    if np.ndim(found) == 0:
        return float(found)
    objective, violation = rm.Evaluator(rm.build_model(CASCADE))(found)
    np.testing.assert_allclose(objective, NumpyEvaluator(RIVER)(found[None])[0], rtol=1e-9)
    return objective[0] if violation[0] == 0 else np.nan


def timed(run: Callable[[], float | Floats]) -> tuple[float | Floats, float]:
    """A short run is repeated, so that both sides are averaged over the machine's busy moments."""
    gc.collect()
    started, runs = time.perf_counter(), 0
    while (seconds := time.perf_counter() - started) < 4:
        answer, runs = run(), runs + 1
    return answer, seconds / runs


def compared(name: str, seeds: int, *sides: Callable[[int], float | Floats]) -> list[str]:
    seconds, found = np.empty((2, 2, seeds))
    for seed in range(seeds):
        for side, run in enumerate(sides):
            answer, seconds[side, seed] = timed(partial(run, seed + 1))
            found[side, seed] = judged(answer)
    own, peer = np.median(seconds, axis=1)
    return [name, f"{own:.2f}", f"{peer:.1f}", f"{peer / own:.1f}", *map(_quality, found)]


def _quality(found: Floats) -> str:
    feasible = found[np.isfinite(found)]
    missed = f" ({len(found) - len(feasible)} infeasible)" * (len(feasible) < len(found))
    return (f"{feasible.mean():,.0f} ± {feasible.std():,.0f}" if len(feasible) else "none") + missed


def main(seeds: int, *names: str) -> None:
    def mealpy(evaluator: Callable[[Floats], tuple[Floats, Floats]]) -> Callable[[int], Floats]:
        evaluator(RIVER.lower[None])
        return partial(in_mealpy.wdo, RIVER, evaluator, POPULATION, EVALUATIONS)

    pairs = {
        "GA, pymoo": (partial(ours, GA), partial(pymoo, in_pymoo.ga)),
        "PSO, pymoo": (partial(ours, PSO), partial(pymoo, in_pymoo.pso)),
        "NSGA-II, pymoo": (our_front, pymoo_front),
        "WDO, mealpy with NumPy": (partial(ours, WDO), mealpy(NumpyEvaluator(RIVER))),
        "WDO, mealpy with Numba": (partial(ours, WDO), mealpy(NumbaEvaluator(RIVER))),
    }
    # The imports are left out, on both sides.
    our_front(0)
    ours(GA, 0)
    print(machine())
    table(
        ["Run", "Ours, s", "Peer, s", "Ratio", "Our result", "The peer's"],
        (
            compared(name, seeds, *sides)
            for name, sides in pairs.items()
            if not names or any(part in name for part in names)
        ),
    )


if __name__ == "__main__":
    with one_thread():
        main(int(sys.argv[1]) if sys.argv[1:] else 3, *sys.argv[2:])
