"""An exact Gaussian process given its data.

It holds the inverse of the Cholesky factor: variances are then matrix products, several times
faster than triangular solves, and a new sample adds one row.
"""

import itertools
from collections.abc import Callable
from typing import Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxsample.kernels import Kernel
from jaxsample.numerics.arrays import dot, extent, ratio, total
from jaxsample.numerics.control import at_least, over_blocks
from jaxsample.numerics.pytree import Pytree, static
from jaxsample.numerics.shapes import Point, Scalar

T = TypeVar("T")
Table = Float[Array, "capacity n"]  # the prior covariance of each sample with each of some points

_BAND, _MOST_BANDS = 96, 4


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

    def projection(self, x: Point) -> Float[Array, "capacity"]:
        """W times `covariances`."""
        return dot(self.covariances(x), self.whitener.T)

    def moments(self, x: Point, covariances: Float[Array, "capacity"]) -> tuple[Scalar, Scalar]:
        # W is triangular, so a band of its rows needs the covariances only up to that band's end.
        rows = len(self.mask)
        ends = np.linspace(0, rows, 1 + min(-(-rows // _BAND), _MOST_BANDS))
        bands = itertools.pairwise(8 * np.ceil(ends / 8).astype(int))
        parts = (dot(covariances[:end], self.whitener[start:end, :end].T) for start, end in bands)
        explained = total(dot(part**2, jnp.ones_like(part)) for part in parts)
        variance = jnp.maximum(self.kernel.diagonal(x) - explained, 0)
        return self.constant + dot(covariances, self.weights), variance

    # The next three are for many points at once. They stop at the last sample, in blocks that need
    # the capacity to be a multiple of 8, as it is with `cuts`.

    def table(self, points: Float[Array, "n dim"]) -> Table:
        against = jax.vmap(self.kernel.against, (1, None))

        def fill(rows: list[Array], table: Table) -> Table:
            block = against(
                jax.lax.dynamic_slice_in_dim(self.columns, rows[0], len(rows), 1), points.T
            )
            return jax.lax.dynamic_update_slice_in_dim(table, block, rows[0], 0)

        blank = jnp.zeros((len(self.mask), len(points)), points.dtype)
        return over_blocks(extent(self.mask), 8, fill, blank)

    def combined(self, weights: Float[Array, "capacity"], table: Table) -> Float[Array, "n"]:
        if not self.cuts:
            return dot(weights, table)
        return self._sum(8, lambda row: weights[row] * table[row], jnp.zeros_like(table[0]))

    def means(self, points: Float[Array, "n dim"]) -> Float[Array, "n"]:
        """Without a table, which is faster for a cheap kernel."""
        columns = points.T

        def term(row: Array) -> Array:
            return self.weights[row] * self.kernel.against(self.columns[:, row], columns)

        return self._sum(4, term, jnp.full(len(points), self.constant))

    def _sum(self, unrolled: int, term: Callable[[Array], Array], start: Array) -> Array:
        def add(rows: list[Array], sums: Array) -> Array:
            return sums + total(map(term, rows))

        return over_blocks(extent(self.mask), unrolled, add, start)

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
