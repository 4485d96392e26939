import logging
import sys
import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import central_differences

import jaxsample as js
from jaxsample.spaces.outputs import Outputs
from jaxsample.spaces.runs import Run
from jaxsample.spaces.space import Space
from jaxsample.study import contradictions

INPUTS = {"span": (2, 6), "load": {"low": 10, "high": 1000, "log": True}}
BLIND = {"strategy": "farthest", "surrogate": "kriging"}


def sag(x, xp=np):
    return xp.exp(xp.sin(x[..., 0]) * xp.log(x[..., 1]) / 4)


def slope(x):
    return central_differences(sag, np.atleast_2d(x)).reshape(np.shape(x))


def points(count, seed=0):
    unit = np.random.default_rng(seed).random((count, 2))
    return np.c_[2 + 4 * unit[:, 0], 10 * 100 ** unit[:, 1]]


def recorded(study):
    return study.runs.filter(like="/").to_numpy()


def test_gradients_in_the_users_units_are_learnt_from_and_stored(tmp_path):
    options = {"strategy": "guess", "surrogate": "kriging", "outputs": {"sag": {"log": True}}}
    study, x, test = (
        js.Study(INPUTS, path=tmp_path / "s.jsonl", **options),
        points(14),
        points(99, 1),
    )
    gradient = slope(x)
    gradient[0], gradient[1, 0] = np.nan, np.nan
    with warnings.catch_warnings(action="error"):
        study.tell(x, sag(x), gradient=gradient)
        mean, std = study.predict(test)
    np.testing.assert_allclose(study.gradient(x[2:]), gradient[2:], rtol=1e-3, atol=1e-6)
    assert np.sqrt(np.mean((mean / sag(test) - 1) ** 2)) < 0.02
    assert np.mean(np.abs(mean - sag(test)) < 2 * std) > 0.8
    assert study.report().accuracy["r2"].item() < 1 - 1e-6  # a run's gradient is held out with it

    study.emulator().save(tmp_path / "model.npz")
    reopened = js.Study.load(tmp_path / "s.jsonl")
    np.testing.assert_array_equal(recorded(reopened), gradient)
    for model in (reopened, js.Emulator.load(tmp_path / "model.npz")):
        np.testing.assert_array_equal(model.predict(test), (mean, std))
    batch = js.Study.load(tmp_path / "s.jsonl").ask(3)
    unit = np.c_[batch[:, 0] / 4, np.log10(batch[:, 1]) / 2]
    assert np.linalg.norm(unit - np.roll(unit, 1, axis=0), axis=1).min() > 0.1


@pytest.mark.quick
def test_the_ways_to_tell_a_gradient():
    inputs = {"a": (0, 1), "g": 9.81, "alloy": {"levels": ["steel", "brass"]}, "b": (0, 1)}
    x, expected = [[0.1, 9.81, "steel", 0.2], [0.3, 9.81, "brass", 0.4]], [[1, 2], [3, np.nan]]
    for gradient in (
        [[1, 0, 0, 2], [3, 0, 0, np.inf]],
        [[1, 2], [3, None]],
        {"b": [2, np.nan], "a": [1, 3]},
        [{"a": 1, "b": 2}, {"a": 3}],
        pd.DataFrame({"dy/db": [2, None], "dy_da": [1, 3], "note": "fine"}),
        {"y": [[1, 2], [3, np.nan]]},
    ):
        (study := js.Study(inputs)).tell(x, [5, 6], gradient=gradient)
        np.testing.assert_array_equal(recorded(study), expected)

    study = js.Study([(0, 1)] * 3, outputs=["lift", "drag"])
    study.tell([0.5] * 3, [1, 2], gradient=[[1, 2, 3], [4, 5, 6]])
    assert study.runs.loc[0, "ddrag/dx0"] == 4
    with pytest.raises(js.InputError, match=r"shape \(3, 2\); give \(1, 2, 3\)"):
        study.tell([0.6] * 3, [1, 2], gradient=np.ones((3, 2)))
    assert len(study.y) == 1


@pytest.mark.parametrize(
    "simulator, gradient",
    [
        (lambda x: (sag(x), slope(x)), False),
        (lambda x: {"y": sag(x), "gradient": slope(x)}, True),
        (
            lambda x: dict(zip(["y", "dy/dspan", "dy/dload"], [sag(x), *slope(x)], strict=True)),
            False,
        ),
        (sag, slope),
        (lambda x: sag(x, jnp), "autodiff"),
    ],
)
def test_the_ways_for_a_simulator_to_give_one(simulator, gradient):
    study = js.Study(INPUTS, outputs="y", **BLIND)
    study.run(simulator, 3, gradient=gradient, workers=2, progress=False)
    np.testing.assert_allclose(recorded(study), slope(study.x), rtol=1e-5)
    np.testing.assert_allclose(study.y, sag(study.x))


@pytest.mark.parametrize("returned", [(1.0, [1, 2, 3]), (1.0, None), 1.0, (1.0, [np.nan] * 2)])
def test_a_gradient_that_is_amiss_loses_no_result(returned):
    study = js.Study(INPUTS, **BLIND)
    study.run(lambda x: returned, 2, gradient=True, progress=False)
    assert study.y.tolist() == [1, 1] and not recorded(study).size


@pytest.mark.quick
@pytest.mark.parametrize(
    "inputs, options, gradient, message",
    [
        (INPUTS, {"surrogate": "pnn"}, True, "PNN cannot use gradients"),
        (INPUTS, {}, "autodiff", "JAX cannot differentiate"),
        (INPUTS, {}, "adjoint", "give True, 'autodiff'"),
    ],
)
def test_what_cannot_work_is_refused_before_a_run(inputs, options, gradient, message):
    study = js.Study(inputs, **options)
    with pytest.raises(js.InputError, match=message):
        study.run(lambda x: np.sin(np.asarray(x)), 9, gradient=gradient)
    assert study.runs.empty


@pytest.mark.quick
@pytest.mark.parametrize(
    "factors, message, kept",
    [
        ([-1, -1], "'span', 'load' contradict.*wrong sign", []),
        ([1, 1000], r"along 'load' contradict.*times too large", [0]),
        ([np.pi / 180, 1], r"along 'span' contradict.*times too small", [1]),
        ([0, 0], "do not explain the changes", []),
    ],
)
def test_a_wrong_sign_or_unit_is_warned_of_and_not_used(factors, message, kept):
    study, x = js.Study(INPUTS), points(30)
    with pytest.warns(UserWarning, match=message):
        study.tell(x, sag(x), gradient=slope(x) * factors)
    used = np.array([run.slopes()[0] for run in study._modelled(study._ledger.runs())])
    assert np.flatnonzero(~np.isnan(used).all(axis=0)).tolist() == kept
    np.testing.assert_array_equal(recorded(study), slope(x) * factors)


@pytest.mark.quick
def test_true_gradients_are_seldom_doubted_however_rough_the_function():
    rng, doubted = np.random.default_rng(0), 0
    for _ in range(150):
        dim, count = rng.integers(1, 7), rng.integers(6, 60)
        waves, x = (
            rng.normal(size=(3, dim)) * 3 ** rng.uniform(0, 3, (3, 1)),
            rng.random((count, dim)),
        )
        shape = rng.choice([np.sin, np.tanh, np.abs, lambda t: np.exp(-(t**2))])

        def function(x, waves=waves, shape=shape):
            return shape((x - 0.5) @ waves.T).sum(axis=1) + x[:, 0]

        rows = zip(x.tolist(), function(x), central_differences(function, x).tolist(), strict=True)
        runs = [Run(tuple(at), "ok", (y,), gradient=tuple(g)) for at, y, g in rows]
        doubted += bool(contradictions.find(Space.of([(0, 1)] * dim), Outputs(["y"]), runs))
    assert doubted <= 1


def test_a_table_has_them_as_columns_and_a_solver_fills_those_in(cli, tmp_path, caplog):
    (tmp_path / "space.toml").write_text('outputs = ["y"]\n[inputs]\na = [0, 1]\nb = [0, 1]\n')
    (tmp_path / "runs.csv").write_text("a,b,y,dy/db\n0.5,0.5,0.25,n/a\n0.2,0.5,0.1,0.2\n")
    (tmp_path / "solver.py").write_text(
        "import sys\na, b = map(float, sys.argv[1:])\n"
        "print(f'y = {a * b}\\ndy/da = {b}\\ndy/db = {a if a > 0.5 else \"*****\"}')"
    )
    command = ["space.toml", "runs.csv", "--budget", 6, "--gradient", "--quiet"]
    done = cli("run", *command, "--", sys.executable, "solver.py", "{a}", "{b}")
    assert "6 results and 0 failures" in done.stdout, done.stderr
    table = pd.read_csv(tmp_path / "runs.csv")
    new = table[2:]
    np.testing.assert_allclose(new[["y", "dy/da"]], np.c_[new.a * new.b, new.b])
    np.testing.assert_allclose(new["dy/db"], new.a.where(new.a > 0.5))

    study = js.Study({"a": (0, 1), "b": (0, 1)}, outputs="y")
    study.tell_table(tmp_path / "runs.csv")
    table.loc[0, "dy/da"] = 0.5
    table.to_csv(tmp_path / "runs.csv", index=False)
    with caplog.at_level(logging.WARNING):
        study.tell_table(tmp_path / "runs.csv")
    np.testing.assert_allclose(recorded(study), table[["dy/da", "dy/db"]])
