"""One small state of a run, in JAX and in scikit-learn, to check strategies against."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from compiling import USUAL_EMITTERS
from helpers import central_differences, wavy
from scipy.spatial.distance import cdist
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk

import jaxsample as js
from jaxsample import phases
from jaxsample import strategies as st
from jaxsample.numerics.data import Scaling

KEY = jax.random.key(0)
RNG = np.random.default_rng(3)
X = np.vstack([RNG.random((11, 2)), [(0, 0), (1, 0), (0, 1), (1, 1)], [(0.55, 0.45)]])
RAW = 50 + 7 * wavy(X)
POINTS = RNG.random((300, 2))
GP = js.surrogates.GP(js.kernels.Matern32(0.4, 1.5))
# The context is fitted on all samples but the last, so every test covers conditioning too.
Y = (RAW - RAW[:-1].mean()) / RAW[:-1].std()
# With noise the mean passes beside the samples, which tells yₒ from μ(xₒ), and σ² from σ² + noise.
exact_and_noisy = pytest.mark.parametrize("noise", [0.0, 0.05], ids=["exact", "noisy"])


def regress(x, y, kernel=None, noise=0.0):
    kernel = kernel or 1.5 * sk.Matern(0.4, nu=1.5)
    return GaussianProcessRegressor(kernel, alpha=1e-10 + noise, optimizer=None).fit(x, y)


@functools.cache
def left_out(n, noise):
    """Each sample's error and its variance, by a fit to the others."""
    fits = [regress(np.delete(X[:n], i, 0), np.delete(Y[:n], i), noise=noise) for i in range(n)]
    mean, std = np.hstack([fit.predict(X[[i]], return_std=True) for i, fit in enumerate(fits)])
    return Y[:n] - mean, std**2 + noise


class Known:
    """The paper's quantities at some points, given the first `n` samples."""

    def __init__(self, n=16, points=POINTS, noise=0.0):
        x, y, self.noise = X[:n], Y[:n], noise
        model = regress(x, y, noise=noise)
        self.mean, self.std = model.predict(points, return_std=True)
        self.gradient = central_differences(model.predict, points)
        distances = cdist(points, x)
        row, self.distance = distances.argmin(1), distances.min(1)
        self.step, self.y = points - x[row], y[row]
        slope = central_differences(model.predict, x)[row]
        self.delta = abs(self.mean - model.predict(x)[row] - np.sum(slope * self.step, 1))
        self.errors, self.error_variances = left_out(n, noise)
        self.gamma = self.errors[row] ** 2


def relative(values):
    return values / values.max()


def stepped(strategy, points=POINTS, pending=False, noise=0.0, raw=RAW):
    """The scores, the proposal and the memory, one step after a refit."""
    return _stepped(strategy, points, pending, noise, raw)


@functools.partial(jax.jit, static_argnames="pending", compiler_options=USUAL_EMITTERS)
def _stepped(strategy, points, pending, noise, raw):
    data, gp = js.Data.of(X[:-1], raw[:-1], capacity=20), GP.replace(learn_noise="auto")
    params = gp.init(KEY, data)
    params = params.replace(hyper=params.hyper.replace(noise=jnp.asarray(noise, float)))
    context = st.Context.of(gp, params, data, Scaling.of(data), points)
    memory = strategy.refit(KEY, strategy.init(KEY, js.Data.of(X[:11], raw[:11]), 20), context)
    memory = phases.observe(strategy, memory, context, X[-1], raw[-1])
    observed = phases.record(context, 15, X[-1], raw[-1], True)
    context = context.replace(observed=observed).condition(15)
    memory = (strategy.anticipate if pending else strategy.condition)(memory, context, 15)
    return strategy.scores(memory, context), strategy.propose(KEY, memory, context), memory
