import pickle
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import central_differences, wavy
from scipy.stats import qmc
from sklearn.base import clone
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import jaxsample as js
from jaxsample.sklearn import Regressor

FIXTURES = Path(__file__).parents[1] / "fixtures"
INPUTS = {"=t$": (2, 5), "nu": {"low": 0.01, "high": 1, "log": True}}
UNIT = qmc.LatinHypercube(2, seed=0).random(40)
X = np.c_[2 + 3 * UNIT[:, 0], 0.01 * 100 ** UNIT[:, 1]]
POINTS = np.array([(2.5, 0.02), (3.3, 0.3), (4.9, 0.9)])


def simulator(x):
    return np.c_[100 + 5 * np.sin(2 * x[:, 0]) * np.log(x[:, 1]), np.cos(x[:, 0]) + x[:, 1]]


@pytest.fixture(scope="module")
def study():
    study = js.Study(INPUTS, outputs=["stress", "<b>"])
    study.tell(X, simulator(X))
    study.fail([2.0, 1.0], "no | mesh")
    return study


def test_gradients_are_in_physical_units(study):
    expected = central_differences(lambda x: study.predict(x)[0], POINTS, step=1e-3)
    np.testing.assert_allclose(study.gradient(POINTS), expected.transpose(0, 2, 1), 0.01, 1e-3)


def test_the_jax_function_can_be_embedded(study):
    mean, function = study.predict(POINTS)[0], study.emulator().function()
    # The weights are large and cancel, so two programs agree only to about 1e-6 of the spread.
    np.testing.assert_allclose(jax.jit(jax.vmap(function))(POINTS), mean, atol=1e-4)
    jacobian = jax.jit(jax.jacrev(function))(POINTS[0])
    np.testing.assert_allclose(jacobian, study.gradient(POINTS[0])[0], rtol=1e-3, atol=1e-4)
    with jax.enable_x64(False), pytest.warns(UserWarning, match="float32"):
        single = jax.jit(jax.vmap(study.emulator().function()))(X)
    assert single.dtype == np.float32
    assert np.all(np.sqrt(np.mean((single - study.y) ** 2, axis=0)) < 0.03 * study.y.std(axis=0))


def test_a_saved_emulator_predicts_the_same(study, tmp_path):
    study.emulator().save(tmp_path / "model")
    loaded = js.Emulator.load(tmp_path / "model")
    np.testing.assert_array_equal(loaded.predict(POINTS), study.predict(POINTS))
    assert (loaded.inputs, loaded.outputs) == (study.inputs, study.outputs)
    (tmp_path / "model").write_bytes(pickle.dumps(print))
    with pytest.raises(js.InputError, match="damaged"):
        js.Emulator.load(tmp_path / "model")


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("emulator_v1_*.npz")), ids=lambda p: p.stem)
@pytest.mark.quick
def test_version_1_predicts_what_it_did(path):
    expected = pd.read_csv(path.with_suffix(".csv"))
    mean, std = js.Emulator.load(path).predict(expected)
    np.testing.assert_allclose(mean, expected["mean"], atol=1e-6)
    np.testing.assert_allclose(std, expected["std"], rtol=1e-3)


def test_folds_agree_with_leave_one_out_when_each_holds_one_run():
    class WithoutClosedForm(js.surrogates.GP):
        def fit(self, key, params, data):
            return params

        def leave_one_out(self, posterior):
            return None

    class WithClosedForm(WithoutClosedForm):
        leave_one_out = js.surrogates.GP.leave_one_out

    def validated(surrogate):
        study = js.Study(INPUTS, surrogate=surrogate)
        study.tell(X[:10], simulator(X[:10]), std=0.1)
        return study.emulator().cross_validate()

    np.testing.assert_allclose(validated(WithoutClosedForm()), validated(WithClosedForm()))


@pytest.mark.quick
def test_the_report(study, tmp_path):
    report = study.report(tmp_path)
    actual, predicted, std = study.emulator().cross_validate()
    errors = actual - predicted
    np.testing.assert_allclose(report.accuracy["r2"], 1 - (errors**2).mean(0) / actual.var(0))
    np.testing.assert_allclose(report.accuracy["coverage_95"], (abs(errors) < 1.96 * std).mean(0))
    page = (tmp_path / "report.md").read_text("utf-8")
    assert r"\<b\>" in page and r"no \| mesh" in page and "40 results, 1 failed" in page
    assert "stress,'=t$," in (tmp_path / "sensitivity.csv").read_text()
    assert {p.stem for p in tmp_path.glob("*.png")} == {
        "predicted",
        "slices",
        "design",
        "sensitivity",
    }


def test_sobol_indices_of_ishigami():
    def ishigami(x):
        return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2

    study = js.Study([(-np.pi, np.pi)] * 3, surrogate="kriging")
    study.tell(x := study.ask(256), ishigami(x.T))
    first, second, joint = (1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * np.pi**8 / 22500
    expected = np.array([(first, first + joint), (second, second), (0, joint)])
    np.testing.assert_allclose(
        study.report().sensitivity, expected / (first + second + joint), atol=0.02
    )


@pytest.mark.quick
def test_the_scikit_learn_regressor():
    x, y = 1000 * UNIT, wavy(UNIT)
    assert cross_val_score(make_pipeline(StandardScaler(), Regressor()), x, y, cv=3).min() > 0.95
    model = clone(Regressor(seed=1)).fit(x, np.c_[y, -y])
    mean, std = pickle.loads(pickle.dumps(model)).predict(x, return_std=True)
    np.testing.assert_allclose(mean, np.c_[y, -y], atol=1e-3)
    assert std.shape == (40, 2)
    assert Regressor().fit(np.c_[x[:, 0], np.ones(40)], y[:, None]).predict(x).shape == (40, 1)


@pytest.mark.parametrize("function", [lambda a, b: a * b, lambda a, b: a**3 - a * b + 1e9])
def test_error_bars_allow_for_rounding(function):
    x, test = (np.random.default_rng(seed).random((n, 2)) for seed, n in [(0, 60), (1, 2000)])
    study = js.Study([(0, 1)] * 2)
    study.tell(x, function(*x.T))
    mean, std = study.predict(test)
    assert np.mean(abs(mean - function(*test.T)) <= 1.96 * std) > 0.9
    assert std.min() > 0 and np.median(std) < 1e-4


def of_size(size):
    study = js.Study([(0, 1)] * 2)
    study.tell(UNIT, size * wavy(UNIT), std=0.05 * size)
    return study


@pytest.fixture(scope="module")
def plain():
    study = of_size(1.0)
    return study.predict(UNIT), study.ask(2), study.report().sensitivity


@pytest.mark.parametrize("size", [1e-155, 1e-305, 1e200])
def test_outputs_and_noise_of_any_size(size, plain, tmp_path):
    study, (predicted, asked, sensitivity) = of_size(size), plain
    study.emulator().save(tmp_path / "model")
    for model in (study, js.Emulator.load(tmp_path / "model")):
        np.testing.assert_allclose(np.divide(model.predict(UNIT), size), predicted, 1e-6)
    np.testing.assert_allclose(study.ask(2), asked)
    np.testing.assert_allclose(study.report().sensitivity, sensitivity, atol=1e-6)
