import json
import os
import shutil
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxsample as js
from jaxsample.sweeps import settings
from jaxsample.sweeps.results import store

FIXTURE = Path(__file__).parents[1] / "fixtures/sweep_v1"
pytestmark = [
    pytest.mark.quick,
    pytest.mark.filterwarnings("ignore:Some stored runs"),  # the fixture's lhs is outdated
]
STORED = {"problems": "hump_two", "strategies": "guess,lhs", "seeds": 2, "budget": 16}


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FIXTURE, tmp_path / "sweep")


def test_version_1_opens_whole(folder, computed):
    result = js.sweep(**STORED, out=folder)
    assert not computed
    expected = pd.read_csv(FIXTURE / "runs.csv")
    pd.testing.assert_frame_equal(result.runs[expected.columns], expected)
    trace = result.trace("hump_two", "lhs", 1)
    np.testing.assert_allclose(trace.y, [js.problems.get("hump_two")(x) for x in trace.x])
    assert result.settings["protocol.test_points"] == 8192


def test_version_2_opens_whole():
    result = js.SweepResult.load(FIXTURE.with_name("sweep_v2"), target_rmse=0.13)
    pd.testing.assert_frame_equal(
        result.runs, pd.read_csv(FIXTURE.with_name("sweep_v2") / "runs.csv")
    )
    assert (result.settings["batch"], result.settings["design"]) == (2, "grid")
    trace = result.trace("gaussian_mixture", "random", 1)
    needed = result.runs["samples_to_target"].iloc[-1]
    assert needed == trace.counts[trace.rmse < 0.13][0]
    assert result.summary("wrmse_final")["mean"].item() == result.runs["wrmse_final"].mean()


def test_version_3_opens_whole():
    folder = FIXTURE.with_name("sweep_v3")
    result = js.SweepResult.load(folder)
    pd.testing.assert_frame_equal(result.runs, pd.read_csv(folder / "runs.csv"))
    (chunk,) = store.load(folder)
    assert chunk.revisions["lhs"].items() >= {("strategy LHS", 2), ("surrogate GP", 2)}


def test_only_missing_runs_are_computed(folder, computed):
    result = js.sweep(**STORED | {"strategies": "guess,tead", "seeds": 3}, out=folder)
    assert computed == {("guess", 2), ("tead", 0), ("tead", 1), ("tead", 2)}
    assert len(result.runs) == 6
    assert len(pd.read_csv(folder / "runs.csv")) == len(js.SweepResult.load(folder).runs) == 8


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"protocol": "paper"}, "protocol.test_points: stored 8192.0, asked 100000.0"),
        ({"budget": 20}, "problem.hump_two.budget: stored 16, asked 20"),
        ({"surrogate": {"gp": "kriging"}}, "surrogate.gp: stored 'GP', asked 'Kriging'"),
        ({"design": "sobol"}, "design: stored 'lhs'"),
        ({"precision": "float32"}, "precision: stored 'float64'"),
        ({"strategies": {"guess": js.strategies.GUESS(2)}}, "strategy.guess.exponent"),
        ({"problems": js.Problem("hump_two", jnp.sum, [(-0.5, 5)])}, "problem.hump_two.values"),
    ],
)
def test_other_settings_are_refused(folder, computed, change, message):
    with pytest.raises(js.InputError, match=message):
        js.sweep(**STORED | change, out=folder)
    assert not computed


def test_an_edited_criterion_is_told_from_the_stored_one():
    def described(source, **variables):
        exec(f"def mine(c):\n    {source}", variables)
        return settings.describe(js.strategies.get(variables["mine"]), "mine")

    first = described("return c.std ** power + 1", power=2)
    assert not settings.differences(first, described("return c.std**power + 1  # why", power=2))
    assert settings.differences(first, described("return c.std ** power + 2", power=2))
    assert settings.differences(first, described("return c.std ** power + 1", power=3))
    assert settings.differences(first, described("return c.mean ** power + 1", power=2))


def test_labels_show_what_is_not_default():
    for module in (js.strategies, js.surrogates):
        assert [settings.label(module.get(name)) for name in module.BUILT_IN] == [*module.BUILT_IN]
    assert settings.label(js.strategies.GUESS(exponent=1)) == "guess"
    assert settings.label(js.strategies.GUESS(exponent=0.5)) == "guess(exponent=0.5)"
    assert settings.label(js.surrogates.GP(js.kernels.Matern52())) == "gp(kernel=Matern52)"


def test_damaged_newer_and_pickled_chunks_are_named(folder):
    (path,) = (folder / "chunks").glob("*.npz")
    arrays = dict(np.load(path))
    header = json.loads(str(arrays["header"]))

    np.savez(path, **arrays | {"header": json.dumps(header | {"version": 99})})
    with pytest.raises(js.InputError, match=r"version 99.*upgrade"):
        js.SweepResult.load(folder)
    np.savez(path, **arrays | {"y": arrays["y"].astype(object)})
    with pytest.raises(js.InputError, match="damaged"):
        js.SweepResult.load(folder)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(js.InputError, match=f"{path.name} is damaged"):
        js.SweepResult.load(folder)


@pytest.mark.parametrize("held", ["runs.csv", "league.csv", "curves.pdf"])
def test_a_file_open_in_excel_ends_neither_a_sweep_nor_its_report(folder, held, monkeypatch):
    def as_on_windows(draft, path):
        if Path(path).name == held:
            raise PermissionError(13, "Access is denied", str(draft), 5, str(path))
        replace(draft, path)

    (folder / held).write_text("as it was")
    replace = os.replace
    monkeypatch.setattr(os, "replace", as_on_windows)
    with pytest.warns(UserWarning, match=f"{held} could not be replaced.*Excel"):
        result = js.sweep(**STORED | {"strategies": "lhs", "seeds": 4}, out=folder)
        written = result.report(folder)
    assert len(result.runs) == 4 and len(js.SweepResult.load(folder).runs) == 6
    assert (folder / held).read_text() == "as it was" and not list(folder.glob(".*"))
    report = {"report.html", "league.csv", "league.md", "league.tex", "curves.png", "curves.pdf"}
    assert {path.name for path in written if path.exists()} == report - {held}

    monkeypatch.setattr(os, "access", lambda *_: False)  # a folder that is read-only is an error
    with pytest.raises(PermissionError):
        js.sweep(**STORED, out=folder).report(folder)


def test_someone_elses_table_is_not_overwritten(tmp_path):
    (tmp_path / "runs.csv").write_text("precious")
    with pytest.raises(js.InputError, match="another folder"):
        js.sweep(**STORED, out=tmp_path)
    assert (tmp_path / "runs.csv").read_text() == "precious"
