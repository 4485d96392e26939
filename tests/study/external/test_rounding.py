"""A run is recorded at the very values that its solver was given."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxsample as js
from jaxsample.spaces.space import Space
from jaxsample.study.records.table_ledger import TableLedger

pytestmark = [
    pytest.mark.quick,
    pytest.mark.skipif(sys.platform == "win32", reason="the solvers are shell scripts"),
    pytest.mark.filterwarnings("ignore:.*writes both"),
]

QUIET = {"progress": False}
# A cube of side 2, held along x and heated by 100 K.
DECK = """*NODE, NSET=ALL
1, 0, 0, 0
2, 2, 0, 0
3, 2, 2, 0
4, 0, 2, 0
5, 0, 0, 2
6, 2, 0, 2
7, 2, 2, 2
8, 0, 2, 2
*ELEMENT, TYPE=C3D8, ELSET=BAR
1, 1, 2, 3, 4, 5, 6, 7, 8
*NSET, NSET=CORNER
7
*BOUNDARY
ALL, 1, 1
1, 2, 3
4, 3, 3
*MATERIAL, NAME=STEEL
*ELASTIC
{{modulus}}, 0.3
*EXPANSION
{{alpha}}
*SOLID SECTION, ELSET=BAR, MATERIAL=STEEL
*INITIAL CONDITIONS, TYPE=TEMPERATURE
ALL, 0
*STEP
*STATIC
*TEMPERATURE
ALL, 100
*NODE PRINT, NSET=CORNER
U
*EL PRINT, ELSET=BAR
S
*END STEP
"""


@pytest.fixture(autouse=True)
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case").mkdir()


def echoing(a, b):
    Path("case/solve.sh").write_text(f"echo u = {a}; echo v = {b}\n")
    return js.Solver("sh solve.sh", "case")


def study_of(inputs, **settings):
    return js.Study(inputs, outputs=["u", "v"], initial=12, path="s.jsonl", **settings)


@pytest.mark.parametrize(
    ("a", "b"), [("{{a:.1f}}", "{{b:.2D}}"), ("{{a:5}}", "{{a:.1f}}; echo v = {{b}}")]
)
def test_proposals_are_rounded_as_the_formats_round_and_stay_inside(a, b):
    study = study_of({"a": (0.03, 0.47), "b": (1e-5, 1e-4)})
    study.run(echoing(a, b), 8, **QUIET)
    np.testing.assert_array_equal(study.y, study.x)
    assert set(study.x[:, 0]) <= {0.1, 0.2, 0.3, 0.4} and len(np.unique(study.x, axis=0)) == 8


def test_rounded_proposals_meet_an_equality_and_are_not_repeated():
    study = study_of({"a": (0, 1), "b": (0, 1)}, constraints=["a + 2*b == 1"])
    assert study.run(echoing("{{a:.1f}}", "{{b:.1f}}"), 10, **QUIET) == "exhausted"
    np.testing.assert_allclose(sorted(study.y[:, 1]), np.arange(6) / 10)
    np.testing.assert_allclose(study.y @ [1, 2], 1)


def test_a_pool_s_rows_are_run_once_and_recorded_as_rounded():
    pool = np.array([[0.14, 0.26], [0.66, 0.91], [0.33, 0.58]])
    study = study_of({"a": (0, 1), "b": (0, 1)}, candidates=pool)
    assert study.run(echoing("{{a:.1f}}", "{{b}}"), 5, **QUIET) == "exhausted"
    assert sorted(study.x.tolist()) == [[0.1, 0.26], [0.3, 0.58], [0.7, 0.91]]


def test_a_pending_row_gets_the_value_that_was_written():
    Path("runs.csv").write_text("a,b,u,v\n0.44,0.250,,\n0.01,0.5,,\n")
    space = Space.of({"a": {"low": 0.01, "high": 0.5, "log": True}, "b": (0, 1)})
    study = js.Study._on(TableLedger(Path("runs.csv"), space, ("u", "v")))
    study.run(echoing("{{a:.1f}}", "{{b}}"), 2, **QUIET)
    rows = pd.read_csv("runs.csv", dtype=str)
    assert len(rows) == 2 and list(rows.loc[0, ["a", "b", "u"]]) == ["0.4", "0.250", "0.4"]
    assert "0.0 has no logarithm" in rows["u"][1]


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
def test_calculix_gives_the_thermal_stress_and_then_the_expansion_without_a_new_solve():
    Path("case/bar.inp").write_text(DECK)
    inputs = {"alpha": (1e-5, 2.4e-5), "modulus": (7e10, 2.1e11)}
    patterns = {"stress": r"^ +1 +8 +(\S+)", "growth": r"^ +7 +\S+ +(\S+)"}
    for outputs in (["stress"], ["stress", "growth"]):
        study = js.Study(inputs, outputs=outputs, path="bar.jsonl")
        wanted = {name: patterns[name] for name in outputs}
        study.run(js.Solver("ccx bar", "case", results="bar.dat", patterns=wanted), 6, **QUIET)
    strain = 100 * study.x[:, 0]
    expected = np.column_stack([-study.x[:, 1] * strain, 2 * 1.3 * strain])
    np.testing.assert_allclose(study.y, expected, rtol=1e-6)
    assert len(study.y) == 6 == len(list(Path("bar-folders").glob("0*")))
