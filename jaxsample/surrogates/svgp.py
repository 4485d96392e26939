"""The sparse variational Gaussian process (Hensman, Fusi and Lawrence 2013), whitened.

With L the Cholesky factor of the inducing points' covariance, the features are φ(x) = L⁻¹k(Z, x),
and their weights have the prior N(0, I). The rest of the function, of variance k(x, x) − ‖φ(x)‖²,
is what the inducing points cannot express.
"""

import math
from collections.abc import Callable
from dataclasses import field
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxsample import designs
from jaxsample.errors import InputError, check_setting, true_or_false, whole_number
from jaxsample.kernels import Matern32, Stationary
from jaxsample.numerics import gaussian
from jaxsample.numerics.arrays import dot, pairwise_squared_distances, select, take, tiled
from jaxsample.numerics.data import Data
from jaxsample.numerics.hyperparameters import as_floats
from jaxsample.numerics.optimize.training import train
from jaxsample.numerics.pytree import Pytree, static, stored_as
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.surrogates import linear
from jaxsample.surrogates.base import Forecast, TakesOptimizer
from jaxsample.surrogates.core.fitted import NOISE_AVERSION
from jaxsample.surrogates.core.objective import TrainedGP, trimmed_loss
from jaxsample.surrogates.linear import Matrix, Posterior, Vector
from jaxsample.surrogates.local_penalty import LocalPenalty
from jaxsample.surrogates.optional import Points, is_cold

Natural = tuple[Matrix, Vector]  # q: its precision, and that times its mean

_INITIAL_NOISE = 0.01
_LEAST_NOISE = 1e-6  # at the start of a fit: far below it, the bound has no slope to climb back by
_SLOWER = 0.2  # Adam moves the inducing points by this fraction of its step


class Hyperparameters(Pytree):
    kernel: Stationary
    noise: Scalar
    inducing: Float[Array, "inducing dim"]

    @property
    def jitter(self) -> Scalar:
        return self.kernel.variance * jnp.finfo(self.noise.dtype).eps ** 0.6

    def between(self, a: Float[Array, "m dim"], b: Points) -> Float[Array, "m n"]:
        a, b = (((points - 0.5) / self.kernel.length_scale).T for points in (a, b))
        return self.kernel.variance * self.kernel.correlation(pairwise_squared_distances(a, b))

    def factor(self) -> Matrix:
        jitter = self.jitter * jnp.eye(len(self.inducing), dtype=self.noise.dtype)
        return gaussian.cholesky(self.between(self.inducing, self.inducing) + jitter)


class Params(Pytree):
    hyper: Hyperparameters = stored_as("")
    fitted_on: Int[Array, ""]  # the rows that the last fit saw
    diverged: Bool[Array, ""]


class _Whitened(linear.Features):
    hyper: Hyperparameters
    whitener: Matrix  # L⁻¹
    penalty: LocalPenalty

    def _covariances(self, x: Point) -> Vector:
        return self.hyper.kernel.against(x, self.hyper.inducing.T)

    def __call__(self, x: Point) -> Vector:
        return dot(self._covariances(x), self.whitener.T)

    def combination(self, weights: Array) -> Callable[[Point], Array]:
        unwhitened = dot(self.whitener.T, weights)
        return lambda x: dot(self._covariances(x), unwhitened)

    def rest(self, features: Float[Array, "... terms"]) -> Float[Array, "..."]:
        return jnp.maximum(self.hyper.kernel.variance - jnp.sum(features**2, axis=-1), 0)


def evidence_bound(
    hyper: Hyperparameters, batch: Data, weight: ArrayLike, q: Natural, step: ArrayLike
) -> tuple[Scalar, Natural]:
    """The evidence lower bound, estimated from a batch whose rows each stand for `weight`, and q.

    First q takes a natural-gradient step. For a Gaussian likelihood, a step of 1 goes to the best q
    for the batch, and a step of 0 leaves it as given.

    The rest costs ½ log(1 + rest / noise), as in Titsias (2025), New bounds for sparse variational
    Gaussian processes. The usual ½ rest / noise is a looser bound, which underfits in many inputs.
    """
    design = solve_triangular(hyper.factor(), hyper.between(hyper.inducing, batch.x), lower=True)
    noise, weights = hyper.noise + hyper.jitter + batch.noise, weight * batch.mask

    held, pull = jax.lax.stop_gradient((design, design * weights / noise))
    best = (jnp.eye(len(design), dtype=design.dtype) + dot(pull, held.T), dot(pull, batch.y))
    q = jax.tree.map(lambda old, new: old + step * (new - old), q, best)
    root = gaussian.invert_lower(linear.factorise(q[0]))
    covariance, mean = dot(root.T, root), dot(dot(root, q[1]), root)

    unsure = jnp.sum(design * dot(covariance, design), axis=0)
    rest = jnp.maximum(hyper.kernel.variance - jnp.sum(design**2, axis=0), 0)
    misfit = ((batch.y - dot(mean, design)) ** 2 + unsure) / noise
    misfit += jnp.log(2 * math.pi * (noise + rest))
    log_det = 2 * jnp.log(jnp.diagonal(root)).sum()
    divergence = jnp.trace(covariance) + dot(mean, mean) - len(mean) - log_det
    return -(jnp.sum(weights * misfit) + divergence) / 2, q


def evidence(hyper: Hyperparameters, data: Data) -> Scalar:
    """The log marginal likelihood, which the bound equals if every sample is an inducing point."""
    nugget, prior = hyper.noise + hyper.jitter + data.noise, hyper.between(data.x, data.x)
    return gaussian.log_density(gaussian.System(prior, nugget, data.y, 0 * data.y, data.mask))


class SVGP(linear.Linear, TakesOptimizer):
    """A Gaussian process summarised by inducing points, whose cost is linear in the samples.

    Adam moves the hyperparameters and the inducing points up the evidence lower bound, a minibatch
    at a time, while q follows by natural gradients. Predictions use the best q for all the data,
    which is known in closed form and takes in a new sample exactly. The rest variance is lowered
    around samples that are newer than the last fit. Until the samples outnumber the inducing
    points, they are the inducing points, and the fit is that of an exact Gaussian process.

    Args:
        kernel: a stationary one. Its length scale starts at the value given times √dim.
        inducing: how many inducing points.
        batch_size: samples per step.
        steps: the optimiser's steps in a first fit.
        warm_steps: in later fits, which go on from the last.
        learning_rate: Adam's, at the start of each fit.
        optimizer: any of optax's, in place of that Adam.
        noise: a fixed noise variance, for standardised outputs. By default it is learnt.
        learn_variance: whether the kernel's variance is learnt, or stays as given.
    """

    kernel: Stationary = field(default_factory=Matern32)
    inducing: int = static(default=256)
    batch_size: int = static(default=512)
    steps: int = static(default=200)
    warm_steps: int = static(default=60)
    learning_rate: Float[ArrayLike, ""] = 0.1
    noise: Float[ArrayLike, ""] | None = field(default=None, kw_only=True)
    learn_variance: bool = static(default=True, kw_only=True)
    max_samples = 100_000
    revision = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("inducing", "batch_size", "steps", "warm_steps"):
            whole_number(name, getattr(self, name), 1)
        check_setting("learning_rate", self.learning_rate, positive=True)
        check_setting("noise", self.noise, positive=True)
        learn_variance = true_or_false("learn_variance", self.learn_variance)
        object.__setattr__(self, "learn_variance", learn_variance)

    @classmethod
    def published(cls, **settings: Any) -> Self:
        """As Lämmle et al. (2023) ran it: a length scale per input, variance 1 and noise 1e-4."""
        theirs = cls(kernel=Matern32(per_input=True), noise=1e-4, learn_variance=False)
        return theirs.replace(**settings)

    def init(self, key: PRNGKeyArray, data: Data) -> Params:
        if not isinstance(self.kernel, Stationary):
            raise InputError(f"kernel is {self.kernel!r}; give one such as js.kernels.Matern52().")
        kernel = self.kernel.sized(data.dim)
        kernel = kernel.replace(length_scale=kernel.length_scale * math.sqrt(data.dim))
        inducing = designs.sobol(key, self.inducing, data.dim)
        noise = jnp.asarray(_INITIAL_NOISE if self.noise is None else self.noise)
        hyper = as_floats(Hyperparameters(kernel, noise, inducing), data.y.dtype)
        return Params(hyper, jnp.int32(0), jnp.array(False))

    def fit(self, key: PRNGKeyArray, params: Params, data: Data) -> Params:
        self, params, data = jax.lax.stop_gradient((self, params, data.blanked()))
        count, few = jnp.maximum(data.count, 1), data.count <= self.inducing
        luck = jax.random.uniform(key, (data.capacity,))[jnp.cumsum(data.mask) - 1]
        shuffled = jnp.argsort(jnp.where(data.mask, luck, 2))

        def rows(first: ArrayLike, size: int) -> Data:
            batch = take(data, shuffled[(first + jnp.arange(size)) % count])
            return batch.replace(mask=jnp.arange(size) < data.count, cuts=()).blanked()

        # A sparse model's noise takes up what it cannot express, so it starts anew.
        newly_sparse = ~few & (params.fitted_on <= self.inducing)
        seeds, hyper = rows(0, self.inducing), params.hyper
        inducing = jnp.where((few | newly_sparse) & seeds.mask[:, None], seeds.x, hyper.inducing)
        noise = jnp.maximum(hyper.noise, jnp.where(newly_sparse, _INITIAL_NOISE, _LEAST_NOISE))
        free = (jax.tree.map(jnp.log, (hyper.kernel, noise)), inducing / _SLOWER)
        cold = newly_sparse | is_cold(data.count, params.fitted_on)
        steps = jnp.where(cold, self.steps, self.warm_steps)

        def per_sample(free: Any, bound: Scalar) -> Scalar:
            aversion = NOISE_AVERSION * jnp.log(self._natural(free).noise + _LEAST_NOISE)
            return (aversion - bound) / count

        @trimmed_loss(data if data.capacity <= self.inducing else seeds)
        def exact(logs: Any, data: Data) -> Scalar:
            return per_sample((logs, free[1]), evidence(self._natural((logs, free[1])), data))

        def sparse(free: Any, step: Array, q: Natural) -> tuple[Scalar, Natural]:
            size = min(self.batch_size, data.capacity)
            share = jnp.minimum(size / count, 1).astype(data.y.dtype)
            stride = jnp.maximum(share, 1 / (step + 1)).astype(share.dtype)
            batch = rows(step * size, size)
            bound, q = evidence_bound(self._natural(free), batch, 1 / share, q, stride)
            return per_sample(free, bound), q

        # Of these two descents, one takes no steps.
        descend = partial(train, optimizer=self.optimizer, learning_rate=self.learning_rate)
        limits = {"steps": steps * few, "tolerance": TrainedGP.tolerance / count}
        descent = descend(lambda logs, *_: (exact(logs), None), free[0], **limits)
        free, diverged = (descent.found, free[1]), descent.diverged
        if data.capacity > self.inducing:
            identity = jnp.eye(self.inducing, dtype=noise.dtype)
            descent = descend(sparse, free, steps=steps * ~few, carry=(identity, 0 * identity[0]))
            free, diverged = descent.found, diverged | descent.diverged
        fitted = Params(self._natural(free), data.extent.astype(jnp.int32), diverged)
        return select(diverged, params.replace(diverged=diverged), fitted)

    def _natural(self, free: Any) -> Hyperparameters:
        """The hyperparameters, from the logarithms and the slowed points that Adam moves."""
        kernel, noise = jax.tree.map(jnp.exp, free[0])
        if not self.learn_variance:
            kernel = kernel.replace(variance=jnp.asarray(self.kernel.variance, noise.dtype))
        if self.noise is not None:
            noise = jnp.asarray(self.noise, noise.dtype)
        return Hyperparameters(kernel, noise, _SLOWER * free[1])

    def diverged(self, params: Params) -> Bool[Array, ""]:
        return params.diverged

    def _penalty(self, params: Params, data: Data) -> LocalPenalty:
        return LocalPenalty.of(data, params.fitted_on, self.inducing)

    def features(self, params: Params, data: Data) -> _Whitened:
        hyper = params.hyper
        whitener, ones = gaussian.invert_lower(hyper.factor()), jnp.ones_like(hyper.inducing[:, 0])
        return _Whitened(
            hyper.noise + hyper.jitter, ones, hyper, whitener, self._penalty(params, data)
        )

    def condition(
        self, params: Params, posterior: Posterior, data: Data, index: Index
    ) -> Posterior:
        features = posterior.features.replace(penalty=self._penalty(params, data))
        return super().condition(params, posterior, data, index).replace(features=features)

    def predict(self, posterior: Posterior, x: Point) -> tuple[Scalar, Scalar]:
        features = posterior.features
        mean, variance = posterior.moments(at_x := features(x))
        return mean, variance + features.rest(at_x) * features.penalty.at(x)

    def covariance(self, params: Params, posterior: Posterior, a: Array, b: Array) -> Array:
        features = posterior.features
        rest = params.hyper.between(a, b) - dot(tiled(features, a), tiled(features, b).T)
        factors = jnp.sqrt(jnp.outer(tiled(features.penalty.at, a), tiled(features.penalty.at, b)))
        return super().covariance(params, posterior, a, b) + rest * factors

    def forecast(self, posterior: Posterior, points: Points, cache: bool) -> Forecast:
        def at(x: Point) -> tuple[Any, ...]:
            features = posterior.features(x)
            kept = features if cache else None
            return *posterior.moments(features), posterior.features.rest(features), kept

        mean, variance, rest, features = tiled(at, points)
        rest *= posterior.features.penalty.over(points)
        parts = (features, variance, rest) if cache else None
        return Forecast(points, mean, variance + rest, parts)

    def update_forecast(self, posterior: Posterior, forecast: Forecast, index: Index) -> Forecast:
        if forecast.cache is None:
            return super().update_forecast(posterior, forecast, index)
        features, variance, rest = forecast.cache
        expressed = Forecast(forecast.points, forecast.mean, variance, features)
        expressed = super().update_forecast(posterior, expressed, index)
        rest *= posterior.features.penalty.of_row(index, forecast.points)
        parts = features, expressed.variance, rest
        return Forecast(forecast.points, expressed.mean, parts[1] + rest, parts).like(forecast)
