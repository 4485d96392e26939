"""The latent Gaussian process, given its observations.

It holds the inverse of the Cholesky factor: variances are then matrix products, several times
faster than triangular solves, and a new sample adds one row.
"""

import itertools
from collections.abc import Callable
from typing import Any, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsample.kernels import Kernel, Stationary
from jaxsample.numerics.arrays import dot, extent, ratio, tiled, total
from jaxsample.numerics.control import at_least, over_blocks
from jaxsample.numerics.data import Data
from jaxsample.numerics.pytree import Pytree, static
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.surrogates.core.observations import Sites
from jaxsample.surrogates.optional import Forecast, Means, Moments, Points

T = TypeVar("T")
Each = Float[Array, "observations"]
Table = Float[Array, "capacity n"]  # the prior covariance of each sample with each of some points

_BAND, _MOST_BANDS = 96, 4
_FEW = 48


class Jitter(Pytree):
    """A variance on the diagonal, which keeps the algebra stable."""

    least: Float[ArrayLike, ""]
    margin: int = static()  # jitter below this many roundings of the prior variance would be lost
    multiple: Any = 1  # how much more than that the factorisation needed

    def rounding(self, variances: Array) -> Array:
        return self.multiple * self.margin * jnp.finfo(variances.dtype).eps * variances

    def beside(self, variances: Array) -> Array:
        """What observations of these prior variances get."""
        least = self.multiple * jnp.asarray(self.least, variances.dtype)
        return jnp.maximum(least, self.rounding(variances))


class Latent(Pytree):
    kernel: Kernel
    constant: Scalar  # the prior mean
    jitter: Jitter
    sites: Sites
    mask: Bool[Array, "observations"]
    whitener: Float[Array, "observations observations"]  # W, with WᵀW = K⁻¹; zero on padding
    whitened: Each  # W (y − constant)
    weights: Each  # K⁻¹ (y − constant)
    cuts: tuple[int, ...] = static(default=())  # as in `Data`

    def with_outputs(self, y: Each) -> Self:
        """The posterior for other outputs at the same sites."""
        centred = y - self.constant * self.sites.are_values(self.mask)
        whitened = dot(self.whitener, jnp.where(self.mask, centred, 0))
        return self.replace(whitened=whitened, weights=dot(whitened, self.whitener))

    def with_best_constant(self) -> Self:
        """The posterior whose prior mean is the generalised least-squares constant."""
        trend = dot(self.whitener, self.sites.are_values(self.mask).astype(self.whitener.dtype))
        change = ratio(dot(trend, self.whitened), dot(trend, trend))
        whitened = self.whitened - change * trend
        weights = dot(whitened, self.whitener)
        return self.replace(constant=self.constant + change, whitened=whitened, weights=weights)

    def covariances(self, x: Point) -> Each:
        """The prior covariance of a point with each row. Zeros in W and the weights mask it."""
        return self.sites.against(self.kernel, x)

    def projection(self, x: Point) -> Each:
        """W times `covariances`."""
        return dot(self.covariances(x), self.whitener.T)

    def mean(self, x: Point) -> Scalar:
        return self.constant + dot(self.covariances(x), self.weights)

    def predict(self, x: Point) -> tuple[Scalar, Scalar]:
        return self._moments(x, self.covariances(x))

    def _moments(self, x: Point, covariances: Each) -> tuple[Scalar, Scalar]:
        # W is triangular, so a band of its rows needs the covariances only up to that band's end.
        rows = len(self.mask)
        ends = np.linspace(0, rows, 1 + min(-(-rows // _BAND), _MOST_BANDS))
        bands = itertools.pairwise(8 * np.ceil(ends / 8).astype(int))
        parts = (dot(covariances[:end], self.whitener[start:end, :end].T) for start, end in bands)
        explained = total(dot(part**2, jnp.ones_like(part)) for part in parts)
        variance = jnp.maximum(self.kernel.diagonal(x) - explained, 0)
        return self.constant + dot(covariances, self.weights), variance

    def jitter_at(self, x: Point) -> Scalar:
        return self.jitter.beside(self.kernel.diagonal(x))

    def rounding_variance(self, x: Point) -> Scalar:
        """Rounding acts like a little noise on each covariance, which K⁻¹k(x) amplifies."""
        influences = dot(self.projection(x), self.whitener)
        return self.jitter.rounding(self.kernel.diagonal(x)) * (1 + dot(influences, influences))

    def covariance(self, a: Points, b: Points | None = None) -> Array:
        """Between two sets of points, or among one."""
        left = dot(tiled(self.covariances, a), self.whitener.T)
        if b is None:
            return self.kernel.gram(a.T) - dot(left, left.T)
        right = dot(tiled(self.covariances, b), self.whitener.T)
        return tiled(lambda x: self.kernel.against(x, b.T), a) - dot(left, right.T)

    def leave_one_out(self) -> tuple[Float[Array, "capacity"], Float[Array, "capacity"]]:
        """The error of each value, and its variance. A sample's derivatives go out with it.

        A block B of observations has the errors (Λ_BB)⁻¹ (Λy)_B, where Λ = K⁻¹. Zero on padding.
        """
        capacity = self.sites.columns.shape[1]
        precision = dot(jnp.ones_like(self.weights), self.whitener[:, :capacity] ** 2)
        variances = ratio(self.mask[:capacity].astype(precision.dtype), precision)
        errors = self.weights[:capacity] * variances
        if self.sites.derivatives is None:
            return errors, variances

        def without(block: Int[Array, "1+k"]) -> tuple[Scalar, Scalar]:
            columns, inside = self.whitener[:, block], self.mask[block]
            precision = dot(columns.T, columns) + jnp.diag(~inside)
            first = jnp.linalg.solve(precision, jnp.eye(len(block), dtype=precision.dtype)[0])
            return dot(first, self.weights[block]), first[0] * inside[0]

        rows = self.sites.derivatives.rows
        derivatives = jnp.arange(capacity, len(self.mask)).reshape(-1, len(rows))
        own_errors, own_variances = jax.vmap(without, 1)(jnp.vstack([rows, derivatives]))
        return errors.at[rows].set(own_errors), variances.at[rows].set(own_variances)

    def _tiled(self, function: Callable[[Point], T], points: Points) -> T:
        """With few samples, a tile is too little work to be worth a turn of the loop."""
        return tiled(function, points, tiles=4 if len(self.mask) <= _FEW else 1)

    def forecast(self, points: Points, cache: bool) -> Forecast:
        """With derivatives there is no cache, as a new sample takes a new factorisation."""
        cache &= self.sites.derivatives is None
        if cache and not self.cuts:

            def at(x: Point) -> tuple[Array, ...]:
                return *self._moments(x, covariances := self.covariances(x)), covariances

            mean, variance, table = self._tiled(at, points)
            return Forecast(points, mean, variance, table.T, jnp.zeros_like(mean))
        mean, variance = self._trimmed(lambda part: part._tiled(part.predict, points))
        if not cache:
            return Forecast(points, mean, variance)
        # From the table, so that a caller who wants no variance has no use for the pass above.
        table = self._table(points)
        return Forecast(points, self.means_from(table), variance, table, jnp.zeros_like(mean))

    # The rest is for values alone.

    def conditioned(self, data: Data, index: Index, noise: Scalar) -> Self:
        """Add one row to the inverse factor, in O(n²). `noise` adds to what the data tells."""
        x = data.x[index]
        projection = dot(self.whitener, self.covariances(x))
        # A negative variance measures the rounding error; dividing by less would amplify it.
        variance = jnp.abs(self.kernel.diagonal(x) - dot(projection, projection))
        variance += data.noise[index] + (self.jitter_at(x) + noise)
        row = (-dot(projection, self.whitener)).at[index].set(1) / jnp.sqrt(variance)
        # Read back from the new W, so that nothing needs the old, and the write is in place.
        row = (whitener := self.whitener.at[index].set(row))[index]
        surprise = dot(row, jnp.where(data.mask, data.y - self.constant, 0))
        return self.replace(
            sites=Sites(self.sites.columns.at[:, index].set(x)),
            mask=data.mask,
            whitener=whitener,
            whitened=self.whitened.at[index].set(surprise),
            weights=self.weights + surprise * row,
        )

    def updated(self, forecast: Forecast, index: Index) -> Forecast:
        """A rank-one update, from the cached prior covariances of the samples with the points."""
        if forecast.cache is None:
            return self.forecast(forecast.points, cache=False).like(forecast)
        new = self.kernel.against(self.sites.columns[:, index], forecast.points.T)
        table = forecast.cache.at[index].set(new)
        if forecast.variance is None:
            return Forecast(forecast.points, self.means_from(table), None, table)
        influence = self._combined(self.whitener[index], table)
        mean = forecast.mean + influence * self.whitened[index]
        variance = jnp.maximum(forecast.variance - influence**2, 0)
        return Forecast(forecast.points, mean, variance, table, influence)

    def earlier_means(self, counts: Int[Array, "steps"]) -> Means:
        """W is triangular, so its leading rows are the whitener of the leading samples."""
        known = jnp.arange(len(self.mask)) < counts[:, None]
        weights = dot(jnp.where(known, self.whitened, 0), self.whitener).T
        return lambda x: self.constant + dot(self.covariances(x), weights)

    def earlier_moments(self, counts: Int[Array, "steps"]) -> Moments:
        known = (jnp.arange(len(self.mask))[:, None] < counts).astype(self.whitened.dtype)

        def moments(x: Point) -> tuple[Array, Array]:
            projection = self.projection(x)
            variances = jnp.maximum(self.kernel.diagonal(x) - dot(projection**2, known), 0)
            return self.constant + dot(projection * self.whitened, known), variances

        return moments

    def past_means(self, counts: Int[Array, "steps"], points: Points) -> Float[Array, "n steps"]:
        if len(counts) > 1 or not (isinstance(self.kernel, Stationary) and self.cuts):
            return self._trimmed(lambda part: part._tiled(part.earlier_means(counts), points))
        # Without a table, which is faster for a cheap kernel.
        weights = dot(self.whitened * (jnp.arange(len(self.mask)) < counts[0]), self.whitener)
        columns = points.T

        def term(row: Array) -> Array:
            return weights[row] * self.kernel.against(self.sites.columns[:, row], columns)

        return self._sum(4, term, jnp.full(len(points), self.constant))[:, None]

    def means_from(self, table: Table) -> Float[Array, "n"]:
        return self.constant + self._combined(self.weights, table)

    # These stop at the last sample, in blocks that need the capacity to be a multiple of 8, as it
    # is with `cuts`.

    def _trimmed(self, function: Callable[[Self], T]) -> T:
        """`function` of the posterior, cut to the least capacity that holds the samples."""

        def on_leading(rows: int) -> T:
            vectors = {name: getattr(self, name)[:rows] for name in ("mask", "whitened", "weights")}
            sites = self.sites.replace(columns=self.sites.columns[:, :rows])
            return function(
                self.replace(sites=sites, whitener=self.whitener[:rows, :rows], **vectors)
            )

        return at_least(extent(self.mask), (*self.cuts, len(self.mask)), on_leading)

    def _table(self, points: Points) -> Table:
        against, columns = jax.vmap(self.kernel.against, (1, None)), self.sites.columns

        def fill(rows: list[Array], table: Table) -> Table:
            block = against(jax.lax.dynamic_slice_in_dim(columns, rows[0], len(rows), 1), points.T)
            return jax.lax.dynamic_update_slice_in_dim(table, block, rows[0], 0)

        blank = jnp.zeros((len(self.mask), len(points)), points.dtype)
        return over_blocks(extent(self.mask), 8, fill, blank)

    def _combined(self, weights: Each, table: Table) -> Float[Array, "n"]:
        if not self.cuts:
            return dot(weights, table)
        return self._sum(8, lambda row: weights[row] * table[row], jnp.zeros_like(table[0]))

    def _sum(self, unrolled: int, term: Callable[[Array], Array], start: Array) -> Array:
        def add(rows: list[Array], sums: Array) -> Array:
            return sums + total(map(term, rows))

        return over_blocks(extent(self.mask), unrolled, add, start)
