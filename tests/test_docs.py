import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import wait_until

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "experiments/README.md", *sorted(ROOT.glob("docs/**/*.md"))]
SOLVERS = ROOT / "docs/how-to/solvers.md"


def name(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def lay_out_the_rectifier(folder):
    if not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed; on Debian, apt-get install ngspice")
    (folder / "case").mkdir()
    (folder / "case/rectifier.cir").write_text(blocks(SOLVERS, "spice")[0])
    (folder / "space.toml").write_text(blocks(SOLVERS, "toml")[0])


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=name)
def test_examples_run(page, tmp_path):
    """A page's examples run as one script, with JAX's default precision."""
    if page == SOLVERS:
        lay_out_the_rectifier(tmp_path)
    script = "\n".join(blocks(page, "python")).replace("seeds=10,", "seeds=1,")  # enough to run it
    (tmp_path / "page.py").write_text(script, "utf-8")
    command = [sys.executable, ROOT / "tests/compiling.py", "page.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_first_command_of_the_readme(cli, tmp_path):
    command = blocks(ROOT / "README.md", "sh")[0].split("/bin/jaxsample")[1]
    done = cli(*command.replace("--show", "").split(), "--seeds", 2, "--workers", 1)
    assert done.stdout.count("±") >= 12
    assert list(tmp_path.rglob("curves.png"))


@pytest.mark.parametrize("page", PAGES, ids=name)
@pytest.mark.quick
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


def test_the_commands_for_tables(cli, tmp_path):
    page = ROOT / "docs/how-to/tables.md"
    (tmp_path / "space.toml").write_text(blocks(page, "toml")[0])
    (tmp_path / "runs.csv").write_text(blocks(page, "csv")[0])
    suggest, _, run, _ = (
        line.split("#")[0].split()[1:] for line in blocks(page, "sh")[0].splitlines()
    )
    assert len(cli(*suggest).stdout.splitlines()) == 1 + 4

    # A few runs are enough here; test_cli_study.py goes on to predict and report.
    (tmp_path / "solver.py").write_text("import sys; print(sum(map(float, sys.argv[2:])))")
    run[run.index("100")] = "8"
    run[run.index("./solver") : run.index("--t")] = [sys.executable, "solver.py"]
    assert "7 results and 1 failures" in cli(*run).stdout


# In ngspice's place: from the fifth run on, it waits for a file beside the table, or in its folder.
GATE = """#!/bin/sh
echo $$ > waiting
while [ "${{PWD##*/}}" -gt 4 ] && [ ! -e go ] && [ ! -e ../../go ]; do sleep 0.05; done
exec {ngspice} "$@"
"""


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
def test_the_rectifier_is_killed_and_resumed_and_loses_nothing(cli, tmp_path):
    lay_out_the_rectifier(tmp_path)
    (gate := tmp_path / "bin/ngspice").parent.mkdir()
    gate.write_text(GATE.format(ngspice=shutil.which("ngspice")))
    gate.chmod(0o755)
    env = {"PATH": f"{gate.parent}{os.pathsep}{os.environ['PATH']}"}
    command = blocks(SOLVERS, "sh")[0].replace("--budget 40", "--budget 14").split()[1:]
    folders = {number: tmp_path / f"runs-folders/{number:04}" for number in range(1, 16)}

    def table():
        return pd.read_csv(tmp_path / "runs.csv")

    def has(number, name, text=""):
        return (path := folders[number] / name).exists() and text in path.read_text()

    try:
        first = cli(*command, wait=False, env=env)
        wait_until(lambda: all(has(n, "waiting", "\n") for n in (5, 6, 7, 8)), first)
        first.kill()
        first.communicate()
        kept = table().dropna()
        assert len(kept) == 4

        # Of the four under way, one finishes unseen, one is killed, and two outlast the restart.
        (folders[5] / "go").touch()
        os.kill(int((folders[6] / "waiting").read_text()), 9)
        wait_until(lambda: all(has(n, "jaxsample.json", "seconds") for n in (5, 6)))
        second = cli(*command, wait=False, env=env)
        wait_until(lambda: has(10, "waiting"), second)
    finally:
        (tmp_path / "go").touch()
    output, errors = second.communicate()
    assert "14 results and 0 failures" in output, errors
    assert errors.count("Waiting for the run in") == 2

    runs = table()
    pd.testing.assert_frame_equal(runs.loc[kept.index], kept)
    assert sorted(tmp_path.glob("runs-folders/0*")) == list(folders.values())
    assert {tmp_path / name for name in runs["folder"]} == set(folders.values()) - {folders[6]}
    for run in runs.itertuples():
        deck = (tmp_path / run.folder / "rectifier.cir").read_text()
        assert f"out {run.diode}\n" in deck
        assert float(re.search("R1 out 0 (.*)", deck)[1]) == pytest.approx(run.load, rel=1e-12)
        assert f"{run.ripple:.6e}" in (tmp_path / run.folder / "stdout.log").read_text()
    assert runs["diode"].nunique() == 3 and all(runs["supply"] % 0.5 == 0)
    assert all(20 * runs["supply"] <= runs["load"] + 1e-9)
    # The capacitor discharges through the load for most of a period of 20 ms.
    droop = runs["supply"] * -np.expm1(-0.02 / (runs["load"] * runs["capacitor"]))
    assert (runs["ripple"] / droop).between(0.5, 1).all()
