"""Optimal designs for a least-squares basis (Fischer and Proppe 2021, section 3.2.2).

A is the information matrix: the basis functions at the samples. Adding the row ψ multiplies
det AᵀA by 1 + ψᵀ(AᵀA)⁻¹ψ, so no candidate needs a determinant of its own.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsample.numerics import gaussian
from jaxsample.numerics.arrays import dot, tiled
from jaxsample.numerics.shapes import Point, Scalar
from jaxsample.strategies.base import Continuous, Landscape, Scores
from jaxsample.strategies.context import Context

Vector = Float[Array, "terms"]


class DOptimal(Continuous):
    """Maximises det(AᵀA / n)^(1 / terms), with the candidate's row added to A.

    A basis of the constant alone prefers no point, so then distance decides.
    """

    refine = True
    needs = ("basis",)

    def _log_divisors(self, squared_norms: Vector, rows: Scalar) -> Vector:
        """What each column divides det AᵀA by."""
        return jnp.full_like(squared_norms, jnp.log(rows))

    def _log_value(self, log_ratio: Scalar) -> Scalar:
        return log_ratio

    def landscape(self, memory: None, context: Context) -> Landscape:
        data, model = context.data, context.model

        def basis(x: Point) -> Vector:
            return jnp.asarray(model.surrogate.basis(model.posterior, x))

        information = jnp.where(data.mask[:, None], tiled(basis, data.x), 0)
        squared_norms = jnp.sum(information**2, axis=0)
        used, rounding = squared_norms != 0, 16 * jnp.finfo(data.x.dtype).eps * squared_norms
        gram = dot(information.T, information) + jnp.diag(jnp.where(used, rounding, 1))
        factor = gaussian.cholesky(gram)
        root, log_det = gaussian.invert_lower(factor), 2 * jnp.log(jnp.diagonal(factor)).sum()

        def value(x: Point) -> Scalar:
            row = basis(x)
            growth = jnp.log1p(jnp.sum(dot(row, root.T) ** 2))
            grown = jnp.where(used, squared_norms + row**2, 1)
            divisors = self._log_divisors(grown, (data.count + 1).astype(x.dtype))
            log_ratio = (log_det + growth - jnp.sum(divisors, where=used)) / used.sum()
            return jnp.where(used.sum() > 1, jnp.exp(self._log_value(log_ratio)), context.gap(x))

        return value

    def scores(self, memory: None, context: Context) -> Scores:
        return tiled(self.landscape(memory, context), context.points)


class SOptimal(DOptimal):
    """Maximises (√det AᵀA / Π ‖Aᵢ‖)^(1 / terms), which is 1 for orthogonal columns (Eq. 10)."""

    def _log_divisors(self, squared_norms: Vector, rows: Scalar) -> Vector:
        return jnp.log(squared_norms)

    def _log_value(self, log_ratio: Scalar) -> Scalar:
        return log_ratio / 2
