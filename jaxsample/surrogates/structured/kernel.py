"""A kernel of four parts, among which the likelihood shares out the variance."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsample.kernels import Kernel, bounded
from jaxsample.numerics.arrays import dot, squared_distance
from jaxsample.numerics.shapes import Point, Scalar
from jaxsample.surrogates.flexible import bend, rounded_matern, student

_BLOCK = 32
_STRETCH_SCALE, _SHARE_SCALE, _BEND_SCALE = 0.5, 0.6, 1.0
_RIDGE_COST, _RIDGE_SCALE = 0.35, 0.2


@jax.custom_jvp
def _summed_squares(a: Array, b: Array) -> Array:
    return squared_distance(a, b)


# The value is fastest unrolled, and the derivative as one array.
_summed_squares.defjvp(
    lambda x, dx: (squared_distance(*x), 2 * jnp.sum((x[0] - x[1]) * (dx[0] - dx[1]), axis=0))
)


class Parts(Kernel):
    """One-input terms, their pairwise products, and two terms in all inputs at once.

    All fields but `ridges` and `bends` are logarithms. The leading axis of 3 is the one-input
    terms, then the two joint terms.
    """

    variances: Float[Array, "4"] = bounded(-25, 12)  # one-input, joint, joint, pairwise
    shares: Float[Array, "dim"] = bounded(-15, 6)  # of each input in the first and the last
    lengths: Float[Array, "3"] = bounded(-4.5, 4)
    stretches: Float[Array, "3 dim"] = bounded(-4, 7)  # each input's, relative to `lengths`
    roundness: Float[Array, "3"] = bounded(-7, 7)
    ridges: Float[Array, "2 dim"] = bounded(-50, 50)  # along which a joint term also varies
    bends: Float[Array, "dim"] = bounded(-6, 6)  # of the input warps

    def prior_cost(self) -> Scalar:
        """Inputs are alike and unwarped, until the data says that they are not."""
        alike = student(self.stretches / _STRETCH_SCALE) + student(self.shares / _SHARE_SCALE)
        usual = jnp.sum((self.lengths - jnp.array([-1, 0, 0])) ** 2) / 8
        usual += jnp.sum(self.roundness**2) / 32
        # A ridge pays for its parameters once, nearly whatever their size.
        ridges = jnp.log1p(jnp.sum(self.ridges**2, axis=1) / _RIDGE_SCALE**2).sum()
        ridges *= _RIDGE_COST * len(self.shares)
        return alike + usual + ridges + student(self.bends / _BEND_SCALE)

    def _features(self, columns: Float[Array, "dim n"]) -> Float[Array, "3*dim+2 n"]:
        """Warped and scaled coordinates: those of each part in turn, a joint one with its ridge."""
        bent = bend(columns, self.bends[:, None])
        scaled = jnp.exp(-self.lengths[:, None] - self.stretches)[:, :, None] * bent
        oblique = dot(self.ridges, bent)
        return jnp.concatenate([scaled[0], scaled[1], oblique[:1], scaled[2], oblique[1:]])

    def _between(self, a: Array, b: Array) -> Array:
        """Features lead and points broadcast, so the program does not grow with the dimension."""
        dim, roundness = len(self.shares), jnp.exp(self.roundness)
        variances, shares = jnp.exp(self.variances), jnp.exp(self.shares) / dim

        singles = rounded_matern((a[:dim] - b[:dim]) ** 2, roundness[0])
        additive = jnp.tensordot(shares, singles, 1, precision="highest")
        pairwise = additive**2 - jnp.tensordot(shares**2, singles**2, 1, precision="highest")
        covariance = variances[0] * additive + variances[3] * pairwise
        for part in (1, 2):
            own = slice(dim + (part - 1) * (dim + 1), dim + part * (dim + 1))
            r2 = _summed_squares(a[own], b[own])
            covariance += variances[part] * rounded_matern(r2, roundness[part])
        return covariance

    def __call__(self, a: Point, b: Point) -> Scalar:
        return self.against(a, b[:, None])[0]

    def against(self, x: Point, columns: Float[Array, "dim n"]) -> Float[Array, "n"]:
        return self._between(self._features(x[:, None]), self._features(columns))

    def gram(self, columns: Float[Array, "dim n"]) -> Float[Array, "n n"]:
        """The lower triangle a block at a time: half the work, and all of it in the cache."""
        n = columns.shape[1]
        features = jnp.pad(self._features(columns), [(0, 0), (0, -n % _BLOCK)])
        strips = features.reshape(len(features), -1, _BLOCK).swapaxes(0, 1)
        rows, across = np.tril_indices(len(strips))

        @jax.checkpoint
        def block(pair: tuple[Array, Array]) -> Array:
            return self._between(pair[0][:, :, None], pair[1][:, None, :])

        lower = jax.lax.map(block, (strips[rows], strips[across]))
        which = np.empty((len(strips),) * 2, int)
        which[across, rows] = len(rows) + np.arange(len(rows))
        which[rows, across] = np.arange(len(rows))
        blocks = jnp.concatenate([lower, lower.swapaxes(1, 2)])[which]
        return blocks.swapaxes(1, 2).reshape(features.shape[1], -1)[:n, :n]

    def diagonal(self, x: Point) -> Scalar:
        variances, shares = jnp.exp(self.variances), jnp.exp(self.shares) / len(x)
        pairwise = shares.sum() ** 2 - jnp.sum(shares**2)
        return variances[0] * shares.sum() + variances[1] + variances[2] + variances[3] * pairwise
