"""Studies in spaces other than a box. Models have two coordinates, to share compiled programs."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import central_differences, wavy
from scipy import stats
from scipy.spatial import KDTree
from scipy.stats import qmc

import jaxsample as js
from jaxsample.emulator import embedding
from jaxsample.spaces.space import Space

SQUARE = {"a": (0, 1), "b": (0, 1)}
DESIGN = qmc.LatinHypercube(2, seed=0).random(30)
TEST = np.random.default_rng(1).random((500, 2))
QUIET = {"progress": False}


def cheap(inputs, **settings):
    return js.Study(inputs, surrogate="kriging", **settings)


def hole(x, probes):
    return KDTree(x).query(probes)[0].max()


@pytest.mark.parametrize(("count", "dim", "told"), [(200, 2, 0), (60, 2, 5), (100, 6, 0)])
def test_a_large_batch_leaves_smaller_holes_than_an_optimised_hypercube(count, dim, told):
    study, probes = js.Study([(0, 1)] * dim), np.random.default_rng(0).random((10_000, dim))
    study.tell(probes[:told], wavy(probes[:told]))
    x = study.ask(count)
    rival = qmc.LatinHypercube(dim, optimization="random-cd", rng=0).random(count + told)
    assert hole(np.vstack([study.x, x]), probes) < 0.95 * hole(rival, probes)
    assert np.all(np.arange(count) == np.sort(x * count, axis=0).astype(int).T)


@pytest.mark.quick
def test_designs_follow_distributions_levels_and_steps():
    inputs = {"load": stats.lognorm(0.8), "alloy": {"levels": list("abcd")}, "g": 9.81}
    frame = js.Study(inputs | {"t": {"low": 1, "high": 2, "step": 0.25}}).ask(100, frame=True)
    assert stats.kstest(frame["load"], inputs["load"].cdf).statistic < 0.011
    assert frame["alloy"].value_counts().to_dict() == dict.fromkeys("abcd", 25)
    assert frame["t"].value_counts().to_dict() == dict.fromkeys([1, 1.25, 1.5, 1.75, 2], 20)
    assert (frame["g"] == 9.81).all()


def test_a_fixed_input_changes_no_prediction():
    plain, study = cheap(SQUARE), cheap({"a": (0, 1), "g": 9.81, "b": (0, 1)})
    plain.tell(DESIGN, wavy(DESIGN))
    study.tell(pd.DataFrame(DESIGN, columns=["a", "b"]), wavy(DESIGN))
    np.testing.assert_array_equal(study.predict(TEST), plain.predict(TEST))
    np.testing.assert_array_equal(study.gradient(TEST), np.insert(plain.gradient(TEST), 1, 0, 1))
    assert study.ask()[0, 1] == 9.81
    with pytest.raises(js.InputError, match="fixed value"):
        study.predict([0.5, 1.62, 0.5])


def test_the_likelihood_of_levels_has_the_right_gradient():
    rng = np.random.default_rng(0)
    levels = [rng.integers(4, size=30), rng.integers(3, size=30)]
    model = embedding._Model(
        rng.random((30, 4)), np.array([0, 1, 1, 2]), levels, [4, 3], wavy(DESIGN)
    )
    vector = rng.normal(-1, 0.5, 1 + 3 + 2 * 7)
    expected = central_differences(lambda v: np.array([model.loss(v[0])[0]]), vector[None])
    np.testing.assert_allclose(model.loss(vector)[1], expected[0], rtol=1e-5, atol=1e-5)


def test_levels_that_behave_alike_are_placed_together():
    space = Space.of({"t": (0, 1), "alloy": {"levels": list("abcde")}})
    x = space.spread(qmc.LatinHypercube(2, seed=0).random(50))
    y = np.sin(6 * x[:, 0] + np.array([0, 2, 0.05, 2.05, 4])[x[:, 1].astype(int)])
    places = np.array(embedding.learn(space.transform_for(x), x, y, seed=0).parts[1].places)
    assert list(KDTree(places).query(places[:4], 2)[1][:, 1]) == [2, 3, 0, 1]


def test_no_correlation_is_read_into_noise():
    space = Space.of({"t": (0, 1), "alloy": {"levels": list("abcdefghijkl")}})
    x = space.spread(qmc.LatinHypercube(2, seed=0).random(48))
    y = np.random.default_rng(0).normal(size=48)
    assert embedding.learn(space.transform_for(x), x, y, seed=0) == space.transform_for(x)


def test_runs_with_one_level_inform_another(tmp_path):
    def simulator(t, alloy):
        return np.sin(7 * t + alloy.map({"steel": 0, "brass": 2, "iron": 0.02}))

    study = js.Study(
        {"t": (0, 1), "alloy": {"levels": ["steel", "brass", "iron", "tin"]}}, "mmse", "kriging"
    )
    t = np.r_[np.linspace(0, 1, 12), np.linspace(0, 1, 12), 0.05, 0.3, 0.5, 0.9]
    frame = pd.DataFrame({"t": t, "alloy": ["steel"] * 12 + ["brass"] * 12 + ["iron"] * 4})
    study.tell(frame, simulator(**frame))
    test = pd.DataFrame({"t": TEST[:, 0], "alloy": "iron"})
    mean, std = study.predict(test)
    np.testing.assert_allclose(mean, simulator(**test), atol=0.03)
    assert study.predict(test.assign(alloy="tin"))[1].min() > 0.3 > 5 * std.max()
    assert study.ask()[0, 1] == "tin"

    study.emulator().save(tmp_path / "model.npz")
    loaded = js.Emulator.load(tmp_path / "model.npz")
    np.testing.assert_array_equal(loaded.predict(test), (mean, std))
    value, slopes = jax.jit(jax.value_and_grad(loaded.function()))(np.array([TEST[0, 0], 2]))
    np.testing.assert_allclose(
        [value, *slopes], [mean[0], *loaded.gradient(test[:1])[0]], atol=1e-7
    )


def test_a_study_follows_its_distributions():
    def simulator(x):
        return x[0] + np.log(x[1]) + 0.2 * np.sin(x[0])

    laws = [stats.norm(2, 1.5), stats.lognorm(2)]
    study = cheap(laws)
    assert study.run(simulator, 40, target_r2=0.9999, **QUIET) == "target_r2"
    truth = simulator([law.rvs(10**6, random_state=i) for i, law in enumerate(laws)])
    emulator = study.emulator()
    assert emulator.mean() == pytest.approx(2 + 0.2 * np.sin(2) * np.exp(-(1.5**2) / 2), abs=0.01)
    shares = [0.05, 0.5, 0.99]
    np.testing.assert_allclose(emulator.quantile(shares), np.quantile(truth, shares), atol=0.05)
    assert emulator.exceedance(7) == pytest.approx(np.mean(truth > 7), rel=0.05)
    report = study.report()
    np.testing.assert_allclose(report.sensitivity["total"]["y", "x1"], 4 / truth.var(), atol=0.01)
    assert report.distribution["mean"]["y"] == emulator.mean()


@pytest.mark.parametrize("strategy", ["mmse", "random"])
def test_other_strategies_keep_to_where_the_probability_is(strategy):
    study = cheap([stats.norm(), stats.norm()], strategy=strategy)
    study.run(lambda x: wavy(x / 4), 8, **QUIET)
    assert np.median(np.linalg.norm(study.ask(12), axis=1)) < 2.8


def test_a_mixture_is_learnt_on_its_line():
    study = cheap(SQUARE, constraints=["a + b == 1", "a - 2*b <= 0"])
    study.run(wavy, 14, **QUIET)
    assert np.allclose(study.x.sum(axis=1), 1, atol=1e-12) and study.x[:, 0].max() <= 2 / 3 + 1e-12
    line = np.linspace([0, 1], [2 / 3, 1 / 3], 500)
    np.testing.assert_allclose(study.predict(line)[0], wavy(line), atol=5e-3)
    assert study.emulator().mean() == pytest.approx(wavy(line).mean(), abs=0.02)
    indices = study.report().sensitivity
    assert indices["first_order"].min() > 0.98 and indices["total"].max() < 0.01


@pytest.mark.quick
def test_a_pool_is_used_up_without_repeats(tmp_path):
    pool = pd.DataFrame(DESIGN[:14], [f"specimen {i}" for i in range(14)], ["a", "b"])
    cheap(SQUARE, path=tmp_path / "study", candidates=pd.concat([pool, pool[:3]]))
    study = js.Study.load(tmp_path / "study")
    first = study.ask(9, frame=True)
    pd.testing.assert_frame_equal(first, pool.loc[first.index])
    study.tell(first.round(3), wavy(first.to_numpy()))
    with pytest.raises(js.Exhausted, match="pool is exhausted: 5 of its 14"):
        study.ask(6)
    assert study.run(wavy, 20, **QUIET) == "exhausted"
    assert sorted(map(tuple, study.x.round(3))) == sorted(map(tuple, DESIGN[:14].round(3)))


def test_a_pool_of_a_million_rows_some_of_which_are_outside():
    rows = np.random.default_rng(0).random((10**6, 2))
    with pytest.warns(UserWarning, match="of the 1,000,000 candidates are outside"):
        study = cheap(SQUARE, candidates=rows, constraints=["a <= b"])
    study.run(wavy, 10, **QUIET)
    frame = study.ask(2, frame=True)
    np.testing.assert_array_equal(frame, rows[frame.index])
    assert np.isin(study.x[:, 0], rows[:, 0]).all() and np.all(study.x[:, 0] <= study.x[:, 1])


def test_a_logarithmic_output_is_suggested_and_then_positive(tmp_path):
    def rate(x):
        return 1e-3 * 1e3 ** wavy(x)

    plain, study = (
        cheap(SQUARE, outputs="rate"),
        cheap(SQUARE, outputs={"rate": {"log": True}}),
    )
    plain.tell(DESIGN, np.log(rate(DESIGN)))
    study.tell(DESIGN, rate(DESIGN))
    (mean, std), (log_mean, log_std) = study.predict(TEST), plain.predict(TEST)
    np.testing.assert_allclose(
        [np.log(mean), std / mean], [log_mean, log_std], rtol=1e-4, atol=1e-7
    )
    np.testing.assert_allclose(np.log(study.interval(TEST)), plain.interval(TEST), atol=1e-6)
    assert np.median(np.abs(mean / rate(TEST) - 1)) < 0.02
    np.testing.assert_allclose(study.ask(2), plain.ask(2), atol=1e-8)
    slopes = central_differences(lambda x: study.predict(x)[0], TEST[:5], 1e-4)
    np.testing.assert_allclose(study.gradient(TEST[:5]), slopes, rtol=0.01)
    np.testing.assert_allclose(study.report().accuracy, plain.report().accuracy, rtol=1e-4)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(study)).predict(TEST)[0], mean)
    study.emulator().save(tmp_path / "model.npz")
    assert js.Emulator.load(tmp_path / "model.npz").function()(TEST[0]) == pytest.approx(mean[0])

    undeclared = cheap(SQUARE, outputs="rate")
    undeclared.tell(DESIGN, rate(DESIGN))
    with pytest.warns(UserWarning, match="'rate' is positive and spans .* declare it logarithmic"):
        assert "declare it logarithmic" in repr(undeclared.report())


@pytest.mark.quick
def test_a_result_without_a_logarithm_is_kept_as_a_failure(tmp_path):
    study = js.Study(SQUARE, outputs={"rate": {"log": True}}, path=tmp_path / "study")
    with pytest.raises(js.InputError, match="must be above 0"):
        study.tell([0.5, 0.5], 0)
    with pytest.warns(UserWarning, match="not above 0 in 2 of the runs"):
        study.run(lambda x: -1.5, 2, **QUIET)
    runs = js.Study(SQUARE, outputs=["rate"], path=tmp_path / "study").runs
    assert list(runs["status"]) == ["failed"] * 2 and list(runs["rate"]) == [-1.5] * 2


@pytest.mark.quick
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"outputs": {"swing": {"size": 10**6}}}, "thin them"),
        ({"outputs": {"rate": {"lgo": True}}}, "Did you mean 'log'"),
        ({"outputs": {"rate": "log"}}, "settings such as log"),
        ({"candidates": np.empty((0, 2))}, "0 candidates"),
        ({"candidates": [[0.5, 0.5], [0.5, np.nan]]}, "Candidate 1, input 'b'"),
        ({"candidates": [[5, 5]]}, "outside the bounds"),
        ({"candidates": {"a": [0.5]}}, "no column 'b'"),
    ],
)
def test_outputs_and_pools_that_are_refused(settings, message):
    with pytest.raises(js.InputError, match=message):
        js.Study(SQUARE, **settings)


@pytest.mark.parametrize("b", [(0.2, 0.5), 0.5])
def test_narrowing_keeps_the_runs_outside_as_data(tmp_path, b):
    wide = cheap(SQUARE, path=tmp_path / "study")
    wide.tell(DESIGN[1:], wavy(DESIGN[1:]))
    js.Study({"a": (0.4, 0.7), "b": b}, path=tmp_path / "study").tell(DESIGN[0], wavy(DESIGN[0]))
    study = js.Study.load(tmp_path / "study")
    assert np.std(study.predict(TEST)[0] - wavy(TEST)) < 0.02 * wavy(TEST).std()
    x = study.ask(5)
    assert len(study.y) == 30 and np.all((x >= (0.4, np.min(b))) & (x <= (0.7, 0.5)))
    assert len(js.Study(SQUARE, path=tmp_path / "study").runs) == 35
