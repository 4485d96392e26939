"""Sweeps and studies on a real Dask cluster on the loopback interface, and sweeps in shards."""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster
from helpers import assert_same_runs, wait_until

import jaxsample as js
from jaxsample.spaces.runs import Run
from jaxsample.sweeps import sharding
from jaxsample.sweeps.engines.chunking import Block
from jaxsample.sweeps.engines.jobs import Job
from jaxsample.sweeps.engines.pool import Backlog
from jaxsample.sweeps.factors import Case, Levels

SMALL = {"budget": 16, "progress": False}


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with LocalCluster(2, threads_per_worker=1, **settings) as cluster, Client(cluster) as client:
        yield client


def test_a_killed_worker_loses_and_doubles_nothing(client, tmp_path):
    class Tempered(js.strategies.Criterion):  # local, so that it travels by value
        power: float = 1.0

        def score(self, candidate):
            return candidate.std * candidate.distance**self.power

    problems = [js.Problem("own", lambda x: jnp.sin(9 * x[0]), [(0, 1)]), "hump_two", "gram_lee"]
    arguments = {"problems": problems, "strategies": [Tempered(0.5)], "seeds": 30} | SMALL
    pids = client.run(os.getpid)

    def stored():
        return list((tmp_path / "chunks").glob("*.npz"))

    with ThreadPoolExecutor(1) as background:
        sweeping = background.submit(js.sweep, **arguments, client=client, out=tmp_path)
        wait_until(lambda: stored() or sweeping.done())
        busy = [worker for worker, keys in client.processing().items() if keys]
        os.kill(pids[busy[0]], signal.SIGKILL)
        result = sweeping.result()
    assert pids[busy[0]] not in client.run(os.getpid).values()
    assert sum(np.load(path)["status"].size for path in stored()) == 90
    expected = js.sweep(**arguments).runs
    assert_same_runs(result.runs, expected)
    assert_same_runs(pd.read_csv(tmp_path / "runs.csv"), expected)


def test_a_grid_with_a_metric_of_ones_own(client):
    family, metrics = js.vary("guess", exponent=[0.5, 2]), {"width": lambda t, m, s: s.mean()}
    arguments = {"seeds": 2, "noise": [0, 0.1], "metrics": metrics} | SMALL
    there, here = (js.sweep("hump_two", family, client=c, **arguments) for c in (client, None))
    pd.testing.assert_frame_equal(there.curves, here.curves, atol=1e-7)


def test_a_function_on_the_host_is_called_once_for_each_point_by_the_workers(client, tmp_path):
    def simulator(x):
        with (tmp_path / "calls").open("a") as calls:
            print(x[0], os.getpid(), file=calls)
        return np.sin(9 * x[0])

    problem = js.Problem("own", simulator, [(0, 1)], traceable=False, test_points=32)
    js.sweep(problem, "guess", seeds=1, client=client, out=tmp_path / "out", **SMALL)
    points, callers = np.loadtxt(tmp_path / "calls").T
    (journal,) = tmp_path.glob("out/answers/*/*.jsonl")
    assert len(points) == len(set(points)) == len(journal.read_text().splitlines()) - 1 == 32 + 16
    assert os.getpid() not in callers


def test_a_solver_is_not_given_the_threads_that_dask_chose_for_its_worker(client):
    names = ["OMP_NUM_THREADS", "MKL_NUM_THREADS", "MALLOC_TRIM_THRESHOLD_"]
    assert all(client.run(os.getenv, "OMP_NUM_THREADS").values())
    at_start = psutil.Process().environ()
    expected = [float(at_start.get(name, 0)) for name in names]
    script = "; ".join(f"echo {name} = ${{{name}:-0}}" for name in names)
    solver = js.Solver(["sh", "-c", script, "sh"], environment={"MKL_NUM_THREADS": 1})
    study = js.Study([(0, 1)], outputs=names)
    study.run(solver, 1, client=client, workers=1, progress=False)
    assert list(study.y[0]) == [expected[0], 1, expected[2]]


def test_a_study_runs_its_simulator_on_the_workers(client):
    def simulator(x):
        time.sleep(60 * (x[0] > 0.9))
        return [os.getpid(), x[0]]

    client.wait_for_workers(2, timeout=60)
    study = js.Study([(0, 1)], initial=10)
    assert study.run(simulator, 10, client=client, timeout=3, progress=False) == "budget"
    assert set(study.y[:, 0]) <= set(client.run(os.getpid).values())
    np.testing.assert_array_equal(study.y[:, 1], study.x[:, 0])
    assert list(study.runs["reason"]).count("timed out after 3 s") == 1 and len(study.y) == 9
    client.restart()


def test_shards_and_a_scheduler_address_merge_into_the_whole(client, cli, cli_here, tmp_path):
    sweep = ("sweep", "--problems", "hump_two,gram_lee", "--strategies", "guess", "--seeds", 2)
    cli_here(*sweep, "--budget", 16, "--shard", "1/2", "--out", "a", "--workers", 1)
    cli(
        *sweep,
        "--budget",
        16,
        "--shard",
        "2/2",
        "--out",
        "b",
        "--scheduler",
        client.scheduler.address,
    )
    assert [len(pd.read_csv(tmp_path / part / "runs.csv")) for part in "ab"] == [2, 2]
    assert "--out" in cli_here("report", "a", "b").stderr
    assert cli_here("report", "a", "b", "--out", "all").returncode == 0
    expected = js.sweep("hump_two,gram_lee", "guess", seeds=2, **SMALL).runs
    assert_same_runs(pd.read_csv(tmp_path / "all/runs.csv"), expected)
    assert_same_runs(js.SweepResult.load(tmp_path / "all").runs, expected)


@pytest.mark.quick
def test_what_cannot_travel_is_refused(client):
    lock = threading.Lock()
    problem = js.Problem("locked", lambda x: x[0] + lock.locked(), [(0, 1)])
    with pytest.raises(js.InputError, match="cannot be sent"):
        js.sweep(problem, "guess", client=client, **SMALL)


@pytest.mark.parametrize("count", [1, 3, 7, 40])
@pytest.mark.quick
def test_shards_cover_every_run_once_from_0_or_from_1(count):
    costs, seeds = {"a": 1, "b": 30, "c": 7}, [5, 2, 9, 11]
    for first in (0, 1):
        shards = [sharding.parse(f"{first + i}/{count}") for i in range(count)]
        shares = [sharding.share(shard, costs, seeds) for shard in shards]
        for name in costs:
            assert sorted(seed for share in shares for seed in share[name]) == sorted(seeds)
    assert max(sum(costs[n] * len(s[n]) for n in costs) for s in shares) <= 152 / count + 30


@pytest.mark.quick
def test_workers_keep_to_the_programs_that_they_have_compiled():
    case = Case("p", Levels("gp", 10, 1, 0.0))
    jobs = [Job(i, case, Block(("s",), (i,)), dim, 1, dim) for i, dim in enumerate([1, 2, 3] * 3)]
    backlog = Backlog(jobs)
    handed = [backlog.next_for(turn % 2) for turn in range(10)]
    assert [job and job.dim for job in handed] == [3, 2, 3, 2, 3, 2, 1, 1, 1, None]


@pytest.fixture
def two_workers(client):
    client.wait_for_workers(2, timeout=60)
    return client


def test_waiting_for_a_worker_is_not_running(two_workers, caplog):
    study = js.Study([(0, 1)])
    options = {"workers": 8, "timeout": 1.5, "progress": False}
    study.run(lambda x: time.sleep(0.6) or 1.0, 8, client=two_workers, **options)
    assert "timed out" not in caplog.text and len(study.y) == 8


def test_a_point_that_crashes_its_worker_fails_alone_and_nothing_is_run_twice(
    two_workers, tmp_path
):
    def simulator(x):
        if x[0] == 0.5:
            wait_until(lambda: len(list(tmp_path.glob("done-*"))) >= 3)
            time.sleep(1.5)  # Dask gives up on a worker that dies while it is still starting
            os._exit(1)
        with (tmp_path / f"done-{x[0]}").open("a") as log:
            log.write("x")
        return 1.0

    study = js.Study([(0, 1)])
    study._ledger.add_pending([Run((0.5,))], [])
    options = {"workers": 4, "time_limit": 200, "progress": False}
    assert study.run(simulator, 7, client=two_workers, **options) == "budget"
    assert list(study.runs["reason"]) == ["it crashed its worker"] + [""] * 6
    assert [path.read_text() for path in tmp_path.glob("done-*")] == ["x"] * 6
