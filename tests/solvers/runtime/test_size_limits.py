"""Sizes that would exhaust the machine are refused before they are tried."""

import pytest
from small_cases import model_of, pool

import reservoir_model as rm

HUGE = 10**9
GOALS = ["energy", "power_risk"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: rm.solve(m, f"ga:population={HUGE}"), "population: .* limit of 1,000,000$"),
        (lambda m: rm.solve(m, f"hybrid:population={HUGE}"), "population: .* of 1,000,000$"),
        (lambda m: rm.solve(m, f"dp:band_points={HUGE}"), "band_points: .* of 10,000$"),
        (lambda m: rm.solve(m, threads=HUGE), "threads: 1,000,000,000 is above the limit of 1,024"),
        (lambda m: rm.bound(m, threads=HUGE), "threads: .* of 1,024$"),
        (lambda m: rm.compare(m, ["ga"], workers=HUGE), "workers: .* of 1,024$"),
        (lambda m: rm.compare(m, ["ga"], runs=HUGE), "runs: .* of 100,000$"),
        (lambda m: rm.compare(m, ["ga", "de"], runs=50_001), "2 methods x 50,001 are above"),
        (lambda m: rm.sweep(m, "ga", parameters={"iterations": range(1, HUGE)}), "of 100,000$"),
        (lambda m: rm.sweep(m, parameters={"iterations": [1, 2]}, runs=50_001), "2 combinations"),
        (lambda m: rm.pareto(m, GOALS, f"nsga2:population={HUGE}"), "of 1,000,000$"),
        (lambda m: rm.pareto(m, GOALS, f"epsilon:points={HUGE}"), "points: .* of 10,000$"),
        (lambda m: rm.pareto(m, GOALS, outer_points=HUGE), "outer_points: .* of 10,000$"),
    ],
)
def test_a_size_is_refused_before_the_model_is_looked_at(call, message):
    with pytest.raises(rm.InputError, match=message):
        call(None)


def test_population_times_genes_has_a_limit():
    model = model_of(pool(inflow=100), steps=1000)
    with pytest.raises(rm.InputError, match=r"x 1,000 genes .* this case allows 500,000$"):
        rm.solve(model, "de:population=1000000", relaxation="none")
