import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import central_differences, samples
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk
from textbook import ordinary_kriging, separable

import jaxsample as js
from jaxsample import kernels
from jaxsample.surrogates import GP, Kriging, Surrogate

KEY = jax.random.key(0)
X, Y = samples(20, 2)
POINTS = np.random.default_rng(1).random((7, 2))
KERNELS = {
    "matern12": (kernels.Matern12(0.3, 2.0), 2 * sk.Matern(0.3, nu=0.5)),
    "matern32": (kernels.Matern32(0.3, 2.0), 2 * sk.Matern(0.3, nu=1.5)),
    "matern52": (kernels.Matern52([0.3, 0.7], 2.0), 2 * sk.Matern([0.3, 0.7], nu=2.5)),
    "squared": (kernels.SquaredExponential([0.1, 0.2]), sk.RBF([0.1, 0.2])),
    "rational": (kernels.RationalQuadratic(0.2, alpha=1.7), sk.RationalQuadratic(0.2, 1.7)),
    "compound": (
        kernels.DotProduct(0.5, offset=4.0) * kernels.Matern52(0.4) + kernels.Matern12(0.2),
        0.5 * sk.DotProduct(2.0) * sk.Matern(0.4, nu=2.5) + sk.Matern(0.2, nu=0.5),
    ),
}


@jax.jit
def untrained(gp, data, points):
    params = gp.init(KEY, data)
    posterior = gp.posterior(params, data)
    mean, variance = jax.vmap(gp.predict, (None, 0))(posterior, points)
    return {
        "mean": mean,
        "variance": variance,
        "covariance": gp.joint(params, posterior, points).covariance,
        "gradient": jax.vmap(jax.grad(gp.mean, 1), (None, 0))(posterior, data.x),
        "likelihood": gp.log_likelihood(params, data),
        "loo": gp.leave_one_out(posterior),
    }


@jax.jit
def trained(gp, data, params=None):
    params = gp.fit(KEY, gp.init(KEY, data) if params is None else params, data)
    return params, gp.log_likelihood(params, data)


def reference(kernel, x, y, noise=0.0, restarts=None):
    optimizer = None if restarts is None else "fmin_l_bfgs_b"
    model = GaussianProcessRegressor(
        kernel, alpha=1e-10 + noise, optimizer=optimizer, n_restarts_optimizer=restarts or 0
    )
    with warnings.catch_warnings(action="ignore"):
        return model.set_params(random_state=0).fit(x, y)


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize(
    "noise", [np.zeros(20), np.linspace(0.01, 0.2, 20)], ids=["exact", "noisy"]
)
def test_inference_matches_scikit_learn(name, noise):
    ours, theirs = KERNELS[name]
    data = js.Data.of(X, Y, noise, capacity=24)
    # Padding may hold anything.
    data = data.replace(x=data.x.at[20:].set(np.nan), y=data.y.at[20:].set(np.inf))
    got, model = untrained(GP(ours), data, POINTS), reference(theirs, X, Y, noise)

    mean, covariance = model.predict(POINTS, return_cov=True)
    np.testing.assert_allclose(got["mean"], mean, atol=1e-9)
    np.testing.assert_allclose(got["variance"], np.diag(covariance), atol=1e-9)
    np.testing.assert_allclose(got["covariance"], covariance, atol=1e-9)
    assert got["likelihood"] == pytest.approx(model.log_marginal_likelihood_value_)
    # At the samples themselves, where Matérn's square root has a pole.
    np.testing.assert_allclose(
        got["gradient"][:20], central_differences(model.predict, X), atol=1e-4
    )

    for left_out in (0, 7, 19):
        rest = np.arange(20) != left_out
        mean, std = reference(theirs, X[rest], Y[rest], noise[rest]).predict(X[~rest], True)
        assert got["loo"][0][left_out] == pytest.approx(Y[left_out] - mean[0])
        assert got["loo"][1][left_out] == pytest.approx(std[0] ** 2 + noise[left_out], abs=1e-8)
    assert not np.any(np.array(got["loo"])[:, 20:])


@pytest.mark.parametrize("count", [128, 400])
def test_sorted_samples_are_predicted_from_as_well_as_by_a_solve(count):
    x = np.random.default_rng(0).random((count, 2))
    x = x[x[:, 0].argsort()]
    y = np.sin(3 * x[:, 0]) * np.exp(x[:, 1]) + 1e-4 * np.sin(40 * x[:, 1])
    gp = GP(kernels.SquaredExponential(1.0, 100.0))

    @jax.jit
    def means(data):
        return jax.vmap(gp.mean, (None, 0))(gp.posterior(gp.init(KEY, data), data), POINTS)

    expected = reference(100 * sk.RBF(1.0), x, y).predict(POINTS)
    np.testing.assert_allclose(means(js.Data.of(x, y)), expected, atol=2e-6)


@pytest.mark.parametrize(("factor", "nu"), [(kernels.Matern32, 1.5), (kernels.Matern52, 2.5)])
def test_ordinary_kriging_with_a_separable_kernel(factor, nu):
    def covariance(a, b):
        return 2 * separable([0.3, 0.7], nu)(a, b)

    kriging = Kriging(kernels.Separable(factor([0.3, 0.7], 2.0)), uncertain_mean=True)
    got = untrained(kriging, js.Data.of(X, Y + 3, 0.01, capacity=24), POINTS)
    mean, spread = ordinary_kriging(covariance, X, Y + 3, POINTS, 0.01)
    np.testing.assert_allclose(got["mean"], mean, atol=1e-4)
    np.testing.assert_allclose(got["variance"], np.diag(spread), rtol=1e-5)
    np.testing.assert_allclose(got["covariance"], spread, atol=1e-6)

    def mean_at(points):
        return ordinary_kriging(covariance, X, Y, points, 0.01)[0]

    np.testing.assert_allclose(got["gradient"][:20], central_differences(mean_at, X), atol=1e-3)
    mean, spread = ordinary_kriging(covariance, X[1:], Y[1:], X[:1], 0.01)
    expected = Y[0] - mean[0], spread[0, 0] + 0.01
    np.testing.assert_allclose(np.array(got["loo"])[:, 0], expected, atol=1e-4)


def test_the_likelihoods_gradient_matches_scikit_learn():
    x, y = samples(140, 2)  # enough rows for the blocked inverse
    gp, data = GP(kernels.Matern52([0.1, 0.2], 2.0)), js.Data.of(x, y)
    params = gp.init(KEY, data)
    ours = jax.jit(jax.grad(gp.log_likelihood, allow_int=True))(params, data).hyper.kernel
    model = reference(2 * sk.Matern([0.1, 0.2], nu=2.5), x, y)
    _, theirs = model.log_marginal_likelihood(model.kernel_.theta, eval_gradient=True)
    np.testing.assert_allclose(
        [ours.variance * 2, *ours.length_scale * np.array([0.1, 0.2])], theirs
    )


@pytest.mark.parametrize("kernel", [kernels.Matern32(), kernels.SquaredExponential()], ids=type)
def test_shortcuts_equal_starting_afresh(kernel):
    gp, data = GP(kernel), js.Data.of(X, Y, np.linspace(0, 1e-8, 20), capacity=24)
    params = gp.init(KEY, data).replace(constant=jnp.array(0.3))
    counts = jnp.arange(10, 21)

    @jax.jit
    def both():
        def add(row, state):
            posterior = gp.condition(params, state[0], data.first(row + 1), row)
            return posterior, *(gp.update_forecast(posterior, f, row) for f in state[1:])

        posterior = gp.posterior(params, data.first(10))
        forecast = gp.forecast(posterior, jnp.asarray(POINTS), cache=True)
        state = (posterior, forecast, forecast.replace(variance=None, influence=None))
        posterior, forecast, means_only = jax.lax.fori_loop(10, 20, add, state)
        fresh = gp.posterior(params, data)
        slow = Surrogate.forecast(gp, fresh, POINTS, cache=False)
        return (
            (forecast.mean, slow.mean),
            (means_only.mean, slow.mean),
            (forecast.variance, slow.variance),
            (gp.leave_one_out(posterior)[0], gp.leave_one_out(fresh)[0]),
            (
                gp.earlier_means(params, posterior, data, counts)(POINTS[0]),
                Surrogate.earlier_means(gp, params, fresh, data, counts)(POINTS[0]),
            ),
        )

    for quick, slow in both():
        np.testing.assert_allclose(quick, slow, atol=1e-6)


@pytest.mark.parametrize(
    "name", ["branin", "eggholder", "drop_wave", "himmelblau", "michalewicz2", "becker_lago"]
)
@pytest.mark.parametrize(
    ("gp", "theirs"),
    [
        (GP(), 1.0 * sk.Matern(0.5, (1e-6, 10), nu=1.5)),
        (
            Kriging(constant_mean=False, learn_noise=True),
            1.0 * sk.Matern([0.5, 0.5], (1e-3, 100), nu=2.5) + sk.WhiteKernel(1e-4, (1e-10, 100)),
        ),
    ],
    ids=["isotropic", "per_input_with_noise"],
)
def test_fits_reach_scikit_learn_with_ten_restarts(name, gp, theirs):
    problem = js.problems.get(name)
    x = np.random.default_rng(2).random((40, 2))
    y = np.asarray(jax.jit(jax.vmap(lambda x: problem(problem.from_unit(x))))(x))
    y = (y - y.mean()) / y.std()
    best = reference(theirs, x, y, restarts=10).log_marginal_likelihood_value_
    assert trained(gp, js.Data.of(x, y))[1] > best - 0.02


def test_a_warm_start_leaves_a_collapsed_length_scale():
    data = js.Data.of(*samples(40, 2))
    stuck = GP(kernels.Matern32(1e-5)).init(KEY, data).replace(fitted_on=jnp.int32(39))
    assert trained(GP(), data, stuck)[1] > trained(GP(), data)[1] - 0.02


def test_kriging_learns_the_noise_and_the_least_squares_constant():
    x, y = samples(120, 2)
    y = y + 3 + np.random.default_rng(0).normal(0, 0.2, 120)
    params, _ = trained(Kriging(learn_noise=True), js.Data.of(x, y))
    assert np.sqrt(params.hyper.noise) == pytest.approx(0.2, rel=0.2)

    kernel = params.hyper.kernel
    covariance = float(kernel.variance) * sk.Matern(np.asarray(kernel.length_scale), nu=2.5)(x)
    weights = np.linalg.solve(covariance + float(params.hyper.noise) * np.eye(120), np.ones(120))
    assert params.constant == pytest.approx(weights @ y / weights.sum())


def test_a_matrix_that_cannot_be_factorised_gets_more_jitter():
    class SlightlyIndefinite(kernels.SquaredExponential):
        def correlation(self, r2):
            return super().correlation(r2) - 1e-6 * (r2 == 0)

    got = untrained(GP(SlightlyIndefinite(1.0)), js.Data.of(X, X[:, 0]), POINTS)
    np.testing.assert_allclose(got["mean"], POINTS[:, 0], atol=0.02)


def test_bad_settings():
    with pytest.raises(js.InputError, match="length_scale is -1"):
        kernels.Matern32(-1)
    with pytest.raises(js.InputError, match=r"shape \(3,\); give one number, or 2"):
        GP(kernels.Matern32([1, 1, 1])).init(KEY, js.Data.of(X, Y))
    with pytest.raises(js.InputError, match="factor is DotProduct"):
        kernels.Separable(kernels.DotProduct())
    with pytest.raises(js.InputError, match="no mean is fitted"):
        Kriging(constant_mean=False, uncertain_mean=True)
    with pytest.raises(js.InputError, match=r"y \(19,\)"):
        js.Data.of(X, Y[1:])
