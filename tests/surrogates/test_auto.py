import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import central_differences, samples
from scipy.stats import qmc
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk

import jaxsample as js
from jaxsample import phases
from jaxsample.numerics.data import Scaling
from jaxsample.surrogates import Auto, Surrogate
from jaxsample.surrogates.auto import search, warps
from jaxsample.surrogates.auto.kernel import rounded_matern

KEY = jax.random.key(0)
TEST = np.random.default_rng(1).random((400, 2))


def scrambled(data, seed=0):
    """Parameters with every feature of the model in play."""
    rng, params = np.random.default_rng(seed), jax.jit(Auto().init)(KEY, data)
    unknowns = jax.tree.map(lambda a: np.asarray(a) + rng.normal(0, 0.6, a.shape), params.unknowns)
    unknowns = unknowns.replace(centre=np.array(-2.0), log_width=np.array(-0.5))
    warp = jax.jit(search.Unknowns.warp)(unknowns, data.blanked())
    return params.replace(unknowns=unknowns, warp=warp, calibration=np.array(1.3))


def test_the_correlation_spans_matern_to_squared_exponential():
    r = np.linspace(0, 4, 9)
    np.testing.assert_allclose(rounded_matern(r**2, 1e-9), (1 + r) * np.exp(-r), atol=1e-7)
    np.testing.assert_allclose(rounded_matern(r**2, 1e9), np.exp(-(r**2) / 2), atol=1e-7)


def test_the_kernel_against_its_formula_and_finite_differences():
    x, y = samples(40, 3)
    k = scrambled(js.Data.of(x, y)).unknowns.kernel
    bent = np.asarray(jax.jit(warps.bend)(x, k.bends))
    steps = bent[:, None] - bent
    lengths, variances = np.exp(k.lengths[:, None] + k.stretches), np.exp(k.variances)

    def correlation(r2, part):
        a = np.exp(k.roundness[part])
        s = np.sqrt(a**2 + (1 + a) * r2)
        return (1 + s) * np.exp(a - s) / (1 + a)

    singles = np.exp(k.shares) / 3 * correlation((steps / lengths[0]) ** 2, 0)
    pairs = sum(singles[..., i] * singles[..., j] for i in range(3) for j in range(3) if i != j)
    expected = variances[0] * singles.sum(-1) + variances[3] * pairs
    for part in (1, 2):
        r2 = np.sum((steps / lengths[part]) ** 2, -1) + (steps @ k.ridges[part - 1]) ** 2
        expected += variances[part] * correlation(r2, part)

    direction = jax.tree.map(lambda a: np.random.default_rng(0).normal(size=a.shape), k)
    evaluate = jax.jit(lambda k: jax.jvp(lambda k: k.gram(jnp.asarray(x.T)), (k,), (direction,)))
    gram, slope = evaluate(k)
    np.testing.assert_allclose(gram, expected)
    assert np.linalg.eigvalsh(gram).min() > 0
    assert float(k.diagonal(x[0])) == pytest.approx(expected[0, 0])
    above, below = (
        evaluate(jax.tree.map(lambda a, b, h=h: a + h * b, k, direction))[0] for h in (1e-6, -1e-6)
    )
    np.testing.assert_allclose(slope, (above - below) / 2e-6, atol=1e-6)


def test_warps():
    x, bend = np.linspace(0, 1, 11), jax.jit(warps.bend)
    np.testing.assert_allclose(bend(x, 0.0), x - 0.5, atol=1e-4)
    b = 2 * np.tanh(1)
    logarithm = np.log1p(b * (x - 0.5)) / (np.log1p(b / 2) - np.log1p(-b / 2))
    np.testing.assert_allclose(bend(x, 2.0), logarithm, atol=1e-3)

    warp = scrambled(js.Data.of(*samples(20, 2))).warp
    y = np.linspace(-100, 100, 2001)  # far into the straight tails
    latent, slope = jax.jit(warp.warp)(y)
    np.testing.assert_allclose(jax.jit(warp.unwarp)(latent), (y, 1 / slope), atol=1e-9)
    np.testing.assert_allclose(slope, (jax.jit(warp.warp)(y + 1e-7)[0] - latent) / 1e-7, rtol=1e-4)


def test_shortcuts_padding_and_leave_one_out():
    x, y = samples(20, 2)
    auto, data = Auto(), js.Data.of(x, y, 1e-3, capacity=24)
    data = data.replace(y=data.y.at[20:].set(np.nan))
    params, points, counts = scrambled(data), jnp.asarray(TEST[:5]), jnp.array([19, 20])

    @jax.jit
    def quick():
        before = auto.posterior(params, data.first(19))
        after = auto.condition(params, before, data, 19)
        forecast = auto.update_forecast(after, auto.forecast(before, points, True), 19)
        earlier = auto.earlier_means(params, after, data, counts)(x[19])
        return forecast.mean, forecast.variance, earlier, auto.leave_one_out(after)[0][19]

    @jax.jit
    def slow(count, points):
        posterior = auto.posterior(params, js.Data.of(x, y, 1e-3).first(count))
        forecast = Surrogate.forecast(auto, posterior, points, False)
        return forecast.mean, forecast.variance, jax.grad(auto.mean, 1)(posterior, points[0])

    mean, variance, earlier, error = quick()
    np.testing.assert_allclose((mean, variance), slow(20, points)[:2])
    np.testing.assert_allclose(earlier, [slow(count, x[15:])[0][4] for count in (19, 20)])
    assert float(error) == pytest.approx(y[19] - float(earlier[0]))
    expected = central_differences(lambda at: slow(20, at)[0], x[:5])[0]
    np.testing.assert_allclose(slow(20, x[:5])[2], expected, rtol=1e-5)


def test_the_strategy_against_refitting():
    x, y = samples(12, 2)
    gp, points = js.surrogates.GP(js.kernels.Matern32(0.4)), TEST[:30]

    @jax.jit
    def scores():
        data, strategy = js.Data.of(x[:11], y[:11], capacity=16), js.strategies.Auto()
        unscaled = Scaling(jnp.zeros(()), jnp.ones(()))
        context = js.strategies.Context.of(
            gp, gp.init(KEY, data), data, unscaled, jnp.asarray(points)
        )
        memory = strategy.refit(KEY, None, context)
        context = context.replace(
            observed=phases.record(context, 11, x[11], y[11], True)
        ).condition(11)
        return strategy.scores(strategy.condition(memory, context, 11), context)

    def predict(x, y, at):
        model = GaussianProcessRegressor(sk.Matern(0.4), optimizer=None).fit(x, y)
        return model.predict(at, return_std=True)

    mean, std = np.array(
        [predict(np.delete(x, i, 0), np.delete(y, i), x[[i]]) for i in range(12)]
    ).T[0]
    squares = ((y - mean) / std) ** 2
    pull = np.linalg.norm(points[:, None] - x, axis=2) ** -4
    weights = (0.1 + pull @ squares / pull.sum(1) / squares.mean()) ** 0.75
    before = predict(x, y, points)[1] ** 2
    after = [predict(np.vstack([x, p]), np.r_[y, 0], points)[1] ** 2 for p in points]
    np.testing.assert_allclose(scores(), (before - after) @ weights, rtol=1e-5)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.sin(25 * x[:, 0]) + np.cos(17 * x[:, 1]),
        lambda x: (0.05 + x[:, 0]) ** -1.5 * (0.1 + x[:, 1]) ** 2,
        lambda x: np.sin(9 * x[:, 0] - 6 * x[:, 1]),
    ],
    ids=["sum", "power_law", "ridge"],
)
def test_structure_is_found(function):
    x = qmc.LatinHypercube(2, rng=0).random(50)

    def error(surrogate):
        study = js.Study([(0, 1)] * 2, surrogate=surrogate)
        study.tell(x, function(x))
        return np.std(study.predict(TEST)[0] - function(TEST))

    assert error("auto") < error("kriging") / 4


def test_a_sweep_in_float32():
    result = js.sweep("hump_two", "auto", "auto", seeds=1, precision="float32", progress=False)
    assert result.runs["status"].item() == "ok" and result.runs["r2_final"].item() > 0.99
