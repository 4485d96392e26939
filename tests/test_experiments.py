"""Each experiment in its quick mode, and every figure from the committed summaries."""

import runpy
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parent.parent
SCRIPTS = [
    p
    for p in sorted(ROOT.glob("experiments/**/*.py"))
    if "Experiment(__doc__)" in p.read_text("utf-8")
]


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_quick_mode_writes_summaries_like_the_committed_ones(script, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(script), "--quick", "--out", str(tmp_path)])
    runpy.run_path(str(script), run_name="__main__")
    written = list(tmp_path.glob("quick/*.csv"))
    assert written
    for path in written:
        quick, committed = pd.read_csv(path), script.with_name(path.name)
        assert quick.select_dtypes("number").notna().any(axis=None)
        assert set(quick.columns) <= set(pd.read_csv(committed).columns)


def test_the_committed_figures_are_those_that_are_drawn(tmp_path):
    subprocess.run([sys.executable, ROOT / "paper_figs/draw.py", "--out", tmp_path], check=True)
    assert {p.name for p in tmp_path.iterdir()} == {p.name for p in ROOT.glob("paper_figs/*.png")}
