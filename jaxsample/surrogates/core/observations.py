"""What is measured of the latent function: values, and derivatives along some directions.

Each is a linear functional, so its covariances are the kernel's own derivatives. They come in one
order: the value in each row, and then, direction by direction, the derivative in some of the rows.
"""

from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsample.kernels import Kernel
from jaxsample.numerics.data import Data
from jaxsample.numerics.pytree import Pytree
from jaxsample.numerics.shapes import Point

Columns = Float[Array, "dim n"]  # points, transposed so that loops over them vectorise

_POINTS_AT_ONCE = 8


class Derivatives(Pytree):
    rows: Int[Array, "m"]
    columns: Float[Array, "dim m"]
    directions: Float[Array, "m dim k"] | None  # None for the axes

    def against(self, kernel: Kernel, x: Point) -> Float[Array, "k*m"]:
        """Their covariances with the value at `x`."""
        # Each covariance depends on one column, so a single backward pass serves them all.
        slopes = jax.grad(lambda at: kernel.against(x, at).sum())(self.columns)
        if self.directions is not None:
            slopes = jnp.sum(slopes[:, None] * self.directions.transpose(1, 2, 0), axis=0)
        return slopes.ravel()


class Sites(Pytree):
    """Where the observations are made."""

    columns: Columns
    derivatives: Derivatives | None = None

    def against(self, kernel: Kernel, x: Point) -> Float[Array, "observations"]:
        """The prior covariance of the value at `x` with each observation."""
        values = kernel.against(x, self.columns)
        if self.derivatives is None:
            return values
        return jnp.concatenate([values, self.derivatives.against(kernel, x)])

    def gram(self, kernel: Kernel) -> Float[Array, "observations observations"]:
        if (derivatives := self.derivatives) is None:
            return kernel.gram(self.columns)

        @jax.checkpoint
        def rows(site: tuple[Point, Array | None]) -> Float[Array, "k observations"]:
            x, directions = site

            def along(direction: Point) -> Array:
                return jax.jvp(lambda x: self.against(kernel, x), (x,), (direction,))[1]

            return jax.vmap(along, 1)(
                jnp.eye(len(x), dtype=x.dtype) if directions is None else directions
            )

        # A batch is a divisor, as a remainder would be compiled again.
        count = len(derivatives.rows)
        batch = max(size for size in range(1, _POINTS_AT_ONCE + 1) if count % size == 0)
        lower = jax.lax.map(rows, (derivatives.columns.T, derivatives.directions), batch_size=batch)
        lower = lower.swapaxes(0, 1).reshape(-1, lower.shape[-1])
        upper = jnp.hstack([kernel.gram(self.columns), lower[:, : self.columns.shape[1]].T])
        return jnp.vstack([upper, lower])

    def are_values(self, mask: Bool[Array, "observations"]) -> Bool[Array, "observations"]:
        """Only they have a share in a constant."""
        return mask & (jnp.arange(len(mask)) < self.columns.shape[1])


class Observations(Pytree):
    """Outside `mask`, y is zero. `shared_noise` is the covariance of further errors in values."""

    sites: Sites
    y: Float[Array, "observations"]
    noise: Float[Array, "observations"]
    mask: Bool[Array, "observations"]
    shared_noise: Float[Array, "n n"] | None = None

    @classmethod
    def of(cls, data: Data, gradients: int = 0, gradient_noise: ArrayLike = 0.0) -> Self:
        """The values, and the derivatives of the first so many samples that have any."""
        data = data.blanked()
        if data.gradient is None or not gradients:
            return cls(Sites(data.x.T), data.y, data.noise, data.mask)
        is_told = data.mask[:, None] & jnp.isfinite(data.gradient)
        rows = jnp.argsort(~is_told.any(axis=1), stable=True)[:gradients]

        def joined(of_values: Array, of_derivatives: ArrayLike) -> Array:
            every = jnp.broadcast_to(of_derivatives, is_told.shape)
            return jnp.concatenate([of_values, every[rows].T.ravel().astype(of_values.dtype)])

        directions = None if data.directions is None else data.directions[rows]
        return cls(
            Sites(data.x.T, Derivatives(rows, data.x[rows].T, directions)),
            joined(data.y, jnp.where(is_told, data.gradient, 0)),
            joined(data.noise, gradient_noise),
            joined(data.mask, is_told),
        )

    def per_row(self) -> Int[Array, "n"]:
        """How many each sample gives."""
        values, derivatives = jnp.split(self.mask.astype(int), [self.sites.columns.shape[1]])
        if (sites := self.sites.derivatives) is None:
            return values
        return values.at[sites.rows].add(derivatives.reshape(-1, len(sites.rows)).sum(axis=0))
