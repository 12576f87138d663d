"""Published problems with own variables reach their known optima."""

import pytest
from pytest import approx
from reference_problems import hydrothermal, prices_in, pumped_storage, unit_commitment

import reservoir_model as rm


def test_the_hydrothermal_system():
    result = rm.solve(hydrothermal(), evaluations=2000)
    assert result.objective == approx(925_866.41, abs=0.01) and result.gap <= 1e-4


@pytest.mark.slow
def test_the_unit_commitment_cascade():
    result = rm.solve(unit_commitment())
    assert result.objective == approx(209_721.01, rel=1e-4) and result.gap <= 0.01


@pytest.mark.slow
def test_pumped_storage_over_1460_steps(shared):
    price = prices_in(shared / "cases/reference/pumped_storage.json")
    result = rm.solve(pumped_storage(price, built_in=False))
    assert result.objective == approx(1_612_701.8, rel=1e-4) and result.gap <= 0.0025


@pytest.mark.parametrize("method", ["ga", "de"])
@pytest.mark.parametrize("build", [hydrothermal, unit_commitment])
def test_plain_metaheuristics_find_a_schedule(build, method):
    assert rm.solve(build(), method, relaxation="none").feasible
