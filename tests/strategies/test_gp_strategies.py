"""ES-LOO, MICE, IMSE, WMVAS and their kin against simulation, refitting and scikit-learn."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scene import (
    KEY,
    POINTS,
    RAW,
    Known,
    X,
    Y,
    exact_and_noisy,
    left_out,
    regress,
    relative,
    stepped,
)
from scipy import integrate, stats
from sklearn.gaussian_process import kernels as sk
from textbook import ordinary_kriging, profile_deviance, separable

import jaxsample as js
from jaxsample import strategies as st
from jaxsample.numerics.optimize.swarm import swarm
from jaxsample.strategies import es_loo, improvement
from jaxsample.strategies.vertices import clipped_vertices

pytestmark = pytest.mark.quick

DENSE = np.random.default_rng(0).random((3000, 2))


def expected_improvement(gain, std):
    return gain * stats.norm.cdf(gain / std) + std * stats.norm.pdf(gain / std)


@pytest.mark.parametrize(("error", "std"), [(0, 1), (0.3, 2), (-5, 0.7)])
def test_es_loo_has_the_moments_of_a_simulation(error, std):
    squares = np.random.default_rng(0).normal(error, std, 2_000_000) ** 2
    value = es_loo.expected_squared_error(jnp.array(error, float), jnp.array(std**2, float))
    assert value == pytest.approx(squares.mean() / squares.std(), rel=0.004)


@exact_and_noisy
def test_es_loo(noise):
    scores, proposal, memory = stepped(st.ESLOO(), noise=noise)

    def log_errors(n):
        e, s2 = left_out(n, noise)
        return np.log((s2 + e**2) / np.sqrt(2 * s2**2 + 4 * s2 * e**2))

    logs = (log_errors(16) - log_errors(15).mean()) / log_errors(15).std()
    fitted = jax.device_get(memory.params.hyper.kernel.factor)
    correlation = separable(fitted.length_scale)

    # The length scales are the likeliest between Eq. 18's bound and twice the box.
    lengths = np.geomspace(np.sqrt(-0.5 / np.log(1e-8)), 2, 12)
    assert lengths[0] - 1e-12 <= fitted.length_scale.min() and fitted.length_scale.max() <= 2
    rivals = [separable(pair) for pair in itertools.product(lengths, repeat=2)]
    found, *others = (profile_deviance(c, X[:15], log_errors(15)) for c in [correlation, *rivals])
    assert found < min(others) + 0.02

    first = X[:11]
    (left, bottom), (right, top) = first[first.argmin(0)], first[first.argmax(0)]
    faces = [(0, left[1]), (bottom[0], 0), (1, right[1]), (top[0], 1)]
    repelling = np.vstack([X, faces, list(itertools.product([0, 1], repeat=2))])

    def pei(points):
        mean, spread = ordinary_kriging(correlation, X, logs, points)
        std = np.sqrt(fitted.variance * np.diag(spread))
        repulsion = np.prod(1 - correlation(points, repelling), axis=1)
        return expected_improvement(mean - logs.max(), std) * repulsion

    np.testing.assert_allclose(scores, relative(pei(POINTS)), rtol=1e-3, atol=1e-12)
    assert pei(np.asarray(proposal)[None])[0] > 0.98 * pei(DENSE[:1000]).max()


def test_in_a_batch_es_loo_adds_repulsion_and_changes_nothing_else():
    told, waiting = (stepped(st.ESLOO(), pending=pending)[2] for pending in (False, True))
    np.testing.assert_allclose(waiting.repulsion, told.repulsion)
    assert waiting.model.posterior.latent.mask.sum() == 15


@pytest.mark.parametrize("u", [3.0, 0.0, -9.9, -10.1, -30.0])
def test_expected_improvement_keeps_its_digits_in_the_tail(u):
    tail = integrate.quad(lambda t: t * np.exp(u * t - t**2 / 2), 0, 20, epsabs=0)[0]
    found = improvement.log_expected_improvement(jnp.array(2 * u), jnp.array(4.0))
    assert found == pytest.approx(np.log(2 * tail) + stats.norm.logpdf(u), abs=1e-5)


@exact_and_noisy
def test_ei(noise):
    known = Known(noise=noise)
    expected = expected_improvement(Y.min() - known.mean, known.std)
    scores = stepped(st.EI(), noise=noise)[0]
    np.testing.assert_allclose(scores, relative(expected), rtol=1e-4, atol=1e-12)


@exact_and_noisy
def test_mice(noise):
    points = np.vstack([POINTS[:39], X[-1]])  # the latest sample was a candidate, and has left
    scores, _, _ = stepped(st.MICE(), points, noise=noise)
    grid, expected = points[:-1], Known(points=points[:-1], noise=noise).std ** 2
    for i, x in enumerate(grid):
        others = regress(np.delete(grid, i, 0), np.zeros(38), sk.Matern(0.4, nu=1.5), noise=1)
        expected[i] /= others.predict([x], return_std=True)[1][0] ** 2 + 1
    np.testing.assert_allclose(scores[:-1], expected, rtol=1e-6)


@exact_and_noisy
def test_imse_equals_a_refit_for_each_candidate(noise):
    strategy = st.IMSE(points_per_input=6, weight=lambda x: 1 + 3 * x[0])
    grid = np.array(list(itertools.product(np.linspace(0, 1, 6), repeat=2)))

    def mean_variance(x):
        std = regress(x, np.zeros(len(x)), noise=noise).predict(grid, return_std=True)[1]
        return np.average(std**2, weights=1 + 3 * grid[:, 0])

    def reduction(points):
        return mean_variance(X) - np.array([mean_variance(np.vstack([X, x])) for x in points])

    scores, proposal, _ = stepped(st.Swarm(strategy), noise=noise)
    np.testing.assert_allclose(scores, expected := reduction(POINTS), rtol=1e-5, atol=1e-9)
    assert reduction([proposal])[0] > expected.max()


def test_a_swarm_finds_the_highest_of_many_peaks():
    def rastrigin(x):
        offset = 8 * (x - jnp.array([0.7, 0.2]))
        return jnp.sum(10 * jnp.cos(2 * jnp.pi * offset) - offset**2)

    best, value = jax.jit(swarm, static_argnums=(1, 3))(KEY, rastrigin, POINTS[:40], 150)
    np.testing.assert_allclose(best, [0.7, 0.2], atol=1e-4)
    assert value == pytest.approx(20)


@exact_and_noisy
def test_wmvas_weighs_by_the_uncentred_prediction(noise):
    def objective(points):
        height = regress(X, RAW, noise=noise).predict
        weight = np.maximum(height(points) / max(height(POINTS).max(), RAW.max()), 0.8)
        return weight * Known(points=points, noise=noise).std ** 2

    scores, proposal, _ = stepped(st.WMVAS(0.8), noise=noise)
    np.testing.assert_allclose(scores, objective(POINTS), rtol=1e-6)
    assert objective(np.asarray(proposal)[None])[0] > 0.98 * objective(DENSE).max()

    vertices = clipped_vertices(X)
    proposal = stepped(st.WMVASVoronoi(0.8), noise=noise)[1]
    np.testing.assert_allclose(proposal, vertices[objective(vertices).argmax()])


@exact_and_noisy
def test_model_error(noise):
    means = [regress(X[:n], Y[:n], noise=noise).predict(POINTS) for n in (12, 14, 16)]
    expected = np.ptp(means, axis=0) * Known().distance
    np.testing.assert_allclose(stepped(st.ModelError(), noise=noise)[0], expected, atol=1e-7)


def test_repulsion_multiplies_any_criterion():
    strategy = st.Repulsion(lambda c: c.mean, js.kernels.SquaredExponential(0.1))
    mean, factor = Known().mean, relative(np.prod(1 - sk.RBF(0.1)(POINTS, X), axis=1))
    expected = np.where(mean > 0, mean * factor, mean / factor)
    np.testing.assert_allclose(stepped(strategy)[0], expected, rtol=1e-6)
