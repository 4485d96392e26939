"""Ask and tell. Nearly everything is in 2-D, so that the tests share compiled programs."""

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import wavy
from scipy.spatial.distance import cdist, pdist
from scipy.stats import qmc

import jaxsample as js

SQUARE = [(0, 1), (0, 1)]
DESIGN = qmc.LatinHypercube(2, seed=0).random(22)
TEST = np.random.default_rng(1).random((500, 2))


def told(x=DESIGN, y=None, inputs=SQUARE, **settings):
    study = js.Study(inputs, **settings)
    study.tell(x, wavy(x) if y is None else y)
    return study


def step(study, function, times):
    for _ in range(times):
        x = study.ask()
        study.tell(x, function(x))


def test_ask_and_tell_learn_in_physical_units():
    def simulator(x):
        return 300 + 40 * wavy(np.c_[(x[:, 0] - 2) / 3, np.log10(x[:, 1]) / 4 + 1])

    with jax.enable_x64(False):  # the study's precision is its own
        study = js.Study({"t": (2, 5), "nu": {"low": 1e-4, "high": 1, "log": True}})
        step(study, simulator, 40)
        points = np.c_[2 + 3 * TEST[:, 0], 1e-4 ** TEST[:, 1]]
        mean, std = study.predict(points)
    assert mean.shape == std.shape == (500,) and mean.dtype == np.float64
    assert np.sqrt(np.mean((mean - simulator(points)) ** 2)) < 0.01 * simulator(points).std()
    assert np.mean(abs(mean - simulator(points)) < 3 * std) > 0.9
    assert list(study.runs.columns) == ["t", "nu", "y", "status", "reason"]
    assert 0.3 < np.mean(study.x[:, 1] < 0.01) < 0.7


def test_a_batch_maximises_the_variance_left_by_its_earlier_points():
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    held = js.surrogates.GP(length_scale_bounds=(0.3, 0.3))
    batch = told(strategy="mmse", surrogate=held).ask(5)
    for count, pick in enumerate(batch):
        x = np.vstack([DESIGN, batch[:count]])
        model = GaussianProcessRegressor(kernels.Matern(0.3), optimizer=None).fit(x, x[:, 0])
        std = model.predict(np.vstack([pick, TEST]), return_std=True)[1]
        assert std[0] > 0.98 * std.max()


def test_results_settle_their_pending_points_in_any_order_and_rounded():
    study = js.Study({"a": (0, 1), "b": (0, 1)}, outputs="z")
    x = study.ask(4)
    study.tell(x[[3, 0]].round(4), [3.0, 0.0])
    study.tell(pd.DataFrame({"note": ["old"], "b": [0.25], "a": [0.5]}), {"z": [7.0]})
    study.cancel(x[1])
    np.testing.assert_array_equal(study.pending, x[[2]])
    np.testing.assert_array_equal(study.x, [*x[[0, 3]].round(4), (0.5, 0.25)])
    np.testing.assert_array_equal(study.y, [0, 3, 7])


def test_the_order_of_earlier_data_does_not_matter():
    np.testing.assert_array_equal(told().ask(2), told(DESIGN[::-1]).ask(2))
    np.testing.assert_allclose(told().predict(TEST), told(DESIGN[::-1]).predict(TEST), atol=1e-5)


def test_proposals_are_feasible():
    def inside(x):
        return np.hypot(*(x - 0.5)) < 0.3

    study = js.Study(SQUARE, "mmse", feasible=inside, initial=8)
    step(study, wavy, 16)
    assert all(map(inside, np.vstack([study.x, study.ask(3)])))
    with pytest.raises(js.Exhausted, match="Check `feasible`"):
        js.Study(SQUARE, feasible=lambda x: False).ask()


def test_each_of_several_outputs_is_learnt_and_steers():
    def outputs(x):
        return np.c_[1e6 * x[:, 1], 1e-6 * np.exp(-20 * np.sum((x - 0.25) ** 2, axis=1))]

    study = told(y=outputs(DESIGN))
    assert not np.array_equal(study.ask(3), told(y=outputs(DESIGN)[:, 0]).ask(3))
    study.tell(study.pending, outputs(study.pending))
    step(study, outputs, 25)
    mean, std = study.predict(TEST)
    assert mean.shape == std.shape == (500, 2) and study.outputs == ("y0", "y1")
    assert np.all((mean - outputs(TEST)).std(axis=0) < 0.05 * outputs(TEST).std(axis=0))


def test_noise_is_found_in_the_data_or_given():
    x = qmc.LatinHypercube(2, seed=0).random(60)
    y = wavy(x) + np.random.default_rng(0).normal(0, 0.1, 60)
    known = js.Study(SQUARE, noise=False)
    known.tell(x, y, std=0.1)
    for study in (told(x, y), known):
        assert np.std(study.predict(x)[0] - wavy(x)) < 0.07
    np.testing.assert_allclose(told(x, y, noise=False).predict(x)[0], y, atol=1e-3)
    np.testing.assert_allclose(told(x).predict(x)[0], wavy(x), atol=1e-3)


def test_proposals_avoid_a_region_that_keeps_failing():
    study = js.Study(SQUARE)
    step(study, lambda x: np.where(x[:, 0] > 0.6, np.nan, wavy(x)), 60)
    failed = (study.runs["status"] == "failed").to_numpy()
    assert failed[20:].mean() < 0.2  # the region is 40% of the square
    assert study.runs["reason"][failed].str.contains("nan").all()
    safe = TEST[TEST[:, 0] < 0.5]
    np.testing.assert_allclose(study.predict(safe)[0], wavy(safe), atol=0.02)


@pytest.mark.parametrize("count", [1, 22])
@pytest.mark.parametrize("value", [0.0, 0.1, -3e9])
def test_one_observation_or_equal_outputs(count, value):
    study = told(DESIGN[:count], np.full(count, value), initial=1)
    mean, std = study.predict(TEST)
    np.testing.assert_allclose(mean, value)
    assert np.all(np.isfinite(std) & (std > 0))
    step(study, lambda x: value, 8)
    assert cdist(study.x[count:], study.x)[:, :count].min() > 0.1 < pdist(study.x[count:]).min()


@pytest.mark.parametrize("noise", ["auto", False])
@pytest.mark.parametrize("gap", [0, 1e-9])
@pytest.mark.parametrize("difference", [0, 0.2])
def test_repeated_points(noise, gap, difference):
    x = np.vstack([DESIGN, DESIGN[:2] + gap])
    study = told(x, np.r_[wavy(DESIGN), wavy(DESIGN[:2]) + difference], noise=noise)
    mean, std = study.predict(np.vstack([DESIGN[:2], TEST]))
    np.testing.assert_allclose(mean[:2], wavy(DESIGN[:2]) + difference / 2, atol=difference + 1e-3)
    assert np.std(mean[2:] - wavy(TEST)) < 0.2 * wavy(TEST).std()
    assert np.isfinite(std).all() and cdist(study.ask(2), x).min() > 0.01


@pytest.fixture(scope="module")
def plain():
    study = told()
    return study.ask(4), study.predict(TEST)


@pytest.mark.parametrize(
    ("scale", "offset", "origin"),
    [(1e-12, 0, 0), (1e12, 0, 0), (1, 1e9, 0), (1, 0, 1e6), (1e200, 0, 0)],
)
def test_units_change_nothing(scale, offset, origin, plain):
    asked, (plain_mean, plain_std) = plain
    study = told(DESIGN + origin, offset + scale * wavy(DESIGN), [(origin, origin + 1)] * 2)
    np.testing.assert_allclose(study.ask(4) - origin, asked, atol=1e-8)
    mean, std = study.predict(TEST + origin)
    np.testing.assert_allclose((mean - offset) / scale, plain_mean, atol=1e-3)
    np.testing.assert_allclose(std / scale, plain_std, rtol=0.02)


def test_a_small_integer_space_is_exhausted_without_repeats():
    inputs = {
        "a": {"low": 0, "high": 3, "integer": True},
        "b": {"low": 1, "high": 4, "integer": True, "log": True},
    }
    study = js.Study(inputs, "mmse", initial=4, feasible=lambda x: x[0] != x[1])
    step(study, wavy, 11)
    with pytest.raises(js.Exhausted, match="exhausted: 2 of its 16"):
        study.ask(3)
    assert study.run(wavy, budget=50, progress=False) == "exhausted"
    assert sorted(map(tuple, study.x)) == [(a, b) for a in range(4) for b in range(1, 5) if a != b]


def test_the_deviation_at_the_data_is_small_and_never_nan():
    std = told(y=DESIGN.sum(axis=1)).predict(DESIGN)[1]
    assert np.all((std >= 0) & (std < 1e-3))


def test_a_collapsed_length_scale_still_explores():
    collapsed = js.surrogates.GP(length_scale_bounds=(1e-6, 1e-6))
    study = told(strategy="mmse", surrogate=collapsed)
    assert np.isfinite(study.predict(TEST)).all()
    assert cdist(study.ask(), DESIGN).min() > 0.95 * cdist(TEST, DESIGN).min(axis=1).max()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[0.5, 0.5], [0.5, 1.2]], [1, 2]), r"Point 1, input 'x1': 1.2 is outside \[0.0, 1.0\]"),
        (([0.5, np.nan], 1), "nan is not finite"),
        (([[0.1, 0.1], [0.2, 0.2]], [1, np.inf]), "Point 1 has the output inf"),
        (([[0.1, 0.1], [0.2, 0.2]], [1, 2, 3]), r"shape \(3,\) for 2 points"),
        (([0.1, 0.2, 0.3], 1), r"shape \(3,\)"),
        (([0.1, 0.2], [1, 2]), "2 values per point"),
        (([0.1, 0.2], "high"), "real numbers"),
        (([0.1, 0.2], 1j), "real numbers"),
        (([0.1, 0.2], 1, -1), "std is -1"),
    ],
)
def test_a_rejected_tell_changes_nothing(tmp_path, arguments, message):
    study = told(path=tmp_path / "study")
    before = (tmp_path / "study").read_bytes()
    with pytest.raises(js.InputError, match=message):
        study.tell(*arguments)
    assert len(study.runs) == 22 and (tmp_path / "study").read_bytes() == before


def test_hundreds_of_steps_compile_and_keep_no_more_than_a_few(compilations):
    study = js.Study([(0, 1)], "mmse", "gp")
    step(study, wavy, 135)
    assert compilations.count("jit(refine)") <= 3  # one per capacity
    step(study, wavy, 15)
    compilations.clear()
    arrays = len(jax.live_arrays())
    step(study, wavy, 55)
    assert not compilations
    assert len(jax.live_arrays()) <= arrays


def test_limits():
    study = told(np.random.default_rng(0).random((5001, 2)))
    with pytest.raises(js.InputError, match="at most 5,000"):
        study.predict(TEST)
    with pytest.raises(js.InputError, match="at most 1000"):
        study.ask(1001)
    with pytest.raises(js.InputError, match="no results"):
        js.Study(SQUARE).predict(TEST)
