"""A finished study gains an output: from the runs' folders, by telling, or by running again."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxsample as js
from jaxsample.spaces.space import Space
from jaxsample.study.records.table_ledger import TableLedger

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the solver is a shell script")

FIXTURES = Path(__file__).parents[1] / "fixtures"
SQUARE = {"a": (0, 1), "b": (0, 1)}
QUIET = {"progress": False}
SCRIPT = "echo >> ../../solves; echo u = {{a}}; echo v = {{b}}; echo {{a}} 2 {{b}} > curve.txt\n"


@pytest.fixture(autouse=True)
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case").mkdir()
    Path("case/solve.sh").write_text(SCRIPT)


def solver(**settings):
    return js.Solver("sh solve.sh", "case", **settings)


def solves():
    return Path("solves").read_text().count("\n")


def journal(outputs):
    return js.Study(SQUARE, surrogate="kriging", outputs=outputs, path="runs.jsonl")


def table(outputs, name="runs.csv"):
    space = Space.of(SQUARE)
    return js.Study._on(TableLedger(Path(name), space, outputs), surrogate="kriging")


def workbook(outputs):
    return table(outputs, "runs.xlsx")


@pytest.mark.quick
@pytest.mark.parametrize("opened", [journal, table, workbook])
def test_added_outputs_are_read_from_the_folders(opened):
    opened(["u"]).run(solver(), 3, **QUIET)
    study = opened(outputs := {"v": {}, "u": {}, "curve": {"size": 3}})
    assert list(study.runs["status"]) == ["incomplete"] * 3 and not len(study.pending)
    assert study.run(solver(results=["-", "curve.txt"]), 3, **QUIET) == "budget"
    runs = opened(outputs).runs
    assert solves() == 3 and list(runs["status"]) == ["ok"] * 3
    np.testing.assert_array_equal(runs[["u", "v"]], runs[["a", "b"]])
    np.testing.assert_array_equal(np.stack(runs["curve"])[:, ::2], runs[["a", "b"]])


@pytest.mark.quick
@pytest.mark.parametrize("opened", [journal, table])
def test_runs_whose_folders_will_not_do_are_counted_and_need_a_flag(opened):
    opened(["u"]).run(solver(), 4, **QUIET)
    shutil.rmtree("runs-folders/0001")
    shutil.copytree("runs-folders/0003", "runs-folders/0002", dirs_exist_ok=True)
    with pytest.raises(js.InputError, match=r"\['v'\] would take 2 runs.*--rerun"):
        opened(["u", "v"]).run(solver(), 5, **QUIET)
    assert solves() == 4
    opened(["u", "v"]).run(solver(), 5, rerun=False, **QUIET)
    assert list(opened(["u", "v"]).runs["status"]) == ["incomplete"] * 2 + ["ok"] * 3
    opened(["u", "v"]).run(js.Solver("false", folders="other"), 5, rerun=True, **QUIET)
    opened(["u", "v"]).run(solver(), 5, rerun=True, workers=2, **QUIET)
    runs = opened(["u", "v"]).runs
    assert solves() == 7 and list(runs["status"]) == ["ok"] * 5
    np.testing.assert_array_equal(runs[["u", "v"]], runs[["a", "b"]])


@pytest.mark.quick
def test_a_file_that_was_only_copied_from_the_template_is_no_result():
    Path("case/old.txt").write_text("w = 7\n")
    journal(["u"]).run(solver(), 2, **QUIET)
    with pytest.raises(js.InputError, match=r"2 runs.* only a copy"):
        journal(["u", "w"]).run(solver(results=["-", "old.txt"]), 2, **QUIET)


@pytest.mark.quick
def test_a_mended_pattern_recovers_an_output_that_failed():
    journal(["u", "v"]).run(solver(patterns={"v": r"V is (\S+)"}), 2, **QUIET)
    (study := journal(["u", "v"])).run(solver(), 2, **QUIET)
    assert solves() == 2 and len(study.x) == 2
    np.testing.assert_array_equal(study.y, study.x)


@pytest.mark.quick
@pytest.mark.parametrize("opened", [journal, table])
def test_a_run_that_failed_in_one_output_gains_another_and_is_not_made_again(opened):
    opened(["u", "absent"]).run(solver(), 2, **QUIET)
    opened(["u", "absent", "v"]).run(solver(), 2, **QUIET)
    runs = opened(["u", "absent", "v"]).runs
    assert solves() == 2 and list(runs["status"]) == ["failed"] * 2
    np.testing.assert_array_equal(runs[["u", "v"]], runs[["a", "b"]])


@pytest.mark.quick
def test_results_wait_for_a_table_that_is_locked(monkeypatch):
    table(["u"]).run(solver(), 2, **QUIET)
    with monkeypatch.context() as patch:
        patch.setattr(TableLedger, "_empty_notes", lambda self: None)
        table(["u"]).run(solver(), 3, **QUIET)
        table(["u", "v"]).run(solver(), 3, **QUIET)
        assert list(table(["u", "v"]).runs["status"]) == ["ok"] * 3
    table(["u", "v"])._ledger.flush()
    rows = pd.read_csv("runs.csv")
    assert solves() == 3 == len(rows)
    np.testing.assert_array_equal(rows[["u", "v"]], rows[["a", "b"]])


def test_the_old_outputs_are_predicted_meanwhile_and_telling_completes_a_run():
    old = journal({"u": {"log": True}})
    old.tell(x := old.ask(8), np.exp(x[:, 0]))
    study = journal(["v", "u"])
    with pytest.warns(UserWarning, match=r"No run has the outputs \['v'\]"):
        mean = study.predict(x / 2)[0]
    np.testing.assert_array_equal(mean, np.column_stack([[np.nan] * 8, old.predict(x / 2)[0]]))
    np.testing.assert_array_equal(study.gradient(x)[:, 1], old.gradient(x))
    assert list(study.report().accuracy.index) == ["u"]
    with pytest.raises(js.InputError, match=r"8 runs.*a function"):
        study.run(lambda x: x, 8)
    study.tell(x, {"v": x[:, 1], "u": [np.nan] * 8})
    np.testing.assert_array_equal(study.y, np.column_stack([x[:, 1], np.exp(x[:, 0])]))


@pytest.mark.quick
def test_a_writer_with_the_old_outputs_goes_on_and_no_output_is_dropped():
    old = journal(["u"])
    journal(["u", "misspelt"])
    new = journal(["v", "u"])
    new.tell([0.1, 0.1], [1, 2])
    old.tell([0.2, 0.2], 3)
    assert old.y.tolist() == [2, 3]
    np.testing.assert_array_equal(js.Study.load("runs.jsonl").y, [[1, 2], [np.nan, 3]])
    for outputs in (["u"], ["v", "w"], {"u": {"size": 2}, "v": {}}):
        with pytest.raises(js.InputError, match="holds the outputs"):
            journal(outputs)


@pytest.mark.quick
def test_a_table_is_imported_again_with_more_outputs():
    Path("in.csv").write_text("a,b,u,v\n0.1,0.1,1,\n0.2,0.2,2,\n0.3,0.3,3,\n")
    (study := journal(["u"])).tell_table("in.csv")
    study.discard([0.3, 0.3])
    (study := journal(["u", "v"])).tell([0.1, 0.1], [1, 10])
    Path("in.csv").write_text("a,b,u,v\n0.1,0.1,1,\n0.2,0.2,2,20\n0.3,0.3,3,30\n")
    study.tell_table("in.csv")
    assert study.y.tolist() == [[1, 10], [2, 20]]


@pytest.mark.quick
def test_an_earlier_journal_gains_an_output_and_keeps_its_gradients():
    old = js.Study.load(shutil.copy(FIXTURES / "study_v3_gradients.jsonl", "old.jsonl")).runs
    js.Study(js.Study.load("old.jsonl")._ledger.space, outputs=["z", "y"], path="old.jsonl")
    runs = js.Study.load("old.jsonl").runs
    pd.testing.assert_frame_equal(runs[["y", "dy/da", "dy/db"]], old[["y", "dy/da", "dy/db"]])
    assert json.loads(Path("old.jsonl").read_text().splitlines()[0])["version"] == 5


@pytest.mark.quick
def test_version_4_of_the_journal_and_version_5_of_a_note_open():
    study = js.Study.load(FIXTURES / "study_v4.jsonl")
    assert list(study.runs["status"]) == ["ok", "incomplete", "failed"]
    np.testing.assert_array_equal(study.runs[["v", "u"]], [[10, 1], [np.nan, 2], [30, np.nan]])
    Path("runs.csv").write_text("a,b,u,v\n0.123,0.5,,\n0.2,0.2,2,\n")
    (ledger := table(["u", "v"])._ledger).workspace.mkdir(exist_ok=True)
    shutil.copy(FIXTURES / "unsaved-v5.json", ledger.workspace)
    ledger.flush()
    assert Path("runs.csv").read_text() == "a,b,u,v\n0.1,0.5,1.0,10.0\n0.2,0.2,2,20.0\n"


def test_from_the_command_line(cli_here):
    def describe(*outputs):
        Path("space.toml").write_text(
            f"outputs = {list(outputs)}\n[inputs]\na = [0, 1]\nb = [0, 1]"
        )

    run = "run", "space.toml", "runs.csv", "--budget", 5, "--template", "case", "--quiet"
    describe("u")
    cli_here(*run, "--", "sh", "solve.sh")
    shutil.rmtree("runs-folders")
    describe("u", "v")
    refused = cli_here(*run, "--", "sh", "solve.sh")
    assert refused.returncode and "5 runs" in refused.stderr and solves() == 5
    printed = cli_here("predict", "space.toml", "runs.csv", "runs.csv", "--surrogate", "kriging")
    row = dict(zip(*(line.split(",") for line in printed.stdout.splitlines()[:2]), strict=True))
    assert float(row["u_mean"]) == pytest.approx(float(row["a"]), abs=0.01)
    assert "5 results" in cli_here(*run, "--rerun", "--", "sh", "solve.sh").stdout
    assert solves() == 10
