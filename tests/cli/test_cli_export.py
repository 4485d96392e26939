from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from exported import in_c, in_numpy
from helpers import samples
from typer.testing import CliRunner

import jaxsample as js
from jaxsample.cli import app, runtime

SAVED = Path(__file__).parents[1] / "fixtures/emulator_v1_kriging.npz"


@pytest.fixture
def export(tmp_path, monkeypatch):
    """The command in this process, which has compiled what it needs."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(runtime, "configure", lambda: None)
    return lambda *words: CliRunner().invoke(app, ["export", *words], catch_exceptions=False)


def test_a_saved_emulator_is_exported_in_both_languages(cli, tmp_path):
    done = cli("export", SAVED, "-o", "model.py", "--out", "model.c")
    assert (done.returncode, done.stdout, done.stderr) == (0, "Wrote model.py\nWrote model.c\n", "")
    table = pd.read_csv(SAVED.with_suffix(".csv"))
    mean, std = in_numpy(tmp_path / "model.py", table)
    np.testing.assert_allclose(mean, table["mean"], atol=1e-6)
    np.testing.assert_allclose(std, table["std"], rtol=1e-3)
    means, _ = in_c(tmp_path / "model.c", table.iloc[:, :-2], 1)
    np.testing.assert_allclose(means[:, 0], table["mean"], atol=1e-6)


def test_a_journal_and_a_table_give_the_model_of_their_study(export):
    x, y = samples(12, 2)
    study = js.Study({"a": (0, 1), "b": (0, 1)}, surrogate="gp", seed=3, path="study.jsonl")
    study.tell(x, y)
    Path("space.toml").write_text('outputs = ["y"]\n[inputs]\na = [0, 1]\nb = [0, 1]\n')
    pd.DataFrame(np.c_[x, y], columns=["a", "b", "y"]).to_csv("runs.csv", index=False)
    stored = Path("study.jsonl").read_bytes(), Path("runs.csv").read_bytes()

    export("study.jsonl", "journal.py")
    export("space.toml", "runs.csv", "table.py", "--surrogate", "gp", "--seed", "3")
    for name in ("journal.py", "table.py"):
        np.testing.assert_allclose(in_numpy(name, x**2), study.predict(x**2), atol=1e-8)
    assert stored == (Path("study.jsonl").read_bytes(), Path("runs.csv").read_bytes())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("study.jsonl", "Name a file to write"),
        ("study.jsonl model.f90", "Name a file to write"),
        ("study.jsonl -o model.f90", "end its name in .py"),
        ("study.jsonl no/model.c", "does not exist"),
        ("space.toml model.py", "the space and then its table"),
        ("runs.csv model.py", "the space and then its table"),
        ("model.npz runs.csv model.py", "runs.csv is one file too many"),
        ("model.npz model.py --no-noise", "leave out --noise"),
        ("model.npz model.py", "Cannot read model.npz"),
        ("study.jsonl model.py", "Cannot read study.jsonl"),
    ],
)
@pytest.mark.quick
def test_mistakes_are_explained(words, message, export, tmp_path):
    with pytest.raises(js.InputError, match=message):
        export(*words.split())
    assert not list(tmp_path.iterdir())
