"""Files of version 3 (journals, emulators) and 4 (unsaved runs): costs, gradients and arrays."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxsample as js
from jaxsample.spaces.space import Space
from jaxsample.study.records.table_ledger import TableLedger

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.quick
def test_journals_open():
    fidelity, gradients, curve = (
        js.Study.load(FIXTURES / f"study_v3_{kind}.jsonl")
        for kind in ("fidelity", "gradients", "curve")
    )
    assert fidelity.cost == pytest.approx(6.2) and list(fidelity.x[-6:-4, 2]) == ["coarse", "fine"]
    np.testing.assert_allclose(gradients.runs["dy/db"], [np.nan, *2 * gradients.x[1:, 1]])
    np.testing.assert_allclose(curve.y, np.sin(curve.x[:, :1] * np.arange(4)) + curve.x[:, 1:])
    assert curve.y.shape == (2, 4)


@pytest.mark.parametrize("kind", ["fidelity", "gradients", "curve"])
def test_emulators_predict_as_they_did(kind):
    table = np.loadtxt(FIXTURES / f"emulator_v3_{kind}.csv", delimiter=",")
    found = js.Emulator.load(FIXTURES / f"emulator_v3_{kind}.npz").predict(table[:, :2])
    np.testing.assert_allclose(np.column_stack(found), table[:, 2:], rtol=1e-3, atol=1e-5)


@pytest.mark.quick
def test_an_unsaved_gradient_reaches_the_table(tmp_path):
    (path := tmp_path / "runs.csv").write_text("a,b,y,dy/da,dy/db\n")
    ledger = TableLedger(path, Space.of({"a": (0, 1), "b": (0, 1)}), ("y",))
    ledger.workspace.mkdir(exist_ok=True)
    shutil.copy(FIXTURES / "unsaved-v4.json", ledger.workspace)
    ledger.flush()
    assert path.read_text().splitlines()[1] == "0.25,0.5,1.5,2.0,"
