"""What a release stored must open in every later one. The files in frozen/ never change."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import reservoir_model as rm
from reservoir_model.analysis import runs

FROZEN = Path(__file__).with_name("frozen")
CHECKPOINTS = FROZEN / "checkpoints-1"
# Each was stopped after two generations of four, on the case of front-1.
SEARCHES = sorted(path.parent.name for path in CHECKPOINTS.glob("*/search.npz"))


@pytest.fixture
def model():
    return rm.build_model(rm.load(FROZEN / "case-1.toml"))


def test_a_format_1_case_and_schedule_still_mean_the_same(model):
    summary = json.loads((FROZEN / "results-1/summary.json").read_text())
    checked = rm.check(model, FROZEN / "results-1/schedule.csv")
    assert checked.feasible
    assert checked.objective == approx(summary["objective"], rel=1e-12)


@pytest.fixture
def pool():
    return rm.build_model(rm.load(FROZEN / "front-1/case.toml"))


def kept(name, tmp_path):
    return shutil.copytree(CHECKPOINTS / name, tmp_path / name)


@pytest.mark.parametrize("name", ["results-1", "comparison-1", "front-1"])
def test_results_of_format_1_open_whole(name, tmp_path):
    rm.load_result(FROZEN / name).save(tmp_path)
    (manifest,) = (FROZEN / name).glob("*.json")
    then, now = (json.loads(path.read_text()) for path in (manifest, tmp_path / manifest.name))
    for table in then.pop("files"):
        old, new = (pd.read_csv(folder / table) for folder in (manifest.parent, tmp_path))
        pd.testing.assert_frame_equal(old, new[list(old)], check_exact=True)
    del then["versions"]
    assert then == {key: now[key] for key in then}


def test_new_results_keep_every_file_key_and_column_of_format_1(model, tmp_path):
    rm.solve(model, evaluations=500).save(tmp_path / "results-1")
    comparison = rm.compare(model, ["hybrid", "de"], runs=1, evaluations=200, workers=1)
    comparison.save(tmp_path / "comparison-1")
    for frozen in [*FROZEN.glob("results-1/*"), *FROZEN.glob("comparison-1/*")]:
        both = frozen, tmp_path / frozen.relative_to(FROZEN)
        if frozen.suffix == ".json":
            then, now = (json.loads(path.read_text()) for path in both)
            assert then.keys() <= now.keys()
        else:
            then, now = (list(pd.read_csv(path)) for path in both)
            assert then == now[: len(then)]


@pytest.mark.parametrize("name", SEARCHES)
def test_a_search_resumes_from_a_checkpoint_of_format_1(name, pool, tmp_path):
    method, seen = f"{name}:population=12,iterations=4" + ",diffusions=2" * ("sfs" in name), set()
    result = rm.solve(
        pool, method, checkpoint=kept(name, tmp_path), callback=lambda now: seen.add(now.generation)
    )
    assert seen - {0} == {3, 4}
    # At best all 200 m³/s of the first step pass the turbines, at 1 MW each for 100 h.
    assert result.energy_gwh == approx(20, rel=0.01)


@pytest.mark.parametrize("name", ["nsga2", "nsga2-sa"])
def test_a_front_resumes_from_a_checkpoint_of_format_1(name, pool, tmp_path):
    method, seen = f"{name}:population=16,generations=6", []
    front = rm.pareto(
        pool,
        ["flood_risk", "power_risk"],
        method,
        outer_points=0,
        checkpoint=kept(name, tmp_path),
        callback=lambda now: seen.append(now.generation),
    )
    assert seen[0] == 4 and len(front.points) > 0


def test_a_comparison_resumes_from_a_checkpoint_of_format_1(pool, tmp_path, monkeypatch):
    seeds, run = [], runs._run
    monkeypatch.setattr(runs, "_run", lambda job: seeds.append(job.seed) or run(job))
    options = {"runs": 2, "evaluations": 200, "workers": 1}
    comparison = rm.compare(pool, ["de"], checkpoint=kept("comparison", tmp_path), **options)
    assert (seeds, list(comparison.runs["seed"])) == ([2], [1, 2])


def test_a_bound_from_trajectory_cuts_is_saved_with_its_proof(tmp_path):
    result = rm.solve(rm.build_model(rm.load("yalong")), "de", evaluations=200)
    result.save(tmp_path)
    proof = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))["proof"]
    assert "trajectory cut" in proof["method"]
    assert (proof["finished"], proof["infeasible"]) == (True, False)
