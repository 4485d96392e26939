"""Mutual information for computer experiments (Beck and Guillas 2016)."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxsample.errors import check_setting
from jaxsample.numerics import gaussian
from jaxsample.numerics.arrays import dot, ratio
from jaxsample.numerics.shapes import Index
from jaxsample.strategies.base import Scores, Strategy, padded
from jaxsample.strategies.context import Context

Precision = Float[Array, "grid grid"]

_GRID = 512  # the first candidates; the work is cubic in this


class MICE(Strategy):
    """σ²(x) / s²(x), as printed in Appendix A of Mohammadi et al.

    s² is the variance at x given only the other unsampled candidates, with `nugget` added to their
    prior correlation matrix. The memory is that matrix's inverse, whose diagonal is 1 / s².
    """

    nugget: Float[ArrayLike, ""] = 1.0
    needs = ("joint",)

    def __post_init__(self) -> None:
        check_setting("nugget", self.nugget, positive=True)

    def refit(self, key: PRNGKeyArray, memory: None, context: Context) -> Precision:
        surrogate, params = context.model.surrogate, context.model.params
        grid, free = context.points[:_GRID], context.allowed[:_GRID]
        prior = surrogate.posterior(params, context.data.first(0))
        covariance = surrogate.covariance(params, prior, grid, grid)
        scales = free / jnp.sqrt(jnp.diagonal(covariance))
        nugget = self.nugget * jnp.eye(len(grid), dtype=grid.dtype)
        root = gaussian.invert_lower(
            gaussian.cholesky(scales[:, None] * covariance * scales + nugget)
        )
        return dot(root.T, root)

    def condition(self, memory: Precision, context: Context, index: Index) -> Precision:
        """If the sample was a candidate, strike it from the grid."""
        taken = (context.nearest.row == index)[:_GRID] & ~context.allowed[:_GRID]
        column = taken.any() * memory[taken.argmax()]
        return memory - jnp.outer(column, ratio(column, column[taken.argmax()]))

    def retain(self, memory: Precision) -> None:
        return None

    def scores(self, memory: Precision, context: Context) -> Scores:
        return padded(context.candidates.variance[:_GRID] * jnp.diagonal(memory), context)
