"""A sweep over two processes of `jax.distributed`, on the loopback address."""

import socket
import subprocess
import sys

import numpy as np
import pandas as pd
from helpers import assert_same_runs

import jaxsample as js

SCRIPT = """
import sys, jax, jaxsample as js
from jaxsample.sweeps.engines import jobs

port, rank = map(int, sys.argv[1:])
jax.distributed.initialize(
    f"127.0.0.1:{port}", 2, rank, coordinator_bind_address=f"127.0.0.1:{port}"
)
do, done = jobs.do, []
jobs.do = lambda request, job: done.append(job.block.size) or do(request, job)
arguments = {"out": f"out{rank}", "progress": False}
for seeds in (3, 5):
    result = js.sweep("hump_two,gram_lee", "guess", seeds=seeds, budget=16, **arguments)
result.runs.to_csv(f"runs{rank}.csv", index=False)
try:
    js.sweep("hump_two", "guess", budget=17, **arguments)
except js.InputError:
    print("computed", sum(done))
"""


def test_two_hosts_share_the_work_and_only_the_first_writes(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    options = {"cwd": tmp_path, "stdout": subprocess.PIPE, "text": True}
    commands = [[sys.executable, "-c", SCRIPT, str(port), str(rank)] for rank in range(2)]
    hosts = [subprocess.Popen(command, **options) for command in commands]
    try:
        shares = [int(host.communicate(timeout=400)[0].split("computed")[1]) for host in hosts]
    finally:
        for host in hosts:
            host.kill()
    assert sum(shares) == 10 and min(shares) >= 4 and not (tmp_path / "out1").exists()
    assert sum(np.load(p)["status"].size for p in (tmp_path / "out0/chunks").iterdir()) == 10
    expected = js.sweep("hump_two,gram_lee", "guess", seeds=5, budget=16, progress=False).runs
    for table in ("runs0.csv", "runs1.csv", "out0/runs.csv"):
        assert_same_runs(pd.read_csv(tmp_path / table), expected)
