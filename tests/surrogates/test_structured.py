import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import central_differences, samples

import jaxsample as js
from jaxsample.surrogates import Structured, Surrogate, flexible
from jaxsample.surrogates.flexible import rounded_matern

KEY = jax.random.key(0)
TEST = np.random.default_rng(1).random((400, 2))


def scrambled(data, seed=0):
    """Parameters with every feature of the model in play."""
    rng, params = np.random.default_rng(seed), jax.jit(Structured().init)(KEY, data)
    hyper = params.hyper
    kernel = jax.tree.map(lambda a: np.asarray(a) + rng.normal(0, 0.6, a.shape), hyper.kernel)
    warp = jax.jit(js.warps.Asinh.adapted)(js.warps.Asinh(-2.0, 0.6), data.blanked())
    return params.replace(hyper=hyper.replace(kernel=kernel, warp=warp), calibration=np.array(1.3))


def test_the_correlation_spans_matern_to_squared_exponential():
    r = np.linspace(0, 4, 9)
    np.testing.assert_allclose(rounded_matern(r**2, 1e-9), (1 + r) * np.exp(-r), atol=1e-7)
    np.testing.assert_allclose(rounded_matern(r**2, 1e9), np.exp(-(r**2) / 2), atol=1e-7)


def test_the_kernel_against_its_formula_and_finite_differences():
    x, y = samples(40, 3)
    k = scrambled(js.Data.of(x, y)).hyper.kernel
    bent = np.asarray(jax.jit(flexible.bend)(x, k.bends))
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
    x, bend = np.linspace(0, 1, 11), jax.jit(flexible.bend)
    np.testing.assert_allclose(bend(x, 0.0), x - 0.5, atol=1e-4)
    b = 2 * np.tanh(1)
    logarithm = np.log1p(b * (x - 0.5)) / (np.log1p(b / 2) - np.log1p(-b / 2))
    np.testing.assert_allclose(bend(x, 2.0), logarithm, atol=1e-3)

    warp = scrambled(js.Data.of(*samples(20, 2))).hyper.warp
    y = np.linspace(-100, 100, 2001)  # far into the straight tails
    latent, slope = jax.jit(warp.latent)(y)
    np.testing.assert_allclose(jax.jit(warp.output)(latent), (y, 1 / slope), atol=1e-9)
    np.testing.assert_allclose(
        slope, (jax.jit(warp.latent)(y + 1e-7)[0] - latent) / 1e-7, rtol=1e-4
    )


def test_shortcuts_padding_and_leave_one_out():
    x, y = samples(20, 2)
    model, data = Structured(), js.Data.of(x, y, 1e-3, capacity=24)
    data = data.replace(y=data.y.at[20:].set(np.nan))
    params, points, counts = scrambled(data), jnp.asarray(TEST[:5]), jnp.array([19, 20])

    @jax.jit
    def quick():
        before = model.posterior(params, data.first(19))
        after = model.condition(params, before, data, 19)
        forecast = model.update_forecast(after, model.forecast(before, points, True), 19)
        earlier = model.earlier_means(params, after, data, counts)(x[19])
        return forecast.mean, forecast.variance, earlier, model.leave_one_out(after)[0][19]

    @jax.jit
    def slow(count, points):
        posterior = model.posterior(params, js.Data.of(x, y, 1e-3).first(count))
        forecast = Surrogate.forecast(model, posterior, points, False)
        return forecast.mean, forecast.variance, jax.grad(model.mean, 1)(posterior, points[0])

    mean, variance, earlier, error = quick()
    np.testing.assert_allclose((mean, variance), slow(20, points)[:2])
    np.testing.assert_allclose(earlier, [slow(count, x[15:])[0][4] for count in (19, 20)])
    assert float(error) == pytest.approx(y[19] - float(earlier[0]))
    expected = central_differences(lambda at: slow(20, at)[0], x[:5])[0]
    np.testing.assert_allclose(slow(20, x[:5])[2], expected, rtol=1e-5)
