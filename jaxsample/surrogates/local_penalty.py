"""Lowering a variance around new samples, for a surrogate that cannot condition on them."""

from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsample.kernels import Matern32
from jaxsample.numerics.data import Data
from jaxsample.numerics.pytree import Pytree
from jaxsample.numerics.shapes import Index, Point, Scalar
from jaxsample.surrogates.optional import Points


class LocalPenalty(Pytree):
    """The factor Π (1 − ρ(x, xᵢ)²) over the rows added since the last fit.

    It is what each would leave of a Matérn 3/2 process's variance by itself. It is zero on them, so
    that a batch, or the steps between two refits, do not return to one point.
    """

    kernel: Matern32
    columns: Float[Array, "dim capacity"]
    new: Bool[Array, "capacity"]
    rows: Int[Array, "2"]  # the range that holds them

    @classmethod
    def of(cls, data: Data, fitted_on: Index, resolution: Index) -> Self:
        """Its length scale is the spacing of `resolution` points."""
        spacing = jnp.maximum(resolution, 1).astype(data.x.dtype) ** (-1 / data.dim)
        new = data.mask & (jnp.arange(data.capacity) >= fitted_on)
        rows = jnp.stack([fitted_on, data.extent])
        return cls(Matern32(spacing, jnp.ones_like(spacing)), data.blanked().x.T, new, rows)

    def including(self, data: Data, row: Index, is_new: Bool[Array, ""]) -> Self:
        rows = jnp.stack([jnp.minimum(self.rows[0], row), data.extent]).astype(self.rows.dtype)
        columns = self.columns.at[:, row].set(data.x[row])
        return self.replace(columns=columns, new=self.new.at[row].set(is_new), rows=rows)

    def at(self, x: Point) -> Scalar:
        return jnp.prod(1 - self.new * self.kernel.against(x, self.columns) ** 2)

    def of_row(self, row: Index, points: Points) -> Float[Array, "n"]:
        return 1 - self.new[row] * self.kernel.against(self.columns[:, row], points.T) ** 2

    def over(self, points: Points) -> Float[Array, "n"]:
        """`at` for many points, at no cost when no row is new."""
        ones = jnp.ones_like(points[:, 0])
        first, end = self.rows
        return jax.lax.fori_loop(first, end, lambda row, f: f * self.of_row(row, points), ones)
