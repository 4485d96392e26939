"""Levels, constraints, pools and logarithms in space.toml, tables, journals and emulators."""

import csv
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxsample as js
from jaxsample.io.tables import limits
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import Run, finished
from jaxsample.spaces.space import Space
from jaxsample.spaces.space_file import read_space
from jaxsample.study.records.table_ledger import TableLedger

FIXTURES = Path(__file__).parents[1] / "fixtures"
AWKWARD = ["Stähl, kalt", "max", "#1", "=1+1", "1,5", "007", "m", "failed", 'a "b"', "-", "Total"]
SPACE = Space.of({"alloy": {"levels": AWKWARD}, "g": 9.81, "t": {"low": 0, "high": 1, "step": 0.1}})


@pytest.mark.quick
@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("runs.csv", b""),
        ("runs.xlsx", b""),
        ("runs.csv", "alloy;t;y;Prüfer\r\n".encode("cp1252")),
        ("runs.txt", b"t  alloy  y\n"),
    ],
)
def test_any_name_of_a_level_survives_a_table(tmp_path, name, start):
    (path := tmp_path / name).write_bytes(start)
    points = [(float(level), 9.81, 0.3) for level in range(len(AWKWARD))]
    for count, x in enumerate(points, 1):  # each is the last row once, where summaries are
        (ledger := TableLedger(path, SPACE, ("y",))).add_pending([Run(x)], ledger.runs())
        assert [run.x for run in ledger.runs()] == points[:count] and not ledger.unsaved
    ledger.settle(results := [finished(x, [1.5]) for x in points])
    assert TableLedger(path, SPACE, ("y",)).runs() == results and not ledger.unsaved
    if name.endswith("xlsx"):
        cells = openpyxl.load_workbook(path).active["A"]
        assert [(c.value, c.data_type) for c in cells[1:]] == [(level, "s") for level in AWKWARD]
    elif start.endswith(b"\r\n"):
        assert "Stähl" in path.read_text("cp1252")
    elif not start:
        assert list(csv.reader(path.read_text("utf-8").splitlines()))[4] == [
            "'=1+1",
            "9.81",
            "0.3",
            "1.5",
        ]


@pytest.mark.quick
def test_levels_as_people_type_them(tmp_path):
    (path := tmp_path / "runs.csv").write_bytes(
        "alloy;t;y\nSTÄHL, KALT ;0,1;2\n7;0,2;3\n".encode("cp1252")
    )
    assert [run.x for run in TableLedger(path, SPACE, ("y",)).runs()] == [
        (0, 9.81, 0.1),
        (5, 9.81, 0.2),
    ]
    path.write_text("alloy,t,y\nmax,0.1,2\nmaxx,0.2,3\n")
    with pytest.raises(js.InputError, match=r"row 3, column 1 .* 'maxx'. Did you mean 'max'\?$"):
        TableLedger(path, SPACE, ("y",))


@pytest.mark.quick
def test_rows_outside_a_narrowed_space_are_data_but_are_not_run(tmp_path, caplog):
    (path := tmp_path / "runs.csv").write_text("a,y\n0.5,1\n1.5,2\n2.5,\n0.7,\n0.8,0\n")
    ledger = TableLedger(path, Space.of({"a": (0, 1)}), Outputs(["y"], logs=["y"]))
    assert "row 3, column 1 (a): 1.5 is outside [0.0, 1.0]" in caplog.text
    assert [run.status for run in ledger.runs()] == ["ok", "ok", "pending", "failed"]
    ledger.settle([finished([0.7], [-2])])
    assert path.read_text() == "a,y\n0.5,1\n1.5,2\n2.5,\n0.7,-2.0\n0.8,0\n" and not ledger.unsaved


@pytest.mark.quick
@pytest.mark.parametrize("most_rows", [limits.MAX_ROWS, 2], ids=["short", "long"])
def test_a_space_file(tmp_path, monkeypatch, most_rows):
    monkeypatch.setattr(limits, "MAX_ROWS", most_rows)
    (tmp_path / "pool.csv").write_text("id;load;alloy\n1;0,5;NA\n2;1,5;brass\n3;2,5;brass\n")
    (path := tmp_path / "space.toml").write_text(
        'constraints = ["load <= g"]\ncandidates = "pool.csv"\n'
        "outputs = {rate = {log = true}, mass = {}}\n"
        '[inputs]\nalloy = {levels = ["NA", "brass"]}\ng = 2\n'
        'load = {distribution = "norm", loc = 2, scale = 1.5}\n'
    )
    with pytest.warns(UserWarning, match="1 of the 3 candidates"):
        space, outputs = read_space(path)
    assert list(map(space.plain, space.everything)) == [["NA", 2, 0.5], ["brass", 2, 1.5]]
    assert outputs == ("rate", "mass") and outputs.logs == {"rate"}
    path.write_text('outputs = ["y"]\n[inputs]\na = [0, 1]\nconstraints = ["a <= 1"]\n')
    with pytest.raises(js.InputError, match=r"above \[inputs\]"):
        read_space(path)


@pytest.mark.quick
def test_a_journal_keeps_levels_that_are_dropped_or_reordered(tmp_path):
    def opened(*levels, **settings):
        inputs = {"alloy": {"levels": levels}, "t": (0, 1)}
        return js.Study(inputs, path=tmp_path / "study", **settings)

    told = [["steel", 0.1], ["brass", 0.2], ["tin", 0.3]]
    opened("steel", "brass", "tin", constraints=["t <= 0.5"]).tell(told, [1, 1, 1])
    opened("tin", "steel")
    study = js.Study.load(tmp_path / "study")
    frame = study.ask(20, frame=True)
    assert study.x.tolist() == told and set(frame["alloy"]) == {"tin", "steel"}
    assert frame["t"].max() <= 0.5 < opened("tin", constraints=[]).ask(2)[:, 1].max()
    with pytest.raises(js.InputError, match="other inputs"):
        opened("steel", "gold")


@pytest.mark.quick
def test_version_2_of_the_journal_opens_whole(tmp_path):
    study = js.Study.load(shutil.copy(FIXTURES / "study_v2.jsonl", tmp_path))
    assert study.runs.fillna(0).to_numpy().tolist() == [
        ["steel", 3.5, 9.81, 0.5, 0.002, "ok", "", "runs/0001"],
        ["tin", 1.25, 9.81, -1.0, 0, "pending", "", ""],
    ]
    assert study.ask(frame=True).to_dict("index") == {
        "third": {"alloy": "brass", "depth": 2.0, "g": 9.81, "load": 1.0}
    }
    with pytest.raises(js.InputError, match="logarithmic"):
        study.tell(study.pending[0], -1)


@pytest.mark.quick
def test_a_version_3_note_is_taken_in(tmp_path):
    ledger = TableLedger(tmp_path / "runs.csv", SPACE, ("y",))
    ledger.workspace.mkdir()
    shutil.copy(FIXTURES / "unsaved-v3.json", ledger.workspace)
    ledger.flush()
    assert ledger.path.read_text() == "alloy,g,t,y,folder\nmax,9.81,0.3,1.5,runs/0001\n"


def test_version_2_of_the_emulator_predicts_what_it_did_and_has_a_report(tmp_path):
    emulator = js.Emulator.load(FIXTURES / "emulator_v2_kriging.npz")
    expected = pd.read_csv(FIXTURES / "emulator_v2_kriging.csv")
    np.testing.assert_allclose(emulator.predict(expected), expected[["mean", "std"]].T, rtol=1e-5)

    from jaxsample.study.report import Report

    Report.of(emulator, emulator._runs).write(tmp_path)
    page = (tmp_path / "report.md").read_text("utf-8")
    for fact in ("log(rate)", "steel, brass, tin", "fixed at 9.81", "norm(loc=2, scale=1.5)"):
        assert fact in page
    assert pd.read_csv(tmp_path / "distribution.csv")["50%"][0] == pytest.approx(
        emulator.quantile(0.5)
    )
