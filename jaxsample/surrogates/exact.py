"""Exact Gaussian process inference, for given hyperparameters.

Formulas: Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, sections 2.2 and
5.4. The posterior holds the inverse of the Cholesky factor: variances are then matrix products,
several times faster than triangular solves, and a new sample adds one row.
"""

from collections.abc import Callable
from dataclasses import field
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsample.kernels import Kernel
from jaxsample.numerics.arrays import dot, ratio, tiled
from jaxsample.numerics.data import Data
from jaxsample.numerics.pytree import Pytree, static
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.surrogates import gaussian
from jaxsample.surrogates.base import Forecast, Joint, Surrogate

_JITTER_GROWTH = 10.0
_JITTER_RETRIES = 12


class Hyperparameters(Pytree):
    kernel: Kernel
    noise: Scalar | None  # the learnt noise variance


class Params(Pytree):
    hyper: Hyperparameters
    constant: Scalar  # the prior mean
    fitted_on: Int[Array, ""]  # how many samples the last fit saw


class Posterior(Pytree):
    kernel: Kernel
    constant: Scalar
    columns: Float[Array, "dim capacity"]  # the samples, transposed so that loops vectorise
    mask: Bool[Array, "capacity"]
    whitener: Float[Array, "capacity capacity"]  # W, with WᵀW = K⁻¹; zero on padding
    whitened: Float[Array, "capacity"]  # W (y − constant)
    weights: Float[Array, "capacity"]  # K⁻¹ (y − constant)
    jitter_factor: Scalar  # how much more jitter than asked for the factorisation needed

    def covariances(self, x: Point) -> Float[Array, "capacity"]:
        """The prior covariance of a point with each row. Zeros in W and the weights mask it."""
        return self.kernel.against(x, self.columns)

    def moments(self, x: Point, covariances: Float[Array, "capacity"]) -> tuple[Scalar, Scalar]:
        explained = jnp.sum(dot(covariances, self.whitener.T) ** 2)
        variance = jnp.maximum(self.kernel.diagonal(x) - explained, 0)
        return self.constant + dot(covariances, self.weights), variance

    def with_outputs(self, y: Float[Array, "capacity"]) -> Self:
        """The posterior for other outputs at the same points."""
        whitened = dot(self.whitener, jnp.where(self.mask, y - self.constant, 0))
        return self.replace(whitened=whitened, weights=dot(whitened, self.whitener))

    def with_best_constant(self) -> Self:
        """The posterior whose prior mean is the generalised least-squares constant."""
        trend = dot(self.whitener, self.mask.astype(self.whitener.dtype))
        change = ratio(dot(trend, self.whitened), dot(trend, trend))
        whitened = self.whitened - change * trend
        weights = dot(whitened, self.whitener)
        return self.replace(constant=self.constant + change, whitened=whitened, weights=weights)


class ExactGP(Surrogate):
    """All of a Gaussian process but its training."""

    jitter: Float[ArrayLike, ""] = field(default=1e-10, kw_only=True)
    constant_mean: bool = static(default=False, kw_only=True)
    # Jitter below this many roundings of the prior variance would be lost.
    rounding_margin: ClassVar[int] = 16

    def _jitter(self, hyper: Hyperparameters, x: Point) -> Scalar:
        rounding = self.rounding_margin * jnp.finfo(x.dtype).eps * hyper.kernel.diagonal(x)
        return jnp.maximum(jnp.asarray(self.jitter, x.dtype), rounding)

    def _nugget(self, hyper: Hyperparameters, x: Point, jitter_factor: ArrayLike = 1) -> Scalar:
        """What every sample adds to the diagonal: the learnt noise and jitter."""
        return jitter_factor * self._jitter(hyper, x) + (0 if hyper.noise is None else hyper.noise)

    def _system(self, hyper: Hyperparameters, data: Data) -> tuple[Array, Array, Array]:
        """The outputs' covariance (the identity on padding), the outputs and their trend."""
        data = data.blanked()
        prior = hyper.kernel.gram(data.x.T)
        nugget = data.noise + jax.vmap(lambda x: self._nugget(hyper, x))(data.x)
        diagonal = jnp.diag(jnp.where(data.mask, nugget, 1))
        covariance = jnp.where(data.mask[:, None] & data.mask, prior, 0) + diagonal
        return covariance, data.y, (data.mask & self.constant_mean).astype(data.y.dtype)

    def _factorise(self, hyper: Hyperparameters, data: Data) -> tuple[Array, Scalar]:
        """The Cholesky factor, with as much more jitter as it takes, and that multiple."""
        covariance = self._system(hyper, data)[0]
        jitter = data.mask * jax.vmap(lambda x: self._jitter(hyper, x))(data.blanked().x)

        def factorised(covariance: Array, jitter: Array, factor: Scalar) -> Array:
            return gaussian.cholesky(covariance + jnp.diag((factor - 1) * jitter))

        def fails(factor: Scalar) -> Bool[Array, ""]:
            lower = factorised(*jax.lax.stop_gradient((covariance, jitter)), factor)
            return jnp.isnan(lower[-1, -1]) & (factor < _JITTER_GROWTH**_JITTER_RETRIES)

        factor = jax.lax.while_loop(fails, lambda f: f * _JITTER_GROWTH, jnp.ones((), data.y.dtype))
        return factorised(covariance, jitter, factor), factor

    def log_likelihood(self, params: Params, data: Data) -> Scalar:
        """The log marginal likelihood, at the best constant if the mean is one."""
        return gaussian.log_density(*self._system(params.hyper, data), data.count)

    def posterior(self, params: Params, data: Data) -> Posterior:
        lower, jitter_factor = self._factorise(params.hyper, data)
        whitener = jnp.where(data.mask[:, None], gaussian.invert_lower(lower), 0)
        columns, zeros = data.blanked().x.T, jnp.zeros_like(data.y)
        kernel = params.hyper.kernel
        return Posterior(
            kernel, params.constant, columns, data.mask, whitener, zeros, zeros, jitter_factor
        ).with_outputs(data.y)

    def predict(self, posterior: Posterior, x: Point) -> tuple[Scalar, Scalar]:
        return posterior.moments(x, posterior.covariances(x))

    def rounding_variance(self, posterior: Posterior, x: Point) -> Scalar:
        """Rounding acts like a little noise on each covariance, which K⁻¹k(x) amplifies."""
        rounding = self.rounding_margin * jnp.finfo(x.dtype).eps * posterior.kernel.diagonal(x)
        influences = dot(dot(posterior.covariances(x), posterior.whitener.T), posterior.whitener)
        return posterior.jitter_factor * rounding * (1 + dot(influences, influences))

    def joint(self, params: Params, posterior: Posterior, points: Float[Array, "n dim"]) -> Joint:
        prior = posterior.kernel.gram(points.T)
        explained = dot(tiled(posterior.covariances, points), posterior.whitener.T)
        noise = jax.vmap(lambda x: self._nugget(params.hyper, x, posterior.jitter_factor))(points)
        return Joint(prior - dot(explained, explained.T), noise)

    def covariance(
        self,
        params: Params,
        posterior: Posterior,
        a: Float[Array, "m dim"],
        b: Float[Array, "n dim"],
    ) -> Float[Array, "m n"]:
        left, right = (dot(tiled(posterior.covariances, p), posterior.whitener.T) for p in (a, b))
        return tiled(lambda x: posterior.kernel.against(x, b.T), a) - dot(left, right.T)

    def leave_one_out(self, posterior: Posterior) -> tuple[Array, Array]:
        """Errors (Λy)ᵢ / Λᵢᵢ and variances 1 / Λᵢᵢ, where Λ = K⁻¹. Zero on padding."""
        precision = dot(jnp.ones_like(posterior.weights), posterior.whitener**2)
        variances = ratio(posterior.mask.astype(precision.dtype), precision)
        return posterior.weights * variances, variances

    def condition(
        self, params: Params, posterior: Posterior, data: Data, index: Index
    ) -> Posterior:
        """Add one row to the inverse factor, in O(n²)."""
        x = data.x[index]
        projection = dot(posterior.whitener, posterior.covariances(x))
        # A negative variance measures the rounding error; dividing by less would amplify it.
        variance = jnp.abs(posterior.kernel.diagonal(x) - dot(projection, projection))
        variance += data.noise[index] + self._nugget(params.hyper, x, posterior.jitter_factor)
        row = (-dot(projection, posterior.whitener)).at[index].set(1) / jnp.sqrt(variance)
        surprise = dot(row, jnp.where(data.mask, data.y - posterior.constant, 0))
        return posterior.replace(
            columns=posterior.columns.at[:, index].set(x),
            mask=data.mask,
            whitener=posterior.whitener.at[index].set(row),
            whitened=posterior.whitened.at[index].set(surprise),
            weights=posterior.weights + surprise * row,
        )

    def forecast(
        self, posterior: Posterior, points: Float[Array, "n dim"], cache: bool
    ) -> Forecast:
        def at(x: Point) -> Forecast:
            covariances = posterior.covariances(x)
            return Forecast(x, *posterior.moments(x, covariances), covariances if cache else None)

        influence = jnp.zeros_like(points[:, 0]) if cache else None
        return tiled(at, points).replace(points=points, influence=influence)

    def update_forecast(self, posterior: Posterior, forecast: Forecast, index: Index) -> Forecast:
        """A rank-one update, from the cached prior covariances of the points with the samples."""
        if forecast.cache is None:
            return super().update_forecast(posterior, forecast, index)
        new = posterior.kernel.against(posterior.columns[:, index], forecast.points.T)

        def times(vector: Float[Array, "capacity"]) -> Float[Array, "n"]:
            # Reading the old cache, not the new, lets XLA write the new column in place.
            return dot(forecast.cache, vector.at[index].set(0)) + new * vector[index]

        if forecast.variance is None:
            mean, variance = posterior.constant + times(posterior.weights), None
            influence = None
        else:
            influence = times(posterior.whitener[index])
            mean = forecast.mean + influence * posterior.whitened[index]
            variance = jnp.maximum(forecast.variance - influence**2, 0)
        # The dependence on `mean` is only there to order the write after the read.
        cache = forecast.cache.at[:, index].set(jnp.where(jnp.isnan(mean), mean, new))
        return Forecast(forecast.points, mean, variance, cache, influence)

    def earlier_means(
        self, params: Any, posterior: Posterior, data: Data, counts: Int[Array, "steps"]
    ) -> Callable[[Point], Float[Array, "steps"]]:
        """W is triangular, so its leading rows are the whitener of the leading samples."""
        known = jnp.arange(data.capacity) < counts[:, None]
        weights = dot(jnp.where(known, posterior.whitened, 0), posterior.whitener).T
        return lambda x: posterior.constant + dot(posterior.covariances(x), weights)
