"""A real Dask scheduler and two workers, each a process of its own on the loopback interface."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest
from small_cases import model_of, pool
from support import PATIENCE, TESTS

import reservoir_model as rm
from reservoir_model.solvers.runtime import workers

distributed = pytest.importorskip("distributed")
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path):
    def start(*arguments):
        command = [sys.executable, "-m", "dask", *map(str, arguments), *LOCAL]
        environment = os.environ | {"PYTHONPATH": str(TESTS)}
        return subprocess.Popen(
            command, cwd=Path(__file__).parent, env=environment, stderr=subprocess.DEVNULL
        )

    file = ["--scheduler-file", tmp_path / "scheduler.json"]
    processes = [start("scheduler", "--port", 0, *file)]
    processes += [start("worker", "--nthreads", 1, "--no-nanny", *file) for _ in range(2)]
    try:
        with distributed.Client(
            scheduler_file=file[1], timeout=PATIENCE, set_as_default=False
        ) as client:
            client.wait_for_workers(2, timeout=PATIENCE)
            yield client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def jobs_done(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def seasonal(inflow=100):
    horizon = rm.Horizon(start="2020-08-01", steps=3, step="250h", seasons=2)
    reservoir = pool(inflow=[inflow, 0, 50, 20, 300, 0], capacity=300, flood_limit=105)
    return rm.Cascade(horizon=horizon, reservoirs=[reservoir])


def test_work_on_a_cluster_equals_local_work_even_when_a_worker_dies(cluster, command, tmp_path):
    client, processes = cluster
    address = client.scheduler.address

    long = model_of(pool(inflow=[300, 0, 40, 10] * 240, max_turbine_flow=200), steps=960)
    sweep = {"case": seasonal, "method": "de", "inputs": {"inflow": [50, 99]}, "evaluations": 200}
    front = rm.build_model(seasonal()), ["flood_risk", "power_risk"], "epsilon:points=2"
    for work in (
        lambda **where: rm.bound(long, **where).value,
        lambda **where: list(rm.sweep(**sweep, workers=1, **where)["best"]),
        lambda **where: rm.pareto(*front, outer_points=2, **where).points.to_numpy().tolist(),
    ):
        before = jobs_done(client)
        assert work(scheduler=address) == work()
        assert jobs_done(client) > before

    before = jobs_done(client)
    arguments = "goupitan", "de", "--runs", 2, "--evaluations", 100, "--out", tmp_path / "out"
    assert command("compare", *arguments, "--scheduler", address)[0] == 0
    assert jobs_done(client) == before + 2

    model = rm.build_model(rm.load("goupitan"))
    model.own = pyo.Constraint(
        model.steps, rule=lambda m, t: m.outflow["Goupitan", t] * m.head["Goupitan", t] <= 250_000
    )
    options = {"methods": ["de", "pso"], "runs": 4, "evaluations": 10_000}

    def kill_one(done, _):
        if done == 2:
            processes[0].kill()

    remote = rm.compare(model, scheduler=address, callback=kill_one, **options)
    local = rm.compare(model, workers=1, **options)
    assert processes[0].poll() is not None
    for table in ("runs", "history", "schedules", "tests"):
        frames = (
            getattr(c, table).drop(columns="seconds", errors="ignore") for c in (remote, local)
        )
        pd.testing.assert_frame_equal(*frames, check_exact=True)


def test_an_address_with_no_scheduler_is_bad_input(command, monkeypatch):
    monkeypatch.setattr(workers, "_SECONDS_TO_CONNECT", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = "tcp://{}:{}".format(*deaf.getsockname())
        status, _, error = command("bound", "goupitan", "--scheduler", address)
    assert status == 2
    assert error.startswith(f"error: scheduler '{address}': no scheduler answers there")
