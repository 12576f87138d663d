"""One method on the whole of `jinsha`: time and peak memory, from loading the case to the result.

python benchmarks/jinsha.py METHOD [RELAXATION]
"""

import sys
import time

from timing import machine, peak_megabytes

import reservoir_model as rm

if __name__ == "__main__":
    print(machine())
    started = time.perf_counter()
    model = rm.build_model(rm.load("jinsha"))
    result = rm.solve(model, sys.argv[1], relaxation=[*sys.argv, "lp"][2])
    for stage in result.stages:
        print(f"  {stage.stage:<7} ends at {stage.seconds:4.0f} s with {stage.objective}")
    print(f"{result.method}: {result.status}, objective {result.objective:,.0f}, gap {result.gap}")
    print(f"{result.energy_gwh:,.0f} GWh, {result.evaluations:,} evaluations")
    print(f"{time.perf_counter() - started:.0f} s, {peak_megabytes():,.0f} MB")
    rule = rm.simulate(model, rm.RuleCurve())
    print(f"Rule curve: objective {rule.objective:,.0f}, {rule.energy_gwh:,.0f} GWh")
    print("It misses", {violation.constraint for violation in rule.violations} or "nothing")
