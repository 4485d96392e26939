"""Pickles, deep copies and the caller's `jit`, all with JAX in its default precision."""

import copy
import io
import pickle

import jax
import joblib
import numpy as np
import pytest

import jaxsample as js
from jaxsample.sklearn import Regressor

X = np.random.default_rng(0).random((20, 2))
Y = X[:, 0] + X[:, 1] ** 2
POINTS = np.array([(0.5, 0.5), (0.1, 0.9)])


@pytest.fixture(autouse=True)
def default_precision():
    with jax.enable_x64(False):
        yield


def through_joblib(thing):
    joblib.dump(thing, file := io.BytesIO())
    return joblib.load(io.BytesIO(file.getvalue()))


def pickled(thing):
    return pickle.loads(pickle.dumps(thing))


def told(**settings):
    study = js.Study({"a": (0, 1), "b": (0, 1)}, **settings)
    study.tell(X, Y)
    return study


@pytest.mark.parametrize("copied", [pickled, copy.deepcopy, through_joblib])
def test_copies_are_exact(copied):
    study, regressor = told(), Regressor().fit(X, Y)
    study.ask()
    expected, regressed = study.predict(POINTS), regressor.predict(POINTS, return_std=True)
    np.testing.assert_allclose(expected[0], [0.75, 0.91], atol=1e-4)
    np.testing.assert_array_equal(copied(study.emulator()).predict(POINTS), expected)
    np.testing.assert_array_equal(copied(regressor).predict(POINTS, return_std=True), regressed)
    twin = copied(study)
    np.testing.assert_array_equal(twin.predict(POINTS), expected)
    np.testing.assert_array_equal(twin.ask(2), study.ask(2))
    assert twin.runs.equals(study.runs)


def test_a_pickled_study_keeps_its_file_and_a_deep_copy_leaves_it_alone(tmp_path):
    study = told(path=tmp_path / "study")
    copy.deepcopy(study).tell([0.2, 0.2], 0.24)
    assert len(study.y) == 20
    pickled(study).tell([0.2, 0.2], 0.24)
    assert len(js.Study.load(tmp_path / "study").y) == len(study.y) == 21
    content = pickle.dumps(study)
    (tmp_path / "study").unlink()
    with pytest.warns(UserWarning, match="in memory only"):
        assert len(pickle.loads(content).y) == 21


def test_a_first_use_under_jit_leaves_no_tracer_behind():
    study = told()
    with jax.enable_x64(True):
        value = jax.jit(lambda x: study.emulator().function()(x))(POINTS[0])
    np.testing.assert_allclose([value, study.predict(POINTS)[0][0]], 0.75, atol=1e-4)
    np.testing.assert_array_equal(pickled(study).predict(POINTS), told().predict(POINTS))


def test_the_function_suits_the_precision_that_it_is_called_in():
    with jax.enable_x64(True):
        function = told().emulator().function()
    with pytest.warns(UserWarning, match="float32"):
        np.testing.assert_allclose(jax.jit(jax.vmap(function))(POINTS), [0.75, 0.91], atol=0.02)
