"""Exact Gaussian process inference, for given hyperparameters.

Formulas: Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, sections 2.2 and
5.4.
"""

from collections.abc import Callable
from dataclasses import field
from functools import partial
from typing import Any, ClassVar, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxsample.kernels import Kernel, Stationary
from jaxsample.numerics.arrays import dot, ratio, tiled, total
from jaxsample.numerics.data import Data
from jaxsample.numerics.pytree import Pytree, static
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.surrogates import gaussian
from jaxsample.surrogates.base import Forecast, Joint, Surrogate
from jaxsample.surrogates.posterior import Posterior

T = TypeVar("T")


class Hyperparameters(Pytree):
    kernel: Kernel
    noise: Scalar | None  # the learnt noise variance


class Params(Pytree):
    hyper: Hyperparameters
    constant: Scalar  # the prior mean
    fitted_on: Int[Array, ""]  # how many samples the last fit saw


class ExactGP(Surrogate):
    """All of a Gaussian process but its training."""

    jitter: Float[ArrayLike, ""] = field(default=1e-10, kw_only=True)
    constant_mean: bool = static(default=False, kw_only=True)
    # Jitter below this many roundings of the prior variance would be lost.
    rounding_margin: ClassVar[int] = 16

    def jitter_for(self, variances: Array, dtype: Any) -> Array:
        """What observations of these prior variances need on the diagonal."""
        rounding = self.rounding_margin * jnp.finfo(dtype).eps * variances
        return jnp.maximum(jnp.asarray(self.jitter, dtype), rounding)

    def _jitter(self, hyper: Hyperparameters, x: Point) -> Scalar:
        return self.jitter_for(hyper.kernel.diagonal(x), x.dtype)

    def _nugget(self, hyper: Hyperparameters, x: Point, jitter_factor: ArrayLike = 1) -> Scalar:
        """What every sample adds to the diagonal: the learnt noise and jitter."""
        return jitter_factor * self._jitter(hyper, x) + (0 if hyper.noise is None else hyper.noise)

    def _system(self, hyper: Hyperparameters, data: Data) -> gaussian.System:
        data = data.blanked()
        nugget = data.noise + jax.vmap(lambda x: self._nugget(hyper, x))(data.x)
        trend = (data.mask & self.constant_mean).astype(data.y.dtype)
        return gaussian.System(hyper.kernel.gram(data.x.T), nugget, data.y, trend, data.mask)

    def log_likelihood(self, params: Params, data: Data) -> Scalar:
        """The log marginal likelihood, at the best constant if the mean is one."""
        return gaussian.log_density(self._system(params.hyper, data))

    def posterior(self, params: Params, data: Data) -> Posterior:
        """It takes as much more jitter as the factorisation needs."""
        system, columns = self._system(params.hyper, data), data.blanked().x.T
        jitter = jax.vmap(lambda x: self._jitter(params.hyper, x), 1)(columns)
        lower, multiple = gaussian.steadied_factor(system, jitter)
        whitener = gaussian.invert_lower(lower) * data.mask[:, None]
        cuts = () if data.capacity % 8 else data.cuts  # a strategy may have resized the data
        kernel, zeros = params.hyper.kernel, jnp.zeros_like(data.y)
        return Posterior(
            kernel, params.constant, columns, data.mask, whitener, zeros, zeros, multiple, cuts
        ).with_outputs(data.y)

    def predict(self, posterior: Posterior, x: Point) -> tuple[Scalar, Scalar]:
        return _moments(posterior, x)

    def rounding_variance(self, posterior: Posterior, x: Point) -> Scalar:
        """Rounding acts like a little noise on each covariance, which K⁻¹k(x) amplifies."""
        rounding = self.rounding_margin * jnp.finfo(x.dtype).eps * posterior.kernel.diagonal(x)
        influences = dot(posterior.projection(x), posterior.whitener)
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
        # Read back from the new W, so that nothing needs the old, and the write is in place.
        row = (whitener := posterior.whitener.at[index].set(row))[index]
        surprise = dot(row, jnp.where(data.mask, data.y - posterior.constant, 0))
        return posterior.replace(
            columns=posterior.columns.at[:, index].set(x),
            mask=data.mask,
            whitener=whitener,
            whitened=posterior.whitened.at[index].set(surprise),
            weights=posterior.weights + surprise * row,
        )

    def forecast(
        self, posterior: Posterior, points: Float[Array, "n dim"], cache: bool
    ) -> Forecast:
        if cache and not posterior.cuts:

            def at(x: Point) -> tuple[Array, ...]:
                return *posterior.moments(x, covariances := posterior.covariances(x)), covariances

            mean, variance, table = tiled(at, points)
            return Forecast(points, mean, variance, table.T, jnp.zeros_like(mean))
        mean, variance = posterior.trimmed(lambda part: tiled(partial(_moments, part), points))
        if not cache:
            return Forecast(points, mean, variance)
        # From the table, so that a caller who wants no variance has no use for the pass above.
        table = posterior.table(points)
        mean = posterior.constant + posterior.combined(posterior.weights, table)
        return Forecast(points, mean, variance, table, jnp.zeros_like(mean))

    def update_forecast(self, posterior: Posterior, forecast: Forecast, index: Index) -> Forecast:
        """A rank-one update, from the cached prior covariances of the samples with the points."""
        if forecast.cache is None:
            return super().update_forecast(posterior, forecast, index)
        new = posterior.kernel.against(posterior.columns[:, index], forecast.points.T)
        table = forecast.cache.at[index].set(new)
        if forecast.variance is None:
            mean = posterior.constant + posterior.combined(posterior.weights, table)
            return Forecast(forecast.points, mean, None, table)
        influence = posterior.combined(posterior.whitener[index], table)
        mean = forecast.mean + influence * posterior.whitened[index]
        variance = jnp.maximum(forecast.variance - influence**2, 0)
        return Forecast(forecast.points, mean, variance, table, influence)

    def earlier_means(
        self, params: Any, posterior: Posterior, data: Data, counts: Int[Array, "steps"]
    ) -> Callable[[Point], Float[Array, "steps"]]:
        """W is triangular, so its leading rows are the whitener of the leading samples."""
        known = jnp.arange(data.capacity) < counts[:, None]
        weights = dot(jnp.where(known, posterior.whitened, 0), posterior.whitener).T
        return lambda x: posterior.constant + dot(posterior.covariances(x), weights)

    def past_means(
        self, params: Any, posterior: Posterior, data: Data, counts: Array, points: Array
    ) -> Float[Array, "n steps"]:
        if type(self).earlier_means is not ExactGP.earlier_means:
            return super().past_means(params, posterior, data, counts, points)
        if len(counts) == 1 and isinstance(posterior.kernel, Stationary) and posterior.cuts:
            weights = dot(posterior.whitened * data.first(counts[0]).mask, posterior.whitener)
            return posterior.replace(weights=weights).means(points)[:, None]

        def of(part: Posterior) -> Array:
            rows = jax.tree.map(lambda leaf: leaf[: len(part.mask)], data)
            return tiled(self.earlier_means(params, part, rows, counts), points)

        return posterior.trimmed(of)


def _moments(posterior: Posterior, x: Point) -> tuple[Scalar, Scalar]:
    return posterior.moments(x, posterior.covariances(x))


def trimmed_loss(data: Data) -> Callable[[Callable[[T, Data], Scalar]], Callable[[T], Scalar]]:
    """Turns a loss of some unknowns and the data into one that leaves most of the padding out.

    It has a first derivative only. Such losses are slow to compile, so they get every second cut.
    """
    data = data.replace(cuts=data.cuts[-2::-2][::-1])

    def bind(loss: Callable[[T, Data], Scalar]) -> Callable[[T], Scalar]:
        def bound(unknowns: T) -> Scalar:
            if not data.cuts:
                return loss(unknowns, data)
            # The derivative of a choice among sizes would hold the intermediates of them all.
            held = jax.lax.stop_gradient(unknowns)
            value, slope = data.trimmed(lambda part: jax.value_and_grad(loss)(held, part))
            terms = jax.tree.map(lambda s, x, at: jnp.sum(s * (x - at)), slope, unknowns, held)
            return value + total(jax.tree.leaves(terms))

        return bound

    return bind
