"""What a release stored must open in every later one. The files in frozen/ never change."""

import json
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import reservoir_model as rm

FROZEN = Path(__file__).with_name("frozen")


@pytest.fixture
def model():
    return rm.build_model(rm.load(FROZEN / "case-1.toml"))


def test_a_format_1_case_and_schedule_still_mean_the_same(model):
    summary = json.loads((FROZEN / "results-1/summary.json").read_text())
    checked = rm.check(model, FROZEN / "results-1/schedule.csv")
    assert checked.feasible
    assert checked.objective == approx(summary["objective"], rel=1e-12)


def test_results_keep_every_file_key_and_column_of_format_1(model, tmp_path):
    rm.solve(model, evaluations=500).save(tmp_path)
    rm.compare(model, ["hybrid", "de"], runs=1, evaluations=200, workers=1).save(tmp_path)
    for frozen in (FROZEN / "results-1").iterdir():
        if frozen.suffix == ".json":
            then, now = (json.loads(path.read_text()) for path in (frozen, tmp_path / frozen.name))
            assert then.keys() <= now.keys()
        else:
            then, now = (list(pd.read_csv(path)) for path in (frozen, tmp_path / frozen.name))
            assert then == now[: len(then)]


def test_a_bound_from_trajectory_cuts_is_saved_with_its_proof(tmp_path):
    result = rm.solve(rm.build_model(rm.load("yalong")), "de", evaluations=200)
    result.save(tmp_path)
    proof = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))["proof"]
    assert "trajectory cut" in proof["method"]
    assert (proof["finished"], proof["infeasible"]) == (True, False)
