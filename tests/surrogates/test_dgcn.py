"""DGCN against its printed formulas and scikit-learn, and what it learns."""

import jax
import numpy as np
import pytest
from helpers import samples, wavy
from jax.test_util import check_grads
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk

import jaxsample as js
from jaxsample import surrogates as su
from jaxsample.emulator import programs
from jaxsample.numerics.arrays import pairwise_squared_distances
from jaxsample.strategies.model import Model
from jaxsample.surrogates.dgcn import calibration, prior

KEY, POINTS = jax.random.key(0), np.random.default_rng(9).random((60, 2))
X, Y = samples(27, 2)
DATA = js.Data.of(X, Y, capacity=32)
TERMS = [sk.RBF(), *(sk.Matern(nu=nu) for nu in (0.5, 1.5, 2.5)), sk.RationalQuadratic()]
DESIGN = stats.qmc.LatinHypercube(2, seed=0).random(64)
TEST = stats.qmc.Sobol(2, seed=0).random(256)


def shaken(tree, size, seed):
    rng = np.random.default_rng(seed)
    return jax.tree.map(lambda leaf: leaf + size * rng.normal(size=leaf.shape), tree)


def network(layers, x):
    hidden = np.tanh((x - 0.5) * 12**0.5 @ layers.weights[0] + layers.biases[0])
    return hidden @ layers.weights[1] + layers.biases[1]


def scales(kernel, x):
    """Length scales (points, terms, inputs) and amplitudes (points, terms), in NumPy."""
    changes = 0.3 * network(kernel.network, x)
    if (bumps := kernel.bumps) is not None:
        offsets = ((x[:, None] - 0.5) * 12**0.5 - bumps.centres) / np.exp(bumps.log_widths)
        changes += np.exp(-np.sum(offsets**2, axis=2) / 2) @ bumps.heights
    changes = changes.reshape(len(x), 5, -1)
    variances = np.exp(kernel.log_variances + 2 * changes[..., 2:].sum(axis=2))
    return np.exp(kernel.log_lengths + changes[..., :2]), np.sqrt(variances)


def printed_covariance(kernel, x):
    lengths, amplitudes = scales(kernel, x)
    return sum(
        np.outer(amplitudes[:, k], amplitudes[:, k]) * term((x - 0.5) / lengths[:, k])
        for k, term in enumerate(TERMS)
    )


@jax.jit
def facts(dgcn, params):
    posterior = dgcn.posterior(params, DATA)
    moments = jax.vmap(dgcn.predict, (None, 0))(posterior, POINTS)
    forecast = Model.of(dgcn, params, DATA.first(26), POINTS, True).condition(DATA, 26).forecast
    errors = dgcn.leave_one_out(posterior)[0]
    return moments, forecast.variance, errors[:27], dgcn.log_likelihood(params, DATA)


@pytest.mark.parametrize(
    "dgcn",
    [su.DGCN(), pytest.param(su.DGCN(**su.DGCN.formerly), marks=pytest.mark.quick)],
    ids=["default", "plain"],
)
def test_it_follows_the_printed_formulas(dgcn):
    start = dgcn.init(KEY, DATA)
    for seed in range(5):
        hyper = shaken(start.hyper, 0.4, seed)
        everywhere = np.vstack([X, POINTS])
        covariance = printed_covariance(hyper.kernel, everywhere)
        noise = 1e-3 * np.exp(network(hyper.noise, everywhere)[:, 0])
        among, cross = covariance[:27, :27] + np.diag(noise[:27]), covariance[:27, 27:]
        precision = np.linalg.inv(among)
        variance = np.diag(covariance[27:, 27:] - cross.T @ precision @ cross)
        variance = variance + dgcn.with_noise * noise[27:]
        params = start.replace(hyper=hyper)
        if dgcn.calibrated:
            params, variance = params.replace(calibration=np.float64(3)), 9 * variance

        moments, forecast, errors, likelihood = facts(dgcn, params)
        np.testing.assert_allclose(moments, [cross.T @ precision @ Y, variance], atol=1e-6)
        np.testing.assert_allclose(forecast, variance, atol=1e-6)
        np.testing.assert_allclose(errors, precision @ Y / np.diag(precision), atol=1e-6)
        assert likelihood == pytest.approx(stats.multivariate_normal(cov=among).logpdf(Y))


def test_pairwise_distances_have_the_right_derivative():
    check_grads(jax.jit(pairwise_squared_distances), (X.T, POINTS.T), 1)


def test_the_prior_charges_for_using_a_unit_and_little_for_using_it_more():
    blank, penalty = jax.device_get(su.DGCN().init(KEY, DATA).hyper), jax.jit(prior.penalty)

    def cost(effect, stiffness=256.0):
        first, last = blank.kernel.network.weights
        last = last + effect / 0.3 * (np.arange(last.size) == 0).reshape(last.shape)
        kernel = blank.kernel.replace(network=blank.kernel.network.replace(weights=[first, last]))
        return penalty(blank.replace(kernel=kernel), stiffness) - penalty(blank, stiffness)

    for stiffness in (16.0, 256.0):
        gaussian = stats.norm(scale=stiffness**-0.5)
        expected = gaussian.logpdf(0) - gaussian.logpdf(1e-3)
        assert cost(1e-3, stiffness) == pytest.approx(expected, rel=0.01)
    assert 0 < cost(2.0) - cost(1.0) < cost(1.0) / 2
    for seed in range(5):
        assert penalty(shaken(blank, 1.0, seed), 256.0) > penalty(blank, 256.0)
    louder = blank.noise.replace(biases=[blank.noise.biases[0], np.ones(1)])
    assert penalty(blank.replace(noise=louder), 256.0) > penalty(blank, 256.0)


def test_the_prior_on_the_constants_is_gaussian():
    blank, penalty = jax.device_get(su.DGCN().init(KEY, DATA).hyper), jax.jit(prior.penalty)
    rng, kernel = np.random.default_rng(0), blank.kernel
    lengths, variances = rng.normal(size=(5, 2)), rng.normal(size=5)
    moved = kernel.replace(
        log_lengths=kernel.log_lengths + lengths, log_variances=kernel.log_variances + variances
    )
    # A term's two log length scales differ with a variance of 2.
    parts = [(lengths, 4), (variances, 8), (np.diff(lengths), 2**0.5)]
    expected = sum(np.sum(stats.norm.logpdf(0) - stats.norm.logpdf(z / sd)) for z, sd in parts)
    cost = penalty(blank.replace(kernel=moved), 256.0) - penalty(blank, 256.0)
    assert cost == pytest.approx(expected)


def test_the_calibration_finds_how_much_too_narrow_the_bars_are():
    rng, factor = np.random.default_rng(0), jax.jit(calibration.factor)
    variances = rng.uniform(0.5, 2, 4000)
    held_out = np.where(np.arange(4000) % 2, rng.normal(size=4000), np.nan)
    for true, told, expected in [(7, 0, 7), (4, 20, 4), (0.2, 0, 1), (np.nan, 0, 1)]:
        errors = held_out * np.sqrt(true**2 * variances + told)
        assert factor(errors, variances, np.full(4000, told)) == pytest.approx(expected, rel=0.12)
    # Where the variance has collapsed, no sensible factor would cover the errors.
    collapsed = np.where(np.arange(4000) < 800, 1e-12, 1.25)
    assert factor(held_out, collapsed, np.zeros(4000, int)) == pytest.approx(10, rel=0.05)


def learn(y):
    """A fit by the programs that a study uses, and its mean and variance at `TEST`."""
    dgcn, key = jax.device_get(su.DGCN()), programs.key(0)
    data = jax.device_get(js.Data.of(DESIGN, (y - y.mean()) / y.std()))
    params = programs.refine(key, dgcn, programs.init(key, dgcn, data), data)
    posterior = programs.posterior(dgcn, params, data)
    mean, variance = programs.in_tiles(programs.moments, dgcn, posterior, TEST).T
    return params, data, y.mean() + y.std() * mean, y.var() * variance


def against_kriging(function, mean):
    kernel = 1.0 * sk.Matern([0.1, 0.5], (0.01, 1e3), nu=2.5)
    kriging = GaussianProcessRegressor(kernel, alpha=1e-8, normalize_y=True)
    theirs = kriging.fit(DESIGN, function(DESIGN)).predict(TEST)
    return np.linalg.norm(mean - function(TEST)) / np.linalg.norm(theirs - function(TEST))


def test_its_scales_follow_a_chirp_under_a_prior_that_stays():
    def chirp(x):
        return np.sin(3 / (x[:, 0] + 0.2)) + x[:, 1] / 2

    params, data, mean, _ = learn(chirp(DESIGN))
    assert against_kriging(chirp, mean) < 0.5

    # The frequency is nine times as high at 0.1 as at 0.7, so neighbours there are less alike.
    pairs = np.array([[0.695, 0.5], [0.705, 0.5], [0.095, 0.5], [0.105, 0.5]])
    covariance = printed_covariance(jax.device_get(params.hyper.kernel), pairs)
    slow, fast = (np.sqrt(step @ covariance @ step) for step in np.kron(np.eye(2), [1, -1]))
    assert 3 < fast / slow < 27

    dgcn = jax.device_get(su.DGCN())
    again = [programs.refine(programs.key(seed), dgcn, params, data) for seed in (1, 2)]
    jax.tree.map(np.testing.assert_array_equal, *again)


def test_it_finds_a_narrow_peak_on_a_slope():
    def peak(x):
        return x[:, 0] + 1 / (1 + 60 * np.sum((x - [0.3, 0.65]) ** 2, axis=1))

    assert against_kriging(peak, learn(peak(DESIGN))[2]) < 0.5


def test_its_bars_cover_a_front_that_the_networks_overfit():
    def front(x):
        return np.tanh(14 * (np.hypot(x[:, 0] - 0.9, x[:, 1]) - 0.7))

    params, _, mean, variance = learn(front(DESIGN))
    misses = np.abs(mean - front(TEST)) / np.sqrt(variance)
    outside, without_calibration = (np.mean(misses * c > 2) for c in (1, params.calibration))
    assert outside < without_calibration / 2


def test_on_noise_it_stays_stationary_and_its_variance_has_the_noise():
    deviation = 0.2
    noise = np.random.default_rng(0).normal(0, deviation, 64)
    params, _, mean, variance = learn(wavy(DESIGN) + noise)
    assert np.ptp(scales(jax.device_get(params.hyper.kernel), TEST)[0], axis=0).max() == 0
    assert params.calibration == 1
    assert np.std(mean - wavy(TEST)) < 0.7 * deviation
    assert 0.8 * deviation < np.sqrt(np.median(variance)) < 1.4 * deviation
