"""Each run's folder, in the journal, in `Study.runs` and in the user's table."""

import dataclasses

import openpyxl
import pytest

import jaxsample as js
from jaxsample.spaces.runs import Run, failed, finished
from jaxsample.spaces.space import Space
from jaxsample.study.records.table_ledger import TableLedger

pytestmark = pytest.mark.quick

BOUNDS = {"a": (0, 1), "b": (0, 1)}


def in_folder(run, folder):
    return dataclasses.replace(run, folder=folder)


def test_the_journal_keeps_folders_and_runs_shows_them_only_if_there_are_any(tmp_path):
    study = js.Study(BOUNDS, path=tmp_path / "study.jsonl")
    study.tell([0.1, 0.2], 3)
    assert "folder" not in study.runs
    study._ledger.settle([in_folder(finished([0.3, 0.4], [5]), "runs/0002")])
    assert list(js.Study.load(tmp_path / "study.jsonl").runs["folder"]) == ["", "runs/0002"]


@pytest.mark.parametrize(
    "text",
    ["", "a,b,y\n0.5,0.5,1\n", "a;b;y;note\r\n0,5;0,5;1;x\r\n", "# a b y\n0.5 0.5 1\n", "a\tb\ty"],
)
def test_a_table_gains_a_column_when_a_run_has_a_folder(tmp_path, text):
    (path := tmp_path / "runs.csv").write_bytes(text.encode())
    ledger = TableLedger(path, Space.of(BOUNDS), ("y",))
    ledger.add_pending([Run((0.1, 0.2)), Run((0.7, 0.7))], ledger.runs())
    assert "folder" not in path.read_text()
    results = [in_folder(finished([0.1, 0.2], [3]), "=my runs/1"), failed([0.3, 0.4], "no")]
    ledger.settle([results[0], in_folder(results[1], "0002")])
    again = TableLedger(path, Space.of(BOUNDS), ("y",))
    assert [run.folder for run in again.runs()[-3:]] == ["=my runs/1", "", "0002"]
    assert [run.status for run in again.runs()[-3:]] == ["ok", "pending", "failed"]
    assert "'=my runs/1" in path.read_text() and not ledger.unsaved


def test_a_workbook_keeps_what_stands_beside_the_runs(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["a", "folder", "y"])
    book.active.append([0.1, 0.2, None, "mine"])
    book.save(path := tmp_path / "runs.xlsx")
    ledger = TableLedger(path, Space.of({"a": (0, 1), "folder": (0, 1)}), ("y",))
    ledger.settle([in_folder(finished([0.1, 0.2], [3]), "0001")])
    assert list(openpyxl.load_workbook(path).active.values) == [
        ("a", "folder", "y", None, "run_folder"),
        (0.1, 0.2, 3, "mine", "0001"),
    ]


def test_a_row_that_is_run_again_gets_its_new_folder_and_reason(tmp_path):
    (path := tmp_path / "runs.csv").write_text("a,b,y,folder\n0.1,0.2,,runs/0001\n")
    ledger = TableLedger(path, Space.of(BOUNDS), ("y",))
    ledger.settle([in_folder(failed([0.1, 0.2], "no σ"), "läufe/0002")])
    assert path.read_text("utf-8") == "a,b,y,folder\n0.1,0.2,failed: no σ,läufe/0002\n"
