"""The ensemble against NumPy. Its members are random here; test_auto.py trains them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import samples

import jaxsample as js
from jaxsample.surrogates import Fronts, flexible
from jaxsample.surrogates.fronts import training

X, Y = samples(30, 2)
POINTS = np.random.default_rng(1).random((7, 2))
FRONTS, TRAINED, LOSSES = Fronts(), 27, np.array([3.0, 0, 5, 1, 7, 2, 6, 4])
DATA = js.Data.of(X, Y, capacity=32)


@pytest.fixture(scope="module")
def params():
    found, rng = jax.jit(FRONTS.init)(jax.random.key(0), DATA), np.random.default_rng(0)
    hyper = found.models.hyper
    kernel = jax.tree.map(lambda a: np.array(a) + rng.normal(0, 0.3, a.shape), hyper.kernel)
    models = found.models.replace(hyper=hyper.replace(kernel=kernel))
    return jax.device_get(found.replace(models=models, losses=LOSSES, rows=np.int32(TRAINED)))


def dense(params, number, rows, points):
    """One model's mean, variance and noise at some points, given some rows."""
    model = jax.tree.map(lambda leaf: leaf[number], params.models)
    k, warp, noise = model.hyper.kernel, model.hyper.warp, model.hyper.noise
    x = 2 * np.asarray(jax.jit(flexible.bend)(np.resize([*X, *points], (60, 2)), k.bends))
    level = x @ k.direct.T + np.tanh(x @ k.inner.T + k.inner_biases) @ k.outer.T + k.biases
    learnt = np.exp(k.log_gains) * np.arcsinh(np.exp(k.log_steepness) * level)
    z, a = np.hstack([np.exp(k.log_scales) * x, learnt]), np.exp(k.log_roundness)
    s = np.sqrt(a**2 + (1 + a) * np.sum((z[:, None] - z) ** 2, axis=2))
    prior = np.exp(k.log_variance) * (1 + s) * np.exp(a - s) / (1 + a)

    latent = (np.arcsinh((Y[rows] - warp.centre) / warp.width) - warp.shift) / warp.scale
    cross = prior[rows, 30 : 30 + len(points)]
    weights = np.linalg.solve(prior[np.ix_(rows, rows)] + (noise + 1e-9) * np.eye(len(rows)), cross)
    turned = warp.shift + warp.scale * (latent @ weights)
    slope = warp.width * warp.scale * np.cosh(turned)
    variance = slope**2 * (prior[0, 0] + 1e-9 - np.sum(cross * weights, axis=0))
    noises = noise * warp.scale**2 * (warp.width**2 + (Y - warp.centre) ** 2)
    return warp.centre + warp.width * np.sinh(turned), variance, noises


def members(params, points):
    return map(np.array, zip(*(dense(params, 8 + m, range(TRAINED), points) for m in range(8))))  # noqa: B905


WEIGHTS = np.exp(-LOSSES / 4) / np.exp(-LOSSES / 4).sum()


def pooled(means, variances):
    deviations = np.sqrt(variances)
    disagreement = WEIGHTS @ np.abs(means - WEIGHTS @ means)
    weights = WEIGHTS[:, None] / (
        deviations + 1 / (WEIGHTS @ (1 / deviations)) + 0.3 * disagreement
    )
    apart = np.sum(weights * np.abs(means[:, None] - means), axis=1)
    mean = np.average(means, 0, weights / apart**4)
    spread, own = (np.average(v, 0, weights / apart) for v in (np.abs(means - mean), deviations))
    return mean, 2.4**2 * (spread**2 + own**2)


@jax.jit
def predicted(params, count):
    posterior = FRONTS.posterior(params, DATA.first(count))
    forecast = FRONTS.forecast(posterior, jnp.asarray(POINTS), True)
    return posterior, forecast, FRONTS.leave_one_out(posterior)[0]


def test_the_consensus_and_its_variance(params):
    _, forecast, _ = predicted(params, TRAINED)
    means, variances, _ = members(params, POINTS)
    np.testing.assert_allclose([forecast.mean, forecast.variance], pooled(means, variances), 1e-6)


def test_new_samples_correct_each_member_by_inverse_distance(params):
    at_samples, deviations, noises = members(params, X)
    mean, variance = pooled(at_samples, deviations)
    signal = np.maximum(variance, (Y - mean) ** 2 - WEIGHTS @ noises)
    pulls = np.linalg.norm(POINTS[:, None] - X, axis=2) ** -4
    pulls *= signal / (signal + WEIGHTS @ noises) / pulls.sum(axis=1, keepdims=True)
    means, variances, _ = members(params, POINTS)
    means += (Y - at_samples)[:, TRAINED:] @ pulls[:, TRAINED:].T
    expected = pooled(means, variances * (1 - pulls[:, TRAINED:].sum(axis=1)))
    _, afresh, errors = predicted(params, 30)
    np.testing.assert_allclose([afresh.mean, afresh.variance], expected, 1e-6)

    @jax.jit
    def shortcuts(params, posterior, forecast):
        posterior = FRONTS.condition(params, posterior, DATA, 29)
        earlier = FRONTS.past_means(params, posterior, DATA, jnp.array([29, 30]), forecast.points)
        return FRONTS.update_forecast(posterior, forecast, 29), earlier.T, posterior

    posterior, before, _ = predicted(params, 29)
    updated, earlier, posterior = shortcuts(params, posterior, before)
    np.testing.assert_allclose([updated.mean, updated.variance], expected, 1e-6)
    np.testing.assert_allclose(earlier, [before.mean, afresh.mean], 1e-6)
    np.testing.assert_allclose(FRONTS.leave_one_out(posterior)[0], errors, atol=1e-9)


def test_a_held_out_error_is_that_of_the_model_that_lacks_its_fold(params):
    folds = np.asarray(training.folds(DATA))[:TRAINED]
    expected = [
        Y[row] - dense(params, fold, np.flatnonzero(folds != fold), X[[row]])[0][0]
        for row, fold in enumerate(folds)
    ]
    np.testing.assert_allclose(predicted(params, TRAINED)[2][:TRAINED], expected, atol=1e-6)


@pytest.mark.quick
@pytest.mark.parametrize("dim", [1, 3])
def test_folds_are_even_and_belong_to_the_points(dim):
    x = np.random.default_rng(0).random((4000, dim))
    folds = np.asarray(training.folds(js.Data(x, None, None, None)))
    assert np.all(np.abs(np.bincount(folds, minlength=8) - 500) < 80)
    rounded = np.asarray(training.folds(js.Data(np.round(x[::-1] * 2**22) / 2**22, *[None] * 3)))
    assert np.mean(rounded[::-1] == folds) > 0.995
