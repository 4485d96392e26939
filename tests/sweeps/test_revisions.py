"""Stored runs of methods that have changed since are named, and replaced on request."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_runs

import jaxsample as js
from jaxsample import strategies as st
from jaxsample import surrogates as su
from jaxsample.sweeps import settings
from jaxsample.sweeps.results import revisions, store

FIXTURE = Path(__file__).parents[1] / "fixtures/sweep_v1"
SMALL = {"problems": "hump_two", "seeds": 2, "budget": 16, "progress": False}
OLD_LHS = r"2 runs of strategy lhs \(revision 1, now \d+\).*--redo-outdated"

pytestmark = pytest.mark.filterwarnings("error:Some stored runs")


def rewritten(folder, version="0.1.0", changes=()):
    """The fixture's guess and lhs, with errors that no new run has, and other settings."""
    shutil.copytree(FIXTURE, folder)
    (path,) = (folder / "chunks").glob("*.npz")
    arrays = dict(np.load(path))
    header = json.loads(str(arrays["header"]))
    header["versions"]["jaxsample"] = version
    header["settings"].update(changes)
    arrays["rmse"][:, 1] = 99
    np.savez(path.with_name("f" * 16), **arrays | {"header": json.dumps(header)})  # it sorts last
    path.unlink()
    return folder


def outdated(folder):
    with warnings.catch_warnings(action="ignore"):
        return js.SweepResult.load(folder).outdated


def test_old_runs_are_named_and_kept_until_they_are_redone(tmp_path, computed):
    folder = rewritten(tmp_path / "out")
    with pytest.warns(UserWarning, match=OLD_LHS) as said:
        kept = js.sweep(strategies="guess,lhs", out=folder, **SMALL)
        assert len(js.SweepResult.load(folder).runs) == 4
    assert len(said) == 2 and {each.filename for each in said} == {__file__}
    assert not computed and list(kept.runs["rmse_final"][2:]) == [99, 99]
    assert list(kept.outdated) == [("hump_two", "lhs", 0), ("hump_two", "lhs", 1)]

    redone = js.sweep(strategies="guess,lhs", out=folder, redo_outdated=True, **SMALL)
    assert computed == {("lhs", 0), ("lhs", 1)} and not redone.outdated
    assert_same_runs(redone.runs[2:], js.sweep(strategies="lhs", **SMALL).runs)
    old = rewritten(tmp_path / "old")
    for folders in ([folder], [old, folder], [folder, old]):
        assert_same_runs(js.SweepResult.load(folders).runs, redone.runs)
    assert_same_runs(pd.read_csv(folder / "runs.csv"), redone.runs)

    computed.clear()
    js.sweep(strategies="guess,lhs", out=folder, redo_outdated=True, **SMALL)
    assert not computed


def test_an_interrupted_redo_loses_nothing(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    folder = rewritten(tmp_path / "out")
    with pytest.warns(UserWarning, match="1 run of strategy lhs"):  # the one not asked for
        js.sweep(strategies="lhs", out=folder, redo_outdated=True, **SMALL | {"seeds": [1]})
    monkeypatch.setattr(store, "save", interrupt)
    with pytest.raises(KeyboardInterrupt):
        js.sweep(strategies="lhs", out=folder, redo_outdated=True, **SMALL)
    assert list(outdated(folder)) == [("hump_two", "lhs", 0)]
    runs = pd.read_csv(folder / "runs.csv")
    assert len(runs) == 4 and list(runs.query("rmse_final == 99")["seed"]) == [0]


@pytest.mark.quick
def test_the_command_line_says_so_once_and_redoes(cli, cli_here, tmp_path):
    rewritten(tmp_path / "out"), rewritten(tmp_path / "old")
    sweep = "sweep --problems hump_two --strategies lhs --seeds 2 --budget 16 --workers 1 --out out"
    for command in (sweep, "report out"):
        (line,) = cli_here(*command.split()).stderr.splitlines()
        assert line.startswith("Warning: ") and "2 runs of strategy lhs" in line
    assert not cli(*sweep.split(), "--redo-outdated", "--quiet").stderr
    assert not cli_here("report", "out", "old", "--out", "merged").stderr
    assert pd.read_csv(tmp_path / "merged/runs.csv")["rmse_final"].max() < 99


@pytest.mark.parametrize(
    ("version", "strategy", "surrogate", "expected"),
    [
        ("0.1.1", "lhs", "gp", None),
        ("0.1.0", "masa", "kriging", "strategy masa"),  # not its committee's GP that learns noise
        ("0.2.0", "es_loo", "gp", "strategy es_loo"),
        ("0.1.0", "random", "pce", None),
        ("0.1.0", "lhs+repulsion", "gp", "strategy lhs"),
        ("0.1.1", "dl_ased", "gp", "strategy dl_ased"),
        ("0.1.1", "auto", "dgcn", "surrogate dgcn"),
        ("0.1.1", "auto", su.Kriging(learn_noise=True), "surrogate gp"),
    ],
)
def test_revisions_follow_from_the_release(tmp_path, version, strategy, surrogate, expected):
    described = settings.describe(st.get(strategy), "strategy.lhs")
    described |= settings.describe(su.get(surrogate), "surrogate")
    found = outdated(rewritten(tmp_path / "out", version, described))
    changes = found.get(("hump_two", "lhs", 0), ())
    assert [change.partition(" (")[0] for change in changes] == ([expected] if expected else [])


@pytest.mark.parametrize("changed", [st.LHS, st.Strategy, su.GP])
def test_a_later_change_is_noticed(changed, tmp_path, monkeypatch, computed):
    js.sweep(strategies="lhs", out=tmp_path, **SMALL)
    assert not outdated(tmp_path)
    with monkeypatch.context() as later:
        later.setattr(changed, "revision", changed.revision + 1)
        assert len(outdated(tmp_path)) == 2
        computed.clear()
        js.sweep(strategies="lhs", out=tmp_path, redo_outdated=True, **SMALL)
        assert len(computed) == 2 and not outdated(tmp_path)
    assert not outdated(tmp_path)  # the earlier release finds its own runs again


def test_your_own_revisions_count_and_so_do_those_that_you_build_on(tmp_path):
    class Mine(st.LHS):
        revision = 7

    found = revisions.of(st.Repulsion(Mine()), su.Kriging())
    assert found["your strategy Mine"] == 7 and found["strategy LHS"] == st.LHS.revision
    assert found["surrogate GP"] == su.GP.revision and "strategy Repulsion" in found

    mine = {"strategies": {"lhs": Mine()}, **SMALL}
    old = rewritten(tmp_path / "old", changes={"strategy.lhs": "Mine"})
    with pytest.warns(UserWarning, match=OLD_LHS):
        js.sweep(out=old, **mine)

    js.sweep(out=tmp_path / "new", **mine)
    Mine.revision = 8
    with pytest.warns(UserWarning, match=r"2 runs of your strategy Mine \(revision 7, now 8\)"):
        js.sweep(out=tmp_path / "new", **mine | {"seeds": 4})
    assert [seed for _, _, seed in outdated(tmp_path / "new")] == [0, 1]
