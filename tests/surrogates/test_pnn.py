"""PNN's loss, batches and mixture against SciPy and sampling."""

import jax
import numpy as np
import pytest
from helpers import samples
from scipy import special, stats

import jaxsample as js
from jaxsample import surrogates as su
from jaxsample.numerics.network import Network
from jaxsample.surrogates import pnn

KEY = jax.random.key(0)
X, Y = samples(27, 2)
DATA = js.Data.of(X, Y, capacity=32)
HOLED = DATA.replace(mask=DATA.mask & (np.arange(32) % 4 > 0))
BATCH = js.Data.of(X, Y, np.linspace(0, 0.1, 27))


def shaken(tree, size, seed):
    rng = np.random.default_rng(seed)
    return jax.tree.map(lambda leaf: leaf + size * rng.normal(size=leaf.shape), tree)


BLANK = Network([np.zeros((2, 8)), np.zeros((8, 2))], [np.zeros(8), np.zeros(2)], "swish")
NETWORK = shaken(BLANK, 0.7, 0)
loss_and_slope = jax.jit(jax.value_and_grad(pnn.loss))


def heads(network):
    inputs = (X - 0.5) * 12**0.5 @ network.weights[0] + network.biases[0]
    mean, raw = (inputs * special.expit(inputs) @ network.weights[1] + network.biases[1]).T
    return mean, np.exp(-10) + np.exp(0.5) * special.expit(raw)


@pytest.mark.quick
def test_the_loss_is_the_gaussian_deviance_and_weight_decay():
    for seed in range(5):
        network = shaken(NETWORK, 0.3, seed)
        mean, variance = heads(network)
        density = stats.norm(mean, np.sqrt(variance + BATCH.noise)).logpdf(Y)
        hidden, output = (np.sum(weights**2) for weights in network.weights)
        expected = -2 * density.mean() - np.log(2 * np.pi) + 1e-4 * hidden / 2 + 5e-4 * output / 2
        assert loss_and_slope(network, BATCH, 0.0)[0] == pytest.approx(expected, rel=1e-10)


def test_full_guidance_pulls_the_mean_as_least_squares_would_and_thins_the_first_layer():
    exact = BATCH.replace(noise=0 * BATCH.noise)
    mean, variance = heads(NETWORK)
    slope = loss_and_slope(NETWORK, exact, 1.0)[1]
    assert slope.biases[1][0] == pytest.approx(2 * np.mean(mean - Y) / variance.mean())
    # With no output weights, only the two costs pull on the first layer.
    cut = NETWORK.replace(weights=[first := NETWORK.weights[0], 0 * NETWORK.weights[1]])
    slope = loss_and_slope(cut, exact, 1.0)[1]
    np.testing.assert_allclose(slope.weights[0], 1e-4 * first + 2e-3 * np.sign(first))


def test_guidance_fades_so_that_a_fit_ends_on_the_printed_loss():
    shares = np.asarray(pnn.guidance_at(np.linspace(0, 1, 11)))
    assert shares[0] == 1 and np.all(np.diff(shares) <= 0) and not shares[-2:].any()


def test_a_fit_has_a_bootstrap_for_each_new_sample():
    @jax.jit
    def rows(new):
        batches = su.PNN(members=40, steps=100, warm_steps=100).batches(KEY, HOLED, new, 100)
        return jax.vmap(batches, out_axes=1)(np.arange(100))

    for new in (1, 2, 5):
        seen = np.asarray(rows(new)).reshape(40, -1)
        assert set(seen.ravel()) == set(np.flatnonzero(HOLED.mask))
        share = np.mean([len(set(own)) for own in seen]) / 20
        assert share == pytest.approx(1 - 0.95 ** (20 * new), abs=0.03)


def test_the_mixture_has_the_moments_of_its_draws():
    networks = [shaken(NETWORK, 0.2, seed) for seed in range(5)]
    means, variances = np.transpose([np.array(heads(network))[:, 0] for network in networks])
    draws = np.random.default_rng(0).normal(means, np.sqrt(variances), (400_000, 5))
    members = jax.tree.map(lambda *leaves: np.stack(leaves), *networks)
    expected = [draws.mean(), draws.var()]
    np.testing.assert_allclose(jax.jit(pnn.mixture)(members, X[0]), expected, atol=0.01)
