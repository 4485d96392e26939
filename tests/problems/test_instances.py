import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from sklearn.gaussian_process.kernels import Matern

import jaxsample as js
from jaxsample.problems import GPDraws, Rotated

pytestmark = pytest.mark.quick


def of_many_seeds(family, function, seeds):
    return np.asarray(
        jax.jit(jax.vmap(lambda s: function(family.instance(family.key(s)))))(jnp.arange(seeds))
    )


@pytest.mark.parametrize("smoothness", [0.5, 2.5, np.inf])
def test_draws_have_the_kernels_covariance(smoothness):
    x = np.random.default_rng(0).random((6, 2)) / 2
    values = of_many_seeds(GPDraws(2, 0.3, smoothness, 64), lambda f: jax.vmap(f)(x), 6000)
    np.testing.assert_allclose(np.cov(values.T), Matern(0.3, nu=smoothness)(x), atol=0.06)
    assert stats.kstest(values[:, 0], "norm").pvalue > 0.001


def test_a_rotation_is_rigid_on_the_unit_cube_and_favours_no_axis():
    ranges = np.array([1, 10, 100])
    bowl = js.Problem(
        "bowl", lambda x: (x / ranges) ** 2 @ jnp.array([1, 2, 4]), np.c_[-ranges, ranges]
    )

    def curvature_and_optimum(function):
        hessian, slope = (
            d(lambda u: function(u * ranges))(jnp.zeros(3)) for d in (jax.hessian, jax.grad)
        )
        return jnp.vstack([hessian / 2, -jnp.linalg.solve(hessian, slope)])

    found = of_many_seeds(Rotated(bowl), curvature_and_optimum, 500)
    np.testing.assert_allclose(np.linalg.eigvalsh(found[:, :3]), [[1, 2, 4]] * 500)
    np.testing.assert_allclose(found[:, :3].mean(axis=0), 7 / 3 * np.eye(3), atol=0.15)
    assert stats.kstest(found[:, 3].ravel(), stats.uniform(-0.4, 0.8).cdf).pvalue > 0.001


def test_a_problem_that_is_undefined_outside_its_box_stays_finite():
    root = js.Problem("root", lambda x: jnp.sqrt(x * (1 - x)).sum(), [(0, 1)] * 4)
    x = np.random.default_rng(0).random((200, 4))
    assert np.isfinite(of_many_seeds(Rotated(root), lambda f: jax.vmap(f)(x), 20)).all()
    plain, line = js.problems.get("gram_lee"), np.linspace([-1.5], [1], 2000)
    beside_a_pole = of_many_seeds(Rotated(plain), lambda f: jax.vmap(f)(line), 20)
    assert np.abs(beside_a_pole).max() < 1.01 * np.abs(jax.vmap(plain)(line)).max()
    with pytest.raises(js.InputError, match="cannot be rotated"):
        Rotated(js.Problem("solver", sum, [(0, 1)], traceable=False))


def test_a_sweep_gives_each_seed_its_own_function(tmp_path, computed):
    asked = {"seeds": 2, "budget": 16, "out": tmp_path, "progress": False}
    result = js.sweep([GPDraws(1), Rotated("hump_two")], "guess", **asked)
    for name in ("gp_draws1", "rotated_hump_two"):
        family, trace = js.problems.get(name), result.trace(name, "guess", 1)
        own, other = (jax.vmap(family.instance(family.key(seed)))(trace.x) for seed in (1, 0))
        np.testing.assert_allclose(trace.y, own, atol=1e-9)
        assert not np.allclose(own, other)
    computed.clear()
    js.sweep(["gp_draws1", Rotated("hump_two")], "guess", **asked)
    assert not computed
