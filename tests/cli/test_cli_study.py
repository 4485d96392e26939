import io
import os
import signal
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import wait_until

SPACE = """
outputs = ["stress", "mass"]
[inputs]
thickness = { low = 1.0, high = 5.0, log = true }
ribs = { low = 0, high = 6, integer = true }
"""
# It logs each call, and hangs while a file named `hold` exists and the log is long enough.
SOLVER = """
import math, os, sys, time
thickness, ribs = float(sys.argv[1].removeprefix("--t=")), int(sys.argv[2])
with open("calls", "a") as log:
    print(thickness, ribs, os.getpid(), file=log)
while os.path.exists("hold") and len(open("calls").readlines()) > int(open("hold").read()):
    time.sleep(0.02)
print("converged after 3 iterations")
print(math.sin(thickness) + ribs / 3, thickness * ribs)
"""
RUN = ("run", "space.toml", "runs.csv", "--budget", 24, "--workers", 2)
KRIGING = ("--surrogate", "kriging")  # test_docs.py kills and resumes a run with the default
COMMAND = ("--", sys.executable, "solver.py", "--t={thickness}", "{ribs}")


@pytest.fixture(autouse=True)
def files(tmp_path):
    (tmp_path / "space.toml").write_text(SPACE)
    (tmp_path / "solver.py").write_text(SOLVER)
    (tmp_path / "runs.csv").write_text("who,ribs,thickness,stress,mass\nAda,3,2.0,1.909297,6\n")
    (tmp_path / "calls").touch()


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
def test_run_is_interrupted_killed_and_resumed_and_its_table_used(cli, cli_here, tmp_path):
    def calls():
        return [line.split() for line in (tmp_path / "calls").read_text().splitlines()]

    def stopped_by(how, after):
        (tmp_path / "hold").write_text(str(after))
        process = cli(*RUN, *KRIGING, *COMMAND, wait=False)
        wait_until(lambda: len(calls()) >= after + 1, process)
        wait_until(lambda: pd.read_csv(tmp_path / "runs.csv")["mass"].isna().sum() == 2, process)
        process.send_signal(how)
        assert "Traceback" not in process.communicate()[1]
        return process.returncode, pd.read_csv(tmp_path / "runs.csv").dropna(subset="mass")

    code, _ = stopped_by(signal.SIGINT, after=4)
    assert code == 130
    with pytest.raises(ProcessLookupError):
        os.kill(int(calls()[-1][2]), 0)
    code, kept = stopped_by(signal.SIGKILL, after=12)
    assert code == -signal.SIGKILL and len(kept) >= 9

    (tmp_path / "hold").unlink()
    before = len(calls())
    assert "24 results and 0 failures" in cli(*RUN, *KRIGING, *COMMAND).stdout
    runs = pd.read_csv(tmp_path / "runs.csv")
    pd.testing.assert_frame_equal(runs.loc[kept.index], kept)
    assert not {float(call[0]) for call in calls()[before:]} & set(kept["thickness"])
    assert runs["who"][0] == "Ada" and not runs.duplicated(["thickness", "ribs"]).any()
    np.testing.assert_allclose(
        runs["stress"], np.sin(runs["thickness"]) + runs["ribs"] / 3, atol=1e-6
    )

    content = (tmp_path / "runs.csv").read_bytes()
    suggest = ("suggest", "space.toml", "runs.csv", "-n", 3, *KRIGING)
    suggested = cli(*suggest).stdout
    assert (tmp_path / "runs.csv").read_bytes() == content
    assert cli_here(*suggest, "--append").stdout == suggested
    points = pd.read_csv(io.StringIO(suggested))
    assert list(points.dtypes.items()) == [("thickness", float), ("ribs", int)]
    assert (
        pd.read_csv(tmp_path / "runs.csv")[24:][list(points)].values.tolist()
        == points.values.tolist()
    )

    (tmp_path / "points.csv").write_text(suggested)
    predicted = cli_here("predict", "space.toml", "runs.csv", "points.csv").stdout
    table = pd.read_csv(io.StringIO(predicted))
    assert list(table)[2:] == ["stress_mean", "stress_std", "mass_mean", "mass_std"]
    np.testing.assert_allclose(table["mass_mean"], points["thickness"] * points["ribs"], atol=0.3)
    assert "24 results, 0 failed, 3 pending" in cli_here("report", "space.toml", "runs.csv").stdout
    assert (tmp_path / "report/slices.png").exists()


@pytest.mark.parametrize(
    ("arguments", "space", "message"),
    [
        ((*RUN, "--", "./nothing"), SPACE, "Cannot run './nothing'"),
        ((*RUN, "--pattern", "strss=(.*)", *COMMAND), SPACE, "names none of the outputs"),
        (RUN[:3] + COMMAND, SPACE, "give --budget"),
        (RUN + COMMAND, SPACE.replace("[inputs]", "[input]"), "Did you mean 'inputs'"),
        (RUN + COMMAND, SPACE.replace("= 5.0", "5.0"), "line 4"),
        (("predict", "space.toml", "run.csv", "runs.csv"), SPACE, "run.csv does not exist"),
        (
            ("suggest", "space.toml", "runs.csv"),
            SPACE.replace("low = 0, high = 6, integer = true", "levels = ['few', 'many']"),
            "row 2, column 2 (ribs)",
        ),
    ],
)
def test_bad_input_is_one_message_and_changes_nothing(
    cli_here, tmp_path, arguments, space, message
):
    (tmp_path / "space.toml").write_text(space)
    before = (tmp_path / "runs.csv").read_bytes()
    done = cli_here(*arguments)
    assert done.returncode == 2 and message in done.stderr
    assert (tmp_path / "runs.csv").read_bytes() == before


@pytest.mark.skipif(sys.platform == "win32", reason="shebangs")
def test_a_solver_that_cannot_start_costs_few_runs_and_says_why(cli, tmp_path):
    (tmp_path / "solver").write_text("echo 1 2\n")
    (tmp_path / "solver").chmod(0o755)
    done = cli(*RUN[:5], "--initial", 24, "--", "./solver")
    assert done.returncode == 1 and "keeps failing" in done.stdout and "#!" in done.stderr
    assert len(pd.read_csv(tmp_path / "runs.csv")) == 1 + 8


def test_names_survive_a_terminal_that_lacks_their_letters(cli, tmp_path):
    (tmp_path / "space.toml").write_text(
        'outputs = ["y"]\n[inputs]\n"η" = [0, 1]\nb = [0, 1]', "utf-8"
    )
    done = cli("suggest", "space.toml", "new.csv", env={"PYTHONIOENCODING": "cp1252"})
    assert done.stdout.startswith("η,b\n")


@pytest.mark.quick
def test_a_solver_gets_the_users_environment(cli, tmp_path, monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    script = "import os; print(int('OPENBLAS_NUM_THREADS' in os.environ), 0)"
    cli(*RUN[:4], 2, "--initial", 24, "--", sys.executable, "-c", script)
    assert pd.read_csv(tmp_path / "runs.csv")["stress"][1] == 0


@pytest.mark.skipif(sys.platform == "win32", reason="sh")
def test_a_template_with_a_result_file_and_a_pattern(cli, tmp_path):
    (tmp_path / "case").mkdir()
    (tmp_path / "case/out.csv").write_text("stress\n-1\n")
    (tmp_path / "case/solver").write_text(
        "#!/bin/sh\nprintf 'stress\\n{{thickness}}\\n' >> out.csv\necho 'weighs {{ribs:3d}} kg'\n"
    )
    (tmp_path / "case/solver").chmod(0o755)
    options = ("--template", "case", "--result", "out.csv", "--result", "-", "--initial", 24)
    done = cli(*RUN[:4], 4, *RUN[5:], *options, "--pattern", "mass=weighs(.*)", "--", "./solver")
    assert done.returncode == 0 and "Warning" not in done.stderr
    runs = pd.read_csv(tmp_path / "runs.csv")[1:]
    assert list(runs["stress"]) == list(runs["thickness"])
    assert list(runs["mass"]) == list(runs["ribs"])
    assert sorted(runs["folder"]) == [f"runs-folders/000{n}" for n in (1, 2, 3)]
