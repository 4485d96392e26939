"""`Solver`: its command, its folders, and where its runs can take place."""

import multiprocessing
import os
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from distributed import LocalCluster
from helpers import wait_until

import jaxsample as js
from jaxsample.study.records.ledger import Ledger
from jaxsample.study.solvers.attempt import Abandoned
from jaxsample.study.solvers.external import folders, supervisor

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the solvers are shell scripts")

QUIET = {"progress": False}
# It echoes an input through a file, and waits while a file named `hold` is beside the template.
SCRIPT = """#!/bin/sh
echo {{a}} {{b}} > scratch
echo $$ > pid
while [ -e ../../hold ]; do sleep 0.02; done
echo "y = $(cut -d ' ' -f 1 scratch) mm"
echo finished
"""


@pytest.fixture(autouse=True)
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case").mkdir()
    Path("case/solve").write_text(SCRIPT)
    Path("case/solve").chmod(0o755)
    yield Path("case")
    (tmp_path / "hold").unlink(missing_ok=True)


def new_study(path="s.jsonl"):
    return js.Study({"a": (0, 1), "b": (0, 1)}, outputs="y", path=path)


def shell(script, *arguments, timeout=None, **settings):
    solver = js.Solver(["sh", "-c", script, "sh", *arguments], **settings)
    return solver({"a": 2.5}, "y", timeout)["y"]


def numbers_in(root="s-folders"):
    return sorted(int(path.name) for path in Path(root).glob("0*"))


def has_ended(pid_file):
    try:
        return psutil.Process(int(Path(pid_file).read_text())).status() == "zombie"
    except psutil.NoSuchProcess:
        return True


def assert_each_row_is_its_folders(study):
    for run in study.runs.itertuples():
        assert run.y == run.a == float(Path(run.folder, "scratch").read_text().split()[0])
        assert Path(run.folder, "stdout.log").read_text().endswith("finished\n")


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ("echo 1; echo no licence >&2; exit 3", "exit code 3: no licence"),
        ("echo a; echo '*ERROR: depth'; echo is 0; exit 1", "1: .ERROR: depth is 0$"),
        ("echo NaN", "the output was nan"),
        ("echo 1 2", "no 'y = ...'; it ended with: 1 2"),
        ("kill -9 $$", "killed by signal 9"),
    ],
)
@pytest.mark.quick
def test_failures_have_reasons(script, reason):
    with pytest.raises(RuntimeError, match=reason):
        shell(script)


@pytest.mark.quick
def test_arguments_reach_the_program_untouched_by_a_shell(monkeypatch):
    script = """[ "$1" = '$(exit) *;{z}' ] && [ "$2" = v=2.5 ] && echo 7"""
    assert shell(script, "$(exit) *;{z}", "v={a}") == 7
    assert shell("echo $1") == 2.5
    monkeypatch.setenv("GONE", "1")
    assert shell("echo $GONE$THREADS", environment={"THREADS": 4, "GONE": None}) == 4
    with pytest.raises(js.InputError, match="Did you mean 'a'"):
        shell("true", "{A}")


@pytest.mark.parametrize("has_groups", [True, False])
def test_a_time_out_ends_the_solvers_children(monkeypatch, has_groups):
    if not has_groups:  # as on Windows
        monkeypatch.delattr(os, "getpgid")
    apart = "setsid" * bool(shutil.which("setsid"))
    with pytest.raises(RuntimeError, match=r"timed out after 0\.5 s"):
        shell(f"{apart} sleep 100 & echo $! > pid; wait", timeout=0.5)
    wait_until(lambda: has_ended("pid"), seconds=20)


@pytest.mark.parametrize("root", [None, "kept"])
def test_a_solver_may_tidy_up_before_it_is_killed(root, tmp_path):
    """Like srun, an orphan and a child in a session of its own each have something to cancel."""
    Path("tidy").write_text(
        f"trap 'sleep 0.1; echo $1 >> {tmp_path}/tidied; echo y = 1; exit 0' TERM\nsleep 100 & wait"
    )
    apart, tidy = "setsid" * bool(shutil.which("setsid")), f"sh {tmp_path}/tidy"
    with pytest.raises(RuntimeError, match="timed out"):
        script = f"({tidy} orphan &); {apart} {tidy} child & exec {tidy} solver"
        shell(script, timeout=1, folders=root)
    assert sorted(Path("tidied").read_text().split()) == ["child", "orphan", "solver"]


def test_a_solver_that_ignores_the_request_is_killed(monkeypatch):
    monkeypatch.setattr(supervisor, "_GRACE_SECONDS", 0.1)
    with pytest.raises(RuntimeError, match="timed out"):
        shell("trap '' TERM; sleep 1000 & echo $! > pid; wait", timeout=0.5)
    wait_until(lambda: has_ended("pid"), seconds=20)


def test_what_a_solver_writes_as_a_scheduler_ends_its_job_is_no_result():
    with pytest.raises(Abandoned):
        shell("kill -TERM $PPID; echo y = 1", folders="kept")
    assert folders.failure_in(Path("kept/0001")) is None


@pytest.mark.quick
def test_parallel_runs_have_their_own_folders_and_none_is_used_again():
    study, solver = new_study(), js.Solver("./solve", "case")
    study.run(solver, 4, workers=4, **QUIET)
    assert_each_row_is_its_folders(study)
    assert sorted(study.runs["folder"]) == [f"s-folders/000{n}" for n in (1, 2, 3, 4)]
    shutil.rmtree("s-folders")
    js.Study.load("s.jsonl").run(solver, 5, **QUIET)
    assert numbers_in() == [5]
    assert [path.name for path in Path("s-folders/.jaxsample").iterdir()] == ["last"]


def test_a_timed_out_run_is_killed_and_names_its_folder():
    Path("hold").touch()
    (study := new_study()).run(js.Solver("./solve", "case"), 1, timeout=0.3, **QUIET)
    (run,) = study.runs.itertuples()
    assert run.reason == "timed out after 0.3 s" and has_ended(f"{run.folder}/pid")


@pytest.mark.parametrize(
    "command", ["solve", "case/solve", "sh case/solve", "./outer.sh", "sh outer.sh {{a:.1f}}"]
)
def test_a_program_is_found_in_the_template_or_here(command):
    Path("outer.sh").write_text("#!/bin/sh\n./solve")
    Path("outer.sh").chmod(0o755)
    assert js.Solver(command, "case")({"a": 2.5, "b": 0}, "y") == {"y": 2.5}


def test_the_template_may_hold_the_study(case, monkeypatch):
    monkeypatch.chdir(case)
    for budget in (1, 2):
        new_study().run(js.Solver("./solve", "."), budget, **QUIET)
    names = {path.name for path in Path("s-folders/0002").iterdir()}
    assert names == {"solve", "scratch", "pid", "stdout.log", "stderr.log", "jaxsample.json"}


def test_an_earlier_result_is_never_read(case):
    for path in (case / "r.json", case / "stdout.log", Path("r.json")):
        path.write_text('{"y": 1}')
    (case / "solve").write_text("{{a}}")
    with pytest.raises(RuntimeError, match=r"wrote no r\.json \(in runs-folders/0001\)"):
        shell("true", template=case, results="r.json")
    with pytest.raises(RuntimeError, match="printed no"):
        shell("true", template=case)
    with pytest.raises(RuntimeError, match="still that of an earlier run"):
        shell("true", results="r.json")
    assert shell("""echo '{"y": 25}' > r.json""", results="r.json") == 25


def test_a_function_may_read_the_results():
    def read(folder):
        return {"y": 2 * float((folder / "out").read_text())}

    assert shell("echo $1 > out", folders="elsewhere", results=read) == 5


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"template": "nothing"}, "not a folder"),
        ({"command": "./nothing"}, "Cannot run './nothing'"),
        ({"command": "./solve < deck"}, "no shell"),
        ({"command": "./solve {{c}}"}, "Unknown input 'c'"),
        ({"command": []}, "give a program"),
        ({"results": "../r.json"}, "would share the result file"),
        ({"results": "solve"}, "is an input file"),
        ({"patterns": {"z": "(.*)"}}, "Unknown output"),
        ({"patterns": {"y": "("}}, "give a regular expression"),
        ({"failure": [" "]}, "give texts"),
        ({"grid": {"y": (0, 1)}}, "Unknown output with a size"),
        ({"folders": "case"}, "holds the template"),
        ({"folders": "s.jsonl"}, "Cannot keep the runs"),
        ({"command": "true", "template": None, "results": "r.json"}, "each other's result files"),
    ],
)
@pytest.mark.quick
def test_bad_settings_are_refused_before_anything_runs(settings, message):
    study = new_study()
    with pytest.raises(js.InputError, match=message):
        solver = js.Solver(**{"command": "./solve", "template": "case"} | settings)
        study.run(solver, 4, workers=2, **QUIET)
    assert study.runs.empty and not Path("s-folders").exists()


@pytest.mark.quick
def test_sharing_a_folder_draws_a_warning(recwarn):
    study, solver = new_study(), js.Solver("echo y = {a} at {b}")
    study.run(solver, 1, **QUIET)
    assert not recwarn
    with pytest.warns(UserWarning, match="share the folder"):
        study.run(solver, 2, workers=2, **QUIET)
    assert list(study.y) == list(study.x[:, 0])


def test_a_result_that_was_never_recorded_is_taken_unless_the_deck_has_changed(case, monkeypatch):
    def run_and_lose(budget):
        with monkeypatch.context() as patch, pytest.raises(OSError, match="could not be saved"):
            patch.setattr(Ledger, "settle", lambda *_, **__: 1 / 0)
            new_study().run(js.Solver("./solve", case), budget, **QUIET)

    run_and_lose(1)
    new_study().run(js.Solver("./solve", case), 1, **QUIET)
    assert numbers_in() == [1]
    run_and_lose(2)
    (case / "solve").write_text(SCRIPT + "# mended")
    new_study().run(js.Solver("./solve", case), 2, **QUIET)
    assert list(new_study().runs["folder"]) == ["s-folders/0001", "s-folders/0003"]


def test_ctrl_c_kills_the_runs_and_they_start_afresh(monkeypatch):
    def interrupt(*_):
        wait_until(lambda: len(list(Path("s-folders").glob("*/pid"))) == 2)
        raise KeyboardInterrupt

    Path("hold").touch()
    study, solver = new_study(), js.Solver("./solve", "case")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("jaxsample.study.solvers.driver.Driver._collect", interrupt)
        study.run(solver, 2, workers=2, **QUIET)
    assert len(study.pending) == 2 and all(map(has_ended, Path("s-folders").glob("*/pid")))
    Path("hold").unlink()
    study.run(solver, 2, workers=2, **QUIET)
    assert sorted(study.runs["folder"]) == ["s-folders/0003", "s-folders/0004"]


@pytest.mark.quick
def test_a_record_of_version_1_is_read(tmp_path):
    shutil.copy(Path(__file__).parents[2] / "fixtures/run_v1.json", "jaxsample.json")
    assert folders.failure_in(tmp_path) == "exit code 3"


def test_a_process_pool():
    study = new_study()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        study.run(js.Solver("./solve", "case"), 2, executor=pool, **QUIET)
    assert len(study.y) == 2
    assert_each_row_is_its_folders(study)


@pytest.fixture
def empty_cluster():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with (
        LocalCluster(
            n_workers=0, threads_per_worker=1, processes=False, protocol="tcp", **settings
        ) as cluster,
        cluster.get_client(),
    ):
        yield cluster


def started():
    return len(list(Path("s-folders").glob("*/pid")))


def test_a_cluster_that_starts_empty_is_followed_as_it_grows(empty_cluster):
    study, solver = new_study(), js.Solver("./solve", "case")
    assert study.run(solver, client=empty_cluster, time_limit=0.5, **QUIET) == "time_limit"
    assert len(study.y) == 0
    Path("hold").touch()
    with ThreadPoolExecutor(1) as background:
        running = background.submit(study.run, solver, 4, client=empty_cluster, **QUIET)
        try:
            for count in (1, 3):
                empty_cluster.scale(count)
                wait_until(lambda n=count: started() == n or running.done(), seconds=60)
        finally:
            Path("hold").unlink()
    assert running.result() == "budget" and numbers_in() == [1, 2, 3, 4]
    assert_each_row_is_its_folders(study)


def test_an_adaptive_cluster_is_given_work_to_start_for(empty_cluster):
    study = new_study()
    empty_cluster.adapt(maximum=2, interval="50ms", target_duration="100ms")
    Path("hold").touch()
    with ThreadPoolExecutor(1) as background:
        solver = js.Solver("./solve", "case")
        running = background.submit(study.run, solver, 2, client=empty_cluster, **QUIET)
        try:
            wait_until(lambda: started() == 2 or running.done(), seconds=60)
        finally:
            Path("hold").unlink()
    assert running.result() == "budget" and len(study.y) == 2


@pytest.mark.parametrize("where", ["", ">&2", ">> r.txt"])
@pytest.mark.quick
def test_the_users_words_mark_a_failure(where):
    script = f"echo y = 1 > r.txt; echo 'Step 3 (of 4)  Gave UP' {where}"
    assert shell(script, results="r.txt", failure="never said") == 1
    with pytest.raises(RuntimeError, match=r"reported 'Step 3 \(of 4\) Gave UP'"):
        shell(script, results="r.txt", failure=["never said", "(of 4) gave up"])


@pytest.mark.parametrize("folders", [None, "kept"])
def test_a_doubt_in_another_process_reaches_the_user(folders, caplog):
    study = js.Study({"a": (0, 1)}, outputs="y")
    solver = js.Solver(["sh", "-c", "echo y = {a}; echo not converged"], folders=folders)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        study.run(solver, 1, executor=pool, **QUIET)
    assert len(study.y) == 1 and "'not converged'" in caplog.text and "--failure" in caplog.text


@pytest.mark.parametrize("has_template", [True, False])
def test_a_wildcard_must_match_one_new_file(case, has_template):
    settings = {"results": "out/*/r", "template": case if has_template else None}
    (old := (case if has_template else Path()) / "out/0").mkdir(parents=True)
    (old / "r").write_text("y = 1")
    (case / "solve").write_text("{{a}}")
    write = "for n in {}; do mkdir out/$n; echo y = $n > out/$n/r; done".format
    with pytest.raises(RuntimeError, match=r"wrote no out/\*/r"):
        shell("true", **settings)
    assert shell(write("37"), **settings) == 37
    with pytest.raises(RuntimeError, match=r"several files match .* out/8/r and out/9/r"):
        shell(write("8 9"), **settings)


def test_whole_steps_are_real_unless_the_input_is_an_integer(case):
    (case / "solve").write_text("#!/bin/sh\necho '{{a:6}}|{{a}}|{{b:3}}' > deck; echo 1")
    inputs = {"a": {"low": 10.0, "high": 90.0, "step": 10.0}}
    study = js.Study(inputs | {"b": {"low": 1, "high": 9, "integer": True}}, outputs="y")
    study.run(js.Solver("./solve", case), 1, **QUIET)
    a, b = map(int, study.x[0])
    assert Path("runs-folders/0001/deck").read_text() == f"  {a}.0|{a}|  {b}\n"


@pytest.mark.parametrize("is_noted", [True, False])
def test_a_resumed_study_keeps_the_times_of_its_curves(is_noted):
    def run(rows, budget, **settings):
        study = js.Study({"a": (0, 1)}, outputs={"y": {"size": 3}}, path="s.jsonl")
        command = ["sh", "-c", f"printf '{rows}' > y.dat"]
        solver = js.Solver(command, results="y.dat", folders="kept", **settings)
        study.run(solver, budget, **QUIET)
        return study.y.tolist()

    run(r"0 0\n1 5\n4 20", 1)
    if not is_noted:
        shutil.rmtree("kept/.jaxsample")
    assert run(r"0 0\n2 6\n4 12", 2) == [[0, 5, 20], [0, 3, 12]]
    with pytest.raises(js.InputError, match=r"runs have y at 0, 1 \.\.\. 4"):
        run("", 3, grid={"y": (0, 4)})
