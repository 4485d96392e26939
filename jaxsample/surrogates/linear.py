"""Bayesian linear regression on learnt features: what a PCE and a sparse GP have in common."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsample.numerics import gaussian
from jaxsample.numerics.arrays import dot, ratio, tiled
from jaxsample.numerics.data import Data
from jaxsample.numerics.pytree import Pytree
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.surrogates.base import Forecast, Joint, Surrogate
from jaxsample.surrogates.optional import Means, Points

Vector = Float[Array, "terms"]
Matrix = Float[Array, "terms terms"]


class Features(Pytree):
    """f(x) = φ(x)·w, where w ~ N(0, I / precision)."""

    noise: Scalar  # the variance of a sample about f
    precision: Vector

    def __call__(self, x: Point) -> Vector:
        raise NotImplementedError

    def combination(self, weights: Float[Array, "terms ..."]) -> Callable[[Point], Array]:
        """x ↦ φ(x)·weights."""
        return lambda x: dot(self(x), weights)


class Posterior(Pytree):
    features: Any  # a `Features`
    data: Data
    design: Float[Array, "capacity terms"]  # the features of each row
    weights: Vector
    root: Matrix  # R, where RᵀR is the weights' covariance
    # The latest sample took the outer product of `change` off that covariance, and moved the
    # weights by `surprise` times it.
    change: Vector
    surprise: Scalar

    def moments(self, features: Vector) -> tuple[Scalar, Scalar]:
        return dot(features, self.weights), jnp.sum(dot(features, self.root.T) ** 2)


def factorise(precision: Matrix) -> Matrix:
    """The Cholesky factor, with just enough on the diagonal to outweigh rounding."""
    rounding = 16 * jnp.finfo(precision.dtype).eps * jnp.diagonal(precision)
    return gaussian.cholesky(precision + jnp.diag(rounding))


def _normal_equations(features: Features, design: Array, data: Data) -> tuple[Matrix, Vector]:
    """The Cholesky factor of the weights' precision, and that precision times their mean."""
    weighted = design.T * jnp.where(data.mask, 1 / (features.noise + data.noise), 0)
    return factorise(dot(weighted, design) + jnp.diag(features.precision)), dot(weighted, data.y)


class Linear(Surrogate):
    """All of such a model but its training and its `features`."""

    interpolates = False

    def features(self, params: Any, data: Data) -> Features:
        raise NotImplementedError

    def posterior(self, params: Any, data: Data) -> Posterior:
        features, data = self.features(params, data), data.blanked()
        design = tiled(features, data.x, tiles=4)
        factor, moment = _normal_equations(features, design, data)
        root = gaussian.invert_lower(factor)
        weights = dot(dot(root, moment), root)
        zeros = jnp.zeros_like(weights)
        return Posterior(features, data, design, weights, root, zeros, zeros.sum())

    def predict(self, posterior: Posterior, x: Point) -> tuple[Scalar, Scalar]:
        return posterior.moments(posterior.features(x))

    def mean(self, posterior: Posterior, x: Point) -> Scalar:
        return posterior.features.combination(posterior.weights)(x)

    def leave_one_out(self, posterior: Posterior) -> tuple[Array, Array]:
        """Residuals / (1 − h), where h is the diagonal of the hat matrix."""
        data, design = posterior.data, posterior.design
        noise = posterior.features.noise + data.noise
        leverage = jnp.sum(dot(design, posterior.root.T) ** 2, axis=1) / noise
        kept = jnp.maximum(1 - leverage, jnp.finfo(noise.dtype).eps)
        errors = (data.y - dot(design, posterior.weights)) / kept
        return jnp.where(data.mask, errors, 0), jnp.where(data.mask, noise / kept, 0)

    def covariance(self, params: Any, posterior: Posterior, a: Array, b: Array) -> Array:
        left, right = (dot(tiled(posterior.features, p), posterior.root.T) for p in (a, b))
        return dot(left, right.T)

    def joint(self, params: Any, posterior: Posterior, points: Points) -> Joint:
        noise = jnp.full(len(points), posterior.features.noise)
        return Joint(self.covariance(params, posterior, points, points), noise)

    def condition(self, params: Any, posterior: Posterior, data: Data, index: Index) -> Posterior:
        """Potter's square-root form of the Kalman update, which keeps variances non-negative."""
        features = posterior.features(data.x[index])
        spread, noise = dot(posterior.root, features), posterior.features.noise + data.noise[index]
        deviation = jnp.sqrt(dot(spread, spread) + noise)
        change = dot(spread, posterior.root) / deviation
        surprise = ratio(data.y[index] - dot(features, posterior.weights), deviation)
        return posterior.replace(
            data=data.blanked(),
            design=posterior.design.at[index].set(features),
            weights=posterior.weights + surprise * change,
            root=posterior.root - jnp.outer(spread / (deviation + jnp.sqrt(noise)), change),
            change=change,
            surprise=surprise,
        )

    def forecast(self, posterior: Posterior, points: Points, cache: bool) -> Forecast:
        def at(x: Point) -> Forecast:
            features = posterior.features(x)
            return Forecast(x, *posterior.moments(features), features if cache else None)

        influence = jnp.zeros_like(points[:, 0]) if cache else None
        return tiled(at, points).replace(points=points, influence=influence)

    def update_forecast(self, posterior: Posterior, forecast: Forecast, index: Index) -> Forecast:
        if forecast.cache is None:
            return super().update_forecast(posterior, forecast, index)
        influence = dot(forecast.cache, posterior.change)
        forecast = forecast.replace(mean=forecast.mean + posterior.surprise * influence)
        if forecast.variance is None:
            return forecast.replace(influence=None)
        variance = jnp.maximum(forecast.variance - influence**2, 0)
        return forecast.replace(variance=variance, influence=influence)

    def earlier_means(self, params: Any, posterior: Posterior, data: Data, counts: Array) -> Means:
        def weights(count: Array) -> Vector:
            known = data.blanked().first(count)
            factor, moment = _normal_equations(posterior.features, posterior.design, known)
            return jax.scipy.linalg.cho_solve((factor, True), moment)

        return posterior.features.combination(jax.lax.map(weights, counts).T)
