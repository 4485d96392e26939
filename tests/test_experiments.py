"""Each experiment in its quick mode, and the statistics that they share."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxsample as js
from experiments import common
from jaxsample import loop
from jaxsample.protocols import Plan

ROOT = Path(__file__).parent.parent
SCRIPTS = [
    p
    for p in sorted(ROOT.glob("experiments/**/*.py"))
    if "Experiment(__doc__)" in p.read_text("utf-8")
]


def on_the_plain_gp(problems, strategies, surrogate="gp", *rest, sweep=js.sweep, **settings):
    """A sweep that only traces its surrogate, as compiling a fit is most of a quick run."""
    model = js.surrogates.get(surrogate)
    if surrogate != "gp" and not model.can("basis"):
        loop.rehearse(js.strategies.MMSE(), model, 2, Plan.of(2, "fast", None, None))
        surrogate = "gp"
    return sweep(problems, strategies, surrogate, *rest, **settings)


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_quick_mode_writes_summaries_like_the_committed_ones(script, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(script), "--quick", "--out", str(tmp_path)])
    monkeypatch.setattr(js, "sweep", on_the_plain_gp)
    runpy.run_path(str(script), run_name="__main__")
    written = list(tmp_path.glob("quick/*.csv"))
    assert written
    for path in written:
        quick, committed = pd.read_csv(path), pd.read_csv(script.with_name(path.name))
        assert set(quick.columns) <= set(committed.columns)
        numbers = quick[quick.columns.intersection(committed.select_dtypes("number").columns)]
        assert np.isfinite(values := numbers.to_numpy(float)).any() and not np.isinf(values).any()
        if {"low", "median", "high"} <= set(quick.columns):
            assert quick.eval("low <= median <= high").all()


@pytest.mark.quick
def test_leads_are_those_of_a_paired_t_test():
    scores = np.random.default_rng(0).normal(size=(6, 3, 2))  # seeds, problems, strategies
    rows = [(s, p, "ab"[k], value) for (s, p, k), value in np.ndenumerate(scores)]
    runs = pd.DataFrame(rows[::-1], columns=["seed", "problem", "strategy", "r2_area"])
    lead = common.paired(runs, "a").set_index("strategy").loc["b"]
    expected = stats.ttest_rel(*scores.mean(axis=1).T[::-1]).confidence_interval()
    np.testing.assert_allclose(lead["lead"] + lead["lead_95"] * np.array([-1, 1]), expected)


@pytest.mark.quick
@pytest.mark.filterwarnings("ignore:Some stored runs")
def test_curves_and_bins_summarise_the_traces():
    result = js.SweepResult.load(ROOT / "tests/fixtures/sweep_v1")
    traces = [result.trace("hump_two", "guess", seed) for seed in (0, 1)]
    rmse = common.curves(result, "rmse").query("strategy == 'guess'")
    np.testing.assert_array_equal(rmse["samples"], traces[0].counts)
    np.testing.assert_allclose(rmse["mean"], (traces[0].rmse + traces[1].rmse) / 2)

    best = np.array([[max(0, *t.r2[: n + 1]) for n in range(len(t.r2))] for t in traces])
    r2 = common.curves(result, "r2").query("strategy == 'guess'")
    np.testing.assert_allclose(r2["low"], 0.75 * best.min(axis=0) + 0.25 * best.max(axis=0))
    first = common.bins(result).query("strategy == 'guess'").iloc[0]
    assert first["samples"] == "10–11" and first["median"] == pytest.approx(best[:, :2].mean())
