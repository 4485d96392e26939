"""Leaving padding out, by `Data.cuts`, changes no result."""

import jax
import numpy as np
import pytest
from helpers import samples

import jaxsample as js
from jaxsample.numerics import gaussian
from jaxsample.numerics.control import at_least
from jaxsample.numerics.data import Scaling
from jaxsample.strategies import Context
from jaxsample.surrogates.core.objective import trimmed_loss

X, Y = samples(104, 2)
POINTS, KEY = np.random.default_rng(1).random((70, 2)), jax.random.key(0)
GP = js.surrogates.GP()


def data_of(count, cuts):
    return js.Data.of(X, Y).first(count).replace(cuts=cuts)


@jax.jit
def everything(data, count):
    params = GP.fit(KEY, GP.init(KEY, data), data)
    context = Context.of(GP, params, data, Scaling(0.0, 1.0), POINTS)
    context = context.replace(observed=data.with_sample(count, POINTS[0] + 0.01, 0.3))
    context = context.condition(count)
    posterior, candidates = context.model.posterior, context.candidates
    past = [
        GP.past_means(params, posterior, context.data, count + steps, POINTS)
        for steps in (np.array([0]), np.array([-2, 1]))
    ]
    return (
        params.hyper,
        candidates.mean,
        candidates.std,
        candidates.remainder,
        candidates.distance,
        past,
    )


@pytest.mark.parametrize("count", [9, 16, 17, 63, 103])
def test_a_step_is_the_same_with_cuts(count):
    plain, cut = (everything(data_of(count, cuts), count) for cuts in [(), (16, 40)])
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-4, atol=1e-6), plain, cut)


def test_data_of_an_odd_size_with_cuts_counts_no_row_twice():
    data = js.Data.of(X[:21], Y[:21])

    @jax.jit
    def means(data):
        return GP.forecast(GP.posterior(GP.init(KEY, data), data), POINTS, cache=True).mean

    np.testing.assert_allclose(means(data.replace(cuts=(16, 40))), means(data))


@pytest.mark.quick
def test_a_trimmed_loss_has_the_whole_ones_gradient():
    loss, data = GP.misfit, data_of(9, (16, 40))
    hyper = GP.init(KEY, data).hyper
    expected = jax.jit(jax.value_and_grad(loss))(hyper, data)
    found = jax.jit(jax.value_and_grad(trimmed_loss(data)(loss)))(hyper)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-7), found, expected)


@pytest.mark.quick
def test_the_expansion_of_the_deviance_matches_dense_formulas():
    data = js.Data.of(X[:12], Y[:12], capacity=16)

    def system(logs):
        kernel = js.kernels.Matern32(*jax.numpy.exp(logs))
        return GP.solver.system(kernel, GP.observations(GP.init(KEY, data).hyper, data), False)

    def covariance(logs):
        r = 3**0.5 * np.linalg.norm(X[:12, None] - X[:12], axis=-1) / np.exp(logs[0])
        return np.exp(logs[1]) * (1 + r) * np.exp(-r) + 1e-10 * np.eye(12)

    logs = np.array([-1.0, 0.3])
    inverse = np.linalg.inv(covariance(logs))
    weights = inverse @ Y[:12]
    slopes = (
        np.array([covariance(logs + h) - covariance(logs - h) for h in 1e-6 * np.eye(2)]) / 2e-6
    )
    value, gradient, curvature = jax.jit(lambda at: gaussian.expansion(system, at))(logs)
    np.testing.assert_allclose(value, weights @ Y[:12] - np.linalg.slogdet(inverse)[1])
    sensitivity = inverse - np.outer(weights, weights)
    np.testing.assert_allclose(gradient, np.sum(slopes * sensitivity, (1, 2)), rtol=1e-5)
    np.testing.assert_allclose(curvature, slopes @ weights @ inverse @ (slopes @ weights).T, 1e-5)


@pytest.mark.quick
def test_lanes_take_one_size_together():
    size = jax.vmap(lambda needed: at_least(needed, (4, 8, 16), lambda size: size + 0 * needed))
    assert size(np.array([1, 5])).tolist() == [8, 8] and size(np.array([4, 2])).tolist() == [4, 4]
