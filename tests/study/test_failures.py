"""What a failure costs: not the gap around it, if it is chance, nor the run's other outputs."""

import sys

import numpy as np
import pytest
from helpers import wavy
from scipy.spatial.distance import cdist

import jaxsample as js
from jaxsample.spaces.space import Space
from jaxsample.study.records.table_ledger import TableLedger

SQUARE = {"a": (0, 1), "b": (0, 1)}
GRID = np.stack(np.meshgrid(*[np.linspace(0, 1, 5)] * 2), -1).reshape(-1, 2)
CENTRE, AROUND = GRID[12:13], GRID[np.abs(GRID - 0.5).max(axis=1) > 0.3]
RIGHT = GRID[:, 0] > 0.4
PROBES = np.random.default_rng(0).random((200, 2))


def study_of(**settings):
    return js.Study(SQUARE, surrogate="kriging", **settings)


@pytest.mark.parametrize("function", [wavy, lambda x: np.ones(len(x))])
def test_a_lone_failure_is_probed_again_and_three_mark_a_region(function):
    study = study_of()
    study.tell(AROUND, function(AROUND))
    study.fail(CENTRE, "no licence")
    again = study.ask(6)
    distances = cdist(again, CENTRE).ravel()
    assert 0 < distances.min() < 0.25
    study.cancel(again)
    study.fail([[0.6, 0.5], [0.5, 0.4]], "no mesh")
    assert cdist(study.ask(6), CENTRE).min() > 0.2


def both(x):
    return np.column_stack([wavy(x), np.where(x[:, 0] > 0.4, np.nan, x[:, 1] + 1)])


def test_each_output_is_fitted_on_all_the_runs_that_have_it(tmp_path):
    study = study_of(outputs={"u": {}, "v": {"log": True}}, path=tmp_path / "s.jsonl")
    study.tell(GRID, both(GRID))
    alone = study_of()
    alone.tell(GRID, wavy(GRID))
    study.emulator().save(tmp_path / "e.npz")
    for model in (js.Study.load(tmp_path / "s.jsonl"), js.Emulator.load(tmp_path / "e.npz")):
        np.testing.assert_allclose(
            model.predict(PROBES)[0][:, 0], alone.predict(PROBES)[0], atol=1e-7
        )
        np.testing.assert_allclose(model.predict(GRID[~RIGHT])[0], both(GRID[~RIGHT]), atol=2e-3)
    assert "10 results, 15 failed" in repr(study.report())
    assert np.any(study.ask(4)[:, 0] > 0.5)  # where only v fails, u is still explored
    study.discard(GRID[-1], both(GRID)[-1])
    assert len(study.runs) == 28


def test_a_number_keeps_the_runs_that_lack_a_curve(tmp_path):
    curves = np.where(RIGHT[:, None], np.nan, GRID[:, 1:] * np.arange(1.0, 5))
    study = study_of(outputs={"u": {}, "curve": {"size": 4}})
    study.tell(GRID, {"u": wavy(GRID), "curve": curves})
    study.emulator().save(tmp_path / "e.npz")
    mean = js.Emulator.load(tmp_path / "e.npz").predict(GRID)[0]
    np.testing.assert_allclose(mean["u"], wavy(GRID), atol=0.01)
    np.testing.assert_allclose(mean["curve"][~RIGHT], curves[~RIGHT], atol=0.01)
    assert study.ask(2).shape == (2, 2)


def test_outputs_that_no_run_has_together_are_both_predicted():
    y = np.where(np.column_stack([RIGHT, ~RIGHT]), GRID, np.nan)
    study = study_of(outputs=["u", "v"])
    study.tell(GRID, y)
    np.testing.assert_allclose(np.where(np.isnan(y), y, study.predict(GRID)[0]), y, atol=2e-3)
    assert "fitted to" in repr(study.emulator()) and "25 failed" in study._repr_html_()


@pytest.mark.quick
@pytest.mark.parametrize("returned", [{"u": 1.5}, {"u": 1.5, "v": "n/a"}, (1.5, None)])
def test_a_function_that_returns_one_output_of_two(returned):
    study = study_of(outputs=["u", "v"])
    study.run(lambda x: returned, 1, progress=False)
    np.testing.assert_array_equal(study.runs[["u", "v"]], [[1.5, np.nan]])
    assert study.runs["status"][0] == "failed"


@pytest.mark.quick
@pytest.mark.skipif(sys.platform == "win32", reason="the solvers are shell scripts")
@pytest.mark.parametrize(
    ("script", "results", "kept"),
    [
        ("echo u = 1.5", None, 1.5),
        ("echo u = 1.5; echo 'v = *****'", None, 1.5),
        ("echo u = 1.5 > u.txt", ["v.txt", "u.txt"], 1.5),
        ("echo u = 1.5", ["final.txt", "-"], np.nan),
        ("echo u = 1.5; exit 3", None, np.nan),
    ],
)
def test_a_solver_s_other_outputs_reach_the_table_and_come_back(tmp_path, script, results, kept):
    def opened():
        return js.Study._on(TableLedger(tmp_path / "runs.csv", Space.of(SQUARE), ("u", "v")))

    solver = js.Solver(["sh", "-c", script], results=results, folders=tmp_path / "runs")
    opened().run(solver, 1, progress=False)
    imported = study_of(outputs=["u", "v"])
    for _ in range(2):
        imported.tell_table(tmp_path / "runs.csv")
    for runs in (opened().runs, imported.runs):
        np.testing.assert_array_equal(runs[["u", "v"]], [[kept, np.nan]])
        assert runs["status"][0] == "failed" and runs["reason"][0]
