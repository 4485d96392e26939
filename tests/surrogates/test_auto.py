"""The default surrogate and strategy, mostly through a study of two inputs."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import central_differences, samples
from scipy import special, stats
from scipy.stats import qmc
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk

import jaxsample as js
from jaxsample import phases
from jaxsample.emulator import programs
from jaxsample.emulator.training import Trainer
from jaxsample.io.programs.program import Program
from jaxsample.numerics.data import Scaling

KEY = jax.random.key(0)
TEST = np.random.default_rng(1).random((2000, 2))
DESIGN = qmc.LatinHypercube(2, rng=0).random(50)


def told(function, surrogate="auto", x=DESIGN):
    study = js.Study([(0, 1)] * 2, surrogate=surrogate)
    study.tell(x, function(x))
    return study


def error(study, function):
    return np.sqrt(np.mean((study.predict(TEST)[0] - function(TEST)) ** 2))


def side(x):
    return x[:, 1] - 0.25 - 0.6 * x[:, 0] ** 2


def jump(x):
    return np.sin(2 * x[:, 0]) + x[:, 1] + 2 * (side(x) > 0)


def kink(x):
    return 0.3 * x[:, 0] + np.abs(side(x))


def test_the_strategy_against_refitting():
    x, y = samples(12, 2)
    gp, points = js.surrogates.GP(js.kernels.Matern32(0.4)), TEST[:30]

    @jax.jit
    def scores():
        data, strategy = js.Data.of(x[:11], y[:11], capacity=16), js.strategies.Auto()
        unscaled = Scaling(jnp.zeros(()), jnp.ones(()))
        context = js.strategies.Context.of(
            gp, gp.init(KEY, data), data, unscaled, jnp.asarray(points)
        )
        memory = strategy.refit(KEY, None, context)
        context = context.replace(
            observed=phases.record(context, 11, x[11], y[11], True)
        ).condition(11)
        return strategy.scores(strategy.condition(memory, context, 11), context)

    def predict(x, y, at):
        model = GaussianProcessRegressor(sk.Matern(0.4), optimizer=None).fit(x, y)
        return model.predict(at, return_std=True)

    mean, std = np.array(
        [predict(np.delete(x, i, 0), np.delete(y, i), x[[i]]) for i in range(12)]
    ).T[0]
    squares = ((y - mean) / std) ** 2
    pull = np.linalg.norm(points[:, None] - x, axis=2) ** -4
    weights = (0.1 + pull @ squares / pull.sum(1) / squares.mean()) ** 0.75
    before = predict(x, y, points)[1] ** 2
    after = [predict(np.vstack([x, p]), np.r_[y, 0], points)[1] ** 2 for p in points]
    np.testing.assert_allclose(scores(), (before - after) @ weights, rtol=1e-5)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.sin(25 * x[:, 0]) + np.cos(17 * x[:, 1]),
        lambda x: (0.05 + x[:, 0]) ** -1.5 * (0.1 + x[:, 1]) ** 2,
        lambda x: np.sin(9 * x[:, 0] - 6 * x[:, 1]),
    ],
    ids=["sum", "power_law", "ridge"],
)
def test_structure_is_found_and_nothing_of_it_is_lost(function):
    auto = error(told(function), function)
    assert auto < error(told(function, "kriging"), function) / 4
    assert auto < 1.15 * error(told(function, "structured"), function)


def test_the_model_that_is_handed_over_goes_beyond_good_enough():
    def substrate(x):  # what an enzyme leaves, by the integrated Michaelis-Menten equation
        affinity = 0.5 + x[:, 0]
        return affinity * special.lambertw(np.exp((1 - 2 * x[:, 1]) / affinity) / affinity).real

    study, plain = told(substrate), error(told(substrate, "structured"), substrate)
    assert plain < 1e-3 * substrate(TEST).std() and error(study, substrate) < plain / 2
    mean, std = study.predict(TEST)
    assert np.mean(np.abs(mean - substrate(TEST)) < 1.96 * std) > 0.88


@pytest.mark.parametrize(
    ("function", "count", "stages"), [(kink, 50, 2), (kink, 20, 1), (lambda x: x[:, 0], 50, 1)]
)
def test_the_ensemble_is_compiled_only_where_it_is_wanted(function, count, stages):
    auto, compiled = js.surrogates.Auto(), []
    data = js.Data.of(DESIGN[:count], stats.zscore(function(DESIGN[:count])), capacity=64)
    with programs.precisely():
        params = auto.fit_in_stages(
            lambda stage: compiled.append(stage) or Program(stage),
            *(KEY, programs.init(KEY, auto, data), data),
        )
    assert len(compiled) == stages and (params.share > 0) == (stages == 2)


def test_a_refit_tries_every_start_only_while_it_is_poor():
    auto, noise = js.surrogates.Auto(), np.random.default_rng(0).normal(size=20)
    for y, fits in (noise, 1 + 4), (DESIGN[:20, 0], 1 + 1):
        data = js.Data.of(DESIGN[:20], stats.zscore(y), capacity=64)
        with programs.precisely():
            first = programs.refine(KEY, auto, programs.init(KEY, auto, data), data)
            assert programs.refine(KEY, auto, first, data).first.fits == fits


def test_nothing_is_lost_on_ripples_that_neither_model_resolves():
    def ripples(x):
        radius = np.hypot(*(x - 0.5).T)
        return np.cos(22 * radius) / (1 + 4 * radius**2)

    designs = [qmc.LatinHypercube(2, rng=seed).random(36) for seed in range(4)]
    for x in designs:
        auto, plain = (error(told(ripples, name, x), ripples) for name in ("auto", "structured"))
        assert auto < 1.1 * plain


def test_little_is_lost_on_noisy_runs():
    def smooth(x):
        return x[:, 0] + x[:, 1] ** 2

    def mean_error(surrogate):
        noises = 0.1 * np.random.default_rng(0).normal(size=(6, len(DESIGN)))
        return np.mean(
            [error(told(lambda x, e=e: smooth(x) + e, surrogate), smooth) for e in noises]
        )

    assert mean_error("auto") < 1.1 * mean_error("structured")


def test_without_a_share_it_is_structured_with_wider_bands():
    def smooth(x):
        return x[:, 0] + x[:, 1] ** 2

    (mean, std), (own_mean, own_std) = (
        told(smooth, s).predict(TEST) for s in ("auto", "structured")
    )
    np.testing.assert_allclose(mean, own_mean, atol=1e-4)
    unknowns = 7 * 2 + 13
    assert np.median(std / own_std) == pytest.approx(1 + 1.4 * unknowns / len(DESIGN), rel=0.1)


def test_a_stored_ensemble_predicts_what_it_did():
    path = Path(__file__).parents[1] / "fixtures" / "emulator_v2_auto.npz"
    expected = pd.read_csv(path.with_suffix(".csv"))
    mean, std = js.Emulator.load(path).predict(expected)
    np.testing.assert_allclose(mean, expected["mean"], atol=1e-6)
    np.testing.assert_allclose(std, expected["std"], rtol=1e-3, atol=1e-6)


def test_too_many_runs_for_the_ensemble_train_and_store_none(monkeypatch, tmp_path):
    trained = []

    def refine(key, surrogate, params, data):
        trained.append(params.second)
        return params

    monkeypatch.setattr(programs, "refine", refine)
    monkeypatch.setattr(Trainer, "errors", lambda *_: np.ones(1))
    told(kink, x=TEST[:1025]).emulator().save(tmp_path / "many.npz")
    assert trained == [None] * 3
    js.Emulator.load(tmp_path / "many.npz")


def test_a_curved_kink_is_followed_and_saved(tmp_path):
    study = told(kink)
    assert error(study, kink) < error(told(kink, "structured"), kink) / 2
    expected = central_differences(lambda x: study.predict(x)[0], TEST[:20], 1e-3)
    np.testing.assert_allclose(study.gradient(TEST[:20]), expected, atol=3e-3)
    study.emulator().save(tmp_path / "kink.npz")
    loaded = js.Emulator.load(tmp_path / "kink.npz")
    np.testing.assert_array_equal(loaded.predict(TEST), study.predict(TEST))


def test_batches_spread_along_a_jump_and_the_bands_are_wide_only_there():
    study = told(jump, x=DESIGN[:40])
    for _ in range(3):
        study.tell(batch := study.ask(8), jump(batch))
    near = batch[np.abs(side(batch)) < 0.05]
    assert len(near) >= 5 and np.ptp(near[:, 0]) > 0.5

    mean, std = study.predict(TEST)
    assert np.mean(np.abs(mean - jump(TEST)) > 1) < 0.015  # on the wrong side
    assert np.mean(np.abs(mean - jump(TEST)) < 1.96 * std) > 0.88
    distance = np.abs(side(TEST))
    assert std[distance < 0.005].mean() > 10 * std[distance > 0.1].mean()
