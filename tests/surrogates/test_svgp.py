"""SVGP's bound against the exact likelihood and Titsias's closed form, and its fits."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import samples
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk

import jaxsample as js
from jaxsample import surrogates as su
from jaxsample.surrogates import svgp

KEY, POINTS = jax.random.key(0), np.random.default_rng(9).random((60, 2))
X, Y = samples(27, 2)
DATA = js.Data.of(X, Y, capacity=32)


@jax.jit
def bound(inducing, q, step, batch=DATA, weight=1.0):
    hyper = svgp.Hyperparameters(js.kernels.Matern32(0.4, 1.5), jnp.array(0.02), inducing)
    return svgp.evidence_bound(hyper, batch, weight, q, step)


def test_the_bound_is_below_the_likelihood_and_reaches_it():
    exact = GaussianProcessRegressor(1.5 * sk.Matern(0.4), alpha=0.02, optimizer=None).fit(X, Y)
    likelihood, prior = exact.log_marginal_likelihood_value_, (np.eye(27), np.zeros(27))
    assert bound(X, prior, 1.0)[0] == pytest.approx(likelihood, abs=1e-4)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        inducing = X + rng.normal(size=X.shape) * 10 ** rng.uniform(-3, 0)
        best, q = bound(inducing, prior, 1.0)
        assert bound(inducing, prior, rng.uniform(0.5, 0.99))[0] < best < likelihood

    # Titsias's closed form of the best bound, and minibatches that average to it.
    cross = exact.kernel_(X, inducing)
    low_rank = cross @ np.linalg.solve(exact.kernel_(inducing), cross.T)
    collapsed = stats.multivariate_normal(cov=low_rank + 0.02 * np.eye(27)).logpdf(Y)
    assert best == pytest.approx(
        collapsed - np.log1p((1.5 - np.diag(low_rank)) / 0.02).sum() / 2, rel=1e-5
    )
    thirds = [DATA.replace(mask=DATA.mask & (np.arange(32) % 3 == k)) for k in range(3)]
    assert np.mean([bound(inducing, q, 0.0, third, 3.0)[0] for third in thirds]) == pytest.approx(
        float(best)
    )


def test_as_published_and_with_few_samples_it_is_scikit_learns_gp():
    model = su.SVGP.published(inducing=32, steps=400)

    @jax.jit
    def fit():
        params = model.fit(KEY, model.init(KEY, DATA), DATA)
        moments = jax.vmap(model.predict, (None, 0))(model.posterior(params, DATA), POINTS)
        return params.hyper, moments

    hyper, (mean, variance) = fit()
    exact = GaussianProcessRegressor(sk.Matern([0.5, 0.5]), alpha=1e-4).fit(X, Y)
    assert hyper.noise == 1e-4 and hyper.kernel.variance == 1
    np.testing.assert_allclose(hyper.kernel.length_scale, exact.kernel_.length_scale, rtol=1e-3)
    np.testing.assert_allclose([mean, np.sqrt(variance)], exact.predict(POINTS, True), atol=1e-3)
