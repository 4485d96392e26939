"""A sweep over two processes of `jax.distributed`, on the loopback address."""

import os
import socket
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_runs

import jaxsample as js
from jaxsample.cli import runtime
from jaxsample.sweeps.engines import hosts

SCRIPT = """
import sys, jax, jaxsample as js
from jaxsample.sweeps import edits
from jaxsample.sweeps.engines import hosts, pool

port, rank = map(int, sys.argv[1:])
jax.distributed.initialize(
    f"127.0.0.1:{port}", 2, rank, coordinator_bind_address=f"127.0.0.1:{port}"
)
hosts._LARGEST_PIECE = 4096  # less than a chunk
sent, gathered, reconcile = [], hosts._gathered, edits.reconcile
hosts._gathered = lambda piece, *rest: sent.append(len(piece)) or gathered(piece, *rest)
edits.reconcile = lambda *arguments: sent[0] and reconcile(*arguments)  # they have met by then
done, pools, share, outcomes = [], [], hosts.share, pool.outcomes
hosts.share = lambda *arguments: done.extend(own := share(*arguments)) or own
pool.outcomes = lambda *arguments: pools.append(arguments[2]) or outcomes(*arguments)

arguments = {"out": f"out{rank}", "progress": False}
for seeds, workers in ((2, 1), (5, 1 + rank)):
    arguments |= {"seeds": seeds, "workers": workers}
    result = js.sweep("hump_two,gram_lee", "guess", budget=16, **arguments)
result.runs.to_csv(f"runs{rank}.csv", index=False)
assert max(sent) == 4096 and pools == [2] * rank
try:
    js.sweep("hump_two", "guess", budget=17, **arguments)
except js.InputError:
    print("computed", sum(job.block.size for job in done))
"""


def test_two_hosts_share_the_work_and_only_the_first_writes(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    options = {"cwd": tmp_path, "stdout": subprocess.PIPE, "text": True}
    commands = [[sys.executable, "-c", SCRIPT, str(port), str(rank)] for rank in range(2)]
    started = [subprocess.Popen(command, **options) for command in commands]
    try:
        shares = [int(host.communicate(timeout=400)[0].split("computed")[1]) for host in started]
    finally:
        for host in started:
            host.kill()
    assert sum(shares) == 10 and min(shares) >= 4 and not (tmp_path / "out1").exists()
    assert sum(np.load(p)["status"].size for p in (tmp_path / "out0/chunks").iterdir()) == 10
    expected = js.sweep("hump_two,gram_lee", "guess", seeds=5, budget=16, progress=False).runs
    for table in ("runs0.csv", "runs1.csv", "out0/runs.csv"):
        assert_same_runs(pd.read_csv(tmp_path / table), expected)


@pytest.mark.parametrize(
    ("environment", "restricted_to"),
    [
        ({"SLURM_STEP_NUM_NODES": "4", "SLURM_NTASKS": "4"}, []),
        ({"SLURM_STEP_NUM_NODES": "4", "SLURM_NTASKS": "16"}, None),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "1"}, []),
        (
            {"OMPI_COMM_WORLD_LOCAL_SIZE": "2", "SLURM_STEP_NUM_NODES": "1", "SLURM_NTASKS": "1"},
            None,
        ),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "1", "JAX_LOCAL_DEVICE_IDS": "2,3"}, None),
    ],
)
@pytest.mark.quick
def test_a_task_alone_on_its_host_keeps_all_its_gpus(environment, restricted_to, monkeypatch):
    asked = []
    monkeypatch.setattr(os, "environ", environment)
    monkeypatch.setattr(jax.distributed, "initialize", lambda **options: asked.append(options))
    hosts.join()
    assert asked == [{"local_device_ids": restricted_to}]


def test_jax_takes_an_empty_list_for_all_gpus_and_knows_the_flag_for_waiting(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    task = {"JOB_ID": "1", "STEP_NODELIST": "127.0.0.1", "PROCID": "0", "LOCALID": "0"}
    for name, value in (task | {"NTASKS": "1", "STEP_NUM_NODES": "1"}).items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    for name in ("JAX_COORDINATOR_ADDRESS", "JAX_COORDINATOR_BIND_ADDRESS"):
        monkeypatch.setenv(name, address)
    runtime.wait_for_slow_hosts()
    script = (
        "import jax; from jaxsample.sweeps.engines import hosts; hosts.join(); jax.devices()\n"
        "print(jax.config.values['jax_cuda_visible_devices'])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split()[-1] == "all"
