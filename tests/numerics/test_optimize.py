import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.optimize
from scipy.optimize import minimize

from jaxsample.numerics.optimize.bfgs import dense_bfgs
from jaxsample.numerics.optimize.climb import climb
from jaxsample.numerics.optimize.descent import Minimiser
from jaxsample.numerics.optimize.lbfgs import bounded_lbfgs
from jaxsample.numerics.optimize.newton import bounded_newton

pytestmark = pytest.mark.quick


def minimise(loss, start, *box):
    optimizer = bounded_lbfgs(box, 1e-10) if box else dense_bfgs(1e-9)
    return Minimiser(lambda x, *_: (loss(x), None), optimizer, box or None).run(start, 500).best


def test_bfgs_finds_the_end_of_rosenbrocks_valley():
    def valley(x):
        return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)

    x, value = minimise(valley, jnp.zeros(10))
    np.testing.assert_allclose(x, 1, atol=1e-4)
    assert float(value) == pytest.approx(scipy.optimize.rosen(np.asarray(x)), abs=1e-12)


def test_the_optimisers_chain_with_those_of_optax():
    box = jnp.full(2, -1.0), jnp.ones(2)
    chained = optax.chain(optax.zero_nans(), bounded_lbfgs(box, 1e-12))
    minimiser = Minimiser(
        lambda x, *_: (jnp.sum((x - jnp.array([0.3, 2])) ** 2), None), chained, box
    )
    np.testing.assert_allclose(minimiser.run(jnp.zeros(2), 20).best.found, [0.3, 1], atol=1e-6)


def test_bounded_quadratics_match_scipy():
    rng = np.random.default_rng(0)
    roots, centres = rng.normal(size=(20, 6, 5)), 2 * rng.normal(size=(20, 5))

    def solve(root, centre):
        def loss(x):
            return jnp.sum((root @ (x - centre)) ** 2)

        return minimise(loss, jnp.zeros(5), -jnp.ones(5), jnp.ones(5))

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

    solve = jax.jit(lambda x: minimise(loss, x, jnp.full(2, -5.0), jnp.full(2, 5.0)))
    np.testing.assert_allclose(solve(jnp.array([-1.2, 1.0]))[0], 1, atol=1e-3)
    assert solve(jnp.array([0.0, 2.0]))[1] == np.inf


def test_climbing_stops_at_a_face_a_peak_and_a_cliff():
    def score(x):
        return x[0] - (x[1] - 0.4) ** 2 + jnp.where(x[2] < 0.6, x[2], -5)

    end, value = jax.jit(lambda x: climb(score, x, 0.05, 40))(jnp.array([0.9, 0.45, 0.3]))
    np.testing.assert_allclose(end, [1, 0.4, 0.6], atol=0.02)
    assert value == pytest.approx(score(end))


@pytest.mark.parametrize("roughness", [0.3, 1, 3])
@pytest.mark.parametrize("seed", range(4))
def test_newton_finds_scipys_minimum_in_a_box_with_a_rough_curvature(seed, roughness):
    root, pull = np.split(np.random.default_rng(seed).normal(size=(4, 3)), [3])
    found = _newton(root, pull[0], roughness)
    expected = scipy.optimize.minimize(
        _bowl, np.zeros(3), (root, pull[0]), bounds=[(-1, 1)] * 3, tol=1e-12
    )
    assert found[1] == pytest.approx(expected.fun, abs=1e-6) and abs(found[0]).max() <= 1


def _bowl(x, root, pull):
    return ((root @ x) ** 2).sum() + 3 * pull @ x + (x**4).sum()


@jax.jit
def _newton(root, pull, roughness):
    def expand(x):
        return *jax.value_and_grad(_bowl)(x, root, pull), roughness * jax.hessian(_bowl)(
            x, root, pull
        )

    box = -jnp.ones(3), jnp.ones(3)
    return Minimiser(None, bounded_newton(box, 1e-10), box, expand).run(jnp.zeros(3), 60).best
