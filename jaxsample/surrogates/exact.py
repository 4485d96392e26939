"""Exact Gaussian process inference, for given hyperparameters.

Formulas: Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, sections 2.2 and
5.4. The posterior holds the inverse of the Cholesky factor: variances are then matrix products,
several times faster than triangular solves, and a new sample adds one row.
"""

import itertools
from collections.abc import Callable
from dataclasses import field
from typing import Any, ClassVar, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsample.kernels import Kernel, Stationary
from jaxsample.numerics.arrays import dot, extent, ratio, tiled, total
from jaxsample.numerics.control import at_least
from jaxsample.numerics.data import Data
from jaxsample.numerics.pytree import Pytree, static
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.surrogates import gaussian
from jaxsample.surrogates.base import Forecast, Joint, Surrogate

T = TypeVar("T")

_BAND, _MOST_BANDS = 96, 4
_UNROLLED = 4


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
    cuts: tuple[int, ...] = static(default=())  # as in `Data`

    def trimmed(self, function: Callable[["Posterior"], T]) -> T:
        """`function` of the posterior, cut to the least capacity that holds the samples."""

        def on_leading(rows: int) -> T:
            vectors = {name: getattr(self, name)[:rows] for name in ("mask", "whitened", "weights")}
            whitener = self.whitener[:rows, :rows]
            return function(
                self.replace(columns=self.columns[:, :rows], whitener=whitener, **vectors)
            )

        return at_least(extent(self.mask), (*self.cuts, len(self.mask)), on_leading)

    def covariances(self, x: Point) -> Float[Array, "capacity"]:
        """The prior covariance of a point with each row. Zeros in W and the weights mask it."""
        return self.kernel.against(x, self.columns)

    def moments(self, x: Point, covariances: Float[Array, "capacity"]) -> tuple[Scalar, Scalar]:
        # W is triangular, so a band of its rows needs only the covariances up to that band's end.
        ends = np.linspace(0, len(self.mask), 1 + min(-(-len(self.mask) // _BAND), _MOST_BANDS))
        bands = itertools.pairwise(8 * np.ceil(ends / 8).astype(int))
        parts = (dot(covariances[:end], self.whitener[start:end, :end].T) for start, end in bands)
        explained = total(dot(part**2, jnp.ones_like(part)) for part in parts)
        variance = jnp.maximum(self.kernel.diagonal(x) - explained, 0)
        return self.constant + dot(covariances, self.weights), variance

    def means(self, points: Float[Array, "n dim"]) -> Float[Array, "n"]:
        """A few samples at a time, against all the points: on a CPU, no covariance is stored."""
        columns = points.T

        def add(block: Array, sums: Array) -> Array:
            rows = (_UNROLLED * block + row for row in range(_UNROLLED))
            terms = (
                (self.weights[r], self.kernel.against(self.columns[:, r], columns)) for r in rows
            )
            return sums + total(weight * covariances for weight, covariances in terms)

        blocks = -(-extent(self.mask) // _UNROLLED)  # capacities are multiples of it
        return jax.lax.fori_loop(0, blocks, add, jnp.full(len(points), self.constant))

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
        kernel, zeros = params.hyper.kernel, jnp.zeros_like(data.y)
        return Posterior(
            kernel, params.constant, columns, data.mask, whitener, zeros, zeros, multiple, data.cuts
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
        def of(part: Posterior) -> Forecast:
            def at(x: Point) -> Forecast:
                covariances = part.covariances(x)
                kept = jnp.pad(covariances, (0, len(posterior.mask) - len(part.mask)))
                return Forecast(x, *part.moments(x, covariances), kept if cache else None)

            return tiled(at, points).replace(points=None)

        influence = jnp.zeros_like(points[:, 0]) if cache else None
        return posterior.trimmed(of).replace(points=points, influence=influence)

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
