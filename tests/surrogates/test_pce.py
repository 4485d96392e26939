"""Polynomial chaos and optimal designs against scikit-learn and NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import samples
from numpy.polynomial import legendre as np_legendre
from sklearn.linear_model import LinearRegression, lars_path
from sklearn.model_selection import LeaveOneOut, cross_val_predict

import jaxsample as js
from jaxsample import strategies as st
from jaxsample.numerics.data import Scaling
from jaxsample.numerics.optimize.lars import least_angle_path
from jaxsample.surrogates import pce

pytestmark = pytest.mark.quick

KEY, PCE = jax.random.key(0), js.surrogates.PCE()
POINTS = np.random.default_rng(5).random((50, 2))


def information(x, params):
    degrees = np.asarray(params.degrees)[np.asarray(params.used)]
    tables = np_legendre.legvander(2 * x - 1, 20) * np.sqrt(2 * np.arange(21) + 1)
    return np.prod([tables[:, i, own] for i, own in enumerate(degrees.T)], axis=0)


@jax.jit
def fitted(data):
    params = PCE.fit(KEY, PCE.init(KEY, data), data)
    posterior = PCE.posterior(params, data)
    return params, jax.vmap(PCE.predict, (None, 0))(posterior, POINTS), PCE.leave_one_out(posterior)


@pytest.mark.parametrize("seed", range(5))
def test_the_path_is_scikit_learns(seed):
    rng = np.random.default_rng(seed)
    a = rng.normal(size=(30, 50)) + rng.normal(size=(30, 1))
    y = a[:, :6] @ rng.normal(size=6) + 0.3 * rng.normal(size=30)
    columns, mask = np.pad(a.T, [(0, 0), (0, 4)], constant_values=np.nan), np.arange(34) < 30
    walk = jax.jit(least_angle_path, static_argnums=5)
    path = walk(columns, np.pad(y, (0, 4)), mask, np.ones(50, bool), 10, 12)

    centred = a - a.mean(axis=0)
    _, order, weights = lars_path(
        centred / np.linalg.norm(centred, axis=0), y - y.mean(), max_iter=12
    )
    # scikit-learn's "lar" leaves the true path once a coefficient has changed sign.
    flips = np.any(weights[:, 1:] * weights[:, :-1] < 0, axis=0)
    agreed = min(10, flips.argmax() if flips.any() else 10)
    assert agreed >= 5 and list(path.order[:agreed]) == order[:agreed]
    for size in (1, 10):
        kept = a[:, path.order[:size]]
        held_out = cross_val_predict(LinearRegression(), kept, y, cv=LeaveOneOut())
        assert path.loo_error[size - 1] == pytest.approx(np.mean((y - held_out) ** 2))
        assert path.inflation[size - 1] == pytest.approx(
            np.trace(np.linalg.inv(29 * np.atleast_2d(np.cov(kept.T))))
        )
    assert np.isinf(path.loo_error[10:]).all()


def test_the_basis_is_orthonormal():
    nodes, weights = np_legendre.leggauss(8)
    x = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2) / 2 + 0.5
    degrees = pce.multi_indices(2, 6)
    values = jax.jit(jax.vmap(lambda point: pce.legendre(point, degrees, 6)))(x)
    gram = values.T * np.outer(weights, weights).ravel() / 4 @ values
    np.testing.assert_allclose(gram, np.eye(28), atol=1e-12)


def test_a_sparse_polynomial_is_recovered():
    def polynomial(x):
        a, b = 2 * x.T - 1
        return 1 + a**5 - 2 * a * b**2

    x = samples(40, 2)[0]
    params, (mean, _), _ = fitted(js.Data.of(x, polynomial(x), capacity=64))
    np.testing.assert_allclose(mean, polynomial(POINTS), atol=1e-7)
    assert params.used.sum() <= 12


def test_least_squares_and_growth():
    sizes = []
    for n in (12, 60):
        x, y = samples(n, 2)
        params, (mean, variance), (errors, _) = fitted(js.Data.of(x, y, capacity=64))
        a, at_points = information(x, params), information(POINTS, params)
        model = LinearRegression(fit_intercept=False)
        np.testing.assert_allclose(mean, model.fit(a, y).predict(at_points), atol=1e-6)
        leverage = np.sum(at_points @ np.linalg.inv(a.T @ a) * at_points, axis=1)
        np.testing.assert_allclose(variance, params.noise * leverage, rtol=1e-5)
        held_out = cross_val_predict(model, a, y, cv=LeaveOneOut())
        np.testing.assert_allclose(errors[:n], y - held_out, atol=1e-6)
        assert a.shape[1] <= n / 2
        sizes.append((a.shape[1], params.degrees.sum(axis=1).max()))
    assert np.greater(sizes[1], sizes[0]).all()


@pytest.mark.parametrize("strategy", [st.DOptimal(), st.SOptimal()], ids=["d", "s"])
def test_optimality_equals_a_determinant_for_each_candidate(strategy):
    x, y = samples(30, 2)
    data = js.Data.of(x, y, capacity=64)
    params = fitted(data)[0]

    @jax.jit
    def scores():
        context = st.Context.of(PCE, params, data, Scaling.of(data), jnp.asarray(POINTS))
        return strategy.scores(None, context)

    def value(a):
        if isinstance(strategy, st.SOptimal):
            ratio = np.sqrt(np.linalg.det(a.T @ a)) / np.linalg.norm(a, axis=0).prod()
            return ratio ** (1 / a.shape[1])
        return np.linalg.det(a.T @ a / len(a)) ** (1 / a.shape[1])

    np.testing.assert_allclose(
        scores(), [value(information(np.vstack([x, p]), params)) for p in POINTS]
    )
