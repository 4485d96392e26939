from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from exported import in_c, in_numpy
from helpers import samples

import jaxsample as js

SAVED = Path(__file__).parents[1] / "fixtures/emulator_v1_kriging.npz"
MINE = """
import jaxsample as js

class Unfitted(js.surrogates.GP):
    def fit(self, key, params, data):
        return params
"""


def test_a_saved_emulator_is_exported_in_both_languages(cli_here, tmp_path):
    done = cli_here("export", SAVED, "-o", "model.py", "--out", "model.c")
    assert (done.returncode, done.stdout, done.stderr) == (0, "Wrote model.py\nWrote model.c\n", "")
    table = pd.read_csv(SAVED.with_suffix(".csv"))
    mean, std = in_numpy(tmp_path / "model.py", table)
    np.testing.assert_allclose(mean, table["mean"], atol=1e-6)
    np.testing.assert_allclose(std, table["std"], rtol=1e-3)
    means, _ = in_c(tmp_path / "model.c", table.iloc[:, :-2], 1)
    np.testing.assert_allclose(means[:, 0], table["mean"], atol=1e-6)


def test_a_journal_and_a_table_give_the_model_of_their_study(cli_here, tmp_path):
    (x, y), mine = samples(12, 2), {}
    (tmp_path / "mine.py").write_text(MINE)
    exec(MINE, mine)
    journal, table = tmp_path / "study.jsonl", tmp_path / "runs.csv"
    study = js.Study({"a": (0, 1), "b": (0, 1)}, surrogate=mine["Unfitted"](), path=journal)
    study.tell(x, y)
    (tmp_path / "space.toml").write_text('outputs = ["y"]\n[inputs]\na = [0, 1]\nb = [0, 1]\n')
    pd.DataFrame(np.c_[x, y], columns=["a", "b", "y"]).to_csv(table, index=False)
    stored = journal.read_bytes(), table.read_bytes()

    for number, sources in enumerate([[journal], ["space.toml", table]]):
        done = cli_here("export", *sources, f"{number}.py", "--surrogate", "mine.py:Unfitted")
        assert done.returncode == 0, done.stderr
        found = in_numpy(tmp_path / f"{number}.py", x**2)
        np.testing.assert_allclose(found, study.predict(x**2), atol=1e-8)
    assert stored == (journal.read_bytes(), table.read_bytes())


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
        ("study.jsonl model.py --surrogate gp", "leave out --surrogate"),
        ("model.npz model.py", "Cannot read model.npz"),
        ("study.jsonl model.py", "Cannot read study.jsonl"),
    ],
)
@pytest.mark.quick
def test_mistakes_are_explained(words, message, cli_here, tmp_path):
    done = cli_here("export", *words.split())
    assert done.returncode == 2 and message in done.stderr
    assert not list(tmp_path.iterdir())
