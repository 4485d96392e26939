import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize

from jaxsample.numerics.optimize.climb import climb
from jaxsample.numerics.optimize.lbfgs import minimise

LIMITS = {"tolerance": 1e-10, "max_evaluations": 500}


def test_bounded_quadratics_match_scipy():
    rng = np.random.default_rng(0)
    roots, centres = rng.normal(size=(20, 6, 5)), 2 * rng.normal(size=(20, 5))

    def solve(root, centre):
        def loss(x):
            return jnp.sum((root @ (x - centre)) ** 2)

        return minimise(loss, jnp.zeros(5), -jnp.ones(5), jnp.ones(5), **LIMITS)

    points, values = jax.jit(jax.vmap(solve))(roots, centres)
    assert np.abs(points).max() == 1
    for root, centre, value in zip(roots, centres, values, strict=True):
        expected = minimize(
            lambda x, a, c: np.sum((a @ (x - c)) ** 2),
            np.zeros(5),
            (root, centre),
            bounds=[(-1, 1)] * 5,
        )
        assert value == pytest.approx(expected.fun, abs=1e-5)


def test_a_curved_valley_with_nan_around_it():
    def loss(x):
        value = 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2
        return jnp.where(x[1] > 1.2, jnp.nan, value)

    solve = jax.jit(lambda x: minimise(loss, x, jnp.full(2, -5.0), jnp.full(2, 5.0), **LIMITS))
    np.testing.assert_allclose(solve(jnp.array([-1.2, 1.0]))[0], 1, atol=1e-3)
    assert solve(jnp.array([0.0, 2.0]))[1] == np.inf


def test_climbing_stops_at_a_face_a_peak_and_a_cliff():
    def score(x):
        return x[0] - (x[1] - 0.4) ** 2 + jnp.where(x[2] < 0.6, x[2], -5)

    end, value = jax.jit(lambda x: climb(score, x, 0.05, 40))(jnp.array([0.9, 0.45, 0.3]))
    np.testing.assert_allclose(end, [1, 0.4, 0.6], atol=0.02)
    assert value == pytest.approx(score(end))
