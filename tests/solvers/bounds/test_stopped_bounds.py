"""Work that is stopped or inexact may loosen a bound, but never break it."""

import os
import threading
import time
from concurrent.futures import BrokenExecutor, wait
from itertools import count
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from environment import PATIENCE
from small_cases import GWH, flat_plant, model_of, pool

from reservoir_model.compiler.compiler import compile_model
from reservoir_model.problem.lifting import lift
from reservoir_model.solvers.bounds.gap_target import GapTarget
from reservoir_model.solvers.bounds.lagrangian.rounds import DualRounds
from reservoir_model.solvers.bounds.lp import relaxation
from reservoir_model.solvers.bounds.milp import refinement
from reservoir_model.solvers.bounds.proof import gap_target_for
from reservoir_model.solvers.bounds.prover import Prover
from reservoir_model.solvers.runtime import parallel, signals

STEPS = 24


@pytest.fixture
def river():
    above = pool(inflow=100, final_level=105, downstream="B")
    model = model_of(above, flat_plant("B"), steps=STEPS)
    model.firm = pyo.Constraint(
        model.steps, rule=lambda m, t: m.power["A", t] + m.power["B", t] >= 10
    )
    return model


def filled_gwh():
    """Fill by 0.9 m a step to 109.5 m, and empty in the last step: worked out by hand."""
    levels = np.array([*np.minimum(105 + 0.9 * np.arange(STEPS), 109.5), 105])
    outflow, head = 100 - 100 * np.diff(levels), (levels[1:] + levels[:-1]) / 2 - 5
    return (outflow * head / 100 + outflow).sum() * GWH


@pytest.mark.parametrize("looks", [0, 15, 100, 400, 900])
@pytest.mark.parametrize("name", ["milp", "tight"])
def test_ctrl_c_at_any_moment_leaves_a_valid_bound(river, name, looks, monkeypatch):
    monkeypatch.setattr(relaxation, "_WINDOW_SIZE", 0)
    monkeypatch.setattr(relaxation, "_memory", lambda _: 1)
    monkeypatch.setattr(refinement, "ONE_WINDOW_SIZE", 0)
    taken = count()
    monkeypatch.setattr(signals, "_pressed", SimpleNamespace(is_set=lambda: next(taken) >= looks))
    prover = Prover(lift(compile_model(river).problem))
    prover.refine(name, gap_target_for(prover), time.perf_counter() + PATIENCE)
    assert filled_gwh() <= prover.maximum
    assert prover.maximum < np.inf or not looks


@pytest.mark.parametrize("stray", [1e-12, np.nan])
def test_a_price_on_a_limit_that_a_row_lacks_does_no_harm(river, stray):
    """HiGHS gives each dual its sign only to within a tolerance."""
    relaxed = relaxation.relax(lift(compile_model(river).problem))
    duals = np.where(relaxed.subproblem.rows.upper == np.inf, stray, relaxed.duals)
    rounds = DualRounds(relaxed.subproblem, duals, relaxed.values, np.inf, 1, np.inf)
    rounds.improve(
        GapTarget(filled_gwh(), None, filled_gwh(), 0.01, bool), np.inf, thoroughly=False
    )
    assert filled_gwh() <= rounds.best.maximum <= 1.01 * filled_gwh()


def test_a_worker_that_dies_is_an_error_unless_ctrl_c_ended_it(monkeypatch):
    """A process that is still starting has yet to ignore the terminal's Ctrl-C."""
    pressed, answers = threading.Event(), {}
    monkeypatch.setattr(signals, "_pressed", pressed)
    with pytest.raises(BrokenExecutor):
        parallel.run_jobs(os._exit, [1, 1], 2, answers.__setitem__)

    def wait_through_ctrl_c(futures, *_):
        pressed.set()
        return wait(futures)

    monkeypatch.setattr(parallel, "wait", wait_through_ctrl_c)
    parallel.run_jobs(os._exit, [1, 1], 2, answers.__setitem__)
    assert not answers
