"""How the time and the memory of the lp bound grow with the horizon.

python benchmarks/bound_scaling.py CASE STEPS [STEPS ...]

The case is cut to each number of steps, so its series must be dated or constant.
"""

import multiprocessing
import sys
import time

from timing import machine, peak_megabytes

import reservoir_model as rm


def measure(case: str, steps: int) -> None:
    rm.bound(rm.build_model(rm.load("goupitan")))
    cascade, before = rm.load(case), peak_megabytes()
    model = rm.build_model(cascade.replace(horizon=cascade.horizon.replace(steps=steps)))
    started = time.perf_counter()
    proven = rm.bound(model)
    seconds, memory = time.perf_counter() - started, peak_megabytes() - before
    print(f"{steps:>6} steps {seconds:6.2f} s {memory:5.0f} MB above start-up  {proven.method}")


if __name__ == "__main__":
    print(machine())
    for count in sys.argv[2:]:
        # A process each, since a peak cannot be reset.
        child = multiprocessing.get_context("spawn").Process(
            target=measure, args=(sys.argv[1], int(count))
        )
        child.start()
        child.join()
