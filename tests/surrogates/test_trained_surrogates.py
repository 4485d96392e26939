"""DGCN, PNN and SVGP against exact Gaussian processes and plain formulas, and in studies."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import samples, wavy
from jax.test_util import check_grads
from scipy import stats
from scipy.spatial.distance import cdist, pdist
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk

import jaxsample as js
from jaxsample import surrogates as su
from jaxsample.numerics.arrays import pairwise_squared_distances
from jaxsample.surrogates import pnn, svgp

KEY, POINTS = jax.random.key(0), np.random.default_rng(9).random((60, 2))
X, Y = samples(27, 2)
DATA = js.Data.of(X, Y, capacity=32)


def shaken(tree, size, seed):
    rng = np.random.default_rng(seed)
    return jax.tree.map(lambda leaf: leaf + size * rng.normal(size=leaf.shape), tree)


def test_dgcn_with_constant_length_scales_is_a_stationary_gp():
    dgcn = su.DGCN()
    params = dgcn.init(KEY, DATA)  # its networks' last layers are zero
    lengths = np.random.default_rng(0).uniform(0.2, 0.9, (5, 2))
    lengths[4] = 0.5  # scikit-learn's rational quadratic is isotropic
    kernel = params.hyper.kernel.replace(log_lengths=np.log(lengths))
    params = params.replace(hyper=params.hyper.replace(kernel=kernel))
    terms = [sk.RBF(lengths[0])]
    terms += [sk.Matern(own, nu=nu) for own, nu in zip(lengths[1:4], (0.5, 1.5, 2.5), strict=True)]
    terms += [sk.RationalQuadratic(0.5, 1.0)]
    first, *rest = (
        v * t for v, t in zip(np.exp(kernel.log_variances).tolist(), terms, strict=True)
    )
    exact = GaussianProcessRegressor(sum(rest, first), alpha=1e-3, optimizer=None).fit(X, Y)

    @jax.jit
    def ours():
        posterior = dgcn.posterior(params, DATA)
        return jax.vmap(dgcn.predict, (None, 0))(posterior, POINTS), dgcn.log_likelihood(
            params, DATA
        )

    (mean, variance), likelihood = ours()
    np.testing.assert_allclose([mean, np.sqrt(variance)], exact.predict(POINTS, True), atol=1e-6)
    assert likelihood == pytest.approx(exact.log_marginal_likelihood_value_, abs=1e-5)


def test_dgcn_is_positive_semi_definite_and_leaves_one_out_exactly():
    dgcn = su.DGCN()

    @jax.jit
    def facts(params):
        errors = dgcn.leave_one_out(dgcn.posterior(params, DATA))[0]
        without = dgcn.posterior(params, DATA.replace(mask=DATA.mask.at[3].set(False)))
        kernel = params.hyper.kernel
        lengths = jax.vmap(kernel.length_scales)(POINTS)
        return kernel.gram(POINTS.T), lengths, errors[3], Y[3] - dgcn.mean(without, X[3])

    start = dgcn.init(KEY, DATA)
    for seed in range(10):
        gram, lengths, error, expected = facts(start.replace(hyper=shaken(start.hyper, 0.7, seed)))
        assert np.ptp(np.log(lengths), axis=0).min() > 0.2
        assert np.linalg.eigvalsh(gram).min() > -1e-10
        assert error == pytest.approx(float(expected), rel=1e-6)


def test_pairwise_distances_have_the_right_derivative():
    check_grads(jax.jit(pairwise_squared_distances), (X.T, POINTS.T), 1)


@jax.jit
def bound(inducing, q, step, batch=DATA, weight=1.0):
    hyper = svgp.Hyperparameters(js.kernels.Matern32(0.4, 1.5), jnp.array(0.02), inducing)
    return svgp.evidence_bound(hyper, batch, weight, q, step)


def test_the_svgp_bound_is_below_the_likelihood_and_reaches_it():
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


def test_pnn_bootstraps_within_the_mask_and_mixes_moments():
    holed = DATA.replace(mask=DATA.mask & (np.arange(32) % 4 > 0))
    rows = np.asarray(pnn.bootstrap(KEY, holed, 200))[:, : int(holed.count)]
    assert set(rows.ravel()) == set(np.flatnonzero(holed.mask))
    assert np.mean([len(set(own)) for own in rows]) / 20 == pytest.approx(1 - 0.95**20, abs=0.02)

    members = shaken(su.PNN(48, "tanh").init(KEY, DATA).members, 0.2, 0)
    means, variances = jax.vmap(pnn.heads, (0, None))(members, X[0])
    draws = np.random.default_rng(0).normal(means, np.sqrt(variances), (400_000, 5))
    np.testing.assert_allclose(pnn.mixture(members, X[0]), [draws.mean(), draws.var()], atol=0.01)


@pytest.mark.parametrize("name", ["dgcn", "pnn", "svgp"])
def test_a_study_spreads_its_batches_and_saves_its_model(name, tmp_path):
    study = js.Study([(0, 1)] * 2, "mmse", name)
    study.tell(X, wavy(X))
    batch = study.ask(6)
    assert pdist(batch).min() > 0.03 and cdist(batch, X).min() > 0.005
    assert js.metrics.r2(wavy(POINTS), study.predict(POINTS)[0]) > 0.9
    study.emulator().save(tmp_path / "model.npz")
    np.testing.assert_array_equal(
        js.Emulator.load(tmp_path / "model.npz").predict(POINTS), study.predict(POINTS)
    )


def test_a_pnn_is_cross_validated_by_training_again():
    noise = np.random.default_rng(0).normal(size=27)
    # A bootstrapped network can be far off at the samples that it missed, so that the residuals
    # flatter the fit only by luck. Without resampling they do for any seed.
    study = js.Study([(0, 1)] * 2, surrogate=su.PNN(resample=False))
    study.tell(X, noise)
    # Noise cannot be predicted, though the residuals of the fit would say otherwise.
    assert js.metrics.r2(noise, study.predict(X)[0]) > 0
    assert js.metrics.r2(*study.emulator().cross_validate()[:2]) < 0


@pytest.mark.quick
def test_svgp_takes_a_study_past_the_limit_of_exact_inference():
    x = np.random.default_rng(0).random((6000, 2))
    study = js.Study([(0, 1)] * 2, surrogate=su.SVGP(inducing=40, batch_size=128))
    study.tell(x, wavy(x))
    assert pdist(study.ask(3)).min() > 0.03
    assert js.metrics.r2(wavy(POINTS), study.predict(POINTS)[0]) > 0.999


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: su.PNN(activation="relu6"), "Unknown activation"),
        (lambda: su.PNN(hidden=()), "at least one layer"),
        (lambda: su.DGCN(hidden=(8, 0)), "hidden is 0"),
        (lambda: su.PNN(resample="no"), "resample is 'no'"),
        (lambda: su.SVGP(inducing=0), "inducing is 0"),
        (lambda: su.SVGP(js.kernels.DotProduct()).init(KEY, DATA), "Matern52"),
    ],
)
def test_bad_settings(make, message):
    with pytest.raises(js.InputError, match=message):
        make()
