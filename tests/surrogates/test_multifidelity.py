import jax
import numpy as np
import pytest
from helpers import wavy

import jaxsample as js
from jaxsample import kernels
from jaxsample import surrogates as su
from jaxsample.numerics.data import Scaling
from jaxsample.strategies import Context
from jaxsample.strategies.auto import surprise
from jaxsample.strategies.per_cost import ErrorPerCost
from jaxsample.surrogates.multifidelity.link import Link, Slope

KEY, RNG = jax.random.key(0), np.random.default_rng(0)
SURROGATE = su.MultiFidelity(kernels.SquaredExponential(0.4), levels=3)
SLOPES, CONSTANTS, CALIBRATIONS = [0, 0.8, -1.3], [0.2, -0.1, 0.4], [1.1, 1.5, 1.2]
LEVELS = RNG.permutation([0] * 9 + [1] * 4 + [2] * 3)
X, Y = np.c_[RNG.random((16, 2)), LEVELS / 2], RNG.normal(size=16)
POINTS = np.c_[RNG.random((30, 2)), np.arange(30) % 3 / 2]
DATA = js.Data.of(X, Y, capacity=24)


@pytest.fixture(scope="module")
def params():
    """With no warps, and links that are plain multiples: the model of Kennedy and O'Hagan."""
    found = jax.device_get(jax.jit(SURROGATE.init)(KEY, DATA))

    def plain(level, slope, constant, calibration):
        hyper = level.gp.hyper
        hyper = hyper.replace(warp=hyper.warp.replace(width=np.array(1e7), scale=np.array(1e-7)))
        if slope:
            link = hyper.kernel.link.replace(variances=np.full(2, -200.0))
            hyper = hyper.replace(kernel=hyper.kernel.replace(link=link))
            level = level.replace(slope=level.slope.replace(constant=np.array(slope)))
        numbers = {"constant": np.array(constant), "calibration": np.array(calibration)}
        return level.replace(gp=level.gp.replace(hyper=hyper, **numbers))

    return tuple(map(plain, found, SLOPES, CONSTANTS, CALIBRATIONS))


def dense(params, points):
    """The posterior mean and covariance, and the noise, of fₗ = ρₗ fₗ₋₁ + cₗ + δₗ."""
    every = np.vstack([X, points])
    levels = np.round(2 * every[:, 2]).astype(int)
    loadings = np.array(
        [[np.prod(SLOPES[j + 1 : r + 1]) * (j <= r) for j in range(3)] for r in levels]
    )
    squares = np.sum((every[:, None, :2] - every[:, :2]) ** 2, axis=2)
    scaled, mean = loadings * CALIBRATIONS, loadings @ CONSTANTS
    prior = scaled * np.exp([0, -2.5, -2.5]) @ scaled.T * np.exp(-squares / 0.4**2 / 2)
    noise = (np.exp([-7, -9.5, -9.5]) * np.square(CALIBRATIONS))[levels]
    gain = np.linalg.solve(prior[:16, :16] + np.diag(noise[:16]), prior[:16, 16:]).T
    covariance = prior[16:, 16:] - gain @ prior[:16, 16:]
    return mean[16:] + gain @ (Y - mean[:16]), covariance, noise[16:]


def test_it_is_the_dense_joint_process_on_levels_that_share_no_point(params):
    @jax.jit
    def found():
        posterior = SURROGATE.posterior(params, DATA)
        moments = jax.vmap(SURROGATE.predict, (None, 0))(posterior, POINTS)
        return moments, SURROGATE.joint(params, posterior, POINTS)

    (mean, variance), joint = found()
    expected, covariance, noise = dense(params, POINTS)
    np.testing.assert_allclose([mean, variance], [expected, np.diag(covariance)], atol=1e-6)
    np.testing.assert_allclose(joint.covariance, covariance, atol=1e-8)
    np.testing.assert_allclose(joint.noise, noise, atol=1e-10)


def test_a_score_is_the_variance_removed_at_the_target_for_its_cost(params):
    @jax.jit
    def found(costs):
        context = Context.of(SURROGATE, params, DATA, Scaling(0.0, 1.0), POINTS)
        return ErrorPerCost(costs).scores(None, context) / surprise(context, 30)

    _, covariance, noise = dense(params, np.vstack([POINTS, np.c_[POINTS[:, :2], np.ones(30)]]))
    removed = np.sum(covariance[:30, 30:] ** 2, axis=1) / (np.diag(covariance) + noise)[:30]
    costs = np.array([0.05, 0.2, 1])
    np.testing.assert_allclose(found(costs), removed / np.resize(costs / [4, 4, 1], 30), rtol=1e-5)
    # Now the lower levels have had over half of the cost, and must wait.
    assert np.isfinite(found(np.array([0.3, 0.5, 1]))).tolist() == [False, False, True] * 10


def test_under_vmap_it_leans_on_a_good_level_and_ignores_a_useless_one():
    surrogate, rng = su.MultiFidelity(kernels.Matern52(per_input=True)), np.random.default_rng(1)
    coarse, fine = rng.random((40, 2)), rng.random((8, 2))
    x = np.r_[np.c_[coarse, np.zeros(40)], np.c_[fine, np.ones(8)]]
    lower = [0.7 * wavy(coarse) + 0.1 * coarse[:, 0] - 3, 50 * rng.normal(size=40)]
    lanes = [js.Data.of(x, np.r_[y, wavy(fine)]) for y in lower]
    lanes.append(lanes[0].replace(mask=x[:, 2] == 1))
    points = np.c_[rng.random((200, 2)), np.ones(200)]

    @jax.jit
    @jax.vmap
    def learn(data):
        posterior = surrogate.posterior(surrogate.fit(KEY, surrogate.init(KEY, data), data), data)
        return jax.vmap(surrogate.mean, (None, 0))(posterior, points)

    means = learn(jax.tree.map(lambda *leaves: np.stack(leaves), *lanes))
    good, useless, alone = np.linalg.norm(means - wavy(points[:, :2]), axis=1)
    assert good < alone / 3 and useless < 1.2 * alone


@pytest.mark.quick
def test_a_curved_link_and_its_slope_are_the_formula_and_its_derivative():
    rng = np.random.default_rng(2)
    link = Link(np.log([0.7, 1.3]), np.log(0.6), np.log([1.0, 2.0]), np.log(1.5))
    anchors, weights, point = rng.random((3, 5)), rng.normal(size=5), rng.random(3)

    def covariances(at):
        squares = np.sum(((at - anchors.T) / [0.6, 1.2, 1.5]) ** 2, axis=1)
        return 0.7 * at[2] * anchors[2] + 1.3 * np.exp(-squares / 2)

    np.testing.assert_allclose(link.between(point[:, None], anchors), covariances(point))
    step = np.array([0, 0, 1e-6])
    expected = weights @ (covariances(point + step) - covariances(point - step)) / 2e-6
    slope = Slope(0.7 * weights @ anchors[2], anchors, weights)
    np.testing.assert_allclose(slope.at(link, point), expected, rtol=1e-6)
