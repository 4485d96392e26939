import json
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_runs, wait_until

import jaxsample as js

ONE_DIMENSIONAL = "hump_single,hump_two,gram_lee,ackley1,schwefel1,michalewicz1"
SWEEP = ("sweep", "--problems", ONE_DIMENSIONAL, "--strategies", "guess", "--seeds", 6)
SWEEP += ("--budget", 16)


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
def test_interrupted_and_killed_in_two_workers_then_on_two_devices_equals_one_process(
    cli, cli_here, tmp_path
):
    def stored():
        return set((tmp_path / "out/chunks").glob("*.npz"))

    def stopped_by(how):
        before = len(stored())
        process = cli(*SWEEP, "--out", "out", "--workers", 2, wait=False)
        wait_until(lambda: len(stored()) > before, process)
        process.send_signal(how)
        # The pipes close only when the workers have gone too.
        return process.communicate(timeout=60)[1], process.returncode

    message, code = stopped_by(signal.SIGINT)
    assert code == 130 and "resumes" in message and "Traceback" not in message
    assert stopped_by(signal.SIGKILL)[1] == -signal.SIGKILL
    kept = stored()
    assert len(kept) < 12

    done = cli(*SWEEP, "--out", "out", env={"JAX_NUM_CPU_DEVICES": "2"})
    assert kept < stored()
    assert sum(np.load(path)["status"].size for path in stored()) == 36
    assert "left" in done.stderr and "R² area" in done.stdout
    expected = js.sweep(ONE_DIMENSIONAL, "guess", seeds=6, budget=16, progress=False)
    assert_same_runs(pd.read_csv(tmp_path / "out/runs.csv"), expected.runs)
    np.testing.assert_allclose(
        js.SweepResult.load(tmp_path / "out").trace("gram_lee", "guess", 2).x,
        expected.trace("gram_lee", "guess", 2).x,
    )

    assert cli_here("report", "out").stdout == done.stdout
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out/league.csv"), expected.league)
    assert (tmp_path / "out/curves.png").read_bytes().startswith(b"\x89PNG")
    assert "tabular" in (tmp_path / "out/league.tex").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("sweep", "--problems", "brannin"), "Did you mean 'branin'"),
        (("sweep", "--seeds", "many"), "--seeds"),
        (("sweep", "--show"), "give --out"),
        (("sweep", "--shard", "3/2", "--out", "out"), "i from 1 to n"),
        (("sweep", "--scheduler", "nonsense://x"), "No Dask scheduler"),
        (("sweep", "--metric", "samples_to_target"), "needs a target"),
        (("bench", "--precision", "half"), "Unknown precision"),
        (("report", "nowhere"), "nowhere holds no sweep results"),
    ],
)
def test_bad_input_is_one_message(cli_here, arguments, message):
    done = cli_here(*arguments)
    assert done.returncode == 2 and message in done.stderr


def test_a_process_without_other_hosts_says_so(cli):
    # On a TPU machine, JAX would otherwise ask the cloud for them.
    done = cli("sweep", "--distributed", env={"TPU_SKIP_MDS_QUERY": "1"})
    assert done.returncode == 2 and "no other hosts" in done.stderr


@pytest.mark.quick
def test_list_needs_no_heavy_library(cli):
    done = cli("list", env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert "dl_ased" in done.stdout and "guess26" in done.stdout
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported and not imported & {"jax", "numpy", "pandas", "matplotlib"}


def test_the_core_imports_little_and_changes_no_setting():
    script = (
        "import sys, jax; before = dict(jax.config.values);"
        "import jaxsample as js; js.run, js.sweep;"
        "assert all(jax.config.values[name] == value for name, value in before.items());"
        "assert not {'pandas', 'matplotlib', 'rich', 'typer'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.quick
def test_bench(cli):
    done = cli("bench", "--problem", "hump_two", "--budget", 11, "--seconds", 0, "--json")
    report = json.loads(done.stdout)
    (row,) = report["measurements"]
    assert (report["platform"], report["precision"], row["lanes"]) == ("cpu", "float64", 1)
    assert row["compile_seconds"] > 1 / row["runs_per_second"] > 0 and row["memory_gib"] > 0.05


def test_concurrent_batched_factorisations_do_not_deadlock():
    """They do in jaxlib 0.10 and 0.11.0, which the requirements exclude."""
    script = (
        "import jax, jax.numpy as jnp\n"
        "work = jax.jit(lambda *all: [jnp.linalg.cholesky(batch) for batch in all])\n"
        "batches = [jnp.broadcast_to(k * jnp.eye(200), (16, 200, 200)) for k in range(1, 5)]\n"
        "for _ in range(150): jax.block_until_ready(work(*batches))\n"
    )
    assert subprocess.run([sys.executable, "-c", script], timeout=300).returncode == 0
