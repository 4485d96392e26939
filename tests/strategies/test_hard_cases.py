"""Strategies given NaN, corners that are already sampled, and surrogates that learn noise."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import samples, wavy
from scene import GP, KEY, POINTS, RAW, X
from scipy.spatial.distance import cdist

import jaxsample as js
from jaxsample import strategies as st
from jaxsample import surrogates as su
from jaxsample.emulator import programs
from jaxsample.numerics.data import Scaling
from jaxsample.strategies.base import away_from_samples

DATA = js.Data.of(X, RAW, capacity=20)
CORNERS = np.array(list(itertools.product([0.0, 1.0], repeat=2)))


def context_of(surrogate=GP, data=DATA, points=POINTS):
    params = surrogate.init(KEY, data)
    return st.Context.of(surrogate, params, data, Scaling.of(data), jnp.asarray(points))


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1, np.nan, 4], [0.25, np.nan, 1]),
        ([np.nan] * 3, [np.nan] * 3),
        ([0, np.nan, 0], [0, np.nan, 0]),
        ([1, np.inf, 2], [0.5, np.inf, 1]),
    ],
)
def test_relative_values_keep_nan_and_are_not_spoilt_by_it(values, expected):
    context = jax.jit(context_of)(points=POINTS[:3])
    np.testing.assert_array_equal(context.relative(jnp.array(values, float)), expected)


class Lost(su.GP):
    """Its variances are sound, and whatever depends on the outputs is NaN."""

    def posterior(self, params, data):
        return super().posterior(params, data.replace(y=data.y * jnp.nan))

    def basis(self, posterior, x):
        return x * jnp.nan


@pytest.mark.parametrize(
    "strategy",
    [
        *map(st.get, ["tead", "dl_ased", "cv_voronoi", "auto", "d_optimal"]),
        st.MASA((GP, Lost())),
        st.WMVAS(),
        st.IMSE(references=16, weight=lambda x: jnp.nan),
    ],
    ids=lambda strategy: type(strategy).__name__,
)
def test_nan_is_never_turned_into_a_proposal(strategy):
    @jax.jit
    def proposal(points):
        context = context_of(Lost(constant_mean=True), points=points)
        memory = strategy.refit(KEY, strategy.init(KEY, DATA, 40), context)
        return strategy.propose(KEY, memory, context)

    # More candidates than any strategy scores.
    assert np.isnan(proposal(np.random.default_rng(0).random((2100, 2)))).all()


@pytest.mark.parametrize("design", ["lhs_corners", "grid"])
def test_dl_ased_uses_its_criterion_when_the_design_has_the_corners(design):
    def added(budget):
        result = js.sweep("branin", "dl_ased", seeds=1, initial=25, budget=budget, design=design)
        return result.trace("branin", "dl_ased", 0).x[25:28]

    # Three more samples would not have been enough for the corners; seven would.
    np.testing.assert_allclose(added(28), added(32))


def test_dl_ased_uses_its_criterion_in_a_study_told_its_corners():
    def added(budget):
        study = js.Study([(0, 1)] * 2, "dl_ased", "gp")
        study.tell(x := np.vstack([CORNERS, X[:5]]), wavy(x))
        study.run(wavy, budget, progress=False)
        return study.x[9:12]

    np.testing.assert_allclose(added(12), added(13))


def test_only_models_without_noise_claim_to_interpolate():
    exact = [su.GP(), su.Kriging(), su.Uncentred(), su.Auto(learn_noise=False)]
    noisy = [su.GP(learn_noise=True), su.Kriging(learn_noise="auto"), su.DGCN(), su.Auto()]
    assert [model.interpolates for model in exact + noisy] == [True] * 4 + [False] * 4


@pytest.mark.parametrize("surrogate", [su.Kriging(learn_noise="auto"), su.Auto()], ids=type)
def test_a_search_keeps_clear_of_the_samples_if_the_fit_finds_noise(surrogate):
    x, y = samples(60, 2)

    @jax.jit
    def is_allowed(params, data):
        context = st.Context.of(surrogate, params, data, Scaling.of(data), jnp.asarray(POINTS))
        return away_from_samples(jnp.sum, context)(x[0] + 1e-3) > -jnp.inf

    def may_come_close(y, told):
        data = js.Data.of(x, y, told, capacity=64)
        params = programs.refine(KEY, surrogate, programs.init(KEY, surrogate, data), data)
        return is_allowed(params, data)

    noise, none = np.random.default_rng(1).normal(0, 0.3, 60), np.zeros(60)
    assert may_come_close(y, none)
    assert not may_come_close(y + noise, none) and not may_come_close(y, none + 0.01)


class Clinging(st.Criterion):
    """Wants a sample again, as any criterion may where there is noise."""

    refine = True

    def score(self, candidate):
        return 2 - candidate.distance


@pytest.mark.parametrize("surrogate", [su.GP(learn_noise=True), "dgcn"], ids=["gp", "dgcn"])
def test_a_noisy_study_wastes_no_run_beside_another(surrogate):
    x = np.vstack([CORNERS, X[:11], POINTS[:12]])
    study = js.Study([(0, 1)] * 2, Clinging(), surrogate, noise=True)
    study.tell(x, wavy(x) + np.random.default_rng(0).normal(0, 0.5, 27))
    assert cdist(study.ask(4), x).min() > 31**-0.5 / 10


@pytest.mark.parametrize("make", [su.GP, su.Kriging, su.Auto])
def test_learn_noise_takes_any_boolean_and_nothing_else(make):
    for value in (np.True_, np.False_, jnp.array(True), np.array(False), 1):
        assert make(learn_noise=value).learn_noise is bool(value)
    for value in ("false", "Auto", 0.1, 2, None, np.array([True, False])):
        with pytest.raises(js.InputError, match=r'learn_noise is .*True, False or "auto"'):
            make(learn_noise=value)


def test_other_switches_likewise():
    assert su.GP(constant_mean=np.True_).constant_mean is st.EI(np.True_).maximise is True
    with pytest.raises(js.InputError, match="maximise is 'no'"):
        st.EI("no")
