"""Strategies, problems and surrogates that are named as in mine.py:bold."""

import pickle
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxsample as js
from jaxsample.cli import runtime
from jaxsample.io.user_code import methods, shipping
from jaxsample.io.user_code.references import Reference, UserCode
from jaxsample.sweeps import naming, settings
from jaxsample.sweeps.request import Request

FIXTURES = Path(__file__).parents[1] / "fixtures"
PROTOCOL = js.Protocol(refit_growth=0.5, candidates=64, test_points=64)
SMALL = {"initial": 6, "budget": 20, "protocol": PROTOCOL, "seeds": 1, "progress": False}
MINE = """from __future__ import annotations
import math
import jaxsample as js
import helpers

def bold(c):
    return c.std * c.distance ** helpers.POWER

guess = bold

class Tempered(js.strategies.Criterion):
    power: float = 1.0

    def score(self, c):
        return c.std**self.power

class Flat(js.surrogates.Surrogate):  # it compiles in a moment
    init = fit = lambda *_: ()
    posterior = lambda self, params, data: data.y[0]
    predict = lambda self, first, x: (first * x[0], 1 + x[0])

def smooth():
    return js.surrogates.GP(js.kernels.Matern52())

def simulate(x):
    with open(__file__ + ".calls", "a") as calls:
        print(x[0], file=calls)
    return math.sin(3 * x[0])

sim = js.Problem("sim", simulate, [(-1, 2)], traceable=False)
PROBLEMS = [sim, "hump_two,gram_lee"]
RIVALS = {"mild": Tempered(0.5), "base": "lhs"}
LISTED = [bold, Tempered]
"""


def lay_out(folder, power=2, more=""):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "mine.py").write_text(MINE + more)
    (folder / "helpers.py").write_text(f"POWER = {power}\ndef power():\n    return POWER\n")


@pytest.fixture
def code(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lay_out(tmp_path)
    with UserCode() as code:
        yield code


@pytest.mark.quick
@pytest.mark.parametrize(
    ("text", "parts"),
    [
        (r"C:\My work\c++\mine.py:bold+swarm", (r"C:\My work\c++\mine.py", "bold", "+swarm")),
        ("lab.methods:Group.bold", ("lab.methods", "Group.bold", "")),
        ("guess+repulsion", None),
    ],
)
def test_spellings(text, parts):
    assert Reference.of(text) == parts


@pytest.mark.quick
def test_what_can_be_named_and_what_it_is_called(code):
    def labels(text):
        return list(naming.strategies_of(text, code))

    assert labels("guess, mine.py:bold,./mine.py:bold+swarm") == ["guess", "bold", "bold+swarm"]
    assert labels("mine.py:RIVALS,mine.py:LISTED") == ["mild", "base", "bold", "Tempered"]
    assert labels("guess,mine.py:guess") == ["guess", "mine.py:guess"]
    assert labels({"own": "mine:Tempered"}) == ["own"]
    assert list(naming.problems_of("mine.py:PROBLEMS,mine.py:sim", code)) == [
        *("sim", "hump_two", "gram_lee")
    ]
    assert settings.label(methods.surrogate_of("mine.py:smooth", code)) == "gp(kernel=Matern52)"


@pytest.mark.quick
def test_two_folders_keep_their_own_neighbours_and_leave_ours_alone(tmp_path):
    import helpers

    late = "def late(c):\n    from helpers import power\n    return power()\n"
    lay_out(tmp_path / "a", 3, late), lay_out(tmp_path / "b, the other", 4, late)
    with UserCode() as code:
        text = f"{tmp_path}/a/mine.py:late,{tmp_path}/b, the other/mine.py:late"
        found = naming.strategies_of(text, code)
        assert ",".join(found) == text
        for each in (found, pickle.loads(shipping.dumps(found, code))):
            assert [strategy.function(None) for strategy in each.values()] == [3, 4]
    assert sys.modules["helpers"] is helpers and not list(tmp_path.rglob("*.pyc"))


@pytest.mark.quick
def test_code_travels_without_its_files_unless_it_cannot_be_pickled(code, tmp_path):
    lay_out(tmp_path, more="import threading\nLOCK = threading.Lock()\nheld = lambda c: LOCK\n")
    plain, held = (methods.strategy_of(f"mine.py:{name}", code) for name in ("bold", "held"))
    by_value, by_name = shipping.dumps(plain, code), shipping.dumps(held, code)
    lay_out(tmp_path, 7, "held = bold\n")
    assert pickle.loads(by_value).function.__globals__["helpers"].POWER == 2
    with pytest.raises(js.InputError, match="was edited as the sweep began"):
        pickle.loads(by_name)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("source", "asked", "message"),
    [
        ("def bold(c)\n", {}, r"^bad\.py, line 1: SyntaxError"),
        ("\nimport nowhere\n", {}, r"^bad\.py, line 2: ModuleNotFoundError.*nowhere"),
        ("import sys\nsys.exit(3)\n", {}, r"line 2: it exits.*__main__"),
        ("from helpers import power\npower(1)\n", {}, r"^bad\.py, line 2: TypeError"),
        ("def bald(c): pass\n", {}, "bad.py has no 'bold'. Did you mean 'bald'"),
        ("bold = 3\n", {}, "type int, which is not a strategy"),
        ("bold = []\n", {}, "is empty"),
        ("class bold:\n    def __init__(self, a): pass\n", {}, "without arguments"),
        ("def bold(c):\n    return 1 if c.std > 1 else 0\n", {}, "line 2, in bold: .*jnp.where"),
        ("def bold(c):\n    return c.sdt\n", {}, "line 2, in bold: AttributeError"),
        ("\ndef bold(a, b): pass\n", {}, r"bad.py:bold \(line 2\) with .*Flat: TypeError"),
        ("def bold(c): pass\n", {}, r"bad.py:bold \(line 1\).*strategy gave None"),
        ("from jaxsample.strategies import Criterion as bold\n", {}, "lacks the method `score`"),
        ("def bold(x): pass\n", {"problems": "bad.py:bold"}, r"not a problem; name a js\.Problem"),
        ("def bold(x): pass\n", {"surrogate": "bad.py:bold"}, "not a surrogate"),
        ("", {"strategies": "bad.py"}, "write it as bad.py:NAME"),
        ("", {"strategies": "gone.py:bold"}, "There is no file"),
        ("", {"strategies": "no.such:bold"}, "no.such:bold cannot be loaded: ModuleNotFound"),
    ],
)
def test_mistakes_are_named_before_anything_is_written(code, tmp_path, source, asked, message):
    (tmp_path / "bad.py").write_text(source)
    asked = {
        "problems": "hump_two",
        "strategies": "bad.py:bold",
        "surrogate": "mine.py:Flat",
    } | asked
    with pytest.raises(js.InputError, match=message):
        js.sweep(**asked, out="out", **SMALL)
    assert not (tmp_path / "out").exists()


def test_an_edit_is_refused_and_then_redone_alone(code, tmp_path, computed):
    def sweep(**more):
        computed.clear()
        return js.sweep(
            "hump_two", "random,mine.py:bold", "mine.py:Flat", out="out", **SMALL, **more
        )

    first = sweep().runs
    lay_out(tmp_path, more="# a note\ndef spare(): pass\n")
    assert sweep() and not computed
    lay_out(tmp_path, power=0)
    with pytest.raises(js.InputError, match=r"strategy\.bold\.function\.uses\.POWER: edited"):
        sweep()
    with pytest.warns(UserWarning, match="edit to strategy bold.*replaced"):
        second = sweep(redo_outdated=True).runs
    assert computed == {("bold", 0)} and list(first["rmse_final"] == second["rmse_final"]) == [1, 0]

    (tmp_path / "mine.py").write_text("raise SystemExit")  # results never load code
    pd.testing.assert_frame_equal(js.SweepResult.load("out").runs, second)
    pd.testing.assert_frame_equal(js.SweepResult.load(tmp_path.glob("out/replaced/*")).runs, first)


def test_a_constant_changed_in_this_process_is_traced_again(monkeypatch):
    from jaxsample.io.programs import program

    monkeypatch.setattr(program, "forget", lambda: forgotten.append(True))  # others need them
    forgotten, power = [], [1]

    def bold(c):
        return c.std * c.distance ** power[0]

    for power[0] in (1, 1, 2):
        Request.of(UserCode(), "hump_two", bold)
        assert len(forgotten) == power[0] - 1


@pytest.mark.quick
@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the fixture has 3.11's bytecode")
def test_a_criterion_stored_in_version_3_resumes_unless_edited(code, tmp_path, computed):
    shutil.copytree(FIXTURES / "sweep_v3_own", "out")
    source = "POWER = 2\ndef bold(c):\n    return c.std * c.distance**POWER\n"
    (tmp_path / "old.py").write_text(source)
    assert len(js.sweep("hump_two", "old.py:bold", out="out", **SMALL).runs) == 1 and not computed
    for edit in (source.replace("2", "3"), source.replace("std", "mean")):
        (tmp_path / "old.py").write_text(edit)
        with pytest.raises(js.InputError, match=r"strategy\.bold\.function"):
            js.sweep("hump_two", "old.py:bold", out="out", **SMALL)


@pytest.mark.quick
def test_a_study_takes_the_same_spelling(code):
    with pytest.raises(js.InputError, match="Tempered: TypeError"), runtime.own_errors_explained():
        found = runtime.with_own_methods({"strategy": "mine.py:Tempered", "surrogate": "gp"})
        raise TypeError("as if from its result")
    assert (found["strategy"].power, found["surrogate"]) == (1, "gp")
    with pytest.raises(js.InputError, match="for 2 strategies"), runtime.own_errors_explained():
        runtime.with_own_methods({"strategy": "mine.py:RIVALS"})


def test_the_command_line_with_two_workers(cli_here, tmp_path):
    lay_out(tmp_path / "my work")
    asked = ("--problems", "my work/mine.py:sim", "--strategies", "my work/mine.py:bold")
    sizes = ("--initial", 6, "--budget", 7, "--test-points", 32, "--seeds", 2, "--workers", 2)
    done = cli_here("sweep", *asked, *sizes, "--surrogate", "my work/mine.py:Flat", "--out", "out")
    assert done.returncode == 0 and "bold" in done.stdout
    calls = np.loadtxt(tmp_path / "my work/mine.py.calls")
    assert len(calls) == len(set(calls)) == 32 + 2 * 7
    trace = js.SweepResult.load(tmp_path / "out").trace("sim", "bold", 1)
    np.testing.assert_allclose(trace.y, np.sin(3 * trace.x[:, 0]))
