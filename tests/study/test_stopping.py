"""A study stops at a target only when the true accuracy has reached it."""

import shutil

import numpy as np
import pytest
from helpers import wavy
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.metrics import r2_score

import jaxsample as js

X = np.random.default_rng(0).random((20, 2))
TEST = np.random.default_rng(1).random((4000, 2))
SQUARE = {"a": (0, 1), "b": (0, 1)}


def assert_stops_honestly(study, function, test=TEST, budget=63, must_stop=True, **options):
    stop = study.run(function, budget, target_r2=0.99, progress=False, **options)
    assert stop == "target_r2" or not must_stop
    assert stop == "budget" or r2_score(function(test.T), study.predict(test)[0]) >= 0.99


@pytest.mark.parametrize("shift", [0, 1e-4])
def test_repeats_do_not_vouch_for_each_other(shift):
    def function(x):
        return np.sin(9 * x[0]) * np.cos(7 * x[1])

    study = js.Study(SQUARE)
    for x in (X[:6], X[:6] + shift):
        study.tell(x, function(x.T))
    assert r2_score(*study.emulator().cross_validate()[:2]) < 0.5
    assert_stops_honestly(study, function, budget=30, must_stop=False)


def test_repeats_are_left_out_together():
    class Held(js.surrogates.GP):
        def fit(self, key, params, data):
            return params

    x = np.vstack([X, X[:3], X[:1]])
    study = js.Study(SQUARE, surrogate=Held(js.kernels.Matern32(length_scale=0.3)))
    study.tell(x, y := wavy(x))
    predicted = study.emulator().cross_validate()[1]
    for row, point in enumerate(x):
        rest = (x != point).any(axis=1)
        model = GaussianProcessRegressor(kernels.Matern(0.3), optimizer=None)
        expected = y.mean() + model.fit(x[rest], y[rest] - y.mean()).predict([point])
        np.testing.assert_allclose(predicted[row], expected, atol=1e-5)


@pytest.mark.parametrize("workers", [1, 3])
def test_a_widened_range_is_explored_first(workers):
    def function(x):
        return np.sin(4 * x[0]) + x[1] ** 2 + 3 * np.maximum(x[0] - 1, 0) ** 2

    study = js.Study({"a": (0, 3), "b": (0, 1)}, surrogate="structured")
    study.tell(X, function(X.T))
    assert_stops_honestly(study, function, TEST * (3, 1), workers=workers)


@pytest.mark.quick
def test_a_grid_that_misses_a_wave_is_not_believed():
    def function(x):
        return x[0] + x[1] + np.sin(4 * np.pi * x[0])

    study, grid = js.Study(SQUARE), np.mgrid[0:1:5j, 0:1:5j].reshape(2, -1).T
    study.tell(grid, function(grid.T))
    assert_stops_honestly(study, function)


@pytest.mark.filterwarnings("ignore:Run")
@pytest.mark.parametrize("seed", range(3))
def test_a_huge_corner_does_not_flatter_the_rest(seed):
    def function(x):
        return np.where((x[0] > 0.85) & (x[1] > 0.85), 1e6, wavy(x.T))

    study = js.Study(SQUARE, surrogate="structured", seed=seed)
    study.tell([1, 1], 1e6)
    assert_stops_honestly(study, function, budget=32, must_stop=False)


def test_a_confirmed_study_needs_no_more_runs_when_it_is_reopened(tmp_path):
    def feasible(x):
        return x[0] + x[1] < 1.2

    def function(x):
        return np.where(x[0] < 0.15, np.nan, wavy(x.T))

    study = js.Study(SQUARE, path=tmp_path / "study", feasible=feasible)
    assert_stops_honestly(study, function, TEST[feasible(TEST.T) & (TEST[:, 0] > 0.15)])
    assert all(map(feasible, study.x))
    twin = js.Study.load(shutil.copy(tmp_path / "study", tmp_path / "twin"), feasible=feasible)
    assert twin.run(function, 63, target_r2=0.99, progress=False) == "target_r2"
    assert twin.runs.equals(study.runs)


@pytest.mark.parametrize("size", [1e-170, 1e170])
def test_targets_hold_for_outputs_of_any_size(size):
    study = js.Study(SQUARE)
    stop = study.run(lambda x: size * wavy(x), 63, target_wrmse=0.01 * size, progress=False)
    errors = study.predict(TEST)[0] / size - wavy(TEST)
    assert stop == "target_wrmse" and np.average(errors**2, weights=abs(wavy(TEST))) < 0.01**2
