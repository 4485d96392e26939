import numpy as np
import pytest
from helpers import wavy

import jaxsample as js

MESH = {"levels": [0.1, 0.01], "cost": [0.1, 1]}
INPUTS = {"a": (0, 1), "mesh": MESH, "b": (0, 1)}
TEST = np.random.default_rng(0).random((200, 2))


def solver(x):
    return wavy(x[::2]) * (1 - 2 * x[1]) + 3 * x[1] * x[0]


def error(study):
    truth = np.array([solver(np.insert(x, 1, 0.01)) for x in TEST])
    return np.sqrt(np.mean((study.predict(TEST)[0] - truth) ** 2)) / truth.std()


def test_a_study_spends_its_cost_on_both_levels_and_resumes(tmp_path):
    study = js.Study(INPUTS, surrogate="kriging", path=tmp_path / "s.jsonl")
    assert study.run(solver, 20, cost=9, progress=False) == "budget"
    study = js.Study.load(tmp_path / "s.jsonl")
    assert study.run(solver, cost=9, progress=False) == "cost"
    counts = study.runs["mesh"].value_counts()
    assert study.cost == pytest.approx(9) == counts[0.01] + counts[0.1] / 10
    assert counts[0.1] > 2 * counts[0.01] and error(study) < 0.05

    coarse = np.insert(TEST, 1, 0.1, axis=1)
    np.testing.assert_allclose(study.predict(coarse)[0], list(map(solver, coarse)), atol=0.15)
    fine = np.insert(TEST, 1, 0.01, axis=1)
    np.testing.assert_array_equal(study.predict(fine), study.predict(TEST))
    assert study.emulator().mean() == pytest.approx(0.98 * (0.14327 + 0.02352) + 0.015, abs=0.01)
    study.emulator().save(tmp_path / "model.npz")
    loaded = js.Emulator.load(tmp_path / "model.npz")
    np.testing.assert_array_equal(loaded.predict(coarse), study.predict(coarse))
    with pytest.raises(js.InputError, match="not among the levels"):
        study.predict([0.5, 0.05, 0.5])

    report = study.report()
    actual, predicted, _ = (
        each[study.x[:, 1] == 0.01] for each in study.emulator().cross_validate()
    )
    assert report.accuracy["rmse"].item() == pytest.approx(
        np.sqrt(np.mean((actual - predicted) ** 2))
    )
    assert report.sensitivity.loc[("y", "mesh"), "total"] == 0


def test_a_useless_level_is_given_up():
    rng = np.random.default_rng(0)
    study = js.Study(INPUTS, surrogate="kriging")
    study.run(lambda x: solver(x) if x[1] < 0.1 else rng.normal(0, 99), cost=16, progress=False)
    assert np.sum(study.x[:, 1] == 0.01) >= 14 and error(study) < 0.15


def test_a_level_without_runs_is_taken_to_be_like_the_one_below():
    study, x = js.Study(INPUTS, surrogate="kriging"), np.insert(TEST[:30], 1, 0.1, axis=1)
    study.tell(x, y := np.array(list(map(solver, x))))
    mean, std = study.predict(TEST[:30])
    np.testing.assert_allclose(mean, y, atol=0.02)
    assert std.min() > 0.2 * y.std()
    assert {tuple(p[::2]) for p in study.ask(4)} < set(map(tuple, TEST[:30]))


@pytest.mark.quick
def test_the_first_runs_of_named_levels_are_nested_and_a_large_batch_is_mostly_cheap():
    model = {"levels": ["panel", "euler", "rans"], "cost": [1, 10, 100]}
    asked = js.Study({"model": model, "a": (0, 1), "b": (0, 1)}).ask(60, frame=True)
    first = {name: set(part["a"]) for name, part in asked[:21].groupby("model")}
    assert first["rans"] < first["euler"] <= first["panel"]
    counts = asked["model"].value_counts()
    assert counts["panel"] > 2 * counts["euler"] > 2 * counts["rans"] >= 8
    assert not asked.duplicated().any()


@pytest.mark.quick
@pytest.mark.parametrize(
    "inputs, options, message",
    [
        ({"mesh": MESH | {"cost": [1]}}, {}, "a number above 0 for each"),
        ({"mesh": MESH | {"cost": [0, 1]}}, {}, "a number above 0 for each"),
        ({"mesh": MESH | {"cost": [1, 0.1]}}, {}, "cheapest to the dearest"),
        ({"mesh": {"low": 0, "high": 1, "cost": 2}}, {}, "takes no `low`"),
        ({"mesh": {"levels": [1], "cost": [1]}}, {}, "from 2 to 5"),
        ({"steps": MESH}, {}, "only one may"),
        ({}, {"strategy": "guess"}, "GUESS cannot weigh"),
        ({}, {"candidates": [[0, 0.2, 0]]}, "not among the levels"),
        ({}, {"constraints": ["a + mesh <= 1"]}, "has the fidelity"),
    ],
)
def test_what_cannot_work_is_refused(inputs, options, message, tmp_path):
    with pytest.raises(js.InputError, match=message):
        js.Study(INPUTS | inputs, path=tmp_path / "s.jsonl", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.quick
def test_a_cost_needs_a_fidelity_and_a_result_needs_its_level():
    with pytest.raises(js.InputError, match="give a budget"):
        js.Study([(0, 1)]).run(sum, cost=5)
    with pytest.raises(js.InputError, match="would not pay"):
        js.Study(INPUTS).run(sum, cost=0.5)
    with pytest.raises(js.InputError, match="'mesh'"):
        js.Study(INPUTS).tell({"a": 0.5, "b": 0.5}, 1.0)
