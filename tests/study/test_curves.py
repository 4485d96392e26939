import json
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import central_differences

import jaxsample as js

BOX, TIME = {"decay": (0, 1), "pitch": (2, 3)}, np.linspace(0, 4, 300)
SWING, LOW = {"swing": {"size": 300}}, np.array([0, 2])
X, TEST = (np.random.default_rng(seed).random((30, 2)) + LOW for seed in (0, 1))


def swing(x):
    return np.exp(-x[..., :1] * TIME) * np.cos(x[..., 1:] * TIME)


def relative(errors):
    return np.sqrt(np.mean(errors**2) / swing(TEST).var(axis=0).mean())


def test_a_curve_is_sampled_predicted_stored_and_reported(tmp_path):
    study = js.Study(BOX, surrogate="kriging", outputs=SWING, path=tmp_path / "s.jsonl")
    study.tell(X[:16], swing(X[:16]))
    assert study.run(swing, 60, target_r2=0.999, progress=False) == "target_r2"
    mean, std = study.predict(TEST)
    assert mean.shape == std.shape == (30, 300) and relative(mean - swing(TEST)) < 0.03
    assert np.mean(np.abs(mean - swing(TEST)) <= 2 * std) > 0.85
    assert np.all(mean[:, 0] == 1) and std[:, 0].max() < 1e-12
    slopes = central_differences(lambda x: study.predict(x)[0], TEST, 1e-4).swapaxes(1, 2)
    np.testing.assert_allclose(study.gradient(TEST), slopes, atol=1e-3)

    emulator = study.emulator()
    emulator.save(tmp_path / "model.npz")
    np.testing.assert_array_equal(js.Study.load(tmp_path / "s.jsonl").y, swing(study.x))
    np.testing.assert_array_equal(
        js.Emulator.load(tmp_path / "model.npz").predict(TEST), (mean, std)
    )
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(study)).predict(TEST), (mean, std))
    assert (tmp_path / "s.jsonl").stat().st_size < 20_000

    everywhere = swing(np.random.default_rng(2).random((20_000, 2)) + LOW)
    np.testing.assert_allclose(emulator.mean(), everywhere.mean(axis=0), atol=0.01)
    report = study.report()
    grid = swing(np.stack(np.meshgrid(*np.linspace([0, 2], [1, 3], 61).T), axis=-1))
    shares = [
        grid.mean(axis=other).var(axis=0).sum() / grid.var(axis=(0, 1)).sum() for other in (0, 1)
    ]
    np.testing.assert_allclose(report.sensitivity["first_order"], shares, atol=0.03)
    assert report.accuracy.index.tolist() == ["swing"] and report.accuracy["r2"].item() > 0.999


def test_a_hundred_outputs_of_any_size_and_a_curve_with_company():
    units = 10.0 ** np.linspace(-8, 8, 100)
    (study := js.Study(BOX, surrogate="kriging")).tell(X, swing(X)[:, 1::3] * units)
    assert study.outputs[99] == "y99"
    (apart := js.Study(BOX, surrogate="kriging")).tell(X, swing(X)[:, 1::30])
    errors = study.predict(TEST)[0][:, ::10] / units[::10], apart.predict(TEST)[0]
    together, each = (relative(mean - swing(TEST)[:, 1::30]) for mean in errors)
    assert together < 1.5 * each

    outputs = {"peak": {}, "swing": {"size": 300, "log": True}}
    study = js.Study(BOX, surrogate="kriging", outputs=outputs)
    study.tell(X, {"swing": np.exp(swing(X)), "peak": 1e6 * X[:, 0] ** 2})
    mean, std = study.predict(TEST)
    np.testing.assert_allclose(mean["peak"], 1e6 * TEST[:, 0] ** 2, atol=2e4)
    assert relative(np.log(mean["swing"]) - swing(TEST)) < 1.5 * each
    assert std["peak"].shape == (30,)


@pytest.mark.quick
def test_the_ways_to_tell_arrays():
    outputs, x = {"peak": {}, "map": {"size": 4}}, X[:2]
    rows = np.arange(10.0).reshape(2, 5)
    for y in (
        rows,
        {"map": rows[:, 1:].reshape(2, 2, 2), "peak": rows[:, 0]},
        [{"peak": row[0], "map": row[1:]} for row in rows],
        [(row[0], row[1:]) for row in rows],
        [[row[0], row[1:]] for row in rows],
        pd.DataFrame({"map": list(rows[:, 1:]), "peak": rows[:, 0]}),
    ):
        (study := js.Study(BOX, outputs=outputs)).tell(x, y, std={"peak": 0.1, "map": 0.2})
        np.testing.assert_array_equal(np.c_[study.y["peak"], study.y["map"]], rows)
    np.testing.assert_array_equal(study.runs["map"][1], rows[1, 1:])

    study = js.Study(BOX, outputs=SWING)
    study.tell(X[:3], [swing(X[0]), np.nan, np.where(TIME > 2, np.nan, 1)])
    assert study.runs["status"].tolist() == ["ok", "failed", "failed"]
    assert study.runs["reason"][2] == "value 150 of the output was nan"
    for wrong in (swing(X[:2]).T, swing(X[:2])[:, 1:], [1, 2]):
        with pytest.raises(js.InputError, match=r"'swing'.* has shape"):
            study.tell(X[:2], wrong)
    with pytest.raises(js.InputError, match=r"size=\(3, 4\)"):
        js.Study(BOX, outputs={"map": {"size": (3, 4)}})


@pytest.mark.quick
def test_arrays_are_as_safe_as_the_journal(tmp_path, monkeypatch):
    study = js.Study(BOX, outputs=SWING, path=(path := tmp_path / "s.jsonl"))
    study.tell(X[:3], swing(X[:3]))
    with monkeypatch.context() as patch, pytest.raises(OSError):
        patch.setattr("os.fsync", lambda _: (_ for _ in ()).throw(OSError(28, "No space left")))
        study.tell(X[3], swing(X[3]))
    assert len(js.Study.load(path).y) == len(list(tmp_path.glob("s-arrays/*"))) == 3
    with pytest.raises(js.InputError, match="holds the outputs"):
        js.Study(BOX, outputs={"swing": {"size": 299}}, path=path)

    path = path.rename(tmp_path / "renamed.jsonl")
    np.testing.assert_array_equal(js.Study.load(path).y, swing(X[:3]))
    array = tmp_path / json.loads(path.read_text().splitlines()[1])["runs"][1]["y"]
    array.write_bytes(array.read_bytes()[:-1] + b"\0")
    with pytest.raises(js.InputError, match=f"{array.name} is damaged. Line 2"):
        js.Study.load(path)


@pytest.mark.parametrize(
    "name, text",
    [
        ("-", "iteration 3\nswing = [1.5, 2,\n 3e0]\npeak = 7\n"),
        ("out.json", '{"peak": 7, "history": {"swing": [1.5, 2, 3]}}'),
        ("out.csv", "time;swing (m);peak\n0;1,5;1\n1;2;4\n2;3;7\n"),
        ("out.dat", "peak = 7\n# t u\n0.0 1.5\n0.1 2.0\n0.2 3.0D0\n"),
    ],
)
def test_a_solver_may_write_an_array_in_the_usual_ways(name, text, tmp_path):
    write = f"print({text!r}, file={'None' if name == '-' else f'open({name!r}, chr(119))'})"
    (tmp_path / "case").mkdir()
    (tmp_path / "case/run.py").write_text(write.replace("{{", "{ {"))
    study = js.Study([(0, 1)], outputs={"swing": {"size": 3}, "peak": {}}, path=tmp_path / "s")
    solver = js.Solver([sys.executable, "run.py", "{x0}"], tmp_path / "case", results=name)
    study.run(solver, 1, progress=False)
    assert study.runs["reason"][0] == ""
    assert study.y["swing"].tolist() == [[1.5, 2, 3]] and study.y["peak"] == 7


def test_a_table_names_the_file_of_each_array(cli, tmp_path):
    (tmp_path / "space.toml").write_text("outputs = { ramp = { size = 3 } }\n[inputs]\na = [0, 1]")
    (tmp_path / "runs.csv").write_text("a,ramp\n0.5,failure mode.txt\n")
    (tmp_path / "failure mode.txt").write_text("0.5\n1.0\n1.5\n")
    solver = [sys.executable, "-c", "import sys; a = float(sys.argv[1]); print(a, 2 * a, 3 * a)"]
    done = cli("run", "space.toml", "runs.csv", "--budget", 4, "--quiet", "--", *solver, "{a}")
    assert "4 results and 0 failures" in done.stdout, done.stderr
    study = js.Study({"a": (0, 1)}, outputs={"ramp": {"size": 3}})
    study.tell_table(tmp_path / "runs.csv")
    np.testing.assert_allclose(study.y, study.x * [1, 2, 3])
    assert len(study.y) == 4

    (tmp_path / "failure mode.txt").write_text("0.5\n1.0\n")
    with pytest.raises(js.InputError, match=r"row 2, column 2.*holds 2 and not 3"):
        study.tell_table(tmp_path / "runs.csv")
